"""Simulated sensors: releases, noise and faults in, samples and their truth out."""

from streamloc.simulation.faults import Fault
from streamloc.simulation.scenario import Scenario, load_scenario
from streamloc.simulation.simulation import Simulation, TownSimulation
from streamloc.simulation.truth import Release, TownRelease

__all__ = [
    "Fault",
    "Release",
    "Scenario",
    "Simulation",
    "TownRelease",
    "TownSimulation",
    "load_scenario",
]
