"""JSON, JSON lines and printed Python data. Nothing in the text is evaluated."""

from __future__ import annotations

import json
import re
from typing import Any

import numpy as np

from bfa_core.errors import BFAError, brief
from bfa_core.limits import MAX_NESTING

_WRAPPER = (
    r"(?:collections\.)?(?:Counter|OrderedDict|defaultdict)|(?:np|numpy)\.\w++|array"
    r"|datetime\.\w++"
)
OPENING = re.compile(
    rf"(?:(?:{_WRAPPER})\(|[\[{{(]\s*+(?:[\[\]{{}}(\"'#\d-]|{_WRAPPER}|[Tt]rue|[Ff]alse|\Z))"
)
"""How such a text starts, as a title in brackets does not."""

_TOKEN = re.compile(
    r"(?:\s++|#[^\n]*+|//[^\n]*+)*+(?:"
    r"""(?P<string>"(?:[^"\\\n]++|\\.)*+"|'(?:[^'\\\n]++|\\.)*+')"""
    rf"|(?P<open>[\[{{(]|(?:{_WRAPPER})\()"
    r"|(?P<ignored><class '[\w.]++'>|(?:dtype|tzinfo)=[\w.]++)"
    r"|(?P<word>[\w.+-]++)"
    r"|(?P<mark>.|\Z))"
)
_CONSTANTS = {"true": True, "false": False, "none": None, "null": None}
_CLOSING = {"[": "]", "{": "}", "(": ")"}
_NOT_STRUCTURE = bytes(set(range(256)) - set(b"[]{}()\"'"))


def parse(text: str, start: int = 0) -> Any:
    """The data from `start` on. Several values, one after another, are given as a list."""
    _check_nesting(text, start)
    decoder, values, at = json.JSONDecoder(object_pairs_hook=_unique), [], start
    try:
        while True:
            value, at = decoder.raw_decode(text, at)
            values.append(value)
            if (following := re.compile(r"\S").search(text, at)) is None:
                return values if len(values) > 1 else value
            at = following.start()
    except json.JSONDecodeError as error:
        if error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated"):
            raise _truncated(text) from error
    except (ValueError, RecursionError):
        pass  # the slower parser below says where
    return _Parser(text, start).document()


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        raise ValueError("a repeated key")
    return found


def _check_nesting(text: str, start: int) -> None:
    """Refuse deep brackets before any parser recurses into them."""
    depth, quoted = 0, re.compile(rb"\"[^\"]*+\"|'[^']*+'")
    skeleton = b"".join(
        re.sub(r"\\.", "", text[at : at + 2**22])
        .encode("ascii", "ignore")
        .translate(None, _NOT_STRUCTURE)
        for at in range(start, len(text), 2**22)
    )
    marks = np.frombuffer(quoted.sub(b"", skeleton.replace(b'""', b"").replace(b"''", b"")), "u1")
    steps = np.zeros(256, np.int8)
    steps[list(b"[{(")], steps[list(b"]})")] = 1, -1
    for at in range(0, len(marks), 2**20):
        depths = depth + steps[marks[at : at + 2**20]].cumsum()
        if depths.max() > MAX_NESTING:
            raise _too_deep()
        depth = depths[-1]


def _too_deep() -> BFAError:
    return BFAError(
        f"its brackets nest deeper than the limit of {MAX_NESTING}. Save the counts by themselves."
    )


def _truncated(text: str) -> BFAError:
    line = text.rstrip().count("\n") + 1
    return BFAError(
        f"line {line}: the file ends before its brackets close, so it is truncated. Copy or save "
        "it again."
    )


class _Parser:
    """Also takes single quotes, bare keys, tuples, trailing commas, comments and `Counter(...)`."""

    def __init__(self, text: str, start: int) -> None:
        self._text, self._tokens = text, _TOKEN.finditer(text, start)
        self._kind: str | None = None
        self._token, self._at = "", start
        self._advance()

    def document(self) -> Any:
        values = [self._value(0)]
        while self._token:
            if self._kind != "open":
                raise self._unexpected("the end of the file")
            values.append(self._value(0))
        return values if len(values) > 1 else values[0]

    def _advance(self) -> str:
        passed = self._token
        if (match := next(self._tokens, None)) is not None:
            self._kind = kind = match.lastgroup or "mark"
            self._token, self._at = match[kind], match.start(kind)
        return passed

    def _value(self, depth: int) -> Any:
        if self._kind == "open":
            return self._brackets(depth + 1)
        if self._kind == "string":
            return self._advance()[1:-1]
        if self._kind == "ignored":
            self._advance()
            return None
        if self._kind != "word":
            raise self._unexpected("a value")
        word = self._token.lower().removeprefix("np.").removesuffix("_")
        value: Any = self._token  # bare bits keep their leading zeros, and hex its prefix
        if word in _CONSTANTS:
            value = _CONSTANTS[word]
        elif re.fullmatch(r"-?(?:0|[1-9][0-9]{0,4000})", word):
            value = int(word)
        elif not re.fullmatch(r"[0-9]+|0x[0-9a-f]+|0b[01]+", word):
            try:
                value = float(word)
            except ValueError:
                raise self._unexpected("a value") from None
        self._advance()
        return value

    def _brackets(self, depth: int) -> Any:
        if depth > MAX_NESTING:
            raise _too_deep()
        opening = self._advance()
        closing = _CLOSING[opening[-1]]
        items: list[Any] = []
        table: dict[Any, Any] = {}
        while self._token != closing:
            if opening == "{":
                self._entry(table, depth)
            else:
                items.append(self._value(depth))
            if self._token == ",":
                self._advance()
            elif self._token != closing:
                raise self._unexpected(f"a comma or {closing}")
        self._advance()
        if len(opening) > 1:
            wrapped: Any = next((item for item in items if item is not None), {})
            return None if opening.startswith("datetime") else wrapped
        return table if opening == "{" else items

    def _entry(self, table: dict[Any, Any], depth: int) -> None:
        at, key = self._at, self._value(depth)
        if isinstance(key, list) and not any(isinstance(each, list | dict) for each in key):
            key = tuple(key)
        if isinstance(key, list | dict):
            raise self._fault(
                at, f"{brief(key)} cannot be a key. Repair the file, or save it again."
            )
        if key in table:
            raise self._fault(
                at,
                f"the key {brief(key)} appears twice, and most programs would drop one. Add the "
                "two together, or remove the wrong one.",
            )
        if self._token != ":":
            raise self._unexpected("a colon")
        self._advance()
        table[key] = self._value(depth)

    def _unexpected(self, wanted: str) -> BFAError:
        unclosed = self._token in ("'", '"') and "\n" not in self._text[self._at :].rstrip()
        if not self._token or unclosed:
            return _truncated(self._text)
        if self._token == "...":
            return self._fault(self._at, "... stands for data that was not printed. Save it all.")
        return self._fault(
            self._at,
            f"{brief(self._token)} stands where {wanted} belongs. Repair the file, or save it "
            "again as JSON.",
        )

    def _fault(self, at: int, cause: str) -> BFAError:
        line, column = self._text.count("\n", 0, at) + 1, at - self._text.rfind("\n", 0, at)
        return BFAError(f"line {line}, column {column}: {cause}")
