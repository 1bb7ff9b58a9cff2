"""The paper's four experiments, and a check of its shot bound: `python -m benchmarks.paper`."""
