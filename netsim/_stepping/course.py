"""A mesh stepped through time by the method of steps.

A tube's outlet is known one delay ahead of its inlet, so cells and tubes take turns, in windows no
longer than the shortest delay in their loop. The solver restarts wherever an input has a corner,
and so cannot step over a narrow pulse.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np
from numpy.polynomial import legendre

from .._base.arrays import Array
from .._network.meshing import stages
from .._units.mesh import Tube
from .balances import Balances
from .cells import Cells
from .waveform import SAME_TIME, Waveform

_MOST_WINDOWS = 1500
_STAND_IN_CELLS = 120
_GAUSS = legendre.leggauss(7)


class Course:
    """`warnings` says where a delay was too short to be followed."""

    def __init__(self, balances: Balances, end: float, tolerance: float) -> None:
        looped = [set(nodes.tolist()) for nodes in stages(balances.mesh) if len(nodes) > 1]
        short = [
            tube
            for tube in balances.mesh.tubes
            if tube.delay * _MOST_WINDOWS < end
            and any({tube.inlet, tube.outlet} <= nodes for nodes in looped)
        ]
        self.warnings = [
            f"The delay of {tube.unit}, {tube.delay:.3g}, "
            "is too short beside the last time to follow each pass "
            f"round its loop, so {_STAND_IN_CELLS} stirred cells stand in for it. Sharp fronts are smoothed."
            for tube in short
        ]
        self._balances = balances.with_tubes_as_cells(short, _STAND_IN_CELLS) if short else balances
        self._end, self._tolerance = end, tolerance
        self._allowed = 20 * tolerance * balances.scale
        self._waves: dict[int, Waveform] = {}

    def run(self, signals: Mapping[int, Waveform], wanted: Iterable[int]) -> dict[int, Waveform]:
        """`signals` replace the level states of feeds."""
        balances, mesh = self._balances, self._balances.mesh
        self._waves = {
            node: Waveform.level(balances.start[node], self._end) for node in (0, *mesh.feeds.values())
        }
        self._waves |= signals
        groups = stages(mesh)
        stage = np.full(len(mesh), -1)
        for number, nodes in enumerate(groups):
            stage[nodes] = number
        crossing = balances.sources[stage[balances.sources] != stage[balances.targets]]
        kept = [
            *wanted,
            *crossing.tolist(),
            *(node for tube in mesh.tubes for node in (tube.inlet, tube.outlet)),
        ]
        self._waves |= {node: Waveform() for node in kept if node not in self._waves}
        for number, nodes in enumerate(groups):
            tubes = [tube for tube in mesh.tubes if stage[tube.outlet] == number]
            inner = np.setdiff1d(nodes, [tube.outlet for tube in tubes])
            cells = Cells(balances, inner) if len(inner) else None
            window = min((tube.delay for tube in tubes if stage[tube.inlet] == number), default=self._end)
            for count in range(1, math.ceil(self._end / window - 1e-9) + 1):
                until = min(count * window, self._end)
                for tube in tubes:
                    self._extend_tube(tube, until)
                if cells is not None:
                    self._extend_cells(cells, (count - 1) * window, until)
        return self._waves

    def _extend_cells(self, cells: Cells, start: float, end: float) -> None:
        inputs = [self._waves[node] for node in cells.inputs.tolist()]
        stops = restarts(inputs, start, end)
        solutions, stepped = [], []
        for low, high in itertools.pairwise(stops):
            solution, times = cells.advance(low, high, joined(inputs, (low + high) / 2), self._tolerance)
            solutions.append(solution)
            stepped.append(times[1:-1:2])
        which = np.flatnonzero([node in self._waves for node in cells.nodes.tolist()])

        def sample(times: Array) -> Array:
            segment = np.clip(
                np.searchsorted(stops, times * (1 + SAME_TIME), side="right") - 1, 0, len(solutions) - 1
            )
            moving = np.empty((len(cells.state), len(times)))
            for number in np.unique(segment):
                moving[:, segment == number] = solutions[number](times[segment == number])
            arriving = np.hstack([np.zeros((len(times), 0)), *(wave(times) for wave in inputs)])
            return cells.values(which, moving, arriving.T).reshape(len(times), -1)

        # All the stage's outputs share one set of panels.
        together, width = Waveform(), self._balances.width
        together.edges = [start]
        together.extend(sample, end, np.tile(self._allowed, len(which)), stops, np.concatenate(stepped))
        for column, node in enumerate(cells.nodes[which].tolist()):
            for edge, series in zip(together.edges[1:], together.series):
                self._waves[node].append(edge, series[:, column * width : (column + 1) * width])

    def _extend_tube(self, tube: Tube, end: float) -> None:
        inlet, outlet = self._waves[tube.inlet], self._waves[tube.outlet]
        edges = (
            np.array([0.0, *inlet.edges_within(outlet.edges[-1] - tube.delay, end - tube.delay)]) + tube.delay
        )
        outlet.extend(lambda times: self._leaving(tube, times), end, self._allowed, edges, np.zeros(0))

    def _leaving(self, tube: Tube, times: Array) -> Array:
        """At first what the tube held at the start, and then what entered one delay ago."""
        reactions, inlet = self._balances.reactions, self._waves[tube.inlet]
        states = np.tile(self._balances.start[tube.outlet], (len(times), 1))
        entered = times * (1 + SAME_TIME) >= tube.delay
        if tube.tail and reactions is not None:
            states = (
                reactions.aged(tube, states, times)
                * (tube.delay / np.maximum(times, tube.delay))[:, None] ** tube.tail
            )
            if entered.any():
                states[entered] += self._streamlines(tube, times[entered])
            return states
        if entered.any():
            states[entered] = inlet(np.maximum(times[entered] - tube.delay, 0))
        if reactions is None:
            return states
        return reactions.aged(tube, states, np.where(entered, 0.0 if tube.carries else tube.delay, times))

    def _streamlines(self, tube: Tube, times: Array) -> Array:
        """Gauss quadrature over the ages of all that has entered, split at the inlet's corners."""
        reactions, inlet = self._balances.reactions, self._waves[tube.inlet]
        assert reactions is not None
        # Where a species runs out the integrand has a corner, and a level inlet makes fine panels cheap.
        growth = 1.02 if reactions.is_abrupt and len(inlet.series) == 1 else 1.6
        ladder = tube.delay * growth ** np.arange(math.log(times.max() / tube.delay + 1, growth) + 2)
        edges = np.array(inlet.edges)
        bounds = np.hstack([np.tile(ladder, (len(times), 1)), times[:, None] - edges])
        bounds = np.sort(np.clip(bounds, tube.delay, np.maximum(times, tube.delay)[:, None]), axis=1)
        row, panel = np.nonzero(np.diff(bounds) > 0)
        total = np.zeros((len(times), self._balances.width))
        if len(row):
            low, width = bounds[row, panel, None], np.diff(bounds)[row, panel, None]
            ages, row = (low + width * (_GAUSS[0] + 1) / 2), np.repeat(row, len(_GAUSS[0]))
            weights = width * _GAUSS[1] / 2 * tube.tail / ages * (tube.delay / ages) ** tube.tail
            aged = reactions.aged(tube, inlet(times[row] - ages.ravel()), ages.ravel())
            np.add.at(total, row, aged * weights.reshape(-1, 1))
        return total


def restarts(waves: Iterable[Waveform], start: float, end: float, others: Iterable[float] = ()) -> Array:
    """The times between which every one of the signals is a single polynomial."""
    inside = [edge for wave in waves for edge in wave.edges_within(start, end)]
    stops = np.unique([start, end, *inside, *(time for time in others if start < time < end)])
    distinct: Array = stops[np.append(True, np.diff(stops) > SAME_TIME * stops[1:])]
    distinct[-1] = end
    return distinct


def joined(waves: list[Waveform], time: float) -> Callable[[float], Array]:
    pieces = [wave.piece(time) for wave in waves]
    return lambda t: np.concatenate([piece(t) for piece in pieces] or [np.zeros(0)])
