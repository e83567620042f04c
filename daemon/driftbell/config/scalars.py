"""The base of all settings, and the scalar types that text from YAML is converted to."""

import re
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800, "y": 31557600}
_DURATION_PART = re.compile(r"(\d+(?:\.\d+)?)\s*(ms|[smhdwy])\s*")


class Settings(BaseModel):
    """Frozen, and strict about unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def parse_duration(written: object) -> object:
    """Seconds from `30s`, `5m` or `1h30m`."""
    if not isinstance(written, str):
        return written
    text = written.strip()
    if not text or _DURATION_PART.sub("", text):
        raise ValueError(f"{written!r} is not a duration: write a unit, as in 30s, 5m, 12h or 7d")
    return sum(float(count) * _SECONDS[unit] for count, unit in _DURATION_PART.findall(text))


Duration = Annotated[float, Field(gt=0), BeforeValidator(parse_duration)]
