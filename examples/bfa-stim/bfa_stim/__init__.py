"""Bit-flip averaging for `stim.Circuit`. Importing this package does not import Stim."""

from typing import TYPE_CHECKING

from bfa_core.adapters import lazy_exports
from bfa_stim.plugin import PLUGIN

if TYPE_CHECKING:
    from bfa_stim.backend import StimBackend

__all__ = ["StimBackend"]
__getattr__ = lazy_exports(PLUGIN, {"StimBackend": "bfa_stim.backend"})
