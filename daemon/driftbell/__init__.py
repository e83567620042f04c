"""driftbell learns what is normal for each sensor, and says when and how one changes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from driftbell.alarms import Alarm
    from driftbell.config.loading import load_config
    from driftbell.engine.engine import Engine
    from driftbell.errors import DriftbellError
    from driftbell.readings import Reading

__all__ = ["Alarm", "DriftbellError", "Engine", "Reading", "load_config"]

# Imported on first use, so that `driftbell --help` does not wait for numba.
_HOMES = {
    "Alarm": "driftbell.alarms",
    "DriftbellError": "driftbell.errors",
    "Engine": "driftbell.engine.engine",
    "Reading": "driftbell.readings",
    "load_config": "driftbell.config.loading",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'driftbell' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
