"""What several false claims have in common: a region of GNSS interference, or one transmitter on the ground."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints
from wamstation.base.geodesy import length, to_geodetic
from wamstation.base.modes.frames import icao_text
from wamstation.decode.aircraft import TWIN
from wamstation.messages import Event, GroundTransmitter, Interference

# Interference is this many aircraft, and this share of those with ADS-B, in trouble within one radius.
REGION_M = 200_000.0
REGION_AIRCRAFT, REGION_SHARE = 3, 0.3
# One address that stands still may be a test transponder or a helicopter. This many at one spot are neither.
TRANSMITTER_ADDRESSES = 2
# Tracks are at one spot when they are within this, beside their radii.
SPOT_M = 300.0
# A transmitter is announced again when it comes back after this long.
FORGOTTEN_AFTER_S = 300.0
MOST_REGIONS, MOST_TRANSMITTERS, MOST_ADDRESSES, _MOST_CENTRES = 8, 8, 100, 50


def find_regions(position: Floats, trouble: Floats, equipped: Bools) -> tuple[list[Interference], Bools]:
    """The regions of interference, and which of the aircraft are inside one. `trouble` is from 0 to 1 for each."""
    regions: list[Interference] = []
    inside, troubled = np.zeros(len(position), bool), trouble > 0
    while np.count_nonzero(left := troubled & ~inside) >= REGION_AIRCRAFT and len(regions) < MOST_REGIONS:
        centres = position[left][:: 1 + np.count_nonzero(left) // _MOST_CENTRES]
        near = (length(centres[:, None] - position) < REGION_M) & ~inside
        count = (near & troubled).sum(axis=1)
        count[near @ trouble < REGION_SHARE * (near & equipped).sum(axis=1)] = 0
        if count.max() < REGION_AIRCRAFT:
            break
        victims = position[near[count.argmax()] & troubled]
        lat, lon = (round(float(each), 2) for each in to_geodetic(victims.mean(axis=0))[:2])
        radius_m = round(length(victims - victims.mean(axis=0)).max(), -3)
        regions.append(Interference(lat=lat, lon=lon, radius_m=radius_m, aircraft=len(victims)))
        inside |= near[count.argmax()]
    return regions, inside


class Transmitters:
    def __init__(self) -> None:
        self.found: list[GroundTransmitter] = []
        self._announced: list[tuple[Floats, float, float]] = []  # each one's place, its radius, and when it was seen

    def review(self, key: Ints, place: Floats, r95_m: Floats, now_s: float) -> list[Event]:
        """Group the tracks that stand still and say that they are elsewhere. `place` is each one's, at sea level."""
        self.found, events, left = [], [], np.argsort(r95_m, kind="stable")
        self._announced = [each for each in self._announced if each[2] > now_s - FORGOTTEN_AFTER_S][-MOST_ADDRESSES:]
        while len(left) >= TRANSMITTER_ADDRESSES and len(self.found) < MOST_TRANSMITTERS:
            best = left[0]
            together = length(place[left] - place[best]) <= SPOT_M + r95_m[left] + r95_m[best]
            addresses, left = np.unique(key[left[together]] % TWIN), left[~together]
            if len(addresses) < TRANSMITTER_ADDRESSES:
                continue
            lat, lon = (round(float(each), 5) for each in to_geodetic(place[best])[:2])
            names = [icao_text(each) for each in addresses[:MOST_ADDRESSES].tolist()]
            self.found.append(GroundTransmitter(lat=lat, lon=lon, r95_m=round(r95_m[best]), addresses=names))
            if self._is_news(place[best], r95_m[best], now_s):
                events.append(Event(time=now_s, kind="ground_transmitter", text=f"A {in_words(self.found[-1])}."))
        return events

    def _is_news(self, place: Floats, r95_m: float, now_s: float) -> bool:
        others = [each for each in self._announced if length(each[0] - place) > SPOT_M + each[1] + r95_m]
        is_news, self._announced = len(others) == len(self._announced), [*others, (place, r95_m, now_s)]
        return is_news


def in_words(transmitter: GroundTransmitter) -> str:
    return (
        f"ground transmitter within {transmitter.r95_m:.0f} m of {transmitter.lat}, {transmitter.lon} is sending as "
        f"{len(transmitter.addresses)} aircraft"
    )
