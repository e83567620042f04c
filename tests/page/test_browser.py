"""The page in headless Chromium."""

import json
import re
from itertools import product
from urllib.parse import parse_qs, urlsplit

import pytest
from click.testing import CliRunner
from playwright.sync_api import expect, sync_playwright

from driftbell.cli.open import command as open_command
from driftbell.cli.replay import command as replay_command
from tests.service.support.brokers import program
from tests.service.support.daemons import TOKEN
from tests.service.support.feeds import LIMITED, START, feed, interleaved, lasting_fault
from tests.service.support.waiting import PATIENCE

MARKUP = "<img src=x onerror=alert(1)>\"'&amp;<script>alert(2)</script>"
_NO_NETWORK_OF_ITS_OWN = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    chromium = program("chromium")
    expect.set_options(timeout=PATIENCE * 1000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=_NO_NETWORK_OF_ITS_OWN)


@pytest.fixture
def gather():
    return "1h"


@pytest.fixture
def daemon(broker, configure, start, gather):
    rules = [
        {"topic": "{room}/oven", **LIMITED},
        {"fields": "door", "kind": "category"},
        {"topic": "#"},
    ]
    settings = {"http": {"token": TOKEN}, "incidents": {"gather": gather}}
    return start(configure(broker.url, streams=rules, **settings)).wait_until_ready()


@pytest.fixture
def sensors(broker, connect, daemon):
    daemon.wait_for_log("connected to the broker")
    return connect(broker.port)


@pytest.fixture
def page(browser, daemon):
    page = browser.new_page(http_credentials={"username": "anyone", "password": TOKEN})
    page.set_default_timeout(PATIENCE * 1000)
    surprises = []
    page.on("dialog", lambda dialog: (surprises.append(dialog.message), dialog.dismiss()))
    page.on("pageerror", lambda error: surprises.append(error))
    page.on("console", lambda line: "Content Security" in line.text and surprises.append(line.text))
    page.on("request", lambda sent: sent.url.startswith(daemon.url) or surprises.append(sent.url))
    page.clock.install()
    yield page
    page.close()
    assert surprises == []


def after_refresh(page, locator):
    """Lets the page's own timer run out, so that the test need not wait for it."""
    page.clock.run_for(5000)
    return expect(locator)


def test_an_alarm_appears_leads_to_its_chart_and_can_be_shelved(page, daemon, sensors):
    page.goto(daemon.url)
    expect(page.locator("#list")).to_contain_text("No readings yet")
    sensors.publish_all(feed("plant/boiler", 400, steps=[390]))
    daemon.wait_for_log('"kind":"level_shift"')
    after_refresh(page, page.locator("#open")).to_contain_text("t stepped up")
    expect(page).to_have_title("Overview · driftbell")  # It is in no incident yet.

    page.locator("#open .alarms a").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("plant/boiler#t")
    readings, alarm = (
        page.locator(f"#readings path.{mark}").bounding_box() for mark in ("line.first", "spans")
    )
    # The chart has the last 256 readings, and the step came 10 from the end.
    assert (alarm["x"] - readings["x"]) / readings["width"] == pytest.approx(246 / 255, abs=0.01)
    expect(page.locator("#readings .legend")).to_contain_text("expected rangeforecast")
    expect(page.locator(".monitors tr")).to_have_count(8)
    expect(page.get_by_role("img", name="Autocorrelation")).to_be_visible()
    expect(page.locator(".matrix")).to_be_visible()

    page.get_by_role("button", name="Shelve").click()
    dialog = page.get_by_role("dialog")
    dialog.get_by_label("Reason").fill(MARKUP)
    dialog.get_by_label("Token").fill("a guess")
    page.clock.run_for(5000)
    dialog.get_by_role("button", name="Shelve").click()
    expect(dialog).to_contain_text("That is not the token")
    dialog.get_by_label("Token").fill(TOKEN)
    dialog.get_by_role("button", name="Shelve").click()
    expect(page.locator(".banner.shelved")).to_contain_text(MARKUP)
    assert daemon.wait_for_log("shelved a stream")["reason"] == MARKUP

    page.get_by_role("link", name="Overview").click()
    expect(page.locator("#open")).to_contain_text("None, apart from any on shelved streams")
    daemon.stop()
    after_refresh(page, page.get_by_role("alert")).to_contain_text("driftbell does not answer")


@pytest.mark.parametrize("gather", ["1s"])
def test_an_incident_is_drawn_in_order_of_onset_and_acknowledged(page, daemon, sensors):
    onsets = {"late": 390, "early": 380}
    for rows in zip(*(feed(field, 400, [at]) for field, at in onsets.items()), strict=True):
        sensors.publish("plant/pump", {"time": rows[0][1]["time"]} | {f: b["t"] for f, b in rows})
    daemon.wait_for_log("both streams changed")
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(daemon.url)
    page.locator("#open a", has_text="both streams changed").click()
    lanes = page.locator("a.lane")
    expect(lanes).to_contain_text([re.compile("#early"), re.compile("#late.*10 min later", re.S)])
    line = lanes.first.locator("path.line").bounding_box()
    early, late = (span.bounding_box()["x"] for span in lanes.locator("path.spans").all())
    # Both lie on one axis, whose line ends with reading 399.
    assert (late - early) / (line["x"] + line["width"] - early) == pytest.approx(10 / 19, abs=0.03)

    def act(button, **fields):
        page.get_by_role("button", name=button).click()
        dialog = page.get_by_role("dialog")
        for label, text in (fields | {"Token": TOKEN}).items():
            dialog.get_by_label(label).fill(text)
        dialog.get_by_role("button", name=button).click()
        expect(dialog).to_have_count(0)

    act("Acknowledge", Note=MARKUP)
    expect(page.locator(".banner", has_text="Acknowledged")).to_contain_text(MARKUP)
    assert daemon.wait_for_log("asked to acknowledge")["note"] == MARKUP
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    act("Shelve", Reason="new impeller")
    expect(page.locator(".banner.shelved")).to_contain_text("new impeller")
    act("Unshelve")
    act("Accept")
    expect(page.get_by_role("status")).to_contain_text("ended 2 level shift alarms")
    expect(page.locator("a.lane.resolved")).to_have_count(2)


def test_a_lasting_alarm_can_be_accepted_and_a_crossed_limit_cannot(page, daemon, sensors):
    sensors.publish_all([*lasting_fault("hall/oven", 200, height=90), ("last/oven", "150")])
    daemon.wait_for_log('"stream":"last/oven"')
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(f"{daemon.url}/stream?name=hall/oven%23t")
    cards, button = page.locator(".alarm.critical"), page.get_by_role("button", name="as normal")
    expect(cards).to_have_count(2)
    expect(button).to_have_count(1)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    button.click()
    dialog = page.get_by_role("dialog")
    expect(dialog).to_contain_text("becomes the new normal")
    dialog.get_by_label("Token").fill(TOKEN)
    dialog.get_by_role("button", name="Accept").click()
    expect(page.get_by_role("status")).to_contain_text("Accepted as the new normal, which ended")
    expect(page.get_by_role("status")).to_contain_text("does not end the limit alarm")
    expect(cards).to_have_count(1)
    expect(button).to_have_count(0)


def test_markup_stays_text_and_every_page_fits_a_phone(page, daemon, sensors):
    room = MARKUP.replace("/", "") + "long" * 20
    words = [(MARKUP, {"door": f"<b>{n % 3}</b>"}) for n in range(3)]
    sensors.publish_all([*words, (f"{MARKUP}/bad", "{<i>"), (f"{room}/oven", "150")])
    daemon.wait_for_log('"event":"alarm"')
    page.set_viewport_size({"width": 360, "height": 700})

    def check(text):
        expect(page.locator("main")).to_contain_text(text)
        assert page.locator("main :is(img, script)").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 360

    for path, text in (("/alarms", room), ("/skipped", f"{MARKUP}/bad"), ("/", f"{MARKUP}#door")):
        page.goto(daemon.url + path)
        check(text)
    page.get_by_role("searchbox").fill(f"{room} OVEN")
    expect(page.locator("#list tbody tr")).to_have_count(1)
    page.reload()
    expect(page.get_by_role("searchbox")).to_have_value(f"{room} OVEN")
    page.locator("#list a").click()
    check(f"room: {room}")

    page.get_by_role("button", name="Forget").click()
    page.get_by_role("dialog").get_by_label("Token").fill(TOKEN)
    page.get_by_role("dialog").get_by_role("button", name="Forget").click()
    expect(page).to_have_url(daemon.url + "/")
    assert daemon.wait_for_log("forgot a stream")["stream"] == f"{room}/oven"
    page.locator("#list a").click()
    check("<b>2</b>")


@pytest.mark.parametrize("http", [{}, {"token": "caf\u00e9 & +/#"}], ids=["made", "given"])
def test_the_open_command_hands_the_page_its_token(
    browser, broker, configure, start, connect, monkeypatch, http
):
    config = configure(broker.url, http=http)
    daemon = start(config)
    daemon.wait_for_log("connected to the broker")
    connect(broker.port).publish_all([("oven", "20")])
    with browser.new_context() as context:
        context.set_default_timeout(PATIENCE * 1000)
        first = context.new_page()
        monkeypatch.setattr("webbrowser.open", first.goto)
        CliRunner().invoke(open_command, ["--config", config], catch_exceptions=False)
        expect(first.locator("#streams")).to_be_visible()
        assert "token" not in first.url

        second = context.new_page()
        daemon.wait(lambda: second.goto(f"{daemon.url}/stream?name=oven").ok)
        second.get_by_role("button", name="Relearn").click()
        second.get_by_role("dialog").get_by_role("button", name="Relearn").click()
        assert daemon.wait_for_log("learns afresh")["stream"] == "oven"


def test_a_chart_zooms_and_leads_to_a_ranking_and_alarms_are_searched(page, daemon, sensors):
    feeds = [feed("a/pump", 700, [400, 460]), feed("b/fan", 700), feed("c/valve", 700)]
    feeds[2] = [
        (t, b | {"t": b["t"] + 0.15 * (400 <= n < 460)}) for n, (t, b) in enumerate(feeds[2])
    ]
    sensors.publish_all([*interleaved(*feeds), ("hall/oven", "150")])
    daemon.wait_for_log('"stream":"hall/oven"')
    page.goto(f"{daemon.url}/stream?name=a/pump%23t&from={START}&to={START + 700 * 60}")
    chart = page.locator("#history [data-probe]")
    chart.scroll_into_view_if_needed()
    box = chart.bounding_box()

    def point_at(minute):
        page.mouse.move(box["x"] + box["width"] * minute / 700, box["y"] + 50)

    expect(page.locator("#history path.spans")).to_have_count(1)
    point_at(430.5)
    expect(page.locator("#readout")).to_contain_text(re.compile(r"1 Jan.* 07:10.*mean2[23]\.\d"))
    point_at(400)
    page.mouse.down()
    point_at(460)
    page.clock.run_for(5000)  # A refresh does not end the drag.
    page.mouse.up()
    page.wait_for_url(re.compile("#history"))
    asked = parse_qs(urlsplit(page.url).query)
    ends = [(int(asked[end][0]) - START) / 60 for end in ("from", "to")]
    assert ends == pytest.approx([400, 460], abs=1)

    page.set_viewport_size({"width": 360, "height": 700})
    page.reload()
    expect(page.locator("#history text", has_text="01 Jan")).to_be_visible()
    page.locator("#history").get_by_role("link", name="What else changed").click()
    rows = page.locator("#changes li")
    expect(rows).to_contain_text(["a/pump#t", "c/valve#t", "b/fan#t"])
    page.get_by_label("From").fill("2026-01-01T06:40")
    page.get_by_label("To").fill("2026-01-01T07:40")
    page.get_by_role("button", name="Rank").click()
    expect(rows.first).to_contain_text(re.compile(r"Average 23(\.0\d*)?, before that 20"))

    page.get_by_role("link", name="Alarms", exact=True).click()
    page.wait_for_url(f"{daemon.url}/alarms")  # and for its script, without which typing is lost
    alarms = page.locator("#alarms li")
    page.get_by_role("searchbox").fill("PUMP")
    expect(alarms).to_have_text([re.compile("a/pump")])
    with page.expect_download() as download:
        page.get_by_role("link", name="Export as CSV").click()
    assert len(download.value.path().read_text().splitlines()) == 2
    page.get_by_label("From").fill("2026-01-02")
    expect(alarms).to_have_count(0)
    for path in ("/alarms", "/incidents", "/noisiest", "/changes"):
        page.goto(daemon.url + path)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_sites_report_opens_on_its_incidents_and_leads_to_their_streams(browser, tmp_path):
    lines = []
    for gateway, unit in product(range(4), range(6)):
        steps = [380 + unit] if gateway == 2 and unit < 4 else []
        rows = feed(f"site/gw{gateway}/<b>{5 - unit}", 420, steps)
        lines += [
            (body["time"], json.dumps({"tst": body["time"], "topic": t, "payload": body}))
            for t, body in rows
        ]
    (capture := tmp_path / "site.jsonl").write_text("\n".join(line for _, line in sorted(lines)))
    report = tmp_path / "report.html"
    CliRunner().invoke(replay_command, [str(capture), "--html", report], catch_exceptions=False)
    with browser.new_context(viewport={"width": 360, "height": 700}) as context:
        page = context.new_page()
        page.goto(report.as_uri())
        assert page.evaluate("document.documentElement.scrollHeight") < 1400
        page.locator(".timeline").get_by_role("link", name="site/gw2: 4 of 6 devices").click()
        lanes = page.locator("a.lane:visible")
        expect(lanes).to_contain_text([f"site/gw2/<b>{unit}#t" for unit in (5, 4, 3, 2)])
        lanes.first.click()
        expect(page.get_by_role("img", name="Close-up")).to_be_visible()
        page.get_by_role("link", name="site.jsonl").click()
        page.locator("summary", has_text="site/gw0").click()
        expect(lanes).to_have_count(6)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
