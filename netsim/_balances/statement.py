"""The language in which a unit type states its balances."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from .._base.lazy import sp

if TYPE_CHECKING:
    from .domain import Domain


class Symbols:
    """C is the amount per volume of whatever the fluid carries: a species, a tracer or enthalpy.

    r is the rate at which it forms per volume, and `wall` what a whole unit would take in through
    its wall, both at the state of the balance that they stand in. z runs from 0 to 1 along the unit.
    """

    def __init__(self) -> None:
        self.C, self.C_in, self.C_side, self.C_next, self.dC_dz = sp.symbols("C C_in C_side C_next dC_dz")
        self.r, self.wall, self.z, self.radius = sp.symbols("r wall z radius")
        self.V, self.Q, self.Q_side = self["volume"], self["inflow"], self["side_flow"]
        self.expansion = self["expansion"]

    def __getitem__(self, field: str) -> Any:
        """One of the unit's fields. One that the spec leaves out is zero."""
        return sp.Symbol(field, positive=True)


@cache
def symbols() -> Symbols:
    return Symbols()


class Balance(NamedTuple):
    """d(holdup)/dt + d(flux)/dz = source. `part` names a zone.

    The source may be any function of the balance's own state, r and wall. All else is linear in every C.
    """

    state: Any
    holdup: Any
    source: Any
    flux: Any = 0
    part: str = ""


class UnitEquations(NamedTuple):
    """The moving fluid's balance comes first. A vessel that fills has one for its `volume` too."""

    domain: Domain
    balances: Sequence[Balance]
    volume: Balance | None = None


class _Uniform(Symbols):
    """Numbers for a unit that is all at one `level`. Tracer work need not load sympy."""

    def __init__(self, level: float, z: float) -> None:
        self.C = self.C_in = self.C_side = self.C_next = level
        self.dC_dz = self.wall = self.radius = 0.0
        self.r = self["rate"]
        self.z = z
        self.V = self["volume"]
        self.Q = self["inflow"]
        self.Q_side = self["side_flow"]
        self.expansion = 1.0

    def __getitem__(self, field: str) -> float:
        """Any value will do that differs from field to field."""
        return math.log(sum(map(ord, field)))


def holds_plainly(equations: Callable[[Symbols], UnitEquations], level: float) -> bool:
    """Whether a unit at this level holds its volume times that, or nothing, and gains only by reaction."""
    inlet = _Uniform(level, z=0.0)
    stated = equations(inlet)
    moving = stated.balances[0]
    gain = moving.source + moving.flux - equations(_Uniform(level, z=1.0)).balances[0].flux
    if stated.volume is not None:
        gain -= level * stated.volume.source
    volume = moving.holdup / level
    return math.isclose(gain, volume * inlet.r, abs_tol=1e-12) and moving.holdup in (0, inlet.V * level)
