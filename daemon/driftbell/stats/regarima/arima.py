"""An ARIMA model's orders and coefficients, and its polynomials."""

from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftbell.stats.regarima.filters import autocovariances, filter_ratio, innovations
from driftbell.stats.samples import Floats

ONE = np.ones(1)
FACTOR_NAMES = {"p": "ar", "P": "seasonal_ar", "q": "ma", "Q": "seasonal_ma"}
FACTORS = tuple(FACTOR_NAMES)  # in the order that their coefficients are kept
_LARGEST_ROOT = 0.999


class Orders(NamedTuple):
    p: int = 0
    d: int = 0
    q: int = 0
    P: int = 0
    D: int = 0
    Q: int = 0
    period: int = 1

    @property
    def size(self) -> int:
        return self.p + self.q + self.P + self.Q

    @property
    def lost(self) -> int:
        """Rows that differencing takes."""
        return self.d + self.D * self.period

    @property
    def differencing(self) -> Floats:
        return _differencing(self.d, self.D, self.period)

    def plus(self, **changes: int) -> "Orders":
        return self._replace(**{name: getattr(self, name) + by for name, by in changes.items()})


class NotStationaryError(ArithmeticError):
    """An AR polynomial has a root on or inside the unit circle."""


@dataclass(frozen=True, eq=False)
class Arima:
    orders: Orders
    coefficients: Floats
    _psi: dict[int, Floats] = field(default_factory=dict, init=False)

    @classmethod
    def neutral(cls, orders: Orders) -> "Arima":
        """A start for estimation. AR and MA differ, or they would cancel and leave no slope."""
        ar, ma = orders.p + orders.P, orders.q + orders.Q
        return cls(orders, np.repeat([-0.1, -0.2], [ar, ma]) / max(1, orders.p, orders.q))

    @cached_property
    def factors(self) -> dict[str, Floats]:
        """The coefficients of each of the four polynomials, without its leading 1."""
        factors, at = {}, 0
        for name in FACTORS:
            count = getattr(self.orders, name)
            factors[name], at = self.coefficients[at : at + count], at + count
        return factors

    @cached_property
    def ar(self) -> Floats:
        return _product(self.factors["p"], self.factors["P"], self.orders.period)

    @cached_property
    def ma(self) -> Floats:
        return _product(self.factors["q"], self.factors["Q"], self.orders.period)

    @cached_property
    def full_ar(self) -> Floats:
        return np.convolve(self.ar, self.orders.differencing)

    def inverse_roots(self, factor: str) -> NDArray[np.complex128]:
        """Those of a seasonal factor are in terms of its own lag."""
        return _inverse_roots(self.factors[factor])

    def is_stable(self) -> bool:
        return all(_largest_root(each) < 1 for each in self.factors.values())

    def stabilised(self, names: tuple[str, ...] = FACTORS, reflect: bool = True) -> "Arima":
        """With the inverse roots of these factors reflected, or pulled, into the unit circle."""
        factors = dict(self.factors)
        for name in names:
            if _largest_root(factors[name]) > _LARGEST_ROOT:
                roots = self.inverse_roots(name)
                size = np.maximum(np.abs(roots), 1e-12)
                wanted = np.minimum(np.minimum(size, 1 / size) if reflect else size, _LARGEST_ROOT)
                factors[name] = np.poly(roots * wanted / size).real[1:].astype(float)
        return Arima(self.orders, np.concatenate(list(factors.values())))

    def whiten(self, differenced: Floats) -> tuple[Floats, Floats]:
        """Each row's standardised one-step errors, and the errors' relative deviations."""
        covariances = autocovariances(self.ar, self.ma, max(len(self.ar), len(self.ma), 2))
        errors, deviations = innovations(self.ar, self.ma, covariances, differenced)
        if not deviations.min() > 0:
            raise NotStationaryError
        return errors, deviations

    def psi_weights(self, count: int) -> Floats:
        """The series' response to one unit of noise."""
        if count not in self._psi:
            self._psi[count] = filter_ratio(self.ma, self.full_ar, impulse(count))
        return self._psi[count]


def impulse(count: int) -> Floats:
    return np.eye(1, count).ravel()


def difference(series: Floats, orders: Orders) -> Floats:
    for lag in [1] * orders.d + [orders.period] * orders.D:
        series = series[..., lag:] - series[..., :-lag]
    return series


@cache
def _differencing(regular: int, seasonal: int, period: int) -> Floats:
    polynomial = ONE
    for lag in [1] * regular + [period] * seasonal:
        polynomial = np.convolve(polynomial, np.r_[1.0, np.zeros(lag - 1), -1.0])
    return polynomial


def _product(regular: Floats, seasonal: Floats, period: int) -> Floats:
    base = np.concatenate((ONE, regular))
    if not len(seasonal):
        return base
    spread = np.zeros(len(seasonal) * period + 1)
    spread[0], spread[period::period] = 1.0, seasonal
    return np.convolve(base, spread)


def _inverse_roots(factor: Floats) -> NDArray[np.complex128]:
    roots = -factor if len(factor) < 2 else np.roots(np.concatenate((ONE, factor)))
    return roots.astype(np.complex128)


def _largest_root(factor: Floats) -> float:
    """The largest modulus of an inverse root, or a bound on it if that is safely small."""
    total = sum(map(abs, factor.tolist()))
    if total < 0.99 or len(factor) == 1:
        return float(total)
    return float(np.abs(_inverse_roots(factor)).max())
