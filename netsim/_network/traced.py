"""A network whose values are known only during a run: those that vary, levels, and a gas's flows."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.traced import Leaf, Operand, Traced, replay, samples_of
from .._units.base import Field
from .._values.expression import ARRAYS
from .._values.value import Value
from .flows import Expansion, Network
from .in_time import Varying
from .topology import Edge

# A flow that never reaches this share of the largest is rounding.
_ROUNDING = 1e-13
# A separator that sends less than this share of the flow one way is idle.
_IDLE = 1e-8
# The sample of a flow that may never be there, as a share. It opens every stream that could carry some.
_SLIGHT = 1e-6


class TracedNetwork(Network):
    """`samples` has a column for each of the `varying` values, and rows in which every stream flows once.

    A gas that `swells` gives each unit a surplus flow, and each fixed flow an expansion.
    """

    def __init__(self, start: Network, varying: Varying, samples: Array, swells: bool) -> None:
        self._start = start
        self._swells = swells
        samples = samples.copy()
        for column, (_, field) in enumerate(varying.fields):
            # What a unit holds reacts all the same, if its flow begins only after the last time.
            if field.kind == "flow" and not samples[:, column].any():
                samples[:, column] = _SLIGHT * (start.flow or 1.0)
        leaves = [Traced(column, Leaf("scheduled", number)) for number, column in enumerate(samples.T)]
        self._traced: dict[int, Operand] = {
            id(value): leaf for (value, _), leaf in zip(varying.fields, leaves)
        }
        self._trace_levels()
        feeds = [self._traced.get(id(feed.values["flow"]), 0.0) for feed in start.spec.feeds.values()]
        self._usual_flow = max([start.flow, *(samples_of(flow).max() for flow in feeds)])
        scope = {**start.scope, **dict(zip(varying.names, leaves[len(varying.fields) :]))}
        super().__init__(start.topology, scope, ARRAYS, self._without_rounding)

    @staticmethod
    def levels_move(start: Network) -> list[int]:
        """The batch vessels that are filled or drawn from, or start empty."""
        topology = start.topology
        return [
            node
            for node in topology.batches
            if node in topology.drawn_batches
            or node in topology.table.targets
            or not start.volume_of(topology.names[node])
        ]

    def _trace_levels(self) -> None:
        topology = self._start.topology
        for node in topology.batches if self._swells else self.levels_move(self._start):
            name = topology.names[node]
            volume = topology.spec.units[name].values["volume"]
            sample = self._start.number(volume) or 1.0
            self._traced[id(volume)] = Traced(np.array([sample]), Leaf("volume", name))

    def _without_rounding(self, flow: Operand) -> Operand:
        return 0.0 if abs(samples_of(flow)).max() <= _ROUNDING * self._usual_flow else flow

    def _evaluate_fields(self) -> dict[int, Any]:
        return super()._evaluate_fields() | self._traced

    def _number(self, value: Value, field: Field) -> Any:
        return self._start.number(value)

    def expanded(self, expansion: Expansion) -> TracedNetwork:
        """`expansion` is that of the feeds."""
        topology = self.topology
        leaving = dict(expansion.leaving)
        pumped = [edge.source for edge in topology.edges if edge.is_fixed and self._swells]
        for node in set(pumped).difference(topology.feeds):
            leaving[node] = Traced(np.array([1 + _SLIGHT]), Leaf("expansion", topology.names[node]))
        other = copy.copy(self)
        other._forget()
        Network.__init__(other, topology, self.scope, ARRAYS, self._tidy, expansion._replace(leaving=leaving))
        return other

    def _surpluses(self) -> dict[int, Any]:
        topology = self.topology
        if not self._swells:
            return {}
        sample = np.array([_SLIGHT * (self._usual_flow or 1.0)])
        holding = set(np.flatnonzero(~topology.is_point).tolist()).difference(topology.batches)
        return {node: Traced(sample, Leaf("surplus", topology.names[node])) for node in sorted(holding)}

    def enrichment(self, edge: Edge) -> dict[str, Any]:
        """A separator separates nothing while all its flow goes one way."""
        kind = self.topology.types[edge.source]
        if not kind.port or self.port_share(edge.source) is None:
            return {}
        port, rest = self.port_flows(edge.source)
        # The faintest of flows keeps the share finite while nothing flows.
        share = port / (port + rest + 1e-300)
        is_idle = (abs(share - 0.5) > 0.5 - _IDLE) * 1.0
        values = self.values[self.topology.names[edge.source]]
        factors = kind.enrichment(values, edge.is_port, share + is_idle * (0.5 - share))
        return {name: is_idle + (1 - is_idle) * factor for name, factor in factors.items()}

    def port_share(self, node: int) -> Any:
        port, rest = self.port_flows(node)
        return None if np.all(port == 0) or np.all(rest == 0) else port / (port + rest + 1e-300)

    def played(self, leaves: Mapping[Leaf, Array], scope: Mapping[str, Any]) -> TracedNetwork:
        """The same network with an array over time for each traced value."""
        other = copy.copy(self)
        other._forget()
        other.scope = scope
        other.through = replay(self.through, leaves)
        other.inflow = replay(self.inflow, leaves)
        other.edge_flows = replay(self.edge_flows, leaves)
        other.feed_flows = replay(self.feed_flows, leaves)
        other.flow = sum(other.feed_flows)
        other.side_flow = dict(zip(self.side_flow, replay(list(self.side_flow.values()), leaves)))
        other._numbers = dict(zip(self._numbers, replay(list(self._numbers.values()), leaves)))
        return other

    def _forget(self) -> None:
        for cached in ("values", "arriving"):
            vars(self).pop(cached, None)
