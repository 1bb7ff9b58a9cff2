"""Draws the figures. Lines are means over the repeats, and bands hold the middle 95%."""

import io

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from PIL import Image

from benchmarks.paper import graph
from benchmarks.paper.matrices import GAMMA, SCHEMES
from bfa_core.data.archive import atomic_write

NAMES = {"raw": "No mitigation", "exact": "Exact mitigation"} | SCHEMES
METHODS = {"least_squares": "least squares", "inverse": "inversion"}
_STYLES = {
    "raw": ("#999999", "x"),
    "exact": ("#000000", "+"),
    "full": ("#D55E00", "o"),
    "tpn": ("#E69F00", "s"),
    "bfa": ("#0072B2", "^"),
    "bfa+tpn": ("#009E73", "v"),
}


def response_matrices(exact, sampled, shots):
    figure = Figure((7, 6.2), layout="constrained")
    grid = figure.subplots(2, 2, sharex=True, sharey=True)
    ticks = np.linspace(0, len(exact["full"]) - 1, 4).astype(int)
    for row, scheme in zip(grid, ("full", "bfa"), strict=True):
        panels = {"exact": exact[scheme], f"{shots:,} shots": sampled[scheme].matrix()}
        for axes, (title, matrix) in zip(row, panels.items(), strict=True):
            image = axes.imshow(np.maximum(matrix, 1e-9), cmap="Blues", norm=LogNorm(1e-4, 1))
            axes.set(title=f"{NAMES[scheme]}, {title}", xticks=ticks, yticks=ticks)
            axes.set(xlabel="Prepared state", ylabel="Read")
            axes.label_outer()
    figure.colorbar(image, ax=grid, label="Probability", extend="min", shrink=0.7)
    return figure


def against_shots(shots, by_device, width):
    figure = Figure((9, 6.2), layout="constrained")
    grid = figure.subplots(2, 2, sharex=True, sharey="row")
    for column, (name, curves) in zip(grid.T, by_device.items(), strict=True):
        _fidelity_pair(*column, shots, curves)
        column[0].set(title=f"{width} qubits, {name}", xscale="log")
        column[1].set(xlabel="Calibration shots")
    for axes in grid.flat:
        axes.label_outer()
    grid[0, 0].legend()
    return figure


def against_qubits(widths, curves):
    figure = Figure((9, 3.8), layout="constrained")
    pair = figure.subplots(1, 2)
    _fidelity_pair(*pair, widths, curves)
    for axes in pair:
        axes.set(xlabel=f"Qubits (100 × 2ⁿ shots, γ = {GAMMA})", xticks=widths)
    pair[1].set_ylim(bottom=1e-4)
    pair[0].legend()
    return figure


def graph_state(widths, by_method):
    figure = Figure((9, 6.6), layout="constrained")
    grid = figure.subplots(2, 2, sharex=True, sharey="col")
    for (left, right), (method, curves) in zip(grid, by_method.items(), strict=True):
        for curve, errors in graph.errors(curves).items():
            _band(left, widths, curves[curve], curve)
            if curve != "raw":
                _band(right, widths, errors, curve, graph.rms(errors))
        left.set(title=f"Fidelity, by {METHODS[method]}", ylabel="Mean of the generators")
        right.set(title=f"Error, by {METHODS[method]}", ylabel="RMS distance from exact mitigation")
        right.set(yscale="log")
    grid[0, 1].set_ylim(bottom=1e-4)
    for axes in grid[1]:
        axes.set(xlabel="Qubits", xticks=widths)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure


def save(figure, label, path):
    """Write a PNG under the device's label, with a palette to keep it small."""
    figure.suptitle(label, parse_math=False)
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=100)
    with atomic_write(path) as stream:
        picture = Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        picture.save(stream, "png", optimize=True)


def _fidelity_pair(linear, logarithmic, x, infidelities):
    for scheme, values in infidelities.items():
        _band(linear, x, 1 - values, scheme)
        _band(logarithmic, x, np.maximum(values, 1e-12), scheme)
    linear.set(ylabel="Response-matrix fidelity")
    logarithmic.set(ylabel="1 − fidelity", yscale="log")


def _band(axes, x, values, curve, centre=None):
    colour, marker = _STYLES[curve]
    centre = values.mean(axis=1) if centre is None else centre
    axes.plot(x, centre, color=colour, marker=marker, markersize=4, lw=1.2, label=NAMES[curve])
    axes.fill_between(
        x, *np.percentile(values, [2.5, 97.5], axis=1), color=colour, alpha=0.15, lw=0
    )
    axes.grid(color="#e8e8e8")
    axes.set_axisbelow(True)
