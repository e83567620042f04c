"""Copies readings out of the streams' rings before they are overwritten, for the history.

A stream's mark is the number of its readings that have been copied. Readings beyond the mark are
still in the ring, which snapshots and the journal restore. So whoever stores a mark together with
its readings counts each of them once, whatever crashes.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from driftbell.engine.state.layout.stream import CATEGORY, COUNTER
from driftbell.engine.state.table import Stream, StreamTable
from driftbell.engine.state.workspace import POSITION
from driftbell.kernels import Array
from driftbell.stats.detection.fault_shapes import WINDOW

# A stream is copied once so many readings wait, and is looked at before it takes as many again.
_HALF = WINDOW // 2
READING = np.dtype([("minute", "<i4"), ("value", "<f4")])

SeriesKind = Literal["gauge", "counter", "category", "angle"]


class Piece(NamedTuple):
    """Readings of one kind. A counter's values are rates, and a category's count its words."""

    kind: SeriesKind
    full_turn: float
    words: tuple[str, ...]
    readings: bytes


@dataclass(slots=True)
class Copied:
    mark: int = 0
    pieces: list[Piece] = field(default_factory=list)
    starts_afresh: bool = False  # The stream was forgotten before these readings.

    def followed_by(self, later: "Copied") -> "Copied":
        if later.starts_afresh:
            return later
        return Copied(later.mark, self.pieces + later.pieces, self.starts_afresh)


class Tap:
    def __init__(self, table: StreamTable, marks: dict[str, int]) -> None:
        self.waiting = 0  # readings that have been copied, and not yet popped
        self._table = table
        self._marks = marks
        self._copied: dict[str, Copied] = {}
        self._unchecked: list[Array] = []
        self._room = _HALF
        # By position, a count of readings below which a stream is not due. 0 is always safe.
        self._due_at = np.zeros(0, np.int64)
        self._check(np.arange(len(table)))

    def pop(self) -> dict[str, Copied]:
        copied, self._copied, self.waiting = self._copied, {}, 0
        return copied

    def peek(self, name: str) -> Copied:
        """All that `pop` has not given yet. The last piece has the stream's present kind."""
        stream = self._table.by_name[name]
        return self._copied.get(name, Copied()).followed_by(self._beyond_mark(stream))

    def drain(self, stream: Stream) -> None:
        found = self._beyond_mark(stream)
        if found.mark > self._marks.get(stream.name, 0):
            self._note(stream.name, found)

    def restate(self, names: Iterable[str]) -> None:
        """Give these streams' marks again at the next `pop`."""
        for name in names:
            if name in self._marks:
                self._note(name, Copied(self._marks[name]))

    def skip(self, stream: Stream) -> None:
        """Leave out all the readings that a stream has had."""
        self._note(stream.name, Copied(int(self._table.records["readings"][stream.position])))

    def is_ahead(self, name: str) -> bool:
        """In recovery, the history may hold more of a stream than has been repeated so far."""
        known = self._table.by_name.get(name)
        count = self._table.records["readings"][known.position] if known else 0
        return bool(self._marks.get(name, 0) > count)

    def before_removal(self, stream: Stream) -> None:
        self._catch_up()  # Positions are about to change.
        self._note(stream.name, Copied(starts_afresh=True))
        del self._marks[stream.name]

    def trim_marks(self) -> None:
        """Stored marks lie ahead of the streams if the state was lost, or put back from a copy."""
        known, readings = self._table.by_name, self._table.records["readings"]
        for name, mark in list(self._marks.items()):
            count = int(readings[known[name].position]) if name in known else 0
            if mark > count:
                self._note(name, Copied(count))

    def portions(self, lines: Array) -> Iterator[Array]:
        """A batch, cut so that no ring overflows. Process each portion before taking the next."""
        if len(lines) >= self._room:
            self._catch_up()
        if len(lines) < self._room:
            self._room -= len(lines)
            self._unchecked.append(lines[:, POSITION].copy())
            yield lines
            return
        positions = lines[:, POSITION].astype(np.intp)
        ends, start = _furthest_ends(positions), 0
        while start < len(lines):
            end = ends[start]
            yield lines[start:end]
            self._check(np.unique(positions[start:end]))
            start = end

    def _catch_up(self) -> None:
        if self._unchecked:
            self._check(np.concatenate(self._unchecked).astype(np.intp))
        self._unchecked, self._room = [], _HALF

    def _check(self, positions: Array) -> None:
        streams, counts = self._table.by_position, self._table.records["readings"]
        if len(self._due_at) < len(counts):
            self._due_at = np.pad(self._due_at, (0, len(counts)))
        for position in positions[counts[positions] >= self._due_at[positions]].tolist():
            stream = streams[position]
            if counts[position] - self._marks.get(stream.name, 0) >= _HALF:
                self.drain(stream)
            self._due_at[position] = self._marks.get(stream.name, 0) + _HALF

    def _beyond_mark(self, stream: Stream) -> Copied:
        record = self._table.records[stream.position]
        count, kind, ring = int(record["readings"]), int(record["kind"]), record["recent"]
        # What came before the stream changed its kind meant something else.
        start = max(self._marks.get(stream.name, 0), count - WINDOW, int(record["learning_from"]))
        places = np.arange(start, count) % WINDOW
        readings = np.empty(len(places), READING)
        readings["minute"] = np.minimum(ring["time"][places] // 60, 2**31 - 1)
        readings["value"] = ring["value"][places]
        if kind == CATEGORY:
            piece = Piece("category", 0.0, tuple(stream.words), readings.tobytes())
        elif kind == COUNTER:
            piece = Piece("counter", 0.0, (), readings.tobytes())
        else:
            turn = stream.role.full_turn
            piece = Piece("angle" if turn else "gauge", turn, (), readings.tobytes())
        return Copied(count, [piece] if kind else [])

    def _note(self, name: str, found: Copied) -> None:
        if found.mark < self._marks.get(name, 0) or found.starts_afresh:
            self._due_at[:] = 0
        self._marks[name] = found.mark
        self.waiting += sum(len(piece.readings) for piece in found.pieces) // READING.itemsize
        if (earlier := self._copied.get(name)) and not found.starts_afresh:
            earlier.mark = found.mark
            earlier.pieces += found.pieces
        else:
            self._copied[name] = found


def _furthest_ends(positions: Array) -> Array:
    """For each line, how far a portion that starts there can go with `_HALF` lines to a stream."""
    order = np.argsort(positions, kind="stable")
    first, beyond = order[:-_HALF], order[_HALF:]
    is_same = positions[first] == positions[beyond]
    ends = np.full(len(positions), len(positions))
    ends[first[is_same]] = beyond[is_same]
    return np.minimum.accumulate(ends[::-1])[::-1]
