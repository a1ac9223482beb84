"""What is sent over UDP is decoded by tshark, which shares nothing with the encoder."""

import asyncio
import socket
import struct
import subprocess
from collections import Counter, defaultdict
from xml.etree import ElementTree

import pytest
from pydantic import ValidationError
from wamstation.base.geodesy import KNOT_M_PER_S
from wamstation.base.runtime.tasks import running
from wamstation.config.outputs import Asterix
from wamstation.messages import Update
from wamstation.outputs.asterix.categories import MAX_DATAGRAM_BYTES
from wamstation.outputs.asterix.sender import AsterixSender, Numbers
from wamstation.simulate import random_scenario
from wamstation.simulate.scenario import moved
from wamstation.simulate.trial import run_trial

from tests.support import PATIENCE_S, free_port, need
from tests.support.outputs import NOON_S, bare_track, downlinking_track, health, mode_ac_track, receiver, track

FRANKFURT = {"lat": 50.0333, "lon": 8.5706, "height_m": 158.25}


async def sent(updates, group=None, **settings):
    """The datagrams for these updates, the farewell last."""
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind((group or "127.0.0.1", 0))
        if group:
            membership = socket.inet_aton(group) + socket.inet_aton("127.0.0.1")
            listener.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        destination = "{}:{}".format(*listener.getsockname())
        sender = AsterixSender(Asterix(destination=destination, sac=98, sic=7, multicast_ttl=0, **settings), Counter())
        async with running([sender]):
            for update in updates:
                sender.offer(update)
        listener.settimeout(PATIENCE_S)
        datagrams, statuses = [], 1 + sum(update.health is not None for update in updates)
        while sum(datagram[0] == 19 for datagram in datagrams) < statuses:
            datagrams.append(listener.recv(65_536))
        return datagrams


def decoded(datagrams, folder):
    """Each record's fields by tshark's names, such as 020_041_LAT. A repeated field is a list."""
    capture = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65_535, 101)  # pcap of raw IP
    for datagram in datagrams:
        udp = struct.pack(">HHHH", 8600, 8600, 8 + len(datagram), 0) + datagram
        packet = struct.pack(">BBHIBBHII", 0x45, 0, 20 + len(udp), 0, 1, 17, 0, 0x7F000001, 0x7F000001) + udp
        capture += struct.pack("<IIII", 0, 0, len(packet), len(packet)) + packet
    (folder / "sent.pcap").write_bytes(capture)
    command = [need("tshark"), "-n", "-r", folder / "sent.pcap", "-T", "pdml"]
    pdml = subprocess.run(command, capture_output=True, check=True).stdout
    assert b"_ws.malformed" not in pdml
    records = []
    for message in ElementTree.fromstring(pdml).iterfind(".//field[@name='asterix.message']"):
        fields = defaultdict(list)
        for field in message.iter("field"):
            fields[field.get("name").removeprefix("asterix.")].append(as_value(field.get("show")))
        records.append({name: values[0] if len(values) == 1 else values for name, values in fields.items()})
    return records


def as_value(text):
    try:
        return int(text, 16) if text.startswith("0x") else float(text)
    except ValueError:
        return text


def holds(record, expected):
    assert {name: record.get(name) for name in expected} == expected


async def test_tshark_reads_the_target_reports_that_were_sent(tmp_path):
    names = [f"r{number}" for number in range(1, 11)]
    reports = [
        track(receivers=["r1", "r2", "r10"]),
        track(icao="7c0001", lat=-33.9461, lon=-179.9999, pressure_altitude_ft=-200, on_ground=True, status="coasting"),
        bare_track(icao="000001", lon=180.0, time=NOON_S + 43_199.999),
        track(status="ended", callsign="a,b\n<1>", vertical_rate_fpm=900, spi=True, altitude_refuted=True),
    ]
    full, southern, bare, ended, _ = decoded(await sent([Update(tracks=reports)], receivers=names), tmp_path)
    holds(
        full,
        {
            "020_010_SAC": 98,
            "020_010_SIC": 7,
            "020_020_MS": 1,
            "020_020_SSR": 0,
            "020_020_GBS": 0,
            "020_140_VALUE": 43_200.5,
            "020_041_LAT": pytest.approx(50.03, abs=3e-6),
            "020_041_LON": pytest.approx(8.57, abs=3e-6),
            "020_161_TRN": 1,
            "020_170_TRE": 0,
            "020_170_CST": 0,
            "020_170_CDM": 2,
            "020_170_STH": 1,
            "020_070_MODE3A": 0o7421,
            "020_202_VX": -200.5,
            "020_202_VY": 115.75,
            "020_090_FL": 350,
            "020_220_VALUE": 0x3C6444,
            "020_245_STI": 2,
            "020_245_CHR": "DLH4AB  ",
            "020_105_VALUE": 36_000,
            "020_500_SDP_X": 20,
            "020_500_SDP_Y": 30,
            "020_400_BIT7": [1, 1],  # tshark counts from the left of each octet: receivers 10 and 2
            "020_400_BIT8": [0, 1],
        },
    )
    holds(
        southern,
        {
            "020_041_LAT": pytest.approx(-33.9461, abs=3e-6),
            "020_041_LON": pytest.approx(-179.9999, abs=3e-6),
            "020_090_FL": -2,
            "020_020_GBS": 1,
            "020_170_CST": 1,
            "020_161_TRN": 2,
        },
    )
    holds(bare, {"020_041_LON": -180, "020_140_VALUE": 0, "020_170_CDM": 3, "020_090": None, "020_245": None})
    holds(ended, {"020_161_TRN": 1, "020_170_TRE": 1, "020_170_CDM": 1, "020_245_CHR": "AB1     "})
    assert [(each["020_020_SPI"], each["020_090_V"]) for each in (full, ended)] == [(0, 0), (1, 1)]


async def test_tshark_reads_what_the_aircraft_downlinks(tmp_path):
    report = downlinking_track(on_ground=True)
    report.heading_and_speed = report.heading_and_speed.model_copy(update={"age_s": 3.0})
    record = decoded(await sent([Update(tracks=[report])]), tmp_path)[0]
    holds(record, {"020_250_MBDATA": [0x85E42F31300000, 0x81951536E024D4], "020_250_BDS1": [4, 5]})
    holds(record, {"020_230_COM": 1, "020_230_STAT": 1, "020_230_MSSC": 1, "020_230_ARC": 1, "020_230_AIC": 1})
    holds(record, {"020_230_B1A": 1, "020_230_B1B": 5, "020_260_VALUE": 0x30E20005328488})


async def test_an_address_that_is_not_icaos_is_marked_in_the_third_octet_of_the_descriptor(tmp_path):
    datagrams = await sent([Update(tracks=[bare_track(non_icao=True)])])
    assert bytes([98, 7, 0x41, 0x01, 0x40]) in datagrams[0]
    holds(decoded(datagrams, tmp_path)[0], {"020_220_VALUE": 0x3C6444})


async def test_tshark_reads_the_status_that_was_sent(tmp_path):
    receivers = [receiver("a"), receiver("b", faults=["noisy"]), receiver("c", state="disconnected")]
    updates = [
        Update(receivers=receivers, health=health()),
        Update(health=health(time=NOON_S + 5)),
        Update(removed_receivers=["a"], health=health("degraded", overloaded=True)),
    ]
    first, periodic, degraded, farewell = decoded(await sent(updates, receivers=["c"]), tmp_path)
    holds(first, {"019_010_SAC": 98, "019_010_SIC": 7, "019_000_VALUE": 3, "019_550_NOGO": 0, "019_550_OVL": 0})
    holds(first, {"019_552_RSI": [1, 2, 3], "019_552_RSS": [0, 1, 0], "019_552_RSO": [0, 1, 1]})
    holds(periodic, {"019_000_VALUE": 2, "019_140_VALUE": 43_205})
    holds(degraded, {"019_000_VALUE": 3, "019_550_NOGO": 1, "019_550_OVL": 1, "019_552_RSI": [1, 3]})
    holds(farewell, {"019_550_NOGO": 2})


async def test_nothing_new_is_sent_until_it_is_asked_for():
    """These are the bytes of the first release."""
    report = track(squawk_age_s=30, duplicate_address=True)
    target, *_ = await sent([Update(tracks=[report])], receivers=["a", "d"])
    assert target.hex() == (
        "140035f7ed8c62074100546040008e4ebc0018607c0001120f11fcde01cf05783c64448010c2340428201680400050007800000103"
    )


async def test_cartesian_positions_and_their_reference_point(tmp_path):
    """On the equator the plane's coordinates follow from the Earth's radius alone."""
    point = {"lat": 0, "lon": -78, "height_m": 2800.0, "undulation_m": -26.5}
    reports = [
        track(lat=0, lon=-77, geometric_height_m=10_000),
        bare_track(lat=0, lon=-79, pressure_altitude_ft=10_000),
        bare_track(lat=-0.01, lon=-78),
        track(lat=0, lon=102),
    ]
    updates = [Update(tracks=reports, health=health()), Update(health=health())]
    datagrams = await sent(updates, reference_point=point, wgs84=False)
    east, west, south, antipode, event, periodic, _ = decoded(datagrams, tmp_path)
    holds(east, {"020_042_X": 111_488.5, "020_042_Y": 0, "020_041": None, "020_202_VX": -200.5})
    holds(west, {"020_042_X": -111_367, "020_042_Y": 0})
    holds(south, {"020_042_X": 0, "020_042_Y": -1106})
    holds(antipode, {"020_042": None, "020_041_LON": pytest.approx(102, abs=3e-6)})
    holds(periodic, {"019_600_LAT": 0, "019_600_LON": pytest.approx(-78, abs=1e-7)})
    holds(periodic, {"019_610_VALUE": 2826.5, "019_620_VALUE": -26})
    holds(event, {"019_000_VALUE": 3, "019_600": None})


async def test_velocity_and_accuracy_are_on_the_axes_of_the_position(tmp_path):
    """400 km east of Frankfurt, north is turned by four degrees. The doubt lies wholly along the track."""
    motion = {"ground_speed_kt": 400, "track_deg": 45, "covariance_m2": (5000, 5000, 5000)}
    lat, lon = moved(50, 14.2, *[10 * 400 * KNOT_M_PER_S / 2**0.5] * 2)
    reports = [track(lat=50, lon=14.2, **motion), track(lat=lat, lon=lon, **motion)]
    updates = [Update(tracks=reports, health=health()), Update(health=health())]
    now, in_10_s, _, status, _ = decoded(await sent(updates, reference_point=FRANKFURT), tmp_path)
    for axis in "XY":
        speed_m_per_s = (in_10_s[f"020_042_{axis}"] - now[f"020_042_{axis}"]) / 10
        assert now[f"020_202_V{axis}"] == pytest.approx(speed_m_per_s, abs=1)
        assert now[f"020_500_SDP_{axis}"] == pytest.approx(100 * speed_m_per_s / (400 * KNOT_M_PER_S), abs=0.5)
    assert now["020_202_VY"] - now["020_202_VX"] > 20
    holds(now, {"020_041_LAT": pytest.approx(50, abs=3e-6)})
    holds(status, {"019_600_LAT": pytest.approx(50.0333, abs=1e-7)})
    holds(status, {"019_610_VALUE": pytest.approx(158.25 - 48, abs=1), "019_620_VALUE": 48})  # from the geoid


def test_reports_must_hold_some_position():
    with pytest.raises(ValidationError, match="no reference_point"):
        Asterix(destination=8600, wgs84=False)


async def test_doubtful_addresses_and_stale_squawks_are_marked(tmp_path):
    kinds = {}, {"duplicate_address": True}, {"non_icao": True}, {"squawk_age_s": 1.0}, {"squawk_age_s": 1.5}
    *records, _ = decoded(await sent([Update(tracks=[track(**kind) for kind in kinds])], marks=True), tmp_path)
    assert [each.get("020_030_WE") for each in records] == [None, 16, 16, None, None]
    assert [(each["020_070_L"], each["020_070_MODE3A"]) for each in records] == [(0, 0o7421)] * 4 + [(1, 0o7421)]


@pytest.mark.parametrize("marks", [False, True])
async def test_a_mode_ac_track_is_marked_as_one_and_has_a_number_but_no_address(tmp_path, marks):
    in_doubt = mode_ac_track(icao="000002", track_id=2_000_001 + 4096, squawk=None, pressure_altitude_ft=None)
    reports = [track(icao="a1b2c3"), mode_ac_track(), in_doubt, mode_ac_track(status="ended")]
    *records, _ = decoded(await sent([Update(tracks=reports)], marks=marks), tmp_path)
    holds(records[0], {"020_020_SSR": 0, "020_020_MS": 1, "020_220_VALUE": 0xA1B2C3})
    for record in records[1:]:
        holds(record, {"020_020_SSR": 1, "020_020_MS": 0, "020_220": None, "020_245": None, "020_030": None})
    holds(records[1], {"020_070_MODE3A": 0o7000, "020_090_FL": 35, "020_041_LAT": pytest.approx(50.03, abs=3e-6)})
    holds(records[2], {"020_070": None, "020_090": None})
    assert [record["020_161_TRN"] for record in records] == [1, 1641, 1642, 1641]


def test_the_pipeline_says_how_old_each_squawk_is():
    reports = run_trial(random_scenario(receivers=6, aircraft=10, duration_s=25)).reports
    assert all((report.squawk is None) == (report.squawk_age_s is None) for report in reports)
    ages_s = [report.squawk_age_s for report in reports if report.squawk]
    assert 0 <= min(ages_s) <= 1 < max(ages_s) < 25


@pytest.mark.slow
async def test_a_cycle_starts_with_its_message_and_holds_each_tracks_newest_report_once(tmp_path):
    async def until_cycle():
        datagrams.append(await asyncio.get_running_loop().sock_recv(listener, 65_536))
        if datagrams[-1][0] != 19:
            await until_cycle()

    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.setblocking(False)
        settings = Asterix(destination=listener.getsockname()[1], period_s=2, marks=True, reference_point=FRANKFURT)
        sender, datagrams = AsterixSender(settings, Counter()), []
        async with asyncio.timeout(PATIENCE_S), running([sender]):
            for second in 1, 2:
                changes = {"time": NOON_S + second, "squawk_age_s": second}
                sender.offer(Update(tracks=[track(**changes), track(track_id=2, **changes | {"squawk_age_s": 2.5})]))
            await until_cycle()
            await until_cycle()
            sender.offer(Update(tracks=[track(track_id=2, status="ended"), track(track_id=3)]))
        await until_cycle()
        await until_cycle()
    records = decoded(datagrams, tmp_path)
    said = [each.get("019_000_VALUE") or f"track {each['020_161_TRN']:g}" for each in records]
    assert said == [1, "track 1", "track 2", 1, 1, "track 2", "track 3", 3]
    holds(records[0], {"019_600_LAT": pytest.approx(50.0333, abs=1e-7), "019_550_NOGO": 2, "019_552": None})
    holds(records[1], {"020_140_VALUE": 43_202, "020_070_L": 0})
    holds(records[2], {"020_070_L": 1})
    holds(records[5], {"020_170_TRE": 1})


async def test_many_reports_reach_a_multicast_group_in_whole_datagrams(tmp_path):
    reports = [track(icao=f"{number:06x}") for number in range(200)]
    datagrams = await sent([Update(tracks=reports)], group="239.255.86.1", multicast_interface="127.0.0.1")
    assert max(map(len, datagrams)) <= MAX_DATAGRAM_BYTES
    assert [record["020_220_VALUE"] for record in decoded(datagrams[:-1], tmp_path)] == list(range(200))


async def test_a_destination_that_is_not_listening_costs_nothing():
    losses = Counter()
    sender = AsterixSender(Asterix(destination=free_port(socket.SOCK_DGRAM)), losses)
    async with running([sender]):
        for _ in range(3):
            sender.offer(Update(tracks=[track()]))
    assert losses == {"asterix": 0}


def test_a_number_in_use_is_never_given_again_and_a_freed_one_goes_last():
    numbers = Numbers(3)
    assert [numbers.of(key) for key in "aba"] == [1, 2, 1]
    numbers.keep_only({"b"})
    assert [numbers.of(key) for key in "cdeb"] == [3, 1, None, 2]


def test_a_wanted_number_is_given_unless_another_has_it_or_has_just_had_it():
    numbers = Numbers(9)
    assert [numbers.of(key, 7) for key in "ab"] == [7, 1]
    numbers.keep_only([])
    assert [numbers.of(key, 7) for key in "ca"] == [2, 7]
