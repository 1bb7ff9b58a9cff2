"""What tells one set of data from another, so that estimates which share data share its error."""

from __future__ import annotations

import functools
import hashlib
import math
import secrets
from collections.abc import Callable, Sequence

import numpy as np

from bfa_core.data.bits import Array

Parts = Sequence[tuple[str, int]]

_COINCIDENCE = 1e-6
"""The tolerated chance that two independent sets of data are equal, and are taken for one."""

_SAMPLE_ROWS = 1 << 16
"""The rows on which that chance is judged."""

_GLIMPSED_ROWS = 32


class ErrorSource:
    """Data whose error is independent of all others: shots, matrices, or a number that was stated.

    It gets an id when the data are made. Subsets, marginals, files and pickles keep that id, and
    merged shots keep the ids of their parts.

    Args:
        parts: The id of each part, with its number of rows; or a function that gives them.
        glimpse: The first rows of new data, which tell most sources apart without their ids.
    """

    def __init__(self, parts: Parts | Callable[[], Parts], glimpse: bytes = b"") -> None:
        self._parts = parts
        self._glimpse = glimpse

    @classmethod
    def named(cls, *facts: object) -> ErrorSource:
        """The one source that these facts describe, in any process. Their repr must never vary."""
        return cls([(hashlib.sha256(repr(facts).encode()).hexdigest()[:32], 0)])

    @classmethod
    def of_data(
        cls, outcomes: Array, counts: Array | None, starts: Array, maker: object = None
    ) -> ErrorSource:
        """The source of new data, whose arrays are those of `Rows`.

        A file of counts that is read twice, or a simulator that runs twice with one seed, gives the
        same data with the same error. So the id is a hash of the data, which is worked out when it
        is first needed. Data so few that they could be equal by chance are told apart by `maker`.

        Args:
            maker: The job and the circuit that gave them. By default, something random.
        """
        maker = maker or secrets.token_hex(16)

        def parts() -> Parts:
            digest = hashlib.sha256(np.ascontiguousarray(outcomes).data)
            digest.update(starts.tobytes() + (b"" if counts is None else counts.tobytes()))
            if _surprise(outcomes, counts, starts) < -math.log(_COINCIDENCE):
                digest.update(repr(maker).encode())
            return [(digest.hexdigest()[:32], len(outcomes))]

        return cls(parts, outcomes[:_GLIMPSED_ROWS].tobytes())

    def overlaps(self, other: ErrorSource) -> bool:
        """Whether the two have a part in common."""
        if self._glimpse and other._glimpse and self._glimpse != other._glimpse:
            return False
        return not set(self.ids).isdisjoint(other.ids)

    @property
    def parts(self) -> Parts:
        """The id and the number of rows of each part, in the order of the rows."""
        if callable(self._parts):
            self._parts = self._parts()
        return self._parts

    @functools.cached_property
    def ids(self) -> tuple[str, ...]:
        """The id of each part. Two sources are the same if these are."""
        return tuple(name for name, _ in self.parts)

    def __reduce__(self) -> tuple[object, ...]:
        return ErrorSource, (self.parts,)


def _surprise(outcomes: Array, counts: Array | None, starts: Array) -> float:
    """Minus the log of the chance that the same experiment gives these very data again."""
    if counts is None:  # each change from one shot to the next is worth a bit at least
        first = outcomes[:_SAMPLE_ROWS]
        return np.count_nonzero(first[1:] != first[:-1]) * math.log(2)
    # A count of n comes up again once in √(2πn) times, but the sum under each mask is fixed.
    logs = np.log(2 * np.pi * counts) / 2
    return logs.sum() - np.maximum.reduceat(logs, starts[:-1]).sum()
