"""The daemon that is to learn, whether it runs or not, as its `state_dir` shows it."""

import sqlite3
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from driftbell.config.root import Config
from driftbell.engine.engine import Engine
from driftbell.errors import DriftbellError, InputError, NewerStateError, StateError
from driftbell.journal.settings import config_from, engine_settings
from driftbell.runtime.logs import make_log
from driftbell.service.store import inbox, journal
from driftbell.service.store.directory import is_in_use
from driftbell.service.store.recovery import read_store
from driftbell.service.store.state import DaemonState

_ATTEMPTS = 3
_PATIENCE_SECONDS = 120.0  # A daemon that has just started may be compiling.


class DaemonCopy:
    """`engine` is a copy of the daemon's. `config` is the one given, or else its last one."""

    def __init__(self, state_dir: Path, config: Config | None) -> None:
        if state_dir.exists() and not state_dir.is_dir():
            raise InputError(f"cannot use {state_dir} as state_dir: it is a file")
        self.state_dir = state_dir
        try:
            # These first, since the daemon may move one into its store meanwhile.
            waiting = _waiting_parcels(state_dir)
            state = _read(state_dir)
        except NewerStateError as error:
            raise DriftbellError(f"{state_dir} was written by a newer driftbell: {error}") from None
        except StateError as error:
            raise DriftbellError(
                f"the store in {state_dir} is damaged ({error}); start the daemon once, so that "
                "it is set aside"
            ) from None
        except (sqlite3.Error, OSError) as error:
            cause = getattr(error, "strerror", None) or error
            raise DriftbellError(f"cannot read the store in {state_dir}: {cause}") from None
        self.engine: Engine = state.engine
        self.engine.close_tap()
        self.config = config or config_from(state.settings)
        if not is_in_use(state_dir) and engine_settings(self.config) != state.settings:
            self.engine.reconfigure(self.config, time.time())  # as its next start will
        for parcel in waiting:
            self.engine.take_learned(parcel.streams, time.time())

    @property
    def has_run(self) -> bool:
        return is_in_use(self.state_dir) or (self.state_dir / journal.FILE).exists()

    def deliver(self, parcels: Iterable[inbox.Parcel]) -> bool:
        """Says whether the daemon has taken them. If not, they wait for it."""
        path, deadline = inbox.deliver(self.state_dir, parcels), time.time() + _PATIENCE_SECONDS
        with suppress(KeyboardInterrupt):  # It is too late to call it off, so only the wait ends.
            while path.exists() and is_in_use(self.state_dir) and time.time() < deadline:
                time.sleep(0.1)
        if path.with_suffix(inbox.REFUSED).exists():
            raise DriftbellError("the daemon has refused what was learned; its log says why")
        return not path.exists()


def _waiting_parcels(state_dir: Path) -> list[inbox.Parcel]:
    parcels: list[inbox.Parcel] = []
    for path in inbox.waiting(state_dir):
        with suppress(FileNotFoundError, StateError):  # taken, or to be refused
            parcels += list(inbox.read(path))
    return parcels


def _read(state_dir: Path) -> DaemonState:
    log = make_log("error")
    for _ in range(_ATTEMPTS - 1):
        with suppress(StateError):  # A new snapshot may shorten the journal while we read the old.
            return read_store(state_dir, log).state
    return read_store(state_dir, log).state
