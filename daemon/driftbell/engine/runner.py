"""Carries readings and orders into the kernels, and their events out.

Snapshots and the history are told of each change before it is made.
"""

from collections import deque

from driftbell.alarms import Alarm
from driftbell.config.root import Match
from driftbell.engine import events
from driftbell.engine.checks.contract import FORGET, RESET
from driftbell.engine.fitting import jobs, selection
from driftbell.engine.pipeline import dispatch
from driftbell.engine.pipeline.encoder import Encoder
from driftbell.engine.query.tap import Tap
from driftbell.engine.state.codec import SavedStream
from driftbell.engine.state.snapshots import Changes
from driftbell.engine.state.table import Stream, StreamTable
from driftbell.engine.state.workspace import BAD, new_work
from driftbell.kernels import Array

_MOST_SWAPS = 10_000  # kept for a caller that may never ask


class Runner:
    def __init__(self, table: StreamTable) -> None:
        self.table = table
        self.changes = Changes(table)
        self.encoder = Encoder(self.changes)
        self.tap: Tap | None = None
        self.swaps: deque[jobs.Swap] = deque(maxlen=_MOST_SWAPS)
        self.resets: list[str] = []
        self.work = new_work()
        self.work["stops_for_fits"] = True
        self.tally: Array = self.work["tally"][0]
        for name in ("failed", "unfitted", "fallen_back"):
            self.tally[name] = -1

    @property
    def downtime(self) -> float:
        return float(self.work["downtime"][0])

    @downtime.setter
    def downtime(self, seconds: float) -> None:
        self.work["downtime"] = seconds

    def leave_fits_to_caller(self) -> None:
        self.work["stops_for_fits"] = False

    def run(self, lines: Array) -> list[Alarm]:
        self.changes.drop_unknown()
        if self.tap is None:
            return self._run_portion(lines)
        return [alarm for part in self.tap.portions(lines) for alarm in self._run_portion(part)]

    def instruct(self, stream: Stream, order: int, now: float, row: int = -1) -> list[Alarm]:
        self.changes.before_change({stream.name})
        if self.tap and order == RESET:
            self.tap.drain(stream)
        records, rules = self.table.records, self.table.rules
        dispatch.instruct(
            records,
            rules.records,
            rules.numbers,
            stream.position,
            order,
            float(now),
            row,
            BAD * self.table.is_in_bad_state(stream),
            self.work,
        )
        alarms = self._collect()
        if order == RESET:  # Only now, since the summaries above may need its words.
            stream.is_numeric, stream.words = False, {}
            self.table.plain.pop(stream.name, None)
        return alarms

    def load(self, saved: SavedStream, match: Match) -> Stream:
        self.changes.before_change({saved.name})
        tap = None if self.tap is None or self.tap.is_ahead(saved.name) else self.tap
        if tap and (known := self.table.by_name.get(saved.name)):
            tap.drain(known)
        stream = self.table.load(saved, match)
        if tap:  # Whoever brings a stream brings its history too.
            tap.skip(stream)
        return stream

    def forget(self, stream: Stream, now: float) -> list[Alarm]:
        alarms = self.instruct(stream, FORGET, now)
        if self.tap:
            self.tap.before_removal(stream)
        self.table.remove(stream)
        self.changes.removed.add(stream.name)
        return alarms

    def adopt(self, result: selection.FitResult) -> None:
        if known := self.table.by_name.get(result.stream):
            self.changes.before_change({known.name})
            if swap := jobs.adopt(self.table, known, result):
                self.swaps.append(swap)

    def _run_portion(self, lines: Array) -> list[Alarm]:
        records, rules = self.table.records, self.table.rules
        alarms: list[Alarm] = []
        done = 0
        while done < len(lines):
            done, has_news = dispatch.process_batch(
                records, rules.records, rules.numbers, lines, done, self.work
            )
            if has_news:
                alarms += self._collect()
                self._see_to_named_streams()
        return alarms

    def _see_to_named_streams(self) -> None:
        tally, streams = self.tally, self.table.by_position
        if tally["failed"] >= 0:
            self.resets.append(streams[tally["failed"]].name)
            tally["failed"] = -1
        if (position := tally["fallen_back"]) >= 0:
            tally["fallen_back"] = -1
            self.swaps.append(jobs.Swap(streams[position].name, "dlm", None))
        if (position := tally["unfitted"]) >= 0:
            tally["unfitted"] = -1
            self.adopt(selection.fit(jobs.job_for(self.table, streams[position])))

    def _collect(self) -> list[Alarm]:
        count = self.tally["events"]
        if not count:
            return []
        self.tally["events"] = 0
        return [
            events.to_alarm(event, self.table.by_position[event["position"]])
            for event in self.work["events"][0, :count]
        ]
