"""A backend made of a user's own functions, whose jobs another process can collect."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bfa_core.adapters.contract import Status
from bfa_core.errors import BFAError, brief


@dataclass(frozen=True)
class Queue:
    """As a function backend, but for a service that gives each job an id. Pass it as the backend.

    Attributes:
        submit: `submit(circuits, shots, **run_options)` sends one job without waiting, and returns
            its id: text or other JSON data, which is saved and so must hold no credential.
        status: `status(id)` returns "running", "done", or "failed" if no circuit has a result.
        fetch: `fetch(id)` returns what a function backend would, once the job is done. A circuit
            that failed has an exception in place of its result.
        name: The device's name, which calibrations and saved jobs must match.
    """

    submit: Callable[..., Any]
    status: Callable[[Any], Status]
    fetch: Callable[[Any], Any]
    name: str

    def __post_init__(self) -> None:
        if not all(map(callable, (self.submit, self.status, self.fetch))):
            raise BFAError("A Queue takes the functions submit, status and fetch, and a name.")

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.submit(*arguments, **options)

    def state(self, job: Any) -> Status:
        """What `status` says, checked."""
        if (found := self.status(job)) not in ("running", "done", "failed"):
            raise BFAError(
                f'A Queue\'s status must return "running", "done" or "failed", not {brief(found)}.'
            )
        return found
