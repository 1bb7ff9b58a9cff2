"""Many parities at once, from a table of counts for each: by mask, and by outcome on its channels.

It has no formula of its own. Factors and slopes are the channels', and variances are from
`Rows.pool`. What it saves is the scorer's passes over the shots for every channel of every parity.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bfa_core.data import bits, parities
from bfa_core.data.bits import Array
from bfa_core.data.design import Moments
from bfa_core.data.experiment import Reads
from bfa_core.data.rows import Rows
from bfa_core.responses.channels import Channel, Part
from bfa_core.responses.readout import Readout
from bfa_core.responses.scorer import nonzero

Key = tuple[Channel, Part]

FEW_CELLS, MOST_CELLS = 1 << 13, 1 << 18
"""A table of so few counts is always worth making. A larger one needs about as many rows."""

MOST_GROUP_BITS = 3
"""The map of a wider channel takes longer to make than its parities take to score."""


class Tables:
    """Parities whose channels have the same widths, in order, on one set of shots.

    Attributes:
        counts: (parities, masks, outcomes), with the bits of the first channel lowest.
        scores: The product of the factors, likewise.
    """

    def __init__(self, readout: Readout, rows: Rows, keys: Sequence[Sequence[Key]]) -> None:
        columns = np.array([[bit for channel, _ in own for bit in channel.bits] for own in keys])
        masks = np.zeros_like(rows.outcomes[:1]) if rows.masks is None else rows.masks
        flips = bits.unpack(masks, rows.num_bits).T[columns]
        outcomes = np.arange(2 ** columns.shape[1])
        self.counts = parities.histograms(rows, columns)
        self.scores = np.ones((len(keys), len(masks), 1))
        self._rows = rows
        self._channels = []
        first = 0
        for same_place in zip(*keys, strict=True):
            factors, maps = zip(*(_linear(readout, key) for key in same_place), strict=True)
            size = len(factors[0])
            width = size.bit_length() - 1
            of_mask = np.eye(size)[2 ** np.arange(width) @ flips[:, first : first + width]]
            scores = (of_mask @ factors)[..., None] * self.scores[:, :, None]
            self.scores = scores.reshape(len(keys), len(masks), -1)
            of_outcome = np.eye(size)[(outcomes >> first) % size]
            self._channels.append((of_mask, of_outcome, np.array(maps)))
            first += width

    def moments(self, values: Array) -> Moments:
        """`Rows.moments` of a value for each cell, as arrays over the parities."""
        counted = self.counts * values
        sums = np.array([counted.sum(axis=2), np.einsum("pmo,pmo->pm", counted, values)])
        return self._rows.pool(*(sums if len(self._rows.bounds) > 2 else sums.sum(2)[..., None]))

    def pulled_back(self, weights: Array) -> list[Array]:
        """For each channel, the influence on weight × mean, in the columns of `_linear`'s map."""
        scales = 1 if self._rows.scales is None else self._rows.scales[:, None]
        shares = self.counts * self.scores * (weights[:, None, None] * scales / self._rows.shots)
        return [
            ((of_mask.swapaxes(1, 2) @ shares @ of_outcome).reshape(len(maps), 1, -1) @ maps)[:, 0]
            for of_mask, of_outcome, maps in self._channels
        ]

    def influence(self, pulled: Sequence[Array]) -> tuple[Array, Array]:
        """On a calibration, the sum of those in each cell, and the further variance of each sum."""
        by_mask = []
        further = np.zeros(len(self.counts))
        for (of_mask, _, _), own in zip(self._channels, pulled, strict=True):
            size = of_mask.shape[2]
            by_mask.append(of_mask @ own[:, : size**2].reshape(-1, size, size))
            further += (own[:, size**2 :] ** 2).sum(axis=1)
        of_outcome = np.hstack([each for _, each, _ in self._channels])
        return np.concatenate(by_mask, 2) @ of_outcome.T, further


def _linear(readout: Readout, key: Key) -> tuple[Array, Array]:
    """F as [mask, outcome], and the linear map from a parity's mean in each of those cells.

    The map gives the influence of a calibration's shot in each cell, and then each of the
    channel's `Readout.further` errors: (4**k, 4**k + 2k) for k bits.
    """
    if key not in readout.memo:
        channel, part = key
        size = 2 ** len(channel.bits)
        states = np.arange(size, dtype=bits.WORD)[:, None]
        states = bits.place(states, channel.bits, readout.correction.width)
        reads = Reads(np.tile(states, (size, 1)), states.repeat(size, axis=0))
        factor = nonzero(channel.factor(part, states))
        cells = factor.cells(reads)
        linear = np.zeros((size**2, size**2 + 2 * len(channel.bits)))
        for row, unit in zip(linear, np.eye(len(factor.table))[cells], strict=True):
            if channel.pull_back:
                effect = channel.pull_back(factor.slope(unit / factor.table))
                found = [*effect.of(reads), *readout.further([effect]).values()]
                row[: len(found)] = found
        readout.memo[key] = factor.table[cells].reshape(size, size), linear
    return readout.memo[key]
