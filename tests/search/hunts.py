"""An offender in a town as built, and the files that a crew would bring back."""

import numpy as np

from benchmarks.towns import RATE, Release, TrueTown
from streamloc.network.file import dump_network

MONDAY = 1_777_852_800.0  # 4 May 2026, midnight in UTC
HOUR, DAY = 3600.0, 86_400.0


class Crew:
    def __init__(self, network, folder, seed=0):
        self.network, self.folder = network, folder
        self.town, self.random = TrueTown(network.file, seed), np.random.default_rng(seed)
        self.town_file, self.file = folder / "town.toml", folder / "hunt.toml"
        self.town_file.write_text(dump_network(network.file))
        self.file.write_text("")
        self.day = 0

    def add(self, text):
        self.file.write_text(self.file.read_text() + text + "\n")

    def record(self, source, *nodes, z=150):
        """A release at about 02:00 of the next day, with probes at the outlet and these nodes."""
        midnight = MONDAY + self.day * DAY
        start = midnight + 2 * HOUR + self.random.uniform(600, 1800)
        release = Release(source, start, flow=self.random.lognormal(0, 0.1))
        release = self.town.sized(release, z, self.town.outlet)
        times = midnight + np.arange(0, 5 * HOUR, 1 / RATE)
        for node in self.town.outlet, *nodes:
            name, values = (
                f"{self.day}-{node}.csv",
                self.town.reading([release], node, times, self.random),
            )
            rows = np.column_stack([times, values])
            np.savetxt(self.folder / name, rows, "%.2f", ",", header="time,value", comments="")
            self.add(f'[[recordings]]\nnode = "{node}"\nfile = "{name}"')
        self.day += 1

    def sample(self, node, found, start=MONDAY, end=MONDAY + DAY):
        span = f"from = {start}\nuntil = {end}"
        self.add(f'[[samples]]\nnode = "{node}"\n{span}\nfound = {str(found).lower()}')
