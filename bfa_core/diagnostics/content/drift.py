"""The comparison of two calibrations of one device."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass

import numpy as np

from bfa_core.data.rows import Rows
from bfa_core.diagnostics.content import wording
from bfa_core.diagnostics.content.wording import Json, count, named
from bfa_core.diagnostics.rendering.document import Block, as_text, callout, table
from bfa_core.diagnostics.statistics.changes import Changes, find_changes, match
from bfa_core.diagnostics.statistics.qubits import locked_groups
from bfa_core.diagnostics.statistics.significance import Change
from bfa_core.diagnostics.statistics.states import has_two_states
from bfa_core.errors import BFAError, listing
from bfa_core.models.calibration import Calibration, Label
from bfa_core.models.matrices import Matrices

_LISTED = 20  # qubits in the text, unless more than that moved
_UNTESTED = (
    "Drift cannot be told from chance. Give shots= for the matrices that do not state how many "
    "shots they rest on."
)


@dataclass(frozen=True, eq=False, repr=False)
class Drift:
    """How a device's readout moved between two calibrations. `drift` makes one."""

    _before: Calibration
    _after: Calibration
    _changes: Changes
    _notes: list[str]

    @property
    def alarm(self) -> bool:
        """Whether anything moved beyond chance.

        On an unchanged device it is true at most 1 time in 20, unless a note says otherwise.

        Raises:
            BFAError: If either calibration is matrices whose shots are not known.
        """
        if not self._tested:
            raise BFAError(_UNTESTED)
        found = self._changes
        return bool(self._moved or found.mean.moved or found.pairs or found.states)

    def text(self) -> str:
        """Return the verdict, then the qubits that moved most, for a terminal."""
        return as_text(self._blocks())

    def to_dict(self) -> Json:
        """Return JSON data, with rates as fractions and bits numbered as in `before`."""
        names, found = self._before.qubits, self._changes
        return {
            "alarm": self.alarm if self._tested else None,
            "verdict": self._verdict,
            "before": wording.summary(self._before),
            "after": wording.summary(self._after),
            "qubits": [
                {"bit": bit, "qubit": names[bit], **asdict(change), "shift": found.shifts.get(bit)}
                for bit, change in found.qubits.items()
            ],
            "mean": asdict(found.mean),
            "pairs": [
                {"bits": list(pair), "qubits": [names[bit] for bit in pair], **asdict(change)}
                for pair, change in found.pairs.items()
            ],
            "states": [
                {"bit": bit, "qubit": names[bit], "state": state, **asdict(change)}
                for (bit, state), change in found.states.items()
            ],
            "parities": {name: shift and asdict(shift) for name, shift in found.parities.items()},
            "notes": list(self._notes),
        }

    @property
    def _tested(self) -> bool:
        return self._changes.mean.p_value is not None

    @property
    def _moved(self) -> list[Label]:
        return [self._before.qubits[k] for k, each in self._changes.qubits.items() if each.moved]

    @property
    def _verdict(self) -> str:
        if not self._tested:
            return _UNTESTED
        if not self.alarm:
            return "No drift beyond chance."
        moved = self._moved + [self._before.qubits[bit] for bit, _ in self._changes.states]
        what = [
            named(moved) if moved else "",
            "the mean error rate" if self._changes.mean.moved else "",
            f"the joint errors of {count(n, 'pair')}" if (n := len(self._changes.pairs)) else "",
        ]
        return f"Drift beyond chance: {'; '.join(filter(None, what))}. Calibrate again."

    def _blocks(self) -> Iterator[Block]:
        names, found = self._before.qubits, self._changes
        yield self._verdict
        yield f"Before: {wording.origin(self._before)}"
        yield f"After: {wording.origin(self._after)}"
        yield from (callout("note", note) for note in self._notes)
        yield "Error rates in percent, changes in points, and the shift in each qubit's Z:"
        shown = list(found.qubits.items())[: max(_LISTED, len(self._moved))]
        form, rows = wording.percent_format(10 * (change.stderr or 0) for _, change in shown), []
        for bit, change in shown:
            shift = f"{found.shifts[bit]:+.2%}" if bit in found.shifts else "-"
            rows.append({"bit": bit, "qubit": names[bit], **_cells(change, form), "shift": shift})
        if len(found.qubits) > 1:
            rows.append({"bit": "", "qubit": "mean", **_cells(found.mean, form), "shift": ""})
        yield table(rows, words=["qubit", "moved"])
        if hidden := len(found.qubits) - len(shown):
            within = ", all within chance" * self._tested
            yield f"Not shown: {count(hidden, 'smaller change')}{within}."
        if states := found.states.items():
            yield "Rates of misreading one state that moved, which matters to counts without flips:"
            rows = [
                {"qubit": names[bit], "misread": f"{state} as {1 - state}", **_cells(c, form)}
                for (bit, state), c in states
            ]
            yield table(rows, words=["qubit", "misread", "moved"])
        if pairs := found.pairs.items():
            yield "Pairs that are misread together at a new rate, although neither qubit moved:"
            rows = [
                {"qubits": f"{names[a]} and {names[b]}", **_cells(c, form)} for (a, b), c in pairs
            ]
            yield table(rows, words=["qubits", "moved"])
        for name, parity in found.parities.items():
            if parity is not None and len(parity.bits) > 1:
                which = count(len(parity.bits), "usable qubit" if name == "all" else "moved qubit")
                error = f" ± {parity.stderr:.2%}" * self._tested
                yield (
                    f"With the earlier calibration, the parity of the {which} would be off by "
                    f"{parity.value:+.2%}{error} of its value"
                    + ("." if parity.measured else ", if their errors are independent.")
                )

    __str__ = text

    def __repr__(self) -> str:
        return f"<Drift: {self._verdict}>"


def drift(before: Calibration, after: Calibration) -> Drift:
    """Compare the qubits that two calibrations share, matched by label and in any order.

    Args:
        before: The earlier calibration.
        after: A later one of the same device.

    Returns:
        The tests of each qubit's error rate, their mean, and each pair's rate of joint errors.

    Raises:
        BFAError: If they name different backends, share no reading, or have a layer of more than
            2,500 bits.
    """
    matched = match(before, after)
    if None not in (before.backend, after.backend) and before.backend != after.backend:
        raise BFAError(
            f"The calibrations are from different backends, {before.backend} and {after.backend}. "
            "Compare two of one device."
        )
    if not matched and (shared := [name for name in before.qubits if name in after.qubits]):
        raise BFAError(
            f"The calibrations read {named(shared)} by different instructions, or in different "
            "layers. Calibrate again for the same circuit."
        )
    if not matched:
        raise BFAError(
            f"The calibrations read no qubit in the same way: one has {listing(before.qubits)}, "
            f"and the other {listing(after.qubits)}. Give both the same labels, with qubits=."
        )
    notes = list(_notes(before, after, matched))
    return Drift(before, after, find_changes(before, after, matched), notes)


def _notes(before: Calibration, after: Calibration, matched: dict[int, int]) -> Iterator[str]:
    if before.time and after.time and before.time > after.time:
        yield "The calibration given as before was taken later than the other."
    for name, side, used in ("before", before, {*matched}), ("after", after, {*matched.values()}):
        if alone := [label for bit, label in enumerate(side.qubits) if bit not in used]:
            yield (
                f"Not compared, as only {name} has that reading: {named(alone)}. Reading other "
                "qubits alongside can itself move a rate."
            )
        rows = side.evidence
        if isinstance(rows, Matrices):
            yield f"Joint errors were not compared, as {name} holds only a matrix for each qubit."
            continue
        uneven = [side.qubits[bit] for bit in rows.design.unbalanced if bit in used]
        if uneven and not has_two_states(rows):
            yield (
                f"The masks of {name} do not average the bias of {named(uneven)}, so drift may be "
                "missed."
            )
        if locked_groups(rows, used) and not _same_masks(before, after):
            yield (
                f"The masks of {name} flip some qubits always together or always oppositely, so "
                "crosstalk can pass for drift."
            )
    if any(isinstance(e, Rows) and e.masks is None for e in (before.evidence, after.evidence)):
        yield (
            "Without masks only shot noise is counted, so the spread between masks, even balanced "
            "ones, can pass for drift."
        )


def _same_masks(before: Calibration, after: Calibration) -> bool:
    """Whether crosstalk acts alike on both, since they ran the same masks in the same shares."""
    old, new = before.evidence, after.evidence
    if not (isinstance(old, Rows) and isinstance(new, Rows)) or before.qubits != after.qubits:
        return False
    if old.masks is None or new.masks is None or not np.array_equal(old.masks, new.masks):
        return False
    return np.allclose(old.sizes / old.shots, new.sizes / new.shots)


def _cells(each: Change, form: str) -> dict[str, str]:
    error = "" if each.stderr is None else f" ± {100 * each.stderr:{form}}"
    return {
        "before": f"{100 * each.before:{form}}",
        "after": f"{100 * each.after:{form}}",
        "change": f"{100 * each.change:+{form}}{error}",
        "p": wording.p_value(each.p_value),
        "moved": "yes" if each.moved else "-" if each.p_value is None else "no",
    }
