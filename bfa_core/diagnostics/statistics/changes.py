"""What changed between two calibrations: each qubit, their mean, pairs and parities."""

import functools
import math
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from bfa_core.data import bits, parities
from bfa_core.data.bits import Array
from bfa_core.data.design import Clusters
from bfa_core.data.rows import Rows
from bfa_core.data.uncertainty import unseen
from bfa_core.diagnostics.statistics.layers import layers_of
from bfa_core.diagnostics.statistics.qubits import eigenvalues
from bfa_core.diagnostics.statistics.significance import Change, Rates, compare
from bfa_core.diagnostics.statistics.states import (
    Measured,
    StateRates,
    flipped_shares,
    has_two_states,
)
from bfa_core.models.calibration import Calibration
from bfa_core.models.links import PairStatistics
from bfa_core.models.matrices import Matrices
from bfa_core.models.table import unresolved

_QUBITS_SHARE, _MEAN_SHARE, _PAIRS_SHARE = 0.6, 0.2, 0.2  # of the false alarms
_STATES_PART = 2 / 3  # of the qubits' share, where their two rates are tested beside the mean
_CANDIDATE_PAIRS = 20  # of a layer get the full test, which takes a pass over the shots for each
_UNEVEN = 0.005  # masks that move a qubit's rate by more than this move its pairs' rates too
_MEASURABLE = 0.05  # the relative error past which a parity is built from its qubits' rates


@dataclass(frozen=True)
class Shift:
    """The relative error of a parity measured now and corrected with the earlier calibration."""

    bits: list[int]
    value: float
    stderr: float
    measured: bool  # False if it is too faint, and is built from its qubits' rates


@dataclass(frozen=True)
class Changes:
    """A whole comparison, with bits numbered as in the earlier calibration."""

    qubits: dict[int, Change]  # those that moved first, and then by size
    shifts: dict[int, float]  # in each usable qubit's Z
    mean: Change
    pairs: dict[tuple[int, int], Change]  # only those that moved
    parities: dict[str, Shift | None]  # of "all" usable qubits, and of those that "moved"
    states: dict[tuple[int, int], Change]  # by bit and the state held; only those that moved


def match(before: Calibration, after: Calibration) -> dict[int, int]:
    """The bit of `after` that holds the same reading as each bit of `before` that has one."""
    ours, theirs = _readings(before, "before"), _readings(after, "after")
    return dict(sorted((bit, theirs[key]) for key, bit in ours.items() if key in theirs))


def _readings(calibration: Calibration, name: str) -> dict[Hashable, int]:
    """Each bit by its qubit, instruction and fellows, and by the first two where they suffice."""
    layers = layers_of(calibration, name)
    sites = list(zip(calibration.qubits, calibration.instructions, strict=True))
    times, keys = Counter(sites), dict[Hashable, int]()
    for layer in layers:
        fellows = frozenset(sites[bit] for bit in layer)
        keys |= {(sites[bit], fellows): bit for bit in layer}
    return keys | {site: bit for bit, site in enumerate(sites) if times[site] == 1}


def find_changes(before: Calibration, after: Calibration, matched: dict[int, int]) -> Changes:
    """Test the matched bits."""
    ours = list(matched)
    old, new = _Side.of(before, ours), _Side.of(after, list(matched.values()))
    (was, was_variance), (now, _) = old.eigenvalues, new.eigenvalues
    allowance = _mask_allowance(old, new, old.shares - new.shares)
    by_state = _state_changes(old, new, len(ours) / (_QUBITS_SHARE * _STATES_PART) * 2)
    share = _QUBITS_SHARE * (1 - _STATES_PART * bool(by_state))
    changes = compare(old.rates, new.rates, allowance, len(ours) / share)
    (mean,) = compare(old.mean_rate, new.mean_rate, allowance.mean(), 1 / _MEAN_SHARE)
    states = {key: change for key, change in by_state.items() if change.moved}
    pairs = {}
    if isinstance(old.measured, Rows) and isinstance(new.measured, Rows):
        uneven = flipped_shares(old.measured) - flipped_shares(new.measured)
        steady = _mask_allowance(old, new, uneven) <= _UNEVEN
        layers: dict[tuple[int, int], list[int]] = {}
        for k, (a, b) in enumerate(matched.items()):
            if steady[k] and not (changes[k].moved or (k, 0) in states or (k, 1) in states):
                layers.setdefault((before.layers[a], after.layers[b]), []).append(k)
        pairs = _pairs(old.measured, new.measured, list(layers.values()))
    usable = np.flatnonzero(~unresolved(was, was_variance)).tolist()
    moved = [k for k in usable if changes[k].moved]
    supports = {"all": usable, "moved": moved if moved != usable else []}
    order = sorted(range(len(ours)), key=lambda k: (not changes[k].moved, -abs(changes[k].change)))
    return Changes(
        {ours[k]: changes[k] for k in order},
        {ours[k]: float(now[k] / was[k] - 1) for k in usable},
        mean,
        {(ours[a], ours[b]): change for (a, b), change in pairs.items()},
        {name: _shift(old, new, each, ours) if each else None for name, each in supports.items()},
        {(ours[k], state): change for (k, state), change in sorted(states.items())},
    )


@dataclass(frozen=True, eq=False)
class _Side:
    """One calibration, on the bits that are compared.

    Attributes:
        pooled: Its rows, unless it has just two states, whose rates are then averaged equally.
        states: The two error rates of each bit, unless the masks were lost.
    """

    measured: Measured
    shots: float
    pooled: Rows | None
    states: StateRates | None

    @classmethod
    def of(cls, calibration: Calibration, columns: list[int]) -> "_Side":
        whole, shots = calibration.evidence, calibration.shots or math.inf
        if isinstance(whole, Matrices):
            return cls(part := whole.subset(columns), shots, None, StateRates.of(part))
        rows = whole.take(columns)
        states = None if rows.masks is None else StateRates.of(rows)
        return cls(rows, shots, None if has_two_states(whole) else rows, states)

    @functools.cached_property
    def eigenvalues(self) -> tuple[Array, Array]:
        if self.pooled is not None:
            return eigenvalues(self.pooled)
        assert self.states is not None
        return self.states.eigenvalues()

    @property
    def shares(self) -> Array:
        """The weight of the state 1 in each error rate."""
        return flipped_shares(self.pooled) if self.pooled else np.full(self.measured.num_bits, 0.5)

    @property
    def clusters(self) -> Clusters | None:
        return self.pooled.clusters if self.pooled else None

    @property
    def rates(self) -> Rates:
        values, variances = self.eigenvalues
        return Rates(np.clip((1 - values) / 2, 0, 1), variances / 4, self.shots, self.clusters)

    @property
    def mean_rate(self) -> Rates:
        width, rows = self.measured.num_bits, self.measured
        mean, variance = float(self.rates.values.mean()), self.rates.variances.mean() / width
        if isinstance(rows, Rows):  # its shots show how far correlations widen that
            found = rows.moments(np.bitwise_count(rows.outcomes).sum(axis=1) / width)
            pooled, spread = float(found.mean), float(found.variance)
            mean, variance = (pooled, spread) if self.pooled else (mean, max(variance, spread))
        return Rates(np.array([mean]), np.array([variance]), self.shots, self.clusters, width)


def _mask_allowance(old: _Side, new: _Side, uneven: Array) -> Array:
    """How far masks alone move each rate: |bias × Δ share flipped|, with 1 for an unknown bias."""
    bias = np.full(len(uneven), np.nan)
    for states in filter(None, (old.states, new.states)):
        bias = np.fmax(bias, np.abs(np.subtract(*states.rates)))
    return np.abs(uneven) * np.nan_to_num(bias, nan=1)


def _state_changes(old: _Side, new: _Side, tests: float) -> dict[tuple[int, int], Change]:
    """The rate of each bit in each state, where a calibration is of the kind used without flips."""
    if (old.pooled and new.pooled) or old.states is None or new.states is None:
        return {}
    known = np.nonzero(~np.isnan(old.states.rates + new.states.rates))
    first, second = (
        Rates(s.rates[known], np.maximum(s.noise, s.spread[:2])[known], s.held[known], clusters)
        for s, clusters in ((old.states, old.clusters), (new.states, new.clusters))
    )
    keys = zip(known[1].tolist(), known[0].tolist(), strict=True)
    return dict(zip(keys, compare(first, second, np.zeros(1), tests), strict=True))


def _pairs(old: Rows, new: Rows, layers: list[list[int]]) -> dict[tuple[int, int], Change]:
    """The pairs whose joint errors moved. Shot noise alone picks those worth the full test."""
    allowances, tested = {}, 0
    for members in layers:
        (one, masked), (two, later) = (_joint_counts(rows.take(members)) for rows in (old, new))
        allowance, (left, right) = np.abs(masked - later), np.triu_indices(len(members), 1)
        scores = (np.abs(one / old.shots - two / new.shots) - allowance) / np.sqrt(one + two + 1)
        for k in np.argsort(-scores, kind="stable")[:_CANDIDATE_PAIRS]:
            allowances[members[left[k]], members[right[k]]] = allowance[k]
        tested += len(scores)
    if not (pairs := list(allowances)):
        return {}
    rates = _joint_rates(old, pairs), _joint_rates(new, pairs)
    changes = compare(*rates, np.array(list(allowances.values())), tested / _PAIRS_SHARE)
    return {pair: each for pair, each in zip(pairs, changes, strict=True) if each.moved}


def _joint_counts(rows: Rows) -> tuple[Array, Array]:
    """Each pair's joint errors, and the rate of them that masks add: b₁b₂ cov(flip₁, flip₂)."""
    pairs, upper = PairStatistics.of(rows), np.triu_indices(rows.num_bits, 1)
    rate = pairs.observed.diagonal() / rows.shots
    return pairs.observed[upper], (pairs.expected / rows.shots - np.outer(rate, rate))[upper]


def _joint_rates(rows: Rows, pairs: list[tuple[int, int]]) -> Rates:
    both = np.array([rows.columns[a] & rows.columns[b] for a, b in pairs])
    found = [rows.moments(each.view(np.uint8)) for each in bits.unpack(both, len(rows.outcomes))]
    values, variances = np.transpose([(each.mean, each.variance) for each in found])
    return Rates(values, variances, rows.shots, rows.clusters)


def _shift(old: _Side, new: _Side, support: list[int], names: list[int]) -> Shift:
    """λ_new / λ_old − 1, of the parity itself or of the product over its qubits."""
    (before, spread), (after, later) = (np.array(e.eigenvalues)[:, support] for e in (old, new))
    if old.pooled and new.pooled:
        value, variance = parities.means(old.pooled, [support])
        if value[0] and variance[0] <= (_MEASURABLE * value[0]) ** 2:
            (before, spread), (after, later) = (
                (value, variance),
                parities.means(new.pooled, [support]),
            )
    ratios = after / before
    variances = later + unseen(2, new.shots) ** 2
    variances += ratios**2 * (spread + unseen(2, old.shots) ** 2)
    # Each factor's error is scaled by the product of the others, even where it is itself zero.
    left, right = (np.cumprod([1.0, *each[:-1]]) for each in (ratios, ratios[::-1]))
    stderr = math.hypot(*(np.sqrt(variances) / before * left * right[::-1]))
    return Shift([names[k] for k in support], float(ratios.prod() - 1), stderr, len(ratios) == 1)
