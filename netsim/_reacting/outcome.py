"""The names of results, such as `X_A` and `tank.C_B`, and expressions of them."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError, quote, suggest
from .._engine.chemistry import Chemistry
from .._engine.solver import Solution
from .._network.flows import Network
from .._network.summary import unit_flows
from .._spec.records import Spec
from .._units.base import Role
from .._values import expression
from .._values.expression import ARRAYS, Malformed, Node
from .duty import Solved, duty, has_duty, units_with_a_known_duty

# Above this, a conversion is better told in logs.
DEEP_CONVERSION = 0.999
_KINDS = {"T": "temperature", "flow": "flow", "volume": "volume", "duty": "power"}


class Outcome(NamedTuple):
    """`values` are floats, or arrays over time; NaN is undefined.

    `moles` has what is fed, left and formed of each species, under such names as "left A".
    """

    values: dict[str, Any]
    moles: dict[str, Any]
    parameters: Mapping[str, Any]

    def evaluate(self, node: Node) -> Any:
        scope = ChainMap(self.values, self.moles, dict(self.parameters))
        with np.errstate(all="ignore"):
            return expression.evaluate(
                node, {name: np.float64(0) + scope[name] for name in expression.names(node)}, ARRAYS
            )


def stream_values(chemistry: Chemistry, states: Array, flow: Any) -> dict[str, Any]:
    """Concentrations, temperature and true flow, from states with any leading axes."""
    states = chemistry.cleaned(states)
    measured = chemistry.fluid.measured(np.moveaxis(states, -1, 0))
    del measured[len(chemistry.species) : chemistry.fluid.species]
    return dict(zip(chemistry.state_names, measured)) | {"flow": flow * chemistry.expansion(states)}


def overall(
    chemistry: Chemistry, scope: Mapping[str, float], values: dict[str, Any], fed: Array, left: Array
) -> Outcome:
    """`fed` and `left` are moles, or molar flows, by species."""
    moles: dict[str, Any] = {}
    for i, name in enumerate(chemistry.species):
        formed = left[..., i] - fed[..., i]
        moles |= {f"fed {name}": fed[..., i], f"left {name}": left[..., i], f"formed {name}": formed}
        if (fed[..., i] > 0).any():
            with np.errstate(all="ignore"):
                values[f"X_{name}"] = np.where(fed[..., i] > 0, -formed / fed[..., i], np.nan)[()] + 0.0
    return Outcome(values, moles, scope)


def _ratio(top: str, bottom: str) -> Node:
    return Node("product", (Node("name", value=top), Node("invert", (Node("name", value=bottom),))))


def counts_moles(node: Node) -> bool:
    """Whether an expression needs what is fed and left."""
    return any(name.startswith(("X_", "fed ", "left ", "formed ")) for name in expression.names(node))


def share_left(species: str) -> Node:
    """1 - X, with all its digits."""
    return _ratio(f"left {species}", f"fed {species}")


# The functions of species, each with the expression that it stands for.
RESULT_FUNCTIONS: dict[str, Callable[..., Node]] = {
    "yield": lambda product, used: Node("negate", (_ratio(f"formed {product}", f"formed {used}"),)),
    "selectivity": lambda one, other: _ratio(f"formed {one}", f"formed {other}"),
    "log_removal": lambda name: Node("log10", (_ratio(f"fed {name}", f"left {name}"),)),
}


def unit_results(
    network: Network, chemistry: Chemistry, names: list[str], leaving: Mapping[str, Any]
) -> dict[str, Any]:
    """`leaving` has each key's value for each of the `names`. Any other unit has no concentrations."""
    rows, results = {name: row for row, name in enumerate(names)}, {}
    units, lines = network.spec.units, (Role.WRAPS, Role.TIES)
    columns = [(key, leaving[key] if rows else ()) for key in chemistry.state_names]
    for name, flow in unit_flows(network).items():
        unit, row = units.get(name), rows.get(name)
        if unit and unit.type.role in lines:
            results[f"{name}.flow"] = flow
            continue
        for key, column in columns:
            results[f"{name}.{key}"] = np.nan if row is None else column[row]
        results[f"{name}.flow"] = flow if row is None else leaving["flow"][row]
        if unit and "volume" in unit.values:
            results[f"{name}.volume"] = network.number(unit.values["volume"])
        if unit and has_duty(unit):
            results[f"{name}.duty"] = np.nan
    # The line of a bypass, recycle or exchange carries a gas at its true volume too.
    for edge, flow in network.arriving if chemistry.is_gas and rows else ():
        if edge.label and edge.value and edge.is_fixed:
            results[f"{edge.label}.flow"] = network.number(edge.value)
        elif edge.label:
            source = leaving["flow"][rows[network.topology.names[edge.source]]]
            results[f"{edge.label}.flow"] = source * flow / network.through[edge.source]
    return results


def duties(solved: Solved, present: Collection[str]) -> dict[str, Any]:
    return {
        f"{name}.duty": duty(solved, name)
        for name in units_with_a_known_duty(solved.network)
        if name in present
    }


def mixed_outcome(network: Network, chemistry: Chemistry, state: Array) -> Outcome:
    chemistry.check_conserved(state)
    values = stream_values(chemistry, state, network.flow)
    return overall(chemistry, network.scope, values, chemistry.mixed, chemistry.cleaned(state))


def steady_outcome(solution: Solution, with_units: bool = True) -> Outcome:
    network, chemistry, system, state, _ = solution
    topology, outlets = network.topology, system.mesh.outlets
    flows = {
        outlets[topology.names[node]]: network.inflow[node]
        for node in topology.outlets
        if node in network.live
    }
    outcome = mixed_outcome(
        network, chemistry, np.average(state[list(flows)], axis=0, weights=list(flows.values()))
    )
    values = outcome.values
    if with_units:
        through = np.array([network.through[topology.index[name]] for name in outlets], dtype=float)
        leaving = {
            key: column.tolist()
            for key, column in stream_values(chemistry, solution.leaving(), through).items()
        }
        values |= unit_results(network, chemistry, list(outlets), leaving) | duties(solution, outlets)
    return outcome._replace(values={name: float(value) for name, value in values.items()})


def result_names(network: Network, chemistry: Chemistry) -> list[str]:
    spec = network.spec
    supplied = [feed.concentrations | feed.mole_fractions for feed in spec.feeds.values()]
    supplied += [unit.initial for unit in spec.units.values() if unit.type.role is Role.COLLECTS]
    conversions = dict.fromkeys(f"X_{name}" for given in supplied for name in given)
    return [*chemistry.state_names, "flow", *conversions, *unit_results(network, chemistry, [], {})]


def read_result(text: str, label: str, spec: Spec, names: list[str]) -> Node:
    """An expression of results and parameters, with the functions of species spelled out."""
    known = dict.fromkeys([*names, *spec.parameters, "pi", "R_gas"])

    def convert(node: Node) -> Node:
        if node.kind in RESULT_FUNCTIONS:
            for arg in (arg for arg in node.args if arg.value not in spec.species):
                raise Malformed(
                    f"{node.kind} takes the names of species. {suggest(str(arg.value or ''), spec.species)}"
                )
            return RESULT_FUNCTIONS[node.kind](*(arg.value for arg in node.args))
        if node.kind == "name" and node.value not in known:
            raise Malformed(f"{quote(node.value)} is not a result here. {suggest(node.value, known)}")
        return node._replace(args=tuple(map(convert, node.args)))

    try:
        return convert(
            expression.parse(
                text, {name: spelled.__code__.co_argcount for name, spelled in RESULT_FUNCTIONS.items()}
            )
        )
    except Malformed as error:
        raise InputError(f"{label}: cannot read {quote(text)}: {error}") from None


def value_of(outcome: Outcome, node: Node) -> Any:
    """NaN where a result is undefined, such as the conversion of a species that is not fed this time."""
    try:
        return outcome.evaluate(node)
    except KeyError:
        return np.nan


def kind_of(name: str) -> str | None:
    """The kind of quantity that a result's name stands for, if it is a plain name."""
    if not ("_" + name.replace(".", "_")).isidentifier():
        return None
    last = name.rpartition(".")[2]
    return {"C_": "concentration", "X_": "number"}.get(last[:2], _KINDS.get(last))
