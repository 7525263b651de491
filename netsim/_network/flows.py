"""A network at one set of parameters: the values of its fields, and the flow in every stream.

The same code runs on floats, on batches of floats for a fit, and on sympy expressions.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._base.elimination import GraphSystem
from .._base.errors import InputError, quote
from .._units.base import Field, Operating, UnitType
from .._units.formula import is_zero
from .._units.registry import JUNCTION
from .._values.expression import FLOATS, Algebra
from .._values.value import Value
from .topology import Topology, reached

_ROUNDING = 1e-12
_ADDS_UP = 1e-6


class Network:
    """`through[node]` is the flow by streams, and `inflow[node]` all that arrives at the inlet.

    Values are checked when they are floats. `tidy` simplifies symbolic flows, and `expansion` gives
    a gas's volume in each unit over its volume as fed, since all flows here are as fed.
    """

    def __init__(
        self,
        topology: Topology,
        scope: Mapping[str, Any],
        algebra: Algebra = FLOATS,
        tidy: Callable[[Any], Any] | None = None,
        expansion: Mapping[int, float] | None = None,
    ) -> None:
        self.topology, self.spec, self.scope = topology, topology.spec, scope
        self._algebra, self._checked, self._tidy = algebra, algebra is FLOATS, tidy
        # For a batch of parameter sets: which of them make no sense.
        self.invalid: Any = False
        self._numbers = {id(value): self._number(value, field) for value, field in self.spec.fields()}
        self.values = {
            name: {key: self.number(value) for key, value in unit.values.items()}
            for name, unit in self.spec.units.items()
        }
        self.feed_flows = [self.number(feed.values["flow"]) for feed in self.spec.feeds.values()]
        if self._checked:
            self._check_units()
        self._solve(expansion or {})

    def number(self, value: Value) -> Any:
        return self._numbers[id(value)]

    @property
    def flow(self) -> Any:
        return sum(self.feed_flows)

    def volume_of(self, name: str) -> Any:
        return self.values[name].get("volume", 0) + self.values[name].get("stagnant.volume", 0)

    @property
    def volume(self) -> Any:
        return sum(self.volume_of(name) for name in self.values)

    def operating(self, node: int) -> tuple[UnitType, Operating]:
        name = self.topology.names[node]
        unit = self.spec.units.get(name)
        side = self.side_flow.get(node, 0)
        operating = Operating(
            name, self.values.get(name, {}), unit.options if unit else {}, self.inflow[node], side
        )
        if operating.is_empty:
            return JUNCTION, operating._replace(inflow=operating.flow, side_flow=0)
        return self.topology.types[node], operating

    def _number(self, value: Value, field: Field) -> Any:
        number = value.evaluate(self.scope, self._algebra)
        if not self._checked:
            if self._tidy is None:
                self.invalid = self.invalid | ~((number >= field.low) & (number <= field.high))
            return number
        if field.low < number <= field.high:
            return number
        if not field.above_low and field.low - _ROUNDING <= number <= field.high + _ROUNDING:
            return min(max(number, field.low), field.high)
        limit = f"above {field.low:g}" if field.above_low else f"{field.low:g} or more"
        limit = f"at most {field.high:g}" if number > field.high else limit
        shown = f"{quote(value.text)} comes to" if value.names or value.quantity else "it is"
        raise value.error(f"{shown} {number:.6g}, but it must be {limit}.")

    def _check_units(self) -> None:
        for name, unit in self.spec.units.items():
            if objection := unit.type.objection(self.values[name]):
                raise unit.values[objection[0]].error(objection[1])

    def _splits(self, expansion: Mapping[int, float]) -> list[tuple[Any, Any]]:
        """For each edge: its share of what leaves its source, and its fixed flow."""
        edges = self.topology.edges
        splits: list[tuple[Any, Any]] = []
        for edge in edges:
            value = self.number(edge.value) if edge.value else 1
            if edge.rule in ("flow", "exchange"):
                ends = (edge.source, edge.target if edge.rule == "exchange" else edge.source)
                splits.append(
                    (0, 2 * value / sum(expansion.get(end, 1) for end in ends) if expansion else value)
                )
            elif edge.rule in ("return", "onward"):
                splits.append(((value if edge.rule == "return" else 1) / (1 + value), 0))
            else:
                splits.append((value, 0))
        for node, numbers in enumerate(self.topology.leaving):
            if len(numbers) == 1 and edges[numbers[0]].value is None:
                continue
            stated = [splits[number] for number in numbers if edges[number].rule != "rest"]
            share, fixed = sum(split[0] for split in stated), sum(split[1] for split in stated)
            if self._checked and share > 1 + _ADDS_UP:
                problem = (
                    f"the fractions out of {self._name(node)} add up to {share:.6g}. Lower them to 1 at most."
                )
                raise InputError(f"streams: {problem}", edges[numbers[-1]].place)
            for number in (number for number in numbers if edges[number].rule == "rest"):
                splits[number] = (0.0 if self._checked and share > 1 - 1e-14 else 1 - share, -fixed)
        return splits

    def _solve(self, expansion: Mapping[int, float]) -> None:
        topology, size = self.topology, len(self.topology.names)
        splits = self._splits(expansion)
        carrying = [
            (edge, *split) for edge, split in zip(topology.edges, splits) if not all(map(is_zero, split))
        ]
        streams = [item for item in carrying if item[0].rule != "exchange"]
        running = [node for node in topology.feeds if not is_zero(self.feed_flows[node])]
        pumped = [edge.target for edge, _, fixed in streams if edge.rule == "flow" and not is_zero(fixed)]
        wet = reached(((edge.source, edge.target) for edge, _, _ in streams), running + pumped)
        links = [
            (e.target, e.source, share) for e, share, _ in streams if e.source in wet and not is_zero(share)
        ]
        constants = [*self.feed_flows, *[0] * (size - len(self.feed_flows))]
        for edge, _, fixed in streams:
            constants[edge.target] = constants[edge.target] + fixed
        try:
            self.through = GraphSystem(size, links, self._tidy).solve(constants)
        except (ZeroDivisionError, RuntimeError):
            raise self._trapped(links) from None
        self.edge_flows = [
            share * self.through[e.source] + fixed for e, (share, fixed) in zip(topology.edges, splits)
        ]
        if self._checked:
            self._check_flows(links)
        elif self._tidy:
            self.edge_flows = [self._tidy(flow) for flow in self.edge_flows]
        else:
            for flow in self.edge_flows:
                self.invalid = self.invalid | ~(np.asarray(flow) >= 0)
        flowing = [(edge, flow) for edge, flow in zip(topology.edges, self.edge_flows) if not is_zero(flow)]
        self.live = reached(((edge.source, edge.target) for edge, _ in flowing), running)
        self.arriving = [(edge, flow) for edge, flow in flowing if edge.source in self.live]
        self.inflow: list[Any] = [0] * size
        self.side_flow: dict[int, Any] = {}
        for edge, flow in self.arriving:
            if edge.rule == "side":
                self.side_flow[edge.target] = flow
            else:
                self.inflow[edge.target] = self.inflow[edge.target] + flow
        if self._tidy:
            self.inflow = [self._tidy(flow) for flow in self.inflow]

    def _name(self, node: int) -> str:
        name, _, end = self.topology.names[node].partition(".")
        return quote(self.spec.units[name].around[-1] if end else name)

    def _trapped(self, links: list[tuple[int, int, Any]]) -> InputError:
        node = max(links, key=lambda link: link[1] - link[0])[1] if links else 0
        ends = reached(((target, source) for target, source, _ in links), self.topology.outlets)
        node = max((source for _, source, _ in links if source not in ends), default=node)
        advice = "Send a fraction of it on, or fix the loop's flow with 'flow'."
        return self.topology.error(node, f"the flow in a loop through here has no way to an outlet. {advice}")

    def _check_flows(self, links: list[tuple[int, int, Any]]) -> None:
        edges, flows = self.topology.edges, self.edge_flows
        if self.flow and max(self.through) > 1e13 * max(
            self.flow, *(self.number(e.value) for e in edges if e.value), 0
        ):
            raise self._trapped(links)
        for node, numbers in enumerate(self.topology.leaving):
            if not numbers or (len(numbers) == 1 and edges[numbers[0]].value is None):
                continue
            arrives, leaves = self.through[node], sum(flows[n] for n in numbers if edges[n].rule != "rest")
            has_rest = any(edges[number].rule == "rest" for number in numbers)
            excess = leaves - arrives if has_rest else abs(leaves - arrives)
            if arrives >= 0 and excess > _ADDS_UP * arrives:
                problem = f"the streams out of {self._name(node)} take a flow of {leaves:.6g}, but {arrives:.6g} arrives"
                if all(edges[number].rule == "fraction" for number in numbers):
                    problem = (
                        f"the fractions out of {self._name(node)} add up to {leaves / arrives:.6g}, not 1"
                    )
                advice = "Lower them." if has_rest else "Correct them, or leave one stream to take the rest."
                raise InputError(f"streams: {problem}. {advice}", edges[numbers[-1]].place)
            for number in numbers:
                if edges[number].rule == "rest" and flows[number] < _ROUNDING * arrives:
                    flows[number] = 0.0
        if min(self.through) < -_ADDS_UP * max(self.through):
            raise self.topology.error(
                int(np.argmin(self.through)), "its flow is negative. Lower the fixed flows."
            )
