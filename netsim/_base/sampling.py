"""Evenly spread points, for searches that must give the same answer every time."""

from __future__ import annotations

import numpy as np

from .arrays import Array


def spread_points(count: int, dimensions: int, offset: float | Array = 0.5) -> Array:
    """A Kronecker sequence in the unit cube. scipy's own would cost the import of scipy.stats."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    points: Array = (offset + np.outer(np.arange(count), ratio ** -np.arange(1.0, dimensions + 1))) % 1
    return points
