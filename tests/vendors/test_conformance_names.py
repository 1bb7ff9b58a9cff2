"""A conformance test may rename the suite's angles, where a vendor's SDK reserves their names."""

from dataclasses import replace

import pytest
from braket.circuits import FreeParameter

from bfa_core.testing import Conformance
from tests.conformance.toy import SimpleSuite, SimpleWithAll, plugin_of

WITH_ANGLES = ("parameters", "value", "binding", "sweep", "fingerprint")


def renamed(name):
    return name and FreeParameter(f"angle_{name}").name


class Renaming(SimpleSuite):
    plugin = plugin_of(SimpleWithAll, frozenset({"parameters", "observables"}))

    def circuit(self, recipe):
        steps = (replace(step, parameter=renamed(step.parameter)) for step in recipe.steps)
        return super().circuit(replace(recipe, steps=tuple(steps)))

    def values(self, angles):
        return {renamed(name): angle for name, angle in angles.items()}


def test_every_check_of_angles_passes_under_names_that_braket_takes():
    with pytest.raises(ValueError, match="reserved"):
        FreeParameter("b")
    for name in dir(Conformance):
        if name.startswith("test_") and any(word in name for word in WITH_ANGLES):
            getattr(Renaming(), name)()
