"""The flows and balances of a network, as each unit type states them."""

from __future__ import annotations

from typing import Any

import sympy as sp

from .._units.balance import Equation, Terms
from .._units.registry import JUNCTION
from .._values.expression import SYMBOLS, exact
from .setting import Setting, t

MOST_UNITS = 40


def _label(name: str) -> str:
    return name.replace(".", ",")


def flow_equations(setting: Setting) -> list[Equation]:
    network, topology = setting.network, setting.network.topology
    units = [
        node
        for node in sorted(network.live)
        if node not in topology.feeds and "." not in topology.names[node]
    ]
    flows = {
        topology.names[node]: network.through[node]
        for node in units[:MOST_UNITS]
        if network.through[node] != 0
    }
    flows |= {edge.label: flow for edge, flow in network.arriving if edge.label}
    return [Equation(sp.Symbol(f"Q_{name}"), sp.sympify(flow, strict=True)) for name, flow in flows.items()]


class BalanceWriter:
    def __init__(self, setting: Setting) -> None:
        self._network = setting.network
        self._z = setting.fresh("z", "x", "zeta")
        self._index = setting.fresh("i", "m", integer=True)
        self._arriving: dict[int, list[tuple[int, Any]]] = {}
        self._sides: dict[int, int] = {}
        for edge, flow in self._network.arriving:
            if edge.rule == "side":
                self._sides[edge.target] = edge.source
            else:
                self._arriving.setdefault(edge.target, []).append((edge.source, flow))

    def _terms(self, node: int, steady: bool, inlet: Any = None, side: Any = sp.S.Zero) -> Terms:
        return Terms(_label(self._network.topology.names[node]), steady, inlet, side, self._z, self._index, t)

    def _kind(self, node: int) -> Any:
        topology = self._network.topology
        return (
            topology.types[node]
            if node in topology.batches
            else JUNCTION
            if node in topology.feeds
            else self._network.operating(node)[0]
        )

    def _only_passes_on(self, node: int) -> bool:
        is_plain = self._kind(node) is JUNCTION and node not in self._network.topology.outlets
        return is_plain and len(self._arriving.get(node, ())) == 1 and node not in self._sides

    def _leaving(self, node: int, steady: bool) -> Any:
        while self._only_passes_on(node):
            node = self._arriving[node][0][0]
        return self._kind(node).outlet_symbol(self._terms(node, steady))

    def equations(self, steady: bool) -> list[Equation]:
        network, topology, found = self._network, self._network.topology, []
        nodes = [
            n
            for n in sorted({*network.live, *topology.batches})
            if n not in topology.feeds and not self._only_passes_on(n)
        ]
        for node in sorted(nodes, key=lambda node: node in topology.outlets)[:MOST_UNITS]:
            kind, unit = self._kind(node), network.operating(node)[1]
            unit = unit._replace(inflow=sp.sympify(unit.inflow, strict=True))
            streams = [(self._leaving(source, steady), flow) for source, flow in self._arriving.get(node, [])]
            side = self._leaving(self._sides[node], steady) if node in self._sides else sp.S.Zero
            if unit.side_flow == 0 and node in self._sides:
                streams.append((side, network.side_flow[node]))
            own, supply = self._terms(node, steady), sp.Add(*(flow * c for c, flow in streams))
            if len(streams) < 2:
                equations = kind.balances(
                    unit, self._terms(node, steady, streams[0][0] if streams else sp.S.Zero, side)
                )
            elif kind.symbol == "tank":
                first, *rest = kind.balances(unit, self._terms(node, steady, sp.S.Zero, side))
                equations = [first._replace(right=first.right + supply), *rest]
            elif "volume" not in kind.fields:
                equations = [Equation(unit.inflow * own.c(), supply, "streams mix")]
            else:
                mixing = Equation(unit.inflow * own.c(part="in"), supply, "streams mix")
                equations = [mixing, *kind.balances(unit, self._terms(node, steady, own.c(part="in"), side))]
            name, note = topology.names[node], equations[0].note
            found += [
                equations[0]._replace(
                    note=name + f": {note}" * bool(note and len(streams) + ("volume" in kind.fields) > 1)
                ),
                *equations[1:],
            ]
        return found


def rate_laws(setting: Setting) -> tuple[dict[str, Any], list[Any]]:
    """The symbols of the state, and each reaction's rate in them."""
    spec = setting.spec
    state = {
        name: sp.Symbol(name, positive=True)
        for name in (*(f"C_{item}" for item in spec.species), *["T"] * spec.has_temperature)
    }
    return state, [reaction.rate.evaluate(setting.scope | state, SYMBOLS) for reaction in spec.reactions]


def rate_equations(setting: Setting) -> list[Equation]:
    spec, network = setting.spec, setting.network
    symbols = sp.symbols(f"r_1:{len(spec.reactions) + 1}")
    found = [
        Equation(symbol, law, item.equation + f", in {', '.join(item.units or ())}" * bool(item.units))
        for symbol, law, item in zip(symbols, rate_laws(setting)[1], spec.reactions)
    ]
    for name in spec.species:
        formed = sp.Add(
            *(exact(item.change.get(name, 0)) * symbol for item, symbol in zip(spec.reactions, symbols))
        )
        found.append(Equation(sp.Symbol(f"r_{name}"), formed))
    if spec.heat_capacity:
        capacity, temperature = network.number(spec.heat_capacity), sp.Symbol("T")
        heat = sp.Add(
            *(
                -network.number(item.enthalpy) * symbol
                for item, symbol in zip(spec.reactions, symbols)
                if item.enthalpy
            )
        )
        found.append(
            Equation(sp.Symbol("r_T"), heat / capacity, "T obeys the same balances, with this as its rate")
        )
        for name, values in network.values.items():
            if "cooling.UA" in values:
                cooling = (
                    values["cooling.UA"]
                    * (values["cooling.temperature"] - temperature)
                    / network.volume_of(name)
                )
                found.append(Equation(sp.Symbol(f"r_T,{name}"), (heat + cooling) / capacity, "with cooling"))
    held = [
        (name, values["temperature"]) for name, values in network.values.items() if "temperature" in values
    ]
    return found + [Equation(sp.Symbol(f"T_{name}"), value, "held") for name, value in held]
