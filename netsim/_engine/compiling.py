"""From sympy to CasADi, and calls of what has been compiled on numpy arrays."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .._base.arrays import Array
from .._base.lazy import ca
from .._base.traced import ARITHMETIC
from .._values.expression import TRANSCENDENTAL

if TYPE_CHECKING:
    from casadi import MX, SX, Function
    from sympy import Expr

# SX is a graph of scalars, which is the quicker for a small network. MX works on whole columns.
Matrix: TypeAlias = "SX | MX"
Symbolic: TypeAlias = "type[SX] | type[MX]"

# What stands for zero under a root or in a denominator.
TINY = 1e-100


def greater(one: Matrix, other: Matrix | float) -> Matrix:
    """Where the two are equal it has the slope of the first, so that a trace of a species is seen to grow."""
    return ca.if_else(one >= other, one, other)


def _present(concentration: Matrix) -> Matrix:
    return greater(concentration, 0.0) + TINY


def operations() -> dict[str, Callable[..., Matrix]]:
    """By the names of sympy's classes, and of the steps of a recipe."""
    return {
        **ARITHMETIC,
        **{name: getattr(ca, name) for name in TRANSCENDENTAL},
        "Add": lambda *terms: reduce(operator.add, terms),
        "Mul": lambda *factors: reduce(operator.mul, factors),
        "Pow": operator.pow,
        "Abs": ca.fabs,
        "Max": lambda *values: reduce(greater, values),
        "Min": lambda *values: -reduce(greater, [-value for value in values]),
        "maximum": greater,
        "greater": greater,
        "present": _present,
    }


def translate(expressions: Sequence[Expr], meanings: Mapping[Expr, Matrix], rows: int) -> list[Matrix]:
    """Each as a column, where a symbol's meaning is a column or one number for all rows."""
    known: dict[Expr, Matrix] = dict(meanings)
    functions = operations()

    def walk(part: Expr) -> Matrix:
        if part not in known:
            if part.args:
                known[part] = functions[part.func.__name__](*map(walk, part.args))
            else:
                known[part] = ca.DM(float(part) if part.is_extended_real else math.nan)
        return known[part]

    return [walk(expression) + ca.DM.zeros(rows) for expression in expressions]


def as_rows(flat: Matrix, width: int) -> Matrix:
    """A row for each run of `width` entries, as numpy would lay them out."""
    return ca.reshape(flat, width, flat.numel() // width).T


def as_column(rows: Matrix) -> Matrix:
    return ca.vec(rows.T)


def sparse_matrix(rows: Array, columns: Array, entries: Array, shape: tuple[int, int]) -> Matrix:
    return ca.DM.triplet(rows.tolist(), columns.tolist(), ca.DM(entries.tolist()), *shape)


def inlined(function: Function, arguments: Sequence[Matrix]) -> list[Matrix]:
    """Its results as part of the caller's own graph, which makes their derivatives far cheaper."""
    return list(function.call(list(arguments), True, False))


def call(function: Function, *arguments: Array) -> list[Array]:
    """The entries of each result, column by column. Where the function fails, the rest of them are NaN."""
    buffer, evaluate = function.buffer()
    # The buffer only points at these arrays, so they are kept until it has run.
    kept = [np.ascontiguousarray(argument, dtype=float).ravel() for argument in arguments]
    results = [np.full(size, np.nan) for size in _result_sizes(function)]
    for place, argument in enumerate(kept):
        if argument.size:
            buffer.set_arg(place, argument.data)
    for place, result in enumerate(results):
        if result.size:
            buffer.set_res(place, result.data)
    evaluate()
    return results


@lru_cache(maxsize=256)
def _result_sizes(function: Function) -> list[int]:
    return [function.nnz_out(place) for place in range(function.n_out())]


def call_on_rows(function: Function, *arguments: Array) -> Array:
    """The first result, for each row of the arguments that have rows. The others serve for all."""
    count = max(len(argument) for argument in arguments if argument.ndim > 1)
    if not count:
        return np.zeros((0, function.nnz_out(0)))
    is_shared = tuple(argument.ndim == 1 for argument in arguments)
    return call(_mapped(function, count, is_shared), *arguments)[0].reshape(count, -1)


@lru_cache(maxsize=64)
def _mapped(function: Function, count: int, is_shared: tuple[bool, ...]) -> Function:
    return function.map(count, list(is_shared), [False] * function.n_out())
