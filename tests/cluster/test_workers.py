"""Real worker processes on Kafka."""

import json
import signal
import time
from collections import Counter

import pytest

from driftbell.cluster import notes
from tests.cluster.support import plant
from tests.cluster.support.cluster import PARTITIONS, PROCESSED, Cluster, freeze
from tests.engine.test_fitted import seasonal, two_regimes
from tests.service.support.waiting import wait_until

DLM = {"model": "dlm"}


def counts_in(sent):
    topics = Counter(topic for topic, _, _ in sent)
    return {f"{t}#{field}": n for t, n in topics.items() for field in ("heat", "load", "door")}


def as_written(record):
    parts = {name: getattr(record, name)() for name in ("key", "value", "headers", "partition")}
    return parts | {"timestamp": record.timestamp()[1]}


def taken_by(*workers):
    return {stream: n for worker in workers for stream, n in worker.readings().items()}


def test_two_workers_give_the_events_of_replay(cluster):
    cluster.configure(defaults=DLM)
    sent = plant.messages(devices=12, minutes=700)
    first, second = cluster.workers(2)
    cluster.send(sent)
    expected = plant.replayed(cluster.config, sent)
    first.wait(lambda: taken_by(first, second) == counts_in(sent))
    first.wait(lambda: len(cluster.events()) >= len(expected))

    assert {"level_shift", "spike", "silent", "stuck"} <= {event["kind"] for event in expected}
    assert plant.by_stream(cluster.events()) == plant.by_stream(expected)
    assert len(cluster.events()) == len(expected)
    assert first.readings() and second.readings()
    assert first.metric("readings_total") + second.metric("readings_total") == 3 * len(sent)
    assert (first.stop(), second.stop()) == (0, 0)


def test_the_survivor_of_a_kill_takes_over_all_that_was_learned(cluster):
    cluster.configure(defaults=DLM)
    sent = plant.messages(devices=12, minutes=700)
    victim, survivor = cluster.workers(2)
    learning, troubled, rest = sent[:5400], sent[5400:6600], sent[6600:]
    cluster.send(learning)
    victim.wait(lambda: taken_by(victim, survivor) == counts_in(learning))
    cluster.send(troubled)
    victim.kill()
    cluster.send(rest)
    expected = plant.by_stream(plant.replayed(cluster.config, sent))

    survivor.wait(lambda: survivor.readings() == counts_in(sent))
    wait_until(lambda: plant.by_stream(cluster.events()) == expected)
    assert survivor.metric("partitions") == PARTITIONS


def test_a_worker_that_wakes_after_losing_its_partitions_spoils_nothing(cluster):
    cluster.configure(defaults=DLM)
    sent = plant.messages(devices=12, minutes=700)
    sleeper, other = cluster.workers(2)
    for done in range(500, 5000, 500):
        cluster.send(sent[done - 500 : done])
        sleeper.wait(lambda n=done: taken_by(sleeper, other) == counts_in(sent[:n]))
        its_own = sleeper.logged("partitions changed")[-1]["partitions"]
        freeze(sleeper.process)
        if done > 500 and cluster.uncommitted(its_own) > 50:
            break
        sleeper.process.send_signal(signal.SIGCONT)
        sleeper.wait(lambda ours=its_own: cluster.uncommitted(ours) < 50)
    else:
        pytest.fail("the worker was never caught between two commits")
    cluster.send(sent[done:6000])
    other.wait(lambda: other.readings() == counts_in(sent[:6000]))
    assert other.stop() == 0
    before = len(cluster.records(cluster.changelog))

    sleeper.process.send_signal(signal.SIGCONT)
    cluster.send(sent[6000:])
    expected = plant.by_stream(plant.replayed(cluster.config, sent))
    sleeper.wait(lambda: sleeper.readings() == counts_in(sent))
    wait_until(lambda: plant.by_stream(cluster.events()) == expected)
    sleeper.wait(lambda: len(cluster.records(cluster.changelog)) > before)
    reached = Counter()
    for number, record in enumerate(cluster.records(cluster.changelog)):
        (offset,) = json.loads(dict(record.headers())[PROCESSED]).values()
        assert number < before or offset >= reached[record.partition()]
        reached[record.partition()] = offset


def test_what_was_learned_outlives_the_groups_offsets_and_a_stale_folder(cluster, cleanup):
    """Kafka forgets the offsets of a group that is away for a week. Here the topics are copied."""
    cluster.configure(defaults=DLM)
    sent, folder = plant.messages(devices=6, minutes=560), cluster.folder / "kept"
    worker = cluster.worker(folder)
    cluster.send(sent[:2000])
    worker.wait(lambda: cluster.committed(cluster.readings, "workers") >= 2000)
    cluster.send(sent[2000:])
    worker.wait(lambda: worker.readings() == counts_in(sent) and cluster.uncommitted(range(4)) < 50)
    assert worker.stop() == 0

    later = Cluster(cluster.folder, cleanup, name=cluster.name)
    later.configure(defaults=DLM)
    later.create(later.changelog)
    compacted = {(r.partition(), r.key()): r for r in cluster.records(cluster.changelog)}
    later.produce(later.changelog, map(as_written, compacted.values()))
    later.produce(later.readings, map(as_written, cluster.records(cluster.readings)))
    worker = later.worker(folder)
    worker.wait_for_log("some earlier changelog")
    worker.wait_for_metric("dropped_total", len(sent), reason="redelivered")
    assert (worker.readings(), later.events()) == (counts_in(sent), [])


def test_fitted_models_and_open_alarms_pass_through_kafka_to_the_next_owner(cluster):
    feeds = {"a": two_regimes(0, 900).tolist(), "b": seasonal(0, 900).tolist()}
    start = time.time() - 60 * 900
    rows = [(t, {"x": v}, start + 60 * n) for t in feeds for n, v in enumerate(feeds[t])]
    cluster.configure(streams=[{"topic": "c", "invalid": [-1]}, {"topic": "+"}])
    (worker,) = cluster.workers(1)
    cluster.send((topic, json.dumps(payload), at) for topic, payload, at in rows)
    cluster.send(("c", b"-1", start + n) for n in range(5))

    def models(worker):
        return {stream["stream"]: stream["model"] for stream in worker.json("/api/streams")}

    adopted = {"a#x": "setar", "b#x": "arima", "c": "dlm"}
    worker.wait(lambda: models(worker) == adopted)
    worker.wait_for_metric("readings_total", 1800)
    worker.wait_for_metric("model_changes_total", 1, model="setar")
    said = [notes.note_in(record.headers(), 0) for record in cluster.records(cluster.readings)]
    assert {n.result.stream for n in said if isinstance(n, notes.Fitted)} == {"a#x", "b#x"}
    before = [worker.state_of(f"{topic}#x") for topic in feeds]
    assert worker.stop() == 0

    (heir,) = cluster.workers(1)
    heir.wait(lambda: models(heir) == adopted)
    assert [heir.state_of(f"{topic}#x") for topic in feeds] == before
    assert heir.metric("model_info", stream="b#x", model="arima") == 1
    assert heir.metric("alarm_active", stream="c", severity="critical") == 1
    assert heir.metric("readings_total") == heir.metric("alarms_total") == 0
    assert heir.request("/api/stream?name=nobody")[0] == 404


def test_a_worker_shows_an_open_alarm_as_it_is_now(cluster):
    cluster.configure(defaults={"limits": [0, 100]})
    (worker,) = cluster.workers(1)
    cluster.send([("oven", b"150", time.time() - 2), ("oven", b"153.5", time.time() - 1)])
    worker.wait(lambda: [alarm["value"] for alarm in worker.json("/api/alarms")] == [153.5])
    (event,), (alarm,) = worker.wait(cluster.events), worker.json("/api/alarms")
    assert (event["value"], event["id"], event["revision"]) == (150, alarm["id"], alarm["revision"])


def test_topics_of_a_brokers_own_bridge_are_read_and_left_as_they_are(cluster):
    keyed, wrapped = f"{cluster.name}.keyed", f"{cluster.name}.wrapped"
    cluster.create(keyed, wrapped)
    sources = [{"topic": keyed}, {"topic": wrapped, "format": "envelope"}]
    cluster.configure(cluster={"sources": sources}, defaults=DLM)
    sent = plant.messages(devices=4, minutes=600, start=round(time.time()) - 60 * 620)
    expected = plant.replayed(cluster.config, sent)
    unreadable = {"key": "x", "value": b"[1", "timestamp": round(sent[0][2] * 1000)}
    records = {keyed: [{"value": b"no key"}], wrapped: [unreadable]}
    records[cluster.readings] = []
    for topic, payload, at in sent:
        record = {"key": topic, "value": payload, "timestamp": round(at * 1000)}
        if topic in ("plant/1", "plant/2"):
            inner = payload.decode() if topic == "plant/1" else json.loads(payload)
            record |= {"key": "gateway", "value": json.dumps({"topic": topic, "payload": inner})}
        records[{"plant/0": keyed, "plant/3": cluster.readings}.get(topic, wrapped)].append(record)
    for topic, its_records in records.items():
        cluster.produce(topic, its_records)

    # The history ends twenty minutes ago. One bridge has written since, so its streams are silent,
    # and the other two are out.
    (worker,) = cluster.workers(1)
    worker.wait_for_metric("alarm_info", 3, kind="silent")
    worker.wait(lambda: len(worker.logged("nothing comes from")) == 2)
    worker.wait(lambda: len(cluster.events()) == len(expected) + 3)
    found = plant.by_stream(cluster.events())
    assert {found[f"plant/0#{field}"].pop()["kind"] for field in ("heat", "load", "door")} == {
        "silent"
    }
    assert {s: events for s, events in found.items() if events} == plant.by_stream(expected)
    assert worker.readings() == counts_in(sent)
    assert worker.metric("dropped_total", reason="malformed") == 2
    assert len(cluster.records(keyed)) == len(records[keyed])
    # With their old timestamps, retention would delete them at once.
    ours = [record for record in cluster.records(cluster.readings) if record.headers()]
    ours += cluster.records(cluster.events_topic)
    assert min(record.timestamp()[1] for record in ours) / 1000 > sent[-1][2]

    assert (worker.metric("source_quiet", topic=keyed), worker.metric("source_quiet")) == (0, 2)
    cluster.produce(cluster.readings, [{"key": "newcomer", "value": b"1"}])
    worker.wait_for_metric("source_quiet", 0, topic=cluster.readings)
