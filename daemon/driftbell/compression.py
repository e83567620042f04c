"""Compression for stored bytes, with Zstandard."""

import sys
import zlib

from driftbell.errors import StateError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_MARK = b"\xc1"  # It begins nothing else that we store: MessagePack and UTF-8 leave it unused.
_ZLIB = b"\x78"  # which stored data may hold too
_LEAST_BYTES = 512
_LEVEL = 1  # Higher ones gain little on measurements.


def compress(*parts: bytes) -> bytes:
    """The parts end to end. Each gets a code of its own, so keep alike bytes together."""
    packer = zstd.ZstdCompressor(_LEVEL)
    packer.set_pledged_input_size(sum(map(len, parts)))  # which sizes its tables
    blocks = [packer.compress(part, packer.FLUSH_BLOCK) for part in parts]
    return b"".join([_MARK, *blocks, packer.flush()])


def compress_if_smaller(data: bytes) -> bytes:
    return data if len(data) < _LEAST_BYTES else min(data, compress(data), key=len)


def decompress(data: bytes) -> bytes:
    """Bytes that were left as they are come back as they are."""
    if data[:1] != _MARK:
        return data
    unpacker = zlib.decompressobj() if data[1:2] == _ZLIB else zstd.ZstdDecompressor()
    try:
        whole = unpacker.decompress(memoryview(data)[1:])
    except (zlib.error, zstd.ZstdError) as error:
        raise StateError(f"the saved state is damaged: {error}") from None
    if not unpacker.eof:
        raise StateError("the saved state is damaged: it ends early")
    return whole
