"""Orders a record's bytes so that they compress well. Nothing is lost.

Most of a record is past noise, in which only the signs and exponents repeat. A compressor finds
those only if they stand together. What follows from other parts is first replaced by its small
difference from them.
"""

from typing import Any

import numpy as np

from driftbell.compression import compress, decompress
from driftbell.kernels import Array
from driftbell.stats.native.records import REAL, SINGLE, leaves

_OTHER, _DOUBLE, _LOW, _MIDDLE, _HIGH = range(5)
_GROUPS = {np.dtype(REAL): [_DOUBLE] * 8, np.dtype(SINGLE): [_LOW, _LOW, _MIDDLE, _HIGH]}


class Packer:
    """For one layout. What it writes is a stored format."""

    def __init__(self, layout: np.dtype[Any]) -> None:
        groups = np.full(layout.itemsize, _OTHER)
        self._places: dict[str, slice] = {}
        for path, start, kind in leaves(layout):
            place = self._places[path] = slice(start, start + kind.itemsize)
            groups[place] = np.resize(_GROUPS.get(kind.base, [_OTHER]), kind.itemsize)
        self._order = np.argsort(groups, kind="stable")
        self._back = np.argsort(self._order)
        ends = np.cumsum(np.bincount(groups)).tolist()
        self._parts = list(map(slice, [0, *ends], ends))

    def pack(self, record: bytes) -> bytes:
        copy = np.frombuffer(record, np.uint8).copy()
        for rising in self._rising(copy):
            rising[1:] -= rising[:-1]
        self._toggle_values(copy)
        ordered = copy.take(self._order).tobytes()
        return compress(*(ordered[part] for part in self._parts))

    def unpack(self, packed: bytes) -> bytes:
        """What has another size than the layout comes back as it is, for the caller to refuse."""
        if len(ordered := decompress(packed)) != len(self._order):
            return ordered
        record = np.frombuffer(ordered, np.uint8).take(self._back)
        for rising in self._rising(record):
            np.cumsum(rising, out=rising)
        self._toggle_values(record)
        return record.tobytes()

    def _rising(self, record: Array) -> tuple[Array, Array]:
        """Their steps repeat. They are read as whole numbers, whose differences are exact."""
        return self._recent(record, "time", "<u8"), self._recent(record, "row", "<u4")

    def _toggle_values(self, record: Array) -> None:
        """Clear the bits that a value shares with its forecast plus error, or restore them."""
        with np.errstate(all="ignore"):
            near = self._recent(record, "expected", SINGLE) + self._recent(record, "error", SINGLE)
        near[np.isnan(near)] = 0  # Processors differ in the bits of a NaN.
        self._recent(record, "value", "<u4")[:] ^= near.view(np.uint32)

    def _recent(self, record: Array, name: str, kind: str) -> Array:
        return record[self._places[f"recent.{name}"]].view(kind)
