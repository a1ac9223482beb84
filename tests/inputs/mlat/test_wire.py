import zlib

from hypothesis import given
from hypothesis import strategies as st
from wamstation.inputs.mlat.wire import Reader, Writer

from tests.inputs.mlat.speaking import packet

LINES = st.lists(st.binary(max_size=30).map(lambda line: line.replace(b"\n", b"")), max_size=5)


@given(st.lists(LINES, max_size=5), st.sampled_from(["none", "zlib"]), st.integers(1, 50))
def test_lines_survive_any_chunking(batches, compression, size):
    texts, deflater = [b"".join(line + b"\n" for line in batch) for batch in batches], zlib.compressobj()
    data = b"".join(texts if compression == "none" else [packet(deflater, text) for text in texts])
    reader = Reader(compression)
    read = [lines for at in range(0, len(data), size) for lines in reader.read(data[at : at + size])]
    assert b"".join(read) == b"".join(texts)
    assert all(lines.endswith(b"\n") for lines in read if lines)


def test_a_large_reply_is_cut_into_packets_of_whole_lines():
    lines = [f"{number * 0x9E3779B97F4A7C15:x}\n".encode() for number in range(20_000)]
    data, inflater, texts = Writer("zlib2").write(lines), zlib.decompressobj(), []
    while data:
        end = 2 + int.from_bytes(data[:2])
        texts.append(inflater.decompress(data[2:end] + b"\0\0\xff\xff"))
        data = data[end:]
    assert len(texts) > 1 and all(text.endswith(b"\n") for text in texts)
    assert b"".join(texts) == b"".join(lines)
