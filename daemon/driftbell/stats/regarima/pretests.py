"""The tests that decide the transform, and which regression terms earn their place."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import fdtrc

from driftbell.stats.regarima.likelihood import Fit
from driftbell.stats.regarima.terms import MEAN, Term

_T_LIMITS = {"working_days": 2.2, "leap_year": 2.0}
_WORKING_DAYS = ("working_days", "weekday")
_JOINT_LEVEL = 0.01


def prefers_logs(in_logs: Fit, in_levels: Fit, is_economic: bool) -> bool:
    """Compare the likelihoods of the same model, allowing for the change of scale.

    TRAMO leans towards logs by 5%, which suits the monthly and quarterly figures it was made for.
    Elsewhere logs must win clearly, since a sensor's zero is often arbitrary.
    """
    log_mean = float(np.mean(in_logs.problem.series))
    excess = math.log(in_logs.objective / in_levels.objective) + 2 * log_mean
    return excess < (-math.log(0.95) if is_economic else -6.0 / in_levels.count)


def grouped(terms: Sequence[Term]) -> dict[str, list[Term]]:
    """Terms that stand or fall together, by name."""
    groups: dict[str, list[Term]] = {}
    for term in terms:
        if term.kind in ("sin", "cos"):
            name = f"{term.label}_harmonic{term.at}"
        else:
            name = "working_days" if term.kind in _WORKING_DAYS else term.name
        groups.setdefault(name, []).append(term)
    return groups


def p_value(fit: Fit, terms: Sequence[Term]) -> float:
    return float(fdtrc(len(terms), fit.spare, fit.joint_f(terms)))


def retest(fit: Fit, candidates: Sequence[Term]) -> Fit:
    """Offer every candidate to the model, and keep the significant ones."""
    problem = fit.problem
    if len(set(candidates) - set(fit.terms)) > fit.spare - 6:
        candidates = [term for term in candidates if term == MEAN or term in fit.terms]
    # Candidates come first, so that an outlier gives way where both say the same.
    trial = problem.regress(fit.arima, [*candidates, *fit.terms])
    while weak := _weak(trial, candidates):
        trial = problem.regress(fit.arima, trial.without(weak))
    return fit if set(trial.terms) == set(fit.terms) else problem.estimate(fit.arima, trial.terms)


def _weak(fit: Fit, candidates: Sequence[Term]) -> list[Term]:
    groups = grouped([term for term in candidates if term in fit.t])
    failed = {name for name, terms in groups.items() if not _is_significant(fit, terms)}
    if "working_days" in failed or "working_days" not in groups:
        failed.add("leap_year")
    return [term for name, terms in groups.items() if name in failed for term in terms]


def _is_significant(fit: Fit, terms: Sequence[Term]) -> bool:
    if len(terms) > 1:
        return p_value(fit, terms) < _JOINT_LEVEL
    limit = _T_LIMITS.get(terms[0].kind, 1.96)
    if terms[0] == MEAN and fit.orders.lost:
        # A false drift grows with the horizon, so a longer series must show more.
        limit = (1.96, 1.98, 2.1, 2.3, 2.5)[int(np.searchsorted((80, 155, 230, 320), fit.count))]
    return abs(fit.t[terms[0]]) > limit
