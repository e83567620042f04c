"""What births have said of their metrics, and which streams a death silences."""

from collections.abc import Iterable, Iterator

import msgspec

from driftbell.decode.fields.paths import LONGEST_NAME
from driftbell.decode.formats.sparkplug import wire
from driftbell.decode.memory import Memory, Subject
from driftbell.sparkplug_topics import Address

_LONGEST_UNIT = 32
_SAME_SESSION = 10_000  # ms by which a device's birth may be older than its node's


class Birth(msgspec.Struct, array_like=True, gc=False):
    """The order of members is a stored format."""

    stamp: int = 0  # its payload's, in ms
    session: int | None = None  # bdSeq, which the death of the same connection repeats
    names: dict[int, str] = {}  # by alias
    datatypes: dict[str, int] = {}
    units: dict[str, str] = {}


_BIRTHS = Subject("sparkplug", Birth)  # by the topic of the data


def unfolded(
    metrics: Iterable[wire.Message], names: dict[int, str], outer: str = ""
) -> Iterator[tuple[str | None, wire.Message]]:
    """Each metric and its name, if that is known. A template's members stand in for it."""
    for metric in metrics:
        name: str | None = None
        if metric.name:
            name = (outer + wire.text(metric.name))[: LONGEST_NAME + 1]
        elif metric.HasField("alias"):
            name = names.get(metric.alias)
        yield name, metric
        if name and metric.HasField("template_value") and not metric.template_value.is_definition:
            yield from unfolded(metric.template_value.metrics, names, f"{name}/")


def unit_in(properties: dict[str, object]) -> str | None:
    unit = properties.get("engunit") or properties.get("unit") or properties.get("units")
    return unit[:_LONGEST_UNIT] if isinstance(unit, str) else None


def remember_birth(memory: Memory, address: Address, message: wire.Message) -> None:
    birth = Birth(message.timestamp, _session_in(message))
    for name, metric in unfolded(message.metrics, {}):
        if name is not None:
            birth.datatypes[name] = metric.datatype
            if metric.HasField("alias"):
                birth.names[metric.alias] = name
            if unit := unit_in(wire.properties_of(metric)):
                birth.units[name] = unit
    memory.about(_BIRTHS).put(address.topic("DATA"), birth)


def birth_of(memory: Memory, address: Address) -> Birth | None:
    """A node that is born again may give other aliases, so its devices must be born again too."""
    births = memory.about(_BIRTHS)
    birth = births.get(address.topic("DATA"))
    node = births.get(address.node_topic("DATA")) if birth and address.device else None
    return None if birth and node and 0 < birth.stamp < node.stamp - _SAME_SESSION else birth


def silenced_by(memory: Memory, address: Address, death: wire.Message | None) -> tuple[str, ...]:
    """The topics of the data. None, if it is the late will of an earlier connection."""
    if address.device is not None:
        return (address.topic("DATA"),)
    birth, session = birth_of(memory, address), death and _session_in(death)
    if birth and birth.session is not None and session is not None:
        behind = (birth.session - session) % 256
        if 0 < behind < 128:
            return ()
    return address.topic("DATA"), f"{address.group}/DDATA/{address.node}/#"


def _session_in(message: wire.Message) -> int | None:
    found = (each for each in message.metrics if each.name == b"bdSeq")
    return next((each.long_value or each.int_value for each in found), None)
