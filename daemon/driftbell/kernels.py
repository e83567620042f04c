"""How kernels are compiled, and where they are cached.

Numba checks only a function's own file for changes, not the files of the functions that it calls.
So the cache folder is named after all kernel sources together. It lies outside the package, which
lets a read-only install cache too. Each fitting method has a folder of its own, so that neither it
nor the engine is compiled again for a change to the other.
"""

import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

# One element of a NumPy structured array, or an array inside one. Only Numba knows their types.
Record: TypeAlias = Any
Array: TypeAlias = Any
Lanes: TypeAlias = Any  # see `stats.native.simd`

CACHE_LINE = 64  # bytes

_Function = TypeVar("_Function", bound=Callable[..., Any])
_INNER: list[Callable[..., Any]] = []
_KNOWN_NUMBAS = [(0, 68)]  # those that `compiler` was tested on
_PACKAGE = Path(__file__).parent
_FITTING_METHODS = ("regarima", "setar")  # sub-packages of `stats`
# The engine's kernels allocate nothing, so they need no reference counting.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile a function that only other kernels call."""
    return _inner(function, inline=False)


def inline_kernel(function: _Function) -> _Function:
    """A `kernel` that is copied into its callers, which then know its constants and shapes.

    It is for small steps of the work that every reading costs.
    """
    return _inner(function, inline=True)


def entry_kernel(function: _Function) -> _Function:
    """Compile and cache a function that Python calls."""
    if not _knows_numba():
        return _cached(function, cache_folder(), _OPTIONS)
    from driftbell.compiler.pipeline import EntryCompiler

    return _cached(function, cache_folder(), _OPTIONS | {"pipeline_class": EntryCompiler})


def fitting_kernel(function: _Function) -> _Function:
    """Compile and cache a function of a fitting method. It may allocate arrays."""
    method = function.__module__.split(".")[2]
    return _cached(function, cache_folder(method), _OPTIONS | {"_nrt": True})


def _inner(function: _Function, inline: bool) -> _Function:
    import numba

    _INNER.append(function)
    options = _OPTIONS | {"nopython": True, "no_cpython_wrapper": True, "forceinline": inline}
    if not _knows_numba():
        return cast(_Function, numba.jit(**options)(function))
    from driftbell.compiler.pipeline import InnerCompiler, SharedKernel

    if inline:
        return cast(_Function, numba.jit(pipeline_class=InnerCompiler, **options)(function))
    shared = SharedKernel(function, targetoptions=options, pipeline_class=InnerCompiler)
    return cast(_Function, shared)


def _knows_numba() -> bool:
    import numba

    return numba.version_info.short in _KNOWN_NUMBAS and not numba.config.DISABLE_JIT


def _cached(function: _Function, folder: Path | None, options: dict[str, Any]) -> _Function:
    import numba

    theirs = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        # Left unsaid, `forceinline` would be taken over from whichever kernel calls first.
        compiler = numba.njit(cache=folder is not None, forceinline=False, **options)
        return cast(_Function, compiler(function))
    finally:
        numba.config.CACHE_DIR = theirs


def declared() -> int:
    """How many inner kernels have been imported."""
    return len(_INNER)


def is_compiled(method: str = "") -> bool:
    """Whether the cache holds the kernels of `Engine.warm_up`, or those of a fitting method."""
    folder = cache_folder(method)
    last = "*/*.nbc" if method else "*/*.conclude_fit-*.nbc"
    return folder is not None and any(folder.glob(last))


@cache
def cache_folder(method: str = "") -> Path | None:
    """This install's folder in the first cache that can be written, if there is one.

    It is the engine's, unless `method` names a fitting method.
    """
    stamps = [(str(path), path.stat().st_mtime, path.stat().st_size) for path in _sources(method)]
    install = _digest(_PACKAGE, sys.version, method)
    name = f"{install}-{_digest(stamps, version('numba'))}"
    for root in _cache_roots():
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code, so nobody else may own it.
            if hasattr(os, "getuid") and root.stat().st_uid != os.getuid():
                continue
            (root / name).mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=root / name).close()
        except OSError:
            continue
        for outdated in root.glob(f"{install}-*"):
            if outdated.name != name:
                shutil.rmtree(outdated, ignore_errors=True)
        return root / name
    return None


def _sources(method: str) -> list[Path]:
    if method:
        paths = set((_PACKAGE / "stats" / method).rglob("*.py"))
    else:
        paths = {path for part in ("engine", "stats") for path in (_PACKAGE / part).rglob("*.py")}
        paths = paths.difference(*map(_sources, _FITTING_METHODS))
    return sorted({*paths, Path(__file__), *(_PACKAGE / "compiler").glob("*.py")})


def _cache_roots() -> Iterator[Path]:
    for variable in ("NUMBA_CACHE_DIR", "CACHE_DIRECTORY", "XDG_CACHE_HOME"):
        if os.environ.get(variable):
            yield Path(os.environ[variable], "driftbell")
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 (Path.home raises without a home)
    if home.is_absolute():
        yield home / ".cache" / "driftbell"
    user = os.getuid() if hasattr(os, "getuid") else ""
    yield Path(tempfile.gettempdir(), f"driftbell-{user}")


def _digest(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=6).hexdigest()
