"""Counts taken without flips, mitigated by a baseline."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from bfa_core.data.bits import BitOrder
from bfa_core.data.experiment import Experiment
from bfa_core.data.shots import Shots
from bfa_core.errors import BFAError, brief
from bfa_core.mitigators import distributions, labels, questions, solvers
from bfa_core.mitigators.estimates import Estimate
from bfa_core.mitigators.result import Result
from bfa_core.paper._baselines import Baseline
from bfa_core.responses.distribution import Deconvolution
from bfa_core.responses.estimator import Estimator
from bfa_core.responses.scorer import Term


def mitigate(counts: Mapping[Any, Any], baseline: Baseline) -> BaselineResult:
    """Pair `{outcome: count}`, taken without flips, with a baseline of the same bits.

    Keys are read in the baseline's bit order. For counts taken under flips, use `bfa.mitigate`.
    """
    if not isinstance(baseline, Baseline):
        raise BFAError(
            f"baseline must be a Baseline, not a {type(baseline).__name__}. Make one with "
            "Baseline.from_counts or from_matrix."
        )
    if not isinstance(counts, Mapping) or any(isinstance(n, Mapping) for n in counts.values()):
        raise BFAError(
            "A baseline mitigates {outcome: count}, taken without flips. For shots under masks, "
            "use bfa.mitigate."
        )
    width, bit0 = baseline.num_bits, baseline.bit0
    shots = Shots.from_counts(counts, bit0=bit0, flips_undone=True, num_bits=width)
    return BaselineResult(baseline, shots, tuple(range(width)))


@dataclass(frozen=True, eq=False, repr=False)
class BaselineResult:
    """A baseline's answer for one circuit. Its members mean what those of `bfa.Result` do.

    Error bars count the shots of the experiment and of the calibration. They cannot count what
    the model leaves out, such as the correlations that "tpn" ignores.

    Attributes:
        model: The baseline, on the bits that the circuit writes.
    """

    model: Baseline
    _raw: Shots
    _written: tuple[int, ...]

    @property
    def num_bits(self) -> int:
        """The width of an outcome."""
        return self._raw.num_bits

    @property
    def bit0(self) -> BitOrder:
        """The end of a string at which bit 0 is written."""
        return self._raw.bit0

    @property
    def shots(self) -> int:
        """The number of shots that ran, without the calibration's."""
        return self._raw.shots

    @property
    def counts(self) -> dict[str, int]:
        """The outcomes as they were read."""
        return self._raw.counts

    def probabilities(
        self, method: Literal["inverse", "least_squares"] = "inverse"
    ) -> dict[str, float]:
        """The distribution nearest to the inverse, or the one whose image is nearest the data.

        Raises:
            BFAError: If the response matrix cannot be told from a singular one.
        """
        if method not in ("inverse", "least_squares"):
            raise BFAError(f'A baseline has "inverse" and "least_squares", not {brief(method)}.')
        return self._distribution(solvers.SOLVERS[method].solve)

    def quasi_probabilities(self) -> dict[str, float]:
        """The plain inverse, whose entries may be negative."""
        return self._distribution(None)

    def probability(self, *outcomes: str) -> Estimate:
        """The chance of any of these outcomes, from the plain inverse."""
        terms = labels.outcome_terms(outcomes, self.num_bits, self.bit0)
        possible = [
            t for t in terms if not any(t.fixed[bit] for bit in set(t.fixed) - set(self._written))
        ]
        return self._mean(
            [Term(1.0, {k: t.fixed[bit] for k, bit in enumerate(self._written)}) for t in possible],
            0,
        )

    def expectation(self, parity: labels.Parity) -> Estimate:
        """The mean of a product of Z operators, written as "ZIZ" or as indices of bits."""
        support = labels.support(parity, self.num_bits, self.bit0)
        read = [k for k, bit in enumerate(self._written) if bit in support]
        return self._mean([Term(1.0, parity=read)], -1) if read else Estimate(1.0, 0.0)

    def unmitigated(self) -> Result:
        """The bits that the circuit writes, as a result that corrects nothing."""
        raw = self._estimator.unmitigated
        return Result(raw.experiment, raw.readout.correction, self.bit0)

    @functools.cached_property
    def _estimator(self) -> Estimator:
        return Estimator(Experiment.of(self._raw.rows.take(self._written)), self.model.readout())

    def _mean(self, terms: list[Term], lowest: float) -> Estimate:
        found = questions.estimate([(1.0, self._estimator, terms)])
        return questions.checked(found, "The value", lowest, 1)

    def _distribution(self, solver: solvers.Solve | None) -> dict[str, float]:
        problem = Deconvolution.of(self._estimator.experiment, self._estimator.readout, True)
        found = distributions.solve(problem, solver, None, "left")[0]
        step = 1 if self.bit0 == "left" else -1

        def whole(key: str) -> str:
            read = dict(zip(self._written, key, strict=True))
            return "".join(read.get(bit, "0") for bit in range(self.num_bits))[::step]

        return distributions.Distribution((whole(key), value) for key, value in found.items())

    def __repr__(self) -> str:
        return (
            f"<BaselineResult: {self.model.name}, {self.shots:,} shots of {self.num_bits} bits, "
            f"bit 0 on the {self.bit0}>"
        )
