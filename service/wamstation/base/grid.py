"""The fixed grid behind which a private site hides. What others can observe may depend on its cell, and no more."""

import math

CELL_DEG = 0.1  # 11 km, which holds a town


def cell_centre(lat: float, lon: float) -> tuple[float, float]:
    """Rows nearer a pole have fewer cells, so that no cell is narrow."""
    rows = round(180 / CELL_DEG)
    centre_lat = (min(math.floor((lat + 90) / CELL_DEG), rows - 1) + 0.5) * CELL_DEG - 90
    columns = max(math.floor(360 * math.cos(math.radians(centre_lat)) / CELL_DEG), 1)
    column = math.floor((lon + 180) / 360 * columns) % columns
    return centre_lat, (column + 0.5) * 360 / columns - 180
