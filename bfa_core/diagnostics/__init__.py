"""Whether a calibration can be trusted, whether a device has drifted, and what mitigation did."""

from bfa_core.diagnostics.drifting import Drift, drift
from bfa_core.diagnostics.plotting import plot
from bfa_core.diagnostics.reporting import Report, report

__all__ = ["Drift", "Report", "drift", "plot", "report"]
