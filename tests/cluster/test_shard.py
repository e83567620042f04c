"""A partition's state: takeovers at any moment, repeats, clocks, and what it costs to keep."""

import json
import random
import time

import numpy as np
import pytest

from driftbell import Engine, Reading
from driftbell.cluster import notes
from driftbell.cluster.state import codec, stored
from driftbell.cluster.state.checkpointer import READINGS_FOR_A_SAVE
from driftbell.decode.decoder import Decoder
from driftbell.engine.fitting import selection
from driftbell.engine.state.codec import unpack_stream
from driftbell.engine.state.layout.stream import STREAM
from driftbell.errors import NewerStateError
from driftbell.journal.entries import SourceBatch
from tests.cluster.support import plant
from tests.cluster.support.partition import DLM, MemoryStore, Partition
from tests.cluster.support.plant import START
from tests.engine.test_fitted import seasonal

pytestmark = pytest.mark.usefixtures("kernels")

DAY = 86400
IMPATIENT = {"defaults": {"model": "dlm", "silent_after": "30s"}}


def said(events):
    return [(event["stream"], event["kind"], event["status"]) for event in events]


def learned_by(engine):
    """Every byte of every stream, but for its rule's place in this process's table."""
    learned = {name: unpack_stream(engine.save_stream(name)) for name in engine.names()}
    for saved in learned.values():
        record = np.frombuffer(bytearray(saved.record), STREAM)
        record["rule"] = 0
        saved.record = record.tobytes()
    return learned


def eventful_life(seed):
    """Steps that use every kind of entry: two sources with outages, moves, fits and retirement."""
    rng, steps = random.Random(seed), []
    load = seasonal(seed, 700).tolist()
    for topic, payload, at in plant.messages(devices=4, minutes=700):
        minute, device = divmod(round((at - START) * 8), 480)
        source = "b" if device == 3 or (device == 2 and minute > 350) else "a"
        if (source == "b" and 300 < minute < 330) or (device == 0 and minute > 560):
            continue
        if rng.random() < 0.1:  # so that a device's streams do not always change together
            payload = json.dumps({"load": json.loads(payload)["load"]}).encode()
        steps.append(lambda p, m=(topic, payload, at, source): p.hear(*m))
        if device == 2:
            steps.append(lambda p, m=("motor", load[minute], at): p.hear(*m))
        if device > 1:
            steps.append(lambda p, m=(at + 1, source, 100.0): p.tick(*m))
        if (device, minute) == (3, 620):
            steps.append(
                lambda p: p.process(notes.Fitted(selection.fit(p.engine.fit_job("motor"))))
            )
    return steps


@pytest.mark.parametrize("seed", range(3))
def test_takeovers_at_any_moment_change_no_event_and_no_stream(seed):
    rules = [{"topic": "plant/+", "fields": ["heat"], "inputs": ["load"]}, {"topic": "#"}]
    config = {"streams": rules, "capacity": {"retire_after": "100m", "streams": 12}}
    calm, troubled, rng = Partition(config), Partition(config), random.Random(seed)
    expected, found = [], []
    for step in eventful_life(seed):
        expected += step(calm)
        found += step(troubled)
        if rng.random() < 0.02:
            troubled.take_over()
            assert learned_by(troubled.engine) == learned_by(calm.engine)
    assert found == expected
    assert troubled.take_over().shard.open_alarms() == calm.take_over().shard.open_alarms()
    assert {"silent", "spike"} <= {event["kind"] for event in expected}
    assert "plant/0#heat" not in calm.engine
    assert calm.engine.status_of("motor").model == "arima"
    assert '"level":"error"' not in troubled.log.getvalue()


def test_events_and_state_are_those_of_one_plain_engine():
    partition, sent = Partition(), plant.messages(devices=4, minutes=600)
    events = partition.hear_all(sent)
    engine, decoder = Engine(partition.config), Decoder(partition.config)
    readings = [reading for message in sent for reading in decoder.decode(*message).readings]
    assert events == [json.loads(event.to_json()) for event in engine.process(readings)] != []
    assert partition.take_over().engine.save() == engine.save()


def test_a_worker_that_repeats_records_writes_what_the_last_one_wrote():
    first, sent = Partition(), plant.messages(devices=5, minutes=560)
    first.hear_all(sent[:1777])
    second = Partition(store=first.store)
    second.offset = first.offset
    assert second.hear_all(sent[1777:]) == first.hear_all(sent[1777:])
    assert second.store == first.store


def test_records_that_are_read_again_count_once():
    partition, sent = Partition(), plant.messages(devices=2, minutes=530)
    assert partition.hear_all(sent)
    counts = partition.readings()
    partition.take_over().offset = 0
    assert partition.hear_all(sent) == []
    assert (partition.readings(), partition.decoder.dropped["redelivered"]) == (counts, len(sent))


def test_a_topic_that_was_created_anew_is_not_taken_for_a_repeat():
    partition = Partition()
    partition.hear_all(("t", n, START + n) for n in range(200))
    partition.offset = 0
    partition.hear_all(("t", n, START + n) for n in range(200, 210))
    assert partition.take_over().readings() == {"t": 210}


def test_a_message_that_reached_kafka_twice_counts_once():
    partition = Partition()
    for n in range(300):
        partition.hear("by/bridge", n, START + n, receipt=1000 + n)
        partition.hear("by/copy", n, START + n, "raw/0", original=(n, START + n))
    partition.take_over()
    for n in range(10, 302):
        partition.hear("by/bridge", n, START + 400 + n, receipt=1000 + n, is_redelivery=True)
        partition.hear("by/copy", n, START + n, "raw/0", original=(n, START + n))
    partition.hear("by/bridge", 10, START + 800, receipt=1010)  # Packet ids come round again.
    assert partition.readings() == {"by/bridge": 303, "by/copy": 302}


def test_a_reading_costs_a_small_share_of_its_stream_and_the_store_stays_bounded():
    partition, streams, rng = Partition(), 40, np.random.default_rng(1)
    sizes = []
    for minute in range(400):
        for n in range(streams):
            partition.hear(f"plant/{n}", rng.normal(), START + 60 * minute)
            sizes.append(partition.store.commit())  # after every reading, which is the worst case
    whole = STREAM.itemsize
    assert np.mean(sizes) < whole / 20
    assert sum(map(len, partition.store.values())) < 0.5 * streams * whole
    assert partition.shard.journalled <= (streams + 2) * READINGS_FOR_A_SAVE


def test_a_stream_is_stored_in_the_engines_own_format():
    partition = Partition()
    while partition.key(stored.slot_key(0)) not in partition.store:
        partition.hear("t", partition.offset % 7, START + 60 * partition.offset)
    saved = codec.Codec(partition.store).get(partition.key(stored.slot_key(0)), stored.Slot).saved
    engine = Engine(partition.config)
    engine.restore_stream(saved.state)
    assert engine.save() == partition.engine.save()


def test_a_message_too_large_for_one_record_is_kept_in_parts():
    partition = Partition()
    batch = [{"time": START + n, "t" * 100: n % 5} for n in range(7000)]
    partition.take_over({**DLM, "capacity": {"payload_bytes": 10**6}})
    partition.hear("t", batch, START + 7000)
    assert max(map(len, partition.store.values())) < 600_000
    assert list(partition.take_over().readings().values()) == [7000]

    store, value = MemoryStore(), random.Random(1).randbytes(1_200_000)
    codec.Codec(store).put(b"k", value)
    reopened = codec.Codec(store)
    assert (len(store), reopened.get(b"k", bytes)) == (3, value)
    reopened.put(b"k", b"small")
    assert (len(store), reopened.get(b"k", bytes)) == (1, b"small")


def listening(*sources):
    partition = Partition(IMPATIENT)
    for source in sources:
        partition.tick(START, source)
        partition.hear(f"{source}/t", 1, START, source)
    return partition


def test_a_tick_finds_the_silent_streams_of_its_own_source_alone():
    partition = listening("a", "b")
    assert partition.ticks(START, 25) == []
    assert said(partition.ticks(START + 30, 600)) == [("a/t", "silent", "firing")]
    assert said(partition.take_over().hear("a/t", 2, START + 631)) == [
        ("a/t", "silent", "resolved")
    ]


@pytest.mark.parametrize("back", ["tick", "reading"])
def test_a_sources_outage_is_no_silence(back):
    partition = listening("a")
    partition.take_over()
    if back == "reading":
        assert partition.hear("a/t", 2, START + DAY) == []
    # Its sensors get two minutes to find the broker again.
    assert partition.ticks(START + DAY, 115) == []
    (event,) = partition.ticks(START + DAY + 120, 5)
    assert (event["kind"], event["time"]) == ("silent", "2024-01-02T00:00:30Z")


def behind_a_brokers_bridge(partition, start, seconds, senders, heard=0.0):
    """Each sender writes every 10 s to a partition of its own, and ticks come every 5 s."""
    events = []
    for now in map(float, range(round(start), round(start + seconds), 5)):
        for number in senders if now % 10 == 0 else ():
            events += partition.hear(f"t/{number}", now, now, f"raw/{number}")
            heard = now
        for number in range(3):
            events += partition.process(notes.Tick(f"raw/{number}", now, 10.0, heard=heard))
    return events


@pytest.mark.parametrize("restart", [False, True])
def test_an_outage_of_a_brokers_own_bridge_is_one_signal(restart):
    partition = Partition(IMPATIENT)
    events = behind_a_brokers_bridge(partition, START, 60, [0, 1, 2])
    events += behind_a_brokers_bridge(partition, START + 60, 3000, [], heard=START + 50)
    assert partition.shard.outages.quiet == {"raw"}
    if restart:
        partition.take_over()
    events += behind_a_brokers_bridge(partition, START + 3060, 600, [])
    assert (events, partition.shard.outages.quiet) == ([], {"raw"})

    # A sensor that does not come back with the others is found as soon as after any outage.
    events = behind_a_brokers_bridge(partition, START + 3660, 160, [0, 1])
    assert (said(events), partition.shard.outages.quiet) == ([("t/2", "silent", "firing")], set())


def test_a_dead_sensor_behind_a_brokers_own_bridge_is_silent_while_others_write():
    partition = Partition(IMPATIENT)
    behind_a_brokers_bridge(partition, START, 60, [0, 1])
    events = behind_a_brokers_bridge(partition, START + 60, 30, [0])
    assert (said(events), partition.shard.outages.quiet) == ([("t/1", "silent", "firing")], set())


def test_a_stream_that_moves_to_another_bridge_is_that_ones_to_watch():
    partition = listening("a")
    assert partition.ticks(START + 590, 10, "b") + partition.hear("a/t", 2, START + 600, "b") == []
    assert partition.take_over().ticks(START + 600, 600, "a") == []
    assert said(partition.ticks(START + 605, 30, "b")) == [("a/t", "silent", "firing")]


def test_a_bridge_inherits_the_streams_under_its_filters_from_one_that_has_gone():
    partition = listening("a", "c")
    ticks = [notes.Tick("b", START + 5 * n, 10.0, ["a/+"]) for n in range(1, 30)]
    events = [event for tick in ticks[:4] for event in partition.process(tick)]
    partition.take_over()
    events += [event for tick in ticks[4:] for event in partition.process(tick)]
    assert said(events) == [("a/t", "silent", "firing")]
    assert events[0]["time"] == "2024-01-01T00:00:45Z"  # 30 s after the old one had lapsed


def test_a_timestamp_from_the_future_does_not_excuse_a_dead_sensor():
    partition, now = Partition(IMPATIENT), float(int(time.time()))
    partition.process(notes.note_in(None, now), "dead", b"1")
    partition.tick(now, notes.DIRECT)
    partition.process(notes.note_in(None, now + 365 * DAY), "ahead", b"1")
    assert ("dead", "silent", "firing") in said(partition.ticks(now + 5, 30, notes.DIRECT))


def test_silence_is_found_again_after_a_bridges_clock_was_a_year_ahead():
    partition = listening("a")
    partition.take_over({**IMPATIENT, "capacity": {"retire_after": "900y"}})
    assert partition.tick(START + 365 * DAY) + partition.tick(START + 10) == []
    partition.hear("a/t", 2, START + 10)
    assert said(partition.ticks(START + 15, 30)) == [("a/t", "silent", "firing")]


def test_a_new_config_applies_from_the_takeover_on_and_the_journal_keeps_the_old():
    limited = {"defaults": {"model": "dlm", "limits": [0, 50]}}
    partition = Partition(limited)
    events = partition.hear_all((t, 99 + n % 2, START + n) for n in range(5) for t in "ab")
    assert said(events) == [("a", "limit", "firing"), ("b", "limit", "firing")]
    partition.take_over({**limited, "streams": [{"topic": "a", "limits": [0, 500]}]})
    assert [alarm.id for alarm in partition.shard.open_alarms()] == [e["id"] for e in events]
    ended = partition.hear("a", 99, START + 9)
    assert sorted(said(ended)) == [("a", "limit", "resolved"), ("b", "limit", "resolved")]
    for n in range(10, 300):
        assert partition.hear("a", 99 + n % 3, START + n) == []
        if n % 25 == 0:
            assert partition.take_over().readings() == {"a": n - 3}
    assert partition.shard.open_alarms() == []


def take_over_as_a_version_that_reads(value, partition, monkeypatch):
    with monkeypatch.context() as another:
        another.setattr(SourceBatch, "readings", lambda self: [Reading("t", value, self.received)])
        partition.take_over()


def test_an_orphaned_alarm_is_closed_though_its_stream_is_learning(monkeypatch):
    partition = Partition({"defaults": {"invalid": [-1]}})
    (fired,) = partition.hear_all(("t", -1, START + n) for n in range(5))
    take_over_as_a_version_that_reads(1.0, partition, monkeypatch)
    assert partition.engine.status_of("t").state == "learning"
    (closed,) = partition.hear("t", 2, START + 9)
    assert (closed["id"], closed["status"], closed["revision"]) == (fired["id"], "resolved", 1)


def test_an_alarm_that_only_the_replay_finds_is_published_once(monkeypatch):
    partition = Partition({"defaults": {"limits": [0, 10]}})
    assert partition.hear_all(("t", n, START + n) for n in range(1, 5)) == []
    take_over_as_a_version_that_reads(99.0, partition, monkeypatch)
    (fired,) = partition.tick(START + 6)
    assert said([fired]) == [("t", "limit", "firing")]
    take_over_as_a_version_that_reads(99.0, partition, monkeypatch)
    (ended,) = partition.hear_all(("t", 4 + n % 3, START + n) for n in range(7, 40))
    assert (ended["id"], ended["status"], ended["revision"]) == (fired["id"], "resolved", 1)


def test_a_damaged_stream_starts_again_alone_and_newer_state_is_refused():
    partition = Partition()
    partition.hear_all((t, n % 7, START + 60 * n) for n in range(300) for t in "ab")
    slot = partition.store[partition.key(stored.slot_key(0))]
    partition.store[partition.key(stored.slot_key(0))] = slot[:-1] + b"?"
    counts = partition.take_over().readings()
    assert counts["a"] < 200 and counts["b"] == 300
    assert "slot/0 is damaged" in partition.log.getvalue()

    partition.store[partition.key(stored.slot_key(0))] = slot[:4] + b"\x63\x00" + slot[6:]
    with pytest.raises(NewerStateError, match="format 99"):
        partition.take_over()


def test_keys_that_are_lost_cost_only_what_they_held_and_are_reported():
    partition = Partition()
    partition.hear_all((str(t), n % 7, START + 60 * n) for n in range(300) for t in range(10))
    whole = partition.store
    pages = sorted(key for key in whole if key.startswith(partition.key(b"journal/")))
    partition.store = MemoryStore((key, whole[key]) for key in whole if key != pages[-3])
    assert sum(partition.take_over().readings().values()) in range(3000 - 32, 3000)
    assert "the journal lacks 1 of its pages" in partition.log.getvalue()

    lost = (partition.key(stored.HEAD), partition.key(stored.slot_key(0)))
    partition.store = MemoryStore((key, whole[key]) for key in whole if key not in lost)
    counts = partition.take_over().readings()
    assert (len(counts), min(counts.values()) > 200) == (9, True)
    assert "the journal cannot be found" in partition.log.getvalue()


def test_an_old_head_does_not_hide_the_pages_after_it():
    partition = Partition()
    partition.hear_all((str(t), n % 7, START + 60 * n) for n in range(100) for t in range(10))
    old = partition.store[partition.key(stored.HEAD)]
    partition.hear_all((str(t), n % 7, START + 60 * n) for n in range(100, 120) for t in range(10))
    partition.store[partition.key(stored.HEAD)] = old
    assert set(partition.take_over().readings().values()) == {120}


def test_a_shard_knows_whether_the_store_is_as_it_left_it():
    partition = Partition()
    assert partition.shard.agrees_with(partition.store)
    for n in range(70):
        before = MemoryStore(partition.store)
        partition.hear("t", n, START + n)
        assert not partition.shard.agrees_with(before)
        assert partition.shard.agrees_with(partition.store)


def test_an_empty_shard_notices_that_another_worker_has_filled_the_store():
    empty, other = Partition(), Partition(offset=7)
    other.hear("t", 1, START)
    assert not empty.shard.agrees_with(other.store)


def test_records_that_hold_nothing_usable_are_counted():
    partition = Partition()
    partition.process(notes.note_in([("driftbell", b"\x92\x63\x01")], START), "t", b"1")
    partition.process(notes.note_in(None, START), "", b"1")
    partition.hear("t", b"", START, refusal="too_large")
    dropped = partition.decoder.dropped
    assert (dropped["malformed"], dropped["too_large"], len(partition.engine)) == (2, 1, 0)
