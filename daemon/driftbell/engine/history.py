"""Read-only views of one stream's recent past and its model, for charts."""

import math
from typing import NamedTuple

import numpy as np

from driftbell.engine.layout import FIRST_READINGS
from driftbell.engine.status import BAND, Floats
from driftbell.kernels import Record
from driftbell.stats.kalman import CORE, LEVEL
from driftbell.stats.signatures import WINDOW

_ROUTINES = (None, "daily", "daily", "weekly")


class Recent(NamedTuple):
    """The latest readings, oldest first, each with the forecast made for it, or NaN.

    A counter's values are rates, and a category's are the positions of its words.
    """

    time: Floats
    value: Floats
    expected: Floats
    lower: Floats
    upper: Floats


class Outline(NamedTuple):
    """What the model has found."""

    pace: float  # seconds between readings
    noise: float  # standard deviation of a one-step error
    level_gain: float  # near 0 for a steady level, near 1 for a wandering one
    has_trend: bool
    persistence: float  # the autoregressive coefficient
    routine: str | None
    periods: tuple[float, ...]  # of a spelled-out model's harmonics


def recent(stream: Record) -> Recent:
    ring, readings = stream["recent"], int(stream["readings"])
    order = np.arange(max(readings - WINDOW, 0), readings) % WINDOW
    time, value, expected, deviation = (
        ring[name][order].astype(float) for name in ("time", "value", "expected", "deviation")
    )
    return Recent(time, value, expected, expected - BAND * deviation, expected + BAND * deviation)


def outline(stream: Record) -> Outline | None:
    fc = stream["model"]["forecaster"]
    if fc["count"] <= FIRST_READINGS:
        return None
    dlm = fc["dlm"]
    return Outline(
        pace=float(stream["intake"]["pace"]),
        noise=math.sqrt(fc["scale"] * fc["usual_Q"]),
        level_gain=float(fc["steady"]["gain"][LEVEL]),
        has_trend=bool(dlm["damping"] > 0),
        persistence=float(dlm["ar_coefficient"]),
        routine=_ROUTINES[fc["routine"]["chosen"]],
        periods=tuple(dlm["period"][: (dlm["size"] - CORE) // 2].tolist()),
    )
