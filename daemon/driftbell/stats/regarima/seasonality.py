"""Tests for a cycle of a given number of readings."""

import numpy as np
from scipy.special import chdtrc

from driftbell.stats.samples import Floats

FEWEST_CYCLES = 3


def is_seasonal(series: Floats, period: int) -> bool:
    """TRAMO's verdict, from two tests on first differences. The series must have no gaps."""
    if period < 2 or len(series) < FEWEST_CYCLES * period:
        return False
    changes = np.diff(series)
    by_correlation = qs_p_value(changes, period)
    return by_correlation < 0.01 or max(by_correlation, friedman_p_value(changes, period)) < 0.05


def qs_p_value(series: Floats, period: int) -> float:
    """Ljung and Box's test at one and two cycles, counting only positive correlation."""
    centred, count = series - series.mean(), len(series)
    total, statistic = float(centred @ centred), 0.0
    for lag in (period, 2 * period):
        if lag >= count or (product := float(centred[lag:] @ centred[:-lag])) <= 0:
            break
        statistic += count * (count + 2) * (product / total) ** 2 / (count - lag)
    return float(chdtrc(2, statistic))


def friedman_p_value(series: Floats, period: int) -> float:
    """Whether the places in the cycle rank alike from one cycle to the next."""
    cycles = series[len(series) % period :].reshape(-1, period)
    ranks = np.array(
        [
            np.searchsorted(ordered, cycle) + np.searchsorted(ordered, cycle, side="right")
            for cycle, ordered in zip(cycles, np.sort(cycles), strict=True)
        ]
    )
    ranks = ranks - period  # Twice the rank about its mean, with ties sharing theirs.
    spread = float((ranks**2).sum())
    statistic = (period - 1) * float((ranks.sum(axis=0) ** 2).sum()) / spread if spread else 0.0
    return float(chdtrc(period - 1, statistic))
