"""Columns that tell a table's devices apart, found from how its rows behave.

A heading may be in any language, and a second device may begin far down the file.
"""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftbell.decode.conventions.identifiers import Identifier
from driftbell.decode.fields.collector import PADDING
from driftbell.decode.fields.paths import LONGEST_NAME
from driftbell.decode.fields.units import dimension
from driftbell.decode.files.job import Job
from driftbell.decode.files.layout import Content, Layout
from driftbell.decode.files.options import Remarks
from driftbell.decode.files.rows import RowReader
from driftbell.decode.files.shape import Shape, identifier_in, is_label_heading
from driftbell.decode.files.time_columns import TimeColumns
from driftbell.decode.files.timeline import Floats, as_number

Codes = NDArray[np.int64]

_MOST_CANDIDATES = 12
_MOST_MEASURES = 3
_FIRST_ROWS = 10_000  # After these, rows are kept only for a while after a new value.
_MOST_ROWS = 200_000
_MOST_VALUES = 20_000
_CLASHING = 0.2  # of the rows; fewer are late readings, or a clock that stepped back
_TWO_STATES = re.compile(r"on|off|true|false|open|closed|yes|no|[01]", re.IGNORECASE)
_PART_OF_TIME = re.compile(r"(?:ms|msec|milli|micro|sec|minute|hour|day|month|year)s?", re.I)


class _Survey(NamedTuple):
    times: Floats
    keys: Codes  # of the columns that are known to name a series
    codes: dict[int, Codes]  # by candidate
    measures: list[Floats]


def with_labels(job: Job, layout: Layout, time: TimeColumns, shape: Shape) -> Shape:
    """The shape, with further tags where rows of several devices would fall into one stream."""
    taken = {*time.indices, *shape.keys, *(shape.values if shape.is_long else ())}
    taken |= {flag.column for flag in shape.flags}
    free = [at for at in range(len(layout.names)) if at not in taken]
    candidates = sorted(
        (
            at
            for at in free
            if layout.names[at].casefold() not in job.watched and _may_label(layout, at)
        ),
        key=lambda at: (not _is_named(layout, at), layout.contents[at] is Content.NUMBER),
    )[:_MOST_CANDIDATES]
    if not candidates or not set(shape.values) - set(candidates[:1]):
        return shape
    survey = _survey(layout, time, shape, candidates)
    found: list[int] = []
    keys = survey.keys
    for clashes in (_overlaps, _repeats):
        found = found or _settling(layout, survey, clashes)
    for at in found:
        keys = _joined(keys, survey.codes[at])
    for at, codes in survey.codes.items():
        if at not in found and _takes_turns(layout, at, survey, keys):
            found.append(at)
            keys = _joined(keys, codes)
    if set(shape.values) <= set(found):
        return shape
    for at in found:
        job.remarks.note(
            f"the column {layout.names[at] or at + 1!r} tells devices apart, and is in their names"
        )
    if _repeats(survey.times, keys) >= max(_CLASHING * len(keys), 2):
        job.remarks.note(
            "rows share times: if a column tells devices apart, name it under identity"
        )
    # Beside labels that vary, such as `instance`, are those that do not, such as `job`.
    idle = [at for at in candidates if at not in survey.codes and _is_idle_label(layout, at)]
    left_out = found + idle if found or shape.tags else []
    values = [at for at in shape.values if at not in left_out] or shape.values
    return shape._replace(values=values, tags=shape.tags + found)


def _is_named(layout: Layout, index: int) -> bool:
    heading, is_text = layout.names[index], layout.contents[index] is Content.TEXT
    return identifier_in(heading) is not None or (is_text and is_label_heading(heading))


def _is_idle_label(layout: Layout, index: int) -> bool:
    is_label = not layout.header or is_label_heading(layout.names[index])
    is_text = layout.contents[index] is Content.TEXT
    return is_label and is_text and len(set(layout.column(index))) == 1


def _may_label(layout: Layout, index: int) -> bool:
    content = layout.contents[index]
    if content is not Content.NUMBER:
        return content is Content.TEXT
    cells = [cell for cell in layout.column(index) if cell]
    if _is_named(layout, index):
        return not any("." in cell or "," in cell for cell in cells)
    is_time = _PART_OF_TIME.fullmatch(layout.names[index])
    return not is_time and all(map(str.isdecimal, cells)) and 2 * len(set(cells)) <= len(cells)


def _survey(layout: Layout, time: TimeColumns, shape: Shape, candidates: list[int]) -> _Survey:
    measured = [
        at for at in shape.values if at not in candidates and layout.contents[at] is Content.NUMBER
    ][:_MOST_MEASURES]
    seen: dict[int, dict[str, int]] = {at: {} for at in candidates}
    known: dict[tuple[str, ...], int] = {}
    parts: list[Floats] = []
    kept, wanted = 0, _FIRST_ROWS
    own_time = TimeColumns(time.indices, time.timeline.restarted())
    for chunk in RowReader(layout, own_time, shape.keys, 1.0, Remarks()).chunks(None):
        size = len(chunk.times)
        is_new = False
        for at, values in list(seen.items()):
            for cell in dict.fromkeys(chunk.columns[at]).keys() - values.keys():
                values[cell], is_new = len(values), True
            if len(values) > _MOST_VALUES or max(map(len, chunk.columns[at])) > LONGEST_NAME:
                del seen[at]
        wanted = max(wanted, kept + size + _FIRST_ROWS // 2) if is_new else wanted
        if kept < wanted:
            names = zip(*(chunk.columns[at] for at in shape.keys), strict=True)
            keys = [known.setdefault(key, len(known)) for key in names] or [0] * size
            columns = [
                [seen[at][cell] for cell in chunk.columns[at]] if at in seen else [0] * size
                for at in candidates
            ]
            numbers = [list(map(as_number, chunk.columns[at])) for at in measured]
            parts.append(np.array([chunk.times, keys, *columns, *numbers]))
            kept += size
        # A column that has not varied yet may have another device to come.
        is_settled = kept >= wanted and all(len(values) > 1 for values in seen.values())
        if not seen or is_settled or kept > _MOST_ROWS:
            break
    table = np.hstack(parts or [np.empty((2 + len(candidates) + len(measured), 0))])
    codes = {
        at: _recoded(seen[at], at == shape.unit)[row.astype(np.int64)]
        for at, row in zip(candidates, table[2:], strict=False)
        # An id that never comes again numbers the rows.
        if at in seen and 1 < len(seen[at]) <= kept / 2
    }
    return _Survey(table[0], table[1].astype(np.int64), codes, list(table[2 + len(candidates) :]))


def _recoded(cells: Iterable[str], are_units: bool) -> Codes:
    """A new code for each cell, the same for those that differ only in padding or in scale."""
    texts, codes = (cell.strip(PADDING) for cell in cells), dict[str, int]()
    meanings = map(dimension, texts) if are_units else texts
    return np.array([codes.setdefault(meaning, len(codes)) for meaning in meanings])


def _joined(keys: Codes, codes: Codes) -> Codes:
    return np.unique(keys * (codes.max() + 1) + codes, return_inverse=True)[1]


def _repeats(times: Floats, keys: Codes) -> int:
    """How many rows have the time of another row of their series."""
    order = np.lexsort((times, keys))
    return int(((np.diff(times[order]) == 0) & (np.diff(keys[order]) == 0)).sum())


def _overlaps(times: Floats, keys: Codes) -> int:
    """How many rows fall within the time that their series has covered already."""
    order = np.argsort(keys, kind="stable")
    ranks, apart = np.unique(times, return_inverse=True)[1][order], keys[order] * len(times)
    forward, backward = apart + ranks, apart - ranks
    return min(int((np.diff(np.maximum.accumulate(way)) == 0).sum()) for way in (forward, backward))


def _settling(
    layout: Layout, survey: _Survey, clashes: Callable[[Floats, Codes], int]
) -> list[int]:
    """The fewest columns that end the clashes in time, if any do."""
    times, keys = survey.times, survey.keys
    before = left = clashes(times, keys)
    if before < max(_CLASHING * len(times), 2):
        return []
    found: list[int] = []
    # Enough columns of noisy whole numbers would tell any rows apart, so they must do it alone.
    numbers = [
        at
        for at in survey.codes
        if layout.contents[at] is Content.NUMBER and not _is_named(layout, at)
    ]
    while left > before / 100:
        trials = {
            at: clashes(times, _joined(keys, codes))
            for at, codes in survey.codes.items()
            if at not in found
        }
        useful = [
            at
            for at, count in trials.items()
            if count <= (before / 100 if at in numbers else 0.9 * left)
            and (at not in numbers or _fills_instants(times, survey.codes[at]))
        ]
        if not useful:
            break
        best = min(useful, key=lambda at: (at in numbers, trials[at]))
        found.append(best)
        keys, left = _joined(keys, survey.codes[best]), trials[best]
    return found if left <= before / 10 else []


def _fills_instants(times: Floats, codes: Codes) -> bool:
    """Whether a column has about as many values as one instant has rows. A counter has more."""
    return len(np.unique(codes)) <= 2 * int(np.unique(times, return_counts=True)[1].max())


def _takes_turns(layout: Layout, index: int, survey: _Survey, keys: Codes) -> bool:
    """Whether a column's values alternate in time, as devices do and batches or recipes do not."""
    order = np.lexsort((survey.times, keys))
    codes, is_same_series = survey.codes[index][order], np.diff(keys[order]) == 0
    changes = (np.diff(codes) != 0) & is_same_series
    runs = np.diff(np.flatnonzero(changes | ~is_same_series), prepend=-1, append=len(codes) - 1)
    joined = _joined(keys, survey.codes[index])
    series = len(np.unique(joined))
    if series == len(np.unique(keys)):
        return False
    kind, comes_back = identifier_in(layout.names[index]), len(runs) > series
    if kind is Identifier.DEVICE or (kind is Identifier.PLAIN and comes_back):
        return True
    if len(runs) < 2 * series or np.quantile(runs, 0.4) > 2:
        return False
    if _is_named(layout, index):
        return True
    if layout.contents[index] is Content.NUMBER:  # as in `Line`, going round 1, 2, 3
        counts = np.unique(codes, return_counts=True)[1]
        goes_round = (
            changes.sum() >= 0.95 * is_same_series.sum() and counts.max() <= 1.2 * counts.min()
        )
        return bool(goes_round) and is_label_heading(layout.names[index])
    # Under another heading it may be a state, unless the measurements jump along with it.
    is_state = all(_TWO_STATES.fullmatch(cell) for cell in layout.column(index) if cell)
    if is_state or changes.mean() < 0.3:
        return False
    return any(
        3 * _jumpiness(survey.times, joined, values) < _jumpiness(survey.times, keys, values)
        for values in survey.measures
    )


def _jumpiness(times: Floats, keys: Codes, values: Floats) -> float:
    order = np.lexsort((times, keys))
    with np.errstate(all="ignore"):
        steps = np.abs(np.diff(values[order]))[np.diff(keys[order]) == 0]
        steps = steps[np.isfinite(steps)]
        return float(steps.mean()) if len(steps) else np.inf
