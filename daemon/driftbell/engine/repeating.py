"""Takes readings and fits again whose events are already known, as a recovery does.

It goes stream by stream, so that each record stays in the processor's cache. That leaves the same
state, since a stream depends only on its own inputs.
"""

from collections.abc import Sequence

import numpy as np

from driftbell.engine.fitting.selection import FitResult
from driftbell.engine.runner import Runner
from driftbell.engine.state.workspace import POSITION
from driftbell.kernels import Array
from driftbell.readings import Reading

_MOST_LINES = 250_000  # 12 MB


class Repeater:
    """Call `catch_up` before anything else is done with the engine."""

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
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
        # Where streams read each other, they keep their order of arrival.
        stride = 0 if runner.table.rules.has_inputs else count + 1
        turns = lines[:, POSITION].astype(np.int64) * stride + np.arange(count)
        order = np.argsort(turns)
        lines, turns, done = lines[order], turns[order], 0
        streams = runner.table.by_name
        due = [(streams[fit.stream].position * stride + after, fit) for after, fit in fits]
        for turn, fit in sorted(due, key=lambda pair: pair[0]):
            start, done = done, int(turns.searchsorted(turn))
            runner.run(lines[start:done])
            runner.adopt(fit)
        runner.run(lines[done:])
