"""Readings laid at even steps, which is how the autoregressive models need them."""

import math
from dataclasses import dataclass
from datetime import UTC, tzinfo

import numpy as np

from driftbell.alarms import instant
from driftbell.analysis.series import Rows, Series
from driftbell.stats.regarima.calendar import DAY, months_per_step
from driftbell.stats.regarima.sample import bridged, following_times, pace_of, usual_period
from driftbell.stats.regarima.seasonality import is_seasonal, qs_p_value
from driftbell.stats.samples import Floats

_COMMON_PERIODS = (4, 7, 12, 24)
_WORKING_WEEK = 5


@dataclass(frozen=True, eq=False)
class Grid:
    """An entry per step. Where there was no reading, the row is -1 and the value mostly NaN."""

    values: Floats
    rows: Rows
    times: Floats
    clock: Floats  # the times as the local clock shows them
    inputs: dict[str, Floats]
    pace: float
    period: int
    skips_weekends: bool
    notes: tuple[str, ...]

    def row_of(self, step: int) -> int | None:
        """The file's row at a step. A missing reading has one if its row was there but empty."""
        if self.rows[step] >= 0:
            return int(self.rows[step])
        read = np.flatnonzero(self.rows >= 0)
        before, after = read[np.searchsorted(read, step) - np.array([1, 0])]
        slope = (self.rows[after] - self.rows[before]) / (after - before)
        return int(self.rows[before] + slope * (step - before)) if abs(slope) == 1 else None

    def future(self, steps: int) -> Floats:
        """The local clock at the next steps."""
        return _following(self.clock, self.pace, steps, self.skips_weekends)


def lay_out(series: Series, last: int, period: int | None) -> Grid:
    times, values = series.times[-last:], series.values[-last:]
    clock = times + zone_offsets(times, series.zone)
    pace, notes = pace_of(times) or 1.0, []
    if len(times) < len(series.times):
        notes.append(f"The models use the last {last:,} readings; --last sets another number.")
    skips_weekends = series.is_timed and _skips_weekends(clock, pace)
    steps = _steps(times, clock, pace, skips_weekends)
    if steps is None:
        notes.append("The readings come at no steady pace, so each counts as one step.")
        steps, period = np.ones(len(times) - 1, np.int64), period or 1
    elif period is None and series.is_timed:
        period = _WORKING_WEEK if skips_weekends else usual_period(pace)
    period = period or _evident_period(values)

    # Each missing value is a term of the regression, whose cost grows with their square.
    affordable = min(max(30, int(math.sqrt(1.5e7 / len(times)))), len(times) // 2)
    gaps = steps - 1
    missing = int(gaps.sum())
    if missing > affordable:
        gaps = gaps % period if (gaps % period).sum() <= len(times) else 0 * gaps
        if closed := missing - int(gaps.sum()):
            notes.append(f"Gaps of {closed:,} missing readings in all were closed up.")
    slots = np.concatenate([[0], np.cumsum(gaps + 1)])
    places = np.arange(slots[-1] + 1)
    laid, rows = np.full(len(places), np.nan), np.full(len(places), -1)
    laid[slots], rows[slots] = values, series.rows[-last:]
    if gaps.sum() > affordable:
        notes.append(f"{gaps.sum():,} missing readings were filled from the seasonal means.")
        usual = seasonal_means(laid, period)[places % period]
        usual[np.isnan(usual)] = values.mean()
        laid = np.where(rows < 0, bridged(laid - usual) + usual, laid)
    even_clock = _spread(clock, slots, pace, skips_weekends)
    return Grid(
        values=laid,
        rows=rows,
        times=even_clock + np.interp(places, slots, times - clock).round(),
        clock=even_clock,
        inputs={name: np.interp(places, slots, c[-last:]) for name, c in series.inputs.items()},
        pace=pace,
        period=period,
        skips_weekends=skips_weekends,
        notes=tuple(notes),
    )


def means_by(places: Rows, values: Floats, count: int) -> Floats:
    """The mean of the values at each place, or NaN."""
    known = ~np.isnan(values)
    totals = np.bincount(places[known], values[known], count)
    numbers = np.bincount(places[known], minlength=count)
    return np.asarray(totals / np.where(numbers > 0, numbers, np.nan))


def seasonal_means(values: Floats, period: int) -> Floats:
    return means_by(np.arange(len(values)) % period, values, period)


def zone_offsets(times: Floats, zone: tzinfo) -> Floats:
    """Seconds by which the local clock is ahead of UTC."""
    if zone is UTC:
        return np.zeros(len(times))
    quarter_hours, index = np.unique(times // 900, return_inverse=True)
    offsets = (instant(900 * each).astimezone(zone).utcoffset() for each in quarter_hours.tolist())
    return np.array([offset.total_seconds() if offset else 0.0 for offset in offsets])[index]


def _days(clock: Floats) -> np.ndarray:
    return (clock // DAY).astype(np.int64).astype("datetime64[D]")


def _skips_weekends(clock: Floats, pace: float) -> bool:
    return abs(pace / DAY - 1) < 0.1 and len(clock) > 10 and bool(np.is_busday(_days(clock)).all())


def _steps(times: Floats, clock: Floats, pace: float, skips_weekends: bool) -> Rows | None:
    """The steps from each reading to the next, or None if they are seldom whole."""
    if months := months_per_step(pace):
        steps = np.diff(_days(clock).astype("datetime64[M]")).astype(float) / months
    elif skips_weekends:
        steps = np.busday_count(_days(clock[:-1]), _days(clock[1:])).astype(float)
    else:
        steps = np.diff(times) / pace
    whole = np.maximum(steps.round(), 1)
    is_steady = not len(steps) or (np.abs(steps - whole) < 0.25).mean() >= 0.8
    return whole.astype(np.int64) if is_steady else None


def _spread(clock: Floats, slots: Rows, pace: float, skips_weekends: bool) -> Floats:
    """The clock at every step: a missing reading is due a pace after the one before it."""
    spread = np.zeros(slots[-1] + 1)
    spread[slots] = clock
    for at in np.flatnonzero(np.diff(slots) > 1):
        due = _following(clock[at : at + 1], pace, slots[at + 1] - slots[at] - 1, skips_weekends)
        spread[slots[at] + 1 : slots[at + 1]] = due
    return spread


def _following(clock: Floats, pace: float, steps: int, skips_weekends: bool) -> Floats:
    if not skips_weekends:
        return following_times(clock, pace, steps)
    days = np.busday_offset(_days(clock[-1:]), np.arange(1, steps + 1))
    return np.asarray(days.astype(np.int64) * DAY + clock[-1] % DAY)


def _evident_period(values: Floats) -> int:
    """For readings with no time: the common period, if any, at which their changes repeat best."""
    if not np.abs(values).max() < 1e100:
        return 1
    changes = np.diff(values)
    found = [p for p in _COMMON_PERIODS if is_seasonal(values, p) and qs_p_value(changes, p) < 1e-3]
    strength = {p: float(changes[p:] @ changes[:-p]) / (len(changes) - p) for p in found}
    # A cycle of 12 also repeats at 24, so the shortest that is nearly the best is taken.
    return next((p for p in found if strength[p] >= 0.8 * max(strength.values())), 1)
