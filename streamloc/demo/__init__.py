"""Simulated sensors, a real transport and the real service, on a made-up village or town."""

from streamloc.demo.rig import DemoFailed
from streamloc.demo.show import run_demo
from streamloc.demo.town import run_town_demo

__all__ = ["DemoFailed", "run_demo", "run_town_demo"]
