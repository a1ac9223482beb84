"""Eight receivers around Frankfurt, one of them faulty, under endless traffic with one spoofed aircraft."""

import math
from dataclasses import replace

from wamstation.simulate import Flight, Leg, Region, Scenario, Traffic, faults, random_receivers

AIRCRAFT = 24
SPOOFED_ICAO = "3c0bad"
FAULTY_RECEIVER = "giessen"

_REGION = Region(50.05, 8.55, radius_m=110_000.0)
_SITES = (
    ("frankfurt", 50.11, 8.68, 165.0),
    ("mainz", 49.98, 8.24, 180.0),
    ("mannheim", 49.49, 8.47, 160.0),
    ("giessen", 50.58, 8.68, 230.0),
    ("koblenz", 50.36, 7.59, 140.0),
    ("wuerzburg", 49.79, 9.93, 290.0),
    ("fulda", 50.55, 9.68, 340.0),
    ("kaiserslautern", 49.44, 7.77, 310.0),
)
_LOST_SAMPLES = faults.Step(at_s=12, size_s=-4.9e-3, every_s=20)  # a weak power supply


def demo_scenario() -> Scenario:
    receivers = (
        replace(
            receiver,
            name=name,
            lat=lat,
            lon=lon,
            height_m=height_m,
            faults=(_LOST_SAMPLES,) if name == FAULTY_RECEIVER else (),
        )
        for receiver, (name, lat, lon, height_m) in zip(random_receivers(len(_SITES), _REGION), _SITES, strict=True)
    )
    spoofed = Flight(
        SPOOFED_ICAO,
        lat=50.2,
        lon=8.4,
        legs=(Leg(duration_s=1e9, turn_deg_per_s=0.5),),
        callsign="SPOOFED",
        adsb=True,
        lie=faults.Teleported(at_s=10, east_m=18_000, north_m=9_000),
    )
    return Scenario(tuple(receivers), (spoofed,), duration_s=math.inf, traffic=Traffic(AIRCRAFT - 1, _REGION))
