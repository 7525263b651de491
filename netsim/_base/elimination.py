"""Linear systems on graphs, x[i] = b[i] + sum of gain * x[j], solved by taking nodes out in turn.

Taking a node out is the series, parallel and feedback rules of block diagrams. The gains may be
floats, arrays or sympy expressions, so the numbers and the printed formulas share this code.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .lazy import sparse, sparse_linalg

Row: TypeAlias = dict[int, Any]
Pattern: TypeAlias = tuple[tuple[int, int], ...]
_CONSTANT = -1
_LARGE = 150


class Plan(NamedTuple):
    """Nodes in the order of their removal, each with the nodes that then depend on it."""

    steps: tuple[tuple[int, tuple[int, ...]], ...]
    has_loop: bool


def is_tangled(nodes: int, links: int) -> bool:
    """Whether a graph is so large and cross-linked that removing nodes would fill it in."""
    return nodes > _LARGE and links > nodes + _LARGE


@lru_cache(maxsize=512)
def plan(pattern: Pattern, keep: frozenset[int] = frozenset()) -> Plan:
    """Least work first. The pattern lists (target, source); negative sources are inputs."""
    sources: dict[int, set[int]] = {}
    users: dict[int, set[int]] = {}
    for target, source in pattern:
        sources.setdefault(target, set()).add(source)
        users.setdefault(source, set()).add(target)

    def cost(node: int) -> int:
        return len(sources[node] - {node}) * len(users.setdefault(node, set()) - {node})

    queue = [(cost(node), node) for node in sources if node not in keep]
    heapq.heapify(queue)
    steps, has_loop = [], False
    while queue:
        queued, node = heapq.heappop(queue)
        if node not in sources:
            continue
        if queued < cost(node):
            heapq.heappush(queue, (cost(node), node))
            continue
        has_loop |= node in sources[node]
        above, below = sources.pop(node) - {node}, users.pop(node) - {node}
        for source in above:
            users[source].discard(node)
            users[source] |= below
        for user in below:
            sources[user].discard(node)
            sources[user] |= above
        steps.append((node, tuple(sorted(below))))
    return Plan(tuple(steps), has_loop)


def eliminate(
    rows: dict[int, Row], order: Plan, close_loop: Callable[[Any, Row], Row]
) -> Iterator[tuple[int, Row]]:
    """Substitute each node into those that use it, in place, and yield its last row."""
    for node, users in order.steps:
        row = rows[node]
        del rows[node]
        if node in row:
            row = close_loop(row.pop(node), row)
        for user in users:
            target = rows[user]
            through = target.pop(node)
            for source, gain in row.items():
                product = through * gain
                target[source] = target[source] + product if source in target else product
        yield node, row


def factorize(matrix: Any) -> Any:
    """Sparse LU for matrices with a strong diagonal; these options are 50 times faster on 3D grids."""
    return sparse_linalg.splu(
        matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}
    )


class GraphSystem:
    """One set of gains, solved for any number of right-hand sides.

    Many plain floats go to a sparse LU; gains that are `is_general`, or come with a `tidy`, cannot.
    """

    def __init__(
        self,
        size: int,
        links: Sequence[tuple[int, int, Any]],
        tidy: Callable[[Any], Any] | None = None,
        is_general: bool = False,
    ) -> None:
        self._size, self._links = size, links
        self._tidy = tidy or (lambda value: value)
        self._factors = None
        if not (tidy or is_general) and size > _LARGE:
            targets, sources, gains = zip(*links, (0, 0, 0.0))
            matrix = sparse.coo_matrix((gains, (targets, sources)), shape=(size, size), dtype=float)
            self._factors = factorize(sparse.identity(size) - matrix)

    def solve(self, constants: Sequence[Any]) -> list[Any]:
        if self._factors is not None:
            return list(self._factors.solve(np.array(constants, dtype=float)).tolist())
        rows: dict[int, Row] = {node: {_CONSTANT: value} for node, value in enumerate(constants)}
        for target, source, gain in self._links:
            rows[target][source] = rows[target].get(source, 0) + gain
        order = plan(tuple((target, source) for target, row in rows.items() for source in row))
        values: list[Any] = [0] * self._size + [1]
        for node, row in reversed(list(eliminate(rows, order, self._close_loop))):
            values[node] = self._tidy(sum(gain * values[source] for source, gain in row.items()))
        return values[:-1]

    def _close_loop(self, loop: Any, row: Row) -> Row:
        return {source: self._tidy(gain / (1 - loop)) for source, gain in row.items()}
