"""The settings that decide how a whole message is read."""

from datetime import tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

from driftbell.config.streams import Quality, StreamSettings
from driftbell.decode.conventions.topics import Family
from driftbell.decode.fields.sharing import shared


class Dialect(NamedTuple):
    format: str
    time: str
    zone: tzinfo | None
    identity: tuple[str, ...]
    discovers: bool  # whether identifiers that are not listed may split streams
    quality: Quality | str

    @property
    def names_time(self) -> bool:
        return self.time not in ("auto", "arrival")

    @classmethod
    def of(cls, settings: StreamSettings, family: Family) -> "Dialect":
        zone = ZoneInfo(settings.timezone) if settings.timezone else None
        given = "identity" in settings.model_fields_set
        identity = settings.identity if given else family.identity
        discovers = bool(identity) or not given
        format = family.format if settings.format == "auto" else settings.format
        return shared(cls(format, settings.time, zone, identity, discovers, settings.quality))
