"""Backends and helpers shared by the pytket tests."""

import itertools
from collections import Counter

import numpy as np
from pytket.backends import Backend, CircuitStatus, ResultHandle, StatusEnum
from pytket.backends.backendresult import BackendResult
from pytket.circuit import OpType
from pytket.extensions.qiskit import AerBackend
from pytket.passes import AutoRebase, DecomposeBoxes, FlattenRegisters, SequencePass
from pytket.predicates import DefaultRegisterPredicate, GateSetPredicate, NoSymbolsPredicate
from qiskit_aer.noise import depolarizing_error

from benchmarks.cases_tket import noise_model, readout_rates
from bfa_core.adapters import Task
from bfa_tket._adapter import TketAdapter

ADAPTER = TketAdapter()
IDEAL = AerBackend()


def line_backend(size, *, readout=True):
    """Aer with qubits in a line. Errors on CX define the links; these are too rare to be seen."""
    model = noise_model(*readout_rates(size)) if readout else noise_model([], [])
    for qubit in range(size - 1):
        for pair in ([qubit, qubit + 1], [qubit + 1, qubit]):
            model.add_quantum_error(depolarizing_error(1e-9, 2), "cx", pair)
    return AerBackend(model)


class Recording(AerBackend):
    """Keeps the circuits of each job."""

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.jobs = []

    def process_circuits(self, circuits, *args, **kwargs):
        self.jobs.append(list(circuits))
        return super().process_circuits(circuits, *args, **kwargs)


class Stranger(Backend):
    """Another vendor's simulator: no X, no barriers, no BackendInfo, one kind of result, one
    register, and the same seed for every circuit of a call."""

    GATES = frozenset({OpType.PhasedX, OpType.Rz, OpType.CZ})

    def __init__(self, model=None, *, gives="counts"):
        super().__init__()
        self._aer = AerBackend(model)
        self._count = iter(range(2**31))  # unlike itertools.count, it can be copied
        self._supports_counts, self._supports_shots = gives == "counts", gives == "shots"

    @property
    def required_predicates(self):
        gates = GateSetPredicate({*self.GATES, OpType.Measure})
        return [NoSymbolsPredicate(), gates, DefaultRegisterPredicate()]

    @property
    def _result_id_type(self):
        return (int,)

    def rebase_pass(self):
        return AutoRebase(set(self.GATES))

    def default_compilation_pass(self, optimisation_level=2):
        return SequencePass([DecomposeBoxes(), FlattenRegisters(), self.rebase_pass()])

    def process_circuits(self, circuits, n_shots=None, valid_check=True, **kwargs):
        self._check_all_circuits(circuits)
        handles = [ResultHandle(next(self._count)) for _ in circuits]
        for handle, circuit in zip(handles, circuits, strict=True):
            result = self._aer.run_circuit(circuit, n_shots, False, seed=kwargs.get("seed"))
            if self._supports_counts:
                counts = result.get_result().shots.counts()
                result = BackendResult(c_bits=sorted(result.c_bits), counts=counts)
            self._cache[handle] = {"result": result}
        return handles

    def circuit_status(self, handle):
        return CircuitStatus(StatusEnum.COMPLETED)


def compiled(circuit, backend=IDEAL, compiler=None):
    return ADAPTER.compile(circuit, backend, compiler=compiler, seed=1)


def task(form, flips, extra=0):
    """A task whose conditions see the true readings, XOR `extra`."""
    flips = np.array(flips, dtype=bool)
    steers = np.array([each.steers for each in form.measurements], dtype=bool)
    return Task(form, flips, (flips ^ np.array(extra, dtype=bool)) & steers)


def every_task(form):
    return [task(form, mask) for mask in itertools.product([0, 1], repeat=len(form.measurements))]


def unflipped(tasks, backend=IDEAL, shots=4):
    """Counts for each task, with the flips undone here and not by the core."""
    handle = ADAPTER.submit(backend, tasks, shots=shots, seed=5)
    arrays = ADAPTER.collect(backend, handle, [each.compiled.readout for each in tasks])
    found = []
    for each, bits in zip(tasks, arrays, strict=True):
        for reading, flip in zip(each.compiled.measurements, each.flips, strict=True):
            if reading.bit is not None:
                bits[:, reading.bit] ^= flip
        found.append(Counter(map(tuple, bits.astype(int).tolist())))
    return found


def close(estimate, value):
    return abs(estimate.value - value) <= 4 * estimate.stderr + 1e-9
