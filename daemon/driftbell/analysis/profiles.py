"""Plain summaries of a series that show why logs, or a season, were or were not needed."""

from typing import NamedTuple

import numpy as np

from driftbell.analysis.grid import Grid, means_by
from driftbell.stats.regarima.calendar import DAY, months_per_step
from driftbell.stats.regarima.sample import bridged
from driftbell.stats.samples import Floats

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MOST_BLOCKS = 80


class Profile(NamedTuple):
    by: str
    names: list[str]
    means: Floats


def spread_against_level(grid: Grid) -> tuple[Floats, Floats]:
    """The mean and the standard deviation of each stretch of whole cycles."""
    cycles = max(-(-8 // grid.period), len(grid.values) // (_MOST_BLOCKS * grid.period))
    size = cycles * grid.period
    blocks = bridged(grid.values)[len(grid.values) % size :].reshape(-1, size)
    return blocks.mean(axis=1), blocks.std(axis=1, ddof=1)


def seasonal_profile(grid: Grid, is_timed: bool) -> Profile | None:
    """The mean at each place in the series' cycle, if it has one and went round it twice."""
    days, span = (grid.clock // DAY).astype(np.int64), np.ptp(grid.clock)
    if is_timed and months_per_step(grid.pace) * grid.period == 12 and grid.period > 1:
        places = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12
        by, names = "month", list(_MONTHS)
    elif is_timed and abs(grid.pace / DAY - 1) < 0.1 and grid.period in (5, 7):
        by, names, places = "day of the week", list(_DAYS), (days + 3) % 7
    elif is_timed and span >= 2 * DAY and (grid.pace < 3600 or grid.pace * grid.period == DAY):
        by, names = "hour of the day", [f"{hour:02}" for hour in range(24)]
        places = (grid.clock % DAY // 3600).astype(np.int64)
    elif 1 < grid.period <= len(days) // 2:
        by, names = "place in the cycle", [str(n + 1) for n in range(grid.period)]
        places = np.arange(len(days)) % grid.period
    else:
        return None
    means = means_by(places, grid.values, len(names))
    seen = np.flatnonzero(~np.isnan(means))
    return Profile(by, [names[at] for at in seen], means[seen])
