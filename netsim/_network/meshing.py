"""From a network with its flows to a mesh of cells and tubes."""

from __future__ import annotations

import itertools

import numpy as np

from .._balances.formula import is_zero
from .._balances.mesh import Cell, Mesh, Purpose, Resolution
from .flows import Network


def build_mesh(network: Network, purpose: Purpose, resolution: Resolution | None = None) -> Mesh:
    return fill_mesh(Mesh(purpose, resolution or Resolution()), network)


def fill_mesh(mesh: Mesh, network: Network) -> Mesh:
    """Units that no flow reaches are left out, and so are batch vessels but for a transient."""
    topology, names = network.topology, network.topology.names
    batches = set(topology.batches)
    wanted = network.live | batches if mesh.purpose == "transient" else network.live - batches
    for node in (node for node in topology.feeds if node in wanted):
        mesh.feeds[names[node]] = mesh.outlets[names[node]] = mesh.add(Cell(names[node]))
    intake, has_side = (
        np.zeros(len(names), dtype=object if network.is_symbolic else float),
        np.zeros(len(names), dtype=bool),
    )
    for node in itertools.chain.from_iterable(network.flowing.loops):
        if node in wanted and node not in topology.feeds:
            kind, unit = network.operating(node, mesh.purpose == "tracer")
            mesh.inlets[unit.name], mesh.outlets[unit.name], intake[node] = kind.discretise(mesh, unit)
            has_side[node] = not is_zero(unit.side_flow)

    table = topology.table
    inlets, outlets = (
        np.array([ports.get(name, 0) for name in names]) for ports in (mesh.inlets, mesh.outlets)
    )
    targets, sources = inlets[table.targets], outlets[table.sources]
    # A tube takes in its side feed itself.
    is_link = (
        network.is_carrying
        & (targets > 0)
        & (targets != sources)
        & ~(table.rule["side"] & has_side[table.targets])
    )
    flows = (intake[table.targets] * np.array(network.edge_flows, dtype=intake.dtype).T).T
    mesh.streams = targets[is_link], sources[is_link], flows[is_link]
    for line in (line for node in topology.separators for line in topology.leaving[node] if is_link[line]):
        mesh.enrichment[int(targets[line]), int(sources[line])] = network.enrichment(topology.edges[line])
    return mesh
