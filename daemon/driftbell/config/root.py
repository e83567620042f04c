"""The whole config."""

from typing import NamedTuple

from driftbell.config.scalars import Settings
from driftbell.config.service import Capacity, Http, Mqtt, Store
from driftbell.config.streams import StreamSettings


class Match(NamedTuple):
    """What a config says of one topic and field."""

    rule: int | None  # index into `streams`; None where the config has no rules
    settings: StreamSettings  # the rule over the defaults; one object per rule
    labels: dict[str, str]  # the settings' labels and those captured from the topic


class Config(Settings):
    mqtt: Mqtt = Mqtt()
    http: Http = Http()
    store: Store = Store()
    defaults: StreamSettings = StreamSettings()
    capacity: Capacity = Capacity()

    def match(self, topic: str, field: str) -> Match | None:
        """The settings for a topic and field, or None if they are to be ignored."""
        return Match(None, self.defaults, self.defaults.labels)
