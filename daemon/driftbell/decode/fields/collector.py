"""The readings of one message as they are gathered, whatever its format."""

from collections.abc import Iterable
from functools import lru_cache

import msgspec

from driftbell.config.service import Capacity
from driftbell.decode.fields.field_plan import FieldPlan, Source
from driftbell.decode.fields.notation import NOTATIONS, read_value
from driftbell.decode.fields.paths import LONGEST_NAME
from driftbell.decode.fields.timestamps import device_time, looks_like_epoch
from driftbell.decode.fields.values import NO_VALUE, NOT_FINITE, Problem, Quantity
from driftbell.decode.fields.zones import zone_in_name
from driftbell.decode.memory import Memory
from driftbell.decode.results import Reason, Refusal, Renaming, Skip, skip
from driftbell.devices import Description
from driftbell.names import stream_name, tag_suffix
from driftbell.readings import VOID, Reading
from driftbell.text import quoted

PADDING = " \t\r\n\0\xa0\ufeff"

_LARGEST = 1.7e308
_AVAILABILITY = Problem(Reason.NOT_A_SENSOR, "it tells a device's availability")
_LABEL = Problem(Reason.METADATA, "it is a label; to watch it, name it under a rule's fields")
_TIMESTAMP = Problem(Reason.METADATA, "it is a timestamp")


class Collector(msgspec.Struct, gc=False):
    capacity: Capacity
    memory: Memory
    topic: str
    received: float | None
    retained: bool
    readings: list[Reading]
    skipped: list[Skip]
    rule_bits: int = 0
    time_rejected: str | None = None
    unordered: bool = False
    fields: set[str] | None = None  # kept only for a payload long enough to have too many
    descriptions: dict[str, Description] | None = None
    units: dict[str, Description] | None = None  # for streams that nothing else describes
    vouched: set[str] | None = None
    renaming: Renaming | None = None
    must_reread: bool = False  # what the message has taught changes the names of its own readings
    is_rereading: bool = False
    overdue: list[Reading] | None = None  # of earlier messages
    probes: dict[tuple[str, str], str] | None = None  # the member that each id was found in

    def add(self, plan: FieldPlan, value: object, time: float | None, suffix: str) -> None:
        """Add a scalar as a reading, or say why it is none."""
        if plan.variants is not None:
            plan = plan.variant(suffix)
        self.rule_bits |= plan.rule_bit
        if plan.skip is not None:
            self.skipped.append(plan.skip)
        elif plan.settings is not None:
            stream = stream_name(self.topic, plan.field, suffix)
            found = _interpret(self, plan, value, stream)
            if isinstance(found, Problem):
                self.skipped.append(skip(plan.field, *found))
            else:
                if type(found) is str and found == value and found.isalpha():
                    plan.note_word(found)
                self.readings.append(Reading(stream, found, time, self.received, self.retained))

    def judge(self, at: int, is_good: bool) -> None:
        """Apply a quality flag to one of the readings."""
        if is_good:
            self.vouched = self.vouched or set()
            self.vouched.add(self.readings[at].stream)
        else:
            self.readings[at] = msgspec.structs.replace(self.readings[at], value=VOID)

    def add_void(self, plan: FieldPlan, time: float | None, suffix: str) -> None:
        before = len(self.readings)
        self.add(plan, 0, time, suffix)
        if len(self.readings) > before:
            self.judge(before, is_good=False)

    def describe(self, stream: str, description: Description) -> None:
        """The first description of a stream holds, which is that of the innermost object."""
        self.descriptions = self.descriptions or {}
        self.descriptions.setdefault(stream, description)

    def note_unit(self, stream: str, unit: str) -> None:
        self.units = self.units or {}
        self.units[stream] = Description(unit=unit)

    def tell(self, notice: str) -> None:
        self.renaming = self.renaming or Renaming()
        self.renaming.notices.append(notice)

    def retire(self, streams: Iterable[str]) -> None:
        for stream in streams:
            self.renaming = self.renaming or Renaming()
            self.renaming.retired.append(stream)

    def start_again(self) -> None:
        self.readings, self.skipped, self.rule_bits = self.overdue or [], [], 0
        self.descriptions = self.units = self.vouched = None
        self.is_rereading = self.unordered = True

    def count(self, plan: FieldPlan) -> FieldPlan:
        """Hold a message to the limit on distinct fields. A batch repeats its fields freely."""
        if self.fields is not None:
            self.fields.add(plan.field)
            if len(self.fields) > self.capacity.fields:
                raise self.too_many_fields()
        return plan

    def too_many_fields(self) -> Refusal:
        detail = f"the message has more than {self.capacity.fields} fields (capacity.fields)"
        return Refusal(Reason.TOO_MANY_FIELDS, detail)

    def too_deep(self) -> Refusal:
        detail = f"the message is nested more than {self.capacity.depth} deep (capacity.depth)"
        return Refusal(Reason.TOO_DEEP, detail)

    def checked_time(self, source: Source, written: object, name: str = "") -> float | None:
        """A device's timestamp, or None and a note of why it will not do."""
        if source.dialect.time == "arrival":
            return None
        zone = source.dialect.zone
        if type(written) is str and written[-1:] != "Z":
            zone = zone_in_name(name, zone)
        time = device_time(written, zone, self.received)
        if isinstance(time, str):
            self.time_rejected = f"the timestamp {quoted(str(written))} is not used: {time}"
            return None
        return time


def checked_suffix(tags: dict[str, str]) -> str:
    return _suffix_of(tuple(tags.items())) if tags else ""


@lru_cache(maxsize=16384)
def _suffix_of(tags: tuple[tuple[str, str], ...]) -> str:
    suffix = tag_suffix(dict(tags))
    if len(suffix) > LONGEST_NAME:
        detail = f"the tags or identity members are over {LONGEST_NAME} characters long"
        raise Refusal(Reason.TOO_LARGE, detail)
    return suffix


def _interpret(
    collector: Collector, plan: FieldPlan, value: object, stream: str
) -> float | str | Problem:
    settings = plan.settings
    assert settings is not None
    if type(value) is float and -_LARGEST < value < _LARGEST and not plan.member.timely:
        return value
    if isinstance(value, bool):
        value = "true" if value else "false"
    if isinstance(value, str):
        text = value.strip(PADDING)
        if text in settings.invalid:
            return text
        known = collector.memory.about(NOTATIONS)
        value = read_value(text, settings, settings.decimal, stream, known, collector.received)
        if isinstance(value, Problem):
            return value
        if type(value) is Quantity and not stream.endswith("}"):  # A tag has a name to go with it.
            collector.describe(stream, Description(unit=value.unit))
        if isinstance(value, str):
            if plan.asked or settings.kind == "category":
                return value
            if not plan.field and value.lower() in ("online", "offline"):
                return _AVAILABILITY
            return _LABEL if plan.field and plan.member.label else value
    if not isinstance(value, int | float):
        return NO_VALUE
    if not -_LARGEST < value < _LARGEST:
        return NOT_FINITE
    if plan.member.timely and not plan.asked and looks_like_epoch(value):
        return _TIMESTAMP
    return float(value)
