"""Qiskit's results name their circuits, so a wrong order is put right."""

import pytest
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

import bfa_core as bfa


def one_qubit():
    """Its two results, once exchanged, are exactly those of the other state."""
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.measure_all()
    return circuit


def backwards(circuits, shots):
    return AerSimulator().run(circuits[::-1], shots=shots).result()


class Backwards(AerSimulator):
    def run(self, circuits, **options):
        return super().run(circuits[::-1], **options)


@pytest.mark.parametrize("backend", [backwards, Backwards()])
def test_a_run_matches_results_by_name(backend):
    assert bfa.run(one_qubit(), backend, shots=100, seed=1).counts == {"1": 100}


def test_a_plan_matches_results_by_name_and_refuses_one_that_is_repeated():
    plan = bfa.plan(one_qubit(), AerSimulator(), shots=100, seed=1)
    apart = [AerSimulator().run(each, shots=plan.shots).result() for each in plan.circuits]
    assert plan.result(apart[::-1]).counts == {"1": 100}
    with pytest.raises(bfa.BFAError, match=r"circuit 0 .* Another circuit's result"):
        plan.result([apart[1], *apart[1:]])
