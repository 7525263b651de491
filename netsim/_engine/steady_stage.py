"""The steady balances of some cells and tubes, as Newton's method and the test of stability take them."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .._balances.mesh import Tube
from .._base.arrays import Array
from .._base.lazy import sparse
from .compiling import call
from .residual import compile_steady
from .steady_tubes import SteadyTube
from .system import Stage, System

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

Jacobian: TypeAlias = "Array | csr_matrix"

# Up to so many unknowns, dense matrices are faster.
_DENSE = 150
# The share by which a tube's inlet is moved, to see what its outlet does.
_NUDGE = 1e-6


def steady_tube(system: System, tube: Tube) -> SteadyTube:
    return SteadyTube(system.chemistry, tube, system.start[tube.side])


class SteadyStage(Stage):
    """`throughput` is the size of each balance's terms, per unit of its state, and `holdup` their inertia."""

    def __init__(self, system: System, nodes: Array) -> None:
        super().__init__(system, nodes)
        self.size = len(nodes) * system.width
        self._compiled = compile_steady(self.layout)
        self._numbers = np.concatenate(list(self.numbers.values()))
        self._along = {tube.outlet: steady_tube(system, tube) for tube in self.tubes}
        self._last_passed: dict[int, tuple[bytes, Array]] = {}
        is_given = np.zeros((len(nodes), system.width), dtype=bool)
        is_given[:, -1] = system.is_held[nodes]
        self._outlets = self.rows[list(self._along)]
        is_given[self._outlets] = True
        self.throughput = np.where(is_given, 1.0, self.inflow[:, None])
        self.holdup = system.holdup[nodes, None] * ~is_given

    def residual(self, state: Array) -> Array:
        """Over the throughput."""
        own = state[self.nodes]
        (gains,) = call(self._compiled.residual, own, state[self.inputs], self._numbers)
        residual = gains.reshape(own.shape) / self.throughput
        for tube in self.tubes:
            residual[self.rows[tube.outlet]] = self.leaving(tube, state) - state[tube.outlet]
        return residual

    def leaving(self, tube: Tube, state: Array) -> Array:
        entering, leaving = self._last_passed.get(tube.outlet, (None, None))
        if entering != state[tube.inlet].tobytes() or leaving is None:
            leaving = self._along[tube.outlet].through(state[tube.inlet, None])[0]
        return np.asarray(leaving)

    def jacobian(self, state: Array, with_tubes: bool = True) -> Jacobian:
        """Of the residual. Without its tubes, their outlets do not answer to their inlets."""
        width = self.system.width
        rows = self._compiled.rows
        columns = self._compiled.columns
        (entries,) = call(self._compiled.jacobian, state[self.nodes], state[self.inputs], self._numbers)
        entries = np.where(np.isfinite(entries), entries, 0.0) / self.throughput.ravel()[rows]
        if self.tubes:
            entries[np.isin(rows // width, self._outlets)] = 0.0
        parts = [(rows, columns, entries)]
        for tube in self.tubes:
            inlet, outlet = self.place_of(tube)
            parts.append((outlet, outlet, -np.ones(width)))
            if with_tubes:
                gain = self.tube_gain(tube, state[tube.inlet])
                parts.append((np.repeat(outlet, width), np.tile(inlet, width), gain.ravel()))
        rows, columns, entries = map(np.concatenate, zip(*parts))
        if self.size <= _DENSE:
            return np.bincount(rows * self.size + columns, entries, self.size**2).reshape(self.size, -1)
        is_used = entries != 0
        return sparse.csr_matrix(
            (entries[is_used], (rows[is_used], columns[is_used])), shape=(self.size,) * 2
        )

    def tube_gain(self, tube: Tube, entering: Array) -> Array:
        """How the outlet answers to the inlet. Unlike derivatives, differences pass a species' end."""
        moved = entering + np.diag(_NUDGE * np.maximum(abs(entering), 1e-3 * self.system.scale))
        leaving = self._along[tube.outlet].through(np.vstack([entering, moved]))
        # The residual there needs no integration of its own.
        self._last_passed[tube.outlet] = entering.tobytes(), leaving[0]
        return np.asarray((leaving[1:] - leaving[0]).T / (moved.diagonal() - entering))

    def place_of(self, tube: Tube) -> tuple[Array, Array]:
        """Where a tube's inlet and outlet are among the unknowns."""
        entries = np.arange(self.system.width)
        return self.rows[tube.inlet] * len(entries) + entries, self.rows[tube.outlet] * len(entries) + entries
