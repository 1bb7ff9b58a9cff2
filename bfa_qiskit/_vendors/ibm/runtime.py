"""What holds for the runtime's samplers, whether they reach a device or a local simulator."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2, SamplerPubLike

from _bfa_vendors.ibm import IBM_EXECUTIONS, check_ibm_options
from bfa_core import BFAError
from bfa_core.adapters import Compiled, Limits, Task
from bfa_core.adapters._shared import is_a, option, refuse_options
from bfa_qiskit._binding import as_row, distinct, open_gates
from bfa_qiskit._circuits import on_one_register
from bfa_qiskit._flipping import Values, flip, is_dynamic
from bfa_qiskit._vendors.generic import Options, Packed, Vendor
from bfa_qiskit._vendors.ibm.capacity import circuits_in_a_job

_TWIRL_SHOTS = 64  # the fewest that IBM's gate twirling gives each of its random circuits
_TWIRLED_OPEN = {"rz", "rx"}  # the gates whose angles it takes as parameters


def is_session(candidate: object) -> bool:
    """Whether this is a session or a batch."""
    return is_a(candidate, "qiskit_ibm_runtime", "Session")


def is_client_side(candidate: object) -> bool:
    """Whether this is the sampler that twirls and schedules circuits before it sends them."""
    return is_a(candidate, "qiskit_ibm_runtime.executor_sampler.sampler", "Sampler")


def is_sampler(candidate: object) -> bool:
    """Whether this is either of the runtime's samplers, of which only one is its `SamplerV2`."""
    older = is_a(candidate, "qiskit_ibm_runtime.base_primitive", "BasePrimitiveV2")
    return older or is_client_side(candidate)


class Runtime(Vendor):
    @functools.cached_property
    def sampler(self) -> Any:
        """`IBMBackend.run` is gone, and a batch or session never had one."""
        if self.given is not self.backend and not is_session(self.given):
            return self.given
        from qiskit_ibm_runtime import SamplerV2

        return SamplerV2(mode=self.given)

    def passed_on(self, sampler: BaseSamplerV2) -> Options | None:
        """`run` calls the sampler, whichever it is."""
        return {}

    @property
    def call(self) -> Callable[..., Any]:
        return self.sampler.run

    def setting(self, path: str) -> Any:
        """An option of the sampler, such as "execution.rep_delay"; None if it is off or unset."""
        return option(getattr(self.sampler, "options", None), path) or None

    @property
    def decouples(self) -> bool:
        return bool(self.setting("dynamical_decoupling.enable"))

    def limits(self, circuits: Sequence[Compiled], options: Options) -> Limits:
        shapes = distinct(circuits)
        self._check_options(shapes)
        most = min((circuits_in_a_job(each, self._takes_rows(each)) for each in shapes), default=0)
        least = self._twirled_shots
        executions = self.executions(shapes) // (2 if least else 1)  # rounding nearly doubles shots
        return Limits(circuits=most or None, executions=max(executions, 1), least_shots=least)

    def executions(self, shapes: Sequence[Compiled]) -> int:
        """The most shots of such circuits in one job."""
        return IBM_EXECUTIONS

    @property
    def _fixed_twirling(self) -> list[int]:
        names = ("twirling.num_randomizations", "twirling.shots_per_randomization")
        return [each for each in map(self.setting, names) if isinstance(each, int)]

    @functools.cached_property
    def _twirled_shots(self) -> int | None:
        """The multiple to which gate twirling rounds up the few shots of a mask, if it is on."""
        twirls = self.setting("twirling.enable_gates")
        return next(iter(self._fixed_twirling), _TWIRL_SHOTS) if twirls else None

    def _check_options(self, shapes: Sequence[Compiled]) -> None:
        refuse_options(self.run_options, {"dry_run": "gives no shots"})
        conditions = any(each.circuit.source.has_control_flow_op() for each in shapes)
        own = getattr(self.sampler, "options", None)
        check_ibm_options(own, "sampler.options", conditions=conditions and self.decouples)
        if not self.setting("twirling.enable_gates"):
            return
        if len(self._fixed_twirling) > 1:
            raise BFAError(
                "With num_randomizations and shots_per_randomization both set, IBM's twirling "
                'would decide the shots of every mask. Set one of them to "auto".'
            )
        if any(map(is_dynamic, shapes)):
            raise BFAError(
                "IBM's gate twirling cannot keep mid-circuit measurements and conditions in "
                "their places. Set sampler.options.twirling.enable_gates = False."
            )

    def _takes_rows(self, compiled: Compiled) -> bool:
        """Whether one circuit can serve many masks, with its flips as parameters."""
        target = self.target
        return is_sampler(self.sampler) and all(
            target.instruction_supported(name, (qubit,))
            for qubit in compiled.circuit.pulses
            for name in ("sx", "rz")
        )

    def _row(self, compiled: Compiled) -> tuple[Compiled, Values]:
        """As `as_row`, unless gate twirling could not leave the parameters open."""
        if self._twirled_shots and not open_gates(compiled) <= _TWIRLED_OPEN:
            return compiled, np.empty(0)
        return as_row(compiled)

    def groups(self, tasks: Sequence[Task]) -> list[list[int]]:
        """The tasks that share each PUB. The rows of a point are adjacent, and so compress well."""
        points: dict[tuple[Compiled, bytes], list[int]] = defaultdict(list)
        for index, task in enumerate(tasks):
            points[task.compiled, task.inversions.tobytes()].append(index)
        shared: dict[tuple[Compiled, bytes], list[int]] = defaultdict(list)
        for (compiled, inversions), indices in points.items():
            shared[self._row(compiled)[0], inversions] += indices
        rows = {shape: self._takes_rows(shape) for shape in {shape for shape, _ in shared}}
        return [
            group
            for (shape, _), indices in shared.items()
            for group in ([indices] if rows[shape] else [[index] for index in indices])
        ]

    def pub(self, tasks: Sequence[Task]) -> SamplerPubLike:
        """The PUB for some tasks of one group."""
        first = tasks[0]
        shape, _ = self._row(first.compiled)
        if not self._takes_rows(shape):
            return self.to_send(flip(first))
        flips = np.array([task.flips for task in tasks])
        values = np.array([self._row(task.compiled)[1] for task in tasks])
        circuit, rows = shape.circuit.as_pub(flips, first.inversions, values)
        return self.to_send(circuit), rows

    def to_send(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """The pass that schedules decoupling takes a circuit only if it is on one register."""
        return on_one_register(circuit) if self.decouples else circuit

    def packed(self, tasks: Sequence[Task]) -> Packed:
        return [(self.pub([tasks[k] for k in group]), group) for group in self.groups(tasks)]

    def rehearse(self, tasks: Iterable[Task], options: Options) -> None:
        for compiled in distinct(task.compiled for task in tasks) if self.decouples else ():
            if any(register.name == "q" for register in compiled.circuit.source.cregs):
                raise BFAError(
                    'IBM\'s dynamical decoupling needs the name "q" for the qubits. Give the '
                    "classical register another."
                )
