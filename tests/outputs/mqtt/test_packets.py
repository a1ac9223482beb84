import pytest
from hypothesis import given
from hypothesis import strategies as st
from wamstation.outputs.mqtt.packets import Outgoing, Splitter, publish_packet

OTHERS = b"\xd0\x00", b"\x90\x03\x00\x01\x00"  # the answers to a ping and to a subscription
MESSAGES = st.builds(Outgoing, st.text(min_size=1), st.integers(0, 20_000).map("x".__mul__), st.booleans())


@pytest.mark.slow
@given(st.lists(MESSAGES | st.sampled_from(OTHERS)), st.lists(st.integers(1, 300), min_size=1))
def test_a_stream_parts_the_same_way_however_it_is_cut(packets, sizes):
    stream = b"".join(each if isinstance(each, bytes) else publish_packet(each) for each in packets)
    splitter, messages, others, at = Splitter(), [], b"", 0
    while at < len(stream):
        size = sizes[at % len(sizes)]
        more, rest = splitter.split(stream[at : at + size])
        messages, others, at = messages + more, others + rest, at + size
    assert messages == [(each.topic, each.payload.encode()) for each in packets if isinstance(each, Outgoing)]
    assert others == b"".join(each for each in packets if isinstance(each, bytes))


@pytest.mark.parametrize(
    ("stream", "cause"), [(b"\x30\xff\xff\xff\xff", "has no end"), (b"\x30\x03\x00\x09a", "longer than its packet")]
)
def test_a_stream_that_is_not_mqtt_is_refused(stream, cause):
    with pytest.raises(ValueError, match=cause):
        Splitter().split(stream)
