"""Takes readings and fits again whose events are already known, as a recovery does.

It goes stream by stream, so that each record stays in the processor's cache. That leaves the same
state, since a stream depends only on its own inputs.
"""

from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter

import numpy as np

from driftbell.engine.fitting.selection import FitResult
from driftbell.engine.runner import Runner
from driftbell.engine.state.workspace import POSITION
from driftbell.kernels import Array
from driftbell.readings import Reading

_MOST_LINES = 250_000  # 12 MB
_LINES_PER_STEP = 20_000

Guard = Callable[[Callable[[], object]], None]


class Repeater:
    """Call `catch_up` before a stream that it has been given is used, or any stream is removed.

    Each step is run through `guard`, so that one which fails need not take the rest with it.
    """

    def __init__(self, runner: Runner, guard: Guard) -> None:
        self._runner, self._guard = runner, guard
        self._parts: list[Array] = []
        self._lines = 0
        self._fits: list[tuple[int, FitResult]] = []  # each after so many lines

    def process(self, readings: Sequence[Reading]) -> None:
        lines = self._runner.encoder.from_readings(readings, None)
        if self._parts and lines.shape[1] != self._parts[0].shape[1]:  # Inputs have come in.
            self.catch_up()
        self._parts.append(lines)
        self._lines += len(lines)
        if self._lines >= _MOST_LINES:
            self.catch_up()

    def adopt(self, result: FitResult) -> None:
        if result.stream in self._runner.table.by_name:
            self._fits.append((self._lines, result))

    def catch_up(self) -> None:
        runner, parts, fits, count = self._runner, self._parts, self._fits, self._lines
        if not (parts or fits):
            return
        self._parts, self._fits, self._lines = [], [], 0
        lines = np.concatenate(parts) if parts else np.zeros((0, POSITION + 1))
        # Ranks order by position and then by arrival, unless streams read each other.
        per_position = 0 if runner.table.rules.has_inputs else count + 1
        ranks = lines[:, POSITION].astype(np.int64) * per_position + np.arange(count)
        order = np.argsort(ranks)
        lines, ranks, done = lines[order], ranks[order], 0
        streams = runner.table.by_name
        ranked = [(streams[fit.stream].position * per_position + at, fit) for at, fit in fits]
        for rank, fit in sorted(ranked, key=itemgetter(0)):
            start, done = done, int(ranks.searchsorted(rank))
            self._run(lines[start:done])
            self._guard(partial(runner.adopt, fit))
        self._run(lines[done:])

    def _run(self, lines: Array) -> None:
        for start in range(0, len(lines), _LINES_PER_STEP):
            self._guard(partial(self._runner.run, lines[start : start + _LINES_PER_STEP]))
