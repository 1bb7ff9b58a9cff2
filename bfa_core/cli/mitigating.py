"""The mitigate command."""

from __future__ import annotations

import heapq
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from bfa_core.cli import expressions, inputs
from bfa_core.cli.output import json_option, printable, show, show_json
from bfa_core.data.archive import atomic_write
from bfa_core.data.shots import check_positions
from bfa_core.errors import BFAError, listing
from bfa_core.mitigators.display import table
from bfa_core.mitigators.estimates import Estimate
from bfa_core.mitigators.mitigate import mitigate as pair
from bfa_core.mitigators.questions import acceptance
from bfa_core.mitigators.result import Result
from bfa_core.mitigators.solvers import SOLVERS

_PICTURES = (".png", ".svg", ".pdf")


@click.command()
@click.argument("counts")
@click.argument("calibration")
@click.option(
    "--expectation",
    "parities",
    metavar="ZIZ",
    multiple=True,
    help='Give this parity instead of the distribution, or a sum such as "0.5*ZZI - 2*0I1", in '
    "which 0 and 1 are projectors. May be repeated.",
)
@click.option(
    "--postselect",
    metavar="0=1,3=0",
    help="Give the result on the other bits, given that these truly had these values.",
)
@click.option("--no-flips", is_flag=True, help="The circuit of COUNTS ran as it is, with no flips.")
@click.option("--marginal", metavar="0,2", help="Keep only these bits, in this order.")
@inputs.qubits_option("The calibrated qubit of each bit, from bit 0.")
@inputs.model_option
@click.option(
    "--method",
    type=click.Choice(list(SOLVERS)),
    default="inverse",
    show_default=True,
    help="How the distribution is made non-negative.",
)
@click.option(
    "--top",
    type=click.IntRange(min=1),
    default=8,
    show_default=True,
    metavar="N",
    help="How many outcomes get a row, with an error bar.",
)
@click.option("--plot", metavar="FILE", help="Draw raw against mitigated, as PNG, SVG or PDF.")
@click.option("--save", metavar="FILE", help="Save the result, for bfa.load.")
@json_option
@inputs.file_options("calibration")
def mitigate(counts: str, calibration: str, parities: Sequence[str], **given: Any) -> None:
    """Remove readout error from a file of counts.

    COUNTS and CALIBRATION are JSON, CSV, printed Python data or an SDK's saved results, gzipped
    or not. CALIBRATION may also have been written by save() or by mthree. --bit0, --num-bits and,
    for counts without masks, --flips-undone hold for both. --postselect and --marginal both number
    the bits as COUNTS does, and --expectation has a letter for each bit that they leave.

    \b
    Examples:
      bfa mitigate examples/data/ghz.json examples/data/calibration.json
      bfa mitigate examples/data/ghz.json examples/data/calibration.json --expectation ZZII
      bfa mitigate examples/data/ghz.json examples/data/calibration.json --postselect 0=1
    """
    plot, save = given["plot"], given["save"]
    if plot is not None and Path(plot).suffix.lower() not in _PICTURES:
        raise BFAError(f"{plot}: the name of a plot must end in .png, .svg or .pdf.")
    inputs.protect(plot, counts, calibration, given["masks"], given["calibration_masks"])
    inputs.protect(save, counts, calibration, given["masks"], given["calibration_masks"])
    data = inputs.counts_and_calibration(counts, calibration, given)
    result = pair(*data, model=given["model"])
    wanted = {} if given["postselect"] is None else expressions.conditions(given["postselect"])
    kept = None if given["marginal"] is None else expressions.indices(given["marginal"])
    result = _part(result, kept, wanted)
    record = (
        _parities(result, parities)
        if parities
        else _outcomes(result, given["method"], given["top"])
    )
    if plot is not None:
        _draw(result, plot)
    if save is not None:
        result.save(save)
    qubits = result.data.qubits or ()
    if given["as_json"]:
        head: dict[str, Any] = {
            "num_bits": result.num_bits,
            "shots": result.shots,
            "bit0": result.bit0,
        }
        if wanted:
            head["postselected"] = {
                "bits": wanted,
                "chance": acceptance(result.estimator)._asdict(),
            }
        show_json(head | {"qubits": qubits} | record | {"assumptions": result.assumptions})
        return
    show(f"{result.shots:,} shots of {result.num_bits} bits, bit 0 on the {result.bit0}")
    if wanted:
        given_that = listing(f"bit {bit} is {value}" for bit, value in wanted.items())
        show(f"given that {given_that}, which has the chance {acceptance(result.estimator)}")
    if qubits != tuple(range(result.num_bits)):
        show(printable(f"corrected as qubits {listing(qubits)}, from bit 0"))
    show(_parity_table(record) if parities else _outcome_table(record))
    for assumption in result.assumptions:
        show(assumption)


def _part(result: Result, kept: Sequence[int] | None, wanted: Mapping[int, int]) -> Result:
    """The result on the `kept` bits, post-selected. Both count the bits of the whole result."""
    if both := [bit for bit in kept or () if bit in wanted]:
        raise BFAError(f"--postselect fixes bit {both[0]}, so leave it out of --marginal.")
    if kept is not None:
        check_positions([*kept, *wanted], result.num_bits)
    part = result.postselect(wanted) if wanted else result
    if kept is None:
        return part
    return part.marginal([bit - sum(other < bit for other in wanted) for bit in kept])


def _expectations(result: Result, labels: Sequence[str]) -> list[Estimate]:
    """Plain parities go together, by the fast path."""
    sums = list(map(expressions.weighted_sum, labels))
    plain = iter(result.expectations([a for a, b in zip(labels, sums, strict=True) if b is None]))
    return [next(plain) if each is None else result.expectation(each) for each in sums]


def _parities(result: Result, labels: Sequence[str]) -> dict[str, Any]:
    both = zip(*(_expectations(r, labels) for r in (result.unmitigated(), result)), strict=True)
    rows = [
        {"parity": label, "unmitigated": raw._asdict(), "mitigated": mitigated._asdict()}
        for label, (raw, mitigated) in zip(labels, both, strict=True)
    ]
    return {"expectations": rows}


def _outcomes(result: Result, method: Any, top: int) -> dict[str, Any]:
    probabilities, counts = result.probabilities(method), result.counts
    leaders = heapq.nlargest(top, probabilities, key=probabilities.__getitem__)
    return {
        "model": result.model.name,
        "groups": result.model.groups,
        "method": method,
        "probabilities": probabilities,
        "estimates": {key: result.probability(key)._asdict() for key in leaders},
        "counts": counts,
    }


def _parity_table(record: dict[str, Any]) -> str:
    rows = [
        (row["parity"], str(Estimate(**row["unmitigated"])), str(Estimate(**row["mitigated"])))
        for row in record["expectations"]
    ]
    return table([("parity", "unmitigated", "mitigated"), *rows])


def _outcome_table(record: dict[str, Any]) -> str:
    counts, probabilities = record["counts"], record["probabilities"]
    shots = sum(counts.values())
    rows = [
        (
            key,
            f"{counts.get(key, 0) / shots:.4f}",
            f"{probabilities[key]:.4f}",
            str(Estimate(**each)),
        )
        for key, each in record["estimates"].items()
    ]
    lines = [table([("outcome", "unmitigated", "mitigated", "unbiased estimate"), *rows])]
    if rest := [p for key, p in probabilities.items() if key not in record["estimates"]]:
        lines.append(f"and {len(rest):,} more, with {sum(rest):.4f} in all")
    return "\n".join([*lines, f"model: {record['model']}; method: {record['method']}"])


def _draw(result: Result, path: str) -> None:
    from bfa_core import diagnostics

    figure = diagnostics.plot(result)
    with atomic_write(path) as stream:
        figure.savefig(stream, format=Path(path).suffix[1:].lower())
