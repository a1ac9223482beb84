"""The gap in the picture when a station is stopped under stock mlat-clients. Simulated receivers, in real time.

Two stations stand behind HAProxy, with deploy/haproxy.cfg, and a merge joins their tracks. It needs haproxy, mosquitto
and a built mlat-client. Everything is on the loopback address.
"""

import argparse
import asyncio
import json
import signal
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from wamstation.messages import TrackReport
from wamstation.simulate import LiveFeeds, random_scenario

SETTLE_S, AFTER_S = 60.0, 50.0
BROKER, PROXY, STATIONS = 31080, 31090, {"one": (31091, 8081), "two": (31092, 8082)}
WAMSTATION = [sys.executable, "-m", "wamstation"]


def write_configuration(folder):
    example = (Path(__file__).parents[1] / "deploy" / "haproxy.cfg").read_text()
    (folder / "haproxy.cfg").write_text(example.replace("0.0.0.0", "127.0.0.1"))
    mqtt = f"[mqtt]\nport = {BROKER}\n"
    (folder / "merge.toml").write_text(f'{mqtt}[merge]\nstations = ["one", "two"]\n[track_log]\npath = "all.jsonl"\n')
    for name, (feeders, web) in STATIONS.items():
        (folder / f"{name}.toml").write_text(
            f'station = "{name}"\nstate_file = "{name}.zip"\n{mqtt}[web]\nlisten = {web}\n'
            f'[mlat_clients]\nlisten = {feeders}\nallow_anyone = true\nproxies = ["127.0.0.1"]\n'
        )


async def play(args, folder, cleanup):
    """Returns the feeds, and the time of the signal."""
    log = cleanup.enter_context((folder / "log").open("w"))

    def start(*command):
        process = cleanup.enter_context(subprocess.Popen(list(map(str, command)), stdout=log, stderr=log))
        cleanup.callback(process.kill)
        return process

    def station(name):
        return start(*WAMSTATION, "run", "--config", folder / f"{name}.toml")

    start("mosquitto", "-p", BROKER)
    start(*WAMSTATION, "merge", "--config", folder / "merge.toml")
    start("haproxy", "-f", folder / "haproxy.cfg")
    serving = station("one")
    if args.how != "restart":
        station("two")
    await asyncio.sleep(10)
    feeds = LiveFeeds(random_scenario(args.receivers, 3 * args.receivers, SETTLE_S + AFTER_S + 10, seed=args.seed))
    await feeds.start()
    for site in feeds.scenario.sites():
        place = f"--lat={site.lat}", f"--lon={site.lon}", f"--alt={site.height_m}"
        source = "--input-type=dump1090", f"--input-connect=127.0.0.1:{feeds.ports[site.name]}"
        start(
            args.python, args.client, f"--server=127.0.0.1:{PROXY}", "--no-udp", f"--user={site.name}", *place, *source
        )
        await asyncio.sleep(0.1)
    await asyncio.sleep(feeds.scenario.epoch_s + SETTLE_S - time.time())
    stopped_s = time.time()
    serving.send_signal(signal.SIGTERM if args.how == "stop" else signal.SIGKILL)
    if args.how == "restart":
        await asyncio.to_thread(serving.wait)
        station("one")
    await asyncio.sleep(AFTER_S)
    await feeds.stop()
    return feeds, stopped_s


def judge(reports, feeds, stopped_s):
    """Each aircraft's gap is the longest time between two of its reports. Those that leave for good are counted."""
    by_aircraft = defaultdict(list)
    for report in reports:
        if report.status == "tracking" and stopped_s - 2 < report.time < stopped_s + AFTER_S - 3:
            by_aircraft[report.icao].append(report)
    located = [each for each in by_aircraft.values() if each[0].time < stopped_s]
    staying = [each for each in located if each[-1].time > stopped_s + AFTER_S - 8]
    gaps_s = [np.diff([report.time for report in each]).max() for each in staying]
    errors_m = feeds.truth.errors_m([report for each in staying for report in each])
    print(f"{len(located)} aircraft were located, and {len(staying)} of them still are at the end.")
    print("Longest gap, s: median {:.0f}, 90 % {:.0f}, worst {:.0f}.".format(*np.quantile(gaps_s, [0.5, 0.9, 1])))
    print(f"{sum(each[0].track_id == each[-1].track_id for each in staying)} kept their ids.")
    print("Error, m: median {:.0f}, 95 % {:.0f}, worst {:.0f}.".format(*np.quantile(errors_m, [0.5, 0.95, 1])))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("client", type=Path, help="the mlat-client script")
    parser.add_argument("--python", default=sys.executable, help="the interpreter that it was built for")
    parser.add_argument("--how", choices=["stop", "kill", "restart"], default="stop", help="a restart has no standby")
    parser.add_argument("--receivers", type=int, default=60)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    subprocess.run([*WAMSTATION, "compile", "--quiet"], check=True)
    with tempfile.TemporaryDirectory() as home:
        write_configuration(folder := Path(home))
        with ExitStack() as cleanup:
            feeds, stopped_s = asyncio.run(play(args, folder, cleanup))
        lines = (folder / "all.jsonl").read_text().split("\n")[:-1]
    judge([TrackReport(**json.loads(line)) for line in lines], feeds, stopped_s)


if __name__ == "__main__":
    main()
