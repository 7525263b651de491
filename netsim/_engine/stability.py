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
# From one frequency to the next: the radians that a pivot turns by, and their root sum of squares.
_MOST_TURN = 0.15
_MOST_ALONG_A_PATH = 0.5
# Frequencies are no closer than this share.
_CLOSEST = 1e-12
# At so many times the fastest rate, every pivot has come to an axis.
_ABOVE_ALL_MODES = 100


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
    # Its determinant vanishes at each mode's rate, less what counts as neutral.
    shifted = sparse.diags(_NEUTRAL * slowest * mass) - matrix
    if (matrix - sparse.diags(matrix.diagonal())).min() >= 0:
        # Where each unknown only adds to the others, this is the exact test: it makes an M-matrix.
        return bool((_pivots(shifted) > 0).all())
    if len(mass) <= _DENSE:
        return _has_no_growing_mode(matrix, mass, slowest)
    return _quarter_turns(shifted, mass, slowest) == np.count_nonzero(mass)


def _has_no_growing_mode(matrix: Array | csr_matrix, mass: Array, slowest: float) -> bool:
    full = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    moving = mass > 0
    instant = np.linalg.solve(full[np.ix_(~moving, ~moving)], full[np.ix_(~moving, moving)])
    reduced = full[np.ix_(moving, moving)] - full[np.ix_(moving, ~moving)] @ instant
    return bool(np.linalg.eigvals(reduced / mass[moving, None]).real.max() < _NEUTRAL * slowest)


def _pivots(matrix: csr_matrix) -> Array:
    """On the diagonal, in an order that depends only on the pattern. Zeros if the matrix is singular."""
    try:
        factors = sparse_linalg.splu(
            matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
    except RuntimeError:
        return np.zeros(matrix.shape[0])
    return np.asarray(factors.U.diagonal())


def _quarter_turns(matrix: csr_matrix, mass: Array, slowest: float) -> int:
    """Of det(matrix + i w mass) as w rises from zero. Each mode adds one if it decays, and else takes one.

    The determinant turns far too fast to follow. Its factors, the pivots, turn only a little each.
    """
    from scipy.sparse.csgraph import shortest_path

    distances = shortest_path(matrix != 0, unweighted=True, indices=0)
    longest_path = 1 + int(distances[np.isfinite(distances)].max())
    moving = mass > 0
    fastest = float(((abs(matrix) @ np.ones(len(mass)))[moving] / mass[moving]).max())
    highest = _ABOVE_ALL_MODES * fastest
    lowest = min(slowest, fastest) / len(mass)
    frequencies = np.geomspace(highest, lowest, 2 + int(np.log10(highest / lowest))).tolist()

    def pivots_at(frequency: float) -> Array:
        return _pivots(matrix + sparse.diags(1j * frequency * mass))

    reached = 0.0
    pivots = pivots_at(reached)
    if not pivots.all():
        return 0
    phases = np.zeros(len(mass))
    ahead: list[tuple[float, Array]] = []
    while ahead or frequencies:
        if not ahead:
            ahead.append((frequencies[-1], pivots_at(frequencies.pop())))
        frequency, following = ahead[-1]
        turns = np.angle(following / pivots)
        # The gain of a long loop has a narrow peak, which must not fall between two frequencies.
        largest = np.sort(abs(turns))[-longest_path:]
        if not (largest[-1] <= _MOST_TURN and np.linalg.norm(largest) <= _MOST_ALONG_A_PATH):
            if frequency - reached <= _CLOSEST * frequency:
                # A mode does not decay, or a loop's gain is so vast that only rounding is left.
                return 0
            middle = np.sqrt(reached * frequency) if reached else frequency / 10
            ahead.append((middle, pivots_at(middle)))
            continue
        phases += turns
        reached, pivots = ahead.pop()
    return int(np.round(phases / (np.pi / 2)).sum())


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
