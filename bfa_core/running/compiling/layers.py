"""Which readings to calibrate together, and which calibrated bit corrects each reading."""

from __future__ import annotations

from collections.abc import Sequence

from bfa_core.adapters.contract import Compiled, Measurement
from bfa_core.adapters.registry import Adapted
from bfa_core.errors import BFAError, listing
from bfa_core.models.calibration import Calibration
from bfa_core.models.model import Model
from bfa_core.responses.binding import Correction

Site = tuple[int | str, str]


def check_runnable(compiled: Compiled, target: Adapted) -> None:
    """Refuse a compiled circuit that the core or its adapter cannot run correctly."""
    readings = compiled.measurements
    if not readings:
        raise BFAError("The circuit measures nothing. Add measurements, or use bfa.estimate.")
    if compiled.parameters:
        raise BFAError(
            f"The circuit has unbound parameters: {listing(compiled.parameters)}. Bind them, or "
            "give their values with sweep=."
        )
    if any(reading.steers for reading in readings):
        target.require("feed_forward", "Remove the conditions on measured bits.")
    if not all(reading.terminal for reading in readings):
        target.require("mid_circuit", "Measure each qubit once, at the end.")
    if target.noise is not None:
        target.noise.check(readings)
    if not is_sound(compiled):
        raise BFAError(
            f"The {target.plugin.name} adapter described measurements that share a bit, or a "
            "qubit within a layer, or lie outside the result. Check it with bfa_core.testing."
        )


def is_sound(compiled: Compiled) -> bool:
    """Whether each reading has a bit of its own within the result, and a qubit of its own layer."""
    readings = compiled.measurements
    written = [reading.bit for reading in readings if reading.bit is not None]
    own_bits = len(set(written) & set(range(compiled.num_bits))) == len(written)
    return own_bits and len({(each.layer, each.qubit) for each in readings}) == len(readings)


def mask_width(compiled: Compiled) -> int:
    """The number of flips to choose. A repeated reading has the flip of the one before it."""
    return sum(not reading.repeats for reading in compiled.measurements)


def bit_order(readings: Sequence[Measurement]) -> list[int]:
    """The indices of readings in order of their bits, the overwritten ones last."""
    return sorted(
        range(len(readings)), key=lambda k: (readings[k].bit is None, readings[k].bit or 0)
    )


def split(readings: Sequence[Measurement]) -> list[list[int]]:
    """The indices of the readings of each layer, in order of their bits."""
    layers: dict[int, list[int]] = {}
    for k in bit_order(readings):
        layers.setdefault(readings[k].layer, []).append(k)
    return [layers[layer] for layer in sorted(layers)]


def to_calibrate(circuits: Sequence[Compiled]) -> list[list[Measurement]]:
    """The layers that one calibration of these circuits needs.

    Circuits with a single layer share one that holds all their qubits. Each layer of any other
    circuit is calibrated as it stands, once however often it occurs.
    """
    unions: list[dict[int | str, Measurement]] = []
    staged = []
    for circuit in circuits:
        layers = [[circuit.measurements[k] for k in layer] for layer in split(circuit.measurements)]
        if len(layers) > 1:
            staged += layers
            continue
        own = {reading.qubit: reading for reading in layers[0]}
        for union in unions:
            if all(union[q].instruction == own[q].instruction for q in own.keys() & union.keys()):
                union.update({qubit: own[qubit] for qubit in own if qubit not in union})
                break
        else:
            unions.append(own)
    distinct: dict[frozenset[Site], list[Measurement]] = {}
    for layer in [*(list(union.values()) for union in unions), *staged]:
        distinct.setdefault(frozenset(map(_site, layer)), layer)
    return list(distinct.values())


def match(
    readings: Sequence[Measurement], calibration: Calibration, backend: str
) -> list[dict[int, int]]:
    """For each layer, the calibration's bit for the index of each of its readings."""
    if calibration.backend not in (None, backend):
        raise BFAError(
            f"The calibration is from the backend {calibration.backend}, not from {backend}. "
            "Calibrate this backend, or leave calibration out."
        )
    held: dict[int, dict[Site, int]] = {}
    for bit, (qubit, instruction, layer) in enumerate(calibration.sites()):
        held.setdefault(layer, {})[qubit, instruction] = bit
    matched = []
    for indices in split(readings):
        sites = {k: _site(readings[k]) for k in indices}
        fitting = [
            layer for layer in held.values() if all(site in layer for site in sites.values())
        ]
        if not fitting:
            raise _uncovered(list(sites.values()), calibration)
        nearest = min(fitting, key=len)
        matched.append({k: nearest[site] for k, site in sites.items()})
    return matched


def feed_forward_readings(readings: Sequence[Measurement]) -> list[int]:
    """The indices of the readings that conditions depend on."""
    return [k for k, reading in enumerate(readings) if reading.steers]


def bind(
    compiled: Compiled,
    calibration: Calibration,
    backend: str,
    choice: str | Model,
    inverted: bool,
) -> Correction:
    """How a calibration corrects a circuit's bits and, if `inverted`, its feed-forward columns."""
    readings = compiled.measurements
    steering = feed_forward_readings(readings) if inverted else []
    column = {k: reading.bit for k, reading in enumerate(readings) if reading.bit is not None}
    column |= {k: compiled.num_bits + j for j, k in enumerate(steering)}
    matched = (
        {column[k]: bit for k, bit in layer.items() if k in column}
        for layer in match(readings, calibration, backend)
    )
    return Correction(
        compiled.num_bits + len(steering), calibration, choice, tuple(filter(None, matched))
    )


def _site(reading: Measurement) -> Site:
    return reading.qubit, reading.instruction


def _uncovered(sites: Sequence[Site], calibration: Calibration) -> BFAError:
    known = set(zip(calibration.qubits, calibration.instructions, strict=True))
    if lacking := [qubit for qubit, _ in sites if qubit not in calibration.qubits]:
        cause = f"lacks the measured qubit {listing(lacking)}; it has {listing(calibration.qubits)}"
    elif others := [f"{qubit} with {how}" for qubit, how in sites if (qubit, how) not in known]:
        cause = f"did not read the qubit {listing(others)}, as the circuit does"
    else:
        cause = (
            f"did not read the qubits {listing(q for q, _ in sites)} together, as the circuit does"
        )
    return BFAError(
        f"The calibration {cause}. Leave calibration out, so that the qubits that the compiled "
        "circuit really measures are calibrated."
    )
