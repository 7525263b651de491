"""Whether a steady state is stable, from the eigenvalues of its linearised balances."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._balances.elements import radau_element
from .._balances.fluid import as_fed
from .._base.arrays import Array
from .._base.lazy import sparse, sparse_linalg
from .steady_stage import SteadyStage
from .system import System

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

# A mode grows if its rate is above this share of the slowest cell's.
_NEUTRAL = 1e-9
_DENSE = 1200
_DELAY_POINTS = 10
_MOST_APART = 2000


def is_stable(system: System, state: Array) -> bool:
    groups = system.stages(separately=len(system.mesh) < _MOST_APART)
    return all(_stage_is_stable(SteadyStage(system, nodes), state) for nodes in groups)


def _stage_is_stable(stage: SteadyStage, state: Array) -> bool:
    chemistry = stage.system.chemistry
    mass = (as_fed(stage.holdup, chemistry.expansion(state[stage.nodes])[:, None]) / stage.throughput).ravel()
    looped = stage.tubes and len(stage.nodes) > 1
    if not (mass.any() or looped):
        return True
    matrix = stage.jacobian(state, with_tubes=False)
    if looped:
        matrix, mass = _with_delays(stage, state, matrix, mass)
    if len(mass) <= _DENSE:
        return _has_no_growing_mode(matrix, mass, 1 / mass.max())
    matrix = sparse.csr_matrix(matrix)
    return all(
        _block_is_stable(matrix[rows][:, rows], mass[rows], 1 / mass.max()) for rows in _blocks(matrix)
    )


def _blocks(matrix: csr_matrix) -> list[Array]:
    """The unknowns that feed back on each other, such as a washed-out biomass. Each has its own modes."""
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(matrix != 0, connection="strong")[1]
    is_alone = np.bincount(labels)[labels] == 1
    # One that is alone and plainly decays needs no test.
    rows = np.flatnonzero(~is_alone | (matrix.diagonal() >= 0))
    rows = rows[np.argsort(labels[rows], kind="stable")]
    return np.split(rows, 1 + np.flatnonzero(np.diff(labels[rows]))) if len(rows) else []


def _block_is_stable(matrix: csr_matrix, mass: Array, slowest: float) -> bool:
    if not mass.any():
        return True
    if (matrix - sparse.diags(matrix.diagonal())).min() >= 0:
        return _has_positive_pivots(sparse.diags(_NEUTRAL * slowest * mass) - matrix)
    if len(mass) <= _DENSE:
        return _has_no_growing_mode(matrix, mass, slowest)
    fastest = float((abs(matrix.diagonal())[mass > 0] / mass[mass > 0]).max())
    lowest = slowest / len(mass)
    count = 2 + int(np.log10(max(fastest / lowest, 1)))
    return not any(_grows_near(matrix, mass, rate) for rate in np.geomspace(lowest, fastest, min(count, 12)))


def _has_no_growing_mode(matrix: Array | csr_matrix, mass: Array, slowest: float) -> bool:
    full = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    moving = mass > 0
    instant = np.linalg.solve(full[np.ix_(~moving, ~moving)], full[np.ix_(~moving, moving)])
    reduced = full[np.ix_(moving, moving)] - full[np.ix_(moving, ~moving)] @ instant
    return bool(np.linalg.eigvals(reduced / mass[moving, None]).real.max() < _NEUTRAL * slowest)


def _has_positive_pivots(matrix: csr_matrix) -> bool:
    """Where each unknown only adds to the others, that is the exact test: it makes this an M-matrix."""
    try:
        factors = sparse_linalg.splu(
            matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
    except RuntimeError:
        return False
    return bool((factors.U.diagonal() > 0).all())


def _grows_near(matrix: csr_matrix, mass: Array, rate: float) -> bool:
    """Cayley's transform takes the growing modes out of the unit circle, most of all those of this size."""
    factors = sparse_linalg.splu((matrix - sparse.diags(rate * mass)).tocsc())
    cayley = sparse_linalg.LinearOperator(
        matrix.shape, lambda x: x + 2 * rate * factors.solve(mass * x), dtype=float
    )
    start = np.random.default_rng(0).normal(size=len(mass))
    try:
        modes = sparse_linalg.eigs(
            cayley, 2, v0=start, ncv=40, maxiter=8, tol=1e-9, return_eigenvectors=False
        )
    except sparse_linalg.ArpackNoConvergence as unfinished:
        # The decaying modes crowd along the circle, and only one that stands out is found soon.
        modes = unfinished.eigenvalues
    return bool((abs(modes) > 1 + 1e-6).any())


def _with_delays(stage: SteadyStage, state: Array, jacobian: Any, mass: Array) -> tuple[Any, Array]:
    """A tube in a loop is its own steady gain behind a Pade form of its delay."""
    width, (_, weights, derivative, left) = stage.system.width, radau_element(_DELAY_POINTS)
    line = np.kron(-(weights[:, None] * derivative + np.outer(left, left)), np.eye(width))
    matrix = sparse.block_diag([jacobian, *[line] * len(stage.tubes)], format="lil")
    for tube in stage.tubes:
        inlet, outlet = stage.place_of(tube)
        own = len(mass) + np.arange(len(line))
        matrix[np.ix_(own, inlet)] = np.kron(left[:, None], np.eye(width))
        matrix[np.ix_(outlet, own[-width:])] = stage.tube_gain(tube, state[tube.inlet])
        mass = np.append(mass, np.repeat(weights * tube.delay * (2 if tube.tail else 1), width))
    return matrix, mass
