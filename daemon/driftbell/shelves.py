"""A shelf: an operator's word that a stream's alarms are to trouble nobody for a while."""

import msgspec


class Shelf(msgspec.Struct, frozen=True):
    stream: str
    reason: str
    since: float
    until: float
