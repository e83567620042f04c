"""What the daemon's journal keeps beside the engine."""

from driftbell.alarms import Alarm
from driftbell.journal import entries
from driftbell.journal.receipts import Receipts
from driftbell.journal.settings import DEFAULTS
from driftbell.journal.state import JournalledState
from driftbell.service.store.shelves import Shelves
from driftbell.shelves import Reach, Target


class DaemonState(JournalledState):
    def __init__(self, settings: str = DEFAULTS) -> None:
        super().__init__(settings)
        self.receipts = Receipts()
        self.shelves = Shelves()
        self.listened_until = 0.0  # the last time that we are known to have been listening
        self.last_entry = 0
        self.journalled = 0  # readings, and other entries, since the last snapshot began

    def apply(self, entry: entries.Entry) -> list[Alarm]:
        events = super().apply(entry)
        match entry:
            case entries.Batch():
                self.note(entry)
            case entries.NewSession():
                self.receipts = Receipts()
            case entries.Shelve(shelf):
                self.shelves.add(shelf)
            case entries.Unshelve(stream) | entries.Forget(stream):
                self.shelves.remove(Target(Reach.STREAM, stream))
            case entries.UnshelveMany(target):
                self.shelves.remove(target)
            case entries.Reconfigure():
                for shelf in self.shelves.all():
                    if shelf.stream is not None and shelf.stream not in self.engine:
                        self.shelves.remove(shelf.target)
        return events

    def note(self, entry: entries.Readings | entries.Adopt) -> None:
        if isinstance(entry, entries.Batch):
            self.receipts.add(entry.receipts)

    def count(self, entry: entries.Entry) -> None:
        self.last_entry += 1
        self.journalled += entries.size_of(entry)
