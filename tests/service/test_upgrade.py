"""A store of the last release: its upgrade, cut short at every step, and the way back."""

import asyncio
import json
import resource
import shutil
import signal
import subprocess
import sys
from operator import itemgetter
from pathlib import Path

import pytest

from driftbell import Reading
from driftbell.journal.entries import Batch
from driftbell.service.store.database import FORMAT, stored_format
from driftbell.service.store.snapshots import SnapshotFile
from tests.service.state_fixture import FITTED, IN_JOURNAL, IN_SNAPSHOT, RULES, unpack
from tests.service.support import dying
from tests.service.support.daemons import TOKEN, command
from tests.service.support.feeds import LIMITED
from tests.service.support.scripted import PUBACK, packet
from tests.service.support.stores import execute, store_files
from tests.service.support.waiting import PATIENCE

pytestmark = pytest.mark.usefixtures("kernels")

OLD = "format-1-fitted"
COUNTS = {"door": 2, "oven": 1, "fitted/motor#x": FITTED, "fitted/pump#x": FITTED}
COUNTS |= dict.fromkeys(("boiler#t", "tank#t"), IN_SNAPSHOT + IN_JOURNAL)
STORE = "driftbell.service.store"


@pytest.fixture
def state(tmp_path):
    return unpack(tmp_path, OLD)


@pytest.fixture
def config(configure, scripted):
    http = {"token": TOKEN, "token_for": "changes"}
    return configure(scripted.url, streams=RULES, http=http, incidents={"publish": False})


@pytest.fixture
def unsent(tmp_path):
    """The events in the old store's outbox, which are all that the old release made."""
    rows = execute(unpack(tmp_path / "twin", OLD) / "journal.db", "SELECT event FROM outbox")
    return [json.loads(sealed[4:]) for (sealed,) in rows]


def formats(state):
    return [stored_format(state / name) for name in ("snapshot.db", "journal.db")]


def events_until_all_is_forgotten(daemon, scripted):
    """Forgetting a stream resolves what the engine holds, so every alarm should come to its end."""
    for stream in daemon.readings():
        assert daemon.act("forget", stream=stream)[0] == 200
    events = []
    for _ in range(round(daemon.metric("outbox_events"))):
        packet_id, event = scripted.next_event()
        scripted.send(packet(PUBACK << 4, packet_id))
        events.append(json.loads(event))
    return events


def assert_whole_and_once(daemon, scripted, unsent):
    scripted.accept()
    assert daemon.wait_until_ready().readings() == COUNTS
    assert daemon.logged('"level":"error"') == []
    events = events_until_all_is_forgotten(daemon, scripted)
    stream_of = itemgetter("stream")  # Order holds within a stream.
    assert sorted((e for e in events if e in unsent), key=stream_of) == sorted(
        unsent, key=stream_of
    )
    for alarm in {event["id"] for event in events}:
        life = [event for event in events if event["id"] == alarm]
        assert [event["revision"] for event in life] == list(range(len(life)))
        statuses = [event["status"] for event in life]
        assert statuses == ["firing", *["updated"] * (len(life) - 2), "resolved"]


@pytest.mark.parametrize(
    ("function", "call", "left"),
    [
        ("shutil:copyfile", 2, [1, 1]),
        ("pathlib:Path.rename", 1, [1, 1]),
        (f"{STORE}.snapshots:SnapshotFile.write", 1, [1, 1]),
        (f"{STORE}.snapshots:SnapshotFile.finish", 1, [1, 1]),
        (f"{STORE}.journal:upgrade_tables", 1, [FORMAT, 1]),
        (f"{STORE}.journal:Journal.__init__", 1, [FORMAT, FORMAT]),
    ],
)
def test_an_upgrade_that_is_killed_loses_and_doubles_nothing(
    function, call, left, state, config, unsent, scripted, start, tmp_path
):
    _, *run = command("run", "--config", config)
    killer = [sys.executable, dying.__file__, function, str(call), *run]
    killed = subprocess.run(killer, capture_output=True, timeout=PATIENCE, check=False)
    assert (killed.returncode, formats(state)) == (-signal.SIGKILL, left)
    assert b"upgrading the store" in killed.stderr

    assert_whole_and_once(start(config), scripted, unsent)
    assert formats(state) == [FORMAT, FORMAT]
    assert [folder.name for folder in state.iterdir() if folder.is_dir()] == ["format-1"]
    for file, tables in (("journal.db", "entries outbox alarms"), ("snapshot.db", "streams head")):
        for query in (f"SELECT * FROM {table}" for table in tables.split()):
            kept, original = state / "format-1" / file, tmp_path / "twin" / "state" / file
            assert execute(kept, query) == execute(original, query)
    assert formats(state / "format-1") == [1, 1]


def test_the_copy_is_the_old_store_and_the_manual_leads_back_to_it(
    state, config, unsent, scripted, start, spawn
):
    before = store_files(state)
    daemon = spawn(config)
    scripted.accept()
    scripted.deliver(b"shed", b"1.5", 1)
    assert Path(daemon.wait_for_log("upgraded the store")["copy"]) == state / "format-1"
    daemon.kill()

    manual = (Path(__file__).parents[2] / "docs" / "running.md").read_text()
    (way_back,) = [line for line in manual.splitlines() if "mv format-1/" in line]
    subprocess.run(["sh", "-ec", way_back], cwd=state, check=True)
    assert store_files(state) == before
    assert_whole_and_once(start(config), scripted, unsent)


def test_an_earlier_copy_gives_way_to_the_store_as_it_is_now(state, config, start, tmp_path):
    shutil.copytree(unpack(tmp_path / "older", "format-1"), state / "format-1")
    before = store_files(state)
    start(config).wait_for_log("upgraded the store")
    assert store_files(state / "format-1") == before


def test_a_full_disk_stops_the_upgrade_and_leaves_the_store_as_it_was(
    state, config, unsent, scripted, start
):
    def fill_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    before, run = store_files(state), command("run", "--config", config)
    failed = subprocess.run(
        run, capture_output=True, text=True, timeout=PATIENCE, preexec_fn=fill_the_disk, check=False
    )
    assert failed.returncode == 1
    assert "cannot upgrade the store" in failed.stderr and "MB are free" in failed.stderr
    assert "Traceback" not in failed.stderr
    assert (store_files(state), list(state.glob("format-*"))) == (before, [])
    assert_whole_and_once(start(config), scripted, unsent)


def test_a_disk_that_fills_after_the_copy_gets_its_room_back(
    state, config, unsent, scripted, start, monkeypatch
):
    def cap_the_file(file, removed, begin=SnapshotFile.begin):
        begin(file, removed)
        file._database.execute("PRAGMA max_page_count = 1")

    with monkeypatch.context() as patch:
        patch.setattr(f"{STORE}.snapshots.SnapshotFile.begin", cap_the_file)
        assert "disk is full" in str(start(config).failure())
    assert (formats(state), list(state.glob("format-*"))) == ([1, 1], [])
    assert_whole_and_once(start(config), scripted, unsent)


@pytest.mark.parametrize(("sent", "replayed"), [(150, 20.0), (20, 150.0)])
def test_a_replay_with_other_alarms_is_made_good_once_even_on_a_learning_stream(
    sent, replayed, scripted, configure, spawn, start, monkeypatch
):
    config = configure(scripted.url, defaults=LIMITED)
    daemon = spawn(config)
    scripted.accept(session_present=False)
    scripted.deliver(b"oven", b"%d" % sent, 1)
    before = daemon.json("/api/alarms")
    daemon.kill()

    def read_otherwise(batch):
        return [Reading(s, replayed if s == "oven" else v, *rest) for s, v, *rest in batch.values]

    monkeypatch.setattr(Batch, "readings", read_otherwise)
    monkeypatch.setattr(f"{STORE}.snapshotter.Snapshotter.save", lambda _: asyncio.sleep(0))
    told = []
    for _ in range(2):
        daemon = start(config)
        scripted.accept()
        daemon.wait_until_ready()
        scripted.deliver(b"door", b"open", 2)
        (alarm,) = daemon.json("/api/alarms")
        told += daemon.logged('"event":"alarm"')
        assert "oven" in daemon.daemon.app.engine.learning_streams()
        daemon.stop()
    assert [(event["id"], event["status"]) for event in told] == [(alarm["id"], alarm["status"])]
    if before:
        assert (alarm["id"], alarm["status"], alarm["revision"]) == (before[0]["id"], "resolved", 1)
    else:
        assert (alarm["kind"], alarm["status"], alarm["revision"]) == ("limit", "firing", 0)
