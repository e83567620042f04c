"""Arranged autoregression: rows sorted by the threshold variable, fitted one more at a time."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from driftbell.kernels import Array, fitting_kernel
from driftbell.stats.samples import Floats

_NEGLIGIBLE = 1e-9  # of a standardised value


class Arranged(NamedTuple):
    """Rows of (1, lag 1, ..., lag p, response), standardised, and what they are sorted by."""

    rows: Floats
    switch: Floats  # the threshold variable, in the series' units
    scale: float


def lagged(series: Floats, depth: int) -> Floats:
    """Row t holds the value at `depth + t`, then those 1 to `depth` steps before it."""
    return sliding_window_view(series, depth + 1)[:, ::-1]


def complete_rows(series: Floats, depth: int) -> Floats:
    """The rows of `lagged` that no missing value touches."""
    lags = lagged(series, depth)
    return np.asarray(lags[~np.isnan(lags).any(axis=1)])


def arrange(lags: Floats, order: int, delay: int) -> Arranged:
    """Sort rows of `lagged` by the value `delay` steps back. Ties keep time order."""
    lags = lags[np.argsort(lags[:, delay], kind="stable")]
    scale = float(lags.std()) or 1.0
    standard = (lags - lags.mean()) / scale
    rows = np.column_stack([np.ones(len(lags)), standard[:, 1 : order + 1], standard[:, 0]])
    return Arranged(np.ascontiguousarray(rows), lags[:, delay], scale)


@fitting_kernel
def recursive_fit(rows: Array) -> tuple[Array, Array, int]:
    """Least squares on the first 1, 2, ... rows, by Givens rotations.

    Returns each row's standardised predictive residual; each prefix's residual sum of squares
    for every order; and the number of rows at which the regressors first have full rank. Unlike
    the usual update of an inverse, rotations need no start and survive constant columns.
    """
    count, width = rows.shape[0], rows.shape[1] - 1
    factor = np.zeros((width, width + 1))
    row = np.zeros(width + 1)
    residuals = np.zeros(count)
    sums = np.zeros((count, width))
    unexplained, rank, full_at = 0.0, 0, count + 1
    for i in range(count):
        for j in range(width + 1):
            row[j] = rows[i, j]
        for j in range(width):
            pivot = factor[j, j]
            if pivot == 0.0:
                if abs(row[j]) < _NEGLIGIBLE:
                    continue
                rank += 1
                if rank == width:
                    full_at = i + 1
            inverse = 1.0 / math.sqrt(pivot * pivot + row[j] * row[j])
            cosine, sine = pivot * inverse, row[j] * inverse
            for k in range(j, width + 1):
                above = factor[j, k]
                factor[j, k] = cosine * above + sine * row[k]
                row[k] = cosine * row[k] - sine * above
        residuals[i] = row[width]
        unexplained += row[width] * row[width]
        total = unexplained
        for j in range(width - 1, -1, -1):
            sums[i, j] = total
            total += factor[j, width] * factor[j, width]
    return residuals, sums, full_at
