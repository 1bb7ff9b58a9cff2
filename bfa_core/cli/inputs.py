"""The options that describe files of counts, and the reading of one or two such files."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import click

from bfa_core.cli.output import as_options
from bfa_core.data.shots import Shots
from bfa_core.errors import BFAError
from bfa_core.files import readers
from bfa_core.files.counting import Options
from bfa_core.files.facts import qubit_label
from bfa_core.files.source import Source
from bfa_core.models.calibration import Calibration
from bfa_core.models.fitting import NAMES

Given = Mapping[str, Any]

model_option = click.option(
    "--model", type=click.Choice(NAMES), default="auto", show_default=True, help="The error model."
)

_FILE_OPTIONS: dict[str, dict[str, Any]] = {
    "flips_undone": {
        "is_flag": True,
        "default": None,
        "help": "The circuits ran under flips, and each read has been XORed with its mask.",
    },
    "num_bits": {
        "type": int,
        "metavar": "N",
        "help": "The width, for keys that are numbers or have lost their leading zeros.",
    },
    "shots": {
        "type": int,
        "metavar": "N",
        "help": "The total number of shots, where the file holds probabilities.",
    },
    "experiment": {"metavar": "NAME", "help": "Which one to read, where the file holds several."},
    "masks": {"metavar": "FILE", "help": "The masks, for a list with a result for each circuit."},
}


def file_options(second: str | None = None) -> Callable[[Any], Any]:
    """Add the options for a command's first file, and prefixed ones for its second."""
    options = [
        click.option(
            "--bit0",
            type=click.Choice(["left", "right"]),
            help="Where strings have bit 0, if the files do not say.  [default: left]",
        )
    ]
    flags = {name: name.replace("_", "-") for name in _FILE_OPTIONS}
    options += [click.option(f"--{flags[name]}", **kind) for name, kind in _FILE_OPTIONS.items()]
    for name, kind in _FILE_OPTIONS.items() if second else ():
        kind = kind | {"help": f"As --{flags[name]}, for {str(second).upper()}."}
        options.append(click.option(f"--{second}-{flags[name]}", **kind))

    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def one_calibration(path: str, given: Given) -> Calibration:
    """A calibration, saved or as counts."""
    return readers.read_calibration(path, **{k: given[k] for k in ("bit0", *_FILE_OPTIONS)})


def two_calibrations(before: str, after: str, given: Given) -> tuple[Calibration, Calibration]:
    """Two calibrations. The second is read as the first where nothing says otherwise."""
    first = one_calibration(before, given)
    with _speaking_of("after"):
        second = readers.open_calibration(after, _second(given, "after"))
        if isinstance(second, Source):
            second = readers.calibration_from(
                second, likely_bit0=given["bit0"] or first.data.bit0, likely_bits=first.num_bits
            )
    readers.warn_if_same(second.data, first.data, after)
    return first, second


def counts_and_calibration(
    counts: str, path: str, qubits: str | None, given: Given
) -> tuple[Shots, Calibration]:
    """An experiment and the calibration of its bits, checked against each other."""
    options = Options(**{name: given[name] for name in ("bit0", *_FILE_OPTIONS)})
    source = readers.open_counts(counts, options)
    bit0, named = source.bit0, None
    with _speaking_of("calibration"):
        calibration = readers.open_calibration(path, _second(given, "calibration"))
        if isinstance(calibration, Source):
            opened, width = calibration, None if qubits else given["num_bits"]
            calibration = readers.calibration_from(opened, likely_bit0=bit0, likely_bits=width)
            named = readers.qubits_of(opened.facts, calibration.num_bits) is not None
    if qubits is not None:
        calibration = calibration.subset(map(qubit_label, _split(qubits)))
    return readers.shots_for(source, calibration, named), calibration


def protect(output: str | None, *inputs: str | None) -> None:
    """Refuse to write over a file that the command reads."""
    for path in filter(None, inputs):
        with contextlib.suppress(OSError, ValueError):
            if output is not None and os.path.samefile(output, path):
                raise BFAError(f"{output}: it is one of the inputs. Write to another file.")


def _split(names: str) -> list[str]:
    """Names between commas, of which one may itself hold a comma in brackets: q(0, 1)."""
    parts = [""]
    for piece in names.split(","):
        unclosed = sum(map(parts[-1].count, "([")) > sum(map(parts[-1].count, ")]"))
        parts[-1:] = [f"{parts[-1]},{piece}"] if unclosed else [parts[-1], piece]
    return parts[1:]


def _second(given: Given, prefix: str) -> Options:
    own = {name: given[f"{prefix}_{name}"] for name in _FILE_OPTIONS}
    return Options(**own, likely_undone=bool(given["flips_undone"]))


@contextlib.contextmanager
def _speaking_of(prefix: str) -> Iterator[None]:
    try:
        yield
    except BFAError as error:
        raise BFAError(as_options(str(error), f"{prefix}-")) from error
