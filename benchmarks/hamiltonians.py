"""Hamiltonians and trial states as plain data, from which each SDK builds its own objects.

A term is (coefficient, letters), and letter i acts on qubit i. A gate is (name, qubits, angle),
with names "x", "cx" (control first) and "ry" (radians).
"""

# H2 at 0.735 angstrom in STO-3G, Jordan-Wigner, electronic energy in hartree. Qubits 0 and 1 are
# the two spin-up orbitals. The coefficients are the widely tabulated ones, to five decimals.
H2_TERMS = [
    (-0.81055, "IIII"),
    (0.17218, "ZIII"),
    (-0.22575, "IZII"),
    (0.17218, "IIZI"),
    (-0.22575, "IIIZ"),
    (0.12091, "ZZII"),
    (0.16893, "ZIZI"),
    (0.16615, "ZIIZ"),
    (0.16615, "IZZI"),
    (0.17464, "IZIZ"),
    (0.12091, "IIZZ"),
    (0.04523, "XXXX"),
    (0.04523, "XXYY"),
    (0.04523, "YYXX"),
    (0.04523, "YYYY"),
]

# The ground state: the Hartree-Fock state 1010 with a little of the double excitation 0101.
H2_GATES = [
    ("ry", (1,), -0.22354),
    ("cx", (1, 0), None),
    ("cx", (1, 2), None),
    ("cx", (1, 3), None),
    ("x", (0,), None),
    ("x", (2,), None),
]

HEISENBERG_TERMS = [
    (1.0, "I" * site + letter * 2 + "I" * (8 - site)) for site in range(9) for letter in "XYZ"
]

# Five pairs, each near a singlet and each at its own angle.
HEISENBERG_GATES = [
    gate
    for pair in range(5)
    for gate in [
        ("x", (2 * pair + 1,), None),
        ("ry", (2 * pair,), -1.2 - 0.1 * pair),
        ("cx", (2 * pair, 2 * pair + 1), None),
    ]
]
