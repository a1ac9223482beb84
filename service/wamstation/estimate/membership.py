"""Which receivers are synchronised with which: starting networks, joining them, mending clocks, and giving up."""

import numpy as np

from wamstation.arrays import Bools, Floats, Ints
from wamstation.correlate.alignment import SEARCH_NS
from wamstation.correlate.sets import NO_NETWORK, MessageSets
from wamstation.estimate.acquisition import ClockFix, find_clock
from wamstation.estimate.coldstart import ColdStart
from wamstation.estimate.filter import JointFilter
from wamstation.estimate.history import SPAN_S, History
from wamstation.estimate.journal import RESTART_S, Journal
from wamstation.estimate.timekeeper import Timekeeper
from wamstation.geodesy import LIGHT_M_PER_NS, LIGHT_M_PER_S
from wamstation.ingest.intake import Intake, Jump
from wamstation.modes.traffic import Traffic
from wamstation.roster import Roster
from wamstation.settings import MAX_RECEIVERS, Tracking
from wamstation.timebase import NS_PER_S, Timebase

# A cold start needs this much traffic. It is tried this often, and less often the longer it fails.
FIRST_ATTEMPT_S = 2.5
RETRY_S, LONGEST_RETRY_S = 1.0, 8.0
# A network that has had no aircraft to learn from for this long may be replaced by a larger one.
IDLE_S = 8.0
# Joining looks this far back at most, and by aircraft that are known this well.
ACQUISITION_SPAN_S = 12.0
ENOUGH_RECEPTIONS = 400
MOST_WITNESS_SIGMA_M = 400.0
MOST_ACQUISITIONS_A_BIN = 12
# A member is examined when this many of its receptions in a row have fitted nothing.
SUSPICIOUS_RUN = 6
FITTING_SHARE = 0.15
# The least error that is called a step: 0.7 µs. Less is wander, and the filter's to follow.
LEAST_STEP_M = 210.0
# A member that is refused for this long, and that no step explains, starts again.
REFUSED_FOR_S = 15.0
# Past this uncertainty a clock is as good as unknown.
MOST_SIGMA_M = 2500.0
# Time that is lost outside a network is known only this well, since the network is steered meanwhile.
LEAST_JUMP_S = 0.02
GPS_DRIFT_SIGMA_M_PER_S = 0.01
SITE_MOVE_JOLT = 0.5


class Membership:
    def __init__(
        self,
        roster: Roster,
        timebase: Timebase,
        intake: Intake,
        traffic: Traffic,
        joint: JointFilter,
        journal: Journal,
        tracking: Tracking,
    ) -> None:
        self._roster, self._timebase, self._joint, self._journal = roster, timebase, joint, journal
        self._clocks, self._deadline_s = joint.clocks, tracking.deadline_s
        self._history = History(timebase)
        self._timekeeper = Timekeeper(timebase, intake.least_delay_s)
        self.cold_start = ColdStart(roster, joint.clocks, traffic, tracking.use_adsb)
        self.outside_since_s = np.full(MAX_RECEIVERS, np.inf)  # heard, and in no network
        self._heard_s = np.full(MAX_RECEIVERS, -np.inf)
        self._fitted_s = np.full(MAX_RECEIVERS, -np.inf)
        self._unfitted_run = np.zeros(MAX_RECEIVERS)
        self._refused_since_s = np.full(MAX_RECEIVERS, np.inf)
        self._retry_s = np.full(MAX_RECEIVERS, -np.inf)
        self._jumped_s = np.full(MAX_RECEIVERS, np.nan)  # since it was last a member
        self._cold_start_s = -np.inf
        self._now_ns = 0

    @property
    def _now_s(self) -> float:
        return self._now_ns / NS_PER_S

    def reset(self, receiver: int) -> None:
        self.expel(np.array([receiver]))
        self._heard_s[receiver], self._jumped_s[receiver] = -np.inf, np.nan
        self.cold_start.unsolvable[receiver] = False
        self._timebase.valid_from_ns[receiver] = self._now_ns

    def note_jump(self, jump: Jump) -> None:
        was_member = self._clocks.network[jump.receiver] != NO_NETWORK
        self.expel(np.array([jump.receiver]))
        if abs(jump.size_s) > RESTART_S:
            self._journal.note_step(jump.receiver, jump.size_s, self._now_s)
            self._jumped_s[jump.receiver] = np.nan
        else:
            self._jumped_s[jump.receiver] = jump.size_s + (0.0 if was_member else self._jumped_s[jump.receiver])

    def expel(self, receivers: Ints) -> None:
        """Take receivers out of their networks. A receiver that is left alone is no network either."""
        self._joint.expel(receivers)
        self.outside_since_s[receivers], self._retry_s[receivers] = np.inf, -np.inf
        for members in list(self._clocks.members.values()):
            if len(members) == 1:
                self._joint.expel(members)

    def dissolve(self, network: int, why: str) -> None:
        members = self._clocks.members[network]
        self._journal.note_reset(len(members), why, self._now_s)
        self.expel(members)

    def step(self, sets: MessageSets, end_ns: int) -> None:
        """Act on what the filter made of this bin."""
        self._now_ns = end_ns
        self._history.add(sets, end_ns)
        heard = np.bincount(sets.heard.receiver, minlength=MAX_RECEIVERS) > 0
        self._heard_s[heard] = self._now_s
        is_member = self._clocks.network != NO_NETWORK
        if (lost := is_member & (self._clocks.variance[:, 0] > MOST_SIGMA_M**2)).any():
            self.expel(np.flatnonzero(lost))
        self._mend_members()
        self._move_sites()
        self._join_networks(sets)

        outside = (self._clocks.network == NO_NETWORK) & (self._heard_s > self._now_s - IDLE_S)
        self.outside_since_s = np.where(outside, np.minimum(self.outside_since_s, self._now_s), np.inf)
        if outside.any():
            self._admit_by_gps(outside)
            self._admit_by_traffic(heard)
            self._start_networks()
        self._timekeeper.steer(self._clocks.members, self._joint.gps.locked, end_ns)

    def _mend_members(self) -> None:
        quality, now_s = self._joint.quality, self._now_s
        fitting = quality.fitted > FITTING_SHARE * (quality.refused + quality.lone * FITTING_SHARE)
        self._fitted_s[fitting], self._refused_since_s[fitting] = now_s, np.inf
        self._unfitted_run = np.where(fitting, 0.0, self._unfitted_run + quality.refused + quality.lone)
        refused = ~fitting & (quality.refused > 0)
        self._refused_since_s[refused] = np.minimum(self._refused_since_s[refused], now_s)

        suspects = (self._unfitted_run >= SUSPICIOUS_RUN) & (self._retry_s <= now_s) & (self._clocks.network >= 0)
        for receiver in sorted(np.flatnonzero(suspects).tolist(), key=lambda r: -self._unfitted_run[r])[
            :MOST_ACQUISITIONS_A_BIN
        ]:
            network = self._clocks.network[receiver]
            if network == NO_NETWORK:
                continue
            fix = self._find_clock(receiver, network, self._fitted_s[receiver])
            # One aircraft alone cannot show whether it or the clock is wrong.
            if fix and fix.aircraft > 1 and self._mend(receiver, fix):
                return  # the other suspects may only have been its partners
            if refused[receiver] and self._refused_since_s[receiver] < now_s - REFUSED_FOR_S:
                self._joint.gps.suspect(receiver, now_s)
                self.expel(np.array([receiver]))

    def _mend(self, receiver: int, fix: ClockFix) -> bool:
        """Move a member's clock to where the traffic says it is, keeping its rate unless that has clearly changed."""
        rate_changed = abs(fix.drift_m_per_s) > 4 * fix.drift_sigma_m_per_s
        drift = fix.drift_m_per_s * rate_changed
        error_m = fix.error_m + (fix.drift_m_per_s - drift) * fix.mean_age_s
        doubt_m = np.sqrt(self._clocks.variance[receiver, 0] + fix.sigma_m**2)
        if abs(error_m) < max(3 * doubt_m, LEAST_STEP_M / 2) and not fix.site_error_m.any():
            return False
        gap_s = self._now_s - self._fitted_s[receiver]
        by_wander_m = abs(drift) * gap_s + 3 * np.sqrt(self._clocks.wander[receiver] * gap_s**3)
        if self._joint.gps.locked[receiver]:
            self._joint.gps.suspect(receiver, self._now_s)
        elif abs(error_m) > LEAST_STEP_M + by_wander_m and gap_s < ACQUISITION_SPAN_S:
            self._journal.note_step(receiver, error_m / LIGHT_M_PER_S, self._now_s)
        else:
            self._clocks.expect_wander(receiver, error_m**2 / min(gap_s + 1, ACQUISITION_SPAN_S) ** 3)
        self._apply(receiver, error_m, drift, fix)
        self._clocks.jolt(receiver, 2 * fix.sigma_m + LEAST_STEP_M / 2, 1 + 2 * fix.drift_sigma_m_per_s * rate_changed)
        self._timebase.valid_from_ns[receiver] = self._now_ns
        self._joint.beacons.pardon(receiver)
        return True

    def _move_sites(self) -> None:
        if verdict := self._joint.survey.verdict(self._now_s):
            receiver, shift_m = verdict
            self._move_site(receiver, shift_m)
            self._clocks.jolt(receiver, SITE_MOVE_JOLT * float(np.hypot(*shift_m)), 0.0)

    def _move_site(self, receiver: int, shift_m: Floats) -> None:
        self._roster.move(receiver, shift_m)
        self._joint.survey.reset(receiver)
        self._joint.quality.reset(receiver)
        self._journal.note_move(receiver, self._now_s)

    def _join_networks(self, sets: MessageSets) -> None:
        """Where a receiver hears an aircraft that another network has located, make the two networks one."""
        if len(self._clocks.members) < 2:
            return
        owner = self._joint.network_of(sets.sent.address)
        foreign = ((owner != NO_NETWORK) & (sets.sent.network != NO_NETWORK) & (owner != sets.sent.network))[
            sets.set_of
        ]
        foreign &= self._retry_s[sets.heard.receiver] <= self._now_s
        if not foreign.any():
            return
        receiver = int(np.bincount(sets.heard.receiver[foreign]).argmax())
        own, other = self._clocks.network[receiver], owner[sets.set_of][foreign & (sets.heard.receiver == receiver)][0]
        if own == other or own == NO_NETWORK or other not in self._clocks.members:
            return
        fix = self._find_clock(receiver, other, -np.inf)
        if fix is None or fix.site_error_m.any():
            return
        error_ns, rate = fix.error_m / LIGHT_M_PER_NS, fix.drift_m_per_s / LIGHT_M_PER_S
        if len(self._clocks.members[own]) > len(self._clocks.members[other]):
            own, other, error_ns, rate = other, own, -error_ns / (1 - rate), -rate / (1 - rate)
        self._timebase.correct(self._clocks.members[own], self._now_ns, error_ns, rate)
        self._joint.merge(own, other)

    def _admit_by_gps(self, outside: Bools) -> None:
        gps = self._joint.gps
        newcomers = np.flatnonzero(outside & gps.locked)
        inside = np.flatnonzero(gps.locked & (self._clocks.network != NO_NETWORK))
        if not len(newcomers) or len(newcomers) + len(inside) < 2:
            return
        reference = inside[0] if len(inside) else newcomers[0]
        network = self._clocks.network[reference] if len(inside) else self._clocks.unused_network()
        self._timebase.correct(newcomers, self._now_ns, *gps.errors(newcomers, reference, self._now_ns))
        variance = np.array([gps.agreement_m, GPS_DRIFT_SIGMA_M_PER_S]) ** 2
        variance += self._clocks.variance[reference] if len(inside) else 0.0
        self._admit(newcomers, network, np.diag(np.tile(variance, len(newcomers))))

    def _admit_by_traffic(self, heard: Bools) -> None:
        networks = self._working_networks()
        due = heard & (self._clocks.network == NO_NETWORK) & (self._retry_s <= self._now_s)
        if not networks:
            return
        for receiver in sorted(np.flatnonzero(due).tolist(), key=lambda r: self._retry_s[r])[:MOST_ACQUISITIONS_A_BIN]:
            for network in sorted(networks, key=lambda n: self._distance_m(receiver, n))[:2]:
                if fix := self._find_clock(receiver, network, -np.inf):
                    self._admit_one(receiver, network, fix)
                    break

    def _admit_one(self, receiver: int, network: int, fix: ClockFix) -> None:
        error_s = fix.error_m / LIGHT_M_PER_S
        self._journal.too_late_s[receiver] = error_s if error_s > self._deadline_s else 0.0
        if error_s > self._deadline_s:
            return
        if abs(size_s := self._jumped_s[receiver] + error_s) > LEAST_JUMP_S:
            self._journal.note_step(receiver, size_s, self._now_s)
        self._apply(receiver, fix.error_m, fix.drift_m_per_s, fix)
        drift_sigma = 2 * fix.drift_sigma_m_per_s + 1
        sigma_m = 2 * fix.sigma_m + drift_sigma * abs(fix.mean_age_s)
        self._admit(np.array([receiver]), network, np.diag([sigma_m**2, drift_sigma**2]))

    def _start_networks(self) -> None:
        now_s, working = self._now_s, self._working_networks()
        waited_s = now_s - self.outside_since_s.min()
        if waited_s < FIRST_ATTEMPT_S * (2 if working else 1) or now_s < self._cold_start_s:
            return
        self._cold_start_s = now_s + min(RETRY_S + waited_s / 15, LONGEST_RETRY_S)
        idle = ~np.isin(self._clocks.network, working) & (self._heard_s > now_s - IDLE_S)
        if np.count_nonzero(idle) < 2:
            return
        sets = self._history.heard_by(idle, now_s - SPAN_S)
        for found in self.cold_start.attempt(sets, self._now_ns) if len(sets) else ():
            if (self._clocks.network[found.receivers] != NO_NETWORK).all():
                continue
            self.expel(found.receivers)
            self._timebase.correct(found.receivers, self._now_ns, found.error_s * NS_PER_S, found.rate_error)
            rate = float(np.median(self._timebase.rate[found.receivers]))
            self._timebase.scale(found.receivers, self._now_ns, found.error_s.min() * -NS_PER_S, rate / (1 + rate))
            self._admit(found.receivers, self._clocks.unused_network(), found.covariance)

    def _admit(self, receivers: Ints, network: int, covariance: Floats) -> None:
        if network not in self._clocks.members:
            self._timekeeper.begin(network)
        self._timekeeper.forget_delays(receivers)
        self._joint.admit(receivers, network, covariance, self._now_s)
        self.outside_since_s[receivers], self.cold_start.unsolvable[receivers] = np.inf, False
        self._fitted_s[receivers], self._refused_since_s[receivers] = self._now_s, np.inf
        self._unfitted_run[receivers], self._jumped_s[receivers] = 0.0, np.nan

    def _apply(self, receiver: int, error_m: float, drift_m_per_s: float, fix: ClockFix) -> None:
        self._timebase.correct(
            np.array([receiver]), self._now_ns, error_m / LIGHT_M_PER_NS, drift_m_per_s / LIGHT_M_PER_S
        )
        self._unfitted_run[receiver], self._fitted_s[receiver] = 0.0, self._now_s
        if fix.site_error_m.any():
            self._move_site(receiver, fix.site_error_m)

    def _find_clock(self, receiver: int, network: int, since_s: float) -> ClockFix | None:
        now_s = self._now_s
        waited_s = now_s - max(min(self._fitted_s[receiver], now_s), now_s - 60 * LONGEST_RETRY_S)
        waited_s = (
            min(waited_s, now_s - self.outside_since_s[receiver])
            if np.isfinite(self.outside_since_s[receiver])
            else waited_s
        )
        self._retry_s[receiver] = now_s + min(waited_s / 5, LONGEST_RETRY_S)
        own = self._history.heard_by(np.arange(MAX_RECEIVERS) == receiver, max(since_s, now_s - ACQUISITION_SPAN_S))
        own = own.take(np.arange(len(own))[-ENOUGH_RECEPTIONS * 3 :])
        if not len(own):
            return None
        since_s = (own.sent.time_ns.min() - SEARCH_NS) / NS_PER_S
        located = self._history.located(own, self._clocks.network == network, since_s, MOST_WITNESS_SIGMA_M)
        return find_clock(receiver, own, located, self._now_ns, self._roster)

    def _working_networks(self) -> list[int]:
        informed_s = self._joint.informed_s
        return [n for n, members in self._clocks.members.items() if informed_s[members].max() > self._now_s - IDLE_S]

    def _distance_m(self, receiver: int, network: int) -> float:
        position = self._roster.position
        return float(np.linalg.norm(position[self._clocks.members[network]] - position[receiver], axis=1).min())
