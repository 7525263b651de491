"""The search for every steady state, unstable ones and isolas too.

Each loop or tank is searched in turn, for every state of what lies upstream. Newton's method starts
from points spread over what the reactions can reach, first plainly and then pushed away from the
states already found. A search can miss a state; it cannot invent one.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from .._base.arrays import Array
from .._base.errors import SolveError
from .._engine.chemistry import Chemistry
from .._engine.newton import solve_stage
from .._engine.solver import COARSE, Solution, solve_from, starting
from .._engine.steady_stage import SteadyStage
from .._engine.system import System
from .._engine.uniqueness import Unique
from .._network.flows import Network
from .settling import check_can_be_steady, resting_states, uniqueness

MOST_STATES = 100
_MOST_APART = 12


def has_one_state(network: Network, chemistry: Chemistry, system: System) -> bool:
    """Whether that is proved. A gas's fixed flows depend on its state, which no proof here allows for."""
    if chemistry.is_gas and any(edge.is_fixed for edge in network.topology.edges):
        return False
    is_chain = not system.mesh.is_refinable and all(
        len(nodes) == 1 for nodes in system.stages(separately=True)
    )
    return uniqueness(network, chemistry) >= (Unique.IN_A_TANK if is_chain else Unique.IN_ANY_NETWORK)


def all_states(network: Network, chemistry: Chemistry, starts: int = 40) -> list[Solution]:
    check_can_be_steady(network)
    system = starting(network, chemistry, COARSE, None)
    if has_one_state(network, chemistry, system):
        return [solve_from(network, chemistry, None)]
    states, groups = [system.start.copy()], system.stages(separately=True)
    # Many cells one by one would multiply their states without end, so they are searched together.
    if sum(system.volume[nodes].any() for nodes in groups) > _MOST_APART:
        groups = system.stages()
    for nodes in groups:
        stage, share = SteadyStage(system, nodes), min(starts, max(6, 8 * starts // len(states)))
        states = [found for state in states for found in _stage_states(stage, state, share)][:MOST_STATES]
    solutions = _reached_by_start_ups(network, chemistry) if starts > 5 or network.topology.separators else []
    for state in states:
        try:
            found = solve_from(network, chemistry, Solution(network, chemistry, system, state), patient=False)
        except SolveError:
            continue
        if _is_new(found.leaving(), [other.leaving() for other in solutions], chemistry.bulk_scale):
            solutions.append(found)
    return solutions or [solve_from(network, chemistry, None)]


def _reached_by_start_ups(network: Network, chemistry: Chemistry) -> list[Solution]:
    """A plant's working state can lie far from every guess, but a start-up finds it."""
    solutions: list[Solution] = []
    has_contents = any(unit.initial for unit in network.spec.units.values())
    for from_initial in (False, True) if has_contents else (False,):
        with contextlib.suppress(SolveError):
            for found in resting_states(network, chemistry, from_initial):
                if _is_new(found.leaving(), [other.leaving() for other in solutions], chemistry.bulk_scale):
                    solutions.append(found)
    return solutions


def _is_new(state: Array, known: list[Array], scale: Array) -> bool:
    return all((abs(state - other) > 1e-6 * (abs(other) + 1e-3 * scale)).any() for other in known)


def _stage_states(stage: SteadyStage, state: Array, starts: int) -> list[Array]:
    system, nodes = stage.system, stage.nodes
    if not (system.volume[nodes].any() or (stage.tubes and len(nodes) > 1)):
        return [state] if solve_stage(stage, state) else []
    found: list[Array] = []
    is_thorough = starts > 5

    def attempt(guess: Array, avoid: bool, patient: bool = False) -> None:
        trial, known = state.copy(), [other[nodes] for other in found]
        trial[nodes] = guess
        if solve_stage(stage, trial, patient, known if avoid else ()) and _is_new(
            trial[nodes], known, system.chemistry.bulk_scale
        ):
            found.append(trial)

    entering = np.isin(system.targets, nodes) & ~np.isin(system.sources, nodes)
    weights = abs(system.flows[entering])
    inlet = weights @ state[system.sources[entering]] / weights.sum()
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


def _guesses(stage: SteadyStage, inlet: Array, count: int) -> Iterator[Array]:
    """The inlet, reacted to extents that crowd towards none and towards all."""
    chemistry, system, nodes = stage.system.chemistry, stage.system, stage.nodes
    random, species = np.random.default_rng(0), len(chemistry.species)
    flow = stage.flows[stage.sources >= len(nodes)].sum()
    position = system.position[nodes, None]
    extents = 1 / (1 + np.exp(-np.sinh(np.linspace(-2.4, 3.9 if count > 5 else 2.8, count - 1))))
    # Only from none at all does Newton's method see that a species can be used up.
    extents = np.concatenate([[0.0], extents, [1.0] * system.is_abrupt])
    for number, extent in enumerate(extents):
        reacted = inlet.copy()
        for order, change in enumerate(chemistry.stoichiometry):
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
        if chemistry.has_temperature:
            conductances = system.cells["wall"][nodes] * system.cells["conductance"][nodes]
            brought = flow * reacted[-1] + conductances @ system.cells["coolant"][nodes]
            reacted[-1] = max(brought / (flow + conductances.sum()), 0.3 * inlet[-1])
        # Every other guess has a profile, with a front somewhere along each unit.
        reach = np.clip(2 * position - random.random(), 0, 1) if number % 2 else np.ones_like(position)
        yield np.maximum(inlet + reach * (reacted - inlet), 0)
