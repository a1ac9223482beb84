"""Some figures, tables and a map of cells: as text for a terminal, or as one HTML file that needs nothing else."""

import json
import textwrap
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from html import escape
from pathlib import Path
from string import Template
from typing import Literal

import numpy as np

from wamstation.base.arrays import Floats
from wamstation.settings import Site

_HERE = Path(__file__).parent
_DISPLAY = _HERE.parent / "web" / "static"
_TEXT_WIDTH, _MOST_TEXT_ROWS = 100, 20


@dataclass(frozen=True)
class Listing:
    title: str
    note: str
    header: list[str]
    rows: list[list[str]]


@dataclass(frozen=True)
class Band:
    below: float
    colour: str
    label: str


@dataclass(frozen=True)
class Layer:
    name: str
    height: str
    bands: Sequence[Band]
    bounds: Floats  # of each cell: west, south, east and north
    values: Floats  # one that is not finite is not drawn
    unit: Literal["m", "%", ""]


@dataclass(frozen=True)
class Map:
    layers: list[Layer]
    sites: list[Site]
    note: str
    candidates: list[Site] = field(default_factory=list)


def distance_text(metres: float | None) -> str:
    if metres is None:
        return "–"
    return f"{metres:,.0f} m" if metres < 10_000 else f"{metres / 1000:,.0f} km"


def share_text(share: float | None) -> str:
    return "–" if share is None else f"{round(100 * share, 2):g} %"


def distance_bands() -> list[Band]:
    steps = (25, "#0b4a8f"), (50, "#2f7fc1"), (100, "#6fb3d9"), (200, "#b7dcc5"), (500, "#f3d777"), (1500, "#f09b4a")
    return [*(Band(m, colour, f"under {distance_text(m)}") for m, colour in steps), Band(1e9, "#c4314b", "more")]


def page_from(name: str, data: object, **parts: str) -> str:
    """Fill in NAME.html, with the map's borders, its `data` and NAME.js."""
    return Template((_HERE / f"{name}.html").read_text("utf-8")).substitute(
        parts,
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),  # so that no name can end the script
        borders=(_DISPLAY / "borders.json").read_text("utf-8"),
        borders_licence=(_DISPLAY / "borders.licence.txt").read_text("utf-8"),
        style=(_HERE / "report.css").read_text("utf-8"),
        script=(_DISPLAY / "chart.js").read_text("utf-8") + (_HERE / f"{name}.js").read_text("utf-8"),
    )


@dataclass(frozen=True)
class Sheet:
    """Every string is plain text."""

    title: str
    subtitle: str
    figures: list[tuple[str, str]]
    remarks: list[str]
    listings: list[Listing]

    def text(self) -> str:
        figures = "\n".join(f"{value:>12}  {label}" for value, label in self.figures)
        remarks = [textwrap.fill(each, _TEXT_WIDTH) for each in self.remarks]
        return "\n\n".join([figures, *remarks, *map(_listing_text, self.listings)])

    def html(self, chart: Map) -> str:
        data = {
            "sites": [_site_data(site) for site in chart.sites],
            "candidates": [_site_data(site) for site in chart.candidates],
            "layers": [_layer_data(layer) for layer in chart.layers],
        }
        return page_from(
            "sheet",
            data,
            title=escape(self.title),
            subtitle=escape(self.subtitle),
            figures="".join(f"<li><b>{escape(value)}</b>{escape(label)}</li>" for value, label in self.figures),
            remarks="".join(f"<p>{escape(each)}</p>" for each in self.remarks),
            note=escape(chart.note),
            listings="\n".join(map(_listing_html, self.listings)),
        )


def _listing_text(listing: Listing) -> str:
    rows, more = [listing.header, *listing.rows[:_MOST_TEXT_ROWS]], len(listing.rows) - _MOST_TEXT_ROWS
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]) for row in rows]
    heading = textwrap.fill(f"{listing.title}. {listing.note}", _TEXT_WIDTH)
    return "\n  ".join([heading, *lines, *[f"and {more:,} more"] * (more > 0)])


def _listing_html(listing: Listing) -> str:
    def row(cells: list[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    return (
        f'<section><h2>{escape(listing.title)}</h2><p class="note">{escape(listing.note)}</p><div class="listing">'
        f"<table>{row(listing.header, 'th')}{''.join(row(each, 'td') for each in listing.rows)}</table></div></section>"
    )


def _site_data(site: Site) -> dict[str, object]:
    return {"name": site.name, "lat": site.lat, "lon": site.lon}


def _layer_data(layer: Layer) -> dict[str, object]:
    cells = np.column_stack([layer.bounds, layer.values])[np.isfinite(layer.values)].round(3).tolist()
    bands = [asdict(band) for band in layer.bands]
    return {"name": layer.name, "height": layer.height, "bands": bands, "unit": layer.unit, "cells": cells}
