"""Finds the bits that conditions read, and makes conditions see some of them inverted."""

from __future__ import annotations

from collections.abc import Iterator, Sequence, Set
from typing import TypeAlias

from qiskit.circuit import (
    CircuitInstruction,
    ClassicalRegister,
    Clbit,
    IfElseOp,
    QuantumCircuit,
    Qubit,
)
from qiskit.circuit.classical import expr
from qiskit.circuit.controlflow import condition_resources

from bfa_qiskit._circuits import extend

Condition: TypeAlias = expr.Expr | tuple[Clbit | ClassicalRegister, int]

# In the metadata of a branch, where it follows the branch through every copy and binding.
_TESTS_FOR_ONE = "bfa_tests_for_one"


def walk(circuit: QuantumCircuit) -> Iterator[CircuitInstruction]:
    """Every instruction, those inside control flow too, each on the bits of its own block."""
    for item in circuit.data:
        yield item
        if item.is_control_flow():
            for block in item.operation.blocks:
                yield from walk(block)


def operands(condition: Condition) -> list[Clbit | ClassicalRegister]:
    """The bits and registers that a condition names."""
    if isinstance(condition, expr.Expr):
        return list(dict.fromkeys(node.var for node in expr.iter_vars(condition)))
    return [condition[0]]


def bits_read(item: CircuitInstruction) -> set[Clbit]:
    """The bits that decide what a control-flow instruction does, at any depth."""
    operation = item.operation
    found: set[Clbit] = set()
    if isinstance(operation, IfElseOp):
        found.update(condition_resources(operation.condition).clbits)
    for block in operation.blocks:
        outer = dict(zip(block.clbits, item.clbits, strict=True))
        for inner in block.data:
            if inner.is_control_flow():
                found.update(outer[bit] for bit in bits_read(inner))
    return found


def seeing_inverted(item: CircuitInstruction, inverted: Set[Clbit]) -> CircuitInstruction:
    """A control-flow instruction that acts as `item` would, were these bits the opposite."""
    operation = item.operation
    blocks = []
    for block in operation.blocks:
        pairs = zip(block.clbits, item.clbits, strict=True)
        inner = {bit for bit, outer in pairs if outer in inverted}
        items = (seeing_inverted(i, inner) if i.is_control_flow() else i for i in block.data)
        blocks.append(extend(block.copy_empty_like(), items))
    if isinstance(operation, IfElseOp):
        condition = rewritten(operation.condition, inverted)
        return item.replace(operation=IfElseOp(condition, *blocks, label=operation.label))
    return item.replace(operation=operation.replace_blocks(blocks))


def testing_for_one(circuit: QuantumCircuit) -> QuantumCircuit:
    """For a device whose only test is `bit == 1`: with that test, whichever bits are inverted.

    Conditions on several bits, or on anything but rotations, stay as they are.
    """
    items: list[CircuitInstruction] = []
    for item in circuit.data:
        if item.name != "if_else" or not _rotates_on_one_bit(item.operation):
            items.append(item)
            continue
        blocks = [block.copy() for block in item.operation.blocks]
        blocks[0].metadata = {_TESTS_FOR_ONE: True}
        items += lowered(item.replace(operation=item.operation.replace_blocks(blocks)))
    return extend(circuit.copy_empty_like(), items)


def _rotates_on_one_bit(operation: IfElseOp) -> bool:
    if isinstance(operation.condition, expr.Expr):
        return False
    operand, value = operation.condition
    one_bit = isinstance(operand, Clbit) or operand.size == 1
    gates = {item.name for block in operation.blocks for item in block.data}
    return one_bit and value in (0, 1) and gates <= {"r"}


def lowered(item: CircuitInstruction) -> list[CircuitInstruction]:
    """A control-flow instruction, as a test for 1 with no else if `testing_for_one` marked it.

    What a 0 calls for is done on every shot. A 1 undoes it, and then does its own.
    """
    operation = item.operation
    first = operation.blocks[0]
    if not first.metadata.get(_TESTS_FOR_ONE):
        return [item]
    operand, value = operation.condition
    if value and len(operation.blocks) == 1:
        return [item]
    taken = _moved(first, first.qubits)
    other = [each for block in operation.blocks[1:] for each in _moved(block, first.qubits)]
    on_zero, on_one = (other, taken) if value else (taken, other)
    always = extend(first.copy_empty_like(), on_zero)
    undoing = [each.replace(operation=each.operation.inverse()) for each in reversed(on_zero)]
    branch = extend(first.copy_empty_like(), [*undoing, *on_one])
    test = IfElseOp((operand, 1), branch, label=operation.label)
    return [*_moved(always, item.qubits), item.replace(operation=test)]


def _moved(block: QuantumCircuit, qubits: Sequence[Qubit]) -> list[CircuitInstruction]:
    """The gates of a block, on these qubits in place of its own."""
    places = dict(zip(block.qubits, qubits, strict=True))
    return [item.replace(qubits=[places[each] for each in item.qubits]) for item in block.data]


def rewritten(condition: Condition, inverted: Set[Clbit]) -> Condition:
    """The condition on the opposite of these bits, with `register[3]` turned into that bit."""
    if isinstance(condition, expr.Expr):
        return condition.accept(_Rewriter(inverted))
    operand, value = condition
    return operand, int(value) ^ _mask(operand, inverted)


def _mask(operand: Clbit | ClassicalRegister, inverted: Set[Clbit]) -> int:
    bits = [operand] if isinstance(operand, Clbit) else operand
    return sum(1 << place for place, bit in enumerate(bits) if bit in inverted)


def _register(node: expr.Expr) -> ClassicalRegister | None:
    named = node.var if isinstance(node, expr.Var) else None
    return named if isinstance(named, ClassicalRegister) else None


class _Rewriter(expr.ExprVisitor):
    """Adds as few operators as it can, since hardware evaluates them while the qubits wait."""

    def __init__(self, inverted: Set[Clbit]) -> None:
        self._inverted = inverted

    def visit_value(self, node: expr.Value, /) -> expr.Expr:
        return node

    def visit_var(self, node: expr.Var, /) -> expr.Expr:
        mask = _mask(node.var, self._inverted)
        if not mask:
            return node
        if isinstance(node.var, Clbit):
            return expr.logic_not(node)
        return expr.bit_xor(node, expr.Value(mask, node.type))

    def visit_cast(self, node: expr.Cast, /) -> expr.Expr:
        return expr.Cast(node.operand.accept(self), node.type, implicit=node.implicit)

    def visit_unary(self, node: expr.Unary, /) -> expr.Expr:
        return expr.Unary(node.op, node.operand.accept(self), node.type)

    def visit_binary(self, node: expr.Binary, /) -> expr.Expr:
        if node.op in (expr.Binary.Op.EQUAL, expr.Binary.Op.NOT_EQUAL):
            for one, other in ((node.left, node.right), (node.right, node.left)):
                register = _register(one)
                if register is not None and isinstance(other, expr.Value):
                    value = expr.Value(other.value ^ _mask(register, self._inverted), other.type)
                    return expr.Binary(node.op, one, value, node.type)
        return expr.Binary(node.op, node.left.accept(self), node.right.accept(self), node.type)

    def visit_index(self, node: expr.Index, /) -> expr.Expr:
        register = _register(node.target)
        if register is not None and isinstance(node.index, expr.Value):
            return expr.lift(register[node.index.value]).accept(self)
        return expr.Index(node.target.accept(self), node.index.accept(self), node.type)
