"""The way of a message: decoded, given to the engine, committed, and only then acknowledged."""

import time
from collections import Counter
from functools import partial

from driftbell.config.root import Config
from driftbell.decode.messages import Decoder
from driftbell.decode.results import ROUTINE, Decoded, Reason, Skip, skip
from driftbell.engine.reasons import DROP_REASONS
from driftbell.readings import Reading
from driftbell.service.ledger import Ledger
from driftbell.service.logs import Log, Throttle
from driftbell.service.mqtt.connection import Connection
from driftbell.service.mqtt.frames import DUP_FLAG, RETAIN_FLAG, Message, acknowledgements
from driftbell.service.skips import SkipList
from driftbell.service.store.receipts import receipt
from driftbell.service.timekeeper import Timekeeper

REDELIVERED = "redelivered"
INTERNAL_ERROR = "internal_error"

_ALL_REASONS = (
    *(reason.value for reason in Reason if reason is not Reason.OWN_TOPIC),
    *DROP_REASONS,
    REDELIVERED,
    INTERNAL_ERROR,
)
_LONGEST_LOGGED_NAME = 300
_ROUTINE_DROPS = ("duplicate", "echo", "retained", "no_rule")
_DROP_CAUSES = {
    "late": "their timestamps are older than readings already taken",
    "invalid": "a rule's valid or invalid setting excludes them",
    "too_many_streams": "capacity.streams is reached, so new streams are refused",
    "too_many_categories": "a stream has more different words than capacity.categories",
}


class Intake:
    """Its counts are of this run: what recovery repeats is not counted again."""

    def __init__(self, config: Config, ledger: Ledger, timekeeper: Timekeeper, log: Log) -> None:
        self.messages = 0
        self.times_rejected = 0
        self.stream_resets = 0
        self.examples: dict[str, str] = {}  # the first topic skipped for each reason
        self._skipped: Counter[str] = Counter()
        self._ledger = ledger
        self._timekeeper = timekeeper
        self._log = log
        self._complaints = Throttle(60)
        self._restored_readings = ledger.engine.readings_total
        self._restored_drops = Counter(ledger.engine.dropped)
        self._reported_drops = Counter(ledger.engine.dropped)
        self.reconfigure(config)

    @property
    def readings(self) -> int:
        return self._ledger.engine.readings_total - self._restored_readings

    @property
    def dropped(self) -> dict[str, int]:
        """By reason, with every reason there is."""
        counts = self._skipped + (self._ledger.engine.dropped - self._restored_drops)
        return dict.fromkeys(_ALL_REASONS, 0) | counts

    def reconfigure(self, config: Config) -> None:
        self.rules_matched: set[int] = set()
        self.skips = SkipList()
        self._decoder = Decoder(config)

    def on_traffic(self, connection: Connection, messages: list[Message]) -> None:
        now = time.time()
        self._timekeeper.heard(now)
        if not messages:
            return
        readings, receipts = self._read(messages, now)
        if readings:
            try:
                self._ledger.submit_readings(readings, receipts)
            except Exception:
                # Leaving them unacknowledged would bring them back for ever, and stop all others.
                self._note_internal_error(len(readings))
        # Bound to this connection: a packet id means something else on the next one.
        acknowledge = partial(connection.send_raw, acknowledgements(messages))
        self._ledger.writer.after_commit(acknowledge, max(len(messages), len(readings)))

    def report_engine_troubles(self) -> None:
        engine = self._ledger.engine
        for stream in engine.take_resets():
            self.stream_resets += 1
            self._log.warning("a numerical failure reset this stream", stream=stream)
        for reason, count in (engine.dropped - self._reported_drops).items():
            if self._complaints.allows(reason):
                self._reported_drops[reason] += count
                log = self._log.debug if reason in _ROUTINE_DROPS else self._log.warning
                cause = _DROP_CAUSES.get(reason, reason.replace("_", " "))
                log("readings were left out", reason=reason, cause=cause, count=count)

    def _read(self, messages: list[Message], now: float) -> tuple[list[Reading], list[int]]:
        readings: list[Reading] = []
        receipts: list[int] = []
        stored, decode = self._ledger.learned.receipts, self._decoder.decode
        for raw_topic, payload, packet_id, flags in messages:
            topic = raw_topic.decode(errors="replace")
            self.messages += 1
            if payload is None:
                too_large = "the payload is larger than capacity.payload_bytes"
                self._note_skip(topic, skip("", Reason.TOO_LARGE, too_large))
                continue
            if packet_id:
                this_receipt = receipt(packet_id, raw_topic, payload)
                if flags & DUP_FLAG and this_receipt in stored:
                    self._skipped[REDELIVERED] += 1
                    continue
                receipts.append(this_receipt)
            try:
                decoded = decode(topic, payload, now, bool(flags & RETAIN_FLAG))
            except Exception:
                self._note_internal_error(1)
                continue
            readings += decoded.readings
            self.rules_matched.update(decoded.rules)
            if decoded.skipped or decoded.time_rejected:
                self._note_leftovers(topic, decoded)
        return readings, receipts

    def _note_leftovers(self, topic: str, decoded: Decoded) -> None:
        for skipped in decoded.skipped:
            self._note_skip(topic, skipped)
        if decoded.time_rejected:
            self.times_rejected += 1
            if self._complaints.allows("device time"):
                self._log.info(
                    "using the arrival time in place of the device's",
                    topic=topic[:_LONGEST_LOGGED_NAME],
                    cause=decoded.time_rejected,
                )

    def _note_skip(self, topic: str, skipped: Skip) -> None:
        reason = skipped.reason
        if reason == Reason.OWN_TOPIC:
            self.messages -= 1  # the echo of our own status would hide that no sensor is heard
            return
        self._skipped[reason] += 1
        self.skips.add(topic, skipped)
        if reason not in self.examples:
            self.examples[reason] = topic[:_LONGEST_LOGGED_NAME]
        if self._complaints.allows(reason):
            (self._log.debug if reason in ROUTINE else self._log.warning)(
                "skipped",
                topic=topic[:_LONGEST_LOGGED_NAME],
                field=skipped.field[:_LONGEST_LOGGED_NAME],
                reason=reason,
                cause=skipped.detail,
                so_far=self._skipped[reason],
            )

    def _note_internal_error(self, lost: int) -> None:
        self._skipped[INTERNAL_ERROR] += lost
        if self._complaints.allows(INTERNAL_ERROR):
            self._log.exception("internal error; please report it", dropped=lost)
