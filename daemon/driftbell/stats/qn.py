"""Rousseeuw and Croux's Qn scale: about the lower quartile of the distances between all pairs.

Once the values are sorted, one pass counts the pairs within any distance. A few passes close in
on the wanted rank, until so few pairs are left that they can be listed.
"""

import math

from numba import int64, uint64

from driftbell.kernels import Array, kernel
from driftbell.stats.order import select
from driftbell.stats.sorting import sort

_GUESSES = 4  # passes that trust interpolation; after them, every other pass halves the range


@kernel
def _count_within(ordered: Array, distance: float) -> int:
    count, low, high, pairs = uint64(len(ordered)), uint64(0), uint64(1), uint64(0)
    while high < count:
        within = ordered[high] - ordered[low] <= distance
        pairs += (high - low) * uint64(within)
        low, high = low + uint64(not within), high + uint64(within)
    return int(int64(pairs))


@kernel
def _tighten(ordered: Array, above: float, upto: float) -> tuple[float, float]:
    """The least and the greatest distance in a range that holds some."""
    least, greatest, near, far = upto, 0.0, 0, 0
    for high in range(1, len(ordered)):
        while ordered[high] - ordered[far] > upto:
            far += 1
        while near < high and ordered[high] - ordered[near] > above:
            near += 1
        if far < near:
            least = min(least, ordered[high] - ordered[near - 1])
            greatest = max(greatest, ordered[high] - ordered[far])
    return least, greatest


@kernel
def _list_between(ordered: Array, above: float, upto: float, out: Array) -> int:
    listed, far = 0, 0
    for high in range(1, len(ordered)):
        while ordered[high] - ordered[far] > upto:
            far += 1
        near = far
        while near < high and ordered[high] - ordered[near] > above:
            out[listed] = ordered[high] - ordered[near]
            listed, near = listed + 1, near + 1
    return listed


@kernel
def qn(values: Array, spare: Array) -> float:
    """Qn of two or more values, without its constant factor. Sorts them, and overwrites `spare`."""
    sort(values, spare)
    count = len(values)
    half = count // 2 + 1
    rank = half * (half - 1) // 2
    # The answer lies in (above, upto]; `fewer` and `enough` pairs are within these two.
    above, fewer = -1.0, 0
    upto, enough = values[count - 1] - values[0], count * (count - 1) // 2
    trial = (values[3 * count // 4] - values[count // 4]) / 3  # right for a Gaussian sample
    passes = 0
    while enough - fewer > count:
        within = _count_within(values, trial)
        if within >= rank:
            upto, enough = trial, within
        else:
            above, fewer = trial, within
        passes += 1
        # Aim just past the rank, on the side whose bound is further from it.
        aim = rank + (count if enough - rank > rank - fewer else -count) / 4
        low = max(above, 0.0)
        trial = trial * aim / max(within, 1)
        if not low < trial < upto:
            trial = low + (upto - low) * (aim - fewer) / (enough - fewer)
        if (passes >= _GUESSES and passes % 2 == 0) or not low < trial < upto:
            least, upto = _tighten(values, above, upto)
            if least == upto:
                return float(upto)
            # Halving the logarithm ends within 64 rounds, however wild the values.
            trial = max(math.sqrt(least) * math.sqrt(upto), least)
            trial = trial if trial < upto else least
    return select(spare, _list_between(values, above, upto, spare), rank - fewer - 1)
