"""Proofs that kinetics allow only one steady state, from the signs of their derivatives.

The extents of the reactions obey the same balances as a species. Reactions that change each other's
rates form a group, and the groups can be solved one after another.

- If a group moves what its rates depend on along one line, and that slows it, then it has one state in
  any network, by the maximum principle.
- If det(I - tau J) has only positive terms whatever the sizes of J's entries, then it has one state in
  a stirred tank (Craciun and Feinberg, SIAM J. Appl. Math. 65, 2005).
"""

from __future__ import annotations

import itertools
from enum import IntEnum
from functools import lru_cache
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.lazy import nx, sp
from .laws import Laws

# Past these, a proof would take longer than the search that it saves.
_MOST_OPERATIONS = 150
_MOST_TERMS = 5000


class Unique(IntEnum):
    NOT_PROVED = 0
    IN_A_TANK = 1
    IN_ANY_NETWORK = 2


@lru_cache(maxsize=64)
def prove_unique(laws: Laws, stoichiometry: tuple[tuple[float, ...], ...]) -> Unique:
    """Of the heats in the last column, only the signs need be given."""
    if laws.is_linear:
        return Unique.IN_ANY_NETWORK
    matrix = np.array(stoichiometry).reshape(-1, len(laws.state))
    depends = np.array([[law.has(c) for c in laws.state] for law in laws.stated], dtype=bool).reshape(
        matrix.shape
    )
    # A guard makes a rate rise with a species that it uses, and fall with one that it makes.
    guards = np.isin(np.arange(len(laws.state)), laws.guarded) & (matrix != 0)
    affects = (matrix != 0) @ (depends | guards).T
    groups = nx.strongly_connected_components(nx.from_numpy_array(affects, create_using=nx.DiGraph))
    return min(
        (_for_a_group(laws, matrix, depends | guards, np.array(sorted(group))) for group in groups),
        default=Unique.IN_ANY_NETWORK,
    )


def _for_a_group(laws: Laws, matrix: Array, depends: Array, group: Array) -> Unique:
    columns = np.flatnonzero(depends[group].any(axis=0) & matrix[group].any(axis=0))
    if not len(columns):
        return Unique.IN_ANY_NETWORK
    if columns[-1] >= laws.fluid.species:
        return Unique.NOT_PROVED
    counts, state = matrix[np.ix_(group, columns)], [laws.state[i] for i in columns]
    rates = [laws.stated[j] for j in group]
    if np.linalg.matrix_rank(counts) == 1:
        along = (
            sum(sp.Rational(f"{n:.12g}") * rate.diff(c) for n, c in zip(row, state))
            for row, rate in zip(counts, rates)
        )
        if all(_is_never_positive(slope) for slope in along):
            return Unique.IN_ANY_NETWORK
        return Unique.NOT_PROVED
    own = depends[np.ix_(group, columns)]
    for j, i in zip(*np.nonzero(own)):
        if not (counts[j, i] and _is_never_positive(int(np.sign(counts[j, i])) * rates[j].diff(state[i]))):
            return Unique.NOT_PROVED
    return Unique.IN_A_TANK if _is_injective(counts, own) else Unique.NOT_PROVED


def _is_never_positive(slope: Any) -> bool:
    if slope.is_nonpositive:
        return True
    if sp.count_ops(slope) > _MOST_OPERATIONS:
        return False
    top, bottom = sp.fraction(sp.together(slope))
    if any(power.exp.is_Integer and power.exp > 6 and power.base.is_Add for power in top.atoms(sp.Pow)):
        return False
    return bool(bottom.is_positive and sp.expand(top, power_exp=False, power_base=False).is_nonpositive)


def _is_injective(counts: Array, depends: Array) -> bool:
    """By Cauchy and Binet, each term of the determinant pairs some reactions with a species each."""
    choices = [[None, *np.flatnonzero(row).tolist()] for row in depends]
    if np.prod([float(len(row)) for row in choices]) > _MOST_TERMS:
        return False
    for picked in itertools.product(*choices):
        rows = [j for j, i in enumerate(picked) if i is not None]
        columns = [i for i in picked if i is not None]
        minor = counts[rows][:, columns]
        if len(rows) > 1 and np.linalg.det(minor) * np.prod(np.sign(np.diag(minor))) < -1e-9:
            return False
    return True
