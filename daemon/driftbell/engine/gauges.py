"""One number's way through a stream's model: forecast, monitors, episode, learning."""

import math

from driftbell.engine import calibration, episodes, forecaster, monitors, routines
from driftbell.engine import channels as ch
from driftbell.engine.layout import FIRST_READINGS
from driftbell.kernels import Record, kernel
from driftbell.stats.kalman import LEVEL

_LEARNING_TURN, _TURN = 8, 32  # readings between choices of the model


@kernel
def take(stream: Record, rule: Record, now: Record, learning: bool) -> None:
    model = stream.model
    fc, pace = model.forecaster, stream.intake.pace
    if fc.count < FIRST_READINGS:
        forecaster.begin(fc, rule, now)
        calibration.set_budget(stream, rule)
        model.monitors.baseline_since, model.monitors.baseline_count = now.time, 1
        return
    forecaster.forecast(fc, rule, now, pace)
    calibration.set_limits(stream, rule, now)
    monitors.observe(stream, rule, now)
    episodes.follow(stream, rule, now, learning)
    forecaster.note_move(fc, now.value)
    calibration.advance(stream, rule, now)
    if rule.spelled.size == 0:
        routines.learn(fc.routine, now.clock, now.value - fc.origin, pace, now.scratch)
        if fc.count % (_LEARNING_TURN if learning else _TURN) == 0:
            _choose_model(stream, now, learning)


@kernel
def _choose_model(stream: Record, now: Record, learning: bool) -> None:
    model = stream.model
    fc, episode, watched = model.forecaster, model.episode, model.monitors
    # A model chosen now would explain away the change that a monitor is about to report.
    suspicious = False
    for channel in range(ch.CUSCORES):
        suspicious = suspicious or watched.statistic[channel] > watched.limit[channel] / 2
    confirmed = episode.open and episode.confirmations > 0
    if learning or confirmed or not suspicious:
        forecaster.choose_shape(fc, learning or confirmed)
    cycle = fc.cycle
    if not stream.change.open and forecaster.choose_routine(fc):
        episode.state[LEVEL] -= fc.cycle - cycle
        model.trend.bins = model.trend.count = 0
        watched.baseline, watched.departure = fc.dlm.m[LEVEL], 0.0
        watched.baseline_since, watched.baseline_count = now.time, 1
        calibration.forget(model.history, ch.ABOVE_USUAL)
        calibration.forget(model.history, ch.BELOW_USUAL)


@kernel
def is_sound(model: Record) -> bool:
    """Whether the filter's numbers are still numbers."""
    fc = model.forecaster
    healthy = math.isfinite(fc.dlm.m[LEVEL] + fc.scale + fc.dlm.Q) and fc.dlm.Q > 0
    return bool(healthy or fc.count <= FIRST_READINGS)
