"""Results that the SDKs saved, paired with their masks."""

import json

import numpy as np
import pytest

import bfa_core as bfa
from bfa_core.adapters.registry import registry
from tests.files.support import text

MASKS = bfa.balanced_masks(3, seed=1)
STATE = np.array([True, True, False])


def cirq_file():
    cirq = pytest.importorskip("cirq")
    qubits = cirq.LineQubit.range(3)
    circuits = [
        cirq.Circuit(
            [cirq.X(qubits[k]) for k in np.flatnonzero(STATE ^ mask)], cirq.measure(*qubits)
        )
        for mask in MASKS
    ]
    return cirq.to_json(cirq.Simulator(seed=1).run_batch(circuits, repetitions=5))


def qiskit_circuits():
    qiskit = pytest.importorskip("qiskit")
    circuits = [qiskit.QuantumCircuit(3) for _ in MASKS]
    for circuit, mask in zip(circuits, MASKS, strict=True):
        for qubit in np.flatnonzero(STATE ^ mask):
            circuit.x(qubit)
        circuit.measure_all()
    return circuits


def qiskit_file():
    circuits = qiskit_circuits()
    from qiskit.providers.basic_provider import BasicSimulator

    return json.dumps(BasicSimulator().run(circuits, shots=5).result().to_dict(), default=str)


def runtime_file():
    circuits, runtime = qiskit_circuits(), pytest.importorskip("qiskit_ibm_runtime")
    from qiskit.primitives import StatevectorSampler

    result = StatevectorSampler(seed=1).run(circuits, shots=5).result()
    return json.dumps(result, cls=runtime.RuntimeEncoder)


def tket_file():
    pytket = pytest.importorskip("pytket")
    from pytket.backends.backendresult import BackendResult
    from pytket.utils.outcomearray import OutcomeArray

    bits = [pytket.Bit(k) for k in range(3)]
    reads = [OutcomeArray.from_readouts([(STATE ^ mask).astype(int)] * 5) for mask in MASKS]
    return json.dumps([BackendResult(c_bits=bits, shots=each).to_dict() for each in reads])


@pytest.mark.parametrize(
    ("saved", "printed"),
    [(cirq_file, "110"), (tket_file, "110"), (qiskit_file, "011"), (runtime_file, "011")],
)
def test_saved_results_keep_their_bit_order(write, saved, printed):
    content = saved()
    path = write(content)
    listed = write("\n".join(["# bit0: left", *map(text, MASKS)]), "masks")
    for masks in (MASKS, listed):
        shots = bfa.read_counts(path, masks=masks)
        assert shots.counts == {printed: 40}
        assert shots.subset([0]).counts == {"1": 40}
    assert bfa.read_counts(write(f'{{"job": {content}}}', "in"), masks=MASKS).counts == {
        printed: 40
    }
    with pytest.raises(bfa.BFAError, match=r"8 experiments.*give masks="):
        bfa.read_counts(path)
    with pytest.raises(bfa.BFAError, match="8 circuits, but there are 7 masks"):
        bfa.read_counts(path, masks=MASKS[:7])


def test_a_missing_adapter_is_named(write, monkeypatch):
    monkeypatch.setattr(registry(), "plugins", {})
    monkeypatch.setattr(registry(), "_adapters", {})
    with pytest.raises(bfa.BFAError, match="needs the cirq adapter"):
        bfa.read_counts(write('{"cirq_type": "ResultDict", "records": {}}'))
