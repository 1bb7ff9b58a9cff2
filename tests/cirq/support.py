"""What the tests of the Cirq adapter share."""

import itertools

import cirq
import numpy as np

from bfa_cirq._adapter import CirqAdapter
from bfa_core.adapters import Task

ADAPTER = CirqAdapter()
Q = cirq.LineQubit.range(12)


def compile_(circuit, sampler=None, compiler=None):
    return ADAPTER.compile(circuit, sampler or cirq.Simulator(), compiler=compiler, seed=1)


def task(compiled, flips=None, inversions=None):
    """A task; by default every reading is flipped, and conditions see the corrected bit."""
    steers = np.array([each.steers for each in compiled.measurements])
    flips = np.ones_like(steers) if flips is None else np.array(flips, dtype=bool)
    inversions = flips & steers if inversions is None else np.array(inversions, dtype=bool)
    return Task(compiled, flips, inversions)


def raw_bits(tasks, sampler=None, shots=1, seed=1):
    sampler = sampler or cirq.Simulator()
    handle = ADAPTER.submit(sampler, tasks, shots=shots, seed=seed)
    return ADAPTER.collect(sampler, handle, [each.compiled.readout for each in tasks])


def outcomes_under_every_mask(circuit, sampler=None, compiler=None):
    """The outcomes of one shot under each mask, with the flips undone, as a set of strings."""
    compiled = compile_(circuit, sampler, compiler)
    masks = itertools.product([0, 1], repeat=compiled.num_bits)
    tasks = [task(compiled, mask) for mask in masks]
    return {
        "".join(map(str, (bits[0] ^ each.flips ^ each.inversions).astype(int)))
        for each, bits in zip(tasks, raw_bits(tasks, sampler), strict=True)
    }


def confusion(p01, p10):
    """Cirq's matrix, whose rows are the true values."""
    return np.array([[1 - p01, p01], [p10, 1 - p10]])


def within(estimate, truth, sigmas=4):
    return abs(estimate.value - truth) <= sigmas * estimate.stderr + 1e-6


class Recorder(cirq.Sampler):
    """A sampler that is no simulator, and keeps the batches that it passes on."""

    def __init__(self, inner):
        self.inner, self.batches = inner, []

    def run_sweep(self, program, params, repetitions=1):
        return self.inner.run_sweep(program, params, repetitions)

    def run_batch(self, programs, params_list=None, repetitions=1):
        self.batches.append(list(programs))
        return self.inner.run_batch(programs, params_list, repetitions)
