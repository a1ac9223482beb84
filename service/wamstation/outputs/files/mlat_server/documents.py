"""sync.json, clients.json and aircraft.json, from one moment of a station.

mlat-server synchronises pairs of receivers and bans bad ones. Here a pair's figures follow from its two receivers', and
whatever measures a ban is zero.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, count

from wamstation.messages import FeederLink, ReceiverStatus, TrackReport, Unlocated

MAP_STEP_DEG = 0.05  # sync.json is made public, and feeders rely on its places being this rough
MAX_PEERS = 100  # of one receiver, so that the file grows with the network and not with its square
_UNKNOWN_ERROR = -1.0
_LONGEST_KEY = 40

Entries = Iterator[tuple[str, dict[str, object]]]


@dataclass(frozen=True)
class Fixes:
    """An aircraft's newest measured position, and how many it has had."""

    last: TrackReport
    count: int


@dataclass(frozen=True)
class Moment:
    time: float
    since_s: float
    """The time of the moment before."""
    receivers: Mapping[str, ReceiverStatus]
    """Those that are connected."""
    numbers: Mapping[str, int]
    links: Mapping[str, FeederLink]
    located: list[Fixes]
    unlocated: list[Unlocated]

    @cached_property
    def keys(self) -> dict[str, str]:
        """Each receiver's name as mlat-server would have it. One that needs no change has the first claim to it."""
        users = {name: link.user if (link := self.links.get(name)) and link.user else name for name in self.receivers}
        keys: dict[str, str] = {}
        for name in sorted(users, key=lambda name: (_plain(users[name]) != name, name)):
            plain = _plain(users[name])
            keys[next(key for key in chain([plain], (f"{plain}_{n}" for n in count(2))) if key not in keys)] = name
        return {name: key for key, name in keys.items()}

    @cached_property
    def peers(self) -> dict[str, list[str]]:
        network = {name: each.network for name, each in self.receivers.items() if each.state == "synchronised"}
        return {
            name: [peer for peer in each.peers if peer in network and network[peer] == network[name]][:MAX_PEERS]
            if name in network
            else []
            for name, each in self.receivers.items()
        }

    @cached_property
    def contributions(self) -> defaultdict[str, list[int]]:
        """For each receiver, the places in `located` of the aircraft that it helps to locate."""
        contributions = defaultdict(list)
        for place, fixes in enumerate(self.located):
            for name in fixes.last.receivers:
                contributions[name].append(place)
        return contributions


def _plain(user: str) -> str:
    return re.sub(r"[^\w.-]", "_", user, flags=re.ASCII)[:_LONGEST_KEY]


def _on_the_map(degrees: float | None) -> float | None:
    return None if degrees is None else round(round(degrees / MAP_STEP_DEG) * MAP_STEP_DEG, 2)


def _timing(own: ReceiverStatus, peer: ReceiverStatus) -> tuple[float, int | None]:
    """The scatter of their time differences in microseconds, and how much faster the peer runs in ppm."""
    error_us, drift_ppm = _UNKNOWN_ERROR, None
    if own.noise_ns is not None and peer.noise_ns is not None:
        error_us = round(math.hypot(own.noise_ns, peer.noise_ns) / 1000, 1)
    if own.rate_error_ppm is not None and peer.rate_error_ppm is not None:
        drift_ppm = round(peer.rate_error_ppm - own.rate_error_ppm)
    return error_us, drift_ppm


def sync(moment: Moment) -> Entries:
    receivers = moment.receivers
    stepped = {name for name, each in receivers.items() if any(s.time > moment.since_s for s in each.recent_steps)}
    sound = {name: 1 - (each.outlier_share or 0.0) for name, each in receivers.items()}
    for name, own in receivers.items():
        age_s = max(round(moment.time - own.time), 0)
        shared = dict(zip(own.peers, own.shared_receptions, strict=False))  # an older station of a merge gives none
        peers = {
            moment.keys[peer]: [
                shared.get(peer, 0),
                *_timing(own, receivers[peer]),
                0,
                int(name in stepped or peer in stepped),
                round(100 * (1 - sound[name] * sound[peer]), 1),
                age_s,
                len(moment.peers[peer]),
            ]
            for peer in moment.peers[name]
        }
        yield (
            moment.keys[name],
            {"peers": peers, "bad_syncs": 0, "lat": _on_the_map(own.lat), "lon": _on_the_map(own.lon)},
        )


def clients(moment: Moment, identify: bool) -> Entries:
    for name, status in moment.receivers.items():
        link, is_private = moment.links.get(name), status.lat is None or status.lon is None
        key, source = moment.keys[name], link if identify else None
        reports = [moment.located[place].last for place in moment.contributions[name]]
        entry: dict[str, object] = {
            "user": key,
            "uid": moment.numbers[name],
            "uuid": source and source.uuid,
            "coords": "" if is_private else f"{status.lat:.6f},{status.lon:.6f}",
            "lat": status.lat,
            "lon": status.lon,
            "alt": status.height_m,
            "privacy": is_private,
            "connection": f"{key} {link.protocol}" if link else key,
            "source_ip": source.host if source else "",
            "source_port": str(source.port or "") if source else "",
            "message_rate": round(status.frames_per_s),
            "peer_count": len(moment.peers[name]),
            "bad_sync_timeout": 0,
            "outlier_percent": round(100 * (status.outlier_share or 0.0), 1),
            "bad_peer_list": "[]",
            "sync_interest": [report.icao for report in reports if report.adsb_check == "agrees"],
            "mlat_interest": [report.icao for report in reports if report.adsb_check != "agrees"],
        }
        yield key, entry


def _heard(icao: str, receivers: int, silent_s: float) -> dict[str, object]:
    """The entry of an aircraft with no position. What the station does not count is null."""
    return {
        "icao": icao.upper(),
        "elapsed_seen": silent_s,
        "interesting": 1,
        "allow_mlat": 1,
        "tracking": receivers,
        "sync_interest": 0,
        "mlat_interest": receivers,
        "adsb_seen": None,
        "mlat_message_count": None,
        "mlat_result_count": 0,
        "mlat_kalman_count": 0,
        "sync_count_1min": None,
        "sync_bad_percent": None,
    }


def _located(fixes: Fixes, time_s: float) -> dict[str, object]:
    report, receivers = fixes.last, len(fixes.last.receivers)
    age_s, is_reference = round(max(time_s - report.time, 0.0), 1), report.adsb_check == "agrees"
    motion = {"alt": report.pressure_altitude_ft, "heading": report.track_deg, "speed": report.ground_speed_kt}
    return {
        **_heard(report.icao, receivers, age_s),
        "sync_interest": receivers * is_reference,
        "mlat_interest": receivers * (not is_reference),
        "adsb_seen": receivers * (report.adsb_check != "none"),
        "mlat_result_count": fixes.count,
        "mlat_kalman_count": fixes.count,
        "last_result": age_s,
        "lat": report.lat,
        "lon": report.lon,
        **{key: round(value, 0) for key, value in motion.items() if value is not None},
    }


def aircraft(moment: Moment) -> Entries:
    """An unlocated aircraft has been heard since the last health, which is as near to now as is known."""
    located = {fixes.last.icao for fixes in moment.located}
    for fixes in moment.located:
        yield fixes.last.icao.upper(), _located(fixes, moment.time)
    for icao, each in {each.icao: each for each in moment.unlocated if each.icao not in located}.items():
        yield icao.upper(), _heard(icao, each.receivers, 0.0)
