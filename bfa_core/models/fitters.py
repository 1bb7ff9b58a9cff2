"""The models that can be asked for by name. A new one is a function and a row in `FITTERS`.

A fitter takes a calibration's rows and the user's groups, and gives a `Model`. Its tables count as
the frequencies that were seen, unless they are of a subclass of `Table` with its own `influence`.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from bfa_core.data import bits
from bfa_core.data.bits import Array
from bfa_core.data.rows import Rows
from bfa_core.data.shots import check_positions
from bfa_core.errors import BFAError, brief, listing
from bfa_core.limits import MAX_TABLE_BITS
from bfa_core.models import walsh
from bfa_core.models.links import FALSE_LINK_RATE, Group, PairStatistics, join, named
from bfa_core.models.model import Model
from bfa_core.models.span import Span
from bfa_core.models.table import Table

Groups = Iterable[Iterable[int]]
Pairs = tuple[tuple[int, int], ...]

_MOST_GROUP_BITS, _WIDE_GROUP_BITS = 16, 8
"""The largest group found from data, and the largest on a device too wide for a dense transform.
Past these, a table has more entries than a calibration has shots, or than a wide search can try."""

_FOLDS = 5
"""Each fit to be judged then rests on four fifths of the shots, much like the real one."""


def independent(rows: Rows, groups: Groups | None) -> Model:
    """One error rate for each bit: the paper's BFA+TPN."""
    _refuse_groups("independent", groups)
    return replace(grouped(rows, []), name="independent")


def dense(rows: Rows, groups: Groups | None) -> Model:
    """One table for all bits: the paper's BFA."""
    _refuse_groups("dense", groups)
    return replace(grouped(rows, [range(rows.num_bits)]), name="dense")


def grouped(rows: Rows, groups: Groups | None) -> Model:
    """For each group of correlated bits, the frequency of each pattern of misreads."""
    found = Model("grouped", rows.num_bits, (), rows)
    if groups is None:
        partition, found = _find_groups(rows, found)
    else:
        partition = _named_groups(groups, rows.num_bits)
    return replace(found, tables=tuple(observed_table(rows, group) for group in partition))


def pairwise(rows: Rows, groups: Groups | None) -> Model:
    """For each group of correlated bits, independent events that flip one bit or two."""
    found = grouped(rows, groups)
    if (widest := max(map(len, found.groups))) > MAX_TABLE_BITS:
        raise BFAError(
            f"A pairwise group is limited to {MAX_TABLE_BITS} bits, and {widest} bits err "
            'together here. Use "auto" or "grouped".'
        )
    tables = (
        _pairwise_table(each.bits, each.whole(), _pairs(found, each.bits, groups))
        if len(each.bits) > 1
        else each
        for each in found.tables
    )
    return replace(found, name="pairwise", tables=tuple(tables))


def auto(rows: Rows, groups: Groups | None) -> Model:
    """For each group, the blend of "pairwise" and "grouped" that best predicts unseen shots."""
    found = grouped(rows, groups)
    tables = list(found.tables)
    reasons = list(found.reasons)
    for k, table in enumerate(found.tables):
        if 2 < len(table.bits) == table.span.rank <= _MOST_GROUP_BITS:
            tables[k], reason = _best_blend(table, _pairs(found, table.bits, groups), rows.shots)
            reasons.append(reason)
    free = [table.free for table in tables if len(table.bits) > 1]
    name = "grouped" if any(free) else "pairwise" if free else "independent"
    return replace(found, name=name, tables=tuple(tables), reasons=tuple(reasons))


FITTERS: dict[str, Callable[[Rows, Groups | None], Model]] = {
    "auto": auto,
    "independent": independent,
    "grouped": grouped,
    "pairwise": pairwise,
    "dense": dense,
}


def check_name(name: object) -> str:
    """Return `name` if it is a model's."""
    if not isinstance(name, str) or name not in FITTERS:
        raise BFAError(f"There is no model {brief(name)}. Use one of: {listing(FITTERS)}.")
    return name


def observed_table(rows: Rows, group: Group) -> Table:
    """The frequency of each syndrome, kept on the span of those seen."""
    if len(group) == 1:
        return Table.single(group[0], rows.ones[group[0]] / rows.shots)
    syndromes, counts = rows.take(group).tally
    span = Span.of(syndromes, len(group), MAX_TABLE_BITS)
    if span is None:
        raise BFAError(
            f"One table for {len(group)} noisy bits is above the limit of {MAX_TABLE_BITS}. Use "
            'model="auto", "grouped" or "independent", or a subset of the bits.'
        )
    index = bits.take_index(syndromes, span.pivots)
    return Table(group, span, np.bincount(index, counts, 2**span.rank) / rows.shots)


def _refuse_groups(name: str, groups: Groups | None) -> None:
    if groups is not None:
        raise BFAError(f'The {name} model fixes its own groups. Use "grouped" to name them.')


def _named_groups(groups: Groups, width: int) -> list[Group]:
    """The user's groups, checked, with every other bit alone."""
    if not isinstance(groups, Iterable) or isinstance(groups, Mapping):
        raise BFAError("groups must be a list of lists of bits, such as [[1, 2]].")
    given = [tuple(sorted(check_positions(group, width))) for group in groups]
    used = [bit for group in given for bit in group]
    if len(set(used)) < len(used):
        raise BFAError(f"The groups {brief(given)} overlap. Join those that share a bit.")
    return sorted(given + [(bit,) for bit in set(range(width)) - set(used)])


def _find_groups(rows: Rows, model: Model) -> tuple[list[Group], Model]:
    """The groups that a calibration shows, and the model with the evidence for them."""
    links = PairStatistics.of(rows).links()
    most = _MOST_GROUP_BITS if rows.num_bits <= MAX_TABLE_BITS else _WIDE_GROUP_BITS
    singles = [(bit,) for bit in range(rows.num_bits)]
    # A wider group is kept whole if its errors span few dimensions, as those of a shared line do.
    wide = [
        group
        for group in join(singles, links, lambda group: True)[0]
        if len(group) > most and Span.of(rows.take(group).tally[0], len(group), most)
    ]
    groups, cut = join([*singles, *wide], links, lambda group: len(group) <= most)
    tested = rows.num_bits * (rows.num_bits - 1) // 2
    reasons = [
        f"Pairs of bits correlated beyond chance: {len(links):,} of {tested:,}, with at most a "
        f"{FALSE_LINK_RATE:.0%} chance that any is false."
    ]
    doubt = None
    if links:
        reasons.append(f"The strongest: {named(links)}.")
    if cut:
        reasons.append(
            f"To keep groups to {most} bits, {len(cut):,} weaker links were cut, the strongest "
            f"between bits {cut[0].first} and {cut[0].second} (r = {cut[0].correlation:.3f})."
        )
        doubt = (
            f"{reasons[-1]} Distributions ignore those correlations; marginals on fewer bits, and "
            "parities under the default model, do not."
        )
    return groups, replace(model, links=links, reasons=tuple(reasons), doubt=doubt)


def _pairs(model: Model, group: Group, given: Groups | None) -> Pairs:
    """Places in a group of its linked pairs; of all pairs, if the user has `given` the groups."""
    if given is not None:
        return tuple(itertools.combinations(range(len(group)), 2))
    inside = (link for link in model.links if link.first in group and link.second in group)
    return tuple((group.index(link.first), group.index(link.second)) for link in inside)


def _pairwise_table(group: Group, frequencies: Array, pairs: Pairs) -> Table:
    """Independent one- and two-bit flips that match each bit's and each pair's eigenvalue.

    A pair's event has (1 − 2p)² = λ_i λ_j / λ_ij, so a parity's eigenvalue is the product of its
    bits' λ_i and of its pairs' λ_ij / (λ_i λ_j).
    """
    measured = walsh.transform(frequencies)
    values = np.ones(1)
    for k in range(len(group)):
        upper = values * measured[1 << k]
        for j in (j for j, later in pairs if later == k):
            if product := measured[1 << j] * measured[1 << k]:
                upper.reshape(-1, 2, 1 << j)[:, 1] *= measured[1 << j | 1 << k] / product
        values = np.concatenate([values, upper])
    chances = np.maximum(walsh.inverse_transform(values), 0)
    return Table(group, Span.whole(len(group)), chances / chances.sum(), 0.0, pairs)


def _best_blend(table: Table, pairs: Pairs, shots: int) -> tuple[Table, str]:
    """The blend of the pairwise table and the observed one with the best held-out likelihood."""
    group = table.bits
    counts = np.rint(table.probabilities * shots).astype(np.int64)
    seen = np.flatnonzero(counts)
    # A fixed seed: the same calibration must always give the same model.
    folds = np.random.default_rng(0).multinomial(counts[seen], [1 / _FOLDS] * _FOLDS).T
    shares = [0, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 0.99, 0.999]
    scores = np.zeros(len(shares))
    for held in folds:
        training = counts.astype(float)
        training[seen] -= held
        training /= max(training.sum(), 1)
        simple = (
            _pairwise_table(group, training, pairs).probabilities[seen] if training.any() else 0
        )
        blends = simple + np.outer(shares, training[seen] - simple)
        scores += np.log(blends + 1 / (shots * len(counts))) @ held / shots
    share = float(shares[int(scores.argmax())])
    paired = _pairwise_table(group, table.probabilities, pairs)
    blend = share * table.probabilities + (1 - share) * paired.probabilities
    chosen = Table(group, table.span, blend, share, pairs)
    evidence = (
        f"Bits {listing(group, _MOST_GROUP_BITS)}: the held-out log-likelihood is {scores[0]:.5f} "
        f"a shot for pair events and {scores[-1]:.5f} for a free table"
    )
    if not share:
        return paired, f"{evidence}; pair events are used."
    if chosen.weak_bits(shots) and not paired.weak_bits(shots):
        return paired, f"{evidence}; pair events are used, as a table needs more shots to invert."
    return chosen, f"{evidence}; a blend, {share:.1%} table, is best at {scores.max():.5f}."
