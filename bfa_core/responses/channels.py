"""A channel is how one group of bits is read. Every score is a product of one factor from each.

With M a group's response matrix, f the group's part of an observable, m a shot's mask and r what
the device read, the factor is

    F[m, r] = Σ_s f(s ⊕ m) M⁻¹[s, r].

There are two storages. A `SymmetricChannel` has M[r, s] = p(r ⊕ s), as under enough balanced
masks, so F depends on the outcome m ⊕ r alone and a group can be very wide. A `MatrixChannel` has
any M, and uses each shot's mask. Counts without flips are its case of one mask.
"""

from __future__ import annotations

import abc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bfa_core.data import bits
from bfa_core.data.bits import Array, Numbers
from bfa_core.data.experiment import Reads
from bfa_core.errors import BFAError
from bfa_core.limits import MAX_TABLE_BITS
from bfa_core.models import walsh
from bfa_core.models.assignment import Assignment, by_read_and_state
from bfa_core.models.span import Span
from bfa_core.models.table import Table


class Part(NamedTuple):
    """What a term asks of one group, by places in it: that some bits have values, and a parity."""

    fixed: tuple[int, ...]
    values: tuple[int, ...]
    parity: tuple[int, ...]


class Factor(NamedTuple):
    """F for one part of a term.

    Attributes:
        table: Its values, flattened.
        cells: For each of some reads, its place in `table`.
        slope: From W, the weight of the shots in each cell times their other factors, the
            derivative of the mean by each of the channel's `entries`.
        reachable: The values that a read can have under the first mask.
    """

    table: Array
    cells: Callable[[Reads], Array]
    slope: Callable[[Array], Array]
    reachable: Array


class Moves(NamedTuple):
    """A channel's inverse, as the corrections that it makes to a row, with their weights.

    Only corrections that leave the group's fixed columns at zero are listed.

    Attributes:
        flips: The bits that each correction flips, packed, (corrections, words).
        choices: For each kind of row, the corrections that it can get, (kinds, choices).
        weights: The inverse's entry for each of those.
        kinds: The kind of each of some reads.
        slope: From a derivative by `weights`, that by the channel's `entries`.
    """

    flips: Array
    choices: Array
    weights: Array
    kinds: Callable[[Reads], Array]
    slope: Callable[[Array], Array]


class Effect(NamedTuple):
    """The influence of a calibration's shot: the change in a value if all were like that one.

    Attributes:
        values: By the syndrome of the first `bits`, which decide the rest; or [read, prepared].
    """

    bits: Sequence[int]
    values: Array

    def of(self, reads: Reads) -> Array:
        """The influence of each of these reads."""
        if self.values.ndim == 2:
            prepared, read = reads.on(self.bits)
            return self.values[read, prepared]
        rank = len(self.values).bit_length() - 1
        return self.values[bits.take_index(reads.outcomes, self.bits[:rank])]

    def misreads(self) -> Iterator[tuple[int, int | None, float]]:
        """How far a shot with one misread is from a clean one: by bit, and perhaps by state."""
        values = self.values
        for place, bit in enumerate(self.bits):
            one = 1 << place
            if values.ndim == 2:
                yield bit, 0, values[one, 0] - values[0, 0]
                yield bit, 1, values[0, one] - values[one, one]
            else:  # a syndrome outside the table would only take weight from those in it
                yield bit, None, (values[one] if one < len(values) else 0) - values[0]


@dataclass(frozen=True, eq=False)
class Channel(abc.ABC):
    """How one group of an experiment's columns is read.

    Attributes:
        table: Its errors on average over all masks.
        pull_back: From a value's derivative by each of its `entries`, the influence of a shot of
            the calibration. None for a channel that is known exactly.
    """

    table: Table
    pull_back: Callable[[Array], Effect] | None

    @property
    def bits(self) -> tuple[int, ...]:
        """Its columns. Place k of an index is `bits[k]`."""
        return self.table.bits

    @property
    @abc.abstractmethod
    def entries(self) -> Array:
        """The numbers that make up M. Their last index is a state, or a syndrome."""

    @property
    def inverse(self) -> Array:
        """M⁻¹, as [state, read], where it is stored as a matrix."""
        raise NotImplementedError

    @property
    def twirled(self) -> Channel:
        """Its average over all masks, for shots whose own masks are of no use."""
        return self

    @abc.abstractmethod
    def factor(self, part: Part, masks: Array) -> Factor:
        """F, for reads under these packed masks."""

    @abc.abstractmethod
    def moves(self, fixed: Sequence[int]) -> Moves:
        """Its inverse, where these places must end at zero."""

    @abc.abstractmethod
    def without_preparation(self, chances: Sequence[float]) -> Channel:
        """Its readout alone. A calibration sees M = R N, where N flips each bit with its chance."""

    def preparation_slopes(self, slope: Array, chances: Sequence[float]) -> Iterator[float]:
        """A value's derivative by each of those chances, from ∂R/∂p = (R − R X) / (1 − 2p)."""
        for place, chance in enumerate(chances):
            change = self.entries - _flipped(self.entries, place)
            yield float((slope * change).sum()) / (1 - 2 * chance)

    def _after(self, change: Callable[[Array], Array]) -> Callable[[Array], Effect] | None:
        """`pull_back` for a channel whose slopes `change` turns into this one's."""
        pull_back = self.pull_back
        return pull_back and (lambda slope: pull_back(change(slope)))


@dataclass(frozen=True, eq=False)
class SymmetricChannel(Channel):
    """M[r, s] = p(r ⊕ s). Its inverse is of the same form, with q in place of p.

    A change δp changes that by δq = −q ∗ q ∗ δp, where ∗ is convolution under XOR.
    """

    @classmethod
    def of(cls, table: Table, *, exact: bool) -> SymmetricChannel:
        """The channel of a table that was fitted to the syndromes of a calibration, or is exact."""
        if exact:
            return cls(table, None)
        pivots = table.span.pivots
        order = [table.bits[k] for k in dict.fromkeys([*pivots, *range(len(table.bits))])]
        return cls(table, lambda slope: Effect(order, table.influence(slope)))

    @property
    def entries(self) -> Array:
        return self.table.probabilities

    def factor(self, part: Part, masks: Array) -> Factor:
        """With x the fixed values and z the parity, F(y) = (−1)^(z·y) Σ_s q(s) (−1)^(z·s).

        The sum is over the syndromes s that are y ⊕ x on the fixed bits.
        """
        table = self.table
        dual = table.span.dual_index(part.parity)
        character = walsh.signs(np.arange(len(table.probabilities)) & dual)
        image, index = table.span.project(part.fixed)
        wanted = bits.pack(np.array([part.values], bool))
        size = 2**image.rank

        def column(exponent: int) -> Array:
            if not part.fixed:  # the other eigenvalues need not be known
                return table.eigenvalues[[dual]] ** exponent
            return np.bincount(index, table.power(exponent) * character)

        # A last cell is for the outcomes that no syndrome of the table explains.
        signs = [1, -1][: 1 + bool(part.parity)]
        values = np.outer(signs, np.append(column(-1), [0] * (image.rank < len(part.fixed))))

        def cells(reads: Reads) -> Array:
            found: Numbers = 0
            for k in part.parity:
                found ^= bits.take_index(reads.outcomes, [self.bits[k]])
            found *= values.shape[1]
            if part.fixed:
                fixed = bits.take(reads.outcomes, [self.bits[k] for k in part.fixed])
                found += image.index(fixed ^ wanted)
            return found

        def slope(weights: Array) -> Array:
            signed = (signs @ weights.reshape(values.shape))[:size]
            return -character * walsh.convolve(signed, column(-2))[index]

        return Factor(values.ravel(), cells, slope, values)

    def moves(self, fixed: Sequence[int]) -> Moves:
        table = self.table
        image, choices = _clearing(table.span, fixed)
        # A last kind of row, with no weight, is for fixed columns that no syndrome clears.
        choices = np.vstack([choices, choices[:1]])
        weights = table.power(-1)[choices]
        weights[-1] = 0

        def kinds(reads: Reads) -> Array:
            return image.index(bits.take(reads.outcomes, [self.bits[k] for k in fixed]))

        def slope(by_weight: Array) -> Array:
            by_syndrome = np.bincount(choices[:-1].ravel(), by_weight[:-1].ravel())
            return -walsh.convolve(table.power(-2), by_syndrome)

        return Moves(table.span.elements(), choices, weights, kinds, slope)

    def without_preparation(self, chances: Sequence[float]) -> Channel:
        if len(self.bits) > MAX_TABLE_BITS:
            raise BFAError(
                f"Preparation error cannot be taken out of a group of more than {MAX_TABLE_BITS} "
                'bits. Use model="auto", or smaller groups.'
            )
        # N⁻¹ leads out of a narrower span, so the new table has every syndrome.
        readout = _unflipped(self.table.whole(), chances)
        table = Table(self.bits, Span.whole(len(self.bits)), readout, self.table.free)
        syndromes = self.table.syndromes
        return replace(
            self, table=table, pull_back=self._after(lambda s: _unflipped(s, chances)[syndromes])
        )


@dataclass(frozen=True, eq=False)
class MatrixChannel(Channel):
    """Any M[read, state]. A change δM changes its inverse by −M⁻¹ δM M⁻¹.

    Attributes:
        further: Columns that hold more evidence of the same qubits, such as later readings. A read
            is then the bits of `bits` and of these, so M has more rows than columns.
    """

    assignment: Assignment
    further: tuple[int, ...] = ()

    @classmethod
    def of(cls, fitted: Assignment, *, exact: bool, further: tuple[int, ...] = ()) -> MatrixChannel:
        """The channel of a matrix that was fitted to a calibration's reads, or is exact."""
        pull_back = None if exact else lambda slope: Effect(fitted.bits, fitted.influence(slope))
        return cls(fitted.table, pull_back, fitted, further)

    @property
    def entries(self) -> Array:
        return self.assignment.matrix

    @property
    def inverse(self) -> Array:
        return self.assignment.inverse

    @property
    def twirled(self) -> Channel:
        return SymmetricChannel(self.table, self._after(lambda s: by_read_and_state(s) / len(s)))

    def factor(self, part: Part, masks: Array) -> Factor:
        """The slope is −Fᵀ W M⁻ᵀ."""
        inverse = self.inverse
        states = np.arange(len(inverse))
        on_states = walsh.signs(states & sum(1 << k for k in part.parity))
        for place, value in zip(part.fixed, part.values, strict=True):
            on_states *= states >> place & 1 == value
        own = bits.take_index(masks, self.bits)
        present = np.bincount(own, minlength=len(states)) > 0  # F needs a row for these alone
        values = on_states[states[present, None] ^ states] @ inverse
        row = present.cumsum() - 1
        start = row * values.shape[1]

        def cells(reads: Reads) -> Array:
            mask, read = reads.on((*self.bits, *self.further))
            return start.take(mask & len(states) - 1) + read

        def slope(weights: Array) -> Array:
            return -values.T @ (weights.reshape(values.shape) @ inverse.T)

        return Factor(values.ravel(), cells, slope, values[row[own[0]]])

    def moves(self, fixed: Sequence[int]) -> Moves:
        """A row's kind is which fixed columns have to be cleared, and then what was read."""
        inverse = self.inverse
        states, size = inverse.shape
        span = Span.whole(len(self.bits))
        choices = _clearing(span, fixed)[1].repeat(size, axis=0)
        read = np.arange(len(choices))[:, None] % size
        entry = (read % states ^ choices) * size + read

        def kinds(reads: Reads) -> Array:
            to_clear = bits.take_index(reads.outcomes, [self.bits[k] for k in fixed])
            return to_clear * size + reads.on((*self.bits, *self.further))[1]

        def slope(by_weight: Array) -> Array:
            in_inverse = np.bincount(entry.ravel(), by_weight.ravel()).reshape(inverse.shape)
            return -inverse.T @ in_inverse @ inverse.T

        return Moves(span.elements(), choices, inverse.ravel()[entry], kinds, slope)

    def without_preparation(self, chances: Sequence[float]) -> Channel:
        readout = Assignment(self.bits, _unflipped(self.entries, chances))
        pull_back = self._after(lambda slope: _unflipped(slope, chances))
        return replace(self, table=readout.table, assignment=readout, pull_back=pull_back)


def _clearing(span: Span, fixed: Sequence[int]) -> tuple[Span, Array]:
    """A span as it is on these places, and for each element of that, the elements that give it."""
    image, of_element = span.project(fixed)
    return image, np.argsort(of_element, kind="stable").reshape(2**image.rank, -1)


def _flipped(entries: Array, place: int) -> Array:
    """The same entries with 0 and 1 exchanged at one place of the last index."""
    return entries.reshape(-1, 2, 1 << place)[:, ::-1].reshape(entries.shape)


def _unflipped(entries: Array, chances: Sequence[float]) -> Array:
    """The product with N⁻¹, which is its own transpose, along the last index."""
    for place, chance in enumerate(chances):
        entries = ((1 - chance) * entries - chance * _flipped(entries, place)) / (1 - 2 * chance)
    return entries
