"""Choosing the differencing and the ARMA orders of a series cleared of regression effects."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from driftbell.stats.regarima.arima import Arima, Orders, difference
from driftbell.stats.regarima.calendar import Calendar
from driftbell.stats.regarima.hannan_rissanen import HannanRissanen
from driftbell.stats.regarima.likelihood import Fit, Problem
from driftbell.stats.regarima.terms import MEAN, Frame
from driftbell.stats.samples import Floats

# Each kind of difference, its AR and MA factors, and the most there may be.
DIFFERENCES = (("d", "p", "q", 2), ("D", "P", "Q", 1))
_CANCELLING = 0.05


@dataclass(frozen=True)
class Space:
    """The orders to choose among."""

    period: int
    seasonal: bool
    fixed: Mapping[str, int]
    highest: int = 3

    def orders(self, **wanted: int) -> Orders:
        """The wanted orders, as far as they are open to choice."""
        allowed = {name: count for name, count in wanted.items() if name.islower() or self.seasonal}
        return Orders(**(allowed | dict(self.fixed)), period=self.period)

    @property
    def airline(self) -> Orders:
        return self.orders(d=1, q=1, D=1, Q=1)

    def may_difference(self, orders: Orders, name: str, most: int) -> bool:
        is_open = name not in self.fixed and (name == "d" or self.seasonal)
        return is_open and getattr(orders, name) < most


def unit_root_limit(limit: float, factor: str, count: int) -> float:
    """TRAMO's limits suit a few hundred readings. More can tell a slow decay from none.

    Under a unit root, n(1 - root) exceeds 20 about once in a hundred (Fuller, 1976).
    """
    return max(limit, 1 - 20 / count) if factor == "p" else limit


def largest_real_root(arima: Arima, factor: str) -> float:
    roots = arima.inverse_roots(factor)
    return float(np.abs(roots[(roots.real > 0) & (np.abs(roots.imag) <= 0.05)]).max(initial=0.0))


def choose_differencing(series: Floats, space: Space) -> Orders:
    """Difference while a small model still finds an AR root near one (Gómez and Maravall)."""
    orders, seasonal = space.orders(), int(space.seasonal)
    base = Orders(d=orders.d, D=orders.D, period=space.period)
    first = _estimator(series, base).fit(base._replace(p=2, P=seasonal))
    roots = {}
    for name, ar, _, most in DIFFERENCES:
        if space.may_difference(base, name, most):
            roots[name] = largest_real_root(first, ar), unit_root_limit(0.9, ar, len(series))
            if roots[name][0] >= unit_root_limit(0.97, ar, len(series)):
                base = base.plus(**{name: 1})
    while True:
        mixed = _mixed_model(series, base._replace(p=1, q=1, P=seasonal, Q=seasonal))
        qualified, cancelled = [], []
        for name, ar, ma, most in DIFFERENCES:
            if space.may_difference(base, name, most):
                root, opposed = -mixed.factors[ar][0], -mixed.factors[ma][0]
                if abs(root - opposed) <= _CANCELLING:
                    if not base.lost and roots[name][0] >= roots[name][1]:
                        cancelled.append((roots[name][0], name))
                elif root >= unit_root_limit(0.905, ar, len(series)):
                    qualified.append((root, name))
        if not qualified and not cancelled:
            return base
        base = base.plus(**{max(qualified or cancelled)[1]: 1})


def choose_orders(series: Floats, base: Orders, space: Space) -> Arima:
    """The ARMA orders with the best BIC, or simpler ones that are nearly as good."""
    estimator = _estimator(series, base)
    highest = min(space.highest, max(1, (len(series) - base.lost) // 12))

    @cache
    def scored(orders: Orders) -> tuple[float, Arima]:
        arima = estimator.fit(orders)
        return estimator.criterion(arima), arima

    def ranked(around: Orders, ar: str, ma: str, most: int) -> list[Orders]:
        grid = (around._asdict() | {ar: a, ma: b} for a, b in product(range(most + 1), repeat=2))
        allowed = {space.orders(**{k: v for k, v in g.items() if k != "period"}) for g in grid}
        return sorted(allowed, key=lambda orders: (scored(orders)[0], orders))

    start = ranked(base._replace(p=highest), "P", "Q", 1)[0]
    regular = ranked(start, "p", "q", highest)
    tried = {*regular, *ranked(regular[0], "P", "Q", 1)}
    best, *others = sorted(tried, key=lambda orders: (scored(orders)[0], orders))[:5]
    # TRAMO's margins per row, which would hide real structure in a long series.
    scale = min(1.0, 150 / len(series))
    chosen = best
    for orders in others:
        margin = scale * (0.01 if orders.size == best.size else 0.0025)
        if scored(orders)[0] < scored(best)[0] + margin and _burden(orders) < _burden(chosen):
            chosen = orders
    criterion, arima = scored(chosen)
    return arima if math.isfinite(criterion) else Arima.neutral(chosen)


def starting_point(series: Floats, orders: Orders) -> Arima:
    arima = _estimator(series, orders).fit(orders)
    return arima if arima.is_stable() else Arima.neutral(orders)


def simpler_orders(fit: Fit, space: Space) -> Orders | None:
    """The orders after one simplification that a fit by maximum likelihood calls for, if any."""
    arima, orders = fit.arima, fit.orders
    for name, ar, ma, most in DIFFERENCES:
        if name in space.fixed:
            continue
        limit = unit_root_limit(0.96, ar, fit.count)
        if largest_real_root(arima, ar) > limit and space.may_difference(orders, name, most):
            return orders.plus(**{ar: -1, name: 1})
        distances = np.abs(arima.inverse_roots(ar)[:, None] - arima.inverse_roots(ma))
        # A long series can tell apart roots that are close.
        if distances.min(initial=1.0) < min(0.044, 10 / fit.count):
            return orders.plus(**{ar: -1, ma: -1})
    needless = "d" not in space.fixed and orders.d and MEAN not in fit.terms
    if needless and largest_real_root(arima, "q") > 0.998:
        return orders.plus(d=-1, q=-1)
    errors = Arima(orders, fit.arma_standard_errors).factors
    small = 0.10 if fit.count > 150 else 0.15
    weak = [
        (abs(factor[-1]) / errors[name][-1], name)
        for name, factor in arima.factors.items()
        if len(factor)
        and name not in space.fixed
        and abs(factor[-1]) < min(small, errors[name][-1])
    ]
    return orders.plus(**{min(weak)[1]: -1}) if weak else None


def _burden(orders: Orders) -> tuple[int, int]:
    """Fewer coefficients are better, then AR and MA sides of more equal length."""
    return orders.size, abs(orders.p + orders.d - orders.q) + abs(orders.P + orders.D - orders.Q)


def _estimator(series: Floats, orders: Orders) -> HannanRissanen:
    differenced = difference(series, orders)
    return HannanRissanen(differenced - differenced.mean())


def _mixed_model(series: Floats, orders: Orders) -> Arima:
    arima = _estimator(series, orders).fit(orders)
    if np.abs(arima.coefficients[: orders.p + orders.P]).max() <= 1.02:
        return arima
    bare = Problem(series, Frame(len(series), None, None, Calendar(), {}), ())
    return bare.estimate(Arima.neutral(orders), [MEAN]).arima
