"""The history as the daemon uses it. All work on the file is done by one thread, in order.

Trouble with the file is logged and costs history, but never holds up readings or snapshots.
"""

import asyncio
import contextlib
import sqlite3
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import TypeVar

from driftbell.config.service import History
from driftbell.engine.query.portraits import Recent
from driftbell.engine.query.tap import Copied
from driftbell.errors import DriftbellError, NewerStateError
from driftbell.runtime.logs import Log
from driftbell.service.store.database import is_damage
from driftbell.service.store.history import file
from driftbell.service.store.history.draft import in_parts
from driftbell.service.store.history.events import MOST_EVENTS, Event, Events
from driftbell.service.store.history.readings import Readings
from driftbell.service.store.history.series import Group
from driftbell.service.store.ledger import Ledger

_EVENT_BYTES_PER_SECOND = 10_000  # A flood of alarms is filed less often.
_LEAST_EVENT_BYTES = 30_000  # the pages that any commit touches
_LONGEST_PAUSE = 300.0
_PRUNE_SECONDS = 3600.0
_CLOSE_UPS_AT_START = 200
_MOST_UNFILED = 1000  # while the file cannot be written

T = TypeVar("T")


def enough_to_write(streams: int) -> int:
    """A write costs about the same however many readings it has, so they gather in memory."""
    return max(250_000, 128 * streams)


class Archive:
    """Where there is no file, it keeps no readings, and keeps alarms and incidents in memory."""

    def __init__(self, directory: Path, ledger: Ledger, settings: History, log: Log) -> None:
        self.settings = settings
        self.errors = 0
        self.failing = False
        self.is_on_disk = settings.enabled
        self._directory = directory
        self._ledger = ledger
        self._log = log
        self._thread = ThreadPoolExecutor(1, "history")
        self._writing = asyncio.Lock()
        self._unfiled: dict[str, Event] = {}
        self._is_behind = False  # the journal's alarms and incidents, since the file began anew
        self._open()
        if not self.is_on_disk:
            ledger.engine.close_tap()
        ledger.alarms.listeners.append(self.note)
        ledger.incidents.index.listeners.append(self.note)
        try:
            self._catch_up()
        except sqlite3.Error as error:
            self._note_failure(error)

    def note(self, event: Event) -> None:
        self._unfiled[event.id] = event

    async def run(self) -> None:
        await self.write()
        file_at = prune_at = 0.0
        while True:
            await asyncio.sleep(1)
            engine, now = self._ledger.engine, time.monotonic()
            if engine.tap and engine.tap.waiting >= enough_to_write(len(engine)):
                await self.write()
            with contextlib.suppress(DriftbellError):
                if now >= file_at and (size := await self._file_events()):
                    pause = max(size, _LEAST_EVENT_BYTES) / _EVENT_BYTES_PER_SECOND
                    file_at = now + min(pause, _LONGEST_PAUSE)
                if now >= prune_at:
                    prune_at = now + _PRUNE_SECONDS
                    await self._do(partial(self._prune, set(engine.names())))

    async def write(self) -> None:
        """Store all that has left the streams' rings. A snapshot must not be finished before."""
        async with self._writing:
            with contextlib.suppress(DriftbellError):
                await self._write()

    async def fill(self, pasts: Mapping[str, bytes]) -> None:
        """Add what a `Draft` exported, once the engine has taken the learned streams."""
        if (tap := self._ledger.engine.tap) is None:
            return
        async with self._writing:
            await self._write()
            for part in in_parts(pasts):
                await self._do(partial(self._fill, part))
            tap.restate(pasts)
            await self._write()

    async def in_stored_order(self) -> list[str]:
        names = self._ledger.engine.names()
        return await self._do(lambda: self._readings.in_stored_order(names))

    async def read(self, streams: list[str], work: Callable[[Readings, Group], T]) -> T:
        """Do some work on these streams' history, up to their last reading."""
        engine = self._ledger.engine
        latest = {s: engine.tap.peek(s) for s in streams if engine.tap and s in engine}
        return await self._do(lambda: work(self._readings, self._readings.group(latest)))

    async def look_up(self, work: Callable[[Events], T]) -> T:
        """Do some work on the alarms and incidents, up to the last that was announced."""
        with contextlib.suppress(DriftbellError):
            await self._file_events(with_close_ups=False)
        return await self._do(lambda: work(self._events))

    def close(self) -> None:
        self._thread.shutdown()
        with contextlib.suppress(sqlite3.Error):
            self._events.file(self._unfiled.values(), self._new_close_ups())
        self._database.close()

    def _open(self) -> None:
        if self.is_on_disk:
            try:
                self._database = file.open_history(self._directory, self._log)
            except (sqlite3.Error, OSError, NewerStateError) as error:
                self._log.error("cannot open the history, so none is kept", cause=str(error))
                self.errors, self.failing, self.is_on_disk = self.errors + 1, True, False
        if not self.is_on_disk:
            self._database = file.in_memory()
        most = MOST_EVENTS if self.is_on_disk else 2 * self._ledger.alarms.history
        self._readings = Readings(self._database, self.settings.keep)
        self._events = Events(self._database, most)

    def _in_journal(self) -> list[Event]:
        ledger = self._ledger
        return [*reversed(ledger.alarms.latest()), *reversed(ledger.incidents.index.latest())]

    def _catch_up(self) -> None:
        ledger = self._ledger
        self._events.catch_up(self._in_journal())
        alarms = ledger.alarms.latest()[:_CLOSE_UPS_AT_START]
        stored = self._events.close_ups([alarm.id for alarm in reversed(alarms)])
        ledger.contexts.restore(stored)
        ledger.contexts.capture([alarm for alarm in alarms if alarm.id not in stored])

    async def _write(self) -> None:
        if (tap := self._ledger.engine.tap) is None:
            return
        try:
            await self._do(partial(self._queue, tap.pop()))
            if self._readings.has_queue:
                # The history must hold no reading that a crash could still undo.
                await self._ledger.writer.flush(sync=True)
                while await self._do(lambda: self._readings.write_some()):
                    pass
                self.failing = False
        except DriftbellError:
            await self._do(lambda: self._readings.drop_queue())
            raise

    def _queue(self, copied: Mapping[str, Copied]) -> None:
        self._readings.queue(copied)

    def _fill(self, pasts: Mapping[str, bytes]) -> None:
        self._readings.fill(pasts)

    def _new_close_ups(self) -> dict[str, Recent]:
        close_ups = self._ledger.contexts.pop_changed()
        return close_ups if self.is_on_disk else {}

    async def _file_events(self, *, with_close_ups: bool = True) -> int:
        events, self._unfiled = self._unfiled, {}
        if self._is_behind:
            events, self._is_behind = {each.id: each for each in self._in_journal()} | events, False
        close_ups = self._new_close_ups() if with_close_ups else {}
        if not (events or close_ups):
            return 0
        try:
            size = await self._do(lambda: self._events.file(events.values(), close_ups))
        except DriftbellError:
            self._unfiled = dict(list((events | self._unfiled).items())[-_MOST_UNFILED:])
            raise
        if self.is_on_disk and not self._readings.has_queue:
            self.failing = False
        return size

    def _prune(self, streams: set[str]) -> None:
        self._readings.prune(streams, time.time())
        self._events.prune(self.settings.keep, time.time())

    async def _do(self, work: Callable[[], T]) -> T:
        # Shielded, since what was handed over is in no other place.
        job = asyncio.get_running_loop().run_in_executor(self._thread, self._attempt, work)
        return await asyncio.shield(job)

    def _attempt(self, work: Callable[[], T]) -> T:
        try:
            return work()
        except sqlite3.Error as error:
            self._note_failure(error)
            raise DriftbellError(f"the history cannot be read or written: {error}") from None
        except (ValueError, IndexError):  # SQLite does not notice damage within a value.
            self.errors += 1
            self._log.exception(f"a part of {file.FILE} is damaged; stop driftbell and delete it")
            raise DriftbellError("a part of the history is damaged") from None

    def _note_failure(self, error: sqlite3.Error) -> None:
        self.errors += 1
        if self.is_on_disk and is_damage(error):
            self._database.close()
            with contextlib.suppress(OSError):
                file.set_aside(self._directory, str(error), self._log)
            self._open()
            self._is_behind = True
        elif not self.failing:
            self.failing = True
            self._log.error("the history will have a gap; is the disk full?", cause=str(error))
