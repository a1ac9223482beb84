import asyncio
import gzip

import pytest
from wamstation.outputs.web import documents
from wamstation.outputs.web.documents import JSON, LARGE_BYTES, Live


@pytest.fixture(autouse=True)
def never_too_old(monkeypatch):
    monkeypatch.setattr(documents, "FRESH_FOR_S", 1e9)


@pytest.mark.parametrize(("size", "rest_s", "builds"), [(10, 1e9, 2), (LARGE_BYTES, 1e9, 1), (LARGE_BYTES, 0, 2)])
async def test_many_clients_share_one_build_and_only_a_large_document_rests(size, rest_s, builds):
    built = []

    def parts():
        built.append(True)
        return [b"x" * size, b"y"]

    live = Live(JSON, rest_s, parts)
    answers = await asyncio.gather(*(live.document() for _ in range(50)))
    assert len(built) == 1 and answers[-1].body == gzip.decompress(answers[-1].packed) == b"x" * size + b"y"
    live.outdated = True
    await live.document()
    assert len(built) == builds


async def test_the_loop_turns_between_parts_and_an_update_meanwhile_is_not_lost():
    order = []

    def update():
        order.append("update")
        live.outdated = True

    def parts():
        if not order:
            asyncio.get_running_loop().call_soon(update)
        for name in "first", "second":
            order.append(name)
            yield b"x"

    live = Live(JSON, 0, parts)
    await live.document()
    await live.document()
    assert order == ["first", "update", "second", "first", "second"]
