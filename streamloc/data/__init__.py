"""Files that ship with the package."""

from pathlib import Path

VILLAGE = Path(__file__).with_name("village.toml")
TOWN = Path(__file__).with_name("town.toml")
