"""Regressors made from the calendar: working days, leap years, holidays and Easter."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from driftbell.days_off import public_holidays
from driftbell.stats.samples import Floats

DAY = 86400.0
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
Dates: TypeAlias = NDArray[np.datetime64]


@dataclass(frozen=True)
class Calendar:
    """Which calendar effects to test. `holidays` is a country, or one with a region: `ES-MD`."""

    working_days: Literal["contrast", "each", "off"] = "contrast"
    weekend: tuple[int, ...] = (5, 6)  # Monday is 0
    holidays: str | None = None
    easter_days: int = 6  # 0 leaves Easter untested

    def __post_init__(self) -> None:
        if not 0 < len(set(self.weekend)) < 7 or not set(self.weekend) <= set(range(7)):
            raise ValueError("the weekend must be one to six days of the week")
        if not 0 <= self.easter_days <= 25:
            raise ValueError("Easter must last 0 to 25 days")
        if self.holidays is not None:
            public_holidays(self.holidays, range(0))


@dataclass(frozen=True, eq=False)
class Periods:
    """The days that each row covers: its month, quarter or week, or else the day it falls in."""

    times: Floats  # seconds since 1970 on the local clock
    pace: float
    calendar: Calendar

    @cached_property
    def months(self) -> int:
        return months_per_step(self.pace)

    @cached_property
    def bounds(self) -> tuple[Dates, Dates]:
        days = (self.times // DAY).astype(np.int64).astype("datetime64[D]")
        if not self.months:
            return days, days + max(1, round(self.pace / DAY))
        first = days.astype("datetime64[M]")
        if (days - first.astype("datetime64[D]")).astype(int).min() >= 27:
            first = first - (self.months - 1)  # Dated by the period's last day.
        return first.astype("datetime64[D]"), (first + self.months).astype("datetime64[D]")

    def working_days(self) -> Floats:
        """Working days less weekend days, weighted so that a whole week counts zero."""
        weekend = set(self.calendar.weekend)
        rest = self._count(weekend)
        return self._count(set(range(7)) - weekend) - rest * (7 - len(weekend)) / len(weekend)

    def weekday(self, day: int) -> Floats:
        return self._count({day}) - self._count({6})

    def leap_year(self) -> Floats:
        start, stop = self.bounds
        january = start.astype("datetime64[Y]").astype("datetime64[M]")
        february, march = ((january + month).astype("datetime64[D]") for month in (1, 2))
        excess = (march - february).astype(float) - 28.25
        return np.where((start <= february) & (february < stop), excess, 0.0)

    def holidays(self) -> Floats:
        """Holidays that fall on what would be working days."""
        start, stop = self.bounds
        first, last = (day.astype("datetime64[Y]").astype(int) + 1970 for day in (start, stop))
        years = range(first.min(), last.max() + 1)
        days = np.array(public_holidays(str(self.calendar.holidays), years), "datetime64[D]")
        working = set(range(7)) - set(self.calendar.weekend)
        return self._count(working) - self._count(working, days)

    def easter(self) -> Floats:
        """The share of the days before Easter that lie in each row, less its long-run mean."""
        start, stop = self.bounds
        length = self.calendar.easter_days

        def share(sunday: Dates, start: Dates, stop: Dates) -> Floats:
            overlap = np.minimum(stop, sunday) - np.maximum(start, sunday - length)
            return np.asarray(np.maximum(overlap.astype(float), 0) / length)

        years = start.astype("datetime64[Y]")
        shares = share(_easter_sunday(years), start, stop)
        if not self.months:
            return shares * length
        # Counted from 1 March, so that Easters of leap years and others can be laid side by side.
        sample = np.arange("1900", "2100", dtype="datetime64[Y]")
        sundays = _first_of_march(years)[:, None] + (
            _easter_sunday(sample) - _first_of_march(sample)
        )
        return np.asarray(shares - share(sundays, start[:, None], stop[:, None]).mean(axis=1))

    def _count(self, days: set[int], leaving_out: Dates | None = None) -> Floats:
        mask = [day in days for day in range(7)]
        skipped = np.array([], "datetime64[D]") if leaving_out is None else leaving_out
        return np.busday_count(*self.bounds, weekmask=mask, holidays=skipped).astype(float)


def months_per_step(pace: float) -> int:
    """The months in a step of so many seconds, or 0 if it is no whole number of months."""
    months = round(pace / (30.44 * DAY))
    return months if months and abs(pace / DAY - 30.44 * months) < 2 + 0.1 * months else 0


def _first_of_march(years: Dates) -> Dates:
    return np.asarray(years.astype("datetime64[M]") + 2, "datetime64[D]")


def _easter_sunday(years: Dates) -> Dates:
    """Gauss's rule for the Gregorian calendar, in Lichtenberg's form."""
    year = years.astype(int) + 1970
    century, cycle = year // 100, year % 19
    solar = (3 * century + 3) // 4
    moon = (19 * cycle + 15 + solar - (8 * century + 13) // 25) % 30
    full_moon = 21 + moon - (moon + cycle // 11) // 29
    first_sunday = 7 - (year + year // 4 + 2 - solar) % 7
    day_of_march = full_moon + 7 - (full_moon - first_sunday) % 7
    return np.asarray(_first_of_march(years) + (day_of_march - 1))
