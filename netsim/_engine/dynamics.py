"""The residual of a stage as equations in time.

| unknowns | are |
| differential | the states of cells with a holdup, and what each vessel holds |
| algebraic | cells with no holdup that cannot be worked out in turn, and a swelling gas's surplus flows |

A gas at one pressure pushes out what it swells by. That surplus joins the flows downstream.
"""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._balances.fluid import as_fed
from .._base.arrays import Array
from .._base.lazy import ca
from .._base.traced import Leaf, Recipe
from .compiling import Matrix, as_column, as_rows, inlined, operations
from .integrators import Equations
from .residual import Layout, Places, Residual, named

if TYPE_CHECKING:
    from casadi import Function

# As shares of a vessel's size: the least that it is taken to hold, and what it may lack before it is dry.
LEAST_HELD = 1e-12
DRY = 1e-8


class Timing(NamedTuple):
    """What a layout needs to be followed in time. Like it, this holds no numbers.

    Cells with no holdup are `algebraic`, or among the `junctions`, which are worked out group by group.
    `unknowns` are the differential and the algebraic places in [cell, entry]. The `recipe` gives
    the numbers at the `traced` places. Its leaves, and the `readings`, have a place among the scheduled
    inputs or the cells for their `which`. The constants that are `sensitive` have their derivatives followed.
    """

    layout: Layout
    algebraic: Places
    junctions: tuple[Places, ...]
    unknowns: tuple[Places, Places]
    vessels: Places
    recipe: Recipe
    traced: Places
    scheduled: int
    expands: bool
    swells: bool
    observed: Places
    readings: tuple[Leaf, ...]
    sensitive: tuple[int, ...]


class Compiled(NamedTuple):
    """`observe` takes the unknowns, the inputs and the numbers. It gives the observed states, and then the
    readings. Like the inputs' states, each is followed by its derivatives.
    """

    equations: Equations
    observe: Function


@lru_cache(maxsize=64)
def compile_dynamics(timing: Timing) -> Compiled:
    layout = timing.layout
    symbolic = layout.symbolic
    copies = 1 + len(timing.sensitive)
    differential = len(timing.unknowns[0].array) + len(timing.vessels.array)
    algebraic = len(timing.unknowns[1].array) + timing.swells * layout.cells
    x = [symbolic.sym("x", differential) for _ in range(copies)]
    z = [symbolic.sym("z", algebraic) for _ in range(copies)]
    brought = [symbolic.sym("brought", layout.inputs * layout.width) for _ in range(copies)]
    scheduled = symbolic.sym("scheduled", timing.scheduled)
    slopes = symbolic.sym("slopes", timing.scheduled)
    vector = symbolic.sym("numbers", sum(size for _, size in layout.numbers))

    moment = _Moment(timing, x[0], z[0], brought[0], scheduled, vector)
    results = [[*moment.rates(slopes), *moment.observed()]]
    sizes = named(vector, layout.numbers)["sizes"]
    for copy, constant in enumerate(timing.sensitive, 1):
        change = symbolic(vector.shape[0], 1)
        # The sizes come first among the numbers, and then the constants.
        change[len(timing.sensitive) + constant] = sizes[copy - 1]
        given = ca.vertcat(x[0], z[0], brought[0], vector)
        direction = ca.vertcat(x[copy], z[copy], brought[copy], change)
        results.append(
            [ca.jtimes(result, given, direction) if result.numel() else result for result in results[0]]
        )
    rates, constraints, states, readings = zip(*results)

    inner = ca.Function(
        "inner",
        [ca.vertcat(*x), ca.vertcat(*z), scheduled, slopes, ca.vertcat(*brought), vector],
        [
            ca.vertcat(*rates),
            ca.vertcat(*constraints),
            _interleaved(states, layout.width),
            _interleaved(readings, 1),
        ],
    )
    return _with_plain_arguments(inner, timing)


def _interleaved(copies: tuple[Matrix, ...], width: int) -> Matrix:
    """From one column for each copy to all the copies of each run of `width` entries."""
    return as_column(ca.horzcat(*(as_rows(copy, width) for copy in copies)))


def _with_plain_arguments(inner: Function, timing: Timing) -> Compiled:
    layout = timing.layout
    symbolic = layout.symbolic
    x = symbolic.sym("x", inner.size1_in(0))
    z = symbolic.sym("z", inner.size1_in(1))
    inputs = symbolic.sym("inputs", timing.scheduled + inner.size1_in(4))
    slopes = symbolic.sym("slopes", inputs.numel())
    numbers = symbolic.sym("numbers", inner.size1_in(5))
    parts = [0, timing.scheduled, inputs.numel()]
    scheduled, brought = ca.vertsplit(inputs, parts)
    by_input = as_rows(brought, layout.width * (1 + len(timing.sensitive)))
    by_copy = ca.vertcat(symbolic(0, 1), *map(as_column, ca.horzsplit(by_input, layout.width)))
    arguments = [x, z, scheduled, ca.vertsplit(slopes, parts)[0], by_copy, numbers]
    rates, constraints, states, readings = inlined(inner, arguments)
    function = ca.Function("rates", [x, z, inputs, slopes, numbers], [rates, constraints])
    seen = ca.densify(ca.vertcat(states, readings))
    return Compiled(
        Equations(function, x.numel(), z.numel(), inputs.numel()),
        ca.Function("observe", [ca.vertcat(x, z), inputs, numbers], [seen]),
    )


class _Moment:
    """All the states and flows of a stage, in the symbols of its unknowns and inputs."""

    def __init__(
        self, timing: Timing, x: Matrix, z: Matrix, brought: Matrix, scheduled: Matrix, vector: Matrix
    ) -> None:
        layout = timing.layout
        self._timing = timing
        self._layout = layout
        self._x = x
        self._scheduled = scheduled
        self._vector = vector
        self._vessels = timing.vessels.listed
        moving, self._amounts = ca.vertsplit(x, [0, len(timing.unknowns[0].array), x.numel()])
        instant, self._surplus = ca.vertsplit(z, [0, len(timing.unknowns[1].array), z.numel()])
        own = layout.symbolic.zeros(layout.cells * layout.width)
        own[timing.unknowns[0].listed] = moving
        own[timing.unknowns[1].listed] = instant
        states = as_rows(ca.vertcat(own, brought), layout.width)

        # A held temperature follows the schedule alone. The other numbers may follow the states.
        self._residual = self._residual_with({"scheduled": scheduled})
        self._states = self._held(states)
        self._expansion = self._expansions()
        numbers = self._residual.numbers
        volumes = layout.symbolic.zeros(layout.cells)
        volumes[self._vessels] = ca.fmax(self._amounts, LEAST_HELD * numbers["vessel sizes"])
        self._leaves = {
            "scheduled": scheduled,
            "volume": volumes * self._expansion,
            "expansion": self._expansion,
            "surplus": self._surplus,
        }
        self._residual = self._residual_with(self._leaves)
        self._flows = self._residual.numbers["flows"]
        if timing.swells:
            self._flows += self._carried()
        for junctions in timing.junctions:
            self._states = self._mixed(self._states, junctions.array)

    def _residual_with(self, leaves: dict[str, Matrix]) -> Residual:
        recipe = self._timing.recipe
        vector = type(self._vector)(self._vector)
        if recipe.results:
            known = [
                leaves[kind][which] if kind in leaves and which != -1 else 0 for kind, which in recipe.leaves
            ]
            constants = named(vector, self._layout.numbers)["recipe"]
            vector[self._timing.traced.listed] = _compiled_recipe(recipe, constants.numel())(
                ca.vertcat(*known), constants
            )
        return Residual(self._layout, named(vector, self._layout.numbers))

    def _held(self, states: Matrix) -> Matrix:
        if held := self._layout.held.listed:
            states = type(states)(states)
            states[held, -1] = self._residual.held_enthalpy(states)
        return states

    def _expansions(self) -> Matrix:
        if not self._timing.expands:
            return ca.DM.ones(self._layout.cells)
        return self._residual.fluid.expansion(ca.horzsplit(self._states[: self._layout.cells, :]))

    def _carried(self) -> Matrix:
        """By link: its part of its source's surplus."""
        surplus = ca.vertcat(self._surplus, ca.DM.zeros(self._layout.inputs))
        return self._residual.numbers["carries"] * surplus[self._layout.sources.listed, :]

    def _links_into(self, cells: Array) -> Array:
        return np.flatnonzero(np.isin(self._layout.targets.array, cells))

    def _inflows(self, cells: Array) -> Matrix:
        links = self._links_into(cells)
        return self._residual.into_cells(self._flows[links.tolist(), :], links)[cells.tolist(), :]

    def _mixed(self, states: Matrix, cells: Array, faint: Matrix | float = 0.0) -> Matrix:
        """With these cells at the mixture of what arrives, unless that is as `faint` as this."""
        rows = cells.tolist()
        gaps = self._residual.transport(states, self._flows, self._links_into(cells))[rows, :]
        mixed = type(states)(states)
        mixed[rows, :] = states[rows, :] + gaps / (self._inflows(cells) + faint)
        return self._held(mixed)

    def rates(self, slopes: Matrix) -> tuple[Matrix, Matrix]:
        """dx/dt, and what vanishes for z."""
        timing = self._timing
        numbers = self._residual.numbers
        holdups = as_fed(numbers["holdup"], self._expansion)
        divisors = type(holdups)(holdups)
        divisors[timing.algebraic.listed] = self._inflows(timing.algebraic.array)
        changes = as_column(self._residual.gains(self._states, self._flows) / divisors)
        # No step can pass the moment at which a vessel runs dry.
        wall = ca.if_else(self._amounts < -DRY * numbers["vessel sizes"], np.nan, 0.0)
        rates = ca.vertcat(changes[timing.unknowns[0].listed, :], numbers["rises"] + wall)
        constraints = changes[timing.unknowns[1].listed, :]
        if not timing.swells:
            return rates, constraints
        rise = ca.jtimes(self._expansion, ca.vertcat(self._x, self._scheduled), ca.vertcat(rates, slopes))
        swelling = holdups * rise / self._expansion
        swelling[self._vessels] = 0.0
        arriving = self._residual.into_cells(self._carried(), np.arange(self._flows.numel()))
        return rates, ca.vertcat(constraints, arriving + swelling - numbers["discharge"] * self._surplus)

    def observed(self) -> tuple[Matrix, Matrix]:
        """The states, and the readings."""
        timing = self._timing
        numbers = self._residual.numbers
        states = type(self._states)(self._states)
        leaves = dict(self._leaves)
        if rows := self._vessels:
            # An empty vessel has the state of what enters it.
            filled = self._mixed(states, timing.vessels.array, numbers["faint flows"])
            is_empty = self._amounts <= LEAST_HELD * numbers["vessel sizes"]
            states[rows, :] = ca.if_else(
                ca.repmat(is_empty, 1, states.size2()), filled[rows, :], states[rows, :]
            )
            leaves["volume"] = self._layout.symbolic.zeros(self._layout.cells)
            leaves["volume"][rows] = ca.fmax(self._amounts, 0.0) * self._expansion[rows]
        readings = [leaves[kind][which] for kind, which in timing.readings]
        return as_column(states[timing.observed.listed, :]), ca.vertcat(type(states)(0, 1), *readings)


@lru_cache(maxsize=64)
def _compiled_recipe(recipe: Recipe, constants: int) -> Function:
    leaves = ca.SX.sym("leaves", len(recipe.leaves))
    numbers = ca.SX.sym("constants", constants)
    results = recipe.play(ca.vertsplit(leaves), ca.vertsplit(numbers), operations())
    return ca.Function("recipe", [leaves, numbers], [ca.vertcat(*results)])
