"""A network in the user's own symbols, and the closed forms that are found for it."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from .._network.flows import Network
from .._values.expression import SYMBOLS, exact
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
    """

    value: Any
    steps: dict[Any, Any] = field(default_factory=dict)
    poles: list[list[Any]] = field(default_factory=list)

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


class Setting:
    """`derived` holds the parameters that are expressions of others. They keep their own symbols."""

    def __init__(self, numeric: Network, overrides: Mapping[str, Value]) -> None:
        spec = self.spec = numeric.spec
        self.numeric, self.overrides = numeric, overrides
        self.symbols = {
            name: sp.Symbol(name, positive=True) if numeric.scope[name] >= 0 else sp.Symbol(name, real=True)
            for name in spec.parameters
        }
        self.scope = {"pi": sp.pi, "R_gas": exact(spec.system.constants()["R_gas"])} | self.symbols
        self.derived = {
            name: spec.parameters[name].value.evaluate(self.scope, SYMBOLS)
            for name in spec.order
            if name not in overrides and set(spec.parameters[name].value.names) & self.symbols.keys()
        }
        self.network = Network(numeric.topology, self.scope, SYMBOLS, flow_form)
        self._taken = {
            *spec.parameters,
            "s",
            "t",
            *(f"{prefix}_{name}" for prefix in "CX" for name in spec.species),
        }
        self.steps: dict[Any, Any] = {}

    def fresh(self, *wishes: str, **assumptions: bool) -> Any:
        """A symbol whose name the user has not taken."""
        numbered = (f"{wishes[0]}{'_' * wishes[0][-1].isdigit()}{n}" for n in itertools.count(2))
        name = next(name for name in itertools.chain(wishes, numbered) if name not in self._taken)
        self._taken.add(name)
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
