"""Repeats a journal's entries on restored state."""

from collections.abc import Callable

from driftbell.errors import StateError
from driftbell.journal.entries import Adopt, Entry, Readings
from driftbell.journal.state import JournalledState
from driftbell.readings import Reading
from driftbell.runtime.logs import Log

_JOINED_READINGS = 1000


class Replay:
    """Events are dropped: they were stored when they first came. If another version found other
    ones then, `JournalledState.opening_entries` mends that."""

    def __init__(self, state: JournalledState, log: Log) -> None:
        self._state = state
        self._log = log
        self._repeater = state.engine.repeater(self._attempt)
        self._joined: list[Reading] = []

    def apply(self, entry: Entry) -> None:
        if isinstance(entry, Readings):
            # Events do not depend on batching, and large batches are much quicker.
            self._state.note(entry)
            self._joined += entry.readings()
            if len(self._joined) >= _JOINED_READINGS:
                self._process_joined()
        elif isinstance(entry, Adopt):
            self._state.note(entry)
            self._process_joined()
            self._repeater.adopt(entry.result)
        else:
            self._catch_up()
            self._attempt(self._state.apply, entry)

    def finish(self) -> None:
        self._catch_up()
        # These too were reported when they happened.
        self._state.engine.pop_swaps()
        self._state.engine.pop_resets()

    def _catch_up(self) -> None:
        self._process_joined()
        self._repeater.catch_up()

    def _process_joined(self) -> None:
        readings, self._joined = self._joined, []
        if readings:
            self._attempt(self._repeater.process, readings)

    def _attempt(self, step: Callable[..., object], *given: object) -> None:
        try:
            step(*given)
        except StateError:
            raise
        except Exception:
            self._log.exception("internal error in the journal's replay; going on without a part")
