"""Checks of the capabilities "parameters" and "observables"."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any
from unittest import SkipTest

from bfa_core.errors import BFAError
from bfa_core.running.calls import estimate, run
from bfa_core.testing.faults import Fault, check, require
from bfa_core.testing.harness import (
    CountingCompiler,
    Harness,
    capable,
    expect,
    in_bit_order,
    task,
)
from bfa_core.testing.recipes import parse
from bfa_core.testing.terminal import labels_of, read_qubits, signed_rig

_TWO_ANGLES = parse("ry 0 b; ry 1 a; ry 3 b; measure 0 1 3")
_NUDGE = 1e-9  # radians: lost by any printed rounding, and kept by a double
_EXACT = 1e-6  # how near an eigenvalue must come, on a perfect device


class ParameterChecks(Harness):
    """Binding the values of a sweep."""

    @check("Parameters")
    def test_parameters(self) -> None:
        rig = capable(self, "parameters")
        compiled = rig.compile(_TWO_ANGLES)
        require(
            len(set(compiled.parameters)) == len(compiled.parameters) == 2,
            f"Parameters: Compiled.parameters is {compiled.parameters}, not the names of a and b.",
        )
        points = [(1, 0), (0, 1), (0, 0)]
        angles = [{"a": a * math.pi, "b": b * math.pi} for a, b in points]
        bound = [rig.adapter.bind(compiled, self.values(each)) for each in angles]
        require(
            all(not b.parameters and b.measurements == compiled.measurements for b in bound),
            "Parameters: bind must empty Compiled.parameters and keep the measurements.",
        )
        for (a, b), raw in zip(points, rig.run([task(each, [2]) for each in bound]), strict=True):
            expect(
                raw,
                [b, a, 1 - b],
                f"Parameters: [ry 0 b; ry 1 a; ry 3 b] at a={a}π and b={b}π, under the flips 001,",
                "Bind by name, and into a copy: one Compiled serves every point of a sweep.",
            )

    @check("Bound values")
    def test_bound_values_keep_their_sign_and_size(self) -> None:
        rig, recipe = capable(self, "parameters"), parse("ry 0 a; h 0; ry 1 b; ry 1 b; measure 0 1")
        compiled = rig.compile(recipe)
        for a, b, wanted in [(0.5, 0.5, [0, 1]), (-0.5, 1, [1, 0]), (1.5, -2.5, [1, 1])]:
            bound = rig.adapter.bind(compiled, self.values({"a": a * math.pi, "b": b * math.pi}))
            expect(
                rig.run([task(bound)], 32)[0],
                wanted,
                f"Bound values: [{recipe}] at a={a}π and b={b}π",
                "Pass each value on as it is, with its sign and in the SDK's own unit.",
            )

    @check("Bound values")
    def test_close_values_stay_apart(self) -> None:
        rig = capable(self, "parameters")
        compiled = rig.compile(_TWO_ANGLES)
        points = (self.values({"a": a, "b": 1.0}) for a in (0.3, 0.3 + _NUDGE))
        one, other = (rig.identify(rig.adapter.bind(compiled, each)) for each in points)
        require(
            one != other,
            f"Bound values: angles {_NUDGE} apart gave circuits with one fingerprint. Neither bind "
            "nor fingerprint may round them.",
        )

    @check("Missing values")
    def test_a_missing_value_is_refused(self) -> None:
        rig, circuit = capable(self, "parameters"), self.circuit(_TWO_ANGLES)
        require(
            _or_none(lambda: run(circuit, rig.target, shots=64, sweep=[self.values({"a": 0.0})]))
            is None,
            f"Missing values: [{_TWO_ANGLES}] ran with no value for b. Raise a BFAError, or leave "
            "b in Compiled.parameters so that the core does.",
        )

    @check("Binding")
    def test_binding_does_not_compile(self) -> None:
        rig, compiler = capable(self, "parameters"), CountingCompiler()
        compiled = rig.compile(_TWO_ANGLES, compiler)
        before = compiler.calls
        rig.adapter.bind(compiled, self.values({"a": 0.3, "b": 1.0}))
        require(
            compiler.calls == before,
            "Binding: bind called the user's compiler again. Every point of a sweep must run the "
            "one compiled circuit.",
        )


class ObservableChecks(Harness):
    """Reading Pauli sums, and measuring in their bases."""

    @check("Observables")
    def test_observables(self) -> None:
        rig = capable(self, "observables")
        product, bell = "x 0; h 1; h 2; s 2; x 3; h 3", "h 1; cx 1 2; x 0; h 3"
        for steps, terms, exact in [
            (product, [(1.0, "ZIII")], -1),
            (product, [(1.0, "IXII"), (4.0, "IIIX")], -3),
            (product, [(1.0, "IIYI")], 1),
            (bell, [(0.5, "IIII"), (1.0, "IXXI"), (2.0, "IYYX"), (-4.0, "ZZZI")], 3.5),
        ]:
            circuit, observable = self.circuit(parse(steps)), self.observable(terms)
            require(
                rig.adapter.is_observable(observable) and not rig.adapter.is_observable(circuit),
                "Observables: is_observable must accept the SDK's Pauli sums, and no circuit.",
            )
            before = rig.adapter.fingerprint(circuit), repr(observable)
            value = estimate(circuit, observable, rig.target, shots=128, seed=1).value
            require(
                abs(value - exact) < _EXACT,
                f"Observables: after [{steps}], {terms} (letter i on qubit i) came to {value:.3f}, "
                f"not {exact}. Check the qubit order in pauli_terms, and that compile_bases reads "
                "eigenvalue +1 as 0: H for X, and S† then H for Y.",
            )
            require(
                (rig.adapter.fingerprint(circuit), repr(observable)) == before,
                "Input was changed: the user's circuit or observable differs after an estimate.",
            )

    @check("Complex coefficients")
    def test_complex_coefficients_reach_the_core(self) -> None:
        rig, weight = capable(self, "observables"), 0.5 + 2j
        try:
            observable = self.observable([(weight, "ZIII")])
        except (TypeError, ValueError, NotImplementedError) as error:
            raise SkipTest(f"the SDK takes no complex coefficient: {error}") from error
        try:
            terms = rig.adapter.pauli_terms(observable, self.circuit(parse("x 0")))
        except BFAError:
            return
        found = sum(complex(coefficient) for coefficient, _ in terms)
        require(
            abs(found - weight) < _EXACT,
            f"Complex coefficients: pauli_terms made {found} of {weight}. Pass it on whole, so "
            "that the core can refuse an operator that is not Hermitian.",
        )

    @check("Measured qubits")
    def test_x_or_y_of_a_measured_qubit_is_refused(self) -> None:
        rig, recipe = capable(self, "observables"), parse("h 0; measure 0")
        for letters in ("XIII", "YIII"):
            try:
                rig.compile_basis(recipe, letters)
            except BFAError:
                continue
            raise Fault(
                f"Measured qubits: compile_bases took {letters} after [{recipe}], whose "
                "measurement destroys it. Raise a BFAError."
            )

    @check("Bits of a basis")
    def test_a_basis_is_read_into_the_last_bits(self) -> None:
        rig, recipe = capable(self, "observables", "mid_circuit"), parse("x 0; measure 0; x 0; h 0")
        expect(
            rig.run([task(rig.compile_basis(recipe, "XIII"))], 16)[0][:, -1:],
            [0],
            f"Bits of a basis: the last bit of XIII after [{recipe}]",
            "The readings of a basis come after the circuit's own bits.",
        )

    @check("Compiler, in compile_bases")
    def test_bases_use_the_compiler(self) -> None:
        rig, compiler = capable(self, "observables"), CountingCompiler()
        recipe = parse("x 0; h 1; h 2; s 2")
        compiled = rig.compile_basis(recipe, "ZXYI", compiler)
        require(
            compiler.calls,
            "Compiler, in compile_bases: the user's function was never called, so an estimate "
            "would run on other qubits and gates than were asked for.",
        )
        expect(
            rig.run([task(compiled)], 16)[0][:, -3:],
            [1, 0, 0],
            f"Compiler, in compile_bases: ZXYI after [{recipe}], compiled to itself,",
            "The change of basis must hold under the user's compiler too.",
        )
        # A sound adapter may refuse a stranger in place of the circuit that it handed over.
        other = self.circuit(parse("x 0; measure 0"))
        swapped = _or_none(lambda: rig.compile_basis(parse("s 0"), "ZIII", lambda _: other))
        require(
            swapped is None
            or rig.identify(swapped)
            != rig.identify(rig.compile_basis(parse("s 0"), "ZIII", compiler)),
            "Compiler, in compile_bases: what the user's function returned was not used.",
        )

    @check("Mapping, in compile_bases")
    def test_bases_are_mapped_to_physical_qubits(self) -> None:
        capable(self, "observables")
        rig = signed_rig(self)
        labels = labels_of(rig)
        for compiler in (None, False):
            compiled = rig.compile_basis(parse("s 0; s 1; s 2; s 3"), "IZIZ", compiler)
            found = [labels[qubit] for qubit in read_qubits(rig, compiled, "in compile_bases")]
            said = [reading.qubit for reading in in_bit_order(compiled)]
            require(
                said == found and (compiler is None or found[-2:] == [labels[1], labels[3]]),
                f"Mapping, in compile_bases: with compiler={compiler}, IZIZ was read on the qubits "
                f"{found}, and Measurement.qubit says {said}.",
            )

    @check("Observables in a sweep")
    def test_observables_in_a_sweep(self) -> None:
        rig = capable(self, "observables", "parameters")
        circuit, observable = self.circuit(parse("ry 0 a")), self.observable([(1.0, "XIII")])
        sweep = [self.values({"a": sign * math.pi / 2}) for sign in (1, -1)]
        found = estimate(circuit, observable, rig.target, shots=32, masks=2, sweep=sweep, seed=1)
        values = [each.value for each in found]
        require(
            abs(values[0] - 1) < _EXACT and abs(values[1] + 1) < _EXACT,
            f"Observables in a sweep: XIII after [ry 0 a] at a=±π/2 came to {values}, not ±1. bind "
            "must keep the change of basis.",
        )


def _or_none(work: Callable[[], Any]) -> Any:
    """What some work gives, or None if it is refused in any way."""
    try:
        return work()
    except Exception:
        return None
