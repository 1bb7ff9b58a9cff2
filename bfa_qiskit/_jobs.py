"""Sends circuits to a backend or sampler, with fresh noise for each, and finds jobs again."""

from __future__ import annotations

import copy
import dataclasses
import multiprocessing
from collections.abc import Callable, Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass

import numpy as np
from qiskit.primitives import (
    BackendSamplerV2,
    BasePrimitiveJob,
    BaseSamplerV2,
    SamplerPubLike,
    StatevectorSampler,
)
from qiskit.providers import BackendV2, JobError, JobV1
from qiskit.providers.basic_provider import BasicSimulator

from bfa_core import BFAError
from bfa_core.adapters import Status, Task, brief, run_each, warn
from bfa_core.adapters._shared import Read, patiently, warn_of_fixed_seed
from bfa_qiskit._backends import AnyBackend, Device
from bfa_qiskit._results import Readout, holds_shots, in_order, read
from bfa_qiskit._vendors.aer import check_methods

# What simulators call the seed of their noise, as an attribute or an option.
SEED_NAMES = ("seed", "seed_simulator", "sampler_seed")


@dataclass
class JobPart:
    """One of the SDK's jobs.

    Attributes:
        tasks: The task behind each of its circuits, or rows of parameters.
        job: The job; None if it ended before the handle was made.
        outcome: Its result, or the exception that ended it. It is asked for only once, since a
            twirled result is spoilt by asking twice.
        names: Those of its circuits, if they are known.
    """

    tasks: Sequence[int]
    job: JobV1 | BasePrimitiveJob = None
    outcome: object = None
    names: Sequence[str] = ()


@dataclass(frozen=True)
class QiskitJob:
    """A handle. It has several parts only on a simulator that needs a seed for each circuit.

    Attributes:
        local: Whether it is of a simulator that runs in this process.
    """

    parts: Sequence[JobPart]
    shots: int
    local: bool = False


def submit(device: Device, tasks: Sequence[Task], shots: int, seed: int) -> QiskitJob:
    rng = np.random.default_rng(seed)
    pubs, groups = map(list, zip(*device.vendor.packed(tasks), strict=True))

    def run(some: list[SamplerPubLike]) -> JobV1 | BasePrimitiveJob:
        if (options := device.backend_options) is None:
            return _reseeded(device, rng).run(some, shots=shots, **device.run_options)
        if device.simulated or options.get("seed_simulator") is not None:
            options = options | {"seed_simulator": _wide(rng)}
        return device.vendor.run(some, shots, options)

    if device.vendor.shares_seed:
        # Each circuit gets a job, and so a seed, of its own.
        # A job holds a thread and a copy of the simulator until it is done.
        ends = run_each(lambda pub: run([pub]).result(), pubs)
        parts = [JobPart(group, outcome=end) for group, end in zip(groups, ends, strict=True)]
        return QiskitJob(parts, shots, local=True)
    job = run(pubs)
    local = device.vendor.ends_here(job) or isinstance(device.sampler, StatevectorSampler)
    order = [index for group in groups for index in group]
    names = [getattr(pub, "name", "") for pub in pubs]
    return QiskitJob([JobPart(order, job, names=names)], shots, local)


def _runs_on_device(device: Device) -> bool:
    return device.backend_options is not None


def _wide(rng: np.random.Generator) -> int:
    """Aer seeds shot i with seed + i, so the seeds of two jobs must be far apart."""
    return int(rng.integers(1, 2**62))


def _reseeded(device: Device, rng: np.random.Generator) -> BaseSamplerV2:
    """A copy of a local sampler with a new seed. No sampler takes a seed for one run."""
    sampler = device.sampler
    if isinstance(sampler, StatevectorSampler):
        sampler = copy.copy(sampler)
        # From a number, it would draw the same sample for every circuit.
        sampler._seed = rng  # noqa: SLF001
    elif isinstance(sampler, BackendSamplerV2) and device.simulated:
        sampler = copy.copy(sampler)
        options = dataclasses.replace(sampler.options, seed_simulator=_wide(rng))
        sampler._options = options  # noqa: SLF001
    return sampler


def check_seed(device: Device) -> None:
    """Warn if the noise comes from a seed or a generator that `submit` cannot replace."""
    runner = device.backend if _runs_on_device(device) else device.sampler
    takes_seed = runner is device.backend or isinstance(runner, BackendSamplerV2)
    if isinstance(runner, StatevectorSampler) or (takes_seed and device.simulated):
        return
    sources = list(_noise_sources(runner))
    if warn_of_fixed_seed(runner, sources):
        return
    if (
        sources
        and multiprocessing.parent_process() is not None
        and multiprocessing.get_start_method() != "spawn"
    ):
        warn(
            f"{type(runner).__name__} draws from a generator that forked workers may inherit in "
            "the same state, so they may share their noise. Pass the simulator that it wraps, or "
            "start the workers with spawn."
        )


def _noise_sources(holder: AnyBackend, outer: tuple[int, ...] = ()) -> Iterator[object]:
    """The seeds and generators of a backend or sampler, and of any that it wraps."""
    outer = (*outer, id(holder))
    options = getattr(holder, "options", None)
    settings = options if isinstance(options, Mapping) else getattr(options, "__dict__", {})
    if isinstance(holder, BasicSimulator):  # it takes a missing seed from NumPy's global state
        yield np.random if settings["seed_simulator"] is None else settings["seed_simulator"]
        return
    for name, value in [*getattr(holder, "__dict__", {}).items(), *settings.items()]:
        if isinstance(value, BackendV2 | BaseSamplerV2):
            if id(value) not in outer:
                yield from _noise_sources(value, outer)
        elif isinstance(value, np.random.Generator | np.random.RandomState) or (
            isinstance(value, int | np.integer) and name.lstrip("_") in SEED_NAMES
        ):
            yield value


def collect(backend: AnyBackend, handle: QiskitJob, readouts: Sequence[Readout]) -> list[Read]:
    found: dict[int, Read] = {}
    explained = Device(backend).vendor.explained
    for part in handle.parts:
        _fetch(part)
        found.update(zip(part.tasks, _entries(part, readouts), strict=True))
    reads = (found[index] for index in range(len(found)))
    return [explained(each) if isinstance(each, BaseException) else each for each in reads]


def checked_read(results: object, readouts: Sequence[Readout]) -> list[Read]:
    """As `read`, but without the bits that Aer is known to get wrong."""
    check_methods(results)
    return read(results, readouts)


def _fetch(part: JobPart) -> None:
    """Wait for the outcome. An error is the outcome only if the job itself says that it failed."""
    if part.outcome is not None:
        return
    try:
        result = patiently(part.job.result, lambda: _state(part.job))
        if _is_empty(result):
            raise BFAError("The backend gave no result for the job.")
    except Exception as error:
        try:
            failed = _reports_failure(error) or _state(part.job) == "failed"
        except Exception:  # the job gives no state, so it may yet give a result
            failed = False
        if not failed:
            raise
        result = error
    part.outcome = result


def _is_empty(result: object) -> bool:
    """Whether a service answered with nothing, which does not show that the shots are lost."""
    return result is None or (isinstance(result, Sized) and not len(result))


def _entries(part: JobPart, readouts: Sequence[Readout]) -> list[Read]:
    error = part.outcome
    if not isinstance(error, BaseException):
        try:
            check_methods(part.outcome)
            return read(
                in_order(part.outcome, part.names), [readouts[index] for index in part.tasks]
            )
        except BFAError as unusable:
            error = unusable
    return [error] * len(part.tasks)


def _finder(device: Device) -> Callable[[str], JobV1] | None:
    """The function from a job's id to the job, if jobs outlive the process."""
    return device.vendor.finder if _runs_on_device(device) else None


def token(backend: AnyBackend, handle: QiskitJob) -> dict[str, object] | None:
    part = handle.parts[0]
    if part.job is None or _finder(Device(backend)) is None:
        return None
    return {"job": str(part.job.job_id()), "order": list(part.tasks), "shots": handle.shots}


def restore(backend: AnyBackend, token: object) -> QiskitJob:
    match token:
        case {"job": str(job), "order": list(order), "shots": int(shots)} if (
            shots > 0
            and all(isinstance(index, int) for index in order)
            and sorted(order) == list(range(len(order)))
        ):
            if (find := _finder(Device(backend))) is None:
                raise BFAError(
                    f"This backend cannot look up the job {job}. Pass the one it was sent to."
                )
            try:
                return QiskitJob([JobPart(order, find(job))], shots)
            except JobError as error:
                if not _reports_failure(error):
                    raise
                return QiskitJob([JobPart(order, outcome=error)], shots)
    raise BFAError(f"{brief(token)} does not describe a Qiskit job. The saved file is damaged.")


def status(backend: AnyBackend, handle: QiskitJob) -> Status:
    for part in handle.parts:
        if part.outcome is None:
            if (state := _state(part.job)) != "failed":
                return state
            _fetch(part)  # a job that ends in an error may still hold some circuits' results
    return "done" if any(holds_shots(part.outcome) for part in handle.parts) else "failed"


def is_queued(handle: object) -> bool:
    """Whether a job may be waiting elsewhere, which one of a simulator in this process is not."""
    return isinstance(handle, QiskitJob) and not handle.local


def cancel(handle: QiskitJob) -> None:
    for part in handle.parts:
        if part.outcome is None and _state(part.job) == "running":
            part.job.cancel()


def _state(job: JobV1 | BasePrimitiveJob) -> Status:
    """The runtime gives a string, and other providers a `JobStatus`."""
    try:
        state = job.status()
    except JobError as error:
        if not _reports_failure(error):
            raise
        return "failed"
    name = getattr(state, "name", state)
    return "done" if name == "DONE" else "failed" if name in ("ERROR", "CANCELLED") else "running"


def _reports_failure(error: Exception) -> bool:
    """Whether this is a provider's error for a job that failed, as IBM and IonQ name theirs.

    Qiskit has no class for it, and a plain `JobError` may mean a request that failed.
    """
    return isinstance(error, JobError) and type(error).__name__.endswith("JobFailureError")
