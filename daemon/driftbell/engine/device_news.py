"""Which streams a message about devices would change."""

from msgspec.structs import replace

from driftbell.devices import Description, DeviceNews
from driftbell.engine.state.table import Stream, StreamTable

_NOTHING = Description()


def descriptions(table: StreamTable, news: DeviceNews) -> dict[str, Description | None]:
    """An empty description withdraws the last one."""
    known = table.by_name
    has_room = len(table) < table.config.capacity.streams
    said = {name: _added(each, known.get(name)) for name, each in news.described.items()}
    if news.announced:
        said = {name: each for name, each in news.announced.items() if name in known} | said
    return {
        name: None if each == _NOTHING else each
        for name, each in said.items()
        if (each != (known[name].description or _NOTHING) if name in known else has_room)
    }


def _added(said: Description, stream: Stream | None) -> Description:
    """A unit beside a value says nothing against a name that came another way."""
    if stream and stream.description and said.unit and said == Description(unit=said.unit):
        return replace(stream.description, unit=said.unit)
    return said


def comings_and_goings(table: StreamTable, news: DeviceNews) -> list[Stream]:
    """Only the topic that said "offline" can take it back: a hub knows nothing of a dead device."""
    names = dict.fromkeys(name for topic in news.topics for name in table.under(topic))
    if not names:
        return []
    for own in table.under(news.origin):  # A status that is watched as a stream has just spoken.
        names.pop(own, None)
    is_offline = table.records["silence"]["is_offline"]
    streams = (table.by_name[name] for name in names)
    if news.is_online:
        return [s for s in streams if s.offline_by == news.origin and is_offline[s.position]]
    return [stream for stream in streams if not is_offline[stream.position]]
