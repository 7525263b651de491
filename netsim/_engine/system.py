"""A mesh with its chemistry, as arrays. A state has a row for each node and a column for each entry."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._balances.mesh import Mesh
from .._base.arrays import Array
from .._base.traced import as_array, typical_array
from .chemistry import Chemistry
from .residual import Layout, Places

if TYPE_CHECKING:
    from sympy import Expr, Symbol

_COEFFICIENTS = ("position", "holdup", "reaction", "wall", "loss", "volume", "discharge")


class System:
    """`start` holds the feeds' states and every other node's first one.

    `cells` has each coefficient by node. Like the `flows`, those are traced where they vary, and the
    arrays beside them then have typical values.
    """

    def __init__(self, mesh: Mesh, chemistry: Chemistry, fill: Array | Mapping[str, Array]) -> None:
        self.mesh = mesh
        self.chemistry = chemistry
        self.scale = chemistry.scale
        self.width = len(self.scale)
        self.owners = mesh.owners
        self.targets, self.sources, self.flows = mesh.all_links()
        columns = list(zip(*mesh.cells))[1:]
        self.cells = dict(zip(_COEFFICIENTS, map(as_array, columns)))
        self.position = self.cells["position"]
        self.holdup = typical_array(self.cells["holdup"])
        self.volume = typical_array(self.cells["volume"])
        self.remainders = {node: own for node, own in enumerate(columns[-1]) if own}
        self._place_conditions()
        if isinstance(fill, Mapping):
            fill = np.array([fill[name] for name in self.owners])
        self.start = np.array(np.broadcast_to(fill, (len(mesh), self.width)), dtype=float)
        for name, node in mesh.feeds.items():
            self.start[node] = typical_array(chemistry.feeds.get(name, chemistry.mixed))
        if self.is_held.any() and self.cells["held"].dtype != object:
            self.start = chemistry.held_at(self.cells["held"], self.start)

    def _place_conditions(self) -> None:
        chemistry = self.chemistry
        are_alike = not (chemistry.has_temperature or any(item.units for item in chemistry.reactions))
        names = {
            name: number for number, name in enumerate([""] if are_alike else dict.fromkeys(self.owners))
        }
        owner = np.array([names.get(name, 0) for name in self.owners])
        active, held, conductance, coolant = zip(*map(chemistry.conditions, names))
        self.active = np.array(active, dtype=bool)[owner]
        self.is_held = np.array([value is not None for value in held])[owner]
        self.cells["held"] = as_array([np.nan if value is None else value for value in held])[owner]
        self.cells["conductance"] = as_array(conductance)[owner]
        self.cells["coolant"] = as_array(coolant)[owner]

    @property
    def is_abrupt(self) -> bool:
        """Whether a species can run out at full speed."""
        return bool(self.chemistry.laws.guarded)

    @cached_property
    def has_sources(self) -> Array:
        """By node: whether anything but its links acts on it."""
        is_cooled = (self.cells["wall"] != 0) & (self.cells["conductance"] != 0)
        acts: Array = (self.cells["reaction"] != 0) | (self.cells["loss"] != 0) | is_cooled
        acts[list(self.remainders)] = True
        return acts

    @cached_property
    def cells_of(self) -> dict[str, Array]:
        """Each unit's nodes, which lie side by side."""
        runs = itertools.groupby(range(len(self.owners)), self.owners.__getitem__)
        return {name: np.array(list(nodes)) for name, nodes in runs}

    def stages(self, separately: bool = False) -> list[Array]:
        """The nodes but the feeds, in groups that can be solved one after another.

        Nodes are in the order of flow, so a loop is the span of a link that leads back. Unless asked for
        `separately`, cells with no tube between them stay together: one sparse solve beats many small ones.
        """
        first = 1 + len(self.mesh.feeds)
        size = len(self.mesh)
        if not (separately or self.mesh.tubes):
            return [np.arange(first, size)]
        furthest = np.arange(size)
        np.maximum.at(furthest, self.targets, self.sources)
        is_last = np.maximum.accumulate(furthest) == np.arange(size)
        cuts = np.append(first, first + 1 + np.flatnonzero(is_last[first:]))
        if not separately:
            apart = np.searchsorted(cuts, [tube.outlet for tube in self.mesh.tubes], side="right")
            cuts = np.unique([first, size, *cuts[apart - 1], *cuts[apart]])
        return [np.arange(low, high) for low, high in itertools.pairwise(cuts.tolist())]


class Stage:
    """Some nodes of a system, which take the states of their `inputs` as given.

    `links` are the places of those that lead into them. `rows` gives each node's place among the nodes
    and then the inputs, or -1. The `layout` and the `numbers` are what the residual needs.
    """

    def __init__(self, system: System, nodes: Array) -> None:
        self.system = system
        self.nodes = nodes
        self.rows = np.full(len(system.mesh), -1)
        self.rows[nodes] = np.arange(len(nodes))
        self.tubes = [tube for tube in system.mesh.tubes if self.rows[tube.outlet] >= 0]
        self.links = np.flatnonzero(self.rows[system.targets] >= 0)
        sources = system.sources[self.links]
        self.inputs = np.unique(sources[self.rows[sources] < 0])
        self.rows[self.inputs] = len(nodes) + np.arange(len(self.inputs))
        self.targets = self.rows[system.targets[self.links]]
        self.sources = self.rows[sources]
        self.flows = system.flows[self.links]
        self.numbers = {"constants": as_array(system.chemistry.constants), "flows": self.flows}
        self.layout = self._laid_out()

    def is_own(self, node: int) -> bool:
        return bool(0 <= self.rows[node] < len(self.nodes))

    @cached_property
    def inflow(self) -> Array:
        """By cell: the typical size of all the flows into it."""
        return np.bincount(self.targets, abs(typical_array(self.flows)), len(self.nodes))

    def _laid_out(self) -> Layout:
        system = self.system
        nodes = self.nodes
        cells = system.cells
        stoichiometry = system.chemistry.stoichiometry.ravel()
        effects = np.flatnonzero(stoichiometry != 0)
        held = np.flatnonzero(system.is_held[nodes])
        self.numbers["effects"] = stoichiometry[effects]
        self.numbers["held"] = cells["held"][nodes[held]]
        self.numbers["reaction"] = cells["reaction"][nodes]
        if cells["loss"][nodes].any():
            self.numbers["loss"] = cells["loss"][nodes]
        if cells["conductance"][nodes].any():
            self.numbers |= {name: cells[name][nodes] for name in ("wall", "conductance", "coolant")}
        separated = self._add_enrichment()
        remainders = self._add_remainders()
        return Layout(
            system.chemistry.laws,
            len(nodes),
            len(self.inputs),
            Places.of(self.targets),
            Places.of(self.sources),
            Places.of(separated),
            Places.of(np.flatnonzero(system.active[nodes] & system.has_sources[nodes, None])),
            Places.of(effects),
            Places.of(held),
            remainders,
            tuple((name, len(part)) for name, part in self.numbers.items()),
        )

    def _add_enrichment(self) -> list[int]:
        """Returns the links out of separators."""
        system = self.system
        chemistry = system.chemistry
        names = [*chemistry.species, "(filler)"][: chemistry.fluid.species]
        factors = {}
        for (target, source), enrichment in system.mesh.enrichment.items():
            is_line = (system.targets[self.links] == target) & (system.sources[self.links] == source)
            for link in np.flatnonzero(is_line).tolist() if enrichment else ():
                factors[link] = [enrichment.get(name, 1.0) for name in names]
        self.numbers["enrichment"] = as_array([factors[link] for link in sorted(factors)]).ravel()
        return sorted(factors)

    def _add_remainders(self) -> tuple[tuple[Expr, tuple[Symbol, ...], Places], ...]:
        remainders = self.system.remainders
        alike: dict[tuple[Expr, tuple[Symbol, ...]], list[int]] = {}
        for node in self.nodes.tolist() if remainders else ():
            if node in remainders:
                alike.setdefault((remainders[node].source, remainders[node].fields), []).append(node)
        for number, nodes in enumerate(alike.values()):
            values = [[remainders[node].share, *remainders[node].values] for node in nodes]
            self.numbers[f"remainder {number}"] = as_array(values).ravel()
        return tuple(
            (source, fields, Places.of(self.rows[nodes])) for (source, fields), nodes in alike.items()
        )
