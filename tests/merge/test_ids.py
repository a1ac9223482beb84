import subprocess
import time

import pytest

from tests.support import WAMSTATION, wait_for
from tests.support.merge import Bench
from tests.support.mqtt import Subscriber
from tests.support.outputs import track


@pytest.mark.parametrize(("second", "lat", "same"), [(20, 50.05, True), (20, 51.0, False), (200, 50.05, False)])
def test_an_aircraft_that_is_back_soon_and_near_has_its_id(second, lat, same):
    bench = Bench()
    bench.report("west", 0)
    bench.report("west", 0, status="ended")
    bench.report("east", second, lat=lat, track_id=9)
    assert (len(set(bench.seen("track_id"))) == 1) == same


def test_a_new_merge_reads_the_note_before_it_writes_one_and_gives_no_id_twice():
    old, new = Bench(), Bench()
    old.report("west", 0, icao="aaaaaa")
    old.report("west", 0)
    note = old.advance(1).track_ids
    old.report("west", 2, icao="bbbbbb")
    assert new.advance(0).track_ids is None
    new.hear("all/track_ids", b"{not json")
    new.hear("all/track_ids", note)
    new.report("west", 5)
    new.report("west", 5, icao="cccccc")
    assert new.seen("track_id")[0] == 2 and new.seen("track_id")[1] not in old.seen("track_id")


@pytest.mark.slow
@pytest.mark.parametrize("how", ["terminate", "kill"])
def test_a_merge_restarts_with_its_ids(mosquitto, tmp_path, how):
    def merged(addresses):
        for icao in addresses:
            heard.client.publish(f"wam/west/tracks/{icao}", track(icao=icao, time=time.time()).to_json())
        time.sleep(0.1)
        ids = {each["icao"]: each["track_id"] for each in heard.on("wam/merged/tracks/+")}
        return len(ids) == len(addresses) and heard.on("wam/merged/track_ids") and ids

    (config := tmp_path / "merge.toml").write_text(f'[mqtt]\nport = {mosquitto.port}\n[merge]\nstations = ["west"]\n')
    runs = []
    with Subscriber(mosquitto.port) as heard:
        for addresses in ["aaaaaa", "bbbbbb", "cccccc"], ["cccccc", "aaaaaa", "bbbbbb"]:
            heard.messages.clear()
            with subprocess.Popen([*WAMSTATION, "merge", "--config", config]) as merge:
                try:
                    runs.append(wait_for(lambda addresses=addresses: merged(addresses)))
                finally:
                    getattr(merge, how)()
            wait_for(lambda: heard.latest("wam/merged/health").get("status") == "offline")
    assert runs[0] == runs[1]
