"""What gave no reading, and why: counts, a bounded sample, and a few lines in the log."""

from collections import defaultdict
from dataclasses import dataclass

from driftbell.decode.results import ROUTINE, Skip
from driftbell.runtime.logs import Log, Throttle

LONGEST_TEXT = 300
_MOST_OF_A_GROUP = 500
_QUIET_SECONDS = 60.0


@dataclass(slots=True)
class Skipped:
    topic: str
    field: str
    reason: str
    detail: str
    count: int = 0

    @property
    def is_routine(self) -> bool:
        return self.reason in ROUTINE


class Skips:
    def __init__(self, log: Log) -> None:
        self.counts: defaultdict[str, int] = defaultdict(int)  # by reason
        self.examples: dict[str, str] = {}  # the first topic skipped for each reason
        self._log = log
        self._lines = Throttle(_QUIET_SECONDS)
        self._familiar: set[str] = set()  # routine reasons that have their example
        self.clear_sample()

    def clear_sample(self) -> None:
        # Apart, so that a broker's ordinary clutter cannot crowd out a broken payload.
        self._routine: dict[str, dict[str, Skipped]] = {}  # by topic and field
        self._routine_room = _MOST_OF_A_GROUP
        self._troubles: dict[tuple[str, str], Skipped] = {}

    def add(self, topic: str, skips: list[Skip]) -> None:
        """Most messages come here, for their timestamp or unit, so the usual way is short."""
        topic = topic[:LONGEST_TEXT]
        has_place = self._routine_room or topic in self._routine
        for skip in skips:
            self.counts[skip.reason] += 1
            if has_place or skip.reason not in self._familiar:
                self._examine(topic, skip)

    def listed(self) -> list[Skipped]:
        """Troubles first, each group by topic."""
        routine = {(s.topic, s.field): s for each in self._routine.values() for s in each.values()}
        return [group[key] for group in (self._troubles, routine) for key in sorted(group)]

    def _examine(self, topic: str, skip: Skip) -> None:
        if self._lines.allows(skip.reason):
            self._tell(topic, skip)
        is_routine = skip.reason in ROUTINE
        if known := self._clutter(topic, skip) if is_routine else self._trouble(topic, skip):
            known.reason, known.detail = skip.reason, skip.detail
            known.count += 1

    def _clutter(self, topic: str, skip: Skip) -> Skipped | None:
        """The first keep their places."""
        field, fields = skip.field[:LONGEST_TEXT], self._routine.get(topic, {})
        if field not in fields and self._routine_room:
            self._routine_room -= 1
            fields[field] = Skipped(topic, field, skip.reason, skip.detail)
            self._routine[topic] = fields
        return fields.get(field)

    def _trouble(self, topic: str, skip: Skip) -> Skipped:
        """The oldest gives way."""
        if (key := (topic, skip.field[:LONGEST_TEXT])) not in self._troubles:
            if len(self._troubles) >= _MOST_OF_A_GROUP:
                del self._troubles[next(iter(self._troubles))]
            self._troubles[key] = Skipped(*key, skip.reason, skip.detail)
        return self._troubles[key]

    def _tell(self, topic: str, skip: Skip) -> None:
        self.examples.setdefault(skip.reason, topic)
        if skip.reason in ROUTINE:
            self._familiar.add(skip.reason)
        (self._log.debug if skip.reason in ROUTINE else self._log.warning)(
            "skipped",
            topic=topic,
            field=skip.field[:LONGEST_TEXT],
            reason=skip.reason,
            cause=skip.detail,
            so_far=self.counts[skip.reason],
        )
