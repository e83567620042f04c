"""Regression terms as plain data, and the column that each stands for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from driftbell.stats.regarima.arima import ONE, Arima
from driftbell.stats.regarima.calendar import DAY, WEEKDAYS, Calendar, Periods, months_per_step
from driftbell.stats.regarima.filters import filter_ratio
from driftbell.stats.samples import Floats

OUTLIER_KINDS = ("AO", "IO", "LS", "TC")
INTERVENTION_KINDS = ("pulse", "step", "temporary", "gradual")
CALENDAR_KINDS = ("working_days", "weekday", "leap_year", "holidays", "easter")
DECAY = 0.7
CYCLES = {"daily": DAY, "weekly": 7 * DAY}
# The seventh harmonic of a week is the first of a day.
_HARMONICS = {"daily": 8, "weekly": 6}


class Intervention(NamedTuple):
    """A known event at a row. A `temporary` one fades, and a `gradual` one builds up, leaving
    the share `rate` of the way to go at each step."""

    kind: Literal["pulse", "step", "temporary", "gradual"]
    row: int
    rate: float = DECAY


class Term(NamedTuple):
    """One regressor. `kind` is one of those above, or mean, input, sin, cos or gap."""

    kind: str
    at: int = 0  # the row of an event, the day of the week, or the number of a harmonic
    label: str = ""  # the name of an input or of a cycle
    rate: float = DECAY

    @property
    def name(self) -> str:
        if self.kind == "input":
            return self.label
        if self.kind == "weekday":
            return WEEKDAYS[self.at]
        if self.kind in ("sin", "cos"):
            return f"{self.label}_{self.kind}{self.at}"
        if self.kind in (*OUTLIER_KINDS, *INTERVENTION_KINDS, "gap"):
            return f"{self.kind}@{self.at}"
        return self.kind


MEAN = Term("mean")


@dataclass(frozen=True, eq=False)
class Frame:
    """The rows that terms are laid over."""

    count: int
    times: Floats | None
    pace: float | None
    calendar: Calendar
    inputs: Mapping[str, Floats]
    _columns: dict[Term, Floats] = field(default_factory=dict, init=False)

    def column(self, term: Term, arima: Arima) -> Floats:
        if term.kind == "mean":  # What differencing turns into a constant.
            return filter_ratio(ONE, arima.orders.differencing, np.ones(self.count))
        if term.kind == "input":
            return self.inputs[term.label]
        if term.kind in (*CALENDAR_KINDS, "sin", "cos"):
            if term not in self._columns:
                self._columns[term] = self._of_the_clock(term)
            return self._columns[term]
        column = np.zeros(self.count)
        column[term.at :] = event_shape(term, self.count, arima)[: self.count - term.at]
        return column

    def calendar_terms(self) -> list[Term]:
        """The effects of the calendar that readings at this pace could show."""
        if self.times is None or self.pace is None or self.pace > 200 * DAY:
            return []
        calendar, months = self.calendar, months_per_step(self.pace)
        terms = []
        if calendar.working_days != "off" and (months or self._span >= 14 * DAY):
            each = [Term("weekday", day) for day in range(6)]
            terms += each if calendar.working_days == "each" else [Term("working_days")]
            terms += [Term("leap_year")] * bool(months)
        terms += [Term("holidays")] * (calendar.holidays is not None)
        # One Easter cannot be told from anything else that happened that week.
        return terms + [Term("easter")] * (calendar.easter_days > 0 and self._span > 730 * DAY)

    def harmonics(self) -> list[Term]:
        """For readings faster than hourly, the harmonics of each cycle that was seen twice."""
        if self.times is None or self.pace is None or self.pace >= 3590:
            return []
        return [
            Term(kind, number, cycle)
            for cycle, length in CYCLES.items()
            if self._span >= 1.9 * length
            for number in range(1, _HARMONICS[cycle] + 1)
            for kind in ("sin", "cos")
        ]

    @property
    def _span(self) -> float:
        return float(np.ptp(self._periods.times))

    @cached_property
    def _periods(self) -> Periods:
        if self.times is None or self.pace is None:
            raise ValueError("the model has terms of the calendar or the clock, so it needs times")
        return Periods(self.times, self.pace, self.calendar)

    def _of_the_clock(self, term: Term) -> Floats:
        periods = self._periods
        if term.kind in ("sin", "cos"):
            angle = periods.times % CYCLES[term.label] * (math.tau * term.at / CYCLES[term.label])
            return np.sin(angle) if term.kind == "sin" else np.cos(angle)
        if term.kind == "weekday":
            return periods.weekday(term.at)
        column: Floats = getattr(periods, term.kind)()
        return column


def event_shape(term: Term, count: int, arima: Arima) -> Floats:
    """The effect of an event of size one, from its row on."""
    if term.kind == "IO":
        return arima.psi_weights(count)
    if term.kind in ("LS", "step"):
        return np.ones(count)
    rate = 0.0 if term.kind in ("AO", "pulse", "gap") else term.rate
    lasting = min(count, math.ceil(-40 / math.log(rate)) if rate else 1)
    fading = np.zeros(count)
    fading[:lasting] = rate ** np.arange(lasting)
    return 1 - rate * fading if term.kind == "gradual" else fading
