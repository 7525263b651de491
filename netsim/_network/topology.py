"""The graph of a spec, with bypasses and recycles expanded into junctions and streams."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError, Place, listing, quote
from .._spec.records import Spec, Stream, Unit
from .._units.base import UnitType
from .._units.registry import JUNCTION, TYPES
from .._values.value import Value
from .splits import EdgeTable

Node = TypeVar("Node")


class Edge(NamedTuple):
    """`rule` is rest, fraction, flow, exchange or side, or for a recycle, return and onward.

    `label` names the bypass, recycle or exchange that the edge stands for.
    """

    source: int
    target: int
    rule: str
    value: Value | None
    place: Place
    label: str = ""


class Topology:
    """Nodes are numbered: the feeds first, then units, wraps' junctions and the built-in outlet."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.names: list[str] = []
        self.types: list[UnitType] = []
        self.index: dict[str, int] = {}
        self.edges: list[Edge] = []
        for name in spec.feeds:
            self._add(name, JUNCTION)
        for name, unit in spec.units.items():
            if unit.type.role in ("flow", "outlet", "batch"):
                self._add(name, unit.type)
        if "outlet" not in self.index and any(stream.target == "outlet" for stream in spec.streams):
            self._add("outlet", TYPES["outlet"])
        self._connect()
        self.feeds = range(len(spec.feeds))
        self.outlets = [node for node, kind in enumerate(self.types) if kind.role == "outlet"]
        self.batches = [node for node, kind in enumerate(self.types) if kind.role == "batch"]
        self.leaving: list[list[int]] = [[] for _ in self.names]
        for number, edge in enumerate(self.edges):
            if edge.rule != "exchange":
                self.leaving[edge.source].append(number)
        self._check_splits()
        self._check_ties()
        self.table = EdgeTable(
            len(self.names),
            [e.source for e in self.edges],
            [e.target for e in self.edges],
            [e.rule for e in self.edges],
        )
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
        self.choosy_units = [
            name for name, unit in spec.units.items() if type(unit.type).objection is not UnitType.objection
        ]
        self._downstream: dict[tuple[bytes, tuple[int, ...]], tuple[frozenset[int], Array]] = {}

    def downstream(self, is_open: Array, starts: tuple[int, ...]) -> tuple[frozenset[int], Array]:
        """The nodes that the open edges lead to, and which edges start at one. Few patterns ever occur."""
        if (key := (is_open.tobytes(), starts)) not in self._downstream:
            sources, targets = self.table.sources, self.table.targets
            nodes = frozenset(reached(zip(sources[is_open].tolist(), targets[is_open].tolist()), starts))
            self._downstream[key] = nodes, np.isin(sources, list(nodes))
        return self._downstream[key]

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
            elif unit.type.role == "wrap":
                self._wrap(name, unit, entry, exit_)
            elif unit.type.role == "exchange":
                self._exchange(name, unit)
        for stream in spec.streams:
            self._check_ends(stream, side_feeds)
            ends = exit_[stream.source], entry[stream.target]
            self.edges.append(Edge(*ends, stream.rule, stream.value, stream.place))

    def _wrap(self, name: str, unit: Unit, entry: dict[str, int], exit_: dict[str, int]) -> None:
        first, last = unit.around[0], unit.around[-1]
        for end in unit.around:
            if (kind := self.spec.units[end].type).role != "flow":
                message = f"{quote(end)} is a {kind.name}. Name units that the flow passes through."
                raise InputError(f"units.{name}.around: {message}", unit.place)
        if first != last and not self._leads(first, last):
            message = f"no stream leads from {first} to {last}. Give [first, last] in the order of flow."
            raise InputError(f"units.{name}.around: {message}", unit.place)
        before, after = self._add(f"{name}.in", JUNCTION), self._add(f"{name}.out", JUNCTION)
        (value,) = unit.values.values()
        self.edges.append(Edge(before, entry[first], "rest", None, unit.place))
        if unit.type.name == "bypass":
            self.edges.append(Edge(before, after, "fraction", value, unit.place, name))
            self.edges.append(Edge(exit_[last], after, "rest", None, unit.place))
        else:
            self.edges.append(Edge(exit_[last], before, "return", value, unit.place, name))
            self.edges.append(Edge(exit_[last], after, "onward", value, unit.place))
        entry[first], exit_[last] = before, after

    def _leads(self, first: str, last: str) -> bool:
        return last in reached(((stream.source, stream.target) for stream in self.spec.streams), [first])

    def _exchange(self, name: str, unit: Unit) -> None:
        for end in unit.around:
            if (kind := self.spec.units[end].type.name) != "cstr":
                message = f"{quote(end)} is a {kind}. Exchange ties two cstr units; others take 'stagnant'."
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
        elif stream.source == "outlet" or (
            not problem and self.types[self.index[stream.source]].role != "flow"
        ):
            problem = f"nothing can flow out of {quote(stream.source)}. Branch off before it."
        if problem:
            raise InputError(f"streams: {problem}", stream.place)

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

    def _check_ties(self) -> None:
        fed = reached(((edge.source, edge.target) for edge in self.edges), self.feeds)
        drained = reached(((edge.target, edge.source) for edge in self.edges), self.outlets + self.batches)
        by_stream = {edge.target for edge in self.edges if edge.rule != "exchange"}
        for node, kind in enumerate(self.types):
            if node not in fed and (kind.role != "batch" or node in by_stream):
                raise self.error(node, "no stream leads here from a feed. Add one, or make it 'dead'.")
        for node in reversed(range(len(self.names))):
            stuck = node in by_stream and not self.leaving[node] and self.types[node].role == "flow"
            if stuck or node not in drained:
                name = self.names[node].partition(".")[0]
                raise self.error(node, f"no stream leads from here to an outlet. Add one: {name} -> outlet.")


def reached(pairs: Iterable[tuple[Node, Node]], starts: Iterable[Node]) -> set[Node]:
    """The nodes that can be reached along (from, to) pairs. networkx would add a tenth to every start-up."""
    following = defaultdict(list)
    for source, target in pairs:
        following[source].append(target)
    found = set(starts)
    pending = list(found)
    while pending:
        for node in following[pending.pop()]:
            if node not in found:
                found.add(node)
                pending.append(node)
    return found
