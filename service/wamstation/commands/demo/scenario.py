"""Eight roughly sited receivers around Frankfurt, one faulty, under endless traffic with one spoofed aircraft.

A radar turns at the airport, and one aircraft has only Mode A/C.
"""

import math
from dataclasses import replace

from wamstation.simulate import Flight, Leg, Radar, Region, Scenario, Traffic, faults, random_receivers
from wamstation.simulate.scenario import moved

AIRCRAFT = 25
SPOOFED_ICAO = "3c0bad"
MODE_AC_SQUAWK = "7000"
FAULTY_RECEIVER = "giessen"

_REGION = Region(50.05, 8.55, radius_m=110_000.0)
# As their owners state them, and how far east, north and up that is from the truth.
_SITES = (
    ("frankfurt", 50.11, 8.68, 165.0, (12, -8, 0)),
    ("mainz", 49.98, 8.24, 180.0, (-25, 14, -47)),
    ("mannheim", 49.49, 8.47, 160.0, (6, 31, -47)),
    ("giessen", 50.58, 8.68, 230.0, (-9, -17, -47)),
    ("koblenz", 50.36, 7.59, 140.0, (55, 20, 0)),
    ("wuerzburg", 49.79, 9.93, 290.0, (-14, 5, -47)),
    ("fulda", 50.55, 9.68, 340.0, (3, -42, 0)),
    ("kaiserslautern", 49.44, 7.77, 310.0, (-20, -11, -47)),
)
_RADAR = Radar(50.03, 8.55, turn_s=4.0, beam_deg=4.0)
_LOST_SAMPLES = faults.Step(at_s=12, size_s=-4.9e-3, every_s=20)  # a weak power supply


def demo_scenario() -> Scenario:
    receivers = []
    for receiver, (name, lat, lon, height_m, error) in zip(random_receivers(len(_SITES), _REGION), _SITES, strict=True):
        wrong = faults.Misplaced(east_m=error[0], north_m=error[1], up_m=error[2])
        lat, lon = map(float, moved(lat, lon, -wrong.east_m, -wrong.north_m))
        own = (wrong, _LOST_SAMPLES) if name == FAULTY_RECEIVER else (wrong,)
        receivers.append(
            replace(receiver, name=name, lat=lat, lon=lon, height_m=height_m - wrong.up_m, faults=own, pattern_m=8.0)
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
    mode_ac = Flight(
        "00ac01",
        lat=50.25,
        lon=8.95,
        height_m=2900.0,
        speed_m_per_s=70.0,
        legs=(Leg(duration_s=1e9, turn_deg_per_s=0.4),),
        squawk=MODE_AC_SQUAWK,
        mode_ac=True,
    )
    flights = spoofed, mode_ac
    traffic = Traffic(AIRCRAFT - len(flights), _REGION)
    return Scenario(tuple(receivers), flights, duration_s=math.inf, traffic=traffic, radars=(_RADAR,))
