"""Sends circuits to a backend or sampler, with fresh noise for each, and finds jobs again."""

from __future__ import annotations

import copy
import dataclasses
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.primitives import BackendSamplerV2, StatevectorSampler

from bfa_core import BFAError
from bfa_core.adapters import Status, Task, brief, warn
from bfa_qiskit._bits import Bits, read
from bfa_qiskit._venue import Venue, is_a


@dataclass(frozen=True)
class Sent:
    """A handle.

    Attributes:
        jobs: The SDK's jobs. There are several only in the runtime's local mode.
        order: The task behind each circuit, or row of parameters, in those jobs.
    """

    jobs: Sequence[Any]
    order: Sequence[int]
    shots: int


def submit(venue: Venue, tasks: Sequence[Task], shots: int, seed: int) -> Sent:
    """See `Adapter.submit`."""
    rng = np.random.default_rng(seed)
    order: Sequence[int] = range(len(tasks))
    if all(has_template(venue, c) for c in {task.compiled for task in tasks}):
        pubs, order = _templates(tasks)
    else:
        pubs = [task.compiled.circuit.flipped(task.flips, task.inversions) for task in tasks]

    if venue.sampler is None:
        options = {"seed_simulator": _wide(rng)} if venue.simulated else {}
        return Sent([venue.device.run(pubs, shots=shots, **options)], order, shots)
    if venue.runtime and not venue.ibm:
        # Local mode starts every PUB from the same seed, so each gets a job and a seed of its own.
        jobs = []
        for pub in pubs:
            jobs.append(_reseeded(venue, rng).run([pub], shots=shots))
            # Each holds a thread and a copy of the simulator until it is done. `result` would
            # wait too, but a twirled result is spoilt by asking for it twice.
            jobs[-1].wait_for_final_state()
        return Sent(jobs, order, shots)
    return Sent([_reseeded(venue, rng).run(pubs, shots=shots)], order, shots)


def has_template(venue: Venue, compiled: Any) -> bool:
    """Whether the runtime sampler gets one circuit for many masks, with flips as parameters."""
    target = venue.target
    if not venue.runtime or target is None:
        return False
    return all(
        target.instruction_supported(name, (qubit,))
        for qubit in compiled.circuit.pulses
        for name in ("sx", "rz")
    )


def _templates(tasks: Sequence[Task]) -> tuple[list[Any], list[int]]:
    groups: dict[Any, list[int]] = defaultdict(list)
    for index, task in enumerate(tasks):
        groups[task.compiled, task.inversions.tobytes()].append(index)
    pubs = [
        compiled.circuit.template(
            np.array([tasks[index].flips for index in group]), tasks[group[0]].inversions
        )
        for (compiled, _), group in groups.items()
    ]
    return pubs, [index for group in groups.values() for index in group]


def _wide(rng: np.random.Generator) -> int:
    """Aer seeds shot i with seed + i, so the seeds of two jobs must be far apart."""
    return int(rng.integers(1, 2**62))


def _reseeded(venue: Venue, rng: np.random.Generator) -> Any:
    """A copy of a local sampler with a new seed. No sampler takes a seed for one run."""
    sampler = venue.sampler
    if isinstance(sampler, StatevectorSampler) or is_a(
        sampler, "qiskit_aer.primitives", "SamplerV2"
    ):
        sampler = copy.copy(sampler)
        # From a number, StatevectorSampler would draw the same sample for every circuit.
        sampler._seed = rng if isinstance(sampler, StatevectorSampler) else _wide(rng)
    elif isinstance(sampler, BackendSamplerV2) and venue.simulated:
        sampler = copy.copy(sampler)
        sampler._options = dataclasses.replace(sampler.options, seed_simulator=_wide(rng))
    elif venue.runtime and not venue.ibm:
        sampler, options = copy.copy(sampler), copy.deepcopy(sampler.options)
        options.simulator.seed_simulator = _wide(rng)
        setattr(sampler, "_options" if hasattr(sampler, "_options") else "options", options)
    elif isinstance(getattr(sampler, "seed", None), int | np.integer):
        warn(
            f"{type(sampler).__name__} has a fixed seed that cannot be changed from here, so its "
            "circuits may share their noise, and error bars may be too small. Leave it unseeded."
        )
    return sampler


def collect(sent: Sent, readouts: Sequence[Any]) -> list[Bits]:
    """See `Adapter.collect`."""
    try:
        results = [job.result() for job in sent.jobs]
    except QiskitError as error:
        if "unknown instruction" not in error.message:
            raise
        raise BFAError(
            f"Aer stopped at an {error.message}. It runs neither measure_2 nor measure_reset, "
            "and for a device, only the gates in its noise model's basis_gates."
        ) from error
    arrays = read(results, [readouts[index] for index in sent.order])
    # Gate twirling rounds the shots up to a multiple of its randomisations.
    return [arrays[place][: sent.shots] for place in np.argsort(sent.order)]


def _finder(venue: Venue) -> Any:
    """The function from a job's id to the job, if jobs outlive the process."""
    if venue.ibm:
        return venue.device.service.job
    return getattr(venue.device, "retrieve_job", None) if venue.sampler is None else None


def token(venue: Venue, sent: Sent) -> Any:
    """See `Adapter.token`."""
    if _finder(venue) is None:
        return None
    return {"job": str(sent.jobs[0].job_id()), "order": list(sent.order), "shots": sent.shots}


def restore(venue: Venue, saved: Any) -> Sent:
    """See `Adapter.restore`."""
    match saved:
        case {"job": str(job), "order": list(order), "shots": int(shots)} if (
            shots > 0
            and all(isinstance(index, int) for index in order)
            and sorted(order) == list(range(len(order)))
        ):
            if (find := _finder(venue)) is None:
                raise BFAError(
                    f"This backend cannot look up the job {job}. Pass the one it was sent to."
                )
            return Sent([find(job)], order, shots)
    raise BFAError(f"{brief(saved)} does not describe a Qiskit job. The saved file is damaged.")


def status(sent: Sent) -> Status:
    """See `Adapter.status`. The runtime gives a string, and other providers a `JobStatus`."""
    state = sent.jobs[0].status()
    name = getattr(state, "name", state)
    return "done" if name == "DONE" else "failed" if name in ("ERROR", "CANCELLED") else "running"
