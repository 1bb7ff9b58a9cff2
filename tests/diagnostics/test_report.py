import json
from html.parser import HTMLParser

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bfa_core as bfa
from benchmarks import devices
from bfa_core.diagnostics import drift, report
from testbed.device import biased_rates
from tests.diagnostics.support import exact, flat, layered, sampled

P01, P10 = [0.01, 0.03, 0.02, 0.005], [0.06, 0.04, 0.12, 0.09]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes |= set(attributes)

    def handle_data(self, data):
        self.text += data


def found(data, level):
    return " ".join(each["text"] for each in data["findings"] if each["level"] == level)


def test_rates_bias_and_intervals_match_an_independent_calculation():
    calibration = bfa.Calibration.from_counts({"0": {"0": 980, "1": 20}, "1": {"1": 900, "0": 100}})
    qubit = report(calibration).to_dict()["qubits"][0]
    for name, errors, shots in [("error_rate", 120, 2000), ("p01", 20, 1000), ("p10", 100, 1000)]:
        low, high = stats.binomtest(errors, shots).proportion_ci(method="wilson")
        assert qubit[name] == pytest.approx({"value": errors / shots, "low": low, "high": high})
    reach = 1.96 * np.sqrt((0.02 * 0.98 + 0.1 * 0.9) / 1000)
    assert list(qubit["bias"].values()) == pytest.approx(
        [0.08, 0.08 - reach, 0.08 + reach], abs=1e-3
    )


def test_intervals_count_the_spread_between_masks():
    """Bit 0 is misread far more often while bit 1 holds 1, and the masks are few and random."""
    rng, trials, held = np.random.default_rng(3), 100, np.zeros(3)
    for _ in range(trials):
        masks = np.repeat(rng.random((24, 10)) < 0.5, 400, axis=0)
        reads = masks.copy()
        reads[:, 0] ^= rng.random(len(masks)) < 0.02 + 0.04 * masks[:, 0] + 0.1 * masks[:, 1]
        calibration = bfa.Calibration.from_arrays(masks, reads).subset([0])
        qubit = report(calibration).to_dict()["qubits"][0]
        truths = {"error_rate": 0.09, "p10": 0.11, "bias": 0.04}
        held += [qubit[k]["low"] <= truth <= qubit[k]["high"] for k, truth in truths.items()]
    assert (held >= 0.95 * trials - 4 * np.sqrt(trials * 0.95 * 0.05)).all()


def test_a_sound_calibration_has_no_findings():
    made = report(sampled(P01, P10))
    data = made.to_dict()
    assert data["findings"] == []
    assert "No fault was found" in str(made)
    assert data["layers"][0]["model"]["name"] == "independent" and data["layers"][0]["fit"]["fits"]
    for qubit, bias in zip(data["qubits"], np.subtract(P10, P01), strict=True):
        interval = qubit["bias"]
        assert abs(interval["value"] - bias) < interval["high"] - interval["low"]


def test_overheads_are_exact_and_missing_masks_are_noted():
    data = report(exact([0.05, 0.1, 0.02])).to_dict()
    overhead = data["layers"][0]["overhead"]
    assert overhead["bound"] == pytest.approx((0.9 * 0.8 * 0.96) ** -2)
    assert [each["overhead"] for each in overhead["parities"]] == pytest.approx(
        [0.8**-2, 0.72**-2, (0.72 * 0.96) ** -2]
    )
    assert data["masks"] is None and data["qubits"][0]["bias"] is None
    assert "masks were not kept" in found(data, "note")


def test_bad_qubits_are_named_and_the_rest_still_examined():
    p01, p10 = [0.02, 0.0, 0.5, 0.9, 0.15, 1.0], [0.06, 1.0, 0.5, 0.95, 0.25, 0.0]
    data = report(sampled(p01, p10, qubits=list("abcdef"))).to_dict()
    statuses = ["good", "unusable", "unusable", "inverted", "noisy", "unusable"]
    assert [each["status"] for each in data["qubits"]] == statuses
    for words in ("qubits b, c, f cannot", "0 on qubit b", "1 on qubit f", "qubit d is wrong more"):
        assert words in found(data, "problem")
    assert "qubit e is wrong in over" in found(data, "caution")
    layer = data["layers"][0]
    assert layer["overhead"]["bound"] == pytest.approx((0.92 * 0.85 * 0.6) ** -2, rel=0.1)
    assert layer["pairs"] == [] and data["verdict"].startswith("Do not use")


def test_no_usable_qubit():
    made = report(sampled([0, 1], [1, 0]))
    assert "No qubit is usable" in made.text() and "No qubit is usable" in made.html()
    assert made.to_dict()["layers"][0]["overhead"]["bound"] is None


def test_masks_that_average_nothing_are_a_problem():
    data = report(sampled(P01, P10, masks=np.zeros((1, 4), bool))).to_dict()
    assert "masks flip qubits 0, 1, 2, 3" in found(data, "problem")
    assert data["qubits"][0]["p01"] and data["qubits"][0]["p10"] is None


def test_too_few_shots_are_a_caution():
    assert "uncertain by more than 10%" in found(report(sampled(P01, P10, 48)).to_dict(), "caution")


def test_a_model_that_ignores_a_pair_is_shown_not_to_fit():
    counts = {"000": 950_000, "101": 50_000}
    calibration = bfa.Calibration.from_counts(counts, flips_undone=True, qubits=[7, 2, 11])
    assert report(calibration).to_dict()["layers"][0]["fit"]["fits"]
    for model in ("independent", calibration.fit("independent")):
        data = report(calibration, model).to_dict()
        worst = data["layers"][0]["fit"]["worst"][0]
        assert worst["bits"] == [0, 2] and worst["shift"] == pytest.approx(1 / 0.81 - 1)
        assert "qubits 7 and 11 (r = 1)" in found(data, "caution")
        assert "off by +23.46%" in found(data, "caution")


def test_a_correlation_that_no_pair_shows_is_caught_by_the_fit():
    """Any two bits are independent, but all three never err together."""
    counts = {"000": 730_000} | dict.fromkeys(["100", "010", "001"], 80_000)
    counts |= dict.fromkeys(["110", "101", "011"], 10_000)
    data = report(bfa.Calibration.from_counts(counts, flips_undone=True)).to_dict()
    layer = data["layers"][0]
    assert layer["pairs"] == [] and not layer["fit"]["fits"]
    assert layer["fit"]["worst"][-1]["shift"] == pytest.approx(0.52 / 0.512 - 1)


def test_an_exact_model_is_compared_with_the_shots():
    model = bfa.Model.from_probabilities([0.9, 0.1])
    worst = report(exact([0.05]), model).to_dict()["layers"][0]["fit"]["worst"][0]
    assert worst["shift"] == pytest.approx(0.9 / 0.8 - 1)


def test_layers_are_fitted_apart():
    calibration = sampled(P01, P10, events={(2, 3): 0.03, (0, 2): 0.03})
    made = report(layered(calibration, [5, 6, 5, 6], [0, 0, 1, 1]))
    first, second = made.to_dict()["layers"]
    assert first["pairs"] == [] and first["model"]["groups"] == [[0], [1]]
    assert [(each["bits"], each["qubits"]) for each in second["pairs"]] == [([2, 3], [5, 6])]
    assert second["model"]["groups"] == [[2, 3]]
    assert "2 qubits in 2 layers" in made.text() and "Layer 1: Correlations" in made.html()


def test_a_report_does_not_silence_a_later_warning():
    calibration = sampled(*biased_rates(30), events={(k, k + 1): 0.01 for k in range(29)})
    with pytest.warns(bfa.BFAWarning, match="were cut"):
        assert "ignores" in found(report(calibration).to_dict(), "caution")
    with pytest.warns(bfa.BFAWarning, match="were cut"):
        calibration.fit()


def test_toronto_shows_its_pair_at_a_glance(shared):
    made = report(bfa.Calibration.from_counts(devices.measured_counts("toronto_12q")))
    assert "qubits 8 and 10 (r = 0.44)" in "\n".join(made.text().splitlines()[:4])
    assert made.html().count('fill="#b2182b"><title>8 and 10: r = 0.436') == 2


def test_a_thousand_bits():
    made = report(sampled(*biased_rates(1000), 8192, events={(17, 800): 0.03}))
    data = json.loads(json.dumps(made.to_dict(), allow_nan=False))
    assert len(data["qubits"]) == 1000 and data["layers"][0]["pairs"][0]["bits"] == [17, 800]
    assert ">17 and 800</text>" in made.html() and len(made.html()) < 500_000


def test_an_overhead_past_the_range_of_a_float_is_still_reported():
    made = report(sampled(*np.full((2, 500), 0.3), 2048))
    overhead = made.to_dict()["layers"][0]["overhead"]
    assert overhead["bound"] is None
    assert overhead["log10_bound"] == pytest.approx(-1000 * np.log10(0.4), rel=0.02)
    assert f"e+{int(overhead['log10_bound'])} times" in flat(made.text())


@pytest.mark.parametrize("width", [3, 40])
def test_markup_stays_text_and_the_page_fetches_nothing(width):
    labels = ["<b>x</b>", "a&amp;\"'", "\x1b[2J\n\ud800", *range(3, width)]
    backend = "</title><script>alert(1)</script>"
    rates = biased_rates(width)
    made = report(sampled(*rates, events={(0, 1): 0.03}, qubits=labels, backend=backend))
    plain = Page(report(sampled(*rates, events={(0, 1): 0.03})).html())
    page = Page(made.html().encode().decode())
    assert page.tags == plain.tags and not page.tags & {"script", "img", "a"}
    assert backend in page.text and f"{labels[0]} and {labels[1]}: r =" in page.text
    assert [pair for pair in page.attributes if pair[0] in ("href", "src")] == [("href", "data:,")]
    assert "\x1b" not in made.text() and r"\x1b[2J\n\ud800" in made.text()


def test_saving(tmp_path):
    made = report(exact([0.05]))
    made.save(tmp_path / "report.html")
    assert [path.read_text("utf-8") for path in tmp_path.iterdir()] == [made.html()]
    with pytest.raises(bfa.BFAError, match="cannot be written"):
        made.save(tmp_path / "absent" / "report.html")


def test_refusals():
    with pytest.raises(bfa.BFAError, match="must be a Calibration, not a dict"):
        report({"0": 1})
    with pytest.raises(bfa.BFAError, match="no model 'best'"):
        report(exact([0.05]), "best")
    with pytest.raises(bfa.BFAError, match="limited to 2,500 bits"):
        report(bfa.Calibration.from_counts({"0" * 2501: 1}, flips_undone=True))


def any_calibration(width):
    keys = st.text("01", min_size=width, max_size=width)
    counts = st.dictionaries(keys, st.sampled_from([1, 2, 50, 10**6, 10**12]), min_size=1)
    return st.one_of(
        counts.map(lambda each: bfa.Calibration.from_counts(each, flips_undone=True)),
        st.dictionaries(keys, counts, min_size=1, max_size=6).map(bfa.Calibration.from_counts),
    )


@given(
    st.integers(1, 4).flatmap(lambda n: st.tuples(any_calibration(n), any_calibration(n))),
    st.sampled_from(["auto", "independent", "grouped", "pairwise", "dense"]),
)
def test_any_counts_give_finite_figures(calibrations, model):
    made, moved = report(calibrations[0], model), drift(*calibrations)
    for data in (made.to_dict(), moved.to_dict()):
        assert json.loads(json.dumps(data, allow_nan=False)) == data
    assert "nan" not in made.text() + made.html() + moved.text()


def test_every_part_names_qubits_by_label():
    counts = {"000": 950_000, "101": 50_000}
    calibration = bfa.Calibration.from_counts(counts, flips_undone=True, qubits=[7, 2, 11])
    fitted, ignoring = (flat(report(calibration, m).text()) for m in ("auto", "independent"))
    assert "7 and 11 +1.000 yes" in fitted and "free table 7, 11 100.0%" in fitted
    assert "the parity of qubits 7, 11 off" in ignoring and "2 7, 11 1.0000" in ignoring
    assert "bits" not in fitted.lower().split() + ignoring.lower().split()
