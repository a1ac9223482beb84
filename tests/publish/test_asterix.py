"""What is sent over UDP is decoded by tshark, which shares nothing with the encoder."""

import socket
import struct
import subprocess
from collections import Counter, defaultdict
from xml.etree import ElementTree

import pytest
from wamstation.config.outputs import Asterix
from wamstation.messages import Update
from wamstation.publish.asterix import MAX_DATAGRAM_BYTES
from wamstation.publish.asterix_sender import AsterixSender, Numbers
from wamstation.runtime.tasks import running

from tests.support import PATIENCE_S, free_port, need
from tests.support.outputs import NOON_S, bare_track, health, receiver, track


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
