"""The network as cells and tubes, numbered in the order of flow. Each cell obeys

holdup dx/dt = sum of flow (x[source] - x) - loss x + reaction r(x) + wall (wall)(x) + remainder(x).
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from .._base import limits
from .._base.arrays import Array
from .._base.errors import InputError
from .._base.traced import Operand, typical
from .coefficients import Coefficients, Remainder
from .formula import Formula, is_zero, log1p

Purpose: TypeAlias = Literal["tracer", "steady", "transient"]

_growing_transit = Formula(lambda holdup, flow, growth: holdup / growth * log1p(growth / flow))


def transit_time(holdup: Any, flow: Any, growth: Any) -> Any:
    """The integral of holdup dz/(flow + growth z)."""
    return holdup / flow if is_zero(growth) else _growing_transit(holdup, flow, growth)


class Resolution(NamedTuple):
    """How finely units with an axial profile are divided: `points` per element, doubled by `level`."""

    points: int = 6
    level: int = 0


class Cell(NamedTuple):
    """`position` is the share of its unit's volume that lies upstream, and `volume` what it stands for.

    Where a gas swells, `discharge` times the cell's surplus flow leaves it.
    """

    owner: str
    position: float = 1.0
    holdup: Any = 0
    reaction: Any = 0
    wall: Any = 0
    loss: Any = 0
    volume: Any = 0
    discharge: float = 1.0
    remainder: Remainder | None = None

    @classmethod
    def of(cls, owner: str, balance: Coefficients, share: Any, position: float = 1.0) -> Cell:
        """A share of one balance."""
        holdup = balance.holdup * share
        return cls(
            owner,
            position,
            holdup,
            balance.reaction * share,
            balance.wall * share,
            balance.loss * share,
            volume=holdup,
            remainder=balance.remainder and balance.remainder._replace(share=share),
        )


class Link(NamedTuple):
    """A flow within a unit. Where a gas swells, it also `carries` so much of its source's surplus flow."""

    target: int
    source: int
    flow: Any
    carries: float = 0.0


class Tube(NamedTuple):
    """Plug flow, which is followed along its path and never divided into cells.

    `parcel` is its balance for a unit of holdup, which a side feed joins at the rate `dilution`. With a
    `tail` it is a bundle of streamlines, of which the share (delay/t)^tail stays longer than t. A tube that
    `only_delays` passes on what was already worked out ahead of it. `speed` is that of the fastest fluid
    at the inlet, in lengths of the tube.
    """

    parcel: Cell
    inlet: int
    outlet: int
    holdup: float
    speed: Operand
    side: int = 0
    dilution: Operand = 0.0
    tail: float = 0.0
    only_delays: bool = False

    @property
    def unit(self) -> str:
        return self.parcel.owner

    @property
    def delay(self) -> float:
        """Under flows that vary, at their typical values."""
        return float(transit_time(1.0, typical(self.speed), typical(self.dilution)))


@dataclass
class Mesh:
    """Node 0 holds fluid with nothing in it. `links` are within units, and `streams` are the targets,
    sources and flows between them.
    """

    purpose: Purpose
    resolution: Resolution
    # The units whose plug flow is to be divided into elements, and those whose slow streamlines are.
    divided: Collection[str] = ()
    divided_tails: Collection[str] = ()
    # Whether flows and conditions stay, as a frame that moves with the flow needs.
    is_constant: bool = True
    cells: list[Cell] = field(default_factory=lambda: [Cell("", 0.0)])
    links: list[Link] = field(default_factory=list)
    streams: tuple[Any, Any, Any] = ((), (), ())
    # By (target, source): the concentrations in a stream over those in its source, where they differ.
    enrichment: dict[tuple[int, int], dict[str, Any]] = field(default_factory=dict)
    tubes: list[Tube] = field(default_factory=list)
    # By the cell of each batch vessel: how fast its volume rises.
    vessels: dict[int, Operand] = field(default_factory=dict)
    feeds: dict[str, int] = field(default_factory=dict)
    inlets: dict[str, int] = field(default_factory=dict)
    outlets: dict[str, int] = field(default_factory=dict)
    # Cells of a polynomial element, whose values may dip below zero by the error of the mesh.
    signed: set[int] = field(default_factory=set)
    # How far a cell's clock is ahead, in a frame that moves with the flow.
    head_start: dict[int, float] = field(default_factory=dict)
    # The units whose elements must hold fronts that nothing spreads.
    smoothed: list[str] = field(default_factory=list)
    is_refinable: bool = False

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def owners(self) -> list[str]:
        return [cell.owner for cell in self.cells]

    def all_links(self) -> tuple[Array, Array, Array]:
        """Targets, sources and flows: first within the units, and then between them."""
        within = list(zip(*self.links)) or [(), (), ()]
        targets, sources, flows = (np.append(np.array(own), more) for own, more in zip(within, self.streams))
        return targets.astype(int), sources.astype(int), flows

    def check_room(self, owner: str, count: int) -> None:
        if len(self.cells) + count > limits.MESH_NODES:
            advice = "Lower n, or use a dispersion unit with a Peclet number of 2n."
            raise InputError(f"units.{owner}: the network needs over {limits.MESH_NODES} cells. {advice}")

    def add(self, cell: Cell) -> int:
        self.check_room(cell.owner, 1)
        self.cells.append(cell)
        return len(self.cells) - 1

    def change(self, node: int, **fields: Any) -> None:
        self.cells[node] = self.cells[node]._replace(**fields)

    def link(self, target: int, source: int, flow: Any, carries: float = 0.0) -> None:
        if target != source and (carries or not is_zero(flow)):
            self.links.append(Link(target, source, flow, carries))

    def element(
        self, owner: str, balances: Sequence[Coefficients], share: Any = 1, position: float = 1.0
    ) -> int:
        """A share of a unit: the cell of its moving fluid, which is returned, and one for each zone."""
        moving = len(self.cells)
        for node, balance in enumerate(balances, moving):
            self.add(Cell.of(owner, balance, share, position))
            for other, flow in enumerate(balance.exchange, moving):
                # What swells in a zone leaves by the moving fluid.
                self.link(node, other, flow * share, carries=float(node == moving))
        return moving

    def tube(self, tube: Tube) -> int:
        """Add the tube with its outlet, which is returned."""
        outlet = self.add(Cell(tube.unit))
        self.tubes.append(tube._replace(outlet=outlet))
        return outlet
