"""A unit with a length. Pure plug flow is followed along its path; anything else is divided into elements."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .._base.lazy import sp
from .coefficients import Coefficients
from .domain import Domain, Takes
from .elements import add_elements
from .formula import is_zero
from .mesh import Cell, Mesh, Tube, transit_time
from .notation import Equation, Notation
from .operating import Operating
from .statement import Symbols, UnitEquations, symbols


def plain_tube(unit: str, inlet: int, moving: Coefficients, side: int = 0) -> Tube:
    return Tube(
        Cell.of(unit, moving, 1 / moving.holdup),
        inlet,
        outlet=-1,
        holdup=moving.holdup,
        speed=moving.convection / moving.holdup,
        side=side,
        dilution=moving.side / moving.holdup,
    )


class Axial(Domain):
    """The ends are Danckwerts', unless a tracer's `boundaries` are open or semi-infinite."""

    has_length = True

    def takes(self, u: Symbols) -> Takes:
        return {"flux": (u.C, u.z * u.C, u.dC_dz), "source": (u.C_side,)}

    def written(self, equations: UnitEquations, notation: Notation) -> list[Equation]:
        u, z, c = symbols(), notation.z, notation.c(notation.z)

        def flux(value: Any, gradient: Any) -> Any:
            return notation.filled_in(equations.balances[0].flux, {u.C: value, u.dC_dz: gradient, u.z: z})

        gradient, flow = c.diff(z), flux(1, 0).subs(z, 0)
        transport = -flux(c, gradient).diff(z)
        boundaries = notation.unit.options.get("boundaries") if notation.quantity.is_tracer else "closed"
        ends = [Equation(notation.c(0), notation.inlet, "inlet")]
        far = Equation(notation.c(sp.oo), sp.S.Zero, "far downstream")
        if boundaries == "open":
            transport += flow * notation.inlet * sp.DiracDelta(z)
            ends = [Equation(notation.c(-sp.oo), sp.S.Zero, "far upstream"), far]
        elif boundaries == "semi-infinite":
            ends.append(far)
        elif flux(0, 1) != 0:
            ends = [
                Equation(c + sp.cancel(flux(0, 1) / flow) * gradient, notation.inlet, "at the inlet"),
                Equation(gradient, sp.S.Zero, "at the outlet"),
            ]
        balances = notation.element(equations, z, transport=transport)
        return [*notation.mixing(), *balances, *ends, notation.leaves(notation.c(1))]

    def discretise(self, mesh: Mesh, unit: Operating, balances: Sequence[Coefficients]) -> tuple[int, int]:
        moving, *zones = balances
        side = mesh.feeds.get(unit.options.get("side_feed", ""), 0)
        has_side = not is_zero(moving.side)
        if moving.growth != moving.side and not is_zero(moving.growth - moving.side):
            raise NotImplementedError("the flow along a tube can grow only by its side feed")
        if not is_zero(moving.backmixing):
            boundaries = unit.options.get("boundaries", "closed") if mesh.purpose == "tracer" else "closed"
            return add_elements(mesh, unit.name, balances, side, boundaries)
        if has_side and is_zero(moving.convection):
            return _by_ages(mesh, unit.name, moving, side)
        has_frame = mesh.purpose != "steady" and mesh.is_constant and mesh.resolution.points > 1
        if unit.name in mesh.divided or (zones and not (has_frame and moving.holdup)):
            mesh.smoothed += [unit.name] if moving.holdup else []
            return add_elements(mesh, unit.name, balances, side)
        if zones:
            return _in_a_moving_frame(mesh, unit.name, balances)
        if has_side and mesh.purpose == "tracer":
            return _by_ages(mesh, unit.name, moving, side)
        inlet = mesh.add(Cell(unit.name, 0.0))
        return inlet, mesh.tube(plain_tube(unit.name, inlet, moving, side))


def _in_a_moving_frame(mesh: Mesh, unit: str, balances: Sequence[Coefficients]) -> tuple[int, int]:
    """Seen from a frame that moves with the flow, the tube is its zone followed by a pure delay."""
    inlet, middle = add_elements(mesh, unit, balances)
    for node in range(inlet + 1, middle, len(balances)):
        mesh.change(node, holdup=0.0)
    tube = plain_tube(unit, middle, balances[0])._replace(only_delays=True)
    for node in range(inlet + 1, middle):
        mesh.head_start[node] = mesh.cells[node].position * tube.delay
    return inlet, mesh.tube(tube)


def _by_ages(mesh: Mesh, unit: str, moving: Coefficients, side: int) -> tuple[int, int]:
    """Side fluid has the ages of a stirred tank. What the main flow has beyond that is delayed."""
    inlet = None if is_zero(moving.convection) else mesh.add(Cell(unit, 0.0))
    tank = mesh.element(unit, [moving])
    mesh.link(tank, side, moving.side)
    if inlet is None:
        return tank, tank
    flow = moving.convection + moving.growth
    excess = mesh.add(Cell(unit))
    for source, sign in ((inlet, 1), (tank, -1), (0, 1)):
        mesh.link(excess, source, sign * flow)
    delay = transit_time(moving.holdup, moving.convection, moving.growth)
    delayed = mesh.tube(plain_tube(unit, excess, moving)._replace(speed=1 / delay, dilution=0.0))
    outlet = mesh.add(Cell(unit))
    mesh.link(outlet, tank, flow)
    mesh.link(outlet, delayed, moving.convection)
    mesh.link(outlet, 0, -moving.convection)
    return inlet, outlet
