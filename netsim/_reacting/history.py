"""A network's course in time from its initial contents, checked, and on a mesh that is fine enough."""

from __future__ import annotations

import numpy as np

from .._balances.mesh import Resolution
from .._base.arrays import Array
from .._base.errors import SolveError, listing
from .._base.figures import amount
from .._engine.chemistry import Chemistry
from .._engine.simulation import Progress
from .._engine.system import System
from .._network.flows import Network
from .course import Course
from .plant import Plant

# A mesh is fine enough if one twice as fine changes no outlet by this share of its scale.
_AIM = 1e-5
# A second mesh is always tried, and further ones up to so many entries. They count twice in a gas or beside
# a delay, and once more for each so many pieces of the schedules.
_MOST_ENTRIES = 2200
_PIECES = 100
# An error may take a species this share of its peak below zero; at a front on polynomial elements, further.
_UNDERSHOOT = 1e-3
_FRONT_UNDERSHOOT = 0.3
# What could go wrong between the times that are asked for is also checked at so many.
_CHECKS = 101
# A gas's flows may be out by this share of the largest.
_FLOW_SLACK = 1e-4
# A species that had this share of its peak, and sinks under so many times its floor, has lost its digits.
_PRESENT = 0.3
_LOST = 30


class History:
    """`course` is the network at the times, which may be in any order."""

    def __init__(
        self,
        network: Network,
        times: Array,
        chemistry: Chemistry | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.plant = Plant(network, float(times.max()), chemistry)
        self.warnings = list(self.plant.warnings)
        self._times = times
        self._progress = progress
        self._has_elements = False
        try:
            self.course = self._refined(Resolution())
        except SolveError:
            if not self._has_elements:
                raise
            # Polynomial elements converge fast, but may fail where a species runs out, and lose a trace.
            # Plain cells do neither.
            self.course = self._refined(Resolution(points=1, level=1))

    def _refined(self, resolution: Resolution) -> Course:
        # A front of growth is set by the trace ahead of it, which a mesh may hold far worse than the rest.
        may_grow = self.plant.chemistry.laws.growing
        system = self.plant.system(resolution)
        if may_grow and system.mesh.is_refinable and not system.mesh.smoothed:
            resolution = resolution._replace(level=resolution.level + 1)
            system = self.plant.system(resolution)
        course = self._run(system)
        mesh = system.mesh
        if not (mesh.smoothed or (mesh.is_refinable and (may_grow or resolution.points == 1))):
            return course
        names = list(mesh.outlets)
        while True:
            coarse = course.leaving(names)
            resolution = resolution._replace(level=resolution.level + 1)
            course = self._run(self.plant.system(resolution))
            fine = course.leaving(names)
            scale = np.maximum(course.chemistry.scale, fine.max(axis=(0, 1)))
            errors = (abs(fine - coarse) / scale).max(axis=(1, 2))
            if errors.max() <= _AIM:
                return course
            weight = (
                1 + (self.plant.swells or bool(mesh.tubes)) + len(self.plant.timetable.table.edges) // _PIECES
            )
            if 2 * weight * course.system.start.size > _MOST_ENTRIES:
                self._warn_of_fronts(course, errors)
                return course

    def _warn_of_fronts(self, course: Course, errors: Array) -> None:
        system = course.system
        divided = [
            name for name in system.mesh.inlets if not system.mesh.signed.isdisjoint(system.cells_of[name])
        ]
        unsure = self._times[errors > _AIM]
        first, last = (
            amount(time, course.network.spec.system.time, 3) for time in (unsure.min(), unsure.max())
        )
        units = listing(system.mesh.smoothed or divided or ["a tube"])
        when = f"At t = {first}" if first == last else f"From t = {first} to {last}"
        self.warnings.append(
            f"A front in {units} is sharper than the mesh can follow. "
            f"{when}, results may be out by about {errors.max():.1g} of a species' largest value."
        )

    def _run(self, system: System) -> Course:
        plant = self.plant
        self._has_elements = bool(system.mesh.signed)
        simulation = plant.simulation(system)
        may_lose_a_trace = self._has_elements and bool(plant.chemistry.laws.growing)
        checks = np.linspace(0, self._times.max(), _CHECKS * (plant.swells or may_lose_a_trace))
        times, places = np.unique(np.append(self._times, checks), return_inverse=True)
        states, readings = simulation.run(times, self._progress)
        course = Course(plant, simulation, times, states[0], {leaf: own[0] for leaf, own in readings.items()})
        _check_not_negative(course)
        if plant.swells:
            _check_flows(course)
        if may_lose_a_trace:
            _check_no_trace_is_lost(course, simulation.request.floors)
        if np.array_equal(times, self._times):
            return course
        rows = places[: len(self._times)]
        wanted = {leaf: own[0, rows] for leaf, own in readings.items()}
        return Course(plant, simulation, self._times, states[0, rows], wanted)


def _when(course: Course, row: int) -> str:
    return f"t = {amount(course.times[row], course.network.spec.system.time, 6)}"


def _check_not_negative(course: Course) -> None:
    species = course.chemistry.species
    states = course.states[..., : len(species)]
    scale = course.chemistry.scale[: len(species)]
    slack = _FRONT_UNDERSHOOT if course.system.mesh.signed else _UNDERSHOOT
    if states.min() > -slack * scale.min():
        return
    is_negative = states < -slack * np.maximum(scale, states.max(axis=(0, 1)))
    for row, node, entry in np.argwhere(is_negative)[:1]:
        raise SolveError(
            f"{species[entry]} could not be followed: it is below zero in "
            f"{course.system.owners[course.sampled[node]]} at {_when(course, row)}. "
            "Check that every rate that uses it up falls to zero with it."
        )


def _check_no_trace_is_lost(course: Course, floors: Array) -> None:
    """Beside elements, a species that grows on itself is not followed in relative terms."""
    for species in course.chemistry.laws.growing:
        levels = course.states[..., species]
        was_there = np.maximum.accumulate(levels) > _PRESENT * levels.max(axis=0)
        is_lost = was_there & (abs(levels) < _LOST * floors[species])
        # A ripple passes zero too, but does not stay there.
        if (is_lost[1:] & is_lost[:-1] & (levels.max(axis=0) > _LOST**2 * floors[species])).any():
            raise SolveError(f"{course.chemistry.species[species]} sinks below what elements can follow.")


def _check_flows(course: Course) -> None:
    """What a gas swells or shrinks by must have a stream that can take it."""
    network = course.network
    topology = network.topology
    largest = max((np.max(flow) for _, flow in network.arriving), default=0.0)
    slack = _FLOW_SLACK * largest + np.zeros(len(course.times))
    for node in sorted(network.live.difference(topology.feeds, topology.batches)):
        name = topology.names[node]
        lines = [
            line for line in (*topology.leaving[node], *topology.vents) if topology.edges[line].source == node
        ]
        flows = [network.edge_flows[line] for line in lines]
        is_backward = np.any([flow < -slack for flow in flows], axis=0)
        if is_backward.any():
            problem = "shrinks so fast that it would be sucked back in"
            if any(topology.edges[line].rule == "flow" for line in lines):
                problem = "is less than its fixed flows take"
            raise SolveError(
                f"at {_when(course, int(np.argmax(is_backward)))}, the gas that leaves {name} {problem}. "
                "Feed more gas, or ask for a shorter time."
            )
        is_stuck = abs(sum(flows) - network.through[node]) > slack
        if topology.leaving[node] and is_stuck.any():
            raise SolveError(
                f"at {_when(course, int(np.argmax(is_stuck)))}, the fixed flows out of {name} differ from "
                "the gas that leaves it. Leave one stream to take the rest."
            )
