"""The broker's end of a connection, played a packet at a time to reach exact moments."""

import socket
import struct
import time

from tests.service.support.waiting import PATIENCE

CONNECT, PUBLISH, PUBACK, SUBSCRIBE, PINGREQ = 1, 3, 4, 8, 12


def packet(first, body):
    header, remaining = bytearray([first]), len(body)
    while True:
        remaining, digit = divmod(remaining, 128)
        header.append(digit | (128 if remaining else 0))
        if not remaining:
            return bytes(header) + body


def publish_packet(topic, payload, packet_id=0, dup=False, properties=b""):
    identity = struct.pack("!H", packet_id) if packet_id else b""
    body = struct.pack("!H", len(topic)) + topic + identity + properties + payload
    return packet(0x30 | 2 * bool(packet_id) | 8 * dup, body)


class ScriptedBroker:
    def __init__(self):
        self._server = socket.create_server(("127.0.0.1", 0))
        self._server.settimeout(PATIENCE)
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"
        self._peer = None

    def take_connection(self):
        self._peer, _ = self._server.accept()
        self._peer.settimeout(PATIENCE)
        self._input = self._peer.makefile("rb")

    def accept(self, session_present=True, granted=1):
        self.take_connection()
        self.expect(CONNECT)
        self.send(packet(0x20, bytes([session_present, 0])))
        self.answer_subscription(granted)

    def answer_subscription(self, granted):
        self.send(packet(0x90, self.expect(SUBSCRIBE)[:2] + bytes([granted])))

    def deliver(self, topic, payload, packet_id, dup=False):
        """Send a message and wait for its acknowledgement."""
        self.send(publish_packet(topic, payload, packet_id, dup))
        assert self.expect(PUBACK) == struct.pack("!H", packet_id)

    def deliver_all(self, packets, window):
        """Send each message as soon as fewer than `window` are unacknowledged."""
        self._peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.send(b"".join(packets[:window]))
        for number in range(window, len(packets) + window):
            self.expect(PUBACK)
            if number < len(packets):
                self.send(packets[number])

    def next_event(self):
        """The packet id and payload of the next alarm event, which stays unacknowledged."""
        while True:
            body = self.expect(PUBLISH)
            end = 2 + int.from_bytes(body[:2])
            if b"/alarms/" in body[:end]:
                return body[end : end + 2], body[end + 2 :]

    def send(self, data):
        self._peer.sendall(data)

    def expect(self, wanted):
        """The body of the next packet of this type. Pings are answered on the way."""
        deadline = time.monotonic() + PATIENCE
        while True:
            assert time.monotonic() < deadline, f"no packet of type {wanted} came, only others"
            kind, body = self.read()
            if kind == wanted:
                return body

    def read(self):
        kind, length, shift = self._input.read(1)[0] >> 4, 0, 0
        while True:
            byte = self._input.read(1)[0]
            length, shift = length | (byte & 127) << shift, shift + 7
            if byte < 128:
                break
        if kind == PINGREQ:
            self.send(b"\xd0\x00")
        return kind, self._input.read(length)

    def hang_up(self):
        if self._peer:
            self._input.close()
            self._peer.close()

    def close(self):
        self.hang_up()
        self._server.close()
