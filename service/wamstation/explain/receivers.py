"""Each receiver's status."""

import math
from collections.abc import Sequence

import numpy as np

from wamstation.base.antennas import PLACE
from wamstation.base.arrays import Bools, Floats, Ints, where_known
from wamstation.base.columns import column
from wamstation.base.geodesy import LIGHT_M_PER_NS, LIGHT_M_PER_S, to_geodetic
from wamstation.base.roster import Count, PerReceiver, Roster
from wamstation.base.timebase import NS_PER_S, Timebase
from wamstation.correlate.copies import Copies
from wamstation.estimate.result import ReceiverFacts, Result
from wamstation.explain import advice
from wamstation.explain.faults import Faults
from wamstation.explain.peers import Peers
from wamstation.ingest import ticks
from wamstation.ingest.beast import Tally
from wamstation.ingest.intake import Intake
from wamstation.messages import Fault, ReceiverState, ReceiverStatus, SiteError

STATES: tuple[ReceiverState, ...] = ("disconnected", "silent", "detecting", "waiting", "synchronised")
DISCONNECTED, SILENT, DETECTING, WAITING, SYNCHRONISED = range(len(STATES))
SILENT_AFTER_S = 10.0
# With this long to do it in, a receiver that is not synchronised will not be without more traffic.
WAITING_TOO_LONG_S = 60.0
_COUNT_NAMES = [*(count.name.lower() for count in Count), "garbage_bytes"]
_PLACE_FIELDS = "lat", "lon", "height_m"
_NEVER = np.iinfo(np.int64).min


class Receivers(PerReceiver):
    connected: Bools = column(True)
    state: Ints = column(-1)
    _state_s: Floats = column(np.inf)  # since when
    _first_offset_ns: Ints = column(_NEVER)

    def __init__(self, roster: Roster, timebase: Timebase, intake: Intake, copies: Copies) -> None:
        super().__init__(roster)
        self._timebase, self._intake = timebase, intake
        self.faults, self.peers = Faults(roster, timebase, intake, copies), Peers(roster)

    def set_connected(self, receiver: int, connected: bool) -> None:
        self.connected[receiver] = connected

    def changed(self, result: Result, now_s: float) -> list[int]:
        """Bring the states up to date, and list the receivers whose state is new."""
        state = np.where(result.receivers.network >= 0, SYNCHRONISED, WAITING)
        state[self._intake.clock == ticks.UNKNOWN] = DETECTING
        state[self._intake.heard_s < now_s - SILENT_AFTER_S] = SILENT
        state[~self.connected] = DISCONNECTED
        changed, self.state = np.flatnonzero(state != self.state).tolist(), state
        self._state_s[changed] = now_s
        return [receiver for receiver in changed if receiver in self._roster.sites]

    def statuses(self, result: Result, receivers: list[int], delay_s: Floats, now_s: float) -> list[ReceiverStatus]:
        roster, facts, row = self._roster, result.receivers, np.array(receivers, np.int64)
        sites, faults = [roster.sites[r] for r in receivers], [self.faults.of(result, r, now_s) for r in receivers]
        public, member = np.array([not site.private for site in sites], bool), facts.network[row] >= 0
        clock, outlier_share = self._intake.clock[row], self.faults.outlier_share()[row]
        sigma_m, (peers, shared) = np.sqrt(facts.place_m2[row, 0]), self.peers.of(row, member)
        counts = np.column_stack([roster.counts[row], self._intake.reader.tally[row, Tally.GARBAGE_BYTES]])
        delay_s = np.where(facts.too_late_s > 0, facts.too_late_s, delay_s)[row]
        columns: dict[str, Sequence[object]] = {
            "name": [site.name for site in sites],
            "time": [float(now_s)] * len(sites),
            "state": [STATES[each] for each in self.state[row].tolist()],
            **{key: [None if s.private else float(getattr(s, key)) for s in sites] for key in _PLACE_FIELDS},
            "clock_format": [None if each == ticks.UNKNOWN else ticks.FORMATS[each] for each in clock.tolist()],
            **{key: where_known(member, values) for key, values in self._clock_figures(facts, row).items()},
            "outlier_share": where_known(np.isfinite(outlier_share), outlier_share.round(4)),
            "steps": facts.step_count[row].tolist(),
            "recent_steps": [list(result.steps.get(r, ())) for r in receivers],
            "delay_s": where_known(clock != ticks.UNKNOWN, delay_s.round(3)),
            "frames_per_s": self.faults.frames_per_s[row].round(1).tolist(),
            "heard_share": where_known(np.isfinite(facts.heard_share[row]), facts.heard_share[row].round(2)),
            "peers": peers,
            "shared_receptions": shared,
            "site_error": [self._site_error(facts, r) for r in receivers],
            "site_sigma_m": where_known(public & ~np.isnan(sigma_m), sigma_m.round(1)),
            "counts": [dict(zip(_COUNT_NAMES, each, strict=True)) for each in counts.tolist()],
            "faults": [list(each) for each in faults],
            "evidence": [_evidence(result, r) if own else None for r, own in zip(receivers, faults, strict=True)],
            "advice": [self._advice(facts, r, own, now_s) for r, own in zip(receivers, faults, strict=True)],
        }
        return ReceiverStatus.in_bulk(columns)

    def _clock_figures(self, facts: ReceiverFacts, row: Ints) -> dict[str, Floats | Ints]:
        """They mean something only of a network's members."""
        offset_ns = (self._timebase.offset_ns - self._timebase.steered_ns)[row].astype(np.int64)
        new = (facts.network[row] >= 0) & (self._first_offset_ns[row] == _NEVER)
        self._first_offset_ns[row[new]] = offset_ns[new]
        return {
            "network": facts.network[row],
            "rate_error_ppm": self._timebase.rate_error_ppm()[row].round(3),
            "clock_offset_s": (self._first_offset_ns[row] - offset_ns) / NS_PER_S,
            "clock_uncertainty_ns": (np.sqrt(facts.clock_variance_m2[row]) / LIGHT_M_PER_NS).round(1),
            "noise_ns": (np.sqrt(facts.noise_m2[row]) / LIGHT_M_PER_NS).round(1),
            "wander_ppb_per_root_s": (1e9 * np.sqrt(facts.wander[row]) / LIGHT_M_PER_S).round(3),
        }

    def _advice(self, facts: ReceiverFacts, receiver: int, faults: dict[Fault, str], now_s: float) -> str | None:
        if "wrong_format" not in faults and (urgent := self._urgent_advice(receiver)):
            return urgent
        return advice.advise(*next(iter(faults.items()))) if faults else self._patient_advice(facts, receiver, now_s)

    def _urgent_advice(self, receiver: int) -> str | None:
        if self.state[receiver] == DISCONNECTED:
            return advice.DISCONNECTED
        return advice.SILENT if self.state[receiver] == SILENT and self.faults.in_outage[receiver] else None

    def _patient_advice(self, facts: ReceiverFacts, receiver: int, now_s: float) -> str | None:
        if facts.kept_out[receiver]:
            return advice.MOVED
        waited_s = now_s - self._state_s[receiver]
        return advice.NO_SHARED_TRAFFIC if self.state[receiver] == WAITING and waited_s > WAITING_TOO_LONG_S else None

    def _site_error(self, facts: ReceiverFacts, receiver: int) -> SiteError | None:
        if self._roster.sites[receiver].private or not (facts.misplaced[receiver] or facts.wrong_height[receiver]):
            return None
        east_m, north_m, up_m = self._roster.terms[receiver, PLACE].tolist()
        sigma_m, up_sigma_m = np.sqrt(facts.place_m2[receiver]).round().tolist()
        lat, lon, _ = to_geodetic(self._roster.position[receiver])
        return SiteError(
            distance_m=round(math.hypot(east_m, north_m)),
            bearing_deg=round(math.degrees(math.atan2(east_m, north_m))) % 360,
            sigma_m=sigma_m,
            up_m=round(up_m),
            up_sigma_m=up_sigma_m,
            lat=round(float(lat), 6),
            lon=round(float(lon), 6),
        )


def _evidence(result: Result, receiver: int) -> dict[str, float] | None:
    finding = result.findings.get(receiver)
    return finding.evidence() if finding and finding.cause != "sound" else None
