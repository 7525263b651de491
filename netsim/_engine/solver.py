"""The steady state that Newton's method reaches from a given start, on a mesh that is fine enough."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from .._balances.mesh import Mesh, Resolution
from .._base.arrays import Array
from .._base.errors import SolveError, listing
from .._network.flows import Expansion, Network
from .._network.meshing import fill_mesh
from .chemistry import Chemistry
from .newton import solve_stage
from .steady_stage import SteadyStage, steady_tube
from .system import System

COARSE = Resolution(points=1)


class Solution(NamedTuple):
    """For a gas, the network's flows count volumes as fed."""

    network: Network
    chemistry: Chemistry
    system: System
    state: Array
    warnings: tuple[str, ...] = ()

    def leaving(self) -> Array:
        """The state at each live unit's outlet."""
        return self.state[list(self.system.mesh.outlets.values())]

    def outflow(self, name: str) -> Array:
        return np.asarray(self.state[self.system.mesh.outlets[name]])

    def volume(self, name: str) -> float:
        return float(self.network.volume_of(name))

    def mean(self, name: str, density: Callable[[Array], Array]) -> Array:
        """The mean of `density` over a unit's volume; with no volume, its value at the outlet."""
        system, cells = self.system, self.system.cells_of[name]
        for tube in (tube for tube in system.mesh.tubes if tube.unit == name):
            return steady_tube(system, tube).mean(self.state[tube.inlet], density)
        weights = system.holdup[cells] if system.holdup[cells].any() else cells == system.mesh.outlets[name]
        return np.asarray(np.average(density(self.state[cells]), axis=0, weights=weights))

    def mean_rates(self, name: str) -> Array:
        return self.mean(name, self.chemistry.rates)

    def warming(self, name: str) -> float:
        return 0.0


def by_moles(network: Network, chemistry: Chemistry) -> Network:
    """The same network with each gas feed's flow as a volume of the first feed."""
    if network.expansion.leaving or all(ratio == 1 for ratio in chemistry.feed_expansion.values()):
        return network
    return network.expanded(Expansion(chemistry.feed_expansion, {}, {}))


def starting(
    network: Network,
    chemistry: Chemistry,
    resolution: Resolution,
    guess: Solution | None,
    divided: Collection[str] = (),
) -> System:
    """The plug flow of the `divided` units is a chain of cells."""
    mesh = fill_mesh(Mesh("steady", resolution, divided), by_moles(network, chemistry))
    return System(mesh, chemistry, chemistry.mixed if guess is None else _carried_over(guess, mesh))


def _carried_over(guess: Solution, mesh: Mesh) -> Array:
    old, state = guess.system, np.tile(guess.chemistry.mixed, (len(mesh), 1))
    if old.owners == mesh.owners:
        return guess.state
    after: dict[str, list[int]] = defaultdict(list)
    for node, name in enumerate(mesh.owners):
        after[name].append(node)
    position = np.array([cell.position for cell in mesh.cells])
    for name in after.keys() & old.cells_of.keys():
        known = old.cells_of[name]
        if len(known) == len(after[name]):
            state[after[name]] = guess.state[known]
            continue
        known = known[np.argsort(old.position[known], kind="stable")]
        for column, values in enumerate(guess.state[known].T):
            state[after[name], column] = np.interp(position[after[name]], old.position[known], values)
    return state.clip(min=0)


def converge(system: System, patient: bool = True) -> Array:
    state = system.start.copy()
    for nodes in system.stages():
        if solve_stage(SteadyStage(system, nodes), state, patient and len(nodes) == 1):
            continue
        # Cells in series are easier one at a time.
        for part in (part for part in system.stages(separately=True) if nodes[0] <= part[0] <= nodes[-1]):
            if not (patient and solve_stage(SteadyStage(system, part), state)):
                names = listing(dict.fromkeys(system.owners[node].partition(".")[0] for node in part), 5)
                advice = (
                    "Check that the rates are bounded and T stays above 0 K, "
                    "or watch it with 'netsim transient'."
                )
                raise SolveError(f"no steady state was found for {names}. {advice}")
    return state


def solve_from(
    network: Network, chemistry: Chemistry, guess: Solution | None, patient: bool = True
) -> Solution:
    """From `guess`, or from mixed feed."""
    solution = _refined(by_moles(network, chemistry), chemistry, guess, patient)
    if not (chemistry.is_gas and any(edge.is_fixed for edge in network.topology.edges)):
        return solution
    # A fixed flow of gas is a true volume, so what it carries depends on the answer.
    for _ in range(200):
        before = solution.leaving()
        solution = _refined(
            network.expanded(Expansion(outlet_expansion(solution), {}, {})), chemistry, solution, patient
        )
        if (
            before.shape == solution.leaving().shape
            and distance(before, solution.leaving(), chemistry) < 1e-11
        ):
            return solution
    raise SolveError("the gas flows did not settle. Give the streams fractions in place of fixed flows.")


def outlet_expansion(solution: Solution) -> dict[int, float]:
    """By node of the network."""
    index, names = solution.network.topology.index, solution.system.mesh.outlets
    found = solution.chemistry.expansion(solution.leaving()).tolist()
    return {index[name]: ratio for name, ratio in zip(names, found)} | solution.chemistry.feed_expansion


def distance(one: Array, other: Array, chemistry: Chemistry) -> float:
    return float((abs(one - other) / np.maximum(chemistry.scale, abs(one))).max())


def _refined(network: Network, chemistry: Chemistry, guess: Solution | None, patient: bool) -> Solution:
    def solve(resolution: Resolution, start: Solution | None, patient: bool) -> Solution:
        system = starting(network, chemistry, resolution, start)
        return Solution(network, chemistry, system, converge(system, patient))

    coarse = solve(COARSE, guess, patient)
    if not coarse.system.mesh.is_refinable:
        return coarse
    best, least = coarse, np.inf
    # Polynomial elements converge fast, but may fail where a species runs out; plain cells never do.
    for points, levels in ((6, range(8)), (1, range(1, 11))):
        previous = coarse
        for level in levels:
            try:
                finer = solve(Resolution(points, level), previous, patient and points == 1)
            except SolveError:
                continue
            change = distance(previous.leaving(), finer.leaving(), chemistry)
            if chemistry.laws.is_linear and points > 1 and level < 5:
                # Log removals matter, so a trace that is left must have its own digits right.
                change = max(
                    change,
                    min(1e-8, 1e-3 * abs((previous.leaving() + 1e-25) / (finer.leaving() + 1e-25) - 1).max()),
                )
            if change <= least and (previous is not coarse or points == 1):
                best, least = finer, change
            if least < 2e-9:
                return best
            previous = finer
    if least > 1e-3:
        raise SolveError("the axial profiles did not converge. Try tanks in series in place of dispersion.")
    note = f"The axial profiles converged only to {least:.1g}, short of the target of 1e-08."
    return best._replace(warnings=(note,) if least > 2e-8 else ())
