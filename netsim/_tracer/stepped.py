"""The tracer response by stepping the balances in time: an independent check of the exact one."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np

from .._balances.mesh import Cell, Mesh, Resolution
from .._engine.chemistry import Chemistry
from .._engine.request import Request
from .._engine.simulation import Simulation, short_delays
from .._engine.system import System
from .._engine.timetable import Timetable
from .._engine.waveform import Waveform
from .._network.flows import Network
from .._network.meshing import fill_mesh
from .._network.single import single_unit
from .inlet import Inlet

TARGET = 1e-5
_TOLERANCE = 1e-9


def stepped(
    network: Network, feed: int, seen: Mapping[int, float], inlet: Inlet, end: float, recovery: float
) -> tuple[Waveform, list[str]]:
    """The concentration at the probe, and warnings. Its time counts from the inlet's first."""
    names = network.topology.names
    inert = Chemistry(single_unit({"type": "junction"})).detached(1.0)
    inert.mixed = np.zeros(1)

    def with_probe(divided: Collection[str]) -> System:
        mesh = fill_mesh(Mesh("tracer", Resolution(), divided), network)
        probe = mesh.add(Cell("(probe)"))
        for node, share in seen.items():
            mesh.link(probe, mesh.outlets[names[node]], share * network.flow)
        return System(mesh, inert, np.zeros(1))

    system = with_probe(())
    short = short_delays(system, end)
    if short:
        system = with_probe([tube.unit for tube in short])
    warnings = [
        f"The delay of {tube.unit}, {tube.delay:.3g}, is too short beside the last time to follow each pass "
        "round its loop, so elements stand in for it. Sharp fronts are smoothed."
        for tube in short
    ]
    probe = len(system.mesh) - 1
    floors = np.array([0.1 * _TOLERANCE * recovery * (abs(inlet.value).max() or 1.0)])
    nothing = np.zeros(0, dtype=int)
    simulation = Simulation(system, Timetable.empty(end), end, Request(_TOLERANCE, floors), nothing, [probe])
    signal = Waveform.through(inlet.time - inlet.time[0], inlet.value[:, None], end)
    simulation.give(system.mesh.feeds[names[feed]], signal)
    simulation.run(np.zeros(0))
    return simulation.waves[probe], warnings
