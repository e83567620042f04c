"""Brings a store of an earlier format to the present one, and leaves a copy of what it was.

1. The files are copied, and the copy gets its name only when it is whole.
2. A new snapshot is written with every stream, up to the journal's last entry. Until it takes the
   last one's place the store is the old one. From then on no old entry is needed, and older
   releases refuse the store.
3. One transaction brings the journal's tables up to date. The next start does that, if need be.
"""

import shutil
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from driftbell.errors import DriftbellError
from driftbell.runtime.logs import Log
from driftbell.service.store import journal, snapshots
from driftbell.service.store.database import FORMAT, stored_format, sync_path
from driftbell.service.store.directory import StateDirectory
from driftbell.service.store.state import DaemonState

_STREAMS_PER_WRITE = 50


def upgrade(directory: StateDirectory, state: DaemonState, log: Log) -> None:
    """`state` is what the store holds. Does nothing to a store of the present format."""
    path, room = directory.path, 2 * directory.store_bytes()
    formats = [stored_format(path / name) for name in (snapshots.FILE, journal.FILE)]
    old = min(filter(None, formats), default=FORMAT)
    if old == FORMAT:
        return
    copy = path / f"format-{old}"
    log.info("upgrading the store", from_format=old, to_format=FORMAT)
    try:
        if FORMAT not in formats:
            _copy(directory.store_files(), copy)
        _rewrite_snapshot(path, state)
        journal.upgrade_tables(path)
    except (sqlite3.Error, OSError) as error:
        _give_back_room(path, copy, old)
        raise DriftbellError(
            f"cannot upgrade the store in {path}: {getattr(error, 'strerror', None) or error}. "
            f"Nothing is lost. See that about {room // 10**6 + 1} MB are free, and start again"
        ) from None
    state.journalled = 0
    log.info("upgraded the store; delete the copy once you will not go back", copy=str(copy))


def _copy(files: list[Path], copy: Path) -> None:
    """An earlier copy is replaced: the older release may have run since it was made."""
    draft = _draft_of(copy)
    if copy.exists():
        shutil.rmtree(draft, ignore_errors=True)
        copy.rename(draft)
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir(mode=0o700)
    for file in files:
        if not file.name.endswith(("-shm", snapshots.DRAFT)):  # SQLite builds its index anew.
            # The new snapshot must not be on the disk before the entries that it covers.
            sync_path(file)
            sync_path(shutil.copyfile(file, draft / file.name))
    sync_path(draft)
    draft.rename(copy)
    sync_path(copy.parent)


def _rewrite_snapshot(path: Path, state: DaemonState) -> None:
    snapshot = state.engine.snapshot(everything=True)
    with closing(snapshots.SnapshotFile(path)) as file:
        file.begin(snapshot.removed)
        while streams := snapshot.take(_STREAMS_PER_WRITE):
            file.write(streams)
        file.finish(snapshots.head_of(state, snapshot.clock))


def _give_back_room(path: Path, copy: Path, old: int) -> None:
    shutil.rmtree(_draft_of(copy), ignore_errors=True)
    with suppress(sqlite3.Error):
        if stored_format(path / snapshots.FILE) == old:
            shutil.rmtree(copy, ignore_errors=True)


def _draft_of(copy: Path) -> Path:
    return copy.with_suffix(".partial")
