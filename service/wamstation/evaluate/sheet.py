"""An evaluation in words, tables and maps."""

import numpy as np

from wamstation.base.arrays import Floats, quantiles, totals
from wamstation.base.cells import Cells
from wamstation.evaluate.comparison import Comparison
from wamstation.evaluate.score import EN_ROUTE, TERMINAL, Score, Target
from wamstation.outputs.report.sheet import Band, Layer, Listing, Map, Sheet, distance_bands, distance_text, share_text
from wamstation.settings import Site

HEIGHTS_M = {
    "All heights": (-np.inf, np.inf),
    "Below 5,000 ft": (-np.inf, 1524.0),
    "5,000-20,000 ft": (1524.0, 6096.0),
    "Above 20,000 ft": (6096.0, np.inf),
}
# Cells are made larger, from the first size, until the median one holds this many intervals. One with under the last
# says too little to be drawn.
SMALLEST_CELL_M, USUAL_INTERVALS, LEAST_SAMPLES = 2000.0, 20, 3
_LARGEST_CELL_M = 64_000.0
_UPDATE_BANDS = (
    Band(0.5, "#c4314b", "under 50 %"),
    Band(0.9, "#f09b4a", "50-90 %"),
    Band(0.97, "#9cc3e6", "90-97 %"),
    Band(2.0, "#2166ac", "97 % or more"),
)
_FIGURES = {
    "rms_m": "Horizontal error, RMS",
    "update_probability": "Intervals with a position (8 s; 5 s)",
    "aircraft_with_that_probability": "Aircraft that reach that share",
    "false_share": "False positions (2,100 m; 1,690 m)",
    "long_gap_share": "Time in gaps of over 16 s",
}


def sheet_of(title: str, score: Score, folds: int) -> Sheet:
    figures = [
        (f"{score.aircraft:,}", "aircraft scored"),
        (distance_text(score.median_m), "median distance to ADS-B"),
        (distance_text(score.p95_m), "95th percentile"),
        (distance_text(score.rms_m), "RMS"),
        (share_text(score.inside_r95), "inside r95"),
        (share_text(score.inside_r95_allowing_for_adsb), "allowing for ADS-B's error"),
        (share_text(score.update_probability), "of 5 s intervals updated"),
        (share_text(score.false_share), "false positions"),
    ]
    remarks = [
        f"Each aircraft was located with its own ADS-B held out, in {folds} replays: {score.reports:,} reports in all. "
        f"Of {score.claims:,} claims, {score.false_claims:,} were set aside as false and "
        f"{score.low_accuracy_claims:,} as of low accuracy."
    ]
    parts = Listing(
        "Along and across the track",
        "ADS-B's own errors count in every distance. Its latency lies along the track, so the error across says more.",
        ["Error", "Median", "95 %"],
        [
            ["Along", distance_text(score.along_median_m), distance_text(score.along_p95_m)],
            ["Across", distance_text(score.across_median_m), distance_text(score.across_p95_m)],
        ],
    )
    targets = Listing(
        "Beside ED-142",
        "These are targets, known at second hand, and meeting them is not compliance. An interval counts while three "
        "sites hear the aircraft, which includes the edge of coverage. Identity and altitude are not scored.",
        ["Figure", "En route: target", "measured", "Terminal: target", "measured"],
        [[_FIGURES[a.figure], *_cells(a), *_cells(b)] for a, b in zip(*score.ed142.values(), strict=True)],
    )
    return Sheet(title, "wamstation evaluate", figures, remarks, [parts, targets])


def _cells(target: Target) -> list[str]:
    text = distance_text if target.figure.endswith("_m") else share_text
    return [text(target.target), text(target.measured) + ", missed" * (target.met is False)]


def map_of(comparison: Comparison, sites: list[Site]) -> Map:
    errors, intervals = comparison.errors, comparison.intervals(TERMINAL.interval_s, EN_ROUTE.false_m)
    cells, layers = _cells_for(intervals.lat, intervals.lon), []
    for height, (from_m, to_m) in HEIGHTS_M.items():
        own = errors.take((errors.altitude_m >= from_m) & (errors.altitude_m < to_m))
        cell, row, count = np.unique(cells.at(own.lat, own.lon), return_inverse=True, return_counts=True)
        for name, error_m in ("Median distance to ADS-B", own.distance_m), ("Median error across", abs(own.across_m)):
            median_m = np.where(count >= LEAST_SAMPLES, quantiles(row, error_m, len(cell)), np.nan)
            layers.append(Layer(name, height, distance_bands(), cells.bounds(cell), median_m, "m"))
        owed = intervals.take((intervals.altitude_m >= from_m) & (intervals.altitude_m < to_m))
        cell, row, count = np.unique(cells.at(owed.lat, owed.lon), return_inverse=True, return_counts=True)
        share = np.where(count >= LEAST_SAMPLES, totals(row, owed.updated, len(cell)) / count, np.nan)
        layers.append(Layer("Update probability", height, _UPDATE_BANDS, cells.bounds(cell), share, "%"))
    note = "Update probability is here of every 5 s interval in which any receiver heard a sound claim."
    return Map(layers, [site for site in sites if not site.private], note)


def _cells_for(lat: Floats, lon: Floats) -> Cells:
    cells = Cells(SMALLEST_CELL_M)
    while len(lat) and cells.side_m < _LARGEST_CELL_M:
        if np.median(np.unique(cells.at(lat, lon), return_counts=True)[1]) >= USUAL_INTERVALS:
            break
        cells = Cells(cells.side_m * np.sqrt(2))
    return cells
