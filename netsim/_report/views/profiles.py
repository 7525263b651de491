"""Pictures of a steady state: profiles, the Levenspiel plot and the instantaneous yield."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._base.arrays import Array
from ..._base.figures import titled
from ..._engine.solver import Solution
from ..._engine.steady_stage import steady_tube
from ..._reacting.outcome import stream_values
from ..document import Chart, Series

_MOST_UNITS = 6


def profile(solution: Solution, name: str) -> tuple[Array, Array] | None:
    """Positions as a share of the unit's volume, and the states there; None for a single tank."""
    system, mesh = solution.system, solution.system.mesh
    position = np.linspace(0, 1, 101)
    for tube in (tube for tube in mesh.tubes if tube.unit == name):
        return position, steady_tube(system, tube).profile(solution.state[tube.inlet], position)
    cells = [node for node in system.cells_of[name].tolist() if system.position[node] > 0]
    # The first node at each position is the moving fluid; the unit's outlet stands for the last.
    moving = {system.position[node]: node for node in reversed(cells)} | {1.0: mesh.outlets[name]}
    spots = sorted(moving)
    return (np.array(spots), solution.state[[moving[spot] for spot in spots]]) if len(spots) > 1 else None


def steady_charts(solution: Solution) -> list[Chart]:
    network, chemistry = solution.network, solution.chemistry
    label, mesh = network.spec.system.label, solution.system.mesh
    vessels = [name for name in mesh.inlets if name in network.values and network.volume_of(name)][
        :_MOST_UNITS
    ]
    concentration = titled("concentration", label("concentration"))
    charts, paths = [], {}
    for name in vessels:
        if (found := profile(solution, name)) is not None:
            position, paths[name] = found
            values = stream_values(chemistry, paths[name], 0.0)
            style = "line" if len(position) > 20 else "points"
            series = [Series(position, values[f"C_{item}"], item, style) for item in chemistry.species]
            along = "share of the volume passed"
            charts.append(Chart(f"Along {name}", along, concentration, series))
            if "T" in values and np.ptp(values["T"]) > 1e-6:
                charts.append(
                    Chart(
                        f"Temperature along {name}",
                        along,
                        "T (K)",
                        [Series(position, values["T"], "", style)],
                    )
                )
    if chemistry.key_species and vessels and not network.topology.separators:
        with np.errstate(all="ignore"):
            single = len(network.spec.reactions) == 1
            charts += (
                _levenspiel(solution, vessels, paths)
                if single
                else _instantaneous_yield(solution, vessels, paths)
            )
    if not charts:
        values = stream_values(chemistry, solution.leaving(), 0.0)
        series = [
            Series(np.arange(len(mesh.outlets)), values[f"C_{item}"], item, "points")
            for item in chemistry.species
        ]
        charts.append(
            Chart("Leaving each part", "feeds and units, in the spec's order", concentration, series)
        )
    return charts


def _entering(solution: Solution, name: str) -> Array:
    network, outlets = solution.network, solution.system.mesh.outlets
    names = network.topology.names
    arriving = [
        (outlets[names[edge.source]], flow) for edge, flow in network.arriving if names[edge.target] == name
    ]
    nodes, flows = zip(*arriving)
    state: Array = np.average(solution.state[list(nodes)], axis=0, weights=flows)
    return state


def _levenspiel(solution: Solution, vessels: list[str], paths: dict[str, Array]) -> list[Chart]:
    network, chemistry, key = solution.network, solution.chemistry, solution.chemistry.key_species
    column, outlets = chemistry.species.index(str(key)), solution.system.mesh.outlets
    if (
        len({tuple(state) for state in chemistry.feeds.values()}) > 1
        or not chemistry.stoichiometry[0, column]
    ):
        return []

    def conversion(states: Array) -> Array:
        converted: Array = 1 - states[..., column] / chemistry.mixed[column]
        return converted

    def height(states: Array) -> Array:
        rate = -chemistry.rates(np.atleast_2d(states))[:, 0] * chemistry.stoichiometry[0, column]
        return np.where(rate > 0, 1 / rate, np.nan)

    def areas() -> Iterator[Series]:
        for name in (name for name in vessels if chemistry.conditions(name).active[0]):
            kind, entering = network.spec.units[name].type, _entering(solution, name)
            states = paths.get(name, solution.state[[outlets[name]]])
            if kind.statement().domain.has_length:
                yield Series(conversion(states), height(states), name, "area")
            else:
                corners = np.repeat(np.append(conversion(entering), conversion(states)), 2)[1:-1]
                yield Series(corners, np.repeat(height(states), 2), name, "area")
        for inside in paths:
            if line := network.topology.recycle_around(network.topology.index[inside]):
                name = line.label
                flow = network.inflow[network.topology.index[f"{name}.out"]]
                end, ratio = conversion(solution.state[outlets[inside]]), network.values[name]["ratio"]
                start = (1 + ratio) * conversion(solution.state[outlets[f"{name}.in"]]) - ratio * end
                mean = network.volume_of(inside) / (flow * chemistry.mixed[column] * (end - start))
                yield Series(
                    [start, start, end, end], [0, mean, mean, 0], f"{name}: area V/F of {key} fed", "dashed"
                )

    series = list(areas())
    tallest = max((np.nanmax(item.y) for item in series if np.isfinite(item.y).any()), default=0.0)
    if not tallest:
        return []
    conditions = [chemistry.conditions(name) for name in vessels]
    if not any(item.conductance for item in conditions) and len({str(item.held) for item in conditions}) == 1:
        extent = np.linspace(0, 1, 300)[:-1, None]
        change = chemistry.stoichiometry[0] * chemistry.mixed[column] / chemistry.stoichiometry[0, column]
        line = chemistry.held_at(conditions[0].held, chemistry.mixed - extent * change)
        line = line[(line >= 0).all(axis=1)]
        series.append(Series(conversion(line), height(line), "1/(-r)"))
    system = network.spec.system
    unit_label = system.label(tuple(-power for power in system.dimension("reaction rate")))
    y_label, limits = titled(f"1/(-r_{key})", unit_label), (0, 1.5 * tallest)
    return [Chart("Levenspiel plot", f"conversion of {key}", y_label, series, y_limits=limits)]


def _instantaneous_yield(solution: Solution, vessels: list[str], paths: dict[str, Array]) -> list[Chart]:
    chemistry, key, spec = solution.chemistry, solution.chemistry.key_species, solution.network.spec
    column = chemistry.species.index(str(key))
    product = next(
        (
            name
            for item in spec.reactions
            for name, count in item.counts(solution.network.number).items()
            if count > 0 and name != key
        ),
        None,
    )
    if product is None:
        return []
    series = []
    for name in vessels:
        states = paths.get(name, solution.state[[solution.system.mesh.outlets[name]]])
        formed = (
            np.where(chemistry.conditions(name).active, chemistry.rates(states), 0) @ chemistry.stoichiometry
        )
        ratio = formed[:, chemistry.species.index(product)] / -formed[:, column]
        values = stream_values(chemistry, states, 0.0)[f"C_{key}"]
        series.append(
            Series(
                values, np.where(ratio > -1, ratio, np.nan), name, "line" if len(states) > 20 else "points"
            )
        )
    x_label = titled(f"C_{key}", spec.system.label("concentration"))
    return [Chart("Instantaneous yield", x_label, f"{product} formed / {key} used", series)]
