"""The size against which each species' errors are measured."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from .._network.flows import Network
from .._spec.records import Reaction
from .._values.expression import evaluate_or_nan

# A product gets a scale of its own if it can reach only this share of the usual one.
_TRACE = 1e-4
# A trace is followed through so many reactions in series.
_MOST_STEPS = 6


def product_scales(
    network: Network, sizes: Mapping[str, float], products: Sequence[str], temperature: float | None
) -> dict[str, float]:
    """`sizes` by species, with those of the `products` lowered where only a trace of them can form.

    Without that, a count of 1e12 organisms would hide the chlorine beside it.
    """
    scales = dict(sizes)
    reactions = [(reaction, reaction.counts(network.number)) for reaction in network.spec.reactions]
    # A closed vessel has no time of its own.
    duration = float(network.volume / network.flow) if network.flow and network.volume else 1.0
    for _ in range(_MOST_STEPS):
        scope = {**network.scope, **{f"C_{name}": size for name, size in scales.items()}, "T": temperature}
        formed = dict.fromkeys(products, 0.0)
        for reaction, counts in reactions:
            if formed.keys().isdisjoint(counts):
                continue
            extent = evaluate_or_nan(reaction.rate.node, scope) * duration
            for name in formed.keys() & counts.keys():
                formed[name] += _most_formed(name, reaction, counts, extent, scales)
        traces = {name: most for name, most in formed.items() if 0 < most < _TRACE * scales[name]}
        if not traces:
            break
        scales |= traces
    return scales


def _most_formed(
    name: str, reaction: Reaction, counts: Mapping[str, float], extent: float, scales: Mapping[str, float]
) -> float:
    """Roughly. `extent` is how far the reaction would go at its rate with every species at its scale."""
    if counts[name] <= 0:
        return math.inf if reaction.is_reversible or extent < 0 else 0.0
    if not extent > 0 or f"C_{name}" in reaction.rate.names:
        # That rate says nothing of how far it goes.
        extent = math.inf
    supplies = [scales[other] / -count for other, count in counts.items() if count < 0]
    return counts[name] * min([extent, *supplies])
