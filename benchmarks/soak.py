"""Soak: memory and disk under a long load, then recovery from kill -9 with a full journal.

    .venv/bin/python -m benchmarks.soak

Starts its own mosquitto and driftbell on loopback. Exits 1 if memory or disk keep growing, a
reading is lost or doubled, or recovery takes over 10 s.
"""

import argparse
import socket
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import msgspec
import numpy as np

from driftbell.engine.engine import Engine
from tests.service.support.brokers import Mosquitto
from tests.service.support.daemons import Process, write_config
from tests.service.support.feeds import START
from tests.service.support.scripted import packet, publish_packet

FIELDS = [f"sensor_{letter}" for letter in "abcdefghij"]
# A saved stream grows until its windows are full, which at this pace takes 1,250 readings. The
# first half must be longer than that for the two halves to compare.
PACE = 900
LEAST_ROUNDS = 3000
REPORTS = 20
MEGABYTE = 1e6
RECOVERY_SECONDS = 10
GROWTH_ALLOWED = 1.1


class Fleet:
    """Devices with ten noisy sensors each. A round is one message from each."""

    def __init__(self, port: int, devices: int) -> None:
        self.rounds = 0
        self.devices = devices
        self._random = np.random.default_rng(0)
        self._socket = socket.create_connection(("127.0.0.1", port))
        self._answers = self._socket.makefile("rb")
        self._socket.sendall(packet(0x10, b"\x00\x04MQTT\x04\x02\x02\x58\x00\x04soak"))
        self._answers.read(4)

    def publish_round(self) -> None:
        rows = self._random.normal(20, 0.5, (self.devices, len(FIELDS))).round(3).tolist()
        stamp = {"time": START + PACE * self.rounds}
        bodies = (msgspec.json.encode(stamp | dict(zip(FIELDS, row, strict=True))) for row in rows)
        packets = (publish_packet(b"plant/%d" % n, body, n + 1) for n, body in enumerate(bodies))
        self._socket.sendall(b"".join(packets))
        self._answers.read(4 * self.devices)
        self.rounds += 1


def figures(daemon: Process) -> dict[str, float]:
    lines = daemon.request("/metrics")[1].decode().splitlines()
    pairs = (line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
    return {name.removeprefix("driftbell_"): float(value) for name, value in pairs}


def publish_and_keep_pace(
    fleet: Fleet, daemon: Process, rounds_ahead: int
) -> list[dict[str, float]]:
    """Do not let a queue build up at the broker. Gives all figures seen, as peaks come in waits."""
    fleet.publish_round()
    due, seen = (fleet.rounds - rounds_ahead) * fleet.devices, []

    def has_caught_up() -> bool:
        seen.append(figures(daemon))
        return seen[-1]["messages_total"] >= due

    daemon.wait(has_caught_up)
    return seen


def soak(fleet: Fleet, daemon: Process, rounds: int) -> tuple[list[str], float]:
    """What went wrong, and the most readings that the journal held."""
    print(f"{'readings':>12} {'memory MB':>10} {'disk MB':>8} {'journal':>9} {'CPU s':>7}")
    peaks, samples = [], []
    while fleet.rounds < rounds:
        *_, now = seen = publish_and_keep_pace(fleet, daemon, rounds_ahead=2)
        names = ("process_resident_memory_bytes", "store_bytes", "journal_readings")
        samples += [[each[name] for name in names] for each in seen]
        if fleet.rounds % max(rounds // REPORTS, 1) == 0:
            memory, disk, journal = np.max(samples, axis=0)
            peaks.append((memory, disk, journal))
            samples.clear()
            print(
                f"{now['readings_total']:12,.0f} {memory / MEGABYTE:10.0f} {disk / MEGABYTE:8.0f} "
                f"{journal:9,.0f} {now['process_cpu_seconds_total']:7.0f}",
                flush=True,
            )
    earlier, later = (np.max(half, axis=0) for half in np.array_split(peaks, 2))
    grown = zip(("memory", "disk"), later > GROWTH_ALLOWED * earlier, strict=False)
    problems = [f"{name} grew by over a tenth in the second half" for name, bad in grown if bad]
    return problems, later[2]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--readings", type=int, default=30_000_000)
    parser.add_argument("--streams", type=int, default=10_000)
    options = parser.parse_args()
    devices = options.streams // len(FIELDS)
    if not 1 <= devices <= 10_000 or options.readings < LEAST_ROUNDS * options.streams:
        parser.error(f"give 10 to 100,000 streams, and {LEAST_ROUNDS:,} or more readings for each")

    Engine.warm_up()
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="driftbell-soak-")))
        broker = Mosquitto(folder / "mosquitto")
        cleanup.callback(broker.kill)
        broker.start(persistence=False)
        config = write_config(folder, broker.url, http={"stream_metrics": 0})
        daemon = Process("--config", config)
        cleanup.callback(daemon.kill)
        fleet = Fleet(broker.port, devices)
        rounds = options.readings // (devices * len(FIELDS))
        problems, longest_journal = soak(fleet, daemon.wait_until_connected(), rounds)

        for _ in range(rounds):
            now = publish_and_keep_pace(fleet, daemon, rounds_ahead=1)[-1]
            if now["journal_readings"] >= 0.8 * longest_journal:
                break
        daemon.kill()
        began = time.monotonic()
        daemon = Process("--config", config)
        cleanup.callback(daemon.kill)
        daemon.wait_until_ready()
        seconds = time.monotonic() - began
        restored = daemon.wait_for_log("restored")
        print(
            f"After kill -9: ready in {seconds:.1f} s, with {restored['streams']:,} streams "
            f"and {restored['replayed']:,} readings from the journal"
        )
        if seconds > RECOVERY_SECONDS:
            problems.append(f"recovery took over {RECOVERY_SECONDS} s")
        fleet.publish_round()
        last = f"plant/{devices - 1}#{FIELDS[-1]}"
        daemon.wait(lambda: daemon.readings()[last] >= fleet.rounds)
        if set(daemon.readings().values()) != {fleet.rounds}:
            problems.append("readings were lost or doubled")
    print("\n".join(problems) or f"Every stream counts each of its {fleet.rounds:,} readings once")
    sys.exit(bool(problems))


if __name__ == "__main__":
    main()
