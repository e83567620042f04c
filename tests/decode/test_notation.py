"""Units, codes, registers and zones: what a value means can depend on its name and its past."""

import json
from datetime import datetime

import pytest

from driftbell.config.root import Config
from driftbell.decode.decoder import Decoder
from driftbell.decode.memory import Memory

NOON = 1773144000.0


def series(texts, field="x", decoder=None, **rule):
    """What each text of one stream gives: its value, or the reason to skip it."""
    decoder = decoder or Decoder(Config.model_validate({"streams": [rule]}))
    results = [decoder.decode("a/b", json.dumps({field: t}).encode(), NOON) for t in texts]
    return [each.readings[0].value if each.readings else each.skipped[0].reason for each in results]


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (["936 W", "1.31 kW", "2MW", "7"], [936, 1310, 2e6, 7]),
        (["1.31 kW", "936 W"], [1.31, 0.936]),
        (["3.3 V", "3290 mV", "3V"], [3.3, 3.29, 3]),
        (["900mA", "1A", "2A"], [900, 1000, 2000]),
        (["900 MiB", "1.5 GiB"], [900, 1536]),
        (["800 ms", "1.2 s", "2 min"], [800, 1200, 120_000]),
        (["9 l/min", "0.5 L/s"], [9, 30]),
        (["20 °C", "68 °F", "5 m", "3 min"], [20, 68, 5, 3]),
        (["1 mW", "1e300 PW"], [1, "missing"]),
    ],
)
def test_a_stream_keeps_the_scale_of_its_first_unit(texts, values):
    assert series(texts) == values


@pytest.mark.parametrize(
    "message",
    [
        lambda value, unit: {"value": value, "unit": unit},
        lambda value, unit: {"power": {"uom": unit, "val": str(value)}, "rssi": -60},
        lambda value, unit: {"value": f"{value} {unit}", "unit": unit},
        lambda value, unit: [{"name": "pump", "value": value, "unit": unit}],
    ],
)
def test_a_unit_beside_its_value_is_followed_too(message):
    decoder = Decoder(Config())
    for value, unit, wanted in ((936, "W", 936), (1.31, "kW", 1310), (940, "W", 940)):
        decoded = decoder.decode("a/b", json.dumps(message(value, unit)).encode(), NOON)
        assert decoded.readings[0].value == wanted
        assert [each.unit for each in (decoded.descriptions or {}).values()] == ["W"]


def test_a_unit_member_that_names_a_machine_is_no_unit(decode):
    assert decode({"value": 5, "unit": "AHU-3"}).descriptions is None


def test_a_rules_unit_sets_the_scale_of_a_new_stream():
    assert series(["1.31 kW", "936 W"], unit="W") == [1310, 936]
    assert series(["1.31 kW", "936 W"], unit="watts") == [1.31, 0.936]


def test_the_scale_belongs_to_one_stream_and_survives_a_restart():
    before, after = Decoder(Config()), Decoder(Config())
    before.memory = Memory([])
    series(["936 W"], decoder=before)
    after.memory = Memory(before.memory.pop_changes().items())
    assert series(["1.31 kW"], decoder=after) == [1310]
    assert series(["1.31 kW"], "other", after) == [1.31]
    after.memory.pop_changes()
    series(["1.4 kW", "900 W"], decoder=after)
    assert not after.memory.pop_changes()


@pytest.mark.parametrize(
    ("field", "rule", "texts", "values"),
    [
        ("x", {"kind": "category"}, ["0A", "4C", "7", "50 %"], ["0A", "4C", 7, 50]),
        ("ServiceCode", {}, ["4C", "0A"], ["4C", "0A"]),
        ("temp_error", {}, ["4C"], ["4C"]),
        ("x", {}, ["0Y", "4C", "6A"], ["0Y", "4C", "6A"]),
        ("x", {}, ["12C", "4C", "1X", "5C"], [12, 4, "1X", 5]),
        ("terrace", {}, ["4C"], [4]),
        ("alarm_temp", {}, ["4C"], [4]),
        ("ServiceCode", {"kind": "gauge"}, ["4C"], [4]),
    ],
)
def test_a_code_stays_a_word_and_a_temperature_a_number(field, rule, texts, values):
    assert series(texts, field, **rule) == values


def test_a_topic_names_a_bare_code(values):
    assert values("4C", "boiler/fault_code") == {"": "4C"}
    assert values("4C", "outside/temperature/status") == {"": 4}


DOUBT = "ambiguous_number"


@pytest.mark.parametrize(
    ("field", "rule", "texts", "values"),
    [
        ("TEMP", {}, ["00e4", "00ff", "0100", "80e4"], [DOUBT] * 4),
        (
            "TEMP",
            {"radix": 16},
            ["00e4", "0100", "FF", "0x10", "n/a"],
            [228, 256, 255, 16, "missing"],
        ),
        ("reg", {}, ["00e4", "00d2", "0100"], ["00e4", "00d2", "0100"]),
        ("x", {}, ["0x04B0"], ["metadata"]),
        ("x", {"kind": "gauge"}, ["0x04B0", "0b00000101"], [1200, 5]),
        ("x", {}, ["00000101", "11001010", "10000000"], [DOUBT] * 3),
        ("x", {"radix": 2}, ["00000101", "11"], [5, 3]),
        ("x", {"kind": "category"}, ["00000101", "00000000"], ["00000101", "00000000"]),
        ("x", {}, ["00000099", "00000100", "00000101"], [99, 100, 101]),
        ("x", {}, ["00000101", "00000102", "00000110"], [DOUBT, 102, 110]),
        ("x", {"radix": 10}, ["00000101", "000007315562"], [101, 7315562]),
        ("x", {}, ["0058", "0100", "10000000", "1e5", "2.5e4"], [58, 100, 1e7, 1e5, 25_000]),
        ("rpm", {}, ["1420", "E001", "1420"], [1420, "E001", 1420]),
        ("x", {}, ["260310125500", "260310125500W"], ["metadata"] * 2),
        ("x", {}, ["310310125500"], [310310125500]),
    ],
)
def test_hexadecimal_bits_and_stamps_are_not_read_as_decimal(field, rule, texts, values):
    assert series(texts, field, **rule) == values


def test_a_radix_holds_for_a_bare_payload_that_is_also_json(values):
    assert [values(text, radix=16)[""] for text in ("10", "1e4", "1.5")] == [16, 484, 1.5]


@pytest.mark.parametrize(
    ("name", "written"),
    [
        *((name, "2026-03-10 12:00:00") for name in ("dateutc", "time_gmt", "obsTimeUtc")),
        ("Timestamp (UTC)", "10/03/2026 12:00"),
        ("time_jst", "2026-03-10T21:00:00"),
    ],
)
@pytest.mark.parametrize("rule", [{}, {"timezone": "Europe/Berlin"}])
def test_a_zone_in_the_members_name_comes_before_the_configs(name, written, rule, decode):
    assert [r.time for r in decode({name: written, "v": 1}, **rule).readings] == [NOON]


@pytest.mark.parametrize(
    "written",
    [
        *("260310130000W", "260310130000", "20260310130000", "202603101300"),
        *("10/03/2026 13:00:00", "03/10/2026 1:00 PM", "10.03.26 13:00", "10 Mar 2026 12:00 GMT"),
    ],
)
def test_the_arrival_settles_how_a_local_stamp_is_meant(written, decode):
    (reading,) = decode({"timestamp": written, "v": 1}, timezone="Europe/Amsterdam").readings
    assert reading.time == datetime.fromisoformat("2026-03-10T12:00:00Z").timestamp()
