"""What a daemon and a worker do and say before their first reading."""

import time
from collections.abc import Callable

from driftbell.compiling import compile_engine
from driftbell.engine.engine import Engine
from driftbell.kernels import is_compiled
from driftbell.runtime.logs import Log


def warm_up(log: Log, progress: Callable[[float], None] = lambda share: None) -> None:
    if not is_compiled():
        log.info("compiling kernels: this takes a while, and only once")
        progress(0.0)
        compile_engine(progress)
    Engine.warm_up()


def log_restored(log: Log, engine: Engine, replayed: int, began: float) -> None:
    if streams := len(engine):
        seconds = round(time.monotonic() - began, 2)
        log.info("restored what was learned", streams=streams, replayed=replayed, seconds=seconds)
