"""Turns compiled circuits into the books of a job: masks, calibration and batches."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from bfa_core.adapters.contract import Compiled, Limits, Measurement
from bfa_core.data.bits import check_size
from bfa_core.data.masks import MaskChoice
from bfa_core.errors import BFAError
from bfa_core.limits import MAX_CIRCUITS, MAX_TABLE_BITS
from bfa_core.mitigators.experiment import Correction
from bfa_core.mitigators.mitigate import check_correction
from bfa_core.models.calibration import Calibration
from bfa_core.running import layers
from bfa_core.running.books import Books, make_batches
from bfa_core.running.compiling import Compiler
from bfa_core.running.options import Settings
from bfa_core.running.series import Series, correction_for


@dataclass(frozen=True, eq=False)
class Request:
    """Circuits to run and the answer wanted of them; `Books` describes `answer` and `origin`.

    Attributes:
        extra: Whether feed-forward mitigation adds to `shots` instead of sharing them.
    """

    circuits: Sequence[Compiled]
    shots: int
    answer: Any
    origin: Mapping[str, Any] | None = None
    extra: bool = False


@dataclass(frozen=True, eq=False)
class Planner:
    """Plans for one backend under one set of options. It sends nothing."""

    compiler: Compiler
    settings: Settings
    rng: np.random.Generator

    def steered(self, circuit: Compiled) -> bool:
        """Whether a circuit gets feed-forward mitigation, which needs a calibration beforehand."""
        return self.settings.feed_forward and any(
            reading.steers for reading in circuit.measurements
        )

    def calibration_only(
        self, wanted: Sequence[Sequence[Measurement]], shots: int, masks: MaskChoice, origin: Any
    ) -> Books:
        """The books of a job that calibrates these layers and does nothing else."""
        circuits = self.compiler.calibration_circuits(wanted)
        count = self._count(circuits, masks, shots)
        series = [Series.plain(each, masks, count, shots, self.rng) for each in circuits]
        return self._books(series, Request([], shots, "calibration", origin), None, batched=True)

    def calibration_for(self, request: Request) -> Books:
        """The books of the calibration that must come before a request."""
        self._check_uncalibrated(request)
        shots = self.settings.calibration_shots or request.shots
        wanted = layers.to_calibrate(request.circuits)
        return self.calibration_only(wanted, shots, self._calibration_masks, request.origin)

    def plan(
        self, request: Request, calibration: Calibration | None, *, batched: bool = True
    ) -> Books:
        """The books of a request, with a calibration of its own unless one is given."""
        masks, shots = self.settings.masks, request.shots
        own: list[Compiled] = []
        if calibration is None:
            self._check_uncalibrated(request)
            own = self.compiler.calibration_circuits(layers.to_calibrate(request.circuits))
        # One number of masks for all gives every circuit the same shots, so they can share a job.
        count = self._count([*request.circuits, *own], masks, shots)
        series = []
        for circuit in request.circuits:
            correction = calibration and self._correction(circuit, calibration)
            if correction and self.steered(circuit):
                self._check_overhead(circuit, correction)
                series.append(
                    Series.steered(
                        circuit, correction.model, masks, shots, self.rng, extra=request.extra
                    )
                )
            else:
                series.append(Series.plain(circuit, masks, count, shots, self.rng))
        if own and (self.settings.calibration_shots not in (None, shots) or masks.kind == "own"):
            shots = self.settings.calibration_shots or shots
            count = self._count(own, self._calibration_masks, shots)
        series += [
            Series.plain(each, self._calibration_masks, count, shots, self.rng) for each in own
        ]
        return self._books(series, request, calibration, batched=batched)

    @property
    def _calibration_masks(self) -> MaskChoice:
        """The user's own masks are not used twice: the two errors would then be correlated."""
        return MaskChoice("balanced") if self.settings.masks.kind == "own" else self.settings.masks

    def _count(self, circuits: Sequence[Compiled], masks: MaskChoice, shots: int) -> int:
        count = masks.count_for(max(len(each.measurements) for each in circuits), shots)
        check_size(shots, max(each.num_bits for each in circuits), "The shots")
        if count * len(circuits) > MAX_CIRCUITS:
            raise BFAError(
                f"{count:,} masks for each of {len(circuits):,} circuits is above the limit of "
                f"{MAX_CIRCUITS:,} circuits. Use fewer masks, or several runs."
            )
        return count

    def _check_uncalibrated(self, request: Request) -> None:
        target = self.compiler.target
        target.adapter.limits(target.backend, request.circuits)
        widest = max(len(layer) for c in request.circuits for layer in layers.split(c.measurements))
        if self.settings.model == "dense" and widest > MAX_TABLE_BITS:
            raise BFAError(
                f"A dense model of {widest} bits is above the limit of {MAX_TABLE_BITS}. Use "
                'model="auto", "grouped" or "independent".'
            )

    def _correction(self, circuit: Compiled, calibration: Calibration) -> Correction:
        name, steered = self.compiler.target.name, self.steered(circuit)
        correction = correction_for(
            circuit, calibration, name, self.settings.model, steered=steered
        )
        check_correction(correction)
        return correction

    def _check_overhead(self, circuit: Compiled, correction: Correction) -> None:
        try:
            overhead = correction.overhead(range(circuit.num_bits, correction.width))
        except BFAError as error:
            raise BFAError(
                "The calibration cannot tell a reading that steers a condition from a coin toss, "
                "so the experiment was not run. Use other qubits, calibrate with more shots, or "
                "set feed_forward=False."
            ) from error
        if overhead > self.settings.max_overhead:
            raise BFAError(
                f"Feed-forward mitigation of {correction.width - circuit.num_bits} readings would "
                f"need {overhead:,.3g} times the shots, above max_overhead="
                f"{self.settings.max_overhead:g}, so the experiment was not run. Raise "
                "max_overhead together with shots, or set feed_forward=False."
            )

    def _books(
        self,
        series: Sequence[Series],
        request: Request,
        calibration: Calibration | None,
        *,
        batched: bool,
    ) -> Books:
        target = self.compiler.target
        limits = target.adapter.limits(target.backend, [each.compiled for each in series])
        if not batched:  # one batch, so a mask that is run in pieces needs them all equal
            limits = Limits(shots=limits.shots)
            pieces = [-(-each.shots // (limits.shots or each.shots)) for each in series]
            pairs = zip(series, pieces, strict=True)
            series = [replace(each, shots=-(-each.shots // n) * n) for each, n in pairs]
        return Books(
            adapter=target.plugin.name,
            backend=target.name,
            bit0=target.adapter.bit0,
            time=datetime.now(UTC),
            series=tuple(series),
            experiments=len(request.circuits),
            batches=tuple(make_batches(series, limits, self.rng)),
            calibration=calibration,
            choice=self.settings.model if request.circuits else "auto",
            answer=request.answer,
            origin=request.origin,
        )
