"""Copies a record into another layout, field by field."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from driftbell.kernels import Array
from driftbell.stats.native.records import leaves


class Copier:
    """`moves` are applied in turn to each old path, as regular expressions.

    A field is left behind only by a move to "", so that none is lost by oversight.
    """

    def __init__(self, old: np.dtype[Any], new: np.dtype[Any], moves: Mapping[str, str]) -> None:
        self._new = new
        self._runs: list[tuple[int, int, int]] = []  # from, to, bytes
        places = {path: (offset, kind) for path, offset, kind in leaves(new)}
        for path, source, kind in leaves(old):
            for pattern, replacement in moves.items():
                path = re.sub(pattern, replacement, path)
            if not path:
                continue
            target, new_kind = places[path]
            # Being little-endian, an integer is narrowed by taking its first bytes.
            narrows = kind.kind == new_kind.kind == "i" and new_kind.itemsize < kind.itemsize
            assert kind == new_kind or narrows, f"{path} has changed its type"
            self._add(source, target, new_kind.itemsize)

    def _add(self, source: int, target: int, size: int) -> None:
        if self._runs:
            last_source, last_target, last_size = self._runs[-1]
            if (last_source + last_size, last_target + last_size) == (source, target):
                self._runs[-1] = last_source, last_target, last_size + size
                return
        self._runs.append((source, target, size))

    def copy(self, record: bytes) -> Array:
        """An array of one record, whose new fields are 0."""
        copy = bytearray(self._new.itemsize)
        for source, target, size in self._runs:
            copy[target : target + size] = record[source : source + size]
        return np.frombuffer(copy, self._new)
