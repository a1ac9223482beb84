"""A real readsb is fed what the pipeline makes of simulated flights, at their own pace since it checks speeds."""

import asyncio
from collections import Counter
from contextlib import asynccontextmanager
from dataclasses import replace

import pytest
from wamstation.base.geodesy import ground_distance_m
from wamstation.base.runtime.tasks import running
from wamstation.config.outputs import Results
from wamstation.messages import Update
from wamstation.outputs.readsb.beast import BEAST
from wamstation.outputs.readsb.sbs import SBS
from wamstation.outputs.readsb.stream import ResultStream
from wamstation.simulate import Flight, Leg, Region, Scenario, Simulation, faults, random_flights, random_receivers
from wamstation.simulate.trial import run_trial

from tests.support import free_port, until
from tests.support.outputs import mode_ac_track, track
from tests.support.readsb import readsb

AIRPORT = Region(50.0, 8.5, 15_000)
ICAO, ROLL_M_PER_S, LIFT_OFF_S, SPOOFED_BY_M = "3c6444", 70.0, 25, 30_000
CODING_M = 10  # what a position loses as a Beast frame


def airport(*flights):
    others = random_flights(8, replace(AIRPORT, radius_m=40_000), 40, adsb_share=1)
    return Scenario(random_receivers(7, AIRPORT), (*flights, *others), duration_s=40)


def reports_of(scenario, from_s, seconds):
    reports = [each for each in run_trial(scenario).reports if each.icao == ICAO and each.status == "tracking"]
    return [each for each in reports if from_s <= each.time - scenario.epoch_s < from_s + seconds]


def apart_m(shown, report):
    return ground_distance_m(shown.get("lat", 0), shown.get("lon", 0), report.lat, report.lon)


@asynccontextmanager
async def results(form, **settings):
    port = free_port()
    output = ResultStream(Results(listen=port, **settings), form, Counter())
    async with running([output]):
        yield output, port


async def shown_after(report, output, aircraft):
    before = aircraft().get(ICAO)
    output.offer(Update(tracks=[report]))
    await asyncio.sleep(1)
    await until(lambda: ICAO in aircraft() and (not before or aircraft()[ICAO]["messages"] > before["messages"]))
    return aircraft()[ICAO]


@pytest.fixture(scope="module")
def departure():
    roll = Flight(ICAO, AIRPORT.lat, AIRPORT.lon, 100.0, ROLL_M_PER_S, end_s=LIFT_OFF_S, on_ground=True)
    lat, lon = AIRPORT.place(ROLL_M_PER_S * LIFT_OFF_S, 0)
    climb = Flight(ICAO, lat, lon, 100.0, ROLL_M_PER_S, legs=(Leg(60, climb_m_per_s=8),), start_s=LIFT_OFF_S)
    reports = reports_of(airport(roll, climb), LIFT_OFF_S - 2, 7)
    # By SBS, readsb skips a fix whose radius has just grown.
    return [report.model_copy(update={"r95_m": 23.0}) for report in reports]


@pytest.mark.parametrize(
    ("form", "protocol", "flags"),
    [(SBS, "sbs_in_mlat", ()), (BEAST, "beast_in", ()), (BEAST, "beast_in", ("--lat=50.3", "--lon=8.1"))],
    ids=["sbs", "beast", "beast with a site"],
)
async def test_readsb_follows_an_aircraft_from_the_ground_into_the_air(tmp_path, departure, form, protocol, flags):
    async with results(form) as (output, port):
        with readsb(tmp_path, *flags, **{protocol: port}) as aircraft:
            await until(lambda: output.consumers)
            shown = [await shown_after(report, output, aircraft) for report in departure]
    assert [each.get("alt_baro") == "ground" for each in shown] == [bool(each.on_ground) for each in departure]
    assert (shown[0]["alt_baro"], shown[-1]["alt_baro"]) == ("ground", departure[-1].pressure_altitude_ft)
    assert max(map(apart_m, shown, departure)) < CODING_M
    assert shown[0]["gs"] == pytest.approx(departure[0].ground_speed_kt, abs=5)
    assert shown[0]["track"] == pytest.approx(departure[0].track_deg, abs=2)
    assert {each["type"] for each in shown} == {"mlat"}


async def test_the_priority_input_shows_where_a_spoofed_aircraft_is_and_the_mlat_input_does_not(tmp_path):
    lie = faults.Teleported(at_s=15, east_m=SPOOFED_BY_M)
    scenario = airport(Flight(ICAO, AIRPORT.lat, AIRPORT.lon, adsb=True, lie=lie))
    reports = reports_of(scenario, 30, 8)
    assert [report.adsb_check for report in reports] == ["disagrees"] * 8
    heard = [(time_s, data) for time_s, name, data in Simulation(scenario).chunks() if name == "rx000"]
    antennas, port = [], free_port()

    async def receive(from_s, seconds):
        for data in (data for time_s, data in heard if from_s <= time_s < from_s + seconds):
            for antenna in antennas:
                antenna.write(data)
            await asyncio.sleep(scenario.receivers[0].burst_s)

    async with (
        await asyncio.start_server(lambda _, writer: antennas.append(writer), "127.0.0.1", port),
        results(SBS, only_false_adsb=True) as (output, results_port),
    ):
        with (
            readsb(tmp_path / "mlat", beast_in=port, sbs_in_mlat=results_port) as usual,
            readsb(tmp_path / "priority", beast_in=port, sbs_in_prio=results_port) as recipe,
        ):
            await until(lambda: output.consumers == len(antennas) == 2)
            await receive(reports[0].time - 4, 4)
            await until(lambda: all("lat" in aircraft().get(ICAO, {}) for aircraft in (usual, recipe)))
            assert apart_m(recipe()[ICAO], reports[0]) > 0.9 * SPOOFED_BY_M
            for report in reports:
                output.offer(Update(tracks=[report]))
                await receive(report.time, 1)  # the false positions come last, and must not win
                await until(lambda report=report: apart_m(recipe()[ICAO], report) < CODING_M)
                assert apart_m(usual()[ICAO], report) > 0.9 * SPOOFED_BY_M
            assert recipe()[ICAO]["type"] == "other"
        for antenna in antennas:
            antenna.close()


@pytest.mark.parametrize(("form", "protocol"), [(SBS, "sbs_in_mlat"), (BEAST, "beast_in")], ids=["sbs", "beast"])
async def test_readsb_never_takes_a_mode_ac_tracks_id_for_an_address(tmp_path, form, protocol):
    report = mode_ac_track(squawk="1234")
    async with results(form) as (output, port):
        with readsb(tmp_path, **{protocol: port}) as aircraft:
            await until(lambda: output.consumers)
            for second in range(4):  # readsb believes a squawk that is repeated
                output.offer(Update(tracks=[report]))
                await shown_after(track(lat=50 + 0.002 * second, track_deg=0.0), output, aircraft)
            shown = aircraft()
    assert set(shown) == ({ICAO, "~a1b2c3"} if form is BEAST else {ICAO})
    if form is BEAST:
        assert [shown["~a1b2c3"][key] for key in ("type", "squawk", "alt_baro")] == ["mlat", "1234", 3500]
        assert shown["~a1b2c3"]["gs"] == pytest.approx(100, abs=1)
        assert apart_m(shown["~a1b2c3"], report) < CODING_M
