"""Keys and counts as text files spell them, made regular or refused with their place."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NoReturn

from bfa_core.data.bits import check_size
from bfa_core.errors import BFAError, brief
from bfa_core.files.entries import Place
from bfa_core.files.text import check_bytes
from bfa_core.limits import MAX_BITS, MAX_COUNT

_BINARY = re.compile(r"[01]++")
_DIGITS = re.compile(r"[0-9]++")
_PREFIXED = re.compile(r"0x[0-9a-f]++|0b[01]++")
_SCIENTIFIC = re.compile(r"[0-9]++(?:[.,][0-9]*+)?e\+?[0-9]++")
_WRAPPING = re.compile(r"[\s\"'=|>⟩()\[\]]++")
_NUMBER = re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([,.])[0-9]{3}(?:\1[0-9]{3})*+((?!\1)[,.][0-9]++)?")
_DOUBTFUL = re.compile(r"[1-9][0-9]{0,2}[,.][0-9]{3}")
_SPREADSHEET_DIGITS = 15


def spelling(key: Any) -> str:
    """A key's characters in lower case, without spaces, quotes, brackets or a ket."""
    if isinstance(key, tuple | list):
        return "".join("01"[int(bit)] if bit in (0, 1) else "?" for bit in key)
    if isinstance(key, str) and _BINARY.fullmatch(key):
        return key
    text = _WRAPPING.sub("", str(key)).lower()
    if re.fullmatch(r"[01](?:,[01])++,?|[01],", text) and str(key).lstrip()[0] in "([":
        return text.replace(",", "")
    return text.removesuffix(".0")


def is_bits(text: str) -> bool:
    """Whether a spelling is plain bits."""
    return _BINARY.fullmatch(text) is not None


def is_prefixed(text: str) -> bool:
    """Whether a spelling is a number such as 0x1a or 0b101."""
    return _PREFIXED.fullmatch(text) is not None


def keeps_zeros(text: str) -> bool:
    """Whether a spelling has a leading zero, and so has never been a number."""
    return len(text) > 1 and text[0] == "0" and text.isdigit()


class Keys:
    """A column of outcomes or of masks. All its keys are judged together."""

    def __init__(self, keys: Sequence[Any], place: Place, role: str) -> None:
        self._place, self._role = place, role
        if not set(map(type, keys)) <= {str, int}:
            keys = [key if type(key) in (str, int) else spelling(key) for key in keys]
        self._keys = keys
        self._texts = {key: spelling(key) for key in dict.fromkeys(keys)}
        for key, text in self._texts.items():
            if len(text) > MAX_BITS + 2:
                self._refuse(key, f"is longer than the limit of {MAX_BITS:,} bits. Check the file.")
            if not (_DIGITS.fullmatch(text) or _PREFIXED.fullmatch(text)):
                self._refuse(key, _why_not_bits(text))
        self._digits = {key: text for key, text in self._texts.items() if text.isdigit()}
        self._padded = next((text for text in self._digits.values() if keeps_zeros(text)), None)
        self._decimal = next((key for key, t in self._digits.items() if not is_bits(t)), None)
        if self._padded and self._decimal is not None:
            self._refuse(self._decimal, _why_not_bits(self._digits[self._decimal]))
        self.widest = max(map(len, self._digits.values()), default=0)

    @property
    def width(self) -> int | None:
        """The width that the keys show: None if they are numbers, or might have been."""
        lengths = Counter(map(len, self._digits.values()))
        if self._padded:
            return max(lengths, key=lambda length: (lengths[length], length))
        shown = len(lengths) == 1 and not self.are_numbers
        return self.widest if shown else None

    @property
    def shows_width(self) -> bool:
        """Whether `width` is certain."""
        return self._padded is not None

    @property
    def are_numbers(self) -> bool:
        """Whether the keys are values, which have no width of their own."""
        return self._decimal is not None or self._integers or not self._digits

    @property
    def _integers(self) -> bool:
        return any(isinstance(key, int) for key in self._texts)

    def ask_for_width(self) -> NoReturn:
        """Say why the keys do not show their width."""
        if not self.are_numbers:
            self._refuse(
                min(self._digits, key=lambda key: len(self._digits[key])),
                f"is shorter than others, which have {self.widest} bits. If leading zeros were "
                "dropped, as spreadsheets do, give num_bits.",
            )
        self._refuse(
            self._keys[0] if self._decimal is None else self._decimal,
            "is not a string of bits. If it is a number, give num_bits, since it does not show "
            "how many bits were measured.",
        )

    def as_bits(self, width: int, doubts: list[str]) -> list[str]:
        """Each row's key as `width` bits. A reading that might be wrong adds to `doubts`."""
        check_size(len(self._keys), width, f"the {self._role}s")
        check_bytes(len(self._keys) * width, f"with its keys written as {width:,} bits")
        decimal = self._are_decimal(width, doubts)
        written = {}
        for key, text in self._texts.items():
            if key not in self._digits:
                text = f"{int(text, 0):b}"
            elif decimal:
                text = f"{int(text):b}" if len(text) < 4000 else text * 4
            elif len(text) < width and self._padded:
                self._refuse(
                    key,
                    f"has {len(text)} bits where {width} are expected, and the file has not merely "
                    "lost its leading zeros. Check that it is whole, and of the bits calibrated.",
                )
            if len(text) > width:
                self._refuse(
                    key,
                    f"does not fit in {width} bits. Check that the outcomes, the masks and the "
                    "calibration describe the same bits.",
                )
            written[key] = text.zfill(width)
        if not decimal and not self._padded:
            self._check_rounding()
        return list(map(written.__getitem__, self._keys))

    def _are_decimal(self, width: int, doubts: list[str]) -> bool:
        """Whether keys of digits are decimal numbers, rather than bits without leading zeros."""
        if self._decimal is not None:
            return True
        if self._padded or not 1 < self.widest < min(width, 4000):
            return False
        if max(map(int, self._digits.values())) >> width:
            return False
        taken = "decimal numbers" if self._integers else "bits that lost their leading zeros"
        doubts.append(
            f"its {self._role}s, such as {max(self._digits.values(), key=len)[:20]}, could be bits "
            f"or decimal numbers, and were read as {taken}. Write all {width} bits of each."
        )
        return self._integers

    def _check_rounding(self) -> None:
        """A spreadsheet keeps 15 digits of a number, and writes zeros for the rest."""
        lengths = set(map(len, self._digits.values()))
        long = [key for key, text in self._digits.items() if len(text) > _SPREADSHEET_DIGITS]
        kept = any("1" in self._digits[key][_SPREADSHEET_DIGITS:] for key in long)
        if long and len(lengths) > 1 and not kept:
            self._refuse(
                long[0],
                f"and every other long one ends in zeros after {_SPREADSHEET_DIGITS} digits, so a "
                "spreadsheet has rounded them. Export the original data with the column as text.",
            )

    def _refuse(self, key: Any, cause: str) -> NoReturn:
        place = self._place(self._keys.index(key))
        raise BFAError(f"{place}: the {self._role} {brief(key)} {cause}")


def _why_not_bits(text: str) -> str:
    if _SCIENTIFIC.fullmatch(text):
        return (
            "is in scientific notation: a spreadsheet took the bits for a number and rounded it. "
            "Export the original data with the column as text."
        )
    if not text:
        return "is empty. Write it in every row."
    return "is not made of bits. Write it with 0 and 1 alone, or as a number such as 0x1a."


def amounts(values: Sequence[Any], place: Place) -> list[float]:
    """Counts or probabilities as numbers, none negative."""
    if set(map(type, values)) == {int} and 0 <= min(values) <= max(values) <= MAX_COUNT:
        return list(values)
    texts = dict.fromkeys(value for value in values if isinstance(value, str))
    grouping = _grouping([text.strip() for text in texts])
    known: dict[str, float] = {}
    numbers = []
    for row, value in enumerate(values):
        try:
            if not isinstance(value, str):
                numbers.append(_checked(value))
                continue
            if value not in known:
                known[value] = _checked(_number(value, grouping))
            numbers.append(known[value])
        except BFAError as error:
            raise BFAError(f"{place(row)}: the count {brief(value)} {error}") from None
    return numbers


def _grouping(texts: list[str]) -> bool | None:
    """Whether 1,234 and 1.234 have a thousands separator; None if the column does not show it."""
    doubtful = [text for text in texts if _DOUBTFUL.fullmatch(text)]
    if not doubtful:
        return None
    mark = doubtful[0][-4]
    others = [text for text in texts if not _DOUBTFUL.fullmatch(text)]
    if any(mark in text and not _GROUPED.fullmatch(text) for text in others):
        return False
    # A format with three decimals would have given them to the small counts too.
    small = [text for text in others if text.isdigit()]
    return True if small and max(map(len, small)) <= 3 and set(small) != {"0"} else None


def _checked(value: Any) -> float:
    if type(value) not in (int, float) or (isinstance(value, float) and math.isnan(value)):
        raise BFAError("is not a number. Give every outcome its count.")
    if value < 0:
        raise BFAError("is negative. Give the counts as measured, before any mitigation.")
    if value > MAX_COUNT:
        raise BFAError(f"is above the limit of {MAX_COUNT:.0e}. Check the file.")
    if value > 1 and abs(value - round(value)) > 1e-6:
        raise BFAError("is not a whole number. Give counts, or probabilities that sum to 1.")
    return value


def _number(cell: str, grouping: bool | None) -> float | None:
    """A number, perhaps with thousands separators, a decimal comma or a percent sign."""
    text = cell.strip().replace("−", "-").lstrip("'")
    scale = 100 if text.endswith("%") else 1
    text = re.sub(r"(?<=[0-9])[\s'’_](?=[0-9]{3}(?![0-9]))", "", text.removesuffix("%").strip())
    if scale == 1 and (grouped := _GROUPED.fullmatch(text)):
        doubtful = _DOUBTFUL.fullmatch(text)
        if doubtful and grouping is None:
            raise BFAError(
                "could have a decimal mark or a thousands separator. Save the counts with neither."
            )
        if grouping or not doubtful:
            text = text.replace(grouped[1], "")
    text = text.replace(",", ".")
    return float(text) / scale if _NUMBER.fullmatch(text) else None
