"""The joint filter: one bin of message sets in, clocks and aircraft brought up to date together."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, find, totals
from wamstation.base.columns import column
from wamstation.base.roster import PerReceiver, Roster
from wamstation.base.timebase import NS_PER_S, Timebase
from wamstation.correlate.sets import NO_NETWORK, MessageSets
from wamstation.decode.aircraft import Traffic
from wamstation.estimate.adsb import beacons
from wamstation.estimate.coldstart.calibration import redundancy
from wamstation.estimate.joint.clocks import Clocks
from wamstation.estimate.joint.measurement import Residuals
from wamstation.estimate.joint.shared import SharedInformation
from wamstation.estimate.receivers.gps import GpsClocks
from wamstation.estimate.receivers.quality import Quality
from wamstation.estimate.tracks.table import FIX_SPAN_S, ORPHANED, Tracks
from wamstation.estimate.tracks.update import TrackUpdate
from wamstation.ingest.intake import Intake
from wamstation.settings import Tracking

# A receiver calibrates itself when its aircraft give it twice what the solvability condition asks.
SELF_CALIBRATING = 2.0
# Counting is not enough: in weak geometry each metre of error in the paths moves its clock by more than this.
MOST_DILUTION = 1.0
# ADS-B is called on only where at least this share of a frame's receivers cannot do without it.
NEEDY_SHARE = 1 / 3
# Residuals teach only while the aircraft is known much better than one reception could tell.
TEACHING_UPDATES = 6
# The wander of an ordinary crystal at its worst, in m²/s³.
BURST_WANDER = 5.0


class JointFilter(PerReceiver):
    informed_s: Floats = column(-np.inf)  # when an aircraft last told of each clock
    support: Floats = column(0.0)  # each receiver's share of the redundancy in its aircraft
    dilution: Floats = column(0.0)  # as arrival times alone would give it; the survey sets it
    admitted_s: Floats = column(-np.inf)

    def __init__(
        self, roster: Roster, timebase: Timebase, intake: Intake, traffic: Traffic, tracking: Tracking
    ) -> None:
        super().__init__(roster)
        self._traffic, self._use_adsb = traffic, tracking.use_adsb
        self.clocks, self.quality = Clocks(roster, timebase), Quality(roster)
        self.gps = GpsClocks(roster, intake, timebase, self.clocks, tracking.gps_agreement_m)
        self.tracks = Tracks(roster)
        self.beacons = beacons.Beacons(roster, self.clocks, self.quality)

    def release(self, row: int) -> None:
        self.expel(np.array([row]))

    def admit(self, receivers: Ints, network: int, covariance: Floats, now_s: float) -> None:
        self.clocks.admit(receivers, network, covariance)
        self.admitted_s[receivers] = now_s

    def expel(self, receivers: Ints) -> None:
        """Take receivers out of their networks. One that is left alone is no network either."""
        self.clocks.expel(receivers)
        alone = [members for members in self.clocks.members.values() if len(members) == 1]
        if alone:
            receivers = np.concatenate([receivers, *alone])
            self.clocks.expel(receivers)
        self.informed_s[receivers] = -np.inf
        for rows in (self.tracks, self.beacons):
            rows.joint.unlink(np.isin(rows.joint.links, receivers + 1))
            rows.records.network[~np.isin(rows.records.network, list(self.clocks.members))] = ORPHANED
        self.beacons.keep(self.beacons.records.network >= 0)

    def merge(self, network: int, into: int) -> None:
        self.clocks.merge(network, into)
        for rows in (self.tracks, self.beacons):
            rows.records.network[rows.records.network == network] = into

    def split(self, receivers: Ints, network: int) -> None:
        """Make a network of these members, with the aircraft that they follow."""
        self.clocks.split(receivers, network)
        for rows in (self.tracks, self.beacons):
            rows.records.network[np.isin(rows.joint.links, receivers + 1).any(axis=1)] = network

    def network_of(self, address: Ints) -> Ints:
        """The network that has located each aircraft."""
        network = np.full(len(address), NO_NETWORK)
        for records in (self.beacons.records, self.tracks.records):
            row = find(records.address, address)
            network[row >= 0] = np.maximum(records.network[row[row >= 0]], NO_NETWORK)
        return network

    def step(self, sets: MessageSets, step_s: float, end_ns: int, unbelieved: Ints) -> tuple[Bools, list[Residuals]]:
        """Predict, gate and update. Notes in `sets` what was refused and where each was sent from.

        `unbelieved` are the addresses whose ADS-B must not be used. Returns the sets that no track explains,
        and what the tracks and beacons left over of the rest.
        """
        now_s, tracks = end_ns / NS_PER_S, self.tracks
        self.quality.start_bin()
        if changed := self.gps.review(self.is_weak() & (len(self.beacons) > 0), now_s):
            # Their beacons have taken their error for their own.
            self.beacons.keep(np.isin(self.beacons.joint.links - 1, changed).sum(axis=1) == 0)
        prediction = self.clocks.predict(step_s)
        shared = SharedInformation(self.clocks.nodes)
        self.gps.tie(shared, step_s, end_ns)

        update = None
        if len(tracks):
            tracks.predict(prediction, now_s)
            update = TrackUpdate(tracks, sets, end_ns, self._roster, self.clocks, self.quality)
            update.hear(sets, self._traffic, self.quality.kept_out)
        else:
            nobody = np.zeros(len(sets), bool)
            self._traffic.hear_claims(sets.sent, np.zeros(len(sets), np.int64), nobody, nobody, now_s)
        if len(self.beacons):
            self.beacons.predict(prediction, now_s)
        of_beacons = self._measure_beacons(sets, shared, end_ns, unbelieved)
        seen = [of_beacons] if of_beacons else []
        if update:
            update.condition(self.informing_tracks(now_s), shared)

        correction = self.clocks.update(shared, end_ns)
        if len(self.beacons):
            self.beacons.joint.follow(correction, self.clocks)
            self._doubt_clocks(now_s)
        if update:
            seen.append(update.settle(correction))
            self._learn(update, seen[-1].residual_m)
            self._note_positions(sets, update.owner, end_ns)
        self._note_support(now_s)
        self.quality.note_lone(sets.heard.receiver[sets.start[(sets.sent.count == 1) & np.isfinite(sets.sent.sigma_m)]])
        self.informed_s[self.quality.fitted > 0] = now_s
        unexplained: Bools = sets.sent.count > 1
        return unexplained & ~update.explained if update else unexplained, seen

    def informing_tracks(self, now_s: float) -> Bools:
        """Only a confirmed track reaches the clocks, and not while the same frames serve as a beacon's."""
        records, beacon = self.tracks.records, self.beacons.records
        if not len(beacon):
            return records.is_sure()
        serving = self.beacons.trusted(now_s) & (beacon.heard_s > now_s - FIX_SPAN_S)
        return records.is_sure() & (find(beacon.address[serving], records.address) < 0)

    def _measure_beacons(
        self, sets: MessageSets, shared: SharedInformation, end_ns: int, unbelieved: Ints
    ) -> Residuals | None:
        now_s = end_ns / NS_PER_S
        # A network that has just begun has no tracks yet, which is no sign that it needs help.
        settled = (self.admitted_s < now_s - FIX_SPAN_S) | (self.dilution > MOST_DILUTION)
        needy = self.is_weak() & settled & (self.clocks.network >= 0)
        if not self._use_adsb or not needy.any():
            return None
        wanted = totals(sets.set_of, needy[sets.heard.receiver], len(sets)) >= NEEDY_SHARE * sets.sent.count
        chosen = np.flatnonzero(wanted & (find(unbelieved, sets.sent.address) < 0))
        claims = self._traffic.claims(sets.sent.address[chosen], sets.sent.time_ns[chosen] / NS_PER_S)
        usable = claims.is_usable(beacons.MOST_CLAIM_AGE_S)
        return self.beacons.update(sets, chosen[usable], claims.take(usable), shared, end_ns) if usable.any() else None

    def _doubt_clocks(self, now_s: float) -> None:
        """A clock that only beacons hold, and that its beacons refuse, has wandered more than was expected."""
        for receiver, (miss_m, gap_s) in self.beacons.outvoted(now_s).items():
            if self.is_weak()[receiver] and not self.clocks.disciplined[receiver]:
                self.clocks.jolt(receiver, miss_m, miss_m / gap_s)
                self.clocks.expect_wander(receiver, min(miss_m**2 / gap_s**3, BURST_WANDER))
                self.beacons.pardon(receiver)

    def is_weak(self) -> Bools:
        """Whose clocks arrival times alone do not hold well."""
        weak: Bools = (self.support < SELF_CALIBRATING) | (self.dilution > MOST_DILUTION)
        return weak

    def _learn(self, update: TrackUpdate, residual_m: Floats) -> None:
        records, sets = self.tracks.records, update.sets
        weight = update.weight * (records.is_sure() & (records.updates >= TEACHING_UPDATES))[update.row][sets.set_of]
        self.quality.learn(sets, residual_m, weight)

    def _note_positions(self, sets: MessageSets, row: Ints, end_ns: int) -> None:
        tracks = self.tracks
        variance_m2 = np.trace(tracks.joint.position_m2, axis1=1, axis2=2) / 2
        sigma_m = np.append(np.where(tracks.records.is_sure(), np.sqrt(abs(variance_m2)), np.inf), np.inf)[row]
        better = np.flatnonzero(sigma_m < sets.sent.sigma_m)
        sets.sent.position[better] = tracks.position_at(row[better], (sets.sent.time_ns[better] - end_ns) / NS_PER_S)
        sets.sent.sigma_m[better] = sigma_m[better]

    def _note_support(self, now_s: float) -> None:
        records, joint = self.tracks.records, self.tracks.joint
        share = (redundancy(records.places) * records.confirmed)[:, None] * (joint.linked_s > now_s - FIX_SPAN_S)
        self.support = totals(np.maximum(joint.links, 0).ravel(), share.ravel(), self.rows + 1)[1:]
