"""Explanations of what is wrong with a receiver's timestamps.

They are fitted to the change in its residual y from each frame of an aircraft to the next. That leaves out the clock's
offset, and with it whatever is wrong with the antenna's place. Each explanation predicts some of the changes, and what
it leaves is noise with a share ε of outliers, whose size may be anything from 100 m to 1,000 km:

    p(r) = (1 - ε) N(r; 0, 2σ² + the others' noise) + ε / (2 ln 10⁴ (|r| + 100 m))

Every frame is in two changes, so the cost is half of -Σ ln p.
"""

from dataclasses import dataclass, replace

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table, quantiles
from wamstation.base.geodesy import LIGHT_M_PER_NS, LIGHT_M_PER_S
from wamstation.estimate.diagnosis.comparison import CLEARLY, UNKNOWN_COST, Cause, Comparison, Explanation
from wamstation.estimate.diagnosis.evidence import Arrivals
from wamstation.estimate.fitting.tdoa import GATE_SIGMAS

# A sound receiver has no more noise than this, 400 ns, and no larger a share of outliers.
SOUND_NOISE_M, SOUND_SHARE = 120.0, 0.08
# Past these, "noisy" and "mistimed" would describe anything.
MOST_NOISE_M, MOST_LATE_SHARE = 1000.0, 0.35
# Receivers that sample at 2 MHz have ticks of 500 ns, and are sound.
COARSE_TICK_NS = 900.0
# A second clock has at least a tenth of the frames, so this share of the changes goes from one to the other.
LEAST_SWITCHING = 0.18
# Over a longer gap a change is mostly wander and the track's error, which grow at about the second of these.
LONGEST_GAP_S, STRAYING_M_PER_S = 2.0, 25.0
# Fewer changes or aircraft than these show nothing.
LEAST_CHANGES, LEAST_AIRCRAFT = 30, 2
# It takes this many frames of an aircraft to tell an echo from the rest.
LEAST_FRAMES = 3
_LEAST_NOISE_M, _OUTLIER_M, _OUTLIER_DECADES = 5.0, 100.0, 4
_LOWER_QUARTILE = 0.319  # of |r|, in sigmas
_MOST_STEPS, _RATES_TRIED, _PASSES = 150, 24, 3


@dataclass
class _Changes(Table):
    start_s: Floats
    end_s: Floats
    size_m: Floats
    to_long: Ints  # 1 from a short frame to a long one, and -1 the other way
    others_m2: Floats


@dataclass(frozen=True)
class _Fit:
    cost: float
    noise_m: float
    share: float  # of the frames, that are outliers


def compare(arrivals: Arrivals, tick_ns: float, coarseness: int) -> tuple[Comparison, float] | None:
    """All its stamps are multiples of `coarseness` ticks. Also returns the clock's drift in m/s."""
    changes = _changes(arrivals)
    if len(changes) < LEAST_CHANGES or len(np.unique(arrivals.aircraft)) < LEAST_AIRCRAFT:
        return None
    drift = _drift_m_per_s(changes)
    changes.size_m -= drift * (changes.end_s - changes.start_s)
    sound, free = _fit(changes, SOUND_NOISE_M, SOUND_SHARE), _fit(changes)
    noisy, late = _fit(changes, MOST_NOISE_M, SOUND_SHARE), _fit(changes, MOST_NOISE_M / 3, MOST_LATE_SHARE)
    explanations = [
        _explained("sound", changes, sound, 0),
        _explained("noise", changes, noisy, 1) if noisy.noise_m > SOUND_NOISE_M else None,
        _explained("late_frames", changes, late, 1) if late.share > SOUND_SHARE else None,
        _explained("unknown", changes, free, 2, UNKNOWN_COST),
    ]
    if coarseness * tick_ns > COARSE_TICK_NS:
        by_chance = len(arrivals) * np.log(coarseness)
        explanations.append(_explained("coarse_stamps", changes, free, 2, -by_chance, tick_ns=coarseness * tick_ns))
    if free.share > SOUND_SHARE / 4 or free.noise_m > SOUND_NOISE_M:  # or there is nothing for these to explain
        # Each holds noise and late frames as a special case, and would tie with them if it explained nothing more.
        noise_m, plain = min(late.noise_m, free.noise_m), min(noisy.cost, late.cost) - CLEARLY
        richer = _long_frames(changes), _steps(changes, noise_m), _two_clocks(changes, noise_m)
        explanations += [each for each in richer if each and each.cost < plain]
    return Comparison(explanations), drift


def coarseness(local_ns: Ints, is_long: Bools, tick_ns: float) -> int:
    """The greatest number of ticks that divides the time between any two frames of one length."""
    gaps_ns = np.append(np.diff(local_ns[is_long]), np.diff(local_ns[~is_long]))
    return int(np.gcd.reduce(np.rint(gaps_ns / tick_ns).astype(np.int64), initial=0)) or 1


def condense(arrivals: Arrivals, drift_m_per_s: float, noise_ns: float) -> tuple[Floats, Floats]:
    """Each aircraft's mean y without the drift, and the variance of that. It is infinite unless most frames agree."""
    row, level_m = arrivals.aircraft, arrivals.late_m - drift_m_per_s * arrivals.age_s
    level_m, count = level_m - level_m.min(), np.bincount(row)
    variance_m2 = (noise_ns * LIGHT_M_PER_NS) ** 2 + arrivals.others_m2
    apart_m2 = (level_m - quantiles(row, level_m, len(count))[row]) ** 2
    agrees = apart_m2 < GATE_SIGMAS**2 * (variance_m2 + (STRAYING_M_PER_S * LONGEST_GAP_S) ** 2)
    agreeing = np.bincount(row, agrees)
    mean_m2 = np.where(agreeing >= np.maximum(count / 2, LEAST_FRAMES), np.bincount(row, agrees * variance_m2), np.inf)
    return np.bincount(row, agrees * level_m) / agreeing, mean_m2 / agreeing**2


def _changes(arrivals: Arrivals) -> _Changes:
    gap_s = np.diff(arrivals.age_s)
    others_m2 = arrivals.others_m2[1:] + arrivals.others_m2[:-1] + (STRAYING_M_PER_S * gap_s) ** 2
    changes = _Changes(
        arrivals.age_s[:-1], arrivals.age_s[1:], np.diff(arrivals.late_m), np.diff(1 * arrivals.is_long), others_m2
    )
    return changes.take((np.diff(arrivals.aircraft) == 0) & (gap_s > 0) & (gap_s < LONGEST_GAP_S))


def _drift_m_per_s(changes: _Changes) -> float:
    """The slope that most changes agree on. Their mean would take frequent steps for a slow clock."""
    gap_s = changes.end_s - changes.start_s
    longer = np.flatnonzero(gap_s >= np.median(gap_s))
    tried = np.append(0.0, (changes.size_m / gap_s)[longer[:: 1 + len(longer) // _RATES_TRIED]])
    scale_m2 = changes.others_m2 + 2 * SOUND_NOISE_M**2
    drift = tried[
        np.log1p(np.minimum((changes.size_m - tried[:, None] * gap_s) ** 2 / scale_m2, 25)).sum(axis=1).argmin()
    ]
    for _ in range(_PASSES):
        weight = gap_s * ((changes.size_m - drift * gap_s) ** 2 < GATE_SIGMAS**2 * scale_m2)
        drift = weight @ changes.size_m / (weight @ gap_s + 1e-9)
    return float(drift)


def _fit(changes: _Changes, most_noise_m: float = np.inf, most_share: float = 0.9) -> _Fit:
    """σ and ε by expectation-maximisation, within these bounds."""
    size_m, others_m2, most_spoilt = changes.size_m, changes.others_m2, 1 - (1 - most_share) ** 2
    own_m2, spoilt = (np.quantile(abs(size_m), 0.25) / _LOWER_QUARTILE) ** 2, most_spoilt / 2
    for _ in range(_PASSES + 1):
        own_m2 = np.clip(own_m2, 2 * _LEAST_NOISE_M**2, 2 * most_noise_m**2)
        spoilt = np.clip(spoilt, 0.005, most_spoilt)
        fitted = float(np.sqrt(own_m2 / 2)), float(1 - np.sqrt(1 - spoilt))
        variance_m2 = own_m2 + others_m2
        inlier = (1 - spoilt) * np.exp(-(size_m**2) / variance_m2 / 2) / np.sqrt(2 * np.pi * variance_m2)
        density = inlier + spoilt * _outlier_density(size_m)
        weight = inlier / density / variance_m2**2
        own_m2, spoilt = weight @ (size_m**2 - others_m2) / (weight.sum() + 1e-300), 1 - np.mean(inlier / density)
    return _Fit(-float(np.log(density).sum()) / 2, *fitted)


def _outlier_density(size_m: Floats) -> Floats:
    density: Floats = 1 / (2 * _OUTLIER_DECADES * np.log(10) * (abs(size_m) + _OUTLIER_M))
    return density


def _explained(
    cause: Cause, changes: _Changes, fit: _Fit, unknowns: int, cost: float = 0.0, **figures: float
) -> Explanation:
    """Each unknown pays Schwarz's penalty, ½ ln n."""
    figures |= {"noise_ns": fit.noise_m / LIGHT_M_PER_NS, "share": fit.share}
    return Explanation(cause, fit.cost + unknowns * np.log(len(changes)) / 2 + cost, figures)


def _less(changes: _Changes, predicted_m: Floats) -> _Fit:
    return _fit(replace(changes, size_m=changes.size_m - predicted_m), MOST_NOISE_M, MOST_LATE_SHARE)


def _long_frames(changes: _Changes) -> Explanation | None:
    """Long frames are all stamped later, or earlier, than short ones."""
    if not (mixed := changes.to_long != 0).any():
        return None
    offset_m = float(np.median((changes.size_m * changes.to_long)[mixed]))
    fit = _less(changes, offset_m * changes.to_long.astype(float))
    if abs(offset_m) < max(2 * fit.noise_m, SOUND_NOISE_M):
        return None
    return _explained("long_frames", changes, fit, 1, offset_ns=offset_m / LIGHT_M_PER_NS)


def _steps(changes: _Changes, noise_m: float) -> Explanation | None:
    """A step is in every change that spans it, whatever the aircraft. They are picked greedily, the shortest first."""
    left_m, gate_m = changes.size_m.copy(), GATE_SIGMAS * np.sqrt(2 * noise_m**2 + changes.others_m2)
    steps_m: list[float] = []
    shortest = np.argsort(changes.end_s - changes.start_s, kind="stable")
    for i in shortest[abs(left_m[shortest]) > gate_m[shortest]][: 4 * _MOST_STEPS].tolist():
        if abs(step_m := left_m[i]) < gate_m[i] or len(steps_m) == _MOST_STEPS:
            continue
        near = np.flatnonzero((changes.start_s < changes.end_s[i]) & (changes.end_s > changes.start_s[i]))
        times_s = np.maximum(changes.start_s[near], changes.start_s[i])[:, None]
        spans = (changes.start_s[near] <= times_s) & (changes.end_s[near] > times_s)
        mended = spans & (abs(left_m[near] - step_m) < 1.5 * gate_m[near])
        gain = mended.sum(axis=1) - (spans & (abs(left_m[near]) < gate_m[near])).sum(axis=1)
        if gain.max() > 1:
            steps_m.append(float(np.mean(left_m[near[mended[gain.argmax()]]])))
            left_m[near[spans[gain.argmax()]]] -= steps_m[-1]
    if not steps_m:
        return None
    fit = _less(changes, changes.size_m - left_m)
    # Each pays for its time, and for its size to within the noise.
    sizes = -np.log(_outlier_density(np.array(steps_m)) * 2 * noise_m).sum() / 2
    span_s, size_s = changes.end_s.max() - changes.start_s.min(), float(np.median(steps_m)) / LIGHT_M_PER_S
    return _explained("steps", changes, fit, len(steps_m), sizes, count=len(steps_m), span_s=span_s, size_s=size_s)


def _two_clocks(changes: _Changes, noise_m: float) -> Explanation | None:
    """Each frame is on one of two clocks, which are D + ρ t apart. A change is 0, ρ Δt, or ±(D + ρ t)."""
    gap_s, size_m = changes.end_s - changes.start_s, abs(changes.size_m)
    wild = np.flatnonzero(size_m > GATE_SIGMAS * np.sqrt(2 * noise_m**2 + changes.others_m2))
    if len(wild) < LEAST_SWITCHING * len(changes) / 2:
        return None
    wild = wild[size_m[wild] > np.quantile(size_m[wild], 0.9) / 4]  # the rest may be the second clock's own drift
    higher_s = np.where(changes.size_m > 0, changes.end_s, changes.start_s)
    best = None
    for time_s in higher_s, changes.start_s + changes.end_s - higher_s:  # the second clock is ahead, or behind
        early, late = np.array_split(wild[np.argsort(time_s[wild])], 2)
        early = early[: len(late)]
        rate = np.nan_to_num(np.median((size_m[late] - size_m[early]) / (time_s[late] - time_s[early])))
        apart_m = np.median((size_m - rate * time_s)[wild]) + rate * time_s
        options_m = np.array([0 * gap_s, rate * gap_s, -rate * gap_s, apart_m, -apart_m])
        choice = abs(changes.size_m - options_m).argmin(axis=0)
        switched = np.mean(choice > 2)
        chance = np.clip(switched, LEAST_SWITCHING, 0.5)
        labels = -len(changes) * (switched * np.log(chance / 2) + (1 - switched) * np.log(1 - chance)) / 2
        fit = _less(changes, options_m[choice, np.arange(len(changes))])
        share = float(1 - np.sqrt(1 - 2 * min(switched, 0.5))) / 2
        found = _explained(
            "two_clocks", changes, fit, 3, labels, other_share=share, apart_s=float(np.median(apart_m)) / LIGHT_M_PER_S
        )
        best = min(best or found, found, key=lambda each: each.cost)
    return best
