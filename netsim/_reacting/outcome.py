"""The names of results, such as `X_A` and `tank.C_B`, and expressions of them."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError, quote, suggest
from .._network.flows import Network
from .._network.views import unit_flows
from .._spec.records import Spec
from .._values import expression
from .._values.expression import ARRAYS, Malformed, Node
from .chemistry import Chemistry
from .solver import Solution

_KINDS = {"T": "temperature", "flow": "flow", "volume": "volume"}


class Outcome(NamedTuple):
    """`values` are floats, or arrays over time; NaN is undefined. `formed` is by species, net."""

    values: dict[str, Any]
    formed: dict[str, Any]
    parameters: Mapping[str, float]

    def evaluate(self, node: Node) -> Any:
        scope = ChainMap(
            self.values, {f"formed {k}": v for k, v in self.formed.items()}, dict(self.parameters)
        )
        with np.errstate(all="ignore"):
            return expression.evaluate(
                node, {name: np.float64(0) + scope[name] for name in expression.names(node)}, ARRAYS
            )


def stream_values(chemistry: Chemistry, states: Array, flow: Any, swelling: Any = None) -> dict[str, Any]:
    """Concentrations, temperature and true flow, from states that may have a leading axis of time."""
    swelling = chemistry.expansion(states) if swelling is None else swelling
    columns = np.moveaxis(chemistry.cleaned(states), -1, 0)
    values = {
        name: column if name == "T" else column / swelling
        for name, column in zip(chemistry.state_names, columns)
    }
    return values | {"flow": flow * swelling}


def overall(
    chemistry: Chemistry, scope: Mapping[str, float], values: dict[str, Any], fed: Array, left: Array
) -> Outcome:
    """`fed` and `left` are moles, or molar flows, by species."""
    formed = {}
    for i, name in enumerate(chemistry.species):
        formed[name] = left[..., i] - fed[..., i]
        if (fed[..., i] > 0).any():
            with np.errstate(all="ignore"):
                values[f"X_{name}"] = np.where(fed[..., i] > 0, -formed[name] / fed[..., i], np.nan)[()] + 0.0
    return Outcome(values, formed, scope)


def add_units(
    outcome: Outcome, network: Network, chemistry: Chemistry, by_unit: Mapping[str, Mapping[str, Any]]
) -> None:
    """A unit that is not in `by_unit` has no concentrations."""
    for name, flow in unit_flows(network).items():
        unit = network.spec.units.get(name)
        values: dict[str, Any] = {"flow": flow}
        if not (unit and unit.type.role in ("wrap", "exchange")):
            values = dict.fromkeys(chemistry.state_names, np.nan) | values
        if unit and "volume" in unit.values:
            values["volume"] = network.values[name]["volume"]
        outcome.values.update(
            {f"{name}.{key}": value for key, value in (values | dict(by_unit.get(name, {}))).items()}
        )


def mixed_outcome(network: Network, chemistry: Chemistry, state: Array) -> Outcome:
    chemistry.check_conserved(state)
    values = stream_values(chemistry, state, network.flow)
    return overall(chemistry, network.scope, values, chemistry.mixed, chemistry.cleaned(state))


def steady_outcome(solution: Solution, with_units: bool = True) -> Outcome:
    network, chemistry, balances, state, _ = solution
    topology, outlets = network.topology, balances.mesh.outlets
    flows = {
        outlets[topology.names[node]]: network.inflow[node]
        for node in topology.outlets
        if node in network.live
    }
    outcome = mixed_outcome(
        network, chemistry, np.average(state[list(flows)], axis=0, weights=list(flows.values()))
    )
    if with_units:
        through = np.array([network.through[topology.index[name]] for name in outlets], dtype=float)
        columns = {
            key: column.tolist()
            for key, column in stream_values(chemistry, solution.leaving(), through).items()
        }
        by_unit = {
            name: {key: column[i] for key, column in columns.items()} for i, name in enumerate(outlets)
        }
        add_units(outcome, network, chemistry, by_unit)
    return outcome._replace(values={name: float(value) for name, value in outcome.values.items()})


def result_names(network: Network, chemistry: Chemistry) -> list[str]:
    outcome = Outcome(dict.fromkeys([*chemistry.state_names, "flow"], 0.0), {}, {})
    spec = network.spec
    supplied = [feed.concentrations | feed.mole_fractions for feed in spec.feeds.values()]
    supplied += [unit.initial for unit in spec.units.values() if unit.type.role == "batch"]
    outcome.values.update({f"X_{name}": 0.0 for given in supplied for name in given})
    add_units(outcome, network, chemistry, {})
    return list(outcome.values)


def read_result(text: str, label: str, spec: Spec, names: list[str]) -> Node:
    """An expression of results and parameters, with `yield` and `selectivity` spelled out."""
    known = dict.fromkeys([*names, *spec.parameters, "pi", "R_gas"])

    def convert(node: Node) -> Node:
        if node.kind in ("yield", "selectivity"):
            for arg in node.args:
                if arg.value not in spec.species:
                    raise Malformed(
                        f"{node.kind} takes two species. {suggest(str(arg.value or ''), spec.species)}"
                    )
            top, bottom = (Node("name", value=f"formed {arg.value}") for arg in node.args)
            return Node(
                "product",
                (top, Node("invert", (Node("negate", (bottom,)) if node.kind == "yield" else bottom,))),
            )
        if node.kind == "name" and node.value not in known:
            raise Malformed(f"{quote(node.value)} is not a result here. {suggest(node.value, known)}")
        return node._replace(args=tuple(map(convert, node.args)))

    try:
        return convert(expression.parse(text, ("yield", "selectivity")))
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
