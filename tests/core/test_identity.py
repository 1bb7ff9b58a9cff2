"""Models and calibrations are matched by qubit, and a mapping is never read as its keys."""

import numpy as np
import pytest

import bfa_core as bfa
import testbed
from bfa_core.simulation import ReadoutNoise, with_readout_noise
from testbed import Circuit, Device, Mix, ServiceAdapter, active_reset

NOISE = ReadoutNoise.from_rates([0.01, 0.03, 0.08, 0.02], [0.02, 0.09, 0.26, 0.15])
STATE, ROUTE = np.array([[1, 1, 0]]), (2, 0, 1)


class Routed(ServiceAdapter):
    def compile(self, circuit, backend, *, compiler, seed):
        routed = Circuit((Mix(ROUTE, circuit.astype(bool)),)).measured(ROUTE)
        return super().compile(routed, backend, compiler=compiler, seed=seed)


BACKEND = testbed.backend(NOISE, Routed)


@pytest.fixture(scope="module")
def calibration():
    return bfa.calibrate(BACKEND, range(3), shots=40_000, seed=1)


@pytest.fixture(scope="module")
def result(calibration):
    return bfa.run(STATE, BACKEND, shots=40_000, calibration=calibration, seed=2)


def is_right(result):
    found = result.expectations(["ZII", "IZI", "IIZ"])
    return all(abs(e.value - z) < 4 * e.stderr for e, z in zip(found, (-1, -1, 1), strict=True))


@pytest.mark.parametrize("fitted", [False, True])
def test_a_results_own_model_corrects_the_same_qubits_again(calibration, fitted):
    options = {"shots": 40_000, "calibration": calibration}
    first = bfa.run(
        STATE, BACKEND, model=calibration.fit() if fitted else "auto", seed=3, **options
    )
    assert first.model.error_rates == pytest.approx(calibration.error_rates[list(ROUTE)])
    assert is_right(bfa.run(STATE, BACKEND, model=first.model, seed=4, **options))
    assert is_right(bfa.mitigate(first.data, calibration, first.model))
    assert is_right(bfa.mitigate(first.data, calibration.subset(ROUTE), first.model))


def test_a_results_model_that_cannot_be_matched_is_refused(calibration, result):
    exact = bfa.Model.from_probabilities(calibration.fit("dense").probabilities())
    given = bfa.run(STATE, BACKEND, shots=80, calibration=calibration, model=exact, seed=5)
    reset = bfa.run(
        active_reset(STATE),
        testbed.backend(Device([0.01] * 3, 0.04)),
        shots=800,
        seed=6,
    )
    for each in (result.marginal([1, 0]), given, reset):
        with pytest.raises(bfa.BFAError, match="a result's own model"):
            bfa.run(STATE, BACKEND, shots=80, calibration=each.calibration, model=each.model)


def test_shots_are_matched_to_a_wider_calibration_by_qubit(result, tmp_path):
    wider = bfa.calibrate(BACKEND, [3, 1, 2, 0], shots=40_000, seed=7)
    bare = bfa.Calibration.from_counts(wider.data.counts, flips_undone=True, qubits=[3, 1, 2, 0])
    bare.save(tmp_path / "bare.bfa")
    for each in (wider, bare, bfa.load(tmp_path / "bare.bfa")):
        again = bfa.mitigate(result.data, each)
        assert is_right(again) and again.data.qubits == ROUTE
        with pytest.raises(bfa.BFAError, match="no qubit 0"):
            bfa.mitigate(result.data, each.subset([3, 1, 2]))


def test_a_calibration_made_from_a_results_shots_keeps_their_qubits():
    zeros = bfa.run(0 * STATE, BACKEND, shots=800, seed=8)
    assert bfa.Calibration.from_shots(zeros.data).qubits == ROUTE


@pytest.mark.parametrize(
    "slip",
    [
        lambda r, where: r.calibration.subset(where),
        lambda r, where: r.calibration.fit("grouped", groups=[where]),
        lambda r, where: r.calibration.fit("grouped", groups={(0, 1): "pair"}),
        lambda r, where: r.data.subset(where),
        lambda r, where: r.marginal(where),
        lambda r, where: r.expectation(where),
        lambda r, where: r.expectations({"ZII": 0.5}),
        lambda r, where: bfa.calibrate(BACKEND, where, shots=8),
        lambda r, where: bfa.Calibration.from_shots(r.data, qubits=where),
        lambda r, where: with_readout_noise(testbed.backend(), NOISE, qubits=where | {3: 3}),
    ],
)
def test_a_mapping_is_not_read_as_its_keys(result, slip):
    with pytest.raises(bfa.BFAError):
        slip(result, dict(enumerate(ROUTE)))
