"""Network addresses as operators write them. Errors never repeat a URL: it may hold a password."""

import ipaddress
from dataclasses import dataclass, field
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


class Endpoint(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    @property
    def reachable(self) -> "Endpoint":
        """Where a client on this machine finds a server that listens here."""
        loopback = {"0.0.0.0": "127.0.0.1", "::": "::1"}
        return Endpoint(loopback.get(self.host, self.host), self.port)


@dataclass(frozen=True)
class BrokerUrl:
    """A broker's URL in parts. As text it leaves out the credentials and the query."""

    scheme: str
    endpoint: Endpoint
    path: str = field(repr=False)
    username: str | None
    password: str | None = field(repr=False)

    def __str__(self) -> str:
        return f"{self.scheme}://{self.endpoint}{self.path.partition('?')[0]}"

    @property
    def uses_tls(self) -> bool:
        return self.scheme in ("mqtts", "wss")

    @property
    def uses_websockets(self) -> bool:
        return self.scheme in ("ws", "wss")


def parse_broker_url(written: str) -> BrokerUrl:
    """The parts of `scheme://[user[:password]@]host[:port][/path]`. A bare host means mqtt://."""
    try:
        parts = urlsplit(written if "://" in written else f"mqtt://{written}")
        port = parts.port
        (parts.hostname or "").encode("idna")
    except ValueError:
        raise ValueError(
            "the broker's host or port is not valid: write mqtt://host:1883, "
            "and give a password with special characters as mqtt.password"
        ) from None
    if parts.scheme not in _DEFAULT_PORTS:
        raise ValueError("the broker's URL must start with mqtt://, mqtts://, ws:// or wss://")
    if not parts.hostname:
        raise ValueError("the broker's URL has no host: write mqtt://host:1883")
    path = f"{parts.path}?{parts.query}" if parts.query else parts.path
    if parts.fragment or "@" in parts.path or (parts.scheme[0] == "m" and path.strip("/")):
        raise ValueError(
            "the broker's URL has text after its host and port: only ws:// and wss:// take a "
            "path, and a password with special characters belongs in mqtt.password"
        )
    return BrokerUrl(
        parts.scheme,
        Endpoint(parts.hostname, _DEFAULT_PORTS[parts.scheme] if port is None else port),
        path if parts.scheme[0] == "w" else "",
        unquote(parts.username) if parts.username else None,
        unquote(parts.password) if parts.password else None,
    )


def parse_endpoint(written: str) -> Endpoint:
    """The parts of `host:port`. With no host, `:9747` means every IPv4 interface."""
    host, colon, port = written.rpartition(":")
    if not (colon and port.isascii() and port.isdigit() and int(port) < 65536) or "/" in host:
        raise ValueError(f"{written!r} is not an address: write host:port, as in 127.0.0.1:9747")
    return Endpoint(host.strip("[]") or "0.0.0.0", int(port))
