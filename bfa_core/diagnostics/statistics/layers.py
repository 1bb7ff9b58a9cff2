"""One layer of a calibration: its correlations, its model, the model's fit, and the overhead."""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bfa_core.data import parities
from bfa_core.data.bits import Array
from bfa_core.data.parities import Support
from bfa_core.data.rows import Rows
from bfa_core.data.uncertainty import unseen
from bfa_core.diagnostics.statistics.qubits import Qubit
from bfa_core.diagnostics.statistics.states import StateRates
from bfa_core.errors import BFAError, warn
from bfa_core.models import walsh
from bfa_core.models.calibration import Calibration, Label
from bfa_core.models.links import PairStatistics
from bfa_core.models.matrices import Matrices
from bfa_core.models.model import Link, Model
from bfa_core.models.table import Table, unresolved
from bfa_core.responses.binding import Correction
from bfa_core.responses.channels import Channel
from bfa_core.responses.choice import choose

MAX_LAYER_BITS = 2_500  # every pair is examined, which takes memory as the square of this
FALSE_MISFIT_RATE = 0.01  # the chance that a right model fails on any of the parities tested
_TESTED_PER_SIZE = 32  # each further parity takes time, and weakens the test of the others


@dataclass(frozen=True)
class ParityFit:
    """A parity's eigenvalue, as measured and as the model has it."""

    bits: list[int]
    measured: float
    stderr: float
    modelled: float
    p_value: float  # of the difference, times the number of parities tested
    shift: float | None  # measured / modelled − 1; None if the eigenvalue is lost in noise


@dataclass(frozen=True)
class ParityCost:
    """The parity of the `size` noisiest usable bits. None marks an eigenvalue lost in noise."""

    size: int
    eigenvalue: float
    overhead: float | None  # 1/λ², the factor in shots for a parity of value 0
    calibration_error: float | None  # σ(λ) / |λ|


@dataclass(frozen=True)
class Layer:
    """Qubits that were read together. Every bit in it is an index into `qubits`."""

    qubits: list[Qubit]
    model: Model
    links: Sequence[Link]  # the correlated pairs, strongest first
    ignored: list[Link]  # those of usable qubits that the model treats as independent
    tested: int  # the number of parities on which the model was tested
    worst: list[ParityFit]  # one of each size
    costs: list[ParityCost]
    log_overhead: float | None  # log10 of `Model.overhead` on the usable qubits, if it has one
    unresolved: list[list[int]]  # parities of usable qubits that keep a table from being inverted
    corrects_bias: bool = False  # whether the model holds each qubit's two error rates
    pairs_sought: bool = True  # a matrix for each qubit cannot show them
    exact: bool = False  # matrices whose shots are not known

    @property
    def misfit(self) -> ParityFit | None:
        """Of the parities that differ from the model beyond chance, the one shifted most."""
        found = (each for each in self.worst if each.p_value < FALSE_MISFIT_RATE)
        return max(found, key=lambda f: math.inf if f.shift is None else abs(f.shift), default=None)

    def labels(self, bits: Sequence[int]) -> list[Label]:
        """The qubit of each of these bits."""
        return [self.qubits[bit].qubit for bit in bits]


def layers_of(calibration: object, name: str = "calibration") -> list[list[int]]:
    """The bits of each layer of a calibration that is small enough to examine."""
    if not isinstance(calibration, Calibration):
        raise BFAError(
            f"{name} must be a Calibration, not a {type(calibration).__name__}. Use bfa.load, "
            "bfa.Calibration.from_counts, or a result's .calibration."
        )
    of_bit = np.array(calibration.layers)
    layers = [np.flatnonzero(of_bit == layer).tolist() for layer in np.unique(of_bit)]
    if (widest := max(map(len, layers))) > MAX_LAYER_BITS:
        raise BFAError(
            f"Diagnostics are limited to {MAX_LAYER_BITS:,} bits read together, and {name} has "
            f"{widest:,}. Examine it in parts, with calibration.subset(qubits)."
        )
    return layers


def examine(calibration: Calibration, qubits: list[Qubit], choice: str | Model) -> Layer:
    """Test the readout that a layer gives an experiment under the default masks.

    The overhead is Γ², with Γ the product over groups of ‖a column of the inverse‖₁.
    """
    layer = {k: each.bit for k, each in enumerate(qubits)}
    readout = choose(Correction(len(qubits), calibration, choice, (layer,)))
    model = readout.model
    if model.doubt:
        warn(model.doubt)
    measured = calibration.take(list(layer.values())).evidence
    usable = _usable(qubits)
    tables = model.on({k: k for k in usable}).tables
    table_of = {k: table for table in tables for k in table.bits}
    if isinstance(measured, Matrices):
        costs = _modelled_costs(table_of, usable, StateRates.of(measured))
        log = _log_overhead(readout.fitted, usable)
        return Layer(qubits, model, (), [], 0, [], costs, log, [], True, False, not measured.shots)
    sought = choice in ("auto", "grouped", "pairwise")
    links = _once_each(model.links) if sought else PairStatistics.of(measured).links()
    between_usable = (k for k in links if k.first in table_of and k.second in table_of)
    ignored = [k for k in between_usable if table_of[k.first] is not table_of[k.second]]
    supports = _supports(usable, ignored)
    weak = [found for table in tables if (found := table.weak_bits(model.calibration_shots))]
    if readout.matrices:
        modelled = _under_masks(measured, readout.fitted, supports)
        costs = _modelled_costs(table_of, usable, StateRates.of(measured))
        log = None if weak else _log_overhead(readout.fitted, usable)
    else:
        modelled = np.array([_modelled(table_of, each) for each in supports])
        sizes = _doubling(len(usable))
        values, variances = parities.means(measured, [usable[:size] for size in sizes])
        costs = list(_costs(sizes, values, variances, unseen(2, measured.shots) ** 2))
        log_norms = (math.log10(np.abs(table.power(-1)).sum()) for table in tables)
        log = 2 * sum(log_norms) if tables and not weak else None
    worst = _worst_fits(measured, modelled, supports)
    by_state = readout.matrices is not None
    return Layer(qubits, model, links, ignored, len(supports), worst, costs, log, weak, by_state)


def _usable(qubits: list[Qubit]) -> list[int]:
    """The bits that can be mitigated, the noisiest first."""
    usable = [k for k, each in enumerate(qubits) if each.status != "unusable"]
    return sorted(usable, key=lambda k: abs(qubits[k].error_rate.value - 0.5))


def _once_each(links: Sequence[Link]) -> list[Link]:
    """The strongest link of each pair, with the lower bit first."""
    found: dict[tuple[int, int], Link] = {}
    for link in links:
        first, second = sorted(link[:2])
        found.setdefault((first, second), link._replace(first=first, second=second))
    return list(found.values())


def _under_masks(rows: Rows, groups: Sequence[Channel], supports: list[Support]) -> Array:
    """The mean that the matrices give each parity's sign, under the masks that did run."""
    group_of = {bit: group for group in groups for bit in group.bits}
    states = {group: rows.masks_on(group.bits) for group in groups}

    @functools.cache
    def by_mask(group: Channel, chosen: int) -> Array:
        signs = walsh.signs(np.arange(len(group.entries)) & chosen)
        return (signs * (signs @ group.entries))[states[group]]

    means = []
    for support in supports:
        parts: Counter[Channel] = Counter()
        for bit in support:
            parts[group_of[bit]] += 1 << group_of[bit].bits.index(bit)
        means.append(math.prod(itertools.starmap(by_mask, parts.items()), start=rows.sizes).sum())
    return np.array(means) / rows.shots


def _log_overhead(groups: Sequence[Channel], usable: list[int]) -> float | None:
    """log10 Γ², with the largest column of each inverse; None if there is no such bound."""
    wanted = set(usable)
    try:
        norms = [np.abs(g.inverse).sum(axis=0).max() for g in groups if wanted & set(g.bits)]
    except BFAError:
        return None
    return 2 * float(np.log10(norms).sum()) if norms else None


def _doubling(most: int) -> list[int]:
    """1, 2, 4, 8 and so on, ending with `most`."""
    return sorted({min(1 << power, most) for power in range(most.bit_length() + 1)} - {0})


def _supports(usable: list[int], ignored: list[Link]) -> list[Support]:
    """The parities to test: the pairs most in doubt, and some of each size."""
    rng = np.random.default_rng(0)  # the same calibration must always give the same report
    found: list[Sequence[int]] = [link[:2] for link in ignored[:_TESTED_PER_SIZE]]
    for size in sorted({*_doubling(len(usable)), min(3, len(usable))} - {0}):
        if size == 1 or math.comb(len(usable), size) <= _TESTED_PER_SIZE:
            found += itertools.combinations(usable, size)
        else:
            found += [rng.choice(usable, size, False).tolist() for _ in range(_TESTED_PER_SIZE)]
    return list(dict.fromkeys(tuple(sorted(support)) for support in found))


def _worst_fits(rows: Rows, modelled: Array, supports: list[Support]) -> list[ParityFit]:
    """Of each size, the misfit that is shifted most, or else the parity of largest z.

    z = |measured − modelled| / σ, with σ that of the measurement. The model shares its noise, so
    the test errs on the safe side.
    """
    measured, variances = parities.means(rows, supports)
    gaps, widest = np.abs(measured - modelled), np.fmax(variances, (1 - modelled**2) / rows.shots)
    scores = gaps / np.sqrt(widest + unseen(2, rows.shots) ** 2)
    p_values = np.minimum(2 * len(supports) * special.ndtr(-scores), 1)
    harm = gaps / np.maximum(np.abs(modelled), 1e-300) * (p_values < FALSE_MISFIT_RATE)
    figures = np.transpose([measured, np.sqrt(variances), modelled, p_values]).tolist()
    found = []
    for size, k in sorted({len(supports[k]): k for k in np.lexsort([scores, harm])}.items()):
        value, stderr, model, p_value = figures[k]
        if size > 1 or p_value < 1:  # a model fitted to these shots has each single bit right
            shift = None if unresolved(model, variances[k]) else value / model - 1
            found.append(ParityFit(list(supports[k]), value, stderr, model, p_value, shift))
    return found


def _modelled(table_of: dict[int, Table], support: Sequence[int]) -> float:
    """A parity's eigenvalue under the model: the product of its parts' in each table."""
    places: dict[Table, list[int]] = {}
    for bit in support:
        places.setdefault(table_of[bit], []).append(table_of[bit].bits.index(bit))
    return math.prod(table.eigenvalue(own) for table, own in places.items())


def _modelled_costs(
    table_of: dict[int, Table], noisiest: list[int], states: StateRates
) -> list[ParityCost]:
    """A parity's relative error is that of its qubits' eigenvalues, added in quadrature."""
    sizes, (singles, variances) = _doubling(len(noisiest)), states.eigenvalues()
    variances = variances + (2 / states.held**2).sum(axis=0)  # as in `unseen`
    values = np.array([_modelled(table_of, noisiest[:size]) for size in sizes])
    relative = np.cumsum(variances[noisiest] / singles[noisiest] ** 2)[[k - 1 for k in sizes]]
    return list(_costs(sizes, values, relative * values**2, 0))


def _costs(
    sizes: list[int], values: Array, variances: Array, missed: float
) -> Iterator[ParityCost]:
    for size, value, variance in zip(sizes, values.tolist(), variances.tolist(), strict=True):
        if unresolved(value, variance):
            yield ParityCost(size, value, None, None)
            return
        error = math.sqrt(variance + missed) / abs(value)
        yield ParityCost(size, value, value**-2, error)
