"""Plans that know what a circuit costs, and the options that describe a backend."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bfa_core as bfa
import testbed
from bfa_core.adapters import Limits
from testbed import Device, ServiceAdapter, active_reset
from testbed.service import Flipped

PAID = Limits(fee="circuit")


def state(width):
    return (np.arange(width) % 3 == 0)[None]


@pytest.mark.parametrize("limits", [PAID, Limits(circuits=1), Limits(one_job_each=True)])
@pytest.mark.parametrize(("width", "circuits"), [(1, 4), (2, 8), (5, 16), (27, 16), (156, 16)])
def test_a_run_sends_at_most_16_circuits_where_each_costs(limits, width, circuits):
    backend = testbed.backend(limits=limits)
    assert bfa.run(state(width), backend, shots=4000, seed=1).shots == 4000
    assert sum(count for count, _ in backend.backend.sent) == circuits


def test_few_masks_still_remove_biased_errors():
    result = bfa.run(
        state(9), testbed.backend(Device.biased(9, 0.02, 0.07), limits=PAID), shots=40_000, seed=2
    )
    found, raw = (each.expectation("Z" * 9) for each in (result, result.unmitigated()))
    assert abs(found.value + 1) < 4 * found.stderr < abs(raw.value + 1)


def test_each_further_circuit_adds_its_own_masks_and_no_calibration():
    backend = testbed.backend(limits=PAID)
    first, *_ = bfa.run([state(5), ~state(5), state(4)], backend, shots=800, seed=1)
    bfa.run(state(5), backend, shots=800, calibration=first.calibration)
    bfa.calibrate(backend, range(5), shots=800)
    bfa.run(state(5), backend, shots=800, calibration_shots=1600)
    assert backend.backend.sent == [(32, 100), (8, 100), (16, 50), (8, 100), (8, 200)]


def test_feed_forward_adds_a_pair_for_each_pattern_to_the_cheap_plan():
    backend = testbed.backend(Device.biased(1, 0.03, 0.06), limits=PAID)
    bfa.run(active_reset(state(1)), backend, shots=4000, seed=1)
    assert sum(count for count, _ in backend.backend.sent) <= 16


def test_the_user_has_the_last_word_on_masks_and_fees():
    backend = testbed.backend(limits=Limits(circuits=1))
    assert len(bfa.plan(state(5), backend, shots=4000, masks=20).circuits) == 40
    assert len(bfa.plan(state(5), backend, shots=4000, limits=Limits(fee="none")).circuits) == 64
    assert len(bfa.plan(state(5), testbed.backend(), shots=4000, limits=PAID).circuits) == 16


def test_a_run_fits_one_job_where_jobs_cost():
    backend = testbed.backend(limits=Limits(circuits=300, fee="job"))
    bfa.run(state(156), backend, shots=4096, seed=1)
    bfa.run(state(4), backend, shots=4096, seed=1)
    assert backend.backend.sent == [(256, 32), (32, 256)]


def test_a_mask_that_would_be_repeated_becomes_two_masks():
    backend = testbed.backend(limits=Limits(shots=1000, fee="circuit"))
    result = bfa.run(state(5), backend, shots=16_000, seed=1)
    assert backend.backend.sent == [(32, 1000)] and len(np.unique(result.data.masks, axis=0)) == 16


@pytest.mark.filterwarnings("ignore::bfa_core.BFAWarning")  # of too few masks
@given(
    shots=st.integers(100, 5000),
    least=st.integers(1, 100),
    room=st.integers(0, 300),
    circuits=st.integers(1, 40),
    fee=st.sampled_from([None, "none", "job", "circuit"]),
    theirs=st.booleans(),
)
def test_limits_are_kept_whoever_states_them_and_the_plan_tells_the_cost(
    shots, least, room, circuits, fee, theirs
):
    limits = Limits(circuits=circuits, shots=least + room + 20, least_shots=least, fee=fee)
    backend = testbed.backend(limits=limits if theirs else Limits(circuits=50))
    options = {"shots": shots, "seed": 1, "limits": None if theirs else limits}
    plan = bfa.plan(state(4), backend, **options)
    assert not backend.backend.sent
    assert shots <= bfa.run(state(4), backend, **options).shots <= 2 * shots + 16
    for count, each in backend.backend.sent:
        assert count <= circuits and least <= each <= limits.shots
    if fee in ("job", "circuit"):
        assert {each for _, each in backend.backend.sent} == {plan.shots}
        assert plan.jobs == len(backend.backend.sent)
        assert len(plan.circuits) == sum(count for count, _ in backend.backend.sent)


def test_a_plan_prints_jobs_circuits_and_shots():
    plan = bfa.plan(state(5), testbed.backend(limits=Limits(one_job_each=True)), shots=4000)
    assert str(plan) == "<Plan: 16 jobs, 16 circuits of 500 shots each, 8,000 shots in all>"


@pytest.mark.parametrize("circuit", [state(2), active_reset(state(2))])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": {"circuits": 3}}, "must be a bfa.adapters.Limits"),
        ({"limits": Limits(circuits=0)}, "Limits.circuits must be a whole number"),
        ({"limits": Limits(fee="cheap")}, "Limits.fee must be"),
        ({"limits": Limits(shots=50)}, "at least 100 shots and at most 50"),
        ({"masks": 64}, "64 masks would take 6,400 shots and not 1,000"),
        ({"masks": np.tri(4, 7)}, "The masks have 7 columns"),
        ({"run_options": ["fast"]}, "must be a dict"),
        ({"run_options": {"shots": 5}}, "cannot hold shots"),
        ({"run_options": {"priority": 1}}, "takes no run_options"),
    ],
)
def test_a_refusal_comes_before_any_job(circuit, options, message):
    backend = testbed.backend(Device.biased(2), limits=Limits(least_shots=100))
    with pytest.raises(bfa.BFAError, match=message):
        bfa.run(circuit, backend, shots=1000, **options)
    assert not backend.backend.sent


class Configurable(ServiceAdapter):
    """Notes the options of each job that is accepted."""

    options = None

    def with_run_options(self, options):
        configured = Configurable()
        configured.options = options
        return configured

    def submit(self, backend, tasks, *, shots, seed):
        number = super().submit(backend, tasks, shots=shots, seed=seed)
        backend.options.append(self.options)
        return number


def test_run_options_follow_a_job_and_stay_out_of_its_file(tmp_path):
    backend = testbed.backend(adapter=Configurable, faults=[None, "refused", "refused"])
    options = {"key": "s3cret"}
    service = backend.backend
    service.options = []
    with pytest.raises(bfa.JobError) as caught:
        bfa.run(state(2), backend, shots=400, limits=Limits(circuits=3), run_options=options)
    service.faults = [None, "refused"]
    caught.value.job.resubmit(backend)
    caught.value.job.save(tmp_path / "job")
    assert "s3cret" not in repr(caught.value.job.ledger.records)
    job = bfa.load(tmp_path / "job")
    with pytest.raises(bfa.BFAError, match="made with run_options="):
        job.resubmit(backend, state(2))
    job.resubmit(backend, state(2), run_options=options)
    assert job.result().counts == {"10": 400} and service.options == [options] * 3


def test_a_bit_that_nothing_writes_must_come_back_as_0():
    class Shifting(ServiceAdapter):
        def compile(self, circuit, backend, *, compiler, seed):
            compiled = super().compile(circuit, backend, compiler=compiler, seed=seed)
            return type(compiled)(
                circuit=compiled.circuit, measurements=compiled.measurements[1:], num_bits=3
            )

        def flip(self, task):
            unwritten = task.compiled.num_bits - len(task.flips)
            return Flipped(task.compiled.circuit, np.pad(task.flips, (unwritten, 0)))

    assert bfa.run(~state(3), testbed.backend(adapter=Shifting), shots=8).counts == {"011": 8}
    with pytest.raises(bfa.JobError, match="bit 0, which the circuit never writes"):
        bfa.run(state(3), testbed.backend(adapter=Shifting), shots=8)
