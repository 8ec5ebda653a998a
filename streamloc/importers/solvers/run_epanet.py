"""Run EPANET up to a time, given in seconds as the argument, and report its state in its units."""

import json
import sys
from pathlib import Path
from typing import Any

from epanet_plus import EpanetAPI
from epanet_plus import EpanetConstants as EN

_WARNINGS = [1, 2, 3, 4, 5, 6]


def _advance_to(solver: Any, time: int) -> int:
    """Returns EPANET's warning code for that time."""
    solver.settimeparam(EN.EN_DURATION, time)
    if time:
        # EPANET always stops at a reporting time.
        solver.settimeparam(EN.EN_REPORTSTART, 0)
        solver.settimeparam(EN.EN_REPORTSTEP, time)
    solver.openH()
    solver.initH(0)
    while (now := solver.runH()) < time:
        if not solver.nextH():
            sys.exit(f"The run halts at {now / 3600:g} h, unbalanced. Choose an earlier --time.")
    return int(solver.get_last_error_code())


def main() -> None:
    solver = EpanetAPI(use_project=True, ignore_error_codes=_WARNINGS)
    solver.createproject()
    try:
        solver.open("model.inp", "model.rpt", "")
        unit = solver.getflowunits()
        warning = _advance_to(solver, int(sys.argv[1]))
        nodes = range(1, solver.getcount(EN.EN_NODECOUNT) + 1)
        links = range(1, solver.getcount(EN.EN_LINKCOUNT) + 1)
        result = {
            "unit": unit,
            "warning": warning,
            "nodes": [solver.getnodeid(node) for node in nodes],
            "demand": [solver.getnodevalue(node, EN.EN_DEMAND) for node in nodes],
            "stored": [solver.getnodevalue(node, EN.EN_TANKVOLUME) for node in nodes],
            "links": [solver.getlinkid(link) for link in links],
            "ends": [[end - 1 for end in solver.getlinknodes(link)] for link in links],
            "is_pipe": [solver.getlinktype(link) <= EN.EN_PIPE for link in links],
            "flow": [solver.getlinkvalue(link, EN.EN_FLOW) for link in links],
            "length": [solver.getlinkvalue(link, EN.EN_LENGTH) for link in links],
            "diameter": [solver.getlinkvalue(link, EN.EN_DIAMETER) for link in links],
        }
        Path("result.json").write_text(json.dumps(result))
    finally:
        solver.close()


if __name__ == "__main__":
    main()
