"""Runs every cell of the grid many times, and judges its error bars. `make trials` calls this.

`python -m testbed.trials masks=eight,width=8` runs only the cells named, on the grid or not.
"""

import argparse
import multiprocessing
import sys
import warnings
import zlib

import numpy as np

import bfa_core as bfa
from testbed import grid
from testbed.experiment import Experiment, true_answers
from testbed.known import KNOWN
from testbed.verdicts import Record

TRIALS, SLOW_TRIALS, MORE = 200, 60, 3
"""The trials of a cell, and of one that is slow. A doubtful cell gets `MORE` times as many more."""

_SAMPLED = 6
"""A sample has one cell in so many."""


def trial(cell, number):
    """For each question that was answered: its miss, its error bar, and whether it warned."""
    truth, found = true_answers(cell), {}
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", bfa.BFAWarning)
        try:
            experiment = Experiment(cell, [zlib.crc32(str(cell).encode()), number]).run()
        except bfa.BFAError:
            return found
        while_running = bool(heard)
        for name, ask in experiment.questions().items():
            heard.clear()
            try:
                value, stderr = ask()
            except bfa.BFAError:
                continue
            found[name] = value - truth[name], stderr, while_running or bool(heard)
    return found


def records(cell):
    """The cell, its number of trials, and a `Record` of each of its questions."""
    slow = cell.bases == "many" or (cell.precision == "precision" and cell.masks == "per_shot")
    first, trials = SLOW_TRIALS if slow else TRIALS, []
    for count in (first, first * (1 + MORE)):
        trials += [trial(cell, number) for number in range(len(trials), count)]
        found = {
            name: Record(*map(np.array, zip(*answers, strict=True)))
            for name in true_answers(cell)
            if len(answers := [each[name] for each in trials if name in each]) > 1
        }
        if not any(each.doubtful for each in found.values()):
            break
        if any(each.verdict for each in found.values()):
            break
    return cell, len(trials), found


def report(cell, count, found):
    """Print one cell, and give each of its verdicts with the known failure behind it, or None."""
    print(f"\n{cell}: {count} trials")
    verdicts = []
    for name in true_answers(cell):
        each = found.get(name)
        answered = len(each.misses) if each else 0
        # A cell that is mostly refused would pass every test, and show nothing.
        verdict = "refused" if answered < count / 2 else each.verdict
        cause = next((k for k in KNOWN if k.verdict == verdict and cell.matches(k.pattern)), None)
        verdicts += [(verdict, cause)] if verdict else []
        figures = each and (
            f"bias {each.bias:+.2f}  stated/real {each.ratio:4.2f}  held {each.held:6.1%}  "
            f"warned {each.warned.mean():4.0%}  refused {1 - answered / count:4.0%}"
        )
        remark = verdict and (f"{verdict}, as expected" if cause else f"FAILS: {verdict}")
        print(f"  {name:13}{figures or ''}  {remark}".rstrip(), flush=True)
    return verdicts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells", nargs="*", type=grid.Cell.parse)
    parser.add_argument("--sample", action="store_true", help=f"one cell in {_SAMPLED}")
    parser.add_argument("--processes", type=int)
    given = parser.parse_args()
    cells = given.cells or [*grid.served(), *grid.unsteady()][:: _SAMPLED if given.sample else 1]
    failed, met = [], set()
    with multiprocessing.Pool(given.processes) as pool:
        for cell, count, found in pool.imap(records, cells):
            verdicts = report(cell, count, found)
            failed += [cell] if any(cause is None for _, cause in verdicts) else []
            met.update(cause.cause for _, cause in verdicts if cause)
    whole = not (given.cells or given.sample)
    mended = {each.cause for each in KNOWN} - met if whole else set()
    print(f"\n{len(cells)} cells, of which {len(failed)} failed. The bias is in real errors.")
    for title, lines in (("Failed", failed), ("Expected", met), ("No longer fails", mended)):
        for line in sorted(map(str, lines)):
            print(f"{title}: {line}")
    return bool(failed or mended)


if __name__ == "__main__":
    sys.exit(main())
