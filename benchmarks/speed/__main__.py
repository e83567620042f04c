"""What driftbell costs, beside its peers: `make bench`, or `make bench ARGS="engine burst"`.

Linux only. Brokers and daemons are started on loopback, and their state goes to $TMPDIR.
"""

import argparse
import os
import platform
import shutil
import signal
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from benchmarks.speed import fleet, offline, start, traffic
from benchmarks.speed.figures import show, stolen_so_far
from benchmarks.speed.rig import Rig
from driftbell import Engine

# Each with the programs that it needs.
SECTIONS = {
    "engine": (offline.engine, ()),
    "start": (start.first_start, ("mosquitto",)),
    "saved": (offline.saved, ()),
    "replay": (offline.replay, ()),
    "scale": (offline.scale, ()),
    "auto": (offline.auto, ()),
    "burst": (traffic.burst, ("mosquitto", "mosquitto_sub")),
    "trickle": (traffic.trickle, ("mosquitto",)),
    "plant": (traffic.plant, ("mosquitto",)),
    "window": (traffic.window, ("nats-server", "mosquitto_sub")),
    "latency": (traffic.latency, ("mosquitto",)),
    "fleet": (fleet.fleet, ("mosquitto",)),
    "outage": (fleet.outage, ("mosquitto",)),
}


def describe_machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    models = (line.split(": ")[1] for line in lines if line.startswith("model name"))
    model = next(models, platform.machine())
    return f"{os.cpu_count()} cores of {model}, Python {platform.python_version()}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; all by default")
    chosen = parser.parse_args().sections or list(SECTIONS)
    if unknown := [name for name in chosen if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]!r}; choose from {', '.join(SECTIONS)}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that servers are stopped
    print(describe_machine(), flush=True)
    Engine.warm_up()
    began, path = time.monotonic(), f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin"
    for name in chosen:
        section, programs = SECTIONS[name]
        if missing := [each for each in programs if not shutil.which(each, path=path)]:
            print(f"\n{name}: skipped, since {missing[0]} is not installed")
            continue
        print(
            f"\n{name} (at {time.monotonic() - began:.0f} s, load {os.getloadavg()[0]:.1f})",
            flush=True,
        )
        stolen = stolen_so_far()
        with tempfile.TemporaryDirectory(prefix="driftbell-bench-") as folder, ExitStack() as stack:
            section(Rig(Path(folder), stack))
        show("Taken by the host meanwhile, which adds to delays", stolen_so_far() - stolen, "s")
    print(f"\nTook {time.monotonic() - began:.0f} s")


if __name__ == "__main__":
    main()
