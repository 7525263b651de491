"""The symbols with which a unit writes its balances."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from .._base.lazy import sp


class Equation(NamedTuple):
    left: Any
    right: Any
    note: str = ""


@dataclass(frozen=True)
class Terms:
    """One statement of a balance serves twice: unsteady for a tracer, and steady for a species j.

    `inlet` and `side` are the concentrations that arrive, `z` runs from 0 to 1 along a tube, and
    `index` counts tanks.
    """

    unit: str
    steady: bool
    inlet: Any
    side: Any
    z: Any
    index: Any
    t: Any

    def named(self, letter: str, part: str, *where: Any) -> Any:
        name = f"{letter}_{'j,' * self.steady}{self.unit}{',' * bool(part)}{part}"
        arguments = where if self.steady else (*where, self.t)
        return sp.Function(name)(*arguments) if arguments else sp.Symbol(name)

    def c(self, *where: Any, part: str = "") -> Any:
        return self.named("C", part, *where)

    def conserved(self, volume: Any, transport: Any, *where: Any, part: str = "", note: str = "") -> Equation:
        """Accumulation = transport + reaction, in `volume`."""
        if self.steady:
            return Equation(sp.S.Zero, transport + volume * self.named("r", part, *where), note)
        return Equation(volume * sp.Derivative(self.c(*where, part=part), self.t), transport, note)

    def start(self, *where: Any, part: str = "") -> list[Equation]:
        if self.steady:
            return []
        return [Equation(self.c(*where, part=part).subs(self.t, 0), sp.S.Zero, "at the start")]

    def leaves(self, *where: Any) -> Equation:
        return Equation(self.c(part="out"), self.c(*where), "what leaves")
