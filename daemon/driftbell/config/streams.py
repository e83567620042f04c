"""Settings of a stream, and the rules that give them to topics and fields."""

from typing import Literal

from pydantic import Field

from driftbell.config.detection import Limits, Model, Monitors
from driftbell.config.scalars import Duration, Settings


class StreamSettings(Settings):
    """What may stand under `defaults` or in a rule."""

    false_alarm_every: Duration = 30 * 86400.0
    model: Literal["auto", "dlm"] | Model = "auto"
    timezone: str | None = None
    kind: Literal["auto", "gauge", "counter", "category"] = "auto"
    min_change: float = Field(0.0, ge=0)
    direction: Literal["both", "up", "down"] = "both"
    valid: tuple[float, float] | None = None
    invalid: tuple[float | str, ...] = ()
    limits: Limits | None = None
    silent_after: Duration | None = None
    monitors: Monitors = Monitors()
    learning_readings: int = Field(300, ge=30, le=1_000_000)
    labels: dict[str, str] = Field(default_factory=dict)
