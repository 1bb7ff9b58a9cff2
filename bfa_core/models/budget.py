"""What calibration and mitigation cost in shots, by the formulas of the paper's section II B."""

from __future__ import annotations

import decimal
import math
import numbers
from decimal import Decimal

import numpy as np
from scipy import special

from bfa_core.errors import BFAError, brief, whole_number
from bfa_core.limits import MAX_BITS

_TRACTABLE_ENTROPY = 10
_WIDE = decimal.Context(prec=40)
"""Arithmetic for budgets, which pass the range of a float at about a thousand bits."""


def calibration_shots(
    num_bits: int,
    accuracy: float = 0.05,
    failure_probability: float = 0.01,
    error_rate: float | None = None,
) -> int:
    """The shots that calibrate a dense model: (√N + √(2 ln(1/failure_probability)))² / accuracy².

    Smaller models, and parities, need far fewer.

    Args:
        num_bits: The number of measured bits.
        accuracy: The largest sum, over all syndromes, of the error in each one's probability.
            This is twice the usual total variation distance.
        failure_probability: The chance of missing that accuracy.
        error_rate: Without it N is 2**num_bits, and the answer is a guarantee for any device.
            Given the chance that a bit is misread, N is the entropy bound on `likely_syndromes`.
            The answer is then an estimate: it assumes independent errors, and ignores the rest of
            the syndromes.
    """
    num_bits, accuracy = _width(num_bits), _share(accuracy, "accuracy")
    failure_probability = _share(failure_probability, "failure_probability")
    exponent = float(num_bits)
    if error_rate is not None:
        weight = _heaviest(num_bits, _rate(error_rate), accuracy)
        exponent *= _entropy(min(weight / num_bits, 0.5))  # past one half the bound is 2**n
    with decimal.localcontext(_WIDE):
        root = 2 ** Decimal(exponent / 2) + (-2 * Decimal(failure_probability).ln()).sqrt()
        return math.ceil((root / Decimal(accuracy)) ** 2)


def full_calibration_shots(
    num_bits: int,
    accuracy: float = 0.05,
    failure_probability: float = 0.01,
    error_rate: float | None = None,
) -> int:
    """The shots of full mitigation: `calibration_shots` for each of 2**num_bits prepared states.

    The accuracy and the failure probability hold for each column of the matrix separately.
    """
    each = calibration_shots(num_bits, accuracy, failure_probability, error_rate)
    return each << _width(num_bits)


def likely_syndromes(num_bits: int, error_rate: float, accuracy: float = 0.05) -> int:
    """How many syndromes, taken by whole weights, hold more than 1 − `accuracy` of all shots."""
    num_bits = _width(num_bits)
    total = term = 1
    for weight in range(_heaviest(num_bits, _rate(error_rate), _share(accuracy, "accuracy"))):
        term = term * (num_bits - weight) // (weight + 1)
        total += term
    return total


def dense_is_tractable(num_bits: int, error_rate: float) -> bool:
    """The paper's rule of thumb: n H(error_rate) < 10, or about a thousand typical syndromes.

    It speaks of shots. `Calibration.fit` has its own limit on the size of a dense table.
    """
    return _width(num_bits) * _entropy(_rate(error_rate)) < _TRACTABLE_ENTROPY


def parity_shots(num_bits: int, error_rate: float, precision: float = 0.01) -> int:
    """The shots, for the experiment and again for the calibration, that a mitigated parity needs.

    Independent errors shrink the parity by λ = (1 − 2 error_rate)**num_bits. A true value v then
    has the variance (1 + v² − 2λ²v²) / (λ² shots), and the worst v is assumed.

    Args:
        num_bits: The number of bits in the parity.
        error_rate: The chance that a bit is misread.
        precision: The standard error wanted.
    """
    num_bits, precision = _width(num_bits), _share(precision, "precision")
    with decimal.localcontext(_WIDE):
        squared = (1 - 2 * Decimal(str(_rate(error_rate)))) ** (2 * num_bits)
        return math.ceil(max(Decimal(1), 2 - 2 * squared) / squared / Decimal(str(precision)) ** 2)


def _heaviest(num_bits: int, rate: float, tail: float) -> int:
    """The least k for which more than k misreads have a chance below `tail`."""
    beyond = special.bdtrc(np.arange(num_bits), num_bits, rate)
    return int(np.count_nonzero(beyond >= tail * (1 - 1e-12)))


def _entropy(p: float) -> float:
    return -p * math.log2(p) - (1 - p) * math.log2(1 - p) if p else 0.0


def _width(num_bits: object) -> int:
    return whole_number(num_bits, "num_bits", most=MAX_BITS)


def _number(value: object) -> float:
    """A float, or NaN for anything that no range should admit."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return math.nan
    return float(value) if value < 2 and not value <= -2 else math.nan


def _share(value: object, name: str) -> float:
    if not 0 < _number(value) < 1:
        raise BFAError(f"{name} must lie between 0 and 1, not {brief(value)}. Write 5% as 0.05.")
    return _number(value)


def _rate(value: object) -> float:
    if not 0 <= _number(value) < 0.5:
        raise BFAError(
            f"error_rate must be at least 0 and below 0.5, not {brief(value)}. Write 5% as 0.05."
        )
    return _number(value)
