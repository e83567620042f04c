"""Which members of a JSON object say when its readings were taken."""

import re
from typing import Any

from driftbell.decode.conventions.field_names import Stamp, member
from driftbell.decode.fields.collector import Collector
from driftbell.decode.fields.field_plan import FieldPlan
from driftbell.decode.fields.paths import look_up
from driftbell.decode.fields.timestamps import device_time, looks_like_epoch

_AGREEMENT = 2.0  # seconds by which two timestamps of one message may differ
_CLOCK_ONLY = re.compile(r"[0-9]{2}:[0-9]{2}")
_ISO_START = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9]")


def written_time(plan: FieldPlan, entry: dict[str, Any]) -> object:
    if plan.source.dialect.names_time:
        return look_up(entry, plan.stamps[0][1])
    for key, value in entry.items():
        stamp = member(key).stamp
        if stamp is Stamp.OWN or (stamp is not None and is_time(value)):
            return value
    return None


def is_time(value: object) -> bool:
    if isinstance(value, str):
        return bool(_ISO_START.match(value)) or isinstance(device_time(value, None, None), float)
    return isinstance(value, int | float) and looks_like_epoch(value)


def starts_with_clock(written: str) -> bool:
    """Such a time needs a date from another member."""
    return written[2:3] == ":" and bool(_CLOCK_ONLY.match(written))


def table_length(plan: FieldPlan, members: dict[str, Any]) -> int:
    """How many rows an object holds as parallel arrays, one of them of times."""
    for _, path in plan.stamps:
        times = members.get(path[0])
        if type(times) is list and times and all(map(is_time, times)):
            return len(times)
    return 0


def time_of(
    collector: Collector, plan: FieldPlan, members: dict[str, Any], outer: float | None
) -> float | None:
    """The time of an object's readings: its best timestamp, or else that of the object around."""
    best: float | None = None
    best_stamp = Stamp.RELAYED
    for stamp, path in plan.stamps:
        if stamp > best_stamp or (stamp is Stamp.RELAYED and (best or outer) is not None):
            break
        written = members.get(path[0]) if len(path) == 1 else look_up(members, path)
        if written is None or (stamp is Stamp.MAYBE and not is_time(written)):
            continue
        if type(written) is str and starts_with_clock(written):
            date = members.get("date") or members.get("Date")
            if date is None:
                continue
            written = f"{date}T{written}"
        time = collector.checked_time(plan.source, written, path[-1])
        if time is None:
            continue
        if best is None:
            best, best_stamp = time, stamp
        elif abs(time - best) > _AGREEMENT:
            collector.time_rejected = (
                "the message's timestamps disagree: name the right one with time"
            )
            return outer
    return outer if best is None else best
