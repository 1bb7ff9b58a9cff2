"""cirq-aqt's real sampler, over a stand-in for its two HTTP requests."""

import json as _json
from types import SimpleNamespace

import cirq
import cirq_aqt
import numpy as np
from aqt_connector.models.circuits import QuantumCircuit

from tests.vendors.device import misread, sample


class Service:
    """Checks each job against AQT's own model of a circuit, and runs it as it is posted.

    Attributes:
        posts: The address, the body and the headers of each job.
        fails: The numbers of the jobs that fail.
        down: Whether it takes jobs, but answers no question about them.
    """

    def __init__(self, monkeypatch):
        self.posts = []
        self.fails = set()
        self.down = False
        self._results = []
        self._rng = np.random.default_rng(7)
        monkeypatch.setattr(cirq_aqt.aqt_sampler, "post", self.post)
        monkeypatch.setattr(cirq_aqt.aqt_sampler, "get", self.get)

    @property
    def circuits(self):
        return [body["payload"]["circuits"][0] for _, body, _ in self.posts]

    def sampler(self):
        return cirq_aqt.AQTSampler("workspace", "resource", "none", "http://aqt.invalid/v1/")

    def post(self, url, json, headers):
        body = _json.loads(_json.dumps(json))
        (circuit,) = body["payload"]["circuits"]
        QuantumCircuit.model_validate(circuit)
        self.posts.append((url, body, headers))
        ions = range(circuit["number_of_qubits"])
        operations = as_cirq(circuit).all_operations()
        gates = [(cirq.unitary(op), [ion.x for ion in op.qubits]) for op in operations]
        held = sample(gates, ions, circuit["repetitions"], self._rng)
        self._results.append(misread(held, ions, self._rng).astype(int).tolist())
        return _reply(
            {"job": {"job_id": str(len(self.posts) - 1)}, "response": {"status": "queued"}}
        )

    def get(self, url, headers):
        if self.down:
            raise ConnectionError("The network is down.")
        number = int(url.rpartition("/v1/result/")[2])
        if number in self.fails:
            return _reply({"response": {"status": "error", "message": "The ions are lost."}})
        return _reply({"response": {"status": "finished", "result": {"0": self._results[number]}}})


def as_cirq(circuit):
    """The gates of a circuit that was posted."""
    ions = cirq.LineQubit.range(circuit["number_of_qubits"])
    found = cirq.Circuit()
    for step in circuit["quantum_circuit"][:-1]:
        if step["operation"] == "RXX":
            found.append(cirq.XX(*(ions[k] for k in step["qubits"])) ** step["theta"])
        elif step["operation"] == "RZ":
            found.append(cirq.Z(ions[step["qubit"]]) ** step["phi"])
        else:
            gate = cirq.PhasedXPowGate(phase_exponent=step["phi"], exponent=step["theta"])
            found.append(gate(ions[step["qubit"]]))
    return found


def _reply(body):
    return SimpleNamespace(json=lambda: body)
