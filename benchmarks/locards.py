"""The single-fix solver on LocaRDS: isolated transmissions, each heard by five GPS-timed receivers.

    python benchmarks/locards.py FOLDER     # with sensors.csv and set_*.csv

LocaRDS is by Schäfer, Strohmeier, Leonardi and Lenders (2021), CC BY-SA.
"""

import argparse
import csv
import json
from pathlib import Path

import numpy as np
from wamstation.base.arrays import Floats
from wamstation.base.geodesy import ground_distance_m, to_geodetic
from wamstation.base.roster import Roster
from wamstation.correlate.sets import Heard, MessageSets, Sent
from wamstation.estimate.fitting.locate import locate
from wamstation.estimate.fitting.tdoa import PathVariance
from wamstation.estimate.models.altitude import FIRST_HEIGHT_SIGMA_M
from wamstation.estimate.receivers.quality import NOISE_AT_FIRST_M
from wamstation.settings import Site


def read_rows(*paths: Path) -> list[dict[str, str]]:
    return [row for path in paths for row in csv.DictReader(path.read_text().splitlines())]


@np.errstate(all="ignore")  # as in the estimator
def errors_m(folder: Path) -> Floats:
    """The horizontal distance from each fix to the aircraft's ADS-B position."""
    rows, roster = read_rows(*sorted(folder.glob("set_*.csv"))), Roster()
    heard = [json.loads(row["measurements"]) for row in rows]
    used = {str(serial) for each in heard for serial, _, _ in each}
    for sensor in read_rows(folder / "sensors.csv"):
        if sensor["serial"] in used:
            roster.add(Site(sensor["serial"], *(float(sensor[key]) for key in ("latitude", "longitude", "height"))))
    lat, lon, altitude_m = np.array(
        [[row[k] for k in ("latitude", "longitude", "baroAltitude")] for row in rows], float
    ).T

    receiver = np.array([roster.numbers[str(serial)] for each in heard for serial, _, _ in each])
    time_ns = np.array([time - each[0][1] for each in heard for _, time, _ in each], np.int64)
    index, zero, nowhere = np.arange(len(rows)), np.zeros(len(rows), np.int64), np.full((len(rows), 3), np.nan)
    count = np.array([len(each) for each in heard])
    sent = Sent(count, zero, zero, index, index, zero > 0, index, altitude_m, nowhere, nowhere[:, 0])
    sets = MessageSets(sent, Heard(receiver, time_ns, time_ns, np.zeros(len(receiver), bool)))
    height = altitude_m, np.full(len(rows), FIRST_HEIGHT_SIGMA_M)
    variance = PathVariance(np.full(roster.rows, NOISE_AT_FIRST_M**2), np.zeros(roster.rows))
    fixes = locate(sets, index, index, height, variance, 0, roster.antennas)
    return ground_distance_m(*to_geodetic(fixes.state[:, :3])[:2], lat, lon)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    errors = errors_m(parser.parse_args().folder)
    print(f"{len(errors)} fixes: median {np.median(errors):.1f} m, 90 % within {np.percentile(errors, 90):.0f} m")
