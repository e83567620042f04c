"""With no config the sensors are found and the clutter is left out, until a rule asks for it."""

import pytest

NOON = 1773144000
PORTAL = "d41243f09b7e"
CHIRPSTACK = "application/17c8/device/0101010101010101"

CLUTTER = f"""
driftbell/alarms/a/b driftbell/status/edge $SYS/broker/uptime $aws/things/x/shadow/update
zigbee2mqtt/bridge/health z2m/bridge/event home/zigbee/bridge/devices zigbee2mqtt/lamp/set/state
zigbee2mqtt/lamp/get zigbee2mqtt/lamp/availability zwave/_CLIENTS/gw/status
cmnd/plug/POWER plug/cmnd/Dimmer stat/plug/RESULT stat/plug/STATUS10 tele/plug/INFO2 tele/plug/LWT
tasmota/discovery/A4CF12/sensors shellies/announce shellies/plug-1/online shellies/plug-1/info
shellies/plug-1/relay/0/command shellyplus1-a8/rpc shellyplus1-a8/status/sys
node/debug node/switch/pump/command node/sensor/ip_address/state node/sensor/uptime/state
esphome/discover/node homeassistant/device/x/config homeassistant/light/hall/brightness
homeassistant/automation/wake/state mine/sensor/x/last_updated
rtl_433/pi/states rtl_433/pi/devices/Nexus-TH/3/173/id rtl_433/pi/devices/Nexus-TH/3/173/freq
home/OMG/SYStoMQTT home/OMG/BTtoMQTT home/OMG/commands/MQTTtoBT/config home/OMG/version
v3/app@ttn/devices/d/join v3/app@ttn/devices/d/down/queued {CHIRPSTACK}/event/txack
{CHIRPSTACK}/command/down eu868/gateway/7276ff0039070055/event/up
R/{PORTAL}/keepalive W/{PORTAL}/vebus/276/Mode N/{PORTAL}/heartbeat N/{PORTAL}/battery/1/ProductId
N/{PORTAL}/settings/0/Settings/Gui/Brightness N/{PORTAL}/battery/1/Mgmt/Connection
homie/kiln/$stats/uptime homie/5/kiln/heater/power/set
""".split()
SENSORS = f"""
site/bridge/strain driftbell-lab/temp home/sensor/kitchen/temperature plant/pump/status
line/pump/STATUS garage/available
plant/setpoint plant/offset/x weather/info/temp stat/plug/POWER shellies/plug-1/relay/0
node/sensor/wifi_signal/state homeassistant/sensor/freezer/state N/{PORTAL}/grid/30/Ac/Grid
rtl_433/pi/devices/Nexus-TH/3/173/humidity homie/kiln/chamber/temperature plant/grid/freq
""".split()


@pytest.mark.parametrize("topic", CLUTTER)
def test_clutter_topics_are_left_out_unless_spelled_out(topic, decode):
    for config in ({}, {"streams": [{"topic": "#"}]}):
        decoded = decode("1", topic, config)
        assert not decoded.readings
        assert decoded.skipped
    assert decode("1", topic, {"streams": [{"topic": topic}]}).readings


@pytest.mark.parametrize("topic", SENSORS)
def test_topics_that_only_resemble_clutter_are_read(topic, values):
    assert values("1", topic) == {"": 1}


@pytest.mark.parametrize(
    ("pattern", "asks"),
    [
        ("zigbee2mqtt/#", False),
        ("zigbee2mqtt/lamp/+", False),
        ("+/+/set", True),
        ("+/+/set/#", True),
    ],
)
def test_a_rule_asks_for_a_topic_by_spelling_the_level_that_marks_it(pattern, asks, decode):
    assert (
        bool(decode("1", "zigbee2mqtt/lamp/set", {"streams": [{"topic": pattern}]}).readings)
        == asks
    )


@pytest.mark.parametrize(
    ("fields", "found"),
    [(["*"], {"m.v"}), (["m.*"], {"m.v"}), (["m"], {"m.v"}), (["*.seq"], {"m.seq"})],
)
def test_a_rule_asks_for_a_member_by_naming_it(fields, found, values):
    assert values({"m": {"seq": 1, "v": 2}}, fields=fields).keys() == found


def test_a_member_can_be_asked_for_inside_a_section_that_is_left_out(values):
    message = {"rx_metadata": [{"rssi": -90, "snr": 3}]}
    assert values(message) == {}
    assert values(message, fields=["rx_metadata.*.rssi"]) == {"rx_metadata.0.rssi": -90}


def test_own_topics_follow_the_prefix_and_can_never_loop(decode):
    config = {"mqtt": {"prefix": "site/bell"}}
    assert decode("1", "site/bell/alarms/x", config).skipped[0].reason == "own_topic"
    assert decode("1", "driftbell/x", config).readings
    asking = {"streams": [{"topic": "driftbell/#"}]}
    assert not decode("1", "driftbell/alarms/driftbell/alarms/x", asking).readings


def test_an_own_topic_needs_no_rule(decode):
    narrow = {"streams": [{"topic": "plant/#"}]}
    assert decode("online", "driftbell/status/box", narrow).skipped[0].reason == "own_topic"
    assert decode("online", "other/status/box", narrow).skipped[0].reason == "no_rule"


def test_availability_is_told_by_its_words(decode):
    assert decode("offline", "node/status").skipped[0].reason == "not_a_sensor"


def test_identifiers_are_told_by_the_words_of_their_names(values):
    clutter = ["sensorId", "DEVICE_ID", "ieeeAddr", "devEUI", "fCnt", "packet_count", "tcp_port"]
    clutter += ["sw_version", "seq", "UptimeSec", "minute_ts", "TempUnit", "serialNumber"]
    sensors = ["humid", "grid", "valid", "export", "count", "pulse_counter", "cost_per_unit"]
    assert list(values(dict.fromkeys(clutter + sensors, 1))) == sensors


FAMILIES = {
    f"{CHIRPSTACK}/event/up": (
        {"deduplicationId": "3ac7e3c4-4401-4b8d-9386-a5c902f9202d", "time": "2026-03-10T12:00:00Z"}
        | {"deviceInfo": {"deviceClassEnabled": "CLASS_A"}, "devAddr": "00189440", "adr": True}
        | {"dr": 1, "fCnt": 7, "fPort": 1, "confirmed": False, "data": "qgAB"}
        | {"object": {"level": 3, "data": 4}, "regionConfigId": "eu868"}
        | {"rxInfo": [{"rssi": -36}], "txInfo": {"frequency": 867100000}},
        ["object.level", "object.data"],
    ),
    "v3/app@ttn/devices/d/up": (
        {"correlation_ids": ["as:up:01"], "received_at": "2026-03-10T12:00:00Z"}
        | {
            "uplink_message": {"session_key_id": "AXBSH1Pk6Z0G166RlH16CQ==", "f_cnt": 1}
            | {"decoded_payload": {"level": 3}, "settings": {"frequency": "868300000"}}
            | {"received_at": "2026-03-10T11:59:59.8Z", "consumed_airtime": "0.056576s"}
        },
        ["uplink_message.decoded_payload.level"],
    ),
    "rtl_433/pi/events": (
        {"time": str(NOON), "protocol": 19, "model": "Nexus-TH", "id": 7, "channel": 1}
        | {"humidity": 40, "mic": "CRC", "mod": "ASK", "freq": 433.9},
        ["humidity{channel=1,id=7,model=Nexus-TH}"],
    ),
    "home/OMG/BTtoMQTT/A4C138001122": (
        {"id": "A4:C1:38:00:11:22", "name": "ATC", "brand": "Xiaomi", "model_id": "LYWSD03MMC"}
        | {"type": "THB", "mac_type": 0, "adv_type": 0, "tempc": 20.5, "unixtime": NOON},
        ["tempc"],
    ),
    "tele/plug/SENSOR": (
        {"Time": "2026-03-10T13:00:00+01:00"}
        | {"ENERGY": {"TotalStartTime": "2024-01-01T10:00:00", "Total": 3, "Power": [1, 2]}},
        ["ENERGY.Total", "ENERGY.Power.0", "ENERGY.Power.1"],
    ),
    "tele/plug/STATE": (
        {"Time": NOON, "Uptime": "0T01:00:00", "UptimeSec": 3600, "Heap": 26, "MqttCount": 1}
        | {"POWER": "ON", "Wifi": {"AP": 1, "SSId": "home", "Channel": 6, "Signal": -60}},
        ["POWER", "Wifi.Signal"],
    ),
    "shellyplus1pm-a8/events/rpc": (
        {"src": "shellyplus1pm-a8", "method": "NotifyStatus"}
        | {
            "params": {"ts": NOON, "sys": {"ram_free": 9}}
            | {"switch:0": {"source": "timer", "aenergy": {"total": 1, "by_minute": [1, 2, 3]}}}
        },
        ["params.switch:0.aenergy.total"],
    ),
    "zigbee2mqtt/lamp": (
        {"last_seen": NOON * 1000, "state": "ON", "update": {"state": "idle"}}
        | {"device": {"friendlyName": "lamp", "powerSource": "Battery"}},
        ["state"],
    ),
    f"N/{PORTAL}/vebus/276/Ac/In/1/CurrentLimit": (
        {"value": 16, "min": 0, "max": 50, "ts": NOON},
        ["value"],
    ),
}


@pytest.mark.parametrize("topic", FAMILIES)
def test_a_systems_message_gives_just_its_measurements(topic, decode):
    message, fields = FAMILIES[topic]
    found = [(reading.stream, reading.time) for reading in decode(message, topic).readings]
    assert found == [(f"{topic}#{field}", NOON) for field in fields]


def test_the_rules_that_took_something_are_reported(decode):
    rules = [
        {"topic": "x"},
        {"fields": ["gone"]},
        {"fields": ["a"], "ignore": True},
        {"fields": "b"},
    ]
    decoded = decode({"a": 1, "b": 2, "c": 3}, config={"streams": rules})
    assert decoded.rules == (2, 3)
    assert [(s.field, s.reason) for s in decoded.skipped] == [("a", "ignored"), ("c", "no_rule")]
