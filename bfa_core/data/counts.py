"""The keys and values of a counts dictionary, in the forms that people hold them."""

from __future__ import annotations

import numbers
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from bfa_core.data.bits import Array, BitOrder, check_size, pack
from bfa_core.errors import BFAError, brief, whole_number
from bfa_core.limits import MAX_COUNT

_BINARY = re.compile(r"[01]+")
_PREFIXED = re.compile(r"0x[0-9a-f]+|0b[01]+", re.IGNORECASE)


def parse_keys(
    keys: Sequence[Any], num_bits: int | None, bit0: BitOrder, name: str = "outcome"
) -> tuple[Array, int]:
    """Keys as packed rows, and their width.

    A key is a string of bits, with or without spaces; a tuple of bits in the order of that
    string; or that string's value as an integer, "0x1a" or "0b101". A value needs `num_bits`,
    and so does a string that has lost its leading zeros.
    """
    table = _plain_strings(keys, num_bits, name)
    if table is None:
        forms = [_form(key, name) for key in keys]
        width = num_bits or _common_width(keys, forms, name)
        check_size(len(keys), width, f"the {name}s")
        texts = [_padded(key, form, width, name) for key, form in zip(keys, forms, strict=True)]
        table = np.frombuffer("".join(texts).encode(), np.uint8).reshape(-1, width) - ord("0")
    return pack(table if bit0 == "left" else table[:, ::-1].copy()), table.shape[1]


def _plain_strings(keys: Sequence[Any], num_bits: int | None, name: str) -> Array | None:
    """The bits of keys that are all bare strings of one width, found without a loop."""
    if not isinstance(keys[0], str) or not _BINARY.fullmatch(keys[0]):
        return None
    width = num_bits or len(keys[0])
    check_size(len(keys), width, f"the {name}s")
    try:
        text = (",".join(keys) + ",").encode("ascii")
    except (TypeError, UnicodeEncodeError):
        return None
    if len(text) != len(keys) * (width + 1):
        return None
    table = np.frombuffer(text, np.uint8).reshape(-1, width + 1)[:, :width] - ord("0")
    return table if table.max() <= 1 else None


def _form(key: Any, name: str) -> str | int:
    """A key's bits as text, or its value where it does not show its width."""
    if isinstance(key, str):
        text = "".join(key.split())
        if _BINARY.fullmatch(text):
            return text
        if _PREFIXED.fullmatch(key.strip()):
            return int(text, 0)
    elif isinstance(key, numbers.Integral) and int(key) >= 0:
        return int(key)
    elif isinstance(key, tuple) and key and all(bit in (0, 1) for bit in key):
        return "".join("1" if bit else "0" for bit in key)
    raise BFAError(
        f"The {name} {brief(key)} is not made of bits. Write it as a string of 0 and 1, a tuple of "
        'bits, a non-negative integer, or as "0x1a" or "0b101".'
    )


def _common_width(keys: Sequence[Any], forms: Sequence[str | int], name: str) -> int:
    widths = {
        len(form): key for key, form in zip(keys, forms, strict=True) if isinstance(form, str)
    }
    if not widths:
        raise BFAError(
            f"The {name} {brief(keys[0])} is a number, which does not show how many bits were "
            "measured. Give num_bits, or write the keys as strings of bits."
        )
    if len(widths) > 1:
        raise BFAError(
            f"The {name}s {brief(widths[min(widths)])} and {brief(widths[max(widths)])} differ in "
            "width. If leading zeros were dropped, as spreadsheets do, give num_bits."
        )
    return next(iter(widths))


def _padded(key: Any, form: str | int, width: int, name: str) -> str:
    text = form if isinstance(form, str) else f"{form:b}"
    if len(text) > width:
        raise BFAError(
            f"The {name} {brief(key)} has {len(text)} bits, but the width is {width}. Check that "
            "the counts, the masks and the calibration describe the same bits."
        )
    if len(text) < width and (isinstance(key, tuple) or (text != "0" and text[0] == "0")):
        raise BFAError(
            f"The {name} {brief(key)} has {len(text)} bits, but the width is {width}, and it has "
            "not merely lost leading zeros. Check that the counts, the masks and the calibration "
            "describe the same bits."
        )
    return text.zfill(width)


def parse_counts(keys: Sequence[Any], values: Sequence[Any], shots: int | None, sets: int) -> Array:
    """Values as whole counts. Probabilities, in `sets` distributions or one, share out `shots`."""
    plain = shots is None and set(map(type, values)) == {int}
    if plain and min(values) >= 0 and 0 < sum(values) <= MAX_COUNT:
        return np.array(values, np.int64)
    amounts = _amounts(keys, values)
    total, rounded = float(amounts.sum()), np.rint(amounts)
    whole = np.abs(amounts - rounded) < 1e-6
    normalised = amounts.max() <= 1 and any(abs(total / n - 1) < 0.01 for n in (1, sets))
    if shots is not None:
        shots = whole_number(shots, "shots", most=MAX_COUNT)
        if normalised:
            return apportion(amounts, shots)
    elif normalised and not whole.all():
        raise BFAError(
            "These are probabilities, not counts. Give shots, the total number of shots behind "
            "them, because the error bars depend on it."
        )
    if not whole.all():
        at = int(whole.argmin())
        raise BFAError(
            f"The count of {brief(keys[at])} is {amounts[at]:g}, not a whole number. Give counts, "
            "or probabilities that sum to 1 together with shots."
        )
    if not rounded.any():
        raise BFAError("Every count is zero, so there is no data. Give at least one shot.")
    if shots is not None and shots != rounded.sum():
        raise BFAError(
            f"The counts sum to {total:,.0f}, but shots is {shots:,}. Check that no outcome is "
            "missing, or leave shots out."
        )
    return rounded.astype(np.int64)


def _amounts(keys: Sequence[Any], values: Sequence[Any]) -> Array:
    odd = {
        kind
        for kind in set(map(type, values))
        if kind is bool or not issubclass(kind, numbers.Real)
    }
    try:
        amounts = np.array(
            [np.nan if type(v) in odd else v for v in values] if odd else values, float
        )
    except OverflowError:
        amounts = np.full(len(values), np.inf)
    if not (amounts >= 0).all():
        at = int((amounts >= 0).argmin())
        raise BFAError(
            f"The count of {brief(keys[at])} is {brief(values[at])}. Counts must be numbers, none "
            "negative: give the counts as measured, before any mitigation."
        )
    if amounts.max() > MAX_COUNT or amounts.sum() > MAX_COUNT:
        raise BFAError(f"The counts sum to more than the limit of {MAX_COUNT:.0e}. Check them.")
    return amounts


def apportion(shares: Array, total: int) -> Array:
    """Whole numbers in proportion to `shares` that sum to `total`, by largest remainder."""
    exact = shares * (total / shares.sum())
    counts = np.floor(exact).astype(np.int64)
    counts[np.argsort(counts - exact, kind="stable")[: max(0, total - counts.sum())]] += 1
    return counts
