"""Tell the crew where to go: place a town's sensors, then close in on a repeat offender."""

from streamloc.search.findings import Hunt
from streamloc.search.hunting import hunt
from streamloc.search.placement import Placement, place
from streamloc.search.sheet import sheet_geojson, sheet_html
from streamloc.search.zone_report import zones_geojson, zones_html

__all__ = [
    "Hunt",
    "Placement",
    "hunt",
    "place",
    "sheet_geojson",
    "sheet_html",
    "zones_geojson",
    "zones_html",
]
