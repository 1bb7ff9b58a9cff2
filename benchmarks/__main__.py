"""Runs the benchmarks named, or all of them, each in a process of its own for its memory's sake."""

import subprocess
import sys

ALL = (
    "distributions",
    "parities",
    "dense",
    "scale",
    "arithmetic",
    "precision",
    "known_masks",
    "few_circuits",
    "correlations",
    "preparation",
    "sdks",
    "qiskit_checks",
    "ibm_sweep",
    "dropins",
    "drift",
    "file_limits",
)

if unknown := set(sys.argv[1:]) - set(ALL):
    sys.exit(f"There is no benchmark {', '.join(sorted(unknown))}. Choose from: {' '.join(ALL)}.")
for name in sys.argv[1:] or ALL:
    print(f"\n## {name}", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
