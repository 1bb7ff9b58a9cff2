"""Something to run circuits on: Stim has samplers, but no backend."""

from __future__ import annotations

import numbers
from collections.abc import Sequence

import numpy as np
import numpy.typing as npt
import stim

from bfa_core import BFAError


class StimBackend:
    """Samples circuits with Stim, then misreads the results, which Stim's noise cannot do
    with a bias.

    Args:
        p01: The chance that a 0 is read as 1: one number, or one for each qubit index.
        p10: The chance that a 1 is read as 0, in the same form.
    """

    def __init__(self, p01: npt.ArrayLike | None = None, p10: npt.ArrayLike | None = None) -> None:
        self.p01, self.p10 = _rates(p01, "p01"), _rates(p10, "p10")

    def rates(self, qubits: Sequence[int]) -> list[npt.NDArray[np.float64]]:
        """`p01` and `p10` for each of these qubits, or a `BFAError` if one has none."""
        for table in (self.p01, self.p10):
            if table.ndim and max(qubits, default=-1) >= len(table):
                raise BFAError(
                    f"Qubit {max(qubits)} is measured, but the backend has error rates for "
                    f"{len(table)} qubits. Give it a rate for each."
                )
        return [table[list(qubits)] if table.ndim else table for table in (self.p01, self.p10)]

    def run(
        self, circuits: Sequence[stim.Circuit], shots: int, seed: int | None = None
    ) -> list[npt.NDArray[np.bool_]]:
        """An array (shots, measurements) for each circuit, with independent noise."""
        rng = np.random.default_rng(seed)
        # Stim's slow step is the noiseless reference sample. With each X gate written as a
        # certain error, circuits that differ only in their flips share one.
        known: dict[str, tuple[np.ndarray, list[np.ndarray], list[bool]]] = {}
        results = []
        for circuit in map(_x_as_error, circuits):
            bare = circuit.without_noise()
            if (text := str(bare)) not in known:
                targets = _measured(circuit)
                rates = self.rates([each.value for each in targets])
                inverted = [each.is_inverted_result_target for each in targets]
                known[text] = bare.reference_sample(), rates, inverted
            reference, (p01, p10), inverted = known[text]
            stream = int(rng.integers(2**63))
            bits = circuit.compile_sampler(seed=stream, reference_sample=reference).sample(shots)
            if p01.any() or p10.any():
                held = bits ^ np.array(inverted, bool)  # `M !0` records the opposite of its qubit
                bits ^= rng.random(bits.shape) < np.where(held, p10, p01)
            results.append(bits)
        return results


def _rates(values: npt.ArrayLike | None, name: str) -> npt.NDArray[np.float64]:
    table = np.array(0 if values is None else values, dtype=object)
    if table.ndim > 1 or not all(
        isinstance(p, numbers.Real) and 0 <= float(p) <= 1 for p in table.flat
    ):
        raise BFAError(f"{name} must be a probability, or a list with one for each qubit.")
    return table.astype(float)


def _x_as_error(circuit: stim.Circuit) -> stim.Circuit:
    changed = stim.Circuit()
    for step in circuit:
        if step.name == "X":
            changed += stim.Circuit("X_ERROR(1) " + str(step).rpartition("]")[2].lstrip("X"))
        else:
            changed.append(step)
    return changed


def _measured(circuit: stim.Circuit) -> list[stim.GateTarget]:
    """The target behind each result."""
    qubits = []
    for step in circuit:
        if isinstance(step, stim.CircuitRepeatBlock):
            qubits += _measured(step.body_copy()) * step.repeat_count
        elif step.name in ("M", "MR"):
            qubits += step.targets_copy()
        elif step.num_measurements:
            raise BFAError(
                f"{step.name} is not supported. Rotate to the Z basis, and measure with M or MR."
            )
    return qubits
