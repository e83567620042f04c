"""Choosing and fitting a threshold autoregression (Tong, Non-linear Time Series, 1990)."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from driftbell.stats.fitting import UnsuitableSeriesError, checked_series, rounding_variance
from driftbell.stats.samples import Floats
from driftbell.stats.setar.arranged import arrange, complete_rows
from driftbell.stats.setar.model import Regime, Setar
from driftbell.stats.setar.search import Partition, Regimes, deciles, greedy_search, grid_search

FEWEST_READINGS = 40
_MOST_REGIMES = 4


def fit_setar(
    values: ArrayLike,
    *,
    max_order: int | None = None,
    delay: int | None = None,
    thresholds: Sequence[float] | None = None,
    orders: Sequence[int] | None = None,
    search: Literal["greedy", "grid"] = "greedy",
    quick: bool = False,
) -> Setar:
    """Find the delay, up to three thresholds, and an order and a variance for each regime.

    `greedy` tries every observed value as a threshold and judges by BIC; a linear series keeps
    one regime. `grid` is Tong's search of the deciles by NAIC, which tends to invent regimes.
    Whatever is given of `delay`, `thresholds` and `orders` is not searched for. Orders and delays
    go up to `max_order`: 7 by default, 3 if `quick`, and less in a short series. NaN is a missing
    value. Raises `ValueError` if the series does not suit.
    """
    series = checked_series(values, FEWEST_READINGS)
    _check_settings(max_order, delay, thresholds, orders, search)
    if max_order is None:
        max_order = max(*orders, 1) if orders else default_order(series, quick)
    depth = max(max_order, delay or 1, *(orders or ()))
    lags = complete_rows(series, depth) if depth < len(series) else np.empty((0, 0))
    if len(lags) < 3 * (depth + 1):
        raise UnsuitableSeriesError(f"the series has too few unbroken runs of {depth + 1} readings")
    least_variance = rounding_variance(series)

    delays = [delay] if delay else range(1, max_order + 1)

    def searched(delay: int) -> tuple[Partition, int]:
        regimes = Regimes(arrange(lags, max_order, delay), least_variance, search == "grid")
        if thresholds is not None:
            edges = regimes.edges(thresholds)
            if np.diff(edges).min() < depth + 2:
                return Partition(math.inf, (), ()), delay
            return regimes.partition(edges)._replace(thresholds=tuple(thresholds)), delay
        if search == "grid":
            return grid_search(regimes, deciles(series), _MOST_REGIMES), delay
        # Each delay tried is one more chance of a false threshold, so the first must pay for that.
        return greedy_search(regimes, _MOST_REGIMES, 2 * math.log(len(delays))), delay

    best, chosen = min(map(searched, delays))
    if math.isinf(best.criterion):
        raise UnsuitableSeriesError("the thresholds leave a regime with too few readings")
    chosen = chosen if best.thresholds else delay or 1
    return _estimate(series, lags, chosen, best.thresholds, orders or best.orders, least_variance)


def default_order(series: Floats, quick: bool = False) -> int:
    return max(1, min(3 if quick else 7, int((~np.isnan(series)).sum()) // 15))


def linear_order(series: Floats, max_order: int) -> int:
    """The order, one at least, that AIC gives a single autoregression. Tsay's test needs one."""
    arranged = arrange(complete_rows(series, max_order), max_order, 1)
    regimes = Regimes(arranged, rounding_variance(series), by_aic=True)
    return max(1, regimes.partition(regimes.edges(())).orders[0])


def _check_settings(
    max_order: int | None,
    delay: int | None,
    thresholds: Sequence[float] | None,
    orders: Sequence[int] | None,
    search: str,
) -> None:
    if search not in ("greedy", "grid"):
        raise ValueError("search must be greedy or grid")
    if any(number is not None and number < 1 for number in (max_order, delay)):
        raise ValueError("max_order and delay must be at least 1")
    if thresholds is not None and any(not low < high for low, high in pairwise(thresholds)):
        raise ValueError("thresholds must rise")
    if orders and (thresholds is None or len(orders) != len(thresholds) + 1 or min(orders) < 0):
        raise ValueError("orders need thresholds, and one order of 0 or more for each regime")


def _estimate(
    series: Floats,
    lags: Floats,
    delay: int,
    thresholds: tuple[float, ...],
    orders: Sequence[int],
    least_variance: float,
) -> Setar:
    active = np.searchsorted(thresholds, lags[:, delay])
    regimes = tuple(
        _regime(lags[active == index, : order + 1], least_variance)
        for index, order in enumerate(orders)
    )
    count, size = len(lags), sum(orders) + len(orders)
    misfit = sum(
        each.rows * math.log(each.variance * (1 - len(each.coefficients) / each.rows))
        for each in regimes
    )
    known = np.flatnonzero(~np.isnan(series))
    last = np.arange(len(series) - max(delay, *orders), len(series))
    return Setar(
        delay=delay,
        thresholds=tuple(map(float, thresholds)),
        regimes=regimes,
        naic=(misfit + 2 * size) / count,
        bic=(misfit + (size + 2 * len(orders)) * math.log(count)) / count,
        recent=tuple(np.interp(last, known, series[known]).tolist()),
    )


def _regime(lags: Floats, least_variance: float) -> Regime:
    """Least squares on centred values, so that a large offset costs no precision."""
    count, size = lags.shape
    centre = lags.mean(axis=0)
    response, past = lags[:, 0] - centre[0], lags[:, 1:] - centre[1:]
    inverse = np.linalg.pinv(past.T @ past, hermitian=True)
    weights = inverse @ (past.T @ response)
    errors = response - past @ weights
    variance = max(float(errors @ errors) / (count - size), least_variance)
    spreads = np.append(1 / count + centre[1:] @ inverse @ centre[1:], np.diag(inverse))
    return Regime(
        coefficients=(float(centre[0] - weights @ centre[1:]), *weights.tolist()),
        standard_errors=tuple(np.sqrt(variance * np.abs(spreads)).tolist()),
        variance=variance,
        rows=count,
    )
