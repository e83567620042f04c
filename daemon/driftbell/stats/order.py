"""Order statistics in linear time."""

from numba import int64, uint64

from driftbell.kernels import Array, kernel


@kernel
def _partition(values: Array, first: int, end: int, pivot: float, with_ties: bool) -> int:
    """Move the values below the pivot to the front of a range, and say where they end."""
    # Unsigned positions and no branch on the data: a mispredicted one costs more than the rest.
    split = uint64(first)
    for at in range(first, end):
        value = values[uint64(at)]
        values[uint64(at)], values[split] = values[split], value
        split += uint64(not value > pivot if with_ties else value < pivot)
    return int(int64(split))


@kernel
def select(values: Array, count: int, rank: int) -> float:
    """The value of a rank, from 0, among the first `count`. The smaller ones end up before it."""
    first, end = 0, count
    while end - first > 1:
        a, b, c = values[first], values[(first + end) // 2], values[end - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        split = _partition(values, first, end, pivot, False)
        if split == first:
            split = _partition(values, first, end, pivot, True)
            if rank < split:
                break
        if rank < split:
            end = split
        else:
            first = split
    return float(values[rank])


@kernel
def quantile(values: Array, count: int, share: float, scratch: Array) -> float:
    """The quantile of the first `count` values, interpolated. They stay in their order."""
    for i in range(count):
        scratch[i] = values[i]
    position = share * (count - 1)
    rank = int(position)
    below = select(scratch, count, rank)
    above = scratch[count - 1]
    for i in range(rank + 1, count):
        above = min(above, scratch[i])
    return float(below + (position - rank) * (above - below))
