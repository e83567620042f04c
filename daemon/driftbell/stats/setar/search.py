"""The search for thresholds: greedy by BIC, or Tong's grid by NAIC."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from driftbell.stats.samples import Floats
from driftbell.stats.setar.arranged import Arranged, recursive_fit

_SMALLEST_SHARE = 0.03


class Partition(NamedTuple):
    criterion: float  # divided by the number of rows
    thresholds: tuple[float, ...]
    orders: tuple[int, ...]


class Regimes:
    """Scores any run of arranged rows as one regime, at the order that suits it best."""

    def __init__(self, arranged: Arranged, least_variance: float, by_aic: bool) -> None:
        self._arranged = arranged
        self._least_variance = max(least_variance, 1e-14 * arranged.scale**2)
        self.count, width = len(arranged.rows), arranged.rows.shape[1] - 1
        self.fewest = max(math.ceil(_SMALLEST_SHARE * self.count), 3 * width)
        orders = np.arange(width)
        self._penalty = 2.0 * (orders + 1) if by_aic else (orders + 3) * math.log(self.count)
        self._from = cache(lambda start: self._sweep(arranged.rows[start:]))
        self._until = cache(lambda stop: self._sweep(arranged.rows[:stop][::-1].copy()))

    def _sweep(self, rows: Floats) -> Floats:
        """The criterion of the first 1, 2, ... rows, at each order."""
        sizes = np.arange(1.0, len(rows) + 1)[:, None]
        variances = recursive_fit(rows)[1] * (self._arranged.scale**2 / sizes)
        scores = sizes * np.log(np.maximum(variances, self._least_variance))
        return np.asarray(scores + self._penalty)

    def edges(self, thresholds: Sequence[float]) -> list[int]:
        cuts = np.searchsorted(self._arranged.switch, thresholds, side="right")
        return [0, *cuts.tolist(), self.count]

    def partition(self, edges: Sequence[int]) -> Partition:
        scores = [self._from(start)[stop - start - 1] for start, stop in pairwise(edges)]
        return Partition(
            float(sum(each.min() for each in scores)) / self.count,
            tuple(float(self._arranged.switch[edge - 1]) for edge in edges[1:-1]),
            tuple(int(each.argmin()) for each in scores),
        )

    def best_split(self, start: int, stop: int) -> tuple[float, int]:
        """The most that one cut lowers the criterion of these rows, and where it falls."""
        switch = self._arranged.switch
        cuts = np.arange(start + self.fewest, stop - self.fewest + 1)
        cuts = cuts[switch[cuts - 1] < switch[cuts]]
        if not len(cuts):
            return -math.inf, start
        below, above = self._from(start), self._until(stop)
        scores = below[cuts - start - 1].min(axis=1) + above[stop - cuts - 1].min(axis=1)
        return float(below[stop - start - 1].min() - scores.min()), int(cuts[scores.argmin()])


def greedy_search(regimes: Regimes, most: int, first_cost: float) -> Partition:
    """Add the best threshold while that lowers the criterion, re-placing the others each time.

    The first threshold must lower it by more than `first_cost`.
    """
    edges = [0, regimes.count]
    while len(edges) <= most:
        gain, cut = max(regimes.best_split(start, stop) for start, stop in pairwise(edges))
        if gain <= (first_cost if len(edges) == 2 else 0):
            break
        edges = sorted([*edges, cut])
        for at in range(1, len(edges) - 1):
            edges[at] = regimes.best_split(edges[at - 1], edges[at + 1])[1]
    return regimes.partition(edges)


def grid_search(regimes: Regimes, candidates: Sequence[float], most: int) -> Partition:
    """The best of all sets of the candidate thresholds, the empty one included."""
    best = regimes.partition(regimes.edges(()))
    for size in range(1, most):
        for thresholds in combinations(candidates, size):
            edges = regimes.edges(thresholds)
            if np.diff(edges).min() >= regimes.fewest:
                best = min(best, regimes.partition(edges)._replace(thresholds=thresholds))
    return best


def deciles(series: Floats) -> list[float]:
    """Tong's candidates. In a series like rainfall, they are those of the positive values."""
    known = series[~np.isnan(series)]
    pool = known[known > 0] if known.min() == 0 else known
    points = np.quantile(pool, np.arange(1, 10) / 10, method="inverted_cdf")
    return [float(point) for point in np.unique(points)]
