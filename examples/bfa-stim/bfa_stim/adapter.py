"""The adapter contract for Stim. Bit i is the circuit's i-th measurement result."""

from __future__ import annotations

import hashlib
import numbers
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt
import stim

from bfa_core import BFAError
from bfa_core.adapters import Adapter, Compiled, Measurement, Task, Tracker
from bfa_stim.backend import StimBackend

ANNOTATIONS = {"DETECTOR", "OBSERVABLE_INCLUDE", "QUBIT_COORDS", "SHIFT_COORDS", "TICK"}
MOST_TARGETS = 10_000_000


@dataclass(frozen=True)
class Piece:
    """Gates, then one measure instruction. The arrays have an entry for each of its targets."""

    gates: stim.Circuit
    reading: stim.Circuit
    bits: slice
    qubits: npt.NDArray[np.str_]
    restore: npt.NDArray[np.bool_]


class StimAdapter(Adapter):
    bit0 = "left"

    def is_backend(self, candidate: object) -> bool:
        return isinstance(candidate, StimBackend)

    def is_circuit(self, candidate: object) -> bool:
        return isinstance(candidate, stim.Circuit)

    def backend_name(self, backend: StimBackend) -> str:
        rates = repr((backend.p01.tolist(), backend.p10.tolist()))
        return "stim " + hashlib.sha256(rates.encode()).hexdigest()[:12]

    def fingerprint(self, circuit: stim.Circuit) -> str:
        # Stim's text rounds probabilities to six digits, so they are added in full.
        return f"{circuit}\n{[step.gate_args_copy() for step in unrolled(circuit)]}"

    def compile(
        self, circuit: stim.Circuit, backend: StimBackend, *, compiler: Any, seed: int
    ) -> Compiled:
        if compiler is not None and compiler is not False:
            circuit = compiler(circuit.copy()) if callable(compiler) else None
            if not isinstance(circuit, stim.Circuit):
                raise BFAError("compiler must be a function from stim.Circuit to stim.Circuit.")
        compiled = describe(circuit)
        backend.rates([int(each.qubit) for each in compiled.measurements])
        return compiled

    def measurement(self, backend: StimBackend, qubit: Any) -> Measurement:
        if not isinstance(qubit, numbers.Integral) or not 0 <= int(qubit) < 2**24:
            raise BFAError(f"A Stim qubit is an index from 0 to 2**24 - 1, not {qubit!r}.")
        return Measurement(bit=0, qubit=int(qubit), instruction="M")

    def calibration_circuit(
        self, backend: StimBackend, measurements: Sequence[Measurement]
    ) -> Compiled:
        text = "\n".join(f"{each.instruction} {each.qubit}" for each in measurements)
        return self.compile(stim.Circuit(text), backend, compiler=False, seed=0)

    def flip(self, task: Task) -> stim.Circuit:
        pieces, tail = task.compiled.circuit
        circuit = stim.Circuit()
        for piece in pieces:
            flips = task.flips[piece.bits]
            circuit += piece.gates + x_on(piece.qubits[flips]) + piece.reading
            circuit += x_on(piece.qubits[flips & piece.restore])
        return circuit + tail

    def submit(self, backend: StimBackend, tasks: Sequence[Task], *, shots: int, seed: int) -> Any:
        return backend.run([self.flip(task) for task in tasks], shots, seed)

    def collect(self, backend: Any, handle: Any, readouts: Sequence[Any]) -> list[np.ndarray]:
        return self.read(handle, readouts)

    def read(self, results: Any, readouts: Sequence[Any]) -> list[np.ndarray]:
        arrays = [np.asarray(each) for each in results]
        found = [(each.dtype, each.shape[1:]) for each in arrays]
        if found != [(np.dtype(bool), (width,)) for width in readouts]:
            raise BFAError("Pass a bool array (shots, measurements) for each circuit, in order.")
        return arrays


def describe(circuit: stim.Circuit) -> Compiled:
    """Tell a `Tracker` every operation, and cut the circuit at each measure instruction."""
    tracker, cuts, gates, count = Tracker(), [], stim.Circuit(), 0
    for step in unrolled(circuit):
        targets = step.targets_copy()
        if step.name in ("M", "MR"):
            # M(0.01) reads less well than M, so the two must be calibrated apart.
            how = step.name + "".join(f"({p!r})" for p in step.gate_args_copy())
            for group in without_repeats(targets):
                for bit, target in enumerate(group, count):
                    inverted = target.is_inverted_result_target
                    tracker.measure(target.value, bit, instruction=how, inverted=inverted)
                text = " ".join("!" * t.is_inverted_result_target + str(t.value) for t in group)
                cuts.append(
                    (gates, stim.Circuit(f"{how} {text}"), slice(count, count + len(group)))
                )
                gates, count = stim.Circuit(), count + len(group)
            continue
        if step.num_measurements:
            raise BFAError(
                f"{step.name} is not supported. Rotate to the Z basis, and measure with M or MR."
            )
        if step.name not in ANNOTATIONS:
            if any(target.is_measurement_record_target for target in targets):
                raise BFAError(
                    f"{step.name} is controlled by a measurement result, and this adapter has no "
                    "feed-forward. Apply that correction to the results instead."
                )
            for group in step.target_groups():
                tracker.gate(t.qubit_value for t in group if t.qubit_value is not None)
        gates.append(step)
    found = tracker.measurements()
    qubits = np.array([str(each.qubit) for each in found])
    restore = np.array([not (m.terminal or m.instruction.startswith("MR")) for m in found])
    pieces = [Piece(*cut, qubits[cut[2]], restore[cut[2]]) for cut in cuts]
    return Compiled(circuit=(pieces, gates), measurements=found, num_bits=count, readout=count)


def unrolled(circuit: stim.Circuit) -> Iterator[stim.CircuitInstruction]:
    """Every instruction in order, with REPEAT blocks written out."""
    if size(circuit) > MOST_TARGETS:
        raise BFAError(
            f"Unrolled, the circuit is above the limit of {MOST_TARGETS:,} targets. Repeat less."
        )
    return iter(circuit.flattened())


def size(circuit: stim.Circuit) -> int:
    return sum(
        step.repeat_count * max(size(step.body_copy()), 1)
        if isinstance(step, stim.CircuitRepeatBlock)
        else max(len(step.targets_copy()), 1)
        for step in circuit
    )


def without_repeats(targets: Sequence[stim.GateTarget]) -> list[list[stim.GateTarget]]:
    """Split `M 0 1 0` into `M 0 1` and `M 0`, so that each reading can have its own flip."""
    groups: list[dict[int, stim.GateTarget]] = []
    for target in targets:
        if not groups or target.value in groups[-1]:
            groups.append({})
        groups[-1][target.value] = target
    return [list(group.values()) for group in groups]


def x_on(qubits: npt.NDArray[np.str_]) -> stim.Circuit:
    # Stim parses text far faster than it appends a list of targets.
    return stim.Circuit("X " + " ".join(qubits.tolist()) if len(qubits) else "")
