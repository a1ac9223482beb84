"""A station under a worldwide network of mlat-clients, in real time on the loopback address. Linux only.

The network is simulated, in the shape that the largest public one reports: several continents, a quarter of the feeders
with no partner, a quarter rebooting, and a wave that reconnects at once. The clients are those of `crowd.py`, or with
--client the stock ones. The station has its embedded broker and a track log.
"""

import argparse
import asyncio
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from crowd import Crowd
from measuring import machine, table
from paho.mqtt import client as mqtt
from wamstation.base.geodesy import ground_distance_m
from wamstation.base.runtime.files import allow_many_files
from wamstation.simulate import LiveFeeds, Region, Scenario, faults, random_receivers, roughen
from wamstation.simulate.generate import Traffic
from wamstation.simulate.paths import Paths

WAMSTATION = [sys.executable, "-m", "wamstation"]
# The middle of each, and its share of the feeders that have partners.
CONTINENTS = (49, 9, 0.52), (39, -92, 0.34), (34, 125, 0.06), (-31, 145, 0.04), (-22, -48, 0.04)
LONE_SHARE, REBOOTING_SHARE, WAVE_SHARE = 0.25, 0.25, 500 / 3200
# Half the feeders are spread over the land, and half crowd in cities of this many.
SPACING_M, CITY, CITY_M = 40_000.0, 12, 35_000.0
LONE_AIRCRAFT_SHARE, ADSB_SHARE, FLIGHT_S = 0.05, 0.8, 1800.0
SETTLED_S, INTERVAL_S, LEAST_HEARERS, NEAR_M = 120.0, 5.0, 5, 2100.0
REPORT = re.compile(rb'"icao":"(\w+)","time":([^,]+),"lat":([^,]+),"lon":([^,]+),"r95_m":([^,]+),"status":"[tc]')


def continent(lat, lon, clients, aircraft, duration_s, rng):
    region, cities = Region(lat, lon, SPACING_M * clients**0.5), clients // 2 // CITY
    receivers = list(random_receivers(clients - cities * CITY, region, rng.integers(1 << 30)))
    for centre in rng.permutation(len(receivers))[:cities]:
        city = Region(receivers[centre].lat, receivers[centre].lon, CITY_M)
        receivers += random_receivers(CITY, city, rng.integers(1 << 30))
    traffic = Traffic(aircraft, region, ADSB_SHARE, int(rng.integers(1 << 30)), FLIGHT_S)
    return receivers, traffic.between(0, duration_s)


def lone_places(count, regions):
    """Some points of a Fibonacci lattice over the globe, far from every continent."""
    index = np.arange(points := int(1.3 * count) + 20)
    lat, lon = np.degrees(np.arcsin(0.98 * (1 - (2 * index + 1) / points))), index * 137.50776 % 360 - 180
    far = [ground_distance_m(lat, lon, r.lat, r.lon) > r.radius_m + 700_000 for r in regions]
    return list(zip(lat[np.all(far, axis=0)].tolist(), lon[np.all(far, axis=0)].tolist(), strict=True))[:count]


def world(clients, aircraft, duration_s, seed):
    rng, lone, alone = np.random.default_rng(seed), round(LONE_SHARE * clients), round(LONE_AIRCRAFT_SHARE * aircraft)
    continents = CONTINENTS if clients > 400 else [(*CONTINENTS[0][:2], 1.0)]
    receivers, flights, regions = [], [], []
    for lat, lon, share in continents:
        count = round(share * (clients - lone))
        some, flying = continent(lat, lon, count, round(share * (aircraft - alone)), duration_s, rng)
        receivers, flights = receivers + some, flights + flying
        regions.append(Region(lat, lon, SPACING_M * count**0.5))
    for number, place in enumerate(lone_places(clients - len(receivers), regions)):
        receivers += random_receivers(1, Region(*place, 1000.0), rng.integers(1 << 30))
        if number < alone:
            flights += Traffic(1, Region(*place, 100_000.0), ADSB_SHARE, seed + number, FLIGHT_S).between(0, duration_s)
    wave = faults.Outage(at_s=(SETTLED_S + duration_s) // 2, duration_s=2.0)
    for number, (each, luck) in enumerate(zip(receivers, rng.random((len(receivers), 2)), strict=True)):
        reboot = faults.Restart(at_s=rng.uniform(30, duration_s), silence_s=rng.uniform(20, 60))
        troubles = (reboot,) * bool(luck[0] < REBOOTING_SHARE) + (wave,) * bool(luck[1] < WAVE_SHARE)
        noise_ns = float(np.clip(140 * rng.lognormal(0, 0.5), 50, 600))
        receivers[number] = replace(each, name=f"rx{number:04}", noise_ns=noise_ns, faults=troubles)
    addresses = rng.permutation(1 << 22)[: len(flights)] + 0x400000
    flights = [replace(each, icao=f"{address:06x}") for each, address in zip(flights, addresses, strict=True)]
    return roughen(Scenario(tuple(receivers), tuple(flights), duration_s, seed=seed), seed)


def processes(pid):
    """A large station has a second."""
    children = re.compile(rf"\) \S {pid} ")
    found = [pid]
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            found += [int(path.parent.name)] * bool(children.search(path.read_text()))
    return found


class Watch:
    """A row for each health message: its arrival, `overloaded`, CPU s, memory, frames, and its own time."""

    def __init__(self, station, port):
        self.rows, self._pid, self.epoch_s = [], station.pid, np.inf
        self._client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self._client.on_connect = lambda client, *_: client.subscribe("wam/+/health")
        self._client.on_message = lambda _, __, message: self._note(json.loads(message.payload))
        self._client.reconnect_delay_set(1, 1)
        self._client.connect_async("127.0.0.1", port - 1)
        self._client.loop_start()

    def _note(self, health):
        if health["status"] == "offline":
            return
        figures = [Path(f"/proc/{pid}/stat").read_text().split() for pid in processes(self._pid)]
        user, system, pages = np.sum([[int(each[at]) for at in (13, 14, 23)] for each in figures], axis=0)
        cpu_s = (user + system) / os.sysconf("SC_CLK_TCK")
        memory_mb, frames = pages * os.sysconf("SC_PAGESIZE") / 1e6, health["counts"].get("frames", 0)
        self.rows.append((time.time(), health["overloaded"], cpu_s, memory_mb, frames, health["time"]))
        if len(self.rows) > 1 and (now_s := time.time() - self.epoch_s) > 0:
            span_s, _, spent_s, _, more, counted_s = np.subtract(self.rows[-1], self.rows[-2])
            print(
                f"{now_s:4.0f} s: {health['receivers_synchronised']} synchronised in {health['networks']} networks, "
                f"{health['aircraft_located']} located, {more / counted_s:,.0f} frames/s, "
                f"{spent_s / span_s:.2f} cores, {memory_mb:.0f} MB, latency {health['latency_s']:.1f} s"
                + ", overloaded"
                * health["overloaded"],
                file=sys.stderr,
            )


def starve(station, epoch_s, from_s, to_s, cores):
    """Stop the station for part of each tenth of a second, as a CPU quota does."""
    time.sleep(epoch_s + from_s - time.time())
    pids = processes(station.pid)
    while time.time() < epoch_s + to_s:
        for order, share in (signal.SIGSTOP, 1 - cores), (signal.SIGCONT, cores):
            for pid in pids:
                os.kill(pid, order)
            time.sleep(0.1 * share)


async def play_to_stock_clients(scenario, args, start, begin):
    feeds = LiveFeeds(scenario)
    await feeds.start()
    begin(feeds.scenario.epoch_s)
    for site in scenario.sites():
        place = f"--user={site.name}", f"--lat={site.lat}", f"--lon={site.lon}", f"--alt={site.height_m}"
        source = "--input-type=dump1090", f"--input-connect=127.0.0.1:{feeds.ports[site.name]}"
        start(args.python, args.client, f"--server=127.0.0.1:{args.port}", "--no-udp", *place, *source)
        await asyncio.sleep(0.2)
    await asyncio.sleep(feeds.scenario.epoch_s + scenario.duration_s - time.time())
    await feeds.stop()


def play(crowd, args, folder, cleanup):
    log = cleanup.enter_context((folder / "log").open("w"))

    def start(*command):
        process = cleanup.enter_context(subprocess.Popen(list(map(str, command)), stdout=log, stderr=log))
        cleanup.callback(process.kill)
        return process

    def begin(epoch_s):
        watch.epoch_s = epoch_s
        if args.starve:
            threading.Thread(target=starve, args=(station, epoch_s, *args.starve), daemon=True).start()

    (folder / "station.toml").write_text(
        f"[broker]\nport = {args.port - 1}\n[mlat_clients]\nlisten = {args.port}\nallow_anyone = true\n"
        '[track_log]\npath = "tracks.jsonl"\nmax_mb = 100000\n'
    )
    station = start(*WAMSTATION, "run", "--config", folder / "station.toml")
    watch = Watch(station, args.port)
    while len(watch.rows) < 2:
        time.sleep(0.5)
    if args.client:
        asyncio.run(play_to_stock_clients(crowd.scenario, args, start, begin))
    else:
        begin(time.time())
        for _ in crowd.play(watch.epoch_s):
            if station.poll() is not None:
                sys.exit((folder / "log").read_text()[-2000:])
    return watch


def read_reports(path, scenario, epoch_s):
    """Each report's flight, time, error and radius."""
    numbers, rows = {flight.icao.encode(): number for number, flight in enumerate(scenario.flights)}, []
    with path.open("rb") as file:
        while lines := file.readlines(1 << 26):
            rows.append(np.array([(numbers[a], *map(float, rest)) for a, *rest in REPORT.findall(b"".join(lines))]))
    flight, time_s, lat, lon, r95_m = np.concatenate(rows).T
    true_lat, true_lon, _ = Paths(list(scenario.flights)).at(flight.astype(int), time_s - epoch_s)
    return flight.astype(int), time_s - epoch_s, ground_distance_m(lat, lon, true_lat, true_lon), r95_m


def owed_intervals(crowd):
    """(flights, intervals): those in which, as in the one before, five clients have it in range."""
    heard = np.zeros((len(crowd.scenario.flights), int(crowd.scenario.duration_s // INTERVAL_S) - 1), bool)
    for interval in range(heard.shape[1]):
        hearers = []
        for time_s in interval * INTERVAL_S, (interval + 1) * INTERVAL_S:
            flight, receiver = crowd.hearers(time_s)
            hearers.append(np.bincount(flight, crowd.present(time_s)[receiver], len(heard)))
        heard[:, interval] = np.min(hearers, axis=0) >= LEAST_HEARERS
    return heard & np.roll(heard, 1, axis=1)


def judge(spans_s, crowd, watch, reports):
    flight, time_s, error_m, r95_m = reports
    owed, adsb = owed_intervals(crowd), np.array([each.adsb for each in crowd.scenario.flights])
    served, interval = np.zeros(owed.shape, bool), (time_s // INTERVAL_S).astype(int)
    near = (error_m < NEAR_M) & (interval < owed.shape[1])
    served[flight[near], interval[near]] = True
    rows = np.array(watch.rows) - [watch.epoch_s, 0, 0, 0, 0, 0]
    for from_s, to_s in spans_s:
        own, when = rows[(rows[:, 0] >= from_s) & (rows[:, 0] < to_s)], (time_s >= from_s) & (time_s < to_s)
        span_s, _, cpu_s, _, frames, counted_s = own[-1] - own[0]
        due, scored = np.zeros(owed.shape, bool), when & ~adsb[flight]
        due[:, round(from_s / INTERVAL_S) : round(to_s / INTERVAL_S)] = True
        yield {
            "Seconds": f"{from_s:.0f}-{to_s:.0f}",
            "Frames uploaded a second": f"{frames / counted_s:,.0f}",
            "Cores of the station": f"{cpu_s / span_s:.3f}",
            "Memory, MB: first, last, most": f"{own[0, 3]:,.0f}, {own[-1, 3]:,.0f}, {own[:, 3].max():,.0f}",
            "Health messages that say `overloaded`": f"{own[:, 1].sum():.0f} of {len(own)}",
            "Coverage, without ADS-B": f"{served[owed & due & ~adsb[:, None]].mean():.3f}",
            "Coverage, with ADS-B": f"{served[owed & due & adsb[:, None]].mean():.3f}",
            "Error without ADS-B, median / 95 %": "{:.0f} / {:.0f} m".format(*np.percentile(error_m[scored], [50, 95])),
            "Inside r95": f"{np.mean(error_m[when] <= r95_m[when]):.3f}",
            "Misleading reports": f"{np.sum(when & (error_m > np.maximum(NEAR_M, 3 * r95_m)))} of {when.sum():,}",
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clients", type=int, default=3200)
    parser.add_argument("--aircraft", type=int, default=4700)
    parser.add_argument("--seconds", type=float, default=600, help=f"scored from {SETTLED_S:.0f}")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--port", type=int, default=31090, help="for the clients; the broker has the one before")
    parser.add_argument("--starve", type=float, nargs=3, metavar=("FROM_S", "TO_S", "CORES"), help="cut its CPU")
    parser.add_argument("--folder", help="an empty one, in which the station's log and tracks are left")
    parser.add_argument("--client", type=Path, help="the stock mlat-client script, to be run for each receiver")
    parser.add_argument("--python", default=sys.executable, help="the interpreter that it was built for")
    args = parser.parse_args()
    subprocess.run([*WAMSTATION, "compile", "--quiet"], check=True)
    allow_many_files()
    crowd = Crowd(scenario := world(args.clients, args.aircraft, args.seconds, args.seed), args.port)
    with nullcontext(args.folder) if args.folder else tempfile.TemporaryDirectory() as home:
        before_s = time.process_time()
        with ExitStack() as cleanup:
            watch = play(crowd, args, Path(home), cleanup)
        own_cores = (time.process_time() - before_s) / args.seconds
        reports = read_reports(Path(home, "tracks.jsonl"), scenario, watch.epoch_s)
    edges_s = [SETTLED_S, args.seconds]
    if args.starve:
        edges_s = [SETTLED_S / 2, *args.starve[:2], args.starve[1] + 30, args.seconds]
    columns = list(judge(pairwise(edges_s), crowd, watch, reports))
    print(f"{len(scenario.receivers):,} clients, {args.aircraft:,} aircraft, seed {args.seed}. {machine()}\n")
    header, *rows = ([label, *(column[label] for column in columns)] for label in columns[0])
    print(table(header, rows))
    if not args.client:
        rates = "{:.0f}, {:.0f}, {:.0f}".format(*np.percentile(crowd.lines / args.seconds, [50, 90, 99]))
        print(f"\nA client's lines a second at the median, 90 % and 99 %: {rates}.")
        print(f"They sent {crowd.sent_bytes / 1e6:,.1f} MB, and took {own_cores:.2f} cores.")
        print(f"They were at most {crowd.behind_s:.1f} s late, and were cut off {crowd.hang_ups} times.")


if __name__ == "__main__":
    main()
