"""IonQ, through cirq-ionq.

Its sampler cannot turn debiasing off, hides its jobs, and stops waiting after two hours. So the
service behind it is called in its place.
"""

from __future__ import annotations

import copy
import functools
import math
import zlib
from collections.abc import Iterable, Sequence
from typing import Any

import cirq
import numpy as np

from _bfa_vendors.ionq import IONQ_SHOTS, check_ionq_options
from bfa_cirq._template import flip, fully_flipped
from bfa_cirq._vendors.generic import PLAIN, Gates, Options, Place, Queued, Vendor
from bfa_core.adapters import Compiled, Limits, Status, Task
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
        from cirq_ionq import GPI2Gate, GPIGate

        if not _has_native_gate(circuit):
            return PLAIN
        return Gates(GPIGate(phi=0), {"X": GPI2Gate(phi=0.75), "Y": GPI2Gate(phi=0)})

    def has_room_for(self, measurements: Sequence[cirq.Operation]) -> bool:
        """The client packs all keys and their qubits into 360 characters."""
        from cirq_ionq import Serializer

        try:
            Serializer().serialize_single_circuit(cirq.Circuit(measurements))
        except ValueError:
            return False
        return True

    def limits(self, circuits: Sequence[Compiled], options: Options) -> Limits:
        check_keywords(self._service.create_job, options)
        refuse_options(options, {"target": "belongs to service.sampler(target)"})
        check_ionq_options(options, self._service.job_settings)
        _check(map(fully_flipped, circuits))
        return Limits(shots=IONQ_SHOTS if self._hardware else None, one_job_each=True)

    def rehearse(self, tasks: Iterable[Task]) -> None:
        _check(map(flip, tasks))

    def run(self, circuit: cirq.Circuit, shots: int, options: Options, seed: int) -> Place:
        own = dict(options)
        if self._hardware:
            own["error_mitigation"] = {**(own.get("error_mitigation") or {}), "debiasing": False}
        if "metadata" in own:  # the client writes the circuit's keys into it
            own["metadata"] = dict(own["metadata"] or {})
        service = copy.copy(self._service)
        service.job_settings = copy.deepcopy(service.job_settings)  # it writes into these too
        # `create_job` ends by looking the job up, and if that failed its id would be lost.
        service.get_job = lambda job_id: job_id
        name = service.create_job(circuit, shots, target=self._target, **own)
        return Place(_Job(self._service, name, seed))

    def find(self, name: str) -> Queued:
        return _Job(self._service, name, zlib.crc32(name.encode()))


def _has_native_gate(circuit: cirq.AbstractCircuit) -> bool:
    from cirq_ionq import GPI2Gate, GPIGate, MSGate, ZZGate

    native = GPIGate, GPI2Gate, MSGate, ZZGate
    return any(isinstance(each.gate, native) for each in circuit.all_operations())


def _check(circuits: Iterable[cirq.Circuit]) -> None:
    from cirq_ionq import Serializer

    with rehearsal("cirq-ionq"):
        for circuit in circuits:
            program = Serializer().serialize_single_circuit(circuit)
            if program.input["gateset"] != "native" and _has_native_gate(circuit):
                raise ValueError("a job cannot mix IonQ's native gates with other gates")


class _Job(Queued):
    def __init__(self, service: Any, name: str, seed: int) -> None:
        self.name = name
        self._service = service
        self._seed = seed

    @functools.cached_property
    def _job(self) -> Any:
        return self._service.get_job(self.name)

    def status(self) -> Status:
        state = self._job.status()
        if state in self._job.UNSUCCESSFUL_STATES:
            return "failed"
        return "done" if state == "completed" else "running"

    def results(self) -> list[cirq.Result]:
        from cirq_ionq import SimulatorResult

        found = self._job.results(timeout_seconds=math.inf)
        found = found[0] if isinstance(found, list) else found
        if isinstance(found, SimulatorResult):
            return [found.to_cirq_result(seed=self._seed)]
        result = found.to_cirq_result()  # whose shots stand sorted by outcome
        order = np.random.default_rng(self._seed).permutation(result.repetitions)
        records = {key: each[order] for key, each in result.records.items()}
        return [cirq.ResultDict(records=records)]
