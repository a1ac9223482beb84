"""Writes a scenario as a recording."""

import csv
from contextlib import ExitStack
from pathlib import Path

from wamstation.simulate.scenario import Scenario
from wamstation.simulate.simulation import Simulation


def write_recording(scenario: Scenario, folder: Path, arrivals: bool = True) -> None:
    """With `arrivals` false it leaves only what `nc` would have saved."""
    folder.mkdir(parents=True, exist_ok=True)
    sites = scenario.sites()
    columns = ["name", "lat", "lon", "height_m"] + ["beast_id"] * any(site.beast_id for site in sites)
    with (folder / "receivers.csv").open("w", newline="", encoding="utf-8") as table:
        csv.writer(table).writerows([columns, *([getattr(site, column) for column in columns] for site in sites)])
    with ExitStack() as stack:
        captures = {site.name: stack.enter_context((folder / f"{site.name}.beast").open("wb")) for site in sites}
        logs = {name: stack.enter_context((folder / f"{name}.arrivals").open("w")) for name in captures if arrivals}
        for log in logs.values():
            log.write("unix_time,bytes\n")
        for arrival_s, name, data in Simulation(scenario).chunks():
            captures[name].write(data)
            if arrivals:
                logs[name].write(f"{arrival_s:.6f},{captures[name].tell()}\n")
