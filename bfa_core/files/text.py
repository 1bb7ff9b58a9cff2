"""From a file's bytes to its text: compression, encoding and line ends, within the limits."""

from __future__ import annotations

import codecs
import gzip
import os
import zlib
from typing import Any

from bfa_core.data.archive import PathLike
from bfa_core.errors import BFAError
from bfa_core.limits import MAX_FILE_BYTES, MAX_FILE_VALUES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN = {
    b"PK\x03\x04": "a ZIP archive or a workbook",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x93NUMPY": "a NumPy array, which Shots.from_arrays takes",
    b"\x89HDF": "an HDF5 file",
    b"BZh": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x1f\x8b": "gzipped twice",
} | {bytes([0x80, protocol]): "a pickle, which could run code" for protocol in range(2, 6)}


def read_text(path: PathLike) -> str:
    """The text of a file, gzipped or not, with "\\n" for every line end."""
    text = _decode(_read_bytes(path))
    if "\0" in text:
        raise BFAError("it holds binary data, not text. Save the counts as JSON or CSV.")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    check_values(text.count("\n"))
    check_values(sum(text.count(mark) for mark in ",;\t|[{(" if mark in text))
    return text.replace("\ufeff", "")  # files joined end to end have a mark at each joint


def check_values(number: int) -> None:
    """Refuse more values than a file may hold."""
    if number > MAX_FILE_VALUES:
        raise BFAError(
            f"it holds more than the limit of {MAX_FILE_VALUES:,} lines or values. Save counts "
            "instead of single shots, or pass arrays to Shots.from_arrays."
        )


def check_bytes(size: int, when: str) -> None:
    """Refuse more bytes than a file may hold."""
    if size > MAX_FILE_BYTES:
        raise BFAError(
            f"{when} it is larger than the limit of {MAX_FILE_BYTES >> 20} MiB. Split it and "
            "merge the parts, or pass arrays to Shots.from_arrays."
        )


def _read_bytes(path: PathLike) -> bytearray:
    try:
        with open(path, "rb") as stream:
            check_bytes(os.fstat(stream.fileno()).st_size, "on disk")
            if stream.peek(2)[:2] != b"\x1f\x8b":
                return _drain(stream, "as read")
            with gzip.GzipFile(fileobj=stream) as unpacked:
                return _drain(unpacked, "after decompression")
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise BFAError("its gzip stream is truncated or damaged. Copy the file again.") from error
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise BFAError(f"cannot be read ({cause}). Check the path.") from error


def _drain(stream: Any, when: str) -> bytearray:
    data = bytearray()
    while piece := stream.read(2**20):
        check_bytes(len(data) + len(piece), when)
        data += piece
    return data


def _decode(data: bytearray) -> str:
    for magic, kind in _FOREIGN.items():
        if data.startswith(magic):
            raise BFAError(f"it is {kind}. Save the counts as JSON or CSV, plain or gzipped.")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None:
        even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
        if 4 * abs(even - odd) > len(data[:400]):
            encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise BFAError(
                f"byte {error.start:,}: the {encoding.upper()} text is truncated or damaged. Copy "
                "the file again."
            ) from error
    # Bits and numbers are the same in every code page, so a wrong guess can garble only a name.
    return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
