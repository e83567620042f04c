"""regARIMA's entry point: settings in, a fitted model out."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from driftbell.stats.fitting import UnsuitableSeriesError, checked_series
from driftbell.stats.regarima.arima import FACTOR_NAMES, Arima
from driftbell.stats.regarima.automatic import Procedure
from driftbell.stats.regarima.calendar import Calendar
from driftbell.stats.regarima.identification import Space
from driftbell.stats.regarima.likelihood import Fit
from driftbell.stats.regarima.model import (
    Coefficient,
    Effect,
    FTest,
    Interpolated,
    RegArima,
    Transform,
    interpolate,
    on_both_scales,
)
from driftbell.stats.regarima.outliers import MOST_OUTLIERS, OutlierSearch, default_critical_value
from driftbell.stats.regarima.pretests import grouped, p_value, prefers_logs
from driftbell.stats.regarima.sample import Sample, bridged, pace_of, usual_period
from driftbell.stats.regarima.seasonality import is_seasonal
from driftbell.stats.regarima.terms import (
    CALENDAR_KINDS,
    CYCLES,
    INTERVENTION_KINDS,
    MEAN,
    OUTLIER_KINDS,
    Frame,
    Intervention,
    Term,
)

FEWEST_READINGS = 16
_ONE_BY_ONE = 600  # In a series up to this long, the model is fitted again after each outlier.


def fit_regarima(
    values: ArrayLike,
    *,
    times: ArrayLike | None = None,
    period: int | None = None,
    transform: Transform | None = None,
    order: tuple[int, int, int] | None = None,
    seasonal_order: tuple[int, int, int] | None = None,
    mean: bool | None = None,
    calendar: Calendar | None = None,
    inputs: Mapping[str, ArrayLike] | None = None,
    interventions: Sequence[Intervention] = (),
    outliers: Sequence[str] = OUTLIER_KINDS,
    critical_value: float | None = None,
    method: Literal["ml", "uls"] = "ml",
    quick: bool = False,
) -> RegArima:
    """Identify and fit a regression with ARIMA errors, as TRAMO does (Gómez and Maravall, 1996).

    `values` are evenly spaced, with NaN for a missing one; each of those costs a regression term.
    `times`, in seconds since 1970 on the local clock, give the period, the effects of `calendar`
    and, for readings faster than hourly, daily and weekly harmonics. A setting left as None is
    chosen from the data. `inputs` and `interventions` stay in the model unless other terms
    already say all that they do. `method` is exact maximum likelihood or unconditional least
    squares. `quick` tries orders up to 2, adds outliers in batches and has no fallback.

    Raises `ValueError` if the settings are wrong or the series does not suit.
    """
    series = checked_series(values, FEWEST_READINGS)
    clock = None if times is None else np.asarray(times, dtype=float)
    pace = None if clock is None else pace_of(clock)
    columns = {name: np.asarray(column, dtype=float) for name, column in (inputs or {}).items()}
    frame = Frame(len(series), clock if pace else None, pace, calendar or Calendar(), columns)
    sample = Sample(series, frame)
    period = usual_period(pace) if period is None else period
    _check_choices(transform, outliers, critical_value, method)
    fixed = _fixed_orders(order, seasonal_order, period)
    seasonal = is_seasonal(bridged(series), period)
    searched = any(seasonal_order) if seasonal_order else seasonal
    space = Space(period, searched, fixed, highest=2 if quick else 3)
    if len(series) - space.airline.lost < max(8, 2 * space.airline.size + 4):
        raise UnsuitableSeriesError("the series is too short for a model of this size")

    declared = [Term("input", label=name) for name in columns]
    declared += [_intervention(each, len(series)) for each in interventions]
    candidates = [MEAN] * (mean is None) + frame.harmonics() + frame.calendar_terms()
    terms = [MEAN] * (mean is not False) + declared
    transform, pilot = _pilot(sample, space, terms + frame.harmonics(), transform, method == "ml")
    search = OutlierSearch(
        tuple(kind for kind in OUTLIER_KINDS if kind in outliers),
        critical_value or default_critical_value(len(series)),
        MOST_OUTLIERS if quick or len(series) > _ONE_BY_ONE else 1,
    )
    fit, source = Procedure(space, search, candidates, quick).run(pilot)

    orders, filled = fit.orders, on_both_scales(interpolate(fit), transform).level
    rows = [gap.at for gap in fit.problem.gaps]
    return RegArima(
        transform=transform,
        order=(orders.p, orders.d, orders.q),
        seasonal_order=(orders.P, orders.D, orders.Q, period),
        ar=tuple(fit.arima.full_ar.tolist()),
        ma=tuple(fit.arima.ma.tolist()),
        variance=fit.variance,
        coefficients=_coefficients(fit),
        effects=_effects(fit),
        missing=tuple(map(Interpolated, rows, filled.mean.tolist(), filled.se.tolist())),
        tests=tuple(_tests(fit, candidates)),
        log_likelihood=fit.log_likelihood,
        aic=2 * fit.size - 2 * fit.log_likelihood,
        bic=fit.bic,
        seasonal=seasonal,
        critical_value=search.critical,
        source=source,
        residuals=fit.dated_residuals(),
        sample=Sample(series, replace(frame)),  # without the columns that the search cached
    )


def _check_choices(
    transform: str | None, outliers: Sequence[str], critical_value: float | None, method: str
) -> None:
    if transform not in (None, "log", "none"):
        raise ValueError("transform must be log, none or None")
    if method not in ("ml", "uls"):
        raise ValueError("method must be ml or uls")
    if not set(outliers) <= set(OUTLIER_KINDS):
        raise ValueError(f"outliers must be among {', '.join(OUTLIER_KINDS)}")
    if critical_value is not None and not critical_value >= 2:
        raise ValueError("critical_value must be at least 2")


def _fixed_orders(
    order: Sequence[int] | None, seasonal_order: Sequence[int] | None, period: int
) -> dict[str, int]:
    if period < 1 or (period == 1 and any(seasonal_order or ())):
        raise ValueError("seasonal orders need a period of 2 or more")
    fixed: dict[str, int] = {}
    for names, counts in (("pdq", order), ("PDQ", seasonal_order)):
        if counts is not None:
            if len(counts) != 3 or min(counts) < 0:
                raise ValueError("an order is three whole numbers, none below 0")
            fixed |= dict(zip(names, counts, strict=True))
    return fixed


def _intervention(given: Intervention, count: int) -> Term:
    kind, row, rate = Intervention(*given)
    if kind not in INTERVENTION_KINDS or not 0 <= row < count or not 0 < rate < 1:
        raise ValueError(
            f"an intervention is one of {', '.join(INTERVENTION_KINDS)}, "
            "at a row of the series, with a rate between 0 and 1"
        )
    return Term(kind, row, rate=rate)


def _pilot(
    sample: Sample, space: Space, terms: list[Term], transform: Transform | None, exact: bool
) -> tuple[Transform, Fit]:
    """The airline model, on the scale that is given or else suits it better."""

    def fit(in_logs: bool) -> Fit:
        return sample.problem(in_logs, exact).estimate(Arima.neutral(space.airline), terms)

    is_positive = np.nanmin(sample.values) > 0
    if transform == "log":
        if not is_positive:
            raise UnsuitableSeriesError("the series has values of 0 or less, which have no log")
        return "log", fit(True)
    in_levels = fit(False)
    if transform is None and is_positive:
        pace = sample.frame.pace
        is_economic = space.period in (4, 12) and (pace is None or pace > CYCLES["weekly"])
        if prefers_logs(in_logs := fit(True), in_levels, is_economic):
            return "log", in_logs
    return "none", in_levels


def _coefficients(fit: Fit) -> tuple[Coefficient, ...]:
    names = [
        f"{name}{lag}"
        for factor, name in FACTOR_NAMES.items()
        for lag in range(1, getattr(fit.orders, factor) + 1)
    ]
    estimates, errors = fit.arima.coefficients.tolist(), fit.arma_standard_errors.tolist()
    return tuple(map(Coefficient, names, estimates, errors))


def _effects(fit: Fit) -> tuple[Effect, ...]:
    effects = map(Effect, fit.terms, fit.estimates.tolist(), fit.standard_errors.tolist())
    shown = [effect for effect in effects if effect.term.kind != "gap"]
    return tuple(sorted(shown, key=lambda e: (e.term.kind in OUTLIER_KINDS) * (1 + e.term.at)))


def _tests(fit: Fit, candidates: list[Term]) -> Iterator[FTest]:
    """Each optional effect, in the model or as if added to it; then families of terms jointly."""

    def test(name: str, within: Fit, terms: list[Term]) -> Iterator[FTest]:
        if terms := [term for term in terms if term in within.t]:
            df = (len(terms), within.spare)
            yield FTest(name, within.joint_f(terms), df, p_value(within, terms), within is fit)

    single = [term for term in candidates if term.kind not in ("sin", "cos")]
    for name, terms in grouped(single).items():
        if any(term in fit.t for term in terms):
            yield from test(name, fit, terms)
        elif fit.spare > len(terms) + 3:
            yield from test(name, fit.problem.regress(fit.arima, [*fit.terms, *terms]), terms)
    families = {
        "calendar": [term for term in fit.terms if term.kind in CALENDAR_KINDS],
        "inputs": [term for term in fit.terms if term.kind == "input"],
        "interventions": [term for term in fit.terms if term.kind in INTERVENTION_KINDS],
    }
    for cycle in CYCLES:
        families[f"{cycle}_cycle"] = [t for t in candidates if t.label == cycle and t in fit.t]
    for name, terms in families.items():
        if len(terms) > 1:
            yield from test(name, fit, terms)
