"""Chooses the masks, the calibration and the batches of one stage."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from bfa_core.adapters.contract import Compiled, Limits, Measurement, Task
from bfa_core.data.bits import check_size
from bfa_core.data.masks import MaskChoice
from bfa_core.errors import BFAError, listing
from bfa_core.limits import MAX_CIRCUITS, MAX_TABLE_BITS
from bfa_core.mitigators.mitigate import check_correction
from bfa_core.mitigators.plausibility import check_orders
from bfa_core.responses.readout import Readout
from bfa_core.running.answers import TheCalibration
from bfa_core.running.compiling import layers
from bfa_core.running.compiling.compiler import Compiler
from bfa_core.running.compiling.request import Request
from bfa_core.running.options import Settings
from bfa_core.running.planning import costs
from bfa_core.running.planning.schedule import Schedule, make_batches
from bfa_core.running.planning.twirling import TwirledCircuit, masks_for


class Share(NamedTuple):
    """What one circuit gets: so many masks of some kind, with these shots among them."""

    masks: MaskChoice
    number: int
    shots: int


class Layout:
    """One stage of a request. It takes a calibration of its own unless its settings have one.

    Args:
        wanted: The layers to calibrate, for a request that has no circuits.

    Attributes:
        own: The circuits of that calibration.
        waits: Whether they go alone, because feed-forward mitigation needs the error rates to
            choose the experiment's circuits.
    """

    def __init__(
        self,
        compiler: Compiler,
        request: Request,
        settings: Settings,
        rng: np.random.Generator,
        wanted: Sequence[Sequence[Measurement]] = (),
    ) -> None:
        self.compiler = compiler
        self.request = request
        self.settings = settings
        self.rng = rng
        if request.circuits and settings.calibration is None:
            wanted = self._to_calibrate()
        self.own = compiler.calibration_circuits(wanted, repeated=settings.separate)
        self.waits = any(map(self._corrects_feed_forward, request.circuits)) and bool(self.own)
        circuits = [*request.circuits, *self.own]
        target = compiler.target
        # Here the adapter refuses what it cannot run.
        declared = target.adapter.limits(target.backend, circuits) if circuits else Limits()
        self.limits = costs.combined(declared, settings.limits)

    def masks(self, choice: MaskChoice, shots: int) -> MaskChoice:
        """The user's masks, with a count filled in where the default would cost too much."""
        experiments = self.request.circuits
        # Deliberate inversions take about as many circuits again.
        count = (
            len(experiments) + len(self.own) + sum(map(self._corrects_feed_forward, experiments))
        )
        room = self.settings.max_circuits // max(count, 1)
        return costs.affordable(choice, shots, self.limits, experiments, self.own, room)

    def equal(self) -> Schedule:
        """The schedule in which every circuit gets the shots of the settings."""
        settings = self.settings
        experiments = self.request.circuits
        if settings.masks.kind == "none" and not experiments and self.own:
            raise BFAError(
                "A calibration needs flips, to read each qubit in 1 too. Leave masks out."
            )
        masks = self.masks(settings.masks, settings.shots)
        # One number of masks for all gives every circuit the same shots, so they can share a job.
        share = own_share = self._share([*experiments, *self.own], masks, settings.shots)
        shots = settings.calibration_shots or settings.shots
        # The user's own masks would make both errors correlated, and one mask shows only one state.
        unfit = bool(experiments) and (masks.kind == "own" or share.number == 1)
        if self.own and (unfit or self.waits or shots != settings.shots):
            choice = MaskChoice("balanced") if unfit else settings.masks
            own_share = self._share(self.own, self.masks(choice, shots), shots)
        unflipped_dense = self.own and masks.kind == "none" and settings.model == "dense"
        if unflipped_dense and own_share.number < 2**self._widest:
            raise BFAError(
                f"Without flips, a dense model needs a calibration of all {2**self._widest:,} "
                'states, so nothing was run. Give one as calibration=, or use model="auto".'
            )
        for circuit in experiments if self.waits and masks.own is not None else ():
            masks_for(circuit, masks).draw(len(circuit.measurements), 1, self.rng)  # or refuse now
        return self.schedule(self.twirl([share] * len(experiments) + [own_share] * len(self.own)))

    def twirl(self, shares: Sequence[Share]) -> list[TwirledCircuit]:
        """The masks of what can run now, from a share for each experiment and each layer."""
        circuits = [*self.request.circuits, *self.own]
        digests = [*self.request.digests, *map(self.compiler.checked_digest, self.own)]
        found = list(zip(circuits, shares, digests, strict=True))
        return [
            replace(self._twirled(circuit, share), digest=digest)
            for circuit, share, digest in found[-len(self.own) if self.waits else 0 :]
        ]

    def schedule(self, circuits: Sequence[TwirledCircuit]) -> Schedule:
        """Cut circuits into batches that the backend takes. The calibration's come last."""
        target = self.compiler.target
        settings = self.settings
        limits = self.limits
        if limits.fee in ("job", "circuit") or limits.least_shots != 1:
            # Pieces of two sizes would need two jobs.
            circuits = [replace(c, shots=costs.in_equal_pieces(c.shots, limits)) for c in circuits]
        experiments = len(circuits) - len(self.own)
        schedule = Schedule(
            adapter=target.plugin.name,
            backend=target.name,
            bit0=target.adapter.bit0,
            time=datetime.now(UTC),
            circuits=tuple(circuits),
            experiments=experiments,
            batches=tuple(make_batches(circuits, limits, self.rng, alone=not self.own)),
            calibration=settings.calibration,
            model=settings.model if experiments else "auto",
            answer=TheCalibration() if self.waits else self.request.answer,
            origin=self.request.origin,
            preparation=self._preparation(),
        )
        if schedule.size > settings.max_circuits:
            raise BFAError(
                f"This takes {schedule.size:,} circuits, and max_circuits leaves room for "
                f"{settings.max_circuits:,}, so they were not run. Allow more, or use fewer masks."
            )
        target.adapter.rehearse(target.backend, self._tasks(circuits))
        return schedule

    def _tasks(self, circuits: Sequence[TwirledCircuit]) -> Iterator[Task]:
        """All that these circuits send, and the extremes of what waits for them."""
        for each in circuits:
            yield from map(each.task, range(len(each.flips)))
        for circuit in self.request.circuits if self.waits else ():
            steers = np.array([reading.steers for reading in circuit.measurements])
            for flipped, inverted in np.ndindex(2, 2):
                yield Task(circuit, np.full(len(steers), flipped, bool), steers & bool(inverted))

    def _share(self, circuits: Sequence[Compiled], masks: MaskChoice, shots: int) -> Share:
        """One number of masks for all these circuits."""
        count = masks.count_for(max(map(layers.mask_width, circuits), default=1), shots)
        check_size(shots, max((each.num_bits for each in circuits), default=1), "The shots")
        if count * len(circuits) > MAX_CIRCUITS:
            raise BFAError(
                f"{count:,} masks for each of {len(circuits):,} circuits is above the limit of "
                f"{MAX_CIRCUITS:,} circuits. Use fewer masks, or several runs."
            )
        return Share(masks, count, shots)

    def _twirled(self, circuit: Compiled, share: Share) -> TwirledCircuit:
        """A circuit under its masks, once any calibration that was given is known to suit them."""
        settings = self.settings
        if (calibration := settings.calibration) is None:
            return TwirledCircuit.plain(circuit, *share, self.rng)
        target = self.compiler.target
        inverted = self._corrects_feed_forward(circuit)
        correction = layers.bind(circuit, calibration, target.name, settings.model, inverted)
        if calibration.measured.order_assumed and calibration.num_bits > 1:
            check_orders(target.adapter.bit0, calibration.measured.bit0, "calibration")
        if not inverted:
            twirled = TwirledCircuit.plain(circuit, *share, self.rng)
            check_correction(correction, flipped=share.number > 1 or bool(twirled.flips.any()))
            return twirled
        check_correction(correction, flipped=True)
        readout = Readout(correction, memo=correction.memo)
        self._check_overhead(readout, range(circuit.num_bits, correction.width))
        return TwirledCircuit.with_inversions(
            circuit, readout.model, share.masks, share.shots, self.rng, extra=settings.extra
        )

    def _corrects_feed_forward(self, circuit: Compiled) -> bool:
        corrects = self.settings.feed_forward and any(each.steers for each in circuit.measurements)
        if corrects and self.settings.masks.kind == "none":
            raise BFAError(
                'Correcting the readings that conditions depend on needs flips, and masks="none" '
                "has none. Leave masks out, or set feed_forward=False."
            )
        return corrects

    @property
    def _widest(self) -> int:
        """The readings of the largest layer."""
        circuits = self.request.circuits
        return max(len(layer) for each in circuits for layer in layers.split(each.measurements))

    def _to_calibrate(self) -> list[list[Measurement]]:
        """The layers to calibrate, once the request is known to be worth a calibration."""
        if self.settings.model == "dense" and self._widest > MAX_TABLE_BITS:
            raise BFAError(
                f"A dense model of {self._widest} bits is above the limit of {MAX_TABLE_BITS}. Use "
                'model="auto", "grouped" or "independent".'
            )
        return layers.to_calibrate(self.request.circuits)

    def _preparation(self) -> list[Sequence[float]] | None:
        """The stated preparation error of each bit of its own calibration, and its error bar."""
        stated = {qubit: figures for qubit, *figures in self.settings.preparation}
        qubits = [reading.qubit for each in self.own for reading in each.measurements]
        if stated and (lacking := set(qubits) - set(stated)):
            raise BFAError(
                f"The preparation errors that were given lack the qubits {listing(lacking)}. Give "
                "the runner a calibration with those too."
            )
        return [stated[qubit] for qubit in qubits] if stated else None

    def _check_overhead(self, readout: Readout, steering: Sequence[int]) -> None:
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
