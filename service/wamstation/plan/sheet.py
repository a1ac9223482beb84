"""A plan in words, tables, maps and GeoJSON."""

import math

import numpy as np

from wamstation.base.arrays import Bools, Floats
from wamstation.base.geodesy import FOOT_M
from wamstation.outputs.report.sheet import Band, Layer, Listing, Map, Sheet, distance_bands, distance_text
from wamstation.plan.forecast import Chart, Forecast
from wamstation.settings import Site

# Few receivers anywhere hear more aircraft than this at once.
BUSIEST_SKY = 300
NO_TERRAIN = "It knows no terrain: hills and buildings will take away from this, most of all low down."
_SOLUTION_BANDS = Band(0.5, "#9cc3e6", "one solution"), Band(2, "#c4314b", "two solutions are possible")
_RECEIVER_BANDS = (
    Band(3.5, "#f09b4a", "3 receivers"),
    Band(4.5, "#f3d777", "4"),
    Band(7.5, "#6fb3d9", "5-7"),
    Band(1e9, "#0b4a8f", "8 or more"),
)


def _height_text(height_m: float) -> str:
    return f"{height_m:,.0f} m ({round(height_m / FOOT_M, -2):,.0f} ft)"


def _area_text(km2: float) -> str:
    """A map of cells is good to about two figures."""
    return f"{float(f'{km2:.2g}') + 0:,.0f} km²"


def _aircraft(needed: float) -> int | None:
    return math.ceil(needed) if needed <= BUSIEST_SKY else None


def _ranked(worth_km2: Floats) -> list[int]:
    return list(np.lexsort(-worth_km2[::-1]).tolist())


def _calibration(needed: Floats) -> str:
    able = needed[needed <= BUSIEST_SKY]
    if not np.isfinite(needed).any():
        return "It cannot calibrate without ADS-B or GPS clocks: that takes aircraft that four sites hear."
    if not len(able):
        return "Without ADS-B or GPS clocks it would calibrate only weakly, even under the busiest sky."
    who = "It" if len(able) == len(needed) else f"Of its {len(needed):,} receivers, {len(able):,}"
    least = _aircraft(float(np.median(able)))
    return f"{who} can calibrate with no ADS-B, while a usual receiver hears {least} aircraft or more."


def sheet_of(title: str, plan: Forecast, measured: int) -> Sheet:
    within = distance_text(plan.within_m)

    def km2(chart: Chart, cells: Bools | Floats) -> str:
        return _area_text(np.count_nonzero(cells) * chart.cell_km2)

    figures = [(f"{len(plan.sites):,}", "receivers")]
    figures += [
        (km2(c, c.r95_m <= plan.within_m), f"within {within}, at {_height_text(c.height_m)}") for c in plan.charts
    ]
    ranges = f" The noise and the measured ranges of {measured:,} receivers are from the state file." * bool(measured)
    remarks = [
        "The radius holds 95 % of the errors of an aircraft without ADS-B, in steady flight under radar cover, once "
        f"the survey has settled. Heights are above the ellipsoid. {NO_TERRAIN}{ranges}",
        _calibration(plan.aircraft_needed),
    ]
    heights = Listing(
        "By height",
        "Where two solutions are possible, a track that begins there is withheld until it leaves.",
        ["Height", "Located", "Two solutions", "Median radius"],
        [
            [_height_text(c.height_m), km2(c, c.r95_m), km2(c, c.two_solutions), distance_text(_median(c.r95_m))]
            for c in plan.charts
        ],
    )
    lost, gained, needed = plan.lost_km2, plan.gained_km2, [_aircraft(each) for each in plan.aircraft_needed]
    losses = Listing(
        "What is lost with each receiver",
        "Areas are means over the heights. The last column is how many aircraft it must hear to need no ADS-B.",
        ["Receiver", f"Within {within}", "Located", "Aircraft"],
        [[plan.sites[i].name, *map(_area_text, lost[:, i]), str(needed[i] or "–")] for i in _ranked(lost)],
    )
    gains = Listing(
        "What each candidate would add",
        "Each is tried by itself. Put the best in the list, and plan again for the next.",
        ["Candidate", f"Within {within}", "Located"],
        [[plan.candidates[i].name, *map(_area_text, gained[:, i])] for i in _ranked(gained)],
    )
    return Sheet(title, "wamstation plan", figures, remarks, [heights, *[gains] * bool(gains.rows), losses])


def _median(values: Floats) -> float | None:
    return float(np.median(values)) if len(values) else None


def map_of(plan: Forecast) -> Map:
    layers = []
    for chart in sorted(plan.charts, key=lambda each: -each.height_m):
        height = _height_text(chart.height_m)
        layers += [
            Layer("Expected radius", height, distance_bands(), chart.bounds, chart.r95_m.round(), "m"),
            Layer("Two solutions", height, _SOLUTION_BANDS, chart.bounds, chart.two_solutions.astype(float), ""),
            Layer("Receivers in range", height, _RECEIVER_BANDS, chart.bounds, chart.receivers, ""),
        ]
    return Map(
        layers,
        plan.sites,
        "Triangles are receivers" + ", and diamonds candidates" * bool(plan.candidates) + ".",
        plan.candidates,
    )


def summary_of(plan: Forecast) -> dict[str, object]:
    """The receivers and the candidates come in the order of their worth."""
    lost, gained = plan.lost_km2, plan.gained_km2
    heights = [
        {
            "height_m": chart.height_m,
            "located_km2": round(len(chart.r95_m) * chart.cell_km2),
            "within_km2": round(np.count_nonzero(chart.r95_m <= plan.within_m) * chart.cell_km2),
            "two_solutions_km2": round(np.count_nonzero(chart.two_solutions) * chart.cell_km2),
        }
        for chart in plan.charts
    ]
    return {
        "note": NO_TERRAIN,
        "within_m": plan.within_m,
        "heights": heights,
        "receivers": [
            _worth(plan.sites[i], lost[:, i]) | {"aircraft_needed": _aircraft(plan.aircraft_needed[i])}
            for i in _ranked(lost)
        ],
        "candidates": [_worth(plan.candidates[i], gained[:, i]) for i in _ranked(gained)],
    }


def _worth(site: Site, km2: Floats) -> dict[str, object]:
    return {"name": site.name, "within_km2": round(km2[0]), "located_km2": round(km2[1])}


def geojson_of(plan: Forecast) -> dict[str, object]:
    def feature(shape: str, coordinates: object, **properties: object) -> dict[str, object]:
        return {"type": "Feature", "geometry": {"type": shape, "coordinates": coordinates}, "properties": properties}

    features = [
        feature("Point", [site.lon, site.lat], kind=kind, **_worth(site, km2))
        for kind, sites, worth in (
            ("receiver", plan.sites, plan.lost_km2),
            ("candidate", plan.candidates, plan.gained_km2),
        )
        for site, km2 in zip(sites, worth.T, strict=True)
    ]
    for chart in plan.charts:
        rings = chart.bounds.round(4)[:, [[0, 1], [2, 1], [2, 3], [0, 3], [0, 1]]].tolist()
        cells = zip(rings, chart.r95_m.tolist(), chart.receivers.tolist(), chart.two_solutions.tolist(), strict=True)
        same = {"kind": "cell", "height_m": chart.height_m}
        features += [
            feature("Polygon", [ring], **same, r95_m=round(r95_m), receivers=round(count), two_solutions=two)
            for ring, r95_m, count, two in cells
        ]
    return {"type": "FeatureCollection", "note": NO_TERRAIN, "features": features}
