"""Readings from a JSON document: nested members, arrays of channels and batches in time."""

from collections.abc import Sized
from typing import Any

from driftbell.decode.fields.collector import Collector, checked_suffix
from driftbell.decode.fields.field_plan import FieldPlan
from driftbell.decode.fields.flags import verdicts
from driftbell.decode.fields.notation import is_ordinary_numeral
from driftbell.decode.fields.paths import Tags
from driftbell.decode.fields.shapes import Shape
from driftbell.decode.fields.timestamps import EARLIEST
from driftbell.decode.formats import json_objects
from driftbell.decode.formats.json_times import is_time, table_length, time_of, written_time
from driftbell.decode.formats.wrapped_text import unwrap_text
from driftbell.decode.identity.lists import ListNamer, as_entries, plain_names
from driftbell.decode.identity.splits import conclude, is_steady
from driftbell.decode.results import Reason, skip
from driftbell.readings import Reading

MOST_CHANNELS = 64

# Smaller than any Unix time, a number needs no second look.
ORDINARY = 9e8


def read_object(
    collector: Collector,
    plan: FieldPlan,
    members: dict[str, Any],
    time: float | None,
    tags: Tags,
    depth: int,
    is_prepared: bool = False,
) -> None:
    if not is_prepared and (collector.fields is not None or not plan.ordinary.issuperset(members)):
        shape = None if tags or collector.fields is not None else plan.shapes.get(tuple(members))
        if not (shape and shape.is_simple and is_steady(collector, plan, shape, members)):
            _meet(collector, plan, members)
            if not plan.ordinary.issuperset(members):
                _read_telling(collector, plan, members, time, tags, depth, None)
                return
    received = collector.received
    if plan.stamps:
        written = members.get(plan.sole_stamp) if plan.sole_stamp else None
        if type(written) is int or type(written) is float:
            if received and EARLIEST <= written <= received:
                time = written + 0.0
            elif received and 1000 * EARLIEST <= written <= 1000 * received:
                time = written / 1000
            else:
                time = collector.checked_time(plan.source, written) or time
        elif length := table_length(plan, members):
            _read_table(collector, plan, members, length, tags, depth)
            return
        else:
            time = time_of(collector, plan, members, time)
    suffix = checked_suffix(tags) if tags else ""
    children, topic, readings = plan.children, collector.topic, collector.readings
    for key, value in members.items():
        child = children[key]
        kind = type(value)
        if child.plain and (kind is float or kind is int) and -ORDINARY < value < ORDINARY:
            collector.rule_bits |= child.rule_bit
            stream = f"{topic}{child.name_tail}{suffix}"
            readings.append(Reading(stream, value + 0.0, time, received, collector.retained))
        elif kind is dict or kind is list:
            read_nested(collector, child, value, time, tags, depth + 1)
        elif child.clutter:
            collector.skipped.append(child.clutter)
        elif kind is str and value in child.words:
            collector.rule_bits |= child.rule_bit
            stream = f"{topic}{child.name_tail}{suffix}"
            readings.append(Reading(stream, value, time, received, collector.retained))
        elif kind is str and child.takes_numerals and is_ordinary_numeral(value):
            collector.rule_bits |= child.rule_bit
            stream = f"{topic}{child.name_tail}{suffix}"
            readings.append(Reading(stream, float(value), time, received, collector.retained))
        elif (
            kind is str
            and child.may_wrap
            and not value.isalnum()
            and (inner := unwrap_text(value, child, collector.received))
        ):
            read_nested(collector, child, inner, time, tags, depth + 1)
        else:
            collector.add(child, value, time, suffix)
    if plan.unit_keys and plan.value_keys:
        json_objects.keep_scale(collector, plan, members, suffix)


def read_nested(
    collector: Collector,
    plan: FieldPlan,
    value: dict[str, Any] | list[Any],
    time: float | None,
    tags: Tags,
    depth: int,
) -> None:
    if plan.nested_notes and plan.is_closed():
        collector.add(plan, None, None, "")
    elif depth > collector.capacity.depth:
        raise collector.too_deep()
    elif isinstance(value, dict):
        read_object(collector, plan, value, time, tags, depth)
    else:
        _read_array(collector, plan, value, time, tags, depth)


def _meet(collector: Collector, plan: FieldPlan, members: dict[str, Any]) -> None:
    if len(members) > collector.capacity.fields:
        raise collector.too_many_fields()
    if collector.fields is not None or not members.keys() <= plan.children.keys():
        for key in members:
            collector.count(plan.child(key))


def _read_telling(
    collector: Collector,
    plan: FieldPlan,
    members: dict[str, Any],
    time: float | None,
    tags: Tags,
    depth: int,
    own: Tags | None,
) -> None:
    """An object whose members may bear on each other. `own` are its tags, if its list named it."""
    shape, inquiry, first = plan.shape(members), None, len(collector.readings)
    if own is None:
        named, own, inquiry = json_objects.name_object(collector, plan, shape, members, tags, depth)
        if named is not plan:
            _meet(collector, plan := named, members)
    if own:
        tags = tags | {plan.tag_name(key, tags): own[key] for key in own} if tags else own
    if plan.source.wanted:
        tags = json_objects.with_wanted(plan, members, tags)
    said = (
        verdicts(collector, plan, shape, members) if shape.flags or plan.source.quality_path else []
    )
    suffix = checked_suffix(tags)
    readable = json_objects.readable_members(collector, plan, shape, members, own, suffix, said)
    failed = json_objects.failed_tags(plan, shape, readable)
    lists = _lists_apart(plan, shape, readable)
    if lists:
        readable = {key: value for key, value in readable.items() if key not in lists}
    read_object(collector, plan, readable, time, tags, depth, is_prepared=True)
    if failed or lists:
        time = time_of(collector, plan, members, time)
        for child in failed:
            collector.add_void(collector.count(child), time, suffix)
        for key, (child, is_merged) in lists.items():
            _read_array(collector, child, members[key], time, tags, depth + 1, is_merged)
    if said:
        json_objects.apply_verdicts(collector, plan, said, first)
    if own or shape.system.title:
        json_objects.describe(collector, shape, members, own, first)
    if inquiry:
        conclude(collector, inquiry, collector.readings[first:])


def _lists_apart(
    plan: FieldPlan, shape: Shape, members: dict[str, Any]
) -> dict[str, tuple[FieldPlan, bool]]:
    """The arrays that are not read as their names would have it, and whether to merge them."""
    lists = {}
    if (key := shape.keys.get("tags")) and type(items := members.get(key)) is list and items:
        child = plan.opened_child(key)
        first = child.shape(items[0]) if type(items[0]) is dict else None
        if first and first.is_point and first.candidates and (first.value or first.flags):
            lists[key] = child, False
    if (key := shape.keys.get(shape.system.merged or "?")) and type(members.get(key)) is list:
        lists[key] = plan.child(key), True
    return lists


def _read_array(
    collector: Collector,
    plan: FieldPlan,
    items: list[Any],
    time: float | None,
    tags: Tags,
    depth: int,
    is_merged: bool = False,
) -> None:
    suffix = checked_suffix(tags)
    if not items:
        return
    if all(type(item) is dict or item is None for item in items) and any(items):
        _read_entries(collector, plan, items, time, tags, depth, is_merged or plan.family.merges)
    elif all(type(item) is list and len(item) == 2 and is_time(item[0]) for item in items):
        collector.unordered = True
        for written, value in items:
            collector.add(plan, value, collector.checked_time(plan.source, written), suffix)
    elif entries := as_entries(collector, plan, items, suffix):
        _read_entries(collector, plan, entries, time, tags, depth, is_merged=False)
    elif not is_waveform(collector, plan, items):
        for index, item in enumerate(items):
            _read_channel(collector, plan, index, item, time, tags, depth)


def is_waveform(collector: Collector, plan: FieldPlan, items: Sized) -> bool:
    """Says so, if it is."""
    if len(items) <= MOST_CHANNELS or plan.is_named():
        return False
    detail = (
        f"an array of {len(items)} is taken for a waveform, not for channels; "
        "to watch it, name it under a rule's fields"
    )
    collector.skipped.append(skip(plan.field, Reason.NOT_A_VALUE, detail))
    return True


def _read_channel(
    collector: Collector,
    plan: FieldPlan,
    index: int,
    item: object,
    time: float | None,
    tags: Tags,
    depth: int,
) -> None:
    if isinstance(item, dict) and (listed := json_objects.listed_identity(plan, item)):
        _read_named(collector, plan, item, time, tags, depth + 1, listed)
    elif isinstance(item, dict | list):
        read_nested(collector, collector.count(plan.place(index)), item, time, tags, depth + 1)
    else:
        collector.add(collector.count(plan.element(index)), item, time, checked_suffix(tags))


def _read_entries(
    collector: Collector,
    plan: FieldPlan,
    items: list[Any],
    time: float | None,
    tags: Tags,
    depth: int,
    is_merged: bool,
) -> None:
    """An array of objects: a batch in time, a list of tags or devices, or channels."""
    entries = [item for item in items if item]
    times = [written for entry in entries if (written := written_time(plan, entry)) is not None]
    is_timed = 2 * len(times) > len(entries)
    is_instant = not is_timed or (len(entries) > 1 and all(each == times[0] for each in times))
    is_plain = is_timed and bool(plain_names(entries[0]))
    # Entries of one instant with different ids are channels.
    is_batch = is_timed and (is_plain or not is_instant or "id" not in entries[0])
    namer, first = ListNamer(collector, plan, checked_suffix(tags)), len(collector.readings)
    is_named = is_batch or not plan.is_read_by_place()
    is_settled = is_plain or (is_batch and bool(plan.shape(entries[0]).identity))
    is_new = is_named and is_instant and not (namer.is_known or is_settled)
    if is_new and not json_objects.listed_identity(plan, entries[0]):
        namer.begin(items, is_batch, is_merged and not is_batch)
    if not (is_batch or (is_named and namer.is_known)) and is_waveform(collector, plan, items):
        return
    collector.unordered |= is_timed
    for index, item in enumerate(items):
        listed = item and json_objects.listed_identity(plan, item)
        if item and is_named and not listed and (name := namer.name(item, not is_timed)):
            place, own = name
            inner = plan if place is None else collector.count(plan.place(place))
            _read_named(collector, inner, item, time, tags, depth + 1, own)
        elif not is_batch:
            _read_channel(collector, plan, index, item, time, tags, depth)
        elif item and (own := listed or plain_names(item)):
            _read_named(collector, plan, item, time, tags, depth + 1, own)
        elif item:
            read_nested(collector, plan, item, time, tags, depth + 1)
    namer.finish(first)


def _read_named(
    collector: Collector,
    plan: FieldPlan,
    entry: dict[str, Any],
    time: float | None,
    tags: Tags,
    depth: int,
    own: Tags,
) -> None:
    if depth > collector.capacity.depth:
        raise collector.too_deep()
    _meet(collector, plan, entry)
    _read_telling(collector, plan, entry, time, tags, depth, own)


def _read_table(
    collector: Collector,
    plan: FieldPlan,
    members: dict[str, Any],
    length: int,
    tags: Tags,
    depth: int,
) -> None:
    collector.unordered = True
    columns = {
        key: value for key, value in members.items() if type(value) is list and len(value) == length
    }
    rest = {key: value for key, value in members.items() if key not in columns}
    read_object(collector, plan, rest, None, tags, depth)
    for row in zip(*columns.values(), strict=True):
        read_nested(collector, plan, dict(zip(columns, row, strict=True)), None, tags, depth + 1)
