"""The engine: readings and clock ticks in, alarm events out."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from driftbell.alarms import Alarm
from driftbell.config.root import Config, Match
from driftbell.engine import batch, serial, status
from driftbell.engine.events import to_alarm
from driftbell.engine.reasons import DROP_REASONS
from driftbell.engine.rules import RuleTable, model_fingerprint
from driftbell.engine.snapshots import Changes, Snapshot
from driftbell.engine.streams import Stream, StreamTable
from driftbell.engine.work import NOW
from driftbell.kernels import Array
from driftbell.names import split_stream
from driftbell.readings import Columns, Reading

# Times that can be written as dates in any zone: the years 2 to 9998.
_EARLIEST, _LATEST = -62_104_060_800.0, 253_370_764_800.0
_DROPPED = (-1.0, 0)


class Engine:
    """Watches any number of streams. It does no I/O and reads no clock.

    Events depend only on each stream's own inputs, never on how they were batched. One thread at
    a time may use an engine. The public methods are `process`, `tick`, `forecast`, `save` and
    `restore`; the rest serve driftbell's own commands, and may change.
    """

    def __init__(self, config: Config | None = None) -> None:
        self._config = config or Config()
        self._rules = RuleTable()
        self._table = StreamTable()
        self._changes = Changes(self._save_stream)
        self._work = np.zeros(1, NOW)
        self._tally: Array = self._work["tally"][0]
        self._tally["failed"] = -1
        self._out = np.zeros(256, batch.EVENT)
        self._refused: Counter[str] = Counter()
        self._resets: list[str] = []

    @staticmethod
    def warm_up() -> None:
        """Compile the kernels, or load them from the cache."""
        engine = Engine()
        engine.process([Reading("warm-up", float(n % 3), n + 1.0) for n in range(20)])
        engine.forecast("warm-up", 30.0)
        engine.tick(1e6)

    # Inputs

    def process(
        self, readings: Sequence[Reading], rows: Sequence[int] | None = None
    ) -> list[Alarm]:
        """Take readings in order of arrival. `rows` are their places in a recording."""
        self._changes.before_change({reading.stream for reading in readings})
        known = self._table.by_name
        lines: list[float] = []
        for n, reading in enumerate(readings):
            time, received, value = reading.time, reading.received, reading.value
            marks = batch.RETAINED if reading.retained else 0
            if time is None:
                time = received
            else:
                marks |= batch.STAMPED
            if received is None:
                received = time
            if not (
                time is not None
                and received is not None
                and _EARLIEST < time < _LATEST
                and _EARLIEST < received < _LATEST
            ):
                self._refuse(reading.stream, "bad_time")
                continue
            stream = known.get(reading.stream)
            if not (stream and stream.is_numeric and type(value) is float and value == value):
                stream, value, mark = self._encode(reading.stream, value)
                marks |= mark
            if stream:
                lines += (
                    stream.slot,
                    time,
                    received,
                    value,
                    -1 if rows is None else rows[n],
                    marks,
                )
        return self._run(np.array(lines, dtype=float).reshape(-1, batch.COLUMNS))

    def process_columns(self, columns: Columns) -> list[Alarm]:
        """Take recorded readings. NaN stands for an empty cell."""
        index, time = columns.stream_index, columns.time
        words = np.full(len(index), -1) if columns.word_index is None else columns.word_index
        present = (words >= 0) | ~np.isnan(columns.value)
        timely = (time > _EARLIEST) & (time < _LATEST)
        self._refused["bad_time"] += int((present & ~timely).sum())
        present &= timely
        lines = np.column_stack(
            [index, time, time, columns.value, columns.row, np.full(len(index), batch.STAMPED)]
        )[present].astype(float)
        index, words = index[present], words[present]

        # A stream that holds only numbers needs one look. Others need one for each reading.
        slots = np.full(len(columns.streams), -1)
        worded = set(index[words >= 0].tolist())
        seen, first, counts = np.unique(index, return_index=True, return_counts=True)
        self._changes.before_change({columns.streams[i] for i in seen})
        for n in np.argsort(first):
            name = columns.streams[seen[n]]
            stream = self._table.by_name.get(name) or self._create(name, int(counts[n]))
            if stream and seen[n] not in worded and self._takes_numbers(stream):
                slots[seen[n]] = stream.slot
            elif stream:
                slots[seen[n]] = -2
        lines[:, batch.SLOT] = slots[index]
        for n in np.flatnonzero(slots[index] == -2):
            value = columns.words[words[n]] if words[n] >= 0 else lines[n, batch.VALUE]
            stream, number, mark = self._encode(columns.streams[index[n]], value)
            lines[n, batch.SLOT] = stream.slot if stream else -1
            lines[n, batch.VALUE], lines[n, batch.MARKS] = number, batch.STAMPED | mark
        return self._run(lines[lines[:, batch.SLOT] >= 0])

    def tick(self, now: float) -> list[Alarm]:
        """Say what time it is, so that silent streams are found."""
        slots = np.empty(len(self._table), np.int64)
        count = batch.find_overdue(self._table.used, now - self._deaf, slots)
        overdue = sorted((self._table.by_slot[s] for s in slots[:count]), key=lambda s: s.name)
        return [alarm for stream in overdue for alarm in self._instruct(stream, batch.TICK, now)]

    def excuse(self, seconds: float) -> None:
        """Say that we have not been listening for so long. That time is nobody's silence."""
        self._work["deaf"] += max(seconds, 0.0)

    def forget(self, stream: str, now: float) -> list[Alarm]:
        """Drop a stream, and resolve its open alarms."""
        if (known := self._table.by_name.get(stream)) is None:
            return []
        alarms = self._instruct(known, batch.FORGET, now)
        self._table.remove(known)
        self._changes.note_removal(stream)
        return alarms

    def reconfigure(self, config: Config, now: float) -> list[Alarm]:
        """Apply a new config. Streams keep what they learned unless their model has changed."""
        matches = {name: config.match(*split_stream(name)) for name in sorted(self._table.by_name)}
        alarms = [a for name, match in matches.items() if not match for a in self.forget(name, now)]
        self._config, self._rules = config, RuleTable()
        for name, match in matches.items():
            if match:
                stream = self._table.by_name[name]
                fingerprint = model_fingerprint(stream.settings)
                if (stream.settings, stream.labels) == (match.settings, match.labels):
                    self._assign(stream, match)
                else:
                    self._changes.before_change({name})
                    alarms += self._apply(stream, match, fingerprint, now)
        return alarms

    # Views, which change nothing

    def __len__(self) -> int:
        return len(self._table)

    @property
    def readings_total(self) -> int:
        return int(self._tally["taken"])

    @property
    def dropped(self) -> Counter[str]:
        counts = dict(zip(DROP_REASONS, self._tally["dropped"].tolist(), strict=True))
        return self._refused + Counter(counts)

    def take_resets(self) -> list[str]:
        """The streams that have started again after a numerical failure, since the last call."""
        resets, self._resets = self._resets, []
        return resets

    def idle_streams(self, now: float) -> list[str]:
        idle = now - self._deaf - self._table.used["health"]["heard"]
        slots = np.flatnonzero(idle > self._config.capacity.retire_after)
        return sorted(self._table.by_slot[slot].name for slot in slots)

    def statuses(self, start: int = 0, stop: int | None = None) -> list[status.StreamStatus]:
        return status.statuses(self._table, start, stop)

    def gauges(self) -> status.Gauges:
        return status.gauges(self._table, self._rules.records)

    def forecast(self, stream: str, time: float) -> status.Forecast | None:
        """The forecast for any time after a stream's last reading. None if it has none yet."""
        if (known := self._table.by_name.get(stream)) is None:
            return None
        copy = self._table.records[known.slot : known.slot + 1].copy()
        if not status.has_forecast(copy)[0]:
            return None
        if not copy["model"]["forecaster"]["time"][0] <= time < _LATEST:
            raise ValueError(f"{time} is no time after the last reading of {stream!r}")
        rules = self._rules
        expected, deviation = batch.look_ahead(copy, rules.records, rules.numbers, float(time))
        band = status.BAND * deviation
        return status.Forecast(expected, expected - band, expected + band)

    # State as bytes

    def save(self) -> bytes:
        """All that the engine has learned. Later versions of driftbell can restore it."""
        streams = [self._save_stream(name) for name in sorted(self._table.by_name)]
        return serial.pack(serial.SavedEngine(self._save_clock(), streams))

    def restore(self, state: bytes) -> list[Alarm]:
        """Take over saved streams. The events resolve alarms that this config no longer watches."""
        saved = serial.unpack(state, serial.SavedEngine)
        self.restore_clock(saved.clock)
        return [alarm for blob in saved.streams for alarm in self.restore_stream(blob)]

    def snapshot(self, everything: bool = False) -> Snapshot:
        """The streams changed since the last snapshot, as they are now."""
        self._changes.changed.intersection_update(self._table.by_name)
        if everything:
            self._changes.changed.update(self._table.by_name)
        return self._changes.snapshot(self._save_clock())

    def restore_clock(self, blob: bytes) -> None:
        self._work["deaf"] = serial.unpack(blob, serial.SavedClock).deaf

    def restore_stream(self, blob: bytes) -> list[Alarm]:
        saved = serial.unpack_stream(blob)
        name = saved.name
        match = self._config.match(*split_stream(name))
        self._changes.before_change({name})
        stream = self._table.by_name.get(name) or self._table.add(name, self._config.defaults, {})
        stream.is_numeric = saved.is_numeric
        stream.words = {word: index for index, word in enumerate(saved.words)}
        self._table.bytes_of(stream.slot)[:] = np.frombuffer(saved.record, np.uint8)
        now = float(self._table.records["health"]["heard_at"][stream.slot])
        if not match:
            self._assign(stream, Match(None, self._config.defaults, saved.labels))
            return self.forget(name, now)
        alarms = self._apply(stream, match, saved.model, now)
        if not alarms and saved.model == model_fingerprint(match.settings):
            self._changes.changed.discard(name)
        return alarms

    def _save_clock(self) -> bytes:
        return serial.pack(serial.SavedClock(self._deaf))

    def _save_stream(self, name: str) -> bytes:
        stream = self._table.by_name[name]
        record = self._table.bytes_of(stream.slot).tobytes()
        fingerprint = model_fingerprint(stream.settings)
        words = list(stream.words)
        return serial.pack(
            serial.SavedStream(name, fingerprint, stream.labels, stream.is_numeric, words, record)
        )

    # Inner workings

    @property
    def _deaf(self) -> float:
        return float(self._work["deaf"][0])

    def _refuse(self, name: str, reason: str, count: int = 1) -> None:
        self._refused[reason] += count
        if name not in self._table.by_name:
            self._changes.changed.discard(name)

    def _create(self, name: str, readings: int = 1) -> Stream | None:
        if len(self._table) >= self._config.capacity.streams:
            self._refuse(name, "too_many_streams", readings)
            return None
        if (match := self._config.match(*split_stream(name))) is None:
            self._refuse(name, "no_rule", readings)
            return None
        stream = self._table.add(name, match.settings, match.labels)
        self._assign(stream, match)
        self._table.records["shown"][stream.slot] = math.nan
        return stream

    def _assign(self, stream: Stream, match: Match) -> None:
        stream.settings, stream.labels = match.settings, match.labels
        stream.is_numeric = stream.is_numeric and match.settings.kind != "category"
        self._table.records["rule"][stream.slot] = self._rules.position(match.settings)

    def _apply(self, stream: Stream, match: Match, fingerprint: str, now: float) -> list[Alarm]:
        self._assign(stream, match)
        same_model = fingerprint == model_fingerprint(match.settings)
        return self._instruct(stream, batch.APPLY_RULE if same_model else batch.RELEARN, now)

    def _takes_numbers(self, stream: Stream) -> bool:
        """Settle that a stream is numeric, unless it is known to be a category.

        One word before the first number is a start-up message, such as "init".
        """
        kind = stream.settings.kind
        if kind != "category" and (kind != "auto" or len(stream.words) <= 1):
            stream.is_numeric = True
        return stream.is_numeric

    def _encode(self, name: str, value: float | str) -> tuple[Stream | None, float, int]:
        """A reading's stream, number and mark. There is no stream if the reading is refused."""
        if isinstance(value, bool):
            value = str(value).lower()
        if not isinstance(value, str) and math.isnan(value):
            self._refuse(name, "not_a_number")
            return None, *_DROPPED
        if (stream := self._table.by_name.get(name) or self._create(name)) is None:
            return None, *_DROPPED
        if not isinstance(value, str):
            if self._takes_numbers(stream) or value in stream.settings.invalid:
                return stream, float(value), 0
            value = f"{value:.15g}"
        if value in stream.settings.invalid:
            return stream, stream.error_words.index(value), batch.ERROR_WORD
        if stream.is_numeric or stream.settings.kind in ("gauge", "counter"):
            self._refuse(name, "not_a_number")
            return None, *_DROPPED
        if value not in stream.words and len(stream.words) >= self._config.capacity.categories:
            self._refuse(name, "too_many_categories")
            return None, *_DROPPED
        return stream, stream.words.setdefault(value, len(stream.words)), batch.WORD

    def _run(self, lines: Array) -> list[Alarm]:
        records, rules, tally = self._table.records, self._rules, self._tally
        alarms: list[Alarm] = []
        done = 0
        while done < len(lines):
            done = batch.take_batch(
                records, rules.records, rules.numbers, lines, done, self._work, self._out
            )
            alarms += self._collect()
            if tally["failed"] >= 0:
                self._resets.append(self._table.by_slot[tally["failed"]].name)
                tally["failed"] = -1
        return alarms

    def _instruct(self, stream: Stream, order: int, now: float) -> list[Alarm]:
        self._changes.before_change({stream.name})
        records, rules = self._table.records, self._rules.records
        batch.instruct(records, rules, stream.slot, order, float(now), self._work, self._out)
        return self._collect()

    def _collect(self) -> list[Alarm]:
        count = self._tally["events"]
        if not count:
            return []
        self._tally["events"] = 0
        return [to_alarm(event, self._table.by_slot[event["slot"]]) for event in self._out[:count]]
