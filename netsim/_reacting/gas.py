"""Start-up of a gas that swells or shrinks, so that every flow changes with time.

At one pressure a cell holds its volume over the expansion, and pushes out the rest. That is a
linear system for the flows at each moment. Room that the starting species leave is an inert gas.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError, Place, SolveError
from .._network.flows import Network
from .._network.meshing import build_mesh
from .._stepping.integrators import solve_span
from .._units.mesh import Resolution
from .chemistry import Chemistry
from .parcels import Placed, place

_TUBE_CELLS = 60
_MOST_CELLS = 300


class Passing(NamedTuple):
    """By time: a unit's outlet state, its flow as fed over that of an inert gas, and its expansion."""

    states: Array
    surge: Array
    swelling: Array


def start_up(network: Network, chemistry: Chemistry, times: Array) -> tuple[dict[str, Passing], list[str]]:
    plain = build_mesh(network, "steady", Resolution(points=1))
    mesh = plain.with_tubes_as_cells(plain.tubes, _TUBE_CELLS)
    if len(mesh) > _MOST_CELLS or network.topology.batches:
        problem = (
            f"a gas that changes volume is followed in up to {_MOST_CELLS} cells, with no batch after them."
        )
        raise InputError(f"{problem} Use fewer units, or 'netsim steady'.", Place(network.spec.file))
    balances = place(chemistry, mesh, np.array([chemistry.initial(name) for name in mesh.owner]))
    placed, count, nodes = Placed(chemistry.as_liquid(), mesh), len(chemistry.species), np.arange(len(mesh))
    targets, sources, steady = balances.targets, balances.sources, balances.flows
    moving = np.isin(nodes, targets)
    filler = np.maximum(1 - chemistry.expansion(balances.start), 0) * moving
    start = np.column_stack(
        [balances.start, filler * chemistry.pressure / balances.start[:, count:].prod(axis=1)]
    )
    total = np.maximum(np.bincount(sources, steady, len(mesh)), np.bincount(targets, steady, len(mesh)))
    # Junctions get a trace of volume, so that all balances are differential.
    volume = np.maximum(balances.hold, 1e-9 * balances.hold.sum())
    is_species = np.append(np.arange(balances.width) < count, True)
    free = np.column_stack([~balances.is_held, np.ones(len(mesh))]) * moving[:, None]

    def examine(flat: Array) -> tuple[Array, Array, Array]:
        x = flat.reshape(start.shape)
        moles = np.maximum(x[:, is_species].sum(axis=1), 1e-300)
        swelling = moles * x[:, ~is_species].prod(axis=1) / chemistry.pressure
        shown = np.where(is_species, x / np.maximum(swelling, 1e-300)[:, None], x)[:, :-1]
        own = (
            balances.own_source
            - balances.own_flow * x[:, :-1]
            + balances.volume[:, None] * placed.rates(nodes, shown)
        )
        own = np.column_stack([own, np.zeros(len(mesh))]) * free
        growth = np.where(is_species, 1 / moles[:, None], 1 / np.maximum(x, 1e-300)) * free
        gaps = x[sources] - x[targets]
        matrix = np.diag(np.where(moving, total, 1.0))
        np.subtract.at(matrix, (targets, sources), steady * (1 + (growth[targets] * gaps).sum(axis=1)))
        surge = np.linalg.solve(matrix, np.where(moving, (growth * own).sum(axis=1), 1.0))
        np.add.at(own, targets, (steady * surge[sources])[:, None] * gaps)
        return (own * free * (swelling / volume)[:, None]).ravel(), surge, swelling

    scale = np.tile(np.append(chemistry.scale, chemistry.scale[:count].max()), len(mesh))
    end = times.max() or 1.0
    solution = solve_span(
        lambda _, x: examine(x)[0], 0.0, end, start.ravel(), method="LSODA", rtol=1e-8, atol=1e-12 * scale
    )
    # A moment's grace lets the junctions take up what arrives.
    flat = solution.sol(np.maximum(times, 1e-7 * balances.hold.sum() / network.flow)).T
    surge, swelling = (np.array(column) for column in zip(*(examine(row)[1:] for row in flat)))
    if surge.min() < 0:
        raise SolveError(
            "the gas shrinks so fast that it would be sucked back in, which netsim does not follow."
        )
    states = flat.reshape(len(times), *start.shape)[..., :-1]
    warnings = [
        "For a gas that changes volume, tubes are followed as chains of cells, "
        "which smooths fronts by some percent."
    ]
    passing = {
        name: Passing(states[:, node], surge[:, node], swelling[:, node])
        for name, node in mesh.outlets.items()
    }
    return passing, warnings * bool(plain.tubes or plain.refinable)
