"""A unit type's balances, compiled once into the numbers that multiply their terms.

No term is dropped. One that is local, but not among the usual ones, is kept whole as the remainder.
Any other is an error.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from .._base.lazy import sp
from .formula import generate
from .statement import Balance, UnitEquations, symbols

if TYPE_CHECKING:
    from sympy import Expr, Symbol

    from .._base.traced import Operand


class Remainder(NamedTuple):
    """A source in C, r, wall and the `fields`, which have these `values`. A cell has a `share` of it."""

    source: Expr
    fields: tuple[Symbol, ...]
    values: tuple[Operand, ...] = ()
    share: Operand = 1.0


class Coefficients(NamedTuple):
    """One balance with differences taken first, so that a large recycle cancels nothing:

    holdup dC/dt = reaction r + wall (wall) - loss C + remainder
                   + side (C_side - C) + exchange (C_other - C)
                   + intake Q (C_in - C), where there is no flux
                   - (convection + growth z) dC/dz + backmixing d2C/dz2, where there is

    `exchange` has an entry for each of the unit's balances. Convection is that on the tube's axis.
    `rise` is that of the volume in time.
    """

    holdup: Any
    reaction: Any
    wall: Any
    loss: Any
    side: Any
    exchange: Any
    intake: Any
    convection: Any
    growth: Any
    backmixing: Any
    rise: Any
    remainder: Remainder | None = None


class _Terms:
    """The terms of a sum, each as a product of fields and of something that `varies`."""

    def __init__(self, expression: Expr, varies: set[Symbol]) -> None:
        self._by_factor: dict[Expr, Expr] = {}
        for term in sp.Add.make_args(sp.expand(expression)):
            coefficient, factor = term.as_independent(*varies, as_Add=False)
            if coefficient != 0:
                self._by_factor[factor] = self._by_factor.get(factor, sp.S.Zero) + coefficient

    def take(self, factor: Expr) -> Expr:
        return self._by_factor.pop(factor, sp.S.Zero)

    def left_over(self) -> Expr:
        return sp.Add(*(coefficient * factor for factor, coefficient in self._by_factor.items()))


def _refuse(term: Expr, where: str) -> None:
    if term != 0:
        raise NotImplementedError(f"the term {term} cannot be solved in the {where} of this balance")


def _extracted(balance: Balance, equations: UnitEquations) -> Coefficients:
    u = symbols()
    states = [other.state for other in equations.balances]
    varies = {*states, u.C_in, u.C_side, u.C_next, u.dC_dz, u.r, u.wall, u.z, u.radius}
    stored = _Terms(balance.holdup, varies)
    flux = _Terms(equations.domain.on_the_axis(sp.sympify(balance.flux)), varies)
    source = _Terms(balance.source, varies)

    usual = equations.domain.takes(u) if balance is equations.balances[0] else {}
    carried = {factor: flux.take(factor) for factor in usual.get("flux", ())}
    brought = {factor: source.take(factor) for factor in (*states, *usual.get("source", ()))}
    holdup = stored.take(balance.state)
    reaction = source.take(u.r)
    wall = source.take(u.wall)
    _refuse(stored.left_over(), "holdup")
    _refuse(flux.left_over(), "flux")
    rest = source.left_over()
    if rest.free_symbols & (varies - {balance.state, u.r, u.wall}):
        _refuse(rest, "source")

    convection = carried.get(u.C, 0) + carried.get(u.C_next, 0)
    growth = carried.get(u.z * u.C, 0)
    loss = growth - sum(brought.values())
    rise = sp.S.Zero
    if (volume := equations.volume) is not None:
        # d(V C)/dt = V dC/dt + C dV/dt
        loss += holdup / volume.holdup * volume.source
        rise = volume.source
    fields = tuple(sorted(rest.free_symbols - varies, key=str))
    return Coefficients(
        holdup=holdup,
        reaction=reaction,
        wall=wall,
        loss=sp.expand(loss),
        side=brought.get(u.C_side, 0),
        exchange=[0 if state == balance.state else brought[state] for state in states],
        intake=sp.expand((brought.get(u.C_in, 0) + convection) / u.Q),
        convection=convection,
        growth=growth,
        backmixing=-carried.get(u.C_next, 0) - carried.get(u.dC_dz, 0),
        rise=rise,
        remainder=Remainder(rest.xreplace({balance.state: u.C}), fields) if rest != 0 else None,
    )


def compile_balances(equations: UnitEquations) -> Callable[[Callable[[str], Any]], list[Coefficients]]:
    """The function that it returns takes each field's value by name: a float, a batch or an expression."""
    extracted = [_extracted(balance, equations) for balance in equations.balances]
    rows = [list(own[:-1]) for own in extracted]
    fields = sorted(sp.Tuple(*sp.flatten(rows)).free_symbols, key=str)
    names = [field.name for field in fields]
    function = generate(fields, rows, {})

    def coefficients(value_of: Callable[[str], Any]) -> list[Coefficients]:
        found = []
        for row, own in zip(function(*map(value_of, names)), extracted):
            if remainder := own.remainder:
                values = tuple(value_of(field.name) for field in remainder.fields)
                remainder = remainder._replace(values=values)
            found.append(Coefficients._make([*row, remainder]))
        return found

    return coefficients
