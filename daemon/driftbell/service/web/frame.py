"""What all pages share."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator
from datetime import UTC, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

from aiohttp import web
from markupsafe import Markup

from driftbell.alarms import Alarm, Status
from driftbell.engine.query.portraits import Recent
from driftbell.errors import DriftbellError
from driftbell.service.app import App
from driftbell.service.store.ledger import Ledger
from driftbell.service.web.host import DaemonHost
from driftbell.shelves import Shelf
from driftbell.text import printable
from driftbell.views.html.render import preload, render
from driftbell.views.stream.charts import tone_of, trace

ROWS = 50

_Route = Callable[[web.Request], Awaitable[web.StreamResponse]]


class Frame(NamedTuple):
    """What every page says of the daemon."""

    version: str
    instance: str
    broker: str
    started: bool
    connected: bool
    open_incidents: int  # that are not shelved
    troubles: list[str]


class AlarmRow(NamedTuple):
    alarm: Alarm
    shelf: Shelf | None
    sparkline: Markup
    zone: tzinfo


class Pages:
    def __init__(self, daemon: DaemonHost) -> None:
        self._daemon = daemon

    @property
    def _zone(self) -> tzinfo:
        zone = self._daemon.config.defaults.timezone
        return ZoneInfo(zone) if zone else UTC

    def _once_started(
        self, route: Callable[[web.Request, App], Awaitable[web.StreamResponse]]
    ) -> _Route:
        async def guarded(request: web.Request) -> web.StreamResponse:
            await asyncio.to_thread(preload)
            if (app := self._daemon.app) is not None:
                try:
                    return await route(request, app)
                except DriftbellError as error:
                    return self._answer("notice.html", 503, heading="Try again", text=f"{error}.")
            text = "This page follows by itself."
            if (share := self._daemon.compiled_share) is not None:
                text = f"Compiling for this machine, once: {share:.0%}. Messages are kept. {text}"
            return self._answer("notice.html", heading="Starting", text=text)

        return guarded

    def _alarm_row(self, ledger: Ledger, alarm: Alarm, stored: Recent | None = None) -> AlarmRow:
        (alarm,) = ledger.as_they_are([alarm])
        shelf, is_open = ledger.state.shelves.get(alarm.stream), alarm.status != Status.RESOLVED
        readings = (
            ledger.contexts.of(alarm)
            or stored
            or (ledger.engine.recent(alarm.stream) if is_open else None)
        )
        tone = tone_of(alarm.severity) if is_open and not shelf else "quiet"
        return AlarmRow(alarm, shelf, trace(readings, tone), self._zone)

    async def _stored_rows(self, app: App, alarms: list[Alarm]) -> list[AlarmRow]:
        """Each with its close-up, however long ago it was."""
        stored, rows = await app.archive.look_up(lambda e: e.close_ups([a.id for a in alarms])), []
        for alarm in alarms:
            await asyncio.sleep(0)
            rows.append(self._alarm_row(app.ledger, alarm, stored.get(alarm.id)))
        return rows

    def _answer(self, template: str, status: int = 200, **values: object) -> web.Response:
        daemon, app = self._daemon, self._daemon.app
        frame = Frame(
            version=daemon.version,
            instance=daemon.config.mqtt.instance_name,
            broker=str(daemon.config.mqtt.broker),
            started=app is not None,
            connected=app is not None and app.link.connected,
            open_incidents=_unshelved_incidents(app.ledger) if app else 0,
            troubles=list(_troubles(daemon, app)) if app else [],
        )
        body = render(template, frame=frame, now=time.time(), **values).encode(errors="replace")
        return web.Response(body=body, status=status, content_type="text/html", charset="utf-8")


def _troubles(daemon: DaemonHost, app: App) -> Iterator[str]:
    yield from map(printable, app.link.troubles())
    yield from app.notifier.troubles()
    if app.ledger.writer.failing or app.snapshotter.failing:
        yield "The store cannot be written. Is the disk full?"
    if app.archive.failing:
        yield "The history cannot be written, so it has a gap. The log says why."
    if not daemon.reload_succeeded:
        yield "The last reload was rejected, so the old config is in use. The log says why."
    if len(app.engine) >= daemon.config.capacity.streams:
        yield "capacity.streams is reached, so new streams are refused."


def _unshelved_incidents(ledger: Ledger) -> int:
    return sum(not incident.shelved for incident in ledger.incidents.index.open.values())
