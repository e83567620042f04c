"""Prepares an object whose members bear on each other: identifiers, quality flags and notes."""

import math
from typing import Any

from msgspec.structs import replace

from driftbell.decode.conventions.identifiers import HOLDERS
from driftbell.decode.fields.collector import Collector, checked_suffix
from driftbell.decode.fields.field_plan import FieldPlan
from driftbell.decode.fields.flags import Verdict
from driftbell.decode.fields.notation import NOTATIONS, UNKNOWN, stream_unit
from driftbell.decode.fields.paths import NO_TAGS, Tags, key_path, look_up, tag_text
from driftbell.decode.fields.shapes import Shape
from driftbell.decode.fields.units import are_alike, converted, is_unit
from driftbell.decode.identity.history import former_streams
from driftbell.decode.identity.probes import seat_of
from driftbell.decode.identity.splits import Inquiry, identify
from driftbell.decode.results import Reason, skip
from driftbell.devices import Description
from driftbell.names import split_stream, unescape
from driftbell.readings import VOID

_DEEPEST_IDENTIFIER = 6
_LARGEST_OUTPUT = 255  # of a PID controller, as opposed to a process id
_LONGEST_TEXT = 200
_IN_NAMES = "it tells devices apart, and is in their names"
_NOTE = "it is a note about the device or the message; to watch it, name it under a rule's fields"
_PROCESS = "it is a process id; to watch it, name it under a rule's fields"


def listed_identity(plan: FieldPlan, members: dict[str, Any]) -> Tags:
    """The members of an object that a rule lists under `identity`."""
    tags = {}
    for name, path in plan.source.identity:
        value = look_up(members, path)
        if value is None and name.startswith(f"{plan.field}."):
            value = look_up(members, key_path(name.removeprefix(f"{plan.field}.")))
        if (text := tag_text(value)) is not None:
            tags[name] = text
    return tags


def name_object(
    collector: Collector,
    plan: FieldPlan,
    shape: Shape,
    members: dict[str, Any],
    tags: Tags,
    depth: int,
) -> tuple[FieldPlan, Tags, Inquiry | None]:
    """The plan that names an object's streams, its own tags, and what is yet to learn from it."""
    source = plan.source
    listed = listed_identity(plan, members) if source.identity else NO_TAGS
    discovers = source.dialect.discovers and not listed
    if discovers and source.identity:
        discovers = not any(name in tags for name, _ in source.identity)
    if shape.probe_id and plan.key and (discovers or listed.keys() - tags.keys()):
        plan, is_tagged = seat_of(collector, plan, members, shape.probe_id, checked_suffix(tags))
        if is_tagged and discovers:
            return plan, {shape.probe_id: members[shape.probe_id]}, None
    if not discovers or depth > _DEEPEST_IDENTIFIER or (plan.key and plan.member.name in HOLDERS):
        return plan, {key: listed[key] for key in listed if key not in tags}, None
    return plan, *identify(collector, plan, shape, members, tags)


def with_wanted(plan: FieldPlan, members: dict[str, Any], tags: Tags) -> Tags:
    """An object's tags, and the members whose values a rule's `where` asks for."""
    for name, (path, wanted) in plan.source.wanted.items():
        if name not in tags and (text := tag_text(look_up(members, path))) and wanted(text):
            tags = tags | {name: text}
    return tags


def readable_members(
    collector: Collector,
    plan: FieldPlan,
    shape: Shape,
    members: dict[str, Any],
    own: Tags,
    suffix: str,
    verdicts: list[Verdict],
) -> dict[str, Any]:
    """The members without those that only describe the rest. Bad values have a stand-in."""
    left_out = {key: _IN_NAMES for key in (*own, *shape.identity) if key in members}
    for key in shape.notes:
        if plan.child(key).member.stamp is None:
            left_out.setdefault(key, _NOTE)
    for key in shape.processes:
        if type(members[key]) is int and members[key] > _LARGEST_OUTPUT:
            left_out[key] = _PROCESS
    for key, _, is_good in verdicts:
        if key:
            left_out[key] = f"it is a quality flag, and says {'good' if is_good else 'bad'}"
    if not (left_out or verdicts or shape.system.errors):
        return members
    members = dict(members)
    for key, why in left_out.items():
        if not (child := plan.child(key)).asked:
            if child.plain and key not in own:  # An earlier release's stream would fall silent.
                collector.retire(former_streams(collector, child, members[key], suffix))
            del members[key]
            collector.skipped.append(skip(child.field, Reason.METADATA, why))
    for _, covers, is_good in verdicts:
        stand_in = covers or shape.value
        if not is_good and stand_in and not isinstance(members.get(stand_in), dict | list):
            members[stand_in] = 0
            plan.child(stand_in)
    return members


def failed_tags(plan: FieldPlan, shape: Shape, members: dict[str, Any]) -> list[FieldPlan]:
    """Takes out the member that lists tags which could not be read, and gives those."""
    if shape.system.errors is None:
        return []
    errors, values = (shape.keys[name] for name in shape.system.errors)
    failed = members.pop(errors, None)
    return [plan.child(values).child(tag) for tag in failed] if isinstance(failed, dict) else []


def apply_verdicts(
    collector: Collector, plan: FieldPlan, verdicts: list[Verdict], first_reading: int
) -> None:
    for _, covers, is_good in verdicts:
        name = collector.topic + plan.child(covers).name_tail if covers else ""
        for at in range(first_reading, len(collector.readings)):
            stream = collector.readings[at].stream
            if not name or (stream.startswith(name) and stream[len(name) :][:1] in ".{"):
                collector.judge(at, is_good)


def keep_scale(collector: Collector, plan: FieldPlan, members: dict[str, Any], suffix: str) -> None:
    """Bring the value of an object that has just been read into its stream's unit."""
    for key in plan.unit_keys:
        if type(unit := members.get(key)) is str and 0 < len(unit) <= _LONGEST_TEXT:
            break
    else:
        return
    known, readings = collector.memory.about(NOTATIONS), collector.readings
    for key in plan.value_keys:
        child = plan.children[key]
        stream = f"{collector.topic}{child.name_tail}{suffix}"
        notation = known.get(stream)
        if notation and notation.unit == unit and collector.memory.has_stream(stream):
            continue
        if type(members.get(key)) not in (int, float, str):
            continue
        settings = (child if child.variants is None else child.variant(suffix)).settings
        latest = range(len(readings) - 1, max(len(readings) - len(members), 0) - 1, -1)
        at = next((at for at in latest if readings[at].stream == stream), None)
        if at is None or settings is None or isinstance(value := readings[at].value, str):
            continue
        is_bare = not isinstance(text := members[key], str) or text[-1:].isdigit()
        if is_bare and value not in settings.invalid:
            own = stream_unit(unit, settings, stream, known)
            scaled = converted(value, unit, own)
            readings[at] = replace(readings[at], value=scaled if math.isfinite(scaled) else VOID)
            # The member may as well name a machine, such as AHU-3.
            if is_unit(own) and (known.get(stream) or UNKNOWN).unit == own:
                collector.note_unit(stream, own)


def describe(
    collector: Collector, shape: Shape, members: dict[str, Any], own: Tags, first_reading: int
) -> None:
    """Pass on the name and the unit of a tag, or the name of a device. `own` identifies it."""
    title = members.get(shape.keys.get(shape.system.title or "", ""))
    if not own and not title:
        return
    if shape.system.is_data_set:
        _describe_data_set(collector, shape, members, first_reading)
        return
    if not isinstance(title, str):
        title = min(own.items(), key=lambda tag: "name" not in tag[0].lower(), default=("", ""))[1]
    unit = members[shape.unit] if shape.unit else None
    if shape.is_point and (shape.value or shape.flags):
        unit = unit[:_LONGEST_TEXT] if isinstance(unit, str) and unit else None
        description = Description(name=title[:_LONGEST_TEXT] or None, unit=unit)
    elif shape.system.title:
        description = Description(device=title[:_LONGEST_TEXT] or None)
    else:
        return
    for reading in collector.readings[first_reading:]:
        notation = description.unit and collector.memory.about(NOTATIONS).get(reading.stream)
        if notation and notation.unit and are_alike(notation.unit, description.unit or ""):
            description = replace(description, unit=notation.unit)
        collector.describe(reading.stream, description)


def _describe_data_set(
    collector: Collector, shape: Shape, members: dict[str, Any], first_reading: int
) -> None:
    writer = members[shape.keys.get("datasetwritername") or shape.keys["datasetwriterid"]]
    device = writer[:_LONGEST_TEXT] if isinstance(writer, str) else None
    for reading in collector.readings[first_reading:]:
        field = split_stream(reading.stream)[1].rpartition("Payload.")[2]
        name = unescape(field.removesuffix(".Body").removesuffix(".Value"))
        collector.describe(reading.stream, Description(name=name, device=device))
