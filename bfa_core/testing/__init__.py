"""A conformance suite for adapters. Subclass `Conformance` in a pytest module to run it.

It imports no SDK. Most checks use qubits that read perfectly, are stuck, or always lie, so that
one exact answer is right and a failure is never bad luck.
"""

from bfa_core.testing.recipes import Recipe, Step
from bfa_core.testing.suite import Conformance

__all__ = ["Conformance", "Recipe", "Step"]
