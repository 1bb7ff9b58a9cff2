"""The rest of the paper: its baselines, its tools for response matrices, and its cost formulas.

Smith, Khosla, Self and Kim, "Qubit Readout Error Mitigation with Bit-flip Averaging" (2021).
Nothing here is needed to mitigate. It holds whole 2**n × 2**n matrices, and so stops at 12 bits.
A matrix is always M[read, prepared], and bit i of an index is bit i of the outcome.
"""

from bfa_core.models.budget import (
    calibration_shots,
    dense_is_tractable,
    full_calibration_shots,
    likely_syndromes,
    parity_shots,
)
from bfa_core.paper._baselines import Baseline
from bfa_core.paper._comparison import Comparison, compare
from bfa_core.paper._matrices import boost, fidelity, symmetrise
from bfa_core.paper._results import BaselineResult, mitigate

__all__ = [
    "Baseline",
    "BaselineResult",
    "Comparison",
    "boost",
    "calibration_shots",
    "compare",
    "dense_is_tractable",
    "fidelity",
    "full_calibration_shots",
    "likely_syndromes",
    "mitigate",
    "parity_shots",
    "symmetrise",
]
