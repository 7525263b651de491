"""A network in the user's own symbols, and the closed forms that are found for it."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from .._base.elimination import GraphSystem
from .._base.letters import base_and_index
from .._engine.mixture import Mixture
from .._network.flows import Expansion, Network
from .._values.expression import SYMBOLS, exact
from .._values.schedule import AS_NUMBERS, TIME
from .._values.value import Value
from .compact import flow_form

s, t = sp.Symbol("s", positive=True), sp.Symbol("t", nonnegative=True)
# delayed(d, f) is f at t - d from then on, and zero before.
delayed = sp.Function("delayed")
# Brackets that sympy cannot multiply out.
bracket = sp.Function("bracket")


@dataclass
class Form:
    """`steps` name parts of `value`, each in terms of those before it.

    Each list in `poles` holds rates that the formula takes to differ; where they meet it has a limit.
    Where they meet at the spec's own values, `limit` is (parameter, its value there, the formula there).
    """

    value: Any
    steps: dict[Any, Any] = field(default_factory=dict)
    poles: list[list[Any]] = field(default_factory=list)
    limit: tuple[Any, Any, Any] | None = None

    def needed_steps(self) -> dict[Any, Any]:
        wanted = self.value.free_symbols.union(*(pole.free_symbols for group in self.poles for pole in group))
        needed = {}
        for name, definition in reversed(self.steps.items()):
            if name in wanted:
                needed[name] = definition
                wanted |= definition.free_symbols
        return dict(reversed(needed.items()))

    def inlined(self) -> Any:
        known: dict[Any, Any] = {}
        for name, definition in self.needed_steps().items():
            known[name] = definition.xreplace(known)
        return self.value.xreplace(known)


class SymbolTable:
    """`derived` holds the parameters that are expressions of others. They keep their own symbols.

    `network` is what a tracer sees, and `reacting` what reactions do. They differ for a gas, whose
    expansion in each unit is one of the symbols in `expansions` unless the temperatures give it.
    """

    def __init__(self, numeric: Network, overrides: Mapping[str, Value]) -> None:
        spec = self.spec = numeric.spec
        self.numeric, self.overrides = numeric, overrides
        self.symbols: dict[str, Any] = {}
        shortest = {base_and_index(name): name for name in sorted(spec.parameters, key=len, reverse=True)}
        for name in spec.parameters:
            marks = ["positive" if numeric.scope[name] >= 0 else "real"]
            marks += ["verbatim"] * (shortest[base_and_index(name)] != name)
            self.symbols[name] = sp.Symbol(name, **dict.fromkeys(marks, True))
        self.scope = {"pi": sp.pi, "R_gas": exact(spec.system.constants()["R_gas"])} | self.symbols
        self.scope |= {TIME: sp.S.Zero, AS_NUMBERS: numeric.scope}
        self.derived = {
            name: spec.parameters[name].value.evaluate(self.scope, SYMBOLS)
            for name in spec.order
            if name not in overrides and set(spec.parameters[name].value.names) & self.symbols.keys()
        }
        self.network = self.reacting = Network(numeric.topology, self.scope, SYMBOLS, flow_form)
        taken = {
            *spec.parameters,
            "s",
            "t",
            *(f"{prefix}_{name}" for prefix in "CX" for name in spec.species),
        }
        self._looks = set(map(base_and_index, taken))
        self.steps: dict[Any, Any] = {}
        self.mixture = Mixture(self.network)
        self.expansions: dict[int, Any] = {}
        if spec.is_gas:
            self._expand()

    def _expand(self) -> None:
        topology, fed = self.network.topology, self.mixture.feed_expansion
        for node in sorted(self.network.live.difference(topology.feeds)):
            self.expansions[node] = self.fresh(f"phi_{topology.names[node]}".replace(".", ","), positive=True)
        self.reacting = self.network.expanded(Expansion(self.expansions | fed, {}, {}))
        known = (
            self._without_reaction()
            if self.spec.has_temperature
            else dict.fromkeys(self.expansions, sp.S.One)
        )
        self.network = self.network.expanded(Expansion(known | fed, known, {}))

    def _without_reaction(self) -> dict[int, Any]:
        """The expansion is then in proportion to the temperature, and mixes as that does."""
        network, topology = self.reacting, self.reacting.topology
        temperatures = [sample.temperature for sample in self.mixture.samples.values()]
        given = {node: temperature / temperatures[0] for node, temperature in enumerate(temperatures)}
        for node, symbol in self.expansions.items():
            values = network.values.get(topology.names[node], {})
            if "temperature" in values:
                given[node] = values["temperature"] / temperatures[0]
            elif "cooling.UA" in values or node in network.side_flow:
                given[node] = symbol
        links = [
            (e.target, e.source, q / network.inflow[e.target])
            for e, q in network.arriving
            if e.target not in given
        ]
        size = len(topology.names)
        found = GraphSystem(size, links, flow_form).solve([given.get(node, 0) for node in range(size)])
        unknown = self.expansions.values()
        return {
            node: own if found[node].has(*unknown) else found[node] for node, own in self.expansions.items()
        }

    def fresh(self, *wishes: str, **assumptions: bool) -> Any:
        """A symbol that looks like none of the user's."""
        numbered = (f"{wishes[0]}{'_' * wishes[0][-1].isdigit()}{n}" for n in itertools.count(2))
        name = next(n for n in itertools.chain(wishes, numbered) if base_and_index(n) not in self._looks)
        self._looks.add(base_and_index(name))
        return sp.Symbol(name, **assumptions)

    def name_step(self, wish: str, definition: Any) -> Any:
        symbol = next((name for name, known in self.steps.items() if known == definition), None)
        if symbol is None:
            symbol = self.fresh(wish)
            self.steps[symbol] = definition
        return symbol

    def form(self, value: Any, poles: list[list[Any]] | None = None) -> Form:
        form = Form(
            sp.sympify(value, strict=True), self.steps, [group for group in poles or [] if len(group) > 1]
        )
        form.steps = form.needed_steps()
        return form

    def at_own_values(self, expression: Any) -> complex:
        values = {symbol: sp.Float(self.numeric.scope[name]) for name, symbol in self.symbols.items()}
        return complex(self.form(expression).inlined().xreplace(values))
