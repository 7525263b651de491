"""The flows and balances of a network, written out from the statements that are also solved."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import sympy as sp

from .._balances.fluid import heat_released, wall_heat
from .._balances.notation import Equation, Notation, Quantity
from .._balances.operating import Operating
from .._network.flows import Network
from .._network.topology import Edge
from .._units.base import UnitType
from .._units.registry import JUNCTION
from .._values.expression import SYMBOLS
from .compact import flow_form
from .symbol_table import SymbolTable, t

MOST_UNITS = 40
TRACER = Quantity("C_", is_tracer=True)


def flow_equations(table: SymbolTable) -> list[Equation]:
    network, topology = table.reacting, table.reacting.topology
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
    """With a batch vessel nothing is steady. A gas's flows ahead of one are written as if they were."""

    def __init__(self, table: SymbolTable, network: Network, names: tuple[Any, Any], is_tracer: bool) -> None:
        self._table, self._network, self._topology, self._names = table, network, network.topology, names
        self._is_tracer = is_tracer
        self._arriving: dict[int, list[tuple[Edge, Any]]] = {}
        self._sides: dict[int, int] = {}
        for edge, flow in network.arriving:
            if edge.rule == "side" and self._operating(edge.target)[1].side_flow != 0:
                self._sides[edge.target] = edge.source
            else:
                self._arriving.setdefault(edge.target, []).append((edge, flow * self._running(edge.source)))

    def _running(self, node: int) -> Any:
        feed = self._network.spec.feeds.get(self._topology.names[node])
        if feed is None or "until" not in feed.values or not self._topology.batches:
            return 1
        return sp.Heaviside(self._network.number(feed.values["until"]) - t, 0)

    def _is_steady(self, node: int) -> bool:
        if self._is_tracer or node in self._topology.batches:
            return False
        return node in self._topology.feeds or self._network.spec.is_gas or not self._topology.batches

    def _operating(self, node: int) -> tuple[UnitType, Operating]:
        kind, unit = self._network.operating(node, self._is_tracer)
        if node in self._topology.batches:
            inflow = sum(flow for _, flow in self._arriving.get(node, ()))
            swells = self._network.spec.is_gas and not self._is_tracer
            moves = inflow != 0 or unit.drawn != 0 or swells
            volume = sp.Function(f"V_{unit.name}")(t) if moves else unit.values["volume"]
            expansion = sp.Function(f"phi_{unit.name}")(t) if swells else unit.expansion
            unit = unit._replace(values={**unit.values, "volume": volume}, inflow=inflow, expansion=expansion)
        return kind, unit._replace(inflow=sp.sympify(unit.inflow, strict=True))

    def _only_passes_on(self, node: int) -> bool:
        kind, unit = self._operating(node)
        is_plain = kind is JUNCTION and not {"temperature", "cooling.UA"} & unit.values.keys()
        arriving = self._arriving.get(node, [])
        is_lone = len(arriving) == 1 and not self._network.enrichment(arriving[0][0])
        return is_plain and is_lone and node not in self._topology.outlets

    def _notation(self, node: int, quantity: Quantity, **inflows: Any) -> Notation:
        numbers = self._table.numeric.values.get(self._topology.names[node], {})
        return Notation(
            self._operating(node)[1], numbers, quantity, self._is_steady(node), *self._names, t, **inflows
        )

    def _leaving(self, node: int, quantity: Quantity) -> Any:
        while self._only_passes_on(node):
            node = self._arriving[node][0][0].source
        return self._operating(node)[0].statement().domain.leaving(self._notation(node, quantity))

    def _carried(self, edge: Edge, quantity: Quantity) -> Any:
        value = self._leaving(edge.source, quantity)
        if quantity.is_tracer or not self._network.enrichment(edge):
            return value
        if quantity.is_thermal:
            return (
                _enrichment_symbol(self._network, edge, "h") * value if self._network.spec.is_gas else value
            )
        return _enrichment_symbol(self._network, edge, "j") * value

    def equations(self, quantity_in: Callable[[Operating], Quantity]) -> list[Equation]:
        topology, found = self._topology, []
        nodes = [n for n in sorted({*self._network.live, *topology.batches}) if n not in topology.feeds]
        nodes = sorted((n for n in nodes if not self._only_passes_on(n)), key=lambda n: n in topology.outlets)
        for node in nodes[:MOST_UNITS]:
            kind, unit = self._operating(node)
            quantity = quantity_in(unit)
            if quantity.is_enthalpy and "temperature" in unit.values:
                temperature = self._leaving(node, Quantity("T_"))
                found.append(
                    Equation(temperature, unit.values["temperature"], f"{unit.name}: held throughout")
                )
                continue
            streams = [(self._carried(edge, quantity), flow) for edge, flow in self._arriving.get(node, [])]
            side = self._leaving(self._sides[node], quantity) if node in self._sides else 0
            statement = kind.statement(unit.zones, unit.is_inert)
            first, *rest = statement.domain.written(
                statement, self._notation(node, quantity, streams=streams, side=side)
            )
            found += [first._replace(note=": ".join(filter(None, [topology.names[node], first.note]))), *rest]
        return found


def _enrichment_symbol(network: Network, edge: Edge, species: str) -> Any:
    topology = network.topology
    way = topology.types[edge.source].port if edge.is_port else "rest"
    return sp.Symbol(f"f_{species},{topology.names[edge.source]},{way}")


def enrichment_equations(table: SymbolTable) -> list[Equation]:
    network, found = table.reacting, dict[Any, Equation]()
    for edge, _ in network.arriving:
        for name, factor in network.enrichment(edge).items():
            note = "" if found else "for the species that are not listed, f = 1"
            symbol = _enrichment_symbol(network, edge, name)
            found.setdefault(symbol, Equation(symbol, flow_form(factor), note))
        if network.enrichment(edge) and table.spec.is_gas and _has_energy_balance(table):
            heat = _heat_enrichment(table, edge)
            found.setdefault(heat.left, heat)
    return list(found.values())


def _heat_enrichment(table: SymbolTable, edge: Edge) -> Equation:
    network = table.reacting
    fluid = table.mixture.fluid
    names = table.spec.species
    moles = [sp.Symbol(f"N_{name},{network.topology.names[edge.source]}") for name in names]
    state = [*moles, *[sp.S.One] * (fluid.width - len(moles))]
    factors = [
        _enrichment_symbol(network, edge, name) if name in network.enrichment(edge) else 1 for name in names
    ]
    share = sp.factor(fluid.separated(state, factors)[-1])
    return Equation(_enrichment_symbol(network, edge, "h"), share, "heat goes with the moles")


def _has_energy_balance(table: SymbolTable) -> bool:
    return table.spec.has_temperature and _one_temperature(table) is None


def tracer_balances(table: SymbolTable, names: tuple[Any, Any]) -> list[Equation]:
    return BalanceWriter(table, table.network, names, is_tracer=True).equations(lambda _: TRACER)


def reacting_balances(table: SymbolTable, names: tuple[Any, Any]) -> list[Equation]:
    spec, mixture = table.spec, table.mixture
    writer = BalanceWriter(table, table.reacting, names, is_tracer=False)

    def enthalpy_in(unit: Operating) -> Quantity:
        values = unit.values
        wall = (
            partial(wall_heat, values["cooling.UA"], values["cooling.temperature"])
            if "cooling.UA" in values
            else None
        )
        stem, density = ("h_", 1) if _counts_enthalpy(table) else ("T_", mixture.capacity or 1)
        return Quantity(stem, "q_rxn," if spec.has_heat_balance else "", density, wall, is_enthalpy=True)

    found = writer.equations(lambda _: Quantity(f"{_letter(table)}_j,", "r_j,"))
    if _has_energy_balance(table):
        found += writer.equations(enthalpy_in)
        if mixture.fluid.carries_capacity:
            found += writer.equations(lambda _: Quantity("kappa_", is_heat_capacity=True))
    return found


def _counts_enthalpy(table: SymbolTable) -> bool:
    """Where the heat capacity differs from place to place, the temperature cannot stand for it."""
    carries_capacity = table.mixture.fluid.carries_capacity and _has_energy_balance(table)
    return bool(table.spec.molar_heat_capacities) or carries_capacity


def _letter(table: SymbolTable) -> str:
    return "N" if table.spec.is_gas else "C"


def _one_temperature(table: SymbolTable) -> Any:
    stated = table.network.temperatures
    return next(iter(stated)) if len(stated) == 1 and not table.spec.has_heat_balance else None


def rate_laws(table: SymbolTable) -> tuple[dict[str, Any], list[Any]]:
    """The symbols of the state, and each reaction's rate in them."""
    spec = table.spec
    names = [f"C_{item}" for item in spec.species] + (["T"] if spec.has_temperature else [])
    state = {name: sp.Symbol(name, positive=True) for name in names}
    return state, [reaction.rate.evaluate(table.scope | state, SYMBOLS) for reaction in spec.reactions]


def local_equations(table: SymbolTable) -> list[Equation]:
    """What holds at every place: the rates, their heat and the gas law."""
    spec, mixture = table.spec, table.mixture
    state, laws = rate_laws(table)
    rates = sp.symbols(f"r_1:{len(spec.reactions) + 1}")
    found = [
        Equation(symbol, law, f"{item.equation}, in {', '.join(item.units)}" if item.units else item.equation)
        for symbol, law, item in zip(rates, laws, spec.reactions)
    ]
    counts = [mixture.counts(reaction) for reaction in spec.reactions]
    for i, name in enumerate(spec.species):
        found.append(
            Equation(sp.Symbol(f"r_{name}"), sp.Add(*(row[i] * rate for row, rate in zip(counts, rates))))
        )
    if spec.has_heat_balance:
        heat = sp.Add(
            *(heat_released(mixture.enthalpy(item, 0)) * rate for item, rate in zip(spec.reactions, rates))
        )
        for j in mixture.heat_carriers:
            heat += mixture.capacity_change(spec.reactions[j]) * state["T"] * rates[j]
        note = "heat released, by the enthalpies at 0 K" if spec.molar_heat_capacities else "heat released"
        found.append(Equation(sp.Symbol("q_rxn"), heat, note))
    if (temperature := _one_temperature(table)) is not None:
        found.append(Equation(state["T"], temperature, "everywhere"))
    return found + _gas_law(table, state) if spec.is_gas else found


def _gas_law(table: SymbolTable, measured: dict[str, Any]) -> list[Equation]:
    mixture, fluid, phi = table.mixture, table.mixture.fluid, sp.Symbol("phi")
    moles = [sp.Symbol(f"N_{name}") for name in table.spec.species]
    state = [*moles, sp.Symbol("kappa")] if fluid.carries_capacity else list(moles)
    if fluid.has_temperature:
        state.append(fluid.enthalpy(state, measured["T"]))
    expansion = fluid.expansion(state)
    found = [
        Equation(c, sp.cancel(value * expansion) / phi)
        for c, value in zip(measured.values(), fluid.measured(state)[: len(moles)])
    ]
    found.append(Equation(phi, expansion, "the ideal gas law"))
    if _counts_enthalpy(table):
        note = "enthalpy, from 0 K"
        if fluid.carries_capacity:
            note += "; κ is the heat capacity over the feed's"
        found.append(
            Equation(sp.Symbol("h"), sp.factor_terms(sp.expand((mixture.capacity or 1) * state[-1])), note)
        )
    return found


def given_equations(table: SymbolTable) -> list[Equation]:
    """What the feeds bring, and with a batch vessel what the units start with. What is not listed is zero."""
    spec, mixture, topology = table.spec, table.mixture, table.network.topology
    charged = [
        name
        for name, unit in spec.units.items()
        if unit.initial or topology.index.get(name) in topology.batches
    ]
    states = {name: (state, "") for name, state in mixture.feeds.items()}
    states |= {name: (mixture.initial(name), "at the start") for name in charged if topology.batches}
    found = []
    for name, (state, note) in list(states.items())[:MOST_UNITS]:
        stems = {f"{_letter(table)}_{item},": value for item, value in zip(spec.species, state) if value != 0}
        if _has_energy_balance(table):
            stems["T_"] = sp.cancel(mixture.fluid.temperature(state))
            stems |= {"kappa_": 1} if mixture.fluid.carries_capacity else {}
        if topology.index.get(name) in topology.batches:
            stems["V_"] = table.network.values[name]["volume"]
        for stem, value in stems.items():
            left = sp.Function(stem + name)(0) if note else sp.Symbol(stem + name)
            found.append(Equation(left, sp.sympify(value, strict=True), note))
    return found
