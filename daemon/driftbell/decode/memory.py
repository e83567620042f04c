"""What a decoder has been told by earlier messages, and must still know after a restart.

Whoever stores a message's readings stores `pop_changes()` in the same commit.
"""

from collections.abc import Callable, ItemsView, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import msgspec

_MOST_BYTES = 32 << 20  # of each subject, so that one cannot crowd out another
_OVERHEAD = 200  # what a fact costs beside its key and value

_Fact = TypeVar("_Fact")
_encode = msgspec.msgpack.Encoder().encode

FactChanges = dict[str, bytes | None]  # by stored key; None deletes


@dataclass(frozen=True, eq=False)
class Subject(Generic[_Fact]):
    """A kind of fact. The name, which has no colon, and the type's members are a stored format."""

    name: str
    kind: type[_Fact]


class Facts(Generic[_Fact]):
    """The facts of one subject, by key. When there are too many, the longest unchanged give way."""

    def __init__(
        self,
        subject: Subject[_Fact],
        stored: dict[str, bytes],
        changes: FactChanges | None,
        on_loss: Callable[[], None],
    ) -> None:
        self._on_loss = on_loss
        self._prefix, self._changes = f"{subject.name}:", changes
        self._encoded = stored  # in the order of their last change
        self._bytes = sum(_cost(*each) for each in stored.items())
        self._facts: dict[str, _Fact] = {}
        self.get: Callable[[str], _Fact | None] = self._facts.get
        decode = msgspec.msgpack.Decoder(subject.kind).decode
        for key, encoded in stored.items():
            with suppress(msgspec.DecodeError):  # a later release's, which can be learned again
                self._facts[key] = decode(encoded)

    def __len__(self) -> int:
        return len(self._facts)

    def items(self) -> ItemsView[str, _Fact]:
        return self._facts.items()

    def put(self, key: str, fact: _Fact) -> None:
        """Saying the same again stores nothing. A fact that is changed in place needs this too."""
        encoded = _encode(fact)
        if encoded != self._encoded.get(key):
            self.delete(key)
            self._encoded[key] = encoded
            self._bytes += _cost(key, encoded)
            self._note(key, encoded)
        self._facts[key] = fact
        while self._bytes > _MOST_BYTES:
            self.delete(next(iter(self._encoded)))
            self._on_loss()

    def delete(self, key: str) -> None:
        if (encoded := self._encoded.pop(key, None)) is not None:
            self._facts.pop(key, None)
            self._bytes -= _cost(key, encoded)
            self._note(key, None)

    def _note(self, key: str, encoded: bytes | None) -> None:
        if self._changes is not None:
            self._changes.pop(self._prefix + key, None)
            self._changes[self._prefix + key] = encoded


class Memory:
    """`stored` is in the order of writing. Without it there is no store, and no change is kept."""

    def __init__(self, stored: Iterable[tuple[str, bytes]] | None = None) -> None:
        self.changes: FactChanges = {}
        self.has_stream: Callable[[str], bool] = lambda stream: False  # in the store's engine
        # While it lasts, no fact has given way, and no stream was forgotten under one config.
        self.era = object()
        self._is_stored = stored is not None
        self._opened: dict[Subject[Any], Facts[Any]] = {}
        self._unopened: dict[str, dict[str, bytes]] = {}
        for stored_key, encoded in stored or ():
            name, _, key = stored_key.partition(":")
            self._unopened.setdefault(name, {})[key] = encoded

    def about(self, subject: Subject[_Fact]) -> Facts[_Fact]:
        if (facts := self._opened.get(subject)) is None:
            stored = self._unopened.pop(subject.name, {})
            changes = self.changes if self._is_stored else None
            facts = self._opened[subject] = Facts(subject, stored, changes, self.note_loss)
        return facts

    def note_loss(self) -> None:
        self.era = object()

    def pop_changes(self) -> FactChanges:
        changes = dict(self.changes)
        self.changes.clear()
        return changes


def _cost(key: str, encoded: bytes) -> int:
    return len(key) + len(encoded) + _OVERHEAD
