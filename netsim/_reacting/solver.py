"""Steady states of a whole network: from a given start, or the one that it settles in."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError, Place, SolveError, listing
from .._network.flows import Network
from .._network.meshing import build_mesh, stages
from .._stepping.balances import Balances
from .._stepping.cells import Cells
from .._units.mesh import Mesh, Resolution
from .chemistry import Chemistry
from .newton import Stage
from .parcels import place
from .stability import is_stable

COARSE = Resolution(points=1)
_TUBE_CELLS = 60
_MOST_STEPPED = 3000


class Solution(NamedTuple):
    network: Network
    chemistry: Chemistry
    balances: Balances
    state: Array
    warnings: tuple[str, ...] = ()

    def leaving(self) -> Array:
        """The state at each live unit's outlet."""
        return self.state[list(self.balances.mesh.outlets.values())]


def check_can_be_steady(network: Network) -> None:
    spec, topology = network.spec, network.topology
    if any(node in network.live or not spec.feeds for node in topology.batches):
        raise InputError("a batch vessel has no steady state. Use 'netsim transient'.", Place(spec.file))
    if not network.flow:
        raise InputError("feeds: no feed has any flow, so there is no steady state.", Place(spec.file))


def starting(
    network: Network, chemistry: Chemistry, resolution: Resolution, guess: Solution | None
) -> Balances:
    mesh = build_mesh(network, "steady", resolution)
    return place(chemistry, mesh, chemistry.mixed if guess is None else _carried_over(guess, mesh))


def _carried_over(guess: Solution, mesh: Mesh) -> Array:
    old, state = guess.balances.mesh, np.tile(guess.chemistry.mixed, (len(mesh), 1))
    if old.owner == mesh.owner:
        return guess.state
    before: dict[str, list[int]] = defaultdict(list)
    after: dict[str, list[int]] = defaultdict(list)
    for nodes, source in ((before, old), (after, mesh)):
        for node, name in enumerate(source.owner):
            nodes[name].append(node)
    old_position, position = np.array(old.position), np.array(mesh.position)
    for name in after.keys() & before.keys():
        known = np.array(before[name])
        if len(known) == len(after[name]):
            state[after[name]] = guess.state[known]
            continue
        known = known[np.argsort(old_position[known], kind="stable")]
        for column, values in enumerate(guess.state[known].T):
            state[after[name], column] = np.interp(position[after[name]], old_position[known], values)
    return state.clip(min=0)


def converge(balances: Balances, patient: bool = True) -> Array:
    state = balances.start.copy()
    for nodes in stages(balances.mesh):
        if Stage(balances, nodes).solve(state, patient and len(nodes) == 1):
            continue
        # Cells in series are easier one at a time.
        for part in (part for part in stages(balances.mesh, separately=True) if part[0] in nodes):
            if not (patient and Stage(balances, part).solve(state)):
                names = listing(
                    dict.fromkeys(balances.mesh.owner[node].partition(".")[0] for node in part), 5
                )
                advice = (
                    "Check that the rates are bounded and T stays above 0 K, "
                    "or watch it with 'netsim transient'."
                )
                raise SolveError(f"no steady state was found for {names}. {advice}")
    return state


def solve_from(
    network: Network, chemistry: Chemistry, guess: Solution | None, patient: bool = True
) -> Solution:
    """The state that Newton's method reaches from `guess`, or from mixed feed, on a fine enough mesh."""
    solution = _refined(network, chemistry, guess, patient)
    if not (chemistry.is_gas and any(edge.rule in ("flow", "exchange") for edge in network.topology.edges)):
        return solution
    # A fixed flow of gas is a true volume, so what it carries depends on the answer.
    for _ in range(200):
        mesh, before = solution.balances.mesh, solution.leaving()
        swelling = chemistry.expansion(solution.state)
        expansion = {
            network.topology.index[name]: float(swelling[node]) for name, node in mesh.outlets.items()
        }
        solution = _refined(
            Network(network.topology, network.scope, expansion=expansion), chemistry, solution, patient
        )
        if (
            before.shape == solution.leaving().shape
            and _distance(before, solution.leaving(), chemistry) < 1e-11
        ):
            return solution
    raise SolveError("the gas flows did not settle. Give the streams fractions in place of fixed flows.")


def _distance(one: Array, other: Array, chemistry: Chemistry) -> float:
    return float((abs(one - other) / np.maximum(chemistry.scale, abs(one))).max())


def _refined(network: Network, chemistry: Chemistry, guess: Solution | None, patient: bool) -> Solution:
    def solve(resolution: Resolution, start: Solution | None, patient: bool) -> Solution:
        balances = starting(network, chemistry, resolution, start)
        return Solution(network, chemistry, balances, converge(balances, patient))

    coarse = solve(COARSE, guess, patient)
    if not coarse.balances.mesh.refinable:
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
            change = _distance(previous.leaving(), finer.leaving(), chemistry)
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
    return best._replace(warnings=(note,) * (least > 2e-8))


def settle(network: Network, chemistry: Chemistry) -> Solution:
    """The state that the network comes to rest in when it starts full of mixed feed."""
    check_can_be_steady(network)
    if chemistry.has_one_state:
        return solve_from(network, chemistry, None)
    balances = starting(network, chemistry, COARSE, None)
    if not balances.hold.any() and all(len(nodes) == 1 for nodes in stages(balances.mesh, separately=True)):
        return solve_from(network, chemistry, None)
    if balances.start.size > _MOST_STEPPED:
        note = (
            "The network is too large to follow its start-up. These kinetics may allow other steady states."
        )
        solution = solve_from(network, chemistry, None)
        return solution._replace(warnings=(*solution.warnings, note))
    balances = balances.with_tubes_as_cells(balances.mesh.tubes, _TUBE_CELLS)
    solution = solve_from(
        network, chemistry, Solution(network, chemistry, balances, _come_to_rest(balances, network))
    )
    if is_stable(solution.balances, solution.state):
        return solution
    note = (
        "This steady state is unstable: the least disturbance leaves it. See the others with 'steady --all'."
    )
    return solution._replace(warnings=(*solution.warnings, note))


def _come_to_rest(balances: Balances, network: Network) -> Array:
    (nodes,) = stages(balances.mesh)
    cells, stage = Cells(balances, nodes), Stage(balances, nodes)
    inputs, state = balances.start[cells.inputs].ravel(), balances.start.copy()
    span, steps, swings = 8 * balances.hold.sum() / network.flow, 0, [np.inf] * 2
    for _ in range(40):
        course, times = cells.advance(0.0, span, lambda _: inputs, 1e-7)
        late = np.unique(np.append(times[times > span / 2][:: 1 + len(times) // 500], [span / 2, span]))
        recent = cells.values(np.arange(len(nodes)), course(late), np.tile(inputs[:, None], len(late)))
        state[nodes] = np.maximum(recent[-1], 0)
        swings.append(float((np.ptp(recent, axis=0) / balances.scale).max()))
        if stage.solve(state, patient=False):
            distance = (abs(recent - state[nodes]) / balances.scale).max()
            if distance < 1e-10 or (distance < 2e-3 and is_stable(balances, state)):
                return state
        steps += len(times)
        travel = (abs(np.diff(recent, axis=0)).sum(axis=0) / balances.scale).max()
        if steps > 60_000 or (travel > 6 * swings[-1] > 6e-4 and swings[-1] > 0.98 * max(swings[-3:-1])):
            break
        span *= 2
    advice = "Watch it with 'netsim transient', or list its unstable states with 'netsim steady --all'."
    raise SolveError(
        f"the network does not settle{': it oscillates' * (travel > 3 * swings[-1] > 1e-6)}. {advice}"
    )
