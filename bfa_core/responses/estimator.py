"""From scores to a value, and to the influence on it of the shots and of the calibration."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from bfa_core.data import bits, parities
from bfa_core.data.bits import Array
from bfa_core.data.design import Moments
from bfa_core.data.experiment import Experiment, Reads
from bfa_core.data.parities import Support
from bfa_core.data.rows import Rows
from bfa_core.data.uncertainty import EVERY_ROW, Influence, Scores, Uncertainty, unseen
from bfa_core.errors import BFAError
from bfa_core.models.matrices import Matrices
from bfa_core.models.model import unresolved_error
from bfa_core.models.table import unresolved
from bfa_core.responses.channels import Channel, Effect, Part
from bfa_core.responses.parities import Eigenvalues, signed_sum
from bfa_core.responses.readout import Readout, uncorrected
from bfa_core.responses.sampling import Function, score_function
from bfa_core.responses.scorer import Scored, Scorer, Slopes, Term, score_table
from bfa_core.responses.tabulated import FEW_CELLS, MOST_CELLS, MOST_GROUP_BITS, Key, Tables

Observable = Sequence[Term] | Array | Function
"""A sum of terms; or a function of the experiment's own bits, or the table of its values."""

_DOMINANT, _BY_CHANCE = 3, 1e-4
"""The masks dominate if they triple the variance, and shot noise would hardly ever do as much."""


class Linearised(NamedTuple):
    """A mitigated value, with its error to first order, and what was found on the way.

    Attributes:
        doubts: Warnings, for the public call to give.
        roughness: The largest relative variance of an eigenvalue that it was divided by.
    """

    value: float
    uncertainty: Uncertainty
    doubts: Sequence[str] = ()
    roughness: float = 0.0

    @classmethod
    def sum(cls, terms: Sequence[tuple[float, Linearised]]) -> Linearised:
        """A weighted sum."""
        return cls(
            math.fsum(weight * each.value for weight, each in terms),
            Uncertainty.sum((weight, each.uncertainty) for weight, each in terms),
            [doubt for _, each in terms for doubt in each.doubts],
            max((each.roughness for _, each in terms), default=0.0),
        )


@dataclass(frozen=True, eq=False)
class Estimator:
    """The noiseless mean of any observable, from an experiment and its readout."""

    experiment: Experiment
    readout: Readout

    @functools.cached_property
    def unmitigated(self) -> Estimator:
        """The estimator of the raw shots."""
        experiment = self.experiment.uncorrected
        return Estimator(experiment, uncorrected(experiment.width))

    def mean(self, observable: Observable) -> Linearised:
        """The mean, given that the fixed columns are zero: a ratio, where there are any."""
        joint = self._joint(observable)
        if not self.experiment.fixed:
            return joint
        chance = self.acceptance
        if not chance.value:
            raise BFAError("Nothing is left of the shots once they are weighted. Take more shots.")
        value = joint.value / chance.value
        found = Linearised.sum([(1 / chance.value, joint), (-value / chance.value, chance)])
        return found._replace(value=value)

    @functools.cached_property
    def acceptance(self) -> Linearised:
        """The chance that the fixed columns are zero. For feed-forward alone, its truth is 1."""
        found = self._joint([Term(1.0)])
        stderr = found.uncertainty.stderr
        if not unresolved(found.value, stderr**2):
            return found
        doubt = (
            f"The chance of passing the post-selection, {found.value:.2g} ± {stderr:.2g}, cannot "
            "be told from zero, so what follows from it may be anything. Take more shots."
        )
        return found._replace(doubts=[*found.doubts, doubt])

    def parities(self, supports: Sequence[Support]) -> tuple[Array, Array, list[str]]:
        """The values, standard errors and doubts that `mean` gives parities, but much faster.

        A value is NaN where only `mean` can give it.
        """
        readout = self.readout
        if readout.of_parities:
            return Estimator(self.experiment, readout.of_parities).parities(supports)
        rows = self.experiment.strata[0].rows
        zeros = readout.evidence
        shared = zeros is not None and zeros.source.overlaps(rows.source)
        if shared or self.experiment.fixed or len(readout.correction.layers) > 1 or readout.rates:
            unknown = np.full(len(supports), np.nan)
            return unknown, unknown, []
        if not self._packed:
            return self._tabulated(supports)
        # Each value is v = raw / λ, with the variance (Var raw + v² Var λ) / λ².
        values, variances = parities.means(rows, supports)
        variances += unseen(2.0, rows.effective_shots) ** 2 * np.array([*map(self._read, supports)])
        doubts = []
        for found in self._eigenvalues(supports):
            values = values / found.values
            missed = (2 * values * readout.unseen_misread) ** 2 * [*map(len, found.supports)]
            variances = (variances + missed) / found.values**2 + values**2 * found.variances
            doubts = found.doubts(rows.shots, readout.shots)
        return values, np.sqrt(variances), doubts

    def _tabulated(self, supports: Sequence[Support]) -> tuple[Array, Array, list[str]]:
        """`parities` for those that are narrow enough for `Tables`, in batches of one shape."""
        readout = self.readout
        rows = self.experiment.strata[0].rows
        masks = max(len(each.sizes) for each in (rows, readout.correction.rows or rows))
        most = min(MOST_CELLS, 2 * len(rows.outcomes) + FEW_CELLS) // masks
        scorer = Scorer(readout.channels, rows.outcomes)  # for its parts alone
        found = np.full((5, len(supports)), np.nan)  # value, variance, and as in `Eigenvalues`
        shapes = defaultdict(list)
        for k, support in enumerate(supports):
            parts = scorer.parts(Term(1.0, parity=support))
            keys = sorted(parts.items(), key=lambda key: len(key[0].bits))
            shape = tuple(len(channel.bits) for channel, _ in keys)
            small = shape and shape[-1] <= MOST_GROUP_BITS and 2 ** sum(shape) <= most
            if small and all(bit in readout.correction.source_of for bit in support):
                readout.require(parts if readout.matrices else (), support)
                found[2:, k] = self._shrinking(parts, support)
                shapes[shape].append((k, keys))
        doubts = []
        for shape, members in shapes.items():
            for part in bits.slices(len(members), masks << sum(shape), MOST_CELLS):
                places, batch = zip(*members[part], strict=True)
                figures, wasted = self._batch(batch)
                found[:2, places] = figures[:2]
                found[3:, places] = np.maximum(found[3:, places], figures[2:])
                doubts += wasted
        if done := np.flatnonzero(~np.isnan(found[0])).tolist():
            eigenvalues = Eigenvalues([supports[k] for k in done], *found[2:, done])
            doubts = [*doubts[:1], *eigenvalues.doubts(rows.shots, readout.shots)]
            doubts += [] if readout.model_free else readout.doubts
        return found[0], np.sqrt(found[1]), doubts

    def _batch(self, keys: Sequence[Sequence[Key]]) -> tuple[Array, list[str]]:
        """What `_terms` does, for parities of one shape.

        Returns:
            (4, parities): each value, its variance, and the relative variance and noise of the
            calibration's own parity R, by which it was divided; and any doubt about the masks.
        """
        readout = self.readout
        rows = self.experiment.strata[0].rows
        shots = Tables(readout, rows, keys)
        weights = np.ones(len(keys))
        rough = np.zeros((2, len(keys)))
        zeros = None
        if readout.correction.rows:
            fitted = dict(zip(readout.channels, readout.fitted, strict=True))
            zeros = Tables(readout, readout.rows, [[(fitted[c], p) for c, p in k] for k in keys])
        divided = readout.model_free and len(keys[0]) > 1
        if zeros and divided:
            own = zeros.moments(zeros.scores)
            weights = 1 / np.where(unresolved(own.mean, own.noise), np.nan, own.mean)
            rough = np.array([own.variance, own.noise]) * weights**2
        scores = weights[:, None, None] * shots.scores
        sources = [(rows, shots.moments(scores))]
        values = sources[0][1].mean
        pulled = shots.pulled_back(weights)
        further = unseen(np.ptp(scores[:, 0], axis=1), rows.effective_shots) ** 2
        influence, misreads = (zeros or shots).influence(pulled)
        if zeros and divided:  # a value v moves by −v δR / R
            influence += zeros.influence(zeros.pulled_back(-values * weights))[0]
            influence -= (values * weights)[:, None, None] * zeros.scores
        if zeros:
            sources.append((readout.rows, zeros.moments(influence)))
        variances = further + misreads + sum(each.variance for _, each in sources)
        doubts = _masks_doubt(sources) if readout.masked else []
        return np.array([values, variances, *rough]), doubts

    def _read(self, support: Support) -> bool:
        """Whether a parity has a bit that the circuit writes. Any other always holds 0."""
        correction = self.readout.correction
        return any(bit in correction.source_of or not correction.layers for bit in support)

    @property
    def _packed(self) -> bool:
        """Whether the score of a parity is just its sign, over the calibration's mean of it."""
        return self.readout.model_free and not (self.readout.matrices or self.experiment.fixed)

    def _joint(self, observable: Observable) -> Linearised:
        """The mean of the observable times the projector on zeros in the fixed columns."""
        experiment = self.experiment
        readout = self.readout
        if isinstance(observable, Sequence):
            zeros = dict.fromkeys(experiment.fixed, 0)
            terms = [each._replace(fixed={**each.fixed, **zeros}) for each in observable]
            apart = self._packed or readout.of_parities
            plain = [each for each in terms if apart and not each.fixed]
            others = [each for each in terms if each.fixed] if plain else terms
            own = Estimator(experiment, readout.of_parities or readout)
            score = own._terms if readout.of_parities else own._packed_terms
            parts = [(1.0, score(plain))] if plain else []
            return Linearised.sum(parts + ([(1.0, self._terms(others))] if others else []))
        readout.require(readout.channels, range(experiment.fixed.stop))
        patterns = experiment.patterns(readout.masked)
        if callable(observable):
            scored = score_function(readout.channels, experiment, patterns, observable)
        else:
            table = np.zeros((2**experiment.spectators, 2**experiment.fixed.stop))
            table[:, : len(observable)] = observable
            scored = score_table(readout.channels, patterns, table.ravel())
        names = tuple(experiment.strata[0].rows.names)
        ranges = {(names, key): size for key, size in scored.ranges.items()}
        return self._linearised(scored._replace(ranges=ranges), readout.doubts)

    def _terms(self, terms: Sequence[Term]) -> Linearised:
        readout = self.readout
        patterns = self.experiment.patterns(readout.masked)
        scorer = Scorer(readout.channels, patterns.masks)
        plain = [k for k, term in enumerate(terms) if not term.fixed]
        for term in terms:
            # A symmetric channel's parity needs its own eigenvalue alone.
            whole = (c for c, part in scorer.parts(term).items() if part.fixed or readout.matrices)
            readout.require(whole, [*term.fixed, *term.parity])
        doubts = readout.doubts if len(plain) < len(terms) or not readout.model_free else []
        terms = list(terms)
        references: list[tuple[int, Support, float]] = []
        roughness = 0.0
        if plain:
            supports = [terms[k].parity for k in plain]
            *columns, divisors = zip(*(self._modelled(scorer, z) for z in supports), strict=True)
            found = Eigenvalues(supports, *map(np.array, columns))
            doubts = doubts + found.doubts(self.experiment.shots, readout.shots)
            roughness = found.variances.max()
            for k, own in zip(plain, divisors, strict=True):
                weight = terms[k].coefficient / math.prod(mean for _, mean in own)
                terms[k] = terms[k]._replace(coefficient=weight)
                references += [(k, inside, mean) for inside, mean in own]
        scored = scorer.score(patterns, terms)
        scored = scored._replace(ranges=self._by_term(terms, list(scored.ranges.values())))
        # A term v that was divided by the calibration's own parity R moves by −v δR / R.
        moved = [Term(-scored.means[k] / mean, parity=z) for k, z, mean in references]
        reference = self._on_zeros(moved) if moved else None
        return self._linearised(scored, doubts, reference)._replace(roughness=roughness)

    def _modelled(
        self, scorer: Scorer, support: Support
    ) -> tuple[float, float, float, list[tuple[Support, float]]]:
        """A parity's entries in `Eigenvalues`, and what it is to be divided by.

        The divisors are its bits in each layer, with the calibration's own mean of their parity.
        """
        readout = self.readout
        parts = scorer.parts(Term(1.0, parity=support))
        value, variance, noise = self._shrinking(parts, support)
        divisors: list[tuple[Support, float]] = []
        for layer in readout.correction.layers if readout.model_free else ():
            if sum(channel.bits[0] in layer for channel in parts) > 1:  # otherwise it is just 1
                inside = tuple(sorted(bit for bit in support if bit in layer))
                if inside not in readout.memo:
                    of_row = readout.zeros.patterns(True).of_row[0]
                    scores = self._on_zeros([Term(1.0, parity=inside)]).values[of_row]
                    readout.memo[inside] = readout.rows.moments(scores)
                own = readout.memo[inside]
                if unresolved(own.mean, own.noise):
                    raise unresolved_error(inside)
                variance = max(variance, own.variance / own.mean**2)
                noise = max(noise, own.noise / own.mean**2)
                divisors.append((inside, float(own.mean)))
        return value, variance, noise, divisors

    def _shrinking(self, parts: Mapping[Channel, Part], support: Support) -> tuple[float, ...]:
        """A parity's entries in `Eigenvalues`, by its channels alone."""
        shots = self.readout.shots
        product = 1.0
        noise = 0.0
        for channel, part in parts.items():
            table = channel.table
            value = table.eigenvalue(part.parity)
            variance = max(1 - value**2, 0) / shots
            if unresolved(value, variance):
                blamed = set(table.weak_bits(shots)) & set(support)
                raise unresolved_error([*(blamed or set(table.bits) & set(support))])
            product *= value
            noise += variance / value**2
        return product, noise, noise

    def _on_zeros(self, terms: Sequence[Term]) -> Scored:
        """Terms on the calibration's own shots, each corrected under its mask."""
        patterns = self.readout.zeros.patterns(True)
        return Scorer(self.readout.fitted, patterns.masks).score(patterns, terms)

    def _eigenvalues(self, supports: Sequence[Support]) -> list[Eigenvalues]:
        """The calibration's own mean of each parity, in each layer."""
        return [
            Eigenvalues.of(self.readout.rows, [[k for k in z if k in layer] for z in supports])
            for layer in self.readout.correction.layers
        ]

    def _packed_terms(self, terms: Sequence[Term]) -> Linearised:
        """A sum of parities. A term v moves by −v δλ / λ, and by −2v δp / (1 − 2p)."""
        readout = self.readout
        rows = self.experiment.strata[0].rows
        supports = [each.parity for each in terms]
        used = sorted({bit for support in supports for bit in support})
        readout.require((), used)
        layers = self._eigenvalues(supports)
        kept = dict(zip(used, 1 - 2 * np.array(readout.chances(used)), strict=True))
        weights = np.array([c * math.prod(kept[bit] for bit in z) for c, _, z in terms])
        weights = weights / math.prod(each.values for each in layers)
        values = weights * parities.moments(rows, supports).mean
        missed = self._by_term(terms, 2 * weights)
        missed = {key: unseen(size, rows.effective_shots) for key, size in missed.items()}
        scores = {signed_sum(rows, supports, weights): 1.0}
        influences = [Influence("shots", rows.source, rows, scores, missed)]
        by_rate: dict[int, float] = defaultdict(float)
        for found in layers:
            zeros = readout.rows
            slopes = -values / found.values
            misreads: dict[Hashable, float] = defaultdict(float)
            for support, value, slope in zip(found.supports, values, slopes, strict=True):
                for bit in support:
                    by_rate[bit] -= 2 * value / kept[bit]
                    misreads[zeros.names[bit], None] -= 2 * slope * readout.unseen_misread
            scores = {signed_sum(zeros, found.supports, slopes): 1.0}
            influences.append(Influence("calibration", zeros.source, zeros, scores, misreads))
        uncertainty = self._with_rates(Uncertainty.of(*influences), by_rate)
        if not layers:
            return Linearised(float(values.sum()), uncertainty)
        _, eigenvalues, variances, noises = zip(*layers, strict=True)
        found = Eigenvalues(supports, np.prod(eigenvalues, 0), *np.sum([variances, noises], 1))
        doubts = found.doubts(rows.shots, readout.shots)
        return Linearised(float(values.sum()), uncertainty, doubts, found.variances.max())

    def _by_term(self, terms: Sequence[Term], ranges: Sequence[float]) -> dict[Hashable, float]:
        """The range of each term, under a key that is the same in every marginal of these shots.

        Terms that fix the same bits to other values exclude each other, so only the largest counts.
        """
        rows = self.experiment.strata[0].rows
        inverted = [False] * rows.num_bits
        if rows.inverted is not None:
            inverted = bits.unpack(rows.inverted, rows.num_bits)[0].tolist()
        kinds: dict[Hashable, dict[Hashable, float]] = defaultdict(lambda: defaultdict(float))
        for term, size in zip(terms, ranges, strict=True):
            # A ratio's denominator misses the same outcomes as its numerator, which counts them.
            if self._read(term.parity) or len(term.fixed) > len(self.experiment.fixed):
                ones = (rows.names[k] for k, value in term.fixed.items() if value != inverted[k])
                shape = tuple(frozenset(rows.names[k] for k in each) for each in term[1:])
                kinds[shape][frozenset(ones)] += size
        return {(key, frozenset(each)): max(each.values(), key=abs) for key, each in kinds.items()}

    def _linearised(
        self, scored: Scored, doubts: Sequence[str], reference: Scored | None = None
    ) -> Linearised:
        """The mean of some scores, with the influence of each stratum and of the calibration."""
        experiment = self.experiment
        readout = self.readout
        patterns = experiment.patterns(readout.masked)
        influences = []
        for k, stratum in enumerate(experiment.strata):
            rows = stratum.rows
            scores = _scores(experiment, k, readout.masked, scored.rescore or scored.values)
            known = rows.moments(stratum.weigh(scored.values[patterns.of_row[k]]))
            influences.append(Influence("shots", rows.source, rows, {scores: 1.0}, known=known))
        value = math.fsum(each.moments.mean for each in influences)
        shots = experiment.strata[0].rows.effective_shots
        missed = {key: unseen(size, shots) for key, size in scored.ranges.items()}
        drawn = {("draws", *scored.ranges): scored.draws} if scored.draws else {}
        influences[0].independent = missed | drawn
        if readout.shots < np.inf:
            influences.append(self._calibration(scored.slopes, reference))
        by_rate: dict[int, float] = {}
        for channel, slope in scored.slopes.items() if readout.rates else ():
            found = channel.preparation_slopes(slope, readout.chances(channel.bits))
            by_rate.update(zip(channel.bits, found, strict=True))
        uncertainty = self._with_rates(Uncertainty.of(*influences), by_rate)
        return Linearised(value, uncertainty, doubts)

    def _calibration(self, slopes: Slopes, reference: Scored | None) -> Influence:
        """The calibration's influence: through the channels, and through its own parities."""
        readout = self.readout
        evidence = readout.evidence
        assert evidence is not None
        effects = _effects(slopes)
        further = readout.further(effects)
        if isinstance(evidence, Matrices):
            return Influence("calibration", evidence.source, independent=further)
        masked = readout.matrices is not None
        scores = []
        if reference is not None:
            effects += _effects(reference.slopes)
            scores.append(_scores(readout.zeros, 0, True, reference.rescore or reference.values))

        def through_channels(reads: Reads) -> Array:
            return sum((each.of(reads) for each in effects), np.zeros(len(reads.outcomes)))

        found: Array | Callable[[Reads], Array] = through_channels
        if sum(each.values.size for each in effects) > len(evidence.outcomes):  # too large to keep
            found = through_channels(readout.zeros.patterns(masked).reads)
        scores.append(_scores(readout.zeros, 0, masked, found))
        weighted = dict.fromkeys(scores, 1.0)
        return Influence("calibration", evidence.source, evidence, weighted, further)

    def _with_rates(self, error: Uncertainty, by_column: Mapping[int, float]) -> Uncertainty:
        """An error with that of the preparation rates, given the derivative by each column's."""
        if (rates := self.readout.rates) is None:
            return error
        slopes: dict[int, float] = defaultdict(float)
        for column, bit in self.readout.correction.source_of.items():
            if column in by_column and not math.isnan(rates.values[bit]):
                slopes[bit] += by_column[column]
        return Uncertainty.sum([(1.0, error), (1.0, rates.uncertainty(slopes))])


def masks_doubt(uncertainty: Uncertainty) -> list[str]:
    """A warning where masks differ so much, beyond chance, that more shots would be wasted."""
    members = (each for pool in uncertainty.pools for each in pool.members)
    return _masks_doubt([(each.rows, each.moments) for each in members if each.rows])


def _masks_doubt(sources: Sequence[tuple[Rows, Moments]]) -> list[str]:
    """The same for the worst of any number of estimates, whose moments are then arrays."""
    if all((rows.whole or rows.design).complete for rows, _ in sources):
        return []  # there are no more masks to be had
    noise = np.atleast_1d(sum(each.noise for _, each in sources))
    ratio = sum(each.spread for _, each in sources) / np.where(noise > 0, noise, np.inf)
    if not (large := ratio > _DOMINANT).any():
        return []
    # Shot noise alone gives the spread a chi-squared law, with Satterthwaite's degrees of freedom.
    clustered = [(m, m.deviations.shape[-1]) for _, m in sources if m.deviations is not None]
    uncertain = sum(m.noise**2 / min(m.freedom, count - 1) for m, count in clustered)
    freedom = noise[large] ** 2 / np.atleast_1d(uncertain)[large]
    ratio = ratio[large][special.chdtrc(freedom, freedom * ratio[large]) < _BY_CHANCE]
    if not ratio.size:
        return []
    return [
        f"The spread between masks makes this error bar {math.sqrt(ratio.max()):.1f} times as "
        "wide as shot noise would, which is a sign of crosstalk or drift. More masks would help, "
        "and more shots would not: set masks= to 64 or more."
    ]


def _effects(slopes: Mapping[Channel, Array]) -> list[Effect]:
    return [channel.pull_back(slope) for channel, slope in slopes.items() if channel.pull_back]


def _scores(
    experiment: Experiment, index: int, masked: bool, found: Array | Callable[[Reads], Array]
) -> Scores:
    """The scores of a stratum's rows, from those of the patterns or from a function of reads."""
    stratum = experiment.strata[index]

    def scores(part: slice) -> Array:
        if callable(found) and (part != EVERY_ROW or len(experiment.strata) > 1):
            return stratum.weigh(found(experiment.reads(stratum, masked, part)), part)
        patterns = experiment.patterns(masked)
        values = found(patterns.reads) if callable(found) else found
        return stratum.weigh(values[patterns.of_row[index][part]], part)

    return scores
