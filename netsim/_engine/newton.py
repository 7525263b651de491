"""The steady balances of one stage, solved by Newton's method with pseudo-time to fall back on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.elimination import factorize, is_tangled
from .._base.errors import SolveError
from .._base.lazy import sparse, sparse_linalg
from .steady_stage import SteadyStage

# A step counts as none below this share of the state, or below the second once it has stopped shrinking.
_CONVERGED, _STALLED = 1e-11, 2e-8
# Each try has a first step in pseudo-time, in units of a cell's own space time, and a number of steps.
_PATIENT = ((math.inf, 70), (1.0, 400), (1e-3, 1500))
# An iterative solve need only gain so much, for the next step of Newton's method mends the rest.
_INEXACT = 1e-3
_HASTY = ((math.inf, 40),)


def solve_stage(stage: SteadyStage, state: Array, patient: bool = True, avoid: Sequence[Array] = ()) -> bool:
    """Improve `state` in place, and say whether it is now steady. If not, it is left as it was."""
    if len(stage.nodes) == 1 and stage.tubes:
        state[stage.nodes] = np.maximum(stage.leaving(stage.tubes[0], state), 0)
        return True
    for pace, steps in _PATIENT if patient else _HASTY:
        trial = state.copy()
        try:
            with np.errstate(all="ignore"):
                if _iterate(stage, trial, pace, steps, avoid):
                    state[stage.nodes] = trial[stage.nodes]
                    return True
        except (SolveError, RuntimeError, np.linalg.LinAlgError):
            continue
    return False


def _iterate(stage: SteadyStage, state: Array, pace: float, steps: int, avoid: Sequence[Array]) -> bool:
    nodes, scale = stage.nodes, stage.system.scale
    linear, may_dip = _LinearSolver(stage), _may_dip(stage)
    last_size, is_stale = math.inf, True
    for _ in range(steps):
        if is_stale:
            linear.update(stage.jacobian(state), damping=1 / pace)
        residual = stage.residual(state)
        if not (np.isfinite(residual).all() and residual.any()):
            return not residual.any()
        own = state[nodes]
        step = _deflated(
            linear.solve(residual.ravel()).reshape(own.shape), own, avoid, stage.system.chemistry.bulk_scale
        )
        size = (abs(step) / (abs(own) + 1e-4 * scale)).max()
        if not size < math.inf:
            return False
        state[nodes] = _moved(stage, own, step, may_dip)
        is_small = size < _CONVERGED or 0.3 * last_size < size < _STALLED
        if pace == math.inf and is_small and _is_balanced(stage, state, linear.jacobian):
            return True
        # Near the answer the old Jacobian serves, which saves most of a large network's time.
        is_stale = pace < math.inf or size >= min(1e-2, 0.1 * last_size) or stage.system.is_abrupt
        pace, last_size = _quickened(pace, size), size
    return False


def _may_dip(stage: SteadyStage) -> Array:
    system = stage.system
    may_dip = np.isin(stage.nodes, list(system.mesh.signed))[:, None] & np.ones(system.width, dtype=bool)
    may_dip[:, system.chemistry.laws.guarded] = False
    return may_dip


def _moved(stage: SteadyStage, own: Array, step: Array, may_dip: Array) -> Array:
    """A temperature may move by a quarter in a step. Any value may fall a hundredfold, but not below zero."""
    system = stage.system
    if system.chemistry.has_temperature:
        step = step / max(1.0, 4 * (abs(step[:, -1]) / own[:, -1]).max())
    lowest = np.where(may_dip, -np.inf, np.where(own > 1e-14 * system.scale, 0.01 * own, 0.0))
    return np.asarray(np.maximum(own + step, lowest))


def _is_balanced(stage: SteadyStage, state: Array, jacobian: Any) -> bool:
    own = state[stage.nodes]
    terms = (abs(jacobian) @ abs(own).ravel()).reshape(own.shape)
    return bool((abs(stage.residual(state)) <= 1e-9 * (stage.system.scale + terms)).all())


def _quickened(pace: float, size: float) -> float:
    return math.inf if pace > 1e9 else pace * (3 if size < 0.3 else 1.2)


class _LinearSolver:
    """Solves (damping - jacobian) step = residual.

    On a 3D grid the LU of all components costs the cube of their number. There each gets its own, and
    those precondition GMRES for as many Newton steps as they serve.
    """

    def __init__(self, stage: SteadyStage) -> None:
        count, self._width = len(stage.nodes), stage.system.width
        is_web = is_tangled(count, len(stage.flows) - 2 * count) and not stage.system.mesh.signed
        self._is_iterative = is_web and self._width > 1
        self._blocks: list[Any] = []

    def update(self, jacobian: Any, damping: float) -> None:
        self.jacobian, self._factors = jacobian, None
        if isinstance(jacobian, np.ndarray):
            self._matrix = damping * np.eye(len(jacobian)) - jacobian
        else:
            self._matrix = (damping * sparse.identity(jacobian.shape[0]) - jacobian).tocsr()

    def solve(self, right: Array) -> Array:
        if isinstance(self._matrix, np.ndarray):
            return np.linalg.solve(self._matrix, right)
        if self._blocks and (found := self._gmres(right, restart=25)) is not None:
            return found
        if self._is_iterative:
            self._blocks = [
                factorize(self._matrix[i :: self._width, i :: self._width]) for i in range(self._width)
            ]
            if (found := self._gmres(right, restart=60)) is not None:
                return found
        self._factors = self._factors or factorize(self._matrix)
        return np.asarray(self._factors.solve(right))

    def _gmres(self, right: Array, restart: int) -> Array | None:
        def precondition(x: Array) -> Array:
            return np.column_stack(
                [block.solve(x[i :: self._width]) for i, block in enumerate(self._blocks)]
            ).ravel()

        operator = sparse_linalg.LinearOperator(
            self._matrix.shape, lambda x: self._matrix @ precondition(x), dtype=float
        )
        found, failed = sparse_linalg.gmres(operator, right, rtol=_INEXACT, restart=restart, maxiter=1)
        return None if failed else precondition(found)


def _deflated(step: Array, own: Array, avoid: Sequence[Array], scale: Array) -> Array:
    """The step for the residual times (1 + 1/distance^2) to each known state, which pushes away from them."""
    slope = 0.0
    for known in avoid:
        gap = (own - known) / scale
        distance = (gap**2).mean()
        slope += 2 * (gap * step / scale).mean() / (distance * (1 + distance))
    return step / (1 + slope)
