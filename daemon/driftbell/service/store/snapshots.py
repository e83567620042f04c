"""snapshot.db: the engine as it was after one journal entry. Only changed streams are rewritten."""

import contextlib
import sqlite3
import zlib
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import msgspec

from driftbell.errors import StateError
from driftbell.service.store.database import FORMAT, open_for_writing, seal, unseal
from driftbell.service.store.state import DaemonState
from driftbell.shelves import Shelf

FILE = "snapshot.db"

_SCHEMA = """
    CREATE TABLE streams (stream TEXT PRIMARY KEY, state BLOB NOT NULL);
    CREATE TABLE head (head BLOB NOT NULL)
"""


class Head(msgspec.Struct, frozen=True):
    """What a snapshot holds besides its streams."""

    last_entry: int
    listened_until: float
    settings: str
    clock: bytes
    receipts: bytes
    shelves: list[Shelf]


def head_of(state: DaemonState, clock: bytes) -> Head:
    receipts, shelves = state.receipts.to_bytes(), state.shelves.all()
    return Head(state.last_entry, state.listened_until, state.settings, clock, receipts, shelves)


class SnapshotFile:
    """`begin`, any number of `write`, then `finish` and `give_back_room`, or else `roll_back`."""

    def __init__(self, directory: Path) -> None:
        self._database = open_for_writing(directory / FILE, _SCHEMA, page_size=4096)
        self._database.execute("PRAGMA wal_autocheckpoint = 0")  # left to `give_back_room`

    def begin(self, removed: list[str]) -> None:
        self._database.execute("BEGIN")
        self._database.executemany("DELETE FROM streams WHERE stream = ?", zip(removed))

    def write(self, streams: list[tuple[str, bytes]]) -> None:
        """One statement for all: after each, the thread would queue for the interpreter's lock."""
        sealed = ((stream, seal(state, is_compressed=True)) for stream, state in streams)
        rows = list(chain.from_iterable(sealed))
        self._database.execute(
            f"INSERT INTO streams VALUES {', '.join(['(?, ?)'] * (len(rows) // 2))} "
            "ON CONFLICT (stream) DO UPDATE SET state = excluded.state",
            rows,
        )

    def finish(self, head: Head) -> None:
        sealed = seal(zlib.compress(msgspec.msgpack.encode(head), 1), is_compressed=True)
        self._database.execute("INSERT OR REPLACE INTO head (rowid, head) VALUES (1, ?)", (sealed,))
        self._database.execute(f"PRAGMA user_version = {FORMAT}")  # commits an upgrade
        self._database.commit()

    def roll_back(self) -> None:
        with contextlib.suppress(sqlite3.Error):
            self._database.rollback()
        self.give_back_room()

    def close(self) -> None:
        self._database.close()

    def give_back_room(self) -> None:
        with contextlib.suppress(sqlite3.Error):
            self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)")


def read_head(database: sqlite3.Connection) -> Head | None:
    row = database.execute("SELECT head FROM head").fetchone()
    if row is None:
        return None
    try:
        return msgspec.msgpack.decode(zlib.decompress(unseal(row[0], FILE)), type=Head)
    except (zlib.error, msgspec.DecodeError) as error:
        raise StateError(f"{FILE}: {error}") from None


def read_streams(database: sqlite3.Connection) -> Iterator[bytes]:
    for (state,) in database.execute("SELECT state FROM streams ORDER BY rowid"):
        yield unseal(state, f"{FILE}: a stream")
