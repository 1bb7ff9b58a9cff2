"""Google's `ValidatingSampler`, which checks circuits and hands them to another sampler."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import cirq
import numpy as np

from bfa_cirq._backends import batches_as
from bfa_cirq._template import flip
from bfa_cirq._vendors.generic import Gates, Options, Queued, Vendor
from bfa_cirq._vendors.google.engine import check_depth
from bfa_core.adapters import Compiled, Limits, Task
from bfa_core.adapters._shared import check_keywords, rehearsal


class Validating(Vendor):
    """Its checks are made, and the sampler within is then driven as if it had been passed."""

    @property
    def _inner(self) -> Vendor:
        from bfa_cirq._vendors import vendor_of

        return vendor_of(self.sampler._sampler)  # noqa: SLF001

    @property
    def _is_plain(self) -> bool:
        return batches_as(self.sampler, "ValidatingSampler")

    def runner(self) -> object:
        return self._inner.runner()

    def device(self) -> cirq.Device | None:
        return super().device() or self._inner.device()

    def gates(self, circuit: cirq.AbstractCircuit) -> Gates:
        return super().gates(circuit) if super().device() else self._inner.gates(circuit)

    def has_room_for(self, measurements: Sequence[cirq.Operation]) -> bool:
        return self._inner.has_room_for(measurements)

    def limits(self, circuits: Sequence[Compiled], options: Options) -> Limits:
        from cirq_google.engine.engine_validator import MAX_TOTAL_REPETITIONS

        check_keywords(self.sampler.run_batch, options)
        check_depth(circuits)
        inner = self._inner.limits(circuits, {})
        return replace(inner, executions=MAX_TOTAL_REPETITIONS)

    def rehearse(self, tasks: Iterable[Task]) -> None:
        listed = list(tasks)
        with rehearsal("The ValidatingSampler"):
            for task in listed:
                self._validate([task], 1)
        self._inner.rehearse(listed)

    def count_jobs(self, tasks: Iterable[Task]) -> int | None:
        return self._inner.count_jobs(tasks) if self._is_plain else None

    def send(
        self, tasks: Sequence[Task], shots: int, options: Options, rng: np.random.Generator
    ) -> list[object]:
        if not self._is_plain:
            return super().send(tasks, shots, options, rng)
        self._validate(tasks, shots)
        return self._inner.send(tasks, shots, options, rng)

    def flush(self) -> None:
        self._inner.flush()

    def find(self, name: str) -> Queued:
        return self._inner.find(name)

    def _validate(self, tasks: Sequence[Task], shots: int) -> None:
        validate = self.sampler._validate_circuit  # noqa: SLF001
        validate(list(map(flip, tasks)), [None] * len(tasks), [shots] * len(tasks))
