"""`wamstation run` as a process of its own."""

import json
import os
import subprocess

from tests.support import PATIENCE_S, WAMSTATION


def receiver_blocks(sites, ports):
    return "".join(
        f'[[receivers]]\nname = "{site.name}"\nhost = "127.0.0.1"\nport = {ports[site.name]}\n'
        f"lat = {site.lat}\nlon = {site.lon}\nheight_m = {site.height_m}\n"
        for site in sites
    )


class StationProcess:
    def __init__(self, folder, config, **environment):
        self.config, self._log = folder / "station.toml", folder / "station.log"
        self.config.write_text(config)
        with self._log.open("w") as log:
            command = [*WAMSTATION, "run", "--config", self.config]
            self.process = subprocess.Popen(command, stderr=log, env=os.environ | environment)

    @property
    def log_text(self):
        return self._log.read_text()

    def logged(self, event):
        """The lines so far whose event starts with these words. Every whole line must be JSON."""
        lines = (json.loads(line) for line in self.log_text.split("\n")[:-1])
        return [line for line in lines if line["event"].startswith(event)]

    def signal(self, number):
        self.process.send_signal(number)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait(PATIENCE_S)
        print(self.log_text)  # pytest shows it when the test fails
