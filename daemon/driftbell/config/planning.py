"""Settings for what an operator knows in advance: days off, and planned work."""

from datetime import UTC, datetime
from typing import Annotated, Literal, Self, get_args
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from driftbell.config.scalars import Duration, Settings, as_list
from driftbell.days_off import public_holidays

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_USUAL_WORK = 900.0


def _short_days(written: object) -> object:
    days = as_list(written)
    return [str(day).lower()[:3] for day in days] if isinstance(days, list | tuple) else days


def _known_place(place: str) -> str:
    public_holidays(place, range(0))
    return place


def _moment(written: object) -> object:
    if not isinstance(written, str):
        return written
    try:
        return datetime.fromisoformat(written.strip())
    except ValueError:
        raise ValueError(f"{written!r} is not a time: write one like 2026-03-10 14:30") from None


Moment = Annotated[datetime, BeforeValidator(_moment)]


class Calendar(Settings):
    """Days on which the working-day routine is not expected."""

    weekend: Annotated[tuple[Weekday, ...], BeforeValidator(_short_days)] = Field(
        ("sat", "sun"), min_length=1, max_length=6, description="The days off in each week."
    )
    holidays: Annotated[str, AfterValidator(_known_place)] | None = Field(
        None, description="A country, or one with a region, such as ES or DE-BY."
    )

    @model_validator(mode="before")
    @classmethod
    def _bare(cls, written: object) -> object:
        return {"holidays": written} if isinstance(written, str) else written

    @property
    def weekend_numbers(self) -> list[int]:
        """From Monday as 0."""
        return [get_args(Weekday).index(day) for day in self.weekend]


class Intervention(Settings):
    """A planned change or a maintenance window."""

    start: Moment = Field(description="When it begins, in the stream's timezone unless it has one.")
    end: Moment | None = Field(None, description="When it ends.")
    duration: Duration | None = Field(None, description="In place of end. 15m if neither is given.")

    @model_validator(mode="before")
    @classmethod
    def _bare(cls, written: object) -> object:
        return {"start": written} if isinstance(written, str | datetime) else written

    @model_validator(mode="after")
    def _ends_once(self) -> Self:
        if self.end is None:
            return self
        if self.duration is not None:
            raise ValueError("give end or duration, not both")
        if (self.start.tzinfo is None) != (self.end.tzinfo is None):
            raise ValueError("give start and end both with a UTC offset, or both without")
        if self.end < self.start:
            raise ValueError("end is before start")
        return self

    def window(self, timezone: str | None) -> tuple[float, float]:
        """Its start and end in Unix time."""

        def unix(moment: datetime) -> float:
            zone = moment.tzinfo or (ZoneInfo(timezone) if timezone else UTC)
            return moment.replace(tzinfo=zone).timestamp()

        start = unix(self.start)
        return start, unix(self.end) if self.end else start + (self.duration or _USUAL_WORK)
