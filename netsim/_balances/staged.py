"""n equal stages in series. The flux is that from a stage, at C, to the next, at C_next.

A fraction f of a stage is a bank of parallel stages whose sizes follow Beta(f, 1 - f). That is exact
for first order, and continuous at whole n for any kinetics.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.lazy import sp, special
from .coefficients import Coefficients
from .domain import Domain, Takes
from .mesh import Cell, Mesh
from .notation import Equation, Notation, differences_first
from .operating import Operating
from .statement import Symbols, UnitEquations, symbols

_ROUNDING = 1e-9


def whole_and_fraction(n: float) -> tuple[int, float]:
    whole = math.floor(n + _ROUNDING)
    return whole, 0.0 if whole and n - whole < _ROUNDING else n - whole


def bank(fraction: float) -> tuple[Any, Any]:
    """Sizes and flow shares: Gauss quadrature of Beta(f, 1 - f), finer near zero for fast reactions."""
    edges = np.append(0.0, 0.25 ** np.arange(10, -1, -1))
    sizes, shares = [], []
    for low, high in zip(edges, edges[1:]):
        at_one, at_zero = -fraction * (high == 1), (fraction - 1) * (low == 0)
        x, w = special.roots_jacobi(9, at_one, at_zero)
        size, half = low + (high - low) * (x + 1) / 2, (high - low) / 2
        density = size ** (fraction - 1 - at_zero) * (1 - size) ** (-fraction - at_one)
        sizes.append(size)
        shares.append(w * density * half ** (1 + at_one + at_zero))
    weights = np.concatenate(shares)
    return np.concatenate(sizes), weights / weights.sum()


class Staged(Domain):
    """Nothing mixes back through either end."""

    def takes(self, u: Symbols) -> Takes:
        return {"flux": (u.C, u.C_next)}

    def written(self, equations: UnitEquations, notation: Notation) -> list[Equation]:
        u, i, c, n = symbols(), notation.index, notation.c, notation.unit.values["n"]
        whole, fraction = whole_and_fraction(notation.numbers["n"])

        def flux(here: Any, after: Any) -> Any:
            return notation.filled_in(equations.balances[0].flux, {u.C: here, u.C_next: after})

        transport = differences_first(flux(c(i - 1), c(i)) - flux(c(i), c(i + 1)), c(i), [c(i - 1), c(i + 1)])
        note = f"each of the first {whole} tanks" if fraction else "each tank in turn"
        found = notation.element(equations, i, transport=transport, share=1 / n, note=note) if whole else []
        if flux(c(i), c(i + 1)).has(c(i + 1)):
            entering = sp.factor(flux(1, 1)) * notation.inlet
            found.append(Equation(flux(c(0), c(1)), entering, "no backflow leaves the first tank"))
            found.append(Equation(c(n + 1), c(n), "none enters the last"))
        else:
            found.append(Equation(c(0), notation.inlet, "inlet"))
        if not fraction:
            return [*notation.mixing(), *found, notation.leaves(c(n))]

        size, f = sp.Symbol("ω"), n - whole
        own = c(size, part="bank")
        transport = differences_first(flux(c(whole), c(whole)) - flux(own, own), own, [c(whole)])
        note = "the last fraction of a tank is a bank of tanks, each of a relative size ω"
        found += notation.element(
            equations, size, transport=transport, share=size / n, part="bank", note=note
        )
        beta = size ** (f - 1) * (1 - size) ** -f / (sp.gamma(f) * sp.gamma(1 - f))
        mixed = notation.leaves(sp.Integral(beta * own, (size, 0, 1)), "what leaves, mixed")
        return [*notation.mixing(), *found, mixed]

    def discretise(self, mesh: Mesh, unit: Operating, balances: Sequence[Coefficients]) -> tuple[int, int]:
        n, moving = unit.values["n"], balances[0]
        whole, fraction = whole_and_fraction(float(n))
        mesh.check_room(unit.name, whole * len(balances))
        chain = [mesh.element(unit.name, balances, 1 / n, float((i + 1) / n)) for i in range(whole)]
        for cell, share in zip(chain, unit.tank_shares):
            mesh.change(cell, holdup=moving.holdup * share)
        for before, after in zip(chain, chain[1:]):
            mesh.link(after, before, moving.convection + moving.backmixing, carries=1.0)
            mesh.link(before, after, moving.backmixing)
        if not fraction:
            return chain[0], chain[-1]

        chain = chain or [mesh.add(Cell(unit.name, 0.0))]
        sizes, shares = bank(fraction)
        cells = [mesh.element(unit.name, balances, size * share / n) for size, share in zip(sizes, shares)]
        outlet = mesh.add(Cell(unit.name))
        for cell, share in zip(cells, shares.tolist()):
            mesh.link(cell, chain[-1], moving.convection * share, carries=share)
            mesh.link(outlet, cell, moving.convection * share, carries=1.0)
        return chain[0], outlet
