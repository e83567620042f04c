"""The latest event of each open or recently resolved alarm."""

from collections import Counter, OrderedDict
from collections.abc import Iterable

import msgspec

from driftbell.alarms import Alarm, Kind, Severity, Status, instant


class AlarmBook:
    def __init__(self, stored: Iterable[Alarm], history: int) -> None:
        self.history = history
        self.open: dict[str, Alarm] = {}
        # An alarm counts when it fires, and again if it rises to critical.
        self.raised: Counter[tuple[Kind, Severity]] = Counter()
        self._resolved: OrderedDict[str, Alarm] = OrderedDict()
        for event in stored:
            self._file(event)

    def add(self, event: Alarm) -> None:
        before = self.open.get(event.id)
        rose = before is None or before.severity != event.severity
        if rose and event.status is not Status.RESOLVED:
            self.raised[event.kind, event.severity] += 1
        self._file(event)

    def latest(self) -> list[Alarm]:
        """Open alarms before resolved ones, and the newest first among each."""
        return [*reversed(self.open.values()), *reversed(self._resolved.values())]

    def _file(self, event: Alarm) -> None:
        self.open.pop(event.id, None)
        self._resolved.pop(event.id, None)
        (self._resolved if event.status is Status.RESOLVED else self.open)[event.id] = event
        while len(self._resolved) > self.history:
            self._resolved.popitem(last=False)


def closing_event(alarm: Alarm, now: float) -> Alarm:
    """Resolves an alarm that the engine no longer knows of, as can happen after an upgrade."""
    return msgspec.structs.replace(
        alarm,
        revision=alarm.revision + 1,
        status=Status.RESOLVED,
        time=instant(now),
        received=instant(now),
        summary="closed at start-up: the restored stream no longer has this alarm",
    )
