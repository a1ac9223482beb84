"""The display's frame rate with 1,000 aircraft and 200 receivers, in headless Chromium with no GPU.

From the top of the checkout: python -m benchmarks.display
"""

import asyncio
import itertools
import os

import numpy as np
from wamstation.base.geodesy import KNOT_M_PER_S
from wamstation.messages import Update
from wamstation.simulate.scenario import moved

from tests.support.browser import browser, page_at
from tests.support.outputs import NOON_S, health, receiver, track, web_server

AIRCRAFT, RECEIVERS, LIARS = 1000, 200, 20
HALF_WIDTH_M, SPEED_KT, TRAIL_S = 600_000, 450, 180

_FRAME_GAPS_MS = """async (panning) => {
    const { chart } = await import("./main.js");
    const times = [await new Promise(requestAnimationFrame)];
    while (times.at(-1) < times[0] + 10000) {
        if (panning) chart.pan(3 * Math.cos(times.at(-1) / 500), 3 * Math.sin(times.at(-1) / 500));
        times.push(await new Promise(requestAnimationFrame));
    }
    return times.slice(1).map((time, i) => time - times[i]);
}"""


def updates(seconds):
    rng = np.random.default_rng(1)
    sites = zip(*moved(50, 8, *rng.uniform(-HALF_WIDTH_M, HALF_WIDTH_M, (2, RECEIVERS))), strict=True)
    receivers = [receiver(f"rx{number:03}", lat=lat, lon=lon) for number, (lat, lon) in enumerate(sites)]
    start_m, heading = rng.uniform(-HALF_WIDTH_M, HALF_WIDTH_M, (2, AIRCRAFT)), rng.uniform(0, 2 * np.pi, AIRCRAFT)
    for second in seconds:
        flown_m = second * SPEED_KT * KNOT_M_PER_S * np.array([np.sin(heading), np.cos(heading)])
        tracks = []
        for number, (lat, lon) in enumerate(zip(*moved(50, 8, *(start_m + flown_m)), strict=True)):
            check = "disagrees" if number < LIARS else "agrees" if number % 3 else "none"
            claim = {"adsb_lat": lat + 0.3, "adsb_lon": lon, "adsb_distance_m": 33_000} if number < LIARS else {}
            motion = {"time": NOON_S + second, "lat": lat, "lon": lon, "track_deg": np.degrees(heading[number])}
            tracks.append(track(icao=f"{number:06x}", ground_speed_kt=SPEED_KT, adsb_check=check, **motion, **claim))
        yield Update(tracks=tracks, receivers=receivers, health=health())


async def feed(server):
    for update in updates(itertools.count()):
        server.offer(update)
        await asyncio.sleep(1)


async def measure(page, name, panning):
    gaps_ms = np.array(await page.evaluate(_FRAME_GAPS_MS, panning))
    print(f"{name:32}{1000 / gaps_ms.mean():5.0f} frames/s, 95 % within {np.percentile(gaps_ms, 95):.0f} ms")


async def main():
    async with web_server() as server, browser() as chromium:
        for update in updates(range(-TRAIL_S, 0, 4)):
            server.offer(update)
        feeding = asyncio.create_task(feed(server))
        async with page_at(chromium, server.url, 1600, 900) as page:
            await asyncio.sleep(3)
            await measure(page, "all in view", panning=False)
            await measure(page, "all in view, panning", panning=True)
            for _ in range(3):
                await page.click("#zoom-in")
            await measure(page, "zoomed in 4 times, panning", panning=True)
            await page.check("#accuracy")
            await measure(page, "the same, with expected accuracy", panning=True)
        feeding.cancel()
    print(f"load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")


if __name__ == "__main__":
    asyncio.run(main())
