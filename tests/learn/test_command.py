"""`driftbell learn` on files, for a daemon that is stopped."""

import json
import os
import time
from pathlib import Path

import pytest
from click.testing import CliRunner

from driftbell.cli import learn as learn_command
from driftbell.cli import replay as replay_command
from driftbell.config.loading import load_config
from driftbell.engine.engine import Engine
from driftbell.errors import DriftbellError, InputError
from driftbell.learn.mapping import Mapping
from driftbell.readings import Reading
from tests.learn.support import (
    DAY,
    ONE_WAIT_FEWER,
    PACE,
    counts,
    differing_fields,
    engine_in,
    files_in,
    office,
    readings,
    write_table,
)

STATE = "driftbell-state"
LAST_LIVE_READING = {"silence.last_seen", "silence.last_seen_at", "silence.last_seen_row"}
NOT_YET_LIVE = LAST_LIVE_READING | {"silence.allowed", "latest.is_known", "latest.value"}


@pytest.mark.parametrize("jump", [0, 30])
def test_three_weeks_leave_the_state_and_the_next_verdict_of_live_intake(learn, jump):
    times, values = office()
    done = learn(write_table("office.csv", times, temp=values), "--topic", "site/office")
    assert "Learned the history of 1 stream" in done.stdout
    learned, live, stream = engine_in(), Engine(), "site/office#temp"
    for reading in readings(stream, times, values):
        live.process([reading])
    assert differing_fields(learned, live, stream) <= NOT_YET_LIVE
    expected = live.forecast(stream, times[-1] + PACE).expected
    first = [Reading(stream, expected + jump, times[-1] + PACE)]
    verdict = learned.process(first)
    assert verdict == live.process(first)
    assert [alarm.kind for alarm in verdict] == ["spike"] * bool(jump)
    assert differing_fields(learned, live, stream) <= ONE_WAIT_FEWER


def test_it_warns_of_a_default_state_dir_that_no_daemon_has_used(learn):
    times, values = office()
    table, warning = write_table("office.csv", times, temp=values), "no daemon has run on"
    assert f"{warning} {Path(STATE).absolute()}" in learn(table, "--dry-run").stderr
    assert warning not in learn(table, "--dry-run", "--state-dir", STATE).stderr
    Path(STATE).mkdir()
    Path(STATE, "journal.db").touch()
    assert warning not in learn(table, "--dry-run").stderr


def test_it_has_every_option_that_replay_reads_files_with():
    def options(module):
        return {option.name for option in module.command.params}

    assert options(replay_command) - options(learn_command) <= {"form", "html", "incidents"}


@pytest.mark.parametrize(
    "file", sorted((Path(__file__).parent.parent / "replay/files").glob("*")), ids=lambda f: f.name
)
def test_it_learns_the_streams_that_replay_finds(learn, file):
    try:
        said = CliRunner().invoke(replay_command.command, [str(file)], catch_exceptions=False)
    except InputError:
        with pytest.raises(InputError):
            learn(file)
        return
    learn(file)
    found = counts(engine_in())
    assert f"{sum(found.values()):,} readings in {len(found)} stream" in said.stdout


def test_a_capture_brings_its_topics_words_and_names(learn):
    discovery = {"name": "Front door", "state_topic": "hall/door"}
    messages = [("homeassistant/sensor/door/config", json.dumps(discovery))]
    messages += [("hall/door", ["open", "shut"][n % 2]) for n in range(50)]
    lines = [
        json.dumps({"tst": 1.7e9 + 60 * n, "topic": topic, "payload": payload, "retain": 0})
        for n, (topic, payload) in enumerate(messages)
    ]
    learn("-", stdin="\n".join(lines))
    (door,) = engine_in().statuses()
    assert (door.stream, door.name, door.readings, door.value) == (
        "hall/door",
        "Front door",
        50,
        "shut",
    )


@pytest.mark.parametrize("table", ["time,v\n1700000000,1\n1700000060,2\n", "v\n1\n2\n"])
def test_a_second_run_changes_nothing(learn, table):
    learn("-", stdin=table)
    before = files_in(STATE)
    assert "Nothing new to learn" in learn("-", stdin=table).stdout
    assert files_in(STATE) == before
    assert counts(engine_in()) == {"stdin#v": 2}


@pytest.mark.parametrize(
    "runs", [["early", "late"], ["late early"], ["late", "whole"], ["early", "whole", "late"]]
)
def test_overlapping_files_count_each_reading_once(learn, runs):
    times, values = office(1200)
    for name, part in (("early", slice(768)), ("late", slice(600, None)), ("whole", slice(None))):
        write_table(name, times[part], temp=values[part])
    for run in runs:
        learn(*run.split(), "--topic", "office")
    live = Engine()
    live.process(readings("office#temp", times, values))
    assert differing_fields(engine_in(), live, "office#temp") <= NOT_YET_LIVE


def test_a_dry_run_shows_the_mapping_and_leaves_nothing(learn):
    write_table("ha.csv", [1.7e9, 1.7e9 + 600], attic_c=[1, 2], cellar_c=[3, 4], power=[5, 6])
    done = learn("ha.csv", "--map", "*_C", "home/*#temp", "--map", "volts", "x", "--dry-run")
    assert [line.split()[:3] for line in done.stdout.splitlines()[1:4]] == [
        ["attic_c", "home/attic#temp", "2"],
        ["cellar_c", "home/cellar#temp", "2"],
        ["power", "-", "2"],
    ]
    assert "--map 'volts' fits no series" in done.stderr
    assert not Path(STATE).exists()


@pytest.mark.parametrize(
    ("series", "source", "target", "stream"),
    [
        ("f#Oven temp", "oven TEMP", "plant/oven#t", "plant/oven#t"),
        ("f#sensor.hall_rh", "sensor.*_*", "z2m/*#*", "z2m/hall#rh"),
        ("f#plant/a/temp", "*", "*", "plant/a/temp"),
        ("f#c{job=x,room=hall}", "c", "home/{room}", "home/hall"),
        ("f#c{room=hall}", 'c{room="h*"}', "home", "home"),
        ("f#c{room=hall}", "c{room=attic}", "home", None),
        (r"f#c{id=a\,b}", "c", "rtl#t{id={id}}", r"rtl#t{id=a\,b}"),
        ("old/oven#t", "old/*#t", "new/*#t", "new/oven#t"),
        ("old/oven", "old/*", "new/*", "new/oven"),
    ],
)
def test_maps(series, source, target, stream):
    assert Mapping([(source, target)]).stream_of(series, has_real_topic=False) == stream


@pytest.mark.parametrize(
    ("source", "target", "complaint"),
    [
        ("*", "one", "'a' and 'b' would both be 'one'"),
        ("a", "home/{room}", "has no label 'room'"),
        ("a", "home/*", "TO has more"),
        ("a", "home/+", "no stream's name"),
        ("c", "home", "nothing can be learned"),
    ],
)
def test_a_mistaken_map_is_refused(learn, source, target, complaint):
    write_table("f.csv", [1.7e9, 1.7e9 + 60], a=[1, 2], b=[3, 4])
    with pytest.raises(InputError, match=complaint):
        learn("f.csv", "--map", source, target)


def test_a_mapped_column_is_read_and_learned_by_the_rule_of_its_stream(learn):
    Path("site.yaml").write_text("""
        mqtt: {password: "${UNSET_PASSWORD}"}
        streams:
          - {topic: "plant/{line}", timezone: Asia/Tokyo, invalid: [-127]}
    """)
    times = [f"2026-01-05 09:0{minute}" for minute in range(3)]
    write_table("f.csv", times, oven=[1, -127, 2])
    with pytest.raises(InputError, match="no rule of the config watches"):
        learn("f.csv", "--config", "site.yaml")
    done = learn("f.csv", "--config", "site.yaml", "--map", "oven", "plant/a#temp")
    assert "2026-01-05 00:00" in done.stdout
    Path("site.yaml").write_text(Path("site.yaml").read_text().replace("$", ""))
    (status,) = engine_in(config=load_config("site.yaml")).statuses()
    assert (status.stream, status.labels, status.readings) == ("plant/a#temp", {"line": "a"}, 2)


def test_readings_from_the_future_are_left_out(learn):
    write_table("f.csv", [int(time.time()) + hours * 3600 for hours in (-2, -1, 1)], a=[1, 2, 3])
    assert "1 reading from the future" in learn("f.csv").stderr
    assert counts(engine_in()) == {"f#a": 2}


def test_a_failure_leaves_the_state_as_it_was(learn, monkeypatch):
    times, values = office(50, time.time() - DAY)
    learn(write_table("first.csv", times, a=values))
    before = files_in(STATE)
    write_table("second.csv", times, b=values)
    Path("empty.csv").write_text("time,c\n")
    for bad in ("missing.csv", "empty.csv"):
        with pytest.raises(InputError, match=bad):
            learn("second.csv", bad)

    def full_disk(_):
        raise OSError(28, os.strerror(28))

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(DriftbellError, match="No space left"):
        learn("second.csv")
    assert files_in(STATE) == before


def test_streams_beyond_the_capacity_are_named(learn):
    Path("site.yaml").write_text("capacity: {streams: 2}")
    learn(write_table("f.csv", [1.7e9], a=[1]), "--config", "site.yaml")
    done = learn(write_table("g.csv", [1.7e9], b=[1], c=[2]), "--config", "site.yaml")
    assert done.stdout.splitlines()[2].endswith("capacity.streams is reached")
    assert list(counts(engine_in(config=load_config("site.yaml")))) == ["f#a", "g#b"]


def test_a_stream_learns_with_its_input_even_if_that_knows_its_own_past_already(learn):
    Path("site.yaml").write_text("streams: [{fields: [power], inputs: [load], model: dlm}]")
    config, (times, load) = load_config("site.yaml"), office(768)
    power = [round(3 * each + n % 7 / 10, 3) for n, each in enumerate(load)]
    learn(write_table("f.csv", times, load=load), "--config", "site.yaml")
    done = learn(write_table("f.csv", times, load=load, power=power), "--config", "site.yaml")
    assert "knows as much already" in done.stdout
    live = Engine(config)
    for pair in zip(
        readings("f#power", times, power), readings("f#load", times, load), strict=True
    ):
        live.process(pair)
    learned = engine_in(config=config)
    assert differing_fields(learned, live, "f#power") <= NOT_YET_LIVE | {"rule"}
