"""What the SQLite files share: the format version, checksums, and how they are opened."""

import os
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from driftbell.compression import compress_if_smaller, decompress
from driftbell.errors import NewerStateError, StateError

FORMAT = 2

_CHECKPOINT_BYTES = 4 << 20
_BLOCK_BYTES = 4096

# SQLITE_ERROR is what a missing table or column gives.
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


def is_damage(error: sqlite3.Error) -> bool:
    """Whether the file is at fault, as opposed to a disk that is full, read-only or busy."""
    return getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF in _DAMAGE


def raise_if_damaged(error: sqlite3.Error, directory: Path) -> None:
    """Waiting mends a full disk, but not a damaged file."""
    if is_damage(error):
        raise StateError(
            f"the store in {directory} is damaged ({error}); the next start will set it aside"
        )


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection | None]:
    """The file, checked and opened so that it cannot change. None if nothing was ever stored."""
    if not path.exists():
        yield None
        return
    try:
        with closing(_open_read_only(path)) as database:
            # It is read straight through, and the allocator would keep what a cache had taken.
            database.execute("PRAGMA cache_size = 32")
            database.execute("BEGIN")  # `learn` reads while a daemon writes.
            yield database if _holds_state(database, path) else None
    except sqlite3.Error as error:
        if is_damage(error):
            raise StateError(f"{path.name}: {error}") from None
        raise


def stored_format(path: Path) -> int:
    """0 if nothing was ever stored."""
    if not path.exists():
        return 0
    with closing(_open_read_only(path)) as database:
        return int(database.execute("PRAGMA user_version").fetchone()[0])


def _open_read_only(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)


def _holds_state(database: sqlite3.Connection, path: Path) -> bool:
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if version > FORMAT:
        raise NewerStateError(f"{path.name} has format {version}, and we read up to {FORMAT}")
    if version == 0 and not database.execute("SELECT 1 FROM sqlite_master").fetchone():
        return False
    (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok" or version < 1:
        raise StateError(f"{path.name}: {'not ours' if version < 1 else ' '.join(verdict.split())}")
    return True


def open_for_writing(path: Path, schema: str, page_size: int) -> sqlite3.Connection:
    """The file, created if need be. One thread at a time may use the connection."""
    database = sqlite3.connect(path, isolation_level=None, check_same_thread=False, timeout=1)
    try:
        database.executescript(f"""
            PRAGMA page_size = {page_size};
            PRAGMA fullfsync = ON;  -- on macOS, a plain sync stops at the drive's cache
            PRAGMA journal_mode = WAL;
            PRAGMA synchronous = FULL;
            PRAGMA secure_delete = OFF;
            PRAGMA wal_autocheckpoint = {_CHECKPOINT_BYTES // page_size};
            PRAGMA journal_size_limit = {2 * _CHECKPOINT_BYTES};
        """)
        if database.execute("PRAGMA user_version").fetchone() == (0,):
            database.executescript(f"BEGIN; {schema}; PRAGMA user_version = {FORMAT}; COMMIT")
    except sqlite3.Error:
        database.close()
        raise
    return database


def lay_out_log(path: Path) -> None:
    """Extend an open file's write-ahead log to its working size, with zeros, which SQLite ignores.

    A sync of a file that has grown must also commit the file system's own journal, and with it
    what other programs have written. A sync of blocks that exist takes a fraction of that.
    """
    with suppress(OSError), path.with_name(f"{path.name}-wal").open("r+b", buffering=0) as log:
        # In small writes: a large one may be cached in large pages, which are then synced whole.
        for _ in range(log.seek(0, os.SEEK_END), _CHECKPOINT_BYTES, _BLOCK_BYTES):
            log.write(bytes(_BLOCK_BYTES))
        os.fsync(log.fileno())


def sync_path(path: Path) -> None:
    """Put a file on the disk, or the names in a folder."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def seal(data: bytes, *, is_compressed: bool = False) -> bytes:
    """Compressed data behind its checksum. SQLite would not notice a flipped bit inside a value.

    The data is MessagePack, UTF-8 or has a header of ours, so `decompress` cannot mistake it.
    """
    data = data if is_compressed else compress_if_smaller(data)
    return zlib.crc32(data).to_bytes(4) + data


def unseal(sealed: object, what: str) -> bytes:
    if not isinstance(sealed, bytes) or zlib.crc32(data := sealed[4:]).to_bytes(4) != sealed[:4]:
        raise StateError(f"{what} fails its checksum")
    return decompress(data)
