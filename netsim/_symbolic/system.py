"""The steady balances of every cell, species and temperature, for any equation solver."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import sympy as sp

from .._balances.fluid import wall_heat
from .._balances.formula import generate
from .._base.errors import listing
from .._base.frozen import Frozen
from .._engine.solver import Solution
from .._network.meshing import build_mesh
from .._values.expression import FLOATS
from .budget import NoClosedForm
from .printing import as_spec_text
from .solvable import Solvable
from .symbol_table import SymbolTable

MOST_CELLS = 40


class WrittenSystem(NamedTuple):
    """Each equation equals zero. `unknowns` has their values at the steady state."""

    parameters: Mapping[str, float]
    unknowns: Mapping[str, float]
    equations: tuple[str, ...]
    results: Mapping[str, str]


def check_can_be_written(table: SymbolTable) -> None:
    units = map(table.network.operating, sorted(table.network.live))
    if long := [unit.name for kind, unit in units if kind.statement().domain.has_length]:
        raise NoClosedForm(f"the balances along {listing(long, 3)} are differential equations")
    if sum(bool(cell.holdup) for cell in build_mesh(table.numeric, "steady").cells) > MOST_CELLS:
        raise NoClosedForm(f"it has over {MOST_CELLS} cells, counting a fraction of a tank as a bank of many")


def written_system(solvable: Solvable, solution: Solution) -> WrittenSystem:
    network, fluid, writer = solvable.network, solvable.mixture.fluid, _Writer(solvable, solution)
    leaving = {network.topology.index[name]: writer.state(node) for name, node in writer.mesh.outlets.items()}
    expansions = {symbol: fluid.expansion(leaving[node]) for node, symbol in solvable.expansions.items()}
    equations = [sp.sympify(equation).xreplace(expansions) for equation in writer.equations()]
    exits = [[share * value for value in leaving[node]] for node, share in solvable.exits.items()]
    results = solvable.results([sum(column) for column in zip(*exits)])
    _check_solved(equations, writer.unknowns | solvable.own_values, solution)
    return WrittenSystem(
        Frozen({name: solvable.numeric.scope[name] for name in network.spec.parameters}),
        Frozen({symbol.name: value for symbol, value in writer.unknowns.items()}),
        tuple(map(as_spec_text, equations)),
        Frozen(
            {name: as_spec_text(sp.sympify(value).xreplace(expansions)) for name, value in results.items()}
        ),
    )


class _Writer:
    """Gives each cell of the mesh its unknowns. A junction with one inflow needs none."""

    def __init__(self, solvable: Solvable, solution: Solution) -> None:
        self._solvable, self._solution, self._fluid = solvable, solution, solvable.mixture.fluid
        self.mesh = build_mesh(solvable.network, "steady")
        self.unknowns: dict[Any, float] = {}
        self._arriving: dict[int, list[tuple[int, Any]]] = {}
        for target, source, flow in zip(*(column.tolist() for column in self.mesh.all_links())):
            if flow != 0:
                self._arriving.setdefault(target, []).append((source, flow))
        self._states = {node: solvable.mixture.feeds[name] for name, node in self.mesh.feeds.items()}
        self._throttles: dict[int, list[Any]] = {}
        for node, arriving in sorted(self._arriving.items()):
            cell = self.mesh.cells[node]
            if (
                len(arriving) > 1
                or cell.reaction != 0
                or {"temperature", "cooling.UA"} & self._values(node).keys()
            ):
                self._add_unknowns(node)

    def state(self, node: int) -> list[Any]:
        return self._states[node] if node in self._states else self._carried(self._arriving[node][0][0], node)

    def _carried(self, source: int, target: int) -> list[Any]:
        if not (factors := self.mesh.enrichment.get((target, source))):
            return self.state(source)
        species = self._solvable.network.spec.species
        return self._fluid.separated(self.state(source), [factors.get(name, 1) for name in species])

    def equations(self) -> list[Any]:
        return [equation for node in self._throttles for equation in self._balances(node)]

    def _values(self, node: int) -> Mapping[str, Any]:
        return self._solvable.network.values.get(self.mesh.cells[node].owner, {})

    def _unknown(self, name: str, value: float) -> Any:
        symbol = self._solvable.fresh(name)
        self.unknowns[symbol] = float(value)
        return symbol

    def _add_unknowns(self, node: int) -> None:
        """Where a species can run out, one unknown u gives its amount while it is above zero, and below
        zero how far the reactions that use it are throttled.
        """
        chemistry, owners, cell = self._solution.chemistry, self.mesh.owners, self.mesh.cells[node]
        number, count = node - owners.index(cell.owner), owners.count(cell.owner)
        label = cell.owner.replace(".", "_") + (f"_{number + 1}" if count > 1 else "")
        solved, state, throttles = self._solved_state(cell.owner, number, count), [], []
        for i, runs_out in enumerate(self._solvable.can_run_out(cell.owner)):
            name, scale = f"{chemistry.species[i]}_{label}", float(f"{chemistry.scale[i]:.3g}")
            plain = f"{'N' if chemistry.is_gas else 'C'}_{name}"
            if runs_out and cell.reaction != 0:
                share = self._fluid.measured(solved)[i] / chemistry.floors[i]
                if i in chemistry.laws.guarded:
                    u = self._unknown(f"u_{name}", solved[i] if share > 1 else (share - 1) * scale)
                else:
                    # It runs out only if other parameters turn a coefficient's sign.
                    u = self._unknown(plain, solved[i])
                state.append(sp.Function("max")(u, 0))
                throttles.append(1 + u / scale)
            else:
                state.append(self._unknown(plain, solved[i]))
                throttles.append(sp.S.One)
        if self._fluid.carries_capacity:
            state.append(self._unknown(f"kappa_{label}", self._fluid.relative_capacity(solved)))
        if self._fluid.has_temperature:
            held = self._values(node).get("temperature")
            temperature = held or self._unknown(f"T_{label}", self._fluid.temperature(solved))
            state.append(self._fluid.enthalpy(state, temperature))
        self._states[node], self._throttles[node] = state, throttles

    def _solved_state(self, name: str, number: int, count: int) -> Any:
        """A unit that is empty at the spec's own values has one cell in the solution."""
        system = self._solution.system
        if (cells := system.cells_of.get(name)) is None:
            raise NoClosedForm(f"no flow reaches {name} at the spec's own values")
        return self._solution.state[cells[number] if len(cells) == count else system.mesh.outlets[name]]

    def _balances(self, node: int) -> list[Any]:
        cell, state, values, mixture = (
            self.mesh.cells[node],
            self._states[node],
            self._values(node),
            self._solvable.mixture,
        )
        rates = zip(mixture.stoichiometry(), self._solvable.rates(state, self._throttles[node]))
        running = list(itertools.compress(rates, self._solvable.runs_in(cell.owner)))
        balances = [
            sp.Add(*(flow * (self._carried(source, node)[i] - own) for source, flow in self._arriving[node]))
            - cell.loss * own
            + cell.reaction * sum(row[i] * rate for row, rate in running)
            for i, own in enumerate(state)
        ]
        if "cooling.UA" in values:
            heat = wall_heat(
                values["cooling.UA"], values["cooling.temperature"], self._fluid.temperature(state)
            )
            balances[-1] += cell.wall * heat / mixture.capacity
        return balances[:-1] if "temperature" in values else balances


def _check_solved(equations: list[Any], values: Mapping[Any, float], solution: Solution) -> None:
    """The code that runs has netsim's names, not the user's."""
    names = {symbol: sp.Symbol(f"x{number}") for number, symbol in enumerate(values)}
    terms = [[term.xreplace(names) for term in sp.Add.make_args(equation)] for equation in equations]
    functions = dict(FLOATS)
    rows = generate(list(names.values()), terms, functions)(*values.values())
    floor = solution.system.flows.max() * solution.system.scale.max()
    if any(not abs(sum(row)) <= 1e-6 * sum(map(abs, row)) + 1e-9 * floor for row in rows):
        raise NoClosedForm("they are not all met at the spec's own values, where a flow is zero")
