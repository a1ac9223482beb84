import pytest
from structlog.testing import capture_logs
from wamstation.cli import main
from wamstation.settings import Site
from wamstation.storage.recording.reader import Recording
from wamstation.storage.recording.writer import Recorder

from tests.support.text import SBS


@pytest.mark.parametrize(("starts", "words"), [(1, "holds 1. Name it:"), (7, "holds 7. Name one, such as:")])
def test_a_folder_of_recordings_points_to_the_newest(tmp_path, capsys, starts, words):
    folders = [tmp_path / f"2026030{day}T100000Z" for day in range(1, starts + 1)]
    for folder in folders:
        folder.mkdir()
        (folder / "receivers.csv").touch()
    (tmp_path / "other").mkdir()
    assert main(["replay", str(tmp_path), "--out", "-"]) == 2
    first, *rest = capsys.readouterr().err.splitlines()
    assert first == f"{tmp_path}: is not a recording, but {words}"
    assert [line.strip() for line in rest] == [str(folder) for folder in folders[-5:]]


async def test_a_feed_of_no_use_is_named_when_it_is_recorded_and_when_it_is_read(tmp_path):
    recorder, avr = Recorder(tmp_path), b"@0000000000025D1A1A1A000000;\n"
    with capture_logs() as logs:
        await recorder.start()
        for name, data in ("a", SBS), ("b", avr):
            recorder.add_receiver(Site(name, 50, 8, 100))
            recorder.feed(name, data)
        await recorder.stop()
    assert [(each["receiver"], "SBS" in each["advice"]) for each in logs] == [("a", True)]
    assert (tmp_path / "b.beast").read_bytes() == avr
    warnings = []
    Recording(tmp_path, warnings.append)
    assert len(warnings) == 1 and warnings[0].startswith(f"{tmp_path / 'a.beast'}: Its feed is SBS")


def test_any_other_folder_lacks_its_list(tmp_path, capsys):
    assert main(["replay", str(tmp_path), "--out", "-"]) == 2
    assert "receivers.csv: No such file" in capsys.readouterr().err
