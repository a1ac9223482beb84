"""What a large network costs the web server, `wamstation status` and the display. The messages are made up.

From the top of the checkout: python -m benchmarks.display [--receivers N] [--aircraft N] [server] [status] [browser]
"""

import argparse
import asyncio
import itertools
import os
import tempfile
import time
from pathlib import Path

import aiohttp
import numpy as np
from wamstation.base.geodesy import KNOT_M_PER_S
from wamstation.base.roster import Count
from wamstation.base.runtime.tasks import running
from wamstation.config.mqtt import Mqtt
from wamstation.explain.advice import DISCONNECTED, advise
from wamstation.messages import Update
from wamstation.outputs.mqtt.publisher import MqttPublisher
from wamstation.simulate.scenario import moved

from tests.support import WAMSTATION
from tests.support.browser import browser, eventually, page_at
from tests.support.mqtt import Mosquitto
from tests.support.outputs import health, receiver, track, web_server

LIARS, PEERS, HEARERS, FAULTY_ONE_IN, AWAY_ONE_IN = 20, 32, 12, 20, 25
HALF_WIDTH_M, SPEED_KT, TRAIL_S, STATUS_EVERY_S = 1_000_000, 450, 180, 5
PATHS = (
    *("data/tracks.json", "data/overview.json", "data/trails.json", "data/receivers/rx0001.json"),
    *("data/aircraft.json", "metrics", "metrics?receivers=faulty", "metrics?receivers=none"),
)
REPEATS = 5

_FRAME_GAPS_MS = """async (panning) => {
    const { chart } = await import("./main.js");
    const times = [await new Promise(requestAnimationFrame)];
    while (times.at(-1) < times[0] + 10000) {
        if (panning) chart.pan(3 * Math.cos(times.at(-1) / 500), 3 * Math.sin(times.at(-1) / 500));
        times.push(await new Promise(requestAnimationFrame));
    }
    return times.slice(1).map((time, i) => time - times[i]);
}"""
_SEARCH_MS = """() => {
    const [box, began] = [document.getElementById("find-receiver"), performance.now()];
    box.value = "rx01";
    box.dispatchEvent(new Event("input"));
    document.body.getBoundingClientRect();
    return performance.now() - began;
}"""


class Network:
    def __init__(self, receivers, aircraft):
        self.rng, self.start_s = np.random.default_rng(1), round(time.time())
        self.names = np.array([f"rx{number:04}" for number in range(receivers)], object)
        self.sites_m = self.rng.uniform(-HALF_WIDTH_M, HALF_WIDTH_M, (2, receivers))
        self.start_m = self.rng.uniform(-HALF_WIDTH_M, HALF_WIDTH_M, (2, aircraft))
        self.heading = self.rng.uniform(0, 2 * np.pi, aircraft)
        self.hearers = [self._nearest(place_m, HEARERS) for place_m in self.start_m.T]
        self.statuses = [self._status(number) for number in range(receivers)]

    def _nearest(self, place_m, count):
        return self.names[np.argsort(np.hypot(*(self.sites_m - place_m[:, None])))[:count]].tolist()

    def _status(self, number):
        lat, lon = map(float, moved(50, 8, *self.sites_m[:, number]))
        figures = ("clock_offset_s", "clock_uncertainty_ns", "frames_per_s", "rate_error_ppm", "site_sigma_m")
        fields = dict(zip(figures, self.rng.uniform(5, 90, len(figures)).round(1).tolist(), strict=True))
        fields |= {"clock_format": "12mhz", "network": 0, "outlier_share": 0.002, "delay_s": 0.2}
        fields["counts"] = {count.name.lower(): int(self.rng.integers(10**6)) for count in Count}
        if number % FAULTY_ONE_IN == 7:
            fields |= {"faults": ["misplaced"], "advice": advise("misplaced", "680 m south")}
        elif number % AWAY_ONE_IN == 9:
            fields |= {"state": "disconnected", "advice": DISCONNECTED}
        peers = self._nearest(self.sites_m[:, number], PEERS + 1)[1:]
        return receiver(self.names[number], lat=round(lat, 5), lon=round(lon, 5), peers=peers, **fields)

    def _tracks(self, second):
        flown_m = second * SPEED_KT * KNOT_M_PER_S * np.array([np.sin(self.heading), np.cos(self.heading)])
        places = np.column_stack([*moved(50, 8, *(self.start_m + flown_m)), np.degrees(self.heading)]).round(6)
        for number, (lat, lon, track_deg) in enumerate(places.tolist()):
            check = "disagrees" if number < LIARS else "agrees" if number % 3 else "none"
            claim = {"adsb_lat": lat + 0.3, "adsb_lon": lon, "adsb_distance_m": 33_000} if number < LIARS else {}
            motion = {"time": self.start_s + second, "lat": lat, "lon": lon, "track_deg": track_deg}
            heard = {
                "receivers": self.hearers[number],
                "frame_age_s": 0.0,
                "fix_age_s": 0.5,
                "callsign": f"TST{number}",
            }
            yield track(icao=f"{number:06x}", ground_speed_kt=SPEED_KT, adsb_check=check, **motion, **claim, **heard)

    def update(self, second):
        update, now = Update(tracks=list(self._tracks(second))), {"time": self.start_s + second}
        if second % STATUS_EVERY_S == 0:
            update.receivers = [status.model_copy(update=now) for status in self.statuses]
            synchronised = sum(status.state == "synchronised" for status in self.statuses)
            update.health = health(receivers=len(self.names), receivers_synchronised=synchronised, **now)
        return update

    def fill(self, server):
        """Give it full trails."""
        for second in range(-TRAIL_S, 1, 4):
            server.offer(self.update(second))

    async def feed(self, output):
        for second in itertools.count():
            output.offer(self.update(second))
            await asyncio.sleep(1)


async def fetch_cost(url):
    """Bytes sent, and the thread's CPU in all and in its longest turn of the loop. The client's small share counts."""

    async def fetch():
        async with aiohttp.ClientSession(auto_decompress=False) as client, client.get(url) as response:
            response.raise_for_status()
            return len(await response.read())

    fetching, cpu_s = asyncio.create_task(fetch()), [time.thread_time()]
    while not fetching.done():
        await asyncio.sleep(0)
        cpu_s.append(time.thread_time())
    return fetching.result() / 1000, 1000 * (cpu_s[-1] - cpu_s[0]), 1000 * np.diff(cpu_s).max()


async def measure_server(network):
    async with web_server() as server:
        network.fill(server)
        costs, offers_ms = {path: [] for path in PATHS}, []
        for repeat in range(1, REPEATS + 1):
            await asyncio.sleep(STATUS_EVERY_S)  # so that every document is built anew
            update, began_s = network.update(repeat * STATUS_EVERY_S), time.thread_time()
            server.offer(update)
            offers_ms.append(1000 * (time.thread_time() - began_s))
            for path in PATHS:
                costs[path].append(await fetch_cost(f"{server.url}/{path}"))
    print(f"{'taking every status and track':36}{np.median(offers_ms):5.0f} ms of CPU")
    for path, each in costs.items():
        size_kb, cpu_ms, turn_ms = np.median(each, axis=0)
        print(f"/{path:35}{cpu_ms:5.0f} ms of CPU, {turn_ms:3.0f} ms at a time, {size_kb:5.0f} kB")


async def measure_status(network):
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        publisher = MqttPublisher(Mqtt(port=broker.port), "main")
        async with running([publisher]):
            feeding = asyncio.create_task(network.feed(publisher))
            await asyncio.sleep(STATUS_EVERY_S + 1)
            began_s, words = time.monotonic(), ("status", "--broker", str(broker.port))
            status = await asyncio.create_subprocess_exec(*WAMSTATION, *words, stdout=asyncio.subprocess.PIPE)
            rows = sum(b"12mhz" in line for line in (await status.communicate())[0].splitlines())
            print(f"{'wamstation status':36}{time.monotonic() - began_s:5.1f} s, {rows} receivers listed")
            feeding.cancel()


async def measure_frames(page, name, panning):
    gaps_ms = np.array(await page.evaluate(_FRAME_GAPS_MS, panning))
    print(f"{name:36}{1000 / gaps_ms.mean():5.0f} frames/s, 95 % within {np.percentile(gaps_ms, 95):.0f} ms")


async def measure_browser(network):
    async with web_server() as server, browser() as chromium:
        network.fill(server)
        feeding = asyncio.create_task(network.feed(server))
        async with page_at(chromium, server.url, 1600, 900) as page:
            await asyncio.sleep(3)
            await measure_frames(page, "all in view", panning=False)
            await measure_frames(page, "all in view, panning", panning=True)
            for _ in range(3):
                await page.click("#zoom-in")
            await measure_frames(page, "zoomed in 4 times, panning", panning=True)
            print(f"{'searching the receivers':36}{await page.evaluate(_SEARCH_MS):5.0f} ms")
            await page.check("#accuracy")
            await measure_frames(page, "zoomed, with expected accuracy", panning=True)
        async with page_at(chromium, server.url, path="/receivers/rx0001") as page:
            shown_ms = await eventually(page, "document.querySelector('#gains li') && performance.now()")
            print(f"{'a receiver page, with its map':36}{shown_ms / 1000:5.1f} s")
        feeding.cancel()


MEASURES = {"server": measure_server, "status": measure_status, "browser": measure_browser}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--receivers", type=int, default=2000)
    parser.add_argument("--aircraft", type=int, default=1500)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(MEASURES)} (default: all)")
    args = parser.parse_args()
    if unknown := set(args.parts) - MEASURES.keys():
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    network = Network(args.receivers, args.aircraft)
    for part in args.parts or MEASURES:
        asyncio.run(MEASURES[part](network))
    print(f"load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")


if __name__ == "__main__":
    main()
