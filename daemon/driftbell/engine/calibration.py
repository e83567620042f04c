"""Sets each channel's limits from theory and from the stream's own past.

The warning limit is theory's, raised as far as the bulk of the channel's block maxima predicts, but
no further than a little beyond its record. The critical limit lies clearly beyond that record.
"""

import math

from driftbell.engine import channels as ch
from driftbell.engine.intake import readings_in
from driftbell.engine.layout import BLOCKS, DAY
from driftbell.engine.monitors import departure_rate
from driftbell.kernels import Record, kernel
from driftbell.stats import tails
from driftbell.stats.order import quantile

THEORY = ch.theory_table()
LEAST_BUDGET = 1000.0
_FIRST_BLOCK, _USUAL_BLOCK = 16, 64
_BLOCKS_PER_BUDGET = 1000.0
_SETTLING = 100  # readings in which the running monitors still reflect a wrong first model
_BEYOND_RECORD = 1.2
_BEYOND_RUNNING_RECORD = 1.5
_BEYOND_RANGE = 1.2
_BEYOND_USUAL = 1.2
_BEYOND_THEORY = 1.2
_RECORD_HALF_LIFE = 2.0  # budgets
_LEAST_HALF_LIFE = 10_000.0
_WILD = 20.0


@kernel
def memory(history: Record) -> float:
    """Readings over which the noise and the model's shape are learned."""
    return float(max(2000.0, history.budget / 20))


@kernel
def set_budget(stream: Record, rule: Record) -> None:
    history = stream.model.history
    history.budget = max(readings_in(stream, rule.false_alarm_every), LEAST_BUDGET)
    history.block_length = max(history.block_length, _FIRST_BLOCK)
    for channel in range(ch.CHANNELS):
        run_length = history.budget / ch.BUDGET_SHARE[channel]
        history.theory[channel] = ch.theory_limit(THEORY, channel, run_length)


@kernel
def _floor(stream: Record, rule: Record, channel: int) -> float:
    """The limit for Gaussian errors, in the channel's own units."""
    fc = stream.model.forecaster
    limit = float(rule.reject_at[channel] or stream.model.history.theory[channel])
    if channel < ch.CUSCORES:
        return limit
    # Student's t, since the scale is only an estimate.
    limit *= float(fc.sigma * (1 + (limit * limit + 1) / (4 * fc.scale_weight)))
    if channel in (ch.ABOVE_USUAL, ch.BELOW_USUAL):
        rate = departure_rate(stream)
        return limit * math.sqrt(rate / (2 - rate) + 1 / stream.model.monitors.baseline_count)
    return limit


@kernel
def _margin(channel: int) -> float:
    if channel < ch.CUSCORES:
        return _BEYOND_RUNNING_RECORD
    if channel >= ch.ABOVE_RANGE:
        return _BEYOND_RANGE
    return _BEYOND_USUAL if channel >= ch.ABOVE_USUAL else _BEYOND_RECORD


@kernel
def set_limits(stream: Record, rule: Record, now: Record) -> None:
    model = stream.model
    history, monitors = model.history, model.monitors
    for channel in range(ch.CHANNELS):
        floor = _floor(stream, rule, channel)
        limit = floor if rule.reject_at[channel] > 0 else max(floor, history.learned[channel])
        beyond = _margin(channel) * history.record[channel]
        if channel >= ch.ABOVE_USUAL:
            # Nothing is known of the usual range until a whole day has been seen.
            since = (
                model.forecaster.started if channel >= ch.ABOVE_RANGE else monitors.baseline_since
            )
            limit = max(limit, beyond) if now.time - since > DAY else math.inf
        monitors.limit[channel] = limit
        monitors.critical[channel] = max(limit, beyond, _BEYOND_THEORY * floor)


@kernel
def note_peaks(model: Record) -> None:
    for channel in range(ch.CHANNELS):
        peak = model.history.peak[channel]
        model.history.peak[channel] = max(peak, model.monitors.statistic[channel])


@kernel
def commit(model: Record) -> None:
    """Enter waiting peaks in the records. A wild one enters only when a second has come."""
    history = model.history
    for channel in range(ch.CHANNELS):
        peak = history.pending[channel]
        history.pending[channel] = 0.0
        known = max(history.record[channel], history.learned[channel])
        if channel >= ch.CUSCORES and peak > _WILD * max(known, 4 * model.forecaster.sigma):
            earlier = history.wild[channel]
            history.wild[channel] = max(peak, earlier)
            peak = min(peak, earlier)
        history.record[channel] = max(history.record[channel], peak)


@kernel
def forget(history: Record, channel: int) -> None:
    history.record[channel] = history.pending[channel] = history.peak[channel] = 0.0
    history.learned[channel] = 0.0


@kernel
def _learn_tail(history: Record, channel: int, now: Record) -> None:
    count, length = min(history.blocks, BLOCKS), float(history.block_length)
    middle = quantile(history.maxima[channel], count, tails.MIDDLE, now.scratch)
    upper = quantile(history.maxima[channel], count, tails.UPPER, now.scratch)
    light_ratio = ch.theory_limit(THEORY, channel, length * tails.UPPER_BLOCKS) / ch.theory_limit(
        THEORY, channel, length * tails.MIDDLE_BLOCKS
    )
    blocks = history.budget / ch.BUDGET_SHARE[channel] / length
    tail = tails.extrapolate(middle, upper, light_ratio, blocks)
    history.learned[channel] = min(tail, _margin(channel) * max(history.record[channel], upper))


@kernel
def _lengthen_blocks(history: Record) -> None:
    """Merge blocks in pairs, so that a fast stream's history also spans days."""
    wanted = max(history.budget / _BLOCKS_PER_BUDGET, _USUAL_BLOCK)
    if history.blocks % BLOCKS != 0 or history.block_length >= wanted:
        return
    for channel in range(ch.CHANNELS):
        maxima = history.maxima[channel]
        for i in range(BLOCKS // 2):
            maxima[i] = max(maxima[2 * i], maxima[2 * i + 1])
    history.blocks = BLOCKS // 2
    history.block_length *= 2


@kernel
def advance(stream: Record, rule: Record, now: Record) -> None:
    """Count a reading, and at the end of a block learn from it.

    A peak waits a block, and for as long as its fault lasts, so that no fault raises its own limit.
    """
    model = stream.model
    history = model.history
    history.block_fill += 1
    if history.block_fill < history.block_length:
        return
    set_budget(stream, rule)
    if not model.episode.open:
        commit(model)
    half_life = max(_RECORD_HALF_LIFE * history.budget, _LEAST_HALF_LIFE)
    fading = 0.5 ** (history.block_length / half_life)
    for channel in range(ch.CHANNELS):
        history.maxima[channel, history.blocks % BLOCKS] = history.peak[channel]
        history.pending[channel] = max(history.pending[channel], history.peak[channel])
        history.peak[channel] = 0.0
        history.record[channel] *= fading
        history.wild[channel] *= fading
        if channel < ch.CUSCORES and model.forecaster.count < _SETTLING:
            forget(history, channel)
    history.block_fill = 0
    history.blocks += 1
    _lengthen_blocks(history)
    for channel in range(ch.ABOVE_USUAL):
        _learn_tail(history, channel, now)
