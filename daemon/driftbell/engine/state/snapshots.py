"""Incremental snapshots that are consistent without stopping the engine."""

from collections.abc import Collection

from driftbell.engine.state import codec
from driftbell.engine.state.table import StreamTable


class Snapshot:
    """The changed streams as they were at one instant. They are copied only when needed."""

    def __init__(self, changes: "Changes", clock: bytes, names: set[str]) -> None:
        self.clock = clock
        self.removed = sorted(changes.removed)
        self._changes = changes
        self._names = frozenset(names)
        self._waiting = names
        self._copies: list[codec.SavedStream] = []

    def take(self, count: int) -> list[tuple[str, bytes]]:
        """Up to `count` more streams, or none when all have been taken."""
        while self._waiting and len(self._copies) < count:
            self._copies.append(self._changes.table.copy(self._waiting.pop()))
        taken = self._copies[-count:]
        del self._copies[-count:]
        return [(saved.name, codec.pack(saved)) for saved in taken]

    def abandon(self) -> None:
        """Leave all that this snapshot held to the next one."""
        self._waiting.clear()
        self._copies.clear()
        self._changes.changed |= self._names
        self._changes.removed.update(self.removed)

    def preserve(self, names: Collection[str]) -> None:
        if not self._waiting:
            return
        for name in self._waiting.intersection(names):
            self._copies.append(self._changes.table.copy(name))
            self._waiting.remove(name)


class Changes:
    """Which streams have changed or gone since the last snapshot."""

    def __init__(self, table: StreamTable) -> None:
        self.table = table
        self.changed: set[str] = set()
        self.removed: set[str] = set()
        self._snapshot: Snapshot | None = None

    def before_change(self, names: Collection[str]) -> None:
        if self._snapshot:
            self._snapshot.preserve(names)
        self.changed.update(names)

    def drop_unknown(self) -> None:
        """Keep the names of refused readings from piling up."""
        if len(self.changed) > 2 * len(self.table.by_position) + 1000:
            self.changed.intersection_update(self.table.by_name)

    def snapshot(self, clock: bytes) -> Snapshot:
        self.changed.intersection_update(self.table.by_name)
        self.removed = {name for name in self.removed if name not in self.table.by_name}
        self._snapshot = Snapshot(self, clock, self.changed)
        self.changed, self.removed = set(), set()
        self.table.plain.clear()
        return self._snapshot
