"""Outcomes and parities as users write them."""

from __future__ import annotations

import cmath
import numbers
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from bfa_core.data.bits import BitOrder
from bfa_core.data.shots import check_positions
from bfa_core.errors import BFAError, brief
from bfa_core.responses.scorer import Term

Parity = str | Iterable[int]


def outcome_terms(outcomes: Sequence[str], num_bits: int, bit0: BitOrder) -> list[Term]:
    """A projector for each different outcome."""
    if not outcomes or not all(
        isinstance(each, str) and len(each.replace(" ", "")) == num_bits for each in outcomes
    ):
        raise BFAError(
            f"Give one or more outcomes, each a string of {num_bits} bits, as separate "
            f"arguments; not {brief(outcomes)}."
        )
    if bad := [each for each in outcomes if each.strip("01 ")]:
        raise BFAError(f"The outcome {brief(bad[0])} may hold only 0 and 1.")
    different = dict.fromkeys(each.replace(" ", "") for each in outcomes)
    ordered = (each if bit0 == "left" else each[::-1] for each in different)
    return [Term(1.0, dict(enumerate(map(int, each)))) for each in ordered]


def support(parity: Parity, num_bits: int, bit0: BitOrder, written: str | None = None) -> list[int]:
    """The bits of a parity that is given as "ZIZ" or as indices, and was `written` so."""
    if not isinstance(parity, str):
        if isinstance(parity, list | tuple) and not parity:
            return []
        try:
            return check_positions(parity, num_bits)
        except BFAError as error:
            raise BFAError(
                f'{error} A parity is a string such as "ZIZ", or indices of bits. For several, '
                "use expectations; for an SDK's observable, bfa.estimate."
            ) from None
    letters = parity.replace(" ", "").upper()
    if letters.count("I") + letters.count("Z") != len(letters):
        raise BFAError(
            f"The parity {brief(written or parity)} may hold only I and Z, because the bits have "
            "already been measured. For X and Y, use bfa.estimate; for the projectors 0 and 1, a "
            'weighted sum such as {"0IZ": 1}.'
        )
    if len(letters) != num_bits:
        raise BFAError(
            f"The parity {brief(written or parity)} has {len(letters)} letters, but the result has "
            f"{num_bits} bits. Give I or Z for each, with bit 0 on the {bit0}."
        )
    ordered = letters if bit0 == "left" else letters[::-1]
    return (np.frombuffer(ordered.encode(), np.uint8) == ord("Z")).nonzero()[0].tolist()


def weighted_terms(weights: Mapping[str, float], num_bits: int, bit0: BitOrder) -> list[Term]:
    """The terms of `{"ZZI": 0.5, "0I1": 2}`, in which 0 and 1 are projectors."""
    if not weights:
        raise BFAError('The sum has no terms. Give at least one, as in {"ZZI": 0.5}.')
    terms: list[Term] = []
    for label, weight in weights.items():
        if not isinstance(label, str):
            raise BFAError(
                f'The keys of a sum are strings such as "ZZI" or "0I1", not {brief(label)}. For a '
                "parity, give a list of bits; for any function of the outcome, use mean."
            )
        if not (isinstance(weight, numbers.Complex) and cmath.isfinite(weight)) or weight.imag:
            raise BFAError(f"The weight of {brief(label)} is {brief(weight)}. Give a real number.")
        letters = label.replace(" ", "")
        parity = support(letters.replace("0", "I").replace("1", "I"), num_bits, bit0, label)
        ordered = enumerate(letters if bit0 == "left" else letters[::-1])
        fixed = {bit: int(letter) for bit, letter in ordered if letter in "01"}
        terms.append(Term(float(weight.real), fixed, parity))
    return terms


def conditions(wanted: Mapping[int, int], num_bits: int) -> dict[int, int]:
    """The argument of `postselect`, checked."""
    if not isinstance(wanted, Mapping) or not all(
        np.ndim(value) == 0 and value in (0, 1) for value in wanted.values()
    ):
        raise BFAError(
            f"postselect takes {{bit: 0 or 1}}, such as {{0: 1, 3: 0}}; not {brief(wanted)}."
        )
    chosen = check_positions(list(wanted), num_bits)
    if len(chosen) == num_bits:
        raise BFAError("That fixes every bit, and leaves none. For its chance, use probability.")
    return dict(zip(chosen, map(int, wanted.values()), strict=True))
