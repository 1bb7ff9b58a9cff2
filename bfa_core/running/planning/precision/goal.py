"""The strategy that reaches a precision: a pilot, and then rounds that follow what it showed."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from bfa_core.data.bits import Array
from bfa_core.data.uncertainty import unseen
from bfa_core.errors import BFAError
from bfa_core.limits import MAX_SHOTS
from bfa_core.running.answers import Measured, Returned, pauli_sums
from bfa_core.running.compiling.compiler import Compiler
from bfa_core.running.options import Precision
from bfa_core.running.planning.layout import Layout
from bfa_core.running.planning.precision import rounds
from bfa_core.running.planning.precision.allocation import Demand
from bfa_core.running.planning.precision.evidence import Round, foreseen
from bfa_core.running.planning.precision.standing import MAGNITUDE, MARGIN, MOST_ROUNDS, Standing
from bfa_core.running.planning.schedule import Schedule
from bfa_core.running.planning.strategy import Strategy

_LEAST_CALIBRATION = 256
"""The shots that a pilot's calibration needs to resolve a parity of a few ordinary qubits."""

_USUAL_ERROR = 0.03
"""The readout error that is expected of a device before it has been calibrated."""

_LEEWAY = 2
"""A plan's room for terms that vary together, and for rounds that cannot be fitted to the need."""


@dataclass(eq=False)
class Goal(Strategy):
    """Rounds until every error bar is small enough, within `max_shots` and `max_circuits`.

    Attributes:
        replaceable: Whether rounds may calibrate for themselves although `settings` have a
            calibration, as they may when a runner only happened to hold it.
    """

    precision: Precision = Precision(1.0)  # noqa: RUF009
    replaceable: bool = False
    _standings: list[Standing] = field(default_factory=list)
    can_be_left = True

    def first(self, layout: Layout) -> Schedule:
        if self.settings.masks.kind in ("own", "none"):
            raise BFAError(
                "With a precision, each basis and round needs random masks of its own. Give masks "
                "a count, or leave it out."
            )
        self.seed = int(layout.rng.integers(2**63))
        pilot = self._round(layout, self._standing([])) if self.request.circuits else layout.equal()
        if pilot is None:
            raise BFAError(
                f"To measure every basis once under flips takes {rounds.fewest_shots(layout):,} "
                f"shots in {rounds.fewest_circuits(layout):,} circuits, so nothing was run. Raise "
                "max_shots or max_circuits."
            )
        return pilot

    def goes_on(self, last: Schedule) -> bool:
        return bool(self.request.digests)

    def is_over(self, finished: Sequence[Measured]) -> bool:
        return self._standing(finished).finished

    def next(self, compiler: Compiler, finished: Sequence[Measured]) -> Schedule | None:
        standing = self._standing(finished)
        settings = replace(self.left(finished), calibration=standing.next_calibration)
        rng = np.random.default_rng([self.seed, len(finished)])
        return self._round(Layout(compiler, self.request, settings, rng), standing)

    def forecast(self, layout: Layout) -> list[Schedule]:
        """The pilot, a small round if there is room for it, and the rest of an upper estimate."""
        stages = [self.first(layout)]
        for share, part in ((1 / MAGNITUDE, 2), (1, 1)):
            shots = min(self._upper.sum() * _LEEWAY, self._standing([]).left)
            shots -= sum(each.shots for each in stages)
            circuits = self.settings.max_circuits - sum(each.size for each in stages)
            found = rounds.lay_out(
                layout, _LEEWAY * self._upper, (int(share * shots), circuits / part)
            )
            stages += [found] if found else []
        return stages

    def answer(self, finished: Sequence[Measured]) -> Returned:
        return self._standing(finished).conclude(self.request)

    def headline(self, finished: Sequence[Measured]) -> str:
        return self._standing(finished).headline

    def record(self) -> dict[str, Any]:
        return super().record() | {
            "precision": self.precision.stderr,
            "max_shots": self.precision.max_shots,
            "replaceable": self.replaceable,
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any], first: Schedule, *further: Any) -> Self:
        precision = Precision.parse(record["precision"], record["max_shots"])
        return super().from_record(record, first, precision, bool(record["replaceable"]))

    def _round(self, layout: Layout, standing: Standing) -> Schedule | None:
        """The next round. It leaves the circuits of another, if the limits allow one."""
        fewest = rounds.fewest_circuits(layout)
        circuits: float = layout.settings.max_circuits
        room = min(circuits / fewest, standing.left / rounds.fewest_shots(layout))
        last = min(room, MOST_ROUNDS - len(standing.rounds)) < 2
        demand = None
        if standing.evidence is None:
            wanted = self._upper.copy() if last else self._pilot(standing)
            circuits = circuits if last else max(circuits / 3, fewest)
            masks = 0.5 if layout.limits.fee == "circuit" else 1
        else:
            # A small round is dear if it costs a fee for each circuit, or takes several jobs.
            dear = (
                layout.limits.fee == "circuit" or (layout.limits.circuits or math.inf) < 4 * fewest
            )
            wanted, demand, masks = standing.next_round(last=last, dear=dear)
            circuits -= 0 if last else fewest
        if layout.own and wanted[-1] < (
            least := max(_LEAST_CALIBRATION, standing.calibration_needed)
        ):
            wanted[-1] = least
            demand = None  # which would scale it down again
        return rounds.lay_out(layout, wanted, (standing.left, circuits), masks, demand)

    def _pilot(self, standing: Standing) -> Array:
        """The shots that even a value with no noise would need, to rule out rare outcomes."""
        upper = self._upper
        rare = self._unseen / ((1 - MARGIN) * self._variance)
        wanted = upper * Demand(0 * rare, upper, rare).shortfall(upper)
        # A precision that may be out of reach is refused after as few shots as can show that.
        within_reach = upper.sum() < MAGNITUDE * MAX_SHOTS
        wanted *= min(within_reach, standing.left / MAGNITUDE / wanted.sum())
        return np.maximum(wanted, rounds.LEAST_SHOTS)

    @functools.cached_property
    def _unseen(self) -> sparse.csr_array:
        """As for `Evidence`. A missed shot changes the sign of each term."""
        return foreseen(self.request, None) * unseen(2.0, 1) ** 2

    @functools.cached_property
    def _variance(self) -> float:
        """The variance that is allowed, kept within a range in which its powers are finite."""
        scale = math.sqrt(self._unseen.max()) or 1.0
        return float(np.clip(self.precision.stderr, 1e-30 * scale, 1e30 * scale)) ** 2

    @functools.cached_property
    def _upper(self) -> Array:
        """The shots of each unit if every term were as noisy as it can be, independently."""
        given = self.settings.calibration
        loads = foreseen(self.request, given.error_rates.mean() if given else _USUAL_ERROR)
        aim = (1 - MARGIN) * self._variance
        return Demand(loads / aim, np.ones(loads.shape[1]), self._unseen / aim).fewest()

    def _standing(self, finished: Sequence[Measured]) -> Standing:
        """Each stage is weighed only once."""
        known = self._standings
        if not known:
            facts = self._variance, self._unseen, self.replaceable
            known.append(Standing(self.settings, self.precision, *facts))
        for measured in finished[len(known) - 1 :]:
            before = known[-1]
            waited = before.waiting.calibrated if before.waiting else 0
            latest = Round(pauli_sums(self.request.answer), measured, waited)
            if measured.results:
                known.append(replace(before, rounds=(*before.rounds, latest), waiting=None))
            else:
                known.append(replace(before, waiting=latest if measured.calibration else None))
        return known[len(finished)]
