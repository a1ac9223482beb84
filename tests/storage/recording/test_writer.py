import time
from collections import defaultdict

import pytest
from wamstation.base.runtime.errors import InputError
from wamstation.base.runtime.tasks import running
from wamstation.settings import Site
from wamstation.storage.recording import writer
from wamstation.storage.recording.reader import Recording
from wamstation.storage.recording.writer import Recorder

from tests.support import until

SITES = [Site("a", 50, 8, 100), Site("b", 50.5, 8, 100, clock="gps", private=True), Site("quiet", 51, 8, 100)]


@pytest.fixture(autouse=True)
def quick_flushes(monkeypatch):
    monkeypatch.setattr(writer, "FLUSH_INTERVAL_S", 0.01)


def contents(folder):
    chunks = defaultdict(list)
    Recording(folder).deliver(time.time() + 1, lambda name, data, _: chunks[name].append(data))
    return chunks


async def test_a_recording_gives_back_each_chunk(tmp_path):
    recorder = Recorder(tmp_path / "new")
    async with running([recorder]):
        for site in SITES:
            recorder.add_receiver(site)
        recorder.feed("a", b"one")
        await until((tmp_path / "new" / "receivers.csv").exists)
        assert contents(tmp_path / "new") == {"a": [b"one"]}, "it replays before it is closed"
        recorder.feed("b", b"two")
        recorder.feed("a", b"three")
        recorder.remove_receiver("b")
    assert contents(tmp_path / "new") == {"a": [b"one", b"three"], "b": [b"two"]}
    assert Recording(tmp_path / "new").sites == SITES


async def test_a_recording_is_never_overwritten(tmp_path):
    (tmp_path / "a.beast.gz").touch()
    with pytest.raises(InputError, match="already holds a recording"):
        await Recorder(tmp_path).start()


async def test_a_full_disk_stops_the_recording_and_keeps_what_was_saved(tmp_path):
    recorder, capture = Recorder(tmp_path), tmp_path / "a.beast"
    async with running([recorder]):
        recorder.add_receiver(SITES[0])
        recorder.feed("a", b"saved")
        await until((tmp_path / "receivers.csv").exists)
        capture.rename(tmp_path / "kept")
        capture.symlink_to("/dev/full")
        recorder.feed("a", b"lost")
        await recorder.ended.wait()
        recorder.feed("a", b"ignored")
    assert recorder.failure == "No space left on device"
    (tmp_path / "kept").replace(capture)
    assert contents(tmp_path) == {"a": [b"saved"]}


async def test_a_disk_that_cannot_keep_up_does_not_fill_the_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "MAX_UNWRITTEN_BYTES", 10_000)
    recorder = Recorder(tmp_path)
    async with running([recorder]):
        recorder.add_receiver(SITES[0])
        for _ in range(100):
            recorder.feed("a", bytes(1000))
    assert recorder.failure == "the disk is slower than the feeds"
    assert len(contents(tmp_path)["a"]) == 10
