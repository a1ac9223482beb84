import csv
import errno
import json
import resource
import threading
from collections import Counter
from contextlib import contextmanager

import pytest
from wamstation.base.runtime.tasks import running
from wamstation.config.outputs import TrackLog
from wamstation.messages import Update
from wamstation.outputs.files import track_log
from wamstation.outputs.files.track_log import RotatingFile, TrackLogger

from tests.support import until
from tests.support.outputs import bare_track, mode_ac_track, track


async def write(reports, **settings):
    logger = TrackLogger(TrackLog(**settings), Counter())
    async with running([logger]):
        for report in reports:
            logger.offer(Update(tracks=[report]))


def numbers_in(path):
    return [json.loads(line)["track_id"] for line in path.read_text().splitlines()]


@contextmanager
def file_size_limit(size):
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))


async def test_files_rotate_and_only_the_newest_are_kept(tmp_path):
    path = tmp_path / "logs" / "tracks.jsonl"
    await write([track(track_id=number) for number in range(9)], path=path, max_mb=0.001, keep=2)
    kept = {file.name: numbers_in(file) for file in path.parent.iterdir()}
    assert kept == {"tracks.jsonl": [8], "tracks.jsonl.1": [6, 7], "tracks.jsonl.2": [4, 5]}


async def test_csv_has_one_header_and_keeps_text_as_text(tmp_path):
    path = tmp_path / "tracks.CSV"
    await write([track(callsign='=1+1,"x"\n', lon=-8.5, receivers=["@a", "Zürich"])], path=path)
    await write([bare_track()], path=path)
    with path.open(encoding="utf-8", newline="") as file:
        odd, bare = csv.DictReader(file)
    assert (odd["callsign"], odd["receivers"], odd["lon"]) == ('\'=1+1,"x"\n', "'@a|Zürich", "-8.5")
    assert (odd["covariance_en_m2"], bare["covariance_en_m2"], bare["icao"]) == ("-100.0", "", "3c6444")


async def test_a_log_of_the_first_release_is_kept_whole_and_its_columns_keep_their_places(tmp_path):
    released = (
        "icao,time,lat,lon,r95_m,status,adsb_check,track_id,pressure_altitude_ft,geometric_height_m,ground_speed_kt,"
        "track_deg,vertical_rate_fpm,callsign,squawk,on_ground,non_icao,duplicate_address,adsb_distance_m,adsb_lat,"
        "adsb_lon,covariance_ee_m2,covariance_en_m2,covariance_nn_m2,receivers"
    )
    (path := tmp_path / "tracks.csv").write_text(f"{released}\nold row\n")
    await write([track(spi=True)], path=path, keep=0)
    assert (tmp_path / "tracks.csv.1").read_text() == f"{released}\nold row\n"
    assert path.read_text().startswith(f"{released},")
    (row,) = csv.DictReader(path.read_text().splitlines())
    assert (row["receivers"], row["spi"]) == ("a|b|c|d", "true")


async def test_a_line_cut_short_by_a_crash_does_not_spoil_the_next(tmp_path):
    path = tmp_path / "tracks.jsonl"
    path.write_text('{"icao":')
    await write([track()], path=path)
    assert path.read_text().splitlines() == ['{"icao":', track().to_json()]


async def test_a_path_that_cannot_be_written_is_refused_at_the_start(tmp_path):
    with pytest.raises(IsADirectoryError):
        await write([], path=tmp_path)


async def test_a_full_disk_stops_the_log_at_a_whole_line_until_there_is_room(tmp_path, monkeypatch):
    monkeypatch.setattr(track_log, "RETRY_S", 0.0)
    path, losses, room = tmp_path / "tracks.jsonl", Counter(), 5_000_000  # the limit binds pytest's own files too
    logger = TrackLogger(TrackLog(path=path), losses)
    async with running([logger]):
        with file_size_limit(room):
            logger.offer(Update(tracks=[track(track_id=1)]))
            logger.offer(Update(tracks=[track(track_id=2), track(callsign="X" * room)]))
            await until(lambda: losses["track_log"] == 2)
            assert logger.trouble == "The track log cannot be written: File too large."
        logger.offer(Update(tracks=[track(track_id=3)]))
    assert numbers_in(path) == [1, 3] and not logger.trouble


async def test_a_disk_that_hangs_costs_a_bounded_backlog(tmp_path, monkeypatch):
    losses, hanging, freed = Counter(), threading.Event(), threading.Event()
    monkeypatch.setattr(RotatingFile, "append", lambda *_: hanging.set() or freed.wait())
    logger = TrackLogger(TrackLog(path=tmp_path / "tracks.jsonl"), losses)
    async with running([logger]):
        logger.offer(Update(tracks=[track()]))
        await until(hanging.is_set)
        for _ in range(100):
            logger.offer(Update(tracks=[track()]))
        trouble = logger.trouble
        freed.set()
    assert trouble == "The track log cannot be written: the disk does not keep up."
    assert losses["track_log"] == 100 - track_log.MAX_WAITING_BATCHES


async def test_it_starts_on_a_full_disk_and_writes_once_there_is_room(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(track_log, "RETRY_S", 0.0)
    logger = TrackLogger(TrackLog(path=tmp_path / "new" / "tracks.jsonl"), Counter())
    with monkeypatch.context() as disk:
        disk.setattr(RotatingFile, "prepare", full)
        await logger.start()
    assert "No space left" in logger.trouble
    logger.offer(Update(tracks=[track()]))
    await logger.stop()
    assert numbers_in(tmp_path / "new" / "tracks.jsonl") == [1] and not logger.trouble


def test_the_released_csv_columns_keep_their_places():
    assert track_log.CSV_COLUMNS.index("covariance_ee_m2") == track_log.CSV_COLUMNS.index("adsb_lon") + 1


async def test_both_logs_mark_a_mode_ac_track(tmp_path):
    for name in "tracks.csv", "tracks.jsonl":
        await write([mode_ac_track(squawk=None)], path=tmp_path / name)
    (row,) = csv.DictReader((tmp_path / "tracks.csv").read_text().splitlines())
    assert [row[column].lower() for column in ("mode_ac", "non_icao", "squawk")] == ["true", "true", ""]
    line = json.loads((tmp_path / "tracks.jsonl").read_text())
    assert (line["mode_ac"], line["non_icao"], line.get("squawk")) == (True, True, None)
