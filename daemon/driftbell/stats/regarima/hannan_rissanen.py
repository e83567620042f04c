"""Hannan and Rissanen's estimates of ARMA coefficients: regressions in place of a search."""

import math
from contextlib import suppress
from functools import cache

import numpy as np

from driftbell.stats.regarima.arima import ONE, Arima, NotStationaryError, Orders
from driftbell.stats.regarima.filters import filter_ratio
from driftbell.stats.samples import Floats


class HannanRissanen:
    """Fits any orders to one series, which must be stationary and have no mean."""

    def __init__(self, series: Floats) -> None:
        self._series = series / (math.sqrt(float(series @ series) / len(series)) or 1.0)
        self._noise = cache(lambda order: _long_ar_residuals(self._series, order))

    def fit(self, orders: Orders) -> Arima:
        series, period = self._series, orders.period
        ar_lags, ma_lags = _lags(orders.p, orders.P, period), _lags(orders.q, orders.Q, period)
        if not orders.size:
            return Arima(orders, np.empty(0))
        columns = [-_shifted(series, lag) for lag in ar_lags]
        if ma_lags:
            wanted = max(int(math.log(len(series)) ** 2), *ar_lags, 2 * max(ma_lags))
            noise = self._noise(min(wanted, max(50, max(ma_lags) + 1), len(series) // 2))
            columns += [_shifted(noise, lag) for lag in ma_lags]
        # The zeros that stand in before the start would hide a unit root.
        skip = min(max(ar_lags, default=0), len(series) // 2)
        estimates = _least_squares(np.array(columns)[:, skip:], series[skip:])
        ar, ma = estimates[: len(ar_lags)], estimates[len(ar_lags) :]
        main = np.concatenate([ar[: orders.p + orders.P], ma[: orders.q + orders.Q]])
        arima = Arima(orders, main)
        return self._refined(arima.stabilised(("q", "Q")), skip) if ma_lags else arima

    def criterion(self, arima: Arima) -> float:
        """TRAMO's BIC by the exact likelihood. Infinite for an unstable fit."""
        count = len(self._series)
        with suppress(NotStationaryError):
            if arima.is_stable():
                errors, deviations = arima.whiten(self._series[None, :])
                misfit = math.log(max(float(errors[0] @ errors[0]) / count, 1e-300))
                penalty = 2 * float(np.log(deviations).sum()) + arima.orders.size * math.log(count)
                return misfit + penalty / count
        return math.inf

    def _refined(self, arima: Arima, skip: int) -> Arima:
        """One Gauss-Newton step on the conditional sum of squares, if it lowers that sum."""

        def errors(coefficients: Floats) -> Floats:
            model = Arima(arima.orders, coefficients)
            filtered = filter_ratio(model.ar, ONE, self._series)[skip:]
            return filter_ratio(ONE, model.ma, filtered)

        base = errors(arima.coefficients)
        nudged = arima.coefficients + 1e-6 * np.eye(arima.orders.size)
        slopes = (np.array([errors(each) for each in nudged]) - base) / 1e-6
        moved = Arima(arima.orders, arima.coefficients - _least_squares(slopes, base))
        moved = moved.stabilised(("q", "Q"))
        after = errors(moved.coefficients)
        return moved if after @ after < base @ base else arima


def _lags(regular: int, seasonal: int, period: int) -> list[int]:
    """The lags of a product of polynomials: regular, seasonal, then those they make together."""
    near, far = range(1, regular + 1), range(period, period * seasonal + 1, period)
    return [*near, *far, *(a + b for a in near for b in far)]


def _shifted(series: Floats, lag: int) -> Floats:
    return np.concatenate((np.zeros(lag), series))[: len(series)]


def _least_squares(columns: Floats, response: Floats) -> Floats:
    gram = columns @ columns.T
    ridge = (1e-12 * gram.trace() + 1e-100) * np.eye(len(gram))
    return np.asarray(np.linalg.solve(gram + ridge, columns @ response))


def _long_ar_residuals(series: Floats, order: int) -> Floats:
    """Those of a Yule-Walker autoregression, which stand in for the unseen noise."""
    sums = np.array([series[lag:] @ series[: len(series) - lag] for lag in range(order + 1)])
    lags = np.arange(order)
    toeplitz = sums[np.abs(lags[:, None] - lags)] + 1e-9 * np.eye(order)
    weights = np.linalg.solve(toeplitz, sums[1:])
    return filter_ratio(np.concatenate((ONE, -weights)), ONE, series)
