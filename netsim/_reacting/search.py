"""The search for every steady state, unstable ones and isolas too.

Each loop or tank is searched in turn, for every state of what lies upstream. Newton's method starts
from points spread over what the reactions can reach, first plainly and then pushed away from the
states already found. A search can miss a state; it cannot invent one.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._base.arrays import Array
from .._base.errors import SolveError
from .._network.flows import Network
from .._network.meshing import stages
from .chemistry import Chemistry
from .newton import Stage
from .solver import COARSE, Solution, check_can_be_steady, solve_from, starting

MOST_STATES = 100
_MOST_APART = 12


def all_states(network: Network, chemistry: Chemistry, starts: int = 40) -> list[Solution]:
    check_can_be_steady(network)
    if chemistry.has_one_state:
        return [solve_from(network, chemistry, None)]
    balances = starting(network, chemistry, COARSE, None)
    states = [balances.start.copy()]
    groups = stages(balances.mesh, separately=True)
    # Many cells one by one would multiply their states without end, so they are searched together.
    groups = (
        groups
        if sum(balances.volume[nodes].any() for nodes in groups) <= _MOST_APART
        else stages(balances.mesh)
    )
    for nodes in groups:
        stage, share = Stage(balances, nodes), min(starts, max(6, 8 * starts // len(states)))
        states = [found for state in states for found in _stage_states(stage, state, share)][:MOST_STATES]
    solutions: list[Solution] = []
    for state in states:
        try:
            found = solve_from(
                network, chemistry, Solution(network, chemistry, balances, state), patient=False
            )
        except SolveError:
            continue
        if _is_new(found.leaving(), [other.leaving() for other in solutions], chemistry.scale):
            solutions.append(found)
    return solutions or [solve_from(network, chemistry, None)]


def _is_new(state: Array, known: list[Array], scale: Array) -> bool:
    return all((abs(state - other) > 1e-6 * (abs(other) + 1e-3 * scale)).any() for other in known)


def _stage_states(stage: Stage, state: Array, starts: int) -> list[Array]:
    balances, nodes = stage.balances, stage.nodes
    if not (balances.volume[nodes].any() or (stage.tubes and len(nodes) > 1)):
        return [state] if stage.solve(state) else []
    found: list[Array] = []
    is_thorough = starts > 5

    def attempt(guess: Array, avoid: bool, patient: bool = False) -> None:
        trial, known = state.copy(), [other[nodes] for other in found]
        trial[nodes] = guess
        if stage.solve(trial, patient, known if avoid else ()) and _is_new(
            trial[nodes], known, balances.scale
        ):
            found.append(trial)

    entering = np.isin(balances.targets, nodes) & ~np.isin(balances.sources, nodes)
    weights = abs(balances.flows[entering])
    inlet = weights @ state[balances.sources[entering]] / weights.sum()
    guesses = list(_guesses(stage, inlet, starts))
    for guess in guesses:
        attempt(guess, avoid=False)
    if not found:
        attempt(guesses[0], avoid=False, patient=True)
    for guess in guesses[1::4] if is_thorough else ():
        attempt(guess, avoid=True)
    # Between two stable states there is an unstable one.
    ordered = sorted((other[nodes] for other in found), key=lambda own: float(abs(own - inlet).sum()))
    for low, high in zip(ordered, ordered[1:]):
        for share in (0.5, 0.1, 0.9) if is_thorough else (0.5,):
            attempt(low + share * (high - low), avoid=is_thorough)
    return found


def _guesses(stage: Stage, inlet: Array, count: int) -> Iterator[Array]:
    """The inlet, reacted to extents that crowd towards none and towards all."""
    chemistry, balances, nodes = stage.placed.chemistry, stage.balances, stage.nodes
    random, species = np.random.default_rng(0), len(chemistry.species)
    cooling = stage.placed.cooling[nodes]
    flow = balances.flows[np.isin(balances.targets, nodes) & ~np.isin(balances.sources, nodes)].sum()
    position = np.array(balances.mesh.position)[nodes, None]
    extents = np.append(0.0, 1 / (1 + np.exp(-np.sinh(np.linspace(-2.4, 2.8, count - 1)))))
    for number, extent in enumerate(extents):
        reacted = inlet.copy()
        for order, change in enumerate(chemistry.change):
            used = change[:species] < 0
            room = (
                (reacted[:species][used] / -change[:species][used]).min()
                if used.any()
                else inlet[:species].max()
            )
            reacted += (
                change
                * room
                * (extent if not (order and number) else random.choice([0, extent, 1, random.random()]))
            )
        if cooling.any():
            reacted[-1] = (flow * reacted[-1] + cooling @ stage.placed.coolant[nodes]) / (
                flow + cooling.sum()
            )
        if chemistry.has_temperature:
            reacted[-1] = max(reacted[-1], 0.3 * inlet[-1])
        # Every other guess has a profile, with a front somewhere along each unit.
        reach = np.clip(2 * position - random.random(), 0, 1) if number % 2 else np.ones_like(position)
        yield np.maximum(inlet + reach * (reacted - inlet), 0)
