import pytest
from hypothesis import given
from hypothesis import strategies as st

from moodwave.mqtt.framing import PacketSplitter, publication, topic_of

messages = st.tuples(
    st.text("ab/é", min_size=1, max_size=9), st.sampled_from([0, 1, 120, 130, 16_400])
)


@given(st.lists(messages, max_size=5), st.integers(1, 5000))
def test_publications_survive_any_split(sent, size):
    packets = [publication(topic, bytes(length)) for topic, length in sent]
    stream, splitter = b"".join(packets), PacketSplitter()
    found = [
        packet
        for at in range(0, len(stream), size)
        for packet in splitter.feed(stream[at : at + size])
    ]
    assert [packet for packet, _ in found] == packets
    assert [topic_of(*packet) for packet in found] == [topic for topic, _ in sent]


@pytest.mark.parametrize(
    "stream",
    [
        b"\x30\xff\xff\xff\xff\x01",
        b"\x30\xff\xff\xff\x7f",
        b"\x30\x02\x00\x09",
        publication("a/#", b""),
    ],
)
def test_a_malformed_or_huge_packet_is_refused(stream):
    with pytest.raises(ValueError, match=r"malformed|too large"):
        [topic_of(*packet) for packet in PacketSplitter().feed(stream)]
