"""qiskit-aqt-provider's real resources and jobs, over a stand-in for their HTTP transport."""

import json
from types import SimpleNamespace
from uuid import UUID

import httpx
import numpy as np
from aqt_connector._domain.job_service import JobService
from aqt_connector._infrastructure.arnica_adapter import ArnicaAdapter
from qiskit.circuit.library import RGate, RXXGate, RZGate
from qiskit_aqt_provider._cloud.resource import CloudResource
from qiskit_aqt_provider._direct.api_client import DirectAccessAPIClient
from qiskit_aqt_provider._direct.resource import DirectAccessResource, DirectAccessResourceConfig

from tests.vendors.device import misread, sample

URL = "http://aqt.invalid"
GATES = {"R": (RGate, ["theta", "phi"]), "RZ": (RZGate, ["phi"]), "RXX": (RXXGate, ["theta"])}


class Service:
    """Runs each job as it is posted.

    Attributes:
        jobs: The circuits of each job.
        states: By number, the state of any job that has not finished.
        drops: The numbers of the jobs whose next fetch loses its connection.
    """

    def __init__(self):
        self.jobs = []
        self.states = {}
        self.drops = set()
        self._results = []
        self._rng = np.random.default_rng(7)
        self._client = httpx.Client(base_url=URL, transport=httpx.MockTransport(self._answer))

    def cloud(self):
        adapter = ArnicaAdapter(URL)
        adapter.close()
        adapter._http_client = self._client
        app = SimpleNamespace(
            config=SimpleNamespace(store_access_token=False),
            auth_service=SimpleNamespace(get_or_refresh_access_token=lambda store: "none"),
            job_service=JobService(adapter),
        )
        details = SimpleNamespace(id="ibex", available_qubits=8)
        return CloudResource(app, self._client, "workspace", details)

    def direct(self):
        client = DirectAccessAPIClient(self._client)
        return DirectAccessResource(DirectAccessResourceConfig("ibex", 8, client))

    def _answer(self, request):
        in_cloud = request.url.path.startswith("/v1/")
        if request.method == "GET":
            number = UUID(request.url.path.rpartition("/")[2]).int
            if number in self.drops:
                self.drops.remove(number)
                raise httpx.ConnectError("the line is down")
            state = self.states.get(number, "finished")
        else:
            body = json.loads(request.content)
            number = len(self.jobs)
            state = "queued"
            self.jobs.append(body["payload"]["circuits"] if in_cloud else [body])
            self._results.append(list(map(self._run, self.jobs[-1])))
        name = str(UUID(int=number))
        response = {"status": state} | ({"message": "fault"} if state == "error" else {})
        if state == "finished":
            found = self._results[number]
            response["result"] = dict(reversed([*enumerate(found)])) if in_cloud else found[0]
        if in_cloud:
            job = {"job_id": name, "resource_id": "ibex", "workspace_id": "workspace"}
            return httpx.Response(200, json={"job": job, "response": response})
        fetched = {"job_id": name, "payload": response}
        return httpx.Response(200, json=fetched if request.method == "GET" else name)

    def _run(self, circuit):
        gates = []
        for step in circuit["quantum_circuit"][:-1]:
            kind, angles = GATES[step["operation"]]
            matrix = kind(*(np.pi * step[name] for name in angles)).to_matrix()
            gates.append((matrix, step.get("qubits") or [step["qubit"]]))
        qubits = range(circuit["number_of_qubits"])
        held = sample(gates, qubits, circuit["repetitions"], self._rng)
        return misread(held, qubits, self._rng).astype(int).tolist()
