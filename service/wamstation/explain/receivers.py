"""Each receiver's status."""

import math

import numpy as np

from wamstation.base.antennas import PLACE
from wamstation.base.arrays import Bools, Floats, Ints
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
from wamstation.messages import ReceiverState, ReceiverStatus, SiteError

STATES: tuple[ReceiverState, ...] = ("disconnected", "silent", "detecting", "waiting", "synchronised")
DISCONNECTED, SILENT, DETECTING, WAITING, SYNCHRONISED = range(len(STATES))
SILENT_AFTER_S = 10.0
# With this long to do it in, a receiver that is not synchronised will not be without more traffic.
WAITING_TOO_LONG_S = 60.0
_COUNT_NAMES = [count.name.lower() for count in Count]


class Receivers(PerReceiver):
    connected: Bools = column(True)
    state: Ints = column(-1)
    _state_s: Floats = column(np.inf)  # since when

    def __init__(self, roster: Roster, timebase: Timebase, intake: Intake, copies: Copies) -> None:
        super().__init__(roster)
        self._timebase, self._intake = timebase, intake
        self.faults, self.peers = Faults(roster, timebase, intake, copies), Peers(roster)
        self._first_offset_ns: dict[int, int] = {}

    def release(self, row: int) -> None:
        self._first_offset_ns.pop(row, None)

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
        outlier_share = self.faults.outlier_share()
        self._rate_error_ppm = self._timebase.rate_error_ppm()
        return [self._status(result, r, float(outlier_share[r]), float(delay_s[r]), now_s) for r in receivers]

    def _status(
        self, result: Result, receiver: int, outlier_share: float, delay_s: float, now_s: float
    ) -> ReceiverStatus:
        site, facts = self._roster.sites[receiver], result.receivers
        clock, faults = self._intake.clock[receiver], self.faults.of(result, receiver, now_s)
        sigma_m = math.sqrt(facts.place_m2[receiver, 0])
        peers = self.peers.of(receiver) if facts.network[receiver] >= 0 else {}
        counts = dict(zip(_COUNT_NAMES, self._roster.counts[receiver].tolist(), strict=True))
        status = ReceiverStatus(
            name=site.name,
            time=now_s,
            state=STATES[self.state[receiver]],
            clock_format=None if clock == ticks.UNKNOWN else ticks.FORMATS[clock],
            outlier_share=None if math.isnan(outlier_share) else round(outlier_share, 4),
            steps=int(facts.step_count[receiver]),
            recent_steps=list(result.steps.get(receiver, ())),
            delay_s=None if clock == ticks.UNKNOWN else round(float(facts.too_late_s[receiver]) or delay_s, 3),
            frames_per_s=round(float(self.faults.frames_per_s[receiver]), 1),
            peers=list(peers),
            shared_receptions=list(peers.values()),
            site_error=self._site_error(facts, receiver),
            site_sigma_m=None if math.isnan(sigma_m) or site.private else round(sigma_m, 1),
            counts=counts | {"garbage_bytes": int(self._intake.reader.tally[receiver, Tally.GARBAGE_BYTES])},
            faults=list(faults),
            advice=(None if "wrong_format" in faults else self._urgent_advice(receiver))
            or (advice.advise(*next(iter(faults.items()))) if faults else self._patient_advice(facts, receiver, now_s)),
        )
        if (finding := result.findings.get(receiver)) and finding.cause != "sound" and faults:
            status.evidence = finding.evidence()
        if not site.private:
            status.lat, status.lon, status.height_m = site.lat, site.lon, site.height_m
        if result.receivers.network[receiver] >= 0:
            self._describe_clock(status, facts, receiver)
        return status

    def _describe_clock(self, status: ReceiverStatus, facts: ReceiverFacts, receiver: int) -> None:
        offset_ns = int(self._timebase.offset_ns[receiver] - self._timebase.steered_ns[receiver])
        status.network = int(facts.network[receiver])
        status.rate_error_ppm = round(float(self._rate_error_ppm[receiver]), 3)
        status.clock_offset_s = (self._first_offset_ns.setdefault(receiver, offset_ns) - offset_ns) / NS_PER_S
        status.clock_uncertainty_ns = round(math.sqrt(facts.clock_variance_m2[receiver]) / LIGHT_M_PER_NS, 1)
        status.noise_ns = round(math.sqrt(facts.noise_m2[receiver]) / LIGHT_M_PER_NS, 1)
        status.wander_ppb_per_root_s = round(1e9 * math.sqrt(facts.wander[receiver]) / LIGHT_M_PER_S, 3)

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
