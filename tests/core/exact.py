"""Clearing in exact fractions, and networks to try it on. Shares no code with the product."""

from fractions import Fraction

import numpy as np
from hypothesis import strategies as st


def solve(rows):
    for k, _ in enumerate(rows):
        pivot = next(i for i in range(k, len(rows)) if rows[i][k])
        rows[k], rows[pivot] = rows[pivot], rows[k]
        rows[k] = [value / rows[k][k] for value in rows[k]]
        for i, row in enumerate(rows):
            if i != k and row[k]:
                rows[i] = [a - row[k] * b for a, b in zip(row, rows[k], strict=True)]
    return [row[-1] for row in rows]


def exact_shares(debts, external, cash):
    """Eisenberg and Noe's fictitious default algorithm."""
    nodes = range(len(external))
    debts = [[Fraction(value) for value in row] for row in np.asarray(debts, float)]
    cash = [Fraction(float(value)) for value in cash]
    owed = [sum(debts[i]) + Fraction(float(external[i])) for i in nodes]
    paid, defaulters = [Fraction(1) for _ in nodes], []

    def receives(j, payers):
        return cash[j] + sum(debts[i][j] * paid[i] for i in payers)

    while new := [j for j in nodes if j not in defaulters and receives(j, nodes) < owed[j]]:
        defaulters += new
        solvent = [i for i in nodes if i not in defaulters]
        rows = [
            [owed[j] * (i == j) - debts[i][j] for i in defaulters] + [receives(j, solvent)]
            for j in defaulters
        ]
        for j, share in zip(defaulters, solve(rows), strict=True):
            paid[j] = share
    return np.array(paid, float)


@st.composite
def networks(draw, max_nodes=14, spreads=(0, 2, 9)):
    """(debts, external, cash). A spread of 9 gives amounts from 1e-6 to 1e12."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, spread = draw(st.integers(1, max_nodes)), draw(st.sampled_from(spreads))

    def amounts(shape, chances):
        present = rng.random(shape) < draw(st.sampled_from(chances))
        if spread == 0:  # small whole numbers: ties, and nodes that pay exactly
            return present * rng.integers(1, 4, shape).astype(float)
        return present * 10 ** (spread / 3 + rng.uniform(-spread, spread, shape))

    debts = amounts((n, n), (0.15, 0.4, 1)) * (1 - np.eye(n))
    return debts, amounts(n, (0, 0.3, 1)), amounts(n, (0, 0.3, 1))
