"""Brokers, daemons and a publisher on loopback, all of which end with their section."""

import socket
import subprocess
import time
from collections.abc import Iterable
from contextlib import ExitStack, closing
from pathlib import Path

from benchmarks.speed import sensors
from driftbell.config.loading import load_config
from driftbell.journal.settings import engine_settings
from driftbell.service.store.snapshots import Head, SnapshotFile
from tests.service.support.brokers import Mosquitto, Server, program
from tests.service.support.daemons import Process, write_config
from tests.service.support.scripted import packet, publish_packet
from tests.service.support.waiting import PATIENCE

_PUBACK_BYTES = 4


class Rig:
    def __init__(self, folder: Path, cleanup: ExitStack) -> None:
        self.folder = folder
        self.cleanup = cleanup
        self._folders = (folder / str(number) for number in range(100))

    def mosquitto(self, window: int = 0) -> Server:
        """A window of 0 has no limit."""
        broker = Mosquitto(next(self._folders))
        self.cleanup.callback(broker.kill)
        return broker.start(persistence=False, limits=[f"max_inflight_messages {window}"])

    def nats(self, window: int) -> Server:
        broker = Server(next(self._folders))
        self.cleanup.callback(broker.kill)
        (broker.folder / "conf").write_text(
            f'server_name: bench\nlisten: "127.0.0.1:-1"\n'
            f'jetstream {{ store_dir: "{broker.folder}" }}\n'
            f'mqtt {{ listen: "127.0.0.1:{broker.port}", max_ack_pending: {window} }}\n'
        )
        return broker.launch(program("nats-server"), "-c", broker.folder / "conf")

    def config(
        self,
        url: str,
        streams: int,
        rules: list | None = None,
        minutes: int = sensors.HISTORY,
        **sections: object,
    ) -> Path:
        """A config whose store already holds so many streams, with so long a history."""
        sections = {**sensors.DLM, "streams": rules or [{"topic": "plant/+"}], **sections}
        path = write_config(next(self._folders), url, **sections)
        config, snapshot = (
            load_config(path),
            sensors.learned_engine(streams, minutes).snapshot(True),
        )
        config.state_dir.mkdir()
        with closing(SnapshotFile(config.state_dir)) as file:
            file.begin([])
            while some := snapshot.take(100):
                file.write(some)
            until = sensors.time_of(sensors.HISTORY)
            file.finish(Head(0, until, engine_settings(config), snapshot.clock, b"", []))
        return path

    def daemon(self, config: Path, kind: type[Process] = Process) -> Process:
        daemon = kind("--config", config)
        self.cleanup.callback(daemon.kill)
        return daemon.wait_until_ready()

    def start(self, *command: object, **options: object) -> subprocess.Popen:
        process = self.cleanup.enter_context(subprocess.Popen(list(map(str, command)), **options))
        self.cleanup.callback(process.kill)
        return process

    def publisher(self, broker: Server) -> "Publisher":
        return self.cleanup.enter_context(closing(Publisher(broker.port)))


class Publisher:
    """Sends packets that are encoded beforehand, so that it takes little of the machine."""

    def __init__(self, port: int) -> None:
        self._socket = socket.create_connection(("127.0.0.1", port), PATIENCE)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._answers = self._socket.makefile("rb")
        self._socket.sendall(packet(0x10, b"\x00\x04MQTT\x04\x02\x02\x58\x00\x05bench"))
        self._answers.read(4)

    def send(self, packets: list[bytes], at_once: int = 500, rate: float = 0) -> list[float]:
        """Returns when each write was due. Unpaced, each is due once the last is acknowledged."""
        began, due = time.monotonic(), []
        for start in range(0, len(packets), at_once):
            due.append(began + start / rate if rate else time.monotonic())
            if (wait := due[-1] - time.monotonic()) > 0:
                time.sleep(wait)
            some = packets[start : start + at_once]
            self._socket.sendall(b"".join(some))
            self._answers.read(_PUBACK_BYTES * len(some))
        return due

    def close(self) -> None:
        self._answers.close()
        self._socket.close()


def packets_of(rows: Iterable[list[float]], first_minute: int = sensors.HISTORY) -> list[bytes]:
    """A QoS 1 message for each value. A row is a minute, and a column a sensor."""
    messages = (
        (sensors.topic(sensor).encode(), sensors.payload(minute, value))
        for minute, row in enumerate(rows, first_minute)
        for sensor, value in enumerate(row)
    )
    return [publish_packet(*message, n % 65535 + 1) for n, message in enumerate(messages)]


def ordinary_packets(streams: int, minutes: int, first: int = sensors.HISTORY) -> list[bytes]:
    return packets_of(sensors.values(streams, range(first, first + minutes)).tolist(), first)


def counter(daemon: Process, name: str) -> float:
    """One of the daemon's own metrics, without parsing all the others."""
    text = daemon.request("/metrics")[1].decode()
    return float(text.partition(f"\ndriftbell_{name} ")[2].partition("\n")[0])


def wait_for_readings(daemon: Process, count: int, pause: float = 0.25) -> None:
    """It asks seldom, since the answers count towards the daemon's CPU time."""
    deadline = time.monotonic() + 2 * PATIENCE
    while (taken := counter(daemon, "readings_total")) < count:
        if time.monotonic() > deadline:
            raise TimeoutError(f"the daemon took {taken:,.0f} of {count:,} readings")
        time.sleep(pause)
