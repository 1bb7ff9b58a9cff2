"""What a file says about its counts: their width, bit order, shots, qubits, backend and time."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from bfa_core.data.archive import FORMAT
from bfa_core.data.bits import BitOrder, check_order
from bfa_core.errors import BFAError, brief, whole_number
from bfa_core.limits import MAX_BITS, MAX_COUNT

VERSION = 1
"""Of the JSON that `bfa masks` writes, and of any text file that names this library's format."""

_NAMES = {
    "shots": "shots numshots nshots totalshots repetitions",
    "shots_per_mask": "shotspermask shotspercircuit",
    "num_bits": "numbits nbits",
    "bit0": "bit0",
    "other_order": "bitorder endian endianness littleendian bigendian",
    "flips_undone": "flipsundone",
    "qubits": "qubits physicalqubits measuredqubits",
    "backend": "backend backendname device",
    "time": "time timestamp date",
    "format": "format",
    "version": "version formatversion",
}
_FACT = {alias: fact for fact, aliases in _NAMES.items() for alias in aliases.split()}
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def plain_name(name: object) -> str:
    """A key or heading without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name[:100]).lower() if isinstance(name, str) else ""


def fact_name(key: object) -> str | None:
    """The fact that a key states, if any."""
    return _FACT.get(plain_name(key))


def stated_in(node: Mapping[Any, Any]) -> dict[str, Any]:
    """The facts among a dictionary's entries, not yet checked."""
    stated: dict[str, Any] = {}
    for key, value in node.items():
        fact = fact_name(key)
        if fact == "qubits" and fact in stated and plain_name(key) == "qubits":
            continue  # a more exact name has already given them
        if fact and isinstance(value, list if fact == "qubits" else str | int | float):
            stated[fact] = value
    return stated


def stated_above(lines: list[str]) -> dict[str, Any]:
    """The facts in lines such as `# shots: 4096` or `bit0,right`."""
    stated: dict[str, Any] = {}
    for line in lines:
        match = re.fullmatch(r"([^:=,;\t]*+)[:=,;\t]++(.+)", line.replace('"', "").strip("#,;\t "))
        if match and (fact := fact_name(match[1])):
            value = match[2].strip(",;\t ")
            if fact == "qubits":
                names = re.split(r"[,;\s]+", value.strip("[]"))
                if len(names) > 1:  # one number would more likely say how many there are
                    stated[fact] = names
            else:
                stated[fact] = value
    return stated


@dataclass(frozen=True)
class Facts:
    """Stated facts, checked. None is for what the file does not say.

    Attributes:
        other_order: A statement about bit order in words that could mean either.
    """

    shots: int | None = None
    shots_per_mask: int | None = None
    num_bits: int | None = None
    bit0: BitOrder | None = None
    other_order: str | None = None
    flips_undone: bool | None = None
    qubits: tuple[int | str, ...] | None = None
    backend: str | None = None
    time: datetime | None = None

    @classmethod
    def of(cls, stated: Mapping[str, Any]) -> Facts:
        """Refuse a fact that would change the numbers and cannot be understood."""
        check_version(stated)
        undone, bit0 = stated.get("flips_undone"), stated.get("bit0")
        if undone is not None and str(undone).lower() not in _TRUTH:
            raise BFAError(f'its "flips_undone" is {brief(undone)}. Write true or false.')
        backend = stated.get("backend")
        return cls(
            shots=_number(stated, "shots", MAX_COUNT),
            shots_per_mask=_number(stated, "shots_per_mask", MAX_COUNT),
            num_bits=_number(stated, "num_bits", MAX_BITS),
            bit0=None if bit0 is None else check_order(str(bit0).strip().lower()),
            other_order=brief(stated["other_order"]) if "other_order" in stated else None,
            flips_undone=None if undone is None else _TRUTH[str(undone).lower()],
            qubits=tuple(map(qubit_label, stated.get("qubits", ()))) or None,
            backend=backend.strip() or None if isinstance(backend, str) else None,
            time=_time(stated.get("time")),
        )


def check_version(stated: Mapping[str, Any]) -> None:
    """Refuse a later version of this library's own format. Other programs' versions are theirs."""
    version = stated.get("version", VERSION)
    if stated.get("format") == FORMAT and version not in (VERSION, str(VERSION)):
        raise BFAError(
            f"it has format version {brief(version)}, newer than the {VERSION} that this release "
            "reads. Upgrade bitflip-averaging."
        )


def qubit_label(name: object) -> int | str:
    """A qubit as a calibration names it: a number where it is written as one."""
    text = str(name).strip()
    number = re.fullmatch(r"([0-9]{1,18})(\.0+)?", text)
    return int(number[1]) if number else text


def _number(stated: Mapping[str, Any], name: str, most: int) -> int | None:
    value = stated.get(name)
    if isinstance(value, str) and re.fullmatch(r"\d{1,20}|\d{1,3}([,. _']\d{3}){1,6}", value):
        value = int(re.sub(r"\D", "", value))
    return None if value is None else whole_number(value, f'its "{name}"', most=most)


def _time(value: object) -> datetime | None:
    """An ISO 8601 time, in UTC unless it names a zone. No number depends on it."""
    try:
        time = datetime.fromisoformat(value) if isinstance(value, str) else None
        return time and time.replace(tzinfo=time.tzinfo or UTC).astimezone(UTC)
    except (ValueError, OverflowError):
        return None
