"""What a job is to return, as a value that can be saved with it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from bfa_core.data import archive
from bfa_core.mitigators import questions
from bfa_core.mitigators.estimates import Estimate
from bfa_core.mitigators.result import Result
from bfa_core.models.calibration import Calibration
from bfa_core.responses.estimator import Linearised
from bfa_core.responses.scorer import Term

Returned: TypeAlias = "Calibration | Result | Estimate | list[Returned]"
Answer: TypeAlias = "TheCalibration | OneResult | PauliSum | Several"
Parities: TypeAlias = Sequence[tuple[float, Sequence[int]]]


class Measured(NamedTuple):
    """All that a schedule measured: a calibration, and a result for each of the user's circuits."""

    schedule: Any
    calibration: Calibration | None
    results: list[Result]


@dataclass(frozen=True)
class TheCalibration:
    """The answer of `bfa.calibrate`."""

    def evaluate(self, measured: Measured) -> Returned:
        assert measured.calibration is not None
        return measured.calibration

    def record(self) -> object:
        return "calibration"


@dataclass(frozen=True)
class OneResult:
    """The result of the circuit with this index."""

    index: int

    def evaluate(self, measured: Measured) -> Returned:
        return measured.results[self.index]

    def record(self) -> object:
        return self.index


@dataclass(frozen=True)
class PauliSum:
    """A constant, plus weighted parities of several circuits.

    Attributes:
        parts: The index of a circuit, with the coefficient and the bits of each of its parities.
    """

    offset: float
    parts: Sequence[tuple[int, Parities]]

    def over(self, results: Sequence[Result]) -> questions.Parts:
        """Its parts, each with the estimator of its circuit."""
        return [
            questions.normalised(results[index].estimator, [Term(c, parity=z) for c, z in terms])
            for index, terms in self.parts
        ]

    def estimate(self, parts: questions.Parts, found: Linearised | None = None) -> Estimate:
        """Its value from such parts, checked against its range."""
        reach = sum(abs(coefficient) for _, terms in self.parts for coefficient, _ in terms)
        value = questions.estimate(parts, self.offset, found)
        return questions.checked(value, "The observable", self.offset - reach, self.offset + reach)

    def evaluate(self, measured: Measured) -> Returned:
        return self.estimate(self.over(measured.results))

    def record(self) -> object:
        return {"offset": self.offset, "parts": self.parts}


@dataclass(frozen=True)
class Several:
    """A list of answers."""

    items: Sequence[Answer]

    def evaluate(self, measured: Measured) -> Returned:
        return [item.evaluate(measured) for item in self.items]

    def record(self) -> object:
        return [item.record() for item in self.items]


def one_or_several(items: Sequence[Answer], single: bool) -> Answer:
    """The only item if the user gave a single thing, and otherwise the list."""
    return items[0] if single else Several(items)


def shifted(answer: Answer, places: int) -> Answer:
    """The same answer, once so many other circuits have been put before its own."""
    match answer:
        case OneResult(index):
            return OneResult(index + places)
        case PauliSum(offset, parts):
            return PauliSum(offset, [(index + places, terms) for index, terms in parts])
        case Several(items):
            return Several([shifted(item, places) for item in items])
    return answer


def pauli_sums(answer: Answer) -> list[PauliSum]:
    """The Pauli sums in an answer, in order, however deep its lists are."""
    if isinstance(answer, Several):
        return [each for item in answer.items for each in pauli_sums(item)]
    return [answer] if isinstance(answer, PauliSum) else []


def in_shape_of(answer: Answer, found: Iterator[Estimate]) -> Returned:
    """An estimate for each of `pauli_sums`, in the answer's lists."""
    if isinstance(answer, Several):
        return [in_shape_of(item, found) for item in answer.items]
    return next(found)


def answer_from_record(record: Any, widths: Sequence[int] = ()) -> Answer:
    """An answer from a file, checked against the `widths` of its circuits if they are known."""
    if isinstance(record, list):
        return Several([answer_from_record(item, widths) for item in record])
    if record == "calibration":
        return TheCalibration()
    parts = record["parts"] if isinstance(record, dict) else [(record, [])]
    parts = [(int(k), [(float(c), list(map(int, z))) for c, z in terms]) for k, terms in parts]
    for k, terms in parts:
        used = {bit for _, support in terms for bit in support}
        archive.require(not widths or (k >= 0 and used <= set(range(widths[k]))), "the answer")
    return (
        PauliSum(float(record["offset"]), parts) if isinstance(record, dict) else OneResult(record)
    )
