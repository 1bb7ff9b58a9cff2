"""How long the readers take to refuse input past each limit, under a memory cap of 1 GB."""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # each maps memory

import gzip
import json
import re
import resource
import tempfile
import time
from pathlib import Path

import bfa_core as bfa
from bfa_core import limits


def repeated(piece: bytes, size: int) -> bytes:
    """A small gzip file that expands to more than `size` bytes."""
    return gzip.compress(piece * (2**20 // len(piece))) * (size // 2**20 + 2)


def cases() -> dict[str, bytes | int]:
    """The content of each file, or the size of one that is all zeros."""
    values, wide = 2 * limits.MAX_FILE_VALUES, "0" * (limits.MAX_BITS + 1)
    numbers = {"num_bits": limits.MAX_BITS, "counts": {hex(k): 1 for k in range(100_000)}}
    return {
        "size on disk": limits.MAX_FILE_BYTES + 1,
        "size after decompression": repeated(b"0", 16 * limits.MAX_FILE_BYTES),
        "size with keys written in full": json.dumps(numbers).encode(),
        "lines": repeated(b"0\n", values),
        "values": repeated(b"0,", values),
        "nesting, by one": b"[" * (limits.MAX_NESTING + 1) + b"]" * (limits.MAX_NESTING + 1),
        "nesting, by ten million": repeated(b"[", 10**7),
        "bits, in JSON": json.dumps({wide: 1}).encode(),
        "bits, in a table": f"outcome,count\n{wide},1".encode(),
        "bits, on a line of 100 MB": repeated(b"0", 10**8),
        "shots": json.dumps({"0": limits.MAX_COUNT, "1": 1}).encode(),
    }


def main() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))
    print("| past the limit on | CPU seconds | refusal names |\n| --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "counts")
        for name, content in cases().items():
            with path.open("wb") as stream:
                stream.truncate(content) if isinstance(content, int) else stream.write(content)
            start = time.process_time()
            try:
                answer = repr(bfa.read_counts(path, flips_undone=True))
            except bfa.BFAError as error:
                limit = re.search(r"limit of .*?(?=\. )", str(error))
                answer = limit[0] if limit else str(error)
            print(f"| {name} | {time.process_time() - start:.2f} | {answer} |")


if __name__ == "__main__":
    main()
