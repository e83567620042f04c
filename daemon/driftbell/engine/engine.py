"""The engine: readings and clock ticks in, alarm events out."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from driftbell.alarms import Alarm
from driftbell.compression import decompress
from driftbell.config.root import Config, Match
from driftbell.devices import Description, DeviceNews
from driftbell.engine import (
    device_news,
    events,
    learned,
    reconciliation,
    reconfiguration,
    succession,
)
from driftbell.engine.checks.contract import ACCEPT, RESET, RULE_CHANGED
from driftbell.engine.fitting import jobs, selection
from driftbell.engine.pipeline import dispatch
from driftbell.engine.pipeline.encoder import LATEST
from driftbell.engine.query import diagnostics, idle_settings, metrics, portraits, status
from driftbell.engine.query.tap import Tap
from driftbell.engine.repeating import Guard, Repeater
from driftbell.engine.runner import Runner
from driftbell.engine.state import codec
from driftbell.engine.state.drop_reasons import DROP_REASONS
from driftbell.engine.state.snapshots import Snapshot
from driftbell.engine.state.table import StreamTable
from driftbell.readings import Columns, Reading


class Engine:
    """Watches any number of streams. It does no I/O and reads no clock.

    Events depend only on each stream's own inputs, never on how they were batched. One thread at
    a time may use an engine. The public methods are `process`, `tick`, `forecast`, `save` and
    `restore`; the rest serve driftbell's own commands, and may change.
    """

    def __init__(self, config: Config | None = None) -> None:
        self._table = StreamTable(config or Config())
        self._runner = Runner(self._table)
        self._changes, self._encoder = self._runner.changes, self._runner.encoder
        self._listened = 0.0  # the listening clock at the last tick, for views

    @staticmethod
    def warm_up() -> None:
        """Compile the kernels, or load them from the cache."""
        engine = Engine()
        engine.process([Reading("warm-up", float(n % 3), n + 1.0) for n in range(60)])
        engine.forecast("warm-up", 90.0)
        engine.detail("warm-up")
        engine.tick(1e6)
        engine.streams_to_fit()
        jobs.warm_up(engine._table)

    # Inputs

    def process(
        self, readings: Sequence[Reading], rows: Sequence[int] | None = None
    ) -> list[Alarm]:
        """Take readings in order of arrival. `rows` are their places in a recording."""
        return self._runner.run(self._encoder.from_readings(readings, rows))

    def process_columns(self, columns: Columns) -> list[Alarm]:
        """Take recorded readings. NaN stands for an empty cell."""
        return self._runner.run(self._encoder.from_columns(columns))

    def repeater(self, guard: Guard) -> Repeater:
        return Repeater(self._runner, guard)

    def tick(self, now: float) -> list[Alarm]:
        """Say what time it is, so that silent streams and states held too long are found."""
        return self.tick_streams(self.overdue(now), now)

    def tick_streams(self, streams: Iterable[str], now: float) -> list[Alarm]:
        known, self._listened = self._table.by_name, now - self._runner.downtime
        return [
            a for name in streams for a in self._runner.instruct(known[name], dispatch.TICK, now)
        ]

    def describe(self, descriptions: Mapping[str, Description], now: float = 0.0) -> list[Alarm]:
        return self.hear(DeviceNews("", dict(descriptions)), now)

    def hear(self, news: DeviceNews, now: float, row: int = -1) -> list[Alarm]:
        """Take what a message says of devices, before its readings."""
        alarms = []
        for name, description in device_news.descriptions(self._table, news).items():
            if stream := self._encoder.find(name, 0):
                stream.description = description
                self._table.assign(stream, Match(None, stream.settings, stream.labels))
                alarms += self._runner.instruct(stream, RULE_CHANGED, now, row)
        for stream in device_news.comings_and_goings(self._table, news):
            order = dispatch.ONLINE if news.is_online else dispatch.OFFLINE
            alarms += self._runner.instruct(stream, order, now, row)
            stream.offline_by = news.origin
        self._changes.drop_unknown()
        return alarms

    def add_downtime(self, seconds: float) -> None:
        """Say that we have not been listening for so long. That time is nobody's silence."""
        self._runner.downtime += max(seconds, 0.0)

    def add_downtime_of(self, streams: Iterable[str], seconds: float) -> None:
        """For some streams alone, so their marks on the listening clock move instead."""
        names, records = set(streams), self._table.records
        self._changes.before_change(names)
        positions = [self._table.by_name[name].position for name in names]
        pattern = records["model"]["pattern"]
        records["silence"]["last_seen"][positions] += seconds
        pattern["downtime"][positions] -= seconds
        deadlines = pattern["dwell"]["deadline"]
        deadlines[positions] += np.where(deadlines[positions] > 0, seconds, 0.0)

    def forget(self, stream: str, now: float) -> list[Alarm]:
        """Drop a stream, and resolve its open alarms."""
        known = self._table.by_name.get(stream)
        return self._runner.forget(known, now) if known else []

    def relearn(self, stream: str, now: float) -> list[Alarm]:
        """Learn a stream's values afresh, and resolve its alarms about them."""
        known = self._table.by_name.get(stream)
        return self._runner.instruct(known, RESET, now) if known else []

    def accept(self, stream: str, now: float) -> list[Alarm]:
        """Take what a stream does now for normal, and resolve its alarms about that."""
        known = self._table.by_name.get(stream)
        return self._runner.instruct(known, ACCEPT, now) if known else []

    def reconcile(self, published: Sequence[Alarm], now: float) -> list[Alarm]:
        """Given the latest event of every alarm published as open, say what was left unsaid."""
        differences = list(reconciliation.differences(self._table, published))
        self._changes.before_change({each.stream for each in differences if each.slot is not None})
        settled = (reconciliation.settle(self._table, each, now) for each in differences)
        return [event for event in settled if event]

    def reconfigure(self, config: Config, now: float) -> list[Alarm]:
        """Apply a new config. Streams keep what they learned unless their model has changed."""
        return reconfiguration.reconfigure(self._runner, config, now)

    # Learning from history. One engine reads it, and the daemon's takes over its streams.

    def experience(self, stream: str) -> learned.Experience | None:
        known = self._table.by_name.get(stream)
        return learned.experience(self._table, known) if known else None

    def begin_learning(self, stream: str, live: "Engine", *, goes_on: bool) -> None:
        """Start from all that the daemon's stream knows, or only from its description."""
        known = live._table.by_name.get(stream)
        if known and goes_on:
            self.restore_stream(live.save_stream(stream))
            learned.rewind_clock(self._table, self._table.by_name[stream])
        elif known and known.description:
            self.describe({stream: known.description})

    def end_learning(self, stream: str, seconds: float, until: float) -> bool:
        """Ready a stream that knows so many seconds for `take_learned`, unless it is empty."""
        known = self._table.by_name.get(stream)
        if known is None or not (readings := int(self._table.records["readings"][known.position])):
            return False
        known.past = codec.Past(seconds, until, readings, known.past.uncounted if known.past else 0)
        return True

    def obstacles_to(self, blobs: Iterable[bytes]) -> dict[str, str]:
        """The streams that `take_learned` would leave out, and why."""
        saved = map(codec.unpack_stream, blobs)
        return {each.name: why for each in saved if (why := learned.obstacle(self._table, each))}

    def take_learned(self, blobs: Iterable[bytes], now: float) -> None:
        """It gives no events, and doing it again changes nothing."""
        succession.take_over(self._runner, map(codec.unpack_stream, blobs), now)

    def unheard(self, now: float) -> list[str]:
        """The learned streams whose first live reading is long overdue."""
        return learned.unheard(self._table, now - self._runner.downtime)

    # Fitted models. `process` fits them in line, unless the caller takes that over.

    def leave_fits_to_caller(self) -> None:
        self._runner.leave_fits_to_caller()

    def streams_to_fit(self) -> list[str]:
        """Those that are due, the longest unfitted first."""
        waited = np.zeros(len(self._table), np.int64)
        dispatch.find_unfitted(self._table.used, self._table.rules.records, waited)
        order = np.argsort(-waited, kind="stable")[: np.count_nonzero(waited)]
        return [self._table.by_position[position].name for position in order]

    def fit_job(self, stream: str) -> selection.FitJob | None:
        known = self._table.by_name.get(stream)
        return jobs.job_for(self._table, known) if known else None

    def adopt(self, result: selection.FitResult) -> None:
        self._runner.adopt(result)

    def pop_swaps(self) -> list[jobs.Swap]:
        """The changes of model since the last call."""
        swaps = list(self._runner.swaps)
        self._runner.swaps.clear()
        return swaps

    def open_tap(self, marks: dict[str, int]) -> Tap:
        """From now on, copy readings for the history."""
        self._runner.tap = Tap(self._table, marks)
        return self._runner.tap

    def close_tap(self) -> None:
        self._runner.tap = None

    @property
    def tap(self) -> Tap | None:
        return self._runner.tap

    # Views, which change nothing

    def __len__(self) -> int:
        return len(self._table)

    def __contains__(self, stream: str) -> bool:
        return stream in self._table.by_name

    def names(self) -> list[str]:
        return list(self._table.by_name)

    def titles(self) -> dict[str, str]:
        """The names for people, of the streams that have one."""
        return {s.name: s.title.name for s in self._table.by_position if s.title.name}

    def concerned_by(self, news: DeviceNews) -> list[str]:
        """The streams that `hear` would change or add."""
        moving = (stream.name for stream in device_news.comings_and_goings(self._table, news))
        return [*device_news.descriptions(self._table, news), *moving]

    def agrees_with(self, published: Sequence[Alarm]) -> bool:
        """Whether `reconcile` would change nothing."""
        return next(reconciliation.differences(self._table, published), None) is None

    def open_alarms(self, stream: str) -> list[Alarm]:
        """As they are now, each with the id and revision of its latest event."""
        table = self._table
        slots = (slot for slot, _ in events.open_states(table, stream))
        return [events.as_it_is(table, table.by_name[stream], slot) for slot in slots]

    def idle_settings(self) -> dict[str, str]:
        """Settings that do nothing on the readings that come, each with a stream that has it."""
        return idle_settings.find(self._table)

    def learning_streams(self) -> set[str]:
        return portraits.learning_streams(self._table)

    @property
    def readings_total(self) -> int:
        return int(self._runner.tally["taken"])

    @property
    def dropped(self) -> Counter[str]:
        counts = dict(zip(DROP_REASONS, self._runner.tally["dropped"].tolist(), strict=True))
        return self._encoder.refused + Counter(counts)

    def pop_resets(self) -> list[str]:
        """The streams that have started again after a numerical failure, since the last call."""
        resets, self._runner.resets = self._runner.resets, []
        return resets

    def overdue(self, now: float) -> list[str]:
        """The streams that a tick would raise an alarm for."""
        positions = np.empty(len(self._table), np.int64)
        count = dispatch.find_overdue(self._table.used, now - self._runner.downtime, positions)
        return sorted(self._table.by_position[position].name for position in positions[:count])

    def idle_streams(self, now: float) -> list[str]:
        idle = now - self._runner.downtime - self._table.used["silence"]["last_seen"]
        positions = np.flatnonzero(idle > self._table.config.capacity.retire_after)
        return sorted(self._table.by_position[position].name for position in positions)

    def statuses(self, start: int = 0, stop: int | None = None) -> list[status.StreamStatus]:
        return status.statuses(self._table, start, stop)

    def status_of(self, stream: str) -> status.StreamStatus:
        position = self._table.by_name[stream].position
        return self.statuses(position, position + 1)[0]

    def gauges(self, start: int = 0, stop: int | None = None) -> metrics.MetricColumns:
        return metrics.columns(self._table, start, stop)

    def portrait(self, stream: str) -> portraits.Portrait:
        return portraits.portrait(self._table, self._table.by_name[stream], self._listened)

    def recent(self, stream: str) -> portraits.Recent | None:
        known = self._table.by_name.get(stream)
        return portraits.recent(self._table, known) if known else None

    def model_outline(self, stream: str) -> portraits.Outline | None:
        known = self._table.by_name.get(stream)
        return portraits.outline(self._table.records[known.position]) if known else None

    def detail(self, stream: str) -> diagnostics.StreamDetail | None:
        known = self._table.by_name.get(stream)
        return diagnostics.detail(known, self._table.records[known.position]) if known else None

    def forecast(self, stream: str, time: float) -> status.Forecast | None:
        """The forecast for any time after a stream's last reading. None if it has none yet."""
        if (known := self._table.by_name.get(stream)) is None:
            return None
        copy = self._table.records[known.position : known.position + 1].copy()
        if not status.has_forecast(copy)[0]:
            return None
        if not copy["model"]["forecaster"]["time"][0] <= time < LATEST:
            raise ValueError(f"{time} is no time after the last reading of {stream!r}")
        rules = self._table.rules
        expected, deviation = dispatch.look_ahead(
            copy, rules.records, rules.numbers, float(time), self._runner.work
        )
        expected -= float(status.turns_made(copy, rules.records)[0])
        band = status.BAND * deviation
        return status.Forecast(expected, expected - band, expected + band)

    # State as bytes

    def save(self) -> bytes:
        """All that the engine has learned. Later versions of driftbell can restore it."""
        streams = list(map(self.save_stream, sorted(self._table.by_name)))
        return codec.pack(codec.SavedEngine(self._save_clock(), streams))

    def save_stream(self, stream: str) -> bytes:
        return codec.pack(self._table.copy(stream))

    def restore(self, state: bytes) -> list[Alarm]:
        """Take over saved streams. The events resolve alarms that this config no longer watches."""
        saved = codec.unpack(state, codec.SavedEngine)
        self.restore_clock(saved.clock)
        return [alarm for blob in saved.streams for alarm in self.restore_stream(decompress(blob))]

    def snapshot(self, everything: bool = False) -> Snapshot:
        """The streams changed since the last snapshot, as they are now."""
        if everything:
            self._changes.changed.update(self._table.by_name)
        return self._changes.snapshot(self._save_clock())

    def restore_clock(self, blob: bytes) -> None:
        self._runner.downtime = codec.unpack(blob, codec.SavedClock).downtime

    def restore_stream(self, blob: bytes) -> list[Alarm]:
        return reconfiguration.restore(self._runner, codec.unpack_stream(blob))

    def _save_clock(self) -> bytes:
        return codec.pack(codec.SavedClock(self._runner.downtime))
