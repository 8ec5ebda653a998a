"""What is believed of a pump's cycle. The well mixes, and each run sends on a share of it."""

import math
from typing import NamedTuple

from streamloc.network.schema import PumpEntry

# Wells are sized for a few starts an hour at peak flow, so dry weather gives 5 to 60 minutes.
_USUAL_PERIOD, _UNKNOWN_PERIOD_SD = 1000.0, 0.8
_STATED_PERIOD_SD = 0.3  # a well's own inflow is known far less well than the network's
_USUAL_DUTY, _MOST_DUTY = 0.2, 0.9  # the share of the time that it runs
_USUAL_SHARE, _UNKNOWN_SHARE_SD, _STATED_SHARE_SD = 0.55, 0.7, 0.3
_MOST_SHARE = 0.99


class Cycle(NamedTuple):
    period: float
    period_sd: float  # of its ln
    log_ratio: float  # ln(a slug's area / that of the one before)
    ratio_sd: float


def cycle(pump: PumpEntry, flow: float = 1.0) -> Cycle:
    """At `flow` times the stated inflow: the well fills sooner, and takes longer to empty."""
    period = pump.period or _USUAL_PERIOD
    duty = min(pump.running / period if pump.running else _USUAL_DUTY, _MOST_DUTY)
    busy = min(duty * flow, _MOST_DUTY)
    return Cycle(
        period=period * (1 - duty) / (flow * (1 - busy)),
        period_sd=_STATED_PERIOD_SD if pump.period else _UNKNOWN_PERIOD_SD,
        log_ratio=math.log(1 - min(pump.share or _USUAL_SHARE, _MOST_SHARE)),
        ratio_sd=_STATED_SHARE_SD if pump.share else _UNKNOWN_SHARE_SD,
    )
