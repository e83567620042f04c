"""What the procedures that fit a model to a whole series have in common."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from driftbell.stats.samples import Floats

_LARGEST = 1e50  # Sums of squares, and their squares, must stay within a float's range.
_LEAST_LEAD, _LEAST_T = 0.02, 2.0


class UnsuitableSeriesError(ValueError):
    """A method cannot be applied to a series. The message says why, in an operator's words."""


class Prediction(NamedTuple):
    """Forecasts and their standard errors, an entry per reading."""

    mean: Floats
    se: Floats


def is_clear_lead(gains: Floats) -> bool:
    """Whether one model's gains in log score over another's are more than small or lucky."""
    error = gains.std() / np.sqrt(len(gains) - 1)
    return bool(gains.mean() > max(_LEAST_LEAD, _LEAST_T * error))


def checked_series(values: ArrayLike, fewest: int) -> Floats:
    """A copy of the values as floats, with NaN for whatever is missing."""
    series = np.array(values, dtype=float)
    if series.ndim != 1:
        raise ValueError("the series must have one dimension")
    series[np.isinf(series)] = np.nan
    known = series[~np.isnan(series)]
    if len(known) < fewest:
        raise UnsuitableSeriesError(
            f"the series is too short: it needs {fewest} readings and has {len(known)}"
        )
    if known.min() == known.max():
        raise UnsuitableSeriesError("the series is constant")
    if not 1 / _LARGEST < np.abs(known).max() < _LARGEST:
        raise UnsuitableSeriesError("the values are too large or too small to square")
    return series


def rounding_variance(series: Floats) -> float:
    """The noise that the sensor's resolution alone makes. No model can honestly claim less."""
    levels = np.unique(series[~np.isnan(series)])
    return float(np.diff(levels).min() ** 2 / 12)
