"""One group of bits, with the probability of each pattern of misreads."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bfa_core.data.bits import Array, Numbers
from bfa_core.models import walsh
from bfa_core.models.span import Span

RESOLVED = 4.0
"""An eigenvalue within this many standard errors of zero cannot be told from it."""


def unresolved(eigenvalues: Numbers, variances: Numbers) -> Numbers:
    """Where dividing by an eigenvalue would give noise."""
    return (abs(eigenvalues) <= RESOLVED * variances**0.5) | (abs(eigenvalues) <= 1e-12)


@dataclass(frozen=True, eq=False)
class Table:
    """Syndrome probabilities, one for each element of a span.

    Attributes:
        bits: The group. Bit k of a syndrome is `bits[k]`.
        free: The share of the table that is the frequencies seen. The rest is filled from one-
            and two-bit events, and then the span is whole.
        pairs: The places in the group of each two-bit event.
    """

    bits: tuple[int, ...]
    span: Span
    probabilities: Array
    free: float = 1.0
    pairs: tuple[tuple[int, int], ...] = ()

    @classmethod
    def single(cls, bit: int, rate: float) -> Table:
        """One bit that is misread at this rate."""
        return cls((bit,), Span.whole(1), np.array([1 - rate, rate]))

    @property
    def num_parameters(self) -> int:
        """How many numbers were fitted."""
        return len(self.probabilities) - 1 if self.free else len(self.bits) + len(self.pairs)

    @functools.cached_property
    def likeliest(self) -> float:
        """The chance of the likeliest syndrome."""
        return float(self.probabilities.max())

    @functools.cached_property
    def eigenvalues(self) -> Array:
        """The factor by which each parity shrinks."""
        if len(self.probabilities) == 2:
            return np.array([1.0, self.probabilities[0] - self.probabilities[1]])
        return walsh.transform(self.probabilities)

    def eigenvalue(self, places: Sequence[int]) -> float:
        """The eigenvalue of the parity of the bits at these places in the group."""
        return float(self.eigenvalues[self.span.dual_index(places)])

    def power(self, exponent: int) -> Array:
        """The first column of a power of the response matrix."""
        if exponent == 1:
            return self.probabilities
        if len(self.probabilities) == 2:
            value = float(self.probabilities[0] - self.probabilities[1]) ** exponent
            return np.array([(1 + value) / 2, (1 - value) / 2])
        return walsh.inverse_transform(self.eigenvalues**exponent)

    def weak_bits(self, shots: float) -> list[int]:
        """The bits of the lightest parity that so many calibration shots cannot tell from zero."""
        if (2 * float(self.probabilities[0]) - 1) > max(RESOLVED / shots**0.5, 1e-12):
            return []  # no eigenvalue can be smaller than that
        values = self.eigenvalues
        weak = np.flatnonzero(unresolved(values, np.maximum(1 - values**2, 0) / shots))
        if not self.free:  # its heavier eigenvalues are products, with small relative error
            weak = weak[(np.bitwise_count(weak) <= 2) | (np.abs(values[weak]) <= 1e-12)]
        if not weak.size:
            return []
        lightest = int(weak[np.bitwise_count(weak).argmin()])
        return [self.bits[p] for k, p in enumerate(self.span.pivots) if lightest >> k & 1]

    def restrict(self, renamed: Mapping[int, int]) -> Table | None:
        """The marginal on the bits that `renamed` keeps, under their new names."""
        kept = [k for k, bit in enumerate(self.bits) if bit in renamed]
        names = tuple(renamed[self.bits[k]] for k in kept)
        if len(kept) == len(self.bits):
            return self if names == self.bits else replace(self, bits=names)
        if not kept:
            return None
        span, index = self.span.project(kept)
        probabilities = np.bincount(index, self.probabilities, 2**span.rank)
        place = {old: new for new, old in enumerate(kept)}
        pairs = tuple((place[j], place[k]) for j, k in self.pairs if j in place and k in place)
        return Table(names, span, probabilities, self.free, pairs)

    def influence(self, slope: Array) -> Array:
        """From the effect on a value of each entry, the effect of each syndrome's frequency.

        Under pair events, a parity's eigenvalue is the product of its bits' λ_j and its pairs'
        λ_jk / (λ_j λ_k), so it varies with those frequencies alone, and more than if measured.
        """
        if self.free == 1:
            return slope
        weights = walsh.inverse_transform(slope) * self.eigenvalues
        index, moved = np.arange(len(slope)), np.zeros(len(slope))
        for k in range(len(self.bits)):
            moved[1 << k] = weights[index >> k & 1 == 1].sum()
        for j, k in self.pairs:
            both = moved[1 << j | 1 << k] = weights[index >> j & index >> k & 1 == 1].sum()
            moved[[1 << j, 1 << k]] -= both
        np.divide(moved, self.eigenvalues, out=moved, where=self.eigenvalues != 0)
        return self.free * slope + (1 - self.free) * walsh.transform(moved)

    @property
    def syndromes(self) -> Array:
        """The syndrome of each entry, as an integer."""
        return self.span.elements()[:, 0].view(np.int64)

    def whole(self) -> Array:
        """The probability of every syndrome of the group, in or out of the span."""
        values = np.zeros(2 ** len(self.bits))
        values[self.syndromes] = self.probabilities
        return values


def spectrum(tables: Sequence[Table], num_bits: int) -> Array:
    """The eigenvalue of every parity of `num_bits` bits, under tables that cover them all."""
    product = np.ones(1)
    order: list[int] = []
    for table in sorted(tables, key=lambda table: table.bits[0]):
        full = table.span.rank == len(table.bits)
        values = table.eigenvalues if full else walsh.transform(table.whole())
        product = (values[:, None] * product).reshape(-1) if order else values
        order += table.bits
    if order == sorted(order):
        return product
    axes = [num_bits - 1 - order.index(bit) for bit in reversed(range(num_bits))]
    return product.reshape((2,) * num_bits).transpose(axes).reshape(-1)
