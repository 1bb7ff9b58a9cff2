"""The manual's recipe for Nexus, on the real qnexus client over a stand-in for its service."""

import json
import re
import uuid
from pathlib import Path

import httpx
import numpy as np
import pytest
from pytket import Circuit, OpType
from pytket.backends.backendresult import BackendResult
from pytket.extensions.quantinuum import QuantinuumAPIOffline, QuantinuumBackend
from pytket.utils.outcomearray import OutcomeArray

import bfa_core as bfa
from tests.vendors.device import misread, sample

PAGE = Path(__file__).parents[2] / "docs" / "nexus.md"
SEND, COLLECT = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.S)
DAY = "2026-01-01T00:00:00Z"
PROJECT = str(uuid.UUID(int=1))
NAMED = {"name": "a name", "timestamps": {"created": DAY, "modified": DAY}}
SNAPSHOT = {
    "name": "H2-1",
    "version": "1",
    "device": {"nodes": [], "edges": [], "n_nodes": 56, "fully_connected": True},
    "gate_set": [],
    **{
        f"supports_{each}": True for each in ("fast_feedforward", "reset", "midcircuit_measurement")
    },
}


class Nexus:
    """Each job is queued for its first two requests. It runs only `credit` circuits in all."""

    def __init__(self, credit=np.inf):
        self.credit = credit
        self.circuits, self.jobs, self.results, self.asked = {}, {}, {}, 0
        self.machine = QuantinuumBackend("H2-1", api_handler=QuantinuumAPIOffline())
        self.rng = np.random.default_rng(1)

    def __call__(self, request):
        kind, *rest = [part for part in request.url.path.split("/")[2:] if "v1beta" not in part]
        project = {
            "id": PROJECT,
            "attributes": NAMED | {"contents_modified": DAY, "archived": False},
        }
        if kind == "projects":
            first = request.url.params.get("page[number]") == "0"
            return httpx.Response(200, json={"data": [project] * first, "count": 1})
        name = rest[0] if rest else str(uuid.UUID(int=len(self.circuits) + len(self.jobs) + 2))
        posted = json.loads(request.content)["data"]["attributes"] if not rest else None
        attributes, related = getattr(self, f"_{kind}")(name, posted)
        related["project"] = {"data": {"id": PROJECT}}
        snapshot = {"id": "snapshot", "type": "backend_snapshot", "attributes": SNAPSHOT}
        body = {
            "data": {"id": name, "attributes": attributes, "relationships": related},
            "included": [project | {"type": "project"}, snapshot],
        }
        return httpx.Response({"circuits": 201, "jobs": 202}[kind] if posted else 200, json=body)

    def _circuits(self, name, posted):
        if posted:
            self.circuits[name] = Circuit.from_dict(posted)
        return NAMED, {}

    def _jobs(self, name, posted):
        if posted:
            self.jobs[name], self.asked = posted, 0
            assert posted["definition"]["backend_config"]["no_opt"]
            for item in posted["definition"]["items"]:
                item.update(self._run(item))
        self.asked += 1
        items = self.jobs[name]["definition"]["items"]
        state = "QUEUED" if self.asked < 3 else items[-1]["status"]["status"]
        programs = [{"id": item["program_id"], "type": "circuit"} for item in items]
        status = {"status": {"status": state, "message": ""}}
        return self.jobs[name] | NAMED | status, {"programs": {"data": programs}}

    def _results(self, name, posted):
        return self.results[name].to_dict(), {"program": {"data": {"id": name, "type": "circuit"}}}

    def _run(self, item):
        if len(self.results) >= self.credit:
            return {"status": {"status": "DEPLETED", "message": "out of credit"}}
        circuit = self.circuits[item["program_id"]]
        assert self.machine.valid_circuit(circuit)
        readings = circuit.commands_of_type(OpType.Measure)
        gates = [
            (each.op.get_unitary(), [qubit.index[0] for qubit in each.qubits])
            for each in circuit
            if each.op.type not in (OpType.Measure, OpType.Barrier)
        ]
        qubits = [each.qubits[0].index[0] for each in readings]
        read = misread(sample(gates, qubits, item["n_shots"], self.rng), qubits, self.rng)
        self.results[item["program_id"]] = BackendResult(
            c_bits=[each.bits[0] for each in readings], shots=OutcomeArray.from_readouts(read)
        )
        found = {"result_id": item["program_id"], "result_type": "PYTKET"}
        return found | {"status": {"status": "COMPLETED", "message": ""}}


@pytest.fixture
def service(monkeypatch, tmp_path):
    import qnexus.client

    monkeypatch.chdir(tmp_path)
    client = httpx.Client(
        base_url="https://nexus.invalid", transport=httpx.MockTransport(found := Nexus())
    )
    monkeypatch.setattr(qnexus.client, "_nexus_client", client)
    return found


def assert_right(result):
    found = result.probability("100", "111")
    assert abs(found.value - 1) < 4 * found.stderr < 1 - found.unmitigated().value


def test_the_recipe_sends_one_job_that_its_file_alone_can_collect(service):
    exec(SEND, page := {})
    assert bfa.load("nexus.bfa").batches == ("running",)
    exec(COLLECT, page)
    assert_right(page["result"])
    plan = bfa.plan(page["circuit"], page["nexus"], shots=2000, **page["options"])
    assert (plan.jobs, len(plan.circuits)) == (len(service.jobs), len(service.results)) == (1, 16)


def test_a_job_that_runs_out_of_credit_keeps_what_ran(service):
    service.credit = 11
    exec(SEND, page := {})
    with pytest.raises(bfa.JobError, match=r"out of credit.*11 of 16") as caught:
        exec(COLLECT, page)
    service.credit = np.inf
    caught.value.job.resubmit(page["nexus"], page["circuit"], compiler=page["options"]["compiler"])
    assert_right(caught.value.job.result())
    assert len(service.results) == 16
