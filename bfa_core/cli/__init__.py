"""The `bfa` command, a thin layer over the library."""

from __future__ import annotations

import click

from bfa_core.cli.calibrations import drift, report
from bfa_core.cli.mitigating import mitigate
from bfa_core.cli.output import OneLineErrors
from bfa_core.cli.preparing import adapters, budget, masks

__all__ = ["main"]


@click.group(
    "bfa",
    cls=OneLineErrors,
    commands=[masks, mitigate, report, drift, budget, adapters],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="bitflip-averaging", prog_name="bfa")
def main() -> None:
    """Remove readout error from counts on disk, by bit-flip averaging.

    \b
    Example:
      bfa mitigate examples/data/ghz.json examples/data/calibration.json
    """
