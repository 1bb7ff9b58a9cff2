"""How far a job has come toward its precision, and the choice of its next round."""

from __future__ import annotations

import functools
import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bfa_core.adapters.registry import Adapted
from bfa_core.data.bits import Array
from bfa_core.data.masks import FEWEST_MASKS
from bfa_core.data.uncertainty import unseen
from bfa_core.errors import BFAError, warn
from bfa_core.limits import MAX_SHOTS
from bfa_core.mitigators.spending import Spending
from bfa_core.models.calibration import Calibration
from bfa_core.responses.estimator import Linearised
from bfa_core.running.answers import (
    Measured,
    Returned,
    in_shape_of,
)
from bfa_core.running.compiling.compiler import Compiler
from bfa_core.running.planning.precision.allocation import Demand
from bfa_core.running.planning.precision.evidence import Evidence, Round, Variances
from bfa_core.running.planning.precision.goal import Goal
from bfa_core.running.planning.precision.layout import RoundPlanner
from bfa_core.running.planning.schedule import Schedule

_MOST_ROUNDS = 6
"""The pilot included. Three are usual, and each is a wait in a queue."""

_AIM = 0.94
"""The share of the variance allowed that a round aims for, so that chance seldom costs another."""

_PILOT_SHARE, _PILOT_UNIT, _PILOT_EXTRA, _PILOT_CALIBRATION = 1 / 16, (32, 256), 1024, 128
"""The pilot is a small share of the likely shots. It has enough for each unit to show its variance
roughly, but no more than gives that to a tenth, and enough to calibrate a few qubits."""

_LEAP, _STEP = 10, 0.2
"""Before more than ten times the shots so far are spent, a fifth of them checks the plan."""

_DOUBTFUL = 1.25
"""A smaller round comes first, too, if outcomes that may not exist add this factor to a plan."""

_SMALLEST_ROUND = 0.05
"""A round with less than this share of the shots so far is not worth its wait."""

_RETRY, _MOST_RETRIES = 16, 2
"""A calibration that cannot resolve a parity is taken again, this many times as large."""

_MOST_INFLATION = (1.05, 1.15, 1.5)
"""The variance beyond shot noise that a plan allows for, after one round, two, and more. Early
figures are rough, and too few shots can be mended while too many cannot."""

_FEW_MASKS, _MORE_MASKS, _STALLED = 2, 4, 4
"""From twice shot noise the masks are to blame, and the next round has four times as many. After
two rounds in a row at four times shot noise, which chance does not explain, no more is spent."""

_WARY = 1.6
"""The excitation that a round shows may be noise, and a larger round measures it anew. So on its
account alone, no round but the last raises the shots by more than this factor."""

_DROWNED = 0.1
"""Where an error that shots cannot reduce is too large alone, theirs is brought to this share."""


@dataclass(frozen=True, eq=False)
class Standing:
    """How far a job has come toward its goal. Everything here follows from the stages finished.

    Attributes:
        waiting: A calibration that was taken for the next round, with the shots paid for it.
    """

    goal: Goal
    rounds: tuple[Round, ...] = ()
    waiting: tuple[Calibration, int] | None = None

    def after(self, schedule: Schedule, measured: Measured) -> Standing:
        """The standing once this stage has finished too."""
        if (calibration := measured.calibration) is None:
            return self
        layers = schedule.circuits[schedule.experiments :]
        paid = sum(max(len(each.flips) * each.shots, calibration.shots or 0) for each in layers)
        if not measured.results:
            return replace(self, waiting=(calibration, paid))
        latest = Round(self.goal.sums, measured, self.waiting[1] if self.waiting else paid)
        return Standing(self.goal, (*self.rounds, latest))

    @functools.cached_property
    def spending(self) -> Spending:
        """The shots so far."""
        bases: Counter[str] = Counter()
        for each in self.rounds:
            for label, shots in zip(self.goal.request.labels, each.shots.tolist(), strict=False):
                bases[label] += shots
        lone = [self.waiting[1]] if self.waiting else []
        return Spending(
            dict(bases.most_common()),
            sum(each.calibrated for each in self.rounds) + sum(lone),
            (*(each.paid for each in self.rounds), *lone),
        )

    @property
    def calibration(self) -> Calibration | None:
        """The largest calibration of any round."""
        found = [each.measured.calibration for each in self.rounds]
        found += [self.waiting[0]] if self.waiting else []
        return max(filter(None, found), key=lambda each: each.shots or 0, default=None)

    @functools.cached_property
    def evidence(self) -> Evidence | None:
        """What the rounds show; None until one has a value."""
        pairs = [(r, r.variances) for r in self.rounds if isinstance(r.variances, Variances)]
        if not pairs:
            return None
        rounds, variances = zip(*pairs, strict=True)
        return Evidence(rounds, variances, self.goal.squares * unseen(2.0, 1) ** 2)

    @property
    def headline(self) -> str:
        """The next round and the present error bar, for a progress bar."""
        if self.evidence is None:
            return "Pilot"
        reached, wanted = math.sqrt(self.evidence.total.max()), self.goal.precision.stderr
        return f"Round {len(self.rounds) + 1}, at ± {reached:.2g} of ± {wanted:.2g}"

    @functools.cached_property
    def finished(self) -> bool:
        """Whether no further round is to be run."""
        if not self.rounds:
            return not self.goal.request.digests
        if self.waiting:
            return False
        spent = self.spending.shots
        if len(self.rounds) == _MOST_ROUNDS or self._left < _SMALLEST_ROUND * spent:
            return True
        if self._failures and (self._failures > _MOST_RETRIES or self._bound):
            return True
        if (evidence := self.evidence) is None:
            return False
        stalled = len(evidence.rounds) > 2 and evidence.excess[-2:].min() > _STALLED
        return stalled or (self._reached and self._rough is None)

    def plan(self, target: Adapted) -> Schedule | None:
        """The next stage, or None if `max_shots` leaves no room for one.

        Raises:
            BFAError: If the precision would take an absurd number of shots.
        """
        goal, evidence = self.goal, self.evidence
        rng = np.random.default_rng([goal.seed, len(self.rounds), bool(self.waiting)])
        # A pilot's masks have too few shots each to show their own bias.
        starved = evidence is not None and len(self.rounds) > 1 and evidence.excess[-1] > _FEW_MASKS
        planner = RoundPlanner(Compiler(target), goal.settings, rng, _MORE_MASKS if starved else 1)
        if not goal.request.circuits:
            return planner.plan(goal.request, None)
        shared, demand, most = self._shares, None, self._left
        if evidence is None:
            # A calibration that must also choose the inversions needs more shots.
            first = planner.needs_calibration_first(goal.request)
            floor = _PILOT_EXTRA if first else _PILOT_CALIBRATION
            if not self.waiting and most < _PILOT_UNIT[0] * len(goal.request.circuits) + floor:
                return None
            wanted = self._pilot(floor, planner.fewest_shots(goal.request))
        elif self._reached and self._rough is not None:
            # With as many shots in every basis, the new round outweighs the rough one.
            wanted = np.append(self._rough.shots[:-1], self._rough.calibration_needed[0])
        else:
            wanted, demand = self._next(planner, shared=shared)
        if self._failures:
            wanted[-1], demand = max(wanted[-1], _RETRY * self.rounds[-1].shots[-1]), None
        calibration = goal.settings.calibration if shared else None
        if self.waiting:
            calibration = self.waiting[0]
            # Its part of the variance is settled, so the rest keep their shots.
            demand = None
        return planner.plan_round(goal.request, wanted, calibration, most, demand)

    def conclude(self) -> Returned:
        """The weighted mean of the rounds, with a warning if it is short of the precision."""
        goal, evidence = self.goal, self.evidence
        if evidence is None and self.rounds:
            raise BFAError(str(self.rounds[-1].variances))
        if evidence is None and goal.request.digests:
            raise BFAError("The job ended with its first calibration, so it has no value.")
        found = []
        for k, each in enumerate(goal.sums):
            rounds = zip(evidence.weights[:, k], evidence.rounds, strict=True) if evidence else ()
            weighted = sorted(rounds, key=lambda pair: -pair[0])
            total = Linearised.sum([(weight, own.values[k]) for weight, own in weighted])
            parts = [
                (weight * scale, estimator, terms)
                for weight, own in weighted
                for scale, estimator, terms in each.over(own.measured.results)
            ]
            doubts = [doubt for _, own in weighted[:1] for doubt in own.values[k].doubts]
            found.append(each.estimate(parts, total._replace(doubts=doubts)))
            found[-1].spending = self.spending
        if evidence is not None and evidence.total.max() > goal.variance:
            warn(
                f"The error bar is {max(each.stderr for each in found):.3g} after "
                f"{self.spending.shots:,} shots, and not the {goal.precision.stderr:.3g} asked "
                f"for. {self._remedy(evidence)}"
            )
        return in_shape_of(goal.request.answer, iter(found))

    @property
    def _left(self) -> int:
        return min(self.goal.precision.max_shots or MAX_SHOTS, MAX_SHOTS) - self.spending.shots

    @property
    def _failures(self) -> int:
        """How many of the latest rounds have no value."""
        sound = [isinstance(each.variances, Variances) for each in reversed(self.rounds)]
        return [*sound, True].index(True)

    @property
    def _reached(self) -> bool:
        """Whether the error bars are as small as was asked, or as shots can make them."""
        return not self._shortage(shared=self._bound, aim=1).any()

    @property
    def _rough(self) -> Round | None:
        """A round that weighs most in an observable, yet took too small a calibration to trust."""
        assert self.evidence is not None
        measured = [bool(each.parts) for each in self.goal.sums]
        leading = np.unique(self.evidence.weights.argmax(axis=0)[measured])
        rounds = (self.evidence.rounds[k] for k in leading[::-1])
        return next((each for each in rounds if each.calibration_needed[1]), None)

    @property
    def _bound(self) -> bool:
        """Whether every round must use the calibration that was given."""
        return self.goal.settings.calibration is not None and not self.goal.replaceable

    @functools.cached_property
    def _shares(self) -> bool:
        """Whether the next round uses the calibration that was given: if it must, or saves."""
        if self.goal.settings.calibration is None or self._bound:
            return self._bound
        if self.waiting or self._failures or any(each.calibrated for each in self.rounds):
            return False
        if (evidence := self.evidence) is None:
            return True
        if (evidence.shared * (1 + _DROWNED) + evidence.systematic > self.goal.variance).any():
            return False
        return self._cost(shared=True) <= self._cost(shared=False)

    def _shortage(self, *, shared: bool, aim: float = _AIM) -> Array:
        """One over the variance that the next round may give each observable; 0 if it is done."""
        evidence, allowed = self.evidence, self.goal.variance
        assert evidence is not None
        fixed = evidence.systematic + evidence.shared * shared
        room = np.maximum(allowed - fixed, _DROWNED * fixed)
        if self.goal.settings.separate and not shared and len(self.rounds) < _MOST_ROUNDS - 1:
            room = np.maximum(room, np.minimum(allowed, evidence.independent / _WARY))
        present = np.maximum(evidence.total - fixed, aim * room)
        return 1 / (aim * room) - 1 / present

    def _demand(self, *, shared: bool, cautious: bool = True) -> Demand:
        """What the next round must do to be the last."""
        evidence = self.evidence
        assert evidence is not None
        per_shot = evidence.cautious
        if not cautious:  # outcomes that never occur still cost the shots that rule them out
            ruled_out = (evidence.unseen * self.goal.variance).sqrt()
            per_shot = per_shot.minimum(evidence.per_shot + ruled_out)
        most = _MOST_INFLATION[: len(evidence.rounds)][-1]
        scale = self._shortage(shared=shared) * np.clip(evidence.inflation, 1, most)
        costs, counted = np.ones((2, per_shot.shape[1]))
        latest = self.rounds[-1]
        costs[-1], counted[-1] = max(latest.calibrated / latest.shots[-1], 1), not shared
        return Demand(sparse.csr_array(per_shot * scale[:, None] * counted), costs)

    def _cost(self, *, shared: bool, cautious: bool = True) -> float:
        """The shots that are still needed."""
        demand = self._demand(shared=shared, cautious=cautious)
        return float(demand.fewest() @ demand.costs)

    def _pilot(self, least_calibration: int, fewest: int) -> Array:
        """Half of the pilot is spread evenly, and half as the coefficients suggest.

        Args:
            fewest: The shots of the smallest round that the device allows.
        """
        squares = self.goal.squares
        units = squares.shape[1]
        likely = Demand(squares / self.goal.variance, np.ones(units)).fewest()
        least, most = (units * each for each in _PILOT_UNIT)
        total = np.clip(_PILOT_SHARE * likely.sum(), least, most + _PILOT_EXTRA)
        wanted = total / 2 * (1 / units + likely / likely.sum())
        wanted[-1] = max(wanted[-1], least_calibration)
        if self._left < min(2 * fewest, likely.sum()):  # no round could follow it
            return wanted * (self._left / wanted.sum())
        return wanted * min(1, max(_STEP * self._left, least + least_calibration) / wanted.sum())

    def _next(self, planner: RoundPlanner, *, shared: bool) -> tuple[Array, Demand]:
        """The shots of each unit in a round after the pilot, and the demand that they meet."""
        assert self.evidence is not None
        spent, demand = self.spending.shots, self._demand(shared=shared)
        need, hope = self._cost(shared=shared), self._cost(shared=shared, cautious=False)
        limit = self.goal.precision.max_shots
        if len(self.evidence.rounds) == 1 and spent + hope > MAX_SHOTS < (limit or math.inf):
            raise BFAError(
                f"A precision of {self.goal.precision.stderr:.3g} would take about "
                f"{_roughly(spent + hope)} shots, above the limit of {MAX_SHOTS:,}, so only a "
                f"pilot of {spent:,} was run. Ask for a coarser one, or give a max_shots within "
                "that limit for the best value that it buys."
            )
        size = max(need, _SMALLEST_ROUND * 2 * spent)
        if self.evidence.mostly_unseen:
            # Such variance goes as 1 / shots², so a small round does less than its share.
            size = max(size, math.sqrt(need * spent))
        whole = min(size, self._left)
        if len(self.rounds) < _MOST_ROUNDS - 2:
            doubtful = whole > _DOUBTFUL * (hope + spent) + spent
            leap = whole > _LEAP * spent and not planner.rounds_are_dear(self.goal.request)
            if doubtful or leap:
                size = max(_STEP * min(hope, whole), math.sqrt(whole * spent))
        wanted = demand.fewest() * (size / need)
        # A smaller calibration than the first that worked might not resolve every parity.
        first, latest = self.evidence.rounds[0], self.evidence.rounds[-1]
        if not shared:
            wanted[-1] = max(wanted[-1], first.shots[-1], latest.calibration_needed[0])
        return wanted, Demand(demand.loads * (size / need), demand.costs)

    def _remedy(self, evidence: Evidence) -> str:
        """What it would take to reach the precision."""
        goal, worst = self.goal, int(evidence.total.argmax())
        systematic, kept = evidence.systematic[worst], evidence.shared[worst] * self._bound
        if systematic * (1 + _DROWNED) >= goal.variance:
            return (
                f"More shots would hardly help: {math.sqrt(systematic):.2g} comes from what is "
                "not known of the preparation errors. Ask for a coarser precision."
            )
        if (systematic + kept) * (1 + _DROWNED) >= goal.variance:
            return (
                f"The calibration that was given adds {math.sqrt(kept):.2g} by itself. Leave it "
                f"out, and about {_roughly(self._afresh(evidence))} shots would be enough."
            )
        if self._failures:
            return f"The last round could not be used. {self.rounds[-1].variances}"
        if evidence.excess[-1] > _FEW_MASKS and self._left >= _SMALLEST_ROUND * self.spending.shots:
            return (
                "Most of it comes from the differences between masks, which more shots of the same "
                f"masks do not reduce. Give masks={2 * FEWEST_MASKS} or more."
            )
        spent, limit = self.spending.shots, goal.precision.max_shots
        more = self._cost(shared=self._bound, cautious=False)
        if len(self.rounds) == _MOST_ROUNDS and more <= self._left:
            return (
                f"No more than {_MOST_ROUNDS} rounds are run, and the last showed more noise than "
                "those before it. Run it again with a finer precision, if the difference matters."
            )
        enough = spent + max(more, self.rounds[0].paid, 2 * _SMALLEST_ROUND * spent)
        remedy = f"About {_roughly(enough)} shots would be enough"
        if enough > MAX_SHOTS:
            return f"{remedy}, but the limit is {MAX_SHOTS:,}. Ask for a coarser precision."
        return f"{remedy}; max_shots must allow them." if limit and enough > limit else f"{remedy}."

    def _afresh(self, evidence: Evidence) -> float:
        """The shots that the goal would take from the start, with its own calibration."""
        loads = evidence.per_shot / (_AIM * self.goal.variance)
        return float(Demand(loads, np.ones(loads.shape[1])).fewest().sum())


def _roughly(shots: float) -> str:
    """Two significant digits, rounded up."""
    step = 10 ** max(math.floor(math.log10(max(shots, 1))) - 1, 0)
    return f"{math.ceil(shots / step) * step:,}" if shots < 1e12 else f"{shots:.1e}"
