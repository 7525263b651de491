"""A unit's balances in the names that a reader sees."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._base.lazy import sp
from .operating import Operating
from .statement import UnitEquations, symbols


class Equation(NamedTuple):
    left: Any
    right: Any
    note: str = ""


class Quantity(NamedTuple):
    """What is balanced, by the stems of its name and its rate's. With no `rate` none of it forms.

    There is `density` times as much per volume as the name stands for. `wall` takes the temperature.
    """

    stem: str
    rate: str = ""
    density: Any = 1
    wall: Callable[[Any], Any] | None = None
    is_tracer: bool = False
    is_enthalpy: bool = False
    is_heat_capacity: bool = False

    @property
    def is_thermal(self) -> bool:
        return self.is_enthalpy or self.is_heat_capacity


@dataclass(frozen=True)
class Notation:
    """One quantity in one unit. `numbers` are the unit's fields at the spec's own values.

    `streams` are the (value, flow) pairs that arrive. `index` counts tanks.
    """

    unit: Operating
    numbers: Mapping[str, float]
    quantity: Quantity
    is_steady: bool
    z: Any
    index: Any
    t: Any
    streams: Sequence[tuple[Any, Any]] = ()
    side: Any = 0

    def named(self, stem: str, part: str, *where: Any) -> Any:
        name = stem + ",".join(filter(None, [self.unit.name.replace(".", ","), part]))
        arguments = where if self.is_steady else (*where, self.t)
        return sp.Function(name)(*arguments) if arguments else sp.Symbol(name)

    def c(self, *where: Any, part: str = "") -> Any:
        return self.named(self.quantity.stem, part, *where)

    @property
    def inlet(self) -> Any:
        return self.streams[0][0] if len(self.streams) == 1 else self.c(part="in")

    def mixing(self) -> list[Equation]:
        if len(self.streams) < 2:
            return []
        supply = sp.Add(*(flow * value for value, flow in self.streams))
        return [Equation(self.unit.inflow * self.inlet, supply, "streams mix")]

    def leaves(self, value: Any, note: str = "what leaves") -> Equation:
        return Equation(self.c(part="out"), value, note)

    def filled_in(self, expression: Any, meanings: dict[Any, Any]) -> Any:
        """A term of a statement, with the unit's own values for its fields."""
        expression = sp.sympify(expression)
        fields = {
            field: self.unit.value_of(field.name) for field in expression.free_symbols if field.is_positive
        }
        return expression.xreplace({key: sp.sympify(value) for key, value in (fields | meanings).items()})

    def element(
        self,
        equations: UnitEquations,
        *where: Any,
        transport: Any = 0,
        share: Any = 1,
        inlet: Any = 0,
        part: str = "",
        note: str = "",
    ) -> list[Equation]:
        """The balances of a share of the unit. The domain gives the `transport` that the flux makes."""
        u, quantity, found = symbols(), self.quantity, []
        parts = [",".join(filter(None, [part, balance.part])) for balance in equations.balances]
        states = {balance.state: self.c(*where, part=own) for balance, own in zip(equations.balances, parts)}
        carried = states | {u.C_in: inlet, u.C_side: self.side}
        for balance, own in zip(equations.balances, parts):
            state = states[balance.state]
            meanings = {symbol: quantity.density * value for symbol, value in carried.items()} | {
                u.r: self.named(quantity.rate, own, *where) if quantity.rate else 0,
                u.wall: quantity.wall(self.named("T_", own, *where)) if quantity.wall else 0,
            }
            terms = [share * self.filled_in(term, meanings) for term in sp.Add.make_args(balance.source)]
            if not balance.part:
                terms += [quantity.density * term for term in sp.Add.make_args(sp.sympify(transport))]
            label = f"{balance.part} zone" if balance.part else note
            found.append(
                Equation(self.rise(share * self.filled_in(balance.holdup, meanings)), sp.Add(*terms), label)
            )
            if quantity.is_tracer:
                found.append(Equation(state.subs(self.t, 0), sp.S.Zero, "at the start"))
        return found

    def rise(self, holdup: Any) -> Any:
        if self.is_steady or holdup == 0:
            return sp.S.Zero
        constant, varying = holdup.as_independent(self.t, as_Add=False)
        return constant * sp.Derivative(varying, self.t)


def differences_first(expression: Any, own: Any, others: Sequence[Any]) -> Any:
    """A sum that is linear in these values, as flow * (other - own) for each of the others."""
    flows = [sp.factor_terms(sp.expand_mul(expression.diff(other))) for other in others]
    rest = sp.cancel(expression.diff(own) + sum(flows)) * own
    return sp.Add(*(flow * (other - own) for flow, other in zip(flows, others)), rest)
