"""Axial profiles as cells: upwind discontinuous Galerkin elements on Radau points.

The scheme conserves mass and meets Danckwerts' conditions by construction. With one point per
element it is a chain of tanks with backflow, which can never go negative.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .._base.arrays import Array
from .._base.lazy import sparse
from .._base.traced import at_least, samples_of, typical
from .coefficients import Coefficients
from .formula import is_zero
from .mesh import Cell, Mesh

# At the coarsest level.
_PLAIN_CELLS = 32
_STEADY_ELEMENTS = 4
_FEWEST_ELEMENTS = 6
# The Peclet number beyond which no more elements are added.
_SHARPEST = 1e6
# An end has no effect from further away than this over the Peclet number.
_REACH = 25


@cache
def radau_element(points: int) -> tuple[Array, Array, Array, Array]:
    """On [0, 1]: the points, their weights, the derivative matrix and the value at the left end."""
    x = np.sort(legendre.legroots([0] * (points - 1) + [-1, 1]).real)
    to_series = np.linalg.inv(legendre.legvander(x, points - 1))
    derivative = 2 * legendre.legval(x, legendre.legder(to_series)).T
    return (x + 1) / 2, to_series[0], derivative, legendre.legval(-1.0, to_series)


def _edges(mesh: Mesh, moving: Coefficients, holds_a_jump: bool) -> Array:
    """A front in time needs more elements, the less it is spread."""
    points, level = mesh.resolution
    if points == 1:
        return np.linspace(0, 1, _PLAIN_CELLS * 2**level + 1)
    if mesh.purpose == "steady":
        count = _STEADY_ELEMENTS
    elif is_zero(moving.backmixing):
        exchange = abs(typical(sum(moving.exchange)) / typical(moving.convection))
        fewest = _STEADY_ELEMENTS if holds_a_jump else _FEWEST_ELEMENTS
        count = fewest + math.ceil(math.sqrt(min(2 * exchange, _SHARPEST)))
    else:
        peclet = np.nanmax(samples_of(moving.convection / moving.backmixing))
        count = _FEWEST_ELEMENTS + math.ceil(math.sqrt(min(peclet, _SHARPEST)))
    evenly = np.linspace(0, 1, count * 2**level + 1)
    if holds_a_jump:
        return evenly
    # Profiles are steepest at the two ends.
    return np.array((1 - np.cos(math.pi * evenly)) / 2)


class Chain(NamedTuple):
    """The cells of the moving fluid in a row of elements, with their positions and shares of the length."""

    cells: list[int]
    positions: Array
    shares: Array


def add_chain(
    mesh: Mesh, unit: str, balances: Sequence[Coefficients], edges: Array, source: int, side: int = 0
) -> Chain:
    """Elements between the edges, which take in the node `source` and the side feed."""
    mesh.is_refinable = True
    moving = balances[0]
    points = mesh.resolution.points
    x, weights, _, left = radau_element(points)
    widths = np.diff(edges)
    positions = (edges[:-1, None] + np.outer(widths, x)).ravel()
    shares = np.outer(widths, weights).ravel()
    backmixing = moving.backmixing
    if points == 1:
        # A chain of plain cells spreads by half a width of itself.
        backmixing = at_least(backmixing - moving.convection * float(widths[0]) / 2, 0.0)

    cells = [mesh.element(unit, balances, share, z) for z, share in zip(positions.tolist(), shares.tolist())]
    if points > 1:
        mesh.signed.update(range(cells[0], len(mesh)))
    flows = [moving.convection + moving.growth * z for z in positions.tolist()]
    transport = _operators(points, shares)[1]
    for row, column, entry in zip(transport.row.tolist(), transport.col.tolist(), transport.data.tolist()):
        if row == column:
            mesh.change(cells[row], discharge=entry.real)
        flow = -entry.real * flows[column] - entry.imag * backmixing
        mesh.link(cells[row], cells[column], flow, carries=-entry.real)
    for cell, share in zip(cells, left.tolist()):
        mesh.link(cell, source, moving.convection * share, carries=share)
    for cell, share in zip(cells, shares.tolist()):
        mesh.link(cell, side, moving.side * share)
    return Chain(cells, positions, shares)


def add_elements(
    mesh: Mesh, unit: str, balances: Sequence[Coefficients], side: int = 0, boundaries: str = "closed"
) -> tuple[int, int]:
    """A whole unit. Returns its inlet and outlet."""
    moving = balances[0]
    flow = moving.convection + moving.growth
    edges = _edges(mesh, moving, mesh.purpose != "steady" and unit in mesh.smoothed)
    if boundaries != "closed":
        # Elements may grow geometrically, as far as the ends have an effect.
        doublings = math.log2(_REACH * moving.backmixing / flow / edges[1] + 1)
        reach = edges[1] * (2.0 ** np.arange(1, max(2, doublings) + 1) - 1)
        edges = np.concatenate([-reach[::-1] if boundaries == "open" else [], edges, 1 + reach])
    inlet = mesh.add(Cell(unit, 0.0))
    chain = add_chain(mesh, unit, balances, edges, 0 if boundaries == "open" else inlet, side)
    last = int(np.argmin(abs(chain.positions - 1)))
    outlet = mesh.add(Cell(unit))
    mesh.link(outlet, chain.cells[last], flow, carries=1.0)
    if boundaries == "open":
        injection = chain.cells[int(np.argmin(abs(chain.positions)))]
        mesh.link(injection, inlet, flow)
        mesh.link(injection, 0, -flow)
    elif boundaries == "semi-infinite":
        # A sample of the outflow carries the dispersive flux too.
        points = mesh.resolution.points
        gradient = _operators(points, chain.shares)[0]
        slope = radau_element(points)[3] @ gradient[last + 1 : last + 1 + points].toarray()
        for column in np.flatnonzero(slope):
            mesh.link(outlet, chain.cells[column], -moving.backmixing * slope[column])
    return inlet, outlet


def _operators(points: int, shares: Array) -> tuple[Any, Any]:
    """The gradient, and the transport: convection in its real part, and dispersion in its imaginary one."""
    _, weights, derivative, left = radau_element(points)
    count = len(shares) // points
    jump, right = np.outer(left, left), np.eye(points)[-1]
    inner = sparse.diags([np.arange(count) > 0], [0], dtype=float)
    weak = (
        sparse.kron(sparse.identity(count), weights[:, None] * derivative)
        + sparse.kron(inner, jump)
        - sparse.kron(sparse.eye(count, k=-1), np.outer(left, right))
    )
    gradient = (sparse.diags(1 / shares) @ weak).tocsr()
    entry = sparse.kron(sparse.identity(count) - inner, jump)
    return gradient, (weak + entry + 1j * (weak.T @ gradient)).tocoo()
