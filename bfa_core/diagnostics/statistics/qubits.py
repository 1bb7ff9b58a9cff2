"""Each qubit's error rate and bias, with intervals that count the masks as well as the shots."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from bfa_core.data import bits, parities
from bfa_core.data.bits import Array
from bfa_core.data.rows import Rows
from bfa_core.diagnostics.statistics.states import StateRates, corrects_bias
from bfa_core.models.calibration import Calibration, Label
from bfa_core.models.table import unresolved

NOISY = (1 - 0.5**0.5) / 2  # the error rate p at which the overhead, (1 − 2p)⁻², reaches 2
_Z95 = float(special.ndtri(0.975))


@dataclass(frozen=True)
class Interval:
    """A measured value and its 95% interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Qubit:
    """One calibrated bit. What needs a state is None if the masks are lost or lack that state."""

    bit: int
    qubit: Label
    instruction: str
    status: Literal["good", "noisy", "inverted", "unusable"]
    error_rate: Interval
    p01: Interval | None  # the chance that a 0 is read as 1
    p10: Interval | None
    bias: Interval | None  # p10 − p01


def qubits_of(calibration: Calibration) -> list[Qubit]:
    """Every bit of a calibration."""
    measured, rate = calibration.evidence, calibration.error_rates
    if isinstance(measured, Rows) and not corrects_bias(measured):
        states = None if measured.masks is None else StateRates.of(measured)
        values, variances = eigenvalues(measured)
    else:
        states = StateRates.of(measured)
        values, variances = states.eigenvalues()
        rate = states.rates.mean(axis=0)
    conditions = [unresolved(values, variances), rate > 0.5, rate >= NOISY]
    status = np.select(conditions, ["unusable", "inverted", "noisy"], "good").tolist()
    errors = _wilson(rate, effective_trials(rate, variances / 4, calibration.shots or np.inf))
    by_state = np.full((3, *errors.shape), np.nan) if states is None else _by_state(states)
    intervals = [
        [None if np.isnan(each).any() else Interval(*each.tolist()) for each in quantity.T]
        for quantity in (errors, *by_state)
    ]
    labels = range(measured.num_bits), calibration.qubits, calibration.instructions
    return list(map(Qubit, *labels, status, *intervals))


def eigenvalues(rows: Rows) -> tuple[Array, Array]:
    """Each bit's eigenvalue, λ = 1 − 2 × its error rate, and the variance of that."""
    return parities.means(rows, [[bit] for bit in range(rows.num_bits)])


def effective_trials(rate: Array, variance: Array, trials: Array | float) -> Array:
    """The independent trials that give a rate this variance: p(1 − p) / variance, or `trials`."""
    return trials / _design_effect(variance, rate * (1 - rate) / trials)


def locked_groups(rows: Rows, among: Iterable[int]) -> list[list[int]]:
    """Groups of these bits that the masks flip always together or always oppositely.

    The product of two such biases shifts the pair's eigenvalue equally under every mask.
    """
    if rows.masks is None:
        return []
    masks, alike = bits.unpack(rows.masks, rows.num_bits), defaultdict(list)
    for bit in among:
        if (changed := masks[:, bit] ^ masks[0, bit]).any():
            alike[changed.tobytes()].append(bit)
    return [group for group in alike.values() if len(group) > 1]


def _by_state(states: StateRates) -> Array:
    """p01, p10 and the bias, each as value, low and high: (3, 3, bits).

    The bias has Newcombe's interval, which adds in quadrature the reaches of Wilson's two.
    """
    rates, held, spread, noise = states.rates, states.held, states.spread, states.noise
    zero, one = _wilson(rates, effective_trials(rates, spread[:2], held)).swapaxes(0, 1)
    _, low, high = _wilson(rates, held / _design_effect(spread[2], noise.sum(axis=0)))
    bias, down, up = rates[1] - rates[0], rates - low, high - rates
    bounds = bias - np.hypot(down[1], up[0]), bias + np.hypot(up[1], down[0])
    return np.array([zero, one, [bias, *bounds]])


def _design_effect(variance: Array, shot_noise: Array) -> Array:
    """How many times a variance exceeds that of independent shots; at least 1."""
    ratio = np.divide(variance, shot_noise, out=np.ones_like(shot_noise), where=shot_noise > 0)
    return np.fmax(ratio, 1)


def _wilson(rate: Array, trials: Array) -> Array:
    """Value, low and high: (p + k/2 ± √(kp(1 − p) + k²/4)) / (1 + k), with k = z² / trials."""
    k = _Z95**2 / trials
    centre, reach = (rate + k / 2) / (1 + k), np.sqrt(k * rate * (1 - rate) + k**2 / 4) / (1 + k)
    return np.array([rate, np.clip(centre - reach, 0, rate), np.clip(centre + reach, rate, 1)])
