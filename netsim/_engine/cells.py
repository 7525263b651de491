"""The cells of a stage, made ready to be stepped: their unknowns, their numbers and their tolerances."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._base.elimination import is_tangled
from .._base.lazy import nx
from .._base.traced import Leaf, Traced, as_array, record, samples_of, typical_array
from .compiling import call_on_rows
from .dynamics import LEAST_HELD, Timing, compile_dynamics
from .integrators import Accuracy, Method
from .request import Request
from .residual import Places, matrix_places
from .system import Stage
from .tabulating import Tolerance

# A stream that stands keeps this share of its usual flow, which gives a junction a mixture.
# A gas's flows have the errors of its surplus, and need more.
_LEAK = 1e-13
_GAS_LEAK = 1e-8
# A flow below this share of the usual one does not fill an empty vessel.
_FAINT = 1e-12
# The error of a derivative that never matters, as a share of its entry's scale.
_ROUGH = 1e-7
# Adams' method is tried first where so few outputs soon show whether the equations are stiff.
_FEW_OUTPUTS = 40
_MANY_PIECES = 32
# Factors fill in where a cell has more links than this, and those of the Rosenbrock method always do.
_MANY_LINKS = 40
# A signal is not followed below this share of its scale, unless the cells are.
_FAINTEST_SIGNAL = 1e-14
_FAINTEST_TRACE = 1e-130


class Cells:
    """`observed` are the nodes whose states are wanted, and `readings` the other things that it tells.

    Its inputs are the timetable's `columns`, and then the states of the stage's inputs.
    """

    def __init__(self, stage: Stage, request: Request, observed: Array) -> None:
        system = stage.system
        self.stage = stage
        self.request = request
        self._copies = 1 + len(request.sensitive)
        is_moving = system.holdup[stage.nodes] != 0
        junctions = self._junctions(~is_moving)
        is_algebraic = ~is_moving
        for group in junctions:
            is_algebraic[group] = False
        self._unknowns = self._places_in(is_moving), self._places_in(is_algebraic)
        vessels = [node for node in system.mesh.vessels if stage.is_own(node)]
        self._vessels = [node for node in vessels if system.owners[node] in request.vessels]
        self._sizes = np.array([request.vessels[system.owners[node]][1] for node in self._vessels])

        parts = self._numbers(is_moving)
        vector = np.concatenate(list(parts.values()))
        traced = []
        if vector.dtype == object:
            traced = [place for place, value in enumerate(vector) if isinstance(value, Traced)]
        recipe, parts["recipe"] = record(vector[traced].tolist())
        vector[traced] = 0.0
        self.numbers = np.append(vector.astype(float), parts["recipe"])
        self.columns = [int(leaf.which) for leaf in recipe.leaves if leaf.kind == "scheduled"]
        self.readings = [Leaf("volume", system.owners[node]) for node in self._vessels]
        if request.swells:
            self.readings += [Leaf("surplus", name) for name in system.mesh.inlets]

        timing = Timing(
            layout=stage.layout._replace(numbers=tuple((name, len(part)) for name, part in parts.items())),
            algebraic=Places.of(np.flatnonzero(is_algebraic)),
            junctions=tuple(map(Places.of, junctions)),
            unknowns=(Places.of(self._unknowns[0]), Places.of(self._unknowns[1])),
            vessels=Places.of(stage.rows[self._vessels]),
            recipe=recipe._replace(leaves=tuple(map(self._placed, recipe.leaves))),
            traced=Places.of(traced),
            scheduled=len(self.columns),
            expands=request.expands or request.swells,
            swells=request.swells,
            observed=Places.of(stage.rows[observed]),
            readings=tuple(map(self._placed, self.readings)),
            sensitive=request.sensitive,
        )
        self.equations, self._observe = compile_dynamics(timing)
        self.floors = self._floors()
        growing = np.zeros((len(stage.nodes), system.width))
        growing[:, system.chemistry.laws.growing] = not self._is_signed
        self.growing = self._vector(growing) > 0

    def _places_in(self, is_wanted: Array) -> Array:
        """The places in [cell, entry] of these cells' unknowns."""
        stage = self.stage
        system = stage.system
        is_unknown = np.repeat(is_wanted[:, None], system.width, axis=1)
        is_unknown[system.is_held[stage.nodes], -1] = False
        is_unknown[:, list(self.request.absent)] = False
        places = np.flatnonzero(is_unknown)
        # LU takes the unknowns in order, and would fill in behind a cell that feeds many.
        is_hub = np.bincount(stage.sources, minlength=len(stage.nodes)) > _MANY_LINKS
        return places[np.argsort(is_hub[places // system.width], kind="stable")]

    @cached_property
    def _is_signed(self) -> bool:
        signed = self.stage.system.mesh.signed
        return bool(signed) and not signed.isdisjoint(self.stage.nodes.tolist())

    @property
    def _holds_fronts(self) -> bool:
        return self._is_signed and bool(self.stage.system.mesh.smoothed)

    def _junctions(self, is_instant: Array) -> list[Array]:
        """The cells that only mix, in groups of which each needs only those before it."""
        stage = self.stage
        waiting = np.append(
            is_instant & ~stage.system.has_sources[stage.nodes], np.zeros(len(stage.inputs), bool)
        )
        groups: list[Array] = []
        # Where a gas swells, the flows depend on the junctions too. A mesh of fronts stays sparse with them.
        while waiting.any() and not (self.request.swells or self._holds_fronts):
            is_ready = waiting.copy()
            is_ready[stage.targets[waiting[stage.sources]]] = False
            if not is_ready.any():
                # They form a loop, which is opened by solving for one of them.
                is_looped = waiting[stage.sources] & waiting[stage.targets]
                loops = nx.DiGraph(zip(stage.sources[is_looped].tolist(), stage.targets[is_looped].tolist()))
                waiting[nx.find_cycle(loops)[0][0]] = False
                continue
            groups.append(np.flatnonzero(is_ready))
            waiting &= ~is_ready
        return groups

    def _numbers(self, is_moving: Array) -> dict[str, Array]:
        stage = self.stage
        system = stage.system
        request = self.request
        numbers = {"sizes": np.ones(len(request.sensitive)), **stage.numbers}
        if stage.flows.dtype == object or request.swells:
            leak = _GAS_LEAK if request.swells else _LEAK
            leaks = [leak * abs(samples_of(flow)).max() for flow in stage.flows] * ~is_moving[stage.targets]
            numbers["flows"] = stage.flows + leaks
        elif stage.layout.is_large and not stage.layout.separated:
            # One product is quicker than differences, and time does not need their last digits.
            numbers["matrix"] = np.bincount(
                matrix_places(stage.layout)[1], np.append(stage.flows, -stage.flows)
            )
        numbers["holdup"] = system.cells["holdup"][stage.nodes]
        numbers["rises"] = as_array([system.mesh.vessels[node] for node in self._vessels])
        numbers["vessel sizes"] = self._sizes
        numbers["faint flows"] = np.array(
            [_FAINT * stage.inflow[stage.rows[node]] + 1e-300 for node in self._vessels]
        )
        if request.swells:
            carries = np.zeros(len(system.flows))
            carries[: len(system.mesh.links)] = [link.carries for link in system.mesh.links]
            numbers["carries"] = carries[stage.links]
            numbers["discharge"] = system.cells["discharge"][stage.nodes]
        return numbers

    def _placed(self, leaf: Leaf) -> Leaf:
        """With its place among the inputs or the cells. A unit that no flow reaches has none, which is -1."""
        if leaf.kind == "scheduled":
            return leaf._replace(which=self.columns.index(int(leaf.which)))
        node = self.stage.system.mesh.outlets.get(str(leaf.which))
        return leaf._replace(which=-1 if node is None else int(self.stage.rows[node]))

    def _vector(
        self,
        states: Array,
        amounts: Array | float = 0.0,
        surplus: Array | float = 0.0,
        derivatives: Array | float = 0.0,
    ) -> Array:
        """The vector of unknowns, from states by [cell, entry], each vessel's amount, and so on."""
        others = (
            np.zeros(len(self._vessels)) + amounts,
            np.zeros(self.request.swells * len(states)) + surplus,
        )
        parts = []
        for places, other in zip(self._unknowns, others):
            parts += [states.ravel()[places], other]
            if self._copies > 1:
                of_states = np.broadcast_to(derivatives, states.shape).ravel()[places]
                parts += [of_states, other * np.any(derivatives)] * (self._copies - 1)
        return np.concatenate(parts)

    def start(self) -> Array:
        system = self.stage.system
        volumes = np.array([self.request.vessels[system.owners[node]][0] for node in self._vessels])
        if self._vessels and self.request.swells:
            volumes = volumes / system.chemistry.expansion(system.start[self._vessels])
        return self._vector(system.start[self.stage.nodes], volumes)

    def _floors(self) -> Array:
        system = self.stage.system
        request = self.request
        flow = 0.0
        if request.swells:
            flow = abs(typical_array(system.mesh.streams[2])).max(initial=0.0) or 1.0
        floors = np.broadcast_to(request.floors, (len(self.stage.nodes), system.width))
        return self._vector(
            floors, 1e-3 * LEAST_HELD * self._sizes, request.tolerance * flow, _ROUGH * system.scale
        )

    def accuracy(self, deep: Array, traces: Array | None = None) -> Accuracy:
        """A species that grows on itself is followed in relative terms where it is `deep`, for an error in
        what is left of a biomass grows back with it. Elsewhere its floor is lowered to its `traces`.
        """
        if not self.growing.any():
            return Accuracy(self.request.tolerance, self.floors)
        floors = self.floors
        if traces is not None:
            floors = floors * self._vector(np.tile(traces, (len(self.stage.nodes), 1)), 1.0, 1.0, traces)
        return Accuracy(self.request.tolerance, floors, self.growing & deep)

    def traces(self, unknowns: Array, inputs: Array) -> Array:
        """By entry: the share of its scale that a growing species has at most, here or in the inputs."""
        system = self.stage.system
        brought = inputs[len(self.columns) :].reshape(-1, self._copies * system.width)[:, : system.width]
        largest = brought.max(axis=0, initial=0.0)
        np.maximum.at(largest, self._unknowns[0] % system.width, unknowns[: len(self._unknowns[0])])
        shares = np.ones(system.width)
        for species in system.chemistry.laws.growing if self.keeps_traces else ():
            shares[species] = np.clip(largest[species] / system.scale[species] or 1.0, _FAINTEST_TRACE, 1.0)
        return shares

    @property
    def keeps_traces(self) -> bool:
        """Whether a trace has all its digits."""
        return not (self._is_signed or self.equations.algebraic)

    def signal_tolerance(self, relative: float, nodes: int) -> Tolerance:
        """For the signals of so many nodes, side by side."""
        system = self.stage.system
        floors = np.maximum(20 * self.request.floors, _FAINTEST_SIGNAL * system.scale)
        rough = np.tile(20 * _ROUGH * system.scale, self._copies - 1)
        deep = np.zeros(self._copies * system.width, dtype=bool)
        deep[system.chemistry.laws.growing] = True
        return Tolerance(relative, np.tile(np.append(floors, rough), nodes), np.tile(deep, nodes))

    def unknown_entries(self) -> Array:
        """For one cell: the places of its unknowns in its state, followed by its derivatives."""
        return np.add.outer(self.stage.system.width * np.arange(self._copies), self._unknowns[0]).ravel()

    def methods(self, outputs: int, pieces: int) -> list[Method]:
        """In the order in which to try them."""
        stage = self.stage
        count = len(stage.nodes)
        is_sparse = np.bincount(stage.targets).max(initial=0) <= _MANY_LINKS
        if is_sparse and self._holds_fronts:
            return [Method.ROSENBROCK]
        if self.equations.algebraic:
            return [Method.IDAS]
        if self._is_signed:
            return [Method.BDF]
        if is_tangled(count, len(stage.links) - 2 * count):
            # The factors of a web in three dimensions fill in.
            return [Method.KRYLOV, Method.BDF]
        if pieces >= _MANY_PIECES and count <= _MANY_LINKS and not self.growing.any():
            # Each kink costs BDF its history. But only BDF keeps a trace.
            return [Method.ROSENBROCK]
        is_brief = outputs * pieces <= _FEW_OUTPUTS and count <= _MANY_LINKS
        return [Method.ADAMS, Method.BDF] if is_brief else [Method.BDF]

    def observe(self, unknowns: Array, inputs: Array) -> Array:
        """For each row: the states of the observed nodes and then the readings, each with its derivatives."""
        return call_on_rows(self._observe, unknowns, inputs, self.numbers)

    def set_constants(self, values: Array) -> None:
        """New values of those that are sensitive. Each derivative is by the logarithm of its constant."""
        count = len(values)
        self.numbers[:count] = sizes_of(values)
        self.numbers[count + np.array(self.request.sensitive, dtype=int)] = values

    def owner_of(self, unknown: int) -> str:
        system = self.stage.system
        cells = np.broadcast_to(self.stage.nodes[:, None], (len(self.stage.nodes), system.width))
        nodes = self._vector(
            cells,
            np.array(self._vessels),
            np.resize(self.stage.nodes, self.request.swells * len(cells)),
            cells,
        )
        return system.owners[int(nodes[unknown])]

    def vessel_amounts(self, unknowns: Array) -> dict[str, float]:
        first = len(self._unknowns[0])
        owners = self.stage.system.owners
        return {owners[node]: float(amount) for node, amount in zip(self._vessels, unknowns[first:])}


def sizes_of(values: Array) -> Array:
    return np.where(values != 0, abs(values), 1.0)
