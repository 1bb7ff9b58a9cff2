"""Pins every number of the grid for fixed seeds. `python -m tests.laws.snapshot` writes it anew.

Write it anew only with a commit that mends a named fault, or for a reason that the trials support.
It prints what moved. The file names its own cells, so it outlasts a change of the covering array.
"""

import hashlib
import json
import warnings
from pathlib import Path

import numpy as np

import bfa_core as bfa
from testbed import grid
from testbed.experiment import Experiment

PATH = Path(__file__).with_suffix(".json")


def observe(cell):
    """What was sent, and each answer as its value, its error bar and its warnings."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", bfa.BFAWarning)
        experiment = Experiment(cell, 0).run()
        found = {"schedule": _schedule(experiment.service), "running": _drained(heard)}
        for name, ask in experiment.questions().items():
            found[name] = [*ask(), *_drained(heard)]
    return found


def differences(pinned, found):
    """The names of the entries that differ, by more than 1e-9 where they are numbers."""

    def same(one, other):
        if isinstance(one, float) and isinstance(other, float):
            return abs(one - other) <= 1e-9 * max(abs(one), 1e-3)
        return one == other

    return [
        name
        for name in pinned | found
        if len(one := pinned.get(name, ())) != len(other := found.get(name, ()))
        or not all(map(same, one, other))
    ]


def _drained(heard):
    messages = sorted({str(each.message) for each in heard})
    heard.clear()
    return messages


def _schedule(service):
    """The circuits and shots of each job, and a hash of all their flips and all their bits."""
    digest = hashlib.sha256()
    for job in service.jobs:
        for circuit, bits in zip(job.circuits, job.results, strict=True):
            for part in (*circuit[1:], bits):
                digest.update(b"" if part is None else np.packbits(part).tobytes())
    sizes = " ".join(f"{len(job.circuits)}x{job.shots}" for job in service.jobs)
    return [sizes, digest.hexdigest()[:16]]


def main():
    earlier = json.loads(PATH.read_text()) if PATH.exists() else {}
    cells = {str(cell): observe(cell) for cell in (*grid.served(), *grid.unsteady())}
    for name, found in cells.items():
        for entry in differences(earlier[name], found) if name in earlier else ():
            print(f"{name}: {entry}: {earlier[name].get(entry)} becomes {found.get(entry)}")
    lines = (f" {json.dumps(name)}: {json.dumps(found)}" for name, found in cells.items())
    PATH.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
