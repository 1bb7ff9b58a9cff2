"""The result of one circuit: its shots and calibration, and every way to mitigate them."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import numpy.typing as npt

from bfa_core.data import archive, bits
from bfa_core.data.bits import Array, BitOrder
from bfa_core.data.counts import apportion
from bfa_core.data.experiment import Experiment
from bfa_core.data.shots import Shots, check_positions
from bfa_core.errors import BFAError, brief, listing, warn, whole_number
from bfa_core.mitigators import display, distributions, labels, questions, solvers
from bfa_core.mitigators.estimates import Estimate
from bfa_core.mitigators.labels import Parity
from bfa_core.models.calibration import Calibration
from bfa_core.models.model import Model
from bfa_core.responses import choice
from bfa_core.responses.binding import Correction, choice_from_record, choice_record
from bfa_core.responses.distribution import Deconvolution
from bfa_core.responses.estimator import Estimator
from bfa_core.responses.readout import Readout

_ALL_OUTCOMES_BITS, _ALL_QUASI_BITS = 12, 20
"""The widths up to which all outcomes are worked on by default. The plain inverse goes further,
since only then does it sum to 1."""

_MOST_ROWS = 8
"""Each row that is printed costs a pass over the shots, and printing should be quick."""

Outcomes = Literal["auto", "all", "seen"]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Raw shots with their calibration. Mitigation happens on request, and never runs a circuit.

    Attributes:
        bit0: The end of a string, outcome or parity, at which bit 0 is written.
        registers: The bits of each register or measurement key.
    """

    experiment: Experiment
    correction: Correction
    bit0: BitOrder
    registers: Mapping[str, tuple[int, ...]] = field(default_factory=dict)

    @property
    def num_bits(self) -> int:
        """The width of an outcome."""
        return self.experiment.num_bits

    @property
    def shots(self) -> int:
        """The number of shots that ran, without the calibration's; or that passed `postselect`."""
        return self.data.shots if self.experiment.selected else self.experiment.shots

    @functools.cached_property
    def data(self) -> Shots:
        """The shots behind `counts`, with their masks."""
        rows = self.experiment.kept
        sources = [self.correction.source_of.get(bit) for bit in range(self.num_bits)]
        if self.calibration is None:
            return Shots(rows, self.bit0)
        names = self.calibration.qubits
        return Shots(rows, self.bit0, qubits=tuple(k if k is None else names[k] for k in sources))

    @property
    def counts(self) -> dict[str, int]:
        """Outcomes with flips undone, not mitigated.

        Under feed-forward mitigation, only the shots with no reading inverted on purpose.
        """
        return self.data.counts

    @property
    def calibration(self) -> Calibration | None:
        """The calibration, whole, to use again; None for a result that has none."""
        return self.correction.calibration

    @property
    def model(self) -> Model:
        """The model of this result's bits. After them come any that it was post-selected on, and
        then the readings that conditions depend on, or any bits whose crosstalk reaches its own.
        """
        return self.readout.model

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What its values and error bars take for granted that default masks would not."""
        return choice.assumptions(self.readout, self.experiment)

    @property
    def overhead(self) -> float:
        """`Model.overhead` of the readings that conditions depend on; 1 where none is corrected."""
        return self.readout.overhead(self.experiment.feed_forward)

    @functools.cached_property
    def readout(self) -> Readout:
        """The channels that every mitigated value and distribution of this result comes from."""
        return choice.choose(self.correction, self.experiment)

    @functools.cached_property
    def estimator(self) -> Estimator:
        """Those channels together with its shots."""
        return Estimator(self.experiment, self.readout)

    def probabilities(
        self,
        method: str = "inverse",
        *,
        outcomes: Outcomes = "auto",
        iterations: int | None = None,
    ) -> dict[str, float]:
        """The mitigated distribution, most likely outcome first: non-negative, and summing to 1.

        Args:
            method: "inverse" is the distribution nearest to the exact inverse. "least_squares"
                is the one whose noisy image is nearest to the data. "bayesian" is iterative
                unfolding, which approaches the most likely one.
            outcomes: Whether "all" outcomes may be given weight, or only those "seen". "auto"
                means all up to 12 bits.
            iterations: For "bayesian", a fixed number of steps instead of running to convergence.

        Returns:
            The probability of each outcome. One that is not listed has the value 0.

        Raises:
            BFAError: If readout has erased a bit, which the message names.
        """
        solver, iterations = solvers.choose(method, iterations)
        everywhere = distributions.covers_all(outcomes, self.num_bits, _ALL_OUTCOMES_BITS)
        return self._distribution(solver, everywhere, iterations)

    def quasi_probabilities(self, *, outcomes: Outcomes = "auto") -> dict[str, float]:
        """The plain inverse: unbiased, and so sometimes negative.

        Args:
            outcomes: "all", or those "seen", on which the sum need not be 1. "auto" means all up
                to 20 bits.

        Returns:
            The value of each outcome, largest first.
        """
        everywhere = distributions.covers_all(outcomes, self.num_bits, _ALL_QUASI_BITS)
        return self._distribution(None, everywhere, None)

    def mitigated_counts(self, method: str = "inverse") -> Counter[str]:
        """`probabilities` as whole numbers that sum to `shots`, for plots and other tools.

        They vary more than real counts would, so take error bars from `probability`.
        """
        found = self.probabilities(method)
        counts = apportion(np.array(list(found.values())), self.shots).tolist()
        return Counter({key: count for key, count in zip(found, counts, strict=True) if count})

    def probability(self, *outcomes: str) -> Estimate:
        """The chance of any of these outcomes, from the exact inverse: unbiased, never clipped.

        Args:
            *outcomes: Strings with a 0 or a 1 for every bit, in the order of `bit0`.

        Returns:
            The value, with an error bar that counts the calibration too.
        """
        terms = labels.outcome_terms(outcomes, self.num_bits, self.bit0)
        return questions.probability(self.estimator, terms, outcomes)

    def estimates(self, top: int = 256) -> dict[str, Estimate]:
        """A histogram with error bars: `probability` of each outcome, largest first.

        Args:
            top: The most outcomes to give. They are those that were seen or that `probabilities`
                gives any weight, the likeliest after mitigation first.

        Returns:
            An estimate for each outcome.
        """
        top, likely, counts = whole_number(top, "top"), self.probabilities(), self.counts
        outcomes = dict.fromkeys([*likely, *sorted(counts, key=counts.__getitem__, reverse=True)])
        found = {outcome: self.probability(outcome) for outcome in list(outcomes)[:top]}
        return dict(sorted(found.items(), key=lambda item: -item[1].value))

    def expectation(self, parity: Parity | Mapping[str, float]) -> Estimate:
        """The mean of a product of Z operators, or of a weighted sum of those and of projectors.

        Under the default model, a product of Z operators rests on no model of correlations at all.

        Args:
            parity: A string such as "ZIZ", in the order of `bit0`, or the indices of the bits; or
                the weight of each of several strings, as in {"ZZI": 0.5, "0I1": 2}, where 0 and 1
                are projectors on those values.

        Returns:
            The value, with an error bar that counts the calibration too.
        """
        if not isinstance(parity, Mapping):
            return self.expectations([parity])[0]
        terms = labels.weighted_terms(parity, self.num_bits, self.bit0)
        return questions.weighted_sum(self.estimator, terms)

    def mean(self, function: Callable[[Array], npt.ArrayLike]) -> Estimate:
        """The mean of any function of the outcome.

        Up to 20 bits it is exact. Beyond that, corrections are drawn at random, always the same
        ones, and their noise is in the error bar.

        Args:
            function: Takes booleans, (rows, bits), in which column i is bit i whatever `bit0` is,
                and gives a real number for each row. It is also asked about outcomes never seen.

        Returns:
            The value, with an error bar that counts the calibration too.
        """
        return questions.function_mean(self.estimator, function)

    def expectations(self, parities: Iterable[Parity], /) -> list[Estimate]:
        """`expectation` for many parities, much faster than one by one.

        Args:
            parities: Each as `expectation` takes it.

        Returns:
            An estimate for each.
        """
        if isinstance(parities, str | Mapping) or not isinstance(parities, Iterable):
            raise BFAError("expectations takes a list of parities. For one, use expectation.")
        supports = [labels.support(parity, self.num_bits, self.bit0) for parity in parities]
        return questions.parities(self.estimator, supports)

    def marginal(self, positions: Iterable[int]) -> Result:
        """The result on these bits alone: its bit k is the k-th one named."""
        return self._take(check_positions(positions, self.num_bits), {})

    def postselect(self, wanted: Mapping[int, int]) -> Result:
        """The result given that some bits truly had these values, whatever they were read as.

        Args:
            wanted: The value, 0 or 1, of each bit to select on, by its index.

        Returns:
            A result on the other bits, in their order. Its `counts` are of the shots in which the
            selected bits were read as wanted, but its mitigated values use every shot.

        Raises:
            BFAError: If no shot was read as wanted.
        """
        checked = labels.conditions(wanted, self.num_bits)
        result = self._take([bit for bit in range(self.num_bits) if bit not in checked], checked)
        if not result.experiment.passed.any():
            raise BFAError(f"No shot has {brief(checked)}, so nothing is left. Take more shots.")
        return result

    def _take(self, chosen: Sequence[int], wanted: Mapping[int, int]) -> Result:
        place = {bit: k for k, bit in enumerate(chosen)}
        registers = {
            name: tuple(place[bit] for bit in members)
            for name, members in self.registers.items()
            if all(bit in place for bit in members)
        }
        columns = [*chosen, *wanted, *self.experiment.fixed]
        spectators = choice.partners(self.readout, columns)
        experiment = self.experiment.take(chosen, wanted, spectators)
        correction = self.correction.take([*columns, *spectators])
        return Result(experiment, correction, self.bit0, registers)

    def register(self, name: str) -> Result:
        """The marginal on one register or measurement key."""
        if not isinstance(name, str) or name not in self.registers:
            known = listing(map(repr, self.registers)) or "none"
            raise BFAError(f"There is no register {brief(name)}. This result has: {known}.")
        return self.marginal(self.registers[name])

    def unmitigated(self) -> Result:
        """`counts` as a result that corrects nothing, to compare with."""
        return (
            self if not self.correction.layers and not self.experiment.feed_forward else self._raw
        )

    @functools.cached_property
    def _raw(self) -> Result:
        raw = self.estimator.unmitigated
        return Result(raw.experiment, raw.readout.correction, self.bit0, self.registers)

    def save(self, path: archive.PathLike) -> None:
        """Write a file for `bfa.load`, atomically. It holds the calibration too."""
        record = {
            "experiment": self.experiment.record(),
            "calibration": self.calibration and self.calibration.record(),
            "model": choice_record(self.correction.choice),
            "layers": [list(layer.items()) for layer in self.correction.layers],
            "bit0": self.bit0,
            "registers": list(self.registers.items()),
        }
        archive.write(path, "result", record)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Result:
        experiment = Experiment.from_record(record["experiment"])
        calibration = record["calibration"] and Calibration.from_record(record["calibration"])
        model = choice_from_record(record["model"], calibration)
        layers = tuple(
            {int(column): int(bit) for column, bit in layer} for layer in record["layers"]
        )
        known = model if isinstance(model, Model) else calibration
        for column, bit in (pair for layer in layers for pair in layer.items()):
            archive.require(
                0 <= column < experiment.width and 0 <= bit < known.num_bits, "the layers"
            )
        registers = {str(name): tuple(map(int, members)) for name, members in record["registers"]}
        correction = Correction(experiment.width, calibration, model, layers)
        return cls(experiment, correction, bits.check_order(record["bit0"]), registers)

    def _distribution(
        self, solver: solvers.Solve | None, everywhere: bool, iterations: int | None
    ) -> dict[str, float]:
        problem = Deconvolution.of(self.experiment, self.readout, everywhere)
        selected = self.estimator.acceptance.doubts if self.experiment.selected else ()
        for doubt in selected or self.readout.doubts:
            warn(doubt)
        found, suspects = distributions.solve(problem, solver, iterations, self.bit0)
        for outcome in suspects:  # only its error bar can say whether it is negative beyond chance
            self.probability(outcome)
        return found

    def _headline(self) -> str:
        parts = [f"{self.shots:,} shots of {self.num_bits} bits", f"bit 0 on the {self.bit0}"]
        if len(self.registers) > 1:
            names = sorted(self.registers, key=self.registers.__getitem__)
            parts[-1] += f" (from there: {listing(names, 8)})"
        if self.experiment.feed_forward:
            parts.append(f"feed-forward overhead {self.overhead:.3g}")
        return f"Result: {', '.join(parts)}"

    def _leaders(self) -> tuple[list[tuple[str, ...]], str]:
        """A table of the outcomes seen most, raw and mitigated, and a closing remark."""
        outcomes, counts = self.data.rows.unscaled.tally
        top = np.argsort(-counts, kind="stable")[:_MOST_ROWS]
        keys = bits.to_strings(outcomes[top], self.num_bits, self.bit0)
        remark = f"and {len(counts) - len(top):,} rarer outcomes" if len(top) < len(counts) else ""
        try:
            mitigated = [str(self.probability(key)) for key in keys]
        except BFAError as error:
            mitigated = ["refused"] * len(keys)
            remark = str(error)
        shares = [f"{count / self.data.shots:.4f}" for count in counts[top]]
        rows = zip(keys, shares, mitigated, strict=True)
        return [("outcome", "unmitigated", "mitigated"), *rows], remark

    def __reduce__(self) -> tuple[object, ...]:
        return Result, (replace(self.experiment), self.correction, self.bit0, self.registers)

    def __repr__(self) -> str:
        return f"<{self._headline()}>"

    def __str__(self) -> str:
        rows, remark = self._leaders()
        lines = [self._headline(), display.table(rows), remark, *self.assumptions]
        return "\n".join(filter(None, lines))

    def _repr_html_(self) -> str:
        rows, remark = self._leaders()
        closing = ". ".join(filter(None, [remark, " ".join(self.assumptions)]))
        return display.html(self._headline(), rows, closing)
