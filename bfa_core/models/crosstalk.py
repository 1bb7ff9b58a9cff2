"""Fits assignment matrices to a calibration that kept its masks, with the crosstalk that it shows.

Crosstalk shows in two ways: bits are misread together, or one bit's error rate depends on the state
of another. Linked bits share a matrix, which needs every one of their joint states prepared.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from bfa_core.data import bits
from bfa_core.data.bits import Array
from bfa_core.data.rows import Rows
from bfa_core.errors import BFAError
from bfa_core.models import fitters
from bfa_core.models.assignment import Adjusted, Assignment, Joined, joint_counts
from bfa_core.models.calibration import Calibration
from bfa_core.models.links import (
    FALSE_LINK_RATE,
    Group,
    PairStatistics,
    errors_by_state,
    join,
    named,
    smaller_tail,
)
from bfa_core.models.matrices import Matrices
from bfa_core.models.model import MAX_MATRIX_BITS, Link, Model, renamed_links

MOST_BITS = 8
"""The largest group that is found from data, or that may lack some of its states."""

_SMALL_BITS, _SMALL_SHOTS, _LARGE_SHOTS = 4, 50, 4000
"""The shots that each state needs in a small group, and in a larger one, whose many entries
would otherwise add more noise than the crosstalk that they remove."""

_LEAST_SHARE = 0.2
"""A state prepared less often than this, against an even share, makes its column too noisy."""

_MASKS_PER_STATE = 4
"""A matrix with nearly a column for each mask would absorb the spread that the error bar counts."""

_FEWEST_MASKS = 16
"""Fewer masks tie so many bits together that none can be blamed for another's errors."""

_TIED = 0.999
"""The correlation between two bits' flips at which nothing can tell their effects apart."""

_MOST_COMPARED = 512
"""Up to this width, it is quick to test all of a calibration even if only a few bits are used."""

_SEARCHING = (fitters.auto, fitters.grouped, fitters.pairwise)
"""The fitters that look for groups. With matrices, the search of this file takes their place."""


class Crosstalk(NamedTuple):
    """Matrices that cover some bits of a calibration, counted from 0.

    Attributes:
        links: The pairs that were found, strongest first.
        cut: The pairs that are misread together, but that no matrix holds.
        cut_by_state: Likewise, those in which one bit's errors depend on the other's state.
        reasons: The evidence, a sentence each.
    """

    groups: Sequence[Assignment]
    links: Sequence[Link] = ()
    cut: Sequence[Link] = ()
    cut_by_state: Sequence[Link] = ()
    reasons: Sequence[str] = ()


def fit(
    calibration: Calibration, columns: tuple[int, ...], choice: str | Model, *, flipped: bool
) -> Crosstalk | None:
    """The matrices of these bits; None if too few states were prepared for one of its groups.

    Args:
        choice: A model's name; or a model, which only names the groups.
        flipped: Whether the shots to be corrected had flips.
    """
    if isinstance(evidence := calibration.evidence, Matrices):
        if choice == "dense":
            raise BFAError('A matrix for each qubit holds no dense model. Use model="auto".')
        matrices = enumerate(evidence.values[list(columns)])
        return Crosstalk([Assignment((k,), matrix, np.full(2, 0.5)) for k, matrix in matrices])
    rows = evidence.take(columns)
    if isinstance(choice, Model):
        groups = choice.on({bit: k for k, bit in enumerate(columns)}).groups
        return _of_groups(rows, groups, whole=False)
    if choice == "dense":
        return _of_groups(rows, [tuple(range(len(columns)))], whole=not flipped)
    if fitters.FITTERS[choice] in _SEARCHING:
        # A few masks confuse the causes of errors that depend on the state, and the fit then hides
        # what it gets wrong. Under flips it is better to leave those to the spread between masks.
        by_state = not flipped or evidence.design.averaged
        return _search(rows, _links_by_state(calibration, columns) if by_state else [])
    tables = calibration.fit_bits(choice, columns).tables
    if (found := _of_groups(rows, [table.bits for table in tables], whole=False)) is None:
        return None
    observed = (fitters.observed_table(rows, table.bits) for table in tables)
    return Crosstalk(list(map(Adjusted.of, found.groups, tables, observed)))


def sees_states(rows: Rows) -> bool:
    """Whether enough states were prepared to look for errors that depend on another bit's."""
    design = rows.whole or rows.design
    return design.count >= min(_FEWEST_MASKS, 2**design.num_bits)


def _of_groups(rows: Rows, groups: Sequence[Group], *, whole: bool) -> Crosstalk | None:
    """A matrix for each group, of which every state must have been prepared if `whole`."""
    singles = _singles(rows)
    found = []
    for group in groups:
        can_join = len(group) <= MOST_BITS and not whole
        # A column from a few shots is mostly noise, and may even make the matrix singular.
        needed = _SMALL_SHOTS if can_join else 1
        small = len(group) <= MAX_MATRIX_BITS
        if len(group) == 1 or (small and _shots_by_state(rows, group).min() >= needed):
            found.append(_frequencies(rows, group, singles))
        elif can_join:
            found.append(Joined.of(group, [singles[k] for k in group], joint_counts(rows, group)))
        else:
            return None
    return Crosstalk(found)


def _frequencies(rows: Rows, group: Group, singles: Sequence[Assignment]) -> Assignment:
    if len(group) == 1:
        return singles[group[0]]
    return Assignment.from_counts(group, joint_counts(rows, group))


def _search(rows: Rows, by_state: Sequence[Link]) -> Crosstalk:
    """Matrices for the groups that the links make, strongest first."""
    singles = _singles(rows)
    together = PairStatistics.of(rows).links()
    links = [
        link
        for link in sorted((*together, *by_state), key=lambda link: -abs(link.correlation))
        # A bit that readout erases would take its whole group with it.
        if not any(singles[bit].table.weak_bits(rows.shots) for bit in link[:2])
    ]
    prepared, left = join([k.bits for k in singles], links, lambda g: _well_prepared(rows, g))
    parts = {group: _frequencies(rows, group, singles) for group in prepared}
    # Bits that are misread together can be joined even where some of their states are missing.
    errors = set(together).intersection(left)
    groups, cut = join(prepared, [k for k in left if k in errors], lambda g: len(g) <= MOST_BITS)
    matrices = [
        parts.get(group)
        or Joined.of(group, [parts[g] for g in parts if g[0] in group], joint_counts(rows, group))
        for group in groups
    ]
    reasons = [
        f"Pairs of bits that are misread together beyond chance: {len(together):,}. Bits whose "
        f"errors depend on the state of another: {len(by_state):,}."
    ]
    if links:
        reasons.append(f"The strongest: {named(links)}.")
    if lost := [link for link in left if link in cut or link not in errors]:
        reasons.append(f"Left out, for want of states or shots: {named(lost)}.")
    return Crosstalk(matrices, links, cut, [k for k in left if k not in errors], reasons)


def _links_by_state(calibration: Calibration, columns: Sequence[int]) -> list[Link]:
    """Those among these bits. The cause may be another bit, so all are tested if that is quick."""
    rows = calibration.data.rows
    if rows.num_bits > _MOST_COMPARED:
        return list(_state_links(rows.take(columns)))
    if "links by state" not in calibration.memo:
        calibration.memo["links by state"] = list(_state_links(rows))
    return renamed_links(calibration.memo["links by state"], {k: j for j, k in enumerate(columns)})


def _singles(rows: Rows) -> list[Assignment]:
    """Each bit's own matrix."""
    ones, in_zero, in_one = errors_by_state(rows)
    counts = np.array([[rows.shots - ones - in_zero, in_one], [in_zero, ones - in_one]])
    return [Assignment.from_counts((bit,), counts[:, :, bit]) for bit in range(rows.num_bits)]


def _shots_by_state(rows: Rows, group: Group) -> Array:
    return np.bincount(rows.masks_on(group), rows.sizes, 2 ** len(group))


def _well_prepared(rows: Rows, group: Group) -> bool:
    count = len(rows.sizes)
    masks = count if count < 2 ** (rows.whole or rows).num_bits else np.inf
    if len(group) > MOST_BITS or (len(group) > 2 and masks < _MASKS_PER_STATE << len(group)):
        return False
    shots = _shots_by_state(rows, group)
    needed = _SMALL_SHOTS if len(group) <= _SMALL_BITS else _LARGE_SHOTS
    return bool(shots.min() >= min(max(needed, _LEAST_SHARE * shots.mean()), _LARGE_SHOTS))


def _state_links(rows: Rows) -> Iterator[Link]:
    """Pairs in which the errors of the second bit depend on the state of the first.

    Among the errors that a bit makes in one of its own states, those made while another bit held 1
    are binomial if that bit has no effect. The test is two-sided, with Bonferroni's correction.
    """
    if not sees_states(rows):
        return
    rows, width = rows.unscaled, rows.num_bits
    assert rows.masks is not None
    held, masks = rows.per_row(rows.masks), bits.unpack(rows.masks, width)
    beside = np.zeros((2, width, width))  # [own state, bit misread, other bit in 1]
    for part in bits.slices(len(held), width):
        errors, states = bits.unpack(rows.outcomes[part], width), bits.unpack(held[part], width)
        weights = np.float32(1) if rows.counts is None else rows.counts[part, None].astype(float)
        beside += np.stack([errors & ~states, errors & states]).swapaxes(1, 2) @ (states * weights)
    both = bits.pair_sums(rows.masks, width, rows.sizes)
    ones, in_one = both.diagonal(), beside[1].diagonal()
    errors = np.array([rows.ones - in_one, in_one])
    shots = np.array([rows.shots - ones, ones])
    chance = np.array([ones - both, both]) / shots[:, :, None]
    variance = (errors * (1 - errors / shots))[:, :, None] * chance * (1 - chance)
    excess = beside - errors[:, :, None] * chance
    z = np.divide(excess, np.sqrt(variance), out=np.zeros_like(excess), where=variance > 0)

    own, bit, other = places = np.nonzero(np.abs(z) > 2)
    p_values = smaller_tail(beside[places], errors[own, bit], chance[places])
    p_values *= (tails := 4 * width * (width - 1))
    least = -special.ndtri(FALSE_LINK_RATE / max(tails, 1))
    found = np.flatnonzero(p_values < FALSE_LINK_RATE)
    seen = set()
    for state, victim in sorted(set(zip(own[found].tolist(), bit[found].tolist(), strict=True))):
        mine = found[(own[found] == state) & (bit[found] == victim)]
        flips, shots = masks[:, other[mine]], rows.sizes * (masks[:, victim] == state)
        for k, score in _causes(z[state, victim, other[mine]], flips, shots, least):
            if (pair := (int(other[mine[k]]), victim)) not in seen:
                seen.add(pair)
                yield Link(*pair, score / rows.shots**0.5, float(p_values[mine[k]]))


def _causes(scores: Array, flips: Array, shots: Array, least: float) -> Iterator[tuple[int, float]]:
    """Of several bits that seem to move an error rate, those that do, by forward selection.

    A bit that the masks often flip together with a true cause seems to be one too. So each in turn
    must still score `least` once the stronger ones have been allowed for.

    Args:
        scores: The effect of each, in standard errors.
        flips: Their columns of the masks, under each of which there were so many `shots`.
    """
    alike = np.atleast_2d(np.cov(flips.T, aweights=shots, bias=True))
    alike /= np.sqrt(np.outer(alike.diagonal(), alike.diagonal()))
    for _ in range(MOST_BITS):
        free = alike.diagonal() > 1 - _TIED
        sizes = np.sqrt(np.where(free, alike.diagonal(), np.inf))
        k = int(np.abs(scores / sizes).argmax())
        if abs(score := float(scores[k] / sizes[k])) < least:
            return
        if np.count_nonzero(np.abs(alike[k]) / (sizes * sizes[k]) > _TIED) == 1:
            yield k, score
        share = alike[k] / alike[k, k]
        scores, alike = scores - share * scores[k], alike - np.outer(share, alike[k])
