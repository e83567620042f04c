"""How driftbell starts a module of its own as another process."""

import sys


def command_for(module: str) -> list[str]:
    # -P keeps files in the working directory from being taken for modules.
    return [sys.executable, "-P", "-m", module]
