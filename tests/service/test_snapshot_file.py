"""Each snapshot is a whole file, whatever was there before and whoever is reading."""

import shutil
from contextlib import closing

import pytest

from driftbell.service.store import snapshots
from driftbell.service.store.database import open_for_writing, reading, seal
from driftbell.service.store.snapshots import Head, SnapshotFile


def save(folder, entry, changed, removed=()):
    with closing(SnapshotFile(folder)) as file:
        file.begin(list(removed))
        if changed:
            file.write(list(changed.items()))
        file.finish(Head(entry, 0.0, "{}", b"", b"", []))


def held(database):
    return snapshots.read_head(database).last_entry, sorted(snapshots.read_streams(database))


def stored(folder):
    with reading(folder / snapshots.FILE) as database:
        return held(database)


def test_unchanged_streams_are_carried_over_and_removed_ones_are_not(tmp_path):
    odd = "ä\"'\\\0x"
    save(tmp_path, 1, {"a": b"a1", "b": b"b1", odd: b"odd", "ä\"'\\": b"near"})
    save(tmp_path, 2, {"b": b"b2", "d": b"d2"}, removed=[odd])
    save(tmp_path, 3, {})
    assert stored(tmp_path) == (3, [b"a1", b"b2", b"d2", b"near"])
    assert [file.name for file in tmp_path.iterdir()] == [snapshots.FILE]


def test_an_unfinished_snapshot_changes_nothing_and_is_cleared_away(tmp_path):
    save(tmp_path, 1, {"a": b"a1"})
    killed = SnapshotFile(tmp_path)
    killed.begin(["a"])
    killed.write([("b", b"b2")])
    assert stored(tmp_path) == (1, [b"a1"])
    SnapshotFile(tmp_path)
    assert [file.name for file in tmp_path.iterdir()] == [snapshots.FILE]
    killed.close()


def test_a_reader_keeps_the_snapshot_that_it_opened(tmp_path):
    save(tmp_path, 1, {"a": b"a1"})
    with reading(tmp_path / snapshots.FILE) as database:
        save(tmp_path, 2, {"a": b"a2"})
        assert held(database) == (1, [b"a1"])
    assert stored(tmp_path) == (2, [b"a2"])


@pytest.mark.parametrize("is_file_lost", [False, True])
def test_the_log_of_a_killed_earlier_release_is_not_applied_to_the_new_file(tmp_path, is_file_lost):
    running, killed = tmp_path / "running", tmp_path / "killed"
    running.mkdir()
    schema = "CREATE TABLE streams (stream TEXT PRIMARY KEY, state BLOB); CREATE TABLE head (head)"
    with closing(open_for_writing(running / snapshots.FILE, schema, 4096)) as database:
        database.executemany("INSERT INTO streams VALUES (?, ?)", [(s, seal(b"old")) for s in "ab"])
        shutil.copytree(running, killed)
    if is_file_lost:
        (killed / snapshots.FILE).unlink()
    save(killed, 2, {"b": b"new"})
    assert stored(killed) == (2, [b"new"] if is_file_lost else [b"new", b"old"])
