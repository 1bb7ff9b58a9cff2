"""A sweep on the stand-in for IBM's service, beside IBM's own PUB with the same rows."""

import json
import time

import numpy as np
from qiskit import transpile
from qiskit.circuit.library import efficient_su2, real_amplitudes
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeKingston

import bfa_core as bfa
from benchmarks.measure import duration, table
from tests.qiskit.service import Client, connected

QUBITS = 40
POINTS = 100
SHOTS = 4000
REPEATS = 7


class Inbox(Client):
    """Takes requests, and does nothing with them."""

    def program_run(self, *, backend_name, params, **_):
        self.requests.append(params)
        return {"id": "job", "backend": backend_name}


def timed(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def compare(name, ansatz):
    """Both get a circuit that is transpiled already, and take turns."""
    client = Inbox("", fake=FakeKingston())
    backend = connected(client)
    ansatz.measure_all()
    circuit = transpile(ansatz, backend, optimization_level=1, seed_transpiler=1)
    sweep = np.random.default_rng(1).uniform(-np.pi, np.pi, (POINTS, circuit.num_parameters))

    def ours():
        bfa.submit(circuit, backend, shots=SHOTS, sweep=sweep, seed=1)

    ours()
    (request,) = client.requests
    program = client.decoded(request)
    swept = max(program.items, key=lambda item: item.circuit.num_parameters)
    assert len(program.items) == 2

    def theirs():
        SamplerV2(backend).run([(swept.circuit, swept.circuit_arguments)], shots=program.shots)

    own, ibm = np.min([(timed(ours), timed(theirs)) for _ in range(REPEATS)], axis=0)
    sent, plain = (len(json.dumps(each)) for each in client.requests[-2:])
    return (
        name,
        f"{len(swept.circuit_arguments):,} × {swept.circuit.num_parameters}",
        f"{sent / 1e6:.2f} MB / {plain / 1e6:.2f} MB = {sent / plain:.2f}",
        f"{duration(own)} / {duration(ibm)} = {own / ibm:.1f}",
    )


if __name__ == "__main__":
    ANSATZES = {
        "real_amplitudes, 1 layer": real_amplitudes(QUBITS, entanglement="linear", reps=1),
        "efficient_su2, 1 layer": efficient_su2(QUBITS, entanglement="linear", reps=1),
        "efficient_su2, 3 layers": efficient_su2(QUBITS, entanglement="linear", reps=3),
    }
    table(
        f"{POINTS} points on {QUBITS} qubits: bfa.submit / IBM's own PUB",
        ["Ansatz", "Rows × parameters", "Payload", "Client's time"],
        (compare(*each) for each in ANSATZES.items()),
    )
