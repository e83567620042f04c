"""Sorting without allocation, in O(n log n) whatever the values."""

from numba import uint64

from driftbell.kernels import Array, kernel

_RUN = 4


@kernel
def _order_pair(values: Array, first: int, second: int) -> None:
    if second < len(values):
        a, b = values[first], values[second]
        values[first], values[second] = min(a, b), max(a, b)


@kernel
def _merge(source: Array, target: Array, start: int, middle: int, end: int) -> None:
    # Unsigned positions and no branch on the data: a mispredicted one costs more than the rest.
    left, right = uint64(start), uint64(middle)
    if middle - start == end - middle:
        # Runs of one length are merged from both ends at once, and neither can run out.
        last_left, last_right = uint64(middle - 1), uint64(end - 1)
        for step in range(middle - start):
            a, b, c, d = source[left], source[right], source[last_left], source[last_right]
            target[uint64(start + step)], target[uint64(end - 1 - step)] = min(a, b), max(c, d)
            left, right = left + uint64(a <= b), right + uint64(a > b)
            last_left, last_right = last_left - uint64(c > d), last_right - uint64(c <= d)
        return
    for at in range(start, end):
        a, b = source[min(left, uint64(middle - 1))], source[min(right, uint64(end - 1))]
        from_left = (right >= uint64(end)) | ((left < uint64(middle)) & (a <= b))
        target[uint64(at)] = a if from_left else b
        left, right = left + uint64(from_left), right + uint64(not from_left)


@kernel
def sort(values: Array, spare: Array) -> None:
    """Merge sort. `spare` is as long as `values` or longer."""
    count = len(values)
    for at in range(0, count, _RUN):
        for first, second in ((0, 1), (2, 3), (0, 2), (1, 3), (1, 2)):
            _order_pair(values, at + first, at + second)
    source, target, run, is_home = values, spare, _RUN, True
    while run < count:
        for start in range(0, count, 2 * run):
            _merge(source, target, start, min(start + run, count), min(start + 2 * run, count))
        source, target, run, is_home = target, source, 2 * run, not is_home
    if not is_home:
        for at in range(count):
            values[at] = spare[at]
