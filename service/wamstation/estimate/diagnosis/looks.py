"""One look at a receiver: its last seconds are held against the others', and the explanations are compared."""

import numpy as np

from wamstation.base.antennas import LEVEL
from wamstation.base.arrays import Bools, dice
from wamstation.base.geodesy import length, to_geodetic
from wamstation.base.roster import PerReceiver
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import NO_NETWORK, MessageSets
from wamstation.estimate.context import Context
from wamstation.estimate.diagnosis import places, stamps
from wamstation.estimate.diagnosis.evidence import Arrivals, Witnesses, leave_out, pair_up
from wamstation.estimate.diagnosis.finding import Finding
from wamstation.estimate.diagnosis.places import Sightings
from wamstation.estimate.filter import JointFilter
from wamstation.estimate.fitting.tdoa import PathVariance
from wamstation.estimate.models.ranging import paths
from wamstation.estimate.survey.verdicts import MISPLACED_M
from wamstation.estimate.tracks.life import MOST_REFUSED_SHARE
from wamstation.ingest.ticks import tick_ns

# A look takes in this much time, over which a clock is nearly a straight line, and no more frames than this.
LOOK_S, MOST_FRAMES = 8.0, 800
# Sightings are kept from this many looks, up to this many, and for no longer than an antenna may be taken to stand.
MOST_LOOKS, MOST_SIGHTINGS, KEPT_FOR_S = 6, 150, 900.0
# With fewer aircraft than the first a look says nothing of a place. More than the second add little.
LEAST_AIRCRAFT, MOST_AIRCRAFT = 3, 37


class Looks(PerReceiver):
    def __init__(self, context: Context, joint: JointFilter) -> None:
        super().__init__(context.roster)
        self._intake, self._joint, self._history = context.intake, joint, context.history
        self._sightings: dict[int, Sightings] = {}

    def release(self, row: int) -> None:
        self._sightings.pop(row, None)

    def look(self, receiver: int, since_s: float, undisputed: Bools, now_ns: int) -> Finding | None:
        """None if there is too little to go by. The survey's corrections to the `undisputed` are relied on."""
        now_s = now_ns / NS_PER_S
        own = self._history.stamped_by(receiver, max(now_s - LOOK_S, since_s))
        own = own.take(dice(own.sent.address) * len(own) < MOST_FRAMES)
        if not len(own) or not (others := self._others(receiver)).any():
            return None
        own, sets = pair_up(
            receiver, own, self._reliable(self._history.located(own, others, now_s - LOOK_S)), self._roster
        )
        if not len(own):
            return None
        claims, variance = self._history.claims(sets.sent), self._variance(undisputed)
        arrivals, witnesses = leave_out(own, sets, claims, self._joint.weather, variance, self._roster, now_ns)
        tick = float(tick_ns(self._intake.clock[receiver]))
        coarseness = stamps.coarseness(own.heard.local_ns, own.sent.is_long, tick)
        if not (timing := stamps.compare(arrivals, tick, coarseness)):
            return None
        finding = Finding(now_s, timing[0])
        if finding.spoils_paths:
            return finding
        new = self._sight(receiver, arrivals, witnesses, timing[1], timing[0].verdict().figures["noise_ns"], now_s)
        if len(new) < LEAST_AIRCRAFT:
            return finding
        seen = self._remember(receiver, new, now_s)
        return Finding(
            now_s, timing[0], places.compare(seen, self._roster.sites[receiver]), bool(seen.checked.mean() > 0.5)
        )

    def forget_all_but_the_last(self, receiver: int) -> None:
        seen = self._sightings[receiver]
        self._sightings[receiver] = seen.take(seen.time_s == seen.time_s[-1])

    def aircraft_in_sector(self, receiver: int) -> int:
        """How many have been sighted where it is taken to hear by a reflection."""
        if (seen := self._sightings.get(receiver)) is None:
            return 0
        return len(np.unique(seen.address[self._joint.quality.sectors.hide(receiver, seen.position)]))

    def _others(self, receiver: int) -> Bools:
        """The rest of its network, or the nearest network."""
        network, position = self._joint.clocks.network, self._roster.position
        others = (network != NO_NETWORK) & ~self._joint.quality.kept_out & (np.arange(self.rows) != receiver)
        if (own := network[receiver]) == NO_NETWORK and others.any():
            own = network[others][length(position[others] - position[receiver]).argmin()]
        same: Bools = others & (network == own)
        return same

    def _reliable(self, sets: MessageSets) -> MessageSets:
        """Without what was refused or reflected. Where much of an aircraft is refused, the fault may be anybody's."""
        aircraft, refused = np.unique(sets.sent.address, return_inverse=True)[1][sets.set_of], sets.heard.refused
        well_tracked = np.bincount(aircraft, refused) <= MOST_REFUSED_SHARE * np.bincount(aircraft)
        reflected = self._joint.quality.sectors.reflected(sets.heard.receiver, sets.sent.position, sets.set_of)
        return sets.keep_receptions(well_tracked[aircraft] & ~refused & ~reflected)

    def _variance(self, undisputed: Bools) -> PathVariance:
        """The others' clocks are taken as straight lines, and a correction that is in dispute may be all wrong."""
        known, moved_m = self._joint.path_variance(), length(self._roster.terms[:, LEVEL])
        of_site_m2 = (~undisputed & (moved_m > MISPLACED_M)) * moved_m**2 / 2
        of_wander_m2 = self._joint.clocks.wander * (LOOK_S / 2) ** 3 / 3
        return PathVariance(known.random_m2, known.systematic_m2 + of_site_m2 + of_wander_m2)

    def _sight(
        self, receiver: int, arrivals: Arrivals, witnesses: Witnesses, drift: float, noise_ns: float, now_s: float
    ) -> Sightings:
        position, each = witnesses.position, np.full((len(witnesses), 1), receiver)
        path_m = paths(position, to_geodetic(position)[2], each, self._roster.antennas).length_m[:, 0]
        late_m, white_m2 = stamps.condense(arrivals, drift, noise_ns)
        time_s, variance_m2 = np.full(len(witnesses), now_s), witnesses.variance_m2 + white_m2
        new = Sightings(time_s, witnesses.address, position, path_m + late_m, variance_m2, witnesses.checked)
        new = new.take(np.isfinite(new.path_m + new.variance_m2))
        return new.take(np.argsort(new.variance_m2)[:MOST_AIRCRAFT])

    def _remember(self, receiver: int, new: Sightings, now_s: float) -> Sightings:
        """Add a look's sightings to the earlier ones. It replaces one that it overlaps."""
        if (old := self._sightings.get(receiver)) is not None:
            new = Sightings.join([old.take((old.time_s > now_s - KEPT_FOR_S) & (old.time_s <= now_s - LOOK_S)), new])
        oldest_s = max(np.unique(new.time_s)[-MOST_LOOKS:][0], new.time_s[-MOST_SIGHTINGS:][0])
        self._sightings[receiver] = new.take(new.time_s >= oldest_s)
        return self._sightings[receiver]
