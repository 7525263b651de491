"""Ideal plug flow: a true delay. A side feed enters evenly along it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

from .._balances.axial import Axial
from .._balances.formula import is_zero
from .._balances.kernel import Kernel, Rtd, TransferTerm
from .._balances.mesh import transit_time
from .._balances.operating import Operating
from .._balances.statement import Balance, Symbols, UnitEquations
from .._base.lazy import sp
from .base import STAGNANT, THERMAL, VOLUME, OneReaction, Reference, UnitType
from .cstr import STIRRED

PLUG = Kernel("plug", parts=lambda x: (x, 0), moments=lambda x: (1, 0))


class Pfr(UnitType):
    name = "pfr"
    about = "Ideal plug flow: a true delay."
    icon = "tube"
    is_delay = True
    fields = VOLUME | STAGNANT | THERMAL
    references: ClassVar[Mapping[str, Reference]] = {
        "side_feed": Reference("feed", "a feed that enters evenly along the volume", 0, 1)
    }

    def equations(self, u: Symbols) -> UnitEquations:
        flux = (u.Q + u.Q_side * u.z) * u.C
        moles = Balance(u.C, holdup=u.V * u.C, flux=flux, source=u.Q_side * u.C_side + u.V * u.r)
        return UnitEquations(Axial(), [moles])

    def transfer_terms(self, unit: Operating, reacting: bool = False) -> list[TransferTerm]:
        plug = self.rtd(unit, PLUG)
        if is_zero(unit.side_flow):
            zones = plug._replace(tau=0 * plug.tau, decay=0) if plug.zones else None
            return [TransferTerm(zones, plug.tau, fading=plug.decay)]
        # Side fluid has the ages of a stirred tank, cut off at the delay of the main flow.
        holdup, loss = plug.tau * unit.flow, plug.decay * unit.flow
        ages = Rtd(STIRRED, holdup / unit.side_flow, decay=loss / unit.side_flow)
        if is_zero(unit.inflow):
            return [TransferTerm(ages, from_side=True)]
        delay, fading = (transit_time(term, unit.inflow, unit.side_flow) for term in (holdup, loss))
        share = unit.inflow / unit.flow
        return [
            TransferTerm(None, delay, share, fading=fading),
            TransferTerm(ages, from_side=True),
            TransferTerm(ages, delay, -share, from_side=True, fading=fading),
        ]

    def closed_form(self, reaction: OneReaction, unit: Operating, recycle: Any, entering: Any) -> Any:
        if recycle == 0:
            return reaction.tube(entering, unit.tau)
        if reaction.order != 2:
            return None
        damkohler = reaction.damkohler(entering, unit.tau)
        return 2 * entering / (1 + damkohler + sp.sqrt((1 + damkohler) ** 2 + 4 * recycle * damkohler))

    def design_equation(self, inverse_rate: Any, x: Any, entering: Any, leaving: Any, recycle: Any) -> Any:
        mixed = (entering + recycle * leaving) / (1 + recycle)
        return (1 + recycle) * sp.Integral(inverse_rate, (x, mixed, leaving))

    def in_words(self, unit: Operating, time: str) -> str:
        return f"a delay of {time}"
