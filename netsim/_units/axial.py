"""Axial profiles as cells: upwind discontinuous Galerkin elements on Radau points.

The scheme conserves mass and meets Danckwerts' conditions by construction. With one point per
element it is a chain of tanks with backflow, which can never go negative.
"""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from .._base.arrays import Array
from .._base.lazy import sparse
from .base import Operating
from .mesh import Mesh


@cache
def radau_element(points: int) -> tuple[Array, Array, Array, Array]:
    """On [0, 1]: the points, their weights, the derivative matrix and the value at the left end."""
    x = np.sort(legendre.legroots([0] * (points - 1) + [-1, 1]).real)
    to_series = np.linalg.inv(legendre.legvander(x, points - 1))
    slope = 2 * legendre.legval(x, legendre.legder(to_series)).T
    return (x + 1) / 2, to_series[0], slope, legendre.legval(-1.0, to_series)


def _edges(mesh: Mesh, sharpness: float) -> Array:
    points, level = mesh.resolution
    if points == 1:
        return np.linspace(0, 1, 32 * 2**level + 1)
    count = (4 if mesh.purpose == "steady" else 6 + math.ceil(math.sqrt(min(sharpness, 1e6)))) * 2**level
    return np.array((1 - np.cos(np.linspace(0, math.pi, count + 1))) / 2)


def lay_axial(
    mesh: Mesh, unit: Operating, peclet: float, boundaries: str = "closed", capacity: float = 1.0
) -> tuple[int, int]:
    """`capacity` is the share of the moving volume that holds fluid back; a delay may do the rest."""
    mesh.refinable = True
    edges = _edges(mesh, peclet if math.isfinite(peclet) else 2 * unit.zone_flow / unit.flow)
    if boundaries != "closed":
        # Beyond 25/Pe the far ends have no effect, and elements may grow geometrically.
        reach = edges[1] * (2.0 ** np.arange(1, max(2, math.log2(25 / peclet / edges[1] + 1)) + 1) - 1)
        edges = np.concatenate([-reach[::-1] if boundaries == "open" else [], edges, 1 + reach])
    points = mesh.resolution.points
    x, weights, _, left = radau_element(points)
    widths = np.diff(edges)
    positions, shares = (edges[:-1, None] + np.outer(widths, x)).ravel(), np.outer(widths, weights).ravel()
    gradient, transport = _operators(points, shares, max(1 / peclet - (widths[0] / 2) * (points == 1), 0.0))

    inlet = mesh.cell(unit.name, position=0.0)
    volume = unit.values["volume"]
    cells = [mesh.cell(unit.name, volume * w, z, volume * w * capacity) for z, w in zip(positions, shares)]
    if points > 1:
        mesh.signed.update(cells)
    if capacity < 1:
        mesh.head_start.update(zip(cells, positions * unit.tau))
    for row, column, entry in zip(transport.row, transport.col, transport.data):
        mesh.link(cells[row], cells[column], -unit.flow * entry)
    for cell, share in zip(cells, left):
        mesh.link(cell, 0 if boundaries == "open" else inlet, unit.flow * share)
    for cell, share in zip(cells, shares):
        mesh.pocket(cell, unit.zone_volume * share, unit.zone_flow * share)

    last = int(np.argmin(abs(positions - 1)))
    outlet = mesh.cell(unit.name)
    mesh.link(outlet, cells[last], unit.flow)
    if boundaries == "open":
        injection = cells[int(np.argmin(abs(positions)))]
        mesh.link(injection, inlet, unit.flow)
        mesh.link(injection, 0, -unit.flow)
    elif boundaries == "semi-infinite":
        # A sample of the outflow carries the dispersive flux too.
        slope = left @ gradient[last + 1 : last + 1 + points].toarray()
        for column in np.flatnonzero(slope):
            mesh.link(outlet, cells[column], -unit.flow * slope[column] / peclet)
    return inlet, outlet


def _operators(points: int, shares: Array, diffusion: float) -> tuple[Any, Any]:
    _, weights, slope, left = radau_element(points)
    count = len(shares) // points
    jump, right = np.outer(left, left), np.eye(points)[-1]
    inner = sparse.diags([np.arange(count) > 0], [0], dtype=float)
    weak = (
        sparse.kron(sparse.identity(count), weights[:, None] * slope)
        + sparse.kron(inner, jump)
        - sparse.kron(sparse.eye(count, k=-1), np.outer(left, right))
    )
    gradient = (sparse.diags(1 / shares) @ weak).tocsr()
    entry = sparse.kron(sparse.identity(count) - inner, jump)
    return gradient, (weak + entry + diffusion * (weak.T @ gradient)).tocoo()
