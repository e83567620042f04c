"""Streams meet other settings than they learned under: at a reload, or when they are restored."""

from typing import NamedTuple

from driftbell.alarms import Alarm
from driftbell.config.roles import give_same_roles
from driftbell.config.root import Config, Match
from driftbell.config.streams import StreamSettings
from driftbell.engine.checks.contract import RESET, RULE_CHANGED
from driftbell.engine.runner import Runner
from driftbell.engine.state.codec import SavedStream
from driftbell.engine.state.rules import RuleTable, model_fingerprint


class _Change(NamedTuple):
    """From one set of settings to another. Many streams share theirs, so each is judged once."""

    old: StreamSettings  # kept, so that its id stays its own
    is_equal: bool
    keeps_roles: bool
    order: int

    @classmethod
    def of(cls, old: StreamSettings, new: StreamSettings) -> "_Change":
        order = _order_for(model_fingerprint(old), new)
        return cls(old, old == new, give_same_roles(old, new), order)


def reconfigure(runner: Runner, config: Config, now: float) -> list[Alarm]:
    table, alarms = runner.table, []
    matches = [(table.by_name[name], config.match_stream(name)) for name in sorted(table.by_name)]
    for stream, match in matches:
        if match is None:
            alarms += runner.forget(stream, now)
    table.config, table.rules = config, RuleTable()
    changes: dict[tuple[int, int], _Change] = {}
    for stream, match in matches:
        if match is None:
            continue
        if (key := (id(stream.settings), id(match.settings))) not in changes:
            changes[key] = _Change.of(stream.settings, match.settings)
        change = changes[key]
        if is_changed := not change.is_equal or stream.labels != match.labels:
            runner.changes.before_change({stream.name})
        table.assign(stream, match, keeps_role=change.keeps_roles)
        if is_changed:
            alarms += runner.instruct(stream, change.order, now)
    return alarms


def restore(runner: Runner, saved: SavedStream) -> list[Alarm]:
    """A stream that the config no longer watches is dropped, and its alarms are resolved."""
    table = runner.table
    match = table.config.match_stream(saved.name)
    stream = runner.load(saved, match or Match(None, table.config.defaults, saved.labels))
    now = float(table.records["silence"]["last_seen_at"][stream.position])
    if match is None:
        return runner.forget(stream, now)
    order = _order_for(saved.model, match.settings)
    alarms = runner.instruct(stream, order, now)
    if not alarms and order == RULE_CHANGED:
        runner.changes.changed.discard(saved.name)
    return alarms


def _order_for(fingerprint: str, settings: StreamSettings) -> int:
    """What to tell a stream that learned under one model, and now gets these settings."""
    return RULE_CHANGED if fingerprint == model_fingerprint(settings) else RESET
