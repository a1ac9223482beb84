"""Which Mode S track each frame belongs to, and how far what the frame reports is to be believed."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, find, totals
from wamstation.base.geodesy import BEYOND_HORIZON_M, length, radio_horizon_m, to_geodetic
from wamstation.base.roster import Count, Roster
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import MessageSets
from wamstation.decode.aircraft import OUTRANKED_FOR_S, Traffic
from wamstation.decode.fields import NOTHING, REGISTERS, may_be_unnumbered, message_of, reported_fields
from wamstation.estimate.fitting.tdoa import eliminate_emission_time
from wamstation.estimate.models.ranging import linearise
from wamstation.estimate.tracks.downlink import read_registers
from wamstation.estimate.tracks.reported import SINGLE_RECEIVER, UNTRUSTED, VALIDATED
from wamstation.estimate.tracks.table import Tracks
from wamstation.estimate.tracks.update import TrackUpdate


def assign(tracks: Tracks, sets: MessageSets, roster: Roster, end_ns: int) -> Ints:
    """The row that each set belongs to, or -1. Where tracks share an address, it is the one that fits best."""
    address = tracks.life.address
    row = find(address, sets.sent.address)
    for other in np.flatnonzero(address[1:] == address[:-1]) + 1:
        if len(mine := np.flatnonzero(sets.sent.address == address[other])):
            contested, candidates = sets.take(mine), (row[mine], np.full(len(mine), other))
            so_far_m, other_m = (_misfit_m(tracks, contested, each, roster, end_ns) for each in candidates)
            row[mine[other_m < so_far_m]] = other
    return np.where((row >= 0) & (tracks.life.network[row] == sets.sent.network), row, -1)


def _misfit_m(tracks: Tracks, sets: MessageSets, row: Ints, roster: Roster, end_ns: int) -> Floats:
    """Σ |r̃| over each set's receptions, and the distance from its altitude."""
    position = tracks.position_at(row, (sets.sent.time_ns - end_ns) / NS_PER_S)
    height_m = to_geodetic(position)[2]
    residual_m = linearise(sets, position, height_m, roster.antennas).residual_m
    apart_m = abs(eliminate_emission_time(residual_m, np.ones(len(residual_m)), sets.set_of))
    misfit_m = totals(sets.set_of, apart_m, len(sets)) + np.nan_to_num(abs(sets.sent.altitude_m - height_m))
    return np.where(tracks.life.network[row] == sets.sent.network, misfit_m, np.inf)


def hear(
    tracks: Tracks,
    update: TrackUpdate,
    sets: MessageSets,
    traffic: Traffic,
    roster: Roster,
    kept_out: Bools,
    aid: bool,
    now_s: float,
) -> None:
    """Let each track, and the traffic, hear what the bin's frames report, now that it is known which of them fit.

    A downlinked velocity is used only if it may `aid`.
    """
    life, sent, receiver = tracks.life, sets.sent, sets.heard.receiver[sets.start]
    first = find(life.address, sent.address)
    row, alone = np.where(update.owner >= 0, update.owner, first), life.is_alone()
    grade = np.where(update.explained, VALIDATED, UNTRUSTED)
    # One arrival time cannot say which of two aircraft with one address sent the frame.
    single = np.flatnonzero((sent.count == 1) & (update.owner >= 0) & ~kept_out[receiver] & alone[row])
    range_m = length(tracks.position[row[single]] - roster.position[receiver[single]])
    horizon_m = radio_horizon_m(update.height_m[row[single]]) + radio_horizon_m(roster.height_m[receiver[single]])
    grade[single[range_m < horizon_m + BEYOND_HORIZON_M]] = SINGLE_RECEIVER

    fields = reported_fields(traffic.frames)[sent.frame]
    fields[~update.explained, REGISTERS] = NOTHING
    replies = np.flatnonzero(may_be_unnumbered(traffic.frames)[sent.frame] & update.explained & life.confirmed[row])
    if len(replies):
        message = message_of(traffic.frames, sent.frame[replies])
        field, velocities = read_registers(tracks, row[replies], message, update.ages_s[replies], now_s)
        fields[replies[field != NOTHING], field[field != NOTHING]] = message[field != NOTHING]
        if aid:
            update.measure_velocities(velocities)
    believed, contradicts = tracks.reported.hear(row, fields, sent.altitude_m, grade, receiver, now_s)
    roster.count(Count.CONTRADICTING, receiver[contradicts & (sent.count == 1) & alone[row]])
    used = np.flatnonzero(believed & ~tracks.reported.refuted[row])
    update.measure_altitudes(used, row[used], sent.altitude_m[used])

    key = np.where(row >= 0, life.key[np.where(update.explained, row, first)], sent.address)
    live = (row >= 0) & (life.confirmed & (life.updated_s > now_s - OUTRANKED_FOR_S))[row]
    traffic.hear_claims(sent, key, update.explained, live & (grade == UNTRUSTED), now_s)
