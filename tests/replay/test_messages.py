"""Recordings of messages: JSON Lines, line protocol, and captures from mosquitto_sub."""

import json

import pytest

from driftbell.errors import InputError

NOON = 1773144000


def lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


RECORDS = [{"time": "2026-03-10 12:00", "a": {"b": 1}}, {"time": "2026-03-10 12:01", "a": {"b": 2}}]


@pytest.mark.parametrize(
    "content",
    [
        lines(*RECORDS),
        lines(*RECORDS[::-1]),
        lines(*RECORDS).encode("utf-16"),
        "// saved by hand\n" + lines(*RECORDS).replace("\n", ",\r\n\r\n"),
        lines(*RECORDS).replace("2026-03-10", "10 Mar 2026"),
        json.dumps(RECORDS),
        json.dumps(RECORDS, indent=2),
        lines({"a": {"ts": NOON, "b": 1}}, {"a": {"ts": NOON + 60, "b": 2}}),
        f"a b=1 {NOON}000000000\na b=2i {NOON + 60}000000000\n",
    ],
)
def test_records_are_read_as_messages_on_the_files_name(content, read):
    assert read(content, "log.jsonl").readings == [("log#a.b", NOON, 1), ("log#a.b", NOON + 60, 2)]


def test_records_may_be_long(read):
    text = lines(*({"ts": NOON, "name": name, "value": 1} for name in ("x.y", "z")))
    assert read(text).readings == [("f#x.y", NOON, 1), ("f#z", NOON, 1)]


def test_records_of_several_devices_do_not_collapse_into_one_stream(read):
    text = lines(*({"ts": NOON, "device": name, "temp": 1} for name in "ab"))
    assert read(text).readings == [("f#temp{device=a}", NOON, 1), ("f#temp{device=b}", NOON, 1)]


def test_records_may_be_of_any_year_or_of_none(read):
    assert read(lines({"time": "1970-01-01T00:00:09Z", "v": 1})).readings == [("f#v", 9, 1)]
    assert read(lines({"v": 1}, {"v": 2})).readings == [("f#v", 0, 1), ("f#v", 60, 2)]


def test_a_spoiled_record_is_reported_and_keeps_its_number(read):
    found = read(lines(RECORDS[0]) + '{"time": "2026-03\n' + lines(RECORDS[1]))
    assert found.rows == [0, 2]
    assert "1 row that cannot be read (line 2)" in found.remarks


def test_json_that_is_not_a_record_a_line_is_refused(read):
    with pytest.raises(InputError, match="one JSON object on one line"):
        read(json.dumps({"a": 1, "b": 2}, indent=1))


@pytest.mark.parametrize(
    "tst", [NOON, "2026-03-10T13:00:00.000000+0100", "2026-03-10T13:00:00.000000Z+0100"]
)
@pytest.mark.parametrize("payload", ['{"temp":5,"rh":6}', {"temp": 5, "rh": 6}])
def test_a_json_capture_goes_through_the_rules(tst, payload, read):
    text = lines(
        {"tst": tst, "topic": "other", "qos": 0, "retain": 0, "payload": "1"},
        {"tst": tst, "topic": "plant/a", "qos": 0, "retain": 0, "payload": payload},
    )
    found = read(text, config={"streams": [{"topic": "plant/+", "fields": ["temp"]}]})
    assert (found.readings, found.rows) == ([("plant/a#temp", NOON, 5)], [1])
    assert "1 message as no_rule" in found.remarks


def test_a_verbose_capture_finds_where_each_topic_ends(read):
    found = read(
        'zigbee2mqtt/north wall {"temp": 1}\n'
        "zigbee2mqtt/bridge/state online\n"
        "shed/wind 2 km/h\n"
        "shed/back room 3\n"
        "shed/gone (null)\n"
        'shed/pretty {\n  "rh": 4\n}\n'
        "telegraf/x m,k=v f=5\n"
    )
    assert [(stream, value) for stream, _, value in found.readings] == [
        ("zigbee2mqtt/north wall#temp", 1),
        ("shed/wind", 2),
        ("shed/back room", 3),
        ("shed/pretty#rh", 4),
        ("telegraf/x#m.f{k=v}", 5),
    ]
    assert found.rows == [0, 2, 3, 5, 6]


def test_a_verbose_capture_uses_what_times_it_has(read):
    assert read(f'a/b {{"ts":{NOON},"v":1}}\n').readings == [("a/b#v", NOON, 1)]
    assert read(f"{NOON}.5 a/b 1\n").readings == [("a/b", NOON + 0.5, 1)]
    assert read("2026-03-10T12:00:00+0000 a/b 1\n").readings == [("a/b", NOON, 1)]


def test_a_binary_payload_does_not_spoil_the_text_of_a_capture(read):
    found = read(
        "küche/t 21 ℃\nküche/t 22 ℃\n".encode() + b"cam/raw \x08\xd0\x9b\xf9\xbc\xcd3\x12\n"
    )
    assert [reading[::2] for reading in found.readings] == [("küche/t", 21), ("küche/t", 22)]
    assert "1 message as binary" in found.remarks


def test_the_decimal_option_reaches_messages(read):
    assert read("a/b 1,5\n", decimal=",").readings == [("a/b", 0, 1.5)]


def test_without_times_the_busiest_topic_gets_the_interval(read):
    found = read("a/x 1\na/y 2\na/x 3\na/z 4\n", interval=10)
    assert found.readings == [("a/x", 0, 1), ("a/y", 5, 2), ("a/x", 10, 3), ("a/z", 15, 4)]
