"""What the operator may say about an analysis. None leaves the choice to the data."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple

MOST_READINGS = 50_000


class Declared(NamedTuple):
    """An intervention, at a row of the file or at a time."""

    kind: Literal["pulse", "step", "temporary", "gradual"]
    when: int | datetime
    rate: float | None


@dataclass(frozen=True)
class Options:
    last: int = MOST_READINGS
    horizon: int | None = None
    period: int | None = None
    transform: Literal["log", "none"] | None = None
    order: tuple[int, int, int] | None = None
    seasonal_order: tuple[int, int, int] | None = None
    mean: bool | None = None
    method: Literal["ml", "uls"] = "ml"
    outliers: tuple[str, ...] | None = None
    critical_value: float | None = None
    interventions: tuple[Declared, ...] = ()
    working_days: Literal["contrast", "each", "off"] = "contrast"
    weekend: tuple[int, ...] = (5, 6)
    holidays: str | None = None
    easter_days: int = 6
    setar_search: Literal["greedy", "grid"] = "greedy"
    setar_max_order: int | None = None
    setar_delay: int | None = None
    states: int | None = None
