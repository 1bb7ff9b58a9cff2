"""Response matrices and data drawn from them, built without the code under test."""

import functools

import numpy as np

P01, P10 = [0.01, 0.03, 0.05, 0.02, 0.015], [0.06, 0.12, 0.09, 0.15, 0.04]


def product(width):
    """Independent errors. Bit i of an index is qubit i."""
    factors = [[[1 - a, b], [a, 1 - b]] for a, b in zip(P01[:width], P10, strict=False)]
    return functools.reduce(np.kron, factors[::-1], np.ones((1, 1)))


def correlated(width):
    """As `product`, and qubits 0 and 1 also flip together in one shot of twenty."""
    matrix = product(width)
    return 0.95 * matrix + 0.05 * matrix[np.arange(2**width) ^ 0b11]


def key(index, width, bit0="left"):
    text = f"{index:0{width}b}"
    return text if bit0 == "right" else text[::-1]


def counts(values, bit0="left"):
    width = len(values).bit_length() - 1
    return {key(k, width, bit0): round(float(value)) for k, value in enumerate(values)}


def table(columns, bit0="left"):
    """{prepared: {read: count}} from counts arranged as [read, prepared]."""
    width = len(columns).bit_length() - 1
    return {key(k, width, bit0): counts(column, bit0) for k, column in enumerate(columns.T)}


def vector(distribution, width, bit0="left"):
    return np.array([distribution[key(k, width, bit0)] for k in range(2**width)])
