"""Turns readings into the lines of a batch, and creates streams on first sight."""

import math
import struct
from collections import Counter
from collections.abc import Sequence
from itertools import repeat

import numpy as np

from driftbell.engine.pipeline.inputs import with_inputs
from driftbell.engine.state import workspace
from driftbell.engine.state.snapshots import Changes
from driftbell.engine.state.table import Stream
from driftbell.kernels import Array
from driftbell.readings import Columns, Reading

# Times that can be written as dates in any zone: the years 2 to 9998.
EARLIEST, LATEST = -62_104_060_800.0, 253_370_764_800.0
_REFUSED, _ONE_BY_ONE = -1, -2
_STAMPED = float(workspace.STAMPED)
# Much quicker than letting NumPy convert each number.
_pack = struct.Struct(f"{workspace.COLUMNS}d").pack
_LINE = np.dtype((float, workspace.COLUMNS))


class Encoder:
    def __init__(self, changes: Changes) -> None:
        self._table, self._changes = changes.table, changes
        self.refused: Counter[str] = Counter()

    def from_readings(self, readings: Sequence[Reading], rows: Sequence[int] | None) -> Array:
        if rows is not None and len(rows) < len(readings):
            raise ValueError(f"{len(readings)} readings came with only {len(rows)} rows")
        place_of, lines, pack = self._table.plain.get, [], _pack
        for reading, row in zip(readings, repeat(-1.0) if rows is None else rows, strict=False):
            time, received, marks = reading.time, reading.received, _STAMPED
            if time is None:
                time, marks = received, 0.0
            elif received is None:
                received = time
            if (
                time is None
                or received is None
                or not (EARLIEST < time < LATEST and EARLIEST < received < LATEST)
            ):
                self.refused["bad_time"] += 1
                continue
            position, value = place_of(reading.stream), reading.value
            if position is None or type(value) is not float or value != value:
                position, value, mark = self._encode(reading.stream, value)
                if position == _REFUSED:
                    continue
                marks += mark
            if reading.retained:
                marks += workspace.RETAINED
            lines.append(pack(position, time, received, value, row, marks))
        return self._with_inputs(np.frombuffer(bytearray().join(lines), _LINE))

    def from_columns(self, columns: Columns) -> Array:
        index, time = columns.stream_index, columns.time
        words = np.full(len(index), -1) if columns.word_index is None else columns.word_index
        present = (words >= 0) | ~np.isnan(columns.value)
        timely = (time > EARLIEST) & (time < LATEST)
        self.refused["bad_time"] += int((present & ~timely).sum())
        present &= timely
        marks = np.full(len(index), workspace.STAMPED)
        received = time if columns.received is None else columns.received
        lines = np.column_stack([index, time, received, columns.value, columns.row, marks])
        lines, index, words = lines[present].astype(float), index[present], words[present]

        # A stream that holds only numbers needs one look. Others need one for each reading.
        positions = np.full(len(columns.streams), _REFUSED)
        worded = set(index[(words >= 0) | np.isinf(lines[:, workspace.VALUE])].tolist())
        seen, first, counts = np.unique(index, return_index=True, return_counts=True)
        for n in np.argsort(first):
            if stream := self.find(columns.streams[seen[n]], int(counts[n])):
                plain = seen[n] not in worded and self._takes_numbers(stream)
                plain = plain and stream.name in self._table.plain
                positions[seen[n]] = stream.position if plain else _ONE_BY_ONE
        lines[:, workspace.POSITION] = positions[index]
        for n in np.flatnonzero(positions[index] == _ONE_BY_ONE):
            value = columns.words[words[n]] if words[n] >= 0 else lines[n, workspace.VALUE]
            position, number, mark = self._encode(columns.streams[index[n]], value)
            lines[n, workspace.POSITION], lines[n, workspace.VALUE] = position, number
            lines[n, workspace.MARKS] += mark
        return self._with_inputs(lines[lines[:, workspace.POSITION] != _REFUSED])

    def _with_inputs(self, lines: Array) -> Array:
        return with_inputs(self._table, lines) if self._table.rules.has_inputs else lines

    def find(self, name: str, readings: int) -> Stream | None:
        """It is added if it may be. If not, so many readings are counted as refused."""
        table = self._table
        self._changes.before_change((name,))
        if name in table.by_name:
            return table.by_name[name]
        if len(table) >= table.config.capacity.streams:
            self.refused["too_many_streams"] += readings
        elif match := table.config.match_stream(name):
            return table.add(name, match)
        else:
            self.refused["no_rule"] += readings
        return None

    def _has_filled_with_numbers(self, stream: Stream) -> bool:
        """Then its first words were start-up messages, and it is no category after all."""
        words = stream.words
        if stream.settings.kind != "auto" or len(words) < self._table.config.capacity.categories:
            return False
        return sum(word.lstrip("-")[:1].isdigit() for word in words) > len(words) / 2

    def _refuse(self, reason: str) -> tuple[int, float, int]:
        self.refused[reason] += 1
        return _REFUSED, 0.0, 0

    def _encode(self, name: str, value: float | str) -> tuple[int, float, int]:
        """A stream's position, number and mark."""
        if isinstance(value, bool):
            value = str(value).lower()
        if not isinstance(value, str) and math.isnan(value):
            return self._refuse("not_a_number")
        if (stream := self.find(name, 1)) is None:
            return _REFUSED, 0.0, 0
        if not isinstance(value, str):
            if math.isinf(value) or self._takes_numbers(stream) or value in stream.settings.invalid:
                return stream.position, float(value), workspace.BAD * stream.is_bad(value)
            word = f"{value:.15g}"
            if word not in stream.words and self._has_filled_with_numbers(stream):
                stream.is_numeric = True
                return stream.position, float(value), 0
            value = word
        if value in stream.settings.invalid:
            return stream.position, stream.error_words.index(value), workspace.ERROR_WORD
        if stream.is_numeric or stream.settings.kind in ("gauge", "counter", "angle"):
            return self._refuse("not_a_number")
        words = stream.words
        if value not in words and len(words) >= self._table.config.capacity.categories:
            return self._refuse("too_many_categories")
        marks = workspace.WORD | workspace.BAD * stream.is_bad(value)
        return stream.position, words.setdefault(value, len(words)), marks

    def _takes_numbers(self, stream: Stream) -> bool:
        """Settle that a stream is numeric, unless it is known to be a category.

        One word before the first number is a start-up message, such as "init".
        """
        kind = stream.settings.kind
        if kind != "category" and (kind != "auto" or len(stream.words) <= 1):
            stream.is_numeric = True
        if stream.is_numeric and not stream.role.has_bad_numbers:
            self._table.plain[stream.name] = stream.position
        return stream.is_numeric
