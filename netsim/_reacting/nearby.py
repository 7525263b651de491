"""The results of a run at one set of rate parameters and at others nearby, from one integration."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from .._balances.mesh import Resolution
from .._base.arrays import Array
from .._engine.cells import sizes_of
from .._network.flows import Network
from .._spec.parameters import used_by
from .._spec.records import Spec
from .course import Course
from .outcome import Outcome
from .plant import Plant
from .transient import course_outcome


def rate_parameters(spec: Spec, free: Sequence[str]) -> tuple[str, ...]:
    """The names in the rate laws that move with the free parameters. None if those move anything else."""
    if used_by((value for value, _ in spec.fields()), spec.parameters).intersection(free):
        return ()
    names = {name for reaction in spec.reactions for name in reaction.rate.names} & spec.parameters.keys()
    return tuple(
        name
        for name in sorted(names)
        if {name, *used_by([spec.parameters[name].value], spec.parameters)} & set(free)
    )


class Nearby:
    """Steps the derivatives by the rate parameters `names` along with the states, where it `serves`.

    `floor` is the share of a scale that never matters.
    """

    def __init__(
        self, network: Network, times: Array, names: tuple[str, ...], floor: float, counts_moles: bool
    ) -> None:
        self._times = times
        self._names = names
        self._counts_moles = counts_moles
        self._plant = plant = Plant(network, float(times.max()))
        self.chemistry = chemistry = plant.chemistry
        system = plant.system(Resolution())
        mesh = system.mesh
        sensitive = tuple(map(chemistry.rate_parameters.index, names))
        self.serves = not (
            chemistry.laws.guarded
            or mesh.smoothed
            or mesh.head_start
            or (counts_moles and mesh.vessels and mesh.tubes)
            or any(not isinstance(chemistry.constants[place], float) for place in sensitive)
        )
        if self.serves:
            self._simulation = plant.simulation(system, sensitive, floor)

    def outcome(self, scopes: Sequence[Mapping[str, float]]) -> Outcome:
        """The times once for each scope. The integration is for the first."""
        values = np.array([[scope[name] for name in self._names] for scope in scopes])
        self._simulation.set_constants(values[0])
        states, readings = self._simulation.run(self._times)
        weights = np.column_stack([np.ones(len(values)), (values - values[0]) / sizes_of(values[0])])

        def for_all(copies: Array) -> Array:
            return np.reshape(weights @ copies.reshape(len(copies), -1), (-1, *copies.shape[2:]))

        times = np.tile(self._times, len(scopes))
        readings = {leaf: for_all(copies) for leaf, copies in readings.items()}
        course = Course(self._plant, self._simulation, times, for_all(states), readings)
        moved = {
            name: np.repeat([scope[name] for scope in scopes], len(self._times))
            for name, value in course.scope.items()
            if not np.ndim(value) and any(scope[name] != value for scope in scopes)
        }
        outcome = course_outcome(course, self._counts_moles)
        return outcome._replace(parameters={**course.scope, **moved})
