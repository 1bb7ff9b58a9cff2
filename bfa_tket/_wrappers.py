"""A pytket Backend that runs every circuit under flips on another backend."""

from __future__ import annotations

import uuid
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from typing import Any

from pytket.backends import Backend, CircuitNotRunError, CircuitStatus, ResultHandle, StatusEnum
from pytket.backends.backendinfo import BackendInfo
from pytket.backends.backendresult import BackendResult
from pytket.circuit import Bit, Circuit
from pytket.passes import BasePass, CustomPass
from pytket.pauli import QubitPauliString
from pytket.predicates import NoSymbolsPredicate, Predicate
from pytket.utils import OutcomeArray, QubitPauliOperator

import bfa_core as bfa
from bfa_core.adapters import listing, resolve, whole_number
from bfa_core.adapters._shared import Bits
from bfa_core.running.dropins import Order, ShotChoice, Submission
from bfa_tket import _backends, _jobs
from bfa_tket._bare import BareBackend
from bfa_tket._flattening import result_bits
from bfa_tket._vendors import vendor_of

_HARMLESS = {"seed", "timeout", "wait"}  # pytket's backends accept these where they are unused
_STATUS = {
    "running": StatusEnum.RUNNING,
    "done": StatusEnum.COMPLETED,
    "failed": StatusEnum.ERROR,
    "cancelled": StatusEnum.CANCELLED,
}


class BFABackendResult(BackendResult):
    """The shots that a `BFABackend` hands out, as its `mitigate` chose them.

    Attributes:
        mitigated: The exact `bfa_core.Result` of the same run, which has error bars.
    """

    def __init__(self, *, c_bits: Sequence[Bit], shots: OutcomeArray, mitigated: bfa.Result):
        super().__init__(c_bits=c_bits, shots=shots)
        self.mitigated = mitigated

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled `OutcomeArray` forgets its width, so the shots travel as a plain array."""
        bits = self.get_bitlist()
        return _result, (bits, self.get_shots(bits), self.mitigated)


def _result(bits: Sequence[Bit], shots: Bits, mitigated: bfa.Result) -> BFABackendResult:
    outcomes = OutcomeArray.from_readouts(shots)
    return BFABackendResult(c_bits=bits, shots=outcomes, mitigated=mitigated)


class BFABackend(Backend):
    """Wraps a backend, and keeps its calibrations between calls.

    Its own expectation values are always mitigated. Its shots and counts depend on `mitigate`, and
    so does what pytket's expectation-value helpers compute from them when given `n_shots`.

    It takes circuits as they are written and compiles them for the wrapped backend itself, so
    that an operator still names the right qubits after routing.

    Args:
        backend: The backend, or the function `executor(circuits, shots)`, that runs the circuits.
        mitigate: True for shots drawn from the mitigated distribution. They vary more than real
            shots, so take error bars from `result.mitigated`. False for the shots that were read,
            with their flips undone and their readout error still in them. Leaving it out means
            False, with one warning.
        shots: For each basis of an expectation value, and for a circuit run without `n_shots`.
        max_age: How long a calibration is kept, in seconds or as a timedelta; None for ever.
        **options: As for `bfa_core.Runner`: `seed`, `compiler`, `model` and the rest.

    Attributes:
        runner: Holds the calibrations. Its `estimate` gives a value with its error bar.
    """

    _supports_shots = True
    _supports_counts = True
    _supports_expectation = True

    def __init__(
        self,
        backend: Any,
        *,
        mitigate: bool | None = None,
        shots: int = 10_000,
        max_age: float | timedelta | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        target = resolve(backend, Circuit())
        if target.plugin.sdk != "pytket":
            raise bfa.BFAError(
                f"BFABackend wraps a pytket Backend or a function, not a "
                f"{type(target.backend).__name__}."
            )
        self._wrapped = target.backend if isinstance(target.backend, Backend) else BareBackend()
        _backends.require_sampling(self._wrapped)
        self._choice = ShotChoice(mitigate, "BFABackend")
        self.runner = bfa.Runner(target, shots=shots, max_age=max_age, **options)
        self._shots = whole_number(shots, "shots")

    @property
    def required_predicates(self) -> list[Predicate]:
        return [NoSymbolsPredicate()]

    @property
    def backend_info(self) -> BackendInfo | None:
        return self._wrapped.backend_info

    @property
    def _result_id_type(self) -> tuple[type[str]]:
        return (str,)

    def rebase_pass(self) -> BasePass:
        return self._wrapped.rebase_pass()

    def default_compilation_pass(self, optimisation_level: int = 2) -> BasePass:
        """A pass that does nothing. Choose the compilation with `compiler=` when wrapping."""
        return CustomPass(lambda circuit: circuit, "BFABackend")

    def process_circuits(
        self,
        circuits: Sequence[Circuit],
        n_shots: int | Sequence[int | None] | None = None,
        valid_check: bool = True,
        **kwargs: Any,
    ) -> list[ResultHandle]:
        """Send the circuits, in one job for each number of shots, without waiting for a queue.

        They are all checked first, whatever `valid_check` says.

        Args:
            n_shots: One number for all, or one for each circuit. None means the wrapper's `shots`.

        Returns:
            A handle for each circuit, which `get_result` turns into a `BFABackendResult`.

        Raises:
            BFAError: For an option that would not take effect, such as `postprocess=True`. A
                `seed` here is accepted and unused: the wrapper's own governs all its calls.
                Whatever a run raises has the attribute `finished`, with the result of each
                circuit that has finished, and None for the others.
        """
        given = {key for key, value in kwargs.items() if value is not None and value is not False}
        if refused := sorted(given - _HARMLESS):
            raise bfa.BFAError(
                f"BFABackend does not pass on {listing(refused)}: options that change circuits "
                "after compilation can remove the flips. Give BFABackend run_options= or "
                "compiler= instead."
            )
        circuits = list(circuits)
        listed = isinstance(n_shots, Iterable) and not isinstance(n_shots, Mapping)
        each: Any = n_shots if listed else [n_shots] * len(circuits)
        counts = [
            self._shots if count is None else whole_number(count, "n_shots") for count in each
        ]
        if len(counts) != len(circuits):
            raise bfa.BFAError(f"n_shots has {len(counts)} entries for {len(circuits)} circuits.")
        submission = Submission(
            self.runner, map(self._order, circuits, counts), self._choice, is_queued=self._is_queued
        )
        handles = [ResultHandle(str(uuid.uuid4())) for _ in circuits]
        for place, handle in enumerate(handles):
            self._cache[handle] = {"sent": (submission, place)}
            if submission.ready(place):
                self.get_result(handle)
        return handles

    def _order(self, circuit: Circuit, shots: int) -> Order[BFABackendResult]:
        request, bits = self.runner.compile([circuit]), result_bits(circuit)
        return Order([request], shots, lambda samples: _result(bits, *samples[0]))

    def _is_queued(self, handle: object) -> bool:
        return isinstance(handle, _jobs.TketJob) and not vendor_of(self._wrapped).on_aer

    def _entry(self, handle: ResultHandle) -> dict[str, Any]:
        self._check_handle_type(handle)
        if handle not in self._cache:
            raise CircuitNotRunError(handle)
        return self._cache[handle]

    def get_result(self, handle: ResultHandle, **kwargs: Any) -> BFABackendResult:
        """Wait for a circuit, however long that takes. After an error it can be called again.

        Raises:
            JobError: If its job failed. Once `error.job.resubmit()` has sent what is missing, this
                gives the result.
        """
        entry = self._entry(handle)
        if "sent" in entry:
            submission, place = entry["sent"]
            entry = self._cache[handle] = {"result": submission.result(place)}
        return entry["result"]

    def circuit_status(self, handle: ResultHandle) -> CircuitStatus:
        """The state of the job that holds this circuit. A queued one counts as running."""
        if "sent" not in (entry := self._entry(handle)):
            return CircuitStatus(StatusEnum.COMPLETED)
        submission, place = entry["sent"]
        return CircuitStatus(_STATUS[submission.status(place)])

    def cancel(self, handle: ResultHandle) -> None:
        """Cancel the job that holds this circuit, and so the circuits that were sent with it."""
        if "sent" in (entry := self._entry(handle)):
            submission, place = entry["sent"]
            submission.cancel(lambda sent: _jobs.cancel(self._wrapped, sent), place)

    def job(self, handle: ResultHandle) -> bfa.Job:
        """The job behind a handle whose result has not been fetched, to be saved in a long queue.

        Returns:
            A job whose result lists the `bfa_core.Result` of each circuit that shares it.
        """
        if "sent" not in (entry := self._entry(handle)):
            raise bfa.BFAError("This circuit has finished. Save its result's .mitigated instead.")
        submission, place = entry["sent"]
        return submission.job(place)

    def __getstate__(self) -> dict[str, object]:
        """A copy has the results that are here. What is still in a queue stays the original's."""
        finished = {handle: entry for handle, entry in self._cache.items() if "result" in entry}
        return vars(self) | {"_cache": finished}

    def get_pauli_expectation_value(
        self, state_circuit: Circuit, pauli: QubitPauliString, valid_check: bool = True
    ) -> complex:
        """The mitigated expectation value of a Pauli string."""
        return complex(self.runner.estimate(state_circuit, pauli).value)

    def get_operator_expectation_value(
        self, state_circuit: Circuit, operator: QubitPauliOperator, valid_check: bool = True
    ) -> complex:
        """The mitigated expectation value of a Hermitian operator."""
        return complex(self.runner.estimate(state_circuit, operator).value)
