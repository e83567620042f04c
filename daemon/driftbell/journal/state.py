"""The state that entries act on. Live use and replay share this one `apply`."""

from driftbell.alarms import Alarm
from driftbell.engine.engine import Engine
from driftbell.journal import entries
from driftbell.journal.settings import DEFAULTS, config_from


class JournalledState:
    """The engine. The daemon and a partition each add what they keep beside it."""

    def __init__(self, settings: str = DEFAULTS) -> None:
        self.settings = settings  # as `engine_settings` gives them
        self.engine = Engine(config_from(settings))
        self.engine.leave_fits_to_caller()

    def apply(self, entry: entries.Entry) -> list[Alarm]:
        engine = self.engine
        match entry:
            case entries.Batch() | entries.SourceBatch():
                return engine.process(entry.readings())
            case entries.Tick(now):
                return engine.tick(now)
            case entries.Hear(news, now):
                return engine.hear(news, now)
            case entries.TickStreams(streams, now):
                return engine.tick_streams([each for each in streams if each in engine], now)
            case entries.Accept(stream, now):
                return engine.accept(stream, now)
            case entries.Forget(stream, now):
                return engine.forget(stream, now)
            case entries.Relearn(stream, now):
                return engine.relearn(stream, now)
            case entries.Reconcile(published, now):
                return engine.reconcile(published, now)
            case entries.Reconfigure(settings, now):
                self.settings = settings
                return engine.reconfigure(config_from(settings), now)
            case entries.Adopt(result):
                engine.adopt(result)
            case entries.Learn(streams, now):
                engine.take_learned(streams, now)
            case entries.Downtime(seconds):
                engine.add_downtime(seconds)
        return []

    def note(self, entry: entries.Readings | entries.Adopt) -> None:
        """The part of `apply` that is left when a caller gives the engine the entry itself."""

    def opening_entries(
        self, published: list[Alarm], settings: str, now: float
    ) -> list[entries.Entry]:
        """What must follow a replay, given the open alarms as published and today's settings."""
        due: list[entries.Entry] = []
        if not self.engine.agrees_with(published):
            due.append(entries.Reconcile(published, now))
        if settings != self.settings:
            due.append(entries.Reconfigure(settings, now))
        return due
