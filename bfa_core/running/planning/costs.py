"""What a backend allows and charges for, and so how many masks a run gets by default."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from bfa_core.adapters.contract import Compiled, Limits
from bfa_core.data.masks import MaskChoice
from bfa_core.errors import BFAError
from bfa_core.limits import MAX_CIRCUITS
from bfa_core.running.compiling import layers

PAID_CIRCUITS = 16
"""The circuits of a default run, calibration included, where each is a job or a fee."""

PAID_MASKS = PAID_CIRCUITS // 2
"""The masks of each such circuit. Four complement pairs are the fewest that can show crosstalk."""

_MOST_ROUNDING = 2
"""Shots are rounded up to a backend's least only if that at most doubles what the user pays."""


def combined(declared: Limits, given: Limits) -> Limits:
    """The tighter of the backend's limits and the user's, with the user's word on the fee."""

    def most(name: str) -> int | None:
        return min(filter(None, (getattr(declared, name), getattr(given, name))), default=None)

    one_job_each = declared.one_job_each or given.one_job_each
    limits = Limits(
        # Each job of the device is a batch, and so is on record before the next one is sent.
        circuits=1 if one_job_each and not declared.circuits else most("circuits"),
        shots=most("shots"),
        executions=most("executions"),
        least_shots=max(declared.least_shots or 1, given.least_shots or 1),
        fee=given.fee or ("circuit" if one_job_each or most("circuits") == 1 else declared.fee),
        one_job_each=one_job_each,
    )
    least = limits.least_shots or 1
    if least > (room := most_shots(limits) or least):
        raise BFAError(
            f"A circuit must have at least {least:,} shots and at most {room:,}. Change limits=."
        )
    return limits


def affordable(
    masks: MaskChoice,
    shots: int,
    limits: Limits,
    experiments: Sequence[Compiled],
    calibrations: Sequence[Compiled],
    room: int,
) -> MaskChoice:
    """The user's masks, with a count filled in where the default would cost too much.

    Args:
        room: The masks that `max_circuits` leaves each circuit.

    Raises:
        BFAError: If the masks leave each circuit far fewer shots than the backend takes.
    """
    circuits = [*experiments, *calibrations]
    if not circuits:
        return masks
    count = usual = masks.count_for(max(map(layers.mask_width, circuits)), shots)
    least = limits.least_shots or 1
    if masks.kind == "balanced" and masks.count is None:
        if limits.fee == "circuit":
            count = _at_most(count, _paid_masks(experiments, calibrations))
        elif limits.fee == "job" and limits.circuits:
            count = _at_most(count, max(limits.circuits // len(circuits), PAID_MASKS))
        # A mask that would run in two pieces costs as much as two masks, which are worth more.
        while 2 * count <= usual and pieces(-(-shots // count), limits) % 2 == 0:
            count *= 2
        if least > 1:
            count = _at_most(count, shots // least)
        count = _at_most(count, room)
        if count < usual or room < MAX_CIRCUITS or limits.fee == "circuit":
            masks = replace(masks, count=count)
    if least > 1 and count * least > _MOST_ROUNDING * shots:
        raise BFAError(
            f"The backend runs a circuit at least {least:,} times, so {count:,} masks would take "
            f"{count * least:,} shots and not {shots:,}. Ask for that many, or for fewer masks."
        )
    return masks


def pieces(shots: int, limits: Limits) -> int:
    """The fewest circuits that can hold so many shots of one mask."""
    return -(-shots // (most_shots(limits) or shots))


def in_equal_pieces(shots: int, limits: Limits) -> int:
    """The shots of one mask, rounded up until the fewest pieces are equal and large enough."""
    count = pieces(shots, limits)
    return count * max(-(-shots // count), limits.least_shots or 1)


def most_shots(limits: Limits) -> int | None:
    """The most shots that one circuit may have."""
    return min(filter(None, (limits.shots, limits.executions)), default=None)


def _paid_masks(experiments: Sequence[Compiled], calibrations: Sequence[Compiled]) -> int:
    """The masks that keep one experiment and its layers of calibration within `PAID_CIRCUITS`."""
    if not experiments:
        return PAID_CIRCUITS // len(calibrations)
    if not calibrations:
        return PAID_MASKS
    deepest = max(len(layers.split(each.measurements)) for each in experiments)
    return PAID_CIRCUITS // (1 + min(deepest, len(calibrations)))


def _at_most(count: int, room: int) -> int:
    """`count` if it fits; otherwise a power of two, as balanced blocks are, and at least a pair."""
    return count if count <= room else min(count, 1 << (max(room, 2).bit_length() - 1))
