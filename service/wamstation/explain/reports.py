"""Turns tracks into reports."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, outer
from wamstation.base.geodesy import FOOT_M, KNOT_M_PER_S, local_axes, radius95_m, to_geodetic
from wamstation.base.roster import Roster
from wamstation.estimate.adsb.integrity import Checks
from wamstation.estimate.estimator import Estimator
from wamstation.estimate.joint.altitude import ALTITUDE_TIMEOUT_S
from wamstation.estimate.tracks.table import FIX_SPAN_S
from wamstation.messages import Event, TrackReport
from wamstation.modes.frames import NON_ICAO, icao_text
from wamstation.traffic.aircraft import Traffic

# Radars come round every 4 to 12 s, but squitters every second. Longer without a set than this is coasting.
COASTING_AFTER_S = 3.0
# The time tag is the host's clock less the least delay of any feed, which is not zero.
TIME_SIGMA_S = 0.013
# A track that is too uncertain to publish for this long has ended, as far as a display can tell.
WITHHELD_FOR_S = 5.0


class Reporter:
    def __init__(self, roster: Roster, traffic: Traffic, estimator: Estimator, max_r95_m: float) -> None:
        self._roster, self._traffic, self._estimator, self._max_r95_m = roster, traffic, estimator, max_r95_m
        self.published: dict[int, TrackReport] = {}  # the last report of each live track, by its id
        self.located = np.zeros(0, np.int64)  # their addresses, in order
        self._twins: set[str] = set()

    def report(self, now_s: float) -> list[TrackReport]:
        tracks = self._estimator.joint.tracks
        state, covariance_m2 = tracks.estimates()
        lat, lon, height_m = to_geodetic(state[:, :3])
        axes = local_axes(lat, lon)
        covariance_m2 = covariance_m2 + self._estimator.joint.systematic_m2()
        covariance_m2 += TIME_SIGMA_S**2 * outer(state[:, 3:6], state[:, 3:6])
        level_m2 = axes[:, :2] @ covariance_m2 @ axes[:, :2].mT
        r95_m = radius95_m(level_m2)
        rows = np.flatnonzero(tracks.records.confirmed & (r95_m <= self._max_r95_m))

        address, state, axes = tracks.records.address[rows], state[rows], axes[rows]
        self.located = address
        checks, events = self._estimator.integrity.check(address, state, axes[:, 2], r95_m[rows], now_s)
        self._estimator.journal.events += events
        east, north, up = np.einsum("ijk,ik->ji", axes, state[:, 3:6])
        columns = {
            "track_id": tracks.records.track_id[rows].tolist(),
            "icao": [icao_text(each) for each in address.tolist()],
            "lat": lat[rows].round(6).tolist(),
            "lon": lon[rows].round(6).tolist(),
            "r95_m": r95_m[rows].round(1).tolist(),
            "status": np.where(
                tracks.records.updated_s[rows] < now_s - COASTING_AFTER_S, "coasting", "tracking"
            ).tolist(),
            "geometric_height_m": height_m[rows].round().tolist(),
            "ground_speed_kt": (np.hypot(east, north) / KNOT_M_PER_S).round(1).tolist(),
            "track_deg": (np.degrees(np.arctan2(east, north)).round(1) % 360).round(1).tolist(),
            "vertical_rate_fpm": (up * 60 / FOOT_M).round(-1).astype(int).tolist(),
            "covariance_m2": level_m2[rows][:, [0, 0, 1], [0, 1, 1]].round(1).tolist(),
            "receivers": self._contributors(rows, now_s),
            **self._own_words(rows, now_s),
            **_adsb_columns(checks),
        }
        names = list(columns)
        reports = [
            TrackReport(time=now_s, **dict(zip(names, values, strict=True)))
            for values in zip(*columns.values(), strict=True)
        ]
        self._mark_twins(reports, address, now_s)
        self.published.update((report.track_id, report) for report in reports)
        alive = set(tracks.records.track_id.tolist())
        over = [i for i, last in self.published.items() if i not in alive or last.time < now_s - WITHHELD_FOR_S]
        return self._end(over) + reports

    def end_all(self) -> list[TrackReport]:
        return self._end(list(self.published))

    def _end(self, track_ids: list[int]) -> list[TrackReport]:
        return [self.published.pop(each).model_copy(update={"status": "ended"}) for each in track_ids]

    def _contributors(self, rows: Ints, now_s: float) -> list[list[str]]:
        joint = self._estimator.joint.tracks.joint
        names = np.full(self._roster.rows + 1, "", object)
        names[list(self._roster.sites)] = [site.name for site in self._roster.sites.values()]
        recent = joint.linked_s[rows, 1:] > now_s - FIX_SPAN_S
        ordered = np.sort(np.where(recent, joint.links[rows, 1:] - 1, self._roster.rows), axis=1)
        return [line[:count] for line, count in zip(names[ordered].tolist(), recent.sum(axis=1).tolist(), strict=True)]

    def _own_words(self, rows: Ints, now_s: float) -> dict[str, list[object]]:
        records = self._estimator.joint.tracks.records
        address, aircraft = records.address[rows], self._traffic.aircraft
        row, current = self._traffic.rows(address), records.altitude_s[rows] > now_s - ALTITUDE_TIMEOUT_S
        feet = (records.altitude_m[rows] / FOOT_M).round().astype(int)
        return {
            "pressure_altitude_ft": _where(current, feet),
            "callsign": aircraft.callsign[row].tolist(),
            "squawk": aircraft.squawk[row].tolist(),
            "on_ground": _where(aircraft.on_ground[row], True),
            "non_icao": _where(address >= NON_ICAO, True),
        }

    def _mark_twins(self, reports: list[TrackReport], address: Ints, now_s: float) -> None:
        twins = set()
        for first in np.flatnonzero(address[1:] == address[:-1]):
            reports[first].duplicate_address = reports[first + 1].duplicate_address = True
            twins.add(reports[first].icao)
        for icao in sorted(twins - self._twins):
            text = f"Two aircraft are using the address {icao}."
            self._estimator.journal.events.append(Event(time=now_s, kind="duplicate_address", icao=icao, text=text))
        self._twins = twins


def _where(known: Bools, values: Floats | Ints | bool) -> list[object]:
    column = np.full(len(known), None)
    column[known] = values if isinstance(values, bool) else values[known]
    return list(column.tolist())


def _adsb_columns(checks: Checks) -> dict[str, list[object]]:
    lat, lon, _ = to_geodetic(np.nan_to_num(checks.claim))
    return {
        "adsb_check": np.array(["none", "agrees", "disagrees"])[checks.claims.astype(int) + checks.disagrees].tolist(),
        "adsb_distance_m": _where(checks.claims, checks.distance_m.round()),
        "adsb_lat": _where(checks.claims, lat.round(6)),
        "adsb_lon": _where(checks.claims, lon.round(6)),
    }
