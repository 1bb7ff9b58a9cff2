"""Readout error mitigation by bit-flip averaging."""

from bfa_core.errors import BFAError, BFAWarning

__all__ = ["BFAError", "BFAWarning"]
