"""Simulated feeds, and ways to run them through an engine."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from scipy.signal import lfilter

from driftbell import Engine
from driftbell.config.root import Config
from driftbell.readings import Columns

START = 1_704_067_200.0  # a Monday, 00:00 UTC
DAY = 86400
STREAM = "plant/boiler#temperature"


def engine_with(**settings):
    return Engine(config_with(**settings))


def config_with(**settings):
    return Config.model_validate({"defaults": settings})


def noise(seed, count, phi=0.0):
    return lfilter([1.0], [1.0, -phi], np.random.default_rng(seed).normal(size=count + 100))[100:]


def with_fault(seed, fault, healthy=2000, phi=0.0):
    """Unit noise about 20, with the fault added after the healthy readings."""
    return 20 + noise(seed, healthy + len(fault), phi) + np.r_[np.zeros(healthy), fault]


def feed(engine, values, times=None, pace=60, first_row=0):
    rows = first_row + np.arange(len(values))
    times = START + pace * rows if times is None else times
    columns = Columns([STREAM], np.zeros_like(rows), np.asarray(times), np.asarray(values), rows)
    return engine.process_columns(columns)


def watch(values, times=None, pace=60, **settings):
    return feed(engine_with(**settings), values, times, pace)


def alarms(events, since=0):
    """The events of each alarm that fired at or after a row."""
    by_id = {}
    for event in events:
        by_id.setdefault(event.id, []).append(event)
    return [life for life in by_id.values() if (life[0].row or life[0].onset_row) >= since]


def kinds(events, since=0):
    return [life[-1].kind for life in alarms(events, since)]


def local_calendar(days, pace, zone="Europe/Madrid"):
    """Times from Monday 4 March 2024, with each one's day and hour. Clocks change on day 27."""
    rules = ZoneInfo(zone)
    start = datetime(2024, 3, 4, tzinfo=rules)
    times = start.timestamp() + np.arange(0, days * DAY, pace)
    hours = [datetime.fromtimestamp(time, rules) for time in times[:: 3600 // pace]]
    shift = np.repeat([(h.utcoffset() - start.utcoffset()).seconds for h in hours], 3600 // pace)
    day, second = np.divmod(times - times[0] + shift, DAY)
    return times, day.astype(int), second / 3600
