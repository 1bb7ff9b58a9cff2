"""Seeds, names and fingerprints."""

import dataclasses

import cirq
import cirq_google
import numpy as np
import pytest
import sympy

from tests.cirq.support import ADAPTER, Q, Recorder, compile_, raw_bits, task

COIN = cirq.Circuit(cirq.H(Q[0]), cirq.measure(Q[0]))


@pytest.mark.parametrize(
    "kind",
    [cirq.Simulator, cirq.DensityMatrixSimulator, cirq.CliffordSimulator, cirq.StabilizerSampler],
)
def test_streams_follow_the_seed_and_leave_the_simulator_alone(kind):
    sampler, tasks = kind(seed=5), [task(compile_(COIN))] * 2
    first, again, other = (raw_bits(tasks, sampler, shots=64, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert len({each.tobytes() for each in [*first, *other]}) == 4
    assert sampler.run(COIN, repetitions=64) == kind(seed=5).run(COIN, repetitions=64)


def test_an_unseeded_simulator_does_not_draw_from_numpys_global_state():
    before = np.random.get_bit_generator().state["state"]
    raw_bits([task(compile_(COIN))], cirq.Simulator(), shots=8)
    np.testing.assert_equal(np.random.get_bit_generator().state["state"], before)


def test_a_subclass_keeps_what_it_records():
    class Counting(cirq.Simulator):
        runs = 0

        def run_sweep(self, program, params, repetitions=1):
            self.runs += 1
            return super().run_sweep(program, params, repetitions)

    sampler = Counting()
    raw_bits([task(compile_(COIN))] * 3, sampler)
    assert sampler.runs == 3


class Damping(cirq.NoiseModel):
    def __init__(self, rates):
        self.rates = rates

    def noisy_operation(self, operation):
        return [cirq.amplitude_damp(self.rates[q]).on(q) for q in operation.qubits], operation


def substituting(rate):
    return cirq.devices.noise_model.GateSubstitutionNoiseModel(lambda op: op**rate)


def test_names_differ_with_noise_and_not_with_seeds():
    def names(seed):
        noises = [None, cirq.bit_flip(0.1), cirq.bit_flip(0.2), substituting(1), substituting(2)]
        noises += [Damping({Q[0]: 0.1}), Damping({Q[0]: 0.2}), Damping({Q[1]: 0.2})]
        samplers = [cirq.Simulator(noise=noise, seed=seed) for noise in noises]
        return [ADAPTER.backend_name(each) for each in [*samplers, *map(Recorder, samplers)]]

    assert len(set(names(1))) == 16
    assert names(1) == names(2)
    assert names(1)[0] == "cirq.Simulator"


@pytest.mark.parametrize("attribute", ["noise", "error_rates", "_confusion", "_target"])
def test_a_sampler_of_the_users_own_is_named_by_its_noise_or_target(attribute):
    one, other = Recorder(cirq.Simulator()), Recorder(cirq.Simulator())
    setattr(one, attribute, "a")
    setattr(other, attribute, "b")
    assert ADAPTER.backend_name(one) != ADAPTER.backend_name(other)


def test_a_name_does_not_change_with_use():
    sampler = Recorder(cirq.Simulator(noise=Damping({Q[0]: 0.1})))
    name = ADAPTER.backend_name(sampler)
    raw_bits([task(compile_(COIN))], sampler)
    assert ADAPTER.backend_name(sampler) == name


class Turn(cirq.Gate):
    def __init__(self, angle):
        self.angle = angle

    def _num_qubits_(self):
        return 1

    def _unitary_(self):
        return cirq.unitary(cirq.rx(self.angle))


def test_fingerprints_tell_circuits_apart():
    def fingerprints():
        key = cirq.MeasurementKey("m")
        operations = [
            *(gate.on(Q[0]) for gate in [Turn(0.1), Turn(0.2), cirq.X**0.1, cirq.X**0.1000001]),
            *(cirq.X(Q[0]) ** sympy.Symbol(name) for name in "ab"),
            *(cirq.X(Q[0]).with_classical_controls(cirq.KeyCondition(key, i)) for i in (0, 1)),
            *(cirq.CircuitOperation(COIN.freeze(), repetitions=n) for n in (1, 2)),
            *(cirq.measure(*Q[:2], key="m", invert_mask=mask) for mask in [(), (True,)]),
            cirq.measure(Q[1], Q[0], key="m"),
            cirq.measure(Q[1], Q[0], key="m", confusion_map={(0,): np.eye(2)}),
            *(cirq.measure(Q[1], confusion_map={(0,): [[1, 0], [p, 1 - p]]}) for p in (0.1, 0.2)),
            cirq.measure(Q[1], Q[0], key="m").with_tags("fast"),
        ]
        return [ADAPTER.fingerprint(cirq.Circuit(each)) for each in operations]

    assert len(set(fingerprints())) == 17
    assert fingerprints() == fingerprints()
    assert ADAPTER.fingerprint(COIN) == ADAPTER.fingerprint(COIN.freeze())


def test_a_fingerprint_leaves_out_the_hashes_that_cirq_caches():
    def circuit():
        reader = cirq.X(Q[0]).with_classical_controls("m")
        return cirq.Circuit.from_moments(cirq.measure(Q[0], key="m"), Turn(1).on(Q[0]), reader)

    used = circuit()
    cirq.Simulator(seed=1).run(used.freeze())
    hash(used.freeze())
    assert ADAPTER.fingerprint(used) == ADAPTER.fingerprint(circuit())


def test_a_name_ignores_the_order_of_googles_tables_which_varies_by_process():
    noise = cirq_google.engine.load_device_noise_properties("rainbow")
    backwards = dataclasses.replace(
        noise, gate_pauli_errors=dict(reversed(noise.gate_pauli_errors.items()))
    )
    one, other, changed = (
        ADAPTER.backend_name(
            cirq.Simulator(noise=cirq_google.NoiseModelFromGoogleNoiseProperties(each))
        )
        for each in [noise, backwards, noise.with_params(readout_errors=[0.1, 0.2])]
    )
    assert one == other != changed
