"""Hazards, batteries, diagnostics and angles, known by a name, a description or a rule."""

import math

import numpy as np
import pytest

from driftbell import Engine, Reading
from driftbell.config.root import Config
from driftbell.devices import Description, DeviceNews
from driftbell.readings import VOID, Columns
from tests.engine.feeds import START, engine_with, noise


def say(engine, stream, values, first=0, **more):
    readings = (
        Reading(stream, value, received=START + 60 * row, **more)
        for row, value in enumerate(values, first)
    )
    return engine.process(list(readings))


def told(events):
    return [(event.status, event.severity, event.kind) for event in events]


CRITICAL = [("firing", "critical", "limit"), ("resolved", "critical", "limit")]
WARNING = [("firing", "warning", "limit"), ("resolved", "warning", "limit")]


@pytest.mark.parametrize(
    ("stream", "on", "off", "trouble"),
    [
        ("zigbee2mqtt/cellar#water_leak", "true", "false", "a leak"),
        ("zigbee2mqtt/hall#smoke", "true", "false", "smoke"),
        ("zigbee2mqtt/kitchen#gas", "true", "false", "gas"),
        ("zigbee2mqtt/garage#carbon_monoxide", "true", "false", "carbon monoxide"),
        ("shellies/shellyflood-1/sensor/flood", "true", "false", "a leak"),
        ("shellies/shellygas-1/sensor/gas", "heavy", "none", "gas"),
        ("shellyplussmoke-1/status/smoke:0#alarm", "true", "false", "smoke"),
        ("node/binary_sensor/kitchen_leak/state", "ON", "OFF", "a leak"),
        ("lora/7#object.waterLeak", 1.0, 0.0, "a leak"),
        ("plant/room4#coAlarm", 1.0, 0.0, "carbon monoxide"),
        ("plant/room4#gas_leak_detected", "yes", "no", "gas"),
    ],
)
def test_a_hazard_is_critical_from_its_first_message_and_every_time(stream, on, off, trouble):
    engine = Engine()
    first = say(engine, stream, [on, on, off])
    assert told(first) == CRITICAL
    assert f"reports {trouble} since 00:00" in first[0].summary
    # However often and long it comes, it is one alarm each time, and never learned.
    assert told(say(engine, stream, ([off] * 400 + [on] * 400) * 4 + [off], 3)) == CRITICAL * 4


@pytest.mark.parametrize(
    ("stream", "values"),
    [
        ("meter#gas", [0.0, 1.0, 2.0]),
        ("air#co", [0.0, 1.0, 0.0]),
        ("air#smoke", [12.0, 1.0, 0.0]),
        ("boiler#gas", ["ON"]),
        ("boiler#co", ["true"]),
        ("ha/light/garden_flood/state", ["on"]),
        ("ha/switch/smoke/state", ["on"]),
        ("zigbee2mqtt/hall#smoke_test", ["true"]),
        ("zigbee2mqtt/kitchen leak#tamper", ["true"]),
        ("tank#no_leak", ["true"]),
        ("tank#low_water_alarm", ["true"]),
        ("node#battery", [3.0, 2.9]),
        ("node#battery_voltage", [3300.0, 0.0]),
        ("inverter#battery_power", [900.0, 0.0]),
    ],
)
def test_meters_lamps_and_voltages_have_no_bad_state(stream, values):
    assert say(Engine(), stream, values) == []


def test_a_retained_leak_is_told_once_however_often_the_broker_repeats_it():
    engine, stream = Engine(), "zigbee2mqtt/cellar#water_leak"
    events = say(engine, stream, ["true", "true", "false"], retained=True)
    assert told(events) == CRITICAL
    assert engine.status_of(stream).readings == 0


@pytest.mark.parametrize("on", ["wet!", 255.0])
@pytest.mark.parametrize("is_described_first", [True, False])
def test_a_hazard_is_known_by_its_class_whichever_comes_first(on, is_described_first):
    engine, stream = Engine(), "zw/12/113/0#value"
    spelt = on if isinstance(on, str) else "255"
    said = {stream: Description("Moisture", None, "Cellar floor", "moisture", spelt)}
    steps = [lambda: engine.describe(said, START), lambda: say(engine, stream, [on], retained=True)]
    (event,) = (e for step in (steps if is_described_first else steps[::-1]) for e in step())
    assert (event.severity, event.value, event.device) == ("critical", on, "Cellar floor")
    assert event.summary.startswith("Cellar floor moisture reports a leak since 00:00")
    restored = Engine()
    assert restored.restore(engine.save()) == []
    assert restored.open_alarms(stream)[0].summary == event.summary


def test_a_class_without_an_on_state_is_a_meter():
    engine = Engine()
    engine.describe({"garden/leak": Description(device_class="moisture", unit="%")})
    assert say(engine, "garden/leak", [0.0, 1.0]) == []


@pytest.mark.parametrize("good, bad", [("running", "Tripped"), (1.0, 7.0)])
def test_a_rule_names_bad_states_and_can_take_them_away(good, bad):
    events = say(engine_with(bad_states=["tripped", 7]), "pump#mode", [good, bad, bad, good])
    assert told(events) == CRITICAL
    assert "a bad state, since 00:01" in events[0].summary
    assert say(engine_with(bad_states=[]), "hall#smoke", ["true"]) == []


def test_bad_quality_does_not_end_a_bad_state_or_make_a_category_numeric():
    engine = Engine()
    events = say(engine, "hall#smoke", [VOID, "true", VOID, "true", "false"])
    assert [(e.status, e.value) for e in events] == [("firing", "true"), ("resolved", "false")]


def test_limits_on_a_category_are_named_as_idle():
    engine = engine_with(limits=[0, 1])
    say(engine, "door#contact", ["open", "shut"])
    say(engine, "tank#level", ["init", 0.5, 0.6])
    assert list(engine.idle_settings().values()) == ["door#contact"]


@pytest.mark.parametrize(
    ("stream", "values"),
    [
        ("zigbee2mqtt/door#battery", [9.0, 11.0, 8.0, 100.0]),
        ("lora/7#battery", [90.0, 12.0, 10.0, 15.0, 99.0]),
        ("lora/7#battery_percent", [4.0, 80.0]),
        ("zigbee2mqtt/door#battery_low", ["false", "true", "false"]),
        ("rtl_433/events#battery_ok{id=7}", [1.0, 0.0, 1.0]),
        ("rtl_433/events#battery{id=7}", ["OK", "LOW", "OK"]),
    ],
)
def test_a_low_battery_is_one_warning(stream, values):
    events = say(Engine(), stream, values)
    assert told(events) == WARNING
    assert "reports a low battery" in events[0].summary


FALL = (3000 + 5 * noise(1, 2600) - 400 * (np.arange(2600) >= 2500)).tolist()


@pytest.mark.parametrize(
    ("field", "settings", "severity"),
    [
        ("pressure", {}, "critical"),
        ("battery_current", {}, "critical"),
        ("linkquality", {}, "warning"),
        ("Wifi.RSSI", {}, "warning"),
        ("battery_voltage", {}, "warning"),
        ("described", {}, "warning"),
        ("battery_voltage", {"severity": "critical"}, "critical"),
        ("battery_voltage", {"limits": [2800, None]}, "critical"),
    ],
)
def test_a_diagnostic_is_watched_but_critical_only_by_a_rule(field, settings, severity):
    engine = engine_with(model="dlm", **settings)
    engine.describe({"node#described": Description(is_diagnostic=True)})
    assert say(engine, f"node#{field}", FALL)[-1].severity == severity


def watch_wind(field, degrees, **settings):
    engine, rows = engine_with(model="dlm", **settings), np.arange(len(degrees))
    columns = Columns([f"roof#{field}"], 0 * rows, START + 60.0 * rows, degrees, rows)
    return engine, engine.process_columns(columns)


@pytest.mark.parametrize(
    ("field", "settings"),
    [("wind_dir_deg", {}), ("winddir", {}), ("Heading", {}), ("vane", {"kind": "angle"})],
)
def test_an_angle_gives_the_same_alarms_wherever_north_is(field, settings):
    course = 5 * noise(2, 4000) + np.linspace(0, 3, 4000) + 60 * (np.arange(4000) >= 3500)
    _, far_from_north = watch_wind(field, np.round(150 + course), **settings)
    assert [e.kind for e in far_from_north][-1] == "level_shift"
    for start in (0, 330):
        _, events = watch_wind(field, np.round(start + course) % 360, **settings)
        assert [(e.row, e.kind) for e in events] == [(e.row, e.kind) for e in far_from_north]
        assert events[-1].size == pytest.approx(60, abs=3)
        assert [e.value for e in events] == [(e.value + start - 150) % 360 for e in far_from_north]


def test_an_angle_that_goes_round_and_round_is_shown_on_the_circle():
    degrees = np.round(0.5 * np.arange(5000) + 2 * noise(3, 5000), 1) % 360
    engine, events = watch_wind("wind_direction", degrees)
    (status,), gauges = engine.statuses(), engine.gauges()
    assert events == []
    assert (status.kind, status.value, gauges.value[0]) == ("gauge", degrees[-1], degrees[-1])
    ahead = engine.forecast(status.stream, START + 60 * 5000).expected
    assert [status.expected, gauges.expected[0], ahead] == pytest.approx([degrees[-1]] * 3, abs=8)
    assert engine.recent(status.stream).value == pytest.approx(degrees[-256:], abs=0.01)


def test_an_angle_may_be_in_radians():
    radians = (0.1 * noise(4, 3000) + np.linspace(-1, 1, 3000)) % math.tau
    assert watch_wind("vane", radians, kind="angle", unit="rad")[1] == []
    assert watch_wind("vane", radians)[1] != []


def test_a_rule_names_a_stream_with_its_labels_and_outweighs_the_device():
    rules = [
        {"topic": "plant/{line}/oven", "device": "Oven {line}", "unit": "°C"},
        {"topic": "#", "name": "Freezer", "limits": [-30, -10]},
    ]
    engine = Engine(Config.model_validate({"streams": rules}))
    said = Description("Temperature", "K", "0x00158d0001a2b3c4")
    engine.describe({"plant/a/oven#t": said, "z/0x1#t": said})
    (event,) = say(engine, "z/0x1#t", [-8.5])
    assert event.summary == "Freezer has risen to its limit of -10 (now -8.5 K)"
    assert [(s.name, s.unit, s.device) for s in engine.statuses()] == [
        ("Oven a temperature", "°C", "Oven a"),
        ("Freezer", "K", "0x00158d0001a2b3c4"),
    ]


def notice(engine, minute, is_online, topic="plug/LWT", topics=("plug/#",)):
    news = DeviceNews(topic, topics=list(topics), is_online=is_online)
    return engine.hear(news, START + 60 * minute)


def test_a_last_will_makes_its_streams_silent_at_once_and_no_others():
    engine = Engine()
    for stream in ("plug", "plug#power", "plug/relay/0", "plug2#power", "plug-1", "plug/LWT"):
        say(engine, stream, [1.0])
    events = notice(engine, 5, False)
    assert [e.stream for e in events] == ["plug", "plug#power", "plug/relay/0"]
    assert {(e.kind, e.summary.partition(" ")[2]) for e in events} == {
        ("silent", "went offline at 00:05")
    }
    assert notice(engine, 6, False) == []
    assert told(say(engine, "plug#power", [1.0], 7)) == [("resolved", "warning", "silent")]
    assert [(e.stream, e.status) for e in notice(engine, 8, True)] == [
        ("plug", "resolved"),
        ("plug/relay/0", "resolved"),
    ]


def test_a_hub_that_returns_does_not_bring_back_a_device_that_had_gone_before():
    engine = Engine()
    for stream in ("hub/dead#t", "hub/well#t"):
        say(engine, stream, [1.0])
    notice(engine, 1, False, "hub/dead/availability", ["hub/dead/#"])
    notice(engine, 2, False, "hub/bridge/state", ["hub/#"])
    restored = Engine()
    restored.restore(engine.save())
    events = notice(restored, 3, True, "hub/bridge/state", ["hub/#"])
    assert [e.stream for e in events] == ["hub/well#t"]


def test_a_device_that_sleeps_between_reports_alarms_once_and_again_when_it_stays_away():
    engine, events = Engine(), []
    for wake in range(0, 600, 10):
        events += notice(engine, wake, True) + say(engine, "plug#t", [20.0 + wake % 7], wake)
        events += notice(engine, wake + 0.2, False)
    assert [e.status for e in events] == ["firing", "resolved"]
    assert told(engine.tick(START + 60 * 700)) == [("firing", "warning", "silent")]


def test_a_unit_that_comes_alone_keeps_the_name_that_came_before():
    engine = Engine()
    engine.describe({"pump#value": Description(name="Power", device="Pump")})
    engine.describe({"pump#value": Description(unit="W")})
    status = engine.status_of("pump#value")
    assert (status.name, status.unit, status.device) == ("Pump power", "W", "Pump")


@pytest.mark.parametrize(
    ("kind", "past", "back"),
    [
        ("gauge", 90.0, 66.5),
        ("gauge", -5.0, 10.5),
        ("counter", 90.0, 12.5),
        ("angle", 350.0, 12.5),
        ("angle", 5.0, 70.5),
    ],
)
def test_an_open_limit_alarm_says_so_when_its_value_is_back(kind, past, back):
    engine = Engine(Config.model_validate({"defaults": {"limits": [10, 80], "kind": kind}}))
    engine.process([Reading("oven", past, START + n) for n in range(2)])
    (alarm,) = engine.open_alarms("oven")
    assert " to its limit of " in alarm.summary
    engine.process([Reading("oven", back, START + n) for n in range(2, 4)])
    (alarm,) = engine.open_alarms("oven")
    assert alarm.summary.endswith(f"at 00:00, and has only just come back (now {back})")
