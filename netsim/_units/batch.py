"""A stirred vessel with no outflow: d(V C)/dt = Q C_in + V r, and dV/dt = Q."""

from __future__ import annotations

from .._base.lazy import sp
from .balance import Equation, Terms
from .base import THERMAL, Field, Operating, UnitType
from .cstr import throughput


class Batch(UnitType):
    name = "batch"
    about = "A stirred vessel with no outflow, which streams may fill."
    role = "batch"
    symbol = "tank"
    fields = {"volume": Field("volume", "the starting volume")} | THERMAL

    def balances(self, unit: Operating, terms: Terms) -> list[Equation]:
        volume = unit.values["volume"] + unit.flow * terms.t
        if not terms.steady:
            return [terms.conserved(volume, throughput(unit.flow, terms.inlet, terms.c())), *terms.start()]
        c = terms.c(terms.t)
        change = throughput(unit.flow, terms.inlet, c) + volume * terms.named("r", "", terms.t)
        return [Equation(volume * sp.Derivative(c, terms.t), change, "a batch is never steady")]
