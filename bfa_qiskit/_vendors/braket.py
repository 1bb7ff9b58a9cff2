"""Amazon Braket, through qiskit-braket-provider.

Braket's compiler may move a circuit to other qubits, so a processor gets verbatim circuits.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from qiskit.circuit import CircuitInstruction, QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import JobV1

from bfa_core import BFAError
from bfa_core.adapters import Compiled, Limits, Task, run_each
from bfa_core.adapters._shared import (
    MOVES_QUBITS,
    RECOMPILES,
    is_a,
    is_exactly,
    option,
    refuse_options,
)
from bfa_qiskit._circuits import WAITS, extend
from bfa_qiskit._gates import blank, there_and_back
from bfa_qiskit._vendors.braket_job import BraketJob
from bfa_qiskit._vendors.generic import Options, Vendor
from bfa_qiskit._vendors.rehearsing import check_each

_PROGRAM_SET = "braket.ir.openqasm.program_set"
_REFUSED = dict.fromkeys(("native", "pass_manager", "optimization_level"), RECOMPILES)
_ADVICE = (
    "Measure each qubit once, at the end, and keep every angle within the device's range, those "
    "of a sweep too."
)


class Braket(Vendor):
    @property
    def local(self) -> bool:
        return is_a(self.backend, "qiskit_braket_provider", "BraketLocalBackend")

    @property
    def _device(self) -> Any:
        return self.backend._device  # noqa: SLF001

    @property
    def _verbatim(self) -> bool:
        """Whether it is a processor, or the local emulator of one."""
        if self.local:
            return getattr(self.backend, "emulator", False)
        return self._device.type == "QPU"

    @property
    def _set_size(self) -> int | None:
        """The most circuits in a program set; None if the device takes none."""
        return self.backend._max_program_set_executables  # noqa: SLF001

    @property
    def qubits_alike(self) -> bool:
        return bool(option(self._device, "properties.paradigm.connectivity.fullyConnected"))

    def passed_on(self, sampler: BaseSamplerV2) -> Options | None:
        if is_exactly(sampler, "qiskit_braket_provider", "BraketSampler"):
            return sampler._options  # noqa: SLF001
        options = super().passed_on(sampler)
        if options is None:
            return None
        return {key: options[key] for key in options.keys() - {"memory", "seed_simulator"}}

    def check_sampler(self, sampler: BaseSamplerV2) -> None:
        if self._verbatim:
            raise BFAError(
                f"Through a {type(sampler).__name__}, Braket's compiler may move the calibration "
                "and the experiment to different qubits. Pass the backend itself."
            )

    def adapted(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """With a gate on every qubit that is read: only a gate names a physical qubit.

        Where that takes pulses, every reading of every circuit gets them. Their error is then a
        part of the readout's, in the experiment just as in the calibration.
        """
        if not self._verbatim:
            return circuit
        gates = (item for item in circuit.data if item.name not in (*WAITS, "measure"))
        used = {qubit for item in gates for qubit in item.qubits}
        start: list[CircuitInstruction] = []
        rest: list[CircuitInstruction] = []
        for item in circuit.data:
            if item.name == "measure":
                qubit = circuit.find_bit(item.qubits[0]).index
                if not (free := blank(self.target, qubit)):
                    pulses = there_and_back(self.target, qubit)
                    rest += [CircuitInstruction(gate, item.qubits) for gate in pulses]
                elif item.qubits[0] not in used:
                    start += [CircuitInstruction(gate, item.qubits) for gate in free]
            rest.append(item)
        return extend(circuit.copy_empty_like(), [*start, *rest])

    def limits(self, circuits: Sequence[Compiled], options: Options) -> Limits:
        refuse_options(options, _REFUSED)
        if self._verbatim and not options.get("verbatim", True):
            raise BFAError(f"Without verbatim, Braket {MOVES_QUBITS}. Leave that option out.")
        if self.local and not self._verbatim:
            return Limits(fee="none")
        properties = self._device.properties
        least, most = properties.service.shotsRange if properties else (None, None)
        if self.local:
            return Limits(shots=most, least_shots=least, fee="none")
        size = self._set_size
        return Limits(
            circuits=size,
            shots=most,
            executions=size and properties.action[_PROGRAM_SET].maximumTotalShots,
            least_shots=least,
            fee="job",
            one_job_each=size is None,
        )

    def rehearse(self, tasks: Iterable[Task], options: Options) -> None:
        """The provider checks a device's angles only where it compiles, so it is asked to here."""
        from qiskit_braket_provider import to_braket
        from qiskit_braket_provider.providers.adapter import native_angle_restrictions

        angles = native_angle_restrictions(self._device.properties) if self._verbatim else None

        def check(circuit: QuantumCircuit) -> None:
            to_braket(
                self._bare(circuit),
                target=self.target,
                qubit_labels=self.backend.qubit_labels,
                verbatim=True,
                angle_restrictions=angles,
            )

        check_each(tasks, check, "qiskit-braket-provider", _ADVICE)

    def _bare(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Without what the provider would drop from every circuit, each time with a warning."""
        barriers = "barrier" in self.target
        kept = (item for item in circuit.data if barriers or item.name != "barrier")
        bare = extend(circuit.copy_empty_like(), kept)
        bare.global_phase = 0
        return bare

    def run(self, circuits: list[QuantumCircuit], shots: int, options: Options) -> JobV1:
        if self._verbatim:
            options = {**options, "verbatim": True}

        def send(some: list[QuantumCircuit]) -> list[Any]:
            tasks = self.backend.run(some, shots=shots, **options)._tasks  # noqa: SLF001
            return tasks if isinstance(tasks, list) else [tasks]

        bare = list(map(self._bare, circuits))
        if self.local or self._set_size or len(bare) == 1:
            return BraketJob(self.backend, send(bare))
        # A job from an older file has such batches. Given all of one, Braket would wait for the
        # queue before it returns, and would lose every task to one that it cannot create.
        return BraketJob(self.backend, run_each(lambda each: send([each])[0], bare))

    @property
    def finder(self) -> Callable[[str], JobV1] | None:
        if self.local:
            return None
        return functools.partial(BraketJob.find, self.backend, self._device.aws_session)
