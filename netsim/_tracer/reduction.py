"""A large web of stirred tanks, replaced by a small model with the same response.

Shift-and-invert Arnoldi needs one sparse LU and some tens of solves. Its basis is orthogonal in
the tanks' volumes, which keeps the small model stable.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.elimination import factorize
from .._base.errors import SolveError
from .._base.lazy import linalg, sparse
from .._units.cstr import STIRRED
from .signals import CLEAN, TRACER, Link, Signals

_MOST_VECTORS = 400
_MOST_PORTS = 400


class Reduced:
    """One input to one output of the small model, in Schur form."""

    def __init__(self, triangle: Array, entry: Array, exit_: Array, shift: float) -> None:
        self._triangle, self._entry, self._exit, self._shift = triangle, entry, exit_, shift

    def direct(self) -> float:
        return 0.0

    def smooth(self, s: Array) -> Array:
        offset = s.ravel() - self._shift
        state = np.empty((len(self._entry), len(offset)), dtype=complex)
        for i in reversed(range(len(state))):
            above = self._triangle[i, i + 1 :] @ state[i + 1 :]
            state[i] = (self._entry[i] - offset * above) / (1 + offset * self._triangle[i, i])
        gain: Array = (self._exit @ state).reshape(s.shape)
        return gain


def _web(signals: Signals) -> dict[int, float]:
    """The plain tanks with their space times, and the junctions that only they feed."""
    by_target: dict[int, list[Link]] = {}
    for link in signals.links:
        by_target.setdefault(link.target, []).append(link)
    web = {}
    for node, links in by_target.items():
        spreading = links[0].spreading
        plain = spreading is not None and spreading.kernel is STIRRED and not spreading.has_zone
        if plain and all(link.spreading is spreading and not link.delay for link in links):
            web[node] = spreading.tau
    junctions = {
        node: links
        for node, links in by_target.items()
        if node != signals.probe and all(link.spreading is None and not link.delay for link in links)
    }
    while ready := [
        n for n, links in junctions.items() if all(k.source in web or k.source == CLEAN for k in links)
    ]:
        for node in ready:
            web[node] = 0.0
            del junctions[node]
    return web


def reduce_web(signals: Signals, mean: float) -> tuple[Signals, float]:
    """The smaller graph, and a bound on the error of E."""
    web = _web(signals)
    if len(web) < signals.size / 2:
        return signals, 0.0
    index = {node: i for i, node in enumerate(web)}
    inner = [link for link in signals.links if link.target in index and link.source in index]
    outer = [link for link in signals.links if link.target not in index]
    entries: dict[int, Array] = {}
    for link in signals.links:
        if link.target in index and link.source not in index and link.source != CLEAN:
            entries.setdefault(link.source, np.zeros(len(web)))[index[link.target]] += link.weight
    exits = sorted({link.source for link in outer if link.source in index})
    if len(entries) * len(exits) > _MOST_PORTS:
        return signals, 0.0
    taus = np.array(list(web.values()))
    places = ([index[link.target] for link in inner], [index[link.source] for link in inner])
    mixing = sparse.coo_matrix(([link.weight for link in inner], places), shape=(len(web),) * 2, dtype=float)
    shift = 12 / mean
    factors = factorize(sparse.diags(1 + shift * taus) - mixing)
    volumes = taus * np.array([signals.units[node][1] if tau else 0.0 for node, tau in web.items()])
    links, error = list(outer), 0.0
    for source, entry in entries.items():
        models, bound = _arnoldi(
            factors, taus, volumes / volumes.sum(), entry, [index[n] for n in exits], shift
        )
        links += [Link(node, source, 1, model) for node, model in zip(exits, models)]
        error += bound
    number = {node: i for i, node in enumerate(sorted({link.target for link in links}))} | {
        TRACER: TRACER,
        CLEAN: CLEAN,
    }
    renumbered = [link._replace(target=number[link.target], source=number[link.source]) for link in links]
    return Signals(len(number) - 2, renumbered, {}), error


def _arnoldi(
    factors: Any, taus: Array, volumes: Array, entry: Array, exits: list[int], shift: float
) -> tuple[list[Reduced], float]:
    weights = volumes + 1e-12 / len(volumes)
    most = min(_MOST_VECTORS, len(taus))
    basis, projected = np.empty((most + 1, len(taus))), np.zeros((most + 1, most))
    first = factors.solve(entry)
    size = math.sqrt(first @ (weights * first))
    basis[0] = first / size
    frequencies = np.append(0.0, np.geomspace(shift / 100, 10 / taus[taus > 0].min(), 60))
    before, count = None, 0
    while True:
        exhausted, goal = False, min(most, max(30, count + max(10, count // 4)))
        while count < goal and not exhausted:
            vector = factors.solve(taus * basis[count])
            count += 1
            for _ in range(2):
                overlap = basis[:count] @ (weights * vector)
                projected[:count, count - 1] += overlap
                vector -= overlap @ basis[:count]
            norm = projected[count, count - 1] = math.sqrt(vector @ (weights * vector))
            exhausted = norm < 1e-14 / shift
            basis[count] = vector / (norm or 1.0)
        if not np.isfinite(projected).all():
            raise SolveError("the large network could not be reduced. Try --method ode.")
        triangle, rotation = linalg.rsf2csf(*linalg.schur(projected[:count, :count]))
        models = [
            Reduced(triangle, size * rotation[0].conj(), basis[:count, n] @ rotation, shift) for n in exits
        ]
        gains = np.array([model.smooth(shift / 50 + 1j * frequencies) for model in models])
        # |E| is at most the integral of |G| over the frequency, divided by pi.
        change = (
            math.inf
            if before is None
            else abs(gains - before).max(axis=0)[1:] @ np.diff(frequencies) / math.pi
        )
        if exhausted or count == most or change < 1e-9 * shift / 12:
            return models, 0.0 if exhausted or count == len(taus) else change
        before = gains
