"""Other programs' units, in SI."""

FOOT = 0.3048
INCH = 0.0254
_US_GALLON = 3.785411784e-3
_DAY = 86_400.0

# In the order of EPANET's codes.
FLOW_UNITS = {
    "CFS": FOOT**3,
    "GPM": _US_GALLON / 60,
    "MGD": 1e6 * _US_GALLON / _DAY,
    "IMGD": 4546.09 / _DAY,
    "AFD": 43_560 * FOOT**3 / _DAY,
    "LPS": 1e-3,
    "LPM": 1e-3 / 60,
    "MLD": 1e3 / _DAY,
    "CMH": 1 / 3600,
    "CMD": 1 / _DAY,
    "CMS": 1.0,
}
US_FLOW_UNITS = ("CFS", "GPM", "MGD", "IMGD", "AFD")  # these come with feet and inches
