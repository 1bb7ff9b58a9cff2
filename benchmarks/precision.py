"""The shots that a precision costs on two molecules, and whether the value can be trusted."""

import json
import sys
import time
import warnings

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
SEEDS = 8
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
    wanted = {"observable": terms, "precision": CHEMICAL}
    bases = len(bfa.plan(state, testbed.backend(noise), **wanted).bases)
    print(f"{NAMES[name]}: {bases} bases; shots= takes {peers[0]:.3g}, and Qiskit's {peers[1]:.3g}")
    for device, options in [
        ("No limits", {}),
        ("300 circuits a job", {"limits": Limits(circuits=300, fee="job")}),
        ("A fee for each circuit", {"limits": Limits(fee="circuit")}),
        ("And five circuits a basis", {"limits": Limits(fee="circuit"), "max_circuits": 5 * bases}),
    ]:
        plan = bfa.plan(state, testbed.backend(noise), **wanted, **options)
        runs = []
        for seed in range(SEEDS):
            backend = testbed.backend(noise)
            with warnings.catch_warnings(action="ignore"):  # a shortfall is counted below
                found = bfa.estimate(
                    state, terms, backend, precision=CHEMICAL, seed=seed, **options
                )
            jobs = backend.backend.sent
            assert found.spending.shots == backend.backend.paid
            circuits = sum(count for count, _ in jobs)
            runs.append((backend.backend.paid / 1e6, circuits, len(jobs), found.stderr <= CHEMICAL))
        shots, circuits, jobs, reached = np.mean(runs, axis=0)
        yield (
            NAMES[name],
            device,
            f"{shots:.2f} ({plan.total_shots / 1e6:.2f})",
            f"{circuits:,.0f} ({plan.total_circuits:,})",
            f"{jobs:.1f} ({plan.jobs})",
            f"{reached:.0%}",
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
    headings = ["molecule", "device", "millions of shots", "circuits", "jobs", "reached"]
    rows = (row for name in NAMES for row in costs(name))
    table(f"To 1.6 mHa: the mean of {SEEDS} calls, and in brackets the plan", headings, rows)
    headings = ["state", "mHa asked", "bias", "held", "stated / asked", "real / asked"]
    rows = (
        trials(name, kind, 2 * CHEMICAL, count)
        for name, kind in (("h4", "ground"), ("h4", "Hartree-Fock"), ("lih", "Hartree-Fock"))
    )
    table(f"{count} trials", [*headings, "millions: mean, most", "rounds: mean, most"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
