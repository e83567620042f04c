"""The table of streams: a record each for the kernels, and the little that must be Python."""

import bisect
from dataclasses import dataclass, field

import numpy as np

from driftbell.config.roles import PLAIN, Role, role_of, state_of
from driftbell.config.root import Config, Match
from driftbell.config.streams import StreamSettings
from driftbell.config.titles import UNTITLED, Title, title_of
from driftbell.devices import Description
from driftbell.engine.state import codec
from driftbell.engine.state.layout.stream import STREAM
from driftbell.engine.state.rules import RuleTable, model_fingerprint

_GROWTH = 8  # records, which take memory from the moment that they are added


@dataclass(slots=True)
class Stream:
    name: str
    position: int
    settings: StreamSettings
    labels: dict[str, str]
    is_numeric: bool = False
    words: dict[str, int] = field(default_factory=dict)
    description: Description | None = None
    offline_by: str = ""  # the topic that last said so
    past: codec.Past | None = None
    role: Role = PLAIN
    title: Title = UNTITLED

    @property
    def error_words(self) -> list[str]:
        return [code for code in self.settings.invalid if isinstance(code, str)]

    def word(self, index: int) -> str:
        return list(self.words)[index]

    def is_bad(self, value: float | str) -> bool:
        return bool(self.role.bad_states) and state_of(value) in self.role.bad_states


class StreamTable:
    """Streams by name and by position. The positions in use are 0 to `len` - 1."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.rules = RuleTable()
        self.records = np.zeros(0, STREAM)
        self.by_name: dict[str, Stream] = {}
        self.by_position: list[Stream] = []
        # The positions of the streams for which a number needs no second look: they take numbers,
        # none is a bad state, and they are already marked as changed. It is safe to drop any.
        self.plain: dict[str, int] = {}
        self._sorted: list[str] = []

    def __len__(self) -> int:
        return len(self.by_position)

    @property
    def used(self) -> np.ndarray[tuple[int], np.dtype[np.void]]:
        """The records in use. Do not keep this view: growing moves them."""
        return self.records[: len(self)]

    def under(self, topic: str) -> list[str]:
        """The streams of a topic, and of those below it if it ends in `/#`."""
        base = topic.removesuffix("/#")
        found = [base] if base in self.by_name else []
        for mark in "#" if base == topic else "#/":
            ends = (base + mark, base + chr(ord(mark) + 1))
            found += self._sorted[slice(*(bisect.bisect_left(self._sorted, end) for end in ends))]
        return found

    def add(self, name: str, match: Match) -> Stream:
        self.assign(stream := self._place(name, match), match)
        return stream

    def _place(self, name: str, match: Match) -> Stream:
        if len(self) == len(self.records):
            # In place, the allocator remaps the pages where a new array would copy them all.
            self.records.resize(len(self) + _GROWTH, refcheck=False)
        stream = Stream(name, len(self), match.settings, match.labels)
        self.by_name[name] = stream
        self.by_position.append(stream)
        bisect.insort(self._sorted, name)
        self.records["watched_value"][stream.position] = np.nan
        return stream

    def assign(self, stream: Stream, match: Match, *, keeps_role: bool = False) -> None:
        stream.settings, stream.labels = match.settings, match.labels
        stream.is_numeric = stream.is_numeric and match.settings.kind != "category"
        self.plain.pop(stream.name, None)
        if not keeps_role:
            stream.role = role_of(stream.name, match.settings, stream.description)
        stream.title = title_of(stream.name, match.settings, match.labels, stream.description)
        self.records["rule"][stream.position] = self.rules.position(match.settings, stream.role)

    def is_in_bad_state(self, stream: Stream) -> bool:
        if not stream.role.bad_states:
            return False
        is_known, is_word, value = self.records["latest"][stream.position][
            ["is_known", "is_word", "value"]
        ].item()
        return bool(is_known) and stream.is_bad(stream.word(int(value)) if is_word else value)

    def copy(self, name: str) -> codec.SavedStream:
        stream = self.by_name[name]
        return codec.SavedStream(
            name=name,
            model=model_fingerprint(stream.settings),
            labels=stream.labels,
            is_numeric=stream.is_numeric,
            words=list(stream.words),
            record=self._bytes_of(stream.position).tobytes(),
            description=stream.description,
            offline_by=stream.offline_by,
            past=stream.past,
        )

    def load(self, saved: codec.SavedStream, match: Match) -> Stream:
        """Put a saved stream in place, over any of its name."""
        stream = self.by_name.get(saved.name) or self._place(saved.name, match)
        self._bytes_of(stream.position)[:] = np.frombuffer(saved.record, np.uint8)
        stream.description, stream.offline_by = saved.description, saved.offline_by
        stream.past, stream.is_numeric = saved.past, saved.is_numeric
        stream.words = {word: index for index, word in enumerate(saved.words)}
        self.assign(stream, match)
        return stream

    def _bytes_of(self, position: int) -> np.ndarray[tuple[int], np.dtype[np.uint8]]:
        return self.records[position : position + 1].view(np.uint8)

    def remove(self, stream: Stream) -> None:
        """The last stream takes over the position."""
        del self.by_name[stream.name]
        del self._sorted[bisect.bisect_left(self._sorted, stream.name)]
        last = self.by_position.pop()
        self.plain.pop(stream.name, None)
        self.plain.pop(last.name, None)
        if last is not stream:
            self._bytes_of(stream.position)[:] = self._bytes_of(last.position)
            self.by_position[stream.position], last.position = last, stream.position
        self._bytes_of(len(self))[:] = 0
