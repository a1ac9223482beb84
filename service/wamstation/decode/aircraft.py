"""The aircraft that are heard, and what they say about themselves."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table, find, order_of, spans
from wamstation.base.geodesy import length, to_ecef
from wamstation.base.modes.frames import Fields, gnss_excess_m, read_fields
from wamstation.base.modes.places import blank_memory, decode_places, place_codes
from wamstation.base.roster import Count, Roster
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.matching import Matched, frame_key
from wamstation.correlate.sets import Heard, MessageSets, Sent
from wamstation.decode.hold_out import HoldOut

FORGET_AFTER_S = 60.0
# An address is confirmed by two checked frames. This many that have had one are remembered.
MAX_CANDIDATES = 20_000
# Type codes up to this promise a position within 370 m.
WORST_TRUSTED_TYPE = 12
# A claim's velocity is measured over at least this time, since position frames are some 30 ms out of step.
VELOCITY_SPAN_S = 2.0
# No airliner is faster; a claim that moves like this has leapt.
FASTEST_M_PER_S = 450.0
LEAP_ALLOWANCE_M = 500.0
LEAP_DISTRUST_S = 120.0
# While better evidence than a frame is no older than this, that frame is passed over.
OUTRANKED_FOR_S = 3.0
# A second aircraft on one address has a row of its own, under a *key*: the address plus a multiple of this.
TWIN = 1 << 32
MOST_SET_ASIDE = 1000


def is_vouched(frames: Fields) -> Bools:
    """Whether each position frame says that it is accurate, and gives its altitude."""
    return (frames.type_code <= WORST_TRUSTED_TYPE) & np.isfinite(frames.altitude_m)


def has_leapt(distance_m: Floats, span_s: Floats) -> Bools:
    return distance_m > FASTEST_M_PER_S * span_s + LEAP_ALLOWANCE_M


@dataclass
class Aircraft(Table):
    """A row for each confirmed address, in order of address. Times are of the latest news."""

    address: Ints
    heard_s: Floats
    shared_s: Floats  # heard by more than one receiver
    altitude_m: Floats
    altitude_s: Floats
    on_ground: Bools
    claim: Floats
    claim_s: Floats
    claim_velocity: Floats
    claim_vouched: Bools  # the aircraft says that it is accurate, and gives its altitude
    ever_vouched: Bools
    earlier_claim: Floats
    earlier_claim_s: Floats
    gnss_excess_m: Floats  # GNSS height less pressure altitude
    leapt_s: Floats
    no_fix_s: Floats  # sent a position frame with no position in it
    validated_s: Floats  # made a claim in a frame whose arrival times fitted its track
    unclaimed: Ints  # such frames, well heard, since its last position frame
    place_memory: Floats

    @staticmethod
    def new(address: Ints, now_s: float) -> "Aircraft":
        def never() -> Floats:
            return np.full(len(address), -np.inf)

        def nowhere() -> Floats:
            return np.full((len(address), 3), np.nan)

        return Aircraft(
            address=address,
            heard_s=np.full(len(address), now_s),
            shared_s=never(),
            altitude_m=np.full(len(address), np.nan),
            altitude_s=never(),
            on_ground=np.zeros(len(address), bool),
            claim=nowhere(),
            claim_s=never(),
            claim_velocity=nowhere(),
            claim_vouched=np.zeros(len(address), bool),
            ever_vouched=np.zeros(len(address), bool),
            earlier_claim=nowhere(),
            earlier_claim_s=never(),
            gnss_excess_m=np.full(len(address), np.nan),
            leapt_s=never(),
            no_fix_s=never(),
            validated_s=never(),
            unclaimed=np.zeros(len(address), np.int64),
            place_memory=blank_memory(len(address)),
        )


@dataclass
class Claims(Table):
    """Where aircraft say they are, at their pressure altitude, carried on to some time."""

    position: Floats
    velocity: Floats
    age_s: Floats
    altitude_m: Floats
    gnss_excess_m: Floats
    sound: Bools  # vouched for, and with no leap lately

    @staticmethod
    def none(count: int) -> "Claims":
        nowhere, unknown = np.full((count, 3), np.nan), np.full(count, np.nan)
        return Claims(nowhere, nowhere.copy(), unknown, unknown.copy(), unknown.copy(), np.zeros(count, bool))

    def is_usable(self, most_age_s: float) -> Bools:
        usable: Bools = self.sound & (abs(self.age_s) < most_age_s) & np.isfinite(self.position[:, 0])
        return usable


class Traffic:
    """Decodes each transmission once, and lets through those of confirmed addresses."""

    def __init__(self, roster: Roster, max_aircraft: int, hold_out: HoldOut | None = None) -> None:
        self._roster, self._max_aircraft, self._hold_out = roster, max_aircraft, hold_out
        self.aircraft = Aircraft.new(np.zeros(0, np.int64), 0.0)
        self.addresses_refused = 0
        self._set_aside = self._candidates = np.zeros(0, np.int64)
        self.frames = read_fields(self._candidates, self._candidates)  # of the present bin

    def rows(self, address: Ints) -> Ints:
        return find(self.aircraft.address, address)

    def recall(self, address: Ints, leapt_s: Floats, now_s: float) -> None:
        """Begin with these addresses, in order, which had tracks before a restart."""
        aircraft = Aircraft.new(address, now_s)
        aircraft.leapt_s[:], aircraft.shared_s[:] = leapt_s, now_s - OUTRANKED_FOR_S
        self.aircraft = aircraft.take(np.arange(min(len(address), self._max_aircraft)))

    def take_set_aside(self) -> Ints:
        """The addresses that have found no room since the last call."""
        addresses, self._set_aside = np.setdiff1d(self._set_aside, self.aircraft.address), self._set_aside[:0]
        return addresses

    def claims(self, address: Ints, time_s: Floats | float) -> Claims:
        aircraft, row = self.aircraft, self.rows(address)
        age_s, velocity = time_s - aircraft.claim_s[row], aircraft.claim_velocity[row]
        sound = (row >= 0) & aircraft.claim_vouched[row] & (aircraft.leapt_s[row] < time_s - LEAP_DISTRUST_S)
        position = aircraft.claim[row] + velocity * age_s[:, None]
        return Claims(position, velocity, age_s, aircraft.altitude_m[row], aircraft.gnss_excess_m[row], sound)

    def decode(self, matched: Matched, network: Ints, now_s: float, tracked: Ints) -> MessageSets:
        receptions, start = matched.receptions, matched.start
        head, tail, time_ns = receptions.head[start], receptions.tail[start], matched.time_ns[start]
        count, first_receiver = np.diff(start, append=len(receptions)), receptions.receiver[start]
        fields, key = read_fields(head, tail), frame_key(head, tail)

        self._confirm(fields, count, first_receiver, now_s, tracked)
        row = self.rows(fields.address)
        known = fields.usable & (row >= 0)
        self._roster.count(Count.BAD_PARITY, first_receiver[fields.announced & ~fields.usable])
        self._roster.count(Count.UNCONFIRMED, first_receiver[fields.usable & ~known])

        order = np.flatnonzero(known)
        order = order[order_of(time_ns[order])]
        self.frames, row = (fields := fields.take(order)), row[order]
        self.aircraft.heard_s[row] = now_s
        self.aircraft.shared_s[row[count[order] > 1]] = now_s
        best = np.flatnonzero((count[order] > 1) | (self.aircraft.shared_s[row] < now_s - OUTRANKED_FOR_S))
        self._note_state(best, row[best], time_ns[order[best]] / NS_PER_S)

        sent = Sent(
            count[order],
            network[first_receiver[order]],
            time_ns[order],
            key[order],
            np.arange(len(order)),
            fields.tail >= 0,
            fields.address,
            fields.altitude_m,
            np.full((len(order), 3), np.nan),
            np.full(len(order), np.inf),
        )
        heard = Heard(receptions.receiver, receptions.local_ns, matched.time_ns, np.zeros(len(receptions), bool))
        sets = MessageSets(sent, heard.take(spans(start[order], count[order])))
        if self._hold_out:
            self.frames = self._hold_out.apply(self._roster, fields, sets)
        return sets

    def _confirm(self, fields: Fields, count: Ints, receiver: Ints, now_s: float, tracked: Ints) -> None:
        aircraft = self.aircraft
        stale = aircraft.heard_s < now_s - FORGET_AFTER_S
        if stale.any():
            aircraft = self.aircraft = aircraft.take(~stale | np.isin(aircraft.address, tracked))
        new = fields.usable & fields.announced & (self.rows(fields.address) < 0)
        if not new.any():
            return
        address, which = np.unique(fields.address[new], return_inverse=True)
        confirmed = (np.bincount(which, count[new]) > 1) | np.isin(address, self._candidates)
        self._candidates = np.append(self._candidates, address[~confirmed])[-MAX_CANDIDATES:]

        first_receiver = np.zeros(len(address), np.int64)
        first_receiver[which] = receiver[new]
        shared = np.bincount(which, (count[new] > 1) | (receiver[new] != first_receiver[which])) > 0
        arrivals = Aircraft.new(address[confirmed], now_s)
        arrivals.shared_s[shared[confirmed]] = now_s
        aircraft = Aircraft.join([aircraft, arrivals])
        # When the table is full, one feed's inventions must not push out what several receivers hear.
        worth = np.where(np.isin(aircraft.address, tracked), np.inf, aircraft.shared_s)
        kept = np.argsort(-worth, kind="stable")[: self._max_aircraft]
        self.addresses_refused += len(aircraft) - len(kept)
        self._set_aside = np.append(self._set_aside, np.delete(aircraft.address, kept))[-MOST_SET_ASIDE:]
        self.aircraft = aircraft.take(kept[np.argsort(aircraft.address[kept])])

    def _note_state(self, frames: Ints, row: Ints, time_s: Floats) -> None:
        """Where to look for an aircraft. What is published of it is its track's to judge."""
        aircraft, altitude_m, on_ground = self.aircraft, self.frames.altitude_m[frames], self.frames.on_ground[frames]
        given = np.isfinite(altitude_m)
        aircraft.altitude_m[row[given]], aircraft.altitude_s[row[given]] = altitude_m[given], time_s[given]
        given = on_ground | self.frames.airborne[frames]
        aircraft.on_ground[row[given]] = on_ground[given]

    def hear_claims(self, sent: Sent, key: Ints, validated: Bools, disowned: Bools, now_s: float) -> None:
        """Take in the ADS-B of this bin, on the best evidence that there is for each aircraft.

        A frame is `validated` when its arrival times fit the track with that `key`, and `disowned` when a live track
        has no reason to own it. The rest count only in the absence of better.
        """
        if len(new := np.setdiff1d(key[key >= TWIN], self.aircraft.address) if (key >= TWIN).any() else key[:0]):
            aircraft = Aircraft.join([self.aircraft, Aircraft.new(new, now_s)])
            self.aircraft = aircraft.take(np.argsort(aircraft.address))
        aircraft, row, code = self.aircraft, self.rows(key), self.frames.type_code[sent.frame]
        aircraft.heard_s[row] = now_s
        aircraft.unclaimed += np.bincount(row[validated & (sent.count > 2)], minlength=len(aircraft))
        positions = (code >= 5) & (code <= 22) & (code != 19)
        aircraft.validated_s[row[validated & positions]] = now_s
        best_at_hand = (sent.count > 1) | (aircraft.shared_s[row] < now_s - OUTRANKED_FOR_S)
        heard = (code >= 0) & (
            validated | ~disowned & best_at_hand & (aircraft.validated_s[row] < now_s - OUTRANKED_FOR_S)
        )
        aircraft.unclaimed[row[heard & positions]] = 0

        fields, row, time_s = self.frames.take(sent.frame[heard]), row[heard], sent.time_ns[heard] / NS_PER_S
        given = fields.type_code == 0
        aircraft.no_fix_s[row[given]] = time_s[given]
        given = fields.type_code == 19
        aircraft.gnss_excess_m[row[given]] = gnss_excess_m(fields.tail[given])
        self._note_claims(fields, row, time_s)

    def _note_claims(self, fields: Fields, row: Ints, time_s: Floats) -> None:
        aircraft, (frames, code) = self.aircraft, place_codes(fields)
        # Receivers that are not synchronised yet each bring their own copy.
        once = np.sort(np.unique(row[frames] << 35 | code, return_index=True)[1])
        frames = frames[once]
        places = decode_places(row[frames], time_s[frames], code[once], aircraft.place_memory)
        latest_first = np.flatnonzero(np.isfinite(places[:, 0]))[::-1]
        if not len(latest_first):
            return
        newest = latest_first[np.unique(row[frames[latest_first]], return_index=True)[1]]
        frames, (lat, lon) = frames[newest], places[newest].T
        row, altitude_m = row[frames], fields.altitude_m[frames]
        aircraft.claim_vouched[row] = is_vouched(fields)[frames]
        aircraft.ever_vouched[row] |= aircraft.claim_vouched[row]
        altitude_m = np.where(np.isfinite(altitude_m), altitude_m, np.nan_to_num(aircraft.altitude_m[row]))
        self._move_claims(row, to_ecef(lat, lon, altitude_m), time_s[frames])

    def _move_claims(self, row: Ints, position: Floats, time_s: Floats) -> None:
        aircraft = self.aircraft
        leapt = has_leapt(length(position - aircraft.claim[row]), time_s - aircraft.claim_s[row])
        aircraft.leapt_s[row[leapt]] = time_s[leapt]
        aircraft.claim[row], aircraft.claim_s[row] = position, time_s

        span_s = time_s - aircraft.earlier_claim_s[row]
        due = span_s >= VELOCITY_SPAN_S
        row, position = row[due], position[due]
        aircraft.claim_velocity[row] = (position - aircraft.earlier_claim[row]) / span_s[due, None]
        aircraft.earlier_claim[row], aircraft.earlier_claim_s[row] = position, time_s[due]
