"""The one way to change the engine. An input and its events are committed together.

The engine runs ahead of the disk, but nothing leaves the process before its commit: no
acknowledgement, no event and no line about an alarm. So a crash can only undo what nobody saw.
"""

import asyncio
import time
from functools import partial

import msgspec
from msgspec.structs import astuple

from driftbell.alarms import Alarm
from driftbell.config.root import Config
from driftbell.decode.memory import Memory
from driftbell.incidents import Incident
from driftbell.journal.entries import Batch, Entry, Forget, Hear, Learn, Reconfigure, TickStreams
from driftbell.journal.settings import engine_settings
from driftbell.readings import Reading
from driftbell.runtime.alarm_index import AlarmIndex, as_it_is
from driftbell.runtime.logs import Log, log_alarm
from driftbell.runtime.mqtt.backlog import Unsent
from driftbell.runtime.mqtt.outbox import Outbox
from driftbell.runtime.mqtt.topics import incident_queue
from driftbell.service.store.alarm_context import AlarmContexts
from driftbell.service.store.database import seal
from driftbell.service.store.directory import StateDirectory
from driftbell.service.store.incident_book import IncidentBook
from driftbell.service.store.recovery import Recovered
from driftbell.service.store.shelving import Shelving
from driftbell.service.store.writer import Writer

_encode = msgspec.msgpack.Encoder().encode
_ALARMS_PER_TURN = 50


def _changes_the_census(entry: Entry) -> bool:
    if isinstance(entry, Hear):
        return bool(entry.news.described or entry.news.announced)
    return isinstance(entry, Forget | Learn | Reconfigure)


class Ledger:
    def __init__(
        self, directory: StateDirectory, recovered: Recovered, config: Config, log: Log
    ) -> None:
        contents = recovered.contents
        self.state = recovered.state
        self.engine = recovered.state.engine
        self.client_id = directory.client_id()
        self.subscriptions = contents.subscriptions
        self.retained = contents.retained
        self.memory = Memory(contents.memory)
        self.memory.has_stream = self.engine.__contains__
        self.writer = Writer(directory.path, config.store, log)
        self.incidents = IncidentBook(contents, self.engine, config, self.writer, log)
        self.incidents.grouper.shelved = self.state.shelves
        self.incidents.listeners.append(self._send_incident)
        self.state.shelves.census = self.incidents.grouper.census
        self.alarms = AlarmIndex(contents.alarms, config.store.history, self.state.shelves)
        self.outbox = Outbox(contents.unsent, config.capacity.outbox, self._settle, log)
        self.contexts = AlarmContexts(self.engine)
        self.revision = 0  # counts stored changes to alarms, incidents, shelves and settings
        self.changed = asyncio.Event()
        self.last_written = time.monotonic()
        self._batch = Batch([], [])
        self.writer.before_commit = self.end_batch
        self._shelving = Shelving(contents.held, self.writer)
        self._last_event = contents.last_event
        self._log = log

    def open(self, config: Config) -> None:
        """Mend what the last run left, once all who must hear of incidents are listening."""
        published = list(self.alarms.open.values())
        self.incidents.catch_up(published, held=self._shelving)
        for entry in self.state.opening_entries(published, engine_settings(config), time.time()):
            self.submit(entry)
        self.reconfigure(config)

    def submit(self, entry: Entry, *, can_wait: bool = False) -> list[Alarm]:
        """One that can wait is committed with the next readings, unless it raises an event."""
        self._record(entry, events := self.state.apply(entry))
        if isinstance(entry, Forget):
            self.memory.note_loss()
        if _changes_the_census(entry):
            self.incidents.recount()
        self.writer.after_commit(self._note_change, can_wait=can_wait)
        return events

    def submit_readings(self, readings: list[Reading], receipts: list[int]) -> None:
        """They join the readings before them in one entry, and do not call for a commit."""
        self.state.receipts.add(receipts)
        events = self.engine.process(readings)
        self._batch.values += map(astuple, readings)
        self._batch.receipts += receipts
        self._store_events(events)

    def end_batch(self) -> None:
        """Until this is called, the engine holds readings that no entry does."""
        if self._batch.values:
            self._write(self._batch)
            self._batch = Batch([], [])

    def store_memory(self) -> None:
        if self.memory.changes:
            self.writer.some_commit().memory |= self.memory.pop_changes()

    async def tick(self, now: float) -> None:
        overdue = self.engine.overdue(now)
        for start in range(0, len(overdue) or 1, _ALARMS_PER_TURN):
            tick = TickStreams(overdue[start : start + _ALARMS_PER_TURN], now)
            # A tick that raises nothing changes nothing.
            if events := self.state.apply(tick):
                self._record(tick, events)
                await asyncio.sleep(0)

    async def follow_shelves(self) -> None:
        """Call when shelves have changed. Alarms that have outlasted theirs are sent now."""
        self.incidents.review_shelves()
        held = self._shelving.held()
        for start in range(0, len(held), _ALARMS_PER_TURN):
            some = held[start : start + _ALARMS_PER_TURN]
            for event in self._shelving.release(some, self.state.shelves):
                self._send(event)
            await asyncio.sleep(0)

    def reconfigure(self, config: Config) -> None:
        if (settings := engine_settings(config)) != self.state.settings:
            self.submit(Reconfigure(settings, time.time()))
        self.writer.settings = config.store
        self.alarms.history = config.store.history
        self.incidents.reconfigure(config)
        self.outbox.limit = config.capacity.outbox

    def as_they_are(self, alarms: list[Alarm]) -> list[Alarm]:
        return [as_it_is(alarm, self.engine) for alarm in alarms]

    def remember_subscriptions(self, topics: set[str]) -> None:
        if topics != self.subscriptions:
            self.subscriptions = self.writer.next_commit().subscriptions = topics

    def remember_retained(self, topic: str, is_there: bool) -> None:
        (self.retained.add if is_there else self.retained.discard)(topic)
        self.writer.next_commit().retained[topic] = is_there

    def _record(self, entry: Entry, events: list[Alarm]) -> None:
        self.end_batch()
        self._write(entry)
        self._store_events(events)

    def _write(self, entry: Entry) -> None:
        state = self.state
        sealed = seal(_encode(entry))
        state.count(entry)
        row = (state.last_entry, state.listened_until, sealed)
        self.writer.some_commit().entries.append(row)
        self.last_written = time.monotonic()

    def _store_events(self, events: list[Alarm]) -> None:
        if not events:
            return
        self.contexts.capture(events)
        self.incidents.count(events)
        for event in events:
            self._last_event += 1
            self.writer.next_commit().events.append((self._last_event, event))
            is_held = self._shelving.keeps(event, self.state.shelves)
            self.writer.after_commit(partial(self._announce, event, is_held))
            if not is_held:
                self._send(event)

    def _send(self, event: Alarm) -> None:
        self._queue(event.stream, event.to_json())
        self.incidents.add(event)

    def _send_incident(self, event: Incident) -> None:
        if self.incidents.grouper.config.incidents.publish:
            self._queue(incident_queue(event.id), event.to_json())
        self.writer.after_commit(self._note_change)

    def _queue(self, stream: str, json: bytes) -> None:
        self._last_event += 1
        unsent = Unsent(self._last_event, stream, json)
        self.writer.next_commit().unsent.append(unsent)
        self.writer.after_commit(partial(self.outbox.add, unsent))

    def _announce(self, event: Alarm, is_held: bool) -> None:
        self.alarms.add(event, quietly=is_held or event.stream in self.state.shelves)
        log_alarm(self._log.bind(shelved=True) if is_held else self._log, event)
        self._note_change()

    def _note_change(self) -> None:
        self.revision += 1
        self.changed.set()

    def _settle(self, number: int) -> None:
        self.writer.next_commit().settled.append((number,))
