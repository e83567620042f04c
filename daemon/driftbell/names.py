"""Stream names: `topic`, `topic#field` or `topic#field{tag=value,...}`."""

import re

_FIELD = re.compile(r"(?:\\.|[^\\{])*", re.DOTALL)


def split_stream(stream: str) -> tuple[str, str]:
    """A stream's topic and field. The field of a bare value is empty."""
    topic, _, rest = stream.partition("#")
    field = _FIELD.match(rest)
    return topic, field.group() if field else ""
