"""Simulated category streams. Each gives seconds from the start, and the state at each."""

import numpy as np

from driftbell.readings import Columns
from tests.engine.feeds import DAY, START, engine_with

STREAM = "plant/washer#step"
WORDS = ["fill", "heat", "rinse", "drain", *(f"step{n}" for n in range(4, 24))]


def run(engine, states, times=None, first_row=0, as_numbers=False):
    states = np.asarray(states)
    rows = first_row + np.arange(len(states))
    times = START + (60.0 * rows if times is None else np.asarray(times, float))
    words = () if as_numbers else (WORDS, states)
    return engine.process_columns(Columns([STREAM], 0 * rows, times, 1.0 * states, rows, *words))


def watch(states, times=None, as_numbers=False, **settings):
    return run(engine_with(**settings), states, times, as_numbers=as_numbers)


def fired(events):
    return [event for event in events if event.kind == "pattern" and event.status == "firing"]


def cycle(rng, moves, size=4, astray=0.0, way=1, start=0):
    """Round and round, with a share of moves to any other state."""
    steps = np.where(rng.random(moves) < astray, rng.integers(1, size, moves), way)
    return (start + np.cumsum(steps)) % size


def walk(rng, matrix, moves):
    states, cumulative = [0], np.cumsum(matrix, axis=1)
    for draw in rng.random(moves - 1):
        states.append(min(np.searchsorted(cumulative[states[-1]], draw), len(matrix) - 1))
    return np.array(states)


def on_change(states, holds, days):
    times = np.cumsum(holds) - holds
    assert times[-1] > days * DAY
    return times[times < days * DAY], states[times < days * DAY]


def every_minute(times, states, days):
    minutes = np.arange(0.0, days * DAY, 60)
    return minutes, states[np.searchsorted(times, minutes, "right") - 1]


def _by_minute(states):
    return 60.0 * np.arange(len(states)), states


def _random(rng, days):
    return _by_minute(rng.integers(5, size=1440 * days))


def _sticky(rng, days):
    moved = rng.random(1440 * days) < 0.05
    return _by_minute(np.cumsum(moved * rng.integers(1, 4, len(moved))) % 4)


def _lopsided(rng, days):
    """Some moves are common, and some very rare."""
    return _by_minute(walk(rng, rng.dirichlet([0.4] * 6, 6), 1440 * days))


def _vocabulary(rng, days):
    return _by_minute(np.minimum(rng.zipf(2.5, 1440 * days) - 1, 23))


def _noisy_cycle(rng, days):
    return _by_minute(cycle(rng, 1440 * days, astray=0.1))


def _second_order(rng, days):
    """It tends to go on the way that it last went."""
    return _by_minute(np.cumsum(np.cumprod(np.where(rng.random(1440 * days) < 0.1, -1, 1))) % 5)


def _machine(rng, days):
    states = cycle(rng, 500 * days)
    holds = np.array([200, 900, 400, 150])[states] * rng.lognormal(0, 0.3, len(states))
    return on_change(states, holds, days)


def _sampled_machine(rng, days):
    """Its last step is sometimes too short to be seen."""
    states = cycle(rng, 500 * days)
    holds = np.array([200, 900, 400, 90])[states] * rng.lognormal(0, 0.3, len(states))
    return every_minute(*on_change(states, holds, days), days)


def _heavy_holds(rng, days):
    states = cycle(rng, 1000 * days, size=3, astray=0.5)
    return on_change(states, 60 * (1 + rng.pareto(1.5, len(states))), days)


def _office_hours(rng, days, holds_of):
    """Busy from 8 to 18 on weekdays, and resting in state 0 otherwise."""
    times, states = [], []
    for day in (day for day in range(days) if day % 7 < 5):
        time, pace = day * DAY + 8 * 3600 + rng.normal(0, 900), rng.lognormal(0, 0.3)
        while time < day * DAY + 18 * 3600:
            holds = holds_of(pace)
            times += list(time + np.cumsum(holds) - holds)
            states += [*range(1, len(holds)), 0]
            time += holds.sum()
    return np.array([0, *times]), np.array([0, *states])


def _door(rng, days):
    return _office_hours(
        rng, days, lambda pace: rng.lognormal(np.log([10, 300 * pace]), [0.7, 1.3])
    )


def _day_shift(rng, days):
    steps = np.log([180, 300, 120, 240])
    return every_minute(*_office_hours(rng, days, lambda _: rng.lognormal(steps, 0.15)), days)


def _rush_hours(rng, days):
    """A barrier that moves thirty times as often twice a day."""
    minutes = np.arange(1440 * days)
    moved = rng.random(len(minutes)) < np.where(minutes % 720 < 90, 0.6, 0.02)
    return _by_minute(np.cumsum(moved) % 2)


def _nightly_cleaning(rng, days):
    """It runs backwards for twenty minutes every night."""
    return _by_minute(np.cumsum(np.where(abs(np.arange(1440 * days) % 1440 - 120) < 10, -1, 1)) % 4)


HEALTHY = {
    "random": _random,
    "sticky": _sticky,
    "lopsided": _lopsided,
    "open vocabulary": _vocabulary,
    "noisy cycle": _noisy_cycle,
    "second order": _second_order,
    "machine, on change": _machine,
    "machine, sampled": _sampled_machine,
    "heavy-tailed holds": _heavy_holds,
    "office door": _door,
    "day shift": _day_shift,
    "rush hours": _rush_hours,
    "nightly cleaning": _nightly_cleaning,
}
