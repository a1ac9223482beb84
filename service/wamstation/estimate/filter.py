"""The joint filter: one bin of message sets in, clocks and aircraft brought up to date together."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, find, totals
from wamstation.base.columns import column
from wamstation.base.roster import PerReceiver
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import NO_NETWORK, MessageSets
from wamstation.estimate.adsb.references import MOST_CLAIM_AGE_S, References
from wamstation.estimate.context import Context
from wamstation.estimate.fitting.normal_points import Residuals
from wamstation.estimate.fitting.tdoa import FIXING_SITES, PathVariance
from wamstation.estimate.joint.clocks import Clocks
from wamstation.estimate.joint.shared import SharedEquations
from wamstation.estimate.models.altitude import LocalWeather
from wamstation.estimate.receivers.gps import GpsClocks
from wamstation.estimate.receivers.quality import Quality
from wamstation.estimate.tracks import association
from wamstation.estimate.tracks.life import FIX_SPAN_S
from wamstation.estimate.tracks.table import Tracks
from wamstation.estimate.tracks.update import TrackUpdate
from wamstation.estimate.weather.field import Weather

# A receiver calibrates itself when its aircraft give it twice the redundancy that solvability asks, and its clock's DOP
# is no more than this: a metre of error in the paths moves it by a metre.
LEAST_REDUNDANCY, MOST_DOP = 2.0, 1.0
# ADS-B is called on only where at least this share of a frame's receivers cannot do without it.
NEEDY_SHARE = 1 / 3
# Residuals show a receiver's noise only once the aircraft is known much better than one reception could tell.
SETTLED_UPDATES = 6


class JointFilter(PerReceiver):
    """Each bin is a `predict` and then an `update`. Either may raise `NumericalError`."""

    informed_s: Floats = column(-np.inf)  # when an aircraft last told of each clock
    admitted_s: Floats = column(-np.inf)
    _redundancy: Floats = column(0.0)  # each receiver's share of that in its aircraft
    _dop: Floats = column(0.0)  # of its clock, as arrival times alone would give it

    def __init__(self, context: Context) -> None:
        super().__init__(roster := context.roster)
        self._traffic, self._use_adsb = context.traffic, context.tracking.use_adsb
        self.clocks, self.quality = Clocks(roster, context.timebase), Quality(roster)
        self.gps = GpsClocks(roster, context.intake, context.timebase, self.clocks, context.tracking.gps_agreement_m)
        self.weather = Weather()
        self.tracks, self.references = Tracks(self.weather), References(roster, self.clocks, self.quality, self.weather)
        self._tables: list[Tracks | References] = [self.tracks, self.references]

    def attach(self, tracks: Tracks) -> None:
        """Carry more tracks, which depend on the clocks and tell them nothing."""
        self._tables.append(tracks)

    def release(self, row: int) -> None:
        self.expel(np.array([row]))

    def admit(self, receivers: Ints, network: int, covariance: Floats, now_s: float, informed: bool = False) -> None:
        self.clocks.admit(receivers, network, covariance)
        self.admitted_s[receivers], self.informed_s[receivers] = now_s, now_s if informed else -np.inf

    def expel(self, receivers: Ints) -> None:
        """Take receivers out of their networks. One that is left alone is no network either."""
        if (self.clocks.network[receivers] == NO_NETWORK).all():
            return
        self.clocks.expel(receivers)
        if alone := [members for members in self.clocks.members.values() if len(members) == 1]:
            self.clocks.expel(np.concatenate(alone))
        self.informed_s[self.clocks.network == NO_NETWORK] = -np.inf
        self._follow_networks()

    def merge(self, network: int, into: int) -> None:
        self.clocks.merge(network, into)
        self._follow_networks()

    def split(self, receivers: Ints, network: int) -> None:
        """Make a network of these members, with the aircraft that they follow."""
        self.clocks.split(receivers, network)
        self._follow_networks()

    def network_of(self, address: Ints) -> Ints:
        """The network that has located each aircraft."""
        network = np.full(len(address), NO_NETWORK)
        for records in (self.references.records, self.tracks.life):
            row = find(records.address, address)
            network[row >= 0] = np.maximum(records.network[row[row >= 0]], NO_NETWORK)
        return network

    def is_sure(self, source: Ints) -> Bools:
        """Whether each is a reference, or a track that is sure."""
        return ~np.isin(source, self.tracks.life.track_id[~self.tracks.is_sure()])

    def weather_over(self, source: Ints) -> LocalWeather:
        """That over each track or reference, as `Residuals.source` names them."""
        sources = np.append(self.tracks.life.track_id, -self.references.records.address)
        weather = LocalWeather.join([self.tracks.weather, self.references.records.weather, LocalWeather.unknown(1)])
        return weather.take(np.append(np.argsort(sources), -1)[find(np.sort(sources), source)])

    def renew_weather(self, now_s: float) -> None:
        for table in self._tables:
            table.renew_weather(now_s)

    def note_dop(self, receivers: Ints, dop: Floats) -> None:
        self._dop[receivers] = dop

    def path_variance(self) -> PathVariance:
        return PathVariance(
            self.quality.variance_m2(), self.clocks.offset_m2 + self.quality.antenna_m2, self.quality.sectors
        )

    def informing_tracks(self, now_s: float) -> Bools:
        """Only a sure track reaches the clocks, and not while it is aided or its frames serve as a reference's."""
        sure = self.tracks.is_sure() & ~self.tracks.life.is_aided()
        if not len(self.references):
            return sure
        records = self.references.records
        serving = self.references.trusted(now_s) & (records.heard_s > now_s - FIX_SPAN_S)
        return sure & (find(records.address[serving], self.tracks.life.address) < 0)

    def predict(self, step_s: float, now_s: float) -> None:
        if changed := self.gps.review(self._is_weak() & (len(self.references) > 0), now_s):
            # Their references have taken their error for their own.
            self.references.keep(~self.references.joint.links.to_any(np.array(changed)))
        prediction, self._step_s = self.clocks.predict(step_s), step_s
        for table in self._tables:
            if len(table):
                table.predict(prediction, now_s)

    def update(
        self, sets: MessageSets, unbelieved: Ints, passenger: TrackUpdate | None, end_ns: int
    ) -> tuple[Bools, list[Residuals]]:
        """Gate the sets, eliminate the aircraft, correct the clocks, and substitute that back into the aircraft.

        Notes in `sets` what was refused and where each was sent from. `unbelieved` are the addresses whose ADS-B must
        not be used, and `passenger` is the update of attached tracks. Returns the sets that no track explains, and what
        the tracks and references left over of the rest.
        """
        now_s, shared = end_ns / NS_PER_S, SharedEquations(self.clocks.nodes)
        self.quality.start_bin()
        self.gps.tie(shared, self._step_s, end_ns)
        update = self._gate(sets, end_ns)
        residuals = self._measure_references(sets, shared, unbelieved, end_ns)
        if update:
            update.condition(self.informing_tracks(now_s), shared)
        if passenger:
            passenger.condition(np.zeros(len(passenger.tracks), bool), shared)

        correction = self.clocks.update(shared, end_ns)
        if len(self.references):
            self.references.follow(correction, self._is_weak(), now_s)
        if passenger:
            passenger.settle(correction)
        if update:
            update.settle(correction)
            residuals.append(update.residuals)
            self._learn(update, sets, end_ns)
        self._note_redundancy(now_s)
        lone = np.flatnonzero((sets.sent.count == 1) & np.isfinite(sets.sent.sigma_m))
        sites = np.append(self.tracks.life.site_count, 0)[find(self.tracks.life.address, sets.sent.address[lone])]
        self.quality.note_lone(sets.heard.receiver[sets.start[lone]], sites)
        self.informed_s[self.quality.fitted > 0] = now_s
        unexplained: Bools = sets.sent.count > 1
        return unexplained & ~update.explained if update else unexplained, residuals

    def _gate(self, sets: MessageSets, end_ns: int) -> TrackUpdate | None:
        tracks, roster, now_s = self.tracks, self._roster, end_ns / NS_PER_S
        if not len(tracks):
            nobody = np.zeros(len(sets), bool)
            self._traffic.hear_claims(sets.sent, sets.sent.address, nobody, nobody, now_s)
            return None
        owner = association.assign(tracks, sets, roster, end_ns)
        update = TrackUpdate(tracks, sets, owner, self.path_variance(), roster, self.clocks, end_ns)
        sets.note_refused(update.usable, ~update.accepted)
        self.quality.note_verdicts(update.sets, update.accepted, tracks.life.confirmed[update.row])
        association.hear(tracks, update, sets, self._traffic, roster, self.quality.kept_out, self._use_adsb, now_s)
        return update

    def _measure_references(
        self, sets: MessageSets, shared: SharedEquations, unbelieved: Ints, end_ns: int
    ) -> list[Residuals]:
        # A network that has just begun has no tracks yet, which is no sign that it needs help.
        settled = (self.admitted_s < end_ns / NS_PER_S - FIX_SPAN_S) | (self._dop > MOST_DOP)
        needy = self._is_weak() & settled & (self.clocks.network >= 0)
        if not self._use_adsb or not needy.any():
            return []
        wanted = totals(sets.set_of, needy[sets.heard.receiver], len(sets)) >= NEEDY_SHARE * sets.sent.count
        chosen = np.flatnonzero(wanted & (find(unbelieved, sets.sent.address) < 0))
        claims = self._traffic.claims(sets.sent.address[chosen], sets.sent.time_ns[chosen] / NS_PER_S)
        usable = claims.is_usable(MOST_CLAIM_AGE_S)
        if not usable.any():
            return []
        return self.references.update(sets, chosen[usable], claims.take(usable), self.path_variance(), shared, end_ns)

    def _is_weak(self) -> Bools:
        """Whose clocks arrival times alone do not hold well."""
        weak: Bools = (self._redundancy < LEAST_REDUNDANCY) | (self._dop > MOST_DOP)
        return weak

    def _follow_networks(self) -> None:
        for table in self._tables:
            table.follow_networks(self.clocks)

    def _learn(self, update: TrackUpdate, sets: MessageSets, end_ns: int) -> None:
        """The receivers' noise, and where each set was sent from."""
        tracks, row, sure = self.tracks, update.owner, self.tracks.is_sure()
        settled = (sure & (tracks.life.updates >= SETTLED_UPDATES))[update.row]
        self.quality.learn(
            update.sets, update.residuals.residual_m, update.weight * (settled[update.sets.set_of] & ~update.reflected)
        )
        variance_m2 = np.trace(tracks.joint.position_m2, axis1=1, axis2=2) / 2
        witness = sure & ~tracks.life.is_aided()  # what an aircraft says of itself must not set a clock
        sigma_m = np.append(np.where(witness, np.sqrt(abs(variance_m2)), np.inf), np.inf)[row]
        better = np.flatnonzero(sigma_m < sets.sent.sigma_m)
        position = tracks.position_at(row[better], (sets.sent.time_ns[better] - end_ns) / NS_PER_S)
        sets.note_positions(better, position, sigma_m[better])

    def _note_redundancy(self, now_s: float) -> None:
        """A sure track that n sites hear gives each (n - 3) / n towards its clock. Solvability asks for 1 in all."""
        life, links = self.tracks.life, self.tracks.joint.links
        share = self.tracks.is_sure() * np.maximum(life.site_count - FIXING_SITES, 0) / np.maximum(life.site_count, 1)
        self._redundancy = links.totals(share[:, None] * (links.used_s > now_s - FIX_SPAN_S), self.rows)
