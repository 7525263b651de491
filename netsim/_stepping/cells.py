"""The cells of one stage as ordinary differential equations, with junctions solved out."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.lazy import sparse, sparse_linalg
from .balances import Balances, block_places
from .integrators import solve_span

_DENSE = 150


class Cells:
    """`inputs` are the nodes outside that it draws on, among them the outlets of its own tubes."""

    def __init__(self, balances: Balances, nodes: Array) -> None:
        self._balances, self.nodes = balances, nodes
        self.inputs = np.setdiff1d(balances.sources[np.isin(balances.targets, nodes)], nodes)
        own, width = balances.flat(nodes), balances.width
        rows = balances.linear[own]
        # Columns: the stage's own unknowns, then its inputs, then the constant one.
        matrix = sparse.hstack(
            [rows[:, own], rows[:, balances.flat(self.inputs)], balances.own_source.ravel()[own, None]],
            format="csr",
        )
        hold = np.repeat(balances.hold[nodes], width) * ~balances.is_held.ravel()[own]
        self._moving, instant = np.flatnonzero(hold > 0), np.flatnonzero(hold == 0)
        known = np.append(self._moving, np.arange(len(own), matrix.shape[1]))
        identity = sparse.identity(matrix.shape[1], format="csr")
        expand = identity[:, known]
        if len(instant):
            expand = expand + identity[:, instant] @ _solved(
                -matrix[instant][:, instant], matrix[instant][:, known]
            )
        self._expand = expand.tocsr()[: len(own)]
        self._matrix = (
            sparse.diags(1 / hold[self._moving], shape=(len(self._moving),) * 2)
            @ matrix[self._moving]
            @ expand
        )
        self._square = self._matrix.tocsc()[:, : len(self._moving)]
        self._gain = np.repeat(balances.volume[nodes], width)[self._moving] / hold[self._moving]
        self._is_dense = len(self._moving) <= _DENSE
        if self._is_dense:
            self._expand, self._matrix, self._square = (
                m.toarray() for m in (self._expand, self._matrix, self._square)
            )
        self.state = balances.start[nodes].ravel()[self._moving]
        self._scale = np.tile(balances.scale, len(nodes))[self._moving]

    def advance(
        self, start: float, end: float, inputs: Callable[[float], Array], tolerance: float
    ) -> tuple[Callable[[Array], Array], Array]:
        """Step `state` on. Returns the moving unknowns as a function of time, and the times stepped to."""
        if not len(self.state):
            return (lambda times: np.zeros((0, len(times)))), np.zeros(0)
        balances, one = self._balances, np.ones(1)
        reactions, shape = balances.reactions, (len(self.nodes), balances.width)

        def change(t: float, state: Array) -> Array:
            known = np.concatenate([state, inputs(start + t), one])
            rate: Array = self._matrix @ known
            if reactions is not None:
                formed = reactions.rates(self.nodes, (self._expand @ known).reshape(shape))
                rate += self._gain * formed.ravel()[self._moving]
            return rate

        def jacobian(t: float, state: Array) -> Any:
            if reactions is None:
                return self._square
            full = (self._expand @ np.concatenate([state, inputs(start + t), one])).reshape(shape)
            blocks = sparse.csr_matrix((reactions.slopes(self.nodes, full).ravel(), block_places(*shape)))
            total = sparse.diags(self._gain) @ blocks[self._moving][:, self._moving] + self._square
            return np.asarray(total) if self._is_dense else total.tocsc()

        # Polynomial elements have fast modes near the imaginary axis, which only Radau steps over.
        method = "LSODA" if self._is_dense and not balances.mesh.signed else "Radau"
        method = "BDF" if method == "LSODA" and reactions is not None and reactions.is_abrupt else method
        floor = tolerance * (1e-2 if reactions is None or reactions.is_abrupt else 1e-5) * self._scale
        solution = solve_span(
            change, start, end, self.state, method=method, jac=jacobian, rtol=tolerance, atol=floor
        )
        self.state = solution.y[:, -1]
        return (lambda times: solution.sol(times - start)), start + solution.t

    def values(self, which: Array, moving: Array, inputs: Array) -> Array:
        """The states of `nodes[which]`, as [time, node, component]; the arguments have a column per time."""
        known = np.vstack([moving, inputs, np.ones(moving.shape[1])])
        states: Array = (self._expand[self._balances.flat(which)] @ known).T
        return states.reshape(-1, len(which), self._balances.width)


def _solved(matrix: Any, right: Any) -> Any:
    """matrix^-1 @ right, both sparse, working only on the columns that hold anything."""
    right, factors = right.tocsc(), sparse_linalg.splu(matrix.tocsc())
    used = np.flatnonzero(np.diff(right.indptr))
    parts = [
        sparse.csc_matrix(factors.solve(right[:, used[i : i + 200]].toarray()))
        for i in range(0, len(used), 200)
    ]
    if not parts:
        return right
    return sparse.hstack(parts) @ sparse.identity(right.shape[1], format="csr")[used]
