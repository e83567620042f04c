"""The exact likelihood of a regression with ARIMA errors, and its maximum."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from driftbell.stats.fitting import UnsuitableSeriesError
from driftbell.stats.regarima.arima import Arima, NotStationaryError, difference
from driftbell.stats.regarima.terms import Frame, Term
from driftbell.stats.samples import Floats

ROUGH, CLOSE, FINE = (
    5e-5,
    1e-6,
    1e-10,
)  # gains in log-likelihood per row too small for another iteration
_COLLINEAR = 1e-9
_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Problem:
    """A transformed series. Each gap holds some number, which a term of its own takes out."""

    series: Floats
    frame: Frame
    gaps: tuple[Term, ...]
    exact: bool = True  # maximum likelihood, or else unconditional least squares

    def columns(self, terms: Iterable[Term], arima: Arima) -> Floats:
        """The terms' columns, differenced, a row each."""
        columns = [self.frame.column(term, arima) for term in terms]
        return difference(np.array(columns).reshape(-1, len(self.series)), arima.orders)

    def regress(self, arima: Arima, terms: Iterable[Term]) -> "Fit":
        """Fit the terms with the ARMA coefficients as they are.

        A term that says nothing beyond those before it is left out.
        """
        wanted = list(dict.fromkeys([*self.gaps, *terms]))
        columns = [self.frame.column(term, arima) for term in wanted]
        rows = difference(np.array([*columns, self.series]), arima.orders)
        kept = _independent(rows[:-1] @ rows[:-1].T)
        rows = rows if len(kept) == len(wanted) else rows[[*kept, -1]]
        fit = Fit(self, arima, tuple(wanted[at] for at in kept), rows)
        if fit.spare < 3:
            raise UnsuitableSeriesError("the series is too short for a model of this size")
        return fit

    def estimate(self, start: Arima, terms: Iterable[Term], tolerance: float = ROUGH) -> "Fit":
        """Fit the ARMA coefficients and the terms together."""
        try:
            fit = self.regress(start.stabilised(), terms)
        except NotStationaryError:
            fit = self.regress(Arima.neutral(start.orders), terms)
        return _maximise(fit, tolerance) if start.orders.size else fit


class Fit:
    """Generalised least squares at given ARMA coefficients."""

    def __init__(self, problem: Problem, arima: Arima, terms: tuple[Term, ...], rows: Floats):
        """`rows` are the differenced columns of the terms, and then the differenced series."""
        self.problem, self.arima, self.terms, self._rows = problem, arima, terms, rows
        self.orders = arima.orders
        self._gaps = sum(term.kind == "gap" for term in terms)
        self.count: int = rows.shape[1] - self._gaps
        self.size: int = arima.orders.size + len(terms) - self._gaps
        self.spare: int = self.count - self.size
        white, deviations = arima.whiten(rows)
        self.white_columns: Floats = white[:-1]
        response = white[-1]
        gram = self.white_columns @ self.white_columns.T
        norms = np.sqrt(np.outer(gram.diagonal(), gram.diagonal()))
        self.inverse: Floats = np.linalg.inv(gram / norms + 1e-14 * np.eye(len(gram))) / norms
        self.estimates: Floats = self.inverse @ (self.white_columns @ response)
        self.residuals: Floats = response - self.estimates @ self.white_columns
        self.squares: float = float(self.residuals @ self.residuals)
        if not self.squares > 1e-24 * float(response @ response):
            raise UnsuitableSeriesError(
                "the series follows an exact pattern, with no noise to model"
            )
        self.log_determinant: float = _log_determinant(deviations, gram[: self._gaps, : self._gaps])

    @property
    def objective(self) -> float:
        return self.squares * self._weight(self.log_determinant) ** 2

    @property
    def log_likelihood(self) -> float:
        misfit = self.count * (math.log(math.tau * self.squares / self.count) + 1)
        return -(misfit + self.log_determinant) / 2

    @property
    def bic(self) -> float:
        """TRAMO's: per row, so that models of unlike differencing can be set side by side."""
        return math.log(self.squares / self.count) + self.size * math.log(self.count) / self.count

    @property
    def variance(self) -> float:
        return self.squares / self.spare

    @cached_property
    def standard_errors(self) -> Floats:
        return np.sqrt(self.variance * np.abs(self.inverse.diagonal()))

    @cached_property
    def t(self) -> dict[Term, float]:
        return dict(zip(self.terms, (self.estimates / self.standard_errors).tolist(), strict=True))

    @cached_property
    def arma_standard_errors(self) -> Floats:
        slopes = self.slopes()
        covariance = np.linalg.pinv(slopes @ slopes.T, hermitian=True) * self.objective / self.spare
        return np.sqrt(np.abs(covariance.diagonal()))

    def joint_f(self, terms: Iterable[Term]) -> float:
        at = [self.terms.index(term) for term in terms]
        sizes = self.estimates[at]
        wald = sizes @ np.linalg.solve(self.inverse[np.ix_(at, at)], sizes)
        return float(wald) / len(at) / self.variance

    def insignificant(self, terms: Iterable[Term], critical: float) -> list[Term]:
        """Those that go if the weakest is dropped, again and again, until each has this t."""
        open_places = [self.terms.index(term) for term in terms]
        sizes, inverse, squares = self.estimates, self.inverse, self.squares
        dropped: list[Term] = []
        while open_places:
            gains = sizes[open_places] ** 2 / np.abs(inverse.diagonal()[open_places])
            if gains.min() >= critical**2 * squares / (self.spare + len(dropped)):
                break
            at = open_places.pop(int(gains.argmin()))
            dropped.append(self.terms[at])
            share, squares = inverse[at] / inverse[at, at], squares + gains.min()
            sizes, inverse = sizes - share * sizes[at], inverse - np.outer(share, inverse[at])
        return dropped

    def without(self, unwanted: Iterable[Term]) -> list[Term]:
        dropped = set(unwanted)
        return [term for term in self.terms if term not in dropped]

    def dated_residuals(self) -> Floats:
        """A residual for each row of the series; NaN where there is none."""
        residuals = np.concatenate([np.full(self.orders.lost, np.nan), self.residuals])
        residuals[[gap.at for gap in self.problem.gaps]] = np.nan
        return residuals

    def observed_residuals(self) -> Floats:
        residuals = self.dated_residuals()
        return residuals[~np.isnan(residuals)]

    def linearised(self, keeping: Iterable[Term] = ()) -> Floats:
        """The series with its gaps filled and the terms' effects taken out."""
        series, kept = self.problem.series.copy(), set(keeping)
        for term, size in zip(self.terms, self.estimates, strict=True):
            if term not in kept:
                series -= size * self.problem.frame.column(term, self.arima)
        return series

    def unexplained(self, white: Floats) -> Floats:
        """What is left of whitened rows once the terms have explained what they can."""
        return white - (white @ self.white_columns.T) @ self.inverse @ self.white_columns

    def at(self, arima: Arima) -> "Fit":
        rows = self._rows
        if shocks := self._shocks:
            rows = rows.copy()
            rows[shocks] = self.problem.columns([self.terms[at] for at in shocks], arima)
        return Fit(self.problem, arima, self.terms, rows)

    def weighted_residuals(self) -> Floats:
        """Their sum of squares is the objective."""
        return self.residuals * self._weight(self.log_determinant)

    def slopes(self) -> Floats:
        """The derivatives of the weighted residuals by each ARMA coefficient.

        The terms' sizes are held. That leaves the gradient exact, and spares whitening every
        column for every coefficient.
        """
        noise = self._rows[-1] - self.estimates @ self._rows[:-1]
        shocks = [self.terms[at] for at in self._shocks]
        held = self.estimates[self._shocks]

        def residuals(arima: Arima) -> Floats:
            rows = np.vstack([self._rows[: self._gaps], noise])
            if shocks:
                rows[-1] += held @ (self._rows[self._shocks] - self.problem.columns(shocks, arima))
            white, deviations = arima.whiten(rows)
            weight = self._weight(_log_determinant(deviations, white[:-1] @ white[:-1].T))
            return np.asarray(white[-1] * weight)

        base = residuals(self.arima)
        slopes = np.zeros((self.orders.size, len(noise)))
        for at, direction in enumerate(np.eye(self.orders.size)):
            for nudge in (_NUDGE, -_NUDGE):
                with suppress(NotStationaryError):
                    nudged = Arima(self.orders, self.arima.coefficients + nudge * direction)
                    slopes[at] = (residuals(nudged) - base) / nudge
                    break
        return slopes

    @cached_property
    def _shocks(self) -> list[int]:
        """The places of the terms whose shape depends on the ARMA coefficients."""
        return [at for at, term in enumerate(self.terms) if term.kind == "IO"]

    def _weight(self, log_determinant: float) -> float:
        return math.exp(log_determinant / (2 * self.count)) if self.problem.exact else 1.0


def _log_determinant(deviations: Floats, gap_gram: Floats) -> float:
    of_gaps = np.linalg.slogdet(gap_gram)[1] if len(gap_gram) else 0.0
    return float(2 * np.log(deviations).sum() + of_gaps)


def _independent(gram: Floats) -> list[int]:
    """The columns, first come first kept, that are no combination of those before them."""
    floor = _COLLINEAR * gram.diagonal() + 1e-100
    with suppress(np.linalg.LinAlgError):
        if (np.linalg.cholesky(gram).diagonal() ** 2 > floor).all():
            return list(range(len(gram)))
    kept, left = [], gram.copy()
    for at in range(len(gram)):
        if left[at, at] > floor[at]:
            kept.append(at)
            left[at:, at:] -= np.outer(left[at:, at], left[at, at:] / left[at, at])
    return kept


def _maximise(fit: Fit, tolerance: float) -> Fit:
    """Levenberg and Marquardt's method on the weighted residuals."""
    damping = 1e-4
    for _ in range(100 if tolerance < ROUGH else 15):
        slopes = fit.unexplained(fit.slopes())  # Kaufman's (1975) variable projection
        curvature, gradient = slopes @ slopes.T, slopes @ fit.weighted_residuals()
        ridge = np.eye(len(gradient)) * (curvature.trace() / len(gradient) or 1.0)
        for _ in range(8):
            step = np.linalg.solve(curvature + damping * ridge, gradient)
            if step @ gradient / fit.objective / 2 < tolerance:
                return fit
            moved = Arima(fit.orders, fit.arima.coefficients - step)
            with suppress(NotStationaryError):
                # A reflected MA root has the same likelihood, but not the same sum of squares.
                trial = fit.at(moved.stabilised(("q", "Q"), reflect=fit.problem.exact))
                if trial.objective < fit.objective:
                    break
            damping = max(10 * damping, 1e-2)
        else:
            return fit
        gain = math.log(fit.objective / trial.objective) / 2
        fit, damping = trial, max(damping / 10, 1e-8)
        if gain < tolerance:
            break
    return fit
