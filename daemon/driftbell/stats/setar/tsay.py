"""Tsay's test for threshold nonlinearity (JASA 84, 1989)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtrc

from driftbell.stats.fitting import UnsuitableSeriesError, checked_series
from driftbell.stats.samples import Floats
from driftbell.stats.setar.arranged import arrange, complete_rows, recursive_fit

_EXACT = 1e-16  # mean square of standardised residuals that are only rounding


@dataclass(frozen=True)
class TsayTest:
    order: int
    delay: int
    start: int  # rows fitted before the first predictive residual
    f: float
    df: tuple[int, int]
    p_value: float


def tsay_test(values: ArrayLike, order: int, delay: int, start: int | None = None) -> TsayTest:
    """Test whether an autoregression changes with the value `delay` steps back.

    `start` is a tenth of the series plus `order` unless given. It is raised until those rows
    determine the coefficients, which lets the test run on a series full of zeros. NaN is a
    missing value. Raises `ValueError` if the series does not suit.
    """
    if order < 1 or delay < 1:
        raise ValueError("order and delay must be at least 1")
    depth = max(order, delay)
    series = checked_series(values, depth + 3 * (order + 1))
    lags = complete_rows(series, depth)
    if len(lags) < 3 * (order + 1):
        raise UnsuitableSeriesError("the series has too few unbroken runs of readings")
    rows = arrange(lags, order, delay).rows
    residuals, _, full_at = recursive_fit(rows)
    start = max(len(series) // 10 + order if start is None else start, full_at)
    spare = len(rows) - start - order - 1
    if spare < 1:
        raise UnsuitableSeriesError("the series varies too seldom for Tsay's test")
    errors, regressors = residuals[start:], rows[start:, :-1]
    left = errors - regressors @ np.linalg.lstsq(regressors, errors)[0]
    total, unexplained = float(errors @ errors), float(left @ left)
    if unexplained < _EXACT * len(errors):
        raise UnsuitableSeriesError("the series follows an exact pattern, with no noise to test")
    f = max(total - unexplained, 0.0) / (order + 1) / (unexplained / spare)
    return TsayTest(order, delay, start, f, (order + 1, spare), float(fdtrc(order + 1, spare, f)))


def recursive_t_ratios(series: Floats, test: TsayTest, points: int = 120) -> tuple[Floats, Floats]:
    """Values of the threshold variable, and the t-ratio of each lag on the rows up to them.

    In a linear series the ratios move steadily away from zero. They turn at a threshold.
    """
    arranged = arrange(complete_rows(series, max(test.order, test.delay)), test.order, test.delay)
    rows = arranged.rows
    first = max(test.start, test.order + 3)
    ends = np.unique(np.linspace(first, len(rows), points).astype(int))
    moments = np.cumsum([part.T @ part for part in np.split(rows, ends)[:-1]], axis=0)
    inverse = np.linalg.pinv(moments[:, :-1, :-1], hermitian=True)
    coefficients = np.einsum("nij,nj->ni", inverse, moments[:, :-1, -1])
    left = moments[:, -1, -1] - (coefficients * moments[:, :-1, -1]).sum(axis=1)
    variances = np.einsum("nii->ni", inverse) * (left / (ends - test.order - 1))[:, None]
    ratios = coefficients / np.sqrt(np.where(variances > _EXACT, variances, np.nan))
    return arranged.switch[ends - 1], ratios[:, 1:]
