"""A calibration circuit that takes its readings twice, with one flip before both."""

from __future__ import annotations

from dataclasses import replace

import cirq

from bfa_cirq._template import CirqTemplate
from bfa_core.adapters import Compiled


def read_twice(once: Compiled, sampler: cirq.Sampler) -> Compiled:
    """Repeat the last moment of a calibration circuit, which holds all its measurements."""
    template: CirqTemplate = once.circuit
    readings, width, keys = once.measurements, once.num_bits, once.readout["keys"]
    again = {key: f"{key}_again" for key, _ in keys}
    moments = [*template.circuit, cirq.with_measurement_key_mapping(template.circuit[-1], again)]
    if not (isinstance(sampler, cirq.SimulatorBase) and sampler.noise is cirq.NO_NOISE):
        # Where nothing but measurements follow, Cirq's simulators draw them all from one state,
        # and the noise of one reading is skipped or comes before both.
        moments.append(cirq.Moment(cirq.I(readings[0].native.qubit)))
    order, columns = once.readout["order"], once.readout.get("columns", range(width))
    return replace(
        once,
        circuit=replace(template, circuit=cirq.Circuit.from_moments(*moments)),
        measurements=(
            *(replace(each, terminal=False) for each in readings),
            *(replace(each, bit=bit, layer=1) for bit, each in enumerate(readings, width)),
        ),
        num_bits=2 * width,
        registers={},
        readout=once.readout
        | {
            "keys": [*keys, *([again[key], size] for key, size in keys)],
            "order": [*order, *(again[key] for key in order)],
            "columns": [*columns, *(width + column for column in columns)],
        },
    )
