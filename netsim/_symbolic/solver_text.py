"""The balances of tanks and plug flow as Python, for results that have no closed form or may leave it."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import sympy as sp

from .._balances import staged
from .._balances.axial import Axial
from .._balances.coefficients import Coefficients
from .._balances.fluid import wall_heat
from .._balances.operating import Operating
from .._units.base import UnitType
from . import runtime_solver
from .compact import flow_form
from .solvable import Solvable

Code = Callable[[Any], str]
_NEEDED = ("reaction", "loss", "side", "convection", "growth", "backmixing")


def has_solver(solvable: Solvable) -> bool:
    """Whether every unit is tanks or plug flow."""
    return all(
        not kind.statement().domain.has_length or _is_plug_flow(kind, unit) for kind, unit in solvable.units()
    )


def _is_plug_flow(kind: UnitType, unit: Operating) -> bool:
    return isinstance(kind.statement().domain, Axial) and kind.coefficients(unit)[0].backmixing == 0


def solver_source() -> str:
    """The solver, with the very functions by which netsim divides a fraction of a tank."""
    source = inspect.getsource(runtime_solver)
    imports = source[source.index("from scipy") : source.index("\nfrom ..")]
    shared = "\n\n".join(inspect.getsource(function) for function in (staged.whole_and_fraction, staged.bank))
    for name in ("np.", "special.", "def "):
        shared = shared.replace(name, "def _" if name == "def " else f"_{name}")
    shared = shared.replace("Any", "_Any").replace("math.floor", "int").replace("_ROUNDING", "1e-9")
    return f"{imports}\n\n{shared}\n\n{source[source.index('class _Plant') :]}"


def plant_text(solvable: Solvable, names: Mapping[str, str], words: dict[Any, str], code: Code) -> str:
    """`code` prints with the `words`, to which this adds its own."""
    network, mixture, topology = solvable.network, solvable.mixture, solvable.network.topology
    state = [sp.Dummy() for _ in range(mixture.fluid.width)]
    entries = list(solvable.chemistry.state_names)
    if mixture.fluid.carries_capacity:
        entries.insert(-1, "the heat capacity")
    words |= {symbol: f"_x[{i}]" for i, symbol in enumerate(state)}
    words |= {
        symbol: f"_phi.get({topology.names[node]!r}, 1.0)" for node, symbol in solvable.expansions.items()
    }

    def listed(values: Any) -> str:
        return f"[{', '.join(code(sp.sympify(value)) for value in values)}]"

    lines = [
        f"# _x holds {', '.join(entries)}" + (", per volume as fed." if network.spec.is_gas else "."),
        "_plant = _Plant(",
        f"    rates=lambda _x: {listed(solvable.rates(state))},",
        f"    stoichiometry=[{', '.join(map(listed, mixture.stoichiometry()))}],",
        f"    mixed={listed(mixture.mixed)},",
        ")",
        *(f"_plant.feed({name!r}, {listed(fed)})" for name, fed in mixture.feeds.items()),
        *(_unit_text(solvable, kind, unit, state, code) for kind, unit in solvable.units()),
    ]
    for edge, flow in network.arriving:
        kind, unit = network.operating(edge.target)
        if edge.rule != "side" or unit.side_flow == 0:
            arguments = [
                repr(topology.names[edge.source]),
                repr(unit.name),
                code(kind.coefficients(unit)[0].intake * flow),
            ]
            if factors := network.enrichment(edge):
                stream = listed(
                    mixture.fluid.separated(state, [factors.get(name, 1) for name in network.spec.species])
                )
                share = code(sp.sympify(network.port_share(edge.source)))
                # With all its flow going one way, a separator separates nothing.
                arguments.append(f"separated=(lambda _x: {stream}) if 0 < {share} < 1 else None")
            lines.append(f"_plant.stream({', '.join(arguments)})")
    exits = " + ".join(
        f"({code(sp.sympify(share))})*_plant.states[_plant.outlets[{topology.names[node]!r}]]"
        for node, share in solvable.exits.items()
    )
    results = ", ".join(
        f"{name!r}: {code(sp.sympify(value))}" for name, value in solvable.results(state).items()
    )
    swells = network.spec.is_gas and any(edge.is_fixed for edge in topology.edges)
    expansion = f"lambda _x: {code(sp.sympify(mixture.fluid.expansion(state)))}" if swells else "None"
    lines += ["", "def _results():", f"    _x = _np.maximum({exits}, 0)", f"    return {{{results}}}", ""]
    lines.append(f"return _plant, {expansion}, _results")
    body = "".join(f"    {line}\n" if line else "\n" for line in lines)
    return f"def _network({', '.join(['_phi', *names.values()])}):\n{body}"


def _unit_text(solvable: Solvable, kind: UnitType, unit: Operating, state: list[Any], code: Code) -> str:
    def balance(own: Coefficients) -> str:
        needed = (*_NEEDED, "wall") if "cooling.UA" in unit.values else _NEEDED
        terms = [f"{key}={code(flow_form(value))}" for key in needed if (value := getattr(own, key)) != 0]
        if len(own.exchange) > 1:
            terms.append(f"exchange=[{', '.join(code(sp.sympify(flow)) for flow in own.exchange)}]")
        return f"dict({', '.join(terms)})"

    fluid, values = solvable.mixture.fluid, unit.values
    arguments = [
        f"[{', '.join(map(balance, kind.coefficients(unit)))}]",
        f"runs={list(solvable.runs_in(unit.name))}",
    ]
    if "temperature" in values:
        arguments.append(f"held=lambda _x: {code(fluid.enthalpy(state, values['temperature']))}")
    if "cooling.UA" in values:
        heat = wall_heat(values["cooling.UA"], values["cooling.temperature"], fluid.temperature(state))
        arguments.append(f"wall=lambda _x: {code(heat / solvable.mixture.capacity)}")
    if not kind.statement().domain.has_length:
        return f"_plant.tanks({unit.name!r}, {code(sp.sympify(values.get('n', 1)))}, {', '.join(arguments)})"
    if unit.side_flow != 0:
        arguments.append(f"side={unit.options['side_feed']!r}")
    return f"_plant.tube({unit.name!r}, {', '.join(arguments)})"
