"""What `learn` tells the operator."""

import difflib
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime

from driftbell.engine.engine import Engine
from driftbell.engine.wording import duration
from driftbell.learn.collection import Collection, Series
from driftbell.learn.mapping import short_name
from driftbell.learn.plan import Step
from driftbell.names import split_stream
from driftbell.views.terminal.tables import counted, table

_HEADING = ("SERIES", "STREAM", "READINGS", "FROM (UTC)", "TO", "EVERY", "OUTCOME")
_EXAMPLES = 3
_OTHER_PACE = 3.0  # times faster or slower
_MOSTLY = 0.75


def mapping_table(
    collection: Collection, plan: Mapping[str, Step], left_out: Mapping[str, str]
) -> list[str]:
    def row(series: Series) -> tuple[str, ...]:
        stream = series.stream or ""
        outcome = left_out.get(stream) or plan[stream].action.value if stream else "no --map fits"
        times = (datetime.fromtimestamp(each, UTC) for each in (series.first, series.last))
        return (
            short_name(series.name),
            stream or "-",
            f"{series.count:,}",
            *(each.isoformat(" ", "minutes")[:16] for each in times),
            duration(series.pace) if series.pace else "-",
            outcome,
        )

    found = (each for source in collection.sources for each in source.series if each.count)
    return table(_HEADING, [row(each) for each in found])


def warnings(plan: Mapping[str, Step], live: Engine) -> Iterator[str]:
    learning = {stream: step for stream, step in plan.items() if step.learns}
    heard = {status.stream for status in live.statuses() if status.last_seen is not None}
    if heard and (strangers := [stream for stream in learning if stream not in heard]):
        yield (
            f"the daemon has had no live reading of {some(strangers)}. "
            f"{_suggestion(strangers[0], sorted(heard - plan.keys()))}--topic and --map give "
            "a series the name of its live stream"
        )
    paces = {
        stream: (step.series[0].pace, live.experience(stream)) for stream, step in learning.items()
    }
    unlike = [
        f"{stream} (every {duration(pace)}, but live every {duration(known.pace)})"
        for stream, (pace, known) in paces.items()
        if known and pace and known.pace and not 1 / _OTHER_PACE < pace / known.pace < _OTHER_PACE
    ]
    if unlike:
        yield f"history at another pace teaches the wrong noise and silences: {some(unlike)}"


def repeats_warning(series: Sequence[Series]) -> Iterator[str]:
    """A sensor that is scraped more often than it reports has each reading stored many times."""
    stepped = [each for each in series if _MOSTLY * each.count < each.repeats < each.count - 100]
    if stepped:
        changes = stepped[0].seconds / (stepped[0].count - stepped[0].repeats)
        streams = some([each.stream or "" for each in stepped])
        yield (
            f"most samples repeat the one before in {streams}. "
            f"The first changes about every {duration(changes)}: if its sensor reports no more "
            "often, give that pace as --step"
        )


def some(names: Sequence[str]) -> str:
    more = len(names) - _EXAMPLES
    return ", ".join(names[:_EXAMPLES]) + (f" and {counted(more, 'other')}" if more > 0 else "")


def _suggestion(stream: str, candidates: list[str]) -> str:
    field = split_stream(stream)[1].casefold()
    alike = [each for each in candidates if field and field in each.casefold()] or candidates
    nearest = difflib.get_close_matches(stream, alike, 1, 0.6 if alike is candidates else 0.0)
    return f"Did you mean {nearest[0]} for {stream}? " if nearest else ""
