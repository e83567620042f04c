"""Names the entries of an array by the ids that they carry, since their places may change."""

import re
from typing import Any

import msgspec

from driftbell.decode.conventions.field_names import member
from driftbell.decode.fields.collector import Collector, checked_suffix
from driftbell.decode.fields.field_plan import FieldPlan
from driftbell.decode.fields.paths import NO_TAGS, Tags, tag_text
from driftbell.decode.identity.history import former_streams
from driftbell.decode.memory import Subject
from driftbell.names import tag_suffix

# These say which sensor an entry is from.
_NAMING = frozenset(
    {"name", "sensor", "sensorid", "sensorname", "tag", "tagname", "key", "metric", "variable"}
    | {"device", "deviceid", "devicename", "channel", "nodeid", "id"}
)
_SERIAL = re.compile(r"[0-9]+|[0-9a-fA-F-]{24,}|[0-9A-Z]{26}")  # may number a record
_MESSAGES_TO_RECUR = 30
_MOST_IDS = 256
_MOST_STREAMS = 1000

Entry = dict[str, Any]


class Doubt(msgspec.Struct, array_like=True, gc=False):
    """Ids that look like serial numbers, none of which has come a second time yet."""

    ids: list[str] = []
    streams: list[str] = []
    messages: int = 0


class Listing(msgspec.Struct, array_like=True, gc=False):
    keys: list[str]  # the members that name an entry
    places: dict[str, int] = {}  # of the entries that are named by the place that they first had
    doubt: Doubt | None = None


_LISTINGS = Subject("listings", Listing)  # by topic, field and identity


def as_entries(collector: Collector, plan: FieldPlan, items: list[Any], suffix: str) -> list[Entry]:
    """Pairs of name and value as objects. Nothing, if they are others, or are known by place."""
    if not all(type(item) is list and len(item) == 2 and type(item[0]) is str for item in items):
        return []
    if not all(name[:1].isalpha() for name, _ in items) or plan.is_read_by_place():
        return []
    if collector.memory.has_stream(collector.topic + plan.place(0).element(1).name_tail + suffix):
        return []
    return [{"name": name, "value": value} for name, value in items]


def plain_names(entry: Entry) -> Tags:
    """The members that are sure to name an entry, even in a batch."""
    tags = {}
    for key, value in entry.items():
        name = member(key).name
        if name not in _NAMING or (text := tag_text(value)) is None:
            continue
        is_reading = not isinstance(value, str) and member(key).clutter is None
        if not is_reading and not (name == "id" and _SERIAL.fullmatch(text)):
            tags[key] = text
    return tags


class ListNamer:
    """For one array of one message."""

    def __init__(self, collector: Collector, plan: FieldPlan, suffix: str) -> None:
        self._collector, self._plan, self._suffix = collector, plan, suffix
        self._scope = collector.topic + plan.name_tail + suffix
        self._listings = collector.memory.about(_LISTINGS)
        self._listing = self._listings.get(self._scope)
        self._ids: dict[str, int] = {}  # how often each has come

    @property
    def is_known(self) -> bool:
        return self._listing is not None

    def begin(self, items: list[Any], is_batch: bool, is_merged: bool) -> None:
        """Decide how entries that are all of one instant are named from now on."""
        entries = [item for item in items if type(item) is dict]
        keys = [] if is_merged else self._naming_keys(entries)
        if not keys and not is_merged:
            return
        listing = self._listing = Listing(keys)
        named = [(at, item) for at, item in enumerate(items) if type(item) is dict]
        counts_places = bool(keys) and all(_is_place(item.get(keys[0]), at) for at, item in named)
        for at, item in named:
            if is_batch:
                self._collector.retire(self._former(self._plan, item))
            elif counts_places or self._former(self._plan.place(at), item):
                listing.places.setdefault(self._id_of(item)[0], at)
        is_sure = is_merged or counts_places or self._plan.shape(entries[0]).identity
        values = (text for entry in entries for text in self._id_of(entry)[1].values())
        if not is_sure and all(map(_SERIAL.fullmatch, values)):
            listing.doubt = Doubt()
        self._listings.put(self._scope, listing)

    def name(self, entry: Entry, is_timeless: bool) -> tuple[int | None, Tags] | None:
        """The place that stands in an entry's name, or else its tags. None if it has no id."""
        if (listing := self._listing) is None:
            return None
        its_id, tags = self._id_of(entry)
        if listing.keys and not tags:
            return None
        count = self._ids[its_id] = self._ids.get(its_id, 0) + 1
        if listing.doubt and listing.doubt.messages >= _MESSAGES_TO_RECUR:
            return None
        if count > 1 and is_timeless and tags:  # Nothing but its place tells it from its namesake.
            return None
        place = listing.places.get(its_id)
        return (None, tags) if place is None else (place, NO_TAGS)

    def finish(self, first_reading: int) -> None:
        """Ids that never come again number records, and would each leave a silent stream."""
        collector, listing = self._collector, self._listing
        if listing is None or (doubt := listing.doubt) is None or collector.is_rereading:
            return
        if not set(doubt.ids).isdisjoint(self._ids):
            listing.doubt = None
        elif doubt.messages < _MESSAGES_TO_RECUR:
            doubt.messages += 1
            doubt.ids = [*doubt.ids, *self._ids][:_MOST_IDS]
            made = (r.stream for r in collector.readings[first_reading:] if r.stream[-1] == "}")
            doubt.streams = [*doubt.streams, *made][:_MOST_STREAMS]
            if doubt.messages == _MESSAGES_TO_RECUR:
                collector.retire(doubt.streams)
                collector.tell(f"{', '.join(listing.keys)} never recurs, so it names no streams")
                collector.must_reread, doubt.streams = True, []
        else:
            return
        self._listings.put(self._scope, listing)

    def _id_of(self, entry: Entry) -> tuple[str, Tags]:
        assert self._listing is not None
        if not self._listing.keys:
            return " ".join(entry), NO_TAGS
        tags = {key: text for key in self._listing.keys if (text := tag_text(entry.get(key)))}
        return checked_suffix(tags), tags

    def _former(self, plan: FieldPlan, entry: Entry) -> list[str]:
        return former_streams(self._collector, plan, entry, self._suffix)

    def _naming_keys(self, entries: list[Entry]) -> list[str]:
        """The fewest that tell the entries apart, beside those that are sure to name them."""
        shape = self._plan.shape(entries[0])
        if shape.identity:
            return list(shape.identity)
        keys = list(plain_names(entries[0]))
        for key in self._further_keys(entries):
            if _count_names(entries, [*keys, key]) > _count_names(entries, keys):
                keys.append(key)
        # One sensor's readings in a row are told apart only by their places.
        return keys if keys and 2 * _count_names(entries, keys) > len(entries) else []

    def _further_keys(self, entries: list[Entry]) -> list[str]:
        """Names first, and last what may be a serial number. One entry shows less than several."""
        shape, words, numbers = self._plan.shape(entries[0]), [], []
        for key, _, as_number in shape.candidates:
            value = entries[0][key]
            if type(value) is str and not _SERIAL.fullmatch(value):
                words.append(key)
            elif type(value) is str or (type(value) is int and as_number is not None):
                numbers.append(key)
        words.sort(key=lambda key: not member(key).name.endswith("name"))
        return words + numbers if len(entries) > 1 else words if shape.is_point else []


def _count_names(entries: list[Entry], keys: list[str]) -> int:
    names = ({key: text for key in keys if (text := tag_text(e.get(key)))} for e in entries)
    count = len(set(map(tag_suffix, names)) - {""})
    return count if keys else min(len(entries) - 1, 1)


def _is_place(value: object, place: int) -> bool:
    return type(value) is int and value == place
