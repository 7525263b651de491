"""Parcels of fluid that react as they age, and the chemistry placed on a mesh."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._base.arrays import Array
from .._stepping.balances import Balances
from .._stepping.integrators import follow
from .._units.mesh import Mesh, Tube
from .chemistry import Chemistry


class Parcel:
    """dx/dt = rates @ change + pull * (towards - x), where cooling and a side feed do the pulling."""

    def __init__(self, chemistry: Chemistry, name: str, volume: float = 1.0) -> None:
        self.chemistry, self.name = chemistry, name
        conditions = chemistry.conditions(name)
        self.change, self.held = chemistry.change * conditions.active[:, None], conditions.held
        self.pull, self.supply = np.zeros((2, len(chemistry.scale)))
        self.pull[-1] = conditions.cooling / volume
        self.supply[-1] = self.pull[-1] * conditions.coolant
        if not np.isnan(self.held):
            self.change[:, -1] = 0

    def dilute(self, rate: float, side: Array) -> None:
        free = slice(None if np.isnan(self.held) else -1)
        self.pull[free] += rate
        self.supply[free] += rate * side[free]

    def entering(self, states: Array) -> Array:
        states = np.array(states, dtype=float)
        if not np.isnan(self.held):
            states[..., -1] = self.held
        return states

    def velocity(self) -> Callable[[Array], Array]:
        """For one state, on plain floats, which is several times faster than on arrays."""
        law, constants, change = self.chemistry.laws.on_floats, self.chemistry.constants, self.change
        if not self.pull.any():
            return lambda x: np.dot(law(x.tolist(), constants), change)
        return lambda x: np.dot(law(x.tolist(), constants), change) + (self.supply - self.pull * x)

    def velocities(self, states: Array) -> Array:
        speeds: Array = self.chemistry.rates(states) @ self.change + (self.supply - self.pull * states)
        return speeds

    def path(self, state: Array, ages: Array) -> Array:
        velocity = self.velocity()
        return follow(
            lambda x, _: velocity(x), self.entering(state), ages, self.chemistry.negligible, self.name
        )

    def through(self, state: Array, tube: Tube) -> tuple[Array, Array]:
        """The mixed state that leaves a tube, as (base, offset).

        A slight change is integrated as an offset from the inlet, since a large recycle multiplies its error.
        """
        start, velocity, scale = self.entering(state), self.velocity(), self.chemistry.scale
        with np.errstate(all="ignore"):
            drift = abs(self.velocities(start[None])[0]) * tube.delay
        used = self.change.min(axis=0, initial=0) < 0
        is_slight = (
            drift <= 0.01 * np.where(used, np.maximum(start, 1e-3 * scale * (start == 0)), scale)
        ).all()
        base = start * is_slight
        floor = np.maximum(
            self.chemistry.negligible * (1e-3 if is_slight else 1),
            1e-13 * (drift / scale).max() * is_slight * scale,
        )
        offset = follow(lambda x, _: velocity(base + x), start - base, [0, tube.delay], floor, self.name)[-1]
        if not tube.tail:
            return base, offset
        # What the slower streamlines add: each further change counts for the share that is still inside.
        width = len(start)

        def onward(x: Array, stretch: float) -> Array:
            speed = velocity(base + x[:width]) * (tube.delay * math.exp(stretch))
            return np.concatenate([speed, speed * math.exp(-tube.tail * stretch)])

        both = follow(
            onward, np.tile(offset, 2), [0, 27 / tube.tail], np.tile(floor + 1e-16 * scale, 2), self.name
        )
        return base, both[-1, width:]

    def aged(self, states: Array, ages: Array) -> Array:
        """Many parcels at once, each for its own time."""
        states, width = self.entering(states), states.shape[1]
        if (abs(states - states[0]) <= 1e-11 * self.chemistry.scale).all():
            distinct, back = np.unique(np.append(0.0, ages), return_inverse=True)
            return self.path(states[0], distinct)[back[1:]] if len(distinct) > 1 else states
        # Each parcel that runs out makes all the others in its batch take small steps.
        size = 40 if self.chemistry.laws.guarded else 400
        for start in range(0, len(states), size):
            part = slice(start, start + size)
            spans = ages[part, None]
            states[part] = follow(
                lambda x, _, spans=spans: (spans * self.velocities(x.reshape(-1, width))).ravel(),
                states[part].ravel(),
                [0, 1],
                np.tile(self.chemistry.negligible + 1e-15 * self.chemistry.scale, len(spans)),
                self.name,
                ml=width - 1,
                mu=width - 1,
            )[-1].reshape(-1, width)
        return states


class Placed:
    """The chemistry on a mesh: what reacts in each node, and how it is held or cooled."""

    def __init__(self, chemistry: Chemistry, mesh: Mesh) -> None:
        self.chemistry, self._mesh = chemistry, mesh
        names = {name: number for number, name in enumerate(dict.fromkeys(mesh.owner))}
        owner, volume = np.array([names[name] for name in mesh.owner]), np.array(mesh.volume)
        active, held, cooling, coolant = map(np.array, zip(*map(chemistry.conditions, names)))
        in_cells = np.bincount(owner, volume)
        self._active = active[owner] * (volume > 0)[:, None]
        self.held, self.coolant = held[owner], coolant[owner]
        # Cooling is spread by volume; a unit with no volume has all of it at its one node.
        is_point = np.bincount(owner)[owner] == 1
        self.cooling = cooling[owner] * np.where(
            is_point, 1.0, volume / np.where(in_cells, in_cells, 1.0)[owner]
        )
        for node in chemistry.network.topology.batches:
            if (name := chemistry.network.topology.names[node]) in mesh.inlets:
                self.held[mesh.inlets[name]], self.cooling[mesh.inlets[name]] = np.nan, 0.0
        self._is_free = np.ones((len(mesh), len(chemistry.scale)))
        self._is_free[~np.isnan(self.held), -1] = 0
        self.is_abrupt = bool(chemistry.laws.guarded)
        self._parcels: dict[Tube, Parcel] = {}

    def on(self, mesh: Mesh) -> Placed:
        return Placed(self.chemistry, mesh)

    def rates(self, nodes: Array, states: Array) -> Array:
        rates = np.where(self._active[nodes] > 0, self.chemistry.rates(states), 0.0)
        formed: Array = rates @ self.chemistry.change * self._is_free[nodes]
        return formed

    def slopes(self, nodes: Array, states: Array) -> Array:
        slopes = self.chemistry.slopes(states) * self._active[nodes][..., None]
        formed: Array = self.chemistry.change.T @ slopes * self._is_free[nodes][..., None]
        return formed

    def parcel(self, tube: Tube) -> Parcel:
        if tube not in self._parcels:
            values = self.chemistry.network.values.get(tube.unit, {})
            volume = values.get("volume", 0.0) + values.get("stagnant.volume", 0.0)
            parcel = self._parcels[tube] = Parcel(self.chemistry, tube.unit, volume or 1.0)
            if tube.side is not None:
                parcel.dilute(
                    tube.dilution, self.chemistry.feeds.get(self._mesh.owner[tube.side], self.chemistry.mixed)
                )
        return self._parcels[tube]

    def aged(self, tube: Tube, states: Array, ages: Array) -> Array:
        return self.parcel(tube).aged(states, ages)


def place(chemistry: Chemistry, mesh: Mesh, fill: Array) -> Balances:
    """The balances of a mesh whose nodes start at `fill`, one state for all or one for each."""
    placed = Placed(chemistry, mesh)
    start = np.array(np.broadcast_to(fill, (len(mesh), len(chemistry.scale))))
    for name, node in mesh.feeds.items():
        start[node] = chemistry.feeds.get(name, chemistry.mixed)
    start[:, -1] = np.where(np.isnan(placed.held), start[:, -1], placed.held)
    return Balances(mesh, start, chemistry.scale, placed)
