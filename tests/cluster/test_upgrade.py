"""A partition of the last release: its upgrade, cut short at every write, and the way back."""

import json
import resource
import signal
import sys
from contextlib import closing

import pytest
from confluent_kafka import TopicPartition

from driftbell.cluster import notes
from driftbell.cluster.state import stored, upgrade
from driftbell.cluster.state.codec import Codec
from driftbell.cluster.state.reader import Reader
from driftbell.errors import NewerStateError
from driftbell.runtime.logs import make_log
from tests.cluster.state_fixture import CONFIG, read_archive
from tests.cluster.support.cluster import PROCESSED, Member
from tests.cluster.support.partition import Partition
from tests.cluster.support.plant import START
from tests.service.support import dying
from tests.service.support.waiting import PATIENCE, wait_until

pytestmark = pytest.mark.usefixtures("kernels")

OLD = read_archive(1)
COUNTS = {"motor": 700, "pump": 700, "oven": 1}
LATER = START + 60 * 705


def upgraded(store=OLD["store"], offset=OLD["offset"]):
    return Partition(CONFIG, store, offset)


def carry_on(partition, minutes=100):
    partition.hear_all(("motor", n % 5, LATER + 60 * n) for n in range(minutes))
    return partition


def assert_format_1_is_refused(store, monkeypatch):
    """A worker of the last release begins with this same search for the head."""
    with monkeypatch.context() as earlier:
        earlier.setattr("driftbell.cluster.state.codec.VERSION", 1)
        with pytest.raises(NewerStateError):
            Reader(Codec(store), make_log()).head()


def test_the_old_keys_stay_as_they_were_and_the_upgrade_happens_once(monkeypatch):
    partition = carry_on(upgraded()).take_over()
    assert partition.readings() == COUNTS | {"motor": 800}
    assert partition.store.items() >= OLD["store"].items()
    (line,) = (line for line in partition.log.getvalue().splitlines() if "upgrading" in line)
    assert json.loads(line)["offset"] == OLD["offset"]
    assert_format_1_is_refused(partition.store, monkeypatch)


def test_an_upgrade_that_is_cut_short_at_any_write_is_done_again():
    whole = upgraded()
    writes = list(whole.store.written.items())
    for count in range(len(writes)):
        again = upgraded(OLD["store"] | dict(writes[:count]))
        assert again.readings() == COUNTS
        assert {key for key, value in writes if again.store[key] != value} <= {stored.ROOT}
        assert '"level":"error"' not in again.log.getvalue()


def test_state_that_was_given_up_by_going_back_is_not_taken_up_again():
    store = carry_on(upgraded()).store
    guard = Codec(store).get(stored.ROOT, stored.Root).guard
    del store[guard]  # as when the last release has used that page, and trimmed it
    assert upgraded(store, OLD["offset"] + 500).take_over().readings() == COUNTS


def test_the_copy_is_deleted_in_time_and_older_workers_stay_out(monkeypatch):
    partition = carry_on(upgraded())
    monkeypatch.setattr(upgrade, "KEEP_COPY_SECONDS", -1)
    assert partition.take_over().take_over().readings() == COUNTS | {"motor": 800}
    assert partition.store.keys() & OLD["store"].keys() == {stored.HEAD}
    assert partition.log.getvalue().count("deleted the copy") == 1
    assert_format_1_is_refused(partition.store, monkeypatch)


def test_a_new_partition_is_closed_to_older_workers(monkeypatch):
    partition = Partition()
    assert_format_1_is_refused(partition.store, monkeypatch)
    assert "upgrading" not in partition.log.getvalue()


def set_offset(cluster, offset):
    """As a member of the group, since the mock takes offsets from nobody else."""
    with closing(cluster.consumer("workers")) as consumer:
        consumer.subscribe([cluster.readings])
        wait_until(lambda: (consumer.poll(0.1), consumer.assignment())[1])
        consumer.commit(offsets=[TopicPartition(cluster.readings, 0, offset)], asynchronous=False)


def reading_at(time):
    headers = notes.headers_for(notes.Arrived("a", time))
    return {"key": "motor", "value": b"1", "headers": headers, "partition": 0}


def leave_as_the_last_release_did(cluster):
    """The old store in the changelog of partition 0, and one record that it has yet to read."""
    cluster.configure(**CONFIG | {"capacity": {"retire_after": "900y"}})
    cluster.create(cluster.changelog)
    headers = {"__column_family__": "default", PROCESSED: json.dumps({cluster.readings: 0})}
    cluster.produce(
        cluster.changelog,
        (
            {"key": b"driftbell|" + key, "value": value, "headers": headers, "partition": 0}
            for key, value in OLD["store"].items()
        ),
    )
    cluster.produce(cluster.readings, [reading_at(LATER)] * (OLD["offset"] + 1))
    set_offset(cluster, OLD["offset"])


@pytest.mark.parametrize(
    ("function", "call"),
    [
        ("quixstreams.state.recovery:ChangelogProducer.produce", 4),
        ("quixstreams.internal_consumer:InternalConsumer.commit", 2),  # after the changelog
        ("quixstreams.state.base.transaction:PartitionTransaction.flush", 1),  # after the offsets
    ],
)
def test_a_worker_that_is_killed_in_an_upgrade_leaves_its_heir_everything(function, call, cluster):
    leave_as_the_last_release_did(cluster)
    # Another partition may have its checkpoint first.
    fatal = (function, str(call), "--after", "driftbell.cluster.state.upgrade:_keys")

    class Doomed(Member):
        program = (sys.executable, dying.__file__, *fatal, *Member.program[1:])

    doomed = Doomed("worker", "--config", cluster.config)
    cluster.cleanup.callback(doomed.kill)
    assert doomed.wait(doomed.process.poll) == -signal.SIGKILL
    assert doomed.wait_for_log("upgrading the partition")["offset"] == OLD["offset"]

    heir = cluster.worker()
    heir.wait(lambda: heir.readings() == COUNTS | {"motor": 701})
    assert OLD["open"][0]["id"] in {alarm["id"] for alarm in heir.json("/api/alarms")}
    assert heir.logged('"level":"error"') == []


def test_a_worker_whose_disk_fills_in_an_upgrade_says_so_and_loses_nothing(cluster):
    leave_as_the_last_release_did(cluster)
    worker = cluster.worker()
    worker.wait_for_log("upgrading the partition")
    resource.prlimit(worker.process.pid, resource.RLIMIT_FSIZE, (1, 1))
    cluster.produce(cluster.readings, [reading_at(LATER + 60)])
    assert worker.process.wait(PATIENCE) == 1
    worker.kill()
    assert "is the disk full?" in worker.output.getvalue()
    assert "Traceback" not in worker.output.getvalue()

    heir = cluster.worker()
    heir.wait(lambda: heir.readings() == COUNTS | {"motor": 702})


def test_setting_the_offset_back_leads_to_the_copy(cluster):
    leave_as_the_last_release_did(cluster)
    worker = cluster.worker()
    offset = worker.wait_for_log("upgrading the partition")["offset"]
    worker.wait(lambda: cluster.committed(cluster.readings, "workers", [0]) > offset)
    assert worker.stop() == 0

    set_offset(cluster, offset)
    worker = cluster.worker()
    assert worker.wait_for_log("upgrading the partition")["offset"] == offset
    worker.wait(lambda: worker.readings() == COUNTS | {"motor": 701})
