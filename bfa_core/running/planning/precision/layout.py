"""Turns the shots wanted of each unit into masks and jobs.

A backend gives all circuits of a job the same shots, so a unit gets more shots by getting more
masks. Where a round needs several jobs anyway, units of like size form tiers, each with a job.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bfa_core.adapters.contract import Compiled, Limits
from bfa_core.data.bits import Array
from bfa_core.data.design import Clusters
from bfa_core.data.masks import (
    COMPLETE_BITS,
    FEWEST_MASKS,
    MOST_MASKS,
    SHOTS_PER_MASK,
    block_size,
)
from bfa_core.models.calibration import Calibration
from bfa_core.running.answers import TheCalibration
from bfa_core.running.compiling import layers
from bfa_core.running.compiling.request import Request
from bfa_core.running.planning import costs
from bfa_core.running.planning.planner import Planner
from bfa_core.running.planning.precision.allocation import Demand
from bfa_core.running.planning.schedule import Schedule
from bfa_core.running.planning.twirling import TwirledCircuit

_LEAST_MASKS = 4
"""Two complement pairs are the fewest whose spread can be measured."""

_MEAN_MASKS, _WORTH_LOADING = 24, 32
"""With this mean, giving the lightest bases their least wastes under a tenth of the shots. A
circuit with fewer shots than the second number costs more to load than to run."""

_SCARCE_MASKS = 8
"""The mean where a job holds few circuits. It still lets the shots follow the need."""

_TIER_RATIO = 5
"""Where masks are fixed or paid for, units within this factor get equal shots, which wastes about
a twentieth of them."""

_SEVERAL_BLOCKS = 4
"""From so many blocks on, their spread is a better measure than that of the pairs in them."""

_HEADROOM = 0.9
"""The share of a circuit's most shots that is planned for, so that rounding cannot pass it."""


@dataclass(frozen=True, eq=False)
class RoundPlanner(Planner):
    """Plans one round, in which each circuit has shots of its own.

    Attributes:
        more_masks: The factor by which to raise the default number of masks.
    """

    more_masks: int = 1

    def rounds_are_dear(self, request: Request) -> bool:
        """Whether even a small round costs a fee for each circuit, or takes several jobs."""
        limits, fewest = self._limits(request.circuits), _SCARCE_MASKS * len(request.circuits)
        return limits.fee == "circuit" or (limits.circuits or fewest) < fewest

    def fewest_shots(self, request: Request) -> int:
        """The shots of the smallest round, if a calibration of one circuit is among them."""
        least = self._limits(request.circuits).least_shots or 1
        return _LEAST_MASKS * least * (len(request.circuits) + (self.settings.calibration is None))

    def plan_round(
        self,
        request: Request,
        wanted: Array,
        calibration: Calibration | None,
        most: int,
        demand: Demand | None = None,
    ) -> Schedule | None:
        """The schedule of a round, or None if the smallest one would have over `most` shots.

        Under feed-forward mitigation with no `calibration`, it is the round's calibration alone.

        Args:
            wanted: The shots of each circuit, and then those of the calibration.
            demand: What the shots are for. Once they have been rounded, they are scaled to meet it.
        """
        own = self._calibration_circuits([] if calibration else self._to_calibrate(request))
        limits = self._limits([*request.circuits, *own])
        units = [[each] for each in request.circuits] + [own] * bool(own)
        sizes = np.array([len(each) for each in units])
        if _LEAST_MASKS * sizes.sum() * (limits.least_shots or 1) > most:
            return None
        wanted = np.maximum(wanted[: len(units)], 1)
        wanted = wanted * min(1, most / (wanted @ sizes))
        if self.settings.masks.kind in ("independent", "per_shot"):
            wanted = np.maximum(wanted, _LEAST_MASKS)  # their masks are no more than their shots
        if own and self.needs_calibration_first(request):
            request = Request([], [], TheCalibration(), request.origin)
            units, sizes, wanted, demand = units[-1:], sizes[-1:], wanted[-1:], None

        widths = np.array([max(map(layers.mask_width, each)) for each in units])
        counts, each = np.zeros(len(units), int), np.zeros(len(units))
        tiers = self._tiers(wanted, sizes, widths, limits, most)
        spare = most // (limits.least_shots or 1) - sum(room for _, room in tiers)
        for tier, room in tiers:
            # Every basis shares the bias that the calibration's masks leave, so it gets more.
            floor = min(max(room, sum(n for _, n in tiers) // 4) // 4, FEWEST_MASKS)
            bases = tier < len(request.circuits)
            floors = np.where(bases, 0, min(floor, spare + room - _LEAST_MASKS * bases.sum()))
            counts[tier] = self._counts(wanted[tier], sizes[tier], widths[tier], floors, room)
        twirled = [
            [self._twirl(circuit, count, math.ceil(shots), calibration) for circuit in unit]
            for unit, count, shots in zip(units, counts.tolist(), wanted, strict=True)
        ]
        counts = np.array([len(unit[0].flips) for unit in twirled])
        for tier, _ in tiers:
            each[tier] = wanted[tier].sum() / counts[tier].sum()
        if demand is not None and self.settings.masks.kind != "per_shot":
            each *= demand.shortfall(np.append(each * counts, [0] * (not own)))
        if (shots := _whole(each, counts * sizes, limits, most)) is None:
            return None
        circuits = [
            replace(c, shots=n) for unit, n in zip(twirled, shots, strict=True) for c in unit
        ]
        digests = [*request.digests, *map(self.compiler.checked_digest, own)]
        circuits = [replace(c, digest=d) for c, d in zip(circuits, digests, strict=True)]
        return self.schedule(circuits, request, calibration)

    def _tiers(
        self, wanted: Array, sizes: Array, widths: Array, limits: Limits, most: int
    ) -> list[tuple[Array, int]]:
        """The units of each tier, and the circuits that it may have."""
        count, shots = int(sizes.sum()), float(wanted @ sizes)
        block = block_size(int(widths.max()))
        room: float = max(_MEAN_MASKS * count, 4 * min(block, FEWEST_MASKS))
        if widths.max() > COMPLETE_BITS:
            room = max(room, min(shots / SHOTS_PER_MASK, max(FEWEST_MASKS * count, MOST_MASKS)))
        room = min(room, shots / _WORTH_LOADING)
        if limits.fee == "circuit":
            room = min(room, costs.PAID_MASKS * count, max(FEWEST_MASKS, _LEAST_MASKS * count))
        elif limits.circuits and limits.fee != "none":
            room = min(room, max(limits.circuits, _SCARCE_MASKS * count))
        room = min(room * self.more_masks, min(shots, most) / (limits.least_shots or 1))
        room = max(room, _LEAST_MASKS * count)

        order = np.argsort(wanted, kind="stable")
        fullest = _HEADROOM * (costs.most_shots(limits) or math.inf)
        if limits.one_job_each or limits.circuits == 1:
            tiers = np.array_split(order, len(order))
        elif limits.fee == "circuit" or not self._masks_are_free:
            rungs = (np.log(wanted.max() / wanted[order]) / math.log(_TIER_RATIO)).astype(int)
            tiers = np.split(order, np.flatnonzero(np.diff(rungs)) + 1)
        else:
            capacity = min(max(int((limits.circuits or room) * count / room), 1), count)
            tiers = np.array_split(order, min(-(-count // capacity), len(order)))
        # A mask that would run in two pieces costs as much as two masks, which are worth more.
        least = np.array([_LEAST_MASKS * sizes[k].sum() for k in tiers])
        rooms = [max(room * sizes[k].sum() / count, wanted[k] @ sizes[k] / fullest) for k in tiers]
        extra = np.maximum(np.ceil(rooms) - least, 0)
        # Every circuit costs the device's least shots, however few it needs.
        affordable = most // (limits.least_shots or 1) - least.sum()
        if extra.sum() > affordable:
            extra = extra * affordable // extra.sum()
        return list(zip(tiers, (least + extra).astype(int).tolist(), strict=True))

    @property
    def _masks_are_free(self) -> bool:
        return self.settings.masks.kind == "balanced" and self.settings.masks.count is None

    def _counts(
        self, wanted: Array, sizes: Array, widths: Array, floors: Array, room: int
    ) -> Array | int:
        """The masks of each unit in a tier: in pairs, and in whole blocks where they are many."""
        if not self._masks_are_free:
            return self.settings.masks.count_for(int(widths.max()), int(wanted.mean()))
        blocks = np.array([block_size(width) for width in widths.tolist()])
        whole = np.where(widths <= COMPLETE_BITS, 1, _SEVERAL_BLOCKS) * blocks
        floors = np.maximum(np.minimum(floors // sizes // 2 * 2, whole), _LEAST_MASKS)
        ideal = wanted * room / (wanted @ sizes)
        while True:
            steps = np.where(ideal >= whole, blocks, 2)
            counts = np.maximum(np.rint(ideal / steps).astype(int) * steps, floors)
            if counts @ sizes <= room or (counts == floors).all():
                return counts
            ideal *= 0.98

    def _twirl(
        self, circuit: Compiled, count: int, shots: int, calibration: Calibration | None
    ) -> TwirledCircuit:
        masks, width = replace(self.settings.masks, count=count), layers.mask_width(circuit)
        readout = calibration and self._readout(circuit, calibration)
        if readout and self._corrects_feed_forward(circuit):
            self._check_overhead(circuit, readout)
            twirled = TwirledCircuit.with_inversions(
                circuit, readout.model, masks, shots, self.rng, extra=True
            )
        else:
            twirled = TwirledCircuit.plain(circuit, masks, count, shots, self.rng)
        (first, *others), block = twirled.sections, block_size(width)
        complete = width <= COMPLETE_BITS and count % block == 0
        few = _LEAST_MASKS <= count < _SEVERAL_BLOCKS * block
        if masks.kind != "balanced" or complete or not few:
            return twirled
        # No widening: the spreads of all bases are added up, and together are well known.
        first = replace(first, clusters=Clusters(np.arange(count) // 2, balanced=True))
        return replace(twirled, sections=(first, *others))


def _whole(each: Array, circuits: Array, limits: Limits, most: int) -> Sequence[int] | None:
    """Shots a mask that the backend takes: rounded up, unless all together would pass `most`."""
    least, scale = limits.least_shots or 1, min(1.0, most / (each @ circuits))
    while True:
        shots = [costs.in_equal_pieces(math.ceil(n * scale) or 1, limits) for n in each]
        if shots @ circuits <= most:
            return shots
        if max(shots) <= least:
            return None
        scale *= 0.995
