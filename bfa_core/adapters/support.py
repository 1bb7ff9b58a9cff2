"""Logic that several adapters need, kept free of any SDK."""

from __future__ import annotations

import contextlib
import copy
import importlib
import importlib.util
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from typing import Any, TypeVar

from bfa_core.adapters.contract import Plugin
from bfa_core.errors import BFAError, warn

# Ordinary circuits seldom lose this share of their two-qubit gates to an optimiser. Folded ones
# do: half at a scale factor of 2, and more beyond.
_CANCELLED_SHARE = 0.5


def warn_if_cancelled(written: int, kept: int, *, recount: Callable[[], int] | None = None) -> None:
    """Warn if the default compiler removed half or more of a circuit's two-qubit gates.

    Both counts must be in the same kind of gate, and leave out the swaps that routing adds.

    Args:
        written: The two-qubit gates that the circuit takes with each gate translated alone.
        kept: Those that are left after optimisation; or, with `recount`, a lower bound on that.
        recount: Gives the exact number. It is called only if the bound does not settle the matter.
    """
    most = (1 - _CANCELLED_SHARE) * written
    if written and kept <= most and recount is not None:
        kept = recount()
    if written and kept <= most:
        warn(
            f"The default compiler removed {written - kept:,} of the circuit's {written:,} "
            "two-qubit gates. If they are there for their noise, as the folds of zero-noise "
            'extrapolation are, pass compiler="minimal", which cancels nothing.'
        )


Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
FAILURES_IN_A_ROW = 3
"""After this many, the backend is taken to be down, and the rest is not left to time out too."""


_PAUSES = 0.2, 2.0
"""The least and the most seconds between two questions to a service."""

_INTERRUPTS: ContextVar[list[BaseException] | None] = ContextVar("interrupts", default=None)


@contextlib.contextmanager
def held_interrupts() -> Iterator[list[BaseException]]:
    """Lists the interrupts that `run_each` holds back, for the core to raise once all is safe."""
    held: list[BaseException] = []
    token = _INTERRUPTS.set(held)
    try:
        yield held
    finally:
        _INTERRUPTS.reset(token)


def run_each(
    work: Callable[[Item], Outcome], items: Sequence[Item]
) -> list[Outcome | BaseException]:
    """Do paid work for each item in turn, so that no failure loses what was done before it.

    Args:
        work: Runs or submits one circuit.
        items: The circuits.

    Returns:
        For each item, what `work` returned or raised. After an interrupt, or three failures in a
        row, the remaining items are not tried and get that same exception.
    """
    outcomes: list[Outcome | BaseException] = []
    failures = 0
    for item in items:
        try:
            outcomes.append(work(item))
            failures = 0
        except BaseException as error:
            outcomes.append(error)
            failures += 1
            if not isinstance(error, Exception) and (held := _INTERRUPTS.get()) is not None:
                held.append(error)
            if failures == FAILURES_IN_A_ROW or not isinstance(error, Exception):
                return outcomes + [error] * (len(items) - len(outcomes))
    return outcomes


def wait_while(ask: Callable[[], Outcome], busy: object = True) -> Outcome:
    """The first answer that is not `busy`. Each pause is a tenth of the wait so far, within limits.

    That loses little time on a device that is billed by the clock, and spares a long queue.
    """
    start = time.monotonic()
    while (answer := ask()) == busy:
        time.sleep(min(max((time.monotonic() - start) / 10, _PAUSES[0]), _PAUSES[1]))
    return answer


def copy_of(circuit: Any) -> Any:
    """A circuit that the user can no longer change. An SDK's own copy is the exact one."""
    return circuit.copy() if hasattr(circuit, "copy") else copy.deepcopy(circuit)


class MissingSDKError(BFAError, ImportError):
    """An adapter was asked for while its SDK is not installed."""


def require_sdk(plugin: Plugin) -> None:
    """Refuse, in one line that says what to install, if the plugin's SDK is absent."""
    if importlib.util.find_spec(plugin.sdk) is None:
        raise MissingSDKError(f"{plugin.sdk} is not installed: {plugin.install}")


def lazy_exports(plugin: Plugin, modules: Mapping[str, str]) -> Callable[[str], Any]:
    """A package's `__getattr__`, which imports each name from its module on first use.

    It lets an adapter's package offer subclasses of the SDK's types, and still be imported
    during discovery without importing the SDK.

    Args:
        plugin: Says what to install, if the SDK is absent.
        modules: For each public name, the module that defines it.
    """

    def load(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"the {plugin.name} adapter has no attribute {name!r}")
        require_sdk(plugin)
        return getattr(importlib.import_module(modules[name]), name)

    return load
