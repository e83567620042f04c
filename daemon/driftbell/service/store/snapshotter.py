"""Writes a snapshot, a few streams at a time, and then shortens the journal."""

import asyncio
import sqlite3
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from driftbell.runtime.logs import Log
from driftbell.service.store.database import raise_if_damaged
from driftbell.service.store.ledger import Ledger
from driftbell.service.store.snapshots import SnapshotFile, head_of

_STREAMS_PER_TURN = 25
_TRIM_STEPS = 32
_TRIM_AT_LEAST = 100
_RETRY_SECONDS = 10.0
# Keeps the cost of snapshots per reading the same for any number of streams.
READINGS_PER_STREAM = 80
_LEAST_READINGS = 500_000


class Snapshotter:
    def __init__(self, directory: Path, ledger: Ledger, trimmed: int, log: Log) -> None:
        self.idle = asyncio.Lock()  # hold it to change the set of streams or their settings
        self.failing = False
        self.errors = 0
        self.last_success = 0.0
        # Stores what only a replay of the journal could make again.
        self.before_finish: Callable[[], Awaitable[None]] = partial(asyncio.sleep, 0)
        self._file = SnapshotFile(directory)
        self._directory = directory
        self._ledger = ledger
        self._trimmed = trimmed
        self._log = log
        self._thread = ThreadPoolExecutor(1, "snapshot")
        self._last_attempt = time.monotonic()
        ledger.writer.is_journal_full = self._is_journal_full

    async def run(self) -> None:
        while True:
            await asyncio.sleep(0.5)
            if self._is_due():
                await self.save()

    async def save(self) -> None:
        """Nothing is lost if this fails or is cancelled: the last snapshot and the journal hold."""
        async with self.idle:
            self._last_attempt = time.monotonic()
            try:
                last_entry = await self._write()
            except (sqlite3.Error, OSError) as error:
                self._note_failure(error)
                return
            finally:
                self._ledger.writer.apply_back_pressure()
        if self.failing:
            self._log.info("snapshots work again")
        self.failing, self.last_success = False, time.time()
        await self._trim_journal(last_entry)

    def close(self) -> None:
        self._thread.shutdown()
        self._file.close()

    def _is_due(self) -> bool:
        ledger, waited = self._ledger, time.monotonic() - self._last_attempt
        if ledger.writer.failing:
            return False
        if self.failing:
            return waited >= _RETRY_SECONDS
        journalled, longest = ledger.state.journalled, ledger.writer.settings.snapshot_every
        return journalled >= self._limit or (journalled > 0 and waited >= longest)

    def _is_journal_full(self) -> bool:
        """Only a load that outruns the disk gets this far. Recovery must stay quick even then."""
        limit = self._limit
        ceiling = limit + max(limit, _LEAST_READINGS) // 5
        return self._ledger.state.journalled >= ceiling and not self.failing

    @property
    def _limit(self) -> int:
        by_size = max(_LEAST_READINGS, READINGS_PER_STREAM * len(self._ledger.engine))
        return self._ledger.writer.settings.journal_readings or by_size

    async def _write(self) -> int:
        self._ledger.end_batch()
        state = self._ledger.state
        snapshot, journalled = state.engine.snapshot(), state.journalled
        head = head_of(state, snapshot.clock)
        try:
            # The events of every entry that the snapshot covers must be on the disk before it is.
            await self._ledger.writer.flush(sync=True)
            await self._in_thread(partial(self._file.begin, snapshot.removed))
            while streams := snapshot.take(_STREAMS_PER_TURN):
                await self._in_thread(partial(self._file.write, streams))
            await self.before_finish()
            await self._in_thread(partial(self._file.finish, head))
        except BaseException:
            snapshot.abandon()
            self._thread.submit(self._file.close)
            raise
        state.journalled -= journalled
        return head.last_entry

    async def _trim_journal(self, last_entry: int) -> None:
        """In steps, since readings wait behind each one."""
        step = max((last_entry - self._trimmed) // _TRIM_STEPS, _TRIM_AT_LEAST)
        while self._trimmed < last_entry:
            self._trimmed = min(self._trimmed + step, last_entry)
            self._ledger.writer.next_commit().trim_through = self._trimmed
            await self._ledger.writer.flush()

    async def _in_thread(self, work: Callable[[], None]) -> None:
        await asyncio.get_running_loop().run_in_executor(self._thread, work)

    def _note_failure(self, error: sqlite3.Error | OSError) -> None:
        if isinstance(error, sqlite3.Error):
            raise_if_damaged(error, self._directory)
        self.errors += 1
        if not self.failing:
            self._log.error(
                "cannot write a snapshot, so the journal keeps growing; is the disk full?",
                cause=str(error),
                state_dir=str(self._directory),
            )
        self.failing = True
