"""Rate laws and their Jacobians, compiled from sympy.

A reaction that uses an exhausted species must run only as fast as that species arrives. So where a
law does not fade smoothly with a reactant, it is made first order in it below a tiny floor.
"""

from __future__ import annotations

import math
from functools import cache, lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from .._base.lazy import sp
from .._units.formula import generate
from .._values import expression
from .._values.expression import Node

_TINY = 1e-100
_ON_FLOATS = {
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
    "greater": max,
    "reached": lambda x: 1.0 if x >= 0 else 0.0,
}
_ON_ARRAYS = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "greater": np.maximum,
    "reached": lambda x: (x >= 0) * 1.0,
}


class Laws(NamedTuple):
    """Each function takes (state, constants): the parameters, the floors, then the gas's P/R.

    `slopes` gives the entries listed in `places`, as (reactions, components).
    """

    on_floats: Any
    on_arrays: Any
    slopes: Any
    places: tuple[list[int], list[int]]
    guarded: list[int]
    is_linear: bool


@cache
def _primitives() -> tuple[Any, Any]:
    """A step and a maximum that differentiate plainly; sympy's own bring Dirac deltas and are slow."""

    class reached(sp.Function):  # type: ignore[misc]
        def fdiff(self, argindex: int = 1) -> Any:
            return sp.S.Zero

    class greater(sp.Function):  # type: ignore[misc]
        def fdiff(self, argindex: int = 1) -> Any:
            first = reached(self.args[0] - self.args[1])
            return first if argindex == 1 else 1 - first

    return reached, greater


@lru_cache(maxsize=64)
def compile_laws(
    rates: tuple[Node, ...],
    changes: tuple[tuple[float, ...], ...],
    state_names: tuple[str, ...],
    positive: tuple[tuple[str, bool], ...],
    is_gas: bool,
) -> Laws:
    """`changes[j][i]` is species i's coefficient in reaction j; `positive` lists the parameters' signs."""
    reached, greater = _primitives()

    def lesser(a: Any, b: Any) -> Any:
        return -greater(-a, -b)

    algebra = dict(expression.SYMBOLS) | {
        "max": lambda *args: reduce(greater, args),
        "min": lambda *args: reduce(lesser, args),
        "abs": lambda x: greater(x, -x),
    }
    # Symbols get names of netsim's own, so no text of the user's reaches the generated code.
    state = sp.symbols(f"c:{len(state_names)}", positive=True)
    count = sum(name != "T" for name in state_names)
    floors, pressure = sp.symbols(f"f:{count}", positive=True), sp.Symbol("g", positive=True)
    parameters = [sp.Symbol(f"p{i}", positive=sign or None) for i, (_, sign) in enumerate(positive)]
    scope = {name: symbol for (name, _), symbol in zip(positive, parameters)} | dict(zip(state_names, state))
    expansion = sp.Add(*state[:count]) * sp.Mul(*state[count:]) / pressure

    laws, guarded = [], set()
    for node, change in zip(rates, changes):
        law = expression.evaluate(node, scope, algebra)
        used, made, lifted = [], [], dict[Any, Any]()
        for i, (c, floor) in enumerate(zip(state, floors)):
            is_smooth = bool(law.is_polynomial(c)) if law.has(c) else True
            at_zero = law.xreplace({c: sp.S.Zero}) if is_smooth and change[i] else law
            if change[i] < 0 and not (is_smooth and at_zero.is_nonpositive):
                used.append(c / floor)
            elif change[i] > 0 and not at_zero.is_nonnegative:
                made.append(c / floor)
            else:
                lifted |= {} if is_smooth else {c: greater(c, sp.Float(_TINY))}
                continue
            guarded.add(i)
            lifted[c] = greater(c, floor)
        law = law.xreplace({c: lifted.get(c, c) / (expansion if is_gas else 1) for c in state[:count]})
        if used or made:
            forward, backward = (reduce(lesser, side, sp.S.One) for side in (used, made))
            law *= reached(law) * forward + (1 - reached(law)) * backward
        laws.append(law.xreplace({sp.zoo: sp.nan}))
    entries = {(j, i): law.diff(c) for j, law in enumerate(laws) for i, c in enumerate(state) if law.has(c)}
    arguments = [state, [*parameters, *floors, pressure]]
    return Laws(
        generate(arguments, laws, _ON_FLOATS),
        generate(arguments, laws, _ON_ARRAYS),
        generate(arguments, list(entries.values()), _ON_ARRAYS),
        ([j for j, _ in entries], [i for _, i in entries]),
        sorted(guarded),
        not any(entry.has(*state) for entry in entries.values()),
    )
