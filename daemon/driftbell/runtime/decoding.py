"""Decodes messages, and accounts for everything that gives no reading: counts, examples, logs."""

from collections import Counter

from driftbell.config.root import Config
from driftbell.decode.decoder import Decoder
from driftbell.decode.memory import Memory
from driftbell.decode.results import Decoded, Reason, Renaming, Skip, skip
from driftbell.engine.engine import Engine
from driftbell.engine.state.drop_reasons import DROP_REASONS
from driftbell.runtime.logs import Log, Throttle
from driftbell.runtime.skips import LONGEST_TEXT, Skips

REDELIVERED = "redelivered"
INTERNAL_ERROR = "internal_error"

_ALL_REASONS = (
    *(reason.value for reason in Reason if reason is not Reason.OWN_TOPIC),
    *DROP_REASONS,
    REDELIVERED,
    INTERNAL_ERROR,
)
_TOO_LARGE = skip("", Reason.TOO_LARGE, "the payload is larger than capacity.payload_bytes")
_OWN_TOPIC = Reason.OWN_TOPIC.value
_ROUTINE_DROPS = ("duplicate", "echo", "retained", "no_rule")
_DROP_CAUSES = {
    "late": "their timestamps are older than readings already taken",
    "invalid": "a rule's valid or invalid setting excludes them",
    "too_many_streams": "capacity.streams is reached, so new streams are refused",
    "too_many_categories": "a stream has more different words than capacity.categories",
}


class CountingDecoder:
    """Its counts are of this run: what recovery repeats is not counted again."""

    def __init__(self, config: Config, log: Log) -> None:
        self.messages = 0
        self.times_rejected = 0
        self.stream_resets = 0
        self.skips = Skips(log)
        self._readings = 0
        self._dropped: Counter[str] = Counter()
        self._unreported: Counter[str] = Counter()
        self._counted: dict[Engine, tuple[int, Counter[str]]] = {}
        self._log = log
        self._complaints = Throttle(60)
        self.reconfigure(config)

    @property
    def readings(self) -> int:
        self._count_engines()
        return self._readings

    @property
    def dropped(self) -> dict[str, int]:
        """By reason, with every reason there is."""
        self._count_engines()
        return dict.fromkeys(_ALL_REASONS, 0) | (self._dropped + Counter(self.skips.counts))

    def reconfigure(self, config: Config) -> None:
        self.rules_matched: set[int] = set()
        self.skips.clear_sample()
        self._idle_settings: set[str] = set()  # those already reported
        self._decoder = Decoder(config)

    def track(self, engine: Engine) -> None:
        """Count what this engine takes and leaves out from now on."""
        engine.pop_resets()
        self._counted[engine] = engine.readings_total, engine.dropped

    def untrack(self, engine: Engine) -> None:
        self._count_engines()
        del self._counted[engine]

    def read(
        self, topic: str, payload: bytes | None, received: float, retained: bool, memory: Memory
    ) -> Decoded:
        """The payload is None if it was too large to keep."""
        self.messages += 1
        if payload is None:
            self.skips.add(topic, [_TOO_LARGE])
            return Decoded([], [])
        self._decoder.memory = memory
        try:
            decoded = self._decoder.decode(topic, payload, received, retained)
        except Exception:
            self.note_internal_error(1)
            return Decoded([], [])
        self.rules_matched.update(decoded.rules)
        if skipped := decoded.skipped:
            if not decoded.readings and any(each.reason == _OWN_TOPIC for each in skipped):
                self.messages -= 1  # The echo of our own status would hide that no sensor is heard.
            else:
                self.skips.add(topic, skipped)
        if decoded.time_rejected:
            self._note_rejected_time(topic, decoded.time_rejected)
        if decoded.renaming:
            self._log_renaming(topic, decoded.renaming)
        return decoded

    def refuse(self, topic: str, why: Skip) -> None:
        """Count a message that cannot even be given to the decoder."""
        self.messages += 1
        self.skips.add(topic, [why])

    def count_dropped(self, reason: str, count: int) -> None:
        self._dropped[reason] += count

    def note_redelivery(self) -> None:
        self.messages += 1
        self._dropped[REDELIVERED] += 1

    def note_internal_error(self, lost: int) -> None:
        self._dropped[INTERNAL_ERROR] += lost
        if self._complaints.allows(INTERNAL_ERROR):
            self._log.exception("internal error; please report it", dropped=lost)

    def report_engine_troubles(self) -> None:
        for engine in self._counted:
            for stream in engine.pop_resets():
                self.stream_resets += 1
                self._log.warning("a numerical failure reset this stream", stream=stream)
            for problem, stream in engine.idle_settings().items():
                if problem not in self._idle_settings:
                    self._idle_settings.add(problem)
                    self._log.warning("a setting does nothing", cause=problem, stream=stream)
        self._count_engines()
        for reason in filter(self._complaints.allows, list(self._unreported)):
            log = self._log.debug if reason in _ROUTINE_DROPS else self._log.warning
            cause = _DROP_CAUSES.get(reason, reason.replace("_", " "))
            count = self._unreported.pop(reason)
            log("readings were left out", reason=reason, cause=cause, count=count)

    def _count_engines(self) -> None:
        for engine, (taken, dropped) in self._counted.items():
            now_taken, now_dropped = self._counted[engine] = engine.readings_total, engine.dropped
            self._readings += now_taken - taken
            for counts in (self._dropped, self._unreported):
                counts.update(now_dropped - dropped)

    def _log_renaming(self, topic: str, renaming: Renaming) -> None:
        for notice in renaming.notices:
            self._log.info(
                "learned about a topic's devices",
                topic=topic[:LONGEST_TEXT],
                finding=notice[: 2 * LONGEST_TEXT],
            )

    def _note_rejected_time(self, topic: str, cause: str) -> None:
        self.times_rejected += 1
        if self._complaints.allows("device time"):
            self._log.info(
                "using the arrival time in place of the device's",
                topic=topic[:LONGEST_TEXT],
                cause=cause,
            )
