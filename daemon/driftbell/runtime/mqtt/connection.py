"""One connection to the broker. The only file that reaches into aiomqtt and paho.

aiomqtt acknowledges a message as it arrives and cannot stop reading, so this subclass uses it only
to open the connection and to write. It relies on aiomqtt's `_client` and `_client_connect`, and on
paho's `_sock_recv` and `_packet_queue`. tests/service/test_connection.py pins those.
"""

import asyncio
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import aiomqtt
from paho.mqtt import client as paho
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from driftbell.config.service import Mqtt
from driftbell.runtime.mqtt import packets
from driftbell.runtime.mqtt.exchanges import Exchanges
from driftbell.runtime.mqtt.faults import (
    Fault,
    HungUp,
    describe_closing,
    describe_error,
    describe_refusal,
)
from driftbell.runtime.mqtt.frames import Framer, Message
from driftbell.runtime.mqtt.grants import Grants
from driftbell.runtime.mqtt.packets import ProtocolError, Reader
from driftbell.runtime.mqtt.suspects import Suspects
from driftbell.runtime.secrets import broker_login, tls_context
from driftbell.runtime.tasks import abandonable, first_of, wait_for_event

# Bounds the work of one wake-up, and so how long the event loop is held. Streams that started
# together do their periodic work together, and in a snapshot each is first copied.
_READ_BYTES = 4 * 1024
# MQTT 5 lets us choose how many messages may await our acknowledgement.
_RECEIVE_MAXIMUM = 1000
# For the name lookup and the handshakes of TCP, TLS and WebSockets together.
_OPENING_SECONDS = 30.0


def probe_interval(settings: Mqtt) -> float:
    """How often a quiet broker is pinged, which tells silent sensors from a silent broker."""
    return settings.keepalive / 20


class Connection(aiomqtt.Client):
    """Used once. `on_traffic` gets the messages of each read, and is also a sign of life."""

    def __init__(
        self,
        settings: Mqtt,
        *,
        client_id: str,
        will: aiomqtt.Will | None,
        payload_limit: int,
        on_traffic: Callable[["Connection", list[Message]], None],
        suspects: Suspects | None = None,
    ) -> None:
        broker, version_5 = settings.broker, settings.version == "5"
        username, password = broker_login(settings)
        super().__init__(
            *broker.endpoint.reachable,
            # MQTT 3.1.1 cannot send a password without a name.
            username=username or ("" if password else None),
            password=password,
            identifier=client_id,
            protocol=aiomqtt.ProtocolVersion.V5 if version_5 else aiomqtt.ProtocolVersion.V311,
            will=will,
            clean_session=None if version_5 else False,
            clean_start=False if version_5 else paho.MQTT_CLEAN_START_FIRST_ONLY,
            properties=_session_properties(settings) if version_5 else None,
            keepalive=round(settings.keepalive),
            timeout=min(settings.keepalive, 10) + 1,
            transport="websockets" if broker.uses_websockets else "tcp",
            websocket_path=(broker.path or "/mqtt") if broker.uses_websockets else None,
            tls_context=tls_context(settings.tls) if broker.uses_tls else None,
        )
        self.framer = Framer(has_properties=version_5, payload_limit=payload_limit)
        self.exchanges = Exchanges(self.send_raw, suspects or Suspects(), version_5)
        self.session_present = False
        self.fault: Fault | None = None
        self._settings = settings
        self._on_traffic = on_traffic
        self._accepted = asyncio.Event()
        self._ended = asyncio.Event()
        self._descriptor = -1
        self._greeted = self._paused = self._has_written = False
        self._last_heard = time.monotonic()
        self._unanswered = 0

        # Without these hooks paho writes at once, and leaves the event loop to us.
        self._client.on_socket_open = self._client.on_socket_close = None
        self._client.on_socket_register_write = self._client.on_socket_unregister_write = None
        self._client.on_disconnect = None
        self._client.disable_logger()

    async def open(self) -> None:
        """Connect and wait to be accepted, or raise the `Fault` that says why not."""
        try:
            async with asyncio.timeout(_OPENING_SECONDS):
                await abandonable(self._connect_unless_given_up)
        except (OSError, ValueError) as error:
            raise describe_error(error) from None
        connected = self._client.socket()
        if connected is None:
            raise describe_closing(None, accepted=False)
        self._descriptor = connected.fileno()
        with socket.fromfd(self._descriptor, socket.AF_INET, socket.SOCK_STREAM) as plain:
            plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._client.on_socket_close = self._socket_closing
        self._client.on_disconnect = self._dropped
        self._loop.add_reader(self._descriptor, self._read)
        self._write()
        if not await wait_for_event(self._accepted, self.timeout):
            self.abort(Fault("the broker took the connection but does not answer"))
        if self.fault:
            raise self.fault

    async def keep_alive(self) -> None:
        """Ping as needed until the connection ends, and raise the `Fault` that ended it."""
        await first_of(self._ended.wait(), self._probe(), self._time_requests())
        assert self.fault is not None
        raise self.fault

    def pause(self, paused: bool) -> None:
        """Stop or resume reading. Pings go on, so the broker keeps the connection."""
        if paused == self._paused or self._descriptor < 0:
            return
        self._paused = paused
        if paused:
            self._loop.remove_reader(self._descriptor)
        else:
            self._loop.add_reader(self._descriptor, self._read)
            self._read_buffered_soon()

    def send_raw(self, encoded: bytes) -> None:
        """Write encoded packets in one go. Once the connection has ended they are dropped."""
        if encoded and self.fault is None:
            self._client._packet_queue(encoded[0], encoded, 0, 1)
            self._has_written = True
            self._watch_unsent()

    def close(self) -> None:
        """Say goodbye, so that the broker does not publish the will."""
        if self._descriptor >= 0 and self._accepted.is_set():
            self._client.disconnect()
        self.abort(Fault("we closed the connection"))

    def abort(self, fault: Fault) -> None:
        if self.fault is None:
            self.fault = fault
            if isinstance(fault, HungUp):
                fault.suspects = self.exchanges.blame(fault.as_answer())
        if self._descriptor >= 0 and (connected := self._client.socket()) is not None:
            self._socket_closing()
            connected.close()
        self._accepted.set()
        self._ended.set()

    def _connect_unless_given_up(self) -> None:
        """In a thread. A connection that comes too late would hold our client id."""
        self._client_connect()
        if self.fault and (late := self._client.socket()) is not None:
            late.close()

    async def _probe(self) -> None:
        patience = min(self._settings.keepalive, self.exchanges.grants.keepalive)
        interval = min(probe_interval(self._settings), patience / 4)
        last_ping = time.monotonic()
        # Counted in pings, not seconds: it may be we who were stopped, not the broker.
        while self._unanswered * interval < patience:
            now = time.monotonic()
            quiet = not self._paused and now - self._last_heard > interval / 2
            if quiet or now - last_ping > patience / 2:
                last_ping = now
                self._unanswered += quiet
                self.exchanges.ping()
            await asyncio.sleep(interval)
        self.abort(Fault(f"the broker has not answered for {patience:.0f} s"))

    async def _time_requests(self) -> None:
        """A request does not age while we read nothing, or while the broker says nothing at all."""
        while True:
            heard_before = self._last_heard
            if self.exchanges and not self._paused:
                self.exchanges.ping()
            await asyncio.sleep(min(probe_interval(self._settings), 1.0))
            if self._last_heard > heard_before:
                self.exchanges.tick()

    def _read(self) -> None:
        if self._paused or self._descriptor < 0:
            return
        data, ending = self._drain()
        if self._has_written and data:
            self._confirm_at_once()
        if data:
            self._last_heard, self._unanswered = time.monotonic(), 0
            try:
                if not self._greeted and data[0] != packets.CONNACK:
                    raise ProtocolError
                self._greeted = True
                messages = self.framer.feed(data)
                while self.fault is None and (control := packets.take_packet(self.framer.control)):
                    self._take_control(control[0], Reader(control[1]))
            except (ProtocolError, LookupError):
                self.abort(Fault("what answers there does not speak MQTT; check scheme and port"))
            if self.fault is None and self._accepted.is_set():
                self._on_traffic(self, messages)
        if ending is not None:
            self.abort(ending)
        self._read_buffered_soon()

    def _confirm_at_once(self) -> None:
        """After a write, Linux keeps TCP's confirmations for the next one, for up to 40 ms.

        Our next write may be half a second away, and a broker with Nagle's algorithm would wait.
        """
        self._has_written = False
        if hasattr(socket, "TCP_QUICKACK"):
            plain = socket.socket(socket.AF_INET, socket.SOCK_STREAM, 0, self._descriptor)
            with suppress(OSError):
                plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
            plain.detach()

    def _drain(self) -> tuple[bytes, Fault | None]:
        """What has arrived, and the fault if the connection ended after it."""
        data, receive = b"", self._client._sock_recv
        try:
            while len(data) < _READ_BYTES and (chunk := receive(_READ_BYTES)):
                data += chunk
                if type(self._client.socket()) is socket.socket:
                    return data, None  # What is left will wake us, unlike what TLS holds.
            if len(data) >= _READ_BYTES:
                return data, None
        except BlockingIOError:
            return data, None
        except ConnectionError:
            pass
        except OSError as error:
            return data, describe_error(error)
        return data, describe_closing(None, accepted=self._accepted.is_set())

    def _read_buffered_soon(self) -> None:
        """TLS may hold bytes that it has already taken from the socket: they wake nobody."""
        if self._descriptor >= 0 and not self._paused:
            connected: Any = self._client.socket()
            if type(connected) is not socket.socket and connected.pending():
                self._loop.call_soon(self._read)

    def _take_control(self, first: int, body: Reader) -> None:
        match first:
            case packets.CONNACK:
                self._take_connack(body)
            case packets.PUBACK | packets.SUBACK | packets.UNSUBACK:
                self.exchanges.take_acknowledgement(first, body)
            case packets.PINGRESP:
                self.exchanges.take_pong()
            case packets.PUBREL:  # an old subscription may bring QoS 2
                self.send_raw(packets.packet(packets.PUBCOMP, body.take(2)))
            case packets.DISCONNECT:
                self.abort(describe_closing(body.integer(1) if body else None, accepted=True))

    def _take_connack(self, body: Reader) -> None:
        flags, code = body.take(2)
        if code:
            self.abort(describe_refusal(code, self._settings))
            return
        self.session_present = bool(flags & 1)
        if self.exchanges.version_5 and body:
            self.exchanges.grants = Grants.from_properties(body.properties())
        self._accepted.set()

    def _watch_unsent(self) -> None:
        if self._descriptor >= 0 and self._client.want_write():
            self._loop.add_writer(self._descriptor, self._write)

    def _write(self) -> None:
        self._loop.remove_writer(self._descriptor)
        self._client.loop_write()
        self._watch_unsent()

    def _socket_closing(self, *_paho: object) -> None:
        if self._descriptor >= 0:
            self._loop.remove_reader(self._descriptor)
            self._loop.remove_writer(self._descriptor)
            self._descriptor = -1

    def _dropped(self, *_paho: object) -> None:
        self.abort(describe_closing(None, accepted=self._accepted.is_set()))


def _session_properties(settings: Mqtt) -> Properties:
    properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    properties.SessionExpiryInterval = min(round(settings.session_expiry), 0xFFFFFFFF)
    properties.ReceiveMaximum = _RECEIVE_MAXIMUM
    return properties
