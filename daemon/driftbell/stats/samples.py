"""Checks what callers hand to the entry points that take plain arrays."""

from numbers import Integral
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]


def as_sample(values: ArrayLike, name: str, least: int) -> Floats:
    """A fresh row of at least `least` finite numbers."""
    try:
        sample = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be numbers") from None
    if sample.ndim != 1:
        raise ValueError(f"{name} must be one row of numbers, not of shape {sample.shape}")
    if len(sample) < least:
        raise ValueError(f"{name} must hold at least {least} numbers, not {len(sample)}")
    if not np.isfinite(sample).all():
        at = int(np.argmin(np.isfinite(sample)))
        raise ValueError(f"{name}[{at}] is {sample[at]}, not a finite number")
    return sample


def unit_scaled(sample: Floats) -> Floats:
    """Scaled exactly, by a power of two, so that products neither overflow nor vanish."""
    scaled: Floats = np.ldexp(sample, -np.frexp(np.abs(sample).max())[1])
    return scaled


def check_whole(value: object, name: str, lowest: int, highest: float = np.inf) -> None:
    if not (isinstance(value, Integral) and lowest <= int(value) <= highest):
        span = f"of {lowest} or more" if highest == np.inf else f"from {lowest} to {highest}"
        raise ValueError(f"{name} must be a whole number {span}, not {value!r}")


def check_choice(value: object, name: str, *choices: str) -> None:
    if value not in choices:
        raise ValueError(
            f"{name} must be {', '.join(choices[:-1])} or {choices[-1]}, not {value!r}"
        )


def check_confidence(confidence: float) -> None:
    if not 0.5 <= confidence < 1:
        raise ValueError(f"confidence must be at least 0.5 and below 1, not {confidence!r}")
