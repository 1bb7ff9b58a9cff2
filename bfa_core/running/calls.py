"""The one-call interface."""

# An SDK's circuit has no type in the core, so the overload for one circuit admits a list too.
# mypy: disable-error-code="overload-overlap"

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, Literal, Unpack, overload

from bfa_core.adapters.contract import Limits
from bfa_core.data.archive import PathLike
from bfa_core.data.masks import Seed
from bfa_core.errors import BFAError
from bfa_core.mitigators.estimates import Estimate
from bfa_core.mitigators.result import Result
from bfa_core.models.calibration import Calibration
from bfa_core.running.job import Job
from bfa_core.running.manual import Plan
from bfa_core.running.options import Options, Precision
from bfa_core.running.pipeline import Pipeline, finish
from bfa_core.running.planning.strategy import Strategy

_Many = list[Any] | tuple[Any, ...]


class _Saved(Options, total=False):
    save_to: PathLike | None


class _Spent(_Saved, total=False):
    shots: int | None
    precision: float | None
    max_shots: int | None


@overload
def run(
    circuits: _Many, backend: Any, *, shots: int, sweep: None = None, **options: Unpack[_Saved]
) -> list[Result]: ...
@overload
def run(
    circuits: _Many, backend: Any, *, shots: int, sweep: Iterable[Any], **options: Unpack[_Saved]
) -> list[list[Result]]: ...
@overload
def run(
    circuits: object, backend: Any, *, shots: int, sweep: None = None, **options: Unpack[_Saved]
) -> Result: ...
@overload
def run(
    circuits: object, backend: Any, *, shots: int, sweep: Iterable[Any], **options: Unpack[_Saved]
) -> list[Result]: ...
def run(
    circuits: Any,
    backend: Any,
    *,
    shots: int,
    sweep: Any = None,
    save_to: PathLike | None = None,
    **options: Unpack[Options],
) -> Any:
    """Compile once, calibrate the qubits really measured, run under flips, and undo them.

    Args:
        circuits: A circuit of Cirq, pytket, Qiskit or any SDK with an adapter, or a list of them.
        backend: A backend or sampler of the same SDK; or a function `executor(circuits, shots)`
            that returns the SDK's results, or counts, for each circuit.
        shots: For each circuit. It is rounded up to a multiple of the number of masks.
        sweep: Sets of parameter values, each in the SDK's usual form. The answer is then a list,
            with what would have been returned for each.
        save_to: A file for `bfa.load`, which records each batch as it is sent and collected. A job
            that is there already, and was never collected, is kept beside it.
        seed: An integer or a NumPy generator, which makes masks, compilation and local simulators
            repeatable. Calls that run different things get unrelated noise from one seed.
        masks: A count of balanced masks; "independent"; "per_shot"; or an array, (masks, bits).
            A mask says which qubits get a flip. By default, balanced masks are chosen for you.
        calibration: One to use instead of calibrating.
        calibration_shots: The shots of each layer of the calibration. By default they equal
            `shots`, which lets both share a job.
        preparation: "separate" reads each qubit twice in the calibration, and corrects readout
            alone. By default a qubit that starts in 1 counts as misread.
        model: A name that `Calibration.fit` takes, or a model fitted to `calibration`. The default
            is "auto".
        compiler: A function from circuit to circuit or a pass of the SDK, in place of the default
            compilation; "minimal" to place, route and translate but cancel nothing; False for none.
        feed_forward: True, the default, corrects conditions that saw a misread bit. False only
            tracks the flips through them.
        max_overhead: The largest `Result.overhead` that feed-forward mitigation may have. The
            default is 100.
        max_circuits: The most circuits that the call may send, calibration included. The default
            masks are cut to fit, and what still does not fit is refused.
        limits: A `bfa.adapters.Limits` on jobs and shots, kept together with the backend's own.
        run_options: Keyword arguments for the backend's own call.

    Returns:
        A `Result`; for a list of circuits, a list of them that share one calibration.

    Raises:
        BFAError: For bad input, before any shot is spent.
        JobError: If a circuit fails. Its `job` keeps the others.
    """
    pipeline = Pipeline(backend, shots, options)
    strategy = pipeline.strategy(pipeline.compile(circuits, None, sweep), None)
    return finish(pipeline.job(strategy, save_to))


def submit(
    circuits: Any,
    backend: Any,
    *,
    shots: int | None = None,
    observable: Any = None,
    precision: float | None = None,
    max_shots: int | None = None,
    sweep: Any = None,
    save_to: PathLike | None = None,
    **options: Unpack[Options],
) -> Job:
    """As `run` or, given an observable, as `estimate`; but return once everything is sent.

    It waits on a backend whose jobs die with the process, and for the calibration that
    feed-forward mitigation needs first, unless one is given. With a `precision` it returns once
    the pilot is queued, and the job's `status`, `resubmit` or `result` sends the later rounds.

    Returns:
        A `Job`, whose `result` is what `run` or `estimate` would have returned.

    Raises:
        JobError: If a circuit could not be sent. Its `job` keeps the others.
    """
    spend = shots, precision, max_shots
    pipeline, strategy = _prepare(circuits, observable, backend, spend, sweep, options)
    job = pipeline.job(strategy, save_to)
    job.advance(wait=False)
    job.raise_for([run for run in job.runs if run.error or run.state == "unsent"])
    return job


def plan(
    circuits: Any,
    backend: Any,
    *,
    shots: int | None = None,
    observable: Any = None,
    precision: float | None = None,
    max_shots: int | None = None,
    sweep: Any = None,
    save_to: PathLike | None = None,
    **options: Unpack[Options],
) -> Plan:
    """As `submit`, but send and save nothing: show the cost, and hand out the circuits.

    Returns:
        A `Plan`, which prints its jobs, circuits and shots, and takes back the SDK's results.
    """
    spend = shots, precision, max_shots
    pipeline, strategy = _prepare(circuits, observable, backend, spend, sweep, options)
    return pipeline.plan(strategy)


def calibrate(
    backend: Any,
    qubits: Any,
    *,
    shots: int,
    seed: Seed = None,
    masks: Any = None,
    preparation: Literal["separate"] | None = None,
    save_to: PathLike | None = None,
    limits: Limits | None = None,
    run_options: Mapping[str, Any] | None = None,
) -> Calibration:
    """Measure the all-zero state under flips, for any model and any later circuit.

    Args:
        qubits: A list of physical qubits, as the SDK names them. The other arguments are those of
            `run`.

    Returns:
        A `Calibration` whose bit i is `qubits[i]`.
    """
    options = Options(
        seed=seed, masks=masks, preparation=preparation, limits=limits, run_options=run_options
    )
    pipeline = Pipeline(backend, shots, options)
    return finish(pipeline.calibration_job(qubits, save_to))


@overload
def estimate(
    circuit: _Many,
    observable: _Many,
    backend: Any,
    *,
    sweep: Iterable[Any] | None = None,
    **options: Unpack[_Spent],
) -> list[list[Any]]: ...
@overload
def estimate(
    circuit: _Many,
    observable: object,
    backend: Any,
    *,
    sweep: None = None,
    **options: Unpack[_Spent],
) -> list[Estimate]: ...
@overload
def estimate(
    circuit: _Many,
    observable: object,
    backend: Any,
    *,
    sweep: Iterable[Any],
    **options: Unpack[_Spent],
) -> list[list[Estimate]]: ...
@overload
def estimate(
    circuit: object,
    observable: _Many,
    backend: Any,
    *,
    sweep: None = None,
    **options: Unpack[_Spent],
) -> list[Estimate]: ...
@overload
def estimate(
    circuit: object,
    observable: _Many,
    backend: Any,
    *,
    sweep: Iterable[Any],
    **options: Unpack[_Spent],
) -> list[list[Estimate]]: ...
@overload
def estimate(
    circuit: object,
    observable: object,
    backend: Any,
    *,
    sweep: None = None,
    **options: Unpack[_Spent],
) -> Estimate: ...
@overload
def estimate(
    circuit: object,
    observable: object,
    backend: Any,
    *,
    sweep: Iterable[Any],
    **options: Unpack[_Spent],
) -> list[Estimate]: ...
def estimate(
    circuit: Any,
    observable: Any,
    backend: Any,
    *,
    shots: int | None = None,
    precision: float | None = None,
    max_shots: int | None = None,
    sweep: Any = None,
    save_to: PathLike | None = None,
    **options: Unpack[Options],
) -> Any:
    """The mitigated mean of a Pauli sum in the state that a circuit prepares.

    Terms that commute qubit by qubit share shots, and all share one calibration.

    Args:
        circuit: A circuit, or a list of them, such as the scales of an extrapolation.
        observable: The SDK's Pauli string or sum, on the circuit's own qubits, or a list of them.
        shots: For each basis that is measured.
        precision: In place of `shots`, the standard error wanted of every estimate. A pilot and a
            few rounds split the shots between the bases and the calibration, and each estimate's
            `spending` says how.
        max_shots: The most that a precision may cost, pilot and calibration included. If it is
            too few, the answer is the best value that it buys, with a warning. The other arguments
            are those of `run`.

    Returns:
        An `Estimate`, in a list for each argument that is a list: the sweep outermost, then the
        circuits, then the observables.

    Raises:
        BFAError: If an observable is not Hermitian.
        JobError: After the pilot, if a precision would take more than 10⁸ shots.
    """
    spend = shots, precision, max_shots
    pipeline, strategy = _prepare(
        circuit, observable, backend, spend, sweep, options, estimates=True
    )
    return finish(pipeline.job(strategy, save_to))


def _prepare(
    circuits: Any,
    observable: Any,
    backend: Any,
    spend: tuple[Any, ...],
    sweep: Any,
    options: Options,
    *,
    estimates: bool = False,
) -> tuple[Pipeline, Strategy]:
    """Check and compile a call. `spend` is its shots, precision and max_shots."""
    goal = Precision.instead_of(*spend)
    if goal is None and spend[0] is None:
        raise BFAError("Give shots, or with an observable, the precision that is wanted.")
    pipeline = Pipeline(backend, 1 if goal else spend[0], options)
    if goal and pipeline.settings.calibration_shots is not None:
        raise BFAError("A precision chooses the calibration's shots. Leave calibration_shots out.")
    request = pipeline.compile(
        circuits, observable, sweep, weighted=bool(goal), estimates=estimates
    )
    return pipeline, pipeline.strategy(request, goal)
