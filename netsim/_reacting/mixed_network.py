"""A limit of micromixing for a whole network, from its own tracer curves.

A separator must mix what reaches it. So the limit holds on each way to a separator or out of the network,
from the feeds and the separators ahead of it.
"""

from __future__ import annotations

import copy
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError, Place, SolveError
from .._base.lazy import optimize
from .._engine.chemistry import Chemistry
from .._engine.gas import with_true_holdups
from .._engine.solver import Solution
from .._engine.tabulating import Tolerance, tabulate
from .._engine.waveform import Waveform, stops_between
from .._network.flows import Network
from .._network.reach import Flowing
from .._network.topology import Edge
from .._tracer.exact import TARGET, Response
from .._tracer.signals import probe_shares
from .mixing import LIMITS, Ages, Vessel

_MOST_IMPULSES = 50_000
# The ages are followed until only this share of the fluid is left.
_LAST_SHARE = 3e-9
# The separators' states have settled once they are off by less than this share of their scale.
_SETTLED = 1e-8


class _Way(NamedTuple):
    """How fluid comes to one place. By line, some streams bring a share `at_once`, and others over `ages`."""

    at_once: Mapping[int, float]
    delayed: Mapping[int, float]
    ages: Ages
    error: float


def mixing_limit(solution: Solution, limit: str) -> tuple[Array, list[str]]:
    """The state that leaves, and warnings. A gas stays for the times that it does in the network itself."""
    network = solution.network
    chemistry = solution.chemistry
    topology = network.topology
    vessel = Vessel(chemistry, _uniform_unit(network, chemistry), is_true_age=True)
    warnings: list[str] = []
    if chemistry.is_gas:
        network, warnings = with_true_holdups(solution)
    separators = [node for node in topology.separators if node in network.live]
    starts = {*topology.feeds, *separators}
    sources = {line: edge for line, (edge, _) in enumerate(network.arriving) if edge.source in starts}
    ways = [_way(network, sources, {node: 1}) for node in separators]
    way_out = _way(network, sources, probe_shares(network, None))

    def streams(mixtures: Array) -> dict[int, Array]:
        states = {
            node: solution.outflow(topology.names[node]) for node in topology.feeds if node in network.live
        }
        states |= dict(zip(separators, mixtures))
        return {
            line: chemistry.separated(states[edge.source], network.enrichment(edge))
            for line, edge in sources.items()
        }

    def arriving(way: _Way, states: Mapping[int, Array]) -> Array:
        total = sum(share * states[line] for line, share in way.at_once.items())
        if delayed := sum(way.delayed.values()):
            feed = sum(share / delayed * states[line] for line, share in way.delayed.items())
            total = total + delayed * LIMITS[limit](vessel, way.ages, np.asarray(feed))
        held = chemistry.conditions(vessel.name).held
        return chemistry.held_at(held, np.asarray(total)) if not separators else np.asarray(total)

    mixtures = np.array([solution.outflow(topology.names[node]) for node in separators])
    if separators:
        scale = np.maximum(chemistry.scale, mixtures)

        def gaps(scaled: Array) -> Array:
            guess = scaled.reshape(scale.shape) * scale
            states = streams(np.maximum(guess, 0))
            return np.ravel((np.array([arriving(way, states) for way in ways]) - guess) / scale)

        found = optimize.root(gaps, np.ravel(mixtures / scale), tol=1e-10, options={"eps": 1e-11})
        if not abs(found.fun).max() < _SETTLED:
            raise SolveError("--mixing: no steady state was found for this limit. Use --mixing network.")
        mixtures = np.maximum(found.x.reshape(scale.shape) * scale, 0)
    states = streams(mixtures)
    if any(len({tuple(states[line]) for line in way.delayed}) > 1 for way in (*ways, way_out)):
        mixed = "the feeds and what separators return" if separators else "the feeds"
        warnings.append(
            f"The mixing limits take {mixed} as mixed before they enter, and so need not bound the network."
        )
    if (error := max(way.error for way in (*ways, way_out))) > TARGET:
        warnings.append(f"The tracer curve behind this limit may be out by {error:.1g}.")
    return arriving(way_out, states), warnings


def _uniform_unit(network: Network, chemistry: Chemistry) -> str:
    """The limits know ages but not places, so every unit must offer the same conditions."""
    names = [network.topology.names[node] for node in sorted(network.live)]
    vessels = [name for name in names if name in network.values and network.volume_of(name)] or names[:1]
    first = chemistry.conditions(vessels[0])
    for name in [*vessels, *(name for name in names if "temperature" in network.values.get(name, {}))]:
        own = chemistry.conditions(name)
        if own.conductance or own != first:
            problem = f"{name} and {vessels[0]} differ in temperature or reactions"
            if own.conductance:
                problem = f"{name} is cooled"
            advice = "The limits need the same conditions everywhere; use --mixing network."
            raise InputError(f"--mixing: {problem}. {advice}", Place(network.spec.file))
    return vessels[0]


def _way(network: Network, sources: Mapping[int, Edge], seen: Mapping[int, float]) -> _Way:
    if not network.topology.separators:
        response = Response(network, dict.fromkeys(network.topology.feeds, 1), seen, reacting=True)
        flows = {line: network.arriving[line][1] / network.flow for line in sources}
        return _Way({}, flows, *_ages(response))
    tried = {line: _response(network, [line], sources, seen) for line in sources}
    responses = {line: found for line, found in tried.items() if found}
    at_once = {line: response.gain for line, response in responses.items() if not response.mean}
    delayed = {line: response.gain for line, response in responses.items() if response.mean}
    return _Way(at_once, delayed, *_ages(_response(network, delayed, sources, seen)))


def _response(
    network: Network, traced: Collection[int], sources: Mapping[int, Edge], seen: Mapping[int, float]
) -> Response | None:
    """To a tracer in some of the `sources`, all of which are cut open. None if none arrives."""
    feed = next(node for node in network.topology.feeds if node in network.live)
    elsewhere = len(network.topology.names)
    cut = copy.copy(network)
    cut.arriving = [
        (edge._replace(source=feed if line in traced else elsewhere) if line in sources else edge, flow)
        for line, (edge, flow) in enumerate(network.arriving)
    ]
    cut.flowing = Flowing.along(edge[:2] for edge, _ in cut.arriving)
    # The reduction of a large web would take the streams as they were.
    cut.is_carrying = np.zeros_like(network.is_carrying)
    return Response(cut, {feed: 1}, seen, reacting=True) if cut.flowing.between([feed], seen) else None


def _ages(response: Response | None) -> tuple[Ages, float]:
    """The distribution of ages, and its error."""
    if response is None or not response.mean:
        return Ages(np.zeros(1), np.ones(1)), 0.0
    for end in response.mean * 1.5 ** np.arange(1, 60):
        train = response.impulses(end)
        if len(train.times) > _MOST_IMPULSES or train.complete_to < end:
            raise SolveError(
                "the curve has too many impulses for the mixing limits. Lower the recycle ratio."
            )
        if response.smooth(np.array([end]), [1]).values[0, 0] + train.weights.sum() > 1 - _LAST_SHARE:
            break
    errors = [0.0]

    def passed(times: Array) -> Array:
        curves = response.smooth(times, [1])
        errors.append(float(curves.errors[0]))
        return curves.values.T

    rough = max(1e-10, 10 * float(response.smooth(np.linspace(0, end, 200), [1]).errors[0]) - 1e-8)
    witnesses = response.mean * np.geomspace(1e-3, 30, 60)
    wave = tabulate(passed, stops_between(0.0, end, response.kinks(end)), Tolerance(0.0, rough), witnesses)
    times = stops_between(0.0, end, wave.edges, train.times)
    smooth = Waveform(times, wave.over(times[:-1], times[1:], wave.terms))
    starts, ends = (values[:, 0] for values in smooth.ends())
    # Whatever the panels leave between them is a weight too, so that no tracer is lost.
    weights = np.append(starts, 0.0) - np.append(0.0, ends)
    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, train.times)
    np.add.at(weights, nearest, train.weights)
    weights[-1] += 1 - weights.sum() - (ends - starts).sum()
    return Ages(times, weights, smooth.derivative() if ends.any() else None), max(errors)
