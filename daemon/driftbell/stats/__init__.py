"""The mathematics, one method a file. It knows nothing of streams or MQTT."""

from driftbell.stats.run_length import cuscore_limit
from driftbell.stats.sequential import sequential_test

__all__ = ["cuscore_limit", "sequential_test"]
