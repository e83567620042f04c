from pathlib import Path

import numpy as np
import pytest

from driftbell.stats import residual_diagnostics

REFERENCE = Path(__file__).parents[1] / "reference" / "markov"
RESIDUALS = np.loadtxt(REFERENCE / "tramo_residuals.csv", delimiter=",", skiprows=1)[:, 1]


def test_the_tramo_example_is_reproduced():
    found = residual_diagnostics(RESIDUALS)
    assert (found.errors, found.lags) == (117, 24)
    assert found.ljung_box.statistic == pytest.approx(21.771, abs=5e-4)
    assert found.ljung_box_squares.statistic == pytest.approx(13.322, abs=5e-4)
    rest = (
        found.durbin_watson,
        found.skewness,
        found.kurtosis,
        found.jarque_bera[0],
        found.runs[0],
    )
    assert rest == pytest.approx((2.0245, 0.0082, 2.6593, 0.5670, -0.4635), abs=5e-5)


def test_p_values_agree_with_statsmodels():
    from statsmodels.sandbox.stats.runs import runstest_1samp
    from statsmodels.stats.diagnostic import acorr_ljungbox
    from statsmodels.stats.stattools import jarque_bera

    errors = RESIDUALS - RESIDUALS.mean()
    found = residual_diagnostics(errors, 12, fitted=2)
    assert found.ljung_box == pytest.approx(acorr_ljungbox(errors, [12], model_df=2).to_numpy()[0])
    assert found.ljung_box_squares == pytest.approx(acorr_ljungbox(errors**2, [12]).to_numpy()[0])
    assert found.jarque_bera == pytest.approx(jarque_bera(errors)[:2])
    assert found.runs == pytest.approx(runstest_1samp(errors, "median", correction=False))


def test_cusum_bands_hold_healthy_errors_about_as_often_as_they_say():
    noise = np.random.default_rng(1).normal(size=(1000, 400))
    found = [residual_diagnostics(errors, 1, confidence=0.9) for errors in noise]
    assert 0.06 < np.mean([one.cusum.first_outside is not None for one in found]) < 0.12
    assert 0.06 < np.mean([one.cusum_squares.first_outside is not None for one in found]) < 0.12


def test_a_shift_leaves_the_cusum_band_and_more_noise_that_of_the_squares():
    noise, late = np.random.default_rng(2).normal(size=300), np.arange(300) >= 150
    assert residual_diagnostics(noise + late).cusum.first_outside > 150
    noisier = residual_diagnostics(noise * (1 + late))
    assert noisier.cusum.first_outside is None
    assert noisier.cusum_squares.first_outside is not None


def test_a_test_that_does_not_apply_is_nan_and_the_others_still_run():
    alternating = residual_diagnostics([1.0, -1.0] * 20)
    assert np.isnan(alternating.ljung_box_squares.p_value)
    assert alternating.ljung_box.p_value < 1e-9
    assert alternating.cusum_squares.first_outside is None
    assert np.isnan(residual_diagnostics([0.0] * 30 + [1.0]).runs.p_value)


@pytest.mark.parametrize(
    ("errors", "options", "message"),
    [
        ([0.0] * 20, {}, "constant"),
        ([1, 2, 3], {}, "at least 8 numbers"),
        (RESIDUALS, {"lags": 2, "fitted": 2}, "lags must be a whole number from 3 to 116"),
        (RESIDUALS, {"confidence": 0.8}, "0.9, 0.95 or 0.99"),
    ],
)
def test_bad_input_is_named(errors, options, message):
    with pytest.raises(ValueError, match=message):
        residual_diagnostics(errors, **options)
