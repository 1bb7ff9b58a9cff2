"""Google's engine, real or virtual.

Its sampler hides its jobs and waits for them, so the processor behind it is called in its place.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import cirq
import duet
import numpy as np

from bfa_cirq._backends import batches_as
from bfa_cirq._batching import concurrently, one_each
from bfa_cirq._template import flip
from bfa_cirq._vendors.generic import Options, Place, Queued, Vendor, check_on
from bfa_cirq._vendors.google import jobs
from bfa_cirq._vendors.google.processors import device_of, is_remote, is_virtual
from bfa_cirq._vendors.google.programs import Packer, Program
from bfa_core import BFAError
from bfa_core.adapters import Compiled, Limits, Task, run_each
from bfa_core.adapters._shared import check_keywords, is_a

_WHOLE_RUN = 16  # a program that holds fewer circuits than the smallest default run saves little
_VALUE_BYTES = 4  # of one number in a sweep
_CALLS = "run_sweep", "run_sweep_async", "_run_sweep_async", "run_batch", "run_batch_async"


class Google(Vendor):
    """A `ProcessorSampler`."""

    def label(self) -> str:
        sampler = self.sampler
        kind = "Google virtual" if is_virtual(sampler.processor) else "Google"
        configuration = sampler.device_config_name, sampler.run_name, sampler.snapshot_id
        return " ".join(filter(None, [kind, sampler.processor.processor_id, *configuration]))

    def device(self) -> cirq.Device | None:
        return device_of(self.sampler)

    def limits(self, circuits: Sequence[Compiled], options: Options) -> Limits:
        """A batch is no more jobs than the sampler has out at once, so all start without a wait."""
        from cirq_google.engine import engine_validator as engine

        check_keywords(self.sampler.run_batch, options)
        check_depth(circuits)
        together = self._fitting(circuits)
        at_once = self.sampler.max_concurrent_jobs
        count = together * at_once
        shared = set(map(self._packer.shared, circuits))
        if self._is_plain and None not in shared and len(shared) <= at_once:
            widths = map(self._packer.width, circuits)
            count = max(engine.MAX_MESSAGE_SIZE // (_VALUE_BYTES * max(widths, default=1)), 1)
        most = engine.MAX_TOTAL_REPETITIONS
        if is_virtual(self.sampler.processor):
            return Limits(circuits=count, shots=most, executions=most)
        # Each row of a sweep takes the processor time to load.
        few = together < _WHOLE_RUN
        return Limits(circuits=count, shots=most, executions=most, fee="circuit" if few else "job")

    def rehearse(self, tasks: Iterable[Task]) -> None:
        """`limits` has put each circuit through the serializer, in a form that holds every mask."""
        device = self.device()
        if not is_a(device, "cirq_google", "GridDevice"):
            return super().rehearse(tasks)
        # Such a device judges each operation alone, and masks and points share most of theirs.
        seen: dict[int, cirq.Operation] = {}
        for task in tasks:
            fresh = {id(op): op for op in flip(task).all_operations() if id(op) not in seen}
            check_on(device, cirq.Circuit(fresh.values()))
            seen |= fresh
        return None

    def count_jobs(self, tasks: Iterable[Task]) -> int:
        if self._is_plain:
            return len(self._programs(list(tasks)))
        return -(-len(list(tasks)) // self._jobs_per_batch)

    def send(
        self, tasks: Sequence[Task], shots: int, options: Options, rng: np.random.Generator
    ) -> list[object]:
        sampler = self.sampler
        if not batches_as(sampler, "ProcessorSampler"):
            return super().send(tasks, shots, options, rng)
        if not self._is_plain:
            return concurrently(sampler, list(map(flip, tasks)), shots, self._jobs_per_batch)
        programs = self._programs(tasks)
        runs = [self._call(program, shots) for program in programs]
        started: Sequence[Any]
        if is_remote(sampler.processor):
            started = jobs.start_all(sampler.processor, runs, sampler.max_concurrent_jobs)
        else:  # no other process could get its results, so they are waited for
            started = run_each(lambda run: duet.run(run().results_async), runs)
        outcomes: dict[int, object] = {}
        for program, found in zip(programs, started, strict=True):
            outcomes.update(zip(program.places, _each(found, len(program.places)), strict=True))
        return [outcomes[place] for place in range(len(tasks))]

    def flush(self) -> None:
        if is_remote(self.sampler.processor):
            jobs.flush(self.sampler.processor)

    def find(self, name: str) -> Queued:
        if not is_remote(self.sampler.processor):
            return super().find(name)
        return jobs.Job(self.sampler.processor, name)

    def _call(self, program: Program, shots: int) -> Callable[..., Any]:
        """What the sampler would ask of its processor."""
        sampler = self.sampler
        return functools.partial(
            duet.sync(sampler.processor.run_sweep_async),
            program=program.code,
            params=program.sweep,
            repetitions=shots,
            run_name=sampler.run_name,
            snapshot_id=sampler.snapshot_id,
            device_config_name=sampler.device_config_name,
        )

    def _programs(self, tasks: Sequence[Task]) -> list[Program]:
        circuits = {task.compiled for task in tasks}
        together = self._fitting(circuits) if self._jobs_per_batch > 1 else 1
        return self._packer.programs(tasks, together, self.sampler.max_concurrent_jobs)

    def _fitting(self, circuits: Iterable[Compiled]) -> int:
        """How many such circuits one program may hold. One that alone is too large is refused."""
        from cirq_google.engine.engine_validator import MAX_MESSAGE_SIZE

        packer = self._packer
        distinct = {packer.shared(each) or each: each for each in circuits}
        size = max((self._bytes(packer.largest(each)) for each in distinct.values()), default=0)
        if size > MAX_MESSAGE_SIZE:
            raise BFAError(
                f"With its flips the circuit takes {size:,} bytes, above the limit of "
                f"{MAX_MESSAGE_SIZE:,} on Google's engine. Shorten it."
            )
        return min(self._jobs_per_batch, MAX_MESSAGE_SIZE // max(size, 1))

    def _bytes(self, circuit: cirq.Circuit) -> int:
        try:
            return int(self._serializer.serialize(circuit).ByteSize())
        except ValueError as error:
            if is_virtual(self.sampler.processor):
                return 0
            raise BFAError(f"Google's engine cannot be sent this circuit: {error}") from error

    @functools.cached_property
    def _packer(self) -> Packer:
        return Packer(self.device(), self._serializer)

    @property
    def _serializer(self) -> Any:
        from cirq_google import CIRCUIT_SERIALIZER

        processor = self.sampler.processor
        return processor.context.serializer if is_remote(processor) else CIRCUIT_SERIALIZER

    @property
    def _jobs_per_batch(self) -> int:
        return getattr(self.sampler, "_jobs_per_batch", 1)

    @property
    def _is_plain(self) -> bool:
        """Whether it runs circuits as Google wrote it. A subclass's own way is never skipped."""
        calls = filter(None, (getattr(self.sampler, name, None) for name in _CALLS))
        return all(getattr(each, "__module__", "").startswith("cirq_google.") for each in calls)


def _each(outcome: Any, size: int) -> Sequence[object]:
    """What became of each circuit and row of a program."""
    if isinstance(outcome, Queued):
        return [Place(outcome, number, size) for number in range(size)]
    return [outcome] * size if isinstance(outcome, BaseException) else one_each(outcome, size)


def check_depth(circuits: Iterable[Compiled]) -> None:
    """Refuse a circuit of more moments than the engine takes. No mask changes their number."""
    from cirq_google.engine.engine_validator import MAX_MOMENTS

    depth = max((len(each.circuit.circuit) for each in circuits), default=0)
    if depth > MAX_MOMENTS:
        raise BFAError(
            f"With its flips the circuit has {depth:,} moments, above the limit of "
            f"{MAX_MOMENTS:,} on Google's engine. Shorten it."
        )
