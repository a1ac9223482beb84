from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from wamstation.base.modes.frames import to_hex
from wamstation.ingest.beast import BeastReader, Tally, encode

octets = st.one_of(st.just(0x1A), st.sampled_from([0x31, 0x32, 0x33]), st.integers(0, 255))


def blobs(size):
    return st.lists(octets, min_size=size, max_size=size).map(bytes)


frames = st.tuples(blobs(6).map(int.from_bytes), st.one_of(blobs(7), blobs(14)), octets)


def stream_of(sent):
    return b"".join(encode(*frame) for frame in sent)


def read_all(*chunks):
    reader, got = BeastReader(), []
    for chunk in chunks:
        reader.push(0, chunk, 0.0)
        read = reader.read()
        got += zip(read.ticks.tolist(), map(to_hex, read.head.tolist(), read.tail.tolist()), strict=True)
    return got, reader.tally[0]


def as_read(sent):
    return [(ticks, frame.hex()) for ticks, frame, _ in sent]


@given(st.lists(frames, max_size=8), st.lists(st.integers(0, 300), max_size=10))
def test_chunk_boundaries_change_nothing(sent, cuts):
    stream = stream_of(sent)
    got, tally = read_all(*(stream[a:b] for a, b in pairwise([0, *sorted(cuts), None])))
    assert got == as_read(sent)
    assert tally[Tally.GARBAGE_BYTES] == 0


@given(st.lists(frames, max_size=3), st.lists(octets, max_size=60).map(bytes), st.integers(0, 100))
def test_garbage_costs_at_most_the_frame_that_follows_it(before, garbage, cut):
    after = [(1000 + i, bytes([0x5D, 1, 2, 3, 4, 5, i]), 9) for i in range(4)]
    stream = stream_of(before) + garbage + stream_of(after)
    got, _ = read_all(stream[:cut], stream[cut:])
    assert got[: len(before)] == as_read(before)
    assert got[-3:] == as_read(after[1:])
    assert got == read_all(stream)[0]


def test_feeds_do_not_mix_and_a_frame_arrives_with_its_last_byte():
    reader, one, other = BeastReader(3), encode(1, bytes(7)), encode(2, bytes(14))
    reader.push(2, one[:5], 1.0)
    reader.push(0, other + one[:9], 2.0)
    reader.push(2, one[5:], 3.0)
    read = reader.read()
    assert (read.feed.tolist(), read.ticks.tolist(), read.arrival_s.tolist()) == ([0, 2], [2, 1], [2.0, 3.0])


def test_other_records_are_stepped_over_and_ids_label_what_follows():
    frame = encode(1, bytes(7))
    others = [b"\x1a1" + bytes(9), b"\x1a\xe4" + b"f" * 20, b"\x1a\xe8" + b"\x1a" * 8, b"\x1aWO", b"\x1a5" + bytes(21)]
    reader = BeastReader()
    reader.push(0, frame.join(others) + b"\x1a\xe3" + (77).to_bytes(8) + frame, 0.0)
    assert reader.read().beast_id.tolist() == [0, 0, 0, 0, 77]
    assert reader.tally[0].tolist() == [5, 0, 0, 1, 0, 0]


@pytest.mark.parametrize(
    ("name", "short_long_ac_heartbeats"), [("helsinki", [7989, 46_450, 0, 5]), ("ulss7", [4942, 3986, 5026, 0])]
)
def test_real_captures(shared, name, short_long_ac_heartbeats):
    _, tally = read_all((shared / "data" / "captures" / f"{name}.beast").read_bytes())
    assert tally[:4].tolist() == short_long_ac_heartbeats
