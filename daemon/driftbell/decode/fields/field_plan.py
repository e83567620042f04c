"""What to do with each field of a message, worked out once and kept for all topics alike.

A `FieldPlan` is for one field and holds plans for the members nested in it, so a message of
a known shape costs a dictionary look-up per member. Plans hold only what follows from the config
and the names, never from earlier values: throwing them away changes no result.
"""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

from driftbell.config.patterns import any_matches, field_spells, field_steps
from driftbell.config.routing import Route, first_taker
from driftbell.config.streams import Quality, StreamSettings
from driftbell.decode.conventions.field_names import ENVELOPES, Member, Stamp, member
from driftbell.decode.conventions.topics import DEVICE_SECTIONS, NO_FAMILY, Family, Traits
from driftbell.decode.fields.dialect import Dialect
from driftbell.decode.fields.objections import Note, askers_for, objection
from driftbell.decode.fields.paths import Path, Tags, key_path
from driftbell.decode.fields.shapes import UNIT_NAMES, VALUE_NAMES, Shape, is_telling, shape_of
from driftbell.decode.fields.sharing import shared
from driftbell.decode.results import Reason, Skip, skip
from driftbell.names import escape_flat, escape_key, stream_name, tags_of

_MOST_SPELLINGS = 8
_FEW_KEYS = 200
_MOST_WORDS = 32


class PlanCount:
    """How many field plans a decoder holds."""

    plans = 0


class Source:
    """The topics with certain traits and rules, read in one dialect. Rules may call for several."""

    __slots__ = (
        "count",
        "dialect",
        "identity",
        "named_keys",
        "quality_path",
        "root",
        "routes",
        "traits",
        "wanted",
    )

    def __init__(
        self, traits: Traits, routes: list[Route], dialect: Dialect, count: PlanCount
    ) -> None:
        self.traits, self.routes, self.dialect, self.count = shared(traits), routes, dialect, count
        self.identity = tuple((name, key_path(name)) for name in dialect.identity)
        quality = dialect.quality
        self.quality_path = key_path(quality.field or "") if isinstance(quality, Quality) else ()
        self.wanted = _wanted_tags(routes)
        paths = [path for _, path in self.identity] + [path for path, _ in self.wanted.values()]
        self.named_keys = shared(frozenset(self.quality_path).union(*paths))
        self.root = FieldPlan(self, "", self.traits.named, (), (), traits.family)


def _wanted_tags(routes: list[Route]) -> dict[str, tuple[Path, Callable[[str], bool]]]:
    """The members that the rules' `where` name, and whether any rule asks for a given value."""
    texts: dict[str, list[str]] = {}
    for route in routes:
        for name, its in route.where.texts.items() if route.where else ():
            texts.setdefault(name, []).extend(its)
    return {
        name: (key_path(name), partial(any_matches, its)) for name, its in texts.items()
    } or _EMPTY


# Shared by all that have nothing to put in them, and never written to.
_EMPTY: dict[Any, Any] = {}
_NO_KEYS: set[str] = set()


class FieldPlan:
    __slots__ = (
        "asked",
        "children",
        "clutter",
        "family",
        "field",
        "key",
        "may_wrap",
        "member",
        "name_tail",
        "nested_notes",
        "notes",
        "ordinary",
        "parent",
        "plain",
        "rule_bit",
        "settings",
        "shapes",
        "skip",
        "sole_stamp",
        "source",
        "stamps",
        "takes_numerals",
        "unit_keys",
        "value_keys",
        "variants",
        "words",
    )

    def __init__(
        self,
        source: Source,
        field: str,
        named: Member,
        notes: tuple[Note, ...],
        nested_notes: tuple[Note, ...],
        family: Family,
    ) -> None:
        source.count.plans += 1
        self.source, self.family = source, family
        self.field, self.member = shared(field), named
        self.notes, self.nested_notes = shared(notes), shared(nested_notes)
        self.name_tail = shared(stream_name("", field))  # follows the topic in a stream's name
        self.parent: FieldPlan | None = None  # with `key`, if it is a member of an object
        self.key = ""
        self.children: dict[str, FieldPlan] = _EMPTY
        self.ordinary = _NO_KEYS  # of the children, those that have no bearing on the others
        self.words = _NO_KEYS  # states that it has taken as they stand
        self.shapes: dict[Path, Shape] = _EMPTY
        self.stamps: tuple[tuple[Stamp, Path], ...] = self._named_stamps()
        self.sole_stamp: str | None = None  # the usual case, which needs no weighing
        self.value_keys: Path = ()  # with `unit_keys`, as in {"value": 1.31, "unit": "kW"}
        self.unit_keys: Path = ()
        self.rule_bit = 0
        self.asked = False  # a rule names it, so guesses from its name do not apply
        self.skip: Skip | None = None
        # None where the field is left out: with `skip` if here, without if in another dialect.
        self.settings: StreamSettings | None = None
        self.variants: dict[str, FieldPlan] | None = None  # by suffix, if tags decide its rule
        if (route := first_taker(source.routes, field)) and route.where:
            self.variants, self.asked = {}, self.is_named()
        else:
            self.settings = self._judge(route)
        self.plain = (settings := self.settings) is not None
        self.takes_numerals = (
            settings is not None and settings.decimal != "," and not settings.radix
        )
        # Text here may hold a document, whose fields a rule may name without naming this one.
        self.may_wrap = self.skip is None or self.skip.reason == Reason.NO_RULE
        # Why any scalar here is left out, if no more need be asked.
        self.clutter = None if self.may_wrap or self.rule_bit else self.skip

    def child(self, key: str) -> "FieldPlan":
        """The plan of a member."""
        return self.children.get(key) or self._grow_member(key)

    def opened_child(self, key: str) -> "FieldPlan":
        """The plan of a member that has turned out to hold readings, whatever its name says."""
        own, named = f"\ud802{key}", member(key)._replace(clutter=None, section=False)
        return self.children.get(own) or self._grow(own, escape_key(key), named)

    def shape(self, members: dict[str, Any]) -> Shape:
        """What the keys of an object here say together."""
        if (shape := self.shapes.get(keys := tuple(members))) is None:
            self.source.count.plans += 1 + len(keys) // 4
            if self.shapes is _EMPTY:
                self.shapes = {}
            shape = shape_of(keys, self.source.dialect.quality)
            is_simple = shape.is_simple and not self.source.named_keys and len(keys) <= _FEW_KEYS
            for key in keys if is_simple else ():
                self.child(key)
            shape = self.shapes[keys] = shape._replace(is_simple=is_simple)
        return shape

    def note_word(self, word: str) -> None:
        """A word of letters alone means the same whatever came before."""
        if len(self.words) < _MOST_WORDS:
            self.words = self.words | {word}

    def tag_name(self, key: str, outer: Tags) -> str:
        """What a member is called as a tag, where an object around may have one of its name."""
        is_taken = key in outer and key not in self.source.dialect.identity
        return f"{self.field}.{key}" if is_taken else key

    def variant(self, suffix: str) -> "FieldPlan":
        """The plan of this field for the tags that a suffix holds."""
        assert self.variants is not None
        if (plan := self.variants.get(suffix)) is None:
            self.source.count.plans += 1
            plan, tags = copy.copy(self), tags_of(f"#{suffix}")
            admitting = [route for route in self.source.routes if route.admits(tags)]
            plan.variants, plan.settings = None, plan._judge(first_taker(admitting, self.field))
            self.variants[suffix] = plan
        return plan

    def flat_child(self, name: str) -> "FieldPlan":
        """The plan of a SenML name, whose last part says what it measures."""
        last_part = name.replace("/", ":").rpartition(":")[2]
        # No JSON key reaches here with a lone surrogate, so the two kinds of child cannot meet.
        key = f"\ud800{name}"
        return self.children.get(key) or self._grow(key, escape_flat(name), member(last_part))

    def element(self, index: int) -> "FieldPlan":
        """The plan of an array's scalar, which is whatever the array's name says."""
        key = f"\ud801{index}"
        return self.children.get(key) or self._grow(key, str(index), self.member, self.notes)

    def place(self, index: int) -> "FieldPlan":
        """The plan of an array's object or array."""
        key = f"\ud803{index}"
        return self.children.get(key) or self._grow(key, str(index), member(str(index)))

    def is_closed(self) -> bool:
        """Whether all that is nested here is left out."""
        return bool(self.nested_notes) and not any(
            field_spells(pattern, self.nested_notes[0].step)
            for route in self.source.routes
            for pattern in route.fields or ()
        )

    def is_named(self) -> bool:
        """Whether a rule names this field's last step."""
        last = field_steps(self.field)[-1:]
        return any(
            field_spells(pattern, step)
            for route in self.source.routes
            for pattern in route.fields or ()
            for step in last
        )

    def is_read_by_place(self) -> bool:
        """Whether a rule goes through the entries of this array by their places."""
        for route in self.source.routes:
            ignored = () if isinstance(route.settings.ignore, bool) else route.settings.ignore
            for steps in map(field_steps, (*(route.fields or ()), *ignored)):
                for at, step in enumerate(steps):
                    is_place = step.isdecimal() or (step == "*" and 0 < at < len(steps) - 1)
                    if is_place and any_matches([".".join(steps[:at])], self.field):
                        return True
        return False

    def _grow_member(self, key: str) -> "FieldPlan":
        plan = self._grow(key, escape_key(key), member(key))
        plan.parent, plan.key = self, key
        if plan.member.name in VALUE_NAMES:
            self.value_keys = tuple(sorted((*self.value_keys, key))[:_MOST_SPELLINGS])
        elif plan.member.name in UNIT_NAMES:
            self.unit_keys = tuple(sorted((*self.unit_keys, key))[:_MOST_SPELLINGS])
        if not is_telling(key) and key not in self.source.named_keys:
            if self.ordinary is _NO_KEYS:
                self.ordinary = set()
            self.ordinary.add(key)
        return plan

    def _grow(
        self, key: str, step: str, named: Member, notes: tuple[Note, ...] | None = None
    ) -> "FieldPlan":
        step = step or "\\_"  # An empty key must not vanish from the name.
        nested = self.nested_notes
        if notes is None:
            is_note = named.name in self.family.notes
            what = "a note about the device or the message" if is_note else named.clutter
            notes = (*nested, Note(step, what)) if what else nested
            if is_note or named.section:
                nested = notes
            self._watch_for_stamp(key, named)
        family = NO_FAMILY if named.name in DEVICE_SECTIONS else self.family
        field = f"{self.field}.{step}" if self.field else step
        if self.children is _EMPTY:
            self.children = {}
        plan = self.children[key] = FieldPlan(self.source, field, named, notes, nested, family)
        return plan

    def _watch_for_stamp(self, key: str, named: Member) -> None:
        if self.source.dialect.time != "auto":
            return
        if named.stamp is not None:
            self.stamps = shared(tuple(sorted([*self.stamps, (named.stamp, (key,))])))
        elif named.name in ENVELOPES:
            inside = [(Stamp.RELAYED, (key, inner)) for inner in ("timestamp", "time", "ts")]
            self.stamps = shared(tuple(sorted([*self.stamps, *inside])))
        is_sole = len(self.stamps) == 1 and self.stamps[0][0] is Stamp.OWN
        self.sole_stamp = self.stamps[0][1][0] if is_sole else None

    def _named_stamps(self) -> tuple[tuple[Stamp, Path], ...]:
        if not self.source.dialect.names_time:
            return ()
        path = key_path(self.source.dialect.time.removeprefix(f"{self.field}."))
        return ((Stamp.OWN, path or ("",)),)

    def _judge(self, route: Route | None) -> StreamSettings | None:
        source, field = self.source, self.field
        if route is None:
            self.skip = skip(field, Reason.NO_RULE, "no rule for this topic lists it under fields")
            return None
        if Dialect.of(route.settings, source.traits.family) != source.dialect:
            return None
        self.skip = shared(self._objection(route))
        if self.skip is None or self.skip.reason == Reason.IGNORED:
            self.rule_bit = 1 << source.routes.index(route)
        return None if self.skip else route.settings

    def _objection(self, route: Route) -> Skip | None:
        source, field = self.source, self.field
        askers = askers_for(field, source.traits, source.routes)
        if found := objection(field, self.notes, route, askers, source.traits, source.dialect):
            return found
        if field:
            self.asked = self.is_named()
        else:
            self.asked = any(asker.topic.spells(source.traits.naming_level) for asker in askers)
        return None
