"""Sends circuits and fetches them, so that one that fails costs no other."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import numpy as np

from bfa_cirq._batching import one_each
from bfa_cirq._results import bits_of
from bfa_cirq._seeding import seeded, watching_forks
from bfa_cirq._vendors import vendor_of
from bfa_cirq._vendors.generic import Options, Place, Queued
from bfa_core import BFAError
from bfa_core.adapters import Status, Task, brief
from bfa_core.adapters._shared import Read, read_each


@contextlib.contextmanager
def together(backend: cirq.Sampler, count: int) -> Iterator[cirq.Sampler]:
    """What may wait or warn comes at the end, when every job's name is on record."""
    with watching_forks():
        yield backend
        vendor_of(backend).flush()


def submit(
    backend: cirq.Sampler, tasks: Sequence[Task], shots: int, seed: int, options: Options
) -> list[object]:
    """For each circuit, what `run_sweep` gave, its place in a queue, or what stopped it."""
    rng = np.random.default_rng(seed)
    return vendor_of(seeded(backend, rng)).send(tasks, shots, options, rng)


def collect(backend: cirq.Sampler, handle: list[object], readouts: Sequence[Any]) -> list[Read]:
    """Most samplers block, and then a handle is the finished results."""
    fetch = functools.cache(_fetch)
    for position, each in enumerate(handle):
        if isinstance(each, Place):
            handle[position] = fetch(each.job, each.size)[each.number]
    return read_each(bits_of, handle, readouts)


def _fetch(job: Queued, size: int) -> Sequence[object]:
    """Each circuit's result, or the job's failure. A fetch that fails raises."""
    try:
        return one_each(job.results(), size)
    except Exception as error:
        if job.status() != "failed":
            raise
        return [error] * size


def status(backend: cirq.Sampler, handle: Sequence[object]) -> Status:
    states = {job.status() for job in {each.job for each in handle if isinstance(each, Place)}}
    if not all(isinstance(each, Place | BaseException) for each in handle):
        states.add("done")
    return "running" if "running" in states else "done" if "done" in states else "failed"


def token(backend: cirq.Sampler, handle: Sequence[object]) -> list[object] | None:
    """For each circuit its job's name, with its place if it shares the job; None if not sent."""
    entries = [_entry(each) if isinstance(each, Place) else None for each in handle]
    return entries if any(entries) else None


def _entry(place: Place) -> object:
    return place.job.name if place.size == 1 else [place.job.name, place.number, place.size]


def restore(backend: cirq.Sampler, token: object) -> list[object]:
    damaged = BFAError(f"{brief(token)} does not describe Cirq jobs. The saved file is damaged.")
    if not isinstance(token, list):
        raise damaged
    count = len(token)
    find = functools.cache(vendor_of(backend).find)

    def restored(entry: object) -> object:
        match entry:
            case None:
                return BFAError("This circuit never reached the service.")
            case str(name):
                return Place(find(name))
            case [str(name), int(number), int(size)] if 0 <= number < size <= count:
                return Place(find(name), number, size)
        raise damaged

    return list(map(restored, token))
