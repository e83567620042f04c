"""What the quality flags of an object say of its values."""

from typing import Any, NamedTuple

from driftbell.config.streams import Quality
from driftbell.decode.conventions.field_names import member
from driftbell.decode.conventions.quality import (
    FLAGS,
    OPC_GOOD,
    OPC_WORDS,
    Scale,
    is_good,
    is_listed,
)
from driftbell.decode.fields.collector import Collector
from driftbell.decode.fields.field_plan import FieldPlan
from driftbell.decode.fields.paths import look_up
from driftbell.decode.fields.shapes import Flag, Shape
from driftbell.decode.memory import Subject

# Whether a number under a name such as `q` has shown itself to be a code, by topic and field.
_CODES = Subject("quality codes", bool)


class Verdict(NamedTuple):
    key: str  # of the flag
    covers: str | None  # the key that it speaks for, or else all
    is_good: bool


def verdicts(
    collector: Collector, plan: FieldPlan, shape: Shape, members: dict[str, Any]
) -> list[Verdict]:
    quality, found = plan.source.dialect.quality, []
    if isinstance(quality, Quality) and (named := _named_flag(plan, members)):
        key, flag = named
        scale = FLAGS.get(member(plan.source.quality_path[-1]).name, Scale.OPC_DA)
        good = is_listed(flag, quality) if quality.good or quality.bad else is_good(flag, scale)
        found.append(Verdict(key, None, good is not False))  # An unknown spelling voids nothing.
    for each in shape.flags:
        if isinstance(quality, Quality):
            good = is_listed(members[each.key], quality)
        else:
            good = _judge(collector, plan, shape, each, members[each.key])
        if good is not None:
            found.append(Verdict(each.key, each.covers, good))
    return found


def _named_flag(plan: FieldPlan, members: dict[str, Any]) -> tuple[str, object] | None:
    """The key and the value of the flag that a rule names. One from an envelope has no key here."""
    if not (path := plan.source.quality_path):
        return None
    *outer, key = path
    if (not outer or plan.key == outer[-1]) and members.get(key) is not None:
        return key, members[key]
    envelope = look_up(members, tuple(outer)) if outer else None
    if not isinstance(envelope, dict) or envelope.get(key) is None:
        return None
    others = (member(name) for name in envelope if name != key)
    return ("", envelope[key]) if all(each.clutter or each.label for each in others) else None


def _is_large(written: object) -> bool:
    return type(written) is int and written > 255


def _judge(
    collector: Collector, plan: FieldPlan, shape: Shape, flag: Flag, written: object
) -> bool | None:
    """None if the member is a reading like any other."""
    if plan.child(flag.key).asked and not shape.is_point:
        return None
    if flag.is_loose and flag.scale is Scale.OPC_UA:
        is_word = isinstance(written, str) and written.lower().startswith(OPC_WORDS)
        if not (is_word or isinstance(written, dict) or (type(written) is int and written >> 30)):
            return None
    good = is_good(written, flag.scale)
    if flag.covers and flag.covers not in shape.keys.values():  # A bad value has been left out.
        is_plain = flag.scale is Scale.OPC_UA or written is False or _is_large(written)
        return False if good is False and is_plain else None
    if shape.is_point or type(written) not in (int, float):
        return good
    if flag.scale is not Scale.OPC_DA:
        return None if flag.scale is Scale.TRUTH and not flag.covers else good  # It may be a count.
    # `q` may be a flow, and `quality` a signal's. Those do not start at 192 and keep to codes.
    codes, name = collector.memory.about(_CODES), collector.topic + plan.child(flag.key).name_tail
    is_code = codes.get(name)
    if is_code is None and (written == OPC_GOOD or good is not False):
        codes.put(name, is_code := written == OPC_GOOD)
    elif is_code and good is None:
        codes.put(name, is_code := False)
    return good if is_code else None
