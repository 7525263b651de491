"""The tracer response by stepping the balances in time: an independent check of the exact one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._network.flows import Network
from .._network.meshing import build_mesh
from .._stepping.balances import Balances
from .._stepping.course import Course
from .._stepping.waveform import Waveform
from .inlet import Inlet

TARGET = 1e-5


def stepped(
    network: Network, feed: int, seen: Mapping[int, Any], inlet: Inlet, end: float
) -> tuple[Waveform, list[str]]:
    """The concentration at the probe, and warnings. Its time counts from the inlet's first."""
    names, mesh = network.topology.names, build_mesh(network, "tracer")
    probe = mesh.cell("")
    for node, share in seen.items():
        mesh.link(probe, mesh.outlets[names[node]], share * network.flow)
    signal = Waveform.through(inlet.time - inlet.time[0], inlet.value[:, None], end)
    scale = np.array([abs(inlet.value).max() or 1.0])
    course = Course(Balances(mesh, np.zeros((len(mesh), 1)), scale), end, 1e-8 if mesh.signed else 1e-9)
    return course.run({mesh.feeds[names[feed]]: signal}, [probe])[probe], course.warnings
