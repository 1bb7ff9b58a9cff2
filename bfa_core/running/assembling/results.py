"""Sorts a job's raw bits by circuit and mask, and pairs each experiment with the calibration."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bfa_core.data import bits
from bfa_core.data.bits import Array
from bfa_core.data.rows import Rows
from bfa_core.data.shots import Shots
from bfa_core.mitigators import ordering
from bfa_core.mitigators.mitigate import check_result
from bfa_core.mitigators.result import Result
from bfa_core.models.calibration import Calibration
from bfa_core.models.preparation import SecondReadings
from bfa_core.running.answers import Measured
from bfa_core.running.assembling.shots import side_by_side, undo_flips
from bfa_core.running.compiling import layers
from bfa_core.running.planning.schedule import Schedule
from bfa_core.running.planning.twirling import TwirledCircuit


def assemble(schedule: Schedule, reads: Sequence[Sequence[Array | None]]) -> Measured:
    """All that a schedule measured. No model is fitted yet.

    Args:
        reads: For each place in each batch, its packed bits, or None if it has none.
    """
    by_mask, count = _by_mask(schedule, reads), schedule.experiments
    calibration = schedule.calibration
    job = schedule.time.isoformat(), [batch.seed for batch in schedule.batches]
    if own := schedule.circuits[count:]:
        calibration = _calibration(schedule, own, side_by_side(own, by_mask[count:], job))
    results: list[Result] = []
    for circuit, read in zip(schedule.circuits[:count], by_mask, strict=False):
        assert calibration is not None
        compiled, inverted = circuit.compiled, circuit.patterns is not None
        correction = layers.bind(compiled, calibration, schedule.backend, schedule.model, inverted)
        experiment = undo_flips(circuit, read, (job, len(results)))
        results.append(Result(experiment, correction, schedule.bit0, dict(compiled.registers)))
    return Measured(schedule, calibration, results)


def _calibration(schedule: Schedule, circuits: Sequence[TwirledCircuit], rows: Rows) -> Calibration:
    """The calibration from the bits of its circuits side by side, any second readings apart."""
    readings = [
        (reading, layer)
        for layer, each in enumerate(circuits)
        for reading in sorted(each.compiled.measurements, key=lambda m: m.bit or 0)
    ]
    sites = [(m.qubit, m.instruction, layer) for m, layer in readings if not m.repeats]
    qubits, instructions, numbers = zip(*sites, strict=True)
    repeats, second = np.array([reading.repeats for reading, _ in readings]), None
    if repeats.any():
        second = SecondReadings(bits.take(rows.outcomes, np.flatnonzero(repeats).tolist()))
        rows = replace(rows.take(np.flatnonzero(~repeats).tolist()), whole=None)
    data = Shots(rows, schedule.bit0)
    found = Calibration(
        data, qubits, instructions, numbers, schedule.backend, schedule.time, second
    )
    if not schedule.preparation:
        return found
    rates, stderrs = np.transpose(schedule.preparation)
    return found.with_preparation_errors(rates, stderr=stderrs)


def check(measured: Measured) -> None:
    """The one check of results, whichever way they came."""
    schedule, calibration, results = measured
    for result in results:
        check_result(result)
    if calibration is not None:
        ordering.check(results, None if schedule.calibration else calibration)


def _by_mask(schedule: Schedule, reads: Sequence[Sequence[Array | None]]) -> list[list[Array]]:
    """For each mask of each circuit, the bits of all the pieces in which it ran."""
    pieces: list[list[list[Array]]] = [[[] for _ in each.flips] for each in schedule.circuits]
    for batch, own in zip(schedule.batches, reads, strict=True):
        for k, mask, read in zip(batch.circuits.tolist(), batch.masks.tolist(), own, strict=True):
            if read is not None:
                pieces[k][mask].append(read)
    joined = []
    for circuit, masks in zip(schedule.circuits, pieces, strict=True):
        empty = np.zeros((0, bits.num_words(circuit.compiled.num_bits)), bits.WORD)
        joined.append([p[0] if len(p) == 1 else np.concatenate([empty, *p]) for p in masks])
    return joined
