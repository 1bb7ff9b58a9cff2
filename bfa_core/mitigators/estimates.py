"""A value with an error bar, and arithmetic that keeps the error bar right."""

from __future__ import annotations

import math
import numbers
import operator
import re
import secrets
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bfa_core.data import uncertainty
from bfa_core.data.bits import Array
from bfa_core.data.sources import ErrorSource
from bfa_core.data.uncertainty import Influence, Uncertainty
from bfa_core.errors import BFAError, brief, warn
from bfa_core.mitigators import calculus
from bfa_core.mitigators.spending import Spending


@dataclass(frozen=True, eq=False)
class _Formula:
    """How an estimate came about, so that it can be worked out again from the raw shots.

    Attributes:
        function: One of NumPy's, of the formulas and numbers in `arguments`. For an estimate that
            was measured, a function of nothing that gives the same from the raw shots.
    """

    function: Any
    arguments: Sequence[Any] = ()


class _Pair(NamedTuple):
    value: float
    stderr: float


def _arithmetic(function: np.ufunc, *, reflected: bool = False) -> Callable[..., Estimate]:
    def method(*operands: Any) -> Estimate:
        if not all(isinstance(each, Estimate | numbers.Real | np.bool_) for each in operands):
            return NotImplemented
        return _apply(function, operands[::-1] if reflected else operands)

    return method


def _comparison(compare: Callable[[Any, Any], bool]) -> Callable[[Estimate, Any], bool]:
    def method(self: Estimate, other: Any) -> bool:
        return compare(self.value if isinstance(other, numbers.Real) else tuple(self), other)

    return method


class Estimate(_Pair):
    """A mitigated value, never clipped, and its standard error.

    It unpacks, compares and goes into JSON as a pair, and `float` takes its value. Arithmetic, and
    NumPy's functions such as `np.sqrt`, give another estimate, whose error bar counts the shots
    and the calibration that the operands share. An estimate that was pickled or built by hand has
    lost that knowledge, and warns when it is combined with another.

    Attributes:
        value (float): The mitigated value.
        stderr (float): Its standard error, from the shots of the experiment and the calibration.
        spending (Spending | None): Where the shots went, if a `precision` was asked for.
    """

    formula: _Formula | None = None
    spending: Spending | None = None
    error: Uncertainty | Callable[[], Uncertainty] | None = None

    @property
    def uncertainty(self) -> Uncertainty:
        """Where its error comes from. That is worked out only once it is needed."""
        if self.error is None:
            source = ErrorSource.named(secrets.token_hex(16))
            alone = Uncertainty.of(Influence("unknown", source, independent={"stderr": 1.0}))
            self.error = Uncertainty.sum([(self.stderr, alone)])
        elif callable(self.error):
            self.error = self.error()
        return self.error

    @property
    def budget(self) -> dict[str, float]:
        """Where the error bar comes from, the largest part first. The squares add up to `stderr`².

        Returns:
            The standard error from each of these, where it counts: "shots", those of the
            experiment; "calibration"; "masks", for what their spread adds to shot noise;
            "preparation", for what is not known of its rates; and "unknown", for an estimate that
            has lost its shots.
        """
        parts = self.uncertainty.budget().items()
        return dict(sorted((part for part in parts if part[1]), key=lambda part: -part[1]))

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """The range that holds the true value with this confidence.

        Args:
            confidence: Between 0 and 1.

        Returns:
            The lower and the upper end.
        """
        if not (isinstance(confidence, float | np.floating) and 0 < confidence < 1):
            raise BFAError(f"confidence must lie between 0 and 1, such as 0.95; not {confidence}.")
        reach = float(special.ndtri((1 + confidence) / 2)) * self.stderr
        return self.value - reach, self.value + reach

    def unmitigated(self) -> Estimate:
        """The same number from the raw shots, with their flips undone and nothing corrected.

        Returns:
            An estimate that went through the same arithmetic as this one.

        Raises:
            BFAError: If this estimate has lost its shots.
        """
        if self.formula is None:
            if self.stderr:
                raise BFAError(f"{_LOST} Ask the result again, and call unmitigated on that.")
            return self
        return _from_raw_shots(self.formula)

    __add__, __radd__ = _arithmetic(np.add), _arithmetic(np.add, reflected=True)
    __sub__, __rsub__ = _arithmetic(np.subtract), _arithmetic(np.subtract, reflected=True)
    __mul__, __rmul__ = _arithmetic(np.multiply), _arithmetic(np.multiply, reflected=True)
    __truediv__, __rtruediv__ = _arithmetic(np.divide), _arithmetic(np.divide, reflected=True)
    __pow__, __rpow__ = _arithmetic(np.power), _arithmetic(np.power, reflected=True)
    __neg__, __pos__ = _arithmetic(np.negative), _arithmetic(np.positive)
    __abs__ = _arithmetic(np.absolute)
    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        plain = [each.value if isinstance(each, Estimate) else each for each in inputs]
        real = not any(map(np.iscomplexobj, plain))
        if method == "__call__" and not options and real and ufunc in calculus.RULES:
            one_by_one = np.frompyfunc(lambda *each: _apply(ufunc, each), len(inputs), 1)
            return one_by_one(*map(_as_objects, inputs))
        found = getattr(ufunc, method)(*plain, **options)
        if method == "__call__" and np.asarray(found).dtype != bool:
            warn(
                f"np.{ufunc.__name__}, used like this, drops an estimate's error bar. If that is "
                "meant, give it the estimate's .value."
            )
        return found

    def __float__(self) -> float:
        return float(self.value)

    def __round__(self, digits: int | None = None) -> float:
        return round(self.value, digits)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.value, dtype)  # or np.mean would average values with error bars

    def __reduce__(self) -> tuple[object, ...]:
        return Estimate, tuple(self)

    def __copy__(self) -> Estimate:
        return self

    def __deepcopy__(self, memo: object) -> Estimate:
        return self

    def __format__(self, spec: str) -> str:
        # Only alignment applies to the text. A precision would cut its digits off, not round them.
        if _ALIGNMENT.fullmatch(spec):
            return format(str(self), spec)
        return f"{self.value:{spec}} ± {self.stderr:{spec.replace('+', '')}}"

    def __str__(self) -> str:
        if not 0 < self.stderr < math.inf:
            return f"{self.value:.6g} ± {self.stderr:g}"
        digits = max(0, 1 - math.floor(math.log10(self.stderr)))
        return f"{self.value:.{digits}f} ± {self.stderr:.{digits}f}"

    def __repr__(self) -> str:
        digits = 6
        if 0 < self.stderr < abs(self.value) < math.inf:  # as many as the error bar resolves
            digits = max(digits, 2 + math.ceil(math.log10(abs(self.value) / self.stderr)))
        return f"Estimate(value={self.value:.{min(digits, 17)}g}, stderr={self.stderr:.2g})"


_ALIGNMENT = re.compile(r"(.?[<>^])?([1-9]\d*)?s?")
_LOST = "An estimate that was pickled or built by hand does not know its shots."


def measured(
    value: float,
    error: Uncertainty | Callable[[], Uncertainty],
    raw: Callable[[], Estimate],
    stderr: float = math.nan,
) -> Estimate:
    """An estimate from shots.

    Args:
        error: Its uncertainty; or, given `stderr`, a function that works that out.
        raw: Gives the same number from the raw shots.
    """
    made = Estimate(float(value), stderr if callable(error) else error.stderr)
    made.error = error
    made.formula = _Formula(raw)
    return made


def covariance(estimates: Iterable[Estimate]) -> Array:
    """The covariance matrix of estimates, for fits and extrapolations.

    Args:
        estimates: From any results, or from arithmetic on those. A plain number counts as exact.

    Returns:
        A positive semi-definite array, (estimates, estimates), with each `stderr`² on its diagonal.
    """
    listed = [] if isinstance(estimates, Estimate | Mapping) else estimates
    given = list(listed) if isinstance(listed, Iterable) else []
    if not given or not all(isinstance(each, Estimate | numbers.Real) for each in given):
        raise BFAError(f"covariance takes a list of estimates, not {brief(estimates)}.")
    whole = [each if isinstance(each, Estimate) else Estimate(float(each), 0.0) for each in given]
    _check_known(whole)
    return uncertainty.covariance([each.uncertainty for each in whole])


def _apply(function: np.ufunc, operands: Sequence[Any]) -> Estimate:
    """f(x, y), whose error is ∂f/∂x δx + ∂f/∂y δy."""
    whole = [e if isinstance(e, Estimate) else Estimate(float(e), 0.0) for e in operands]
    value, slopes = calculus.linearise(function, whole)
    parts = [(slope, each) for slope, each in zip(slopes, whole, strict=True) if each.stderr]
    _check_known([each for _, each in parts])
    error = Uncertainty.sum([(slope, each.uncertainty) for slope, each in parts], running=True)
    # A function of one estimate needs no pass over the shots.
    made = Estimate(
        value, abs(parts[0][0]) * parts[0][1].stderr if len(parts) == 1 else error.stderr
    )
    made.error = error
    if all(each.formula for _, each in parts):
        made.formula = _Formula(function, [each.formula or each.value for each in whole])
    return made


def _check_known(estimates: Sequence[Estimate]) -> None:
    uncertain = {id(each): each for each in estimates if each.stderr}
    if len(uncertain) > 1 and any(each.formula is None for each in uncertain.values()):
        warn(
            f"{_LOST} It is taken to be independent of the others, which gives a wrong error bar "
            "if they share shots or a calibration. Save results, and ask them again."
        )


def _from_raw_shots(formula: _Formula) -> Estimate:
    """A formula on the unmitigated quantities. A long sum is too deep for recursion."""
    uses: dict[_Formula, int] = {formula: 1}
    stack = [formula]
    while stack:
        for each in _inner(stack.pop()):
            if each not in uses:
                stack.append(each)
            uses[each] = uses.get(each, 0) + 1
    done: dict[_Formula, Estimate] = {}
    stack = [formula]
    while stack:
        step = stack[-1]
        if waiting := [each for each in _inner(step) if each not in done]:
            stack.append(waiting[0])
            continue
        operands = [done.get(each, each) for each in step.arguments]
        done[step] = _apply(step.function, operands) if operands else step.function()
        for each in _inner(stack.pop()):
            uses[each] -= 1
            if not uses[each]:
                del done[each]
    return done[formula]


def _inner(formula: _Formula) -> list[_Formula]:
    return [each for each in formula.arguments if isinstance(each, _Formula)]


def _as_objects(operand: Any) -> Array:
    """An operand of NumPy's as an array of objects, in which an estimate stays whole."""
    if not isinstance(operand, Estimate | list | tuple):
        return np.asarray(operand, object)
    if not isinstance(operand, Estimate):
        return np.stack([_as_objects(each) for each in operand])
    box = np.empty(1, object)
    box[0] = operand
    return box.reshape(())
