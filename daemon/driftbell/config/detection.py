"""Settings for the forecaster, the monitors and the operator's fixed limits."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from driftbell.config.scalars import Duration, Settings

_MAX_HARMONICS = 6

_ON = ("on", "true", "yes")
_OFF = ("off", "false", "no")


def _switch(written: object) -> bool | None:
    """True or False where a scalar reads as on or off."""
    word = str(written).lower() if isinstance(written, str | bool) else None
    return True if word in _ON else False if word in _OFF else None


class Part(Settings):
    """A part of a model that moves, by a given variance or by a discount."""

    W: float | None = Field(None, ge=0, description="Variance of the part's move per step.")
    discount: float | None = Field(
        None, ge=0.5, le=1, description="Share of what is known that is kept per step."
    )

    @model_validator(mode="before")
    @classmethod
    def _bare(cls, written: object) -> object:
        return {} if _switch(written) else written

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.W is not None and self.discount is not None:
            raise ValueError("give W or discount, not both")
        return self


class Slope(Part):
    damping: float = Field(0.98, gt=0, le=1, description="Share of the slope kept per step.")


class Harmonics(Part):
    period: Duration = Field(description="Length of the cycle in local clock time.")
    count: int = Field(
        3, ge=1, le=_MAX_HARMONICS, description="Number of harmonics; more give sharper shapes."
    )


class Autoregression(Settings):
    coefficient: float = Field(gt=-1, lt=1, description="Share of the noise kept per step.")
    W: float = Field(gt=0, description="Variance of the noise's innovation per step.")


class Model(Settings):
    """A dynamic linear model, spelled out."""

    level: Part = Field(Part(), description="The local level. Always present.")
    slope: Slope | None = Field(None, description="A damped trend.")
    harmonics: tuple[Harmonics, ...] = Field((), description="Cycles of clock time.")
    ar: Autoregression | None = Field(None, description="First-order autoregressive noise.")
    V: float | None = Field(None, gt=0, description="Observation variance. Learned if not given.")
    step: Duration | None = Field(
        None, description="The time that counts as one step. The stream's pace if not given."
    )

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if sum(part.count for part in self.harmonics) > _MAX_HARMONICS:
            raise ValueError(f"at most {_MAX_HARMONICS} harmonics in all")
        return self


class Monitor(Settings):
    """A monitor that is on or off."""

    enabled: bool = Field(True, description="Whether the monitor may raise alarms.")

    @model_validator(mode="before")
    @classmethod
    def _bare(cls, written: object) -> object:
        switch = _switch(written)
        if switch is None and isinstance(written, str):
            raise ValueError(f"{written!r} is neither on nor off")
        return written if switch is None else {"enabled": switch}


ErrorRate = Annotated[float, Field(gt=0, lt=0.5)]


class SequentialMonitor(Monitor):
    """A monitor whose limit may come from error rates in place of `false_alarm_every`."""

    alpha: ErrorRate | None = Field(None, description="Error rate of each decision for change.")
    beta: ErrorRate | None = Field(
        None, description="Error rate of each decision for no change. Equal to alpha if not given."
    )
    rule: Literal["wald", "proc2"] | None = Field(
        None, description="How alpha and beta become limits. proc2 if not given."
    )

    @model_validator(mode="after")
    def _needs_alpha(self) -> Self:
        if self.alpha is None and (self.beta is not None or self.rule is not None):
            raise ValueError("beta and rule need alpha")
        return self


class Monitors(Settings):
    """Every monitor is on unless it is switched off, or left out of a list of names."""

    outlier: SequentialMonitor = Field(SequentialMonitor(), description="Single wild readings.")
    mean: SequentialMonitor = Field(SequentialMonitor(), description="Steps and drift.")
    variance: SequentialMonitor = Field(SequentialMonitor(), description="More or less noise.")
    autocorrelation: SequentialMonitor = Field(
        SequentialMonitor(), description="Readings that turn sluggish or start to oscillate."
    )
    range: Monitor = Field(Monitor(), description="Values far outside the stream's usual range.")
    pattern: Monitor = Field(Monitor(), description="States out of their usual order or timing.")
    stuck: Monitor = Field(Monitor(), description="The same value for far longer than usual.")
    silent: Monitor = Field(Monitor(), description="No readings for far longer than usual.")
    invalid: Monitor = Field(Monitor(), description="Persistent error codes or invalid values.")

    @model_validator(mode="before")
    @classmethod
    def _from_names(cls, written: object) -> object:
        if not isinstance(written, list | tuple):
            return written
        return dict.fromkeys(cls.model_fields, False) | dict.fromkeys(map(str, written), True)


class Limits(Settings):
    """Fixed limits in the sensor's units, as a mapping or as `[low, high]`."""

    low: float | None = Field(None, description="Critical at or below this.")
    high: float | None = Field(None, description="Critical at or above this.")
    horizon: Duration = Field(
        6 * 3600.0, description="Warn when the forecast reaches a limit within this time."
    )

    @model_validator(mode="before")
    @classmethod
    def _from_pair(cls, written: object) -> object:
        if not isinstance(written, list | tuple):
            return written
        if len(written) != 2:
            raise ValueError("write [low, high], or a mapping with low or high")
        return {"low": written[0], "high": written[1]}

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low is None and self.high is None:
            raise ValueError("give low, high or both")
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise ValueError("low must be less than high")
        return self
