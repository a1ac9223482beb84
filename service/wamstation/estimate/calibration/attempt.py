"""Calibrates receivers by their last seconds of message sets: from nothing, or to test the calibration they have."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wamstation.base.antennas import CONSTANT, PLACE, Antennas
from wamstation.base.arrays import Bools, Floats, Ints, best_of_each, dice, quantiles
from wamstation.base.geodesy import LIGHT_M_PER_S
from wamstation.base.roster import Roster
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import MessageSets
from wamstation.decode.aircraft import Traffic
from wamstation.estimate.calibration.network_fit import Sky
from wamstation.estimate.calibration.search import CHANCE_COST, CLAIM_WORTH, Calibration, Search
from wamstation.estimate.calibration.traces import Traces, trace
from wamstation.estimate.fitting.linear import inverses
from wamstation.estimate.fitting.normal_points import NormalPoints
from wamstation.estimate.fitting.tdoa import FIXING_SITES, GATE_SIGMAS
from wamstation.estimate.hypotheses import RULED_OUT
from wamstation.estimate.models.altitude import AIRSPACE_SIGMA_M, WEATHER_SIGMA_M, LocalWeather
from wamstation.estimate.models.claims import CARRIED_M_PER_S, CLAIM_SIGMA_M
from wamstation.estimate.models.coverage import middle_of
from wamstation.estimate.models.ranging import ROUGHNESS_M
from wamstation.estimate.models.sites import MIXED, Mixtures
from wamstation.estimate.tracks.starting import expected_heights
from wamstation.settings import Tracking

# A path is nearly a straight line over this time, and a claim can be carried for as long.
SPAN_S = 10.0
# More than these make the fit slower and no surer.
MOST_AIRCRAFT, AIRCRAFT_A_RECEIVER = 240, 6
# An altimeter's own error, and a climb over half of SPAN_S.
ALTITUDE_SIGMA_M = 60.0
# Next to no prior for a free-running clock, in m and m/s.
FREE_CLOCK = np.array([1e6, 2e3])
# The filter is nearly linear over errors of this size in a clock.
MOST_SIGMA_M = 1500.0
# Of a start's covariance only what lies within regions is kept, so there a weakly tied part must begin by itself.
WELL_TIED_M = 120.0
# The fit has clocks run straight, so each is less sure than it says by this: in m and m/s.
SIGMA_FLOOR = np.array([20.0, 2.0])


@dataclass(frozen=True)
class Synchronisation:
    """The errors of some receivers' lines at one time, in seconds and as a rate, and their covariance in metres."""

    receivers: Ints
    error_s: Floats
    rate_error: Floats
    covariance: Floats
    noise_m: Floats
    place_m: Floats  # the terms east, north and up that those clocks go with
    labels: Ints
    points: NormalPoints


@dataclass(frozen=True)
class Attempt:
    """The calibrations that some receivers' traces leave in play."""

    receivers: Ints
    time_ns: int
    sky: Sky
    noise_m: Floats
    origin_m: Floats  # the terms from which the sites' moves are measured
    ours: Floats  # those moves and the clocks' errors, if the station is right as it is
    answers: list[Calibration]  # the likeliest first

    def beats_chance(self) -> bool:
        return self.answers[0].over_chance > RULED_OUT

    def allows_ours(self) -> bool:
        return any(each.is_like(self.ours) for each in self.answers)

    def suspects(self) -> Ints:
        """The receivers whose sites the answers do not agree on."""
        mistaken = np.array([each.mistaken for each in self.answers])
        return self.receivers[mistaken.any(axis=0) & ~mistaken.all(axis=0)]

    def synchronisation(self, at_ns: int, in_regions: bool) -> Synchronisation | None:
        """By the likeliest answer, of the receivers that it fits and determines well."""
        best, traces, count = self.answers[0], self.sky.traces, len(self.receivers)
        heard = traces.receiver >= 0
        sigmas = abs(best.residual_m[heard]) / np.sqrt(traces.variance_m2[heard] + ROUGHNESS_M**2)
        fitting = quantiles(traces.receiver[heard], sigmas, count) < GATE_SIGMAS
        fitting &= ~best.estimate.left_out[0, :-1]
        # A clock can be made to fit one aircraft from any site.
        members = np.flatnonzero(fitting & (np.bincount(traces.receiver[heard]) >= min(2, len(traces))))
        # The filter takes the sites as known, so its clocks' covariance is the one that is conditional on them.
        free = np.append(MIXED * np.arange(count) + CONSTANT, MIXED * count + np.arange(MIXED))
        offset_m2 = inverses(best.information[np.ix_(free, free)])[:count, :count]
        if not len(members := _well_determined(members, offset_m2, WELL_TIED_M if in_regions else MOST_SIGMA_M)):
            return None

        step_s, centring = (at_ns - self.time_ns) / NS_PER_S, np.eye(count)[members]
        centring -= centring.mean(axis=0)
        covariance = np.kron(centring @ offset_m2 @ centring.T, np.diag([1.0, 0.0]))
        covariance += np.kron(centring @ best.drift_covariance @ centring.T, np.outer([step_s, 1], [step_s, 1]))
        covariance += np.diag(np.tile(SIGMA_FLOOR**2, len(members)))
        clock_m = best.shared[:, CONSTANT]
        unknown = np.full(len(traces), np.nan)
        points = NormalPoints(
            key=traces.address,
            source=-traces.address,
            position=best.estimate.position[0],
            velocity=best.velocity,
            altitude_m=np.where(self.sky.height_sigma_m < AIRSPACE_SIGMA_M, self.sky.height_m, np.nan),
            claim=np.full((len(traces), 3), np.nan),
            gnss_excess_m=unknown,
            weather_m=np.zeros(len(traces)),
            by_gnss=np.zeros(len(traces), bool),
            receiver=np.where(np.isin(traces.receiver, members), self.receivers[traces.receiver], -1),
            path_m=traces.path_m - clock_m[traces.receiver],
            variance_m2=np.where(np.isin(traces.receiver, members), traces.variance_m2, np.inf),
        )
        return Synchronisation(
            receivers=self.receivers[members],
            error_s=(clock_m + best.drift * step_s)[members] / LIGHT_M_PER_S,
            rate_error=best.drift[members] / LIGHT_M_PER_S,
            covariance=np.asarray(covariance, np.float64),
            noise_m=self.noise_m[members],
            place_m=(self.origin_m + best.shared[:, PLACE])[members],
            labels=best.estimate.labels[0, members],
            points=points,
        )


class Calibrator:
    """`prior_terms` gives what may be taken as known of each antenna."""

    def __init__(self, roster: Roster, traffic: Traffic, tracking: Tracking, prior_terms: Callable[[], Floats]) -> None:
        self._roster, self._traffic, self.tracking, self._prior_terms = roster, traffic, tracking, prior_terms

    def attempt(self, sets: MessageSets, on_gps: Bools, running: bool, with_claims: bool, at_ns: int) -> Attempt | None:
        """The clocks of a `running` network are believed to be right. None if the aircraft can tell too little."""
        roster = self._roster
        sets = sets.take((sets.sent.time_ns > at_ns - SPAN_S * NS_PER_S) & (sets.sent.count > 1))
        if not len(sets):
            return None
        time_ns = (int(sets.sent.time_ns.min()) + at_ns) // 2
        traces, noise_m = trace(sets, time_ns, roster.rows)
        sky = self._sky(traces.take(traces.receiver[:, 0] >= 0), with_claims, time_ns / NS_PER_S)
        claiming = np.isfinite(sky.claim_sigma_m)
        spare = roster.count_sites(sky.traces.receiver) + 2 * claiming - FIXING_SITES
        if not len(rows := _most_useful(sky.traces.receiver, spare, dice(sky.traces.address))):
            return None
        sky, receiver = sky.take(rows), sky.traces.receiver[rows]
        receivers, heard = np.unique(receiver[receiver >= 0], return_counts=True)
        free, to_spare = ~on_gps[receivers], (spare + CLAIM_WORTH * claiming)[rows].sum()
        if free.all() and CHANCE_COST * (to_spare - len(receivers) + 1) < RULED_OUT:
            return None
        sky.traces.receiver = np.where(receiver >= 0, np.searchsorted(receivers, receiver), -1)

        sites, terms = [roster.sites[each] for each in receivers.tolist()], self._prior_terms()[receivers]
        ours = np.pad(roster.terms[receivers, PLACE] - terms[:, PLACE], ((0, 0), (0, 1)))
        search = Search(sky, Antennas.of(sites, terms), *_priors(Mixtures.of(sites, self.tracking), free, heard))
        answers = search.calibrations(ours if running or not free.any() else None)
        answers = [each for each in answers if not each.cost > answers[0].cost + RULED_OUT]
        return Attempt(receivers, time_ns, sky, noise_m[receivers], terms[:, PLACE], ours, answers)

    def _sky(self, traces: Traces, with_claims: bool, time_s: float) -> Sky:
        """Heights are pressure altitudes, since the fit finds the weather."""
        ground_m = self._roster.ground_height_m(middle_of(traces.receiver, self._roster.antennas))
        weather, claims = LocalWeather.unknown(len(traces)), self._traffic.claims(traces.address, time_s)
        height_m, sigma_m = expected_heights(self._traffic, traces.address, weather, ground_m, time_s)
        claim_sigma_m = CLAIM_SIGMA_M + CARRIED_M_PER_S * abs(claims.age_s)
        return Sky(
            traces=traces,
            height_m=height_m,
            height_sigma_m=np.where(sigma_m < AIRSPACE_SIGMA_M, ALTITUDE_SIGMA_M, sigma_m),
            claim=claims.position,
            claim_velocity=claims.velocity,
            claim_sigma_m=np.where(claims.is_usable(SPAN_S) & with_claims, claim_sigma_m, np.inf),
        )


def _priors(mixtures: Mixtures, free: Bools, heard: Ints) -> tuple[Mixtures, Floats]:
    """Add the weather and the `free` clocks to the mixtures, and give the variance of each node's drift.

    What all clocks share cannot be observed, so the one that is most `heard` is held.
    """
    mixtures.variance_m2[-1, 1:] = WEATHER_SIGMA_M[:, None] ** 2
    mixtures.variance_m2[np.flatnonzero(free), -1] = FREE_CLOCK[0] ** 2
    if free.all():
        mixtures.variance_m2[heard.argmax(), -1] = 1.0
    drift_m2 = np.full(len(free) + 1, FREE_CLOCK[1] ** 2)
    drift_m2[heard.argmax()] = drift_m2[-1] = 1e-6
    return mixtures, drift_m2


def _most_useful(receiver: Ints, spare: Ints, luck: Floats) -> Ints:
    """For each receiver, the aircraft that it hears which have the most measurements to `spare`."""
    row, path = np.nonzero((receiver >= 0) & (spare > 0)[:, None])
    if not len(row):
        return row
    most = max(MOST_AIRCRAFT // len(np.unique(receiver[row, path])), AIRCRAFT_A_RECEIVER)
    return np.unique(row[best_of_each(receiver[row, path], (spare + luck)[row], most)])


def _well_determined(members: Ints, covariance_m2: Floats, most_sigma_m: float) -> Ints:
    """The most clocks that are all known this well against one of them. One alone is no network."""
    own_m2 = covariance_m2.diagonal()[members]
    close = own_m2[:, None] + own_m2 - 2 * covariance_m2[np.ix_(members, members)] < most_sigma_m**2
    tied: Ints = members[max(close, key=np.sum, default=members)]
    return tied if len(tied) > 1 else tied[:0]
