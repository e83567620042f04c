"""A real broker (rumqttd, from iotcore) in a child process, for people who have none.

Of the other brokers that pip installs, amqtt 0.12 and mqttd 0.5 queued nothing for a client that
was away, and nats-server has no MQTT 5 and hangs up on a topic with a space.
"""

import asyncio
import contextlib
import os
import re
import socket

import msgspec

from driftbell.children import command_for
from driftbell.config.addresses import Endpoint
from driftbell.config.service import Mqtt
from driftbell.errors import DriftbellError, InputError
from driftbell.runtime.logs import Log, Throttle
from driftbell.runtime.mqtt.connection import Connection
from driftbell.runtime.mqtt.faults import Fault
from driftbell.runtime.mqtt.packets import PUBLISH
from driftbell.runtime.mqtt.requests import Request
from driftbell.runtime.secrets import broker_login
from driftbell.runtime.tasks import first_of, stop, wait_for_event
from driftbell.service.sources import broker_process
from driftbell.service.sources.broker_process.orders import Orders

DEFAULT_USERNAME = "driftbell"

_START_SECONDS = 30.0
_PROBE_EVERY_SECONDS = 2.0
_PROBE_SECONDS = 4.0
# A restart loses what the broker holds, and one failure may be a machine that is busy.
_FAILURES_FOR_A_RESTART = 3
_RESTART_SECONDS = 1.0
# The router acknowledges it, and no subscriber gets a topic that starts with $.
_PROBE = Request(PUBLISH, "$driftbell/probe")
_LONGEST_LINE = 500


def with_default_username(settings: Mqtt) -> Mqtt:
    """The embedded broker takes a password only with a name."""
    username, password = broker_login(settings)
    if password and not username:
        return settings.model_copy(update={"username": DEFAULT_USERNAME})
    return settings


def free_loopback_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


class EmbeddedBroker:
    """Listens where `mqtt.url` points, and asks for the configured login if there is one."""

    def __init__(self, settings: Mqtt, payload_limit: int, log: Log) -> None:
        if settings.broker.scheme != "mqtt":
            raise InputError("the embedded broker has no TLS and no WebSockets: use mqtt://")
        if settings.broker.endpoint.port == 0:
            raise InputError("the embedded broker needs a port that sensors can know, not 0")
        self._address = _resolve(settings.broker.endpoint)
        if not broker_login(settings)[1] and not self._address.is_loopback:
            raise InputError(
                f"the embedded broker would be open to the network on {self._address}, so it "
                "needs a password: set mqtt.password or mqtt.password_file"
            )
        self._check_address()  # now, and not after compiling
        self._settings = settings
        # The broker hangs up on a larger packet; below that, we refuse it and count it.
        self._largest_packet = 2 * payload_limit + 2 * 0xFFFF
        self._probe_id = f"driftbell-probe-{os.urandom(4).hex()}"
        self._log = log
        self._complaints = Throttle(60)
        self._child: asyncio.subprocess.Process | None = None
        self._relay: asyncio.Task[None] | None = None
        self._gone = asyncio.Event()

    async def start(self) -> None:
        self._check_address()
        username, password = broker_login(self._settings)
        login = ((username or "").encode(), password.encode()) if password else None
        orders = Orders(*self._address, login, self._largest_packet)
        child = self._child = await asyncio.create_subprocess_exec(
            *command_for(broker_process.__name__),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.STDOUT,
            env=os.environ | {"RUST_BACKTRACE": "0"},
            start_new_session=True,  # Ctrl-C is for us: we still need the broker to sign off
        )
        assert child.stdin is not None
        child.stdin.write(msgspec.json.encode(orders) + b"\n")
        self._gone.clear()
        self._relay = asyncio.create_task(self._relay_output(child))
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_START_SECONDS):
                while not await wait_for_event(self._gone, 0.05):
                    if await self._probe() is None:
                        self._log.info(
                            "the embedded broker is listening", address=str(self._address)
                        )
                        return
        raise DriftbellError(f"the embedded broker did not start on {self._address}")

    async def supervise(self) -> None:
        """Start the broker again whenever it dies, or stops doing its work."""
        while True:
            cause = await self._wait_for_failure()
            self._log.error("the embedded broker has failed; restarting it", cause=cause)
            while not await self._restart():
                pass

    async def stop(self) -> None:
        if self._child is not None and self._child.returncode is None:
            self._child.kill()
            await self._child.wait()
        if self._relay is not None:
            await stop(self._relay)

    async def _restart(self) -> bool:
        await self.stop()
        await asyncio.sleep(_RESTART_SECONDS)
        try:
            await self.start()
        except (DriftbellError, OSError) as error:
            if self._complaints.allows("restart"):
                self._log.error("cannot restart the embedded broker; retrying", cause=str(error))
            return False
        return True

    async def _wait_for_failure(self) -> str:
        assert self._child is not None
        failures = 0
        while not await wait_for_event(self._gone, _PROBE_EVERY_SECONDS):
            fault = await self._probe()
            failures = failures + 1 if fault else 0
            if failures == _FAILURES_FOR_A_RESTART:
                return f"its process lives, but {fault}"
        return f"it died with exit code {self._child.returncode}"

    async def _probe(self) -> str | None:
        """Do as a sensor does. Gives what went wrong, if anything did."""
        try:
            sensor = Connection(
                self._settings,
                client_id=self._probe_id,
                will=None,
                payload_limit=0,
                on_traffic=lambda *_: None,
            )
        except InputError:
            return None  # The password file is at fault, and the link says so.
        try:
            async with asyncio.timeout(_PROBE_SECONDS):
                await sensor.open()
                await first_of(sensor.keep_alive(), sensor.exchanges.answer_to(_PROBE))
        except TimeoutError:
            return "it does not answer"
        except Fault as fault:
            return str(fault)
        finally:
            sensor.close()
        return None

    async def _relay_output(self, child: asyncio.subprocess.Process) -> None:
        assert child.stdout is not None
        while True:
            try:
                written = await child.stdout.readline()
            except ValueError:  # a line beyond the buffer, which is dropped
                continue
            if not written:
                break
            line = written.decode(errors="replace").strip()[:_LONGEST_LINE]
            # Lines differ in the names and numbers that they hold, and those may be many.
            kind = re.sub(r"""['"`].*['"`]|\S*\d\S*""", "", line)[:100]
            if line and self._complaints.allows(kind):
                self._log.warning("the embedded broker says", line=line)
        await child.wait()
        self._gone.set()

    def _check_address(self) -> None:
        family = socket.AF_INET6 if ":" in self._address.host else socket.AF_INET
        try:
            socket.create_server(self._address, family=family).close()
        except OSError as error:
            raise DriftbellError(
                f"the embedded broker cannot listen on {self._address}: "
                f"{os.strerror(error.errno or 0)}. If a broker runs there already, leave out "
                "--embedded-broker; if not, choose another address with --broker"
            ) from None


def _resolve(endpoint: Endpoint) -> Endpoint:
    try:
        found = socket.getaddrinfo(*endpoint, type=socket.SOCK_STREAM)
    except OSError as error:
        raise InputError(f"the embedded broker cannot use {endpoint}: {error.strerror}") from None
    ipv4_first = min(found, key=lambda address: address[0] != socket.AF_INET)
    return Endpoint(str(ipv4_first[4][0]), endpoint.port)
