"""snapshot.db: the engine as it was after one journal entry.

Each snapshot is a new file, which takes the last one's name once it is whole. Changing the file in
place would write every stream twice: to SQLite's log, and then to its page.
"""

import contextlib
import sqlite3
import zlib
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import msgspec

from driftbell.errors import StateError
from driftbell.service.store.database import FORMAT, seal, stored_format, sync_path, unseal
from driftbell.service.store.state import DaemonState
from driftbell.shelves import Shelf

FILE = "snapshot.db"
DRAFT = f"{FILE}.partial"

_BEGIN = f"""
    PRAGMA main.journal_mode = OFF;
    PRAGMA synchronous = FULL;
    PRAGMA fullfsync = ON;
    PRAGMA user_version = {FORMAT};
    CREATE TABLE streams (stream TEXT PRIMARY KEY, state BLOB NOT NULL);
    CREATE TABLE head (head BLOB NOT NULL);
    PRAGMA temp_store = MEMORY;
    CREATE TEMP TABLE outdated (stream TEXT)
"""
_KEEP_UNCHANGED = "INSERT INTO main.streams SELECT * FROM last.streams WHERE stream NOT IN outdated"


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
    """`begin`, any number of `write` for the streams that have changed, and then `finish`."""

    def __init__(self, directory: Path) -> None:
        self._path, self._draft = directory / FILE, directory / DRAFT
        self._database: sqlite3.Connection | None = None
        self._outdated: list[str] = []  # in the last snapshot
        self.close()

    def begin(self, removed: list[str]) -> None:
        self.close()
        self._outdated = list(removed)
        self._database = sqlite3.connect(self._draft, check_same_thread=False, timeout=1)
        self._database.executescript(_BEGIN)

    def write(self, streams: list[tuple[str, bytes]]) -> None:
        """One statement for all: after each, the thread would queue for the interpreter's lock."""
        assert self._database
        self._outdated += (stream for stream, _ in streams)
        sealed = ((stream, seal(state, is_compressed=True)) for stream, state in streams)
        self._database.execute(
            f"INSERT INTO streams VALUES {', '.join(['(?, ?)'] * len(streams))}",
            list(chain.from_iterable(sealed)),
        )

    def finish(self, head: Head) -> None:
        assert self._database
        sealed = seal(zlib.compress(msgspec.msgpack.encode(head), 1), is_compressed=True)
        self._database.execute("INSERT INTO head VALUES (?)", (sealed,))
        self._database.commit()
        if stored_format(self._path):
            self._keep_unchanged(self._database)
        self._database.close()
        # An earlier release kept a log beside the file, which SQLite would apply to the new one.
        for log in self._path.parent.glob(f"{FILE}-*"):
            log.unlink()
        self._draft.replace(self._path)
        sync_path(self._path.parent)

    def close(self) -> None:
        """Gives up a snapshot that is not finished."""
        if self._database:
            self._database.close()
        with contextlib.suppress(OSError):
            self._draft.unlink()

    def _keep_unchanged(self, database: sqlite3.Connection) -> None:
        database.execute("ATTACH ? AS last", (str(self._path),))
        database.execute("PRAGMA last.journal_mode = DELETE").fetchone()  # takes in any log
        database.executemany("INSERT INTO outdated VALUES (?)", zip(self._outdated))
        database.execute(_KEEP_UNCHANGED)
        database.commit()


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
