"""A large web of stirred tanks, replaced by a small model with the same response.

Where the tanks are too unlike for uniformization, shift-and-invert Arnoldi needs one sparse LU and some
tens of solves. Its basis is orthogonal in the tanks' volumes, which keeps the small model stable.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from .._balances.fluid import as_fed
from .._base.arrays import Array
from .._base.elimination import factorize
from .._base.errors import SolveError
from .._base.lazy import linalg, sparse
from .._network.flows import Network
from .signals import Web
from .uniformization import LEFT_OVER, Cascades, Tanks, cascades

_MOST_VECTORS = 400
_MOST_PORTS = 400
# Arnoldi's rounding is a share of the largest concentration, so an exit with a small gain loses digits.
_ROUNDING, _FAINT = 1e-11, 1e-2
# Beyond this many times the shift, only the height at which E starts is left of G.
_ONSET = 1e20


class Reduced:
    """One input to one output of the small model, in Schur form, over its steady `gain`."""

    def __init__(self, triangle: Array, entry: Array, exit_: Array, shift: float, onset: float) -> None:
        self._triangle, self._entry, self._exit, self._shift = triangle, entry, exit_, shift
        self._onset = onset
        inverse = linalg.inv(np.eye(len(entry)) - shift * triangle)
        steady = inverse @ entry
        slope = inverse @ (triangle @ steady)
        self.gain, first, second = (
            float((exit_ @ x).real) for x in (steady, slope, inverse @ (triangle @ slope))
        )
        self.tau = first / (self.gain or 1)
        self._variance = 2 * second / (self.gain or 1) - self.tau**2

    def direct(self) -> float:
        return 0.0

    def moments(self) -> tuple[float, float]:
        return self.tau, self._variance

    def smooth(self, s: Array) -> Array:
        offset = s.ravel() - self._shift
        state = np.empty((len(self._entry), len(offset)), dtype=complex)
        for i in reversed(range(len(state))):
            above = self._triangle[i, i + 1 :] @ state[i + 1 :]
            state[i] = (self._entry[i] - offset * above) / (1 + offset * self._triangle[i, i])
        gain, is_onset = self._exit @ state, abs(offset) > _ONSET * self._shift
        gain[is_onset] = self._onset / offset[is_onset]
        return np.asarray(gain.reshape(s.shape) / (self.gain or 1))


def reduce_web(
    network: Network, injected: Collection[int], seen: Collection[int], reacting: bool
) -> tuple[Web | None, float]:
    """The web of plain tanks and of the junctions that only they feed, and a bound on the error of E."""
    topology, carrying = network.topology, network.is_carrying
    sources, targets = topology.table.sources[carrying], topology.table.targets[carrying]
    inflow, flows = np.array(network.inflow), np.array(network.edge_flows)[carrying]
    for kind in set(topology.types):
        kind.check_kernels_hold()
    volumes = np.zeros(len(inflow))
    volumes[list(topology.stirred_volumes)] = list(map(network.number, topology.stirred_volumes.values()))
    for node, expansion in network.expansion.inside.items():
        volumes[node] = as_fed(volumes[node], expansion)
    losses = np.zeros(len(volumes))
    for node in (
        np.flatnonzero(volumes * inflow).tolist() if not (reacting or network.spec.has_inert_tracer) else ()
    ):
        kind, unit = network.operating(node, for_tracer=True)
        (tank,) = kind.coefficients(unit)
        volumes[node], losses[node] = tank.holdup, tank.loss
    is_point = topology.is_point & (inflow > 0)
    inside = (volumes > 0) & (inflow > 0)
    while (
        ready := is_point & ~inside & (np.bincount(targets[~inside[sources]], minlength=len(inside)) == 0)
    ).any():
        inside |= ready
    entering, inner = inside[targets] & ~inside[sources], inside[targets] & inside[sources]
    entries = [
        node
        for node in np.unique(sources[entering]).tolist()
        if node in injected or node not in topology.feeds
    ]
    exits = sorted(
        {*sources[inside[sources] & ~inside[targets]].tolist(), *(node for node in seen if inside[node])}
    )
    if inside.sum() < len(network.live) / 2 or not 0 < len(entries) * len(exits) <= _MOST_PORTS:
        return None, 0.0
    index, size, shares = np.cumsum(inside) - 1, int(inside.sum()), flows / inflow[targets].clip(min=1e-300)
    mixing = sparse.csr_matrix(
        (shares[inner], (index[targets[inner]], index[sources[inner]])), shape=(size, size)
    )
    volumes, taus = volumes[inside], volumes[inside] / inflow[inside]
    leaving, mean = 1 + losses[inside] / inflow[inside], volumes.sum() / flows[entering].sum()
    tanks = Tanks.of(mixing, taus, leaving)
    links: dict[int, list[tuple[int, Reduced | Cascades]]] = {node: [] for node in exits}
    shift, factors, error = 12 / mean, None, 0.0
    probed = [number for number, node in enumerate(exits) if node in seen]
    for source in entries:
        own = entering & (sources == source)
        entry = np.bincount(index[targets[own]], shares[own], size)
        models: Sequence[Reduced | Cascades] = [] if factors else cascades(tanks, entry, index[exits], mean)
        if not models:
            factors = factors or factorize(sparse.diags(leaving + shift * taus) - mixing)
            models, bound = _arnoldi(factors, tanks, volumes / volumes.sum(), entry, index[exits], shift)
            if max(models[number].gain for number in probed or range(len(exits))) < _FAINT:
                models = cascades(tanks, entry, index[exits], mean, is_patient=True) or models
        error += bound if isinstance(models[0], Reduced) else LEFT_OVER * min(m.gain for m in models) / mean
        least = 1e-13 * max(model.gain for model in models)
        for node, model in zip(exits, models):
            if model.gain > least:
                links[node].append((source, model))
    outside = np.flatnonzero(carrying)[~inside[targets]].tolist()
    return Web(
        [(topology.edges[edge], network.edge_flows[edge]) for edge in outside],
        links,
        float(taus[taus > 0].min()),
    ), error


def _arnoldi(
    factors: Any, tanks: Tanks, volumes: Array, entry: Array, exits: Array, shift: float
) -> tuple[list[Reduced], float]:
    taus, unknowns = tanks.taus, int(np.count_nonzero(tanks.taus))
    most = min(_MOST_VECTORS, unknowns)
    basis, projected = np.empty((most + 1, len(taus))), np.zeros((most + 1, most))
    first = factors.solve(entry)
    onsets = tanks.from_tanks @ np.divide(entry, taus, out=0 * taus, where=taus > 0)
    size = math.sqrt(first @ (volumes * first))
    basis[0] = first / size
    frequencies = np.append(0.0, np.geomspace(shift / 100, 10 / taus[taus > 0].min(), 60))
    before, count = None, 0
    while True:
        exhausted, goal = False, min(most, max(30, count + max(10, count // 4)))
        while count < goal and not exhausted:
            vector = factors.solve(taus * basis[count])
            count += 1
            for _ in range(2):
                overlap = basis[:count] @ (volumes * vector)
                projected[:count, count - 1] += overlap
                vector -= overlap @ basis[:count]
            # Junctions have no volume, so rounding in them would grow unseen.
            vector = tanks.from_tanks @ vector
            norm = projected[count, count - 1] = math.sqrt(vector @ (volumes * vector))
            exhausted = norm < 1e-14 / shift
            basis[count] = vector / (norm or 1.0)
        if not np.isfinite(projected).all():
            raise SolveError("the large network could not be reduced. Try --method ode.")
        triangle, rotation = linalg.schur(projected[:count, :count], output="complex")
        models = [
            Reduced(triangle, size * rotation[0].conj(), basis[:count, n] @ rotation, shift, onsets[n])
            for n in exits
        ]
        gains = np.array([model.gain * model.smooth(shift / 50 + 1j * frequencies) for model in models])
        moments = np.array([[model.gain * (model.tau**2 + model.moments()[1]) for model in models]])
        change = math.inf
        if before is not None:
            # |E| is at most the integral of |G| over the frequency, divided by pi.
            change = abs(gains - before[0]).max(axis=0)[1:] @ np.diff(frequencies) / math.pi
            change = max(change, shift / 12 * abs(moments - before[1]).max() / (abs(moments).max() or 1))
        if exhausted or count == most or change < 1e-9 * shift / 12:
            rounding = _ROUNDING * abs(first).max() * shift / 12
            return models, rounding + (0.0 if exhausted or count == unknowns else change)
        before = gains, moments
