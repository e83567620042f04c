"""Settings for a stream's Markov chain and its rolling autocorrelation."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator, WithJsonSchema, model_validator

from driftbell.config.scalars import Settings

MOST_STATES, MOST_LAGS = 12, 4
_AUTO = {"const": "auto"}


def _auto_or_count(written: object, lowest: int, highest: int, or_else: str = "") -> int | None:
    if written in ("auto", None):
        return None
    if str(written) not in map(str, range(lowest, highest + 1)):
        raise ValueError(f"write auto or a whole number from {lowest} to {highest}{or_else}")
    return int(str(written))


def _states(written: object) -> int | tuple[float, ...] | None:
    if not isinstance(written, list | tuple):
        return _auto_or_count(written, 2, MOST_STATES, ", or edges in brackets, as in [5, 800]")
    try:
        edges = tuple(float(edge) for edge in written)
    except (TypeError, ValueError):
        raise ValueError("edges must be numbers, as in [5, 800]") from None
    if not 0 < len(edges) < MOST_STATES:
        raise ValueError(f"give from 1 to {MOST_STATES - 1} edges")
    if not all(low < high for low, high in pairwise((-float("inf"), *edges, float("inf")))):
        raise ValueError("edges must be finite, and each higher than the last")
    return edges


Order = Annotated[
    int | None,
    PlainValidator(lambda written: _auto_or_count(written, 1, MOST_LAGS)),
    WithJsonSchema({"anyOf": [_AUTO, {"type": "integer", "minimum": 1, "maximum": MOST_LAGS}]}),
]
States = Annotated[
    int | tuple[float, ...] | None,
    PlainValidator(_states),
    WithJsonSchema(
        {
            "anyOf": [
                _AUTO,
                {"type": "integer", "minimum": 2, "maximum": MOST_STATES},
                {"type": "array", "items": {"type": "number"}, "maxItems": MOST_STATES - 1},
            ]
        }
    ),
]


class Markov(Settings):
    """The chain of a stream's states."""

    states: States = Field(
        None, description="For numbers: auto, how many states, or the edges between them."
    )
    cut: Literal["quantiles", "width"] = Field(
        "quantiles", description="Whether states are equally common or equally wide."
    )
    order: Order = Field(None, description="Earlier readings that a forecast uses, or auto.")
    model: Literal["ching", "raftery"] = Field(
        "ching", description="A transition matrix for each lag, or one for all."
    )
    weights: Literal["em", "l1", "linf"] = Field(
        "em", description="Weigh the lags by maximum likelihood, or by a linear programme."
    )
    relaxed: bool = Field(False, description="Let the linear programme's weights be negative.")

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.relaxed and self.weights == "em":
            raise ValueError("relaxed needs weights: l1 or linf")
        if self.model == "raftery" and self.weights != "em":
            raise ValueError(
                "raftery needs weights: em, since any would solve the linear programme"
            )
        if isinstance(self.states, tuple) and self.cut != "quantiles":
            raise ValueError("give edges in states, or cut, not both")
        return self


class Autocorrelation(Settings):
    """The autocorrelation of a stream's last 256 readings."""

    of: Literal["errors", "values"] = Field(
        "errors", description="Correlate the forecast errors, or the readings themselves."
    )
    refresh_readings: int = Field(
        512, ge=16, le=1_000_000, description="Readings between refreshes of the robust estimates."
    )
