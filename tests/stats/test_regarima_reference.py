"""regARIMA against the published monthly example, and against statsmodels."""

import numpy as np
import pytest

from driftbell.stats import fit_regarima
from driftbell.stats.regarima.calendar import DAY, Calendar, Periods
from tests.reference.models.series import FOLDER, load, reference, seconds, simulate_arma

TRAMO = reference("tramo")
TIMES, VALUES = load("tramo_monthly")
SEASONAL = {"seasonal_order": (0, 1, 1), "transform": "log", "times": TIMES}
BARE = {"transform": "none", "outliers": ()}


def dated(model, times=TIMES):
    months = times.astype("datetime64[s]").astype("datetime64[M]")
    return [f"{each.term.kind} {months[each.term.at]}" for each in model.outliers]


@pytest.fixture(scope="module")
def example():
    return fit_regarima(VALUES, order=(0, 1, 2), calendar=Calendar(easter_days=0), **SEASONAL)


def test_fixed_orders_give_the_three_published_outliers(example):
    assert dated(example) == ["AO 1997-04", "TC 2002-03", "AO 2002-04"]
    assert [each.term.name for each in example.regressors] == ["working_days", "leap_year"]


def test_the_estimates_are_the_exact_maximum_of_the_likelihood(example):
    exact, effects = TRAMO["exact_ml"], [example.effects[at] for at in (0, 1, 2, 4, 3)]
    assert [each.estimate for each in example.coefficients] == pytest.approx(exact["ma"], abs=1e-4)
    assert [each.estimate for each in effects] == pytest.approx(exact["beta"], abs=1e-5)
    assert [each.se for each in effects] == pytest.approx(exact["beta_se"], rel=1e-3)
    assert example.log_likelihood == pytest.approx(exact["loglik"], abs=1e-4)
    assert example.variance**0.5 == pytest.approx(exact["sigma_df114"], rel=1e-4)
    assert example.aic == pytest.approx(exact["aic_tramo"], abs=1e-4)
    assert example.bic == pytest.approx(exact["bic_tramo"], abs=1e-4)
    printed = TRAMO["published"]["ma"]["se"]
    assert [each.se for each in example.coefficients] == pytest.approx(printed, rel=0.05)


def test_forecasts_match_on_both_scales(example):
    exact, (logs, level) = TRAMO["exact_ml"], example.forecast(13)
    assert logs.mean == pytest.approx(exact["forecast_log"], abs=1e-4)
    assert logs.se == pytest.approx(exact["forecast_log_se"], rel=1e-3)
    assert level.mean == pytest.approx(exact["forecast_level"], rel=1e-4)
    assert level.se == pytest.approx(exact["forecast_level_se"], rel=1e-3)
    assert logs.mean == pytest.approx(TRAMO["published"]["forecast"]["log"], abs=1e-3)


def test_left_to_itself_it_finds_easter_in_place_of_the_outliers():
    model = fit_regarima(VALUES, times=TIMES)
    assert (model.transform, model.order, model.seasonal_order) == ("log", (0, 1, 1), (0, 1, 1, 12))
    assert [each.term.name for each in model.effects] == ["working_days", "leap_year", "easter"]
    assert {test.name: test.kept for test in model.tests}["mean"] is False


@pytest.mark.parametrize("q", [1, 2])
@pytest.mark.parametrize("days", [1, 3, 4, 6, 8])
def test_easters_length_is_a_setting(q, days):
    expected = TRAMO["easter"][f"(0,1,{q})(0,1,1) easter{days}"]
    calendar = Calendar(easter_days=days)
    model = fit_regarima(VALUES, order=(0, 1, q), calendar=calendar, outliers=(), **SEASONAL)
    assert model.log_likelihood == pytest.approx(expected["loglik"], abs=1e-4)
    assert [each.estimate / each.se for each in model.effects] == pytest.approx(
        expected["t"], abs=0.01
    )


@pytest.mark.parametrize("q", [1, 2])
@pytest.mark.parametrize("days", [0, 4, 6])
def test_the_outlier_search_agrees_with_the_reference_runs(q, days):
    expected = TRAMO["outlier_runs"][f"(0,1,{q})(0,1,1) {f'easter{days}' if days else 'no easter'}"]
    settings = {"critical_value": 3.5, "outliers": ("AO", "LS", "TC"), **SEASONAL}
    model = fit_regarima(VALUES, order=(0, 1, q), calendar=Calendar(easter_days=days), **settings)
    assert sorted(dated(model)) == sorted(expected)


def test_calendar_regressors_match_however_the_months_are_dated():
    table = np.loadtxt(FOLDER / "tramo_regressors.csv", str, delimiter=",", skiprows=1)
    weekday, leap_year, _, easter = table[:, 1:].astype(float).T
    months = table[:, 0].astype("datetime64[M]")
    for times in (seconds(months), seconds(months + 1) - DAY):
        periods = Periods(times, 31 * DAY, Calendar())
        assert periods.working_days() == pytest.approx(weekday)
        assert periods.leap_year() == pytest.approx(leap_year)
        centred = periods.easter()
        assert centred[12:] - centred[:-12] == pytest.approx(easter[12:] - easter[:-12], abs=1e-5)


def test_the_nile_falls_in_1899():
    times, values = load("nile")
    assert "LS 1899-01" in dated(fit_regarima(values, times=times), times)


def test_likelihood_gaps_and_forecasts_agree_with_statsmodels():
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    series = simulate_arma(4, 160, ar=np.convolve([1, -0.5, 0.3], [1, 0, 0, 0, -0.5]), ma=(1, 0.4))
    series[[0, 30, 31, 90, 139]] = np.nan
    settings = {"order": (2, 0, 1), "seasonal_order": (1, 0, 1), "period": 4, "mean": False}
    model = fit_regarima(series[:140], **settings, **BARE)
    ar1, ar2, seasonal_ar, ma, seasonal_ma = (each.estimate for each in model.coefficients)
    parameters = np.array([-ar1, -ar2, ma, -seasonal_ar, seasonal_ma])
    orders = {"order": (2, 0, 1), "seasonal_order": (1, 0, 1, 4)}

    profiled = SARIMAX(series[:140], **orders, concentrate_scale=True)
    assert model.log_likelihood == pytest.approx(profiled.loglike(parameters), abs=1e-6)
    assert profiled.fit(parameters, disp=False).llf < model.log_likelihood + 1e-4
    theirs = SARIMAX(series[:140], **orders).smooth([*parameters, model.variance])
    smoothed = theirs.get_prediction(information_set="smoothed")
    for row, value, se in model.missing:
        assert (value, se) == pytest.approx((smoothed.predicted_mean[row], smoothed.se_mean[row]))
    assert model.forecast(9).level.mean == pytest.approx(theirs.get_forecast(9).predicted_mean)
    assert model.forecast(9).level.se == pytest.approx(theirs.get_forecast(9).se_mean)


def test_one_step_forecasts_agree_with_statsmodels():
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    logs = np.log(load("air_passengers")[1])
    settings = {"order": (1, 1, 1), "seasonal_order": (0, 1, 1), "period": 12, "mean": False}
    model = fit_regarima(logs[:100], **settings, **BARE)
    ar, ma, seasonal_ma = (each.estimate for each in model.coefficients)
    oracle = SARIMAX(logs, order=(1, 1, 1), seasonal_order=(0, 1, 1, 12))
    theirs = oracle.filter([-ar, ma, seasonal_ma, model.variance]).get_prediction(100)
    mean, se = model.one_step(logs[100:]).level
    assert mean == pytest.approx(theirs.predicted_mean, abs=1e-5)
    assert se == pytest.approx(theirs.se_mean, rel=1e-4)
    unseen = model.one_step([np.nan] * 3).level
    assert unseen.mean == pytest.approx(model.forecast(3).level.mean)
    assert unseen.se == pytest.approx(model.forecast(3).level.se, rel=1e-3)


def test_least_squares_lowers_the_sum_of_squares_at_the_cost_of_likelihood():
    settings = {"order": (0, 1, 1), "seasonal_order": (0, 1, 1), "period": 12, "mean": False}
    exact, squares = (fit_regarima(VALUES, method=m, **settings, **BARE) for m in ("ml", "uls"))
    assert squares.variance < exact.variance
    assert squares.log_likelihood < exact.log_likelihood
