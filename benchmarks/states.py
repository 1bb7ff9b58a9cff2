"""Exact means and ground states of Pauli sums, for trials of `bfa.estimate`.

Bit i of an index is qubit i. An observable maps Pauli strings, qubit 0 on the left, to weights.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh


def matrix(observable):
    width = len(next(iter(observable)))
    index = np.arange(2**width)

    def term(word):
        x, z = (sum(1 << k for k, at in enumerate(word) if at in kind) for kind in ("XY", "YZ"))
        signs = 1j ** word.count("Y") * (-1.0) ** np.bitwise_count(index & z)
        return sparse.csr_array((signs, (index ^ x, index)))

    return sum(weight * term(word) for word, weight in observable.items())


def exact(state, observable):
    return np.vdot(state, matrix(observable) @ state).real


def ground_state(observable):
    table = matrix(observable)
    start = np.random.default_rng(0).normal(size=table.shape[0])
    return eigsh(table, 1, which="SA", v0=start)[1][:, 0]
