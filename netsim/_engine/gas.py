"""How long a gas stays: each unit holds its volume over the gas's expansion in it."""

from __future__ import annotations

import numpy as np

from .._balances.fluid import as_fed
from .._base.arrays import Array
from .._base.errors import listing
from .._network.flows import Expansion, Network
from .chemistry import Chemistry
from .solver import Solution, outlet_expansion, solve_from

# An expansion that varies by less within a unit counts as even.
_EVEN = 1e-9


def seen_by_a_tracer(network: Network) -> tuple[Network, list[str]]:
    """The network with the flows and holdups of its gas when nothing reacts, and warnings."""
    spec = network.spec
    if not (spec.is_gas and network.flow and (spec.has_temperature or len(spec.feeds) > 1)):
        return network, []
    chemistry = Chemistry(network, has_filler=True, reacts=False)
    expanded, warnings = with_true_holdups(solve_from(network, chemistry, None))
    return expanded, [note for note in chemistry.warnings if note not in network.warnings] + warnings


def with_true_holdups(solution: Solution) -> tuple[Network, list[str]]:
    """Only a plain tube, and plain tanks in series, may expand unevenly without error."""
    network, chemistry, system, state, _ = solution
    inside, tank_shares, uneven = {}, {}, []

    def packing(states: Array) -> Array:
        return np.asarray(as_fed(1.0, chemistry.expansion(states))[:, None])

    for name in system.mesh.inlets:
        node, cells = network.topology.index[name], system.cells_of[name]
        kind, unit = network.operating(node)
        mean = float(solution.mean(name, packing)[0])
        inside[node], own = 1 / mean, packing(state[cells])[:, 0]
        if np.ptp(own) < _EVEN * mean or (kind.is_delay and not (unit.has_zone or unit.side_flow)):
            continue
        if len(cells) == unit.values.get("n") and not unit.values.get("backflow"):
            tank_shares[node] = tuple((own / own.sum()).tolist())
        else:
            uneven.append(name)
    note = (
        f"The gas expands unevenly within {listing(uneven)}. The mean of its residence times is right, "
        "but their spread is that of an even expansion."
    )
    return network.expanded(Expansion(outlet_expansion(solution), inside, tank_shares)), [
        note
    ] if uneven else []
