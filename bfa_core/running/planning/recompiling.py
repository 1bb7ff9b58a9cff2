"""Puts the circuits back into a loaded job, checked to be the ones that it began with."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from bfa_core.adapters.contract import Compiled, Measurement
from bfa_core.adapters.registry import Adapted
from bfa_core.errors import BFAError, listing, warn
from bfa_core.running.compiling import layers
from bfa_core.running.compiling.compiler import Compiler
from bfa_core.running.compiling.request import Origin, Request, compile_request
from bfa_core.running.planning.schedule import Schedule


class Arguments(NamedTuple):
    """What the user gave `Job.resubmit`, each None if it was left out."""

    circuits: Any
    observable: Any
    sweep: Any
    compiler: Any


def recompile(
    first: Schedule, request: Request, target: Adapted, given: Arguments
) -> tuple[Schedule, Request]:
    """A job's first schedule and its strategy's request, both holding their circuits again."""
    origin = _check_arguments(first.origin, given, target)
    choice = origin.compiler if given.compiler is None else given.compiler
    compiler = Compiler(target, choice, origin.seed)
    experiments: Sequence[Compiled] = []
    if "qubits" in origin.arguments:
        wanted = [compiler.readings(given.circuits)]
    else:
        arguments = given.circuits, given.observable, given.sweep
        experiments = compile_request(compiler, *arguments, weighted=origin.weighted).circuits
        wanted = layers.to_calibrate(experiments)
    calibrations = _calibrations(first, compiler, wanted)
    if origin.sources is None:
        found = {compiler.checked_digest(each): each for each in (*calibrations, *experiments)}
        request = replace(request, circuits=_look_up(found, request.digests))
        return _holding(first, _look_up(found, [each.digest for each in first.circuits])), request
    if origin.sources:
        _check_format_1(compiler, given.circuits, origin.sources)
    return _holding(first, [*experiments[: first.experiments], *calibrations]), request


def filled(schedule: Schedule, request: Request, target: Adapted) -> Schedule:
    """A later schedule from a file, holding the circuits of its job's request."""
    own = _calibrations(schedule, Compiler(target), layers.to_calibrate(request.circuits))
    return _holding(schedule, [*request.circuits[: schedule.experiments], *own])


def _calibrations(
    schedule: Schedule, compiler: Compiler, wanted: Sequence[Sequence[Measurement]]
) -> list[Compiled]:
    repeated = any(m.repeats for each in schedule.circuits for m in each.compiled.measurements)
    return [] if schedule.calibration else compiler.calibration_circuits(wanted, repeated=repeated)


def _holding(schedule: Schedule, compiled: Sequence[Compiled]) -> Schedule:
    before = [each.compiled.measurements for each in schedule.circuits]
    if [each.measurements for each in compiled] != before:
        raise _other_circuits()
    pairs = zip(schedule.circuits, compiled, strict=True)
    return replace(schedule, circuits=tuple(replace(a, compiled=b) for a, b in pairs))


def _check_arguments(origin: Origin | None, given: Arguments, target: Adapted) -> Origin:
    if origin is None:
        raise BFAError(
            "This sweep or estimate was saved in format 1, which does not say what circuits it "
            "runs. Its running batches can still be collected; otherwise run it again."
        )
    if given.circuits is None:
        raise BFAError(
            "A saved job holds no circuits. Give resubmit the circuits that the job was made from, "
            "or for a calibration the qubits."
        )
    needed = [name for name in ("observable", "sweep", "run_options") if name in origin.arguments]
    needed += ["compiler"] * (origin.compiler == "own")
    held = given._asdict() | {"run_options": target.run_options}
    if missing := [f"{name}=" for name in needed if held[name] is None]:
        raise BFAError(
            f"The job was made with {listing(missing)}, which a file cannot hold. Give resubmit "
            "the same again."
        )
    return origin


def _look_up(found: Mapping[str, Compiled], digests: Sequence[str | None]) -> list[Compiled]:
    if not found.keys() >= set(digests):
        raise _other_circuits()
    return [found[str(digest)] for digest in digests]


def _check_format_1(compiler: Compiler, circuits: Any, sources: Sequence[str]) -> None:
    if list(map(compiler.digest, compiler.as_list(circuits)[0])) != list(sources):
        raise _other_circuits()
    warn(
        "This job was saved in format 1, which does not record how its circuits were compiled. If "
        "it was made with compiler=, give resubmit the same one, or two circuits will be mixed."
    )


def _other_circuits() -> BFAError:
    return BFAError(
        "Once compiled, these are not the circuits that the job was made from, so nothing was "
        "sent. Give the same circuits, observable=, sweep= and compiler=, with the same release "
        "of the SDK; or take what has finished from job.results()."
    )
