"""A network at one set of parameters: the values of its fields, and the flow in every stream.

The same code runs on floats, on batches of floats for a fit, on traced numbers and on sympy expressions.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._balances.fluid import as_fed
from .._balances.formula import is_zero
from .._balances.operating import Operating, zone_names
from .._base.arrays import Array
from .._base.elimination import GraphSystem
from .._base.errors import InputError, listing, quote
from .._spec.library import is_library_name
from .._spec.parameters import Scope, varying_values
from .._spec.schedules import follows_time
from .._units.base import Field, Role, UnitType
from .._units.registry import JUNCTION
from .._values.expression import FLOATS, Algebra
from .._values.value import Value
from .reach import Flowing
from .splits import as_list, nonzero
from .topology import Edge, Topology

ROUNDING = 1e-12
_ADDS_UP = 1e-6


class Expansion(NamedTuple):
    """A gas's true volume over its volume as fed, by node: as it leaves, and on average `inside`."""

    leaving: Mapping[int, Any]
    inside: Mapping[int, Any]
    tank_shares: Mapping[int, tuple[float, ...]]


_NO_EXPANSION = Expansion({}, {}, {})


def range_error(value: Value, field: Field, number: float) -> InputError:
    limit = f"above {field.low:g}" if field.above_low else f"{field.low:g} or more"
    limit = f"at most {field.high:g}" if number > field.high else limit if np.isfinite(number) else "finite"
    shown = f"{quote(value.text)} comes to" if value.names or value.quantity else "it is"
    return value.error(f"{shown} {number:.6g}, but it must be {limit}.")


class Network:
    """`through[node]` is the flow by streams, `inflow[node]` all that arrives at the inlet, and `live`
    the nodes that flow from a feed reaches.

    Values are checked when they are floats. `tidy` simplifies symbolic flows. With a gas's
    `expansion`, every flow counts volumes as fed.
    """

    def __init__(
        self,
        topology: Topology,
        scope: Mapping[str, Any],
        algebra: Algebra = FLOATS,
        tidy: Callable[[Any], Any] | None = None,
        expansion: Expansion = _NO_EXPANSION,
    ) -> None:
        self.expansion = expansion
        self.topology, self.spec, self.scope = topology, topology.spec, scope
        self._algebra, self._checked, self._tidy = algebra, algebra is FLOATS, tidy
        self.is_symbolic = tidy is not None
        # For a batch of parameter sets: which of them make no sense.
        self.invalid: Any = False
        self._numbers = self._evaluate_fields()
        self.feed_flows = [self.number(feed.values["flow"]) for feed in self.spec.feeds.values()]
        for node in topology.feeds if expansion.leaving else ():
            self.feed_flows[node] = as_fed(self.feed_flows[node], expansion.leaving.get(node, 1))
        self.flow: Any = sum(self.feed_flows)
        for name in topology.validated_units if self._checked else ():
            unit = self.spec.units[name]
            if fault := unit.type.validate({key: self.number(value) for key, value in unit.values.items()}):
                raise unit.values[fault[0]].error(fault[1])
        self._solve()

    def _evaluate_fields(self) -> dict[int, Any]:
        return {id(value): self._number(value, field) for value, field in self.topology.unsettled_fields}

    @cached_property
    def varying(self) -> list[Value]:
        """The values that follow the time."""
        return varying_values(self.spec, self.scope.overrides) if isinstance(self.scope, Scope) else []

    @property
    def warnings(self) -> tuple[str, ...]:
        """For any result but a transient."""
        changed = self.scope.overrides if isinstance(self.scope, Scope) else ()
        return (*self.spec.warnings, *self.time_zero_warnings, *self.resizing_warnings(changed))

    def resizing_warnings(self, changed: Collection[str]) -> list[str]:
        """Some saved fits write each volume as a fitted time multiplied by the flow v0."""
        spec = self.spec
        if "v0" not in changed or is_library_name(spec.file):
            return []
        times = {name for name in spec.free if name == "tau" or name.startswith("tau_")}
        volumes = [unit.values["volume"] for unit in spec.units.values() if "volume" in unit.values]
        if not any("v0" in volume.names and not times.isdisjoint(volume.names) for volume in volumes):
            return []
        return [
            "The volumes follow v0, so with another v0 this is a vessel of another size. For the same "
            "vessel at another flow, put the tested flow in place of v0 in each volume, or fit it again."
        ]

    @property
    def time_zero_warnings(self) -> list[str]:
        labels = [value.label for value in self.varying if follows_time(value)]
        verb = "varies" if len(labels) == 1 else "vary"
        note = "Only a transient follows that; all other results are for the values at time zero."
        return [f"{listing(labels, 4)} {verb} in time. {note}"] if labels else []

    def expanded(self, expansion: Expansion) -> Network:
        return Network(self.topology, self.scope, self._algebra, self._tidy, expansion)

    def number(self, value: Value) -> Any:
        known = self._numbers.get(id(value))
        return self._algebra["number"](value.node.value) if known is None else known

    def exact(self, number: float) -> Any:
        return self._algebra["number"](number)

    @cached_property
    def values(self) -> dict[str, dict[str, Any]]:
        """Each unit's fields."""
        return {
            name: {key: self.number(value) for key, value in unit.values.items()}
            for name, unit in self.spec.units.items()
        }

    @cached_property
    def temperatures(self) -> set[Any]:
        """All the different ones that the spec states."""
        return {self.number(value) for value, field in self.spec.fields() if field.kind == "temperature"}

    @cached_property
    def arriving(self) -> list[tuple[Edge, Any]]:
        """The edges that carry flow from a feed, with their flows."""
        return [
            (self.topology.edges[edge], self.edge_flows[edge])
            for edge in np.flatnonzero(self.is_carrying).tolist()
        ]

    def volume_of(self, name: str) -> Any:
        values = self.values[name]
        return sum((values[f"{zone}.volume"] for zone in zone_names(values)), values.get("volume", 0))

    @property
    def volume(self) -> Any:
        return sum(map(self.number, self.topology.volumes))

    def operating(self, node: int, for_tracer: bool = False) -> tuple[UnitType, Operating]:
        name = self.topology.names[node]
        unit = self.spec.units.get(name)
        values = {key: self.number(value) for key, value in unit.values.items()} if unit else {}
        operating = Operating(
            name,
            values,
            unit.options if unit else {},
            self.inflow[node],
            self.side_flow.get(node, 0),
            self.expansion.inside.get(node, 1),
            self.expansion.tank_shares.get(node, ()),
            self.drawn(node) if node in self.topology.drawn_batches else 0,
            not for_tracer or self.spec.has_inert_tracer or unit is None or unit.is_inert,
        )
        if operating.is_empty and self.topology.types[node].role is not Role.COLLECTS:
            return JUNCTION, operating._replace(inflow=operating.flow, side_flow=0, is_inert=True)
        return self.topology.types[node], operating

    def drawn(self, node: int) -> Any:
        return sum(self.edge_flows[line] for line in self.topology.leaving[node])

    def enrichment(self, edge: Edge) -> dict[str, Any]:
        """The concentrations in a stream over those in its source, for the species in which they differ."""
        kind = self.topology.types[edge.source]
        if not kind.port or (share := self.port_share(edge.source)) is None:
            return {}
        return kind.enrichment(self.values[self.topology.names[edge.source]], edge.is_port, share)

    def idle_ports(self) -> list[str]:
        """Warnings of separators that cannot separate, since all the flow goes one way."""
        names = [
            self.topology.names[node]
            for node in self.topology.separators
            if node in self.live and self.port_share(node) is None
        ]
        return [f"All the flow leaves {name} one way, so it separates nothing." for name in names]

    def port_flows(self, node: int) -> tuple[Any, Any]:
        """The flow in a separator's underflow, and in all its other streams."""
        lines = self.topology.leaving[node]
        port, rest = (
            sum(self.edge_flows[line] for line in lines if self.topology.edges[line].is_port is side)
            for side in (True, False)
        )
        return port, rest

    def port_share(self, node: int) -> Any:
        """The share of a separator's flow in its underflow. None if all goes one way."""
        port, rest = self.port_flows(node)
        if is_zero(port) or is_zero(rest):
            return None
        return self._tidy(port / (port + rest)) if self._tidy else port / (port + rest)

    def _number(self, value: Value, field: Field) -> Any:
        number = value.evaluate(self.scope, self._algebra)
        if not self._checked:
            if self._tidy is None:
                self.invalid = self.invalid | ~((number >= field.low) & (number <= field.high))
            return number
        if field.low < number <= field.high:
            return number
        if not field.above_low and field.low - ROUNDING <= number <= field.high + ROUNDING:
            return min(max(number, field.low), field.high)
        raise range_error(value, field, number)

    def _edge_values(self) -> Array:
        topology = self.topology
        if self._tidy:
            return np.array(
                [self.number(edge.value) if edge.value else 1 for edge in topology.edges], dtype=object
            )
        varying = [self.number(value) for _, value in topology.varying_edges]
        batch = () if self._checked else np.broadcast_shapes(*map(np.shape, (*varying, self.flow)))
        values: Array = np.add.outer(topology.edge_constants, np.zeros(batch))
        for (edge, _), number in zip(topology.varying_edges, varying):
            values[edge] = number
        return values

    def _as_fed(self, values: Array) -> Array:
        """A stated flow is a true volume: as it leaves its source, or for an exchange midway."""
        leaving = self.expansion.leaving
        for line, edge in enumerate(self.topology.edges if leaving else ()):
            if edge.is_fixed:
                ends = (edge.source, edge.target if edge.rule == "exchange" else edge.source)
                values[line] = as_fed(2 * values[line], sum(leaving.get(node, 1) for node in ends))
        return values

    def _surpluses(self) -> dict[int, Any]:
        """By node: what leaves it beyond what arrives. That is nothing, but for a gas that swells in time."""
        return {}

    def _solve(self) -> None:
        topology, table = self.topology, self.topology.table
        share, fixed = table.splits(self._as_fed(self._edge_values()))
        if self._checked and share.min(initial=1.0) < 1e-14:
            if share[edge := int(share.argmin())] < -_ADDS_UP:
                raise self._split_error(
                    table.sources[edge],
                    f"the fractions out of {{}} add up to {1 - share[edge]:.6g}. Lower them to 1 at most.",
                )
            share[table.rule["rest"] & (share < 1e-14)] = 0.0
        if surpluses := self._surpluses():
            share[topology.vents] = 1.0
        running = tuple(node for node in topology.feeds if not is_zero(self.feed_flows[node]))
        is_shared, is_pumped = nonzero(share), nonzero(fixed) & table.is_stream
        pumps = table.targets[is_pumped & table.rule["flow"]].tolist()
        possible = topology.flowing(is_shared | is_pumped)
        linked = (
            is_shared & possible.marks(possible.downstream((*running, *pumps, *surpluses)))[table.sources]
        )
        constants = table.total(fixed[is_pumped], table.targets[is_pumped])
        for node in running:
            constants[node] = self.feed_flows[node]
        for node, surplus in surpluses.items():
            constants[node] += surplus
        links = list(
            zip(table.targets[linked].tolist(), table.sources[linked].tolist(), as_list(share[linked]))
        )
        try:
            self.through = GraphSystem(table.size, links, self._tidy, not self._checked).solve(
                as_list(constants)
            )
        except (ZeroDivisionError, RuntimeError):
            raise self._trapped(links) from None
        through = np.array(self.through, dtype=share.dtype)
        flows = share * through[table.sources] + fixed
        if self._checked:
            if not abs(through).max() <= 1e13 * (self.flow + abs(fixed).sum()):
                raise self._trapped(links)
            self._check_splits(through, flows)
        elif self._tidy:
            flows = np.array([self._tidy(flow) for flow in flows], dtype=object)
        else:
            self._check_batch(through, flows)
        is_open = nonzero(flows)
        self.flowing = topology.flowing(is_open)
        self.live = self.flowing.downstream((*running, *topology.drawn_batches))
        self.is_carrying = is_open & self.flowing.marks(self.live)[table.sources]
        self.edge_flows = as_list(flows)
        at_inlet = self.is_carrying & ~table.rule["side"]
        self.inflow = as_list(table.total(flows[at_inlet], table.targets[at_inlet]))
        self.inflow = [self._tidy(flow) for flow in self.inflow] if self._tidy else self.inflow
        sides = np.flatnonzero(self.is_carrying & table.rule["side"]).tolist()
        self.side_flow: dict[int, Any] = {
            topology.edges[edge].target: self.edge_flows[edge] for edge in sides
        }

    def _check_batch(self, through: Array, flows: Array) -> None:
        self.invalid = self.invalid | ~(flows >= 0).all(axis=0)

    def _split_error(self, node: int, message: str) -> InputError:
        """`message` has a {} for the unit's name."""
        topology = self.topology
        name, _, end = topology.names[node].partition(".")
        name = quote(self.spec.units[name].around[-1] if end else name)
        return InputError(
            f"streams: {message.format(name)}", topology.edges[topology.leaving[node][-1]].place
        )

    def _trapped(self, links: list[tuple[int, int, Any]]) -> InputError:
        ends = Flowing.along((source, target) for target, source, _ in links).upstream(self.topology.outlets)
        node = max(
            (source for _, source, _ in links if source not in ends), default=links[-1][1] if links else 0
        )
        advice = "Send a fraction of it on, or fix the loop's flow with 'flow'."
        return self.topology.error(node, f"the flow in a loop through here has no way to an outlet. {advice}")

    def _taken(self, through: Array, flows: Array) -> tuple[Array, Array]:
        """By node: what the streams with a stated share take, and whether that does not add up."""
        table = self.topology.table
        taken = table.total((flows.T * (table.is_stream & ~table.rule["rest"])).T, table.sources)
        excess = np.where(table.has_rest, (taken - through).T, abs(taken - through).T)
        return taken, (table.is_split & (excess > _ADDS_UP * abs(through).T)).T

    def _check_splits(self, through: Array, flows: Array) -> None:
        table = self.topology.table
        if not table.is_split.any():
            return
        taken, is_faulty = self._taken(through, flows)
        faulty = np.flatnonzero(is_faulty)
        # A fault upstream makes flows negative further on, so the first sound one is named.
        for node in sorted(faulty.tolist(), key=lambda node: through[node] < 0):
            problem = (
                f"the streams out of {{}} take a flow of {taken[node]:.6g}, but {through[node]:.6g} arrives"
            )
            if np.ndim(swelling := self.expansion.leaving.get(node, 1)) == 0 and swelling != 1:
                problem = (
                    f"the streams out of {{}} take a flow of {taken[node] * swelling:.6g}, "
                    f"but the gas that leaves it comes to {through[node] * swelling:.6g}"
                )
            if table.rule["fraction"][self.topology.leaving[node]].all():
                problem = f"the fractions out of {{}} add up to {taken[node] / through[node]:.6g}, not 1"
            advice = (
                "Lower them."
                if table.has_rest[node]
                else "Correct them, or leave one stream to take the rest."
            )
            raise self._split_error(node, f"{problem}. {advice}")
        flows[table.rule["rest"] & (flows < ROUNDING * through[table.sources])] = 0.0
