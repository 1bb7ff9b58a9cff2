"""IBM's real devices."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.primitives import SamplerPubLike
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import JobV1

from _bfa_vendors.ibm import executions_in_time
from bfa_core import BFAError
from bfa_core.adapters import Compiled, Limits, Task, warn
from bfa_core.adapters._shared import is_a, one_line, rehearsal
from bfa_qiskit._binding import distinct
from bfa_qiskit._vendors.generic import Options
from bfa_qiskit._vendors.ibm.batches import in_one_batch
from bfa_qiskit._vendors.ibm.capacity import seconds_of_a_shot
from bfa_qiskit._vendors.ibm.conditions import check_conditions
from bfa_qiskit._vendors.ibm.delays import in_steps
from bfa_qiskit._vendors.ibm.runtime import Runtime, is_client_side, is_sampler

_SHOT_OPTIONS = ("execution.rep_delay", "dynamical_decoupling.enable", "twirling.enable_gates")


class IBM(Runtime):
    takes_seed = False

    def name(self) -> str:
        return str(self.backend.name)

    @property
    def shot_options(self) -> Options:
        if self.sampler is not self.given:
            return {}
        return {path: value for path in _SHOT_OPTIONS if (value := self.setting(path))}

    def limits(self, circuits: Sequence[Compiled], options: Options) -> Limits:
        shapes = distinct(circuits)
        for compiled in shapes:
            check_conditions(compiled.circuit.source)
        begun = {k: v for each in shapes for k, v in each.readout.get("options", {}).items()}
        if begun and self.sampler is not self.given:
            named = ", ".join(f"{path}={value}" for path, value in begun.items())
            warn(
                f"The job began on a sampler with {named}, which its other shots would lack. Give "
                "resubmit a sampler with those options."
            )
        return super().limits(circuits, options)

    def executions(self, shapes: Sequence[Compiled]) -> int:
        """As many as also fit in its time, by IBM's formula for usage."""
        longest = max((seconds_of_a_shot(each, self.target) for each in shapes), default=0.0)
        options = getattr(self.sampler, "options", None)
        fitting = executions_in_time(self.backend, options, "sampler.options", longest)
        return min(fitting, super().executions(shapes))

    def to_send(self, circuit: QuantumCircuit) -> QuantumCircuit:
        return in_steps(super().to_send(circuit), self.target.dt)

    def rehearse(self, tasks: Iterable[Task], options: Options) -> None:
        """The masks of a PUB differ only in angles of rz, so one of them stands for all."""
        listed = list(tasks)
        super().rehearse(listed, options)
        for group in self.groups(listed):
            points = {listed[index].compiled: listed[index] for index in group}
            self._check(SamplerPub.coerce(self.pub(list(points.values()))))

    def _check(self, pub: SamplerPub) -> None:
        """By the checks of the older sampler. The client-side one leaves them to the service."""
        from qiskit_ibm_runtime.utils import validations

        with rehearsal("qiskit-ibm-runtime"):
            validations.validate_isa_circuits([pub.circuit], self.target)
        try:
            validations.validate_classical_registers([pub])
        except Exception as error:
            raise BFAError(f"{one_line(error)}. Rename the register; nothing was sent.") from error
        try:
            validations.validate_rzz_pubs([pub] if "rzz" in self.target else [])
        except Exception as error:
            raise BFAError(
                f"IBM refuses a point of the sweep ({one_line(error)}), so nothing was sent. Take "
                "the backend with use_fractional_gates=False, which needs no rzz."
            ) from error
        rewrites = self.decouples or self.setting("twirling.enable_gates")
        if rewrites and is_client_side(self.sampler):
            self._check_rewriting(pub)

    def _check_rewriting(self, pub: SamplerPub) -> None:
        from qiskit_ibm_runtime.executor_sampler.prepare import prepare

        try:
            prepare([pub], self.sampler.options, 1, backend=self.backend)
        except Exception as error:
            raise BFAError(
                f"IBM's sampler cannot twirl or decouple this circuit ({one_line(error)}), so "
                "nothing was sent. Turn off twirling.enable_gates or dynamical_decoupling.enable."
            ) from error

    def together(self, count: int) -> contextlib.AbstractContextManager[Any]:
        if count and is_sampler(self.sampler):
            return in_one_batch(self.sampler, count)
        return super().together(count)

    def run(self, circuits: list[SamplerPubLike], shots: int, options: Options) -> JobV1:
        return self.sampler.run(circuits, shots=shots, **options)

    def explained(self, error: BaseException) -> BaseException:
        if is_a(error, "qiskit_ibm_runtime.exceptions", "RuntimeJobMaxTimeoutError"):
            return BFAError(
                f"IBM cancelled the job when its time was up ({one_line(error)}), and would again. "
                "Give resubmit a sampler with a larger max_execution_time, or start anew with "
                "smaller jobs, as with limits=Limits(executions=1_000_000)."
            )
        return error

    @property
    def finder(self) -> Callable[[str], JobV1]:
        return self.backend.service.job
