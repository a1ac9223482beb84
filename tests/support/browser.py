"""Headless Chromium."""

import asyncio
from contextlib import asynccontextmanager

from playwright.async_api import async_playwright

from tests.support import PATIENCE_S, need

_OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@asynccontextmanager
async def browser():
    path = need("chromium")
    async with async_playwright() as playwright:
        chromium = await playwright.chromium.launch(executable_path=path, args=_OFFLINE, timeout=1000 * PATIENCE_S)
        yield chromium
        await chromium.close()


@asynccontextmanager
async def page_at(chromium, url, width=1280, height=800, path=""):
    """A page that must raise no error and fetch nothing from anywhere else."""
    page = await chromium.new_page(viewport={"width": width, "height": height})
    page.set_default_timeout(1000 * PATIENCE_S)
    wrongs = []
    page.on("pageerror", wrongs.append)
    page.on("console", lambda line: "Content Security Policy" in line.text and wrongs.append(line.text))
    page.on("request", lambda request: request.url.startswith(url) or wrongs.append(request.url))
    await page.goto(url + path)
    yield page
    await page.close()
    assert not wrongs


async def eventually(page, script, argument=None):
    """The script's first true value. Playwright's own wait needs `eval`, which the page forbids."""
    async with asyncio.timeout(PATIENCE_S):
        while not (value := await page.evaluate(script, argument)):
            await asyncio.sleep(0.05)
    return value


async def middle_of_colour(page, selector, rgb, above_px=0):
    """Where the pixels of this colour are on a canvas, or on the top of it, once there are some."""
    script = """([selector, rgb, abovePx]) => {
        const canvas = document.querySelector(selector);
        const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, abovePx || canvas.height);
        let [x, y, count] = [0, 0, 0];
        for (let i = 0; i < data.length; i += 4) {
            if (data[i + 3] < 230 || rgb.some((part, j) => Math.abs(data[i + j] - part) > 16)) continue;
            [x, y, count] = [x + (i / 4) % canvas.width, y + Math.floor(i / 4 / canvas.width), count + 1];
        }
        return count && [x / count, y / count];
    }"""
    return await eventually(page, script, [selector, rgb, above_px])
