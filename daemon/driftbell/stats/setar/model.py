"""A fitted threshold autoregression, as plain data, and its forecasts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from driftbell.stats.fitting import Prediction
from driftbell.stats.samples import Floats
from driftbell.stats.setar.arranged import lagged

_PATHS = 4000


@dataclass(frozen=True)
class Regime:
    coefficients: tuple[float, ...]  # the intercept, then lag 1, lag 2, ...
    standard_errors: tuple[float, ...]
    variance: float
    rows: int


class SetarForecast(NamedTuple):
    """`lower` and `upper` hold 95% of the simulated paths."""

    mean: Floats
    se: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Setar:
    """Regime j applies when the value `delay` steps back is above threshold j - 1 and at most
    threshold j. With no thresholds it is an ordinary autoregression."""

    delay: int
    thresholds: tuple[float, ...]
    regimes: tuple[Regime, ...]
    naic: float
    bic: float  # per row, as `naic` is
    recent: tuple[float, ...]  # the last values fitted, oldest first, that forecasts start from

    @property
    def orders(self) -> tuple[int, ...]:
        return tuple(len(regime.coefficients) - 1 for regime in self.regimes)

    def one_step(self, values: ArrayLike) -> Prediction:
        """Forecast each of the readings that follow the fitted ones from those before it.

        A missing reading is replaced by its forecast.
        """
        depth = len(self.recent)
        series = np.concatenate([self.recent, np.asarray(values, dtype=float)])
        for at in np.flatnonzero(np.isnan(series)):
            series[at] = self._next(series[None, at - depth : at][:, ::-1]).mean[0]
        return self._next(lagged(np.append(series, 0.0), depth)[:-1, 1:])

    def residuals(self, values: ArrayLike) -> Floats:
        """One-step errors over a series, each divided by its regime's standard deviation.

        They are NaN at the start and after a missing value.
        """
        series = np.concatenate([np.full(len(self.recent), np.nan), np.asarray(values, float)])
        lags = lagged(series, len(self.recent))
        mean, se = self._next(lags[:, 1:])
        return (lags[:, 0] - mean) / se

    def forecast(self, steps: int, seed: int = 0) -> SetarForecast:
        """Forecasts from the last reading fitted. Beyond the delay the regime is itself
        uncertain, so paths are simulated; they come in mirrored pairs, which makes the means
        exact up to the delay."""
        noise = np.random.default_rng(seed).standard_normal((steps, _PATHS // 2))
        noise /= np.sqrt((noise**2).mean(axis=1, keepdims=True))
        past = np.tile(self.recent[::-1], (_PATHS, 1))
        paths = np.empty((steps, _PATHS))
        for step in range(steps):
            mean, se = self._next(past)
            paths[step] = mean + se * np.concatenate([noise[step], -noise[step]])
            past = np.column_stack([paths[step], past[:, :-1]])
        lower, upper = np.quantile(paths, [0.025, 0.975], axis=1)
        return SetarForecast(paths.mean(axis=1), paths.std(axis=1), lower, upper)

    def _next(self, past: Floats) -> Prediction:
        """The forecast after each row of past values, latest first."""
        active = np.searchsorted(self.thresholds, past[:, self.delay - 1])
        mean, se = np.empty(len(past)), np.empty(len(past))
        for index, regime in enumerate(self.regimes):
            intercept, *weights = regime.coefficients
            within = active == index
            mean[within] = intercept + past[within, : len(weights)] @ np.array(weights)
            se[within] = regime.variance**0.5
        mean[np.isnan(past[:, self.delay - 1])] = np.nan
        return Prediction(mean, se)
