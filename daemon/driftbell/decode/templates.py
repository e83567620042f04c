"""A quick way through a message that is like its topic's last: a flat JSON object of numbers.

One typed parse checks all that the full decoder would ask member by member. Whatever does not fit
is left to the full decoder. The results are the same, but for the order of reordered members.
"""

from collections.abc import Callable
from datetime import tzinfo
from typing import Annotated, Any, Literal

import msgspec
from msgspec.structs import astuple

from driftbell.decode.conventions.field_names import Stamp
from driftbell.decode.fields.field_plan import FieldPlan, PlanCount
from driftbell.decode.fields.notation import NOTATIONS
from driftbell.decode.fields.shapes import UNIT_NAMES, VALUE_NAMES
from driftbell.decode.fields.timestamps import device_time
from driftbell.decode.fields.zones import zone_in_name
from driftbell.decode.formats.json_times import starts_with_clock
from driftbell.decode.formats.json_tree import ORDINARY
from driftbell.decode.formats.lenient_json import decode_json
from driftbell.decode.memory import Memory
from driftbell.decode.results import Decoded, Skip
from driftbell.readings import Reading

_NUMBER = Annotated[float, msgspec.Meta(gt=-ORDINARY, lt=ORDINARY)]
_SCALAR = int | float | str | bool | None
# After a failure, so many messages teach nothing. So a site where little fits pays little.
_PAUSE = 30
_PLANS_FOR_A_FORM = 20  # which take as much memory


class _Unfit(Exception):
    pass


_FAILURES = (_Unfit, msgspec.DecodeError, UnicodeDecodeError, RecursionError)


class _Form(msgspec.Struct, gc=False):
    """Shared by topics that are alike. `parse` gives the numbers first."""

    parse: Callable[[bytes], Any]
    numbers: list[FieldPlan]
    has_stamp: bool
    zone: tzinfo | None
    unit: str | None
    skipped: list[Skip]
    rules: tuple[int, ...]


class _Template(msgspec.Struct, gc=False):
    form: _Form
    streams: tuple[str, ...]
    scaled: tuple[str, ...]  # those that must already be in the form's unit
    era: object = None  # of the memory, when they were last seen to be


class Templates:
    def __init__(self, count: PlanCount) -> None:
        self._count = count
        self._by_topic: dict[str, _Template] = {}
        self._forms: dict[tuple[object, ...], _Form | None] = {}
        self._pause = 0

    def read(
        self, topic: str, payload: bytes, received: float | None, retained: bool, memory: Memory
    ) -> Decoded | None:
        if (template := self._by_topic.get(topic)) is None:
            return None
        form, readings, time = template.form, [], None
        try:
            members = form.parse(payload)
            if form.has_stamp:
                found = device_time(written := members.stamp, form.zone, received)
                if isinstance(found, str) or (type(written) is str and starts_with_clock(written)):
                    raise _Unfit
                time = found
            if template.era is not memory.era:
                _check_units(template, memory)
        except _FAILURES:
            self._count.plans -= len(self._by_topic.pop(topic).streams)
            self._pause = _PAUSE
            return None
        values = astuple(members)
        for at, stream in enumerate(template.streams):
            readings.append(Reading(stream, values[at] + 0.0, time, received, retained))
        return Decoded(readings, [*form.skipped], form.rules)

    def learn(self, topic: str, payload: bytes, root: FieldPlan, decoded: Decoded) -> None:
        """From a message that the full decoder has read."""
        if self._pause:
            self._pause -= 1
        elif form := self._form_of(payload, root, decoded):
            streams = tuple(reading.stream for reading in decoded.readings)
            self._count.plans += len(streams)  # which bounds their memory too
            pairs = zip(streams, form.numbers, strict=True)
            scaled = tuple(s for s, plan in pairs if form.unit and plan.member.name in VALUE_NAMES)
            self._by_topic[topic] = _Template(
                form, streams, streams if scaled == streams else scaled
            )
        else:
            self._pause = _PAUSE

    def _form_of(self, payload: bytes, root: FieldPlan, decoded: Decoded) -> _Form | None:
        dialect = root.source.dialect
        if dialect.format not in ("auto", "json") or dialect.time != "auto":
            return None
        try:
            members = decode_json(payload)
        except _FAILURES:
            return None
        if type(members) is not dict or not root.ordinary.issuperset(members):
            return None
        plans = [root.children[key] for key in members]
        units = [members[plan.key] for plan in plans if plan.member.name in UNIT_NAMES]
        if len(units) > 1 or not all(type(unit) is str and unit for unit in units):
            return None
        if not all(map(_fits, plans, members.values())):
            return None
        if (alike := (root, tuple(members), *units)) not in self._forms:
            self._count.plans += _PLANS_FOR_A_FORM + len(plans)
            self._forms[alike] = _form(plans, units[0] if units else None, decoded)
        return self._forms[alike]


def _check_units(template: _Template, memory: Memory) -> None:
    for stream in template.scaled:
        notation = memory.about(NOTATIONS).get(stream)
        if not (notation and notation.unit == template.form.unit and memory.has_stream(stream)):
            raise _Unfit
    template.era = memory.era


def _fits(plan: FieldPlan, value: Any) -> bool:
    if plan.clutter:
        return not isinstance(value, dict | list)
    is_number = type(value) in (int, float) and -ORDINARY < value < ORDINARY
    return is_number and plan.plain and plan.member.stamp is None


def _form(plans: list[FieldPlan], unit: str | None, decoded: Decoded) -> _Form | None:
    stamps = [plan for plan in plans if plan.member.stamp is not None]
    if [plan.member.stamp for plan in stamps] not in ([], [Stamp.OWN]):
        return None
    numbers = [plan for plan in plans if not plan.clutter]
    types: dict[FieldPlan, object] = dict.fromkeys(numbers, _NUMBER)
    for plan in plans:
        types.setdefault(plan, Literal[unit] if plan.member.name in UNIT_NAMES else _SCALAR)
    names = {plan: "stamp" if plan in stamps else f"m{at}" for at, plan in enumerate(plans)}
    try:
        kind = msgspec.defstruct(
            "Members",
            [(names[plan], its) for plan, its in types.items()],
            rename={name: plan.key for plan, name in names.items()},
            forbid_unknown_fields=True,
            gc=False,
        )
    except ValueError:  # msgspec takes no quote or control character in a name.
        return None
    zone = zone_in_name(stamps[0].key, stamps[0].source.dialect.zone) if stamps else None
    parse = msgspec.json.Decoder(kind).decode
    return _Form(parse, numbers, bool(stamps), zone, unit, decoded.skipped, decoded.rules)
