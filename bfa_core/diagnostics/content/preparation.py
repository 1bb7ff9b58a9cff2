"""What a report says of preparation error, where the calibration tells it from readout error."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from bfa_core.diagnostics.rendering.document import Block, element, table
from bfa_core.models.calibration import Calibration, Label
from bfa_core.models.preparation import lacking_rates


@dataclass(frozen=True)
class Start:
    """One bit's chance of starting in 1. The figures are None if the readings cannot give it."""

    bit: int
    qubit: Label
    rate: float | None
    stderr: float | None
    systematic: float | None  # the part of `stderr` that more shots would not remove


def starts_of(calibration: Calibration) -> list[Start] | None:
    """Every bit of a calibration; None if it has no preparation errors."""
    if (rates := calibration.preparation_rates) is None:
        return None
    found = []
    for bit, qubit in enumerate(calibration.qubits):
        rate, shift = float(rates.values[bit]), abs(float(rates.shifts[bit]))
        if math.isnan(rate):
            found.append(Start(bit, qubit, None, None, None))
        else:
            found.append(Start(bit, qubit, rate, rates.uncertainty({bit: 1.0}).stderr, shift))
    return found


def unknown(calibration: Calibration) -> str | None:
    """What to say of qubits whose second reading gives no rate, if there are any."""
    rates = calibration.preparation_errors
    pairs = () if rates is None else zip(calibration.qubits, rates, strict=True)
    lost = [qubit for qubit, rate in pairs if math.isnan(rate)]
    return lacking_rates(lost) if lost else None


def section(calibration: Calibration, starts: list[Start]) -> Block:
    """The rates, as a section of the report."""
    return element("section", [element("h2", "Preparation error"), *_blocks(calibration, starts)])


def _blocks(calibration: Calibration, starts: list[Start]) -> Iterator[Block]:
    rates = calibration.preparation_rates
    measured = rates is not None and rates.cells is not None
    yield (
        "The chance that each qubit starts in 1, in percent and with one standard error, "
        f"{'from reading it twice' if measured else 'as it was given'}. The error rates and models "
        "above include it. Mitigation takes it out of them, and corrects readout alone."
    )
    rows = []
    for each in starts:
        row: dict[str, object] = {"bit": each.bit, "qubit": each.qubit}
        row["starts in 1"] = f"{_percent(each.rate)} ± {_percent(each.stderr)}"
        if measured:
            row["of which from excitation"] = f"± {_percent(each.systematic)}"
        rows.append(row)
    yield table(rows, words=["qubit"])


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.3f}"
