"""The routes, and who may use them."""

import base64
import binascii
import contextlib
import hmac
import os
import zlib
from collections.abc import AsyncIterator
from typing import TYPE_CHECKING

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from driftbell.config.addresses import Endpoint
from driftbell.errors import DriftbellError
from driftbell.service.actions import UnknownStream
from driftbell.service.pipeline import Pipeline
from driftbell.service.web.action_routes import action_routes
from driftbell.service.web.lists import alarms_json, stream_json, streams_json
from driftbell.service.web.metrics import DaemonMetrics
from driftbell.service.web.page import Page
from driftbell.service.web.stream_metrics import StreamMetrics, alarm_series

if TYPE_CHECKING:
    from driftbell.service.daemon import Daemon

_OPEN_TO_ALL = ("/-/healthy", "/-/ready")
_LONGEST_REQUEST = 256 * 1024  # a topic alone may have 64 KB
_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Server": "driftbell",
}


class WebServer:
    def __init__(self, daemon: "Daemon") -> None:
        self._daemon = daemon
        self._daemon_metrics = DaemonMetrics(daemon)
        self._stream_metrics = StreamMetrics()
        app = web.Application(middlewares=[self._guard], client_max_size=_LONGEST_REQUEST)
        app.on_response_prepare.append(_add_headers)
        app.add_routes(
            [
                *Page(daemon).routes(),
                *action_routes(lambda: self._pipeline().actions),
                web.get("/-/healthy", self._healthy),
                web.get("/-/ready", self._ready),
                web.post("/-/reload", self._reload),
                web.get("/metrics", self._metrics),
                web.get("/api/streams", self._streams),
                web.get("/api/stream", self._stream),
                web.get("/api/alarms", self._alarms),
                web.get("/api/shelves", self._shelves),
            ]
        )
        self._runner = web.AppRunner(
            app, access_log=None, shutdown_timeout=0.5, max_line_size=_LONGEST_REQUEST
        )

    @property
    def endpoint(self) -> Endpoint:
        return Endpoint(*self._runner.addresses[0][:2])

    async def start(self, endpoint: Endpoint) -> None:
        await self._runner.setup()
        try:
            await web.TCPSite(self._runner, *endpoint).start()
        except (OSError, UnicodeError) as error:
            code = getattr(error, "errno", None) or 0
            cause = os.strerror(code) if code > 0 else "no such host"
            raise DriftbellError(
                f"cannot serve HTTP on {endpoint}: {cause}; "
                "choose another address with --http or http.listen"
            ) from None
        if not endpoint.is_loopback and self._daemon.token is None:
            self._daemon.log.warning(
                "HTTP is open to the network, readings included; http.token would protect it"
            )

    async def stop(self) -> None:
        await self._runner.cleanup()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        token, changes = self._daemon.token, request.method not in ("GET", "HEAD")
        if token is None and changes:
            raise web.HTTPForbidden(text="Changes over HTTP need http.token in the config.\n")
        is_open = request.path in _OPEN_TO_ALL or self._daemon.config.http.token_for == "changes"
        if token is not None and (changes or not is_open):
            # A browser repeats a Basic login for any site that asks, so that is only for looking.
            offered = _offered_token(request, allow_basic=not changes)
            if not hmac.compare_digest(offered, token.encode()):
                challenge = {"WWW-Authenticate": "Bearer" if changes else 'Basic realm="driftbell"'}
                raise web.HTTPUnauthorized(text="This needs the token.\n", headers=challenge)
        try:
            return await handler(request)
        except (web.HTTPException, ConnectionError):
            raise
        except Exception:
            self._daemon.log.exception("internal error; please report it", path=request.path)
            raise

    def _pipeline(self) -> Pipeline:
        if self._daemon.pipeline is None:
            raise web.HTTPServiceUnavailable(text="driftbell is starting.\n")
        return self._daemon.pipeline

    async def _healthy(self, _request: web.Request) -> web.Response:
        return web.Response(text="driftbell is healthy.\n")

    async def _ready(self, _request: web.Request) -> web.Response:
        if not self._daemon.ready.is_set() or self._daemon.stopping.is_set():
            raise web.HTTPServiceUnavailable(text="driftbell is not ready.\n")
        return web.Response(text="driftbell is ready.\n")

    async def _reload(self, _request: web.Request) -> web.Response:
        self._pipeline()
        if mistake := await self._daemon.reload():
            raise web.HTTPInternalServerError(text=f"The old config stays: {mistake}\n")
        return web.Response(text="Reloaded.\n")

    async def _metrics(self, request: web.Request) -> web.StreamResponse:
        return await _send(request, _METRICS_TYPE, self._metric_text())

    async def _metric_text(self) -> AsyncIterator[bytes]:
        yield self._daemon_metrics.render()
        if (pipeline := self._daemon.pipeline) is None:
            return
        async for text in alarm_series(pipeline.ledger.alarms, pipeline.ledger.learned.shelves):
            yield text
        async for text in self._stream_metrics.render(pipeline.engine, self._daemon.config):
            yield text

    async def _streams(self, request: web.Request) -> web.StreamResponse:
        engine = self._pipeline().engine
        return await _send_list(request, len(engine), streams_json(engine, *_page(request)))

    async def _stream(self, request: web.Request) -> web.Response:
        ledger, stream = self._pipeline().ledger, request.query.get("name", "")
        if stream not in ledger.engine:
            raise web.HTTPNotFound(text=f"{UnknownStream(stream)}; ask with ?name=\n")
        body = stream_json(ledger.engine, stream, ledger.learned.shelves.get(stream))
        return web.Response(body=body, content_type="application/json")

    async def _shelves(self, _request: web.Request) -> web.Response:
        shelves = list(self._pipeline().ledger.learned.shelves.values())
        return web.Response(body=msgspec.json.encode(shelves), content_type="application/json")

    async def _alarms(self, request: web.Request) -> web.StreamResponse:
        alarms = self._pipeline().ledger.alarms.latest()
        return await _send_list(request, len(alarms), alarms_json(alarms[slice(*_page(request))]))


def _offered_token(request: web.Request, allow_basic: bool) -> bytes:
    scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    offered = credentials.strip().encode(errors="surrogateescape")
    if scheme.lower() == "bearer":
        return offered
    if scheme.lower() == "basic" and allow_basic:
        with contextlib.suppress(binascii.Error):
            return base64.b64decode(offered).partition(b":")[2]
    return b""


def _page(request: web.Request) -> tuple[int, int | None]:
    """Where the page starts and stops, from `offset` and `limit`."""
    for name in ("offset", "limit"):
        written = request.query.get(name, "0")
        if not (written.isascii() and written.isdigit() and len(written) < 12):
            raise web.HTTPBadRequest(text=f"{name} must be a whole number, 0 or more.\n")
    offset = int(request.query.get("offset", 0))
    return offset, offset + int(request.query["limit"]) if "limit" in request.query else None


async def _add_headers(_request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


async def _send_list(
    request: web.Request, total: int, body: AsyncIterator[bytes]
) -> web.StreamResponse:
    return await _send(request, "application/json", body, {"X-Total-Count": str(total)})


async def _send(
    request: web.Request,
    content_type: str,
    body: AsyncIterator[bytes],
    headers: dict[str, str] | None = None,
) -> web.StreamResponse:
    """Send a body as it is made. gzip is at level 1: higher levels cost more than the scrape."""
    response = web.StreamResponse(headers={"Content-Type": content_type, **(headers or {})})
    packer = None
    if "gzip" in request.headers.get("Accept-Encoding", ""):
        response.headers["Content-Encoding"] = "gzip"
        packer = zlib.compressobj(1, wbits=zlib.MAX_WBITS | 16)
    await response.prepare(request)
    if request.method != "HEAD":
        async for piece in body:
            if packed := packer.compress(piece) if packer else piece:
                await response.write(packed)
        await response.write_eof(packer.flush() if packer else b"")
    return response
