"""The readings that a model is fitted to, with their times and inputs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from driftbell.stats.regarima.calendar import DAY, months_per_step
from driftbell.stats.regarima.likelihood import Problem
from driftbell.stats.regarima.terms import Frame, Term
from driftbell.stats.samples import Floats


@dataclass(frozen=True, eq=False)
class Sample:
    values: Floats
    frame: Frame

    def __post_init__(self) -> None:
        named = {f"input {name!r}": column for name, column in self.frame.inputs.items()}
        named |= {} if self.frame.times is None else {"times": self.frame.times}
        for name, column in named.items():
            if column.shape != self.values.shape or not np.isfinite(column).all():
                raise ValueError(f"{name} must hold a finite number for each reading")

    def transformed(self, in_logs: bool) -> Floats:
        return np.log(np.where(self.values > 0, self.values, np.nan)) if in_logs else self.values

    def problem(self, in_logs: bool, exact: bool = True) -> Problem:
        series = self.transformed(in_logs)
        gaps = tuple(Term("gap", int(row)) for row in np.flatnonzero(np.isnan(series)))
        return Problem(bridged(series), self.frame, gaps, exact)

    def extended(
        self, values: ArrayLike, times: ArrayLike | None, inputs: Mapping[str, ArrayLike] | None
    ) -> "Sample":
        """With further readings. By default the pace continues and each input stays as it is."""
        added, frame = np.asarray(values, dtype=float), self.frame
        if added.ndim != 1 or not len(added):
            raise ValueError("there must be at least one reading to forecast")
        later = frame.times
        if frame.times is not None and frame.pace is not None:
            given = following_times(frame.times, frame.pace, len(added)) if times is None else times
            later = np.append(frame.times, given)
        columns = {
            name: np.append(column, inputs[name] if inputs else np.full(len(added), column[-1]))
            for name, column in frame.inputs.items()
        }
        longer = replace(frame, count=frame.count + len(added), times=later, inputs=columns)
        return Sample(np.append(self.values, np.where(np.isinf(added), np.nan, added)), longer)


def bridged(series: Floats) -> Floats:
    """With straight lines across its gaps."""
    known = np.flatnonzero(~np.isnan(series))
    return np.asarray(np.interp(np.arange(len(series)), known, series[known]))


def pace_of(times: Floats) -> float | None:
    """The usual step between times."""
    steps = np.diff(times)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else None


def following_times(times: Floats, pace: float, count: int) -> Floats:
    """The next times at this pace. Months keep their day, or stay the last day if they were."""
    steps, last = np.arange(1, count + 1), float(times[-1])
    if not (months := months_per_step(pace)):
        return last + pace * steps
    day = np.datetime64(int(last // DAY), "D")
    month = day.astype("datetime64[M]")
    starts = (month + months * steps).astype("datetime64[D]")
    ends = (month + months * steps + 1).astype("datetime64[D]") - 1
    is_last_day = (day + 1).astype("datetime64[M]") != month
    days = ends if is_last_day else np.minimum(starts + (day - month.astype(day.dtype)), ends)
    return np.asarray(days.astype(np.int64) * DAY + last % DAY)


def usual_period(pace: float | None) -> int:
    """Readings in the cycle that seasonal ARIMA carries at this pace, or 1 if there is none."""
    if pace is None or pace < 3590:
        return 1
    if months := months_per_step(pace):
        return 12 // months if 12 % months == 0 else 1
    for cycle in (DAY, 7 * DAY, 364 * DAY):
        count = round(cycle / pace)
        if 1 < count <= 52 and abs(cycle / pace - count) < 0.02:
            return count
    return 1
