"""The heat that is added to a held or cooled unit, in J per time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from .._balances.fluid import as_fed, wall_heat
from .._base.arrays import Array
from .._engine.chemistry import Chemistry
from .._network.flows import Network
from .._spec.records import Unit


class Solved(Protocol):
    """A steady state, or a course in time whose arrays have a leading axis of time."""

    @property
    def network(self) -> Network: ...
    @property
    def chemistry(self) -> Chemistry: ...
    def outflow(self, name: str) -> Array: ...
    def volume(self, name: str) -> Any: ...
    def mean(self, name: str, density: Callable[[Array], Array]) -> Array: ...
    def mean_rates(self, name: str) -> Array: ...
    def warming(self, name: str) -> Any:
        """How fast a held temperature rises."""


def has_duty(unit: Unit) -> bool:
    return "temperature" in unit.values or "cooling.UA" in unit.values


def units_with_a_known_duty(network: Network) -> list[str]:
    spec, topology = network.spec, network.topology
    if not (spec.has_heat_balance or any(reaction.enthalpy for reaction in spec.reactions)):
        return []
    present = network.live.union(topology.batches)
    return [name for name, unit in spec.units.items() if has_duty(unit) and topology.index[name] in present]


def duty(solved: Solved, name: str) -> Any:
    """A held unit brings its inflow to its temperature, and supplies the reactions' enthalpy at it.

    With no heat capacity that is known only if the inflow needs no heat.
    """
    network, chemistry = solved.network, solved.chemistry
    values, names = network.values[name], network.topology.names
    if "cooling.UA" in values:
        temperature = solved.mean(name, lambda states: chemistry.temperature(states)[:, None])[..., 0]
        return wall_heat(values["cooling.UA"], values["cooling.temperature"], temperature)

    held, active = values["temperature"], chemistry.conditions(name).active
    rates = solved.mean_rates(name)
    absorbed = sum(
        rates[..., j] * chemistry.mixture.enthalpy(reaction, held)
        for j, reaction in enumerate(network.spec.reactions)
        if active[j]
    )
    warming = np.zeros(rates.shape[:-1])
    if np.any(rise := solved.warming(name)):

        def capacity(states: Array) -> Array:
            return np.asarray(
                as_fed(chemistry.fluid.enthalpy(states.T, 1), chemistry.expansion(states))[:, None]
            )

        warming += solved.volume(name) * solved.mean(name, capacity)[..., 0] * rise
    for edge, flow in network.arriving:
        if names[edge.target] == name:
            states = chemistry.separated(solved.outflow(names[edge.source]), network.enrichment(edge))
            warming += flow * (chemistry.held_at(held, states) - states)[..., -1]
    if chemistry.mixture.capacity is not None:
        return chemistry.mixture.capacity * warming + solved.volume(name) * absorbed
    return np.where(abs(warming) <= 1e-9 * held * network.flow, solved.volume(name) * absorbed, np.nan)
