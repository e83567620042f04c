import csv
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from driftbell.stats import fit_setar, tsay_test
from driftbell.stats.fitting import UnsuitableSeriesError
from driftbell.stats.setar.arranged import arrange, complete_rows
from driftbell.stats.setar.search import Regimes, grid_search
from driftbell.stats.setar.tsay import recursive_t_ratios
from tests.reference.models.series import FOLDER, load, reference, simulate_arma, simulate_setar

SERIES = {
    "log10_lynx": np.log10(load("lynx")[1]),
    "sunspot_1700_1979": load("sunspot_year")[1][:280],
    "sunspot_1700_1988": load("sunspot_year")[1],
    "seattle_precipitation": load("seattle_precipitation")[1],
}
LYNX = SERIES["log10_lynx"]


def test_tsays_test_matches_all_68_reference_cases():
    cases = list(csv.DictReader((FOLDER / "tsay.csv").read_text().splitlines()))
    assert len(cases) == 68
    for case in cases:
        start = int(case["m"]) if case["m_rule"] == "fixed" else None
        found = tsay_test(SERIES[case["series"]], int(case["p"]), int(case["d"]), start)
        assert (found.start, *found.df) == tuple(int(case[key]) for key in ("m", "df1", "df2"))
        assert found.f == pytest.approx(float(case["F"]), rel=1e-8)
        assert found.p_value == pytest.approx(float(case["p_value"]), rel=1e-6)


@pytest.mark.parametrize(("case", "threshold"), [("3_116", 3.116), ("3_1163", 3.1163)])
def test_the_lynx_fit_matches_the_reference(case, threshold):
    expected = reference("setar_lynx")[f"threshold_{case}"]
    model = fit_setar(LYNX, delay=2, thresholds=[threshold], orders=[7, 2])
    assert model.naic == pytest.approx(expected["naic"], abs=1e-8)
    for regime, wanted in zip(model.regimes, expected["regimes"], strict=True):
        assert regime.rows == wanted["n"]
        assert regime.coefficients == pytest.approx(wanted["coef"], abs=1e-8)
        assert regime.standard_errors == pytest.approx(wanted["se"], abs=1e-8)
        assert regime.variance == pytest.approx(wanted["var_unbiased"], abs=1e-9)


def test_a_free_search_by_naic_finds_the_reference_threshold_for_lynx():
    expected = reference("setar_lynx")["tsa_minimum_aic_search"]
    regimes = Regimes(arrange(complete_rows(LYNX, 7), 7, 2), 0.0, by_aic=True)
    found = grid_search(regimes, np.unique(LYNX).tolist(), most=2)
    assert found.thresholds == pytest.approx([expected["threshold"]])
    assert list(found.orders) == expected["orders"]
    assert found.criterion == pytest.approx(expected["naic"])


def test_tongs_grid_search_copes_with_rainfall_full_of_zeros():
    model = fit_setar(SERIES["seattle_precipitation"], delay=1, search="grid")
    assert (model.thresholds, model.orders) == ((0.5, 5.3, 11.9), (5, 0, 1, 0))
    assert model.naic == pytest.approx(3.344176835)


@pytest.mark.parametrize("quick", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_a_two_regime_series_gives_back_its_delay_threshold_and_variances(seed, quick):
    model = fit_setar(simulate_setar(seed, 2000), quick=quick)
    assert (model.delay, model.orders) == (2, (1, 1))
    assert model.thresholds == pytest.approx([0.5], abs=0.05)
    assert [regime.variance for regime in model.regimes] == pytest.approx([0.25, 1], rel=0.15)


@pytest.mark.parametrize("count", [150, 1000])
def test_linear_gaussian_series_stay_linear(count):
    series = [simulate_arma(seed, count, ar=(1, -0.6, 0.2)) for seed in range(40)]
    assert sum(bool(fit_setar(each).thresholds) for each in series) <= 2
    assert sum(tsay_test(each, 2, 1).p_value < 0.05 for each in series) <= 6


def test_held_out_errors_have_the_spread_that_each_regime_claims():
    series = simulate_setar(7, 4000)
    model = pickle.loads(pickle.dumps(fit_setar(series[:2000], quick=True)))
    mean, se = model.one_step(series[2000:])
    scores = (series[2000:] - mean) / se
    assert len(np.unique(se)) == 2
    assert [scores[se == each].std() for each in np.unique(se)] == pytest.approx([1, 1], abs=0.1)
    assert model.residuals(series)[2000:] == pytest.approx(scores)


def test_forecasts_are_exact_up_to_the_delay_and_simulated_beyond():
    series = simulate_setar(1, 2000)
    model = fit_setar(series)
    ahead, chained = model.forecast(40), model.one_step([np.nan, np.nan])
    assert ahead.mean[:2] == pytest.approx(chained.mean)
    assert ahead.se[0] == pytest.approx(chained.se[0])
    assert (ahead.mean[-1], ahead.se[-1]) == pytest.approx((series.mean(), series.std()), abs=0.15)


def test_missing_values_and_a_large_offset_change_little():
    series = simulate_setar(3, 2000) + 1e9
    series[::50] = series[-1] = np.nan
    model = fit_setar(series)
    assert model.thresholds == pytest.approx([1e9 + 0.5], abs=0.05)
    assert np.isfinite(model.forecast(3).mean).all()


def test_the_t_ratio_turns_at_the_threshold():
    series = simulate_setar(2, 2000)
    switch, ratios = recursive_t_ratios(series, tsay_test(series, 1, 2))
    assert switch[ratios[:, 0].argmax()] == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize(
    ("values", "settings", "reason"),
    [
        (range(10), {}, "too short"),
        ([3] * 99, {}, "constant"),
        (LYNX, {"thresholds": [9]}, "too few readings"),
        (LYNX, {"orders": [1, 1]}, "orders need thresholds"),
        (LYNX, {"delay": 500}, "too few unbroken runs"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_reason(values, settings, reason):
    with pytest.raises(ValueError, match=reason):
        fit_setar(values, **settings)


@given(st.lists(st.sampled_from([0, 0, 0, 1, 2.5, -1e6, np.nan]), min_size=40, max_size=120))
def test_any_series_gives_finite_forecasts_or_a_reason(values):
    try:
        mean, se = fit_setar(values).one_step([1.0, np.nan, 0.0])
        assert np.isfinite(mean).all() and (se > 0).all()
        assert 0 <= tsay_test(values, 2, 1).p_value <= 1
    except UnsuitableSeriesError:
        pass
