"""Reads the files beside it, and simulates series whose model is known."""

import json
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent
AR = (1, -0.6)
SEASONAL_DIFFERENCE = [1, *[0] * 11, -1]
# The AR and MA polynomials of each, and its orders.
MODELS = {
    "white noise": ((1,), (1,), (0, 0, 0), (0, 0, 0)),
    "AR(2)": ((1, -1.2, 0.5), (1,), (2, 0, 0), (0, 0, 0)),
    "slow AR(1)": ((1, -0.93), (1,), (1, 0, 0), (0, 0, 0)),
    "ARMA(1,1)": ((1, -0.7), (1, 0.5), (1, 0, 1), (0, 0, 0)),
    "random walk": ((1, -1), (1,), (0, 1, 0), (0, 0, 0)),
    "local level": ((1, -1), (1, -0.6), (0, 1, 1), (0, 0, 0)),
    "twice integrated": ((1, -2, 1), (1, -0.5), (0, 2, 1), (0, 0, 0)),
    "seasonal AR": (np.convolve(AR, [1, *[0] * 11, -0.6]), (1,), (1, 0, 0), (1, 0, 0)),
    "airline": (
        np.convolve([1, -1], SEASONAL_DIFFERENCE),
        np.convolve([1, -0.4], [1, *[0] * 11, -0.6]),
        (0, 1, 1),
        (0, 1, 1),
    ),
}


def load(name):
    """Times in seconds since 1970, and values."""
    dates, values = np.loadtxt(FOLDER / f"{name}.csv", str, delimiter=",", skiprows=1).T[:2]
    return seconds(dates), values.astype(float)


def seconds(dates):
    return np.asarray(dates).astype("datetime64[s]").astype(float)


def reference(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def simulate_arma(seed, count, ar=(1,), ma=(1,), shocks=()):
    """`shocks` are pairs of a row and what is added to its noise."""
    burn = 200
    noise = np.random.default_rng(seed).standard_normal(count + burn)
    for row, size in shocks:
        noise[burn + row] += size
    series = np.convolve(noise, ma)[: len(noise)].tolist()
    lags = [(lag, weight) for lag, weight in enumerate(ar) if lag and weight]
    for t in range(len(ar), len(series)):
        series[t] -= sum(weight * series[t - lag] for lag, weight in lags)
    return np.array(series[burn:])


def simulate_setar(seed, count):
    """Two regimes, parted at 0.5 by the value two steps back."""
    series = [0.0, 0.0]
    for noise in np.random.default_rng(seed).standard_normal(count + 100):
        if series[-2] <= 0.5:
            series.append(1 + 0.6 * series[-1] + 0.5 * noise)
        else:
            series.append(-0.5 - 0.4 * series[-1] + noise)
    return np.array(series[-count:])
