"""Puts a stream that has learned from history in the place of the daemon's own.

The daemon's stream keeps what people and the broker have to do with: its open alarms, its signs of
life, and the newer readings that it still holds, which the learned one takes on top of its history.
"""

from collections.abc import Iterable

import msgspec
import numpy as np

from driftbell.config.root import Match
from driftbell.engine import events, reconfiguration
from driftbell.engine.learned import is_wanted, newer_readings
from driftbell.engine.runner import Runner
from driftbell.engine.state.channels import CUSCORES, MEAN_ERROR
from driftbell.engine.state.codec import SavedStream
from driftbell.engine.state.layout.alarm import Slot
from driftbell.engine.state.layout.change import OF_VALUE
from driftbell.engine.state.layout.stream import CATEGORY, STREAM
from driftbell.engine.state.table import Stream, StreamTable
from driftbell.engine.state.tuning import ENOUGH, FEW, SEVERAL
from driftbell.engine.state.workspace import WORD
from driftbell.kernels import Record

_SIGNS_OF_LIFE = ["last_seen", "last_seen_at", "last_seen_row", "is_offline", "left_at", "back_at"]


def take_over(live: Runner, learned: Iterable[SavedStream], now: float) -> None:
    table, scratch = live.table, Runner(StreamTable(live.table.config))
    scratch.leave_fits_to_caller()
    for saved in learned:
        if is_wanted(table, saved):
            reconfiguration.restore(scratch, saved)
    successions = [_Succession(scratch.table, table, name) for name in scratch.table.by_name]
    newer = [reading for each in successions for reading in each.newer]
    newer.sort(key=lambda reading: reading.time or 0.0)
    scratch.run(scratch.encoder.from_readings(newer, None))
    for succession in successions:
        succession.complete(now, live.downtime)
    for stream in scratch.table.by_position:
        if stream.name in table.by_name or len(table) < table.config.capacity.streams:
            live.load(scratch.table.copy(stream.name), Match(None, stream.settings, stream.labels))


class _Succession:
    """A learned stream, in a table of its own, and the one that it replaces, if there is one."""

    def __init__(self, learned: StreamTable, live: StreamTable, name: str) -> None:
        self._stream, self._own = learned.by_name[name], live.by_name.get(name)
        self._record = learned.records[self._stream.position]
        self._live = live
        self._old = live.records[self._own.position] if self._own else np.zeros(1, STREAM)[0]
        # The wait between the history and the newer readings is no habit of the sensor's.
        self._longest_gap = max(
            each["silence"]["longest_gap"] for each in (self._record, self._old)
        )
        assert self._stream.past
        self._past = self._stream.past
        self.newer = newer_readings(live, self._own, self._past.until) if self._own else []

    def complete(self, now: float, downtime: float) -> None:
        """Once the learned stream has taken the `newer` readings."""
        self._close_untold_alarms()
        self._join_clock(now, downtime)
        record, old, own = self._record, self._old, self._own
        peak = max(record["latest"]["peak"], old["latest"]["peak"])
        record["latest"], record["invalid"] = old["latest"], old["invalid"]
        record["latest"]["peak"] = peak
        record["sampling"]["was_invalid"] = old["sampling"]["was_invalid"]
        if own is None:
            return
        if old["latest"]["is_known"] and old["latest"]["is_word"]:
            record["latest"]["value"] = self._word(old["latest"]["value"])
        for slot, alarm in events.open_states(self._live, own.name):
            self._keep(slot, alarm)
        self._stream.description = own.description or self._stream.description
        self._stream.offline_by = own.offline_by
        self._stream.past = msgspec.structs.replace(self._past, uncounted=self._uncounted(own))

    def _close_untold_alarms(self) -> None:
        """Nobody has heard of them. A check raises its alarm anew if live readings bear it out."""
        model, was_open = self._record["model"], self._old["alarms"]["open"]
        episode, excursion = model["episode"], model["excursion"]
        self._record["alarms"]["open"] = False
        if episode["open"] and episode["wanted"] and not was_open[Slot.CHANGE]:
            _end_episode(self._record)
        if excursion["open"] and not was_open[Slot.EXCURSION]:
            # Grace, so that a return to normal is taken for the end of that fault.
            excursion["open"], excursion["far"], episode["grace"] = False, 0, ENOUGH

    def _join_clock(self, now: float, downtime: float) -> None:
        record, old = self._record, self._old
        silence, pattern = record["silence"], record["model"]["pattern"]
        for sign in _SIGNS_OF_LIFE:
            silence[sign] = old["silence"][sign]
        silence["longest_gap"], pattern["dwell"]["deadline"] = self._longest_gap, 0.0
        if silence["last_seen_at"] == 0:  # Silence is watched from the first live reading on.
            silence["last_seen"], silence["allowed"] = now - downtime, 0.0
        if self.newer and silence["last_seen_at"] != 0:
            before = old["model"]["pattern"]
            pattern["downtime"] = before["downtime"]
            pattern["dwell"]["deadline"] = before["dwell"]["deadline"]
            return
        # Nobody knows what state it has been in since its history ended.
        unseen = now - record["sampling"]["time"]
        pattern["downtime"] = downtime - unseen * (unseen > SEVERAL * record["sampling"]["pace"])

    def _keep(self, slot: Slot, alarm: Record) -> None:
        """A published alarm goes on under its id, until its check finds it over."""
        record, old = self._record, self._old
        record["alarms"][slot] = alarm
        kept, model = record["alarms"][slot], record["model"]
        kept["known_id"] = int(events.alarm_id(self._stream.name, alarm), 16)
        kept["number"] += record["readings"] - old["readings"]
        if alarm["marks"] & WORD:
            kept["value"] = self._word(alarm["value"])
        if slot == Slot.PATTERN:
            named = old["model"]["pattern"]["named"]
            is_category = old["kind"] == CATEGORY
            model["pattern"]["named"] = list(map(self._word, named)) if is_category else named
        elif slot == Slot.CHANGE and not model["episode"]["open"]:
            _open_calm_episode(record)
        elif slot == Slot.EXCURSION and not model["excursion"]["open"]:
            excursion = model["excursion"]
            excursion["open"], excursion["which"], excursion["near"] = True, OF_VALUE, 0
            excursion["onset"], excursion["episode"] = alarm["onset"], -1
            centre = model["ranges"][OF_VALUE]["centre"]
            excursion["level"] = excursion["low"] = excursion["high"] = centre

    def _word(self, index: float) -> int:
        assert self._own
        words = self._stream.words
        return words.setdefault(self._own.word(int(index)), len(words))

    def _uncounted(self, own: Stream) -> int:
        """Readings after the history that the ring no longer held. They still count as taken."""
        old, past = self._old, own.past
        total = int(old["readings"]) + (past.uncounted if past else 0)
        missing = total - len(self.newer)
        if past and past.until <= self._past.until:
            missing -= past.readings
        room = (self.newer[0].time or 0.0) - self._past.until if self.newer else 0.0
        pace = float(old["sampling"]["pace"])
        fitting = round(room / pace) - 1 if pace > 0 else 0
        uncounted = self._past.uncounted + max(min(missing, fitting), 0)
        return int(max(uncounted, total - self._record["readings"]))


def _end_episode(record: Record) -> None:
    """With its evidence. Left open, it would take a new fault for more of the old one."""
    model = record["model"]
    episode, monitors = model["episode"], model["monitors"]
    episode["open"], episode["ended"] = False, record["readings"] - 1
    monitors["statistic"][:CUSCORES] = monitors["statistic"][MEAN_ERROR] = 0.0
    monitors["step_errors"] = monitors["previous_z"] = model["intervention"]["outlier_side"] = 0


def _open_calm_episode(record: Record) -> None:
    """By its history the stream has not changed, so its next calm reading ends the warning."""
    model, number = record["model"], record["readings"]
    episode, found, forecaster = model["episode"], model["diagnosis"], model["forecaster"]
    episode["open"], episode["opened_time"] = True, record["sampling"]["time"]
    episode["wanted"] = episode["told"] = episode["explained"] = found["known"] = False
    episode["opened"] = episode["last_outlier"] = found["earliest"] = number
    episode["calm"] = episode["calm_needed"] = FEW
    found["model"], found["sigma"] = forecaster["steady"], forecaster["sigma"]
    found["state"] = forecaster["dlm"]["m"][: len(found["state"])]
