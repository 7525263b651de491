"""Where a balance holds. A domain writes a statement out with its boundary conditions, and discretises it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal, TypeAlias

from .._base.lazy import sp
from .coefficients import Coefficients
from .mesh import Mesh
from .notation import Equation, Notation
from .operating import Operating
from .statement import Symbols, UnitEquations, symbols

if TYPE_CHECKING:
    from sympy import Expr

Takes: TypeAlias = "dict[Literal['flux', 'source'], tuple[Expr, ...]]"


class Domain:
    """It `has_length` if the state varies smoothly along it. It `mixes_across` if sections are even."""

    has_length: ClassVar[bool] = False
    mixes_across: ClassVar[bool] = True

    def takes(self, u: Symbols) -> Takes:
        """The terms by which it can move what the fluid carries."""
        raise NotImplementedError

    def on_the_axis(self, flux: Any) -> Any:
        return flux

    def leaving(self, notation: Notation) -> Any:
        return notation.c(part="out")

    def written(self, equations: UnitEquations, notation: Notation) -> list[Equation]:
        raise NotImplementedError

    def discretise(self, mesh: Mesh, unit: Operating, balances: Sequence[Coefficients]) -> tuple[int, int]:
        """Add the unit's cells and tubes in the order of flow. Returns its inlet and outlet."""
        raise NotImplementedError


class Lumped(Domain):
    """One state for the whole unit."""

    def takes(self, u: Symbols) -> Takes:
        return {"source": (u.C_in,)}

    def leaving(self, notation: Notation) -> Any:
        return notation.c()

    def written(self, equations: UnitEquations, notation: Notation) -> list[Equation]:
        u, own = symbols(), notation.c()
        # Each stream brings its part of what the statement has for the mixed inflow.
        intake = sp.expand(equations.balances[0].source).coeff(u.C_in) / u.Q
        arriving = [(value, notation.filled_in(intake, {}) * flow) for value, flow in notation.streams]
        if equations.volume is not None:
            supply = sp.Add(*(flow * value for value, flow in arriving))
            return notation.element(equations, transport=supply) + self._filling(equations, notation)
        supply = sp.Add(*(flow * (value - own) for value, flow in arriving))
        found = notation.element(equations, transport=supply, inlet=own)
        if equations.balances[0].holdup != 0:
            return found
        if len(arriving) == 1 and found[0].right == notation.quantity.density * supply:
            return [Equation(own, arriving[0][0])]
        return [found[0]._replace(note="streams mix")]

    def _filling(self, equations: UnitEquations, notation: Notation) -> list[Equation]:
        assert equations.volume is not None
        holdup, source = (notation.filled_in(term, {}) for term in equations.volume[1:3])
        return (
            [Equation(notation.rise(holdup), source, "its volume")]
            if holdup.has(notation.t) and not notation.quantity.is_thermal
            else []
        )

    def discretise(self, mesh: Mesh, unit: Operating, balances: Sequence[Coefficients]) -> tuple[int, int]:
        cell = mesh.element(unit.name, balances)
        return cell, cell
