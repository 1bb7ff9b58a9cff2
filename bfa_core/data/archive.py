"""The container of every saved file: a ZIP archive of one JSON manifest and raw arrays."""

from __future__ import annotations

import contextlib
import json
import math
import os
import secrets
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from bfa_core.data.bits import Array, num_words
from bfa_core.data.design import Clusters, Design
from bfa_core.data.rows import Rows
from bfa_core.data.sources import ErrorSource
from bfa_core.errors import BFAError, brief
from bfa_core.limits import MAX_BITS, MAX_COUNT, MAX_SAVED_BYTES

FORMAT, VERSION = "bitflip-averaging", 3
PathLike = str | os.PathLike[str]

_MANIFEST, _MANIFEST_BYTES = "manifest.json", 64 * 2**20
_DTYPES = {"b": "|b1", "u": "<u8", "i": "<i8", "f": "<f8"}


def checked_path(path: object) -> Path:
    """The file that a path leads to, whatever the working folder becomes."""
    if not isinstance(path, str | os.PathLike):
        raise BFAError(f"Give the path of a file to write, not {brief(path)}.")
    return Path(os.path.realpath(path))


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """A binary file that replaces `path` only once it is whole and on disk."""
    target = checked_path(path)
    scratch = target.parent / f".{target.name[:100]}.{secrets.token_hex(4)}.part"
    try:
        try:
            with open(scratch, "xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            os.replace(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise BFAError(f"{path}: cannot be written ({error.strerror}). Check the path.") from error


def write(path: PathLike, kind: str, record: Mapping[str, Any]) -> None:
    """Save a tree of JSON data and NumPy arrays."""
    with atomic_write(path) as stream:
        encode(stream, kind, record)


def encode(stream: IO[bytes], kind: str, record: Mapping[str, Any]) -> None:
    """Write the archive of such a tree."""
    arrays: list[Array] = []

    def describe(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise BFAError(f"A {type(value).__name__} cannot be saved: only JSON data can.")
        dtype = _DTYPES[value.dtype.kind]
        arrays.append(np.ascontiguousarray(value, dtype))
        return {"$array": f"arrays/{len(arrays) - 1}", "dtype": dtype, "shape": value.shape}

    head = {"format": FORMAT, "version": VERSION, "kind": kind}
    manifest = json.dumps(head | {"record": record}, default=describe).encode()
    if (
        len(manifest) > _MANIFEST_BYTES
        or len(manifest) + sum(a.nbytes for a in arrays) > MAX_SAVED_BYTES
    ):
        raise BFAError(
            f"This {kind} is above the limit of {MAX_SAVED_BYTES >> 30} GiB for one file. Split "
            "the work into smaller runs."
        )
    with zipfile.ZipFile(stream, "w") as archive:
        members = {_MANIFEST: manifest} | {f"arrays/{i}": a.tobytes() for i, a in enumerate(arrays)}
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 1)


def read_manifest(path: PathLike) -> dict[str, Any]:
    """The manifest of a saved file of any version, without its arrays."""
    with zipfile.ZipFile(path) as archive, archive.open(_MANIFEST) as stream:
        manifest: dict[str, Any] = json.loads(stream.read(_MANIFEST_BYTES))
    require(manifest["format"] == FORMAT, "the format's name")
    return manifest


def check_size(*sources: PathLike | IO[bytes]) -> None:
    """Refuse archives that would together take too much memory."""
    total = 0
    for source in sources:
        with zipfile.ZipFile(source) as archive:
            total += sum(entry.file_size for entry in archive.infolist())
    if total > MAX_SAVED_BYTES:
        raise BFAError(f"it expands to more than the limit of {MAX_SAVED_BYTES >> 30} GiB")


def read(source: PathLike | IO[bytes]) -> tuple[str, dict[str, Any]]:
    """The kind and the tree of an archive. A damaged one raises whatever its damage causes."""
    check_size(source)
    with zipfile.ZipFile(source) as archive:
        room = sum(entry.file_size for entry in archive.infolist())

        def member(name: str, most: int) -> bytes:
            nonlocal room
            entry = archive.getinfo(name)
            room -= entry.file_size
            if entry.file_size > most or room < 0:
                raise BFAError(f"its part {brief(name)} is larger than it may be")
            require(
                entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED), "compression"
            )
            with archive.open(entry) as stream:
                return stream.read(entry.file_size)

        def revive(node: dict[str, Any]) -> Any:
            if "$array" not in node:
                return node
            require(node["dtype"] in _DTYPES.values(), "an array's type")
            size = math.prod(map(int, node["shape"])) * np.dtype(node["dtype"]).itemsize
            return np.frombuffer(member(node["$array"], size), node["dtype"]).reshape(node["shape"])

        text = member(_MANIFEST, _MANIFEST_BYTES)
        head = json.loads(text)
        require(head["format"] == FORMAT, "the format's name")
        if head["version"] not in range(1, VERSION + 1):
            raise BFAError(
                f"it has format version {brief(head['version'])}, newer than the {VERSION} that "
                "this release reads. Upgrade bitflip-averaging"
            )
        return head["kind"], json.loads(text, object_hook=revive)["record"]


def require(condition: object, what: str) -> None:
    """Refuse a file whose parts do not fit together."""
    if not condition:
        raise BFAError(f"it is damaged (at {what}). Restore it from a copy")


def source_from_record(record: Mapping[str, Any], fallback: ErrorSource) -> ErrorSource:
    """The source that a record names. Before format 3 there was none, and `fallback` is used."""
    if "source" not in record:
        return fallback
    return ErrorSource([(str(name), int(length)) for name, length in record["source"]])


def rows_record(rows: Rows) -> dict[str, Any]:
    """Shots as they are saved."""
    plain = ("num_bits", "outcomes", "masks", "starts", "scales", "inverted")
    return {name: getattr(rows, name) for name in plain} | {
        "weights": rows.counts,
        "units": rows.clusters and asdict(rows.clusters),
        "source": rows.source.parts,
        "names": list(rows.names),
        "whole": rows.whole and {"num_bits": rows.whole.num_bits, "masks": rows.whole.masks},
    }


def rows_from_record(record: Mapping[str, Any]) -> Rows:
    """Shots from a file, checked."""
    width = record["num_bits"]
    outcomes = record["outcomes"]
    counts = record["weights"]
    starts = record["starts"]
    require(isinstance(width, int) and 0 < width <= MAX_BITS, "the width")
    clusters = record["units"] and Clusters(**record["units"])
    rows = Rows(
        outcomes,
        counts,
        record["masks"],
        starts,
        source_from_record(record, ErrorSource.of_data(outcomes, counts, starts)),
        list(map(int, record.get("names", range(width)))),
        clusters,
        record.get("scales"),
        record.get("inverted"),
    )
    require(rows.num_bits == width, "the width")
    count = len(outcomes)
    require(starts[0] == 0 < count == starts[-1] and (np.diff(starts) > 0).all(), "the masks' rows")
    for table, length in (
        (rows.outcomes, count),
        (rows.masks, len(starts) - 1),
        (rows.inverted, 1),
    ):
        if table is not None:
            require_bits(table, length, width)
    if rows.counts is not None:
        require(rows.counts.shape == (count,) and rows.counts.min() > 0, "the counts")
        require(rows.counts.sum(dtype=float) <= MAX_COUNT, "the counts")
    if rows.scales is not None:
        require(rows.scales.shape == (len(starts) - 1,) and rows.scales.min() > 0, "the weights")
        require(np.isclose(rows.sizes.sum(), rows.shots), "the weights")
    if clusters:
        require(clusters.of_mask.shape == (len(starts) - 1,), "the blocks")
        require(0 <= clusters.of_mask.min() < clusters.of_mask.max(), "the blocks")
    if "source" in record:
        lengths = [length for _, length in rows.source.parts]
        require(min(lengths) > 0 and sum(lengths) == count, "the source")
    if whole := record.get("whole"):
        if whole["masks"] is not None:
            require_bits(whole["masks"], len(starts) - 1, whole["num_bits"])
        rows = replace(rows, whole=Design(whole["num_bits"], whole["masks"], rows.sizes, clusters))
    return rows


def require_bits(table: Array, length: int, width: int) -> None:
    """Refuse packed rows that are not so many, of this width."""
    require(table.dtype == np.uint64 and table.shape == (length, num_words(width)), "the bits")
    require(not (table[:, -1] >> ((width - 1) % 64) > 1).any(), "the bits")
