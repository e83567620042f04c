"""The automatic procedure: from a default model, through identification, to one that passes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from driftbell.stats.regarima.arima import Arima, Orders
from driftbell.stats.regarima.checks import is_doubtful, ljung_box_p
from driftbell.stats.regarima.identification import (
    Space,
    choose_differencing,
    choose_orders,
    simpler_orders,
    starting_point,
)
from driftbell.stats.regarima.likelihood import CLOSE, FINE, Fit
from driftbell.stats.regarima.outliers import OutlierSearch, outliers_of
from driftbell.stats.regarima.pretests import retest
from driftbell.stats.regarima.seasonality import FEWEST_CYCLES, qs_p_value
from driftbell.stats.regarima.terms import MEAN, Term

_DICKEY_FULLER = 3.43  # the t that rejects a unit root at 1%, in a model with a mean


@dataclass(frozen=True)
class Procedure:
    space: Space
    search: OutlierSearch
    candidates: Sequence[Term]  # kept only if significant
    quick: bool

    def run(self, pilot: Fit) -> tuple[Fit, str]:
        """The chosen model, from a fit of the airline one, and the step that gave it."""
        # Calendar effects come first, or outliers would stand in for them.
        default = self.search.run(retest(pilot, self.candidates))
        if "d" in self.space.fixed and ("D" in self.space.fixed or not self.space.seasonal):
            fit, source = self._settle(default), "fixed"
        elif self.quick:
            fit, source = self._identify(default), "identified"
        else:
            fit, source = self._checked(default)
        tolerance = CLOSE if self.quick else FINE
        return fit.problem.estimate(fit.arima, fit.terms, tolerance), source

    def _checked(self, default: Fit) -> tuple[Fit, str]:
        fit, source = self._identify(default), "identified"
        if self._missed_a_season(fit):
            seasonal = replace(self, space=replace(self.space, seasonal=True))
            return seasonal._checked(self._refit(default, seasonal.space.airline))
        if self._is_step_back(fit, default):
            fit, source = self._settle(default), "airline"
        if ljung_box_p(fit) < 0.025:
            fit, source = self._fall_back(fit, source)
        # A seasonal series without the regular difference is pinned to a straight line for ever.
        # That must win by Dickey and Fuller's margin, of which BIC has charged only a part.
        is_pinned = fit.orders.D > 0 and fit.orders.d < default.orders.d
        lacks_difference = self.space.seasonal and fit.orders.lost < default.orders.lost
        if fit.orders != default.orders and (lacks_difference or is_doubtful(fit)):
            airline = self._settle(default)
            margin = is_pinned * max(_DICKEY_FULLER**2 - math.log(fit.count), 0) / fit.count
            if self._cost(airline) < self._cost(fit) + margin:
                return airline, "airline"
        return fit, source

    def _identify(self, fit: Fit) -> Fit:
        series = fit.linearised(keeping=[MEAN])
        base = choose_differencing(series, self.space)
        arima = choose_orders(series, base, self.space)
        if arima.orders != fit.orders:
            if (base.d, base.D) != (fit.orders.d, fit.orders.D):
                fit = self._started_afresh(fit, arima)
                # The orders were chosen without outliers that may since have changed.
                arima = choose_orders(fit.linearised(keeping=[MEAN]), base, self.space)
                if self.quick and arima.orders != fit.orders:
                    fit = fit.problem.estimate(arima, fit.terms)
            if arima.orders != fit.orders:
                fit = self._started_afresh(fit, arima)
        return self._simplify(fit)

    def _started_afresh(self, fit: Fit, arima: Arima) -> Fit:
        """With other orders and a new search for outliers.

        The search starts from coefficients estimated with the old outliers in place, so that
        those cannot hide by bending them.
        """
        problem, old = fit.problem, outliers_of(fit)
        guarded = problem.estimate(arima, self._with_mean(fit.terms))
        if not old:
            return self.search.run(retest(guarded, self.candidates))
        fresh = self.search.run(problem.regress(guarded.arima, guarded.without(old)))
        if not outliers_of(fresh):
            fresh = problem.estimate(fresh.arima, fresh.terms)
        return retest(min(fresh, self.search.prune(guarded), key=self._cost), self.candidates)

    def _simplify(self, fit: Fit) -> Fit:
        fit, seen = self._settle(fit), {fit.orders}
        while (orders := simpler_orders(fit, self.space)) and orders not in seen:
            seen.add(orders)
            fit = self._settle(self._refit(fit, orders))
        return fit

    def _settle(self, fit: Fit) -> Fit:
        return self.search.prune(retest(fit, self.candidates))

    def _refit(self, fit: Fit, orders: Orders) -> Fit:
        start = starting_point(fit.linearised(keeping=[MEAN]), orders)
        return fit.problem.estimate(start, self._with_mean(fit.terms))

    def _with_mean(self, terms: Sequence[Term]) -> list[Term]:
        return [MEAN, *terms] if MEAN in self.candidates else list(terms)

    def _fall_back(self, fit: Fit, source: str) -> tuple[Fit, str]:
        """Look for milder outliers, then try a generous model. If none passes, keep the best."""
        keener = replace(self.search, critical=max(2.0, 0.88 * self.search.critical))
        again = replace(self, search=keener)._identify(keener.run(fit))
        if ljung_box_p(again) >= 0.01:
            return again, "lower critical value"
        generous = self.space.orders(p=3, d=fit.orders.d, q=1, D=fit.orders.D, Q=1)
        last = self._simplify(self._started_afresh(fit, self._refit(fit, generous).arima))
        if ljung_box_p(last) >= 0.01:
            return last, "last resort"
        failed = [(fit, source), (again, "lower critical value"), (last, "last resort")]
        return min(failed, key=lambda each: self._cost(each[0]))

    def _missed_a_season(self, fit: Fit) -> bool:
        space = self.space
        could_be = space.period > 1 and fit.count >= FEWEST_CYCLES * space.period
        if space.seasonal or "D" in space.fixed or not could_be:
            return False
        return qs_p_value(fit.observed_residuals(), space.period) < 0.01

    def _is_step_back(self, fit: Fit, default: Fit) -> bool:
        if fit.orders == default.orders or len(outliers_of(default)) > len(outliers_of(fit)):
            return False
        before, after = ljung_box_p(default), ljung_box_p(fit)
        # A smaller variance alone is not enough: a spare coefficient gives that half the time.
        is_closer = default.variance < fit.variance and self._cost(default) < self._cost(fit)
        return before >= 0.05 > after or (before > 0.25 and is_closer)

    def _cost(self, fit: Fit) -> float:
        """BIC per row, in which an outlier also pays for the search that found it."""
        searched = max(self.search.critical**2 - math.log(fit.count), 0) * len(outliers_of(fit))
        return fit.bic + (fit.log_determinant + searched) / fit.count
