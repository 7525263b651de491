"""A whole system followed in time, by the method of steps.

A tube's outlet is known one delay ahead of its inlet. So cells and tubes take turns, in windows no longer
than the shortest delay in their loop.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from .._balances.mesh import Tube
from .._base.arrays import Array
from .._base.errors import SolveError
from .._base.figures import amount
from .._base.traced import Leaf, samples_of
from .cells import Cells
from .dynamics import DRY
from .parcels import Parcel
from .request import Request
from .stepper import Followed, Stalled, Stepper
from .system import Stage, System
from .tabulating import Tolerance
from .timetable import Timetable
from .transit import Transit
from .waveform import SAME_TIME, Waveform

# Takes the share of the work that is done.
Progress = Callable[[float], object]

# A loop whose delay is shorter than this share of the run is too slow to follow pass by pass.
_SHORTEST_DELAY = 1 / 1500
# Parcels are stepped more finely than cells, for those of a batch share one test of their errors.
_PARCEL_SHARE = 0.1
# What leaves a laminar tube has the errors of a quadrature, and more of them where a species runs out.
_STREAMLINES = 2e-7
_STREAMLINE_PARCELS = 1e-8
_STREAMLINES_THAT_RUN_OUT = 1e-5


class Snapshots(NamedTuple):
    """The `states` by [copy, time, node, entry], and each of the `readings` by [copy, time].

    The first copy is the value. Each further one is its derivative by a sensitive constant.
    """

    states: Array
    readings: dict[Leaf, Array]


class _Group(NamedTuple):
    """Cells and tubes that take turns. The cells observe the `followed` nodes, and then the `sampled`."""

    cells: Cells | None
    tubes: list[Tube]
    looped: list[Tube]
    followed: Array
    sampled: Array


def tubes_in_loops(system: System) -> list[Tube]:
    loops = [nodes for nodes in system.stages() if len(nodes) > 1] if system.mesh.tubes else []
    return [tube for tube in system.mesh.tubes if any(tube.inlet in n and tube.outlet in n for n in loops)]


def short_delays(system: System, end: float) -> list[Tube]:
    return [tube for tube in tubes_in_loops(system) if tube.delay < _SHORTEST_DELAY * end]


class Simulation:
    """The `sampled` nodes are wanted at given times, and the `followed` ones at all.

    `waves` has each feed's signal, and after a run that of every node that was followed.
    """

    def __init__(
        self,
        system: System,
        timetable: Timetable,
        end: float,
        request: Request,
        sampled: Array,
        followed: Collection[int] = (),
    ) -> None:
        self.system = system
        self._timetable = timetable
        self._end = end
        self.request = request
        self.sampled = sampled
        self._copies = 1 + len(request.sensitive)
        mesh = system.mesh
        states = {
            node: system.chemistry.feeds.get(name, system.start[node]) for name, node in mesh.feeds.items()
        }
        self._given = {
            node: timetable.wave(self._with_derivatives(state).tolist())
            for node, state in {0: system.start[0], **states}.items()
        }
        self.waves = dict(self._given)
        self.transits = {tube.outlet: self._transit(tube) for tube in mesh.tubes}
        self._groups = self._in_groups(followed)

    def give(self, node: int, signal: Waveform) -> None:
        """In place of a feed's own state."""
        self._given[node] = signal

    def _with_derivatives(self, state: Array) -> Array:
        return np.append(state, np.zeros((self._copies - 1) * len(state)))

    def _transit(self, tube: Tube) -> Transit:
        request = self.request
        tolerance = max(_PARCEL_SHARE * request.tolerance, _STREAMLINE_PARCELS * bool(tube.tail))
        request = request._replace(tolerance=tolerance, is_timed=True, absent=())
        parcel = Parcel(self.system.chemistry, tube.parcel, tube.dilution, request)
        parcel.inputs = self._timetable.inputs(parcel.cells.columns)
        parcel.inputs += [self._given[tube.side]] if tube.dilution else []
        contents = self._with_derivatives(self.system.start[tube.outlet])
        return Transit(tube, parcel, self._timetable, contents, self._end)

    def _in_groups(self, followed: Collection[int]) -> list[_Group]:
        system = self.system
        stages = system.stages()
        stage_of = np.full(len(system.mesh), -1)
        for number, nodes in enumerate(stages):
            stage_of[nodes] = number
        is_followed = np.zeros(len(system.mesh), dtype=bool)
        is_followed[system.sources[stage_of[system.sources] != stage_of[system.targets]]] = True
        is_followed[[*followed, *(tube.inlet for tube in system.mesh.tubes)]] = True
        is_cell = np.ones(len(system.mesh), dtype=bool)
        is_cell[list(self.transits)] = False
        groups = []
        for number, nodes in enumerate(stages):
            tubes = [tube for tube in system.mesh.tubes if stage_of[tube.outlet] == number]
            looped = [tube for tube in tubes if stage_of[tube.inlet] == number]
            nodes = nodes[is_cell[nodes]]
            signals = nodes[is_followed[nodes]]
            columns = np.flatnonzero((stage_of[self.sampled] == number) & is_cell[self.sampled])
            observed = np.append(signals, self.sampled[columns])
            cells = Cells(Stage(system, nodes), self.request, observed) if len(nodes) else None
            groups.append(_Group(cells, tubes, looped, signals, columns))
        return groups

    def set_constants(self, values: Array) -> None:
        """New values for those that are sensitive."""
        for group in self._groups:
            if group.cells:
                group.cells.set_constants(values)
        for outlet, transit in self.transits.items():
            transit.parcel.cells.set_constants(values)
            transit.restart(self._with_derivatives(self.system.start[outlet]))

    def run(self, times: Array, progress: Progress | None = None) -> Snapshots:
        """The times rise, and end before the simulation does."""
        width = self.system.width
        self.waves = dict(self._given)
        states = np.empty((len(times), len(self.sampled), self._copies * width))
        readings = {}
        for number, group in enumerate(self._groups):

            def report(time: float, done: int = number) -> None:
                if progress:
                    progress((done + time / self._end) / len(self._groups))

            try:
                observed = self._run_group(group, times, report)
            except Stalled as stalled:
                raise self._failure(stalled, group.cells) from None
            if group.cells:
                first = len(group.followed) * self._copies * width
                last = first + len(group.sampled) * self._copies * width
                own = observed[:, first:last].reshape(len(times), len(group.sampled), self._copies * width)
                states[:, _as_slice(group.sampled)] = own
                for place, leaf in enumerate(group.cells.readings):
                    readings[leaf] = observed[:, last + place * self._copies :][:, : self._copies].T
        for column in np.flatnonzero(np.isin(self.sampled, [*self._given, *self.transits])).tolist():
            states[:, column] = self.waves[self.sampled[column]](times)
        by_copy = states.reshape(len(times), len(self.sampled), self._copies, width)
        return Snapshots(by_copy.transpose(2, 0, 1, 3), readings)

    def _run_group(self, group: _Group, times: Array, report: Callable[[float], None]) -> Array:
        cells = group.cells
        stops = self._window_ends(group.looped)
        firsts = np.searchsorted(times * (1 + SAME_TIME), stops[1:-1])
        stepper = cells and Stepper(cells, cells.start())
        rows = []
        for span, own in zip(itertools.pairwise(stops), np.split(times, firsts)):
            for tube in group.tubes:
                outlet = self.transits[tube.outlet].outlet(
                    self.waves.get(tube.inlet), *span, self._of_a_tube(tube)
                )
                self._extend(tube.outlet, outlet)
            if stepper:
                rows.append(self._advance(stepper, group.followed, span, own, report))
        return rows[0] if len(rows) == 1 else np.concatenate(rows or [np.zeros(0)])

    def _advance(
        self,
        stepper: Stepper,
        nodes: Array,
        span: tuple[float, float],
        times: Array,
        report: Callable[[float], None],
    ) -> Array:
        cells = stepper.cells
        inputs = self._timetable.inputs(cells.columns) + [
            self.waves[node] for node in cells.stage.inputs.tolist()
        ]
        width = self._copies * self.system.width
        followed = None
        if len(nodes):
            tolerance = cells.signal_tolerance(self.request.for_signals, len(nodes))
            followed = Followed(len(nodes) * width, tolerance)
        observed, signal = stepper.advance(span, inputs, times, followed, report)
        for place, node in enumerate(nodes.tolist()):
            assert signal is not None
            self._extend(node, signal.columns(slice(place * width, (place + 1) * width)))
        return observed

    def _extend(self, node: int, signal: Waveform) -> None:
        self.waves[node] = Waveform.joined([self.waves[node], signal]) if node in self.waves else signal

    def _of_a_tube(self, tube: Tube) -> Tolerance:
        relative = self.request.for_signals
        if tube.tail:
            relative = max(relative, _STREAMLINES_THAT_RUN_OUT if self.system.is_abrupt else _STREAMLINES)
        return self.transits[tube.outlet].parcel.cells.signal_tolerance(relative, 1)

    def _window_ends(self, looped: list[Tube]) -> list[float]:
        stops = [0.0]
        while stops[-1] < self._end:
            exits = [self.transits[tube.outlet].exit_times(np.array(stops[-1:]))[0] for tube in looped]
            stop = float(min(exits, default=self._end))
            stops.append(self._end if stop > self._end * (1 - 10 * SAME_TIME) else stop)
        return stops

    def _failure(self, stalled: Stalled, cells: Cells | None) -> SolveError:
        time = amount(stalled.time, self.system.chemistry.network.spec.system.time, 6)
        amounts = cells.vessel_amounts(stalled.unknowns) if cells else {}
        mesh = self.system.mesh
        for name, held in amounts.items():
            can_fall = samples_of(mesh.vessels[mesh.outlets[name]]).min() < 0
            if can_fall and held < 100 * DRY * self.request.vessels[name][1]:
                advice = "Draw less from it, start it fuller, or ask for a shorter time."
                return SolveError(f"{name} runs dry at t = {time}. {advice}")
        return SolveError(
            f"the balances of {stalled.unit} could not be followed past t = {time}. "
            "Check that its rates stay finite, or ask for a shorter time."
        )


def _as_slice(places: Array) -> Array | slice:
    """A slice is far faster, where the places follow one another."""
    if len(places) and places[-1] - places[0] + 1 == len(places):
        return slice(places[0], places[-1] + 1)
    return places
