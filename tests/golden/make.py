"""Writes the golden files of the current format version: `python -m tests.golden.make`.

Until that version is released, its folder may be deleted and written again. The files of a
released version must never change.
"""

import contextlib
import json
from pathlib import Path
from unittest import mock

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

import bfa_core as bfa
import testbed
from benchmarks import cases_qiskit, devices
from bfa_core.data import journal
from bfa_core.data.archive import VERSION
from testbed import Device, active_reset
from tests.core import test_precision as precision
from tests.core.test_recovery import service as unreliable
from tests.qiskit.service import ibm_backend
from tests.qiskit.support import star
from tests.tket import test_ibm as tket
from tests.tket.ibm_service import SAMPLER, Service


def main():
    folder = Path(__file__).with_name(f"v{VERSION}")
    (folder / "service").mkdir(parents=True)
    noise = Device.biased(8, together={(2, 5): 0.05})
    backend = testbed.backend(noise, name="replay")
    state = np.array([[1, 1, 0, 1, 0, 0, 0, 1]])
    calibration = bfa.calibrate(backend, range(8), shots=2048, seed=1)
    calibration.save(folder / "calibration.bfa")

    model = calibration.fit("pairwise")
    results = {
        "fitted": bfa.run(state, backend, shots=1024, calibration=calibration, model=model, seed=2),
        "steered": bfa.run(
            active_reset([[1, 0, 1, 1], [0, 1, 1, 0]]),
            testbed.backend(Device.biased(4, 0.03, 0.06)),
            shots=2048,
            seed=3,
        ),
        "counted": bfa.mitigate(
            bfa.Shots.from_counts({"01": 189, "11": 11}, flips_undone=True),
            calibration.subset([7, 2]),
        ),
    }
    plan, rng = bfa.plan(state[:, :3], backend, shots=2048, seed=7), np.random.default_rng(7)
    pairs = zip(plan.circuits, rng.integers(100, 400, len(plan.circuits)), strict=True)
    by_hand = testbed.Service(Device.biased(3))
    reads = [by_hand.run([each], n, rng)[0] for each, n in pairs]
    results["uneven"] = plan.result(reads)
    unsteady = testbed.backend(Device.unsteady(3, 0.1))
    results["separate"] = bfa.run(
        state[:, :3], unsteady, shots=2048, seed=9, preparation="separate"
    )
    plain = bfa.Shots.from_counts(
        devices.shots_of(noise, state, 999, rng, 0 * state).counts, flipped=False
    )
    results["unflipped"] = bfa.mitigate(plain, calibration).marginal([2, 0])
    matrices = bfa.Calibration.from_matrices([[[0.99, 0.12], [0.01, 0.88]]], shots=500)
    results["matrices"] = bfa.mitigate(plain.subset([0]), matrices)
    for name, result in results.items():
        result.save(folder / f"{name}.bfa")

    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.h(1)
    observable = SparsePauliOp(["II", "IZ", "XZ"], [0.25, 1, 0.5])
    aer = cases_qiskit.noisy_backend(2, 1)
    bfa.estimate(circuit, observable, aer, shots=2000, seed=4, save_to=folder / "estimate.bfa")

    try:  # a job whose experiment waits for a calibration, of which one circuit has failed
        bfa.run(active_reset(state[:, :3]), unreliable("one fails"), shots=2048, seed=8)
    except bfa.JobError as error:
        error.job.save(folder / "unfinished.bfa")

    with contextlib.suppress(KeyboardInterrupt):  # a pilot has finished, and a round is unsent
        path, backend = folder / "rounds.bfa", precision.failing(fails=1)
        bfa.estimate(
            precision.STATE, precision.TERMS, backend, precision=0.01, save_to=path, seed=9
        )

    for path in (folder / "estimate.bfa", folder / "rounds.bfa"):  # they say where they were made
        journal.write(path, journal.read(path) | {"save_to": {"path": None}})

    service = Service(folder / "service")
    with mock.patch(SAMPLER, service.sampler()):
        jobs = {
            "qiskit_queued": bfa.submit(star(), ibm_backend(folder / "service"), shots=320, seed=5),
            "tket_queued": bfa.submit(tket.star(), service.connect(), shots=320, seed=6),
        }
    for name, job in jobs.items():
        job.save(folder / f"{name}.bfa")
        results[name] = job.result()

    counts = {"calibration": calibration.data.counts, "date": calibration.time.date().isoformat()}
    counts |= {name: result.counts for name, result in results.items()}
    lines = ",\n".join(f' "{name}": {json.dumps(each)}' for name, each in counts.items())
    (folder / "counts.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    main()
