"""Rate laws as they are solved, from sympy.

A reaction that uses an exhausted species must run only as fast as that species arrives. So where a
law does not fade with a reactant of itself, it is made first order in it below a tiny floor.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cache, cached_property, lru_cache, reduce
from typing import TYPE_CHECKING, Any, NamedTuple

from .._balances.fluid import Fluid
from .._base.lazy import ca, sp
from .._values import expression
from .._values.expression import Algebra, Node
from .compiling import Matrix, greater, translate

if TYPE_CHECKING:
    from casadi import Function

# A coefficient counts as negative below the inverse of this.
_SWITCH = 1e9


class Kinetics(NamedTuple):
    """All that the form of the laws depends on. `signs` gives each parameter's name and sign.

    `orders` are the exponents, among those that are not plain numbers, that come to one or more.
    `heat_carriers` are as a mixture's. `switching` are the coefficients whose sign changes in time.
    """

    rates: tuple[Node, ...]
    counts: tuple[tuple[float, ...], ...]
    state_names: tuple[str, ...]
    signs: tuple[tuple[str, bool], ...]
    orders: tuple[Node, ...]
    is_gas: bool
    has_capacities: bool
    carries_capacity: bool
    heat_carriers: tuple[int, ...]
    switching: tuple[tuple[int, int], ...]


@cache
def _primitives() -> tuple[Any, Any]:
    """A maximum, and a concentration kept above zero, that differentiate plainly and from the right."""

    class reached(sp.Function):  # type: ignore[misc]
        def fdiff(self, argindex: int = 1) -> Any:
            return sp.S.Zero

    class greater(sp.Function):  # type: ignore[misc]
        def fdiff(self, argindex: int = 1) -> Any:
            first = reached(self.args[0] - self.args[1])
            return first if argindex == 1 else 1 - first

    class present(sp.Function):  # type: ignore[misc]
        def fdiff(self, argindex: int = 1) -> Any:
            return reached(self.args[0])

    return greater, present


def _fades_as_a_factor(law: Any, c: Any, orders: Collection[Any]) -> bool:
    """Whether the law is c times something that stays finite as c vanishes."""
    powers = [factor for factor in sp.Mul.make_args(law) if factor.as_base_exp()[0] == c]
    order, rest = sp.Add(*(factor.as_base_exp()[1] for factor in powers)), law / sp.Mul(*powers)
    if not (order in orders or (order - 1).is_nonnegative):
        return False
    inverted = [part for part in rest.atoms(sp.Pow) if part.base == c and not part.exp.is_positive]
    return not inverted and not rest.xreplace({c: sp.S.Zero}).has(sp.zoo, sp.nan)


def _needs(law: sp.Expr, c: sp.Symbol) -> bool:
    return bool(law.has(c) and law.xreplace({c: sp.S.Zero}) == 0)


def guarded_law(
    law: Any, counts: Sequence[Any], floors: dict[Any, Any], orders: Collection[Any], algebra: Algebra
) -> tuple[Any, set[int]]:
    """The law as it is solved, and the species that it could run out of. `floors` is by concentration.

    Each of the `counts` is a number, or an expression whose sign is not known until the law is evaluated.
    """
    greater, lesser, present = algebra["max"], algebra["min"], algebra["present"]
    used, made, factors, lifted, guarded = [], [], [], {}, set()
    for i, (c, floor) in enumerate(floors.items()):
        is_smooth = not law.has(c) or bool(law.is_polynomial(c))
        if not is_smooth and _fades_as_a_factor(law, c, orders):
            factors.append(c)
            lifted[c] = present(c)
            continue
        at_zero = law.xreplace({c: sp.S.Zero}) if is_smooth and counts[i] else law
        if isinstance(counts[i], sp.Expr):
            lifted[c] = c if is_smooth else present(c)
            if not (is_smooth and at_zero == 0):
                # The throttle stands open while the reaction does not use the species.
                used.append(greater(algebra["throttle"](c, floor), 1 + _SWITCH * counts[i]))
                made.append(greater(algebra["throttle"](c, floor), 1 - _SWITCH * counts[i]))
                guarded.add(i)
            continue
        if counts[i] < 0 and not (is_smooth and at_zero.is_nonpositive):
            used.append(algebra["throttle"](c, floor))
        elif counts[i] > 0 and not at_zero.is_nonnegative:
            made.append(algebra["throttle"](c, floor))
        else:
            lifted[c] = c if is_smooth else present(c)
            continue
        guarded.add(i)
        lifted[c] = greater(c, floor)
    is_one_way, factor = law.is_nonnegative, sp.Mul(*factors)
    law = factor * sp.powsimp(law / factor).xreplace(lifted) if factors else law.xreplace(lifted)
    if guarded:
        forward, backward = (lesser(sp.S.One, *side) for side in (used, made))
        ahead = law if is_one_way else greater(law, sp.S.Zero)
        law = ahead * forward + (law - ahead) * backward
    return law.xreplace({sp.zoo: sp.nan}), guarded


class Laws:
    """The rates, from a state and the constants: the parameters, the floors, the pressure, the capacities
    and the switching coefficients.

    The `guarded` species can run out. The `growing` ones are formed by a reaction that needs them, as a
    biomass is. `stated` has the laws as the spec gave them, in the symbols of the `state`.
    """

    def __init__(self, kinetics: Kinetics) -> None:
        # Symbols get names of netsim's own, so no text of the user's reaches the compiled code.
        count = sum(name != "T" for name in kinetics.state_names)
        floors = sp.symbols(f"f:{count}", positive=True)
        pressure = sp.Symbol("g", positive=True)
        capacities = sp.symbols(f"h:{count}", positive=True) if kinetics.has_capacities else ()
        parameters = [sp.Symbol(f"p{i}", positive=sign or None) for i, (_, sign) in enumerate(kinetics.signs)]
        switching = dict(zip(kinetics.switching, sp.symbols(f"n:{len(kinetics.switching)}")))
        self._constants = [*parameters, *floors, pressure, *capacities, *switching.values()]
        self._floors = slice(len(parameters), len(parameters) + count)
        self._pressure = slice(len(parameters) + count, len(parameters) + count + 1 + len(capacities))
        self.fluid = Fluid(
            count,
            count < len(kinetics.state_names),
            pressure if kinetics.is_gas else None,
            capacities,
            kinetics.carries_capacity,
        )
        self.state = sp.symbols(f"c:{self.fluid.width}", positive=True)
        seen = [*self.state[:count], self.state[-1]][: len(kinetics.state_names)]
        measured = dict(zip(seen, self.fluid.measured(self.state)))

        algebra = _algebra()
        scope = dict(zip((name for name, _ in kinetics.signs), parameters))
        orders = {expression.evaluate(node, scope, algebra) for node in kinetics.orders}
        scope |= dict(zip(kinetics.state_names, seen))
        self._counts = kinetics.counts
        self.stated = []
        self._solved = []
        guarded: set[int] = set()
        for j, (node, signs) in enumerate(zip(kinetics.rates, kinetics.counts)):
            law = expression.evaluate(node, scope, algebra)
            counts = [switching.get((j, i), sign) for i, sign in enumerate(signs)]
            solved, runs_out = guarded_law(law, counts, dict(zip(self.state, floors)), orders, algebra)
            self.stated.append(law.xreplace(measured))
            self._solved.append(solved.xreplace(measured))
            guarded |= runs_out
        for j in kinetics.heat_carriers:
            self.stated.append(self.stated[j] * self.fluid.temperature(self.state))
            self._solved.append(self._solved[j] * self.fluid.temperature(self.state))
        self.guarded = sorted(guarded)
        self.growing = [
            i
            for i, c in enumerate(self.state[:count])
            if any(counts[i] > 0 and _needs(law, c) for law, counts in zip(self.stated, kinetics.counts))
        ]

    @cached_property
    def needing_a_seed(self) -> list[int]:
        """The growing species that nothing forms while they are absent."""
        return [
            i
            for i in self.growing
            if all(
                not counts[i] or _needs(law, self.state[i]) for law, counts in zip(self.stated, self._counts)
            )
        ]

    @cached_property
    def is_linear(self) -> bool:
        if self.fluid.capacities or self.fluid.carries_capacity:
            return False
        state = set(self.state)
        return not any(
            rate.diff(c).free_symbols & state for rate in self._solved for c in rate.free_symbols & state
        )

    def fluid_with(self, constants: Matrix) -> Fluid:
        """The fluid, with its pressure and heat capacities from among the constants."""
        pressure, *capacities = ca.vertsplit(constants[self._pressure])
        if self.fluid.pressure is None:
            return self.fluid._replace(capacities=capacities)
        return self.fluid._replace(pressure=pressure, capacities=capacities)

    def rates(self, states: Matrix, constants: Matrix) -> Matrix:
        """By [state, reaction]."""
        columns = ca.horzsplit(states)
        for species in self.growing:
            # An error that took it below zero would otherwise run away.
            columns[species] = greater(columns[species], -constants[self._floors.start + species])
        meanings = dict(zip(self.state, columns)) | dict(zip(self._constants, ca.vertsplit(constants)))
        rows = states.size1()
        return ca.horzcat(type(states)(rows, 0), *translate(self._solved, meanings, rows))

    @cached_property
    def compiled(self) -> tuple[Function, Function]:
        """For one state: the rates, and their Jacobian row by row."""
        state = ca.SX.sym("state", len(self.state))
        constants = ca.SX.sym("constants", len(self._constants))
        rates = ca.densify(self.rates(state.T, constants).T)
        slopes = ca.densify(ca.jacobian(rates, state).T)
        return ca.Function("rates", [state, constants], [rates]), ca.Function(
            "slopes", [state, constants], [slopes]
        )


def _algebra() -> Algebra:
    larger, present = _primitives()
    return dict(expression.SYMBOLS) | {
        "max": lambda *args: reduce(larger, args),
        "min": lambda *args: -reduce(larger, [-arg for arg in args]),
        "abs": lambda x: larger(x, -x),
        "present": present,
        "throttle": lambda c, floor: c / floor,
    }


compile_laws = lru_cache(maxsize=64)(Laws)
