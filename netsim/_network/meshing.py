"""From a network with its flows to a mesh of cells and tubes."""

from __future__ import annotations

import graphlib

import numpy as np

from .._base.arrays import Array
from .._base.lazy import csgraph, sparse
from .._units.mesh import Mesh, Resolution
from .flows import Network


def build_mesh(network: Network, purpose: str, resolution: Resolution | None = None) -> Mesh:
    """Units that no flow reaches are left out. A batch vessel is only the point where its inflow mixes."""
    topology, mesh = network.topology, Mesh(purpose, resolution or Resolution())
    names, lays_side = topology.names, set()
    for node in sorted(network.live):
        if node in topology.feeds:
            mesh.feeds[names[node]] = mesh.outlets[names[node]] = mesh.cell(names[node])
            continue
        kind, unit = network.operating(node)
        mesh.inlets[unit.name], mesh.outlets[unit.name] = kind.lay(mesh, unit)
        if unit.side_flow:
            lays_side.add(node)
    for edge, flow in network.arriving:
        if edge.rule != "side" or edge.target not in lays_side:
            mesh.link(mesh.inlets[names[edge.target]], mesh.outlets[names[edge.source]], flow)
    return mesh


def link_arrays(mesh: Mesh) -> tuple[Array, Array, Array]:
    """Targets, sources and flows."""
    table = np.array(mesh.links, dtype=float).reshape(-1, 3)
    return table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2]


def stages(mesh: Mesh, separately: bool = False) -> list[Array]:
    """The nodes but the feeds, in groups that can be solved one after another.

    A loop is never split. Unless asked for `separately`, cells with no tube between them stay
    together, because one sparse solve is faster than many small ones.
    """
    targets, sources, _ = link_arrays(mesh)
    targets = np.append(targets, [tube.outlet for tube in mesh.tubes]).astype(int)
    sources = np.append(sources, [tube.inlet for tube in mesh.tubes]).astype(int)
    graph = sparse.csr_matrix((np.ones(len(targets)), (sources, targets)), shape=(len(mesh), len(mesh)))
    count, part = csgraph.connected_components(graph, connection="strong")
    apart = set(range(count)) if separately else {int(part[tube.outlet]) for tube in mesh.tubes}
    inner = np.setdiff1d(np.arange(1, len(mesh)), list(mesh.feeds.values()))
    if not apart:
        return [inner] if len(inner) else []
    before: dict[int, set[int]] = {number: set() for number in range(count)}
    for source, target in zip(part[sources].tolist(), part[targets].tolist()):
        if source != target:
            before[target].add(source)
    rank: dict[int, tuple[int, int]] = {}
    for number in graphlib.TopologicalSorter(before).static_order():
        depth = max((rank[other][0] + (other in apart) for other in before[number]), default=0)
        rank[number] = (depth, number if number in apart else -1)
    groups: dict[tuple[int, int], list[int]] = {}
    for node in inner.tolist():
        groups.setdefault(rank[part[node]], []).append(node)
    return [np.array(groups[key]) for key in sorted(groups)]
