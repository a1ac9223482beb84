import asyncio
from collections import Counter

from wamstation.base.runtime.tasks import running
from wamstation.config.outputs import Results
from wamstation.messages import Update
from wamstation.outputs.readsb import stream
from wamstation.outputs.readsb.sbs import SBS
from wamstation.outputs.readsb.stream import Format, ResultStream

from tests.support import free_port, until
from tests.support.outputs import track


async def addresses(reader, count):
    return [(await reader.readline()).split(b",")[4].decode().lower() for _ in range(count)]


async def test_only_measured_positions_go_out_and_one_for_an_address():
    port = free_port()
    output = ResultStream(Results(listen=port, skip_good_adsb=True), SBS, Counter())
    async with running([output]):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write_eof()
        await until(lambda: output.consumers)
        held_back = [track(status="coasting"), track(icao="aaaaaa", status="ended")]
        held_back += [track(icao="bbbbbb", adsb_check="agrees")]
        twins = [track(icao="000001", track_id=number) for number in (8, 9)]
        output.offer(Update(tracks=[*held_back, *twins, track(icao="000002", adsb_check="disagrees")]))
        assert await addresses(reader, 2) == ["000001", "000002"]
        writer.close()


async def test_it_connects_to_a_consumer_that_starts_late_and_again_when_that_hangs_up():
    port, connections = free_port(), asyncio.Queue()
    output = ResultStream(Results(connect=f"127.0.0.1:{port}"), SBS, Counter())
    async with running([output]):
        await asyncio.sleep(0.05)
        async with await asyncio.start_server(lambda *ends: connections.put_nowait(ends), "127.0.0.1", port):
            for _ in range(2):
                reader, writer = await connections.get()
                await until(lambda: output.consumers)
                output.offer(Update(tracks=[track()]))
                assert await addresses(reader, 1) == ["3c6444"]
                writer.close()
                await until(lambda: not output.consumers)


async def test_a_consumer_that_stops_reading_is_dropped_and_the_other_misses_nothing():
    port, losses, block = free_port(), Counter(), bytes(200_000)
    output = ResultStream(Results(listen=port), Format("bulk", lambda _: block, b""), losses)
    async with running([output]):
        (reader, writer), (_, stuck) = [await asyncio.open_connection("127.0.0.1", port) for _ in range(2)]
        await until(lambda: output.consumers == 2)
        for _ in range(200):
            output.offer(Update(tracks=[track()]))
            assert await reader.readexactly(len(block)) == block
        assert (output.consumers, losses["bulk"]) == (1, 1)
        writer.close()
        stuck.close()


async def test_an_idle_consumer_gets_heartbeats_and_one_too_many_is_refused(monkeypatch):
    monkeypatch.setattr(stream, "HEARTBEAT_S", 0.01)
    monkeypatch.setattr(stream, "MAX_CONSUMERS", 1)
    port = free_port()
    async with running([ResultStream(Results(listen=port), SBS, Counter())]):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        assert await reader.readline() == b"\r\n"
        refused, other = await asyncio.open_connection("127.0.0.1", port)
        assert await refused.read() == b""
        writer.close()
        other.close()


async def test_consumers_are_served_on_every_address():
    ports = free_port(), free_port()
    output = ResultStream(Results(listen=ports[0], also_listen=ports[1]), SBS, Counter())
    async with running([output]):
        ends = [await asyncio.open_connection("127.0.0.1", port) for port in ports]
        await until(lambda: output.consumers == 2)
        output.offer(Update(tracks=[track()]))
        for reader, writer in ends:
            assert await addresses(reader, 1) == ["3c6444"]
            writer.close()


async def test_only_false_adsb_leaves_out_the_honest_and_those_without_adsb():
    port = free_port()
    output = ResultStream(Results(listen=port, only_false_adsb=True), SBS, Counter())
    async with running([output]):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        await until(lambda: output.consumers)
        checks = "none", "agrees", "disagrees"
        output.offer(Update(tracks=[track(icao=f"00000{n}", adsb_check=check) for n, check in enumerate(checks)]))
        assert await addresses(reader, 1) == ["000002"]
        writer.close()


async def test_an_aircraft_is_introduced_once_to_each_consumer_and_again_after_an_absence(monkeypatch):
    port, form = free_port(), Format("words", lambda _: b"report\n", b"beat\n", introduce=lambda _: b"new ")
    monkeypatch.setattr(stream, "HEARTBEAT_S", 0.01)
    output = ResultStream(Results(listen=port), form, Counter())
    async with running([output]):
        ends = []
        for count in 1, 2:
            ends.append(await asyncio.open_connection("127.0.0.1", port))
            await until(lambda count=count: output.consumers == count)
            for _ in range(2):
                output.offer(Update(tracks=[track()]))
            reader = ends[-1][0]
            await reader.readuntil(b"new report\nreport\n")
        await reader.readuntil(b"beat\nbeat\n")
        output.offer(Update(tracks=[track()]))
        assert (await reader.readuntil(b"report\n")).endswith(b"new report\n")
        for _, writer in ends:
            writer.close()
