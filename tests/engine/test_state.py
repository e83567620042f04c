"""Events are a function of each stream's inputs, and state is data."""

import hashlib
import struct
from operator import attrgetter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from driftbell import Engine, Reading
from driftbell.config.root import Config
from driftbell.config.streams import StreamSettings
from driftbell.engine.state import codec
from driftbell.engine.state.layout.stream import STREAM as LAYOUT
from driftbell.errors import NewerStateError, StateError
from driftbell.stats.filters.kalman import MAX_HARMONICS, MAX_REGRESSORS, MAX_STATES
from driftbell.stats.native.records import leaves
from tests.engine.feeds import (
    DAY,
    START,
    STREAM,
    config_with,
    engine_with,
    feed,
    noise,
    with_fault,
)

SETTINGS = {"invalid": [-127], "limits": {"high": 40}, "timezone": "Europe/Madrid"}
COUNT = 900


def eventful(name, seed):
    """Three days with a routine, a step, a freeze, error codes, a gap and late readings."""
    rng = np.random.default_rng(seed)
    values = 5 * np.sin(np.arange(COUNT) / 144 * np.pi) + rng.standard_t(4, COUNT)
    values[rng.integers(320, 500) : 550] += 45
    values[600:640], values[700:708] = values[600], -127
    times = START + 300 * np.arange(COUNT) + 9000 * (np.arange(COUNT) > 800)
    stamps = times - 1000 * (rng.random(COUNT) < 0.01)
    return [
        Reading(name, *r) for r in zip(*(x.tolist() for x in (values, stamps, times)), strict=True)
    ]


@settings(max_examples=15)
@given(st.integers(0, 2**32))
def test_events_depend_on_no_batching_interleaving_looking_or_restoring(seed):
    rng = np.random.default_rng(seed)
    feeds = {name: eventful(name, seed + n) for n, name in enumerate("abc")}
    feeds["d"] = [Reading("d", "xyz"[n % 3], START + 300 * n) for n in range(COUNT)]
    alone = {name: engine_with(**SETTINGS).process(readings) for name, readings in feeds.items()}

    waiting = {name: iter(readings) for name, readings in feeds.items()}
    mixed = [next(waiting[name]) for name in rng.permutation(np.repeat(list(feeds), COUNT))]
    cuts = np.sort(rng.integers(0, len(mixed), 40))
    engine, events = engine_with(**SETTINGS), []
    for start, stop in zip([0, *cuts], [*cuts, len(mixed)], strict=True):
        events += engine.process(mixed[start:stop])
        state = engine.save()
        engine.gauges(), engine.statuses(), engine.forecast("a", START + 9 * DAY)
        assert engine.save() == state
        if rng.random() < 0.5:
            engine = engine_with(**SETTINGS)
            assert engine.restore(state) == []

    assert {"silent", "stuck", "invalid", "limit"} < {event.kind for event in alone["a"]}
    for name, expected in alone.items():
        assert [event for event in events if event.stream == name] == expected


# A value for each setting. Those that only `decode` reads are listed with none.
EVERY_SETTING = {
    "false_alarm_every": "1d",
    "model": {"level": {"discount": 0.99}, "harmonics": [{"period": "1d"}]},
    "timezone": "Asia/Tokyo",
    "kind": "counter",
    "min_change": 8,
    "direction": "down",
    "severity": "critical",
    "accept_after": "3h",
    "valid": [-20, 48],
    "invalid": [-127],
    "limits": [-4, 40],
    "silent_after": "6m",
    "monitors": {"mean": {"alpha": 0.01}, "stuck": "off"},
    "markov": {"states": [0, 20], "order": 3, "weights": "l1"},
    "autocorrelation": {"of": "values"},
    "inputs": ["load"],
    "calendar": {"holidays": "ES"},
    "interventions": [{"start": "2024-01-02T12:00Z", "duration": "2h"}],
    "learning_readings": 40,
    "labels": {"line": "a"},
    "bad_states": [-127],
    "name": "Heat",
    "unit": "kW",
    "device": "Oven",
    **dict.fromkeys(["format", "time", "decimal", "ignore", "identity", "quality", "radix"]),
}


def test_every_setting_is_tried_with_batching():
    assert set(EVERY_SETTING) == set(StreamSettings.model_fields)


@pytest.mark.parametrize("setting", [name for name, value in EVERY_SETTING.items() if value])
@settings(max_examples=3)
@given(seed=st.integers(0, 2**32), input_is_first=st.booleans())
def test_under_no_setting_do_events_depend_on_batching(setting, seed, input_is_first):
    rng, readings = np.random.default_rng(seed), []
    for heat in eventful("m#heat", seed):
        load = Reading("m#load", 9 * rng.normal(), heat.time, heat.received)
        if heat.value != -127:
            heat = Reading(heat.stream, heat.value + load.value, heat.time, heat.received)
        readings += [load, heat] if input_is_first else [heat, load]
    # An input that follows its stream must come in the same call.
    cuts = np.unique(rng.integers(0, COUNT, 200) * 2 + rng.integers(0, 1 + input_is_first, 200))
    given = {"model": "dlm", setting: EVERY_SETTING[setting]}
    whole, engine, events = engine_with(**given), engine_with(**given), []
    expected = whole.process(readings)
    for start, stop in zip([0, *cuts], [*cuts, len(readings)], strict=True):
        events += engine.process(readings[start:stop])
        if rng.random() < 0.05:
            state, engine = engine.save(), engine_with(**given)
            assert engine.restore(state) == []
    assert sorted(events, key=attrgetter("stream")) == sorted(expected, key=attrgetter("stream"))
    assert expected
    assert sorted(map(repr, engine.statuses())) == sorted(map(repr, whole.statuses()))


def test_columns_and_readings_give_the_same_events():
    values = with_fault(1, np.full(200, 9.0))
    readings = [Reading(STREAM, v, START + 60 * n) for n, v in enumerate(values.tolist())]
    events = engine_with().process(readings, range(len(readings)))
    assert events == feed(engine_with(), values) != []


def test_a_flood_of_events_in_one_batch_loses_none():
    engine = engine_with(limits={"high": 1})
    assert len(engine.process([Reading(f"s{n}", 2.0, START) for n in range(1000)])) == 1000


def test_a_snapshot_holds_the_instant_it_began_however_the_engine_moves_on():
    engine = engine_with()
    engine.process([Reading(name, 1.0, START) for name in "abcd"])
    at_the_instant = engine.save()
    snapshot = engine.snapshot()
    blobs = snapshot.take(1)
    engine.process([Reading(name, 2.0, START + 60) for name in "abe"])
    engine.forget("c", START + 60)
    while more := snapshot.take(2):
        blobs += more

    restored = engine_with()
    restored.restore_clock(snapshot.clock)
    for _, blob in blobs:
        restored.restore_stream(blob)
    assert restored.save() == at_the_instant

    engine.snapshot().abandon()
    following = engine.snapshot()
    assert (sorted(name for name, _ in following.take(9)), following.removed) == (
        list("abe"),
        ["c"],
    )
    assert engine.snapshot().take(9) == []


def test_damaged_and_newer_state_is_refused():
    engine = engine_with()
    feed(engine, noise(1, 50))
    state = engine.save()
    flipped = state[:500] + bytes([state[500] ^ 1]) + state[501:]
    for damaged in (b"", b"junk" * 9, state[:-1], flipped):
        with pytest.raises(StateError):
            Engine().restore(damaged)
    with pytest.raises(NewerStateError):
        Engine().restore(state[:4] + struct.pack("<H", codec.VERSION + 1) + state[6:])


def test_the_layout_changes_only_with_the_format_version():
    digest = hashlib.sha256(repr([place for _, *place in leaves(LAYOUT)]).encode()).hexdigest()[:16]
    assert (codec.VERSION, digest) == (2, "cd52185571b1edff"), (
        "add a version, and a migration to it"
    )
    assert LAYOUT.itemsize <= 40_000


def test_the_largest_model_that_the_config_takes_fits_the_filter():
    """`config` and `stats` may not import each other, and kernels check no bounds."""

    def settings(harmonics, inputs):
        cycles = [{"period": f"{hours + 1}h", "count": 1} for hours in range(harmonics)]
        return {"model": {"harmonics": cycles}, "inputs": [f"x{n}" for n in range(inputs)]}

    engine = engine_with(**settings(MAX_HARMONICS, MAX_REGRESSORS))
    feed(engine, noise(1, 50))
    assert engine._table.records["model"]["forecaster"]["dlm"]["size"][0] == MAX_STATES
    for too_large in (settings(MAX_HARMONICS + 1, 0), settings(0, MAX_REGRESSORS + 1)):
        with pytest.raises(ValueError, match="at most"):
            config_with(**too_large)


def in_alarm():
    engine = engine_with()
    (firing,) = feed(engine, with_fault(1, [30.0], healthy=500))
    return engine, firing


def test_a_new_config_keeps_what_was_learned_unless_the_model_changes():
    engine, firing = in_alarm()
    assert engine.reconfigure(config_with(min_change=2, labels={"a": "b"}), START + DAY) == []
    assert (engine.statuses()[0].state, engine.statuses()[0].labels) == ("alarm", {"a": "b"})
    (resolved,) = engine.reconfigure(config_with(model={"V": 1}), START + DAY)
    assert (resolved.id, resolved.status) == (firing.id, "resolved")
    assert engine.statuses()[0].state == "learning"


def test_a_stream_that_no_rule_matches_any_more_is_dropped_with_its_alarm_resolved():
    elsewhere = Config.model_validate({"streams": [{"topic": "other/#"}]})
    (engine, firing), restored = in_alarm(), Engine(elsewhere)
    for resolved in (*restored.restore(engine.save()), *engine.reconfigure(elsewhere, START + DAY)):
        assert (resolved.id, resolved.status) == (firing.id, "resolved")
    assert len(engine) == len(restored) == 0


def test_relearning_resolves_the_alarm_and_keeps_the_lifetime_count():
    engine, firing = in_alarm()
    assert [(e.id, e.status) for e in engine.relearn(STREAM, START + DAY)] == [
        (firing.id, "resolved")
    ]
    assert (engine.statuses()[0].state, engine.statuses()[0].readings) == ("learning", 501)


def start_up_words(engine):
    engine.process(
        [Reading(STREAM, word, START - 90 + n) for n, word in enumerate(["init", "boot"])]
    )
    return engine


def test_relearning_forgets_what_kind_the_stream_was():
    words, total = start_up_words(engine_with()), engine_with()
    feed(total, np.arange(400.0))
    for engine, kind in ((words, "category"), (total, "counter")):
        assert engine.statuses()[0].kind == kind
        engine.relearn(STREAM, START + DAY)
        assert engine.portrait(STREAM).status.value in (None, 399)
        feed(engine, noise(1, 20), first_row=2000)
        assert (engine.statuses()[0].kind, +engine.dropped) == ("gauge", {})

    falls_once = engine_with()
    feed(falls_once, noise(1, 50))
    falls_once.relearn(STREAM, START + DAY)
    feed(falls_once, 100 + np.arange(50.0), first_row=2000)
    assert falls_once.statuses()[0].kind == "counter"


def test_numbers_after_start_up_words_are_never_dropped():
    engine = start_up_words(engine_with())
    events = feed(engine, with_fault(1, [30.0], healthy=1500))
    assert (engine.statuses()[0].kind, +engine.dropped) == ("gauge", {})
    assert (events[-1].kind, events[-1].row) == ("spike", 1500)


def test_recent_readings_come_with_the_forecasts_that_were_made_for_them():
    engine, values = engine_with(), noise(1, 1001, 0.8)
    feed(engine, values[:1000])
    forecast = engine.forecast(STREAM, START + 60_000)
    feed(engine, values[1000:], first_row=1000)
    recent = engine.recent(STREAM)
    np.testing.assert_allclose(recent.value, values[-256:], rtol=1e-6)
    assert recent.time[-1] == START + 60_000
    assert (recent.expected[-1], recent.lower[-1], recent.upper[-1]) == pytest.approx(forecast)
    assert engine.model_outline(STREAM).persistence == pytest.approx(0.8, abs=0.11)


def test_idle_streams_are_listed_for_retirement_by_listening_time():
    engine = engine_with()
    engine.process([Reading("old", 1.0, START), Reading("new", 1.0, START + 50 * DAY)])
    engine.process([Reading("ghost", 1.0, received=START + 50 * DAY, retained=True)])
    assert engine.idle_streams(START + 91 * DAY) == ["old"]
    engine.add_downtime(2 * DAY)
    assert engine.idle_streams(START + 91 * DAY) == []


def test_a_numerical_failure_resets_that_stream_alone():
    engine = engine_with()
    engine.process([r for name in "ab" for r in eventful(name, 1)[:310]])
    engine._table.records["model"]["forecaster"]["dlm"]["C"][0] = np.nan
    engine.process([r for name in "ab" for r in eventful(name, 1)[310:319]])
    assert engine.pop_resets() == ["a"]
    assert [(s.state, s.readings > 300) for s in engine.statuses()] == [
        ("learning", True),
        ("watching", True),
    ]
