"""The result of IBM's Executor under measurement twirling, which keeps the flips."""

from bfa_core.errors import BFAError, brief
from bfa_core.files.forms.node import Found, Node, is_one_key, kinds
from bfa_core.files.literal import Json
from bfa_core.files.records.experiments import under_masks

FLIPS = "measurement_flips."


def registers_with_flips(node: Node) -> Found:
    """{"meas": (masks, shots, bits), "measurement_flips.meas": (masks, 1, bits)}, from bit 0.

    Each register is an experiment, because a file need not keep them in the circuit's order.
    """
    found = []
    for key in [k for k in node.value if isinstance(k, str) and k.startswith(FLIPS)]:
        register, flips = key.removeprefix(FLIPS), node.value[key]
        if register not in node.value:
            cause = f"these are the flips of {brief(register)}, which is missing"
            raise BFAError(f"{node.at(key)}: {cause}. Save both arrays.")
        shaped = isinstance(flips, list) and flips and all(map(_is_one_row, flips))
        results = node.find(register) if shaped else []
        if len(results) != 1 or not results[0].circuits:
            raise BFAError(
                f"{node.at(key)}: the flips must have the shape (randomizations, 1, bits), and "
                "their register (randomizations, shots, bits). Save each array with .tolist(), "
                "and one point of a sweep at a time."
            )
        node.used.add(key)
        found += under_masks(results[0].within({"bit0": "left"}), [rows[0] for rows in flips])
    return found


def _is_one_row(rows: Json) -> bool:
    return isinstance(rows, list) and kinds(rows) == {list} and not rows[1:] and is_one_key(rows[0])
