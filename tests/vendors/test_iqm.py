"""IQM, through iqm-client's fake devices, and through its real backend over a stand-in."""

import numpy as np
import pytest
from iqm.iqm_client import CircuitCompilationOptions
from iqm.qiskit_iqm import IQMFakeAdonis, IQMFakeDeneb
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer.noise import NoiseModel, ReadoutError

import bfa_core as bfa
from tests.vendors.device import P01, P10, SHOTS, assert_mitigated, qiskit_state
from tests.vendors.iqm_service import Server


@pytest.fixture(params=[IQMFakeAdonis, IQMFakeDeneb], ids=["crystal", "star"])
def device(request, monkeypatch):
    """A fake device with readout error alone. It takes no seed, so its simulator is given one."""
    from iqm.qiskit_iqm.fake_backends import iqm_fake_backend

    backend = request.param()
    model = NoiseModel(backend.noise_model.basis_gates)
    for qubit in range(backend.num_qubits):
        up, down = P01[qubit], P10[qubit]
        model.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])
    backend.noise_model = model
    rng, simulator = np.random.default_rng(7), iqm_fake_backend.AerSimulator

    def seeded(**options):
        return simulator(**options, seed_simulator=int(rng.integers(2**62)))

    monkeypatch.setattr(iqm_fake_backend, "AerSimulator", seeded)
    return backend


@pytest.mark.parametrize("compiler", [None, "minimal"])
def test_biased_readout_is_mitigated(device, compiler):
    assert_mitigated(bfa.run(qiskit_state(), device, shots=SHOTS, seed=1, compiler=compiler))


@pytest.mark.parametrize("compiler", [None, False])
def test_a_circuit_that_the_user_transpiled_stays_as_it_is(device, compiler):
    ready = transpile(qiskit_state(), device, seed_transpiler=1)
    result = bfa.run(ready, device, shots=SHOTS, seed=1, compiler=compiler)
    assert_mitigated(result)
    measured = {ready.find_bit(item.qubits[0]).index for item in ready.get_instructions("measure")}
    assert set(result.calibration.qubits) == measured


def test_an_observable_keeps_the_phases_that_iqms_compiler_would_drop(device):
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.s(0)
    observable = SparsePauliOp(["XY", "YX", "ZZ"], [1, 2, 4])
    found = bfa.estimate(circuit, observable, device, shots=SHOTS, seed=1)
    assert abs(found.value - 7) < 4 * found.stderr < 0.7


def assert_near(found, truth, within=0.1):
    assert abs(found.value - truth) < 4 * found.stderr < within


@pytest.mark.parametrize(("most", "sizes"), [(None, [64]), (20, [16]), (10, [10, 6])])
def test_the_plan_is_what_is_sent_within_a_sites_limit_and_a_file_finds_it(tmp_path, most, sizes):
    server = Server()
    backend = server.backend()
    backend.max_circuits = most
    plan = bfa.plan(qiskit_state(), backend, shots=SHOTS, seed=1)
    bfa.submit(qiskit_state(), backend, shots=SHOTS, seed=1, save_to=tmp_path / "job")
    assert_mitigated(bfa.load(tmp_path / "job").result(server.backend()))
    assert [len(job.circuits) for job in server.jobs] == sizes and plan.jobs == len(sizes)
    assert_planned(plan, backend, server.jobs)


def assert_planned(plan, backend, jobs):
    planned = [backend.serialize_circuit(each).instructions for each in plan.circuits]
    assert planned == [each.instructions for job in jobs for each in job.circuits]


@pytest.mark.parametrize("order", ["uab", "aub", "abu", "uavbw"])
def test_a_register_that_nothing_writes_keeps_its_place(tmp_path, order):
    registers = {name: ClassicalRegister(2, name) for name in order}
    circuit = QuantumCircuit(QuantumRegister(3), *registers.values())
    circuit.x([0, 2])
    circuit.measure([0, 1, 2], [*registers["a"], registers["b"][1]])
    truth = "".join({"a": "01", "b": "10"}.get(name, "00") for name in reversed(order))
    server = Server()
    bfa.submit(circuit, server.backend(), shots=SHOTS, seed=1, save_to=tmp_path / "job")
    assert_near(bfa.load(tmp_path / "job").result(server.backend()).probability(truth), 1)
    assert len(server.jobs) == 1
    plan = bfa.plan(circuit, server.backend(), shots=SHOTS, seed=1)
    by_hand = server.backend().run(plan.circuits, shots=plan.shots).result()
    assert_near(plan.result(by_hand).probability(truth), 1)


def steered(value, with_else, angle=1.1, on_register=False):
    """A fair bit decides rotations that do not commute, on a qubit that is in no basis state."""
    first = ClassicalRegister(1, "first")
    circuit = QuantumCircuit(QuantumRegister(2), first, ClassicalRegister(1, "last"))
    circuit.r(np.pi / 2, 0, 0)
    circuit.r(0.7, 0.3, 1)
    circuit.measure(0, 0)
    with circuit.if_test((first if on_register else first[0], value)) as otherwise:
        circuit.r(angle, 0.2, 1)
        circuit.r(0.9, 1.9, 1)
    if with_else:
        with otherwise:
            circuit.r(0.8, 2.6, 1)
    circuit.measure(1, 1)
    return circuit


def assert_steered(result, value, with_else, angle=1.1):
    for bit in (0, 1):
        branch = QuantumCircuit(1)
        turns = [(angle, 0.2), (0.9, 1.9)] if bit == value else [(0.8, 2.6)] * with_else
        for turn in [(0.7, 0.3), *turns]:
            branch.r(*turn, 0)
        assert_near(result.probability(f"1{bit}"), Statevector(branch).probabilities()[1] / 2, 0.04)


@pytest.mark.parametrize(("value", "with_else"), [(1, False), (0, False), (1, True), (0, True)])
@pytest.mark.parametrize("compiled", [False, True])
def test_feed_forward_runs_although_iqm_tests_only_for_one(value, with_else, compiled):
    circuit = steered(value, with_else, on_register=with_else)
    if compiled:
        circuit.z(0)  # no gate of IQM's, so its compiler runs
    before = circuit.copy()
    assert_steered(bfa.run(circuit, Server().backend(), shots=16_000, seed=1), value, with_else)
    assert circuit == before
    assert not any(
        block.metadata
        for item in circuit.get_instructions("if_else")
        for block in item.operation.blocks
    )


def test_feed_forward_takes_bound_angles_and_is_planned_as_it_is_sent():
    server = Server()
    backend = server.backend()
    circuit = steered(1, False, Parameter("turn"))
    results = bfa.run(circuit, backend, shots=16_000, seed=1, sweep=[[0.4], [-2.0]])
    for result, angle in zip(results, [0.4, -2.0], strict=True):
        assert_steered(result, 1, False, angle)
    options = {"shots": 800, "seed": 1, "calibration": results[0].calibration}
    sent = len(server.jobs)
    bfa.run(steered(0, True), backend, **options)
    assert_planned(bfa.plan(steered(0, True), backend, **options), backend, server.jobs[sent:])


def test_an_active_reset_is_mitigated():
    circuit = QuantumCircuit(1, 2)
    circuit.x(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(0)
    circuit.measure(0, 1)
    result = bfa.run(circuit, Server().backend(), shots=16_000, seed=1)
    assert_near(result.probability("01"), 1, 0.05)


def test_what_iqm_cannot_run_is_refused_before_the_calibration():
    wide = QuantumCircuit(2, 2)
    wide.measure([0, 1], [0, 1])
    with wide.if_test((wide.cregs[0], 1)):
        wide.r(1, 0, 0)
    reused = QuantumCircuit(1, 1)
    reused.measure(0, 0)
    reused.r(1, 0, 0)
    reused.measure(0, 0)
    no_reset = {"circuit_compilation_options": CircuitCompilationOptions(active_reset_cycles=0)}
    server = Server(steered=[0])
    for circuit, options, message in [
        (wide, {}, "multiple bits.*on one measured bit"),
        (reused, {}, "a bit of its own"),
        (steered(1, False), {}, "qubits that have cc_prx"),
        (qiskit_state(), no_reset, "active_reset_cycles"),
    ]:
        with pytest.raises(bfa.BFAError, match=message):
            bfa.run(circuit, server.backend(), shots=400, seed=1, run_options=options)
    assert not server.jobs
