"""Compiles the engine in a child process, which takes the compiler's memory with it."""

import gc
import subprocess
from collections.abc import Callable
from typing import Any

from driftbell import kernels
from driftbell.children import command_for

COMMAND = command_for("driftbell.compiling")
_TRANSLATING = 0.8  # its share of the time; the rest goes into machine code


def compile_engine(progress: Callable[[float], None] = lambda share: None) -> None:
    """Fill the cache. If that fails, the engine compiles itself, and shows the error."""
    if kernels.cache_folder() is None:
        return
    try:
        # In a session of its own, so that Ctrl-C leaves no traceback. It ends when nobody reads.
        child = subprocess.Popen(
            COMMAND, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, start_new_session=True
        )
    except OSError:
        return
    with child:
        assert child.stdout
        for line in child.stdout:
            progress(float(line))


def main() -> None:
    from numba.core import event

    from driftbell.engine.engine import Engine

    class Reporter(event.Listener):  # type: ignore[misc]
        def __init__(self) -> None:
            self._begun: set[object] = set()

        def on_start(self, started: Any) -> None:
            self._begun.add(started.data["dispatcher"])
            print(_TRANSLATING * min(len(self._begun) / kernels.declared(), 1), flush=True)

        def on_end(self, _ended: Any) -> None:
            pass

    gc.set_threshold(50_000)  # The compiler makes many objects, and keeps most.
    with event.install_listener("numba:compile", Reporter()):
        Engine.warm_up()


if __name__ == "__main__":
    main()
