"""Which readout corrects an experiment, and what follows from that. It is decided only here.

Where both the experiment and its calibration ran under enough balanced masks, errors are symmetric,
and knowing each shot's mask would gain nothing. Everywhere else each qubit's two error rates are
used, if the calibration gave them.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bfa_core.data.design import Design
from bfa_core.data.experiment import Experiment
from bfa_core.errors import BFAError, listing, warn
from bfa_core.models import crosstalk
from bfa_core.models.assignment import Assignment
from bfa_core.models.crosstalk import Crosstalk
from bfa_core.models.links import named
from bfa_core.models.matrices import Matrices
from bfa_core.models.model import MAX_MATRIX_BITS, Link, Model, renamed_links
from bfa_core.responses.binding import Correction
from bfa_core.responses.readout import Readout, along

_STRONG = 0.05
"""A link with this correlation moves a 3% error rate by half of itself."""

_SAME_MASKS = "The experiment and the calibration ran under the same few masks"


def choose(correction: Correction, experiment: Experiment | None = None) -> Readout:
    """The readout of an experiment; or, without one, that of any under enough balanced masks."""
    design = experiment.design if experiment else None
    flipped = not (design and design.one_mask)
    masked = bool(experiment and (experiment.spectators or not experiment.design.averaged))
    matrices = isinstance(correction.evidence, Matrices)
    if experiment and experiment.feed_forward and experiment.strata[0].seen is None:
        masked = False  # without the reads, an inversion cannot be weighted by them
    elif (zeros := correction.rows) and _knows_rates(correction):
        layers = (zeros.take(sorted(each.values())) for each in correction.layers)
        averaged = zeros.design.averaged or all(each.design.averaged for each in layers)
        matrices = masked or not averaged
    memo = correction.memo
    model_free = correction.choice == "auto" and not isinstance(correction.evidence, Matrices)
    if not matrices or (fit := _matrices(correction, flipped=flipped)) is None:
        return Readout(correction, model_free=model_free, memo=memo)
    # More masks average what depends on the state, and their spread counts the rest.
    few = design and (design.one_mask or design.few_pairs)
    cut = [*fit.cut, *(fit.cut_by_state if few else ())]
    gap = None
    if strong := [link for link in cut if abs(link.correlation) > _STRONG]:
        gap = (
            f"The calibration shows crosstalk between bits {named(strong, 3, 2)}, but has too few "
            "states or shots to correct it, so values may be wrong beyond their error bars. "
            "Calibrate with more shots under the default masks, or take a marginal."
        )

    def readout(masked: bool, of_parities: Readout | None = None) -> Readout:
        shared = memo.setdefault((masked, flipped), {})
        return Readout(correction, fit, masked, model_free and flipped, gap, shared, of_parities)

    # A parity cancels the model's errors only if it is corrected as the calibration's own is.
    by_mask = model_free and not masked and experiment and experiment.design.masks is not None
    return readout(masked, readout(True) if by_mask else None)


def partners(readout: Readout, columns: Sequence[int]) -> list[int]:
    """The other columns that a marginal on these needs, because of crosstalk."""
    kept = set(columns)
    groups = (each.bits for each in readout.fitted) if readout.masked else ()
    return [bit for own in groups if not kept.isdisjoint(own) for bit in own if bit not in kept]


def assumptions(readout: Readout, experiment: Experiment) -> tuple[str, ...]:
    """What the values rest on that enough balanced masks would have made sure of."""
    if readout.matrices is None:
        return ()
    one_mask = experiment.design.one_mask
    evidence = readout.correction.evidence
    zeros = readout.correction.rows
    groups = [each.bits for each in readout.matrices.groups]
    found = []
    # The readings that steer conditions are there twice, and so are always tied.
    own = experiment.design if experiment.feed_forward else experiment.strata[0].rows.whole
    sides = {
        "experiment": own or experiment.design,
        "calibration": zeros and (zeros.whole or zeros.design),
    }
    if one_mask and len(groups) > 1:
        joined = [group for group in groups if len(group) > 1]
        within = f" outside the groups of bits {listing(joined, 6)}" if joined else ""
        found.append(f"The shots had no flips, so the values assume no crosstalk{within}.")
    elif not one_mask and (tied := [name for name, each in sides.items() if each and each.tied]):
        found.append(
            f"The few masks of the {' and the '.join(tied)} flip some bits always together or "
            "always oppositely, and the error bars assume no crosstalk between those."
        )
    if zeros and _share_masks(zeros.design, experiment.design):
        found.append(f"{_SAME_MASKS}, and the error bars assume no crosstalk.")
    if isinstance(evidence, Matrices):
        found.append("The calibration is a matrix for each qubit, which cannot show crosstalk.")
        if evidence.shots is None:
            found.append("Its matrices count as exact, since their shots were not given.")
    elif zeros and (one_mask or zeros.design.few_pairs) and not crosstalk.sees_states(zeros):
        found.append(
            "The calibration prepared too few states to show whether one qubit's errors depend on "
            "another's state."
        )
    if one_mask:
        found.append("Readout is taken to be the same as when it was calibrated.")
    return tuple(found)


def check_masks(readout: Readout, experiment: Experiment) -> None:
    """Warn where few masks leave a bias that the error bars do not count."""
    design = experiment.design
    zeros = readout.correction.rows
    if design.one_mask:
        return
    if readout.matrices and readout.matrices.links:
        design.warn_few_pairs("the experiment", 2)
        if zeros is not None:
            zeros.design.warn_few_pairs("the calibration", 2)
    if zeros is None or design.averaged or design.few_pairs == 1 or design.unbalanced:
        return
    if design.tied and not _knows_rates(readout.correction):
        warn(
            f"The experiment's few masks tie each of bits {listing(design.tied)} to another, so "
            "the bias that such a pair shares is not averaged, and the error bars leave it out. "
            "Use a calibration that kept its masks, or more masks."
        )


def check_independent(readout: Readout, experiment: Experiment) -> None:
    """Warn of crosstalk under masks that a user gave both the experiment and the calibration."""
    zeros = readout.correction.rows
    linked = readout.matrices and readout.matrices.links
    if linked and zeros and _share_masks(zeros.design, experiment.design):
        warn(
            f"{_SAME_MASKS}, so the crosstalk that was found affects both together, which the "
            "error bars leave out. Draw new masks for each."
        )


def require_both_states(correction: Correction) -> None:
    """Refuse a correction that cannot serve counts without flips."""
    rows = correction.rows
    if not _knows_rates(correction):
        if rows is None or rows.masks is None or correction.calibration is None:
            raise BFAError(
                "Counts without flips need each qubit's two error rates, and this "
                f"{'calibration did not keep its masks' if rows else 'model has only one'}. Give a "
                "calibration of {prepared state: {read: count}}; all 0 and all 1 are enough."
            )
        lacking = sorted(set(rows.design.constant) & set(correction.source_of.values()))
        raise BFAError(
            "Counts without flips need each qubit's two error rates, and the calibration held "
            f"qubits {listing(correction.calibration.qubits[k] for k in lacking)} in only one "
            "state. Calibrate both; all 0 and all 1 are enough."
        )
    named_groups = correction.choice == "dense" or isinstance(correction.choice, Model)
    if named_groups and _matrices(correction, flipped=False) is None:
        raise BFAError(
            "Without flips, this model needs a calibration of every state of each of its groups, "
            f'of at most {MAX_MATRIX_BITS} bits. Prepare them all, or use model="auto".'
        )


def _share_masks(one: Design, other: Design) -> bool:
    """Whether both ran under the same masks, too few to average and enough to show a spread."""
    if one.masks is None or other.masks is None or other.averaged or other.complete:
        return False
    same = np.array_equal(np.unique(one.masks, axis=0), np.unique(other.masks, axis=0))
    return same and other.count > 4 and one.num_bits == other.num_bits


def _knows_rates(correction: Correction) -> bool:
    """Whether the calibration gives both error rates of every qubit in use."""
    rows = correction.rows
    if rows is None or rows.masks is None:
        return isinstance(correction.evidence, Matrices)
    return set(rows.design.constant).isdisjoint(correction.source_of.values())


def _matrices(correction: Correction, *, flipped: bool) -> Crosstalk | None:
    """The matrices of all layers, on the experiment's columns; None if one cannot be fitted."""
    memo = correction.memo
    if ("matrices", flipped) in memo:
        return memo["matrices", flipped]
    assert correction.calibration is not None
    exact = (bit for bit in range(correction.width) if bit not in correction.source_of)
    groups = [Assignment((bit,), np.eye(2)) for bit in exact]
    links: tuple[list[Link], list[Link], list[Link]] = [], [], []
    reasons = []
    for layer in correction.layers:
        columns = sorted(layer)
        sources = tuple(layer[column] for column in columns)
        fit = crosstalk.fit(correction.calibration, sources, correction.choice, flipped=flipped)
        if fit is None:
            return memo.setdefault(("matrices", flipped), None)
        groups += [each.on(tuple(columns[k] for k in each.bits)) for each in fit.groups]
        for every, own in zip(links, (fit.links, fit.cut, fit.cut_by_state), strict=True):
            every += renamed_links(own, dict(enumerate(columns)))
        reasons += along(columns, correction.width, fit.reasons)
    groups.sort(key=lambda group: group.bits)
    return memo.setdefault(("matrices", flipped), Crosstalk(groups, *links, reasons))
