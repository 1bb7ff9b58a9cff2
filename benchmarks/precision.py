"""The shots that a precision costs on two molecules, and whether the value can be trusted."""

import json
import sys
import time

import numpy as np
from qiskit.quantum_info import PauliList

import bfa_core as bfa
import testbed
from benchmarks import states
from benchmarks.devices import SHARED, biased
from benchmarks.measure import duration, table
from bfa_core.adapters import Limits
from bfa_core.running.compiling.observables import Grouping

CHEMICAL = 1.6e-3
NAMES = {"h4": "H4", "lih": "LiH"}


def molecule(name):
    """Its Hamiltonian, its ground and Hartree-Fock states, and a device with 2% readout error."""
    saved = json.loads((SHARED / "hamiltonians" / f"{name}.json").read_text())
    terms = saved["terms"]
    width = len(next(iter(terms)))
    occupied = 1.0 * (np.arange(2**width) == 2 ** saved["electrons"] - 1)
    both = {"ground": states.ground_state(terms), "Hartree-Fock": occupied}
    assert abs(states.exact(both["ground"], terms) - saved["ground_energy"]) < 1e-6
    return terms, both, biased(width, 0.02, 0.02)


def equal_split(state, terms, noise):
    """The shots that `shots=` needs, scaled from the error bar of one run."""
    backend = testbed.backend(noise)
    found = bfa.estimate(state, terms, backend, shots=51_200, seed=1)
    return backend.backend.paid * (found.stderr / CHEMICAL) ** 2


def qiskit_split(state, terms):
    """The shots that BackendEstimatorV2's groups need, equal for each, with perfect readout."""
    labels = sorted(word[::-1] for word in terms if word.strip("I"))
    groups = PauliList(labels).group_commuting(qubit_wise=True)
    variance = 0.0
    for group in groups:
        image = states.matrix({k[::-1]: terms[k[::-1]] for k in group.to_labels()}) @ state
        variance += np.vdot(image, image).real - np.vdot(state, image).real ** 2
    return len(groups) * variance / CHEMICAL**2


def costs(name):
    terms, both, noise = molecule(name)
    state = both["ground"]
    peers = [equal_split(state, terms, noise), qiskit_split(state, terms)]
    for device, limits in [
        ("No limits", Limits()),
        ("300 circuits a job", Limits(circuits=300, fee="job")),
        ("A fee for each circuit", Limits(fee="circuit")),
    ]:
        backend = testbed.backend(noise, limits=limits)
        found = bfa.estimate(state, terms, backend, precision=CHEMICAL, seed=1)
        jobs = backend.backend.sent
        miss = found.value - states.exact(state, terms)
        assert found.spending.shots == backend.backend.paid
        yield (
            NAMES[name],
            device,
            *(f"{shots / 1e6:.2f}" for shots in (found.spending.shots, *peers)),
            f"{1000 * miss:+.2f} ± {1000 * found.stderr:.2f}",
            len(found.spending.rounds),
            len(jobs),
            sum(circuits for circuits, _ in jobs),
        )


def trials(name, kind, precision, count):
    terms, both, noise = molecule(name)
    rng, truth, found = np.random.default_rng(1), states.exact(both[kind], terms), []
    for _ in range(count):
        each = bfa.estimate(
            both[kind], terms, testbed.backend(noise), precision=precision, seed=rng
        )
        spent = each.spending
        found.append((each.value - truth, each.stderr, spent.shots, len(spent.rounds)))
    misses, stated, shots, rounds = np.transpose(found)
    return (
        f"{NAMES[name]}, {kind}",
        f"{1000 * precision:g}",
        f"{1000 * misses.mean():+.2f} ± {1000 * misses.std() / count**0.5:.2f}",
        f"{np.mean(np.abs(misses) < 1.96 * stated):.1%}",
        f"{stated.min() / precision:.2f} to {stated.max() / precision:.2f}",
        f"{misses.std() / precision:.2f}",
        f"{shots.mean() / 1e6:.2f}, {shots.max() / 1e6:.2f}",
        f"{rounds.mean():.1f}, {rounds.max():.0f}",
    )


def grouping(weight):
    rng = np.random.default_rng(weight)
    terms = [
        (
            rng.normal(),
            dict(zip(rng.permutation(100).tolist(), rng.choice(list("XYZ"), weight), strict=False)),
        )
        for _ in range(10_000)
    ]
    start = time.process_time()
    found = Grouping.of([terms], weighted=True)
    found.sums_over(0, [100] * len(found.bases))
    return weight, len(found.bases), duration(time.process_time() - start)


def main(count=300):
    headings = ["qubits in a term", "bases", "CPU time"]
    table("Grouping 10,000 terms on 100 qubits", headings, map(grouping, (2, 4, 20, 100)))
    if not SHARED.is_dir():
        print("Skipped: the Hamiltonians are absent.")
        return
    headings = ["molecule", "device", "precision=", "shots=", "Qiskit", "mHa off"]
    rows = (row for name in NAMES for row in costs(name))
    table("Millions of shots to 1.6 mHa", [*headings, "rounds", "jobs", "circuits"], rows)
    headings = ["state", "mHa asked", "bias", "held", "stated / asked", "real / asked"]
    rows = (
        trials(name, kind, 2 * CHEMICAL, count)
        for name, kind in (("h4", "ground"), ("h4", "Hartree-Fock"), ("lih", "Hartree-Fock"))
    )
    table(f"{count} trials", [*headings, "millions: mean, most", "rounds: mean, most"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
