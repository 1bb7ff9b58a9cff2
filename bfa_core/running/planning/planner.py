"""Chooses the masks, the calibration and the batches of a request."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from bfa_core.adapters.contract import Compiled, Limits, Measurement
from bfa_core.adapters.registry import Adapted
from bfa_core.data.bits import check_size
from bfa_core.data.masks import MaskChoice
from bfa_core.errors import BFAError
from bfa_core.limits import MAX_CIRCUITS, MAX_TABLE_BITS
from bfa_core.mitigators.mitigate import check_correction
from bfa_core.mitigators.plausibility import check_orders
from bfa_core.models.calibration import Calibration
from bfa_core.responses.readout import Readout
from bfa_core.running.answers import Answer, TheCalibration, answer_from_record
from bfa_core.running.compiling import layers
from bfa_core.running.compiling.compiler import Compiler
from bfa_core.running.compiling.request import Origin, Request
from bfa_core.running.options import Settings
from bfa_core.running.planning import costs
from bfa_core.running.planning.schedule import Schedule, make_batches
from bfa_core.running.planning.twirling import TwirledCircuit, masks_for

_NOT_FOR_CALIBRATION = ("own", "none")
"""The user's own masks would make both errors correlated, and no flips would give no rate for 1."""


@dataclass(frozen=True, eq=False)
class Planner:
    """Plans one request for one backend."""

    compiler: Compiler
    settings: Settings
    rng: np.random.Generator

    def needs_calibration_first(self, request: Request) -> bool:
        """Whether feed-forward mitigation must know the error rates to choose its circuits."""
        return any(map(self._corrects_feed_forward, request.circuits))

    def plan(
        self, request: Request, calibration: Calibration | None, *, batched: bool = True
    ) -> Schedule:
        """The schedule of a request, with a calibration of its own unless one is given."""
        shots = self.settings.shots
        own = self._calibration_circuits([] if calibration else self._to_calibrate(request))
        limits = self._limits([*request.circuits, *own])
        masks = own_masks = costs.affordable(
            self.settings.masks, shots, limits, request.circuits, own
        )
        # One number of masks for all gives every circuit the same shots, so they can share a job.
        count = self._count([*request.circuits, *own], masks, shots)
        twirled = []
        for circuit, digest in zip(request.circuits, request.digests, strict=True):
            readout = calibration and self._readout(circuit, calibration)
            if readout and self._corrects_feed_forward(circuit):
                self._check_overhead(circuit, readout)
                each = TwirledCircuit.with_inversions(
                    circuit, readout.model, masks, shots, self.rng, extra=self.settings.extra
                )
            else:
                each = TwirledCircuit.plain(circuit, masks, count, shots, self.rng)
            twirled.append(replace(each, digest=digest))
        if (
            self.settings.calibration_shots not in (None, shots)
            or masks.kind in _NOT_FOR_CALIBRATION
        ):
            shots = self.settings.calibration_shots or shots
            own_masks = self._calibration_masks(shots, limits, request.circuits, own)
            count = self._count(own, own_masks, shots)
        twirled += self._twirl_calibration(own, own_masks, count, shots)
        return self.schedule(twirled, request, calibration, batched=batched)

    def plan_calibration_first(self, request: Request) -> tuple[Schedule, SecondStage]:
        """The schedule of a request's calibration alone, and what is to follow it."""
        settings, wanted = self.settings, self._to_calibrate(request)
        own = self._calibration_circuits(wanted)
        limits = self._limits([*request.circuits, *own])
        # Whatever can be refused of the experiments is refused before the calibration is paid for.
        masks = costs.affordable(settings.masks, settings.shots, limits, request.circuits, own)
        self._count(request.circuits, masks, settings.shots)
        for circuit in request.circuits if masks.own is not None else ():
            masks_for(circuit, masks).draw(len(circuit.measurements), 1, self.rng)
        shots = settings.calibration_shots or settings.shots
        own_masks = self._calibration_masks(shots, limits, request.circuits, own)
        first = self.plan_calibration(wanted, shots, own_masks, request.origin)
        seed = int(self.rng.integers(2**63))
        return first, SecondStage(
            request.circuits, request.digests, request.answer, replace(settings, masks=masks), seed
        )

    def plan_calibration(
        self,
        wanted: Sequence[Sequence[Measurement]],
        shots: int,
        masks: MaskChoice,
        origin: Origin | None,
    ) -> Schedule:
        """The schedule of a job that calibrates these layers and does nothing else."""
        if masks.kind == "none":
            raise BFAError(
                "A calibration needs flips, to read each qubit in 1 too. Leave masks out."
            )
        circuits = self._calibration_circuits(wanted)
        limits = self._limits(circuits)
        masks = costs.affordable(masks, shots, limits, [], circuits)
        twirled = self._twirl_calibration(
            circuits, masks, self._count(circuits, masks, shots), shots
        )
        return self.schedule(twirled, Request([], [], TheCalibration(), origin), None)

    def schedule(
        self,
        circuits: Sequence[TwirledCircuit],
        request: Request,
        calibration: Calibration | None,
        *,
        batched: bool = True,
    ) -> Schedule:
        """Cut circuits into batches that the backend takes, or if not `batched`, into one."""
        target, limits = self.compiler.target, self._limits([each.compiled for each in circuits])
        if not batched or limits.fee in ("job", "circuit") or (limits.least_shots or 1) > 1:
            # Pieces of two sizes would need two jobs.
            circuits = [replace(c, shots=costs.in_equal_pieces(c.shots, limits)) for c in circuits]
        if not batched:
            limits = Limits(shots=costs.most_shots(limits))
        return Schedule(
            adapter=target.plugin.name,
            backend=target.name,
            bit0=target.adapter.bit0,
            time=datetime.now(UTC),
            circuits=tuple(circuits),
            experiments=len(request.circuits),
            batches=tuple(make_batches(circuits, limits, self.rng)),
            calibration=calibration,
            model=self.settings.model if request.circuits else "auto",
            answer=request.answer,
            origin=request.origin,
        )

    def jobs(self, schedule: Schedule) -> int:
        """How many of the backend's jobs the circuits of a schedule take."""
        limits = self._limits([each.compiled for each in schedule.circuits])
        batches = make_batches(schedule.circuits, limits, self.rng)
        return sum(len(each.circuits) if limits.one_job_each else 1 for each in batches)

    def _limits(self, circuits: Sequence[Compiled]) -> Limits:
        """The backend's limits and the user's. Here the adapter refuses what it cannot run."""
        target = self.compiler.target
        declared = target.adapter.limits(target.backend, circuits) if circuits else Limits()
        return costs.combined(declared, self.settings.limits)

    def _calibration_circuits(self, wanted: Sequence[Sequence[Measurement]]) -> list[Compiled]:
        return self.compiler.calibration_circuits(wanted, repeated=self.settings.separate)

    def _corrects_feed_forward(self, circuit: Compiled) -> bool:
        corrects = self.settings.feed_forward and any(each.steers for each in circuit.measurements)
        if corrects and self.settings.masks.kind == "none":
            raise BFAError(
                'Correcting the readings that conditions depend on needs flips, and masks="none" '
                "has none. Leave masks out, or set feed_forward=False."
            )
        return corrects

    def _calibration_masks(
        self, shots: int, limits: Limits, experiments: Sequence[Compiled], own: Sequence[Compiled]
    ) -> MaskChoice:
        masks = self.settings.masks
        masks = MaskChoice("balanced") if masks.kind in _NOT_FOR_CALIBRATION else masks
        return costs.affordable(masks, shots, limits, experiments, own) if own else masks

    def _twirl_calibration(
        self, circuits: Sequence[Compiled], masks: MaskChoice, count: int, shots: int
    ) -> list[TwirledCircuit]:
        return [
            replace(
                TwirledCircuit.plain(each, masks, count, shots, self.rng),
                digest=self.compiler.checked_digest(each),
            )
            for each in circuits
        ]

    def _count(self, circuits: Sequence[Compiled], masks: MaskChoice, shots: int) -> int:
        """One number of masks for all these circuits."""
        if not circuits:
            return 0
        count = masks.count_for(max(map(layers.mask_width, circuits)), shots)
        check_size(shots, max(each.num_bits for each in circuits), "The shots")
        if count * len(circuits) > MAX_CIRCUITS:
            raise BFAError(
                f"{count:,} masks for each of {len(circuits):,} circuits is above the limit of "
                f"{MAX_CIRCUITS:,} circuits. Use fewer masks, or several runs."
            )
        return count

    def _to_calibrate(self, request: Request) -> list[list[Measurement]]:
        """The layers to calibrate, once the request is known to be worth a calibration."""
        if not request.circuits:
            return []
        widest = max(len(layer) for c in request.circuits for layer in layers.split(c.measurements))
        if self.settings.model == "dense" and widest > MAX_TABLE_BITS:
            raise BFAError(
                f"A dense model of {widest} bits is above the limit of {MAX_TABLE_BITS}. Use "
                'model="auto", "grouped" or "independent".'
            )
        return layers.to_calibrate(request.circuits)

    def _readout(self, circuit: Compiled, calibration: Calibration) -> Readout:
        """The symmetric readout of a circuit, once the calibration is known to suit it."""
        name, inverted = self.compiler.target.name, self._corrects_feed_forward(circuit)
        correction = layers.bind(circuit, calibration, name, self.settings.model, inverted)
        if calibration.measured.order_assumed and calibration.num_bits > 1:
            check_orders(
                self.compiler.target.adapter.bit0, calibration.measured.bit0, "calibration"
            )
        check_correction(correction, flipped=self.settings.masks.kind != "none")
        return Readout(correction, memo=correction.memo)

    def _check_overhead(self, circuit: Compiled, readout: Readout) -> None:
        steering = range(circuit.num_bits, readout.correction.width)
        try:
            overhead = readout.overhead(steering)
        except BFAError as error:
            raise BFAError(
                "The calibration cannot tell a reading that steers a condition from a coin toss, "
                "so the experiment was not run. Use other qubits, calibrate with more shots, or "
                "set feed_forward=False."
            ) from error
        if overhead > self.settings.max_overhead:
            raise BFAError(
                f"Feed-forward mitigation of {len(steering)} readings would "
                f"need about {overhead:,.3g} times the shots, above max_overhead="
                f"{self.settings.max_overhead:g}, so the experiment was not run. Raise "
                "max_overhead together with shots, or set feed_forward=False."
            )


@dataclass(frozen=True, eq=False)
class SecondStage:
    """The experiments that wait for their job's calibration, because their masks depend on it.

    Attributes:
        circuits: Empty in a loaded job, until the user gives them again.
    """

    circuits: Sequence[Compiled]
    digests: Sequence[str]
    answer: Answer
    settings: Settings
    seed: int

    def plan(self, target: Adapted, calibration: Calibration, origin: Origin | None) -> Schedule:
        """The schedule of the experiments, given the calibration."""
        planner = Planner(Compiler(target), self.settings, np.random.default_rng(self.seed))
        return planner.plan(Request(self.circuits, self.digests, self.answer, origin), calibration)

    def record(self) -> dict[str, Any]:
        """The stage as a file holds it."""
        kept = ("shots", "model", "max_overhead", "extra")
        return {
            "digests": self.digests,
            "answer": self.answer.record(),
            "masks": asdict(self.settings.masks),
            "settings": {name: getattr(self.settings, name) for name in kept},
            "limits": asdict(self.settings.limits),
            "seed": self.seed,
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> SecondStage:
        """A stage from a file."""
        masks, limits = MaskChoice(**record["masks"]), Limits(**record.get("limits", {}))
        settings = Settings(masks=masks, limits=limits, **record["settings"])
        answer = answer_from_record(record["answer"])
        return cls([], list(record["digests"]), answer, settings, int(record["seed"]))
