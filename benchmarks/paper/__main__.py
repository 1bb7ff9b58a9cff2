"""Makes the paper's Figures 2 to 5, and prints their numbers as Markdown tables."""

import time
from pathlib import Path

import click
import numpy as np

from benchmarks.paper import bound, graph, matrices, plots
from benchmarks.paper.device import measured, synthetic
from benchmarks.paper.matrices import GAMMA, SCHEMES, SHOTS_PER_STATE, SWEEP
from bfa_core import BFAError, paper
from bfa_core.data.archive import atomic_write


def table(title, head, rows):
    lines = [head, ["---"] * len(head), *rows]
    return f"## {title}\n\n" + "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def figure2(device, repeats, rng):
    width = min(4, device.num_bits)
    matrix, shots = device.matrix(width), SHOTS_PER_STATE << width
    models, exact = matrices.fitted(matrix, shots, rng), matrices.targets(matrix)
    states = {scheme: getattr(model, "num_states", 1) for scheme, model in models.items()}
    rows = [
        ["prepared states", *states.values()],
        ["parameters", *(model.num_parameters for model in models.values())],
        [
            "infidelity",
            *(f"{1 - paper.fidelity(models[s].matrix(), exact[s]):.2e}" for s in SCHEMES),
        ],
    ]
    title = f"Table I and Figure 2: {width} qubits, {shots:,} shots, one calibration"
    return plots.response_matrices(exact, models, shots), [
        table(title, ["", *SCHEMES.values()], rows)
    ]


def figure3(device, repeats, rng):
    width = min(5, device.num_bits)
    plain, shots = device.matrix(width), np.array(SWEEP) << width
    curves, rows, factors = {}, [], []
    for name, matrix in {"plain": plain, f"γ = {GAMMA}": paper.boost(plain, GAMMA)}.items():
        curves[name] = matrices.infidelities([(matrix, n) for n in shots], repeats, rng)
        means = {scheme: values.mean(axis=1) for scheme, values in curves[name].items()}
        for k in (SWEEP.index(SHOTS_PER_STATE), -1):
            rows.append([name, f"{shots[k]:,}", *(f"{means[s][k]:.2e}" for s in SCHEMES)])
        floors = matrices.product_floors(matrix)
        rows.append(
            [name, "unlimited", *(f"{floors[s]:.2e}" if s in floors else 0 for s in SCHEMES)]
        )
        for k in map(SWEEP.index, (10, SHOTS_PER_STATE, 1000)):
            needed = matrices.shots_to_reach(means["bfa"][k], shots, means["full"])
            ratio = means["full"][k] / means["bfa"][k] if means["bfa"][k] > 0 else np.nan
            factors.append([name, f"{shots[k]:,}", f"{ratio:.1f}", f"{needed / shots[k]:.0f}"])
    head = ["device", "BFA's shots", "Full's infidelity ÷ BFA's", "Full's shots to match ÷ BFA's"]
    return plots.against_shots(shots, curves, width), [
        table(
            f"Figure 3: mean infidelity, {width} qubits",
            ["device", "shots", *SCHEMES.values()],
            rows,
        ),
        table("Figure 3: full mitigation against BFA", head, factors),
    ]


def figure4(device, repeats, rng):
    widths = range(1, device.num_bits + 1)
    cases = [(paper.boost(device.matrix(n), GAMMA), SHOTS_PER_STATE << n) for n in widths]
    curves = matrices.infidelities(cases, repeats, rng)
    rows = [[n, *(f"{curves[s][n - 1].mean():.2e}" for s in SCHEMES)] for n in widths]
    title = f"Figure 4: mean infidelity, γ = {GAMMA}"
    return plots.against_qubits(widths, curves), [table(title, ["qubits", *SCHEMES.values()], rows)]


def figure5(device, repeats, rng):
    widths = range(2, device.num_bits + 1)
    found, tables = graph.fidelities([device.matrix(n) for n in widths], repeats, rng), []
    for method, curves in found.items():
        errors = graph.errors(curves)
        rows = [
            [n, *(f"{curves[c][k].mean():.4f} ({graph.rms(errors[c][k]):.4f})" for c in curves)]
            for k, n in enumerate(widths)
        ]
        title = f"Figure 5: mean fidelity (RMS error), by {plots.METHODS[method]}"
        tables.append(table(title, ["qubits", *map(plots.NAMES.get, curves)], rows))
    return plots.graph_state(widths, found), tables


def shot_bound(device, rng):
    title = (
        f"The shot bound: accuracy {bound.ACCURACY}, failure probability "
        f"{bound.FAILURE_PROBABILITY}, {bound.TRIALS:,} trials"
    )
    head = ["syndromes", "bits", "formula", "shots", "largest error", "misses"]
    return table(title, head, bound.rows(device, rng))


FIGURES = {2: figure2, 3: figure3, 4: figure4, 5: figure5}


@click.command(help=__doc__)
@click.option("--counts", help="JSON, plain or .gz: {prepared: {read: count}} for every state.")
@click.option("--bit0", type=click.Choice(["left", "right"]), default="left", show_default=True)
@click.option("--out", type=click.Path(path_type=Path), default="build/paper", show_default=True)
@click.option("--repeats", type=click.IntRange(2), default=50, show_default=True)
@click.option("--seed", type=click.IntRange(0), default=2021, show_default=True)
def main(counts, bit0, out, repeats, seed):
    started = time.perf_counter(), time.process_time()
    try:
        device = synthetic() if counts is None else measured(counts, bit0)
        out.mkdir(parents=True, exist_ok=True)
        parts = [f"# {device.label}, {repeats} repeats, seed {seed}\n"]
        click.echo(parts[0])
        for number, make in FIGURES.items():
            figure, tables = make(device, repeats, np.random.default_rng([seed, number]))
            plots.save(figure, device.label, out / f"figure{number}.png")
            parts += tables
            click.echo("\n".join(tables))
        parts.append(shot_bound(device, np.random.default_rng(seed)))
        click.echo(parts[-1])
        with atomic_write(out / "tables.md") as stream:
            stream.write("\n".join(parts).encode())
    except (BFAError, OSError) as error:
        raise click.ClickException(str(error)) from error
    wall, cpu = time.perf_counter() - started[0], time.process_time() - started[1]
    click.echo(f"Wrote the figures and tables.md to {out} in {wall:.0f} s ({cpu:.0f} s of CPU).")


if __name__ == "__main__":
    main()
