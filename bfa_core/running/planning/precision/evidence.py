"""What the rounds so far show: the error bars reached, and how much each unit's shots vary.

Each round measures every basis, and so is a whole estimate by itself. The answer is a weighted
mean of the rounds. Pooling the shots of each basis instead would bias it, since a basis whose first
shots happened to vary little would keep them at a greater weight.
"""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bfa_core.data.bits import Array
from bfa_core.errors import BFAError
from bfa_core.responses.estimator import Linearised
from bfa_core.responses.parities import SHAKY, ample_shots
from bfa_core.running.answers import Measured, PauliSum, pauli_sums
from bfa_core.running.compiling.request import Request


class Variances(NamedTuple):
    """The variance of each observable in one round.

    Attributes:
        noise: The shot noise from each unit, (observables, units).
        independent: All that the round shares with no other.
        shared: The part from a calibration that other rounds use too.
        systematic: The part that no shots reduce.
    """

    noise: sparse.csr_array
    independent: Array
    shared: Array
    systematic: Array


@dataclass(frozen=True, eq=False)
class Round:
    """One finished stage.

    Attributes:
        waited: The shots of a calibration that was taken for it, in the stage before.
    """

    sums: Sequence[PauliSum]
    measured: Measured
    waited: int

    @property
    def calibrated(self) -> int:
        """The shots paid for a calibration of its own; 0 if it used one that was given."""
        schedule = self.measured.schedule
        own = schedule.circuits[schedule.experiments :]
        return self.waited + sum(max(len(c.flips) * c.shots, int(self.shots[-1])) for c in own)

    @functools.cached_property
    def shots(self) -> Array:
        """The shots of each unit."""
        _, calibration, results = self.measured
        assert calibration is not None
        return np.array([*(each.shots for each in results), calibration.shots or 1])

    @property
    def paid(self) -> int:
        """All the shots that it cost."""
        return int(self.shots[:-1].sum()) + self.calibrated

    @functools.cached_property
    def values(self) -> list[Linearised]:
        """Each observable, without its constant.

        All that the round paid for is one pool. Only the basis with the most shots has a say in the
        doubts, since those with few shots would all warn of that.
        """
        found = []
        paid = ("shots", "calibration") if self.calibrated else ("shots",)
        for each in self.sums:
            parts = [(w, own.mean(terms)) for w, own, terms in each.over(self.measured.results)]
            total = Linearised.sum(parts)
            if parts:
                _, fullest = parts[np.argmax([self.shots[unit] for unit, _ in each.parts])]
                total = fullest._replace(
                    value=total.value, uncertainty=total.uncertainty.pooled(paid)
                )
            found.append(total)
        return found

    @property
    def calibration_needed(self) -> tuple[float, bool]:
        """The shots that make a calibration sound for each observable's main basis.

        The second item is whether this round took a calibration that is too rough for one of them.
        """
        roughness = max(each.roughness for each in self.values)
        too_rough = bool(self.calibrated) and roughness > SHAKY**2
        return ample_shots(self.shots[-1], roughness), too_rough

    @functools.cached_property
    def variances(self) -> Variances | BFAError:
        """Its variances, or the refusal of a parity that its calibration cannot resolve."""
        try:
            errors = [each.uncertainty for each in self.values]
        except BFAError as refusal:
            return refusal
        results = self.measured.results
        unit_of = {
            stratum.rows.source.ids: unit
            for unit, result in enumerate(results)
            for stratum in result.experiment.strata
        }
        cells: dict[tuple[int, int], float] = defaultdict(float)
        independent, shared, systematic = np.zeros((3, len(self.sums)))
        for k, error in enumerate(errors):
            for pool in error.pools:
                kinds = {member.kind for member in pool.members}
                if "preparation" in kinds:
                    systematic[k] += pool.variance * error.scale**2
                    continue
                (independent if "shots" in kinds else shared)[k] += pool.variance * error.scale**2
                for member in pool.members:
                    noise = member.moments.noise if member.rows else member.further
                    cells[k, unit_of.get(member.source.ids, len(results))] += noise * error.scale**2
        table = _as_table(cells, len(self.sums), len(results) + 1)
        return Variances(table, independent, shared, systematic)


def foreseen(request: Request, error: float | None) -> sparse.csr_array:
    """The most variance that a shot of each unit can give each observable, term by term.

    A term c on w bits has λ = (1 − 2 × error)^w. It gives its basis c² / λ², and the calibration
    c² (1 / λ² − 1). With no `error`, it gives c² to both.
    """
    sums = pauli_sums(request.answer)
    last = len(request.digests)
    cells: dict[tuple[int, int], float] = defaultdict(float)
    for k, each in enumerate(sums):
        for unit, terms in each.parts:
            for coefficient, support in terms:
                gain = min(max(1 - 2 * (error or 0), 0.5) ** (-2.0 * min(len(support), 100)), 1e12)
                cells[k, unit] += coefficient**2 * gain
                cells[k, last] += coefficient**2 * (1 if error is None else gain - 1)
    return _as_table(cells, len(sums), last + 1)


def _as_table(cells: dict[tuple[int, int], float], rows: int, columns: int) -> sparse.csr_array:
    """A table that is zero outside these cells. In a sweep, most of it is."""
    places = np.array(list(cells), int).reshape(-1, 2).T
    return sparse.csr_array((np.array(list(cells.values()), float), places), (rows, columns))


@dataclass(frozen=True, eq=False)
class Evidence:
    """The rounds that have a value, and what follows from them together.

    Attributes:
        unseen: For each observable and unit, u such that the error bar's allowance for rare
            outcomes that did not occur is about u / shots².
    """

    rounds: Sequence[Round]
    variances: Sequence[Variances]
    unseen: sparse.csr_array

    @functools.cached_property
    def seen(self) -> Array:
        """The shots of each unit so far. A calibration that was given counts once."""
        shots = np.sum([each.shots for each in self.rounds], axis=0)
        shots[-1] -= sum(each.shots[-1] for each in self.rounds[1:] if not each.calibrated)
        return shots

    @functools.cached_property
    def per_shot(self) -> sparse.csr_array:
        """The variance that one shot of each unit gives each observable."""
        total = np.sum([each.shots for each in self.rounds], axis=0)
        pairs = zip(self.rounds, self.variances, strict=True)
        parts = (found.noise * (each.shots * (each.shots / total)) for each, found in pairs)
        return sparse.csr_array(functools.reduce(lambda a, b: a + b, parts))

    @functools.cached_property
    def cautious(self) -> sparse.csr_array:
        """`per_shot`, if there are rare outcomes that the shots so far have just missed."""
        return sparse.csr_array(self.per_shot + self.unseen * (1 / self.seen))

    @functools.cached_property
    def expected(self) -> Array:
        """What shot noise alone should make of `independent`, (rounds, observables)."""
        found = []
        for each in self.rounds:
            inverse = 1 / each.shots
            inverse[-1] *= bool(each.calibrated)
            found.append(self.per_shot @ inverse + self.unseen @ inverse**2)
        return np.maximum(found, np.finfo(float).tiny ** 0.5)

    @functools.cached_property
    def weights(self) -> Array:
        """The weight of each round in each observable, (rounds, observables).

        They follow the rounds' shots, and not a round's own error bar, which errs with its value.
        """
        weights, given = 1 / self.expected, [not each.calibrated for each in self.rounds]
        kept = self.per_shot[:, [-1]].toarray()[:, 0] / self.rounds[0].shots[-1]
        weights[given] /= 1 + kept * weights[given].sum(axis=0)
        return weights / weights.sum(axis=0)

    @functools.cached_property
    def independent(self) -> Array:
        """The part of each observable's variance that more rounds like these would average."""
        return (self.weights**2 * [each.independent for each in self.variances]).sum(axis=0)

    @functools.cached_property
    def shared(self) -> Array:
        """The part from a calibration that was given."""
        return (self.weights * np.sqrt([each.shared for each in self.variances])).sum(axis=0) ** 2

    @functools.cached_property
    def systematic(self) -> Array:
        """The part that no shots reduce."""
        sizes = np.sqrt([each.systematic for each in self.variances])
        return (self.weights * sizes).sum(axis=0) ** 2

    @property
    def total(self) -> Array:
        """Each observable's variance."""
        return self.independent + self.shared + self.systematic

    @property
    def excess(self) -> Array:
        """How many times shot noise each round's variance is, at worst. Masks make it above 1."""
        worst = int(self.total.argmax())
        return (
            np.array([each.independent[worst] for each in self.variances]) / self.expected[:, worst]
        )
