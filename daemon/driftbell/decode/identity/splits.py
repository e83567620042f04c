"""Gives each device on a shared topic streams of its own, once an identifier has shown the need."""

from typing import Any, NamedTuple

import msgspec

from driftbell.decode.conventions.identifiers import DEVICE_HOLDERS, LABEL_HOLDERS, Identifier
from driftbell.decode.fields.collector import Collector, checked_suffix
from driftbell.decode.fields.field_plan import FieldPlan
from driftbell.decode.fields.paths import NO_TAGS, Tags, tag_text
from driftbell.decode.fields.shapes import Candidate, Shape
from driftbell.decode.identity.evidence import Outcome, Trial
from driftbell.decode.identity.history import former_streams
from driftbell.decode.memory import Subject
from driftbell.names import split_stream, stream_name, tag_suffix, tags_of
from driftbell.readings import VOID, Reading

_LONGEST_VALUE = 128
_LARGEST = 1 << 128
_MOST_CANDIDATES = 8
_MOST_HELD = 200
_MISSED = 1.5  # of its paces without a message, after which a device counts as replaced


class Probation(msgspec.Struct, array_like=True, gc=False):
    """Other values have appeared, which have either joined a settled device or replaced it."""

    since: float
    pace: float  # of the settled one
    values: list[str] = []  # in the order that they came
    held: list[tuple[str, float | str, float | None]] = []  # their readings so far
    messages: int = 0


class Split(msgspec.Struct, array_like=True, gc=False):
    member: str
    keepers: list[str] = []  # the values whose streams keep their plain names
    probation: Probation | None = None
    replaced: str | None = None  # the last value that another took over from
    is_on: bool = True


# Both by scope: the topic, the object's field, and the identity that is known so far.
_SPLITS = Subject("splits", Split)
_TRIALS = Subject("trials", Trial)


class Clue(NamedTuple):
    member: str
    value: str
    rank: Identifier


class Inquiry(NamedTuple):
    """What is to be learned from an object, once its readings are known."""

    scope: str
    clues: list[Clue]
    probation: tuple[str, Split, str, str] | None  # a scope, its split, our value and its tag


def is_steady(collector: Collector, plan: FieldPlan, shape: Shape, members: dict[str, Any]) -> bool:
    """A quick way to tell, of an object without tags, that it gets none and teaches nothing.

    A member that has split its topic has no trial, so the splits need no look.
    """
    for key in shape.holders:
        if type(members[key]) is dict:
            return False
    for key, _, as_number in shape.candidates:
        value = members[key]
        if type(value) is str:
            if plan.key and key == shape.probe_id:
                return False
        elif type(value) is int and as_number is not None and -_LARGEST < value < _LARGEST:
            value = str(value)
        else:
            continue
        trial = collector.memory.about(_TRIALS).get(f"{collector.topic}{plan.name_tail} {key}")
        if trial is None or (value != trial.steady and not trial.passes_over(value)):
            return False
    return True


def identify(
    collector: Collector, plan: FieldPlan, shape: Shape, members: dict[str, Any], tags: Tags
) -> tuple[Tags, Inquiry | None]:
    """An object's own tags: the identifiers that are known to tell devices apart."""
    clues = _clues(plan, shape, members, tags)
    if not clues:
        return NO_TAGS, None
    splits, probation, own = collector.memory.about(_SPLITS), None, NO_TAGS
    scope = collector.topic + plan.name_tail + checked_suffix(tags)
    while clues:
        split = splits.get(scope)
        if split is None and clues[0].member in shape.identity:
            split = _split_known_format(
                collector, plan, members, tags | own, scope, clues[0].member
            )
        clue = split and split.is_on and next((c for c in clues if c.member == split.member), None)
        if not split or not clue:
            break
        if split.probation:
            probation = scope, split, clue.value, plan.tag_name(clue.member, tags)
        if clue.value not in split.keepers:
            own = own | {clue.member: clue.value}
        scope += checked_suffix({clue.member: clue.value})
        clues.remove(clue)
    if collector.is_rereading:  # Only a probation that this message has begun is yet to see it.
        is_unseen = probation and probation[1].probation and not probation[1].probation.messages
        return own, Inquiry(scope, [], probation) if is_unseen else None
    trials = collector.memory.about(_TRIALS)
    open_clues = [
        clue
        for clue in clues
        if not ((trial := trials.get(f"{scope} {clue.member}")) and trial.passes_over(clue.value))
    ]
    return own, Inquiry(scope, open_clues, probation) if open_clues or probation else None


def conclude(collector: Collector, inquiry: Inquiry, readings: list[Reading]) -> None:
    """Learn from an object's readings. If names change by it, the message is to be read again."""
    if not readings or (collector.must_reread and not collector.is_rereading):
        return
    if inquiry.probation:
        _follow_probation(collector, *inquiry.probation, readings)
    trials, now, cut = collector.memory.about(_TRIALS), _now(readings), len(collector.topic)
    for member, value, rank in inquiry.clues:
        levels = {
            reading.stream[cut:]: 0.0 if reading.value == VOID else reading.value
            for reading in readings
            if not f".{split_stream(reading.stream)[1]}".endswith(f".{member}")
        }
        if collector.must_reread or not levels:
            continue
        key = f"{inquiry.scope} {member}"
        trial = trials.get(key) or Trial()
        outcome = trial.observe(value, rank, levels, now)
        trials.put(key, trial)
        if outcome is Outcome.DOUBTFUL:
            collector.tell(
                f"{member} takes turns among {_some(trial)}, with readings that are alike; "
                "if these are devices, list it under identity"
            )
        elif outcome is not Outcome.OPEN:
            _split(collector, inquiry.scope, Clue(member, value, rank), trial, outcome, readings)
            trials.delete(key)


def _clues(plan: FieldPlan, shape: Shape, members: dict[str, Any], tags: Tags) -> list[Clue]:
    clues = [
        Clue(key, text, Identifier.DEVICE)
        for key in shape.identity
        if (text := tag_text(members[key])) and tags.get(key) != text
    ]
    for candidate in shape.candidates:
        key = candidate.key
        if key not in shape.identity and key not in shape.notes and tags.get(key) != members[key]:
            _add_clue(clues, key, candidate, members[key])
    for key in shape.holders:
        if type(held := members[key]) is dict and len(held) <= 64:
            _add_held_clues(clues, plan.child(key), key, held, tags)
    return clues[:_MOST_CANDIDATES]


def _add_held_clues(
    clues: list[Clue], holder: FieldPlan, key: str, held: dict[str, Any], tags: Tags
) -> None:
    if holder.member.name in LABEL_HOLDERS:
        candidates = [Candidate(inner, Identifier.PLAIN, None) for inner in held]
    else:
        candidates = list(holder.shape(held).candidates)
    for each in candidates:
        if holder.member.name in DEVICE_HOLDERS and each.as_text is Identifier.PLAIN:
            each = Candidate(each.key, Identifier.DEVICE, Identifier.DEVICE)
        if (name := f"{key}.{each.key}") not in tags:
            _add_clue(clues, name, each, held[each.key])


def _add_clue(clues: list[Clue], name: str, candidate: Candidate, value: object) -> None:
    if type(value) is str:
        if 0 < len(value) <= _LONGEST_VALUE:
            clues.append(Clue(name, value, candidate.as_text))
    elif type(value) is int and candidate.as_number is not None and abs(value) < _LARGEST:
        clues.append(Clue(name, str(value), candidate.as_number))


def _split_known_format(
    collector: Collector, plan: FieldPlan, members: dict[str, Any], tags: Tags, scope: str, key: str
) -> Split | None:
    """At once, unless it has streams from before, which may be right. Then it is put on trial."""
    if former_streams(collector, plan, members, checked_suffix(tags)):
        return None
    collector.memory.about(_SPLITS).put(scope, split := Split(key))
    return split


def _split(
    collector: Collector,
    scope: str,
    clue: Clue,
    trial: Trial,
    outcome: Outcome,
    readings: list[Reading],
) -> None:
    splits, settled = collector.memory.about(_SPLITS), trial.settled()
    former = splits.get(scope)
    if former and (former.member, former.replaced) == (clue.member, clue.value):
        settled, outcome = {}, Outcome.DEVICES  # It was not gone, so its streams are mixed by now.
    split = Split(clue.member, list(settled))
    kept = {field for seen in settled.values() for field in trial.fields_of(seen)}
    if outcome is Outcome.NEWCOMER and len(settled) == 1:
        (pace,) = (seen.pace or 0.0 for seen in settled.values())
        split.probation = Probation(_now(readings), pace)
    else:
        _announce(collector, split, _some(trial))
    # All that the trial saw of unsettled values is of a mixture, or will come under other names.
    fed = {*trial.fields, *(reading.stream[len(collector.topic) :] for reading in readings)}
    if not split.probation:
        collector.retire(collector.topic + field for field in sorted(fed - kept))
    splits.put(scope, split)
    collector.must_reread = True


def _follow_probation(
    collector: Collector, scope: str, split: Split, value: str, tag: str, readings: list[Reading]
) -> None:
    probation, now = split.probation, _now(readings)
    if probation is None:  # An earlier entry of this message has ended it.
        return
    if value in split.keepers or value in probation.values[:-1]:
        split.probation = None
        _announce(collector, split, ", ".join([*split.keepers, *probation.values[:2]]))
    elif now - probation.since < _MISSED * probation.pace or probation.messages < 2:
        probation.messages += 1
        probation.values = list(dict.fromkeys([*probation.values, value]))[-_MOST_HELD:]
        timed = ((each.stream, each.value, each.time or each.received) for each in readings)
        probation.held = [*probation.held, *timed][-_MOST_HELD:]
    else:
        _hand_over(collector, scope, split, value, tag, readings)
    collector.memory.about(_SPLITS).put(scope, split)


def _hand_over(
    collector: Collector, scope: str, split: Split, value: str, tag: str, readings: list[Reading]
) -> None:
    """The newcomer carries on the settled device's streams, with what it has sent meanwhile."""
    probation, split.probation = split.probation, None
    assert probation is not None
    split.replaced, split.keepers, split.is_on = split.keepers[0], [], False
    held = [Reading(_without(s, tag), v, t, collector.received) for s, v, t in probation.held]
    collector.retire(dict.fromkeys(stream for stream, _, _ in probation.held))
    collector.overdue = [*(collector.overdue or ()), *held]
    collector.must_reread = True
    if probation.values == [value]:  # and not a counter that has started to move
        collector.tell(f"{split.member} {value} has replaced {split.replaced}")
        fields = [_without(each.stream, tag)[len(collector.topic) :] for each in readings]
        trial = Trial.settled_on(value, fields, probation.pace)
        collector.memory.about(_TRIALS).put(f"{scope} {split.member}", trial)


def _without(stream: str, tag: str) -> str:
    tags = {key: value for key, value in tags_of(stream).items() if key != tag}
    return stream_name(*split_stream(stream), tag_suffix(tags))


def _announce(collector: Collector, split: Split, values: str) -> None:
    keeps = f"; {', '.join(split.keepers)} keeps the plain names" if split.keepers else ""
    collector.tell(
        f"{split.member} tells devices apart ({values}), so each has streams of its own{keeps}"
    )


def _some(trial: Trial) -> str:
    values = list(trial.values)
    return ", ".join(values[:3]) + (", ..." if len(values) > 3 else "")


def _now(readings: list[Reading]) -> float:
    return readings[-1].received or readings[-1].time or 0.0
