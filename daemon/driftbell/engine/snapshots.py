"""Incremental snapshots that are consistent without stopping the engine."""

from collections.abc import Callable


class Snapshot:
    """The changed streams as they were at one instant. They are copied only when needed."""

    def __init__(self, changes: "Changes", clock: bytes, names: set[str]) -> None:
        self.clock = clock
        self.removed = sorted(changes.removed)
        self._changes = changes
        self._names = frozenset(names)
        self._waiting = names
        self._copies: list[tuple[str, bytes]] = []

    def take(self, count: int) -> list[tuple[str, bytes]]:
        """Up to `count` more streams, or none when all have been taken."""
        while self._waiting and len(self._copies) < count:
            name = self._waiting.pop()
            self._copies.append((name, self._changes.save_stream(name)))
        taken = self._copies[-count:]
        del self._copies[-count:]
        return taken

    def abandon(self) -> None:
        """Leave all that this snapshot held to the next one."""
        self._waiting.clear()
        self._copies.clear()
        changes = self._changes
        changes.changed |= self._names - changes.removed
        changes.removed |= set(self.removed) - changes.changed

    def preserve(self, names: set[str]) -> None:
        for name in self._waiting & names:
            self._copies.append((name, self._changes.save_stream(name)))
            self._waiting.remove(name)


class Changes:
    """Which streams have changed or gone since the last snapshot."""

    def __init__(self, save_stream: Callable[[str], bytes]) -> None:
        self.save_stream = save_stream
        self.changed: set[str] = set()
        self.removed: set[str] = set()
        self._snapshot: Snapshot | None = None

    def before_change(self, names: set[str]) -> None:
        if self._snapshot:
            self._snapshot.preserve(names)
        self.changed |= names
        if self.removed:
            self.removed -= names

    def note_removal(self, name: str) -> None:
        self.changed.discard(name)
        self.removed.add(name)

    def snapshot(self, clock: bytes) -> Snapshot:
        self._snapshot = Snapshot(self, clock, self.changed)
        self.changed, self.removed = set(), set()
        return self._snapshot
