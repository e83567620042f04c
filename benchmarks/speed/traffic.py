"""The whole daemon under QoS 1 traffic: cost, rate and delay."""

import json
import os
import signal
import statistics
import subprocess
import sys
import time

import numpy as np

from benchmarks.speed import sensors
from benchmarks.speed.figures import MICRO, MILLI, cpu_so_far, show, written_bytes
from benchmarks.speed.rig import Rig, counter, ordinary_packets, packets_of, wait_for_readings
from benchmarks.speed.sensors import CYCLE, HISTORY
from driftbell.service.sources.gathering import LONGEST_WAIT
from driftbell.service.store.snapshotter import READINGS_PER_STREAM
from tests.service.support.brokers import Client, Server, program
from tests.service.support.scripted import ScriptedBroker
from tests.service.support.waiting import wait_until

_STREAMS = 1000
_WINDOW = 20
_NO_SERIES = {"stream_metrics": 0}


def _wait_until_idle(pid: int) -> None:
    """At its first start on this store, the daemon writes the streams' history."""
    before = None
    while before != (before := written_bytes(pid)):
        time.sleep(1.5)


def _daemon_cost(rig: Rig, packets: list[bytes], window: int = 0, **pace) -> tuple[float, float]:
    """CPU seconds and bytes written for each message, once every topic has been met."""
    broker = rig.mosquitto(window)
    daemon = rig.daemon(rig.config(broker.url, _STREAMS, http=_NO_SERIES))
    pid = daemon.process.pid
    publisher = rig.publisher(broker)
    publisher.send(ordinary_packets(_STREAMS, 1))
    wait_for_readings(daemon, _STREAMS)
    _wait_until_idle(pid)
    cpu, written = cpu_so_far(pid), written_bytes(pid)
    publisher.send(packets, **pace)
    wait_for_readings(daemon, _STREAMS + len(packets))
    time.sleep(LONGEST_WAIT + 0.1)
    cpu, written = cpu_so_far(pid) - cpu, written_bytes(pid) - written
    daemon.kill()
    return cpu / len(packets), written / len(packets)


def _empty_loop_cost(rig: Rig, packets: list[bytes], **pace) -> float:
    broker, module = rig.mosquitto(), "benchmarks.speed.empty_loop"
    peer = rig.start(
        sys.executable, "-m", module, broker.port, len(packets), stdout=subprocess.PIPE
    )
    peer.stdout.readline()
    before = cpu_so_far(peer.pid)
    rig.publisher(broker).send(packets, **pace)
    peer.stdout.readline()
    return (cpu_so_far(peer.pid) - before) / len(packets)


def _mosquitto_sub(
    rig: Rig, broker: Server, packets: list[bytes], as_backlog: bool = True
) -> tuple[float, float]:
    """CPU seconds for each message, and the rate at which a backlog is taken."""
    publisher, heard = rig.publisher(broker), rig.folder / "heard"
    options = f"-h 127.0.0.1 -p {broker.port} -q 1 -t plant/# -F %q".split()
    with heard.open("wb") as file:
        peer = rig.start(program("mosquitto_sub"), *options, stdout=file)
    wait_until(lambda: publisher.send(packets[:1]) and heard.stat().st_size, "a subscription")
    if as_backlog:
        peer.send_signal(signal.SIGSTOP)
    publisher.send(packets)
    began = time.monotonic()
    peer.send_signal(signal.SIGCONT)
    wait_until(lambda: heard.stat().st_size > len("1\n") * len(packets), "mosquitto_sub")
    return cpu_so_far(peer.pid) / len(packets), len(packets) / (time.monotonic() - began)


def burst(rig: Rig) -> None:
    """Long enough for one snapshot, with the history that it writes."""
    packets = ordinary_packets(_STREAMS, CYCLE + 64, HISTORY + 1)
    ours, written = _daemon_cost(rig, packets)
    empty = _empty_loop_cost(rig, packets[:80_000])
    in_c, _ = _mosquitto_sub(rig, rig.mosquitto(), packets[:80_000])
    live, _ = _mosquitto_sub(rig, rig.mosquitto(), packets[:160_000], as_backlog=False)
    show("A message, with journal and snapshot", ours / MICRO, "µs")
    show("Written to disk for it", written, "bytes")
    show("An aiomqtt loop that only parses JSON", empty / MICRO, "µs")
    show("mosquitto_sub, given the same traffic", live / MICRO, "µs")
    show("mosquitto_sub, given a backlog, which is its best case", in_c / MICRO, "µs")
    show("Cost against aiomqtt", ours / empty, "times", most=1)
    show("Cost against mosquitto_sub with the same traffic", ours / live, "times", most=2)
    show("Cost against its best case", ours / in_c, "times", most=2)


def trickle(rig: Rig) -> None:
    packets, pace = ordinary_packets(_STREAMS, 1, HISTORY + 1), {"at_once": 1, "rate": 100}
    cpu, _ = _daemon_cost(rig, packets, **pace)
    empty = _empty_loop_cost(rig, packets, **pace)
    show("A message at 100 a second", cpu / MICRO, "µs")
    show("An aiomqtt loop that only parses JSON", empty / MICRO, "µs")
    show("Cost against aiomqtt", cpu / empty, "times", most=1)
    _, written = _daemon_cost(rig, packets[:300], window=_WINDOW, at_once=1, rate=20)
    show("Written for a message at 20 a second, 20 in flight", written, "bytes", most=1000)
    cpu, written = _daemon_cost(
        rig, ordinary_packets(_STREAMS, 10, HISTORY + 1), at_once=1, rate=1000
    )
    show("A message at 1,000 a second", cpu / MICRO, "µs")
    show("Written for it", written, "bytes", most=300)


def plant(rig: Rig) -> None:
    """A tenth of the sizing table's plant, whose streams have filled their weekly routines.

    It runs ten times as fast, so the commits of the true pace are measured apart, and added.
    """
    between = READINGS_PER_STREAM * _STREAMS
    broker, store = rig.mosquitto(), {"journal_readings": between}
    daemon = rig.daemon(rig.config(broker.url, _STREAMS, None, 8 * 1440, store=store))
    pid, publisher = daemon.process.pid, rig.publisher(broker)
    packets = ordinary_packets(_STREAMS, 5 * READINGS_PER_STREAM + READINGS_PER_STREAM // 2)
    settling = between + between // 2  # so that both ends lie midway between snapshots
    written = []
    for start, stop in ((0, settling), (settling, len(packets))):
        publisher.send(packets[start:stop], 100, 10_000)
        wait_for_readings(daemon, stop)
        _wait_until_idle(pid)
        written.append(written_bytes(pid))
    daemon.kill()
    stored = (written[1] - written[0]) / (len(packets) - settling)
    paced = ordinary_packets(_STREAMS, 10, HISTORY + 1)
    _, commits = _daemon_cost(rig, paced, at_once=1, rate=1000)
    show("Written for a message, with snapshots and history", stored + commits, "bytes")
    show("A day of 1,000 messages a second", (stored + commits) * 86.4e6 / 1e9, "GB", most=40)


def _sync_seconds(rig: Rig) -> float:
    times = []
    with (rig.folder / "synced").open("wb", buffering=0) as file:
        for _ in range(200):
            began = time.monotonic()
            file.write(bytes(2048))
            os.fdatasync(file.fileno())
            times.append(time.monotonic() - began)
    return statistics.median(times)


def _rate_from_nats(rig: Rig, packets: list[bytes], sync: str) -> tuple[float, float]:
    """The rate at which a backlog is taken, and the broker's CPU seconds for each message."""
    broker = rig.nats(_WINDOW)
    daemon = rig.daemon(rig.config(broker.url, _STREAMS, http=_NO_SERIES, store={"sync": sync}))
    daemon.process.send_signal(signal.SIGSTOP)
    rig.publisher(broker).send(packets)
    began, before = time.monotonic(), cpu_so_far(broker.process.pid)
    daemon.process.send_signal(signal.SIGCONT)
    wait_for_readings(daemon, len(packets), pause=0.1)
    seconds, cpu = time.monotonic() - began, cpu_so_far(broker.process.pid) - before
    daemon.kill()
    return len(packets) / seconds, cpu / len(packets)


def _rate_from_ideal_broker(rig: Rig, packets: list[bytes]) -> tuple[float, float]:
    """The rate if each acknowledgement frees a message at once, and the messages in a commit."""
    broker = ScriptedBroker()
    rig.cleanup.callback(broker.close)
    daemon = rig.daemon(rig.config(broker.url, _STREAMS, http=_NO_SERIES))
    broker.accept(session_present=False)
    began = time.monotonic()
    broker.deliver_all(packets, _WINDOW)
    rate = len(packets) / (time.monotonic() - began)
    commits = counter(daemon, "store_commits_total")
    daemon.kill()
    return rate, len(packets) / commits


def window(rig: Rig) -> None:
    """Long enough for the write-ahead log to fill, and be checkpointed, several times."""
    packets = ordinary_packets(_STREAMS, 60)
    show("A disk sync", _sync_seconds(rig) / MILLI, "ms")
    rate, broker_cost = _rate_from_nats(rig, packets, "always")
    show("Messages from nats-server, 20 in flight", rate, "a sec", least=5000)
    show("nats-server's own CPU time for each", broker_cost / MICRO, "µs")
    show("The same with sync: periodic", _rate_from_nats(rig, packets, "periodic")[0], "a sec")
    _, rate = _mosquitto_sub(rig, rig.nats(_WINDOW), packets)
    show("The same to mosquitto_sub, which stores nothing", rate, "a sec")
    rate, in_commit = _rate_from_ideal_broker(rig, packets)
    show("From a broker that costs next to nothing", rate, "a sec")
    show("Messages in each commit", in_commit, "")


def latency(rig: Rig) -> None:
    """Each sensor gives one wild reading. Delay counts from when that was due to be sent."""
    rate, at_once, minutes = 5000, 5, 280  # long enough for a snapshot and all periodic work
    values = sensors.values(_STREAMS, range(HISTORY, HISTORY + minutes))
    wild_at = np.random.default_rng(1).integers(5, minutes, _STREAMS)
    values[wild_at, np.arange(_STREAMS)] += 50
    broker = rig.mosquitto()
    daemon = rig.daemon(rig.config(broker.url, _STREAMS, http=_NO_SERIES))
    listener = Client(broker.port, "driftbell/alarms/#")
    rig.cleanup.callback(listener.close)
    due = rig.publisher(broker).send(packets_of(values.tolist()), at_once, rate)
    wait_for_readings(daemon, values.size)
    time.sleep(0.5)
    sent = {
        sensors.stream(sensor): due[(minute * _STREAMS + sensor) // at_once]
        for sensor, minute in enumerate(wild_at)
    }
    delays = [
        message.timestamp - sent[event["stream"]]
        for message in listener.received
        if (event := json.loads(message.payload))["status"] == "firing" and event["value"] > 50
    ]
    middle, tail = np.percentile(delays, [50, 99]) / MILLI
    show(f"Publish to alarm at 5,000 messages a second, median of {len(delays):,}", middle, "ms")
    show("99th percentile", tail, "ms", most=25)
