"""Settings of the daemon as a whole."""

from pydantic import Field

from driftbell.config.scalars import Duration, Settings


class Capacity(Settings):
    """Bounds on what the daemon takes in. Beyond them, input is refused and counted."""

    streams: int = Field(100_000, ge=1, description="Most streams watched at once.")
    categories: int = Field(64, ge=2, description="Most different words in one stream.")
    payload_bytes: int = Field(1_048_576, ge=1, description="Largest payload that is read.")
    depth: int = Field(16, ge=1, le=200, description="Deepest nesting that is read.")
    fields: int = Field(2000, ge=1, description="Most fields in one message.")
    retire_after: Duration = Field(90 * 86400.0, description="Forget a stream idle for this long.")
