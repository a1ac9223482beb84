"""Random networks and traffic."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from wamstation.simulate.faults import Misplaced
from wamstation.simulate.scenario import Flight, Leg, Radar, Receiver, Scenario, moved

_SPACING_M = 40_000.0  # a region's radius is this times the root of its receivers, as in a well-covered country
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_HEIGHTS_M = (3000.0, 12_000.0)
_LONGEST_PLAN_S = 1800.0
_FIRST_LISTED_ADDRESS, _FIRST_TRAFFIC_ADDRESS, _ADDRESSES = 0x400000, 0x800000, 0x400000
_ADDRESS_STRIDE = 0x27_8DDF  # odd, so it reaches every address; large, so that neighbours differ in many bits
_DAY_S = 86_400.0
_SITE_ERROR_M, _SITE_TAIL = 14.0, 1.2  # a Student's t that is like the OpenSky Network's site errors
_GEOID_M = 47.0
_RADARS = 3  # for Mode A/C aircraft, unless a number is given
_COMMON_SQUAWK, _COMMON_SHARE = "7000", 0.5  # of Mode A/C aircraft, since many fly by sight


@dataclass(frozen=True)
class Region:
    lat: float = 50.0
    lon: float = 8.5
    radius_m: float = 140_000.0

    def place(self, east_m: float, north_m: float) -> tuple[float, float]:
        """The latitude and longitude this far from the centre."""
        lat, lon = moved(self.lat, self.lon, east_m, north_m)
        return float(lat), float(lon)


def random_receivers(count: int, region: Region, seed: int = 1) -> tuple[Receiver, ...]:
    """Free-running 12 MHz receivers, named rx000 onwards from the centre out, spread roughly evenly."""
    rng = np.random.default_rng([seed, 0])
    receivers = []
    for number in range(count):
        distance_m = region.radius_m * math.sqrt((number + rng.uniform(0.1, 0.9)) / count)
        bearing = number * _GOLDEN_ANGLE + rng.uniform(-0.5, 0.5) / math.sqrt(number + 1)
        receiver = Receiver(
            f"rx{number:03}",
            *region.place(distance_m * math.sin(bearing), distance_m * math.cos(bearing)),
            height_m=round(rng.uniform(50, 400), 1),
            origin_s=rng.uniform(100, 1e6),
            rate_ppm=rng.uniform(-60, 120),
            wander_ppb_per_root_s=0.3 * rng.lognormal(0, 1),
            noise_ns=rng.uniform(45, 120),
            detection=rng.uniform(0.45, 0.8),
            range_m=rng.uniform(170_000, 280_000),
            delay_s=rng.uniform(0.005, 0.08),
        )
        receivers.append(receiver)
    return tuple(receivers)


def random_radars(count: int, region: Region, seed: int = 1) -> tuple[Radar, ...]:
    """Approach and en-route radars in turn. The beam of each draws ten to twenty replies."""
    rng = np.random.default_rng([seed, 4])
    radars = []
    for number in range(count):
        distance_m, bearing = region.radius_m * math.sqrt(rng.random()), rng.uniform(0, 2 * math.pi)
        turn_s = rng.uniform(8, 12) if number % 2 else rng.uniform(4, 5)
        interval_s = rng.uniform(0.0025, 0.004)
        radar = Radar(
            *region.place(distance_m * math.sin(bearing), distance_m * math.cos(bearing)),
            turn_s=turn_s,
            beam_deg=360 * rng.uniform(10, 20) * interval_s / turn_s,
            interval_s=interval_s,
            interlace="AAC" if number % 3 == 2 else "AC",
            azimuth_deg=rng.uniform(0, 360),
        )
        radars.append(radar)
    return tuple(radars)


def _with_reply_flaws(receivers: tuple[Receiver, ...], seed: int) -> tuple[Receiver, ...]:
    rng = np.random.default_rng([seed, 5])
    return tuple(
        replace(each, reply_offset_ns=rng.normal(0, 150), false_replies_per_s=rng.uniform(5, 40)) for each in receivers
    )


def _without_mode_s(flight: Flight, rng: np.random.Generator) -> Flight:
    squawk = _COMMON_SQUAWK if rng.random() < _COMMON_SHARE else flight.squawk
    return replace(flight, mode_ac=True, adsb=False, squawk=squawk)


def _random_legs(rng: np.random.Generator, height_m: float, duration_s: float) -> tuple[Leg, ...]:
    """Straight stretches with a turn, a climb or both between them."""
    legs: list[Leg] = []
    while sum(leg.duration_s for leg in legs) < duration_s:
        seconds = rng.uniform(15, 45)
        turn = rng.choice([-1, 0, 1]) * rng.uniform(0.5, 2.0)
        target_m = float(np.clip(height_m + rng.choice([-1, 0, 1]) * rng.uniform(4, 12) * seconds, *_HEIGHTS_M))
        legs += [Leg(rng.uniform(20, 200)), Leg(seconds, float(turn), (target_m - height_m) / seconds)]
        height_m = target_m
    return tuple(legs)


def _random_flight(rng: np.random.Generator, region: Region, address: int, duration_s: float, adsb: bool) -> Flight:
    """A flight that heads for a random point of the region, to be there half-way through its time."""
    height_m = rng.uniform(*_HEIGHTS_M)
    speed_m_per_s = 110 + height_m / 100 + rng.uniform(0, 25)
    distance_m, (bearing, track) = 0.85 * region.radius_m * math.sqrt(rng.random()), rng.uniform(0, 2 * math.pi, 2)
    back_m = min(speed_m_per_s * duration_s / 2, region.radius_m / 2)
    return Flight(
        f"{address:06x}",
        *region.place(
            distance_m * math.sin(bearing) - back_m * math.sin(track),
            distance_m * math.cos(bearing) - back_m * math.cos(track),
        ),
        height_m=height_m,
        speed_m_per_s=speed_m_per_s,
        track_deg=math.degrees(track),
        legs=_random_legs(rng, height_m, min(duration_s, _LONGEST_PLAN_S)),
        callsign=f"SIM{address % 10_000:04}",
        squawk=f"{rng.integers(0o1000, 0o7000):04o}",
        adsb=adsb,
        latency_s=rng.uniform(0, 0.2),
        altimeter_error_m=rng.normal(0, 12),
    )


def random_flights(
    count: int, region: Region, duration_s: float, adsb_share: float = 2 / 3, seed: int = 1, mode_ac_share: float = 0.0
) -> tuple[Flight, ...]:
    """Flights that last the whole scenario. Those with ADS-B come first, and those with only Mode A/C last."""
    rng = np.random.default_rng([seed, 1])
    addresses = (_FIRST_LISTED_ADDRESS + (seed * count + n) * _ADDRESS_STRIDE % _ADDRESSES for n in range(count))
    with_adsb = round(count * adsb_share)
    flights = [_random_flight(rng, region, address, duration_s, n < with_adsb) for n, address in enumerate(addresses)]
    with_mode_s = count - round(count * mode_ac_share)
    return (*flights[:with_mode_s], *(_without_mode_s(flight, rng) for flight in flights[with_mode_s:]))


@dataclass(frozen=True)
class Traffic:
    """A steady number of aircraft, each replaced by a new one when its time is up."""

    aircraft: int
    region: Region
    adsb_share: float = 2 / 3
    seed: int = 1
    lifetime_s: float = 600.0
    night_s: tuple[float, float] | None = None  # nothing flies between these seconds of each day of the scenario
    mode_ac_share: float = 0.0

    def between(self, start_s: float, end_s: float) -> list[Flight]:
        first, last = (math.floor(edge_s * self.aircraft / self.lifetime_s) for edge_s in (start_s, end_s))
        flights = (_departure(self, number) for number in range(first + 1, last + self.aircraft + 1))
        return [flight for flight in flights if not self._flies_at_night(flight)]

    def _flies_at_night(self, flight: Flight) -> bool:
        if self.night_s is None:
            return False
        dusk_s, dawn_s = self.night_s
        return (flight.end_s - dusk_s) % _DAY_S < dawn_s - dusk_s + self.lifetime_s


@lru_cache(maxsize=4096)
def _departure(traffic: Traffic, number: int) -> Flight:
    """The flight that is the `number`th to end."""
    rng = np.random.default_rng([traffic.seed, 2, number % 2**32])
    address = _FIRST_TRAFFIC_ADDRESS + number * _ADDRESS_STRIDE % _ADDRESSES
    equipment = rng.random()
    flight = _random_flight(rng, traffic.region, address, traffic.lifetime_s, equipment < traffic.adsb_share)
    if equipment >= 1 - traffic.mode_ac_share:
        flight = _without_mode_s(flight, rng)
    end_s = number * traffic.lifetime_s / traffic.aircraft
    return replace(flight, start_s=end_s - traffic.lifetime_s, end_s=end_s)


def roughen(scenario: Scenario, seed: int = 1) -> Scenario:
    """Give it volunteers' receivers: half 20 m or more out, most heights above sea level, and lasting delays."""
    rng, receivers = np.random.default_rng([seed, 3]), []
    for receiver in scenario.receivers:
        east_m, north_m = _SITE_ERROR_M * rng.normal(size=2) / np.sqrt(rng.chisquare(_SITE_TAIL) / _SITE_TAIL)
        up_m = rng.choice([0.0, -_GEOID_M, 10.0 - receiver.height_m], p=[0.3, 0.6, 0.1]) + rng.normal(0, 5)
        stated = Misplaced(east_m=float(east_m), north_m=float(north_m), up_m=float(up_m))
        faults, weak_m = (*receiver.faults, stated), rng.uniform(0, 20)
        receivers.append(replace(receiver, faults=faults, pattern_m=10.0, scatter_m=5.0, weak_delay_m=weak_m))
    return replace(scenario, receivers=tuple(receivers))


def random_scenario(
    receivers: int = 8,
    aircraft: int = 20,
    duration_s: float = 60.0,
    *,
    adsb_share: float = 2 / 3,
    seed: int = 1,
    lat: float = 50.0,
    lon: float = 8.5,
    mode_ac_share: float = 0.0,
    radars: int | None = None,
) -> Scenario:
    """A healthy network. Past half an hour, its flights turn over as `traffic` instead of being listed.

    Aircraft with only Mode A/C bring radars with them. Under radars, each receiver has an offset and false replies.
    """
    region = Region(lat, lon, _SPACING_M * math.sqrt(receivers))
    scenario = Scenario(random_receivers(receivers, region, seed), duration_s=duration_s, seed=seed)
    if radars is None:
        radars = _RADARS if mode_ac_share else 0
    if radars:
        flawed = _with_reply_flaws(scenario.receivers, seed)
        scenario = replace(scenario, receivers=flawed, radars=random_radars(radars, region, seed))
    if duration_s > _LONGEST_PLAN_S:
        return replace(scenario, traffic=Traffic(aircraft, region, adsb_share, seed, mode_ac_share=mode_ac_share))
    return replace(scenario, flights=random_flights(aircraft, region, duration_s, adsb_share, seed, mode_ac_share))
