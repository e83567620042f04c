"""One object for equal values."""

from functools import lru_cache
from typing import TypeVar, cast

_Value = TypeVar("_Value")
_first_equal = lru_cache(maxsize=1024, typed=True)(lambda value: value)


def shared(value: _Value) -> _Value:
    """An equal value that is already held, if there is one.

    With a rule for each topic, each has its own plans. Copies of their parts would cost memory,
    and lengthen the garbage collector's pauses.
    """
    return cast(_Value, _first_equal(value))
