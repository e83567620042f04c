"""The operator's fixed limits: critical when crossed, and a warning when a trend nears one."""

import math

import numpy as np

from driftbell.engine.checks.contract import RELEARN, Check, Stage
from driftbell.engine.forecast import seasonality
from driftbell.engine.state import lifecycle
from driftbell.engine.state.layout.alarm import Slot
from driftbell.engine.state.layout.stream import COUNTER, NO_ROUTINE, TREND_BINS
from driftbell.engine.wording import Occasion, duration
from driftbell.kernels import Array, Record, inline_kernel, kernel

_STRIDES = (4, 2, 1)  # bins in each of the moves that make a trend
_MOVES = 8
_CONFIDENCE = 3.5  # standard errors
_INSIDE = 100  # readings just inside a limit that end a crossing
_RECEDING = 8  # bins that end a warning


@kernel
def _cycle(stream: Record) -> float:
    """A counter's forecaster follows its rate, and so says nothing of its total."""
    return 0.0 if stream.kind == COUNTER else float(stream.model.forecaster.cycle)


@kernel
def _gather(stream: Record, rule: Record, now: Record) -> bool:
    """Average the value, less its routine, over parts of the horizon. True when a bin is full."""
    trend = stream.model.trend
    if trend.count == 0 or now.time < trend.since:
        trend.since, trend.total, trend.time_total, trend.count = now.time, 0.0, 0.0, 0
    trend.total += now.value - _cycle(stream)
    trend.time_total += now.time - trend.since
    trend.count += 1
    if now.time - trend.since + stream.sampling.pace < rule.horizon / (TREND_BINS - 1):
        return False
    at = trend.bins % TREND_BINS
    trend.mean[at] = trend.total / trend.count
    trend.time[at] = trend.since + trend.time_total / trend.count
    trend.bins += 1
    trend.count = 0
    return True


@inline_kernel
def forget_trend(trend: Record) -> None:
    trend.bins = trend.count = 0


@kernel
def _slope(trend: Record, stride: int) -> tuple[float, float]:
    """The mean slope of the last moves, and its standard error. One step makes no trend."""
    total = squares = 0.0
    for move in range(_MOVES):
        end = (trend.bins - 1 - move * stride) % TREND_BINS
        start = (end - stride) % TREND_BINS
        slope = (trend.mean[end] - trend.mean[start]) / (trend.time[end] - trend.time[start])
        total += slope
        squares += slope * slope
    mean = total / _MOVES
    return mean, math.sqrt(max(squares / _MOVES - mean * mean, 0.0) / (_MOVES - 1))


@kernel
def _time_to_reach(stream: Record, now: Record, slope: float, limit: float, reach: float) -> float:
    """When a slope, plus the routine, takes the value to a limit. Infinite beyond `reach`."""
    trend, routine = stream.model.trend, stream.model.forecaster.routine
    at = (trend.bins - 1) % TREND_BINS
    for part in range(1, 97):
        ahead = reach * part / 96
        value = trend.mean[at] + slope * (now.time + ahead - trend.time[at])
        if routine.chosen == NO_ROUTINE or stream.kind == COUNTER:
            value += _cycle(stream)
        else:
            clock = now.clock + ahead
            value += seasonality.value_of(routine, routine.chosen, clock, stream.sampling.pace)
        if (value - limit) * slope >= 0:
            return ahead
    return math.inf


@kernel
def _look_ahead(stream: Record, rule: Record, now: Record) -> None:
    trend, alarm = stream.model.trend, stream.alarms[Slot.LIMIT]
    for stride in _STRIDES:
        if trend.bins <= stride * _MOVES:
            continue
        slope, error = _slope(trend, stride)
        side = 1 if slope > 0 else -1
        limit = rule.high if slope > 0 else rule.low
        if alarm.open:
            # It takes less to keep a warning than to raise one.
            if side == alarm.direction and abs(slope) > error:
                ahead = _time_to_reach(stream, now, slope, limit, 2 * rule.horizon)
                if math.isfinite(ahead):
                    trend.receding, alarm.reference_high = 0, ahead
        elif abs(slope) > _CONFIDENCE * error:
            least = slope - side * error
            if math.isfinite(_time_to_reach(stream, now, least, limit, rule.horizon)):
                lifecycle.fire(alarm, rule, stream.readings, now.time, lifecycle.LIMIT, False)
                alarm.direction, alarm.reference, alarm.note = side, limit, lifecycle.APPROACHING
                alarm.onset, alarm.onset_row, trend.receding = now.time, now.row, 0
                alarm.reference_high = _time_to_reach(stream, now, slope, limit, rule.horizon)
    trend.receding += 1
    if trend.receding > _RECEDING:
        lifecycle.resolve(alarm)


@kernel
def _cross(stream: Record, rule: Record, now: Record) -> None:
    alarm, side = stream.alarms[Slot.LIMIT], 1 if now.value >= rule.high else -1
    stream.model.trend.inside = 0
    if alarm.open and alarm.direction != side:  # The other limit is another fault.
        lifecycle.resolve(alarm)
        lifecycle.emit(stream, Slot.LIMIT.value, now)
    if not alarm.open or alarm.note == lifecycle.APPROACHING:
        lifecycle.fire(alarm, rule, stream.readings, now.time, lifecycle.LIMIT, True)
        lifecycle.update(alarm)
        alarm.direction, alarm.reference = side, rule.high if side > 0 else rule.low
        alarm.onset, alarm.onset_row, alarm.note = now.time, now.row, lifecycle.PLAIN


@kernel
def _compare(stream: Record, rule: Record, now: Record) -> None:
    trend, alarm = stream.model.trend, stream.alarms[Slot.LIMIT]
    bin_is_full = _gather(stream, rule, now)
    is_crossed = alarm.open and alarm.note != lifecycle.APPROACHING
    if not rule.low < now.value < rule.high:
        _cross(stream, rule, now)
    elif is_crossed:
        # Noise around a limit is one alarm, so readings just inside count for less.
        sigma = stream.model.forecaster.sigma
        room = min(rule.high - now.value, now.value - rule.low) / sigma if sigma > 0 else math.inf
        trend.inside += 20 if room > 5 else 3 if room > 2 else 1
        if trend.inside >= _INSIDE:
            lifecycle.resolve(alarm)
    elif bin_is_full and not now.is_learning:
        _look_ahead(stream, rule, now)
    if alarm.open:
        alarm.size = now.value - alarm.reference
        alarm.size *= -1 if alarm.note == lifecycle.APPROACHING else 1
        lifecycle.refresh(alarm, now)


@inline_kernel
def _update(stream: Record, rule: Record, now: Record) -> None:
    if rule.horizon > 0 and not now.is_planned:
        _compare(stream, rule, now)


@kernel
def _withdraw(stream: Record, rule: Record, reason: int) -> None:
    alarm = stream.alarms[Slot.LIMIT]
    if reason >= RELEARN or alarm.reference not in (rule.low, rule.high) or rule.horizon == 0:
        lifecycle.withdraw(alarm)


def _share(streams: Array, rules: Array, _listened: float) -> dict[str, Array]:
    """How far the value has come from where it began, or from the middle of two limits."""
    value, low, high = streams["sampling"]["value"], rules["low"], rules["high"]
    first = np.where(streams["kind"] == COUNTER, 0, streams["model"]["forecaster"]["first"][:, 0])
    start = np.where(np.isfinite(high - low), (low + high) / 2, first)
    way = np.clip(np.fmax((value - start) / (high - start), (start - value) / (start - low)), 0, 1)
    share = np.where((value <= low) | (value >= high), 1.0, np.where(way < 1, way, 0.0))
    return {"limit": np.where((rules["horizon"] > 0) & (streams["readings"] > 0), share, np.nan)}


def _describe(occasion: Occasion) -> str:
    edge, now = f"{occasion.reference:.12g}", f"(now {occasion.value})"
    if occasion.note == lifecycle.APPROACHING:
        if occasion.is_over:
            return f"is no longer heading for {edge} {now}"
        return f"reaches {edge} in about {duration(occasion.state['reference_high'])} {now}"
    if occasion.is_over:
        return f"is no longer past its limit of {edge} {now}"
    is_up = occasion.alarm.direction == "up"
    if occasion.size < 0 if is_up else occasion.size > 0:  # It must stay there to end the alarm.
        return f"passed its limit of {edge} at {occasion.onset}, and has only just come back {now}"
    return f"has {'risen' if is_up else 'fallen'} to its limit of {edge} {now}"


CHECK = Check(Slot.LIMIT, Stage.VALUE, _update, _withdraw, _share, _describe)
