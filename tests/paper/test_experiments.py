"""Small forms of the experiments in benchmarks/paper."""

import json

import cirq
import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks.paper import device, graph, matrices
from benchmarks.paper.__main__ import main
from bfa_core import paper
from tests.paper.support import product, table


def test_a_smaller_device_keeps_the_first_qubits():
    assert device.Device("", product(5)).matrix(2) == pytest.approx(product(2))


def test_only_the_product_models_level_off_under_boosting():
    boosted = paper.boost(device.synthetic().matrix(5), 20)
    found = matrices.infidelities([(boosted, 3_200_000)], 2, np.random.default_rng(1))
    for scheme, floor in matrices.product_floors(boosted).items():
        assert found[scheme].mean() == pytest.approx(floor, rel=0.02)
        assert floor > 0.01
    assert found["bfa"].max() < 3 * 31 / (8 * 3_200_000)  # the mean is (entries − 1) / (8 shots)


def test_bfa_learns_a_measured_device_faster_than_full_mitigation(shared):
    matrix = device.measured(shared / "devices" / "hanoi_10q.json.gz").matrix(5)
    found = matrices.infidelities([(matrix, 3200)], 20, np.random.default_rng(2))
    assert found["full"].mean() > 10 * found["bfa"].mean()


def test_shots_to_reach_follows_a_power_law():
    shots = np.array([10, 100, 1000])
    assert matrices.shots_to_reach(1 / 300, shots, 1 / shots) == pytest.approx(300)
    assert np.isnan(matrices.shots_to_reach(1e-4, shots, 1 / shots))


def test_the_fast_sampler_agrees_with_cirqs_own():
    a, b, c = cirq.LineQubit.range(3)
    circuit = cirq.Circuit(cirq.ry(1)(a), cirq.CX(a, b), cirq.X(b), cirq.measure(c, a, b, key="m"))
    fast, own = (
        sampler.run(circuit, repetitions=2000).histogram(key="m")
        for sampler in (graph.StateSampler(np.random.default_rng(3)), cirq.Simulator(seed=3))
    )
    assert set(fast) == set(own) == {0b001, 0b010}
    assert abs(fast[1] - own[1]) < 4 * np.sqrt(2 * 2000 / 4)


def test_a_noiseless_graph_state_has_fidelity_one():
    found = graph.fidelities([np.eye(16)], 1, np.random.default_rng(4), shots=200)
    values = [curve.item() for curves in found.values() for curve in curves.values()]
    assert values == pytest.approx([1] * 12)


def test_the_command_writes_every_figure(tmp_path):
    pytest.importorskip("matplotlib")
    source = tmp_path / "mine.json"
    source.write_text(json.dumps(table(product(2) * 1e6)))
    options = ["--counts", str(source), "--out", str(tmp_path), "--repeats", "2"]
    assert CliRunner().invoke(main, options, catch_exceptions=False).exit_code == 0
    assert sorted(p.name for p in tmp_path.glob("*.png")) == [f"figure{k}.png" for k in range(2, 6)]
    assert "| parameters | 12 | 4 | 3 | 2 |" in (tmp_path / "tables.md").read_text("utf-8")
    source.write_text('{"00": {"00": 5}}')
    refused = CliRunner().invoke(main, options)
    assert refused.exit_code == 1 and "mine.json" in refused.output
