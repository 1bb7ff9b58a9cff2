"""The one scorer. Every mitigated number is the mean over shots of

    score = Σ_terms c Π_channels F[mask, read],

with F from `channels.py`. A function that is no sum of a few terms is given by its table of values
or, where that would be too long, is sampled.
"""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bfa_core.data import bits
from bfa_core.data.bits import Array, Numbers
from bfa_core.data.experiment import Patterns, Reads
from bfa_core.models import walsh
from bfa_core.models.assignment import folded
from bfa_core.responses.channels import Channel, Factor, Part
from bfa_core.responses.kernels import product_of

_NOTHING = 2.0**-300
"""It stands for a factor of zero, so that each factor can be divided out of a product again."""

_FEW_PATTERNS = 1 << 12
"""So few scores are kept as they are. More are worked out again when they are needed."""

Slopes = dict[Channel, Array]
"""A value's derivative by each entry of each channel."""


class Term(NamedTuple):
    """A coefficient, times a projector on the `fixed` bits, times the `parity` of others."""

    coefficient: float
    fixed: Mapping[int, int] = {}
    parity: Sequence[int] = ()


class Scored(NamedTuple):
    """An observable on the patterns of some shots.

    Attributes:
        values: The score of each pattern.
        ranges: How far the score of one shot can be from another's. There is one for each term, or
            for a function, under a key that tells it from any other.
        rescore: The scores of any reads, if that takes less memory than `values`.
        draws: The standard error from random draws.
        means: The mean of each term.
    """

    values: Array
    slopes: Slopes
    ranges: Mapping[Any, float]
    rescore: Callable[[Reads], Array] | None = None
    draws: float = 0.0
    means: Sequence[float] = ()


class Scorer:
    """Scores terms on shots under these masks, and makes each factor only once."""

    def __init__(self, channels: Sequence[Channel], masks: Array) -> None:
        self._masks = masks
        self._places = {bit: (c, k) for c in channels for k, bit in enumerate(c.bits)}
        self._factors: dict[tuple[Channel, Part], Factor] = {}

    def parts(self, term: Term) -> dict[Channel, Part]:
        """What a term asks of each channel that it touches."""
        found: dict[Channel, tuple[list[int], ...]] = defaultdict(lambda: ([], [], []))
        for bit, value in term.fixed.items():
            channel, place = self._places[bit]
            found[channel][0].append(place)
            found[channel][1].append(int(value))
        for channel, place in map(self._places.__getitem__, term.parity):
            found[channel][2].append(place)
        return {channel: Part(*map(tuple, lists)) for channel, lists in found.items()}

    def score(self, patterns: Patterns, terms: Sequence[Term]) -> Scored:
        """A sum of terms. Its ranges are keyed by the index of each."""
        keys = [list(self.parts(term).items()) for term in terms]
        factors = {key: self._factor(*key) for own in keys for key in own}
        weights = {key: np.zeros(len(factor.table)) for key, factor in factors.items()}

        def products(reads: Reads) -> Iterator[tuple[Array, dict[tuple[Channel, Part], Array]]]:
            cells = {
                key: factor.cells(reads).astype(np.min_scalar_type(len(factor.table)))
                for key, factor in factors.items()
            }
            for term, own in zip(terms, keys, strict=True):
                product = np.full(len(reads.outcomes), float(term.coefficient))
                for key in own:
                    product *= factors[key].table.take(cells[key])
                yield product, {key: cells[key] for key in own}

        def rescore(reads: Reads) -> Array:
            return _flushed(sum(product for product, _ in products(reads)))

        values = np.zeros(len(patterns.shares))
        means = []
        for product, cells in products(patterns.reads):
            values += product
            product *= patterns.shares
            means.append(float(product.sum()))
            for key, own in cells.items():
                weights[key] += np.bincount(own, product, len(weights[key]))
        slopes: Slopes = {}
        for key, factor in factors.items():
            add_slopes(slopes, {key[0]: factor.slope(_flushed(weights[key] / factor.table))})
        ranges = {
            k: term.coefficient * _range([factors[key].reachable for key in own])
            for k, (term, own) in enumerate(zip(terms, keys, strict=True))
        }
        lean = len(values) > _FEW_PATTERNS + sum(len(each.table) for each in factors.values())
        return Scored(_flushed(values), slopes, ranges, rescore if lean else None, 0.0, means)

    def _factor(self, channel: Channel, part: Part) -> Factor:
        if (channel, part) not in self._factors:
            self._factors[channel, part] = nonzero(channel.factor(part, self._masks))
        return self._factors[channel, part]


def score_table(channels: Sequence[Channel], patterns: Patterns, table: Array) -> Scored:
    """A function that is given by its value on each of the 2**n rows.

    With f that table under a mask, a read r has the score (M⁻ᵀ f)[r]. A change in one channel adds
    −scoreᵀ δM M⁻¹ c to the mean, where c holds the frequencies of the reads.
    """
    index = np.arange(len(table))
    back = product_of(channels, "inverse, transposed")
    width = len(table).bit_length() - 1
    outcomes, masks = patterns.reads
    of_pattern = np.zeros(len(outcomes), int) if masks is None else masks[:, 0].view(np.int64)
    read = outcomes[:, 0].view(np.int64) ^ of_pattern
    values = np.empty(len(read))
    slopes: Slopes = {}
    # The first mask comes last, since the range is that under the first mask.
    for mask in [0] if masks is None else patterns.masks[::-1, 0].tolist():
        own = of_pattern == mask
        scores = back(table[index ^ mask] if mask else table)
        values[own] = scores[read[own]]
        observed = np.bincount(read[own], patterns.shares[own], len(table))
        overlap = walsh.convolve(scores, observed) if masks is None else None
        for channel in channels:
            if overlap is None:
                quasi = channel.inverse @ folded(observed, channel.bits)
                slope = folded(scores, channel.bits) @ quasi.T
            else:
                errors = bits.place(channel.table.span.elements(), channel.bits, width)
                slope = walsh.convolve(channel.table.power(-1), overlap[errors[:, 0].view(int)])
            add_slopes(slopes, {channel: slope}, -1)
    return Scored(values, slopes, {hashlib.sha256(table.data).digest(): float(np.ptp(scores))})


def add_slopes(total: Slopes, slopes: Slopes, weight: float = 1.0) -> None:
    """Add a multiple of `slopes` to `total`."""
    for channel, slope in slopes.items():
        total[channel] = total.get(channel, 0) + weight * slope


def nonzero(factor: Factor) -> Factor:
    """The same factor, with `_NOTHING` in place of zero."""
    return factor._replace(table=np.where(factor.table, factor.table, _NOTHING))


def _flushed(values: Numbers) -> Array:
    """Zero in place of what `_NOTHING` has left."""
    return np.where(np.abs(values) < _NOTHING**0.75, 0.0, values)


def _range(tables: Sequence[Array]) -> float:
    """From the least to the greatest product of one entry of each table."""
    ends = [1.0, 1.0]
    for table in tables:
        products = [a * b for a in ends for b in (float(table.min()), float(table.max()))]
        ends = [min(products), max(products)]
    return ends[1] - ends[0]
