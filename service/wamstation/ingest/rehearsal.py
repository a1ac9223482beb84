"""A few seconds of made-up feeds: just enough to take the pipeline through every kernel before real ones open."""

from collections.abc import Iterator

import numpy as np

from wamstation.base.geodesy import FOOT_M, LIGHT_M_PER_S, length, to_ecef
from wamstation.base.modes.frames import remainder
from wamstation.ingest.beast import encode
from wamstation.settings import Site

FEWEST = 6  # receivers that calibrate themselves on these aircraft
_AIRCRAFT, _DURATION_S, _ROUND_S, _HEIGHT_M, _TICKS_PER_S = 10, 16.0, 0.25, 9000.0, 12e6
# Each address sends an all-call reply or an altitude reply, in turn. The second has 25 ft steps from -1,000 ft.
_STEPS = round((_HEIGHT_M / FOOT_M + 1000) / 25)
_ALTITUDE_CODE = _STEPS >> 5 << 7 | (_STEPS >> 4 & 1) << 5 | 0x10 | _STEPS & 0xF
# One more hovers, and has only Mode A/C. Either of its codes could be an altitude.
_LIGHT_AIRCRAFT, _REPLIES, _ROUNDS_A_SWEEP = to_ecef(0.1, 0.1, 0.0), (b"\x06\x20", b"\x45\x20"), 6


def sites(count: int) -> list[Site]:
    spiral = [0.72 * (i + 1) / count * np.exp(2.4j * i) for i in range(count)]
    return [Site(f"rx{i}", place.imag, place.real, 0.0) for i, place in enumerate(spiral)]


def _frames(address: int) -> tuple[bytes, bytes]:
    heads = np.array([0x5D << 48 | address << 24, 4 << 51 | _ALTITUDE_CODE << 24 | address])
    all_call, altitude = (heads & ~0xFFFFFF | remainder(heads, np.full(2, -1))).tolist()
    return all_call.to_bytes(7), altitude.to_bytes(7)


def chunks(listeners: list[Site]) -> Iterator[tuple[float, str, bytes]]:
    """Arrival time, receiver and Beast bytes, in order of arrival."""
    number, rng = np.arange(_AIRCRAFT), np.random.default_rng(0)
    frames = [_frames(0x400000 + each) for each in range(_AIRCRAFT)]
    lat, lon = rng.uniform(-0.6, 0.6, (2, _AIRCRAFT))
    for turn, start_s in enumerate(np.arange(0.0, _DURATION_S, _ROUND_S).tolist()):
        sent_s = start_s + np.sort(rng.uniform(0, _ROUND_S, _AIRCRAFT))
        position = to_ecef(lat + 0.002 * np.sin(number) * sent_s, lon + 0.002 * np.cos(number) * sent_s, _HEIGHT_M)
        for site in listeners:
            antenna = to_ecef(site.lat, site.lon, site.height_m)
            heard_s = 100.0 + sent_s + length(position - antenna) / LIGHT_M_PER_S
            stamps = np.rint(heard_s * _TICKS_PER_S).astype(np.int64).tolist()
            data = b"".join(encode(stamp, pair[turn % 2]) for stamp, pair in zip(stamps, frames, strict=True))
            if turn % _ROUNDS_A_SWEEP == 0:
                first_s = 100.0 + start_s + length(_LIGHT_AIRCRAFT - antenna) / LIGHT_M_PER_S
                data += b"".join(encode(round((first_s + i * 0.003) * _TICKS_PER_S), _REPLIES[i % 2]) for i in range(8))
            yield 1000.0 + start_s + _ROUND_S, site.name, data
