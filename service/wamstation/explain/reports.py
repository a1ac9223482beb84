"""Turns tracks into reports."""

import numpy as np

from wamstation.base.arrays import Ints, where_known
from wamstation.base.geodesy import FOOT_M, KNOT_M_PER_S, to_geodetic
from wamstation.base.modes import registers, words
from wamstation.base.modes.frames import MODE_AC, NON_ICAO, icao_text
from wamstation.base.roster import Roster
from wamstation.decode.aircraft import Traffic
from wamstation.decode.fields import REGISTERS, Field, emergency
from wamstation.estimate.result import Positions
from wamstation.messages import Event, Register, TrackReport, Transponder, Update

# A track that is too uncertain to publish for this long has ended, as far as a display can tell.
WITHHELD_FOR_S = 5.0
_MESSAGES = 1 << 56  # a state file may hold any number
# Each has the name of its `Field` in the report.
_READERS = registers.advisory, registers.selected, registers.track_and_turn, registers.heading_and_speed


class Reporter:
    def __init__(self, roster: Roster, traffic: Traffic) -> None:
        self._roster, self._traffic = roster, traffic
        self.published: dict[int, TrackReport] = {}  # the last report of each live track, by its id
        self.located = np.zeros(0, np.int64)  # their addresses, in order
        self._twins: set[str] = set()

    def report(self, positions: Positions, live_ids: Ints, now_s: float, update: Update) -> None:
        """Add a report of each position to `update`, after the last word on each track that has ended."""
        self.located = positions.address
        east, north, up = positions.velocity.T
        heard_s = np.append(self._traffic.aircraft.heard_s, -np.inf)[self._traffic.rows(positions.address)]
        age_s = (now_s - positions.heard_s).round(1)
        columns = {
            "time": [now_s] * len(positions),
            "track_id": positions.track_id.tolist(),
            "icao": [icao_text(each) for each in positions.address.tolist()],
            "lat": positions.lat.round(6).tolist(),
            "lon": positions.lon.round(6).tolist(),
            "r95_m": positions.budget.r95_m().round(1).tolist(),
            "status": np.where(positions.coasting, "coasting", "tracking").tolist(),
            "geometric_height_m": positions.height_m.round().tolist(),
            "ground_speed_kt": (np.hypot(east, north) / KNOT_M_PER_S).round(1).tolist(),
            "track_deg": (np.degrees(np.arctan2(east, north)).round(1) % 360).round(1).tolist(),
            "vertical_rate_fpm": (up * 60 / FOOT_M).round(-1).astype(int).tolist(),
            "covariance_m2": list(
                zip(*positions.budget.total_m2()[:, [0, 0, 1], [0, 1, 1]].round(1).T.tolist(), strict=True)
            ),
            "receivers": self._names(positions.receivers),
            "frame_age_s": (now_s - np.maximum(heard_s, positions.updated_s)).round(2).tolist(),
            "fix_age_s": (now_s - positions.fixed_s).round(2).tolist(),
            "aided": where_known(positions.aided, True),
            **self._own_words(positions),
            "squawk_age_s": where_known(positions.fields[:, Field.SQUAWK] >= 0, age_s[:, Field.SQUAWK]),
            **_adsb_columns(positions),
        }
        reports = TrackReport.in_bulk(columns)
        for row in np.flatnonzero(positions.fields[:, REGISTERS].max(axis=1) >= 0).tolist():
            _add_registers(reports[row], positions.fields[row].tolist(), age_s[row].tolist())
        update.events += self._mark_twins(reports, positions.address, now_s)
        self.published.update((report.track_id, report) for report in reports)
        alive = set(live_ids.tolist())
        over = [i for i, last in self.published.items() if i not in alive or last.time < now_s - WITHHELD_FOR_S]
        update.tracks += self._end(over) + reports

    def end_all(self) -> list[TrackReport]:
        return self._end(list(self.published))

    def _end(self, track_ids: list[int]) -> list[TrackReport]:
        return [self.published.pop(each).model_copy(update={"status": "ended"}) for each in track_ids]

    def _names(self, receivers: Ints) -> list[list[str]]:
        ordered = np.sort(np.where(receivers >= 0, receivers, self._roster.rows), axis=1)
        counts = (receivers >= 0).sum(axis=1).tolist()
        return [line[:count] for line, count in zip(self._roster.names()[ordered].tolist(), counts, strict=True)]

    def _own_words(self, positions: Positions) -> dict[str, list[object]]:
        fields, feet = positions.fields, np.nan_to_num(positions.altitude_m / FOOT_M).round().astype(int)
        squawks = [None if code < 0 else words.squawk(code) for code in fields[:, Field.SQUAWK].tolist()]
        has_altitude = np.isfinite(positions.altitude_m)
        return {
            "pressure_altitude_ft": where_known(has_altitude, feet),
            "altitude_refuted": where_known(has_altitude & positions.refuted, True),
            "callsign": [None if word < 0 else words.callsign(word) for word in fields[:, Field.CALLSIGN].tolist()],
            "squawk": list(squawks),
            "emergency": list(map(emergency, fields[:, Field.EMERGENCY].tolist(), squawks)),
            "spi": where_known(fields[:, Field.SPI] > 0, True),
            "on_ground": where_known(fields[:, Field.ON_GROUND] > 0, True),
            "mode_ac": where_known(positions.address >= MODE_AC, True),
            "non_icao": where_known(positions.address >= NON_ICAO, True),
        }

    def _mark_twins(self, reports: list[TrackReport], address: Ints, now_s: float) -> list[Event]:
        twins = set()
        for first in np.flatnonzero(address[1:] == address[:-1]):
            reports[first].duplicate_address = reports[first + 1].duplicate_address = True
            twins.add(reports[first].icao)
        new, self._twins = sorted(twins - self._twins), twins
        return [
            Event(time=now_s, kind="duplicate_address", icao=icao, text=f"Two aircraft are using the address {icao}.")
            for icao in new
        ]


def _add_registers(report: TrackReport, fields: list[int], age_s: list[float]) -> None:
    for read in _READERS:
        if fields[field := Field[read.__name__.upper()]] >= 0 and (said := read(fields[field] % _MESSAGES)):
            setattr(report, read.__name__, said.model_copy(update={"age_s": age_s[field]}))
    step_ft, message = fields[Field.ALTITUDE_STEP], fields[Field.DATA_LINK]
    data_link = Register(bits=f"{message % _MESSAGES:014x}", age_s=age_s[Field.DATA_LINK]) if message >= 0 else None
    report.transponder = Transponder(altitude_step_ft=step_ft if step_ft > 0 else None, data_link=data_link)


def _adsb_columns(positions: Positions) -> dict[str, list[object]]:
    checks, claims = positions.adsb, positions.adsb.claims
    lat, lon, _ = to_geodetic(np.nan_to_num(checks.claim))
    return {
        "adsb_check": np.select(
            [checks.disagrees, checks.unproven, claims], ["disagrees", "unverified", "agrees"], "none"
        ).tolist(),
        "adsb_distance_m": where_known(claims, checks.distance_m.round()),
        "adsb_unproven": where_known(checks.unproven, True),
        "adsb_lat": where_known(claims, lat.round(6)),
        "adsb_lon": where_known(claims, lon.round(6)),
    }
