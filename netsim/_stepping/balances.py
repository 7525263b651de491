"""The balances of a mesh as matrices. A state has a row for each node and a column for each component."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._base.arrays import Array
from .._base.lazy import sparse
from .._network.meshing import link_arrays
from .._units.mesh import Mesh, Tube


class Reactions(Protocol):
    """The chemistry, by node. Where there is a temperature, it is the last component.

    `held` is NaN where a node is not held; `cooling` is UA over the heat capacity, which is a flow.
    The rates are `is_abrupt` if a species can run out at full speed.
    """

    held: Array
    cooling: Array
    coolant: Array
    is_abrupt: bool

    def on(self, mesh: Mesh) -> Reactions: ...
    def rates(self, nodes: Array, states: Array) -> Array: ...
    def slopes(self, nodes: Array, states: Array) -> Array: ...
    def aged(self, tube: Tube, states: Array, ages: Array) -> Array: ...


class Balances:
    """`start` holds the feeds' states and every other node's first one. `scale` is each component's size."""

    def __init__(self, mesh: Mesh, start: Array, scale: Array, reactions: Reactions | None = None) -> None:
        self.mesh, self.start, self.scale, self.reactions = mesh, start, scale, reactions
        self.width = len(scale)
        self.targets, self.sources, self.flows = link_arrays(mesh)
        self.volume, self.hold = np.array(mesh.volume), np.array(mesh.hold)
        self.is_held = np.zeros((len(mesh), self.width), dtype=bool)
        self.own_flow = np.zeros((len(mesh), self.width))
        self.own_source = np.zeros((len(mesh), self.width))
        if reactions is not None:
            # Holding and cooling both pull a node towards a temperature of their own.
            held = self.is_held[:, -1] = ~np.isnan(reactions.held)
            self.own_flow[:, -1] = np.where(held, 1.0, reactions.cooling)
            self.own_source[:, -1] = np.where(held, reactions.held, reactions.cooling * reactions.coolant)

    def flat(self, nodes: Array) -> Array:
        """The nodes' places in a flattened state."""
        return np.ravel(nodes[:, None] * self.width + np.arange(self.width))

    @cached_property
    def linear(self) -> Any:
        """hold * dx/dt = linear @ x + own_source + volume * rates, on flattened states."""
        rows, columns = self.flat(self.targets), self.flat(self.sources)
        flows = np.repeat(self.flows, self.width) * ~self.is_held.ravel()[rows]
        size = self.own_flow.size
        own = self.own_flow.ravel() + np.bincount(rows, flows, size)
        places = (np.append(rows, np.arange(size)), np.append(columns, np.arange(size)))
        return sparse.csr_matrix((np.append(flows, -own), places), shape=(size, size))

    def with_tubes_as_cells(self, tubes: list[Tube], count: int) -> Balances:
        mesh = self.mesh.with_tubes_as_cells(tubes, count)
        added = np.repeat(self.start[[tube.outlet for tube in tubes]], count, axis=0)
        return Balances(
            mesh, np.vstack([self.start, added]), self.scale, self.reactions and self.reactions.on(mesh)
        )


def block_places(count: int, width: int) -> tuple[Array, Array]:
    """Rows and columns of a block diagonal, for blocks stored as [block, row, column]."""
    block, row, column = np.indices((count, width, width)).reshape(3, -1)
    return block * width + row, block * width + column
