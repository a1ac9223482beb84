"""The figures of an evaluation, and ED-142's targets for them."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, run_starts, totals
from wamstation.evaluate.comparison import Comparison, Intervals
from wamstation.messages import Part


@dataclass(frozen=True)
class Airspace:
    """ED-142 was not read. These are second-hand, from the preset of OpenATS COMPASS."""

    name: str
    rms_m: float
    interval_s: float
    false_m: float
    long_gap_share: float


EN_ROUTE, TERMINAL = Airspace("en_route", 350, 8, 2100, 0.01), Airspace("terminal", 150, 5, 1690, 0.001)
UPDATE_PROBABILITY, FALSE_SHARE = 0.97, 0.001
# A gap of over 16.5 s leaves whole intervals of about this length empty.
LONG_GAP_S = 15.0


class Target(Part):
    figure: str
    target: float
    measured: float | None
    met: bool | None


class Score(Part):
    """A figure is None when there is nothing to take it from."""

    aircraft: int
    median_m: float | None
    p95_m: float | None
    rms_m: float | None
    inside_r95: float | None
    update_probability: float | None
    """Of 5 s intervals in view of three sites."""
    false_share: float | None
    """Of reports: over 2,100 m out."""
    reports: int
    along_median_m: float | None
    along_p95_m: float | None
    across_median_m: float | None
    across_p95_m: float | None
    inside_r95_allowing_for_adsb: float | None
    claims: int
    false_claims: int
    low_accuracy_claims: int
    ed142: dict[str, list[Target]]


def score(comparison: Comparison) -> Score:
    errors, intervals = comparison.errors, comparison.intervals(TERMINAL.interval_s, EN_ROUTE.false_m)
    distance_m = errors.distance_m
    return Score(
        aircraft=len(np.unique(errors.address)),
        median_m=_quantile_m(distance_m, 0.5),
        p95_m=_quantile_m(distance_m, 0.95),
        rms_m=_rms_m(distance_m),
        inside_r95=_share(distance_m <= errors.r95_m),
        update_probability=_share(intervals.updated[intervals.in_view]),
        false_share=_share(distance_m > EN_ROUTE.false_m),
        reports=len(errors),
        along_median_m=_quantile_m(errors.along_m, 0.5),
        along_p95_m=_quantile_m(errors.along_m, 0.95),
        across_median_m=_quantile_m(errors.across_m, 0.5),
        across_p95_m=_quantile_m(errors.across_m, 0.95),
        inside_r95_allowing_for_adsb=_share(distance_m <= errors.allowed_r95_m),
        claims=comparison.claims,
        false_claims=comparison.false_claims,
        low_accuracy_claims=comparison.vague_claims,
        ed142={airspace.name: _targets(comparison, airspace) for airspace in (EN_ROUTE, TERMINAL)},
    )


def _targets(comparison: Comparison, airspace: Airspace) -> list[Target]:
    distance_m, intervals = comparison.errors.distance_m, comparison.intervals(airspace.interval_s, airspace.false_m)
    owed = intervals.take(intervals.in_view)
    _, row, count = np.unique(owed.address, return_inverse=True, return_counts=True)
    served = totals(row, owed.updated, len(count)) >= UPDATE_PROBABILITY * count
    figures = (  # each with 1 if it is a most, and -1 if it is a least
        ("rms_m", airspace.rms_m, _rms_m(distance_m), 1),
        ("update_probability", UPDATE_PROBABILITY, _share(owed.updated), -1),
        ("aircraft_with_that_probability", 1.0, _share(served), -1),
        ("false_share", FALSE_SHARE, _share(distance_m > airspace.false_m), 1),
        ("long_gap_share", airspace.long_gap_share, _share(_in_long_gap(owed, airspace.interval_s)), 1),
    )
    return [
        Target(figure=name, target=target, measured=found, met=None if found is None else sign * (target - found) >= 0)
        for name, target, found, sign in figures
    ]


def _in_long_gap(owed: Intervals, interval_s: float) -> Bools:
    run = np.cumsum(run_starts(owed.updated, owed.number - np.arange(len(owed))))
    return ~owed.updated & (np.bincount(run)[run] * interval_s >= LONG_GAP_S)


def _quantile_m(errors_m: Floats, share: float) -> float | None:
    return round(float(np.quantile(abs(errors_m), share)), 1) if len(errors_m) else None


def _rms_m(distance_m: Floats) -> float | None:
    return round(float(np.sqrt(np.mean(distance_m**2))), 1) if len(distance_m) else None


def _share(which: Bools) -> float | None:
    return round(float(which.mean()), 5) if len(which) else None
