"""IonQ through Qiskit, where each circuit of a job is a job of its own: its child."""

import json

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit_ionq import IonQProvider
from qiskit_ionq.helpers import qiskit_circ_to_ionq_circ
from qiskit_ionq.ionq_backend import IonQSimulatorBackend

import bfa_core as bfa
from tests.vendors.device import SHOTS, assert_mitigated, qiskit_state
from tests.vendors.ionq_service import URL, Service, _reply

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_ionq.exceptions.IonQTranspileLevelWarning")


class Family(Service):
    """Gives results in no particular order, and fails any circuit that has no gate.

    Attributes:
        named: Whether a child bears its circuit's name. They are then listed in any order too.
        lost: Pairs of a job and a place in it that fail, and make their parent fail.
    """

    def __init__(self, monkeypatch):
        super().__init__(monkeypatch)
        self.named = True
        self.lost = set()

    @property
    def circuits(self):
        inputs = [job["input"] for job in self.jobs]
        return [each["circuit"] for given in inputs for each in given.get("circuits", [given])]

    def get(self, url, **options):
        name = url.split("jobs/")[1].split("/")[0]
        number, _, child = name.partition("-")
        circuits = self.jobs[int(number)]["input"].get("circuits")
        if circuits is None:
            return super().get(url, **options)
        histograms = self._results[int(number)]
        good = [
            bool(each["circuit"]) and (int(number), place) not in self.lost
            for place, each in enumerate(circuits)
        ]
        mixed = np.random.default_rng(3).permutation(len(circuits))
        if "results" in url and child:
            return _reply(histograms[int(child)])
        if "results" in url:
            return _reply({f"{number}-{place}": histograms[place] for place in mixed})
        record = json.loads(super().get(f"{URL}/jobs/{number}").text)
        if child:
            record = {"id": name, "name": circuits[int(child)]["name"] if self.named else None}
            record["results"] = {
                "probabilities": {"url": f"/v0.4/jobs/{name}/results/probabilities"}
            }
        else:
            listed = mixed if self.named else range(len(circuits))
            record["child_job_ids"] = [f"{number}-{place}" for place in listed]
        if good[int(child)] if child else all(good):
            return _reply(record | {"status": "completed"})
        return _reply(record | {"status": "failed", "results": None, "failure": {"error": "fault"}})


@pytest.fixture
def service(monkeypatch):
    return Family(monkeypatch)


@pytest.mark.parametrize("gateset", ["qis", "native"])
@pytest.mark.parametrize("named", [True, False])
def test_the_plan_is_what_is_sent_and_results_may_come_in_any_order(service, gateset, named):
    service.named = named
    backend = service.backend(gateset=gateset)
    plan = bfa.plan(qiskit_state(), backend, shots=SHOTS, seed=1)
    assert_mitigated(bfa.run(qiskit_state(), backend, shots=SHOTS, seed=1))
    assert plan.jobs == len(service.jobs) == 1
    planned = [qiskit_circ_to_ionq_circ(each, gateset)[0] for each in plan.circuits]
    # A circuit with no gate gets one as it is sent.
    assert all(own == sent for own, sent in zip(planned, service.circuits, strict=True) if own)


def test_the_points_of_a_sweep_are_told_apart(service):
    circuit = QuantumCircuit(1)
    circuit.ry(Parameter("turn"), 0)
    circuit.measure_all()
    turns = [0.0, 1.0, 2.0, 3.0]
    results = bfa.run(circuit, service.backend(), shots=SHOTS, seed=1, sweep=[[t] for t in turns])
    for result, turn in zip(results, turns, strict=True):
        found = result.expectation("Z")
        assert abs(found.value - np.cos(turn)) < 4 * found.stderr < 0.1


@pytest.mark.parametrize("lost", [[5], [0, 7, 15], range(16)])
@pytest.mark.parametrize("loaded", [False, True])
def test_a_failed_child_costs_no_other(service, tmp_path, lost, loaded):
    service.lost = {(0, place) for place in lost}
    job = bfa.submit(qiskit_state(), service.backend(), shots=SHOTS, seed=1, save_to=tmp_path / "j")
    job = bfa.load(tmp_path / "j") if loaded else job
    job.resubmit(service.backend(), qiskit_state())
    assert_mitigated(job.result())
    assert service.sizes == [(16, 500), (len(lost), 500)]


@pytest.mark.parametrize("gateset", ["qis", "native"])
@pytest.mark.parametrize("qubits", [[0], [0, 1], [2, 0]])
def test_a_calibrated_ion_gets_its_flip_alone_and_no_circuit_is_empty(service, gateset, qubits):
    bfa.calibrate(service.backend(gateset=gateset), qubits, shots=800, seed=1)
    assert all(service.circuits)
    for qubit in qubits:
        pulses = {
            tuple(
                step["gate"]
                for step in steps
                if step.get("targets", [step.get("target")]) == [qubit]
                and step.get("rotation") != 0
            )
            for steps in service.circuits
        }
        assert pulses == {(), ("x" if gateset == "qis" else "gpi",)}


def test_the_ideal_simulator_gets_shots_drawn_from_its_probabilities(service):
    backend = IonQSimulatorBackend(IonQProvider("none", url=URL), sampler_seed=5)
    with pytest.warns(bfa.BFAWarning, match="fixed seed"):
        drawn = bfa.run(qiskit_state(), backend, shots=SHOTS, seed=1)
    service._rng = np.random.default_rng(7)
    counted = bfa.run(qiskit_state(), service.backend(), shots=SHOTS, seed=1)
    assert drawn.shots == SHOTS and drawn.counts != counted.counts


def test_a_dynamic_circuit_is_planned_as_it_is_sent_or_refused_before_any_job(service):
    circuit = QuantumCircuit(1, 2)
    circuit.measure(0, 0)
    circuit.reset(0)
    circuit.measure(0, 1)
    reserved = circuit.copy()
    reserved.add_register(type(circuit.cregs[0])(1, "output"))
    with pytest.raises(bfa.BFAError, match="OpenQASM 3 reserves"):
        bfa.submit(reserved, service.backend(), shots=400, seed=1)
    assert not service.jobs
    plan = bfa.plan(circuit, service.backend(), shots=400, seed=1)
    bfa.submit(circuit, service.backend(), shots=400, seed=1)
    assert plan.jobs == len(plan.circuits) == len(service.jobs)


@pytest.mark.parametrize("compiler", [None, "minimal"])
def test_a_seed_settles_the_ions_so_that_a_loaded_job_knows_its_circuits(service, compiler):
    backend = service.backend(gateset="native")
    plans = [
        bfa.plan(qiskit_state(), backend, shots=400, seed=1, compiler=compiler) for _ in range(10)
    ]
    assert all(plan.circuits == plans[0].circuits for plan in plans)
