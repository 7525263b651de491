"""Parcels of fluid that react as they age: a tube's balance, along the path of the flow."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._balances.mesh import Cell, Mesh, Resolution
from .._base.arrays import Array
from .._base.errors import SolveError
from .._base.traced import Operand
from .cells import Cells
from .chemistry import Chemistry
from .compiling import call_on_rows
from .integrators import Accuracy, Method, Schedule, integrate
from .request import Request
from .stepper import INNER_STOP, Followed, Stalled, Stepper, series_over, terms_for
from .system import Stage, System
from .waveform import Waveform

# For steady states.
STEADY_TOLERANCE = 2e-12
# Batches have one of these sizes, each of which is compiled apart.
_BATCHES = (1, 8, 32, 256)
_MOST_FOR_LARGE_BATCHES = 16


class _Stay(NamedTuple):
    """When each parcel starts and ends, and the shares of that time at which all are wanted."""

    lows: Array
    highs: Array
    grid: Array


class Parcel:
    """The `cell` has a holdup of one, and side fluid joins it at the rate `dilution`.

    `inputs` are the timetable's columns that it follows, and then the side fluid. With a `weight`, its state
    is followed by the integral of that times its excess over the side fluid.
    """

    def __init__(
        self,
        chemistry: Chemistry,
        cell: Cell,
        dilution: Operand = 0.0,
        request: Request | None = None,
        weight: Operand = 0.0,
    ) -> None:
        self.chemistry = chemistry
        self.name = cell.owner
        mesh = Mesh("steady", Resolution())
        node = mesh.outlets[self.name] = mesh.add(cell)
        mesh.link(node, 0, dilution)
        if weight:
            total = mesh.add(Cell("(total)", holdup=1.0))
            mesh.link(total, node, weight)
            mesh.link(total, 0, -weight)
        nodes = np.arange(1, len(mesh))
        self._request = request or Request(STEADY_TOLERANCE, chemistry.negligible)
        self.cells = Cells(Stage(System(mesh, chemistry, chemistry.mixed), nodes), self._request, nodes)
        self.inputs: list[Waveform] = []
        self._entries = self.cells.unknown_entries()

    @classmethod
    def reacting_in(
        cls,
        chemistry: Chemistry,
        name: str,
        dilution: Operand = 0.0,
        wall: float = 0.0,
        is_true_age: bool = False,
    ) -> Parcel:
        """One of no tube. By its true age, a gas reacts in all the volume that it has swollen to."""
        request = Request(STEADY_TOLERANCE, chemistry.negligible, expands=is_true_age and chemistry.is_gas)
        return cls(chemistry, Cell(name, holdup=1.0, reaction=1.0, wall=wall), dilution, request)

    def entering(self, states: Array) -> Array:
        """At the temperature at which it is held."""
        return self.chemistry.held_at(self.chemistry.conditions(self.name).held, states)

    def _input_rows(self, times: Array) -> Array:
        return np.hstack([np.zeros((len(times), 0)), *(wave(times) for wave in self.inputs)])

    def velocities(self, states: Array) -> Array:
        """dx/dt, at time zero. That of a held temperature counts as zero."""
        inputs = self._input_rows(np.zeros(1))[0]
        rates = self.cells.equations.rates
        velocities = np.zeros_like(states)
        velocities[:, self._entries] = call_on_rows(
            rates, states[:, self._entries], np.zeros(0), inputs, 0 * inputs, self.cells.numbers
        )
        return velocities

    def at_ages(self, state: Array, ages: Array) -> Array:
        """One parcel from time zero, at rising ages."""
        if not ages[-1]:
            return self.aged(np.tile(state, (len(ages), 1)), ages, ages)
        return self._followed(state, ages[-1], ages, None)[0]

    def path(self, state: Array, last: float) -> Waveform:
        """One parcel from time zero, at all ages up to the `last`."""
        fineness = self.cells.signal_tolerance(self._request.for_signals, 1)
        path = self._followed(state, last, np.zeros(0), Followed(len(state), fineness))[1]
        assert path is not None
        return path

    def _followed(
        self, state: Array, last: float, ages: Array, followed: Followed | None
    ) -> tuple[Array, Waveform | None]:
        try:
            return Stepper(self.cells, state[self._entries]).advance((0.0, last), self.inputs, ages, followed)
        except Stalled as stalled:
            raise self._failure(stalled.time) from None

    def _failure(self, time: float) -> SolveError:
        if self._request.is_timed:
            return Stalled.at(time, np.zeros(0), self.name)
        return SolveError(
            f"the balances of {self.name} could not be integrated. "
            "Check that the rates stay finite, also where a concentration is zero."
        )

    def aged(self, states: Array, entered: Array, times: Array, accuracy: Accuracy | None = None) -> Array:
        """Many parcels, each from when it `entered`. They pass the pieces of their stay in turn, and so
        miss no upset.
        """
        unknowns = states[:, self._entries]
        edges = np.unique(np.concatenate([[np.inf], *(wave.edges[1:-1] for wave in self.inputs)]))
        reached = np.array(entered, dtype=float)
        while len(rows := np.flatnonzero(reached < times)):
            ends = np.minimum(times[rows], edges[edges.searchsorted(reached[rows], "right")])
            stay = _Stay(reached[rows], ends, np.ones(1))
            unknowns[rows] = self._stepped(unknowns[rows], stay, accuracy)[0]
            reached[rows] = ends
        return self.cells.observe(unknowns, self._input_rows(times))

    def together(self, states: Array, start: float, times: Array) -> Array:
        """By [time, parcel, entry]: many parcels from one `start`, at rising times after it."""
        starts = np.full(len(states), start)
        if not all(wave.is_level for wave in self.inputs):
            found = [states]
            for before, time in zip([start, *times], times):
                found.append(self.aged(found[-1], starts - start + before, starts - start + time))
            return np.array(found[1:])
        stay = _Stay(starts, starts - start + times[-1], (times - start) / (times[-1] - start))
        unknowns = self._stepped(states[:, self._entries], stay, None).reshape(-1, len(self._entries))
        inputs = self._input_rows(np.zeros(len(unknowns)))
        return self.cells.observe(unknowns, inputs).reshape(len(times), len(states), -1)

    def _stepped(self, unknowns: Array, stay: _Stay, accuracy: Accuracy | None, effort: int = 0) -> Array:
        """By [output, parcel, unknown]. In large batches unless they are stiff, and at last one by one."""
        attempts = [(Method.ADAMS, _BATCHES[-1]), (Method.BDF, _BATCHES[2]), (Method.BDF, 1)]
        if unknowns.shape[1] > _MOST_FOR_LARGE_BATCHES:
            attempts = [(Method.ADAMS, _BATCHES[2]), (Method.BDF, _BATCHES[1]), (Method.BDF, 1)]
        if self.chemistry.laws.guarded:
            # Each parcel that runs out makes all the others in its batch take small steps.
            attempts = [(Method.ADAMS, _BATCHES[2]), (Method.BDF, 1)]
        if effort == len(attempts):
            return self._cautiously(unknowns[0], stay)[:, None]
        method, most = attempts[effort]
        found = np.empty((len(stay.grid), *unknowns.shape))
        for first in range(0, len(unknowns), most):
            part = slice(first, first + most)
            own = stay._replace(lows=stay.lows[part], highs=stay.highs[part])
            found[:, part] = self._batch(method, unknowns[part], own, accuracy)
            if not np.isfinite(found[:, part]).all():
                following = len(attempts) if method is Method.BDF and len(own.lows) == 1 else effort + 1
                found[:, part] = self._stepped(unknowns[part], own, accuracy, following)
        return found

    def _cautiously(self, unknowns: Array, stay: _Stay) -> Array:
        low, high = float(stay.lows[0]), float(stay.highs[0])
        times = np.minimum(low + stay.grid * (high - low), high)
        try:
            return Stepper(self.cells, unknowns).within_a_piece((low, high), self.inputs, times)
        except Stalled as stalled:
            raise self._failure(stalled.time) from None

    def _batch(self, method: Method, unknowns: Array, stay: _Stay, accuracy: Accuracy | None) -> Array:
        count = len(unknowns)
        rows = np.arange(next(size for size in _BATCHES if size >= count)) % count
        terms = terms_for(self.inputs)
        bounds = np.array([0.0, INNER_STOP, 1.0] if terms > 2 else [0.0, 1.0])
        durations = (stay.highs - stay.lows)[rows]
        cuts = stay.lows[rows] + np.outer(bounds, durations)
        series = np.array([series_over(self.inputs, low, high, terms) for low, high in zip(cuts, cuts[1:])])
        schedule, places = Schedule.through(durations, stay.grid, bounds, series)
        accuracy = accuracy or self.cells.accuracy(unknowns[rows] > 0)
        found = integrate(
            self.cells.equations, method, unknowns[rows], schedule, self.cells.numbers, accuracy
        )
        return found[places, :count]
