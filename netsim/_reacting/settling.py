"""The steady state that a network settles in, from mixed feed or from its initial contents."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError, Place, SolveError
from .._engine.cells import Cells
from .._engine.chemistry import Chemistry
from .._engine.newton import solve_stage
from .._engine.request import Request
from .._engine.solver import COARSE, Solution, distance, solve_from, starting
from .._engine.stability import is_stable
from .._engine.steady_stage import SteadyStage
from .._engine.stepper import Stepper
from .._engine.system import System
from .._engine.uniqueness import Unique
from .._engine.waveform import Waveform
from .._network.flows import Network
from .._units.base import is_plain

# For a start-up, a tube is a chain of 64 cells.
_CHAINS = COARSE._replace(level=1)
_MOST_STEPPED = 3000
# The time is doubled so often at most, and the second number of times while it swings.
_MOST_DOUBLINGS = 40
_MOST_WHILE_SWINGING = 7
_TOLERANCE = 1e-6
# As shares of each species' scale: what is added to an unstable state, and how far apart two states must be.
_SEED, _DISTINCT = 1e-6, 1e-4
# One organism may have to grow before another can.
_MOST_SEEDINGS = 4
_TOO_LARGE = "The network is too large to follow its start-up. These kinetics may allow other steady states."
_ADVICE = "Watch it with 'netsim transient', or list its unstable states with 'netsim steady --all'."


def check_can_be_steady(network: Network) -> None:
    spec, topology = network.spec, network.topology
    if any(node in network.live or not spec.feeds for node in topology.batches):
        raise InputError("a batch vessel has no steady state. Use 'netsim transient'.", Place(spec.file))
    if not network.flow:
        raise InputError("feeds: no feed has any flow, so there is no steady state.", Place(spec.file))


def uniqueness(network: Network, chemistry: Chemistry) -> Unique:
    """The proofs take all species to move alike, and only reactions to change them."""
    if network.topology.separators and not chemistry.laws.is_linear:
        return Unique.NOT_PROVED
    if not all(map(is_plain, set(network.topology.types))):
        return Unique.NOT_PROVED
    return chemistry.uniqueness


def needs_start_up(network: Network, chemistry: Chemistry) -> bool:
    """Not if the kinetics can neither grow of themselves nor give even a stirred tank two states."""
    return uniqueness(network, chemistry) < Unique.IN_A_TANK or chemistry.grows_without_bound


def settle(network: Network, chemistry: Chemistry, from_initial: bool = False) -> Solution:
    check_can_be_steady(network)
    if not needs_start_up(network, chemistry):
        return solve_from(network, chemistry, None)
    *_, solution = resting_states(network, chemistry, from_initial)
    return solution


def initial_contents_warnings(network: Network, solution: Solution) -> list[str]:
    """For a solution that did not start from them."""
    chemistry = solution.chemistry
    has_contents = any(
        unit.initial or "initial.temperature" in unit.values for unit in network.spec.units.values()
    )
    if not (has_contents and needs_start_up(network, chemistry)):
        return []
    try:
        other = settle(network, chemistry, from_initial=True)
    except SolveError:
        return ["From the units' initial contents, no steady state is reached. Try it with --from-initial."]
    if distance(solution.leaving(), other.leaving(), chemistry) < _DISTINCT:
        return []
    return ["The units' initial contents lead to another steady state. For that one, give --from-initial."]


def resting_states(network: Network, chemistry: Chemistry, from_initial: bool) -> Iterator[Solution]:
    """Each state that a start-up comes to. From an unstable one it goes on with a trace of every species, so
    that the last is stable.
    """
    system = starting(network, chemistry, COARSE, None)
    if not system.holdup.any() and all(len(nodes) == 1 for nodes in system.stages(separately=True)):
        yield solve_from(network, chemistry, None)
        return
    if system.start.size > _MOST_STEPPED and not from_initial:
        solution = solve_from(network, chemistry, None)
        if is_stable(solution.system, solution.state):
            yield solution._replace(warnings=(*solution.warnings, _TOO_LARGE))
            return
    if system.mesh.tubes:
        system = starting(network, chemistry, _CHAINS, None, [tube.unit for tube in system.mesh.tubes])
    if from_initial:
        system = System(
            system.mesh, chemistry, {name: _contents(chemistry, name) for name in system.cells_of}
        )
    for seedings in range(_MOST_SEEDINGS + 1):
        state = _come_to_rest(system, network, is_seeded=seedings > 0)
        solution = solve_from(network, chemistry, Solution(network, chemistry, system, state))
        yield solution
        if is_stable(solution.system, solution.state):
            return
        state[:, : chemistry.fluid.species] += _SEED * chemistry.scale[: chemistry.fluid.species]
        system = System(system.mesh, chemistry, state)
    raise SolveError(f"the network does not settle: the state that it comes to is unstable. {_ADVICE}")


def _contents(chemistry: Chemistry, name: str) -> Array:
    """A gas cannot be empty, so a unit that is given none starts full of feed."""
    contents = chemistry.initial(name)
    return chemistry.mixed if chemistry.is_gas and not contents[: chemistry.fluid.species].any() else contents


def _come_to_rest(system: System, network: Network, is_seeded: bool) -> Array:
    (nodes,) = system.stages()
    stage = SteadyStage(system, nodes)
    state = system.start.copy()
    if not stage.residual(state).any():
        return state
    floors = _TOLERANCE * (1e-2 if system.is_abrupt else 1e-5) * system.scale
    cells = Cells(stage, Request(_TOLERANCE, floors), nodes)
    stepper = Stepper(cells, cells.start())
    span = 8 * system.holdup.sum() / network.flow
    swings = [np.inf] * 2
    swinging = 0
    for _ in range(_MOST_DOUBLINGS):
        recent = _late_course(stepper, span).reshape(-1, len(nodes), system.width)
        state[nodes] = np.maximum(recent[-1], 0)
        # What grows from a trace is measured against what it has grown to.
        scale = np.maximum(system.scale, state.max(axis=0))
        swings.append(float((np.ptp(recent, axis=0) / scale).max()))
        if solve_stage(stage, state, patient=False):
            gap = (abs(recent - state[nodes]) / scale).max()
            lacks_a_species = not (is_seeded or state[nodes].any(axis=0).all())
            if gap < 1e-10 or (gap < 2e-3 and (lacks_a_species or is_stable(system, state))):
                return state
        travel = (abs(np.diff(recent, axis=0)).sum(axis=0) / scale).max()
        oscillates = travel > 3 * swings[-1] > 1e-6
        swinging += oscillates
        keeps_swinging = travel > 6 * swings[-1] > 6e-4 and swings[-1] > 0.98 * max(swings[-3:-1])
        if keeps_swinging or swinging > _MOST_WHILE_SWINGING:
            break
        span *= 2
    reason = ": it oscillates" if oscillates else ""
    raise SolveError(f"the network does not settle{reason}. {_ADVICE}")


def _late_course(stepper: Stepper, span: float) -> Array:
    """Step on for so long. Gives the states over the second half of that time."""
    stage = stepper.cells.stage
    inputs = [Waveform.level(stage.system.start[stage.inputs].ravel(), 0.0, span)]
    try:
        states, _ = stepper.advance((0.0, span), inputs, np.linspace(span / 2, span, 101))
    except SolveError:
        raise SolveError(f"the network does not settle: its rates do not stay finite. {_ADVICE}") from None
    if (abs(stepper.unknowns) > 1e40 * stepper.cells.floors).any():
        raise SolveError(f"the network does not settle: a species grows without bound. {_ADVICE}")
    return states
