"""The one scorer takes channels and fitters that it has not met."""

import dataclasses

import numpy as np
import pytest

import bfa_core as bfa
import testbed
from bfa_core.data.experiment import Experiment
from bfa_core.models import fitters
from bfa_core.models.assignment import Assignment
from bfa_core.models.table import Table
from bfa_core.responses.channels import MatrixChannel
from bfa_core.responses.scorer import Scorer, Term
from testbed import Device


def test_a_channel_may_have_more_readings_than_states():
    """One qubit is read twice. Counts at their exact expectations must give the exact truth."""
    first, second = np.array([[0.9, 0.2], [0.1, 0.8]]), np.array([[0.95, 0.3], [0.05, 0.7]])
    matrix = (second[:, None] * first).reshape(4, 2)
    counts = np.rint(matrix @ [0.25, 0.75] * 10**6).astype(int)
    shots = bfa.Shots.from_counts(
        dict(zip(["00", "10", "01", "11"], counts.tolist(), strict=True)), flipped=False
    )
    patterns = Experiment.of(shots.rows).patterns(True)

    def variance_of_z(channel):
        scored = Scorer([channel], patterns.masks).score(patterns, [Term(1.0, parity=[0])])
        assert scored.values @ patterns.shares == pytest.approx(0.25 - 0.75)
        return scored.values**2 @ patterns.shares - 0.25

    twice = MatrixChannel.of(Assignment((0,), matrix), exact=True, further=(1,))
    assert variance_of_z(twice) < variance_of_z(
        MatrixChannel.of(Assignment((0,), first), exact=True)
    )


class Shrunk(Table):
    """Half of the observed error rate, plus a constant. So a shot has half its usual influence."""

    def influence(self, slope):
        return slope / 2


def shrunk(rows, groups):
    found = fitters.independent(rows, groups)
    tables = [
        Shrunk(each.bits, each.span, (each.probabilities + np.array([0.95, 0.05])) / 2)
        for each in found.tables
    ]
    return dataclasses.replace(found, name="shrunk", tables=tuple(tables))


@pytest.mark.parametrize("masks", [None, 8])
def test_a_new_fitter_serves_any_masks_with_an_error_bar_of_its_own(monkeypatch, masks):
    monkeypatch.setitem(fitters.FITTERS, "shrunk", shrunk)
    backend = testbed.backend(Device(np.linspace(0.04, 0.05, 8), np.linspace(0.06, 0.05, 8)))
    state = np.array([[1, 1, 0, 1, 0, 0, 0, 1]])
    data = bfa.run(state, backend, shots=64_000, masks=masks, seed=0).data
    calibrations = [bfa.calibrate(backend, range(8), shots=1600, seed=k) for k in range(150)]
    scatter = {}
    for model in ("independent", "shrunk"):
        found = [bfa.mitigate(data, each, model).expectation([0, 2]) for each in calibrations]
        scatter[model] = np.std([each.value for each in found])
        stated = np.mean([each.budget["calibration"] for each in found])
        assert stated / scatter[model] == pytest.approx(1, abs=4 / 300**0.5)
    assert scatter["shrunk"] / scatter["independent"] == pytest.approx(0.5, abs=0.05)
