"""The package's geoid grid against the one that it was made from.

python benchmarks/geoid.py /usr/share/proj/egm96_15.gtx            # from Debian's proj-data
python benchmarks/geoid.py /usr/share/proj/egm96_15.gtx --write    # make the package's grid afresh
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.ndimage import map_coordinates
from wamstation.config import geoid

GTX_HEADER_BYTES = 40
PLACES = 200_000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("source", type=Path)
    parser.add_argument("--write", action="store_true")
    args = parser.parse_args()
    source_m = np.fromfile(args.source, ">f4", offset=GTX_HEADER_BYTES).reshape(geoid.GRID_SHAPE).astype(float)
    if args.write:
        Path(geoid.__file__).with_name(geoid.GRID_FILE).write_bytes(geoid.pack(source_m))

    rng = np.random.default_rng(1)
    lat, lon = np.degrees(np.arcsin(rng.uniform(-1, 1, PLACES))), rng.uniform(-180, 180, PLACES)
    # A spline through the source's nodes stands in for the model between them. Three worlds abreast leave no seam.
    nodes = np.array([lat + 90, lon + 540]) / geoid.SPACING_DEG
    smooth_m = map_coordinates(np.tile(source_m, 3), nodes, order=5, mode="nearest")
    error_m = np.array([geoid.geoid_height_m(*place) for place in zip(lat, lon, strict=True)]) - smooth_m
    print(f"{PLACES:,} random places: RMS {np.sqrt(np.mean(error_m**2)):.3f} m, worst {abs(error_m).max():.2f} m")


if __name__ == "__main__":
    main()
