"""A network at the times of one run: its states, its flows, and what its units hold."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._balances.fluid import as_fed
from .._balances.mesh import Tube
from .._base.arrays import Array
from .._base.traced import Leaf
from .._engine.simulation import Simulation
from .._engine.timetable import scheduled_leaves
from .._engine.transit import Density
from .._network.in_time import scope_at
from .._network.traced import TracedNetwork
from .plant import GATHERED, Plant


class _Leaves(dict[Leaf, Array]):
    def __missing__(self, leaf: Leaf) -> Array:
        """That of a unit which no flow reaches."""
        return np.array(float(leaf.kind == "expansion"))


class Course:
    """Arrays have a leading axis of time, and so have those in `network` and `chemistry`.

    `states` is by [time, sampled node, entry].
    """

    def __init__(
        self, plant: Plant, simulation: Simulation, times: Array, states: Array, readings: dict[Leaf, Array]
    ) -> None:
        self.times = times
        self.system = simulation.system
        self.states = states
        self.sampled = simulation.sampled
        self._plant = plant
        self._simulation = simulation
        self._readings = readings
        self.start = plant.start
        self.network = plant.network
        self.chemistry = self.system.chemistry
        self.scope = scope_at(plant.start, times) if plant.start.varying else plant.start.scope
        if isinstance(plant.network, TracedNetwork):
            leaves = _Leaves(scheduled_leaves(plant.varying.at(times)) | readings)
            for name in self.system.mesh.outlets if plant.swells else ():
                leaves[Leaf("expansion", name)] = plant.chemistry.expansion(self.outflow(name))
            self.network = plant.network.played(leaves, self.scope)
            self.chemistry = self.chemistry.played(self.network)

    def _of(self, nodes: Array | list[int]) -> Array:
        columns = self.sampled.searchsorted(nodes)
        # All the units of a large network need no copy.
        if len(columns) and (np.diff(columns) == 1).all():
            return self.states[:, columns[0] : columns[-1] + 1]
        return self.states[:, columns]

    def leaving(self, names: list[str]) -> Array:
        """By [time, name, entry]: the state at the outlet."""
        return self._of([self.system.mesh.outlets[name] for name in names])

    def outflow(self, name: str) -> Array:
        return self.leaving([name])[:, 0]

    def volume(self, name: str) -> Array | float:
        if name == GATHERED:
            return self._readings[Leaf("volume", name)]
        return self.network.volume_of(name) if name in self.network.values else 0.0

    def feeding(self) -> Array:
        """What the feeds bring in a unit of time, by entry."""
        return self._plant.feeding(self.times)

    def supplied(self) -> Array:
        """What the units held at the start, and all that the feeds have brought since."""
        start = self._plant.start
        chemistry = self._plant.chemistry
        names = [name for name in self.system.mesh.inlets if name in start.values]
        states = np.array([chemistry.initial(name) for name in names])
        volumes = np.array([start.volume_of(name) for name in names])
        charge = as_fed(volumes, chemistry.expansion(states)) @ states
        fed = self._plant.feeding.integral()(self.times)
        # Rounding must not make it seem that something has been fed.
        return np.asarray(charge + fed * (self.times > 0)[:, None])

    def inventory(self) -> Array:
        """All that is in the network or has left it, by entry."""
        chemistry = self.chemistry

        def per_true_volume(states: Array) -> Array:
            return np.asarray(as_fed(chemistry.cleaned(states), chemistry.expansion(states)[:, None]))

        total = np.zeros((len(self.times), self.system.width))
        for name in self.system.mesh.outlets:
            if np.any(volume := self.volume(name)):
                total += np.reshape(volume, (-1, 1)) * self.mean(name, per_true_volume)
        return total

    def warming(self, name: str) -> Array:
        return self._plant.held_temperature(name).derivative()(self.times)[:, 0]

    def mean(self, name: str, density: Callable[[Array], Array]) -> Array:
        """The mean of `density` over a unit's volume; with no volume, its value at the outlet."""
        return self._mean(name, lambda states, _: density(states))

    def mean_rates(self, name: str) -> Array:
        return self._mean(name, self.chemistry.rates)

    def _mean(self, name: str, density: Density) -> Array:
        system = self.system
        count = len(self.times)
        tubes = [tube for tube in system.mesh.tubes if tube.unit == name]
        if tubes and tubes[0].only_delays:
            return self._mean_in_a_moving_frame(tubes[0], density)
        cells = system.cells_of[name]
        moments = np.repeat(np.arange(count), len(cells))
        values = density(self._of(cells).reshape(-1, system.width), moments)
        parts = [values.reshape(count, len(cells), values.shape[1])]
        for tube in tubes:
            inlet = self._simulation.waves[tube.inlet]
            parts.append(self._simulation.transits[tube.outlet].mean(inlet, self.times, density)[:, None])
        weights = np.append(system.volume[cells], [tube.holdup for tube in tubes])
        if not weights.any():
            weights = cells == system.mesh.outlets[name]
        return np.asarray(weights @ np.hstack(parts) / weights.sum())

    def _mean_in_a_moving_frame(self, tube: Tube, density: Density) -> Array:
        """A cell counts for the part of it that the feed has reached. The rest is as it started."""
        system = self.system
        times = self.times
        moments = np.arange(len(times))
        nodes = [node for node in system.mesh.head_start if system.owners[node] == tube.unit]
        leads = np.array([system.mesh.head_start[node] for node in nodes])
        shares = system.volume[nodes] / system.volume[nodes].sum()
        first = density(self._simulation.transits[tube.outlet].first_contents(times), moments)
        mean = first
        for node, lead, share in zip(nodes, leads, shares):
            ahead = times / tube.delay - shares[leads < lead].sum()
            reached = np.clip(ahead / shares[leads == lead].sum(), 0, 1)
            own = density(self._simulation.waves[node](np.maximum(times - lead, 0)), moments)
            mean = mean + share * reached[:, None] * (own - first)
        return mean
