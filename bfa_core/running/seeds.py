"""Random numbers that repeat when a call is repeated, and at no other time."""

from __future__ import annotations

import contextlib
import hashlib
import multiprocessing
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from bfa_core.data.masks import Seed, generator
from bfa_core.errors import warn

SDK_SEEDS = 2**31
"""Seeds that are handed to an SDK stay below this, which every SDK accepts."""


class Seeds:
    """Gives each request a generator of its own, from the user's `seed=`.

    Two requests that shared random numbers would share a simulator's noise, which then cancels
    between them and makes every error bar wrong. So a generator also depends on what is run, and
    it comes from the operating system wherever the state may have been duplicated: in a forked
    worker, and after unpickling. A deep copy gets a new stream that still repeats.

    Attributes:
        for_compiler: One seed for all compilations, so that a circuit keeps its qubits.
    """

    def __init__(self, seed: Seed) -> None:
        rng = generator(seed)
        self.for_compiler = int(rng.integers(SDK_SEEDS))
        self._rng, self._process = None if seed is None else rng, os.getpid()

    def for_request(self, *description: object) -> np.random.Generator:
        """The next generator, for work whose description has a repr that never varies."""
        if self._rng is None or self._process != os.getpid():
            return np.random.default_rng()
        digest = int.from_bytes(hashlib.sha256(repr(description).encode()).digest())
        return np.random.default_rng([*self._rng.integers(2**63, size=2).tolist(), digest])

    def __deepcopy__(self, memo: object) -> Seeds:
        copied = Seeds(None if self._rng is None else self.for_request("copy"))
        copied.for_compiler = self.for_compiler
        return copied

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_rng": None}


@contextlib.contextmanager
def watching_forks() -> Iterator[None]:
    """In a forked worker, warn if NumPy's global generator is drawn from. It is only read here."""
    forked = multiprocessing.parent_process() and multiprocessing.get_start_method() != "spawn"
    before = forked and _global_state()
    yield
    if forked and _global_state() != before:
        warn(
            "The backend drew from NumPy's global generator, which every forked worker "
            "inherits in the same state, so workers may share their noise. Have the backend "
            "keep its simulator or generator as an attribute, or start the workers with spawn."
        )


def _global_state() -> object:
    _, key, position, *_ = np.random.get_state()  # noqa: NPY002
    return np.asarray(key).tobytes(), position
