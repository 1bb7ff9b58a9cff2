"""A bit that is recorded inverted is corrected with the rates of the state that its qubit held."""

import cirq
import numpy as np
import pytest

import bfa_core as bfa
from bfa_core.data import journal
from bfa_core.simulation import ReadoutNoise, with_readout_noise

A, B = cirq.LineQubit.range(2)
CIRCUIT = cirq.Circuit(cirq.X(A), cirq.X(B), cirq.measure(A, B, key="m", invert_mask=(True,)))


class Decay(cirq.NoiseModel):
    def noisy_operation(self, op):
        if not cirq.is_measurement(op):
            return op
        return [*(cirq.amplitude_damp(0.1 + 0.05 * q.x).on(q) for q in op.qubits), op]


def device():
    return cirq.DensityMatrixSimulator(noise=Decay())


def assert_right(result):
    for found, truth in [
        (result.expectation("ZI"), 1),
        (result.probability("01"), 1),
        (result.postselect({0: 0}).expectation("Z"), -1),
        (result.marginal([1, 0]).expectation("IZ"), 1),
    ]:
        assert abs(found.value - truth) < 4 * found.stderr < 0.06


def test_without_flips(tmp_path):
    result = bfa.run(CIRCUIT, device(), shots=20_000, masks="none", seed=1)
    assert_right(result)
    assert not result.data.masks.any() and "no flips" in repr(result.data)
    assert_right(bfa.mitigate(result.data, result.calibration))
    result.save(tmp_path / "result.bfa")
    assert_right(bfa.load(tmp_path / "result.bfa"))


def test_under_a_mask_and_its_complement():
    with pytest.warns(bfa.BFAWarning, match="one mask and its complement"):
        result = bfa.run(CIRCUIT, device(), shots=20_000, masks=[[1, 1], [0, 0]], seed=2)
    assert_right(result)
    assert result.data.masks.tolist() == [[True, True], [False, False]]


def test_a_reading_that_steers_a_condition():
    steered = cirq.Circuit(
        cirq.X(A),
        cirq.measure(A, key="a", invert_mask=(True,)),
        cirq.X(B).with_classical_controls("a"),
        cirq.measure(B, key="b"),
    )
    options = {"shots": 3000, "masks": "none", "feed_forward": False, "seed": 3}
    found = bfa.run(steered, device(), **options).expectation("ZI")
    assert abs(found.value - 1) < 4 * found.stderr < 0.1


def test_simulated_readout_error_acts_on_the_qubit():
    noisy = with_readout_noise(cirq.Simulator(), ReadoutNoise.from_rates([0, 0.02], [0.2, 0.1]))
    result = bfa.run(CIRCUIT, noisy, shots=20_000, masks="none", seed=4)
    raw = result.unmitigated().expectation("ZI")
    assert abs(raw.value - 0.6) < 4 * np.sqrt(0.64 / 20_000)
    assert_right(result)


def test_a_job_of_format_2_is_corrected_too(tmp_path):
    path = tmp_path / "job.bfa"
    bfa.run(CIRCUIT, device(), shots=20_000, masks="none", seed=5, save_to=path)
    records = journal.read(path)
    for circuit in records["stage/0"]["circuits"]:
        circuit["measurements"] = [each[:7] for each in circuit["measurements"]]
    assert_right(bfa.Job.from_record(records, None).result())
