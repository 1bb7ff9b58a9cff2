"""How far a job has come toward its precision, and the shots that its next round needs."""

from __future__ import annotations

import functools
import itertools
import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bfa_core.data.bits import Array
from bfa_core.data.masks import FEWEST_MASKS
from bfa_core.errors import BFAError, warn
from bfa_core.limits import MAX_SHOTS
from bfa_core.mitigators.spending import Spending
from bfa_core.models.calibration import Calibration
from bfa_core.responses.estimator import Linearised
from bfa_core.running.answers import Returned, in_shape_of, pauli_sums
from bfa_core.running.compiling.request import Request
from bfa_core.running.options import MOST_CIRCUITS, Precision, Settings
from bfa_core.running.planning.precision.allocation import Demand
from bfa_core.running.planning.precision.evidence import Evidence, Round, Variances

MOST_ROUNDS = 6
"""The pilot included. Two or three are usual, and each is a wait in a queue."""

MARGIN = 0.06
"""A round aims this far below the variance allowed, so that chance seldom costs another. No round
is worth its wait with less than this share of the shots so far."""

_LAST_MARGIN = 0.25
"""The further share of shots in a round that no other can follow."""

MAGNITUDE = 10
"""What counts as far more: of shots that are spent on one plan, of a calibration that is taken
again, and of an error that shots cannot reduce over the one that they can."""

_MOST_EXCESS = 4
"""Masks that make the variance so many times shot noise, twice in a row, end the job."""


@dataclass(frozen=True, eq=False)
class Standing:
    """All here follows from the stages that have finished.

    Attributes:
        allowed: The variance that is allowed.
        unseen: As for `Evidence`.
        replaceable: As for `Goal`.
        waiting: A stage that only took the calibration of the next round.
    """

    settings: Settings
    precision: Precision
    allowed: float
    unseen: sparse.csr_array
    replaceable: bool
    rounds: tuple[Round, ...] = ()
    waiting: Round | None = None

    @functools.cached_property
    def evidence(self) -> Evidence | None:
        """What the rounds show; None until one has a value."""
        pairs = [(r, r.variances) for r in self.rounds if isinstance(r.variances, Variances)]
        return (
            Evidence([r for r, _ in pairs], [v for _, v in pairs], self.unseen) if pairs else None
        )

    @property
    def spent(self) -> int:
        """The shots so far."""
        return sum(each.paid for each in self._stages)

    @property
    def left(self) -> int:
        """The shots that may still be spent."""
        return min(self.precision.max_shots or MAX_SHOTS, MAX_SHOTS) - self.spent

    @property
    def headline(self) -> str:
        """The next round and the present error bar, for a progress bar."""
        if self.evidence is None:
            return "Pilot: "
        reached = math.sqrt(self.evidence.total.max())
        wanted = self.precision.stderr
        return f"Round {len(self.rounds) + 1}, at ± {reached:.2g} of ± {wanted:.2g}: "

    @functools.cached_property
    def finished(self) -> bool:
        """Whether no further round is to be run."""
        if self.waiting:
            return False
        if len(self.rounds) == MOST_ROUNDS or self.left < MARGIN * self.spent:
            return True
        if self._failures:
            return self._failures == MOST_ROUNDS // 2 or self._bound
        stalled = len(self._sound.rounds) > 2 and self._sound.excess[-2:].min() > _MOST_EXCESS
        return stalled or (self._reached and not self._heaviest.calibration_needed[1])

    @property
    def next_calibration(self) -> Calibration | None:
        """What the next stage is to use, if it is not to calibrate for itself."""
        if self.waiting:
            return self.waiting.measured.calibration
        return self.settings.calibration if self._shares else None

    @property
    def calibration_needed(self) -> float:
        """The fewest shots with which the next calibration resolves the parities that matter."""
        if not self.rounds:
            return 0
        most = MAGNITUDE * self.rounds[-1].shots[-1]  # a rough figure may ask for far too many
        return most if self._failures else min(self.rounds[-1].calibration_needed[0], most)

    def next_round(self, *, last: bool, dear: bool) -> tuple[Array, Demand | None, float]:
        """The shots of each unit, the demand that they meet, and a factor on the usual masks.

        Args:
            last: Whether the limits allow no round after it.
            dear: Whether a small round is worth avoiding.

        Raises:
            BFAError: If the precision would take an absurd number of shots.
        """
        if self._reached:  # with as many shots in every basis, it outweighs the rough round
            return self._heaviest.shots * 1.0, None, 1
        spent = self.spent
        need = self._cost(shared=self._shares)
        hope = self._cost(shared=self._shares, cautious=False)
        first = len(self._sound.rounds) == 1
        if first and spent + hope > MAX_SHOTS < (self.precision.max_shots or math.inf):
            raise BFAError(
                f"A precision of {self.precision.stderr:.3g} would take about "
                f"{_roughly(spent + hope)} shots, above the limit of {MAX_SHOTS:,}, so only a "
                f"pilot of {spent:,} was run. Ask for a coarser one, or give a max_shots within "
                "that limit for the best value that it buys."
            )
        size = min(need, self.left)
        doubtful = size - hope > MARGIN * (spent + hope)
        if last:  # a shortfall could not be mended, and its few masks make the error bar vary
            size += (spent + size) * _LAST_MARGIN
        elif doubtful or (size > MAGNITUDE * spent and not dear):  # check the plan on the way
            size = min(size, math.sqrt(size * spent))
        demand = self._demand(shared=self._shares).scaled(max(size, MARGIN * spent) / need)
        # A pilot's masks have too few shots each to show their own bias.
        masks = 1 if first else np.clip(self._sound.excess[-1] - 1, 1, _MOST_EXCESS)
        return demand.fewest(), None if self._failures or self.waiting else demand, masks

    def conclude(self, request: Request) -> Returned:
        """The weighted mean of the rounds, with a warning if it is short of the precision."""
        evidence = self.evidence
        if evidence is None and self.rounds:
            raise BFAError(str(self.rounds[-1].variances))
        if evidence is None and self.next_calibration and self.waiting:
            return self.next_calibration
        bases: Counter[str] = Counter()
        for each in self.rounds:
            for label, shots in zip(request.labels, each.shots.tolist(), strict=False):
                bases[label] += shots
        paid = tuple(each.paid for each in self._stages)
        spending = Spending(dict(bases.most_common()), self.spent - bases.total(), paid)
        found = []
        for k, observable in enumerate(pauli_sums(request.answer)):
            pairs = zip(evidence.weights[:, k], evidence.rounds, strict=True) if evidence else ()
            weighted = sorted(pairs, key=lambda pair: -pair[0])
            total = Linearised.sum([(weight, own.values[k]) for weight, own in weighted])
            parts = [
                (weight * scale, estimator, terms)
                for weight, own in weighted
                for scale, estimator, terms in observable.over(own.measured.results)
            ]
            doubts = [doubt for _, own in weighted[:1] for doubt in own.values[k].doubts]
            found.append(observable.estimate(parts, total._replace(doubts=doubts)))
            found[-1].spending = spending
        if evidence and evidence.total.max() > self.allowed:
            warn(
                f"The error bar is {max(each.stderr for each in found):.3g} after {self.spent:,} "
                f"shots, and not the {self.precision.stderr:.3g} asked for. {self._remedy()}"
            )
        return in_shape_of(request.answer, iter(found))

    @property
    def _stages(self) -> tuple[Round, ...]:
        return (*self.rounds, self.waiting) if self.waiting else self.rounds

    @property
    def _sound(self) -> Evidence:
        """The evidence, where there is known to be some."""
        assert self.evidence is not None
        return self.evidence

    @property
    def _failures(self) -> int:
        """How many of the latest rounds have no value."""
        failed = [isinstance(each.variances, BFAError) for each in reversed(self.rounds)]
        return sum(itertools.takewhile(bool, failed))

    @property
    def _reached(self) -> bool:
        """Whether the error bars are as small as was asked, or as shots can make them."""
        return not self._shortage(shared=self._bound, margin=0).any()

    @property
    def _heaviest(self) -> Round:
        return self._sound.rounds[self._sound.weights.sum(axis=1).argmax()]

    @property
    def _bound(self) -> bool:
        """Whether every round must use the calibration that was given."""
        return self.settings.calibration is not None and not self.replaceable

    @functools.cached_property
    def _shares(self) -> bool:
        """Whether the next round uses the calibration that was given: if it must, or saves."""
        if not self.replaceable or self._failures or any(r.calibrated for r in self._stages):
            return self._bound
        fixed = self._sound.shared * (1 + MARGIN) + self._sound.systematic
        return fixed.max() <= self.allowed and self._cost(shared=True) <= self._cost(shared=False)

    def _shortage(self, *, shared: bool, margin: float = MARGIN) -> Array:
        """One over the variance that the next round may give each observable; 0 if it is done."""
        evidence = self._sound
        fixed = evidence.systematic + evidence.shared * shared
        room = np.maximum(self.allowed - fixed, fixed / MAGNITUDE)
        if self.settings.separate and not shared and len(self.rounds) < MOST_ROUNDS - 1:
            # The excitation that a round shows may be noise, so the next at most doubles for it.
            room = np.maximum(room, np.minimum(self.allowed, evidence.independent / 2))
        room = (1 - margin) * room
        return 1 / room - 1 / np.maximum(evidence.total - fixed, room)

    def _demand(self, *, shared: bool, cautious: bool = True) -> Demand:
        """What the next round must do to be the last; if `cautious`, even with rare outcomes."""
        costs, counted = np.ones((2, self.unseen.shape[1]))
        costs[-1] = max(self.rounds[-1].calibrated / self.rounds[-1].shots[-1], 1)
        counted[-1] = not shared
        scale = self._shortage(shared=shared)[:, None]
        per_shot = self._sound.cautious if cautious else self._sound.per_shot
        loads, rare = (sparse.csr_array(each * scale * counted) for each in (per_shot, self.unseen))
        return Demand(loads, costs, rare)

    def _cost(self, *, shared: bool, cautious: bool = True) -> float:
        """The shots that such a round takes."""
        shots = self._demand(shared=shared).fewest()
        demand = self._demand(shared=shared, cautious=cautious)
        return float(shots @ demand.costs) * demand.shortfall(shots)

    def _remedy(self) -> str:
        """What it would take to reach the precision."""
        evidence = self._sound
        worst = evidence.total.argmax()
        systematic = evidence.systematic[worst]
        kept = evidence.shared[worst] * self._bound
        if (systematic + kept) * (1 + 1 / MAGNITUDE) >= self.allowed:
            if kept > systematic:
                return (
                    f"The calibration that was given adds {math.sqrt(kept):.2g} by itself. Leave "
                    "it out, or give a larger one."
                )
            return (
                f"More shots would hardly help: {math.sqrt(systematic):.2g} comes from what is "
                "not known of the preparation errors. Ask for a coarser precision."
            )
        if self._failures:
            return f"The last round could not be used. {self.rounds[-1].variances}"
        more = self._cost(shared=self._bound, cautious=False)
        more = max(more, self.rounds[0].paid, MARGIN * self.spent)
        capped = self.settings.max_circuits < MOST_CIRCUITS
        if self.left >= more and len(self.rounds) < MOST_ROUNDS and capped:
            return "It needs another round, for which max_circuits must leave room."
        if self.left >= more and evidence.excess[-1] > _MOST_EXCESS / 2:
            return (
                "Most of it comes from the differences between masks, which more shots of the same "
                f"masks do not reduce. Give masks={2 * FEWEST_MASKS} or more."
            )
        if self.left >= more and len(self.rounds) == MOST_ROUNDS:
            return (
                f"No more than {MOST_ROUNDS} rounds are run, and the last showed more noise than "
                "those before it. Run it again with a finer precision, if the difference matters."
            )
        remedy = f"About {_roughly(self.spent + more)} shots would be enough"
        if self.spent + more > MAX_SHOTS:
            return f"{remedy}, but the limit is {MAX_SHOTS:,}. Ask for a coarser precision."
        return f"{remedy}; max_shots must allow them."


def _roughly(shots: float) -> str:
    """Two significant digits, rounded up."""
    step = 10 ** max(math.floor(math.log10(shots)) - 1, 0)
    return f"{math.ceil(shots / step) * step:,}" if shots < 1e12 else f"{shots:.1e}"
