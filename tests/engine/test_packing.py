"""Compression loses nothing, notices damage, and keeps saved streams small."""

import zlib

import msgspec
import numpy as np
import pytest

from driftbell import Engine, Reading
from driftbell.compression import compress, compress_if_smaller, decompress
from driftbell.engine.state import codec
from driftbell.engine.state.layout.stream import STREAM
from driftbell.engine.state.packing import Packer
from driftbell.errors import StateError
from tests.engine.feeds import START, engine_with, feed, noise


@pytest.mark.parametrize("seed", range(5))
def test_any_bytes_come_back_from_packing(seed):
    """Among them are NaNs with payloads, padding, and times whose differences overflow."""
    record, packer = np.random.default_rng(seed).bytes(STREAM.itemsize), Packer(STREAM)
    assert packer.unpack(packer.pack(record)) == record


def test_a_door_and_a_noisy_gauge_are_saved_small():
    door, gauge = Engine(), Engine()
    door.process([Reading("door", "os"[n % 2], START + 60 * n) for n in range(3000)])
    feed(gauge, noise(1, 3000))
    assert len(door.save()) < 2_000
    assert len(gauge.save()) < 16_000


@pytest.mark.parametrize("ring", ["time", "row", "value"])
def test_what_follows_from_the_rest_takes_little_room(ring):
    engine, packer, random = engine_with(), Packer(STREAM), np.random.default_rng(0)
    feed(engine, 20 + noise(1, 1000))
    saved = codec.unpack_stream(engine.save_stream(engine.names()[0]))
    record = np.frombuffer(saved.record, STREAM).copy()
    record["recent"]["row"] = 5000 + np.arange(256)
    in_order = len(packer.pack(record.tobytes()))
    random.shuffle(record["recent"][ring][0])
    assert len(packer.pack(record.tobytes())) > in_order + 400


def test_noise_is_stored_as_it_is_and_repeats_are_not():
    noisy = b"{" + np.random.default_rng(0).bytes(5000)
    assert compress_if_smaller(noisy) == decompress(noisy) == noisy
    assert len(small := compress_if_smaller(b"{" * 5000)) < 50
    assert decompress(small) == b"{" * 5000


@pytest.mark.parametrize("packed", [compress(b"ab" * 999), b"\xc1" + zlib.compress(b"ab" * 999)])
def test_both_methods_open_and_a_cut_is_noticed(packed):
    assert decompress(packed) == b"ab" * 999
    with pytest.raises(StateError, match="damaged"):
        decompress(packed[:-3])


def test_a_record_of_another_size_is_refused_whether_packed_or_not():
    engine = engine_with()
    feed(engine, noise(1, 50))
    saved = codec.unpack_stream(blob := engine.save_stream(engine.names()[0]))
    for record, is_packed in ((saved.record[:-8], False), (compress(saved.record[:-8]), True)):
        short = msgspec.structs.replace(saved, record=record, is_packed=is_packed)
        body = msgspec.msgpack.encode(short)
        with pytest.raises(StateError, match="its size is wrong"):
            Engine().restore_stream(blob[:6] + zlib.crc32(body).to_bytes(4, "little") + body)
