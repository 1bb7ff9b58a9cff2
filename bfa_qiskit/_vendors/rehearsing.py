"""Shows a provider's own check every circuit of a run, while nothing is yet paid for."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from qiskit.circuit import QuantumCircuit

from bfa_core import BFAError
from bfa_core.adapters import Task
from bfa_core.adapters._shared import one_line
from bfa_qiskit._flipping import flip


def check_each(
    tasks: Iterable[Task], check: Callable[[QuantumCircuit], None], client: str, advice: str
) -> None:
    """Turn whatever `check` raises for the circuit of any task into a refusal."""
    seen = set()
    for task in _with_extremes(tasks):
        if (key := (task.compiled, task.flips.tobytes(), task.inversions.tobytes())) in seen:
            continue
        seen.add(key)
        circuit = flip(task)
        try:
            check(circuit)
        except Exception as error:
            raise BFAError(
                f"{client} cannot send this circuit ({one_line(error)}), so it was not sent. "
                f"{advice}"
            ) from error


def _with_extremes(tasks: Iterable[Task]) -> Iterator[Task]:
    """Each task, and the largest of its circuit, which a later round may draw."""
    for task in tasks:
        yield task
        steers = np.array([each.steers for each in task.compiled.measurements])
        yield Task(task.compiled, np.ones_like(steers), steers)
