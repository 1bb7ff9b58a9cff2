"""The body of a result of IBM's Executor, on which its client-side sampler runs."""

import base64
import math
import zlib

import numpy as np

from bfa_core.adapters._shared import tally
from bfa_core.data.bits import Array
from bfa_core.errors import BFAError, brief
from bfa_core.files.forms.node import Found, Node, kinds
from bfa_core.files.forms.twirled import FLIPS
from bfa_core.files.records.experiments import series, under_masks
from bfa_core.limits import MAX_BITS, MAX_FILE_BYTES

_COMPRESSED = {"v0.1": False, "v0.2": False, "v1.0": False, "v1.1": False, "v2.0": True}
"""The versions of its schema, and whether each compresses its arrays."""

_BYTES_PER_SHOT = 16  # besides its bits, while the shots are counted
_BYTES_PER_TABLE = 2500  # which allows about 100,000 of them


def packed_registers(node: Node) -> Found:
    """{"schema_version": ..., "data": [{"results": {register: array}}]}, with bit 0 first.

    Each register is an experiment, because a file need not keep them in the circuit's order.
    """
    match node.value:
        case {"schema_version": str(version), "data": [*items]} if kinds(items) == {dict} and all(
            isinstance(item.get("results"), dict) for item in items
        ):
            pass
        case _:
            return []
    if version not in _COMPRESSED:
        raise BFAError(
            f"it is a result of IBM's Executor in the unknown schema {brief(version)}. Save the "
            "counts of the circuits you need."
        )
    reader = _Reader(_COMPRESSED[version])
    node.used.update(node.value)
    found: Found = []
    for place, item in enumerate(items):
        arrays = node.child("data").child(place).child("results")
        for name in item["results"]:
            if not str(name).startswith(FLIPS):
                found += reader.register(arrays, name)
    return found


class _Reader:
    """Unpacks the arrays of one document, within the limit on a file."""

    def __init__(self, compressed: bool) -> None:
        self._compressed = compressed
        self._room = MAX_FILE_BYTES

    def register(self, arrays: Node, name: str) -> Found:
        """A table for each row of parameters or, where the flips were kept, for each mask."""
        shots = self._bits(arrays, name)
        own = arrays.child(name)
        rows = shots.reshape(-1, *shots.shape[-2:])
        if f"{FLIPS}{name}" not in arrays.value:
            listed = Node([tally(each) for each in rows], own.path, own.search)
            places = [listed.child(k) for k in range(len(rows))] if len(rows) > 1 else [own]
            tables = [at.table(each) for at, each in zip(places, listed.value, strict=True)]
            return [series(tables, own.path).within({"bit0": "right"})]
        flips = self._bits(arrays, f"{FLIPS}{name}")
        if shots.ndim < 3 or flips.shape != (*shots.shape[:-2], 1, shots.shape[-1]):
            raise BFAError(f"{arrays.at(name)}: the Executor's flips do not fit these shots.")
        # The first axis is that of the masks. Any others are those of a sweep.
        points = len(rows) // len(shots)
        flips = flips.reshape(len(rows), 1, -1)
        found = []
        for point in range(points):
            at = own if points == 1 else Node(None, (*own.path, str(point)), own.search)
            tables = [at.table(tally(each)) for each in rows[point::points]]
            masks = [next(iter(tally(each))) for each in flips[point::points]]
            found += under_masks(series(tables, at.path).within({"bit0": "right"}), masks)
        return found

    def _bits(self, arrays: Node, name: str) -> Array:
        """(..., shots, bits), with bit 0 last, as Qiskit prints it."""
        match arrays.value[name]:
            case {"dtype": "bool", "data": str(text), "shape": [_, _, *_] as shape} if (
                kinds(shape) == {int} and min(shape) > 0 and len(shape) < 16
            ):
                size = math.prod(shape)
            case _:
                raise BFAError(
                    f"{arrays.at(name)}: this array of IBM's Executor holds no shots of bits. Save "
                    "a result with classified readout."
                )
        self._room -= size + size // shape[-1] * _BYTES_PER_SHOT
        self._room -= math.prod(shape[:-2]) * _BYTES_PER_TABLE
        if self._room < 0 or shape[-1] > MAX_BITS:
            raise BFAError(
                f"this result of IBM's Executor unpacks to more than {MAX_FILE_BYTES >> 20} MiB, "
                f"or has more than {MAX_BITS:,} bits. Save the counts of the circuits you need."
            )
        try:
            packed = self._bytes(text, -(-size // 8))
        except (ValueError, zlib.error) as error:
            raise BFAError(
                f"{arrays.at(name)}: this array of IBM's Executor is damaged ({error}). Save the "
                "result again."
            ) from error
        bits = np.unpackbits(np.frombuffer(packed, np.uint8), count=size, bitorder="little")
        return bits.reshape(shape)[..., ::-1]

    def _bytes(self, text: str, length: int) -> bytes:
        data = base64.b64decode(text, validate=True)
        stream = zlib.decompressobj()
        if self._compressed:
            data = stream.decompress(data, length + 1)
        if len(data) != length or stream.eof != self._compressed:
            raise ValueError("its length is not the one that it states")
        return data
