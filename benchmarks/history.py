"""What the history costs, and how soon it answers: `python -m benchmarks.history [costs|answers]`.

It needs Linux, and 2 GB in TMPDIR. The plant has 10,000 streams, each with a reading every 10 s.
"""

import asyncio
import gc
import io
import sqlite3
import statistics
import sys
import tempfile
import time
import tracemalloc
from contextlib import closing
from pathlib import Path

import aiohttp
import numpy as np

from driftbell.config.root import Config
from driftbell.engine.engine import Engine
from driftbell.readings import Columns, Reading
from driftbell.runtime.logs import make_log
from driftbell.service.daemon import Daemon
from driftbell.service.sources.embedded_broker import free_loopback_port
from driftbell.service.store.history.archive import enough_to_write
from driftbell.service.store.history.file import FILE, open_history
from driftbell.service.store.history.readings import Readings

STREAMS, PACE, DAY = 10_000, 10.0, 86400
NAMES = [f"line/{n % 100}/sensor/{n}" for n in range(STREAMS)]
SETTINGS = {"model": "dlm", "kind": "gauge", "silent_after": "1d"}
NOW = time.time()
RANDOM = np.random.default_rng(0)


class Site:
    def __init__(self, folder: Path) -> None:
        self.engine = Engine(Config.model_validate({"defaults": SETTINGS}))
        self.engine.leave_fits_to_caller()
        self.tap, self.database = self.engine.open_tap({}), open_history(folder)
        self.readings = Readings(self.database, 90 * DAY)

    def write(self) -> None:
        self.readings.queue(self.tap.pop())
        while self.readings.write_some():
            pass


def feed(engine: Engine, streams: np.ndarray, times: np.ndarray) -> None:
    which = np.tile(streams, len(times))
    values = RANDOM.normal(20, 0.1, len(which))
    names = NAMES[: streams.max() + 1]
    engine.process_columns(Columns(names, which, np.repeat(times, len(streams)), values, which))


def live_for_100_days(site: Site, streams: int, end: float) -> None:
    """No more readings than fill every bucket that is still kept at the end."""
    times = [end - np.arange(100 * DAY, 16 * DAY, -3600), end - np.arange(16 * DAY, 3 * DAY, -600)]
    for part in np.array_split(np.concatenate([*times, end - np.arange(3 * DAY, 0, -60)]), 64):
        feed(site.engine, np.arange(streams), part)
        site.write()
        site.readings.prune(set(NAMES), float(part[-1]))


def written() -> int:
    figures = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
    return int(figures["wchar"])


def costs(folder: Path) -> None:
    for name in ("space", "writes"):
        (folder / name).mkdir()
    live_for_100_days(site := Site(folder / "space"), 200, NOW)
    site.database.close()
    print(f"Disk space for a stream: {(folder / 'space' / FILE).stat().st_size / 200e3:.0f} KB")

    engine = Engine(Config.model_validate({"defaults": SETTINGS}))
    feed(engine, np.arange(200), NOW + np.arange(enough_to_write(STREAMS) // STREAMS))
    tracemalloc.start()
    engine.open_tap({})
    print(
        f"Memory for a stream before a write: {tracemalloc.get_traced_memory()[0] / 200e3:.1f} KB"
    )
    tracemalloc.stop()

    # A fifth of the plant. Its streams start one by one, so that their rings fill at all times.
    site, streams, hours = Site(folder / "writes"), STREAMS // 5, 12
    times = NOW - DAY + PACE * np.arange(128 + 360 * hours)
    for at in range(128):
        feed(site.engine, np.arange(streams)[np.arange(streams) % 128 <= at], times[at : at + 1])
    before, seconds = written(), 0.0
    for number, part in enumerate(times[128:].reshape(-1, 12), 1):
        feed(site.engine, np.arange(streams), part)
        # By default a snapshot comes after 120 readings a stream, and the history is written first.
        if site.tap.waiting >= enough_to_write(streams) or number % 10 == 0:
            began = time.process_time()
            site.write()
            seconds += time.process_time() - began
    daily = (written() - before) * 24 / hours / streams
    print(f"Written for a stream in a day: {daily / 1e3:.0f} KB")
    print(f"CPU to write a reading: {seconds / (360 * hours * streams) * 1e6:.2f} µs")

    spent: dict[bool, list[float]] = {False: [], True: []}
    for turn in range(256):
        site.engine._runner.tap = site.tap if turn % 2 else None
        batches = [[Reading(name, 20.0 + turn % 3 / 20, NOW + turn)] for name in NAMES[:streams]]
        began = time.process_time()
        for batch in batches:
            site.engine.process(batch)
        spent[bool(turn % 2)].append((time.process_time() - began) / streams)
    extra = statistics.mean(spent[True]) - statistics.mean(spent[False])
    print(f"CPU to copy a reading that comes alone: {extra * 1e6:.1f} µs")


def fill_file(folder: Path) -> None:
    """One stream's 90 days, copied to all."""
    live_for_100_days(site := Site(folder), 1, NOW - 1900)
    site.database.close()
    with closing(sqlite3.connect(folder / FILE)) as database, database:
        database.executescript("""
            PRAGMA journal_mode = OFF;
            CREATE TEMP TABLE one AS SELECT * FROM chunks;
            DELETE FROM chunks;
            UPDATE series SET mark = 0;
        """)
        database.executemany(
            "INSERT INTO series SELECT NULL, ?, kind, full_turn, words, first, latest, 0 "
            "FROM series WHERE id = 1",
            [(name,) for name in NAMES[1:]],
        )
        database.execute(
            "INSERT INTO chunks SELECT key - 1 + id, buckets FROM one CROSS JOIN series NOT INDEXED"
        )


async def take_readings(daemon: Daemon, waits: list[float]) -> None:
    """A thousand a second. A wait is how much later than due the engine has had them.

    It counts for no more than the CPU time that we used meanwhile, which leaves out other programs.
    """
    assert daemon.app is not None
    while True:
        for at in range(0, STREAMS, 10):
            due, cpu = time.monotonic() + 0.01, time.process_time()
            await asyncio.sleep(0.01)
            pairs = zip(NAMES[at : at + 10], RANDOM.normal(20, 0.1, 10).tolist(), strict=True)
            daemon.app.ledger.submit_readings([Reading(*each, time.time()) for each in pairs], [])
            waits.append(min(time.monotonic() - due, time.process_time() - cpu))


async def answers(folder: Path) -> None:
    fill_file(folder)
    mqtt, http = {"url": f"mqtt://127.0.0.1:{free_loopback_port()}"}, {"listen": "127.0.0.1:0"}
    sections = {"mqtt": mqtt, "http": http, "state_dir": folder, "defaults": SETTINGS}
    config = Config.model_validate(sections)
    daemon = Daemon(lambda: config, make_log(stream=io.StringIO()))
    running = asyncio.create_task(daemon.run())
    await daemon.ready.wait()
    assert daemon.app is not None
    feed(daemon.app.engine, np.arange(STREAMS), NOW - PACE * np.arange(100, 0, -1))
    gc.freeze()  # as `driftbell run` does once it is ready
    waits: list[float] = []
    intake = asyncio.create_task(take_readings(daemon, waits))
    asked = {
        "Nothing": None,
        "90 days from the API": f"/api/history?name={NAMES[77]}&last=90d",
        "A stream's page with 90 days": f"/stream?name={NAMES[77]}&last=90d",
        **{f"Ranking of the last {t}": f"/changes?last={t}" for t in ("1h", "5h", "1d", "30d")},
    }
    async with aiohttp.ClientSession(f"http://{daemon.web.endpoint}") as session:
        for what, path in asked.items():
            spent = []
            for repeat in range(4):
                waits[:] = waits if repeat > 1 else []  # The first compiles templates.
                began, cpu = time.monotonic(), time.process_time()
                if path:  # A period that is written differently is ranked anew.
                    async with session.get(path + "0s" * repeat, raise_for_status=True) as response:
                        await response.read()
                else:
                    await asyncio.sleep(1)
                spent.append((time.monotonic() - began, time.process_time() - cpu))
            wall, cpu = (1e3 * statistics.median(each) for each in zip(*spent[1:], strict=True))
            wait = 1e3 * max(waits, default=0)
            print(
                f"{what:30}{wall:6.0f} ms, CPU {cpu:5.0f} ms; longest wait of intake {wait:.0f} ms"
            )
    intake.cancel()
    daemon.stopping.set()
    await running


if __name__ == "__main__":
    for part in sys.argv[1:] or ("costs", "answers"):
        with tempfile.TemporaryDirectory() as scratch:
            costs(Path(scratch)) if part == "costs" else asyncio.run(answers(Path(scratch)))
