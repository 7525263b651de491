"""A network in symbols as an outside solver needs it, with the rate laws as they are solved."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any

import sympy as sp

from .._balances.operating import Operating
from .._engine.chemistry import Chemistry
from .._engine.compiling import TINY
from .._engine.laws import guarded_law
from .._engine.mixture import Mixture
from .._network.flows import Expansion, Network
from .._spec.records import Reaction
from .._tracer.signals import probe_shares
from .._units.base import UnitType
from .._values.expression import SYMBOLS, Algebra, evaluate, exact
from .compact import flow_form
from .symbol_table import SymbolTable

# Inert, since sympy's own are slow and would judge by signs that a solver does not keep to.
_MAX, _MIN, _ABS = sp.Function("max"), sp.Function("min"), sp.Function("abs")


def _least(*args: Any) -> Any:
    return reduce(_MIN, dict.fromkeys(args))


_ALGEBRA: dict[str, Any] = dict(SYMBOLS) | {
    "max": lambda *args: reduce(_MAX, args),
    "min": _least,
    "abs": _ABS,
}


def free_coefficients(reaction: Reaction, network: Network) -> dict[str, sp.Expr]:
    """By species, those of a row of `stoichiometry` that parameters could give either sign."""
    counts = {} if reaction.left else reaction.counts(network.number)
    return {name: count for name, count in counts.items() if sp.sympify(count).free_symbols}


class Solvable:
    """A system that `is_algebraic` has a balance for each tank, so the parameters that count tanks are
    `fixed`. Its laws have no floors, at which a root finder would stall, but a symbol for each throttle.
    """

    def __init__(self, table: SymbolTable, is_algebraic: bool) -> None:
        spec, self.numeric, self.fresh = table.spec, table.numeric, table.fresh
        counts = [value for value, field in spec.fields() if field.is_count and is_algebraic]
        self.fixed = [name for name in spec.parameters if any(name in value.names for value in counts)]
        scope = dict(table.scope)
        for name in spec.order:
            if name in self.fixed:
                scope[name] = exact(self.numeric.scope[name])
            elif name in table.derived and is_algebraic:
                scope[name] = spec.parameters[name].value.evaluate(scope, SYMBOLS)
        self.network = Network(self.numeric.topology, scope, SYMBOLS, flow_form)
        self.mixture, self.expansions = Mixture(self.network), table.expansions
        if spec.is_gas:
            self.network = self.network.expanded(
                Expansion(self.expansions | self.mixture.feed_expansion, {}, {})
            )
        self.exits = {node: flow_form(share) for node, share in probe_shares(self.network, None).items()}
        self.own_values = {symbol: self.numeric.scope[name] for name, symbol in table.symbols.items()}

        self.chemistry = Chemistry(self.numeric)
        self._measured = [sp.Dummy(positive=True) for _ in self.chemistry.state_names]
        self._throttles = {c: sp.Dummy() for c in self._measured[: len(spec.species)]}
        scope |= dict(zip(self.chemistry.state_names, self._measured))
        orders = [evaluate(node, scope, _ALGEBRA) for node in self.chemistry.kinetics.orders]
        stated = [reaction.rate.evaluate(scope, _ALGEBRA) for reaction in spec.reactions]
        numbers = [order for order in orders if order.is_number]
        self._laws = [self._guarded(*pair, numbers, is_algebraic) for pair in zip(stated, spec.reactions)]

    def _guarded(self, law: Any, reaction: Reaction, orders: list[Any], is_algebraic: bool) -> Any:
        def present(c: Any) -> Any:
            return c if law.is_rational_function(c) else _MAX(c, TINY)

        def throttle(c: Any, floor: Any) -> Any:
            if not is_algebraic:
                return c / floor
            return sp.S.One if law.xreplace({c: sp.S.Zero}) == 0 else self._throttles[c]

        floors = [sp.Float(TINY if is_algebraic else f"{floor:.3g}") for floor in self.chemistry.floors]
        algebra: Algebra = _ALGEBRA | {"present": present, "throttle": throttle}
        counts = [reaction.counts(self.numeric.number).get(name, 0) for name in self.network.spec.species]
        free = free_coefficients(reaction, self.network)
        counts = [free.get(name, count) for name, count in zip(self.network.spec.species, counts)]
        return guarded_law(law, counts, dict(zip(self._measured, floors)), orders, algebra)[0]

    def can_run_out(self, name: str) -> list[bool]:
        """For each species, whether a reaction in this unit would go on without it."""
        running = [law for law, runs in zip(self._laws, self.runs_in(name)) if runs]
        return [any(law.has(throttle) for law in running) for throttle in self._throttles.values()]

    def units(self) -> list[tuple[UnitType, Operating]]:
        """In the order of flow."""
        network, topology = self.network, self.network.topology
        nodes = [node for loop in network.flowing.loops for node in loop if node in network.live]
        return [network.operating(node) for node in nodes if node not in topology.feeds]

    def runs_in(self, name: str) -> tuple[bool, ...]:
        return self.chemistry.conditions(name).active

    def rates(self, state: list[Any], throttles: Sequence[Any] = ()) -> list[Any]:
        measured = dict(zip(self._measured, map(sp.sympify, self.mixture.fluid.measured(state))))
        measured |= dict(zip(self._throttles.values(), throttles))
        rates = [law.xreplace(measured) for law in self._laws]
        return rates + [rates[j] * self.mixture.fluid.temperature(state) for j in self.mixture.heat_carriers]

    def results(self, leaving: list[Any]) -> dict[str, Any]:
        species, mixed = self.network.spec.species, self.mixture.mixed
        conversions = {
            f"X_{name}": 1 - left / fed for name, left, fed in zip(species, leaving, mixed) if fed != 0
        }
        return dict(zip(self.chemistry.state_names, self.mixture.fluid.measured(leaving))) | conversions
