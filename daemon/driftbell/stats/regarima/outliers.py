"""Automatic detection of additive and innovational outliers, level shifts and temporary changes."""

import math
from dataclasses import dataclass

import numpy as np

from driftbell.stats.regarima.arima import impulse
from driftbell.stats.regarima.filters import filter_ratio
from driftbell.stats.regarima.likelihood import Fit
from driftbell.stats.regarima.terms import INTERVENTION_KINDS, OUTLIER_KINDS, Term, event_shape
from driftbell.stats.samples import Floats

MOST_OUTLIERS = 30
_MOST_ROUNDS = 50
_SHORTLIST = 8  # of each kind
# An innovational outlier mimics the other kinds, so its t squared must lead theirs by this.
_IO_HANDICAP = 4.0
_SECOND_LOOK = 0.7  # of the critical value


def default_critical_value(count: int) -> float:
    """TRAMO's. Its ceiling of 4.3 would let chance alone through in a long series, so from about
    3,000 readings on it grows as the largest of that many normal errors does."""
    by_chance = math.sqrt(2 * math.log(3.5 * count))
    return 3.3 + 0.0025 * max(count - 50, 0) if count < 450 else max(4.3, by_chance)


def outliers_of(fit: Fit) -> list[Term]:
    return [term for term in fit.terms if term.kind in OUTLIER_KINDS]


@dataclass(frozen=True)
class OutlierSearch:
    kinds: tuple[str, ...]
    critical: float
    at_once: int  # outliers added between estimates of the ARMA coefficients

    def run(self, fit: Fit) -> Fit:
        """Add outliers while any is significant, and drop those that cease to be."""
        most = min(MOST_OUTLIERS, fit.count // 8)
        seen = {frozenset(fit.terms)}
        for _ in range(_MOST_ROUNDS if self.kinds else 0):
            room = min(most - len(outliers_of(fit)), fit.spare - 4)
            if room <= 0:
                break
            shortlist = _Shortlist(fit, self.kinds)
            if found := shortlist.take(self.critical, min(room, self.at_once)):
                fit = self.prune(fit.problem.estimate(fit.arima, [*fit.terms, *found]))
            else:
                fit = self._second_look(fit, shortlist)
            if frozenset(fit.terms) in seen:
                break
            seen.add(frozenset(fit.terms))
        return fit

    def prune(self, fit: Fit) -> Fit:
        while weak := fit.insignificant(outliers_of(fit), self.critical):
            fit = fit.problem.estimate(fit.arima, fit.without(weak))
        return fit

    def _second_look(self, fit: Fit, shortlist: "_Shortlist") -> Fit:
        """A level shift drags the ARMA coefficients towards explaining it, and so hides from its
        own t. The likeliest one gets a likelihood-ratio test, with the coefficients set free."""
        shift, t = shortlist.best("LS")
        if shift is None or t < _SECOND_LOOK * self.critical:
            return fit
        trial = fit.problem.estimate(fit.arima, [*fit.terms, shift])
        ratio = fit.count * math.log(fit.objective / trial.objective)
        return self.prune(trial) if ratio >= self.critical**2 else fit


class _Shortlist:
    """The likeliest outliers of each kind, with their exact t.

    Whitening every candidate would cost the square of the series' length. Running the model's
    filter backwards over the residuals ranks them all at once, and is exact except near the start.
    """

    def __init__(self, fit: Fit, kinds: tuple[str, ...]) -> None:
        self._terms = [term for kind in kinds for term in _likeliest(fit, kind)]
        white, _ = fit.arima.whiten(fit.problem.columns(self._terms, fit.arima))
        gram, overlap = white @ white.T, white @ fit.white_columns.T
        self._floor = 1e-6 * gram.diagonal() + 1e-100
        self._gram = gram - overlap @ fit.inverse @ overlap.T
        self._products = white @ fit.residuals
        self._scale = _robust_scale(fit)

    def take(self, critical: float, most: int) -> list[Term]:
        """The best candidates in turn, each judged with those before it in the model."""
        taken: list[Term] = []
        handicap = np.array([_IO_HANDICAP * (term.kind == "IO") for term in self._terms])
        while len(taken) < most:
            squares = self._t() ** 2
            squares[[any(t.at == term.at for t in taken) for term in self._terms]] = 0
            if not (squares >= critical**2).any():
                break
            best = int(np.argmax(np.where(squares >= critical**2, squares - handicap, -np.inf)))
            taken.append(self._terms[best])
            share = self._gram[best] / self._gram[best, best]
            self._products = self._products - share * self._products[best]
            self._gram = self._gram - np.outer(share, self._gram[best])
        return taken

    def best(self, kind: str) -> tuple[Term | None, float]:
        pairs = zip(self._terms, self._t().tolist(), strict=True)
        of_kind = [pair for pair in pairs if pair[0].kind == kind]
        return max(of_kind, key=lambda pair: pair[1]) if of_kind else (None, 0.0)

    def _t(self) -> Floats:
        norms = self._gram.diagonal()
        spread = self._scale * np.sqrt(np.where(norms > self._floor, norms, np.inf))
        return np.asarray(np.abs(self._products) / spread)


def _likeliest(fit: Fit, kind: str) -> list[Term]:
    arima, count, lost = fit.arima, len(fit.problem.series), fit.orders.lost
    backwards = np.concatenate([fit.residuals[::-1], np.zeros(lost)])
    if kind == "IO":
        scores = np.abs(backwards)[::-1].copy()
    else:
        # Each shape is a geometric series, which the filter takes as one more denominator.
        rate = event_shape(Term(kind), 2, arima)[1]
        numerator, denominator = arima.full_ar, np.convolve(arima.ma, [1.0, -rate])
        response = filter_ratio(numerator, denominator, impulse(count))
        products = filter_ratio(numerator, denominator, backwards)
        scores = (np.abs(products) / np.sqrt(np.cumsum(response**2)))[::-1].copy()
    events = (*OUTLIER_KINDS, *INTERVENTION_KINDS, "gap")
    scores[[term.at for term in fit.terms if term.kind in events]] = 0
    scores[: {"LS": 2, "IO": lost + 1}.get(kind, 0)] = 0
    scores[-1] *= kind == "AO"  # On the last row all kinds look alike.
    top = np.argpartition(-scores, _SHORTLIST)[:_SHORTLIST]
    return [Term(kind, int(row)) for row in np.sort(top) if scores[row] > 0]


def _robust_scale(fit: Fit) -> float:
    residuals = fit.observed_residuals()
    scale = 1.4826 * float(np.median(np.abs(residuals - np.median(residuals))))
    # A coarse sensor repeats itself so often that the median deviation can be nothing.
    return max(scale, 0.25 * math.sqrt(fit.variance))
