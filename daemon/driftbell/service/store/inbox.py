"""What `driftbell learn` leaves in `state_dir` for the daemon: a file of streams for each run.

A file gets its name only when it is whole, and is deleted only when the journal holds all of it.
Taking a stream in twice changes nothing. So whichever process dies, all is learned or nothing.
"""

import os
import struct
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path

import msgspec

from driftbell.errors import DriftbellError, NewerStateError, StateError
from driftbell.service.store.database import seal, sync_path, unseal

REFUSED = ".refused"
_TAG = b"driftbell learned 1\n"
_LENGTH = struct.Struct("<I")
_ABANDONED_SECONDS = 3600


class Parcel(msgspec.Struct):
    """As many streams as the daemon takes in one turn. The member names are a stored format."""

    streams: list[bytes]
    histories: dict[str, bytes]  # by stream, for its charts


def waiting(state_dir: Path) -> list[Path]:
    return sorted(state_dir.glob("learned-*.new"))


def deliver(state_dir: Path, parcels: Iterable[Parcel]) -> Path:
    draft = state_dir / f"learned-{time.time_ns()}.partial"
    try:
        state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        for old in state_dir.glob("learned-*.partial"):
            if time.time() - old.stat().st_mtime > _ABANDONED_SECONDS:
                old.unlink()
        with draft.open("xb") as file:
            # The folder keeps others out, and the daemon may run as another user than we do.
            os.fchmod(file.fileno(), 0o644 if os.geteuid() == 0 else 0o600)
            file.write(_TAG)
            for body in chain(map(msgspec.msgpack.encode, parcels), [b""]):
                file.write(_LENGTH.pack(len(sealed := seal(body))) + sealed)
            file.flush()
            os.fsync(file.fileno())
        delivered = draft.rename(draft.with_suffix(".new"))
        sync_path(state_dir)
    except OSError as error:
        raise DriftbellError(f"cannot write to {state_dir}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            draft.unlink()
    return delivered


def read(path: Path) -> Iterator[Parcel]:
    with path.open("rb") as file:
        if (tag := file.read(len(_TAG))) != _TAG:
            kind = NewerStateError if tag.startswith(_TAG[:-2]) else StateError
            raise kind(f"{path.name} has a format that this version does not know")
        try:
            while body := unseal(file.read(*_LENGTH.unpack(file.read(_LENGTH.size))), path.name):
                yield msgspec.msgpack.decode(body, type=Parcel)
        except (struct.error, msgspec.DecodeError) as error:
            raise StateError(f"{path.name} is damaged: {error}") from None
