"""The way of a message: decoded, given to the engine, committed, and only then acknowledged."""

import time
from collections.abc import Callable

from driftbell.config.root import Config
from driftbell.decode.discovery.catalog import Catalog
from driftbell.decode.formats.sparkplug.metrics import NO_BIRTH
from driftbell.decode.results import Decoded
from driftbell.devices import DeviceNews
from driftbell.journal.entries import Forget, Hear
from driftbell.journal.receipts import receipt
from driftbell.readings import Reading
from driftbell.runtime.decoding import CountingDecoder
from driftbell.runtime.logs import Log
from driftbell.runtime.mqtt.connection import Connection
from driftbell.runtime.mqtt.frames import DUP_FLAG, RETAIN_FLAG, Message
from driftbell.runtime.mqtt.rebirth import Rebirths
from driftbell.service.sinks.home_assistant import birth_topic
from driftbell.service.sources.clock import Clock
from driftbell.service.sources.gathering import Gathering
from driftbell.service.store.ledger import Ledger
from driftbell.sparkplug_topics import NAMESPACE, address_of


class MqttSource(CountingDecoder):
    """`on_birth` is called when Home Assistant says that it has started."""

    def __init__(
        self, config: Config, ledger: Ledger, clock: Clock, on_birth: Callable[[], None], log: Log
    ) -> None:
        super().__init__(config, log)
        self._ledger = ledger
        self._catalog = Catalog(ledger.memory)
        self._gathering: Gathering | None = None
        self._clock = clock
        self._on_birth = on_birth
        self._rebirths = Rebirths(log)
        self._pending: list[Reading] = []  # for the engine, which is quicker with many at once
        self._receipts: list[int] = []
        self._submitted = 0
        self.track(ledger.engine)

    def reconfigure(self, config: Config) -> None:
        super().reconfigure(config)
        self._birth_topic = birth_topic(config)
        self._asks_for_rebirth = config.mqtt.sparkplug_rebirth

    def on_traffic(self, connection: Connection, messages: list[Message]) -> None:
        now = time.time()
        self._clock.heard(now)
        if not messages:
            return
        taken, writer = self.read_all(messages, now, connection), self._ledger.writer
        # Bound to this connection: a packet id means something else on the next one.
        if self._gathering is None or self._gathering.connection is not connection:
            self._gathering = Gathering(connection, writer.commit_now)
        due = self._gathering.arrived(messages)
        writer.after_commit(due, max(len(messages), taken), can_wait=True)

    def read_all(
        self, messages: list[Message], now: float, connection: Connection | None = None
    ) -> int:
        """Says how many readings they held."""
        stored, memory, read = self._ledger.state.receipts, self._ledger.memory, self.read
        readings, receipts, news_in = self._pending, self._receipts, self._catalog.news_in
        self._submitted = 0
        for message in messages:
            payload, flags = message.payload, message.flags
            if message.packet_id and payload is not None:
                this_receipt = receipt(message.packet_id, message.topic, payload)
                if flags & DUP_FLAG and this_receipt in stored:
                    self.note_redelivery()
                    continue
                receipts.append(this_receipt)
            topic, retained = message.topic.decode("utf-8", "replace"), flags & RETAIN_FLAG != 0
            if topic == self._birth_topic:
                if payload == b"online" and not retained:
                    self._on_birth()
                continue
            decoded = read(topic, payload, now, retained, memory)
            try:
                if self._asks_for_rebirth and connection and NAMESPACE in topic:
                    self._ask_if_unborn(connection, topic, decoded)
                if decoded.renaming:
                    self._retire(decoded.renaming.retired, now)
                if payload is not None and (news := news_in(topic, payload, retained, decoded)):
                    self._hear(news, now)
            except Exception:
                self.note_internal_error(0)
            readings += decoded.readings
        self._ledger.store_memory()
        self._submit_pending()
        return self._submitted

    def _ask_if_unborn(self, connection: Connection, topic: str, decoded: Decoded) -> None:
        if NO_BIRTH in decoded.skipped and (address := address_of(topic)):
            self._rebirths.ask(connection, address)

    def _retire(self, streams: list[str], now: float) -> None:
        self._submit_pending()
        for stream in streams:
            if stream in self._ledger.engine:
                self._ledger.submit(Forget(stream, now))

    def _hear(self, news: DeviceNews, now: float) -> None:
        if self._pending and (news.announced or news.topics):  # It may be of their streams.
            self._submit_pending()
        if self._ledger.engine.concerned_by(news):
            self._ledger.submit(Hear(news, now), can_wait=True)

    def _submit_pending(self) -> None:
        try:
            if self._pending:
                self._ledger.submit_readings(self._pending, self._receipts)
        except Exception:
            # Leaving them unacknowledged would bring them back for ever, and stop all others.
            self.note_internal_error(len(self._pending))
        self._submitted += len(self._pending)
        self._pending.clear()
        self._receipts.clear()
