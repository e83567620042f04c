"""What a stream knows of its past, and whether one that has learned from history is wanted."""

from typing import NamedTuple

import numpy as np

from driftbell.engine.query import portraits
from driftbell.engine.state.codec import SavedStream
from driftbell.engine.state.layout.stream import CATEGORY, COUNTER, STREAM
from driftbell.engine.state.rules import model_fingerprint
from driftbell.engine.state.table import Stream, StreamTable
from driftbell.engine.state.tuning import SEVERAL, SHORTEST_WAIT
from driftbell.kernels import Array
from driftbell.names import split_stream
from driftbell.readings import Reading


class Experience(NamedTuple):
    """How much of its past a stream knows."""

    seconds: float
    until: float
    pace: float
    held: Array  # the times of the readings that it could take again


def experience(table: StreamTable, stream: Stream) -> Experience | None:
    record, past = table.records[stream.position], stream.past
    readings, start = int(record["readings"]), int(record["learning_from"])
    if not readings:
        return None
    pace, until = float(record["sampling"]["pace"]), float(record["sampling"]["time"])
    seconds = (readings - start) * pace
    if past and start < past.readings:
        seconds, until = past.seconds + (readings - past.readings) * pace, max(until, past.until)
    return Experience(seconds, until, pace, _held(table, stream)[0])


def obstacle(table: StreamTable, saved: SavedStream) -> str | None:
    """Why a learned stream cannot be taken in, if it cannot."""
    match, known = table.config.match(*split_stream(saved.name)), table.by_name.get(saved.name)
    if match is None:
        return "no rule of the daemon's config watches it"
    if model_fingerprint(match.settings) != saved.model:
        return "the daemon's config gives it another timezone, model or inputs"
    if known is None:
        return "capacity.streams is reached" * (len(table) >= table.config.capacity.streams) or None
    kind, own = (
        np.frombuffer(saved.record, STREAM)["kind"][0],
        table.records["kind"][known.position],
    )
    if own and (own == CATEGORY) != (kind == CATEGORY):
        sent, recorded = ("words", "numbers") if own == CATEGORY else ("numbers", "words")
        return f"its sensor sends {sent}, and the history holds {recorded}"
    return None


def is_wanted(table: StreamTable, saved: SavedStream) -> bool:
    known = table.by_name.get(saved.name)
    assert saved.past
    if known and (past := known.past):
        is_same = (past.seconds, past.until) == (saved.past.seconds, saved.past.until)
        if is_same and table.records["learning_from"][known.position] < past.readings:
            return False
    return obstacle(table, saved) is None


def unheard(table: StreamTable, listened: float) -> list[str]:
    """The learned streams whose first live reading is long overdue."""
    silence, pace = table.used["silence"], table.used["sampling"]["pace"]
    is_overdue = listened - silence["last_seen"] > np.maximum(SHORTEST_WAIT, SEVERAL * pace)
    positions = np.flatnonzero(is_overdue & (silence["last_seen_at"] == 0)).tolist()
    return [stream.name for at in positions if (stream := table.by_position[at]).past]


def newer_readings(table: StreamTable, stream: Stream, after: float) -> list[Reading]:
    times, values = _held(table, stream)
    times, values = times[times > after], values[times > after]
    if table.records["kind"][stream.position] == CATEGORY:
        words = list(stream.words)
        values = np.array([words[int(index)] for index in values])
    pairs = zip(values.tolist(), times.tolist(), strict=True)
    return [Reading(stream.name, value, time) for value, time in pairs]


def _held(table: StreamTable, stream: Stream) -> tuple[Array, Array]:
    """The times and values in a stream's ring, as its sensor sent them."""
    record, recent = table.records[stream.position], portraits.recent(table, stream)
    start = max(len(recent.time) - int(record["readings"] - record["learning_from"]), 0)
    times, values, latest = recent.time[start:], recent.value[start:], record["sampling"]["value"]
    if not len(times):
        return times, values
    if record["kind"] == COUNTER:  # It holds rates. Totals follow, as far back as the last reset.
        rises = np.append(values[1:] * np.diff(times), 0.0)
        values = latest - np.cumsum(rises[::-1])[::-1]
    else:  # The shortest decimals that fit in single precision are most likely those sent.
        values = np.append(values[:-1].astype(np.float32).astype(str).astype(float), latest)
    return times[np.isfinite(values)], values[np.isfinite(values)]


def rewind_clock(table: StreamTable, stream: Stream) -> None:
    """Ready a daemon's stream for recorded readings, whose own times serve as both clocks."""
    record = table.records[stream.position]
    silence, pattern = record["silence"], record["model"]["pattern"]
    silence["last_seen"] = silence["last_seen_at"] = record["sampling"]["time"]
    pattern["downtime"] = pattern["dwell"]["deadline"] = 0.0
