"""Orders a record's bytes so that they compress well. Nothing is lost.

Most of a record is past noise, in which only the signs and exponents repeat. A compressor finds
those only if they stand together.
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
        for path, start, kind in leaves(layout):
            place = slice(start, start + kind.itemsize)
            groups[place] = np.resize(_GROUPS.get(kind.base, [_OTHER]), kind.itemsize)
            if path == "recent.time":
                self._times = place
        self._order = np.argsort(groups, kind="stable")
        self._back = np.argsort(self._order)
        ends = np.cumsum(np.bincount(groups)).tolist()
        self._parts = list(map(slice, [0, *ends], ends))

    def pack(self, record: bytes) -> bytes:
        copy = np.frombuffer(record, np.uint8).copy()
        times = self._times_in(copy)
        times[1:] -= times[:-1]  # The steps repeat, if the sensor keeps its pace.
        ordered = copy.take(self._order).tobytes()
        return compress(*(ordered[part] for part in self._parts))

    def unpack(self, packed: bytes) -> bytes:
        """What has another size than the layout comes back as it is, for the caller to refuse."""
        if len(ordered := decompress(packed)) != len(self._order):
            return ordered
        record = np.frombuffer(ordered, np.uint8).take(self._back)
        np.cumsum(times := self._times_in(record), out=times)
        return record.tobytes()

    def _times_in(self, record: Array) -> Array:
        """As whole numbers, whose differences are exact."""
        return record[self._times].view("<u8")
