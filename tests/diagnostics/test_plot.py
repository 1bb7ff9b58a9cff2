import io
import sys

import numpy as np
import pytest

import bfa_core as bfa
from benchmarks import devices
from bfa_core.diagnostics import plot, report
from testbed import Device
from tests.diagnostics.support import exact


def result_of_one_state():
    """The state 10, printed as Qiskit would, behind errors of exactly 10% and 5%."""
    counts = {"01": 8550, "00": 950, "11": 450, "10": 50}
    shots = bfa.Shots.from_counts(counts, flips_undone=True, bit0="right")
    return bfa.mitigate(shots, exact([0.1, 0.05], bit0="left"))


def test_bars_are_the_raw_and_mitigated_probabilities():
    pytest.importorskip("matplotlib")
    figure = plot(result_of_one_state())
    (axes,) = figure.axes
    bars = {each.get_label(): getattr(each, "datavalues", None) for each in axes.containers}
    assert [label.get_text() for label in axes.get_yticklabels()] == ["01", "00", "11", "10"]
    assert bars["raw"] == pytest.approx([0.855, 0.095, 0.045, 0.005])
    assert bars["mitigated"] == pytest.approx([1, 0, 0, 0], abs=1e-9)
    figure.savefig(image := io.BytesIO(), format="png")
    assert image.getvalue().startswith(b"\x89PNG")


def test_each_bar_has_its_interval_after_post_selection_too():
    pytest.importorskip("matplotlib")
    result = result_of_one_state().postselect({0: 1})
    (axes,) = plot(result).axes
    bars = {each.get_label(): each for each in axes.containers}
    for name, source in (("raw", result.unmitigated()), ("mitigated", result)):
        ends = np.array(bars[name].errorbar.lines[2][0].get_segments())[:, :, 0]
        assert ends == pytest.approx(np.array([source.probability(k).interval() for k in "01"]))


def test_wide_outcomes_are_told_apart():
    pytest.importorskip("matplotlib")
    rng, state = np.random.default_rng(0), np.arange(60)[None] % 3 == 0
    noise = Device.biased(60, 0.001, 0.002, together={(30,): 0.1})
    shots, calibration = (
        devices.shots_of(noise, state, 2048, rng),
        devices.calibration_of(noise, 2048, rng),
    )
    (axes,) = plot(bfa.mitigate(shots, calibration), outcomes=2).axes
    labels = [label.get_text() for label in axes.get_yticklabels()]
    assert labels == ["10010010…00100100  #1", "#1 but for bit 30  #2"]


def test_only_plots_need_matplotlib(monkeypatch):
    for name in ("matplotlib", "matplotlib.figure"):
        monkeypatch.setitem(sys.modules, name, None)
    result = result_of_one_state()
    assert "<svg" in report(result.calibration).html()
    with pytest.raises(bfa.BFAError, match=r"pip install \".\[plot\]\""):
        plot(result)


def test_refusals():
    with pytest.raises(bfa.BFAError, match="one Result, not a list"):
        plot([result_of_one_state()])
    with pytest.raises(bfa.BFAError, match="above the limit of 128"):
        plot(result_of_one_state(), outcomes=1000)


def test_the_sdks_plot_mitigated_counts():
    import cirq
    from matplotlib.figure import Figure
    from qiskit.visualization import plot_histogram

    calibration = bfa.Calibration.from_counts({"00": 900, "10": 100}, flips_undone=True)
    shots = bfa.Shots.from_counts({"01": 660, "11": 340}, flips_undone=True)
    counts = bfa.mitigate(shots, calibration).mitigated_counts()
    for draw in (cirq.plot_state_histogram, plot_histogram):
        axes = Figure().subplots()
        draw(counts, ax=axes)
        assert sorted(bar.get_height() for bar in axes.patches) == [300, 700]
