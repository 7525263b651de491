"""Streamlines that never mix, in a parabolic profile. The flux is that at a relative radius."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.lazy import sp
from .axial import plain_tube
from .coefficients import Coefficients
from .domain import Domain, Takes
from .elements import add_chain, add_elements
from .mesh import Cell, Mesh
from .notation import Equation, Notation
from .operating import Operating
from .statement import Symbols, UnitEquations, symbols

# In a parabolic profile, the share of the flow that stays longer than t falls as 1/t^2.
_TAIL = 2.0
# As elements, the slow streamlines are followed until only this share of the flow is left.
_LAST_SHARE = 1e-9
_TAIL_ELEMENTS = 12


class Streamlines(Domain):
    has_length = True
    mixes_across = False

    def takes(self, u: Symbols) -> Takes:
        return {"flux": (u.C,)}

    def on_the_axis(self, flux: Any) -> Any:
        radius = symbols().radius
        fastest = flux.subs(radius, 0)
        if sp.expand(flux - fastest * (1 - radius**2)) != 0:
            raise NotImplementedError("streamlines are solved for a parabolic profile only")
        return fastest

    def written(self, equations: UnitEquations, notation: Notation) -> list[Equation]:
        u, z, radius = symbols(), notation.z, sp.Symbol("ϱ")

        def flux(value: Any) -> Any:
            return notation.filled_in(equations.balances[0].flux, {u.C: value, u.radius: radius})

        transport = -flux(notation.c(z, radius)).diff(z)
        # The mean over the cross-section, by flow.
        speed = notation.filled_in(equations.balances[0].flux / u.Q, {u.C: 1, u.radius: radius})
        cup = sp.Mul(2, radius, sp.factor_terms(speed), notation.c(1, radius))
        return [
            *notation.mixing(),
            *notation.element(equations, z, radius, transport=transport, note="at each relative radius"),
            Equation(notation.c(0, radius), notation.inlet, "inlet"),
            notation.leaves(sp.Integral(cup, (radius, 0, 1)), "what leaves, mixed"),
        ]

    def discretise(self, mesh: Mesh, unit: Operating, balances: Sequence[Coefficients]) -> tuple[int, int]:
        """All streamlines have one history, that of an endless tube at the speed of the fastest. Each leaves
        it at its own length, and the fastest after the first.
        """
        name = unit.name
        fastest = _scaled(balances[0], (_TAIL - 1) / _TAIL)
        if name in mesh.divided:
            mesh.smoothed.append(name)
            inlet, front = add_elements(mesh, name, [fastest])
        else:
            inlet = mesh.add(Cell(name, 0.0))
            if mesh.purpose != "tracer" and name not in mesh.divided_tails:
                return inlet, mesh.tube(plain_tube(name, inlet, balances[0])._replace(tail=_TAIL))
            front = mesh.tube(plain_tube(name, inlet, fastest))
            mesh.smoothed.append(name)
        return inlet, _add_slow_streamlines(mesh, name, fastest, front)


def _scaled(balance: Coefficients, share: float) -> Coefficients:
    """The same balance for a share of the volume and flow."""
    terms = ("holdup", "reaction", "wall", "loss", "convection")
    scaled = balance._replace(**{term: share * getattr(balance, term) for term in terms})
    if remainder := balance.remainder:
        scaled = scaled._replace(remainder=remainder._replace(source=share * remainder.source))
    return scaled


def _add_slow_streamlines(mesh: Mesh, unit: str, fastest: Coefficients, front: int) -> int:
    """The tube beyond its first length, and the outlet that draws from all along it."""
    # A tracer's mesh is never refined, so it starts finer.
    level = mesh.resolution.level + (mesh.purpose == "tracer")
    spots = np.linspace(0, 1, _TAIL_ELEMENTS * 2**level + 1)
    # Elements grow as the flow that reaches them dwindles.
    edges = np.exp(-math.log(_LAST_SHARE) / _TAIL * (0.3 * spots + 0.7 * spots**3))
    chain = add_chain(mesh, unit, [fastest], edges, front)
    inside = chain.positions**-_TAIL
    leaving = chain.shares * inside / chain.positions
    leaving /= leaving.sum()
    for cell, share in zip(chain.cells, inside.tolist()):
        mesh.change(cell, position=1.0, volume=mesh.cells[cell].volume * share)
    # What leaves is gathered element by element, which keeps the matrix sparse.
    gathered = 0
    total = 0.0
    for cells, shares in zip(
        *(np.reshape(own, (len(edges) - 1, -1)).tolist() for own in (chain.cells, leaving))
    ):
        junction = mesh.add(Cell(unit))
        mesh.link(junction, gathered, fastest.convection * total, carries=float(total > 0))
        for cell, share in zip(cells, shares):
            mesh.link(junction, cell, fastest.convection * share, carries=share)
        gathered = junction
        total += sum(shares)
    return gathered
