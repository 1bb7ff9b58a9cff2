"""What Cirq says of any sampler: how it batches, what its device rejects, and its qubits."""

from __future__ import annotations

import numbers
import re

import cirq

from bfa_cirq._fingerprint import PACKAGES
from bfa_cirq._flattening import check_qubits
from bfa_core import BFAError
from bfa_core.adapters import brief
from bfa_core.adapters._shared import one_line


def objection(target: cirq.Device | None, circuit: cirq.AbstractCircuit) -> str | None:
    """Why the device would reject the circuit, or None."""
    try:
        if target is not None:
            target.validate_circuit(circuit)
    except ValueError as error:
        return one_line(error)
    return None


def batches_as(sampler: cirq.Sampler, kind: str) -> bool:
    """Whether its batch calls are those of Cirq's class of this name, and not its own."""
    return all(
        getattr(getattr(sampler, name), "__qualname__", None) == f"{kind}.run_batch_async"
        and getattr(sampler, name).__module__.partition(".")[0] in PACKAGES
        for name in ("run_batch", "run_batch_async")
    )


def find_qubit(qubit: object) -> cirq.Qid:
    """A qubit, from itself, a LineQubit's index, or the label of a line or grid qubit."""
    if isinstance(qubit, cirq.Qid):
        check_qubits([qubit])
        return qubit
    if isinstance(qubit, numbers.Integral) and not isinstance(qubit, bool):
        return cirq.LineQubit(int(qubit))
    label = re.fullmatch(r"q\((-?\d{1,9})(?:, (-?\d{1,9}))?\)", str(qubit))
    if label is None:
        raise BFAError(f"{brief(qubit)} is not a Cirq qubit. Pass one, such as cirq.LineQubit(0).")
    first, second = label.groups()
    return cirq.GridQubit(int(first), int(second)) if second else cirq.LineQubit(int(first))
