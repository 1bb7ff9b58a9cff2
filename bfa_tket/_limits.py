"""What one job may hold, and the options that are refused before it is sent."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any

from pytket.backends import Backend
from pytket.circuit import OpType

from _bfa_vendors.aer import AER_SEED_SPACING
from _bfa_vendors.ibm import IBM_EXECUTIONS, IBM_TRANSFERS, check_ibm_options, ibm_reset_in_branch
from bfa_core import BFAError
from bfa_core.adapters import Compiled, Limits
from bfa_core.adapters._shared import (
    RECOMPILES,
    SHARES_NOISE,
    check_keywords,
    option,
    refuse_options,
    warn_of_fixed_seed,
)
from bfa_tket._backends import is_ibm, runs_on_aer
from bfa_tket._circuits import FlatCircuit
from bfa_tket._vendors import vendor_of

_REFUSED = {
    "seed": SHARES_NOISE,
    **dict.fromkeys(("postprocess", "simplify_initial", "leakage_detection"), RECOMPILES),
}


def limits(backend: Backend, circuits: Sequence[Compiled], options: Mapping[str, Any]) -> Limits:
    """A batch within these is one job of the vendor's, and fails alone."""
    refuse_options(options, _REFUSED)
    check_keywords(backend.process_circuits, options)
    # pytket lets a simulator with a seed of its own ignore the one in a call.
    warn_of_fixed_seed(backend, [getattr(backend, name, None) for name in ("seed", "_seed")])
    if runs_on_aer(backend):
        return Limits(shots=AER_SEED_SPACING)
    declared = vendor_of(backend).limits()
    if not is_ibm(backend):
        return declared
    flats: list[FlatCircuit] = [each.circuit.flat for each in circuits]
    steered = [step.op for flat in flats for step in flat.steps if step.condition]
    if any(op is not None and op.type == OpType.Reset for op in steered):
        raise ibm_reset_in_branch()
    sampler_options(backend, options, conditions=bool(steered))
    most = declared.circuits
    if transfers := max(map(_transfers, flats), default=0):
        most = max(1, min(most or IBM_TRANSFERS, IBM_TRANSFERS // transfers))
    # It opens a session, which is billed for the time between jobs as well.
    return Limits(circuits=most, executions=IBM_EXECUTIONS, fee="job")


def _transfers(flat: FlatCircuit) -> int:
    """The readings that a circuit sends to conditions, counted in started bytes."""
    return sum(-(-len(step.condition) // 8) for step in flat.steps)


def sampler_options(backend: Any, given: Mapping[str, Any], *, conditions: bool = False) -> object:
    """A copy of the options for IBM's sampler, that is safe to run under flips."""
    options = copy.deepcopy(given.get("sampler_options") or backend._sampler_options)  # noqa: SLF001
    check_ibm_options(options, "sampler_options", conditions=conditions)
    if option(options, "twirling.enable_gates"):
        raise BFAError(
            "IBM's gate twirling changes the number of shots that each mask gets. Set "
            "sampler_options.twirling.enable_gates = False."
        )
    # On a fake device, this seed would give every circuit the same noise.
    if isinstance(option(options, "simulator.seed_simulator"), int):
        group = options["simulator"] if isinstance(options, Mapping) else options.simulator
        if isinstance(group, dict):
            del group["seed_simulator"]
        else:
            group.seed_simulator = type(group)().seed_simulator  # None, or an older runtime's Unset
    return options
