"""Incidents on the overview, and what their pages hold."""

import re
import time

from tests.page.test_routes import text
from tests.service.support.daemons import TOKEN
from tests.service.support.feeds import LIMITED, START, feed


def incidents(daemon, **members):
    return [each for each in daemon.json("/api/incidents") if members.items() <= each.items()]


def test_silent_devices_do_not_push_a_leak_off_the_overview(broker, configure, start, connect):
    rules = [{"topic": "cellar"}, {"topic": "#", "silent_after": "1s", "severity": "critical"}]
    apart = {"gather": "0s", "together_within": "0s"}
    daemon = start(configure(broker.url, streams=rules, incidents=apart)).wait_until_connected()
    sensors = connect(broker.port)
    sensors.publish("cellar", {"water_leak": True})
    (leak,) = daemon.wait(lambda: incidents(daemon))
    sensors.publish_all([("hall", "1"), ("shed", "1")])
    daemon.wait(lambda: len(incidents(daemon, severity="critical")) == 3)
    linked = re.findall(r'href="incident\?id=(\w+)"', page := text(daemon, "/"))
    assert (len(linked), linked[0]) == (3, leak["id"])
    assert "not yet in an incident" not in page
    assert "water_leak" in text(daemon, "/incident", id=leak["id"]).partition('"lanes"')[2]
    assert f"incident?id={leak['id']}" in text(daemon, "/stream", name="cellar#water_leak")
    assert "No such incident" in text(daemon, "/incident", 404, id="<b>")


def test_a_large_incident_is_paged_in_order_of_onset(broker, configure, start, connect):
    config = configure(broker.url, defaults=LIMITED, incidents={"gather": "1s"})
    daemon = start(config).wait_until_connected()
    onsets = {f"site/{n:02}": START + (n * 7) % 45 for n in range(45)}
    connect(broker.port).publish_all((t, {"time": at, "v": 150}) for t, at in onsets.items())
    (incident,) = daemon.wait(lambda: incidents(daemon, streams=45))
    pages = [text(daemon, "/incident", id=incident["id"], page=n) for n in (1, 2, 3)]
    lanes = [re.findall(r'class="lane critical".*?"name">(.*?)#', p, re.DOTALL) for p in pages]
    assert [len(each) for each in lanes] == [20, 20, 5]
    assert [topic for each in lanes for topic in each] == sorted(onsets, key=onsets.get)
    assert len({re.search(r'class="lane ruler".*', page)[0] for page in pages}) == 1
    assert "Gravest alarms" in pages[0]


def test_the_tab_counts_incidents_that_are_not_shelved(broker, configure, start, connect):
    settings = {"incidents": {"gather": "0s"}, "http": {"token": TOKEN, "token_for": "changes"}}
    daemon = start(configure(broker.url, defaults=LIMITED, **settings)).wait_until_connected()
    connect(broker.port).publish("oven", {"top": 150, "bottom": 150})
    daemon.wait(lambda: incidents(daemon, streams=2))
    assert "<title>(1) Overview" in text(daemon, "/")
    assert daemon.act("shelve", topic="oven", duration="1h", reason="works")[0] == 200
    daemon.wait(lambda: incidents(daemon, shelved=True))
    assert "<title>Overview" in text(daemon, "/")


def test_an_incident_that_joined_another_leads_to_it(broker, configure, start, connect):
    config = configure(broker.url, defaults=LIMITED, incidents={"gather": "0s"})
    daemon = start(config).wait_until_connected()
    sensors = connect(broker.port)
    sensors.publish_all((f"site/{n}", "150") for n in range(2))
    daemon.wait(lambda: len(incidents(daemon)) == 2)
    sensors.publish_all((f"site/{n}", "150") for n in range(2, 6))
    merged = daemon.wait(lambda: incidents(daemon, status="resolved"))[0]
    assert f'id="incident-{merged["merged_into"]}"' in text(daemon, "/incident", id=merged["id"])


def test_every_sort_of_stream_has_a_lane(broker, configure, start, connect):
    values = {
        "meter": lambda n: n * 7 + n % 3,
        "press": lambda n: ["fill", "press", "eject"][n // 20 % 3],
        "wind_direction": lambda n: (355 + n % 11) % 360,
        "flat": lambda n: 0,
        "huge": lambda n: 1e9 * (1 + n % 7),
    }
    rules = [{"fields": "meter", "kind": "counter"}, {"topic": "#"}]
    settings = {"defaults": {"silent_after": "2s"}, "incidents": {"gather": "1s"}}
    daemon = start(configure(broker.url, streams=rules, **settings)).wait_until_connected()
    now = time.time()
    connect(broker.port).publish_all(
        ("mill", {"time": now + 60 * (n - 600)} | {f: value(n) for f, value in values.items()})
        for n in range(600)
    )
    (incident,) = daemon.wait(lambda: incidents(daemon, streams=5))
    for view in ("", "whole"):
        page = text(daemon, "/incident", id=incident["id"], view=view)
        assert len(re.findall(r'class="line first" d="M[^"]{30}', page)) == 5
        assert not re.search(r"\b(nan|inf)\b", page)


def test_a_past_incident_is_drawn_from_the_history(broker, configure, start, connect):
    settings = {
        "incidents": {"gather": "0s", "reopen_within": "0s"},
        "store": {"history": 0},
        "http": {"token": TOKEN, "token_for": "changes"},
    }
    config = configure(broker.url, defaults={"model": "dlm"}, **settings)
    daemon = start(config).wait_until_connected()
    connect(broker.port).publish_all(feed("boiler", 1500, steps=[390]))
    key = daemon.wait_for_log('"event":"incident"')["id"]
    daemon.wait_for_metric("readings_total", 1500)
    daemon.wait(lambda: not daemon.json("/api/incidents"))
    daemon.stop()

    daemon = start(config).wait_until_ready()
    for view in ("", "whole"):
        page = text(daemon, "/incident", id=key, view=view)
        assert 'class="lane resolved"' in page
        assert re.search(r'class="line first" d="M[^"]{30}', page)
        assert not re.search(r"\b(nan|inf)\b|data-opens", page)
    daemon.act("forget", stream="boiler#t")
    assert 'class="spans' in text(daemon, "/incident", id=key)
