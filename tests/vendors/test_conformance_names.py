"""The conformance suite's angles have names that the vendors' own SDKs take."""

import sympy
from braket.circuits import FreeParameter

from bfa_core.testing import Conformance
from tests.conformance.toy import SimpleSuite, SimpleWithAll, plugin_of

WITH_ANGLES = ("parameters", "value", "binding", "sweep", "fingerprint")


class Checked(SimpleSuite):
    plugin = plugin_of(SimpleWithAll, frozenset({"parameters", "observables"}))

    def circuit(self, recipe):
        for name in filter(None, (step.parameter for step in recipe.steps)):
            assert FreeParameter(name).name == name
            assert sympy.sympify(name) == sympy.Symbol(name)
            self.seen.add(name)
        return super().circuit(recipe)


def test_no_recipe_names_an_angle_as_braket_or_sympy_names_something_else():
    suite = Checked()
    suite.seen = set()
    for name in dir(Conformance):
        if name.startswith("test_") and any(word in name for word in WITH_ANGLES):
            getattr(suite, name)()
    assert len(suite.seen) == 2
