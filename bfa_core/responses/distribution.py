"""The equations M p = c for a noiseless distribution p, which a solver solves."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bfa_core.data import bits
from bfa_core.data.bits import Array
from bfa_core.data.experiment import Experiment, Reads
from bfa_core.limits import MAX_TABLE_BITS
from bfa_core.models.assignment import Assignment
from bfa_core.responses.channels import Channel, MatrixChannel
from bfa_core.responses.kernels import Operator, product_of
from bfa_core.responses.readout import Readout, perfect
from bfa_core.responses.wide import Product, WideKernel, batches, diagonal, entries

Kernel = Callable[[Array], Array]
"""The product of a matrix with a vector."""

_TRANSFORM_COST = 6
"""The time of a product with a vector over all outcomes, for each entry, in table lookups."""

_SHARED_BITS = 16
"""Up to this width, results share what acts on all outcomes, which then takes half a megabyte."""

_ALWAYS_EXACT, _MOST_EXACT = 10**8, 10**9
"""Table lookups that are spent on exact values of any outcomes, and of those that are frequent."""

_FREQUENT = 16
"""An outcome seen less often has so much shot noise that its masks may be averaged."""


@dataclass(frozen=True, eq=False)
class Deconvolution:
    """The equations of one experiment.

    Where several masks are known, the inverse corrects the shots of each apart, and adds them up.
    The other solvers need one matrix for all shots. Theirs is the product of each channel's matrix
    averaged over the masks that ran, and their right side is its image of the exact inverse.

    Attributes:
        outcomes: The packed outcomes that were seen, and their `frequencies`. Feed-forward weights
            may make a frequency negative.
        everywhere: Whether a vector has an entry for each of the 2**n outcomes, or for those seen.
        channels: On the outcome's own bits.
        masked: Where masks are known and not all zero, the different reads and their shares.
        products: Those of the averaged channels that have been made.
    """

    num_bits: int
    outcomes: Array
    frequencies: Array
    shots: int
    everywhere: bool
    channels: Sequence[Channel]
    masked: tuple[Reads, Array] | None
    products: dict[Operator, Product]

    @classmethod
    def of(cls, experiment: Experiment, readout: Readout, everywhere: bool) -> Deconvolution:
        """Gather an experiment's shots, and invert the channels that hold hidden columns."""
        readout.require(readout.channels, range(experiment.fixed.stop))
        width = experiment.num_bits
        rows = experiment.strata[0].rows
        flipped = readout.masked and rows.masks is not None and np.count_nonzero(rows.masks)
        if width == experiment.width and not flipped:
            outcomes, counts = rows.tally
            known = readout.channels, None, readout.products
            return cls(width, outcomes, counts / rows.shots, rows.shots, everywhere, *known)
        reads, _, shares, _ = experiment.patterns(readout.masked)
        channels = []
        for channel in readout.channels:
            if max(channel.bits) < width:
                channels.append(channel)
            else:
                reads, shares = _clear_hidden(reads, shares, channel, experiment)
                channels += [perfect(bit, readout.masked) for bit in channel.bits if bit < width]
        shares = shares / shares.sum()
        outcomes, frequencies = bits.tally(bits.take(reads.outcomes, range(width)), shares)
        shots = experiment.kept.shots if experiment.selected else experiment.shots
        masked = (reads, shares) if readout.masked and reads.masks.any() else None
        return cls(width, outcomes, frequencies, shots, everywhere, channels, masked, {})

    @functools.cached_property
    def observed(self) -> Array:
        """c, as a vector."""
        return self.spread(self.frequencies) if self.everywhere else self.frequencies

    @property
    def no_error_chance(self) -> float:
        """The chance of the likeliest syndrome, which on any sound device is no error."""
        return math.prod(each.table.likeliest for each in self.channels)

    def clean_chance(self, outcomes: Array) -> Array | float:
        """The chance that each of these packed outcomes is read with no error."""
        if not isinstance(self.channels[0], MatrixChannel):
            return self.no_error_chance
        lookups = self._product("forward").lookups
        return diagonal(lookups, [each.locate(outcomes) for each in lookups])

    @functools.cached_property
    def inverse(self) -> Array:
        """M⁻¹ c."""
        if self.masked is None:
            return self._pooled
        inverse = product_of(self.channels, "inverse")
        reads, shares = self.masked
        if not self.everywhere and self.num_bits > inverse.dense_bits:
            return self._at_frequent_outcomes(inverse, reads, shares)
        masks, read = reads.on(range(self.num_bits))
        index = np.arange(2**self.num_bits)
        total = np.zeros(len(index))
        for mask in np.unique(masks).tolist():
            own = masks == mask
            total += inverse(np.bincount(read[own], shares[own], len(index)))[index ^ mask]
        return total if self.everywhere else self.gather(total)

    def right_side(self) -> Array:
        """c, as the averaged matrix should give it."""
        if self.masked is None:
            return self.observed
        return self.observed + self.kernel("forward")(self.inverse - self._pooled)

    def normal_equations(self) -> tuple[Kernel, Array]:
        """MᵀM and Mᵀc."""
        gram = self.kernel("gram", repeated=True)
        target = self.kernel("transposed")(self.observed)
        return gram, target if self.masked is None else target + gram(self.inverse - self._pooled)

    def forward_and_back(self) -> tuple[Kernel, Kernel]:
        """M and Mᵀ."""
        forward = self.kernel("forward", repeated=True)
        if isinstance(self.channels[0], MatrixChannel):
            return forward, self.kernel("transposed", repeated=True)
        return forward, forward

    def kernel(self, operator: Operator, *, repeated: bool = False) -> Kernel:
        """A matrix of the averaged channels, to be applied once or `repeated`ly."""
        product = self._product(operator)
        if not self.everywhere and self.num_bits > product.dense_bits:
            wide = WideKernel(
                self.outcomes, self.frequencies, self.shots, product, repeated=repeated
            )
            if self.num_bits > MAX_TABLE_BITS or wide.cost < _TRANSFORM_COST * 2**self.num_bits:
                return wide
        if self.num_bits > _SHARED_BITS:  # a product of its own, whose tables go when it does
            product = product_of(self._averaged, operator)
        if self.everywhere:
            return product
        return lambda vector: self.gather(product(self.spread(vector)))

    def outcomes_at(self, places: Array) -> Array:
        """The packed outcome at each of these places in a vector."""
        return places.view(bits.WORD)[:, None] if self.everywhere else self.outcomes[places]

    def spread(self, values: Array) -> Array:
        """From a value for each outcome seen, one for each of the 2**n."""
        whole = np.zeros(2**self.num_bits)
        whole[self.outcomes[:, 0].view(np.int64)] = values
        return whole

    def gather(self, whole: Array) -> Array:
        """The reverse of `spread`."""
        return whole[self.outcomes[:, 0].view(np.int64)]

    def _product(self, operator: Operator) -> Product:
        if operator not in self.products:
            self.products[operator] = product_of(self._averaged, operator)
        return self.products[operator]

    @functools.cached_property
    def _pooled(self) -> Array:
        """The inverse of the averaged matrices, on the shots of all masks together."""
        return self.kernel("inverse")(self.observed)

    @functools.cached_property
    def _averaged(self) -> Sequence[Channel]:
        """Each channel between outcomes with their flips undone, over the masks that ran."""
        if self.masked is None:
            return self.channels
        reads, shares = self.masked
        masks, weights = bits.tally(reads.masks, np.abs(shares) / np.abs(shares).sum())
        found = []
        for channel in self.channels:
            by_mask = np.bincount(bits.take_index(masks, channel.bits), weights)
            flipped = np.arange(len(by_mask))[:, None] ^ np.arange(len(channel.entries))
            matrix = np.zeros_like(channel.entries)
            for mask in by_mask.nonzero()[0]:
                matrix += by_mask[mask] * channel.entries[np.ix_(flipped[mask], flipped[mask])]
            found.append(MatrixChannel.of(Assignment(channel.bits, matrix), exact=True))
        return found

    def _at_frequent_outcomes(self, inverse: Product, reads: Reads, shares: Array) -> Array:
        """The exact inverse at as many outcomes as is quick, and `_pooled` at the rarest."""
        size = len(self.outcomes)
        work = len(shares) * len(inverse.chunks)
        frequent = int(np.count_nonzero(np.abs(self.frequencies) * self.shots >= _FREQUENT))
        count = min(size, max(_ALWAYS_EXACT // work, min(frequent, _MOST_EXACT // work), 1))
        values = np.empty(size) if count == size else self._pooled.copy()
        chosen = np.argsort(-np.abs(self.frequencies), kind="stable")[:count]
        targets = [each.locate(self.outcomes[chosen]) << each.shift for each in inverse.lookups]
        sources = [
            each.locate(reads.masks) << each.shift | each.locate(reads.outcomes ^ reads.masks)
            for each in inverse.lookups
        ]
        for part in batches(count, len(shares)):
            block = entries(inverse.lookups, [each[part] for each in targets], sources)
            values[chosen[part]] = block @ shares
        return values


def _clear_hidden(
    reads: Reads, shares: Array, channel: Channel, experiment: Experiment
) -> tuple[Reads, Array]:
    """Apply one channel's inverse, taking its fixed columns at zero and summing its spectators."""
    width = experiment.width
    moves = channel.moves([k for k, bit in enumerate(channel.bits) if bit in experiment.fixed])
    kinds = moves.kinds(reads)
    bits.check_size(len(kinds) * moves.choices.shape[1] * 8, width, "The reweighted outcomes")
    weights = shares[:, None] * moves.weights[kinds]
    row, choice = weights.nonzero()
    flips = bits.place(moves.flips, channel.bits, width)[moves.choices[kinds[row], choice]]
    hidden = [bit for bit in channel.bits if bit >= experiment.num_bits]
    kept = bits.pack(~np.isin(np.arange(width), hidden)[None])
    masks = None if reads.masks is None else reads.masks[row] & kept
    moved, index = Reads((reads.outcomes[row] ^ flips) & kept, masks).distinct(width)
    return moved, np.bincount(index, weights[row, choice])
