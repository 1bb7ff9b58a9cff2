import itertools

import numpy as np
import pytest
import stim
from bfa_stim import StimBackend

import bfa_core as bfa

P01, P10 = [0.01, 0.03, 0.02, 0.05], [0.12, 0.06, 0.09, 0.15]


def within(estimate, truth):
    return abs(estimate.value - truth) <= 4 * estimate.stderr


def test_the_backend_misreads_each_qubit_at_its_own_rate():
    (bits,) = StimBackend(P01, P10).run([stim.Circuit("X[tag] 3 1\nM 3 0 1")], 40_000, seed=1)
    assert bits.mean(axis=0) == pytest.approx([0.85, 0.01, 0.94], abs=4 * 0.36 / 200)


def test_biased_readout_is_mitigated():
    circuit = stim.Circuit("H 0\nCX 0 1 1 3\nX 3\nM 3 0 1")
    result = bfa.run(circuit, StimBackend(P01, P10), shots=40_000, seed=1)
    assert within(result.probability("100"), 0.5)
    assert within(result.expectation("ZZI"), -1)
    assert result.unmitigated().expectation("ZZI").value > -0.8


def test_stims_own_measurement_noise_is_calibrated():
    result = bfa.run(stim.Circuit("X 0\nM(0.2) 0\nMR(0.1) 1"), StimBackend(), shots=20_000, seed=1)
    assert within(result.probability("10"), 1)
    assert within(result.unmitigated().probability("10"), 0.8 * 0.9)


def test_every_mask_gives_what_stim_gives():
    circuit = stim.Circuit("""
        X 0
        M 0 !1 0
        REPEAT 2 {
            CX 0 1
            MR 1
            X 0
            DETECTOR rec[-1]
        }
        M 1 0
    """)
    (expected,) = circuit.compile_sampler().sample(1).astype(int)
    masks = list(itertools.product([False, True], repeat=7))
    result = bfa.run(circuit, StimBackend(), shots=128, masks=masks, seed=1)
    assert result.counts == {"".join(map(str, expected)): 128}


def test_a_thousand_qubits():
    pairs = " ".join(f"{i} {i + 1}" for i in range(999))
    circuit = stim.Circuit(f"H 0\nCX {pairs}\nM {' '.join(map(str, range(1000)))}")
    rates = np.linspace(0.002, 0.02, 1000)
    backend = StimBackend(rates / 2, rates[::-1] * 2)
    result = bfa.run(circuit, backend, shots=8192, masks=1024, model="independent", seed=1)
    assert within(result.expectation("Z" * 10 + "I" * 980 + "Z" * 10), 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("MX 0", "MX is not supported"),
        ("MPP Z0*Z1", "MPP is not supported"),
        ("M 0\nCX rec[-1] 1\nM 1", "no feed-forward"),
        ("REPEAT 1000000000000 {\nM 0\n}", "limit"),
        ("M 4", "rates for 4 qubits"),
        ("H 0", "measure"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(bfa.BFAError, match=message):
        bfa.run(stim.Circuit(text), StimBackend(P01, P10), shots=64)


@pytest.mark.parametrize("rates", [1.5, [0.1, -0.1], [[0.1]], "low", float("nan")])
def test_rates_must_be_probabilities(rates):
    with pytest.raises(bfa.BFAError, match="p10 must be"):
        StimBackend(p10=rates)


def test_an_inverted_result_is_corrected_at_the_rates_of_its_qubits_state():
    circuit = stim.Circuit("X 0 1\nM !0 1")
    result = bfa.run(circuit, StimBackend(P01, P10), shots=40_000, masks="none", seed=1)
    assert within(result.unmitigated().expectation("ZI"), 1 - 2 * P10[0])
    assert within(result.probability("01"), 1)
