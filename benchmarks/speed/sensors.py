"""Simulated sensors that report once a minute, and engines that already know them."""

from functools import cache

import msgspec
import numpy as np

from driftbell import Engine
from driftbell.config.root import Config
from driftbell.engine.state import codec
from driftbell.readings import Columns, Reading

START, PACE = 1_700_000_000.0, 60.0
# Readings after which every window of a stream is full.
HISTORY = 1024
# Readings in which all of a stream's periodic work comes round, so the least for a fair average.
CYCLE = Config().defaults.autocorrelation.refresh_readings
DISTINCT = 200
DLM = {"defaults": {"model": "dlm"}}


def topic(sensor: int) -> str:
    return f"plant/{sensor:06}"


def stream(sensor: int) -> str:
    return f"{topic(sensor)}#value"


def time_of(minute):
    return START + PACE * minute


def values(sensors: int, minutes: range) -> np.ndarray:
    """A row for each minute: a daily swing, and noise."""
    swing = np.sin(2 * np.pi * np.array(minutes) / 1440)[:, None]
    noise = np.random.default_rng(abs(minutes.start)).normal(0, 0.5, (len(minutes), sensors))
    return (20 + swing + noise).round(3)


def columns(sensors: int, minutes: range) -> Columns:
    rows = np.repeat(minutes, sensors)
    which = np.tile(np.arange(sensors), len(minutes))
    names = [stream(sensor) for sensor in range(sensors)]
    return Columns(names, which, time_of(rows), values(sensors, minutes).ravel(), rows)


def readings(sensors: int, minute: int) -> list[Reading]:
    row, now = values(sensors, range(minute, minute + 1))[0].tolist(), time_of(minute)
    return [Reading(stream(sensor), value, now, now) for sensor, value in enumerate(row)]


def payload(minute: int, value: float) -> bytes:
    return b'{"timestamp":%.3f,"value":%.3f,"unit":"degC"}' % (time_of(minute), value)


def learned_engine(sensors: int, minutes: int = HISTORY) -> Engine:
    """Streams with full history. They are copies of a few, since 100,000 take minutes to learn."""
    engine, originals = Engine(Config.model_validate(DLM)), _originals(minutes)
    for sensor in range(sensors):
        copy = msgspec.structs.replace(originals[sensor % DISTINCT], name=stream(sensor))
        engine.restore_stream(codec.pack(copy))
    return engine


@cache
def _originals(minutes: int) -> list[codec.SavedStream]:
    """Learned under `model: auto` but never fitted, so that each is due once that is chosen."""
    engine = Engine()
    engine.leave_fits_to_caller()
    engine.process_columns(columns(DISTINCT, range(HISTORY - minutes, HISTORY)))
    return [codec.unpack_stream(blob) for _, blob in sorted(engine.snapshot().take(DISTINCT))]
