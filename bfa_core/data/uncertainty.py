"""The one place where an error bar is worked out.

To first order, the error of an estimate is a sum over independent sources of their influence on
it. The influence of a set of shots is the mean of a number for each shot. Influences add under
arithmetic, which is how covariance is kept, and only then are they squared.
"""

from __future__ import annotations

import functools
import math
import operator
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from bfa_core.data import bits
from bfa_core.data.bits import Array, Numbers
from bfa_core.data.design import Moments
from bfa_core.data.rows import Rows
from bfa_core.data.sources import ErrorSource

Scores = Callable[[slice], Numbers]
"""A number for each of a range of rows. It is a function, since an array would take 8 bytes for
every shot and every estimate."""

EVERY_ROW = slice(None)

_MOST_SCORES = 4
"""Past this many functions, a running sum keeps their total as an array, to stay linear in time."""


def unseen(step: Numbers, shots: Numbers, events: float = 2) -> Numbers:
    """The standard error of a few more shots that each differ by `step` from the rest.

    A rare event that happened not to occur would otherwise leave an error bar of zero. Two such
    `events` are what Agresti and Coull's 95% interval adds.
    """
    return math.sqrt(events) * step / shots


def unseen_each(counts: Array) -> float:
    """The `events` to allow for each of several like things, such as qubits, with these counts.

    Where all of them together made next to no errors, they share the two. Otherwise the parity of
    a hundred perfect qubits would be charged for two hundred.
    """
    return min(2.0, (2 + float(np.nansum(np.maximum(counts, 0)))) / len(counts))


@dataclass(eq=False)
class Influence:
    """How one source moves an estimate.

    Attributes:
        kind: The source's name in a budget.
        rows: The source's shots, if it has any. The estimate errs as a mean over them does.
        scores: The terms of what is averaged, each with its weight.
        independent: Further errors, one standard error of each, which add in quadrature: those of
            stated numbers, and from `unseen`, those of events that may have been missed. As they
            belong to the source, they do not average away between estimates that share it.
        known: The moments of the scores, once they have been worked out.
    """

    kind: str
    source: ErrorSource
    rows: Rows | None = None
    scores: Mapping[Scores, float] = field(default_factory=dict)
    independent: Mapping[Any, float] = field(default_factory=dict)
    known: Moments | None = None

    def values(self, part: slice) -> Numbers:
        """The weighted sum of the scores of these rows."""
        return sum(weight * each(part) for each, weight in self.scores.items())

    @property
    def moments(self) -> Moments:
        """Those of its scores."""
        if self.known is None:
            rows = self.rows if self.scores else None
            self.known = rows.moments(self.values(EVERY_ROW)) if rows else Moments(0.0, 0.0, 0.0)
        return self.known

    @property
    def further(self) -> float:
        """The variance that is not that of the scores."""
        return math.hypot(*self.independent.values()) ** 2

    def scaled(self, factor: float) -> Influence:
        """Its influence on a multiple of the estimate."""
        if factor == 1:
            return self
        known = self.known and Moments(
            factor * self.known.mean,
            factor**2 * self.known.noise,
            factor**2 * self.known.spread,
            self.known.freedom,
            None if self.known.deviations is None else factor * self.known.deviations,
        )
        scores = {each: factor * weight for each, weight in self.scores.items()}
        independent = {key: factor * size for key, size in self.independent.items()}
        return replace(self, scores=scores, independent=independent, known=known)

    def plus(self, other: Influence, *, running: bool) -> Influence:
        """The same source's influence on the sum of two estimates, which may be a `running` one."""
        scores = _added(self.scores, other.scores)
        independent = _added(self.independent, other.independent)
        total = replace(self, scores=scores, independent=independent, known=None)
        if running and len(scores) > _MOST_SCORES:
            total.scores = {total.values(EVERY_ROW).__getitem__: 1.0}
        return total


def _added(one: Mapping[Any, float], other: Mapping[Any, float]) -> dict[Any, float]:
    total = dict(one)
    for key, size in other.items():
        total[key] = total.get(key, 0.0) + size
        if not total[key]:
            del total[key]
    return total


class Pool:
    """Influences whose variance is worked out together. Most sources are a pool by themselves.

    Merged shots are pooled with their parts, with which they share rows. So are the circuits of one
    round of a precision: each has too few masks to measure its own spread, and to take the larger
    of spread and shot noise for each would overstate the error of their sum by a fifth.
    """

    def __init__(self, influences: Iterable[Influence], *, running: bool = False) -> None:
        by_source: dict[tuple[str, ...], Influence] = {}
        for each in influences:
            earlier = by_source.get(each.source.ids)
            by_source[each.source.ids] = earlier.plus(each, running=running) if earlier else each
        self.members = list(by_source.values())
        self.ids = list(dict.fromkeys(name for ids in by_source for name in ids))

    @functools.cached_property
    def variance(self) -> float:
        """`Moments.variance` of all its shots together, and the further variance of each member."""
        moments = [each.moments for each in self.members]
        further = sum(each.further for each in self.members)
        if _overlap(self.members):  # the masks of shared rows err together, as their shots do
            shared = _shot_covariance(list(enumerate(self.members)), len(self.members))
            sizes = np.sqrt([each.variance for each in moments])
            return max(float(sizes @ _normalised(shared) @ sizes), 0.0) + further
        noise = sum(each.noise for each in moments)
        spread = sum(each.spread for each in moments)
        uncertain = sum(each.spread**2 / each.freedom for each in moments)
        freedom = spread**2 / uncertain if uncertain else np.inf  # Welch and Satterthwaite
        return float(Moments(0.0, noise, spread, freedom).variance) + further

    @functools.cached_property
    def share(self) -> float:
        """Its variance, divided among its ids."""
        return self.variance / len(self.ids)


class Uncertainty:
    """The error of an estimate: `scale` times the sum of the influences in its pools.

    Args:
        by_id: The pool of each source, under the id of each of its parts.
        scale: It is kept apart so that scaling costs nothing, and no square overflows.
    """

    def __init__(self, by_id: dict[str, Pool], scale: float = 1.0) -> None:
        self.by_id = by_id
        self.scale = scale

    @classmethod
    def of(cls, *influences: Influence) -> Uncertainty:
        """The error from these influences."""
        return cls.sum([(1.0, cls._of_pool(Pool([each]))) for each in influences])

    @classmethod
    def sum(
        cls, terms: Iterable[tuple[float, Uncertainty]], *, running: bool = False
    ) -> Uncertainty:
        """A weighted sum of errors. The work is in proportion to all but the longest of them."""
        parts = [(weight * each.scale, each) for weight, each in terms if weight * each.scale]
        if not parts:
            return cls({})
        least = (
            max(abs(weight) for weight, _ in parts) * 1e-30
        )  # of a scale that the rest can share
        parts.sort(key=lambda part: (abs(part[0]) < least, -len(part[1].by_id)))
        (scale, longest), *others = parts
        by_id = dict(longest.by_id) if others else longest.by_id
        for weight, other in others:
            for pool in other.pools:
                related = dict.fromkeys(by_id[name] for name in pool.ids if name in by_id)
                members = [member for each in related for member in each.members]
                members += [member.scaled(weight / scale) for member in pool.members]
                joined = Pool(members, running=running)
                by_id.update(dict.fromkeys(joined.ids, joined))
        return cls(by_id, scale)

    @classmethod
    def _of_pool(cls, pool: Pool, scale: float = 1.0) -> Uncertainty:
        return cls(dict.fromkeys(pool.ids, pool), scale)

    @property
    def pools(self) -> list[Pool]:
        """Each pool, once."""
        return list(dict.fromkeys(self.by_id.values()))

    @property
    def stderr(self) -> float:
        """The standard error."""
        variance = math.fsum(map(operator.attrgetter("share"), self.by_id.values()))
        return float(abs(self.scale) * math.sqrt(variance))

    def pooled(self, kinds: Sequence[str]) -> Uncertainty:
        """The same error, with the influences of these kinds in one pool."""
        together = Pool(each for pool in self.pools for each in pool.members if each.kind in kinds)
        return Uncertainty({**self.by_id, **dict.fromkeys(together.ids, together)}, self.scale)

    def budget(self) -> dict[str, float]:
        """The standard error from each kind of source, and from what the masks add to that."""
        variances: dict[str, float] = defaultdict(float)
        for pool in self.pools:
            own = [(each.kind, float(each.moments.noise) + each.further) for each in pool.members]
            total = sum(variance for _, variance in own)
            for kind, variance in own:  # rows that are shared may cancel, and leave less
                variances[kind] += variance * pool.variance / max(total, pool.variance, 1e-300)
            if pool.variance > total * (1 + 1e-9):
                variances["masks"] += pool.variance - total
        return {kind: abs(float(self.scale)) * each**0.5 for kind, each in variances.items()}


def covariance(errors: Sequence[Uncertainty]) -> Array:
    """The covariance matrix of errors, with the square of each `stderr` on its diagonal.

    The rule for a variance takes the larger of two things, and so is no quadratic form. For each
    set of sources that are ever pooled, the correlations therefore come from a quadratic form that
    counts both, and the variances from the rule. That keeps the matrix positive semi-definite.
    """
    owned = [(k, pool) for k, error in enumerate(errors) for pool in error.pools]
    ids = _incidence([dict.fromkeys(pool.ids, 1.0) for _, pool in owned])
    graph = sparse.block_array([[None, ids], [ids.T, None]])
    families = defaultdict(list)
    for each, family in zip(owned, csgraph.connected_components(graph)[1], strict=False):
        families[family].append(each)
    total = np.zeros((len(errors), len(errors)))
    for family in families.values():
        owners, places = np.unique([k for k, _ in family], return_inverse=True)
        variances = np.bincount(places, [pool.variance for _, pool in family])
        sizes = np.sqrt(variances) * [errors[k].scale for k in owners]
        pairs = zip(places, family, strict=True)
        members = [(place, member) for place, (_, pool) in pairs for member in pool.members]
        total[np.ix_(owners, owners)] += np.outer(sizes, sizes) * _correlation(members, len(owners))
    return total


def _correlation(members: Sequence[tuple[int, Influence]], count: int) -> Array:
    """The correlation between `count` errors, each the sum of the influences with its number."""
    if count == 1:
        return np.ones((1, 1))
    total = _shot_covariance(members, count)
    merged = _overlap([each for _, each in members])  # their clusters cannot be matched
    clustered = defaultdict(list)
    further: list[dict[Hashable, float]] = [{} for _ in range(count)]
    for k, each in members:
        for key, size in each.independent.items():
            further[k][each.source.ids, key] = size
        if each.moments.deviations is not None and not merged:
            clustered[each.source.ids].append((k, each.moments.deviations))
    for same_source in clustered.values():
        owners, deviations = map(np.array, zip(*same_source, strict=True))
        total[np.ix_(owners, owners)] += deviations @ deviations.T
    vectors = _incidence(further)
    return _normalised(total + (vectors @ vectors.T).toarray())


def _normalised(covariance: Array) -> Array:
    """The correlation matrix."""
    sizes = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1))
    found = (covariance + covariance.T) / 2 / np.outer(sizes, sizes)
    np.fill_diagonal(found, 1)
    return found


def _overlap(members: Sequence[Influence]) -> bool:
    """Whether different sources among these have a part in common, as merged shots do."""
    sources = {each.source.ids for each in members}
    return len({name for ids in sources for name in ids}) < sum(map(len, sources))


def _shot_covariance(members: Sequence[tuple[int, Influence]], count: int) -> Array:
    """Σ_rows (a − ā)(b − b̄) / (N_a N_b) over the rows that two errors share, a few at a time."""
    by_part = defaultdict(list)
    for k, each in members:
        offset = 0
        for name, length in each.source.parts:
            if each.rows and each.scores:
                by_part[name, length].append((k, each, each.rows, offset))
            offset += length
    total = np.zeros((count, count))
    for (_, length), sharing in by_part.items():
        owners = [k for k, *_ in sharing]
        for part in bits.slices(length, len(sharing), 1 << 22):
            block = np.empty((len(sharing), min(part.stop, length) - part.start))
            for row, (_, each, rows, offset) in zip(block, sharing, strict=True):
                own = slice(offset + part.start, offset + part.start + len(row))
                row[:] = (each.values(own) - each.moments.mean) / rows.shots
            if rows.counts is not None:
                block *= np.sqrt(rows.counts[own])
            if rows.scales is not None:
                block *= rows.scales[rows.mask_of_row[own]]
            np.add.at(total, np.ix_(owners, owners), block @ block.T)
    return total


def _incidence(vectors: Sequence[Mapping[Any, float]]) -> sparse.csr_array:
    """Dictionaries as the rows of a matrix, with a column for each key."""
    columns: dict[Hashable, int] = {}
    indices = [columns.setdefault(key, len(columns)) for each in vectors for key in each]
    entries = [size for each in vectors for size in each.values()]
    ends = np.cumsum([0, *map(len, vectors)])
    return sparse.csr_array((entries, indices, ends), (len(vectors), len(columns) + 1), float)
