"""Why a field is left out, and how a rule overrules a guess by naming what was guessed from."""

from typing import NamedTuple

from driftbell.config.patterns import field_matches, field_spells
from driftbell.config.routing import Route
from driftbell.decode.conventions.topics import Clutter, Traits
from driftbell.decode.fields.dialect import Dialect
from driftbell.decode.fields.paths import LONGEST_NAME
from driftbell.decode.results import Reason, Skip, skip


class Note(NamedTuple):
    """A step of a field that marks it as clutter."""

    step: str
    what: str


def askers_for(field: str, traits: Traits, routes: list[Route]) -> list[Route]:
    """The rules that take a field, in spite of any clutter in its topic."""
    return [
        route for route in routes if route.takes(field) and asks(route, _clutter(field, traits))
    ]


def objection(
    field: str,
    notes: tuple[Note, ...],
    route: Route,
    askers: list[Route],
    traits: Traits,
    dialect: Dialect,
) -> Skip | None:
    if route.ignores(field):
        return skip(field, Reason.IGNORED, "the config ignores it")
    if len(field) > LONGEST_NAME:
        return skip(field, Reason.TOO_LARGE, f"its name is over {LONGEST_NAME} characters")
    if field in dialect.identity:
        return skip(field, Reason.METADATA, "it tells devices apart, and is in their names")
    if dialect.names_time and f".{field}".endswith(f".{dialect.time}"):
        return skip(field, Reason.METADATA, "it is the time of the readings")
    if not askers:
        return clutter_skip(field, _clutter(field, traits))
    for note in notes:
        if not any(_spells(asker, field, note.step) for asker in askers):
            detail = f"it is {note.what}; to watch it, name it under a rule's fields"
            return skip(field, Reason.METADATA, detail)
    return None


def asks(route: Route, clutter: tuple[Clutter, ...]) -> bool:
    """Whether a rule spells out every level that marks a topic as clutter."""
    return all(route.topic.spells(mark.level) for mark in clutter)


def clutter_skip(field: str, clutter: tuple[Clutter, ...]) -> Skip:
    mark = clutter[0]
    mend = f"to watch it, write a rule whose topic spells out {mark.text!r}"
    return skip(field, mark.reason, f"the topic carries {mark.what}; {mend}")


def _spells(route: Route, field: str, step: str) -> bool:
    return any(
        field_matches(pattern, field) and (pattern == field or field_spells(pattern, step))
        for pattern in route.fields or ()
    )


def _clutter(field: str, traits: Traits) -> tuple[Clutter, ...]:
    return traits.clutter + (() if field else traits.bare_clutter)
