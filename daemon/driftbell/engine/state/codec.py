"""State as versioned bytes.

A blob is a tag, a version, a CRC-32 and a MessagePack body. A stream's body holds the bytes of its
record, little-endian and packed. So any change to `STREAM` needs a new `VERSION`, and a step in
`migrations` from the layout before it. A test holds the layout to its version.
"""

import struct
import zlib
from functools import cache
from typing import TypeVar

import msgspec

from driftbell.devices import Description
from driftbell.engine.state.layout.stream import STREAM
from driftbell.engine.state.migrations import STEPS
from driftbell.engine.state.packing import Packer
from driftbell.errors import NewerStateError, StateError

VERSION = 2
_TAG = b"DBEL"
_HEADER = struct.Struct("<4sHI")
_LAYOUTS = {version: layout for version, (layout, _) in STEPS.items()} | {VERSION: STREAM}


class Past(msgspec.Struct, frozen=True):
    """What a stream has learned from history."""

    seconds: float
    until: float
    readings: int
    uncounted: int = 0  # later readings that were taken, but that its record does not count


class SavedStream(msgspec.Struct, tag="stream"):
    name: str
    model: str  # the fingerprint of the settings that it was learned under
    labels: dict[str, str]
    is_numeric: bool
    words: list[str]
    record: bytes
    description: Description | None = None
    offline_by: str = ""
    past: Past | None = None
    is_packed: bool = False  # only within a blob


class SavedClock(msgspec.Struct, tag="clock"):
    downtime: float = msgspec.field(name="deaf")


class SavedEngine(msgspec.Struct, tag="engine"):
    clock: bytes
    streams: list[bytes]


_Saved = TypeVar("_Saved", SavedStream, SavedClock, SavedEngine)


def pack(saved: SavedStream | SavedClock | SavedEngine) -> bytes:
    if isinstance(saved, SavedStream):
        record = _packer(VERSION).pack(saved.record)
        saved = msgspec.structs.replace(saved, record=record, is_packed=True)
    body = msgspec.msgpack.encode(saved)
    return _HEADER.pack(_TAG, VERSION, zlib.crc32(body)) + body


def unpack(blob: bytes, expected: type[_Saved]) -> _Saved:
    if len(blob) < _HEADER.size or not blob.startswith(_TAG):
        raise StateError("these bytes are not driftbell's saved state")
    _, version, checksum = _HEADER.unpack_from(blob)
    if version < 1:
        raise StateError("the saved state is damaged: it has no format")
    if version > VERSION:
        raise NewerStateError(
            f"the saved state has format {version}, but this driftbell reads up to {VERSION}"
        )
    body = memoryview(blob)[_HEADER.size :]
    if zlib.crc32(body) != checksum:
        raise StateError("the saved state is damaged: its checksum is wrong")
    try:
        return msgspec.msgpack.decode(body, type=expected)
    except msgspec.DecodeError as error:
        raise StateError(f"the saved state is damaged: {error}") from None


def unpack_stream(blob: bytes) -> SavedStream:
    saved = unpack(blob, SavedStream)
    _, version, _ = _HEADER.unpack_from(blob)
    if saved.is_packed:
        saved.record, saved.is_packed = _packer(version).unpack(saved.record), False
    if len(saved.record) != _LAYOUTS[version].itemsize:
        raise StateError(f"the saved state of {saved.name!r} is damaged: its size is wrong")
    for older in range(version, VERSION):
        saved.record = STEPS[older][1](saved.record)
    return saved


@cache
def _packer(version: int) -> Packer:
    return Packer(_LAYOUTS[version])
