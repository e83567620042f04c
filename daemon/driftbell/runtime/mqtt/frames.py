"""Cuts the broker's bytes into packets. No I/O.

paho would make three system calls for a message, and hold a payload of up to 256 MB in memory
before it can be refused.
"""

import msgspec

from driftbell.runtime.mqtt.packets import ProtocolError, variable_integer

RETAIN_FLAG = 1
DUP_FLAG = 8

_QOS_FLAGS = 6
_QOS_2_FLAG = 4
_PUBLISH = 3
_PUBACK, _PUBREC = 0x4002_0000, 0x5002_0000  # whole, but for the packet id
_MAX_CONTROL_BYTES = 1 << 20
_MAX_TOPIC_AND_ID_BYTES = 2 + 65535 + 2


class Message(msgspec.Struct, array_like=True, gc=False):
    """The order of the members is a stored format."""

    topic: bytes
    payload: bytes | None  # None if it was too large to keep
    packet_id: int  # 0 at QoS 0
    flags: int


class Framer:
    def __init__(self, *, has_properties: bool, payload_limit: int) -> None:
        self.payload_limit = payload_limit
        self.control = bytearray()  # whole packets of types other than PUBLISH
        self._has_properties = has_properties
        self._unread = bytearray()
        self._needed = 0
        self._to_skip = 0
        self._oversized: Message | None = None

    def feed(self, data: bytes) -> list[Message]:
        """The messages that these bytes complete."""
        messages: list[Message] = []
        if self._oversized is not None:
            if len(data) < self._to_skip:
                self._to_skip -= len(data)
                return messages
            messages.append(self._oversized)
            data, self._oversized = data[self._to_skip :], None
        if self._unread:
            self._unread += data
            if len(self._unread) < self._needed:
                return messages
            data = bytes(self._unread)
        self._needed = 0
        self._unread = bytearray(data[self._split(data, messages) :])
        return messages

    def _split(self, data: bytes, messages: list[Message]) -> int:
        """Take every whole packet from the front of `data`, and say how many bytes that was."""
        start, size = 0, len(data)
        while size - start >= 2:
            first, length, body = data[start], data[start + 1], start + 2
            if length > 127:
                length, body = variable_integer(data, start + 1)
                if body < 0:
                    break
            end = body + length
            if first >> 4 != _PUBLISH:
                if length > _MAX_CONTROL_BYTES or first >> 4 in (0, 1):
                    raise ProtocolError
                if end > size:
                    break
                self.control += data[start:end]
            elif end <= size:
                messages.append(self._message(data, first, body, end))
            elif size - body > self.payload_limit + 2 * _MAX_TOPIC_AND_ID_BYTES:
                self._oversized = self._message(data, first, body, end)
                self._to_skip = end - size
                return size
            else:
                enough = body + self.payload_limit + 2 * _MAX_TOPIC_AND_ID_BYTES + 1
                self._needed = min(end, enough) - start
                break
            start = end
        return start

    def _message(self, data: bytes, first: int, body: int, end: int) -> Message:
        """A PUBLISH packet. Its payload need not have come yet, if it is too large."""
        try:
            payload = body + 2 + (data[body] << 8 | data[body + 1])
            topic, packet_id = data[body + 2 : payload], 0
            if first & _QOS_FLAGS:
                packet_id = data[payload] << 8 | data[payload + 1]
                payload += 2
        except IndexError:
            raise ProtocolError from None
        if self._has_properties:
            length, payload = variable_integer(data, payload)
            if payload < 0:
                raise ProtocolError
            payload += length
        if payload > end:
            raise ProtocolError
        fits = end - payload <= self.payload_limit and end <= len(data)
        return Message(topic, data[payload:end] if fits else None, packet_id, first & 15)


def acknowledgements(messages: list[Message]) -> bytes:
    """PUBACK for each QoS 1 message, in order, and PUBREC if an old subscription brings QoS 2."""
    return b"".join(
        [
            ((_PUBREC if each.flags & _QOS_2_FLAG else _PUBACK) | each.packet_id).to_bytes(4)
            for each in messages
            if each.flags & _QOS_FLAGS
        ]
    )
