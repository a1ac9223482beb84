import gzip
import math
import random
import resource

import pytest
from wamstation.base.runtime.errors import InputError
from wamstation.storage.recording.reader import Recording

DATA = random.Random(1).randbytes(300_000)
CHUNKS = [(DATA[at : at + 100], 1000 + at / 1000) for at in range(0, len(DATA), 100)]
ARRIVALS = ("unix_time,bytes\n" + "".join(f"{time},{100 * n}\n" for n, (_, time) in enumerate(CHUNKS, 1))).encode()


def save(folder, capture=DATA, arrivals=ARRIVALS, suffix="", names=("a",)):
    (folder / "receivers.csv").write_text("name,lat,lon,height_m\n" + "".join(f"{n},50,8,100\n" for n in names))
    for name in names:
        (folder / f"{name}.beast{suffix}").write_bytes(capture)
        (folder / f"{name}.arrivals{suffix}").write_bytes(arrivals)
    return folder


def read(folder, until_s=1e10):
    chunks, warnings = [], []
    recording = Recording(folder, warnings.append)
    recording.deliver(until_s, lambda _, data, time: chunks.append((data, time)))
    return chunks, warnings, recording.next_s


def test_only_what_has_arrived_is_delivered(tmp_path):
    assert read(save(tmp_path), until_s=1000.25) == (CHUNKS[:3], [], 1000.3)
    assert read(tmp_path) == (CHUNKS, [], math.inf)


def test_gzipped_files_read_the_same(tmp_path):
    in_two_members = gzip.compress(DATA[:1234]) + gzip.compress(DATA[1234:])
    assert read(save(tmp_path, in_two_members, gzip.compress(ARRIVALS), ".gz"))[:2] == (CHUNKS, [])


def test_arrivals_saved_on_windows_read_the_same(tmp_path):
    assert read(save(tmp_path, arrivals=b"\xef\xbb\xbf" + ARRIVALS.replace(b"\n", b"\r\n")))[:2] == (CHUNKS, [])


@pytest.mark.parametrize("padding", [0, 40_000])
@pytest.mark.parametrize("lost", range(2, 16))
def test_arrivals_cut_off_by_a_crash_give_all_the_whole_rows(tmp_path, lost, padding):
    chunks, warnings, _ = read(save(tmp_path, arrivals=ARRIVALS[:-lost] + bytes(padding)))
    assert chunks == CHUNKS[: len(chunks)]
    assert len(chunks) >= len(CHUNKS) - 2
    assert "has no arrival times" in warnings[0]


@pytest.mark.parametrize("capture", [DATA[:200_050], gzip.compress(DATA)[:200_500]], ids=["plain", "gzipped"])
def test_a_capture_cut_off_gives_what_it_has(tmp_path, capture):
    chunks, warnings, next_s = read(save(tmp_path, capture))
    assert (chunks[:2000], next_s) == (CHUNKS[:2000], math.inf)
    assert "Was it cut off?" in warnings[0]


def test_a_clock_that_was_set_back_does_not_reorder_the_bytes(tmp_path):
    assert read(save(tmp_path, b"abc", b"unix_time,bytes\n20,1\n10,2\n21,3"))[0] == [(b"a", 20), (b"b", 20), (b"c", 21)]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (b"noon,12", "expected unix_time,bytes"),
        (b"nan,300000", "expected unix_time,bytes"),
        (b"1400,5", "cannot fall"),
        (b"1767261600000,300000", "not in Unix seconds"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, cause):
    with pytest.raises(InputError, match=f"a.arrivals: line 3002 is .*{cause}"):
        read(save(tmp_path, arrivals=ARRIVALS + row + b"\n1500,300000\n"))


def test_a_missing_or_damaged_capture_is_named(tmp_path):
    with pytest.raises(InputError, match=r"a\.beast: the gzip data is damaged"):
        read(save(tmp_path, gzip.compress(DATA)[:10] + b"\xff" * 100))
    (tmp_path / "a.beast").unlink()
    with pytest.raises(InputError, match=r"a\.beast: is missing"):
        read(tmp_path)


def test_there_may_be_more_feeds_than_open_files(tmp_path):
    save(tmp_path, b"ab", b"1,1\n2,2\n", names=[f"r{n}" for n in range(300)])
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (200, limits[1]))
    try:
        assert len(read(tmp_path)[0]) == 600
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
