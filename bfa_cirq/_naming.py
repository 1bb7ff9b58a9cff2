"""A sampler's name, which is the same in every process and differs between devices."""

from __future__ import annotations

import cirq

from bfa_cirq._fingerprint import digest, is_from_cirq
from bfa_cirq._vendors import samples, vendor_of


def name(backend: cirq.Sampler) -> str:
    """Its vendor's label or else its class, and a digest of whatever noise can be seen."""
    kind = type(backend)
    package = kind.__module__.partition(".")[0]
    plain = f"{package}.{kind.__name__}" if is_from_cirq(kind) else kind.__name__
    label = vendor_of(backend).label() or plain
    marks = _marks(backend, set())
    return f"{label} {digest(marks)[:12]}" if marks else label


def _marks(holder: object, seen: set[int]) -> list[object]:
    """The noise and the target that a sampler holds, itself or in a sampler that it wraps."""
    seen.add(id(holder))
    marks: list[object] = []
    for attribute, value in sorted(getattr(holder, "__dict__", {}).items()):
        if value is None or value is cirq.NO_NOISE or id(value) in seen:
            continue
        if isinstance(value, cirq.Sampler) and vendor_of(value).label():
            marks.append(name(value))
        elif samples(value):
            marks += _marks(value, seen)
        elif (
            isinstance(value, cirq.NoiseModel)
            or any(word in attribute for word in ("noise", "rates", "confusion"))
            or (attribute.lstrip("_") == "target" and isinstance(value, str))
        ):
            marks.append(value)
    return marks
