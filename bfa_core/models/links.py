"""Finds the pairs of bits whose errors are correlated, and joins them into groups."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bfa_core.data import bits
from bfa_core.data.bits import Array
from bfa_core.data.rows import Rows
from bfa_core.errors import listing
from bfa_core.models.model import Link

Group = tuple[int, ...]

FALSE_LINK_RATE = 0.02
"""The chance of any false link among all the pairs tested."""


@dataclass(frozen=True, eq=False)
class PairStatistics:
    """How often each pair of bits is misread together, (bits, bits), beside what chance gives.

    `expected` allows for the masks: two biased bits that the masks often flip together are
    misread together more often, with no correlation in the device.
    """

    shots: int
    observed: Array
    expected: Array

    @classmethod
    def of(cls, rows: Rows) -> PairStatistics:
        """Count the pairs in a calibration."""
        rows = rows.unscaled  # the tests are of counts, and allow for uneven masks themselves
        observed = bits.pair_sums(rows.outcomes, rows.num_bits, rows.weights)
        errors = observed.diagonal()
        expected = np.outer(errors, errors) / rows.shots
        if rows.masks is not None:
            together = bits.pair_sums(rows.masks, rows.num_bits, rows.sizes)
            flipped = together.diagonal()
            in_zero, in_one = rates_by_state(rows)
            bias = np.nan_to_num(in_one - in_zero)
            expected += np.outer(bias, bias) * (together - np.outer(flipped, flipped) / rows.shots)
        return cls(rows.shots, observed, np.maximum(expected, 0))

    def correlations(self) -> Array:
        """Pearson's coefficient for each pair; 0 on the diagonal and for a constant bit."""
        errors = self.observed.diagonal()
        spread = np.sqrt(errors * (1 - errors / self.shots))
        scale = np.outer(spread, spread)
        np.fill_diagonal(scale, 0)
        excess = self.observed - self.expected
        return np.divide(excess, scale, out=np.zeros_like(scale), where=scale > 0)

    def links(self) -> tuple[Link, ...]:
        """The pairs that pass a two-sided binomial test with Bonferroni's correction."""
        width, correlations = len(self.observed), self.correlations()
        first, second = np.nonzero(np.triu(np.abs(correlations) * np.sqrt(self.shots) > 2))
        errors = self.observed.diagonal()
        trials, seen = np.minimum(errors[first], errors[second]), self.observed[first, second]
        chance = self.expected[first, second] / trials
        p_values = smaller_tail(seen, trials, chance) * width * (width - 1)
        columns = (first, second, correlations[first, second], p_values)
        found = map(Link, *(each[p_values < FALSE_LINK_RATE].tolist() for each in columns))
        return tuple(sorted(found, key=lambda link: -abs(link.correlation)))


def smaller_tail(seen: Array, trials: Array, chance: Array) -> Array:
    """The binomial chance of a count as high as `seen`, or as low, whichever is smaller."""
    chance = np.clip(chance, 1e-12, 1 - 1e-12)
    above = special.betainc(np.maximum(seen, 1), trials - seen + 1, chance)
    below = special.betainc(np.maximum(trials - seen, 1), seen + 1, 1 - chance)
    return np.minimum(np.where(seen > 0, above, 1), np.where(seen < trials, below, 1))


def errors_by_state(rows: Rows) -> tuple[Array, Array, Array]:
    """For each bit, the shots in which it held 1, and its errors when it held 0 and when 1."""
    assert rows.masks is not None
    flipped = bits.column_sums(rows.masks, rows.num_bits, rows.sizes)
    in_one = bits.column_sums(rows.outcomes & rows.per_row(rows.masks), rows.num_bits, rows.weights)
    return flipped, rows.ones - in_one, in_one


def rates_by_state(rows: Rows) -> tuple[Array, Array]:
    """Each bit's error rate when it held 0 and when it held 1; NaN for a state never held."""
    flipped, in_zero, in_one = errors_by_state(rows)
    with np.errstate(invalid="ignore"):
        return in_zero / (rows.shots - flipped), in_one / flipped


def join(
    groups: Iterable[Group], links: Sequence[Link], allowed: Callable[[Group], bool]
) -> tuple[list[Group], list[Link]]:
    """Merge the groups of each link in turn where that is allowed; and give the links left out.

    With the strongest links first, the weakest are the ones left out. Of groups that overlap at the
    start, the later one counts.
    """
    of_bit = {bit: group for group in groups for bit in group}
    for link in links:
        one = of_bit[link.first]
        other = of_bit[link.second]
        if one is not other and allowed(group := tuple(sorted(one + other))):
            of_bit.update(dict.fromkeys(group, group))
    left = [link for link in links if of_bit[link.first] is not of_bit[link.second]]
    return sorted(set(of_bit.values())), left


def named(links: Iterable[Link], most: int = 5, digits: int = 3) -> str:
    """Links as a message lists them."""
    pairs = (f"{k.first} and {k.second} (r = {k.correlation:.{digits}f})" for k in links)
    return listing(pairs, most)
