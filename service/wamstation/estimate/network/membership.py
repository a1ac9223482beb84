"""Which receivers are synchronised with which: starting networks, admitting to them, and joining them."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, find
from wamstation.base.columns import column
from wamstation.base.geodesy import LIGHT_M_PER_NS, LIGHT_M_PER_S, length
from wamstation.base.roster import PerReceiver
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import NO_NETWORK, MessageSets
from wamstation.estimate.calibration.attempt import Calibrator, Synchronisation
from wamstation.estimate.calibration.audit import Audit
from wamstation.estimate.calibration.cold_start import ColdStart
from wamstation.estimate.context import Context
from wamstation.estimate.diagnosis.examiner import Examiner
from wamstation.estimate.filter import JointFilter
from wamstation.estimate.fitting.tdoa import FIXING_SITES
from wamstation.estimate.joint.links import LINK_TIMEOUT_S
from wamstation.estimate.network.clock_fix import MISFIT_AIRCRAFT, ClockFix
from wamstation.estimate.network.partitions import partitions
from wamstation.estimate.network.search import MOST_SEARCHES_A_BIN, SPAN_S, ClockFinder
from wamstation.estimate.network.steps import MOST_SIGMA_M, StepRepair
from wamstation.estimate.network.timekeeper import FIRST_SIGMA, RECALLED_SIGMA, RESUMED_SIGMA, Timekeeper
from wamstation.estimate.receivers.gps import DRIFT_SIGMA_M_PER_S
from wamstation.estimate.receivers.journal import RESTART_S
from wamstation.estimate.receivers.quality import NOISE_AT_FIRST_M
from wamstation.estimate.survey.surveyor import Surveyor
from wamstation.estimate.tracks.life import FIX_SPAN_S
from wamstation.estimate.tracks.table import MOST_RECEIVERS
from wamstation.ingest.intake import Jump

# A cold start needs this much traffic; twice that beside a working network, which may yet admit the receivers.
FIRST_ATTEMPT_S = 2.5
# After a failure it rests for this long, and this share of the time that it has been failing, up to the limit.
REST_S, REST_SHARE, LONGEST_REST_S = 1.0, 1 / 15, 8.0
# A network that has had no aircraft to learn from for this long may be replaced by a larger one.
IDLE_S = 8.0
# A network is wrong when most of its receivers have had this many well-heard frames that located nothing,
# or seem this many times as noisy as when it began.
MOST_IN_VAIN, NOISE_GROWTH = 150, 3.0
# A few references or ghosts may fit wrong clocks by chance. It takes tracks for this share of such frames to count.
LEAST_TRACKED_SHARE = 0.1
# A clock's rate shows after about this long.
LEAST_HEARD_S = 0.6
# So many frames of located aircraft in a bin are of enough of them to find a clock.
AMPLE_WITNESSED = 10
# A newcomer's sigma is at least this many times its fix's: aircraft are less independent than it takes them.
FIX_INFLATION = 2.0
# Newcomers beyond two tracks' worth are not all joining by the same aircraft.
MOST_COMPANY = 2 * MOST_RECEIVERS
# A newcomer is tried against this many of the nearest networks, if they can share an aircraft with it.
NEAREST_NETWORKS, LONGEST_BASELINE_M = 2, 900_000.0
# Time that is lost outside a network is known only this well, since the network is steered meanwhile.
LEAST_JUMP_S = 0.02
# The gate outvotes a wrong antenna while its copies are no more than this share of a network.
MOST_COPIES_SHARE = 0.2
# A feed that comes too late is tried again after this. If it becomes much prompter, its stamps show that at once.
TOO_LATE_REST_S = 30.0


class Membership(PerReceiver):
    outside_since_s: Floats = column(np.inf)  # heard, and in no network
    too_late_s: Floats = column(0.0)  # the delay of a feed that would fit, but misses every bin
    _heard_s: Floats = column(-np.inf)
    _jumped_s: Floats = column(np.nan)  # how far its line has been moved since it was last a member
    _founder: Bools = column(False)  # took part in its network's cold start
    _tracking_s: Floats = column(-np.inf)  # when its network last had tracks for the frames that it heard well
    _in_vain: Ints = column(0)
    _most_noise_m2: Floats = column((NOISE_GROWTH * NOISE_AT_FIRST_M) ** 2)

    def __init__(self, context: Context, joint: JointFilter, surveyor: Surveyor, examiner: Examiner) -> None:
        super().__init__(roster := context.roster)
        self._timebase, self._journal, self._history = context.timebase, context.journal, context.history
        self._turns, self._deadline_s = context.sieve.turns, context.tracking.deadline_s
        self._joint, self._clocks, self._surveyor, self._examiner = joint, joint.clocks, surveyor, examiner
        self._finder = ClockFinder(roster, joint.clocks, joint.quality.sectors, context.history)
        self._repair = StepRepair(context, joint, examiner, self._finder)
        self._timekeeper = Timekeeper(context.timebase, context.intake)
        calibrator = Calibrator(roster, context.traffic, context.tracking, surveyor.prior_terms)
        self.cold_start, self.audit = ColdStart(roster, calibrator), Audit(roster, calibrator, joint, context.history)
        self._cold_start_s = self._partitions_s = -np.inf
        self._now_ns = 0

    @property
    def _now_s(self) -> float:
        return self._now_ns / NS_PER_S

    def note_jump(self, jump: Jump) -> None:
        """A short jump is a step only if the traffic bears it out: the network's delay may have changed instead."""
        if abs(jump.size_s) > RESTART_S:
            self._journal.note_step(jump.receiver, jump.size_s, self._now_s)
            self._jumped_s[jump.receiver] = np.nan
        elif self._clocks.network[jump.receiver] != NO_NETWORK:
            self._jumped_s[jump.receiver] = jump.size_s
        else:
            self._jumped_s[jump.receiver] += jump.size_s
        self.too_late_s[jump.receiver] = 0.0
        self._start_over(jump.receiver)

    def resume(self, receivers: Ints, covariance: Floats, now_ns: int) -> None:
        """These were a network before a restart, and their lines are as they were."""
        self._now_ns, network = now_ns, self._clocks.unused_network()
        self._admit(receivers, network, covariance, founders=True)
        self._timekeeper.begin(network, RESUMED_SIGMA)
        noise_m2 = np.maximum(self._joint.quality.noise_m2[receivers], NOISE_AT_FIRST_M**2)
        self._most_noise_m2[receivers] = NOISE_GROWTH**2 * noise_m2

    def disown(self, copies: Ints) -> None:
        """Put out feeds that repeat another. A calibration in which they could outvote the rest does not stand."""
        self._heard_s[copies] = -np.inf
        for network, members in list(self._clocks.members.items()):
            inside = np.intersect1d(members, copies)
            if self._founder[inside].sum() > self._founder[members].sum() * MOST_COPIES_SHARE:
                self.dissolve(network, "one antenna was counted several times")
            elif len(inside):
                self._joint.expel(inside)

    def dissolve(self, network: int, why: str) -> None:
        members = self._clocks.members[network]
        self._journal.note_reset(len(members), why, self._now_s)
        self._joint.expel(members)
        self._joint.quality.relearn(members)
        self._joint.gps.suspect(members, -np.inf)
        self._surveyor.disown(members)
        self._timebase.invalidate(members, self._now_ns)

    def review(self, now_ns: int) -> None:
        """Audit the calibrations that are due."""
        self._now_ns = now_ns
        for network in self.audit.refuted(now_ns):
            self.dissolve(network, "another calibration fits its aircraft better")

    def step(self, sets: MessageSets, end_ns: int) -> None:
        """Act on what the filter made of this bin."""
        self._now_ns = end_ns
        self._heard_s[sets.heard.receiver] = self._now_s
        self._examiner.step((self._finder.misfits > 0) & (self._clocks.network == NO_NETWORK), end_ns)
        self._heard_s[self._examiner.barred] = -np.inf
        self._repair.step(end_ns)
        self._give_up_on_wrong_networks(sets)
        self._split_networks()
        if len(self._clocks.members) > 1:
            self._join_networks(sets)

        outside = (self._clocks.network == NO_NETWORK) & (self._heard_s > self._now_s - IDLE_S)
        self.outside_since_s = np.where(outside, np.minimum(self.outside_since_s, self._now_s), np.inf)
        if outside.any():
            self._admit_by_gps(outside & self._joint.gps.known)
            self._admit_by_traffic(sets)
            self._start_networks()
        self._timekeeper.steer(self._clocks.members, self._joint.gps.locked, end_ns)

    def _start_over(self, receiver: int) -> None:
        self._joint.expel(np.array([receiver]))
        self._finder.hurry(receiver)
        self.outside_since_s[receiver] = np.inf

    def _give_up_on_wrong_networks(self, sets: MessageSets) -> None:
        """Clocks that are all wrong locate nothing, or pass for noise. No repair of one will put them right."""
        telling = (sets.sent.count > FIXING_SITES)[sets.set_of]
        self._in_vain += np.bincount(sets.heard.receiver[telling], minlength=self.rows)
        life = self._joint.tracks.life
        following = life.address[life.confirmed & (life.updated_s > self._now_s - FIX_SPAN_S)]
        tracked = find(following, sets.sent.address) >= 0
        for network, members in list(self._clocks.members.items()):
            own = (sets.sent.count > FIXING_SITES) & (sets.sent.network == network)
            if tracked[own].sum() >= LEAST_TRACKED_SHARE * own.sum():
                self._tracking_s[members] = self._now_s
            if min(self._joint.informed_s[members].max(), self._tracking_s[members].max()) > self._now_s - IDLE_S:
                self._in_vain[members] = 0
            hopeless = (self._in_vain > MOST_IN_VAIN) | (self._joint.quality.noise_m2 > self._most_noise_m2)
            if 2 * np.count_nonzero(hopeless[members] & ~self._joint.gps.locked[members]) > len(members):
                self.dissolve(network, "no aircraft fits its clocks")

    def _split_networks(self) -> None:
        if self._now_s >= self._partitions_s:
            self._partitions_s = self._now_s + LINK_TIMEOUT_S
            for part in partitions(self._joint, self._joint.admitted_s < self._now_s - LINK_TIMEOUT_S):
                network = self._clocks.unused_network()
                self._timekeeper.branch(network, int(self._clocks.network[part[0]]))
                self._joint.split(part, network)

    def _join_networks(self, sets: MessageSets) -> None:
        """Where a receiver hears an aircraft that another network has located, move the smaller onto the larger."""
        owner = self._joint.network_of(sets.sent.address)[sets.set_of]
        own = self._clocks.network[sets.heard.receiver]
        foreign = (owner != NO_NETWORK) & (own != NO_NETWORK) & (owner != own)
        bridges = np.bincount(sets.heard.receiver[foreign], minlength=self.rows) > 0
        for receiver in self._finder.due(bridges, self._now_s)[:1]:
            moving, staying = self._clocks.network[receiver], owner[foreign & (sets.heard.receiver == receiver)][0]
            fix = self._finder.find(receiver, staying, self._now_s - SPAN_S, self._now_ns)
            if fix is None:
                return
            error_ns, rate = fix.error_m / LIGHT_M_PER_NS, fix.drift_m_per_s / LIGHT_M_PER_S
            if len(self._clocks.members[moving]) > len(self._clocks.members[staying]):
                moving, staying, error_ns, rate = staying, moving, -error_ns / (1 - rate), -rate / (1 - rate)
            self._timebase.correct(self._clocks.members[moving], self._now_ns, error_ns, rate)
            self._timekeeper.welcome(self._clocks.members[moving], staying)
            self._joint.merge(moving, staying)

    def _admit_by_gps(self, wanted: Bools) -> None:
        gps = self._joint.gps
        newcomers = np.flatnonzero(wanted & gps.locked & (self._clocks.network == NO_NETWORK))
        inside = np.flatnonzero(gps.locked & (self._clocks.network != NO_NETWORK))
        if not len(newcomers) or len(newcomers) + len(inside) < 2:
            return
        reference = inside[0] if len(inside) else newcomers[0]
        network = self._clocks.network[reference] if len(inside) else self._clocks.unused_network()
        self._timebase.correct(newcomers, self._now_ns, *gps.errors(newcomers, reference, self._now_ns))
        variance = np.array([gps.agreement_m, DRIFT_SIGMA_M_PER_S]) ** 2
        variance += self._clocks.variance[reference] if len(inside) else 0.0
        self._admit(newcomers, network, np.diag(np.tile(variance, len(newcomers))), by_gps=True)

    def _admit_by_traffic(self, sets: MessageSets) -> None:
        now_s, network_of = self._now_s, self._clocks.network
        located = (self._joint.network_of(sets.sent.address) != NO_NETWORK)[sets.set_of]
        witnessed = np.bincount(sets.heard.receiver[located], minlength=self.rows)
        waiting = (witnessed > 0) & (self._heard_s == now_s) & (network_of == NO_NETWORK)
        inside = np.isin(network_of, self._working_networks())
        if np.count_nonzero(waiting) > MOST_SEARCHES_A_BIN:  # none is to be wasted on too little
            enough = witnessed >= min(np.median(witnessed[waiting]), AMPLE_WITNESSED)
            waiting &= enough & (self.outside_since_s < now_s - LEAST_HEARD_S)
        for receiver in self._finder.due(waiting, now_s):
            since_s = self.outside_since_s[receiver] - FIRST_ATTEMPT_S
            for network in self._nearest_networks(receiver, inside):
                if fix := self._finder.find(receiver, network, since_s, self._now_ns):
                    # A clock can be made to fit one or two aircraft from any site, so an untested one waits for more.
                    patient = self._surveyor.untested[receiver] and self.outside_since_s[receiver] > now_s - SPAN_S
                    if fix.aircraft >= MISFIT_AIRCRAFT or not patient:
                        self._admit_one(receiver, network, fix)
                    break

    def _admit_one(self, receiver: int, network: int, fix: ClockFix) -> None:
        error_s, one = fix.error_m / LIGHT_M_PER_S, np.array([receiver])
        self.too_late_s[receiver] = error_s if error_s > self._deadline_s else 0.0
        if error_s > self._deadline_s:
            self._finder.put_off(receiver, TOO_LATE_REST_S)
            return
        if abs(size_s := self._jumped_s[receiver] + error_s) > LEAST_JUMP_S:
            self._journal.note_step(receiver, size_s, self._now_s)
        self._timebase.correct(one, self._now_ns, error_s * NS_PER_S, fix.drift_m_per_s / LIGHT_M_PER_S)
        # Those that join by the same aircraft share one error, which must not seem to average out among them.
        just_in = self._joint.admitted_s > self._now_s - FIX_SPAN_S
        company = min(int(np.sum(np.isfinite(self.outside_since_s) | just_in)), MOST_COMPANY)
        inflation = max(FIX_INFLATION, min(np.sqrt(1 + company * fix.shared), MOST_SIGMA_M / 2 / fix.sigma_m))
        drift_sigma = inflation * fix.drift_sigma_m_per_s + 1
        sigma_m = inflation * fix.sigma_m + drift_sigma * abs(fix.mean_age_s)
        self._admit(one, network, np.diag([sigma_m**2, drift_sigma**2]))

    def _start_networks(self) -> None:
        now_s, working = self._now_s, self._working_networks()
        waited_s = now_s - self.outside_since_s.min()
        if waited_s < FIRST_ATTEMPT_S * (2 if working else 1) or now_s < self._cold_start_s:
            return
        self._cold_start_s = now_s + min(REST_S + REST_SHARE * waited_s, LONGEST_REST_S)
        idle = ~np.isin(self._clocks.network, working) & (self._heard_s > now_s - IDLE_S)
        idle &= (self.too_late_s == 0) & ~self._turns.waiting
        if working:
            idle &= np.isinf(self.outside_since_s) | (self.outside_since_s <= now_s - FIRST_ATTEMPT_S)
        on_gps = np.flatnonzero(idle & self._joint.gps.locked & (self._clocks.network == NO_NETWORK))
        if len(on_gps):
            self._timebase.correct(on_gps, self._now_ns, *self._joint.gps.errors(on_gps, on_gps[0], self._now_ns))
        if np.count_nonzero(idle) > 1 and len(sets := self._history.heard_by(idle)):
            for found in self.cold_start.attempt(sets, np.isin(np.arange(self.rows), on_gps), self._now_ns):
                if (self._clocks.network[found.receivers] == NO_NETWORK).any():
                    self._found_network(found)
        # Where the traffic could not test a GPS clock, that is taken at its word.
        self._admit_by_gps(idle & ~self.cold_start.against_gps & (self._finder.misfits == 0))

    def _found_network(self, found: Synchronisation) -> None:
        """It starts on the time of its promptest feed, at the rate that is recalled or else its median crystal's."""
        self._joint.expel(found.receivers)
        self._timebase.correct(found.receivers, self._now_ns, found.error_s * NS_PER_S, found.rate_error)
        line, recalled = self._timebase.rate[found.receivers], self._timebase.recalled_rate[found.receivers]
        known = np.isfinite(recalled)
        rate = float(np.median((line - recalled)[known] if known.any() else line))
        self._timebase.scale(found.receivers, self._now_ns, -found.error_s.min() * NS_PER_S, rate / (1 + rate))
        self._admit(found.receivers, self._clocks.unused_network(), found.covariance, founders=True)
        self._joint.quality.relearn(found.receivers, found.noise_m)
        self._most_noise_m2[found.receivers] = (NOISE_GROWTH * np.maximum(found.noise_m, NOISE_AT_FIRST_M)) ** 2
        self._surveyor.begin(found.receivers, found.place_m, found.labels, found.points, self._now_s)

    def _admit(
        self, receivers: Ints, network: int, covariance: Floats, founders: bool = False, by_gps: bool = False
    ) -> None:
        if not by_gps:
            self._joint.gps.learn_constants(receivers)
        if network not in self._clocks.members:
            self.audit.begin(receivers, self._now_s)
            recalled = np.isfinite(self._timebase.recalled_rate[receivers]).any()
            self._timekeeper.begin(network, RECALLED_SIGMA if recalled else FIRST_SIGMA)
        self._timekeeper.welcome(receivers, network)
        self._joint.admit(receivers, network, covariance, self._now_s, informed=founders)
        self._repair.note_fit(receivers, self._now_s)
        self._tracking_s[receivers] = self._now_s
        self.outside_since_s[receivers], self._jumped_s[receivers] = np.inf, np.nan
        self._in_vain[receivers], self._founder[receivers] = 0, founders
        self.cold_start.clear_verdicts(receivers)

    def _working_networks(self) -> list[int]:
        informed_s = self._joint.informed_s
        return [n for n, members in self._clocks.members.items() if informed_s[members].max() > self._now_s - IDLE_S]

    def _nearest_networks(self, receiver: int, inside: Bools) -> list[int]:
        distance_m = length(self._roster.position[inside] - self._roster.position[receiver])
        near = np.flatnonzero(distance_m < LONGEST_BASELINE_M)
        in_order = self._clocks.network[inside][near[np.argsort(distance_m[near], kind="stable")]]
        return list(dict.fromkeys(in_order.tolist()))[:NEAREST_NETWORKS]
