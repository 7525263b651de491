"""The one residual: what each cell of a mesh gains in a unit of time.

Steady states, their stability and every course in time are solved on it. It is compiled for a `Layout`,
which holds no numbers, so that other parameters need no new compilation.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from .._balances.fluid import wall_heat
from .._balances.statement import symbols
from .._base.arrays import Array
from .._base.lazy import ca
from .compiling import Matrix, Symbolic, as_column, as_rows, sparse_matrix, translate
from .laws import Laws

if TYPE_CHECKING:
    from casadi import Function
    from sympy import Expr, Symbol

# Above so many entries in all of its links and cells, a network is compiled on whole columns.
_MOST_FOR_SCALARS = 12_000


class Places(bytes):
    """Whole numbers, in a form that can be a key."""

    @classmethod
    def of(cls, numbers: Array | list[int]) -> Places:
        return cls(np.asarray(numbers, dtype=np.int64).tobytes())

    @property
    def array(self) -> Array:
        return np.frombuffer(self, dtype=np.int64)

    @property
    def listed(self) -> list[int]:
        return list(self.array.tolist())


class Layout(NamedTuple):
    """The rows of a state are the `cells`, and then the `inputs` that they take from elsewhere.

    `running` are the places in [cell, reaction] at which one runs, and `effects` those in the stoichiometry
    that are not zero. `separated` are the links out of separators. `numbers` gives the name and size of
    each part of the vector of numbers.
    """

    laws: Laws
    cells: int
    inputs: int
    targets: Places
    sources: Places
    separated: Places
    running: Places
    effects: Places
    held: Places
    remainders: tuple[tuple[Expr, tuple[Symbol, ...], Places], ...]
    numbers: tuple[tuple[str, int], ...]

    @property
    def width(self) -> int:
        return self.laws.fluid.width

    @property
    def is_large(self) -> bool:
        entries = (self.cells + len(self.targets.array)) * self.width + len(self.running.array)
        return entries > _MOST_FOR_SCALARS

    @property
    def symbolic(self) -> Symbolic:
        return cast(Symbolic, ca.MX if self.is_large else ca.SX)


def named(vector: Matrix, parts: tuple[tuple[str, int], ...]) -> dict[str, Matrix]:
    offsets = np.cumsum([0, *(size for _, size in parts)]).tolist()
    return dict(zip((name for name, _ in parts), ca.vertsplit(vector, offsets)))


@lru_cache(maxsize=8)
def matrix_places(layout: Layout) -> tuple[Array, Array]:
    """Transport as one matrix: its places by [column, row], and those of each link's source and target."""
    targets = layout.targets.array
    ends = np.append(layout.sources.array, targets)
    return np.unique(ends * layout.cells + np.tile(targets, 2), return_inverse=True)


def _scattered(entries: Matrix, places: Places, shape: tuple[int, int]) -> Matrix:
    """A sparse matrix, from its entries row by row."""
    rows, columns = np.divmod(places.array, shape[1])
    pattern = ca.Sparsity.triplet(shape[1], shape[0], columns.tolist(), rows.tolist())
    return type(entries)(pattern, entries).T


class Residual:
    """`numbers` are the parts of the layout's vector. States have a row for each cell and each input."""

    def __init__(self, layout: Layout, numbers: Mapping[str, Matrix]) -> None:
        self._layout = layout
        self.numbers = numbers
        self.fluid = layout.laws.fluid_with(numbers["constants"])

    def gains(self, states: Matrix, flows: Matrix) -> Matrix:
        """holdup dx/dt, by [cell, entry]."""
        layout = self._layout
        sources = self._sources(states[: layout.cells, :])
        if "matrix" in self.numbers:
            columns, rows = np.divmod(matrix_places(layout)[0], layout.cells)
            pattern = ca.Sparsity.triplet(layout.cells, states.size1(), rows.tolist(), columns.tolist())
            return ca.MX(pattern, self.numbers["matrix"]) @ states + sources
        return self.transport(states, flows, np.arange(len(layout.targets.array))) + sources

    def into_cells(self, values: Matrix, links: Array) -> Matrix:
        """The sum of a row for each of these links, at the cell that it leads to."""
        shape = self._layout.cells, len(links)
        ones = np.ones(len(links))
        return sparse_matrix(self._layout.targets.array[links], np.arange(len(links)), ones, shape) @ values

    def transport(self, states: Matrix, flows: Matrix, links: Array) -> Matrix:
        """What these links add. Differences are taken first, so that a large recycle cancels nothing."""
        layout = self._layout
        sources = layout.sources.array[links]
        ends = np.append(sources, layout.targets.array[links])
        rows = np.tile(np.arange(len(links)), 2)
        signs = np.repeat([1.0, -1.0], len(links))
        differences = sparse_matrix(rows, ends, signs, (len(links), states.size1())) @ states
        _, rows, separated = np.intersect1d(links, layout.separated.array, return_indices=True)
        if len(rows):
            mixed = states[sources[rows].tolist(), :]
            factors = as_rows(self.numbers["enrichment"], self.fluid.species)[separated.tolist(), :]
            stream = ca.horzcat(*self.fluid.separated(ca.horzsplit(mixed), ca.horzsplit(factors)))
            differences[rows.tolist(), :] += stream - mixed
        return self.into_cells(flows[links.tolist(), :] * differences, links)

    def _sources(self, cells: Matrix) -> Matrix:
        """All that each cell's own statement adds."""
        layout = self._layout
        numbers = self.numbers
        rates = layout.laws.rates(cells, numbers["constants"])
        # Only entries that are there are multiplied, so a law may have no value where it does not run.
        runs = _scattered(ca.DM.ones(len(layout.running.array)), layout.running, rates.shape)
        stoichiometry = _scattered(numbers["effects"], layout.effects, (rates.size2(), layout.width))
        formed = ca.densify(ca.project(rates, runs.sparsity()) @ stoichiometry)
        total = numbers["reaction"] * formed
        if "loss" in numbers:
            total -= numbers["loss"] * cells
        through_wall = ca.DM.zeros(cells.shape)
        if "wall" in numbers:
            temperature = self.fluid.temperature(ca.horzsplit(cells))
            heat = wall_heat(numbers["conductance"], numbers["coolant"], temperature)
            through_wall = ca.horzcat(through_wall[:, :-1], ca.if_else(numbers["conductance"], heat, 0.0))
            total += numbers["wall"] * through_wall
        for number, (source, fields, places) in enumerate(layout.remainders):
            u = symbols()
            rows = places.listed
            share, *values = ca.horzsplit(as_rows(numbers[f"remainder {number}"], 1 + len(fields)))
            for entry in range(layout.width):
                meanings = {
                    u.C: cells[rows, entry],
                    u.r: formed[rows, entry],
                    u.wall: through_wall[rows, entry],
                }
                total[rows, entry] += (
                    share * translate([source], meanings | dict(zip(fields, values)), len(rows))[0]
                )
        return total

    def held_enthalpy(self, states: Matrix) -> Matrix:
        """For each cell that is held: the last entry of its state, at that temperature."""
        held = states[self._layout.held.listed, :]
        return self.fluid.enthalpy(ca.horzsplit(held), self.numbers["held"])


class Steady(NamedTuple):
    """Functions of the states and the numbers. The Jacobian's entries lie at its `rows` and `columns`."""

    residual: Function
    jacobian: Function
    rows: Array
    columns: Array


@lru_cache(maxsize=128)
def compile_steady(layout: Layout) -> Steady:
    """Where a cell is held, its temperature takes the place of its energy balance."""
    cells = layout.symbolic.sym("cells", layout.cells * layout.width)
    inputs = layout.symbolic.sym("inputs", layout.inputs * layout.width)
    vector = layout.symbolic.sym("numbers", sum(size for _, size in layout.numbers))
    residual = Residual(layout, named(vector, layout.numbers))
    states = as_rows(ca.vertcat(cells, inputs), layout.width)
    gains = residual.gains(states, residual.numbers["flows"])
    if held := layout.held.listed:
        gains[held, -1] = residual.held_enthalpy(states) - states[held, -1]
    flat = ca.densify(as_column(gains))
    jacobian = ca.jacobian(flat, cells)
    rows, columns = jacobian.sparsity().get_triplet()
    return Steady(
        ca.Function("residual", [cells, inputs, vector], [flat]),
        ca.Function("jacobian", [cells, inputs, vector], [jacobian]),
        np.array(rows, dtype=int),
        np.array(columns, dtype=int),
    )
