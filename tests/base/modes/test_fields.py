import numpy as np
import pyModeS
import pytest
from pyModeS import position
from wamstation.base.geodesy import FOOT_M
from wamstation.base.modes import words
from wamstation.base.modes.frames import gnss_excess_m, icao_text, read_fields, to_hex
from wamstation.base.modes.places import blank_memory, decode_places
from wamstation.ingest.beast import BeastReader
from wamstation.simulate import Simulation, random_scenario


def test_fields_agree_with_pymodes():
    reader = BeastReader()
    for arrival_s, _, data in Simulation(random_scenario(1, 15, 10)).chunks():
        reader.push(0, data, arrival_s)
    frames = reader.read()
    fields, excess_m = read_fields(frames.head, frames.tail), gnss_excess_m(frames.tail)
    assert set(fields.downlink_format) >= {0, 4, 5, 11, 17, 20, 21}
    assert fields.usable.all() and fields.announced.any() and 19 in fields.type_code
    for i in range(len(frames)):
        expected = pyModeS.decode(to_hex(int(frames.head[i]), int(frames.tail[i])))
        assert icao_text(int(fields.address[i])) == expected["icao"].lower()
        assert fields.altitude_m[i] == pytest.approx((expected.get("altitude") or np.nan) * FOOT_M, nan_ok=True)
        if fields.type_code[i] == 19:
            assert excess_m[i] == pytest.approx(expected["geo_minus_baro"] * FOOT_M)

    damaged = read_fields(frames.head ^ 1 << 30, frames.tail)
    assert not (damaged.usable & (damaged.address == fields.address)).any()
    assert not damaged.usable[fields.announced].any()


def test_a_position_pair_that_straddles_a_leap_is_not_believed():
    even, odd = 93_000 << 17 | 51_372, 1 << 34 | 74_158 << 17 | 50_194
    code = np.array([odd, even, odd + (9000 << 17)])
    first, second, third = decode_places(np.zeros(3, np.int64), np.array([0.0, 0.5, 1.0]), code, blank_memory(1))
    assert np.isnan(first).all() and np.isnan(third).all()
    assert second == pytest.approx((52.2572, 3.9194), abs=1e-3)


def test_places_are_those_of_pymodes_everywhere():
    rng, compared = np.random.default_rng(0), 0
    for fields in rng.integers(0, 1 << 17, (3000, 3, 2)).tolist():
        newer = int(rng.integers(2))
        (even, odd, later), order = fields, [1 - newer, newer]
        code = [kind << 34 | fields[kind][0] << 17 | fields[kind][1] for kind in order]
        code.append(newer << 34 | (fields[newer][0] + later[0] % 99) % (1 << 17) << 17 | fields[newer][1])
        times_s = np.array([0.0, 1.0, 30.0])
        _, paired, alone = decode_places(np.zeros(3, np.int64), times_s, np.array(code), blank_memory(1))
        expected = position.airborne_position_pair(*even, *odd, even_is_newer=not newer)
        assert paired == pytest.approx(expected or (np.nan, np.nan), nan_ok=True)
        if expected and np.isfinite(alone[0]):
            by_reference = position.airborne_position_with_ref(
                newer, code[2] >> 17 & 0x1FFFF, fields[newer][1], *expected
            )
            assert alone == pytest.approx(by_reference)
            compared += 1
    assert compared > 1000


def test_a_callsign_is_read_and_nonsense_is_not():
    assert words.callsign(0x2CC371C31DE0) == "KLM1017"
    assert words.callsign(0xFFFFFFFFFFFF) is None
