import numpy as np
import pytest
from wamstation.storage.recording import reader
from wamstation.storage.recording.reader import Recording

from tests.storage.recording.test_reader import DATA, save


@pytest.mark.parametrize("seed", range(3))
def test_joined_chunks_give_each_byte_once_with_its_own_arrival_time(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(reader, "_JOINED_BYTES", 300)
    monkeypatch.setattr(reader, "MAX_CHUNK_BYTES", 500)
    rng = np.random.default_rng(seed)
    sizes, times_s = rng.choice([0, 1, 40, 299, 500, 1200], 400), 1000 + np.cumsum(rng.integers(0, 3, 400))
    rows = "".join(f"{time_s},{total}\n" for time_s, total in zip(times_s, np.cumsum(sizes), strict=True))
    recording = Recording(save(tmp_path, DATA[: sizes.sum()], f"unix_time,bytes\n{rows}".encode()), pytest.fail)
    data, arrived_s = bytearray(), []

    def take(_, joined, sizes, arrivals_s):
        assert len(joined) == sum(sizes) <= 500
        data.extend(joined)
        arrived_s.extend(np.repeat(arrivals_s, sizes))

    for until_s in range(1000, times_s[-1] + 7, 7):
        recording.deliver_joined(until_s, take)
        assert len(data) == sizes[times_s <= until_s].sum()
    assert data == DATA[: sizes.sum()] and arrived_s == np.repeat(times_s, sizes).tolist()
