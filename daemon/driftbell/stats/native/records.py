"""State as NumPy records, which kernels advance in place and which convert to bytes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

REAL = "<f8"
SINGLE = "<f4"
WHOLE = "<i8"
SMALL = "i1"
FLAG = "?"


def layout(**fields: Any) -> np.dtype[np.void]:
    """A record type. Each field is a type, or a type and a shape."""
    return np.dtype(list(fields.items()), align=True)


def leaves(kind: np.dtype[Any], path: str = "", start: int = 0) -> Iterator[tuple[str, int, Any]]:
    """The dotted path, offset and type of each number or array of numbers."""
    if kind.base.fields is None:
        yield path[1:], start, kind
    elif kind.shape:
        for n in range(kind.shape[0]):
            yield from leaves(kind.base, f"{path}.{n}", start + n * kind.base.itemsize)
    else:
        for name, (part, offset, *_) in kind.base.fields.items():
            yield from leaves(part, f"{path}.{name}", start + offset)


def _clear(_context: Any, record: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        cgutils.memset(builder, arguments[0], context.get_constant(types.intp, record.size), 0)

    return types.void(record), generate


# Zeroes a record in a kernel. Assigning a blank one would be compiled byte by byte.
clear: Any = intrinsic(_clear)
