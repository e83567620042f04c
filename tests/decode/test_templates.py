"""A topic's template changes no result: a decoder that has just started is the oracle."""

import json
import random
import tracemalloc

import pytest

from driftbell.config.root import Config
from driftbell.decode.decoder import Decoder
from tests.decode.conftest import NOON

USUAL = [
    {"ts": NOON, "value": 1.5, "seq": 3, "unit": "kW"},
    {"temp": 20, "hum": 55.5},
    {"Time": "2026-03-10T12:00:00Z", "v": 3, "uom": "W", "rssi": -60},
    {"time_utc": "2026-03-10 12:00:00", "power": 7.25, "mac": "aa:bb"},
    {"timestamp": int(NOON * 1000), 'a"b': 1, "c.d": 2},
    {"ts": NOON, "time": NOON, "value": 1},
    {"unit": "AHU-3", "value": 2},
    {"id": 7, "value": 2},
]
ODD = [None, True, "", "on", "12.5", "W", "12:30", -0.0, 0, 9e8, NOON + 999, 10**30, [1], {"x": 1}]
ODD += ["11:00:00 10.03.2026"] * 4
RULES = [
    {},
    {"timezone": "Asia/Tokyo", "unit": "W"},
    {"fields": ["value", "ts", "temp", "unit"]},
    {"ignore": ["hum", "seq"]},
    {"time": "arrival"},
    {"time": "ts"},
    {"identity": ["seq"]},
    {"where": {"unit": "kW"}},
    {"format": "cbor"},
]


def varied(message, rng):
    message = {key: v + 1 if type(v) is int else v for key, v in message.items()}
    key, chance = rng.choice(list(message)), rng.random()
    if chance < 0.04:
        message[key] = rng.choice(ODD)
    elif chance < 0.05:
        del message[key]
    elif chance < 0.06:
        message[rng.choice(["extra", "quality", "unit", "date"])] = rng.choice(ODD)
    payload = json.dumps(message).encode()
    return rng.choice([payload[:-1], b"", b"\xff" + payload]) if chance > 0.99 else payload


def remembering(decoder):
    streams = set()
    decoder.memory.has_stream = streams.__contains__
    return streams


@pytest.mark.parametrize("rule", RULES, ids=str)
def test_results_are_those_of_a_decoder_without_templates(rule):
    config, rng = Config.model_validate({"streams": [{"topic": "a/+", **rule}]}), random.Random(0)
    for usual in USUAL:
        decoder, oracle = Decoder(config), Decoder(config)
        streams = remembering(decoder)
        oracle.memory.has_stream = streams.__contains__
        for _ in range(400):
            memory, oracle = oracle.memory, Decoder(config)
            oracle.memory = memory
            message = rng.choice(["a/1", "a/2"]), varied(usual, rng), NOON + 5, rng.random() < 0.1
            decoded = decoder.decode(*message)
            assert repr(decoded) == repr(oracle.decode(*message)), message
            streams.update(reading.stream for reading in decoded.readings)
            if rng.random() < 0.01:
                streams.clear()
                decoder.memory.note_loss()


@pytest.mark.parametrize("usual", USUAL[:3], ids=str)
def test_a_steady_topic_is_read_by_its_template(usual, monkeypatch):
    decoder, payload = Decoder(Config()), json.dumps(usual).encode()
    first = decoder.decode("a/b", payload, NOON)
    remembering(decoder).update(reading.stream for reading in first.readings)
    monkeypatch.delattr(Decoder, "_decode_fully")
    assert decoder.decode("a/b", payload, NOON).readings == first.readings != []


def test_templates_of_wide_messages_are_bounded_like_the_plans():
    decoder = Decoder(Config.model_validate({"capacity": {"streams": 10}}))
    payload = json.dumps({f"t{n}": n for n in range(200)}).encode()
    tracemalloc.start()
    for device in range(600):
        decoder.decode(f"plant/{device}", payload, NOON)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3_000_000
