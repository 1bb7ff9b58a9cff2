"""AQT's jobs, held by their ids.

cirq-aqt posts a job and waits for it in one call that hides the id. So its two requests are made
here, with its own converter, address and token.
"""

from __future__ import annotations

import json
import time
import uuid
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import urljoin

import cirq
import numpy as np

from bfa_cirq._vendors.generic import Queued
from bfa_core import BFAError
from bfa_core.adapters import Status, brief

Ions = Mapping[str, Sequence[int]]
"""The ions that each measurement key reads."""

_PAUSE = 1.0  # seconds between questions about a job, as in the client
_ENDS: dict[str, Status] = {"finished": "done", "error": "failed", "cancelled": "failed"}


class Job(Queued):
    """The service knows no keys, so a job's name holds them beside its id."""

    def __init__(self, sampler: Any, name: str) -> None:
        self.name = name
        self._sampler = sampler
        self._id, self._ions = json.loads(name)
        self._response: Mapping[str, Any] = {}

    @classmethod
    def start(
        cls, sampler: Any, steps: Sequence[object], width: int, ions: Ions, shots: int
    ) -> Job:
        from cirq_aqt.aqt_sampler import post

        circuit = {"repetitions": shots, "quantum_circuit": steps, "number_of_qubits": width}
        body = {
            "job_type": "quantum_circuit",
            "label": str(uuid.uuid4()),
            "payload": {"circuits": [circuit]},
        }
        url = urljoin(sampler.remote_host, f"submit/{sampler.workspace}/{sampler.resource}")
        reply = post(url, json=body, headers=_headers(sampler)).json()
        return cls(sampler, json.dumps([_field(reply, "job", "job_id"), ions]))

    def status(self) -> Status:
        from cirq_aqt.aqt_sampler import get

        if self._response.get("status") not in _ENDS:
            url = urljoin(self._sampler.remote_host, f"result/{self._id}")
            reply = get(url, headers=_headers(self._sampler)).json()
            _field(reply, "response", "status")
            self._response = reply["response"]
        return _ENDS.get(self._response["status"], "running")

    def results(self) -> list[cirq.Result]:
        while (state := self.status()) == "running":
            time.sleep(_PAUSE)
        if state == "failed":
            raise BFAError(f"AQT's job {self._id} ended with {brief(self._response)}.")
        return [keyed(np.array(_field(self._response, "result", "0")), self._ions)]


def keyed(read: np.ndarray, ions: Ions) -> cirq.Result:
    """The readings of all ions, (shots, ions), under the circuit's own keys."""
    return cirq.ResultDict(measurements={key: read[:, list(each)] for key, each in ions.items()})


def _headers(sampler: Any) -> dict[str, str]:
    return {"Authorization": f"Bearer {sampler.access_token}", "SDK": "cirq"}


def _field(reply: Any, outer: str, inner: str) -> Any:
    try:
        return reply[outer][inner]
    except (KeyError, TypeError):
        raise BFAError(f"AQT's service answered {brief(reply)}.") from None
