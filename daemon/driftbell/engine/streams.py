"""The table of streams: a record each for the kernels, and the little that must be Python."""

from dataclasses import dataclass, field

import numpy as np

from driftbell.config.streams import StreamSettings
from driftbell.engine.layout import STREAM

_GROWTH = 64


@dataclass(slots=True)
class Stream:
    name: str
    slot: int
    settings: StreamSettings
    labels: dict[str, str]
    is_numeric: bool = False
    words: dict[str, int] = field(default_factory=dict)

    @property
    def error_words(self) -> list[str]:
        return [code for code in self.settings.invalid if isinstance(code, str)]

    def word(self, index: int) -> str:
        return list(self.words)[index]


class StreamTable:
    """Streams by name and by slot. The slots in use are 0 to `len` - 1."""

    def __init__(self) -> None:
        self.records = np.zeros(0, STREAM)
        self.by_name: dict[str, Stream] = {}
        self.by_slot: list[Stream] = []

    def __len__(self) -> int:
        return len(self.by_slot)

    @property
    def used(self) -> np.ndarray[tuple[int], np.dtype[np.void]]:
        """The records in use. Do not keep this view: growing moves them."""
        return self.records[: len(self)]

    def add(self, name: str, settings: StreamSettings, labels: dict[str, str]) -> Stream:
        if len(self) == len(self.records):
            # In place, the allocator remaps the pages where a new array would copy them all.
            self.records.resize(len(self) + _GROWTH, refcheck=False)
        stream = Stream(name, len(self), settings, labels)
        self.by_name[name] = stream
        self.by_slot.append(stream)
        return stream

    def bytes_of(self, slot: int) -> np.ndarray[tuple[int], np.dtype[np.uint8]]:
        return self.records[slot : slot + 1].view(np.uint8)

    def remove(self, stream: Stream) -> None:
        """The last stream takes over the slot."""
        del self.by_name[stream.name]
        last = self.by_slot.pop()
        if last is not stream:
            self.bytes_of(stream.slot)[:] = self.bytes_of(last.slot)
            self.by_slot[stream.slot], last.slot = last, stream.slot
        self.bytes_of(len(self))[:] = 0
