"""Writes the store that every later version must open: `python -m tests.service.state_fixture`.

Run it once for each new format, and keep the archives of earlier ones. The store is that of a
killed daemon: a snapshot, a journal after it, an open alarm, and an event not yet acknowledged.
"""

import json
import tarfile
import tempfile
from contextlib import closing
from pathlib import Path

from driftbell.engine.engine import Engine
from driftbell.service.store.database import FORMAT
from tests.service.support.daemons import Process, write_config
from tests.service.support.feeds import LIMITED, feed
from tests.service.support.scripted import ScriptedBroker

ARCHIVES = Path(__file__).parent / "states"
RULES = [{"topic": "oven", **LIMITED}, {"topic": "#", "model": "dlm"}]
IN_SNAPSHOT, IN_JOURNAL = 400, 50
BOILER = [json.dumps(body).encode() for _, body in feed("boiler", 470, steps=[460])]


def write_archive(folder):
    with closing(ScriptedBroker()) as broker:
        config = write_config(folder, broker.url, streams=RULES)
        daemon = Process("--config", config)
        broker.accept(session_present=False)
        for row in range(IN_SNAPSHOT):
            broker.deliver(b"boiler", BOILER[row], row + 1)
        broker.deliver(b"door", b"closed", 1000)
        broker.deliver(b"oven", b"150", 1001)
        assert daemon.stop() == 0

        daemon = Process("--config", config)
        broker.accept()
        for row in range(IN_SNAPSHOT, IN_SNAPSHOT + IN_JOURNAL):
            broker.deliver(b"boiler", BOILER[row], row + 1)
        broker.deliver(b"door", b"open", 1002)
        daemon.kill()

    ARCHIVES.mkdir(exist_ok=True)
    with tarfile.open(ARCHIVES / f"format-{FORMAT}.tar.xz", "w:xz") as archive:
        for file in sorted((folder / "state").iterdir()):
            if not file.name.endswith("-shm"):
                member = tarfile.TarInfo(file.name)
                member.size = file.stat().st_size
                with file.open("rb") as content:
                    archive.addfile(member, content)


if __name__ == "__main__":
    Engine.warm_up()
    with tempfile.TemporaryDirectory() as scratch:
        write_archive(Path(scratch))
