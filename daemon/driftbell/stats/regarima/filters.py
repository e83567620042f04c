"""The compiled recursions: exact whitening of an ARMA process, and a rational filter."""

import math

import numpy as np

from driftbell.kernels import Array, fitting_kernel
from driftbell.stats.samples import Floats

# A decaying response is cut off here, before it reaches the subnormal floats, which are slow.
_VANISHED = 1e-120
_SETTLED = 1e-8


@fitting_kernel
def _filter_from(
    start: int, numerator: Array, denominator: Array, series: Array, out: Array
) -> None:
    """Carry `numerator(B) / denominator(B)` on from `start`. The rest of `out` must be zeros."""
    count = len(series)
    for lag in range(len(numerator)):
        first, weight = max(start, lag), numerator[lag]
        if weight != 0.0 and first < count:
            later, earlier = out[first:], series[first - lag :]
            for t in range(count - first):
                later[t] += weight * earlier[t]
    # Seasonal polynomials are mostly zeros. Lag 1 is kept apart, as each step waits for it.
    lags, used = np.empty(len(denominator), np.int64), 0
    for lag in range(2, len(denominator)):
        if denominator[lag] != 0.0:
            lags[used] = lag
            used += 1
    if len(denominator) > 1:
        nearest, last = denominator[1], out[start - 1] if start else 0.0
        for t in range(start, count):
            total = out[t]
            for i in range(used):
                if lags[i] <= t:
                    total -= denominator[lags[i]] * out[t - lags[i]]
            last = total - nearest * last
            if abs(last) < _VANISHED:
                last = 0.0
            out[t] = last


def filter_ratio(numerator: Floats, denominator: Floats, series: Floats) -> Floats:
    """Apply `numerator(B) / denominator(B)`, with zeros before the start."""
    out = np.zeros(len(series))
    _filter_from(0, numerator, denominator, series, out)
    return out


@fitting_kernel
def autocovariances(ar: Array, ma: Array, count: int) -> Array:
    """Of an ARMA process with unit noise, from lag 0. NaN if it is not stationary."""
    p, q = len(ar) - 1, len(ma) - 1
    out = np.zeros(count)
    # Levinson's recursion backwards gives the predictor of every lower order.
    predictors = np.zeros((p + 1, p + 1))
    for lag in range(p + 1):
        predictors[p, lag] = ar[lag]
    pure = np.zeros(count + q)  # the autocovariances of the AR part alone
    pure[0] = 1.0
    for order in range(p, 0, -1):
        reflection = predictors[order, order]
        kept = 1.0 - reflection * reflection
        if not kept > 1e-10:
            out[0] = math.nan
            return out
        pure[0] /= kept
        for lag in range(1, order):
            mirrored = reflection * predictors[order, order - lag]
            predictors[order - 1, lag] = (predictors[order, lag] - mirrored) / kept
    for lag in range(1, count + q):
        order = min(lag, p)
        for back in range(1, order + 1):
            pure[lag] -= predictors[order, back] * pure[lag - back]
    for i in range(q + 1):
        for j in range(q + 1):
            weight = ma[i] * ma[j]
            if weight != 0.0:
                for lag in range(count):
                    out[lag] += weight * pure[abs(lag + i - j)]
    return out


@fitting_kernel
def innovations(ar: Array, ma: Array, covariances: Array, series: Array) -> tuple[Array, Array]:
    """The standardised one-step errors of each row of `series`, and their standard deviations.

    This is the exact Kalman filter of a stationary ARMA process in Chandrasekhar form (Morf, Sidhu
    and Kailath, 1974), where a step costs the state's length and not its square. The state is
    the forecasts of the next `len(covariances) - 1` values. Once the filter has settled, it is
    the model's own recursion, which is quicker still.
    """
    size, count = len(covariances) - 1, series.shape[1]
    gains = np.empty((count, size))
    deviations = np.empty(count)
    gain, change = np.empty(size), np.empty(size + 1)
    for i in range(size):
        gain[i] = change[i] = covariances[i + 1]
    variance, settled = covariances[0], count
    for t in range(count):
        if t >= settled:
            deviations[t] = 1.0
            continue
        deviations[t] = math.sqrt(variance)
        change[size] = 0.0
        for lag in range(1, len(ar)):
            change[size] -= ar[lag] * change[size - lag]
        first, moving = change[0], 0.0
        share = first / variance
        for i in range(size):
            gains[t, i] = gain[i] / variance
            moving += abs(change[i])
            change[i] = change[i + 1] - share * gain[i]
            gain[i] -= share * change[i + 1]
        variance -= share * first
        if moving < _SETTLED and abs(variance - 1.0) < _SETTLED:
            settled = min(settled, t + size + 1)

    errors = np.zeros(series.shape)
    state = np.empty(size + 1)
    for row in range(series.shape[0]):
        for i in range(size):
            state[i] = 0.0
        for t in range(settled):
            error = series[row, t] - state[0]
            if abs(error) < _VANISHED:
                error = 0.0
            errors[row, t] = error / deviations[t]
            beyond = 0.0
            for lag in range(1, len(ar)):
                beyond -= ar[lag] * state[size - lag]
            state[size] = 0.0 if abs(beyond) < _VANISHED else beyond
            for i in range(size):
                state[i] = state[i + 1] + gains[t, i] * error
        _filter_from(settled, ar, ma, series[row], errors[row])
    return errors, deviations
