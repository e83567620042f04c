"""The way of a message: stamped, sent to Kafka, and acknowledged only once Kafka has it."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from confluent_kafka import KafkaError
from msgspec.structs import astuple, replace

from driftbell.cluster import notes
from driftbell.cluster.kafka import Kafka
from driftbell.config.root import Config
from driftbell.decode.results import Reason
from driftbell.journal.receipts import receipt
from driftbell.runtime.liveness import longest_gap
from driftbell.runtime.logs import Log
from driftbell.runtime.mqtt.connection import Connection, probe_interval
from driftbell.runtime.mqtt.frames import DUP_FLAG, RETAIN_FLAG, Message, acknowledgements
from driftbell.runtime.mqtt.rebirth import Rebirths
from driftbell.runtime.tasks import wait_for_event
from driftbell.sparkplug_topics import address_of

# Reading pauses at either, well before librdkafka's queue is full.
_MOST_MESSAGES = 1000
_MOST_BYTES = 32_000_000
_MOST_BIRTHS = 1_000_000
_TOO_LARGE = (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE)


@dataclass(slots=True, eq=False)
class _Read:
    """The messages of one read from the broker."""

    connection: Connection  # A packet id means something else on the next one.
    acknowledgements: bytes
    undelivered: int
    size: int


class Uplink:
    def __init__(
        self, name: str, topics: list[str], config: Config, kafka: Kafka, log: Log
    ) -> None:
        self.forwarded = 0
        self.paused = False
        self.is_listening: Callable[[], bool] = lambda: False
        self._name = name
        self._topics = topics
        self._kafka = kafka
        self._tick_every = config.cluster.tick_every
        self._lease = longest_gap(self._tick_every + probe_interval(config.mqtt))
        self._next_tick = -math.inf
        self._reads: deque[_Read] = deque()
        self._drained = asyncio.Event()
        self._messages = self._bytes = 0
        self._connection: Connection | None = None
        self._rebirths = Rebirths(log) if config.mqtt.sparkplug_rebirth else None
        self._born: set[str] = set()

    def attach(self, connection: Connection) -> None:
        self._connection = connection
        connection.pause(self.paused)

    def on_traffic(self, connection: Connection, messages: list[Message]) -> None:
        now = time.time()
        if messages:
            size = sum(len(message.topic) + len(message.payload or b"") for message in messages)
            read = _Read(connection, acknowledgements(messages), len(messages), size)
            self._reads.append(read)
            self._kafka.await_delivery(read)
            self._messages += len(messages)
            self._bytes += size
            for message in messages:
                self._send(read, message, now)
                if self._rebirths:
                    self._ask_if_unborn(self._rebirths, connection, message)
            self._pause_if_full()
        if time.monotonic() >= self._next_tick and self._kafka.is_prompt and self.is_listening():
            self._next_tick = time.monotonic() + self._tick_every
            self._kafka.send_to_all(notes.Tick(self._name, now, self._lease, self._topics))

    async def finish(self, seconds: float) -> None:
        """Stop reading, and acknowledge what is on its way, so that it need not come again."""
        if self._connection:
            self._connection.pause(True)
        self._connection = None
        self._drained.clear()
        if self._reads:
            await wait_for_event(self._drained, seconds)

    def _ask_if_unborn(self, rebirths: Rebirths, connection: Connection, message: Message) -> None:
        """Workers cannot publish, so a bridge goes by the births that it has seen itself."""
        if (address := address_of(message.topic.decode(errors="replace"))) is None:
            return
        if address.verb == "BIRTH" and len(self._born) < _MOST_BIRTHS:
            self._born.add(address.topic("DATA"))
        elif address.verb == "DATA" and address.topic("DATA") not in self._born:
            rebirths.ask(connection, address)

    def _send(self, read: _Read, message: Message, now: float) -> None:
        topic, payload, packet_id, flags = astuple(message)
        note = notes.Arrived(self._name, now, bool(flags & RETAIN_FLAG))
        if payload is None or len(payload) > notes.LARGEST_PAYLOAD:
            note.refusal, payload = Reason.TOO_LARGE.value, b""
        elif packet_id:
            note.receipt = receipt(packet_id, topic, payload)
            note.is_redelivery = bool(flags & DUP_FLAG)
        self._kafka.send_message(note, topic, payload, partial(self._delivered, read, message, now))

    def _delivered(
        self, read: _Read, message: Message, now: float, error: KafkaError | None, _record: object
    ) -> None:
        if error and error.code() in _TOO_LARGE and message.payload:
            # It would come back for ever. A worker counts it, like any other that is too large.
            self._send(read, replace(message, payload=None), now)
        elif error:
            self._kafka.check_delivery(error)
        else:
            self.forwarded += 1
            self._messages -= 1
            read.undelivered -= 1
            if not read.undelivered:
                self._acknowledge()

    def _acknowledge(self) -> None:
        """MQTT wants acknowledgements in order, and partitions answer in any."""
        while self._reads and not self._reads[0].undelivered:
            read = self._reads.popleft()
            self._bytes -= read.size
            self._kafka.note_delivery(read)
            read.connection.send_raw(read.acknowledgements)
        if not self._reads:
            self._drained.set()
        self._pause_if_full()

    def _pause_if_full(self) -> None:
        unacknowledged = max(self._messages, len(self._reads))
        self.paused = unacknowledged >= _MOST_MESSAGES or self._bytes >= _MOST_BYTES
        if self._connection:
            self._connection.pause(self.paused)
