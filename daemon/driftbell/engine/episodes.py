"""From a channel past its limit to a settled stream.

An episode opens when any channel passes its limit, and lasts until all have been calm for a while.
Within it the filter is re-anchored as often as it takes, so one fault is one episode. An episode
is an alarm only if it is wanted: not while learning, not by habit, and not from a monitor that is
switched off. The filter follows either way.
"""

import math

from driftbell.engine import calibration, diagnosis, forecaster, habits, lifecycle, monitors
from driftbell.engine import channels as ch
from driftbell.engine.intake import readings_in
from driftbell.engine.layout import DAY
from driftbell.engine.lifecycle import OUT_OF_RANGE
from driftbell.kernels import Record, kernel
from driftbell.stats import cuscore, signatures
from driftbell.stats.kalman import AR, CORE, LEVEL, steady_step
from driftbell.stats.signatures import AUTOCORRELATION, DRIFT, TRANSIENT, VARIANCE, WINDOW

_CALM = 30.0
_LOOK_BACK = 3
_REVIEW = 12  # readings after a jump, when a transient has died away
_CONFIRM = 3.0  # times its limit, at which a running monitor's change is taken up
_SLOW_CONFIRM = 30.0  # readings beyond the limit, for the slow channels
_LONGEST_DRIFT = 3000


@kernel
def worst_channel(model: Record, rule: Record, enabled_only: bool) -> int:
    """The channel furthest past its limit, or -1. A sudden channel comes before a slow one."""
    worst, worst_share = -1, 1.0
    for channel in range(ch.CHANNELS):
        if channel == ch.ABOVE_USUAL and worst >= 0:
            break
        share = model.monitors.statistic[channel] / model.monitors.limit[channel]
        if share > worst_share and (rule.enabled[channel] or not enabled_only):
            worst, worst_share = channel, share
    return worst


@kernel
def _least_calm(stream: Record) -> int:
    return int(min(max(readings_in(stream, DAY), _REVIEW), _CALM))


@kernel
def _open(stream: Record, channel: int, now: Record) -> None:
    model = stream.model
    episode, fc = model.episode, model.forecaster
    run = stream.readings - model.monitors.onset[channel] if channel < ch.CUSCORES else 0
    if channel == ch.UNREST or (channel >= ch.ABOVE_USUAL and abs(fc.error) < 3 * fc.deviation):
        run = WINDOW // 4
    look_back = min(2 * run + (ch.STEP_SPAN if channel == ch.STEP else _LOOK_BACK), WINDOW // 2)
    episode.open, episode.channel = True, channel
    episode.opened, episode.opened_time = stream.readings, now.time
    episode.earliest = max(stream.readings - look_back, episode.ended, stream.learning_from)
    episode.next_diagnosis, episode.review = stream.readings + 3, 0
    episode.calm_needed = _least_calm(stream)
    episode.beyond = episode.confirmations = 0
    episode.wanted = episode.missed_routine = episode.habitual = episode.timely = False
    episode.finding.open = episode.finding.critical = False
    episode.sigma, episode.baseline = fc.sigma, model.monitors.baseline
    episode.decisive_evidence, episode.suspects = 0.0, 1 << channel
    watched = model.monitors
    episode.usual = fc.origin + (
        watched.centre if channel >= ch.ABOVE_RANGE else watched.baseline + fc.cycle
    )
    episode.departure = (
        now.value - episode.usual if channel >= ch.ABOVE_RANGE else watched.departure
    )
    # A copy of the filter runs on unmended, since the fault's pattern shows only in its errors.
    episode.model.damping = fc.steady.damping
    episode.model.ar_coefficient = fc.steady.ar_coefficient
    for i in range(CORE):
        episode.model.gain[i], episode.state[i] = fc.steady.gain[i], fc.dlm.m[i]


@kernel
def _trip(stream: Record, rule: Record, now: Record, channel: int, learning: bool) -> bool:
    """Open or prolong the episode. Says whether the trip was by habit."""
    model = stream.model
    episode, fc, watched = model.episode, model.forecaster, model.monitors
    is_outlier = watched.statistic[ch.OUTLIER] > watched.limit[ch.OUTLIER]
    overdue = episode.timely and channel >= ch.ABOVE_USUAL and not episode.wanted
    if episode.open and not stream.change.open and (overdue or (is_outlier and episode.calm >= 3)):
        _close(stream)  # So that a change which nobody heard of hides no new one.
    if not episode.open:
        _open(stream, channel, now)
        slow_on_routine = ch.ABOVE_USUAL <= channel < ch.ABOVE_RANGE and fc.routine.chosen > 0
        episode.missed_routine = slow_on_routine or (is_outlier and -fc.cycle_move / fc.error > 0.5)
        episode.calm = 1
    if channel < ch.ABOVE_USUAL and (episode.calm > 0 or is_outlier):
        size = max(abs(fc.error), watched.limit[ch.OUTLIER])
        episode.habitual = habits.keeps_timetable(model.habits, now.clock, size, stream.intake.pace)
        episode.habitual = episode.habitual or habits.is_excused(model.habits, now.clock, size)
        episode.timely = episode.timely or episode.habitual
    episode.calm = 0
    if episode.habitual and channel < ch.ABOVE_USUAL:
        return True

    heard = worst_channel(model, rule, True)
    lone_outlier = is_outlier and episode.outlier_side == 0 and not rule.enabled[ch.OUTLIER]
    if learning or heard < 0 or lone_outlier:
        return False
    for other in range(ch.CHANNELS):
        if rule.enabled[other] and watched.statistic[other] > watched.critical[other]:
            episode.finding.critical = True
    if not episode.wanted:
        episode.wanted = True
        if rule.reject_at[heard] > 0:
            episode.decisive_evidence = (
                cuscore.variance_evidence(fc.error / fc.deviation, ch.NOISIER_RATIO)
                if heard == ch.OUTLIER
                else watched.statistic[heard]
            )
    return False


@kernel
def _take_level(stream: Record, now: Record) -> None:
    """Make the present level the usual one, unless it is a routine that is late or missing."""
    model = stream.model
    episode, dlm = model.episode, model.forecaster.dlm
    monitors.extend_range(model)
    if not (episode.missed_routine or episode.timely) or now.time - episode.opened_time > DAY:
        monitors.rebase(model, dlm.m[LEVEL] + dlm.m[AR])


@kernel
def _mend(stream: Record, rule: Record, now: Record) -> None:
    """Re-anchor the part of the model whose change a monitor has confirmed."""
    model = stream.model
    episode, fc, watched = model.episode, model.forecaster, model.monitors
    confirmed = -1
    for channel in range(ch.CUSCORES):
        # A sequential test has decided at its limit. The others run on, to show how far they get.
        factor = 1.0 if rule.reject_at[channel] > 0 else _CONFIRM
        if confirmed < 0 and watched.statistic[channel] > factor * watched.limit[channel]:
            confirmed = channel
    shifted = ch.MEAN_UP if watched.statistic[ch.MEAN_UP] > 0 else ch.MEAN_DOWN
    if confirmed == ch.NOISIER and watched.statistic[shifted] > watched.statistic[ch.NOISIER] / 2:
        confirmed = shifted  # A step makes the errors large too.
    episode.beyond = episode.beyond + 1 if episode.calm == 0 else 0
    restless = watched.statistic[ch.UNREST] > watched.limit[ch.UNREST]
    episode.restless = episode.restless + 1 if restless else 0
    if confirmed < 0 and episode.restless >= ch.UNREST_SPAN:
        confirmed = ch.UNREST
    slow = False
    for channel in range(ch.ABOVE_USUAL, ch.CHANNELS):
        slow = slow or watched.statistic[channel] > watched.limit[channel]

    if confirmed in (ch.NOISIER, ch.QUIETER, ch.UNREST):
        first = stream.readings + 1 - ch.UNREST_SPAN
        if confirmed != ch.UNREST:
            first = max(watched.onset[confirmed], stream.readings + 1 - WINDOW)
        for n in range(first, stream.readings + 1):
            now.scratch[n - first] = abs(stream.recent.error[n % WINDOW])
        count = stream.readings + 1 - first
        if count >= 4:
            forecaster.rescale(fc, rule, now.scratch, count, 2 * watched.limit[ch.OUTLIER])
    elif confirmed in (ch.MEAN_UP, ch.MEAN_DOWN) or stream.readings == episode.review:
        forecaster.widen(fc)
    if confirmed >= 0 or stream.readings == episode.review:
        if confirmed >= ch.NOISIER or (confirmed >= 0 and episode.confirmations > 0):
            forecaster.reconsider(fc)
        episode.confirmations += confirmed >= 0
        monitors.restart(model, confirmed < 0)
    if stream.readings == episode.review or (slow and episode.beyond >= _SLOW_CONFIRM):
        _take_level(stream, now)


@kernel
def _still_drifting(stream: Record, now: Record) -> bool:
    episode = stream.model.episode
    finding = episode.finding
    if not stream.change.open or finding.kind != DRIFT:
        return False
    if stream.readings - episode.opened > _LONGEST_DRIFT:
        stream.change.note = lifecycle.ACCEPTED
        return False
    # The unmended filter lags behind a ramp for as long as that lasts.
    span = min(2 * episode.calm_needed, WINDOW, stream.readings - episode.earliest)
    count = diagnosis.load_errors(stream, now, stream.readings + 1 - span)
    score = signatures.slope_score(now.fits, episode.model, now.scratch, count)
    return bool(score * finding.direction > 2)


@kernel
def _still_missing(stream: Record, now: Record) -> bool:
    """Whether a routine that failed to happen is still due."""
    episode = stream.model.episode
    if not (stream.change.open and episode.missed_routine) or now.time - episode.opened_time > DAY:
        return False
    return bool(stream.model.monitors.departure / episode.finding.size > 0.5)


@kernel
def _close(stream: Record) -> None:
    episode = stream.model.episode
    episode.open, episode.ended = False, stream.readings
    if stream.change.open:
        episode.unreported = 0.0
    elif episode.wanted:
        episode.unreported += diagnosis.lasting_size(episode.finding)
    if episode.wanted:
        about_noise = stream.change.open and stream.change.kind == VARIANCE
        episode.former_sigma = episode.sigma if about_noise else 0.0
    lifecycle.resolve(stream.change)
    calibration.commit(stream.model)


@kernel
def _learn(stream: Record, rule: Record, now: Record) -> None:
    """Skip one outlier. At a second on the same side, the level has moved."""
    model = stream.model
    episode, fc, watched = model.episode, model.forecaster, model.monitors
    limit, pace = watched.limit[ch.OUTLIER], stream.intake.pace
    side = int(math.copysign(1, fc.error)) if watched.statistic[ch.OUTLIER] > limit else 0
    if side == 0:
        forecaster.learn(fc, rule, now, pace, limit, calibration.memory(model.history))
    elif side == episode.outlier_side:
        forecaster.jump(fc, now, pace)
        monitors.restart(model, True)
        if abs(fc.dlm.m[LEVEL] - watched.baseline) < abs(watched.departure):
            watched.departure = fc.dlm.m[LEVEL] - watched.baseline  # It has come back.
        episode.review, side = stream.readings + _REVIEW, 0
    episode.outlier_side = side


@kernel
def follow(stream: Record, rule: Record, now: Record, learning: bool) -> None:
    """Act on the channels' statistics for one reading, and let the filter learn from it."""
    model = stream.model
    episode, fc = model.episode, model.forecaster
    at = stream.readings % WINDOW
    stream.recent.error[at] = stream.recent.unmended[at] = fc.error * fc.sigma / fc.deviation

    channel = worst_channel(model, rule, False)
    was_wanted, was_critical = episode.open and episode.wanted, episode.finding.critical
    if channel < 0:
        episode.calm += 1
    if channel < 0 or not _trip(stream, rule, now, channel, learning):
        calibration.note_peaks(model)
    if not episode.open:
        _learn(stream, rule, now)
        return

    for other in range(ch.CUSCORES):
        # Against theory for a burst, whose own monitor may have been raised far beyond it.
        limit = model.history.theory[other] if other == ch.NOISIER else model.monitors.limit[other]
        episode.suspects |= 1 << other if model.monitors.statistic[other] > limit / 2 else 0
    unmended = steady_step(episode.model, episode.state, now.value - fc.origin - fc.cycle)
    stream.recent.unmended[at] = unmended * (fc.sigma / fc.deviation if fc.after_gap else 1.0)
    settled = episode.calm >= episode.calm_needed
    due = stream.readings >= episode.next_diagnosis
    if due:
        episode.next_diagnosis += min(max((stream.readings - episode.opened) // 2, 3), 32)
    news = not was_wanted or episode.finding.critical != was_critical
    unheard_trip = episode.calm == 0 and not stream.change.open and episode.beyond < _REVIEW
    if episode.wanted and (due or news or settled or unheard_trip):
        diagnosis.diagnose(stream, now)
        diagnosis.report(stream, rule, now)
        # What took long to find takes as long to be sure of its end.
        calm = 2 * episode.lag + (
            2 * _least_calm(stream) if DRIFT <= episode.finding.kind < OUT_OF_RANGE else 0
        )
        episode.calm_needed = min(max(episode.calm_needed, calm), 5 * _least_calm(stream))
    _learn(stream, rule, now)
    _mend(stream, rule, now)
    if episode.calm >= episode.calm_needed and stream.change.due == lifecycle.NONE_DUE:
        if _still_drifting(stream, now) or _still_missing(stream, now):
            episode.calm -= _REVIEW
            return
        if episode.finding.open and episode.finding.kind <= TRANSIENT:
            model.monitors.baseline = episode.baseline
        elif stream.change.open and episode.finding.kind in (VARIANCE, AUTOCORRELATION):
            monitors.forget_departures(model, now.time)
        elif diagnosis.lasting_size(episode.finding) != 0 and not episode.missed_routine:
            monitors.rebase(model, fc.dlm.m[LEVEL])
        _close(stream)
