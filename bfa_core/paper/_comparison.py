"""Runs the four schemes of Table I side by side, through any adapter."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bfa_core.adapters.contract import Compiled
from bfa_core.data import archive, bits
from bfa_core.data.bits import Array
from bfa_core.data.masks import Seed
from bfa_core.errors import BFAError, listing
from bfa_core.mitigators import display
from bfa_core.mitigators.result import Result
from bfa_core.paper._baselines import Scheme, fit_baseline, prepared_states
from bfa_core.paper._matrices import check_width
from bfa_core.paper._results import BaselineResult
from bfa_core.running.answers import Several
from bfa_core.running.compiling import layers
from bfa_core.running.executing.ledger import Ledger
from bfa_core.running.job import Job, JobError
from bfa_core.running.options import check_shots
from bfa_core.running.pipeline import Pipeline
from bfa_core.running.planning.schedule import Schedule
from bfa_core.running.planning.strategy import Strategy
from bfa_core.running.planning.twirling import Section, TwirledCircuit

_BASELINES: tuple[Scheme, ...] = ("full", "tpn")
_SHOTS_PER_STATE = 100
_ROWS_SHOWN = 8


def compare(
    circuits: Any,
    backend: Any,
    *,
    shots: int,
    calibration_shots: int | None = None,
    seed: Seed = None,
    compiler: Any = None,
    save_to: archive.PathLike | None = None,
) -> Any:
    """Run a circuit with and without flips, and mitigate it by all four schemes of Table I.

    All schemes use one compilation and equal budgets. Each circuit runs twice, and there are three
    calibrations, since "bfa" and "bfa+tpn" share theirs.

    Args:
        circuits: A circuit that measures at most 12 qubits, once each, at its end; or a list of
            them that measure the same physical qubits.
        shots: For each circuit, with flips and again without.
        calibration_shots: For each calibration; by default the paper's 100 × 2**n. It is rounded
            up to a multiple of the number of states or masks.
        save_to: A file for `bfa.load` and `Comparison.from_job`. The other arguments are those of
            `bfa.run`.

    Returns:
        A `Comparison`, or a list of them for a list of circuits.

    Raises:
        BFAError: For bad input, before any shot is spent.
        JobError: If a batch fails. Its `job` keeps the others.
    """
    pipeline = Pipeline(backend, shots, {"seed": seed, "compiler": compiler})
    request = pipeline.compile(circuits)
    width = _check_circuits(request.circuits)
    budget = _SHOTS_PER_STATE << width if calibration_shots is None else calibration_shots
    if check_shots(budget, "calibration_shots") < 2**width:
        raise BFAError(
            f"Full mitigation prepares {2**width:,} states, so calibration_shots must be at least "
            f"that. The paper uses {_SHOTS_PER_STATE << width:,}."
        )
    settings = replace(pipeline.settings, calibration_shots=int(budget))
    strategy = Strategy(request, settings)
    layout = pipeline.layout(strategy, ["compare", request.digests])
    *flipped, calibration = layout.equal().circuits
    twirled = [*flipped]
    for each in flipped:
        twirled.append(_fixed(each, np.zeros(1, int), len(each.flips) * each.shots))
    for scheme in _BASELINES:
        twirled.append(_fixed(calibration, prepared_states(scheme, width), int(budget)))
    # The job's own answer is the flipped circuits alone, which is right wherever it is loaded.
    ledger = Ledger.begin(strategy, layout.schedule([*twirled, calibration]), save_to)
    job = Job(ledger, pipeline.target)
    job.advance()
    return Comparison.from_job(job)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Mapping[str, Any]):
    """One circuit's result under each scheme. Print it for a table of the commonest outcomes.

    The keys are "raw" (no flips and no mitigation), "full", "tpn", "bfa" and "bfa+tpn". "full" and
    "tpn" give a `BaselineResult`, and the others a `bfa.Result`.
    """

    _results: Mapping[str, Result | BaselineResult]

    @classmethod
    def from_job(cls, job: Job, backend: Any = None) -> Any:
        """What `compare` would have returned, from its job after a failure, interrupt or load.

        Args:
            backend: Needed by a loaded job that still has batches to fetch.
        """
        if not isinstance(job, Job) or not _is_comparison(job.ledger.stages[0].schedule):
            raise BFAError("from_job takes the Job that compare made. For others use job.result().")
        try:
            job.result(backend)
        except JobError as error:
            raise JobError(f"{error} Then call Comparison.from_job on it.", job) from error
        schedule, results = job.ledger.stages[0].schedule, job.results()
        calibration, count = results[0].calibration, schedule.experiments // 2 - 1
        assert calibration is not None
        comparisons = []
        for k in range(count):
            readings = sorted(schedule.circuits[k].compiled.measurements, key=lambda m: m.bit or 0)
            order = [calibration.qubits.index(reading.qubit) for reading in readings]
            written = tuple(reading.bit or 0 for reading in readings)
            raw = results[count + k].unmitigated()
            found: dict[str, Result | BaselineResult] = {"raw": raw}
            for scheme, prepared in zip(_BASELINES, results[-2:], strict=True):
                baseline = fit_baseline(prepared.data.subset(order), scheme)
                found[scheme] = BaselineResult(baseline, raw.data, written)
            for scheme_name, model in (("bfa", "dense"), ("bfa+tpn", "independent")):
                correction = replace(results[k].correction, choice=model)
                found[scheme_name] = replace(results[k], correction=correction)
            comparisons.append(cls(found))
        return comparisons if isinstance(schedule.answer, Several) else comparisons[0]

    def __getitem__(self, scheme: str) -> Any:
        return self._results[scheme]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return f"<Comparison of {listing(self)}: {self['raw'].shots:,} shots each>"

    def __str__(self) -> str:
        counts, refusals = self["raw"].counts, {}
        table = [["outcome", *self]]
        for outcome in sorted(counts, key=counts.get, reverse=True)[:_ROWS_SHOWN]:
            table.append([outcome])
            for scheme, result in self.items():
                try:
                    table[-1].append(str(result.probability(outcome)))
                except BFAError as error:
                    table[-1].append("refused")
                    refusals[scheme] = f"{scheme}: {error}"
        return "\n".join([display.table(table), *refusals.values()])


def _check_circuits(compiled: Sequence[Compiled]) -> int:
    """The number of qubits that every circuit measures."""
    sites = []
    for circuit in compiled:
        readings = circuit.measurements
        if len(layers.split(readings)) > 1 or any(
            reading.steers or not reading.terminal or reading.bit is None for reading in readings
        ):
            raise BFAError(
                "The baselines need each qubit measured once, into its own bit, at the end of the "
                "circuit. For mid-circuit measurements, use bfa.run."
            )
        check_width(len(readings))
        sites.append({(reading.qubit, reading.instruction) for reading in readings})
    if odd := set.union(*sites) - set.intersection(*sites):
        raise BFAError(
            "Once compiled, the circuits do not all read the qubits "
            f"{listing(sorted({str(qubit) for qubit, _ in odd}))} alike. Compare them one at a "
            "time, or compile them to the same qubits."
        )
    return len(sites[0])


def _fixed(circuit: TwirledCircuit, states: Array, shots: int) -> TwirledCircuit:
    """A circuit with X gates that spell each of these indices, which share the shots equally."""
    flips = bits.unpack(states.astype(bits.WORD)[:, None], len(circuit.compiled.measurements))
    sections = (Section(len(flips), None),)
    return replace(circuit, flips=flips, sections=sections, shots=-(-shots // len(flips)))


def _is_comparison(schedule: Schedule) -> bool:
    """Whether the experiments are circuits under flips, the same without, and both baselines."""
    count = schedule.experiments // 2 - 1
    if count < 1 or len(schedule.circuits) != 2 * count + 3:
        return False
    unflipped = [not each.flips.any() for each in schedule.circuits[: schedule.experiments]]
    return unflipped == [False] * count + [True] * count + [False] * 2
