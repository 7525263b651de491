"""The network as cells and tubes, for steady states and for stepping in time.

Each cell obeys hold * dx/dt = sum of flow * (x[source] - x) + volume * rate(x).
"""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, field
from typing import NamedTuple

from .._base import limits
from .._base.errors import InputError


class Resolution(NamedTuple):
    """How finely units with an axial profile are divided: `points` per element, doubled by `level`."""

    points: int = 6
    level: int = 0


class Tube(NamedTuple):
    """Plug flow, which is followed along its path and never divided into cells.

    A side feed dilutes it at the rate `dilution`. With a `tail` it is a bundle of streamlines, of
    which the share (delay/t)^tail stays longer than t. A tube that only `carries` delays
    what was already worked out ahead of it.
    """

    unit: str
    inlet: int
    outlet: int
    delay: float
    flow: float
    side: int | None = None
    dilution: float = 0.0
    tail: float = 0.0
    carries: bool = False


@dataclass
class Mesh:
    """`purpose` is tracer, steady or transient. Node 0 holds fluid with nothing in it."""

    purpose: str
    resolution: Resolution
    owner: list[str] = field(default_factory=lambda: [""])
    volume: list[float] = field(default_factory=lambda: [0.0])
    hold: list[float] = field(default_factory=lambda: [0.0])
    position: list[float] = field(default_factory=lambda: [0.0])
    links: list[tuple[int, int, float]] = field(default_factory=list)
    tubes: list[Tube] = field(default_factory=list)
    feeds: dict[str, int] = field(default_factory=dict)
    inlets: dict[str, int] = field(default_factory=dict)
    outlets: dict[str, int] = field(default_factory=dict)
    # Cells of a polynomial element, whose values may dip below zero by the error of the mesh.
    signed: set[int] = field(default_factory=set)
    # The time that a cell's starting contents have already reacted, in a frame that moves with the flow.
    head_start: dict[int, float] = field(default_factory=dict)
    refinable: bool = False

    def __len__(self) -> int:
        return len(self.owner)

    def cell(self, owner: str, volume: float = 0.0, position: float = 1.0, hold: float | None = None) -> int:
        if len(self.owner) >= limits.MESH_NODES:
            advice = "Lower n, or use a dispersion unit with a Peclet number of 2n."
            raise InputError(f"units.{owner}: the network needs over {limits.MESH_NODES} cells. {advice}")
        self.owner.append(owner)
        self.volume.append(volume)
        self.hold.append(volume if hold is None else hold)
        self.position.append(position)
        return len(self.owner) - 1

    def link(self, target: int, source: int, flow: float) -> None:
        if flow and target != source:
            self.links.append((target, source, flow))

    def pocket(self, beside: int, volume: float, flow: float) -> None:
        """A stagnant cell that trades `flow` with the cell `beside`."""
        if volume > 0 and flow > 0:
            still = self.cell(self.owner[beside], volume, self.position[beside])
            self.link(still, beside, flow)
            self.link(beside, still, flow)
            if beside in self.signed:
                self.signed.add(still)
            if beside in self.head_start:
                self.head_start[still] = self.head_start[beside]

    def with_tubes_as_cells(self, tubes: list[Tube], count: int) -> Mesh:
        """A copy in which these tubes are chains of stirred cells. Existing nodes keep their numbers."""
        mesh = Mesh(**{name: copy.copy(value) for name, value in vars(self).items()})
        mesh.tubes = [tube for tube in self.tubes if tube not in tubes]
        for tube in tubes:
            step = tube.delay * (tube.tail / (tube.tail - 1) if tube.tail else 1) / count
            before = tube.inlet
            for number in range(1, count + 1):
                flow = tube.flow * math.exp(-tube.dilution * step * (count - number))
                added = -flow * math.expm1(-tube.dilution * step)
                hold = added / tube.dilution if tube.dilution else flow * step
                cell = mesh.cell(tube.unit, 0.0 if tube.carries else hold, number / count, hold)
                mesh.link(cell, before, flow - added)
                mesh.link(cell, tube.side or 0, added)
                before = cell
            mesh.link(tube.outlet, before, tube.flow)
        return mesh
