"""What a partition's journal keeps beside the engine."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from driftbell.alarms import Alarm, Status
from driftbell.cluster.state import stored
from driftbell.cluster.state.sources import Source
from driftbell.decode.memory import Memory
from driftbell.journal import entries
from driftbell.journal.state import JournalledState
from driftbell.names import sibling


@dataclass(slots=True)
class Unsaved:
    """A source, or the changed streams of one device."""

    since_page: int
    streams: list[str] = field(default_factory=list)


class PartitionState(JournalledState):
    def __init__(self, settings: str) -> None:
        super().__init__(settings)
        self.sources: dict[str, Source] = {}
        self.source_of: dict[str, Source] = {}  # where each stream was last heard from
        self.open_alarms: dict[str, dict[str, Alarm]] = {}  # by stream and id, as published
        self.memory = Memory(())
        self.page = 0  # where the journal is
        self.unsaved: dict[str | Source, Unsaved] = {}  # the longest unsaved first
        self.removed: list[str] = []
        self._unsaved_streams: set[str] = set()

    def source(self, name: str) -> Source:
        return self.sources.get(name) or self.sources.setdefault(name, Source(name))

    def streams_of(self, source: str) -> list[str]:
        return sorted(stream for stream, its in self.source_of.items() if its.name == source)

    def apply(self, entry: entries.Entry) -> list[Alarm]:
        """Passes over the streams that it does not hold: those that were saved after the entry."""
        concerned = self.engine.concerned_by(entry.news) if isinstance(entry, entries.Hear) else []
        events = super().apply(entry)
        match entry:
            case entries.Hear(source=source):
                for stream in filter(self.engine.__contains__, concerned):
                    self.source_of.setdefault(stream, self.source(source))
                self._change(concerned)
            case entries.SourceBatch():
                # A reading that was refused a stream has changed nothing, and is not kept.
                entry.values = [each for each in entry.values if each[0] in self.engine]
                self.note(entry)
            case entries.SourceTick():
                return self.engine.tick_streams(self._change(entry.overdue), entry.now)
            case entries.SourceDowntime(source, seconds, streams):
                excused = self.streams_of(source) if streams is None else streams
                self.engine.add_downtime_of(self._change(excused), seconds)
            case entries.Move(source, streams):
                self.source_of |= dict.fromkeys(self._change(streams), self.source(source))
            case entries.Publish(published):
                self._change(event.stream for event in published)
                _file_events(self.open_alarms, published)
            case entries.Forget(stream):
                self._remove([stream])
                self.memory.note_loss()
            case entries.Adopt():
                self.note(entry)
            case entries.Reconcile(published):
                self._change(event.stream for event in (*published, *events))
            case entries.Reconfigure():
                self._remove(streams := sorted(self.source_of))
                self._change(streams)
        return events

    def apply_to_source(self, entry: entries.SourceBatch | entries.SourceTick) -> None:
        source = self.source(entry.source)
        if isinstance(entry, entries.SourceBatch):
            source.hear(entry)
        else:
            source.tick(entry)
        if source not in self.unsaved:
            self.unsaved[source] = Unsaved(self.page)

    def note(self, entry: entries.Readings | entries.Adopt) -> None:
        if isinstance(entry, entries.Adopt):
            self._change([entry.result.stream])
            return
        assert isinstance(entry, entries.SourceBatch)
        source = self.source(entry.source)
        for stream, _, _ in entry.values:
            self.source_of[stream] = source
            if stream not in self._unsaved_streams:
                self._note_unsaved(stream)

    def restore(self, saved: stored.SavedStream) -> None:
        self.engine.restore_stream(saved.state)
        if saved.name in self.engine:
            self.source_of[saved.name] = self.source(saved.source)
        _file_events(self.open_alarms, saved.open_alarms)

    def save_oldest(self, position: int) -> list[stored.SavedStream | stored.SavedSource]:
        which = next(iter(self.unsaved))
        streams = self.unsaved.pop(which).streams
        if isinstance(which, Source):
            return [which.save(position)]
        self._unsaved_streams.difference_update(streams)
        return [self._save(stream, position) for stream in streams if stream in self.source_of]

    def _save(self, stream: str, position: int) -> stored.SavedStream:
        source, alarms = self.source_of[stream].name, self.open_alarms.get(stream, {}).values()
        state = self.engine.save_stream(stream)
        return stored.SavedStream(position, stream, source, list(alarms), state)

    def _change(self, streams: Iterable[str]) -> list[str]:
        held = [stream for stream in streams if stream in self.source_of]
        for stream in held:
            if stream not in self._unsaved_streams:
                self._note_unsaved(stream)
        return held

    def _note_unsaved(self, stream: str) -> None:
        """A device's streams are saved together, since one may be an input of another."""
        self._unsaved_streams.add(stream)
        self.unsaved.setdefault(sibling(stream, ""), Unsaved(self.page)).streams.append(stream)

    def _remove(self, streams: list[str]) -> None:
        for stream in streams:
            if stream in self.source_of and stream not in self.engine:
                del self.source_of[stream]
                self.removed.append(stream)


def _file_events(open_alarms: dict[str, dict[str, Alarm]], events: Iterable[Alarm]) -> None:
    for event in events:
        alarms = open_alarms.setdefault(event.stream, {})
        alarms[event.id] = event
        if event.status is Status.RESOLVED:
            del alarms[event.id]
        if not alarms:
            del open_alarms[event.stream]
