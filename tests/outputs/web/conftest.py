import pytest
import pytest_asyncio

from tests.support.browser import browser
from tests.support.outputs import web_server


@pytest.fixture
async def server():
    async with web_server() as started:
        yield started


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def chromium():
    async with browser() as started:
        yield started
