"""Members of a document by their paths, and as the tags that tell devices apart."""

from driftbell.config.patterns import field_steps
from driftbell.names import unescape

LONGEST_NAME = 512

Path = tuple[str, ...]
Tags = dict[str, str]
NO_TAGS: Tags = {}


def key_path(field: str) -> Path:
    return tuple(map(unescape, field_steps(field)))


def look_up(members: object, path: Path) -> object:
    for key in path:
        members = members.get(key) if isinstance(members, dict) else None
    return members


def tag_text(value: object) -> str | None:
    if type(value) is str:
        return value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value) if isinstance(value, int | float) else None
