"""Joins the steps for one backend: compile, plan, and hand over to a job."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from bfa_core.adapters.contract import Measurement
from bfa_core.adapters.registry import is_function, resolve
from bfa_core.data.archive import PathLike
from bfa_core.running.answers import TheCalibration
from bfa_core.running.compiling.compiler import Compiler
from bfa_core.running.compiling.request import (
    Request,
    compile_request,
    not_an_observable,
    origin_of,
)
from bfa_core.running.executing.ledger import Ledger
from bfa_core.running.job import Job
from bfa_core.running.manual import Plan
from bfa_core.running.options import Options, Precision, Settings
from bfa_core.running.planning.layout import Layout
from bfa_core.running.planning.precision.goal import Goal
from bfa_core.running.planning.strategy import Strategy
from bfa_core.running.seeds import Seeds


class Pipeline:
    """One backend with one set of options. Every way of running circuits goes through it."""

    def __init__(self, backend: Any, shots: int, options: Options, *, cache: bool = False) -> None:
        self.settings = Settings.parse(shots, options)
        self.seeds = Seeds(options.get("seed"))
        self._waiting: tuple[Any, Any, Any, bool] | None
        self._waiting = backend, options.get("run_options"), options.get("compiler"), cache
        if not is_function(backend):
            self._connect(None)

    def _connect(self, example: Any) -> None:
        """Find the adapter. A function has none until its first circuit or qubit shows the SDK."""
        if self._waiting is not None:
            backend, run_options, compiler, cache = self._waiting
            self.target = resolve(backend, example).with_run_options(run_options)
            self.compiler = Compiler(self.target, compiler, self.seeds.for_compiler, cache=cache)
            self._waiting = None

    def compile(
        self,
        circuits: Any,
        observable: Any = None,
        sweep: Any = None,
        *,
        weighted: bool = False,
        estimates: bool = False,
    ) -> Request:
        """The request of `bfa.run` or, if it `estimates`, of `bfa.estimate`."""
        self._connect(circuits)
        if observable is None and (estimates or weighted):
            raise not_an_observable(self.target.plugin.sdk, observable)
        return compile_request(self.compiler, circuits, observable, sweep, weighted=weighted)

    def strategy(
        self, request: Request, precision: Precision | None, settings: Settings | None = None
    ) -> Strategy:
        """That of a request. `settings` replace the pipeline's own."""
        settings = settings or self.settings
        if precision is None:
            return Strategy(request, settings)
        settings = replace(settings, shots=1, calibration_shots=None, extra=True)
        replaceable = settings.calibration not in (None, self.settings.calibration)
        return Goal(request, settings, 0, precision, replaceable)

    def layout(
        self, strategy: Strategy, work: object = None, wanted: Sequence[Sequence[Measurement]] = ()
    ) -> Layout:
        """That of a first stage. Its random numbers depend on the seed and on all that is run."""
        settings = strategy.settings
        work = work or strategy.request.digests
        if isinstance(strategy, Goal):
            work = work, strategy.precision
        rng = self.seeds.for_request(self.target.name, work, settings.description)
        return Layout(self.compiler, strategy.request, settings, rng, wanted)

    def job(
        self, strategy: Strategy, save_to: PathLike | None, layout: Layout | None = None
    ) -> Job:
        """A job with its first stage planned, and not yet sent."""
        first = strategy.first(layout or self.layout(strategy))
        return Job(Ledger.begin(strategy, first, save_to), self.target)

    def calibration_job(self, qubits: Any, save_to: PathLike | None) -> Job:
        """The job of `bfa.calibrate`, not yet sent."""
        qubits = list(qubits) if isinstance(qubits, Iterator | set | frozenset) else qubits
        self._connect(qubits)
        readings = self.compiler.readings(qubits)
        request = Request([], [], TheCalibration(), origin_of(self.compiler, ["qubits"]))
        strategy = Strategy(request, self.settings)
        layout = self.layout(strategy, [reading.qubit for reading in readings], [readings])
        return self.job(strategy, save_to, layout)

    def plan(self, strategy: Strategy) -> Plan:
        """What a job would send, for the user to look at or to run."""
        layout = self.layout(strategy)
        if waits := layout.waits:
            strategy.settings = replace(strategy.settings, feed_forward=False)
            layout = self.layout(strategy)
        return Plan(strategy.forecast(layout), layout, waits=waits, rounds=strategy.can_be_left)


def finish(job: Job) -> Any:
    """Send a job, wait for it, and return its answer."""
    job.advance()
    job.wait()
    return job.answer()
