"""Keeps the jobs of one run in one of IBM's batches, and out of any that has closed."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Iterator
from typing import Any

from bfa_core.adapters import warn
from bfa_core.adapters._shared import one_line

_SHUT = ("Closed", "In progress, not accepting new jobs")


def in_one_batch(sampler: Any, count: int) -> contextlib.AbstractContextManager[Any]:
    """A sampler with the same options, for the next `count` jobs."""
    from qiskit_ibm_runtime import Batch
    from qiskit_ibm_runtime.utils.default_session import get_cm_session

    if (mode := sampler.mode or get_cm_session()) is not None:
        if not _has_closed(mode):
            return contextlib.nullcontext(sampler)
        kind = "batch" if isinstance(mode, Batch) else "session"
        warn(f"The {kind} has closed, so these circuits are sent outside it.")
    batch = None
    try:
        batch = Batch(sampler.backend()) if count > 1 else None
    except Exception as error:
        warn(f"IBM opened no batch ({one_line(error)}), so {count} jobs wait in the queue apart.")
    return _moved(sampler, batch)


@contextlib.contextmanager
def _moved(sampler: Any, batch: Any) -> Iterator[Any]:
    moved = copy.copy(sampler)
    moved._mode = batch  # noqa: SLF001
    try:
        yield moved
    finally:
        if batch is not None:
            # Closing lets the jobs that it holds finish. Left open, it ends by itself.
            with contextlib.suppress(Exception):
                batch.close()


def _has_closed(mode: Any) -> bool:
    """The client knows only of its own closing, and not that IBM's time for it is up."""
    with contextlib.suppress(Exception):  # with no answer, sending will show
        return not mode._active or mode.status() in _SHUT  # noqa: SLF001
    return False
