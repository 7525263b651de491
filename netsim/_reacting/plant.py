"""A network made ready to be followed in time: its values that vary, its mesh and its tolerances."""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property

import numpy as np

from .._balances.mesh import Cell, Mesh, Resolution
from .._base.traced import Leaf, Operand, Traced, samples_of, typical
from .._engine.chemistry import SAME_PRESSURE, Chemistry
from .._engine.mixture import Mixture
from .._engine.parcels import Parcel
from .._engine.request import Request
from .._engine.simulation import Simulation, short_delays, tubes_in_loops
from .._engine.solver import by_moles
from .._engine.system import System
from .._engine.timetable import Survey, Timetable
from .._engine.waveform import Waveform
from .._network.flows import Expansion, Network
from .._network.in_time import Varying
from .._network.meshing import fill_mesh
from .._network.traced import TracedNetwork
from .duty import units_with_a_known_duty

# With a batch vessel, all that leaves the network is gathered in a vessel of this name.
GATHERED = "(gathered)"
# The run goes on by this share, so that a jump at the last time is seen.
_BEYOND = 1e-9
# The tolerance, and the share of each entry's scale that never matters.
_FINE = 1e-9, 1e-16
_UNDER_SCHEDULES = 2e-8, 1e-16
_ON_ELEMENTS = 1e-8, 1e-13
_ON_SMOOTHED_FRONTS = 1e-6, 1e-7
_LARGE = 2e-6, 1e-9
# Elements ripple about zero, so a species runs out on them over a wider range.
_FLOOR_ON_ELEMENTS = 1e-6
# A front of growth is set by the trace ahead of it. What it uses up ripples about zero behind it.
_AHEAD_OF_A_FRONT = 1e-18
_BEHIND_A_FRONT = 1e-8
_WITH_DERIVATIVES = 1e-8
_MOST_FOR_DIGITS = 1000
# Following each streamline costs the square of the number of pieces that a laminar tube's inlet has.
_MOST_PIECES_FOR_STREAMLINES = 400
# A held temperature that changes by this share at once has jumped.
_JUMP = 1e-5


def exits_of(network: Network) -> dict[str, Operand]:
    topology = network.topology
    return {topology.names[node]: network.inflow[node] for node in topology.outlets if node in network.live}


class Plant:
    """`start` is the network at time zero. `network` and `chemistry` are traced where anything moves.

    `chemistry` may be given where the caller has that of the start already.
    """

    def __init__(self, start: Network, last: float, chemistry: Chemistry | None = None) -> None:
        self.start = start
        self.end = last * (1 + _BEYOND) or _BEYOND
        self.warnings: list[str] = []
        self.varying = varying = Varying.of(start)
        samples = np.zeros((1, 0))
        self.timetable = Timetable.empty(self.end)
        if varying.columns:
            survey = Survey(start, varying, last)
            samples = survey.samples
            self.timetable = Timetable(survey.table, start.spec.file)
            chemistry = Chemistry(start, has_filler=True, course=survey.course)
            self._check_pressures(survey.course, chemistry)
        self.chemistry = chemistry = chemistry or Chemistry(start, has_filler=True)
        self.swells = self._can_swell()
        if varying.columns or self.swells or TracedNetwork.levels_move(start):
            self._trace(TracedNetwork(start, varying, samples, self.swells))
        else:
            self.network = by_moles(start, chemistry)

    def _can_swell(self) -> bool:
        """Whether it is a gas whose moles or temperature can change."""
        chemistry = self.chemistry
        if not chemistry.is_gas:
            return False
        count = chemistry.fluid.species
        matrix = chemistry.stoichiometry
        kinds = {field.kind for _, field in self.varying.fields}
        return bool(
            len(self.start.temperatures) > 1
            or matrix[:, :count].sum(axis=1).any()
            or matrix[:, count:].any()
            or self.start.topology.separators
            or kinds & {"temperature", "enthalpy", "coefficient"}
        )

    def _trace(self, network: TracedNetwork) -> None:
        if self.chemistry.is_gas:
            feeds = self.chemistry.traced(network).feed_expansion
            network = network.expanded(Expansion(feeds, {}, {}))
        self.network = network
        self.chemistry = self.chemistry.traced(network)
        for name in self.start.spec.units if self.swells and self.varying.columns else ():
            starts, ends = self.held_temperature(name).ends()
            if (abs(starts[1:] - ends[:-1]) > _JUMP * ends[:-1]).any():
                self.warnings.append(
                    f"The temperature of {name} jumps. "
                    "The gas that this pushes out or draws in at once is ignored."
                )

    def _check_pressures(self, course: Network, chemistry: Chemistry) -> None:
        samples = Mixture(course, True, chemistry.mixture.first).samples if chemistry.is_gas else {}
        for name, sample in samples.items():
            pressure = np.atleast_1d(sample.pressure)
            if np.ptp(pressure) > SAME_PRESSURE * pressure.max():
                self.warnings.append(
                    f"The pressure of the gas feed {name} changes by a factor of "
                    f"{pressure.max() / max(pressure.min(), 1e-300):.3g}. The network's stays as it starts, "
                    "so the feed expands or shrinks to it. Check that its inerts are listed."
                )

    def held_temperature(self, name: str) -> Waveform:
        return self.timetable.wave([self.network.values[name].get("temperature", 0.0)])

    @cached_property
    def feeding(self) -> Waveform:
        """What the feeds bring in a unit of time, by entry."""
        brought: list[Operand] = [0.0] * self.chemistry.fluid.width
        for flow, state in zip(self.network.feed_flows, self.chemistry.feeds.values()):
            brought = [total + flow * entry for total, entry in zip(brought, state.tolist())]
        return self.timetable.wave(brought)

    def system(self, resolution: Resolution) -> System:
        """Tubes are true delays wherever that can be afforded. Those of a gas that swells are not, since
        what swells in them moves their outlet at once.
        """
        system = self._divided(resolution, self.start.spec.units if self.swells else (), ())
        if not system.mesh.tubes:
            return system
        short = [tube.unit for tube in short_delays(system, self.end)]
        passes = max((self.end / tube.delay for tube in tubes_in_loops(system)), default=0)
        is_long = max(passes, len(self.timetable.table.edges)) > _MOST_PIECES_FOR_STREAMLINES
        tails = [tube.unit for tube in system.mesh.tubes if tube.tail and is_long]
        return self._divided(resolution, short, tails) if short or tails else system

    def _divided(self, resolution: Resolution, tubes: Collection[str], tails: Collection[str]) -> System:
        chemistry = self.chemistry
        is_constant = self.varying.is_only_what_feeds_bring() and not (
            chemistry.is_gas and self.varying.columns
        )
        mesh = fill_mesh(Mesh("transient", resolution, tubes, tails, is_constant), self.network)
        self._add_gathering(mesh)
        units = self.start.spec.units
        charged = [
            name
            for name in mesh.inlets
            if name in units and (units[name].initial or chemistry.has_temperature)
        ]
        fill = np.tile(chemistry.initial(""), (len(mesh), 1))
        if charged:
            contents = {name: chemistry.initial(name) for name in charged}
            fill = np.array([contents.get(name, fill[0]) for name in mesh.owners])
        system = System(mesh, chemistry.with_floors(_FLOOR_ON_ELEMENTS) if mesh.signed else chemistry, fill)
        for tube in (tube for tube in mesh.tubes if tube.only_delays):
            # In a frame that moves with the flow, a cell starts as its contents are when the front comes.
            nodes = [node for node in mesh.head_start if system.owners[node] == tube.unit]
            leads = np.array([mesh.head_start[node] for node in nodes])
            system.start[nodes] = Parcel(chemistry, tube.parcel).aged(system.start[nodes], 0 * leads, leads)
        return system

    def _add_gathering(self, mesh: Mesh) -> None:
        if mesh.vessels and (exits := exits_of(self.network)):
            volume = Traced(np.ones(1), Leaf("volume", GATHERED))
            cell = mesh.outlets[GATHERED] = mesh.add(Cell(GATHERED, holdup=volume))
            mesh.vessels[cell] = sum(exits.values())
            for name, flow in exits.items():
                mesh.link(cell, mesh.outlets[name], flow)

    def simulation(self, system: System, sensitive: tuple[int, ...] = (), floor: float = 0.0) -> Simulation:
        """`floor` is a share of each entry's scale that the caller does not care about."""
        mesh = system.mesh
        chemistry = system.chemistry
        whole = list(mesh.inlets) if mesh.vessels else units_with_a_known_duty(self.start)
        sampled = np.unique(
            [*mesh.outlets.values(), *(node for name in whole for node in system.cells_of[name])]
        )
        followed = [node for node in mesh.head_start if system.owners[node] in whole]
        tolerance, finest = self._fineness(system)
        shares = np.full(system.width, max(finest, floor))
        if mesh.signed and not mesh.smoothed and (growing := chemistry.laws.growing):
            shares[:] = _BEHIND_A_FRONT
            shares[growing] = _AHEAD_OF_A_FRONT
        request = Request(
            max(tolerance, _WITH_DERIVATIVES * bool(sensitive)),
            chemistry.negligible + shares * chemistry.scale,
            self._vessels(system),
            swells=self.swells,
            sensitive=sensitive,
            absent=self._absent(system),
        )
        return Simulation(system, self.timetable, self.end, request, sampled, followed)

    def _fineness(self, system: System) -> tuple[float, float]:
        mesh = system.mesh
        if mesh.smoothed:
            return _ON_SMOOTHED_FRONTS
        if mesh.signed or self.swells:
            return _ON_ELEMENTS
        if system.start.size > _MOST_FOR_DIGITS:
            return _LARGE
        return _UNDER_SCHEDULES if self.varying.columns else _FINE

    def _vessels(self, system: System) -> dict[str, tuple[float, float]]:
        """The starting volume and the rough size of each one whose level moves."""
        vessels = {}
        for node in system.mesh.vessels:
            name = system.owners[node]
            if isinstance(system.mesh.cells[node].holdup, Traced):
                filled = self.end * sum(map(typical, system.flows[system.targets == node]))
                volume = filled if name == GATHERED else self.start.volume_of(name)
                vessels[name] = volume, max(volume, filled) or 1.0
        return vessels

    def _absent(self, system: System) -> list[int]:
        """The species that need a seed and have none. Rounding must not give them one."""
        feeds = self.chemistry.feeds.values()
        return [
            species
            for species in self.chemistry.laws.needing_a_seed
            if not (
                system.start[:, species].any() or any(samples_of(state[species]).any() for state in feeds)
            )
        ]
