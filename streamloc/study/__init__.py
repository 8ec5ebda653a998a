"""Monte Carlo evaluation of what a network's sensors can tell apart."""

from streamloc.study.evaluation import evaluate
from streamloc.study.report import report_html
from streamloc.study.result import Study

__all__ = ["Study", "evaluate", "report_html"]
