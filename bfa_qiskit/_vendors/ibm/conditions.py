"""The control flow that a device's target lets through, and that IBM's devices cannot run."""

from __future__ import annotations

from collections.abc import Iterator

from qiskit.circuit import ClassicalRegister, Clbit, QuantumCircuit
from qiskit.circuit.classical import expr

from _bfa_vendors.ibm import ibm_reset_in_branch
from bfa_core import BFAError
from bfa_qiskit._conditions import operands

OPERAND_BITS = 32


def check_conditions(circuit: QuantumCircuit) -> None:
    """Refuse what IBM's guide to dynamic circuits rules out."""
    for item in circuit.data:
        if not item.is_control_flow():
            continue
        if item.name != "if_else":
            raise BFAError(
                f"IBM's devices cannot run a {item.name} that breaks early. Use if_test."
            )
        if any(block.has_control_flow_op() for block in item.operation.blocks):
            raise BFAError(
                "IBM's devices cannot run nested conditions. Join them with expr.logic_and."
            )
        if any(each.name == "reset" for block in item.operation.blocks for each in block.data):
            raise ibm_reset_in_branch()
        condition = item.operation.condition
        if any(width(operand) > OPERAND_BITS for operand in operands(condition)):
            raise BFAError(
                f"IBM's devices cannot test a register of more than {OPERAND_BITS} bits. "
                "Split the register."
            )
        if {"ADD", "SUB", "MUL", "DIV"}.intersection(_operators(condition)):
            raise BFAError("IBM's devices cannot do arithmetic in a condition. Use comparisons.")


def width(operand: Clbit | ClassicalRegister) -> int:
    return operand.size if isinstance(operand, ClassicalRegister) else 1


def _operators(node: object) -> Iterator[str]:
    if isinstance(node, expr.Binary):
        yield str(node.op).rpartition(".")[2].upper()
    if isinstance(node, expr.Expr):
        for name in ("operand", "left", "right", "target"):
            yield from _operators(getattr(node, name, None))
