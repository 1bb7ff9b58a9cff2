"""Which bits a classical condition reads, and how to point it at another key."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

import cirq
import sympy

from bfa_core import BFAError
from bfa_core.adapters import warn

_KEYED = (cirq.KeyCondition, cirq.BitMaskKeyCondition)


def retarget(
    condition: cirq.Condition, sent: Mapping[cirq.MeasurementKey, Sequence[cirq.MeasurementKey]]
) -> cirq.Condition:
    """The same test, on the keys that `sent` gives to the occurrences of each key so far.

    Cirq's own `replace_key` forgets a condition's index, bit mask and target value.
    """
    index = condition.index if isinstance(condition, _KEYED) else -1
    new = {}
    for key in condition.keys:
        taken = sent.get(key, ())
        if not -len(taken) <= index < len(taken):
            raise BFAError(
                f"The condition {condition} reads a measurement of the key {str(key)!r} that has "
                "not been taken at that point of the circuit. Measure it first."
            )
        new[key] = taken[index]
    if all(list(sent[key]) == [key] for key in new) and index == -1:
        return condition
    if type(condition) is cirq.KeyCondition:
        return cirq.KeyCondition(new[condition.key])
    if type(condition) is cirq.BitMaskKeyCondition:
        return cirq.BitMaskKeyCondition(
            new[condition.key],
            target_value=condition.target_value,
            equal_target=condition.equal_target,
            bitmask=condition.bitmask,
        )
    if type(condition) is cirq.SympyCondition:
        names = {str(old): sympy.Symbol(str(key)) for old, key in new.items()}
        symbols = {each: names[each.name] for each in condition.expr.atoms(sympy.Symbol)}
        return cirq.SympyCondition(condition.expr.xreplace(symbols))
    raise BFAError(
        f"A {type(condition).__name__} on a repeated key cannot be tracked. Give each measurement "
        "its own key, or use a KeyCondition, BitMaskKeyCondition or SympyCondition."
    )


def positions_read(condition: cirq.Condition, key: cirq.MeasurementKey, width: int) -> list[int]:
    """The qubits of a measurement, by position, on which a condition can depend."""
    if type(condition) is cirq.BitMaskKeyCondition and condition.bitmask is not None:
        return [i for i in range(width) if condition.bitmask >> (width - 1 - i) & 1]
    if type(condition) is cirq.SympyCondition:
        items = [each for each in condition.expr.atoms(sympy.Indexed) if each.base.name == str(key)]
        indices = [each.indices[0] for each in items]
        if indices and all(index.is_Integer for index in indices):
            if not all(-width <= index < width for index in indices):
                raise BFAError(
                    f"The condition {condition} reads past the {width} bits of the key "
                    f"{str(key)!r}. Correct its index."
                )
            return sorted({int(index) % width for index in indices})
    return list(range(width))


def warn_if_decayed(subcircuit: cirq.CircuitOperation, unrolled: cirq.AbstractCircuit) -> None:
    """Warn if Cirq changed the meaning of a condition in unrolling, as it does in simulating."""
    loops = abs(int(subcircuit.repetitions))
    written = Counter({form: n * loops for form, n in _forms(subcircuit.circuit).items()})
    if written - _forms(unrolled):
        warn(
            "Inside a CircuitOperation, Cirq drops the index, bit mask and target value of a "
            "condition, and tests only that the key is not zero. This circuit runs as Cirq's "
            "simulators run it, not as it is written. Move the condition out of the subcircuit, "
            "or use a SympyCondition."
        )


def _forms(circuit: cirq.AbstractCircuit) -> Counter[tuple[object, ...]]:
    """How often each index, mask and target occurs among the conditions, whatever the key."""
    forms: Counter[tuple[object, ...]] = Counter()
    for operation in circuit.all_operations():
        for each in operation.classical_controls:
            if isinstance(each, cirq.BitMaskKeyCondition):
                forms[each.index, each.bitmask, each.target_value, each.equal_target] += 1
            elif isinstance(each, cirq.KeyCondition) and each.index != -1:
                forms[each.index,] += 1
    return forms
