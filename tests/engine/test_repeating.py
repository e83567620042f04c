"""Readings and fits that are taken again, stream by stream, leave the state that they first did."""

import io
from types import SimpleNamespace

import numpy as np
import pytest

from driftbell import Engine, Reading
from driftbell.config.root import Config
from driftbell.engine import repeating
from driftbell.engine.fitting import selection
from driftbell.journal.entries import Adopt, Batch
from driftbell.journal.replay import Replay
from driftbell.journal.state import JournalledState
from driftbell.runtime.logs import make_log
from tests.engine.feeds import START, noise

STEPS = 1500


def site(rng):
    """A message for each step. The oven, whose heat follows its load, comes late."""
    gauges = {f"tank/{n}": noise(n, STEPS, 0.9) for n in range(3)}
    for step in range(STEPS):
        values = {name: float(each[step]) for name, each in gauges.items() if rng.random() < 0.95}
        values["door"] = "os"[step // 7 % 2]
        if step > 400:
            load = rng.normal()
            values |= {"oven#heat": 3 * load + rng.normal(), "oven#load": load}
        yield [Reading(name, value, START + 60 * step) for name, value in values.items()]


@pytest.mark.parametrize("inputs", [[], ["load"]], ids=["alone", "with inputs"])
@pytest.mark.parametrize("most_lines", [700, 100_000])
def test_a_repeat_leaves_the_same_state(inputs, most_lines, monkeypatch):
    monkeypatch.setattr(repeating, "_MOST_LINES", most_lines)
    rules = [{"topic": "oven", "fields": ["heat"], "inputs": inputs}, {"topic": "#"}]
    config = Config.model_validate({"defaults": {"model": "arima"}, "streams": rules})
    live, again, rng = Engine(config), Engine(config), np.random.default_rng(0)
    for engine in (live, again):
        engine.leave_fits_to_caller()
    repeater = again.repeater(lambda step: step())
    for readings in site(rng):
        live.process(readings)
        repeater.process(readings)
        for stream in live.streams_to_fit() if rng.random() < 0.02 else ():
            live.adopt(result := selection.fit(live.fit_job(stream)))
            repeater.adopt(result)
    repeater.catch_up()
    assert len(live.pop_swaps()) >= 3
    assert again.save() == live.save()


def test_a_fit_that_fails_in_a_replay_costs_no_reading(monkeypatch):
    state, log = JournalledState(), io.StringIO()
    replay = Replay(state, make_log(stream=log))
    monkeypatch.setattr("driftbell.engine.fitting.jobs.adopt", lambda *_: 1 / 0)
    for step in range(100):
        replay.apply(Batch([(name, step % 7.0, START + step, None, False) for name in "abc"], []))
        if step == 10:
            replay.apply(Adopt(SimpleNamespace(stream="a")))
    replay.finish()
    assert [status.readings for status in state.engine.statuses()] == [100, 100, 100]
    assert "ZeroDivisionError" in log.getvalue()
