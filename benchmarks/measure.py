"""Timing, peak memory and tables."""

import contextlib
import ctypes
import gc
import re
import time
from pathlib import Path


def fastest(work, prepare=lambda: (), seconds=1.0, most=10_000):
    """The least CPU time of `work(*prepare())` over about so many seconds, and its answer."""
    times, deadline = [], time.perf_counter() + seconds
    while not times or (time.perf_counter() < deadline and len(times) < most):
        arguments = prepare()
        start = time.process_time()
        answer = work(*arguments)
        times.append(time.process_time() - start)
    return min(times), answer


def resident(field):
    """A memory figure of this process in MB, on Linux."""
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def peak_memory(work):
    """How many MB of resident memory `work` adds at its peak; NaN outside Linux."""
    with contextlib.suppress(OSError, AttributeError):
        gc.collect()
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
        before = resident("VmRSS")
        work()
        return resident("VmHWM") - before
    return float("nan")


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1000:.3g} ms"


def table(title, headings, rows):
    """Print Markdown, a row as soon as it is ready."""
    print(f"\n### {title}\n\n| " + " | ".join(headings) + " |\n|" + " --- |" * len(headings))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
