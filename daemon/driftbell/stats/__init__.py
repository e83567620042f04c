"""The mathematics, one method a file. It knows nothing of streams or MQTT."""

from driftbell.stats.accuracy import forecast_accuracy
from driftbell.stats.acf import autocorrelation
from driftbell.stats.baselines import baseline_forecasts
from driftbell.stats.diagnostics import residual_diagnostics
from driftbell.stats.markov import markov_chain
from driftbell.stats.run_length import cuscore_limit
from driftbell.stats.sequential import sequential_test

__all__ = [
    "autocorrelation",
    "baseline_forecasts",
    "cuscore_limit",
    "forecast_accuracy",
    "markov_chain",
    "residual_diagnostics",
    "sequential_test",
]
