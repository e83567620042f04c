"""Python, which gets SIGKILL at a chosen call.

dying.py MODULE:FUNCTION CALL [--after MODULE:FUNCTION] (-m MODULE | SCRIPT) ARGUMENT...

With --after, calls count only once that other function has been called.
"""

import os
import pkgutil
import runpy
import signal
import sys
import threading
from itertools import count


def before_each_call(target, action):
    module, _, path = target.partition(":")
    holder, _, name = path.rpartition(".")
    owner = pkgutil.resolve_name(f"{module}:{holder}")
    real = getattr(owner, name)

    def wrapper(*arguments, **options):
        action()
        return real(*arguments, **options)

    setattr(owner, name, wrapper)


def die_before(target, fatal_call, is_counting):
    calls = count(1)

    def die_if_due():
        if is_counting.is_set() and next(calls) == fatal_call:
            os.kill(os.getpid(), signal.SIGKILL)

    before_each_call(target, die_if_due)


if __name__ == "__main__":
    target, call, *sys.argv = sys.argv[1:]
    die_before(target, int(call), is_counting := threading.Event())
    if sys.argv[0] == "--after":
        _, start, *sys.argv = sys.argv
        before_each_call(start, is_counting.set)
    else:
        is_counting.set()
    if sys.argv[0] == "-m":
        del sys.argv[0]
        runpy.run_module(sys.argv[0], run_name="__main__")
    else:
        runpy.run_path(sys.argv[0], run_name="__main__")
