import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from driftbell.config.service import Mqtt
from driftbell.journal.receipts import Receipts, receipt
from driftbell.runtime.mqtt.frames import Framer, Message, ProtocolError, acknowledgements
from driftbell.runtime.mqtt.topics import event_topic
from tests.service.support.scripted import publish_packet

PINGRESP = b"\xd0\x00"
SENT = st.tuples(
    st.binary(min_size=1, max_size=200), st.binary(max_size=300), st.integers(0, 65535)
)


@given(st.lists(SENT, max_size=8), st.integers(1, 400), st.booleans())
def test_messages_come_out_whole_wherever_the_bytes_are_cut(sent, size, version_5):
    properties = b"\x02\x01\x01" if version_5 else b""
    data = PINGRESP.join(publish_packet(*message, properties=properties) for message in sent)
    framer = Framer(has_properties=version_5, payload_limit=200)
    found = [m for at in range(0, len(data), size) for m in framer.feed(data[at : at + size])]
    assert [(each.topic, each.payload, each.packet_id) for each in found] == [
        (topic, payload if len(payload) <= 200 else None, number) for topic, payload, number in sent
    ]
    assert framer.control == PINGRESP * max(len(sent) - 1, 0)


def test_an_oversized_payload_is_passed_over_without_being_held():
    data = publish_packet(b"camera", bytes(20_000_000), 7) + publish_packet(b"t", b"1", 8)
    framer = Framer(has_properties=False, payload_limit=1000)
    tracemalloc.start()
    found = [m for at in range(0, len(data), 30_000) for m in framer.feed(data[at : at + 30_000])]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found == [Message(b"camera", None, 7, 2), Message(b"t", b"1", 8, 2)]
    assert peak < 1_000_000


@pytest.mark.parametrize("data", [b"\x30\xff\xff\xff\xff\x01", b"\x30\x02\x00\x09", b"\x32\x00"])
def test_malformed_packets_are_a_protocol_error(data):
    with pytest.raises(ProtocolError):
        Framer(has_properties=False, payload_limit=1000).feed(data)


def test_each_quality_of_service_gets_its_own_acknowledgement():
    messages = [Message(b"t", b"", 0, 0), Message(b"t", b"", 258, 2), Message(b"t", b"", 3, 4)]
    assert acknowledgements(messages) == b"\x40\x02\x01\x02\x50\x02\x00\x03"


def test_a_receipt_is_forgotten_before_its_packet_id_comes_round_again():
    receipts = Receipts()
    same_message = [receipt(number, b"door", b"0") for number in range(1, 65536)]
    receipts.add(same_message)
    restored = Receipts(receipts.to_bytes())
    assert same_message[-30_000] in restored
    assert same_message[0] not in restored
    assert receipt(65535, b"door", b"1") not in restored


@pytest.mark.parametrize(
    ("stream", "published"),
    [
        ("plant/b\u00f6iler 1#temperature", "plant/b\u00f6iler 1"),
        ("a/+/\x1b[2J\uffff", "a/_/_[2J_"),
        ("/".join("x" * 200), "/".join("x" * 100)),
    ],
)
def test_an_alarm_topic_is_always_one_that_brokers_accept(stream, published):
    assert event_topic(Mqtt(), stream) == f"driftbell/alarms/{published}"
