"""Mitigation of data alone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, overload

from bfa_core.data.experiment import Experiment
from bfa_core.data.shots import Shots
from bfa_core.errors import BFAError, listing, warn
from bfa_core.mitigators import plausibility
from bfa_core.mitigators.result import Result
from bfa_core.models.calibration import Calibration
from bfa_core.models.matrices import Matrices
from bfa_core.models.model import Model
from bfa_core.responses.binding import Correction, check_choice
from bfa_core.responses.choice import check_independent, check_masks, require_both_states
from bfa_core.responses.readout import Readout

Counts = Shots | Mapping[Any, Any]


@overload
def mitigate(
    shots: Counts, calibration: Calibration | None, model: str | Model = ...
) -> Result: ...
@overload
def mitigate(
    shots: Sequence[Counts], calibration: Calibration | None, model: str | Model = ...
) -> list[Result]: ...
def mitigate(
    shots: Counts | Sequence[Counts], calibration: Calibration | None, model: str | Model = "auto"
) -> Result | list[Result]:
    """Pair an experiment's shots with a calibration.

    Where both name their qubits, they are matched by qubit, and the calibration may hold more.
    Otherwise bit i of the one is taken to be the same qubit as bit i of the other.

    Args:
        shots: `Shots`, or `{mask: {read: count}}` in the calibration's width and bit order; or a
            list of those.
        calibration: Use `calibration.subset(qubits)` to pick and order its qubits. It may be None
            for a model that is known exactly.
        model: A name that `Calibration.fit` takes, or a model fitted to this calibration.

    Returns:
        A result, which mitigates when it is asked for a value; for a list, a list of results.

    Raises:
        BFAError: If the calibration lacks a qubit, the widths differ, a dense model would be too
            large, or counts without flips meet a calibration that did not keep its masks.
    """
    if isinstance(shots, list | tuple) and all(isinstance(k, Shots | Mapping) for k in shots):
        return [mitigate(each, calibration, model) for each in shots]
    choice: str | Model
    if isinstance(calibration, Calibration):
        choice, width = check_choice(model, calibration), calibration.num_bits
    elif calibration is None and isinstance(model, Model) and model.source is None:
        choice, width = model, model.num_bits
    elif isinstance(shots, Calibration):
        raise BFAError("The arguments are swapped. Call mitigate(shots, calibration).")
    else:
        raise BFAError(
            f"calibration must be a Calibration, not a {type(calibration).__name__}. Make one with "
            "bfa.calibrate or bfa.Calibration.from_counts."
        )
    if isinstance(shots, Mapping) and calibration is not None:
        shots = Shots.from_counts(shots, bit0=calibration.measured.bit0, num_bits=width)
    if not isinstance(shots, Shots):
        raise BFAError(
            f"shots must be Shots, not a {type(shots).__name__}. Make them with "
            "bfa.Shots.from_counts or from_arrays."
        )
    columns = None if calibration is None else _match_by_qubit(shots, calibration)
    if columns is None and shots.num_bits != width:
        raise BFAError(
            f"The shots have {shots.num_bits} bits and the calibration {width}. Pick the qubits "
            "measured, in the order of their bits, with calibration.subset(qubits)."
        )
    layer = {bit: bit for bit in range(width)} if columns is None else columns
    correction = Correction(shots.num_bits, calibration, choice, (layer,))
    result = Result(Experiment.of(shots.rows), correction, shots.bit0)
    flipped = shots.zeros_as_masks or not shots.rows.unflipped
    if flipped and shots.rows.masks is not None:
        shots.rows.design.warn_unbalanced("the experiment")
        shots.rows.design.warn_few_pairs("the experiment")
    check_correction(correction, flipped=flipped)
    check_masks(result.readout, result.experiment)
    check_independent(result.readout, result.experiment)
    if calibration is not None and len(layer) == shots.num_bits:
        same = columns is None or list(layer.values()) == list(range(width))
        plausibility.check(shots, calibration if same else calibration.take(list(layer.values())))
    return result


def _match_by_qubit(shots: Shots, calibration: Calibration) -> dict[int, int] | None:
    """The calibration's bit for each bit of the shots; None if only their positions can tell."""
    unordered = isinstance(calibration.measured, Matrices) and calibration.measured.device_order
    if unordered and shots.qubits is None and shots.num_bits == calibration.num_bits > 1:
        warn(
            "The calibration does not say which qubit was measured into which bit, so the bits "
            f"were corrected as the qubits {listing(calibration.qubits)}, in that order. Name the "
            "qubit of each bit, from bit 0, with calibration.subset(qubits)."
        )
    if shots.qubits is None or shots.qubits == calibration.qubits:
        return None
    read = {bit: qubit for bit, qubit in enumerate(shots.qubits) if qubit is not None}
    # Numbers on one side and an SDK's labels on the other cannot be compared.
    alike = {*map(type, read.values())} & {*map(type, calibration.qubits)}
    if not calibration.names_its_qubits or not (alike or calibration.backend):
        if shots.num_bits == calibration.num_bits and set(read.values()) & set(calibration.qubits):
            warn(
                f"The shots are of the qubits {listing(shots.qubits)}, but are corrected as "
                f"{listing(calibration.qubits)}, by position, as the calibration does not name its "
                "qubits. Give it qubits= when you make it."
            )
        return None
    if len(set(read.values())) < len(read):
        raise BFAError(
            f"The shots read a qubit more than once ({listing(shots.qubits)}), so they cannot be "
            "matched by qubit. Take a subset of their bits, or give bfa.run the calibration."
        )
    return dict(zip(read, calibration.bits_of(read.values()), strict=True))


def check_result(result: Result) -> None:
    """`check_correction` for a result whose own masks were checked when they were planned."""
    rows = result.experiment.strata[0].rows
    by_design = rows.unflipped and len(rows.sizes) == 1  # a few random masks may all be zero
    check_correction(result.correction, flipped=not by_design)
    check_masks(result.readout, result.experiment)


def check_correction(correction: Correction, *, flipped: bool) -> None:
    """Refuse a model that cannot be fitted, and warn of a calibration that cannot be right.

    Args:
        flipped: Whether the experiment has flips. Without them it rests on the model anyway, and
            its result says so, whatever masks the calibration had.
    """
    calibration = correction.calibration
    rows = correction.rows
    if not flipped:
        require_both_states(correction)
    elif correction.choice == "dense":
        _ = Readout(correction, memo=correction.memo).model
    if calibration is None:
        return
    for layer in correction.layers:
        if flipped and rows is not None:
            if len(layer) > 1:
                rows.design.warn_few_pairs("the calibration")
            rows.design.warn_unbalanced("the calibration", layer.values())
        calibration.check(layer.values())
