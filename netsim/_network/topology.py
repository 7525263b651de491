"""The graph of a spec, with bypasses and recycles expanded into junctions and streams."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError, Place, listing, quote
from .._base.lazy import nx
from .._spec.records import Spec, Stream, Unit
from .._units.base import Role, UnitType
from .._units.registry import JUNCTION, OUTLET
from .._values.value import Value
from .reach import Flowing
from .splits import EdgeTable


class Edge(NamedTuple):
    """`rule` is rest, fraction, flow, exchange or side, or for a recycle, return and onward.

    `label` names the bypass, recycle or exchange that the edge stands for.
    `is_port` marks a separator's underflow.
    """

    source: int
    target: int
    rule: str
    value: Value | None
    place: Place
    label: str = ""
    is_port: bool = False

    @property
    def is_fixed(self) -> bool:
        return self.rule in ("flow", "exchange")


class Topology:
    """`graph` is the network. Its nodes are numbered, the feeds first, and its edges list their `lines`.

    The lines are the `edges`, which `table` holds as arrays so that a fit never touches the graph.
    """

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.names: list[str] = []
        self.types: list[UnitType] = []
        self.index: dict[str, int] = {}
        self.edges: list[Edge] = []
        for name in spec.feeds:
            self._add(name, JUNCTION)
        for name, unit in spec.units.items():
            if unit.type.role in (Role.PASSES, Role.ENDS, Role.COLLECTS):
                self._add(name, unit.type)
        if "outlet" not in self.index and any(stream.target == "outlet" for stream in spec.streams):
            self._add("outlet", OUTLET)
        self._connect()
        self.feeds = range(len(spec.feeds))
        self.outlets = [node for node, kind in enumerate(self.types) if kind.role is Role.ENDS]
        self.batches = [node for node, kind in enumerate(self.types) if kind.role is Role.COLLECTS]
        self.separators = [node for node, kind in enumerate(self.types) if kind.port]
        self.leaving: list[list[int]] = [[] for _ in self.names]
        for number, edge in enumerate(self.edges):
            if edge.rule != "exchange":
                self.leaving[edge.source].append(number)
        self.drawn_batches = [node for node in self.batches if self.leaving[node]]
        self.graph = self._graph()
        self._flowing: dict[bytes, Flowing] = {}
        self._check_splits()
        self._check_ports()
        self._check_ties()
        self.table = EdgeTable(
            len(self.names),
            [e.source for e in self.edges],
            [e.target for e in self.edges],
            [e.rule for e in self.edges],
        )
        self.table.is_split[self.batches] = False
        # What is a plain number in range is settled once, for every set of parameters.
        self.unsettled_fields = [
            (v, f) for v, f in spec.fields() if v.node.kind != "number" or not f.low < v.node.value < f.high
        ]
        unsettled = {id(value) for value, _ in self.unsettled_fields}
        self.varying_edges = [
            (i, edge.value) for i, edge in enumerate(self.edges) if edge.value and id(edge.value) in unsettled
        ]
        self.edge_constants = np.array(
            [e.value.node.value if e.value and id(e.value) not in unsettled else 1.0 for e in self.edges]
        )
        self.validated_units = [
            name for name, unit in spec.units.items() if type(unit.type).validate is not UnitType.validate
        ]

    @cached_property
    def volumes(self) -> list[Value]:
        """Those of all units and of their stagnant zones."""
        units = self.spec.units.values()
        return [value for unit in units for key, value in unit.values.items() if key.endswith("volume")]

    @cached_property
    def stirred_volumes(self) -> dict[int, Value]:
        """Those of the plain stirred tanks, by node."""
        stirred = (node for node, kind in enumerate(self.types) if kind.is_stirred)
        return {node: self.spec.units[self.names[node]].values["volume"] for node in stirred}

    @cached_property
    def is_point(self) -> Array:
        """By node: whether its type has no volume."""
        return np.array(["volume" not in kind.fields for kind in self.types])

    @cached_property
    def vents(self) -> list[int]:
        """For each tank with no stream out, the line of the exchange by which it is nearest to one."""
        exchanges = [(line, edge) for line, edge in enumerate(self.edges) if edge.rule == "exchange"]
        vents: dict[int, int] = {}
        while found := {
            edge.source: line
            for line, edge in exchanges
            if not (self.leaving[edge.source] or edge.source in vents)
            and (self.leaving[edge.target] or edge.target in vents)
        }:
            vents |= found
        return list(vents.values())

    def flowing(self, is_open: Array) -> Flowing:
        """The graph with only these lines open. Few patterns ever occur."""
        if (key := is_open.tobytes()) not in self._flowing:
            shut = {self.edges[line][:2] for line in np.flatnonzero(~is_open).tolist()}
            shut = {ends for ends in shut if not is_open[self.graph.edges[ends]["lines"]].any()}
            self._flowing[key] = Flowing(nx.restricted_view(self.graph, (), shut) if shut else self.graph)
        return self._flowing[key]

    def recycle_around(self, node: int) -> Edge | None:
        """The line of a recycle whose span is this one unit."""
        returns = (self.edges[line] for line in self.leaving[node] if self.edges[line].rule == "return")
        return next((edge for edge in returns if len(set(self.spec.units[edge.label].around)) == 1), None)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_flowing": {}}

    def _graph(self) -> Any:
        lines: dict[tuple[int, int], list[int]] = {}
        for number, edge in enumerate(self.edges):
            lines.setdefault((edge.source, edge.target), []).append(number)
        graph = nx.DiGraph()
        graph.add_nodes_from(range(len(self.names)))
        graph.add_edges_from((*ends, {"lines": numbers}) for ends, numbers in lines.items())
        return graph

    def _add(self, name: str, kind: UnitType) -> int:
        self.index[name] = len(self.names)
        self.names.append(name)
        self.types.append(kind)
        return self.index[name]

    def place(self, node: int) -> Place:
        name = self.names[node].partition(".")[0]
        holder = self.spec.feeds.get(name) or self.spec.units.get(name)
        return holder.place if holder else Place(self.spec.file)

    def error(self, node: int, message: str) -> InputError:
        section = "feeds" if node < len(self.spec.feeds) else "units"
        return InputError(f"{section}.{self.names[node]}: {message}", self.place(node))

    def _connect(self) -> None:
        spec = self.spec
        entry, exit_ = dict(self.index), dict(self.index)
        side_feeds: dict[str, str] = {}
        for name, unit in spec.units.items():
            if feed := unit.options.get("side_feed"):
                if side_feeds.setdefault(feed, name) != name:
                    message = f"{quote(feed)} already feeds {side_feeds[feed]}. Give each tube its own feed."
                    raise InputError(f"units.{name}.side_feed: {message}", unit.place)
                self.edges.append(Edge(self.index[feed], self.index[name], "side", None, unit.place))
            elif unit.type.role is Role.WRAPS:
                self._wrap(name, unit, entry, exit_)
            elif unit.type.role is Role.TIES:
                self._exchange(name, unit)
        for stream in spec.streams:
            self._check_ends(stream, side_feeds)
            ends = exit_[stream.source], entry[stream.target]
            source = spec.units.get(stream.source)
            is_port = source is not None and source.options.get(source.type.port) == stream.target
            self.edges.append(Edge(*ends, stream.rule, stream.value, stream.place, "", is_port))

    def _wrap(self, name: str, unit: Unit, entry: dict[str, int], exit_: dict[str, int]) -> None:
        first, last = unit.around[0], unit.around[-1]
        for end in unit.around:
            if (kind := self.spec.units[end].type).role is not Role.PASSES:
                message = f"{quote(end)} is a {kind.name}. Name units that the flow passes through."
                raise InputError(f"units.{name}.around: {message}", unit.place)
        if (kind := self.spec.units[last].type).port:
            message = (
                f"{quote(last)} is a {kind.name}, whose streams differ. End the span at a junction after it."
            )
            raise InputError(f"units.{name}.around: {message}", unit.place)
        if first != last and not (
            {first, last} <= set(self._streams) and nx.has_path(self._streams, first, last)
        ):
            message = f"no stream leads from {first} to {last}. Give [first, last] in the order of flow."
            raise InputError(f"units.{name}.around: {message}", unit.place)
        before, after = self._add(f"{name}.in", JUNCTION), self._add(f"{name}.out", JUNCTION)
        (value,) = unit.values.values()
        self.edges.append(Edge(before, entry[first], "rest", None, unit.place))
        line, onward = unit.type.line
        # A bypass leads from the span's entry to its exit, and a recycle the other way.
        ends = (exit_[last], before) if line == "return" else (before, after)
        self.edges.append(Edge(*ends, line, value, unit.place, name))
        self.edges.append(Edge(exit_[last], after, onward, None if onward == "rest" else value, unit.place))
        entry[first], exit_[last] = before, after

    @cached_property
    def _streams(self) -> Any:
        graph = nx.DiGraph()
        graph.add_edges_from((stream.source, stream.target) for stream in self.spec.streams)
        return graph

    def _exchange(self, name: str, unit: Unit) -> None:
        for end in unit.around:
            if not (kind := self.spec.units[end].type).is_stirred:
                message = (
                    f"{quote(end)} is a {kind.name}. Exchange ties two cstr units; others take 'stagnant'."
                )
                raise InputError(f"units.{name}.between: {message}", unit.place)
        one, other = (self.index[end] for end in unit.around)
        if one == other:
            raise InputError(f"units.{name}.between: name two different tanks.", unit.place)
        for ends in ((one, other), (other, one)):
            self.edges.append(Edge(*ends, "exchange", unit.values["flow"], unit.place, name))

    def _check_ends(self, stream: Stream, side_feeds: dict[str, str]) -> None:
        problem = None
        for end in (stream.source, stream.target):
            if end not in self.index and end != "outlet":
                kind = self.spec.units[end].type.name
                problem = (
                    f"{quote(end)} is a {kind} unit, which appears in no stream. Take it out of this one."
                )
        if stream.source in side_feeds:
            problem = f"{quote(stream.source)} is a side feed, which appears in no stream. Remove this one."
        elif stream.target in self.spec.feeds:
            problem = f"nothing can flow into the feed {quote(stream.target)}. Lead it to a unit or junction."
        elif stream.source == "outlet" or (not problem and self._role(stream.source) is Role.ENDS):
            problem = f"nothing can flow out of {quote(stream.source)}. Branch off before it."
        elif not problem and self._role(stream.source) is Role.COLLECTS and stream.rule != "flow":
            problem = (
                f"nothing can flow out of {quote(stream.source)} but by a pump. "
                f"State its flow: {{from: {stream.source}, to: {stream.target}, flow: 1}}."
            )
        if problem:
            raise InputError(f"streams: {problem}", stream.place)

    def _role(self, name: str) -> Role:
        return self.types[self.index[name]].role

    def _check_splits(self) -> None:
        for node, numbers in enumerate(self.leaving):
            rests = [self.edges[number] for number in numbers if self.edges[number].rule == "rest"]
            if len(rests) > 1:
                targets = listing(self.names[edge.target].partition(".")[0] for edge in rests)
                problem = (
                    f"{len(rests)} streams leave {quote(self.names[node])} with no share (to {targets})."
                )
                advice = "Give all but one a fraction or a flow: {from: a, to: b, fraction: 0.3}."
                raise InputError(f"streams: {problem} {advice}", rests[1].place)

    def _check_ports(self) -> None:
        for node in self.separators:
            name, port = self.names[node], self.types[node].port
            target, are_ports = (
                self.spec.units[name].options[port],
                {self.edges[line].is_port for line in self.leaving[node]},
            )
            if True not in are_ports:
                stream = f"{{from: {name}, to: {target}, fraction: 0.3}}"
                raise self.error(
                    node, f"no stream leads from here to its {port}, {target}. Add one: {stream}."
                )
            if False not in are_ports:
                raise self.error(node, f"its {port} is its only stream out. Add another: {name} -> outlet.")

    def _check_ties(self) -> None:
        whole = self.flowing(np.ones(len(self.edges), dtype=bool))
        fed = whole.downstream([*self.feeds, *self.batches])
        drained = whole.upstream(self.outlets + self.batches)
        by_stream = {edge.target for edge in self.edges if edge.rule != "exchange"}
        for node in range(len(self.names)):
            if node not in fed:
                raise self.error(node, "no stream leads here from a feed. Add one, or make it 'dead'.")
        for node in reversed(range(len(self.names))):
            stuck = node in by_stream and not self.leaving[node] and self.types[node].role is Role.PASSES
            if stuck or node not in drained:
                name = self.names[node].partition(".")[0]
                raise self.error(node, f"no stream leads from here to an outlet. Add one: {name} -> outlet.")
