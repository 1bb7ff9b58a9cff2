"""Everything that the author of an adapter imports."""

from bfa_core.adapters.contract import (
    Adapter,
    Compiled,
    Limits,
    Measurement,
    Plugin,
    Status,
    Task,
    hookimpl,
)
from bfa_core.adapters.queue import Queue
from bfa_core.adapters.registry import attach, resolve
from bfa_core.adapters.simple import SimpleAdapter
from bfa_core.adapters.support import lazy_exports, run_each, warn_if_cancelled
from bfa_core.adapters.tracker import Tracker, group_readings
from bfa_core.errors import brief, listing, warn, whole_number

__all__ = [
    "Adapter",
    "Compiled",
    "Limits",
    "Measurement",
    "Plugin",
    "Queue",
    "SimpleAdapter",
    "Status",
    "Task",
    "Tracker",
    "attach",
    "brief",
    "group_readings",
    "hookimpl",
    "lazy_exports",
    "listing",
    "resolve",
    "run_each",
    "warn",
    "warn_if_cancelled",
    "whole_number",
]
