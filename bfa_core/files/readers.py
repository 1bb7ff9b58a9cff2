"""Counts and calibrations from files, and the checks that two files belong together."""

import contextlib
import os
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import numpy.typing as npt

from bfa_core.data import journal
from bfa_core.data.archive import PathLike
from bfa_core.data.bits import BitOrder
from bfa_core.data.shots import Shots
from bfa_core.errors import BFAError, as_list, brief, listing, warn
from bfa_core.files.counts import Options, Source, naming
from bfa_core.files.records.qubits import qubits_of
from bfa_core.files.saved import load
from bfa_core.mitigators import plausibility
from bfa_core.mitigators.result import Result
from bfa_core.models.calibration import Calibration, label
from bfa_core.models.matrices import Matrices

_TELLING_ERRORS = 30
"""Two honest runs with this many different outcomes do not agree in every count."""

_COIN_TOSS, _TELLING_SHOTS = 0.4, 100
"""No device misreads most of its qubits this often, over this many shots."""


def read_counts(
    path: PathLike,
    *,
    calibration: Calibration | None = None,
    bit0: BitOrder | None = None,
    flips_undone: bool | None = None,
    flipped: bool | None = None,
    num_bits: int | None = None,
    shots: int | None = None,
    experiment: str | int | None = None,
    masks: PathLike | npt.ArrayLike | None = None,
    qubits: Iterable[object] | None = None,
) -> Shots:
    """Read an experiment from JSON, CSV, printed Python data or an SDK's saved result.

    The file may be gzipped. It may state `bit0`, `flips_undone`, `flipped`, `num_bits` and `shots`.

    Args:
        path: The file.
        calibration: The one that the shots will be mitigated with. It supplies the width and the
            bit order where nothing else does, and is checked against the file's qubits and backend.
        bit0: The end of a string at which bit 0 is written; "left" if nothing says.
        flips_undone: Declares that the circuits ran under flips, and that each outcome has
            already been XORed with its mask.
        flipped: False declares that the circuit ran as it is, with no flips at all.
        num_bits: The width, for keys that are numbers or have lost their leading zeros.
        shots: The total over all masks, where the values are probabilities.
        experiment: Which one to read, where the file holds several.
        masks: Where the file has a result for each circuit, in a list or under names: a file of
            masks in the same order, or an array such as `balanced_masks` returns.
        qubits: The physical qubit of each bit, from bit 0, in place of any that the file names.

    Returns:
        The shots, with their qubits if those are known.

    Raises:
        BFAError: If the file is damaged, ambiguous or past a limit. The message names the place.
    """
    if calibration is not None and not isinstance(calibration, Calibration):
        raise BFAError("calibration must be a Calibration, such as bfa.read_calibration returns.")
    options = Options(bit0, flips_undone, num_bits, shots, experiment, masks, qubits, flipped)
    source = open_counts(path, options)
    return source.shots() if calibration is None else shots_for(source, calibration)


def read_calibration(
    path: PathLike,
    *,
    bit0: BitOrder | None = None,
    flips_undone: bool | None = None,
    num_bits: int | None = None,
    shots: int | None = None,
    experiment: str | int | None = None,
    masks: PathLike | npt.ArrayLike | None = None,
    qubits: Iterable[object] | None = None,
) -> Calibration:
    """Read counts of prepared states, mthree's matrices, or a file that `save` wrote.

    Args:
        path: The file. For counts, the other arguments are those of `read_counts`.
        shots: For matrices, how often each qubit was read in each of its two states.
        qubits: For matrices, the qubits to take, from bit 0. By default, all that the file has.

    Returns:
        The calibration, with any qubits, backend and time that the file states.

    Raises:
        BFAError: As `read_counts`, and if the reads show that the flips or the bit order were
            declared wrongly.
    """
    options = Options(bit0, flips_undone, num_bits, shots, experiment, masks, qubits)
    return calibration_in(path, options)


def is_saved(path: PathLike) -> bool:
    """Whether `save` wrote this file, or began to: a journal, or a ZIP with a manifest first."""
    with naming(path), contextlib.suppress(OSError, ValueError):
        if os.path.isfile(path):  # a pipe can be read only once
            if journal.is_journal(path):
                return True
            with open(path, "rb") as stream:
                return stream.read(30).startswith(b"PK") and stream.read(13) == b"manifest.json"
    return False


def open_counts(path: PathLike, options: Options) -> Source:
    """A file of counts, parsed."""
    if is_saved(path):
        raise BFAError(f"{path}: it was written by save(), and is not counts. Use bfa.load.")
    return Source(path, options)


def _saved_calibration(path: PathLike, options: Options) -> Calibration:
    saved = load(path)
    calibration = saved.calibration if isinstance(saved, Result) else saved
    with naming(path):
        if not isinstance(calibration, Calibration):
            kind = type(saved).__name__
            raise BFAError(f"it is a saved {kind}, not a calibration. Save result.calibration.")
        if any(each is not None for each in (options.experiment, options.masks, options.shots)):
            raise BFAError("it is a saved calibration. Leave out masks=, experiment= and shots=.")
        if options.qubits is None:
            return calibration
        if calibration.measured.qubits:
            raise BFAError("it names its own qubits. Leave out qubits=.")
        names = tuple(map(label, as_list(options.qubits, "the qubits")))
        measured = replace(calibration.measured, qubits=names)
        return replace(calibration, measured=measured, qubits=names)


def _from_matrices(source: Source) -> Calibration:
    """mthree's matrices, whose place in the list is their qubit.

    The file does not say by which method they were taken, but under each of them every qubit was
    read at least `shots` times in each state. The counts that go with them are in Qiskit's order.
    """
    options, facts, listed = source.options, source.entries.facts, source.entries.matrices
    with naming(source.path):
        whole = Calibration.from_matrices(
            np.array([each or np.eye(2) for each in listed], object),
            shots=options.shots or facts.shots,
            bit0=source.bit0 or "right",
            qubits=range(len(listed)),
            backend=facts.backend,
            time=facts.time,
        ).take([qubit for qubit, each in enumerate(listed) if each])
        if options.qubits is not None:
            return whole.subset(options.qubits)
    assert isinstance(whole.measured, Matrices)
    return replace(whole, measured=replace(whole.measured, device_order=True))


def calibration_in(path: PathLike, options: Options) -> Calibration:
    """The calibration in a file, saved or as counts, unless it cannot be one."""
    if is_saved(path):
        return _saved_calibration(path, options)
    source = Source(path, replace(options, calibrates=True))
    if source.entries.matrices:
        return _from_matrices(source)
    data, facts = source.shots(ask_for_qubits=True), source.entries.facts
    with naming(path) as doubts:
        calibration = Calibration.from_shots(data, backend=facts.backend, time=facts.time)
        if fault := plausibility.calibration_fault(calibration):
            raise BFAError(fault)
        if (calibration.error_rates > _COIN_TOSS).mean() > 1 / 2 and data.shots >= _TELLING_SHOTS:
            doubts.append(
                f"most of its bits are 1 in over {_COIN_TOSS:.0%} of the shots, once the flips are "
                "undone. A calibration prepares all zeros, so check that this is not an experiment."
            )
    return calibration


def shots_for(source: Source, calibration: Calibration, numbered: bool = False) -> Shots:
    """A file's shots, checked against a calibration, which is `numbered` if it names no qubits."""
    zeros, theirs = calibration.measured, calibration.qubits
    named = bool(zeros.qubits)
    lists, backend = source.entries.facts.qubit_lists, source.entries.facts.backend
    # A file that names fewer qubits than the calibration has is likelier to have fewer bits.
    widths = [len(each) for each in lists.values() if named and qubits_of(lists, len(each)) == each]
    source.options.likely_bits = min(len(theirs), max(widths, default=len(theirs)))
    source.options.likely_bit0 = None if zeros.order_assumed else zeros.bit0
    shots = source.shots(ask_for_qubits=named)
    mine = shots.qubits or theirs
    listed = [listing(map(brief, each)) for each in (mine, theirs)]
    clash = f"it measured the qubits {listed[0]}, but the calibration is of {listed[1]}."
    with naming(source.path) as doubts:
        if backend and calibration.backend and backend.lower() != calibration.backend.lower():
            raise BFAError(
                f"it is from the backend {brief(backend)}, and the calibration from "
                f"{brief(calibration.backend)}. Use a calibration of the same device."
            )
        guessed = shots.order_assumed and shots.bit0 == "right" and shots.num_bits > 1
        if guessed and isinstance(zeros, Matrices):
            doubts.append(
                "it does not say where bit 0 is, so that was assumed to be on the right, as in the "
                "Qiskit counts that go with such matrices. Give bit0= to settle it."
            )
        if named and not set(mine) <= set(theirs):
            raise BFAError(f"{clash} Use a calibration of the qubits measured.")
        if not named and mine != theirs and len(mine) == len(theirs):
            shots = replace(shots, qubits=None)
            if not numbered or set(mine) == set(theirs):
                doubts.append(
                    f"{clash} Those may be only its bits' numbers, so bits were paired by "
                    "position. Name the calibration's qubits with qubits=."
                )
    warn_if_same(shots, zeros, source.path)
    return shots


def warn_if_same(first: Shots | Matrices, second: Shots | Matrices, path: PathLike) -> None:
    """Warn of one set of shots given twice."""
    if isinstance(first, Matrices) or isinstance(second, Matrices):
        return
    rows = first.rows
    if len(rows.outcomes) >= _TELLING_ERRORS and rows.outcomes.any() and rows.same_as(second.rows):
        warn(
            f"{path}: it holds exactly the same counts as the calibration that it is paired with. "
            "Check that one file was not given twice."
        )
