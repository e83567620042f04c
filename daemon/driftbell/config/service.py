"""Settings of the daemon as a whole."""

import re
import socket
from typing import Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from driftbell.config.addresses import BrokerUrl, Endpoint, parse_broker_url, parse_endpoint
from driftbell.config.patterns import TopicPattern
from driftbell.config.scalars import ConfigPath, Duration, DurationOrZero, Settings
from driftbell.config.streams import Names

_LONGEST_TOPIC_PART = 30_000  # two of them, and a little more, fit in a topic


def _check_publishable(text: str | None) -> str | None:
    if text is None:
        return None
    if not text.isprintable() or "+" in text or "#" in text or text.startswith("$"):
        raise ValueError("is part of a topic, so it cannot hold + or # or start with $")
    if len(text.encode()) > _LONGEST_TOPIC_PART:
        raise ValueError(f"is part of a topic, so it cannot have over {_LONGEST_TOPIC_PART} bytes")
    if not all(text.split("/")):
        raise ValueError("cannot be empty, or start or end with /")
    return text


class Tls(Settings):
    """Certificates for mqtts:// and wss://. The broker's certificate is always verified."""

    ca_file: ConfigPath | None = Field(
        None, description="Authority that signed the broker's certificate. The system's if unset."
    )
    cert_file: ConfigPath | None = Field(None, description="Client certificate, in PEM.")
    key_file: ConfigPath | None = Field(None, description="Its key, if that is not in cert_file.")
    key_password: SecretStr | None = Field(None, description="Password of an encrypted key.")

    @model_validator(mode="after")
    def _key_needs_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self


class Mqtt(Settings):
    """The broker, and how driftbell presents itself there."""

    url: SecretStr = Field(
        SecretStr("mqtt://localhost:1883"),
        description="The broker: mqtt://, mqtts://, ws:// or wss://. localhost:1883 if unset.",
    )
    username: str | None = Field(None, description="User name at the broker.")
    password: SecretStr | None = Field(None, description="Password at the broker.")
    password_file: ConfigPath | None = Field(None, description="A file that holds the password.")
    tls: Tls = Field(Tls(), description="Certificates for mqtts:// and wss://.")
    version: Literal["3.1.1", "5"] = Field("3.1.1", description="MQTT protocol version.")
    client_id: str | None = Field(
        None, min_length=1, description="Client id. Made up once and kept in state_dir if unset."
    )
    keepalive: Duration = Field(
        20.0, description="Reconnect when the broker has not answered pings for this long."
    )
    session_expiry: Duration = Field(
        7 * 86400.0, description="How long an MQTT 5 broker keeps readings while we are away."
    )
    prefix: str = Field("driftbell", description="First levels of the topics that we publish.")
    instance: str | None = Field(
        None, description="Last level of the status topic. The host's name if unset."
    )
    discovery_topics: Names = Field(
        (), description="Filters for discovery and availability topics that no rule brings in."
    )
    alarm_topic: str | None = Field(
        None, description="One topic under the prefix for all alarms. If unset, each has its own."
    )
    read_only: bool = Field(
        False, description="Publish nothing. Alarms still reach the page, metrics and log."
    )

    sparkplug_rebirth: bool = Field(
        False, description="Ask a Sparkplug B node for a rebirth when its data cannot be named."
    )

    @property
    def broker(self) -> BrokerUrl:
        return parse_broker_url(self.url.get_secret_value())

    @property
    def instance_name(self) -> str:
        return self.instance or socket.gethostname()

    @field_validator("url")
    @classmethod
    def _valid_url(cls, url: SecretStr) -> SecretStr:
        parse_broker_url(url.get_secret_value())
        return url

    @field_validator("discovery_topics")
    @classmethod
    def _are_filters(cls, topics: tuple[str, ...]) -> tuple[str, ...]:
        for topic in topics:
            TopicPattern(topic)
        return topics

    @field_validator("version", mode="before")
    @classmethod
    def _version_as_text(cls, written: object) -> object:
        return "5" if written in (5, "5.0") else written

    @field_validator("keepalive")
    @classmethod
    def _fits_the_protocol(cls, seconds: float) -> float:
        if not 1 <= seconds <= 65535:
            raise ValueError("must be between 1s and 18h")
        return seconds

    _publishable = field_validator("prefix", "instance", "alarm_topic")(_check_publishable)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.password is not None and self.password_file is not None:
            raise ValueError("give password or password_file, not both")
        if self.sparkplug_rebirth and self.read_only:
            raise ValueError("sparkplug_rebirth publishes a command, which read_only forbids")
        if self.tls != Tls() and not self.broker.uses_tls:
            raise ValueError("tls is set, so url must start with mqtts:// or wss://")
        if self.alarm_topic and not self.alarm_topic.startswith(f"{self.prefix}/"):
            raise ValueError(
                f"alarm_topic must start with the prefix, as in {self.prefix}/alarms, so that "
                "driftbell does not watch its own alarms"
            )
        return self


class Http(Settings):
    """The server for the page, metrics, health checks and the API."""

    listen: str = Field("127.0.0.1:9747", description="Address and port. Port 0 takes a free one.")
    external_url: str | None = Field(
        None, description="Where people reach the page, for links. Made from listen if unset."
    )
    token: SecretStr | None = Field(
        None,
        description="A bearer token. If unset, one is made and kept in state_dir, and only changes "
        "need it.",
    )
    token_file: ConfigPath | None = Field(None, description="A file that holds the token.")
    token_for: Literal["everything", "changes"] = Field(
        "everything",
        description="What needs the token. everything: all but the health checks. changes: only "
        "actions and reloads, so that anyone may look.",
    )
    stream_metrics: int = Field(
        10_000, ge=0, description="Most streams that get series of their own; 0 for none."
    )

    @property
    def endpoint(self) -> Endpoint:
        return parse_endpoint(self.listen)

    @property
    def has_token(self) -> bool:
        return self.token is not None or self.token_file is not None

    @property
    def guards_looking(self) -> bool:
        return self.has_token and self.token_for == "everything"

    def page_url(self, listening: Endpoint) -> str:
        """For links that are opened on other machines."""
        if listening.host in ("0.0.0.0", "::"):
            listening = Endpoint(socket.gethostname(), listening.port)
        return self.external_url or f"http://{listening}"

    @field_validator("listen")
    @classmethod
    def _valid_address(cls, listen: str) -> str:
        parse_endpoint(listen)
        return listen

    @field_validator("external_url")
    @classmethod
    def _valid_link(cls, url: str | None) -> str | None:
        if url is not None and not re.fullmatch(r"https?://[^\s/?#@]+(/[^\s?#]*)?", url):
            raise ValueError(
                "write one like https://edge-1.example/driftbell, with no login or query"
            )
        return url and url.rstrip("/")

    @model_validator(mode="after")
    def _one_token(self) -> Self:
        if self.token is not None and self.token_file is not None:
            raise ValueError("give token or token_file, not both")
        if self.token is not None and not self.token.get_secret_value():
            raise ValueError("token is empty")
        return self


class HomeAssistant(Settings):
    """Announces a problem sensor for each device and stream through MQTT discovery."""

    discovery: bool = Field(False, description="Whether to announce them.")
    prefix: str = Field("homeassistant", description="Home Assistant's discovery prefix.")
    streams: int = Field(
        1000, ge=1, description="Most streams that are announced, and most devices."
    )

    _publishable = field_validator("prefix")(_check_publishable)


class Incidents(Settings):
    """How alarms are grouped into incidents."""

    gather: DurationOrZero = Field(
        25.0, description="How long an incident waits for related alarms before it fires."
    )
    together_within: DurationOrZero = Field(
        900.0, description="Changes on different devices that begin further apart are unrelated."
    )
    reopen_within: DurationOrZero = Field(
        1800.0, description="Trouble that returns this soon reopens its incident."
    )
    publish: bool = Field(True, description="Whether they are published to <prefix>/incidents.")


class Store(Settings):
    """How state is kept in `state_dir`."""

    sync: Literal["always", "periodic"] = Field(
        "always",
        description="always: readings reach the disk before they are acknowledged. periodic: "
        "spares an SD card, but a power cut can lose the last 30 s.",
    )
    snapshot_every: Duration = Field(
        3600.0, description="Longest time between snapshots of what has been learned."
    )
    journal_readings: int | None = Field(
        None,
        ge=1,
        description="Take a snapshot after this many readings, which bounds the time to recover. "
        "If unset, 80 for each stream and at least 500,000.",
    )
    history: int = Field(
        1000, ge=0, description="How many resolved alarms, and incidents, are kept for display."
    )


class History(Settings):
    """What is kept in `state_dir` for looking back. A change takes effect at the next start."""

    enabled: bool = Field(True, description="Whether to keep any history on the disk.")
    keep: Duration = Field(
        90 * 86400.0, description="How long minima, means and maxima, and past alarms, are kept."
    )


class Capacity(Settings):
    """Bounds on what the daemon takes in. Beyond them, input is refused and counted."""

    streams: int = Field(100_000, ge=1, description="Most streams watched at once.")
    categories: int = Field(64, ge=2, description="Most different words in one stream.")
    payload_bytes: int = Field(1_048_576, ge=1, description="Largest payload that is read.")
    depth: int = Field(16, ge=1, le=200, description="Deepest nesting that is read.")
    fields: int = Field(2000, ge=1, description="Most fields in one message.")
    retire_after: Duration = Field(90 * 86400.0, description="Forget a stream idle for this long.")
    outbox: int = Field(
        100_000, ge=1, description="Most events kept for the broker. The oldest give way."
    )
