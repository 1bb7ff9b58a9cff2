"""The real IBMQBackend and runtime sampler, on a fake device behind a stand-in service."""

import multiprocessing
import sys

import pytest
from pytket import Bit, Circuit
from pytket.circuit import Node, OpType
from pytket.extensions.qiskit import IBMQEmulatorBackend
from pytket.predicates import UserDefinedPredicate
from qiskit_ibm_runtime import SamplerOptions, SamplerV2
from sympy import Symbol

import bfa_core as bfa
from benchmarks.cases_tket import pauli_sum
from tests.tket.ibm_service import SAMPLER, Job, Service
from tests.tket.support import ADAPTER, close, compiled


@pytest.fixture
def serve(tmp_path, monkeypatch):
    def start(**options):
        service = Service(tmp_path, **options)
        monkeypatch.setattr(SAMPLER, service.sampler())
        return service

    return start


def star():
    circuit = Circuit(4).X(0).X(3).CX(0, 1).CX(0, 2).CX(0, 3)
    z, a = circuit.add_c_register("z", 2), circuit.add_c_register("a", 1)
    qubits = circuit.qubits
    return circuit.Measure(qubits[3], z[1]).Measure(qubits[0], z[0]).Measure(qubits[2], a[0])


def flips(circuit):
    """For each measured qubit of a Qiskit circuit, whether it has an X between barriers."""
    names = {qubit: [] for qubit in circuit.qubits}
    for instruction in circuit.data:
        for qubit in instruction.qubits:
            names[qubit].append(instruction.name)
    return tuple(
        (index, each[-4:] == ["barrier", "x", "barrier", "measure"])
        for index, each in enumerate(names.values())
        if "measure" in each
    )


def test_a_routed_circuit_is_valid_flipped_and_mitigated(serve):
    service = serve()
    result = bfa.run(star(), service.connect(), shots=8000, seed=1)
    assert close(result.probability("110"), 1)
    assert not close(result.unmitigated().probability("110"), 1)
    (job,) = service.submitted
    for circuit in job:
        for each in circuit.data:
            qubits = tuple(circuit.find_bit(qubit).index for qubit in each.qubits)
            supported = service.device.target.instruction_supported(each.name, qubits)
            assert supported or each.name == "barrier"
    masks = [flips(circuit) for circuit in job]
    assert len(set(masks)) == 8 and all(masks.count(mask) == 2 for mask in masks)
    assert {f"node[{index}]" for index, _ in masks[0]} == set(result.calibration.qubits)


def test_a_placed_circuit_keeps_its_nodes_and_an_unplaced_one_is_not_run_as_it_is(serve):
    backend = serve().connect()
    circuit = Circuit(2).H(0).CX(0, 1).measure_all()
    with pytest.raises(bfa.BFAError, match="DirectednessPredicate"):
        compiled(Circuit(1).X(0).measure_all(), backend, compiler=False)
    circuit.rename_units(dict(zip(circuit.qubits, [Node(4), Node(3)], strict=True)))
    assert {m.bit: m.qubit for m in compiled(circuit, backend).measurements} == {
        0: "node[4]",
        1: "node[3]",
    }


def collect(folder, pipe):
    path = pipe.recv()
    backend, job = Service(folder).connect(), bfa.load(path)
    status, result = job.status(backend), job.result(backend)
    pipe.send((status, dict(result.counts), tuple(result.expectation("ZIZ"))))


@pytest.mark.skipif(sys.platform != "linux", reason="forks, to save importing the SDKs again")
def test_another_process_collects_the_same_result(serve, tmp_path):
    """The collector is forked before the job exists, so it knows only what the file says."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    collector = context.Process(target=collect, args=(tmp_path, theirs), daemon=True)
    collector.start()
    theirs.close()
    job = bfa.submit(star(), serve().connect(), shots=800, seed=2)
    job.save(tmp_path / "job.bfa")
    assert job.batches == ("running",)
    ours.send(tmp_path / "job.bfa")
    result = job.result()
    assert ours.poll(120)
    assert ours.recv() == ("done", result.counts, tuple(result.expectation("ZIZ")))
    collector.join()


def test_a_failed_batch_loses_only_itself(serve, tmp_path):
    service = serve(per_job=6, failing={1})
    job = bfa.submit(star(), service.connect(), shots=4000, seed=3)
    assert job.status() == "failed"
    with pytest.raises(bfa.JobError, match="Batch 2 of 3"):
        job.result()
    job.save(tmp_path / "job.bfa")
    job, backend = bfa.load(tmp_path / "job.bfa"), service.connect()
    assert job.batches == ("done", "failed", "done")
    job.resubmit(backend, star())
    assert close(job.result().probability("110"), 1)
    assert len(service.submitted) == 4
    assert list(map(flips, service.submitted[3])) == list(map(flips, service.submitted[1]))


@pytest.mark.parametrize("kind", [dict, SamplerOptions])
@pytest.mark.parametrize(
    ("group", "key", "value"),
    [
        ("twirling", "enable_measure", True),
        ("twirling", "enable_gates", True),
        ("execution", "meas_type", "kerneled"),
        ("execution", "init_qubits", False),
    ],
)
def test_options_that_spoil_the_flips_are_refused(serve, kind, group, key, value):
    service = serve()
    backend = service.connect(sampler_options=kind(**{group: {key: value}}))
    with pytest.raises(bfa.BFAError, match=key):
        bfa.calibrate(backend, [0], shots=100)
    assert not service.submitted


def test_a_fixed_seed_is_dropped_and_other_options_are_kept(serve):
    service = serve()
    options = SamplerOptions(simulator={"seed_simulator": 3}, execution={"rep_delay": 1e-4})
    bfa.calibrate(service.connect(sampler_options=options), [1], shots=100, seed=1)
    (sent,) = service.options
    assert not sent.simulator.seed_simulator and sent.execution.rep_delay == 1e-4
    assert options.simulator.seed_simulator == 3


def test_feed_forward_needs_a_device_that_declares_it(serve):
    circuit = Circuit(1, 2).SX(0).Measure(0, 0).X(0, condition=Bit(0)).Measure(0, 1)
    service = serve()
    with pytest.raises(bfa.BFAError, match="feed-forward"):
        bfa.run(circuit, service.connect(), shots=100)
    assert not service.submitted
    backend = serve(conditional=True).connect()
    assert close(bfa.run(circuit, backend, shots=4000, seed=4).expectation("IZ"), 1)
    for _ in range(23):
        circuit.SX(0, condition=Bit(1))
    limits = ADAPTER.limits(backend, [compiled(circuit, backend, placed)])
    assert (limits.circuits, limits.executions) == (100, 10_000_000)


def test_a_run_fits_one_job_of_the_session(serve):
    wide = Circuit(5).measure_all()
    plan = bfa.plan(wide, serve(per_job=50).connect(), shots=8000)
    assert (plan.jobs, len(plan.circuits), plan.shots) == (1, 32, 500)


def test_what_ibm_cannot_do_under_a_condition_is_refused_before_the_calibration(serve):
    service = serve(conditional=True)
    start = Circuit(1, 2).SX(0).Measure(0, 0)
    decoupling = {"sampler_options": SamplerOptions(dynamical_decoupling={"enable": True})}
    for circuit, options, message in [
        (start.copy().X(0, condition=Bit(0)), decoupling, "dynamical decoupling"),
        (start.copy().Reset(0, condition=Bit(0)), {}, "cannot reset"),
    ]:
        with pytest.raises(bfa.BFAError, match=message):
            bfa.run(circuit.Measure(0, 1), service.connect(), shots=100, run_options=options)
    assert not service.submitted


def placed(circuit):
    circuit.rename_units({circuit.qubits[0]: Node(0)})
    return circuit


def test_the_emulator_sweeps_under_a_name_of_its_own(serve):
    service = serve()
    emulator = IBMQEmulatorBackend("fake_manila", service=service)
    assert ADAPTER.backend_name(emulator) != ADAPTER.backend_name(service.connect())
    circuit, operator = Circuit(2).Ry(Symbol("t"), 1), pauli_sum([(1, "ZX")])
    (found,) = bfa.estimate(circuit, operator, emulator, shots=2000, seed=5, sweep=[{"t": -0.5}])
    assert close(found, -1)


def test_a_running_job_is_waited_for_without_the_backends_own_long_sleep(serve, monkeypatch):
    service, states = serve(), ["RUNNING"] * 2
    status = Job.status
    monkeypatch.setattr(Job, "status", lambda job: states.pop() if states else status(job))
    monkeypatch.setattr(SAMPLER.replace("SamplerV2", "sleep"), pytest.fail)
    backend = service.connect()
    backend._monitor = True
    assert bfa.run(star(), backend, shots=80, seed=1).shots == 80 and not states


def test_a_session_that_ibm_has_closed_is_replaced(serve, monkeypatch):
    backend = serve().connect()
    bfa.run(star(), backend, shots=80, seed=1)
    first = backend._session
    bfa.run(star(), backend, shots=80, seed=1)
    assert backend._session is first
    monkeypatch.setattr(first, "status", lambda: "Closed")
    assert bfa.run(star(), backend, shots=80, seed=1).shots == 80
    assert backend._session is not first


def test_decoupling_is_refused_where_the_runtime_would_fail_on_it(serve):
    service = serve()
    options = SamplerOptions(dynamical_decoupling={"enable": True})
    if "executor" not in SamplerV2.__module__:
        pytest.skip("this runtime leaves decoupling to IBM's service")
    with pytest.raises(bfa.BFAError, match=r"dynamical_decoupling\.enable = False"):
        bfa.run(star(), service.connect(sampler_options=options), shots=80)
    assert not service.submitted


def test_a_circuit_that_only_some_masks_spoil_is_refused_before_any_is_sent(serve, monkeypatch):
    service = serve(per_job=4)
    backend = service.connect()
    plain = UserDefinedPredicate(lambda circuit: circuit.n_gates_of_type(OpType.X) != 1)
    required = [*backend.required_predicates, plain]
    monkeypatch.setattr(type(backend), "required_predicates", property(lambda _: required))
    with pytest.raises(bfa.BFAError, match="nothing was sent"):
        bfa.run(Circuit(3).measure_all(), backend, shots=80, masks=8)
    assert not service.submitted


@pytest.mark.parametrize("per_job", [300, 12, 1])
def test_a_plan_counts_what_is_sent(serve, per_job):
    service = serve(per_job=per_job)
    plan = bfa.plan(star(), service.connect(), shots=80, seed=1)
    bfa.run(star(), service.connect(), shots=80, seed=1)
    sent = service.submitted
    assert (plan.jobs, len(plan.circuits)) == (len(sent), sum(map(len, sent)))


def test_a_job_fits_the_time_after_which_ibm_would_cancel_it(serve):
    options = SamplerOptions(max_execution_time=60, execution={"rep_delay": 4e-4})
    plan = bfa.plan(star(), serve().connect(sampler_options=options), shots=400_000)
    assert 30 < 4e-4 * plan.total_shots / plan.jobs < 58
