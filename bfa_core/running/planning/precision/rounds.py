"""Turns the shots wanted of each unit into masks and jobs.

A unit is a basis or, in the last place, the calibration. A backend gives all circuits of a job the
same shots, so a unit gets more shots by getting more masks. Where a round needs several jobs
anyway, units whose masks want like numbers of shots form a tier, which shares a job.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bfa_core.adapters.contract import Limits
from bfa_core.data.bits import Array
from bfa_core.data.design import Clusters
from bfa_core.data.masks import COMPLETE_BITS, FEWEST_MASKS, MaskChoice, block_size
from bfa_core.running.compiling import layers
from bfa_core.running.planning import costs
from bfa_core.running.planning.layout import Layout, Share
from bfa_core.running.planning.precision.allocation import Demand
from bfa_core.running.planning.schedule import Schedule
from bfa_core.running.planning.twirling import TwirledCircuit

LEAST_SHOTS = 32
"""They show a unit's variance roughly. A circuit with fewer costs more to load than to run."""

_FEWEST_CLUSTERS = 2
"""It takes two to show a spread: two complement pairs or, if circuits are scarce, two masks."""

_MEAN_MASKS = 24
"""Where circuits are free. To give the lightest bases their four then wastes few shots."""

_TIER_RATIO = 3
"""Where circuits are paid for, or fixed in number, masks within this factor get equal shots."""


def fewest_circuits(layout: Layout) -> int:
    """Those of the smallest round."""
    masks = layout.settings.masks.count
    bases = len(layout.request.circuits)
    scarce = _FEWEST_CLUSTERS * (bases + min(bases, costs.PAID_MASKS))
    return (masks * bases if masks else scarce) + (masks or costs.PAID_MASKS) * len(layout.own)


def fewest_shots(layout: Layout) -> int:
    """Those of the smallest round. A calibration that also chooses inversions needs more."""
    least = LEAST_SHOTS if layout.waits else LEAST_SHOTS // 2
    return fewest_circuits(layout) * max(layout.limits.least_shots or 1, least)


def lay_out(
    layout: Layout,
    wanted: Array,
    most: tuple[int, float],
    masks: float = 1,
    demand: Demand | None = None,
) -> Schedule | None:
    """The schedule of a round, or None if it cannot be kept within `most`.

    Args:
        wanted: The shots of each unit.
        most: The shots and the circuits that it may take.
        masks: A factor on the usual number of masks.
        demand: What the shots are for. Once they have been rounded, they are scaled to meet it.
    """
    limits = layout.limits
    choice = layout.settings.masks
    most_shots, most_circuits = most
    most_circuits = min(most_circuits, most_shots // (limits.least_shots or 1))
    if fewest_shots(layout) > most_shots or fewest_circuits(layout) > most_circuits:
        return None
    units = [[each] for each in layout.request.circuits] + [layout.own] * bool(layout.own)
    sizes = np.array([len(each) for each in units])
    widths = np.array([max(map(layers.mask_width, each)) for each in units])
    wanted = np.maximum(wanted[: len(units)], 2 * _FEWEST_CLUSTERS)
    wanted = wanted * min(1, most_shots / (wanted @ sizes))
    if free := choice.kind == "balanced" and choice.count is None:
        room = min(_room(wanted @ sizes, sizes.sum(), limits, masks), most_circuits)
        counts = _counts(layout, wanted, sizes, widths, room)
    else:
        pairs = zip(widths.tolist(), np.ceil(wanted).astype(int).tolist(), strict=True)
        counts = np.array([choice.count_for(*each) for each in pairs])
    # A mask and its complement would be one cluster, so where there are two, they are independent.
    scarce = (counts == _FEWEST_CLUSTERS) & free
    shares = [
        Share(MaskChoice("scarce" if apart else choice.kind, count), count, math.ceil(shots))
        for count, shots, apart in zip(counts.tolist(), wanted, scarce, strict=True)
    ]
    unit_of = np.repeat(np.arange(len(units)), sizes)
    circuits = layout.twirl([shares[k] for k in unit_of])
    unit_of = unit_of[-len(circuits) :]
    counts = np.array([len(each.flips) for each in circuits])  # which inversions add to
    each = _in_tiers(wanted[unit_of], counts, limits, free=free)
    if demand is not None and choice.kind != "per_shot" and not layout.waits:
        shots = np.zeros(len(demand.costs))
        shots[unit_of] = each * counts
        each *= demand.shortfall(shots)
    pieces = max(most_circuits // counts.sum(), 1)
    each = np.minimum(each, pieces * (costs.most_shots(limits) or math.inf))
    if (whole := _whole(each, counts, limits, most_shots)) is None:
        return None
    return layout.schedule([_pooled(*pair, choice) for pair in zip(circuits, whole, strict=True)])


def _room(shots: float, count: int, limits: Limits, masks: float) -> float:
    """The circuits for so many shots, on `count` bases and layers."""
    least = 2 * _FEWEST_CLUSTERS * count
    room = min(max(_MEAN_MASKS * count, 4 * FEWEST_MASKS), shots / LEAST_SHOTS)
    if limits.fee == "circuit":
        room = min(room, costs.PAID_MASKS * count, least + FEWEST_MASKS)
    elif limits.circuits and limits.fee != "none":
        room = min(room, max(limits.circuits, costs.PAID_MASKS * count))
    room = masks * max(room, least)
    # A mask that would run in two pieces costs as much as two masks, which are worth more.
    return max(room, 2 * shots / (costs.most_shots(limits) or math.inf))


def _counts(layout: Layout, wanted: Array, sizes: Array, widths: Array, room: float) -> Array:
    """The masks of each unit, in proportion to its shots: in pairs, or whole blocks if many."""
    bases = len(layout.request.circuits)
    blocks = np.array([block_size(width) for width in widths.tolist()])
    whole = np.where(widths <= COMPLETE_BITS, blocks, np.maximum(2 * blocks, FEWEST_MASKS))
    floors = np.full(len(sizes), 2 * _FEWEST_CLUSTERS)
    if room < floors[:bases].sum() + costs.PAID_MASKS * len(layout.own):
        # Only many light bases together can measure their spread from two masks each.
        floors[np.argsort(-wanted[:bases], kind="stable")[costs.PAID_MASKS :]] = _FEWEST_CLUSTERS
    if layout.own:  # every basis shares the bias that the calibration's masks leave
        share = min(room / 4, (room - floors[:bases].sum()) / 2) / sizes[-1] // 2 * 2
        floors[-1] = max(min(max(share, costs.PAID_MASKS), whole[-1]), floors[-1])
    ideal = wanted * room / (wanted @ sizes)
    while True:
        steps = np.where(ideal >= whole, blocks, 2)
        counts = np.maximum(np.rint(ideal / steps).astype(int) * steps, floors)
        if counts @ sizes <= room or (counts == floors).all():
            return counts
        ideal *= 0.98


def _in_tiers(wanted: Array, counts: Array, limits: Limits, *, free: bool) -> Array:
    """The shots of a mask of each circuit, equal within a tier. `free` masks follow the shots."""
    each = wanted / counts
    if limits.one_job_each or limits.circuits == 1:
        return each
    if limits.fee == "circuit" or not free:
        tiers = (np.log(each.max() / each) / math.log(_TIER_RATIO)).astype(int)
    else:  # fill one job after another
        order = np.argsort(-each, kind="stable")
        tiers = np.empty_like(order)
        tiers[order] = (counts[order].cumsum() - 1) // (limits.circuits or counts.sum())
    return np.bincount(tiers, wanted)[tiers] / np.bincount(tiers, counts)[tiers]


def _pooled(circuit: TwirledCircuit, shots: int, choice: MaskChoice) -> TwirledCircuit:
    """With these shots, and few masks not widened by Student's t.

    The spreads of all the bases of a round are added up, and together are well known.
    """
    first, *others = circuit.sections
    width = layers.mask_width(circuit.compiled)
    complete = width <= COMPLETE_BITS and first.count % 2**width == 0
    if choice.kind == "balanced" and not complete and 2 < first.count < 4 * block_size(width):
        first = replace(first, clusters=Clusters(np.arange(first.count) // 2, balanced=True))
    return replace(circuit, shots=shots, sections=(first, *others))


def _whole(each: Array, circuits: Array, limits: Limits, most: int) -> Sequence[int] | None:
    """Shots a mask that the backend takes: rounded up, unless all together would pass `most`."""
    scale = min(1.0, most / (each @ circuits))
    while True:
        shots = [costs.in_equal_pieces(math.ceil(n * scale) or 1, limits) for n in each]
        if shots @ circuits <= most:
            return shots
        if max(shots) <= (limits.least_shots or 1):
            return None
        scale *= 0.995
