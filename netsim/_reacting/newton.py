"""The steady balances of one stage, solved by Newton's method with pseudo-time to fall back on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.elimination import factorize, is_tangled
from .._base.errors import SolveError
from .._base.lazy import sparse, sparse_linalg
from .._stepping.balances import Balances, block_places
from .._units.mesh import Tube
from .parcels import Placed

_DENSE = 160


class Stage:
    """It works on the rows `nodes` of a whole state, whose other rows it takes as given."""

    def __init__(self, balances: Balances, nodes: Array) -> None:
        assert isinstance(balances.reactions, Placed)
        self.balances, self.nodes, self.placed = balances, nodes, balances.reactions
        self._local = np.full(len(balances.mesh), -1)
        self._local[nodes] = np.arange(len(nodes))
        self.tubes = [tube for tube in balances.mesh.tubes if self._local[tube.outlet] >= 0]
        own = self._local[balances.targets] >= 0
        self._targets, self._sources, self._flows = (
            balances.targets[own],
            balances.sources[own],
            balances.flows[own],
        )
        self._rows, width = balances.flat(self._local[self._targets]), balances.width
        self._is_held = balances.is_held[nodes]
        self._is_tube = np.isin(nodes, [tube.outlet for tube in self.tubes])[:, None]
        flow = np.bincount(self._local[self._targets], abs(self._flows), len(nodes))[:, None]
        self.flow = np.where(self._is_held | self._is_tube, 1.0, flow)
        self._pull = balances.own_flow[nodes] * ~self._is_tube
        self._supply = balances.own_source[nodes] * ~self._is_tube
        self._volume = balances.volume[nodes, None]
        self._is_signed = np.isin(nodes, list(balances.mesh.signed))[:, None] & np.ones(width, dtype=bool)
        self._is_signed[:, self.placed.chemistry.laws.guarded] = False
        self.size = len(nodes) * width
        self._passed: dict[Tube, tuple[bytes, tuple[Array, Array]]] = {}
        self._is_tangled = (
            is_tangled(len(nodes), len(self._flows) - 2 * len(nodes)) and not balances.mesh.signed
        )

    def residual(self, state: Array) -> Array:
        """Each balance over its flow. Differences are taken first, so a large recycle cancels nothing."""
        own = state[self.nodes]
        carried = self._flows[:, None] * (state[self._sources] - state[self._targets])
        total = np.bincount(self._rows, carried.ravel(), self.size).reshape(own.shape) * ~self._is_held
        total += self._supply - self._pull * own + self._volume * self.placed.rates(self.nodes, own)
        for tube in self.tubes:
            base, offset = self._through(tube, state[tube.inlet])
            total[self._local[tube.outlet]] = (base - state[tube.outlet]) + offset
        scaled: Array = total / self.flow
        return scaled

    def _through(self, tube: Tube, entering: Array) -> tuple[Array, Array]:
        """The Jacobian starts from the very integration that the residual has just made."""
        if tube not in self._passed or self._passed[tube][0] != entering.tobytes():
            self._passed[tube] = entering.tobytes(), self.placed.parcel(tube).through(entering, tube)
        return self._passed[tube][1]

    def tube_slopes(self, tube: Tube, entering: Array) -> Array:
        """How the outlet answers to the inlet, by finite differences."""
        parcel = self.placed.parcel(tube)
        base, offset = self._through(tube, entering)
        slopes = np.empty((len(entering), len(entering)))
        for column, size in enumerate(1e-6 * np.maximum(abs(entering), 1e-3 * self.balances.scale)):
            moved = entering.copy()
            moved[column] += size
            new_base, new_offset = parcel.through(moved, tube)
            slopes[:, column] = ((new_base - base) + (new_offset - offset)) / (
                moved[column] - entering[column]
            )
        return slopes

    def jacobian(self, state: Array, with_tubes: bool = True) -> Any:
        balances, width = self.balances, self.balances.width
        flows = np.repeat(self._flows, width) * ~self._is_held.ravel()[self._rows]
        columns, diagonal = balances.flat(self._local[self._sources]), np.arange(self.size)
        own = (self._pull + self._is_tube).ravel() + np.bincount(self._rows, flows, self.size)
        reacting = self._volume[..., None] * self.placed.slopes(self.nodes, state[self.nodes])
        parts = [
            (self._rows[columns >= 0], columns[columns >= 0], flows[columns >= 0]),
            (diagonal, diagonal, -own),
            (*block_places(len(self.nodes), width), reacting.ravel()),
        ]
        for tube in self.tubes if with_tubes else ():
            row, column = block_places(1, width)
            slopes = self.tube_slopes(tube, state[tube.inlet]).ravel()
            parts.append(
                (self._local[tube.outlet] * width + row, self._local[tube.inlet] * width + column, slopes)
            )
        rows, columns, entries = map(np.concatenate, zip(*parts))
        entries = entries / self.flow.ravel()[rows]
        if self.size <= _DENSE:
            return np.bincount(rows * self.size + columns, entries, self.size**2).reshape(self.size, -1)
        used = entries != 0
        return sparse.csc_matrix((entries[used], (rows[used], columns[used])), shape=(self.size,) * 2)

    def place_of(self, tube: Tube) -> tuple[Array, Array]:
        """Where a tube's inlet and outlet are among the unknowns."""
        inlet, outlet = self.balances.flat(self._local[[tube.inlet, tube.outlet]]).reshape(2, -1)
        return inlet, outlet

    def solve(self, state: Array, patient: bool = True, avoid: Sequence[Array] = ()) -> bool:
        """Improve `state` in place, and say whether it is now steady. If not, it is left as it was."""
        if len(self.nodes) == 1 and self.tubes:
            (tube,) = self.tubes
            state[tube.outlet] = np.maximum(
                np.add(*self.placed.parcel(tube).through(state[tube.inlet], tube)), 0
            )
            return True
        for pace, rounds in ((math.inf, 70), (1.0, 400), (1e-3, 1500)) if patient else ((math.inf, 40),):
            trial = state.copy()
            try:
                with np.errstate(all="ignore"):
                    if self._iterate(trial, pace, rounds, avoid):
                        state[self.nodes] = trial[self.nodes]
                        return True
            except (SolveError, RuntimeError, np.linalg.LinAlgError):
                continue
        return False

    def _iterate(self, state: Array, pace: float, rounds: int, avoid: Sequence[Array]) -> bool:
        """`pace` is the step in pseudo-time, in units of each cell's own space time."""
        nodes, scale = self.nodes, self.balances.scale
        last_size, solver, blocks = math.inf, None, list[Any]()
        for _ in range(rounds):
            residual = self.residual(state)
            if not np.isfinite(residual).all():
                return False
            if not residual.any():
                return True
            # Near the answer the old Jacobian serves, which saves most of a large network's time.
            if solver is None:
                matrix = self.jacobian(state)
                solver = _solver(matrix, 1 / pace, self.balances.width, self._is_tangled, blocks)
            own, step = state[nodes], solver(residual.ravel()).reshape(residual.shape)
            step = _deflated(step, own, avoid, scale)
            size = (abs(step) / (abs(own) + 1e-4 * scale)).max()
            if not size < math.inf:
                return False
            if self.placed.chemistry.has_temperature:
                step = step / max(1.0, 4 * (abs(step[:, -1]) / own[:, -1]).max())
            # A value may fall a hundredfold in a step, but not below zero.
            lowest = np.where(self._is_signed, -np.inf, np.where(own > 1e-14 * scale, 0.01 * own, 0.0))
            state[nodes] = np.maximum(own + step, lowest)
            if pace == math.inf and (size < 1e-11 or (size < 2e-8 and size > 0.3 * last_size)):
                terms = (abs(matrix) @ abs(own).ravel()).reshape(own.shape)
                if (abs(self.residual(state)) <= 1e-9 * (scale + terms)).all():
                    return True
            if not (
                pace == math.inf
                and size < min(1e-2, 0.1 * last_size)
                and not self.placed.chemistry.laws.guarded
            ):
                solver = None
            pace = math.inf if pace > 1e9 else pace * (3 if size < 0.3 else 1.2)
            last_size = size
        return False


def _solver(matrix: Any, damping: float, width: int, is_web: bool, blocks: list[Any]) -> Any:
    """`blocks` keeps a web's factors from one Newton step to the next."""
    if isinstance(matrix, np.ndarray):
        dense = damping * np.eye(len(matrix)) - matrix
        return lambda right: np.linalg.solve(dense, right)
    shifted = (damping * sparse.identity(matrix.shape[0]) - matrix).tocsr()
    whole = cache(lambda: factorize(shifted))

    def precondition(right: Array) -> Array:
        return np.column_stack([block.solve(right[i::width]) for i, block in enumerate(blocks)]).ravel()

    def solve(right: Array) -> Array:
        # On a 3D grid the LU of all components costs the cube of their number, so each gets its own.
        for is_fresh in (False, True)[not blocks :] if is_web and width > 1 else ():
            if is_fresh:
                blocks[:] = [factorize(shifted[i::width, i::width]) for i in range(width)]
            operator = sparse_linalg.LinearOperator(
                shifted.shape, lambda x: shifted @ precondition(x), dtype=float
            )
            found, failed = sparse_linalg.gmres(
                operator, right, rtol=1e-5, restart=60 if is_fresh else 25, maxiter=1
            )
            if not failed:
                return precondition(found)
        return np.asarray(whole().solve(right))

    return solve


def _deflated(step: Array, own: Array, avoid: Sequence[Array], scale: Array) -> Array:
    """The step for the residual times (1 + 1/distance^2) to each known state, which pushes away from them."""
    slope = 0.0
    for known in avoid:
        gap = (own - known) / scale
        distance = (gap**2).mean()
        slope += 2 * (gap * step / scale).mean() / (distance * (1 + distance))
    return step / (1 + slope)
