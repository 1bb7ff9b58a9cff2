"""IonQ, through cirq-ionq.

Its sampler cannot turn debiasing off, hides its jobs, and stops waiting after two hours. So the
service behind it is called in its place.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterable
from typing import Any

import cirq
import numpy as np

from _bfa_vendors.ionq import IONQ_SHOTS, check_ionq_options
from bfa_cirq._vendors.generic import PLAIN, Gates, Options, Queued, Vendor
from bfa_core.adapters import Limits, Status
from bfa_core.adapters._shared import check_keywords, option, refuse_options, rehearsal


class IonQ(Vendor):
    one_by_one = True

    @property
    def _service(self) -> Any:
        return self.sampler._service  # noqa: SLF001

    @property
    def _target(self) -> str | None:
        return self.sampler._target  # noqa: SLF001

    @property
    def _hardware(self) -> bool:
        return (self._target or option(self._service, "_client.default_target")) != "simulator"

    def gates(self, circuit: cirq.AbstractCircuit) -> Gates:
        """A job is in native gates or in abstract ones, and never in both."""
        from cirq_ionq import GPI2Gate, GPIGate, MSGate, ZZGate

        native = GPIGate, GPI2Gate, MSGate, ZZGate
        if not any(isinstance(each.gate, native) for each in circuit.all_operations()):
            return PLAIN
        return Gates(GPIGate(phi=0), {"X": GPI2Gate(phi=0.75), "Y": GPI2Gate(phi=0)})

    def limits(self, circuits: Iterable[cirq.Circuit], options: Options) -> Limits:
        from cirq_ionq import Serializer

        check_keywords(self._service.create_job, options)
        refuse_options(options, {"target": "belongs to service.sampler(target)"})
        check_ionq_options(options, self._service.job_settings)
        with rehearsal("cirq-ionq"):
            for circuit in circuits:
                Serializer().serialize_single_circuit(circuit)
        return Limits(shots=IONQ_SHOTS if self._hardware else None, one_job_each=True)

    def run(self, circuit: cirq.Circuit, shots: int, options: Options, seed: int) -> Queued:
        own = dict(options)
        if self._hardware:
            own["error_mitigation"] = {**(own.get("error_mitigation") or {}), "debiasing": False}
        if "metadata" in own:  # the client writes the circuit's keys into it
            own["metadata"] = dict(own["metadata"] or {})
        return _Job(self._service.create_job(circuit, shots, target=self._target, **own), seed)

    def find(self, name: str) -> Queued:
        return _Job(self._service.get_job(name), zlib.crc32(name.encode()))


class _Job(Queued):
    def __init__(self, job: Any, seed: int) -> None:
        self._job, self._seed, self.name = job, seed, job.job_id()

    def status(self) -> Status:
        state = self._job.status()
        if state in self._job.UNSUCCESSFUL_STATES:
            return "failed"
        return "done" if state == "completed" else "running"

    def result(self) -> cirq.Result:
        from cirq_ionq import SimulatorResult

        found = self._job.results(timeout_seconds=math.inf)
        found = found[0] if isinstance(found, list) else found
        if isinstance(found, SimulatorResult):
            return found.to_cirq_result(seed=self._seed)
        result = found.to_cirq_result()  # whose shots stand sorted by outcome
        order = np.random.default_rng(self._seed).permutation(result.repetitions)
        return cirq.ResultDict(records={key: each[order] for key, each in result.records.items()})
