"""Numbers that remember how they were worked out, so that the same arithmetic can be done again.

A network is built once on them. What it did can then be played on arrays over time, or on the
symbols of a compiled residual.
"""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias, TypeVar, cast

import numpy as np

from .arrays import Array

Operand: TypeAlias = "Traced | float"
T = TypeVar("T")

ARITHMETIC = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "above": operator.gt,
}
_ON_ARRAYS: dict[str, Callable[..., Array]] = {**ARITHMETIC, "maximum": np.maximum}
_serial_numbers = itertools.count()


class Leaf(NamedTuple):
    """A value that is known only during a run.

    `which` is a column of the timetable, or else the name of the unit that has this value.
    """

    kind: Literal["scheduled", "volume", "expansion", "surplus"]
    which: int | str


class Traced:
    """`samples` are some values that it takes. It equals a number only if all of them do."""

    __slots__ = ("leaf", "operands", "operation", "samples", "serial")

    def __init__(
        self, samples: Array, leaf: Leaf | None = None, operation: str = "leaf", *operands: Operand
    ) -> None:
        self.samples = samples
        self.leaf = leaf
        self.operation = operation
        self.operands = operands
        self.serial = next(_serial_numbers)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Traced):
            return self is other
        return bool((self.samples == other).all())

    def __hash__(self) -> int:
        return self.serial

    def __bool__(self) -> bool:
        return bool(self.samples.any())

    def __add__(self, other: Operand) -> Operand:
        return self if _is(other, 0) else _apply("add", self, other)

    def __sub__(self, other: Operand) -> Operand:
        return self if _is(other, 0) else _apply("subtract", self, other)

    def __rsub__(self, other: float) -> Operand:
        return _apply("subtract", other, self)

    def __mul__(self, other: Operand) -> Operand:
        if _is(other, 0):
            return 0.0
        return self if _is(other, 1) else _apply("multiply", self, other)

    def __truediv__(self, other: Operand) -> Operand:
        return self if _is(other, 1) else _apply("divide", self, other)

    def __rtruediv__(self, other: float) -> Operand:
        return 0.0 if other == 0 else _apply("divide", other, self)

    def __pow__(self, other: float) -> Operand:
        return _apply("power", self, other)

    def __rpow__(self, other: float) -> Operand:
        return _apply("power", other, self)

    def __neg__(self) -> Operand:
        return self * -1.0

    def __abs__(self) -> Operand:
        return _apply("maximum", self, -self)

    def __gt__(self, other: float) -> Operand:
        """One where it holds, and zero elsewhere."""
        return _apply("above", self, other)

    __radd__ = __add__
    __rmul__ = __mul__


def _is(value: Operand, number: float) -> bool:
    return isinstance(value, int | float) and value == number


def samples_of(value: Operand | Array) -> Array:
    return value.samples if isinstance(value, Traced) else np.array([value], dtype=float)


def _apply(operation: str, left: Operand, right: Operand) -> Traced:
    with np.errstate(all="ignore"):
        samples = _ON_ARRAYS[operation](samples_of(left), samples_of(right))
    return Traced(samples.astype(float), None, operation, left, right)


def at_least(value: Operand, least: float) -> Operand:
    if isinstance(value, Traced):
        return _apply("maximum", value, least)
    return cast(float, np.maximum(value, least))


def typical(value: Operand) -> float:
    """The mean of the samples that have a value."""
    if not isinstance(value, Traced):
        return value
    finite = value.samples[np.isfinite(value.samples)]
    return float(finite.mean()) if len(finite) else 0.0


def as_array(values: Iterable[object]) -> Array:
    """Of floats, unless some of the values are traced."""
    try:
        return np.asarray(values, dtype=float)
    except TypeError:
        return np.asarray(values, dtype=object)


def typical_array(values: Array) -> Array:
    if values.dtype != object:
        return values
    return np.array([typical(value) for value in values.flat], dtype=float).reshape(values.shape)


class Recipe(NamedTuple):
    """Arithmetic without its numbers. Networks that differ only in those have equal recipes.

    Each step is an operation with the places of its operands among the earlier steps.
    """

    leaves: tuple[Leaf, ...]
    steps: tuple[tuple[str, int, int], ...]
    results: tuple[int, ...]

    def play(
        self, leaves: Sequence[T], constants: Sequence[T], operations: Mapping[str, Callable[..., T]]
    ) -> list[T]:
        values: list[T] = []
        for operation, left, right in self.steps:
            if operation == "leaf":
                values.append(leaves[left])
            elif operation == "constant":
                values.append(constants[left])
            else:
                values.append(operations[operation](values[left], values[right]))
        return [values[step] for step in self.results]


def record(results: Sequence[Traced]) -> tuple[Recipe, Array]:
    """All that leads to the results, and the constants that it uses."""
    leaves: list[Leaf] = []
    constants: list[float] = []
    steps: list[tuple[str, int, int]] = []
    places: dict[Traced, int] = {}

    def place_of(operand: Operand) -> int:
        if isinstance(operand, Traced):
            return places[operand]
        steps.append(("constant", len(constants), 0))
        constants.append(operand)
        return len(steps) - 1

    for value in _ancestors(results):
        if value.leaf is None:
            left, right = map(place_of, value.operands)
            steps.append((value.operation, left, right))
        else:
            steps.append(("leaf", len(leaves), 0))
            leaves.append(value.leaf)
        places[value] = len(steps) - 1
    recipe = Recipe(tuple(leaves), tuple(steps), tuple(places[value] for value in results))
    return recipe, np.array(constants, dtype=float)


def _ancestors(results: Sequence[Traced]) -> list[Traced]:
    """In the order in which they were made."""
    found = set(results)
    pending = list(results)
    while pending:
        for operand in pending.pop().operands:
            if isinstance(operand, Traced) and operand not in found:
                found.add(operand)
                pending.append(operand)
    return sorted(found, key=lambda value: value.serial)


def replay(values: Sequence[Operand], leaves: Mapping[Leaf, Array]) -> list[Array | float]:
    """The values, where the leaves are these arrays."""
    recipe, constants = record([value for value in values if isinstance(value, Traced)])
    with np.errstate(all="ignore"):
        played = iter(recipe.play([leaves[leaf] for leaf in recipe.leaves], list(constants), _ON_ARRAYS))
    return [next(played) if isinstance(value, Traced) else value for value in values]
