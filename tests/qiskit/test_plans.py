"""A plan's jobs and circuits are those that are sent, on every route to IBM and to Aer."""

from collections import Counter

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import Batch, SamplerV2, Session
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import bfa_core as bfa
from bfa_core.adapters import Limits
from tests.qiskit.service import ibm_backend
from tests.qiskit.support import Counting, basis_state, noisy

ROUTES = {
    "IBMBackend": lambda folder: (ibm_backend(folder), SamplerV2),
    "sampler": lambda folder: (SamplerV2(ibm_backend(folder)), SamplerV2),
    "batch": lambda folder: (Batch(ibm_backend(folder)), SamplerV2),
    "session": lambda folder: (Session(ibm_backend(folder)), SamplerV2),
    "local mode": lambda _: (SamplerV2(noisy()), SamplerV2),
    "Aer": lambda _: (noisy(), AerSimulator),
    "Aer's sampler": lambda _: (AerSampler.from_backend(noisy()), AerSampler),
    "BackendSamplerV2": lambda _: (BackendSamplerV2(backend=noisy()), AerSimulator),
    "fake device": lambda _: (FakeManilaV2(), FakeManilaV2),
}
CALLS = {
    "one job": {},
    "two sizes": {"calibration_shots": 160},
    "cut": {"limits": Limits(circuits=5)},
}


def action(circuit):
    """The chances of each outcome from each basis state, which phases before a reading leave."""
    gates = QuantumCircuit(5)
    for item in circuit.data:
        if item.name not in ("measure", "barrier"):
            gates.append(item.operation, [circuit.find_bit(each).index for each in item.qubits])
    return np.round(abs(Operator(gates).data) ** 2, 6).tobytes()


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("route", ROUTES)
def test_a_plan_is_what_is_sent(tmp_path, monkeypatch, route, call):
    backend, runner = ROUTES[route](tmp_path)
    jobs = []
    usual = runner.run

    def run(self, pubs, **options):
        coerced = [SamplerPub.coerce(pub) for pub in pubs]
        bound = [each.parameter_values.bind_all(each.circuit).ravel() for each in coerced]
        jobs.append([(action(each), options["shots"]) for rows in bound for each in rows])
        return usual(self, pubs, **options)

    monkeypatch.setattr(runner, "run", run)
    circuit = QuantumCircuit(2)
    circuit.ry(Parameter("angle"), 0)
    circuit.cx(0, 1)
    circuit.measure_all()
    options = {"shots": 80, "seed": 1, "sweep": [[0.4], [1.1]], **CALLS[call]}
    plan = bfa.plan(circuit, backend, **options)
    assert not jobs
    bfa.run(circuit, backend, **options)
    shots = np.broadcast_to(plan.shots, plan.total_circuits).tolist()
    assert plan.jobs == len(jobs)
    assert Counter(zip(map(action, plan.circuits), shots, strict=True)) == Counter(
        each for job in jobs for each in job
    )


def test_a_mask_that_runs_in_pieces():
    backend = Counting()
    options = {"shots": 202, "seed": 1, "limits": Limits(shots=40)}
    plan = bfa.plan(basis_state("1"), backend, **options)
    bfa.run(basis_state("1"), backend, **options)
    assert (len(backend.jobs), sum(map(len, backend.jobs))) == (plan.jobs, len(plan.circuits))
