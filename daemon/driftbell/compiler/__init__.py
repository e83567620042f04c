"""Spares Numba the work that the engine's kernels do not need, which is most of a first start.

No result depends on it. It needs Numba's internals, so `kernels` uses it only with the versions
that it was tested on.
"""
