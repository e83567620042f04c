"""Order statistics in linear time."""

from driftbell.kernels import Array, kernel


@kernel
def select(values: Array, count: int, rank: int) -> float:
    """The value of a rank, from 0, among the first `count`. Reorders them (Hoare's method)."""
    first, last = 0, count - 1
    while first < last:
        pivot = values[rank]
        left, right = first, last
        while left <= right:
            while values[left] < pivot:
                left += 1
            while pivot < values[right]:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left += 1
                right -= 1
        if right < rank:
            first = left
        if rank < left:
            last = right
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
