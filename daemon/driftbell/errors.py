"""Errors whose message is written for the operator, and so is shown without a traceback."""


class DriftbellError(Exception):
    """Something that driftbell cannot do. The command exits 1."""

    exit_code = 1


class InputError(DriftbellError):
    """A mistake in usage, config or input. The command exits 2."""

    exit_code = 2


class StateError(DriftbellError):
    """Saved state is damaged."""


class NewerStateError(StateError):
    """Saved state was written by a later version of driftbell."""
