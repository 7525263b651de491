"""Parcels of fluid that react as they age: a tube's balance, along the path of the flow."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._balances.mesh import Cell, Mesh, Resolution, Tube
from .._base.arrays import Array
from .._base.errors import SolveError
from .._base.traced import Operand, typical
from .cells import Cells, Request
from .chemistry import Chemistry
from .compiling import call_on_rows
from .integrators import Accuracy, Course, Method, integrate
from .stepper import INNER_STOP, Followed, Stalled, Stepper, series_over, terms_for
from .system import Stage, System
from .tabulating import gauss_points
from .waveform import Waveform

# For steady states.
_TOLERANCE = 2e-12
# Batches have one of these sizes, each of which is compiled apart.
_BATCHES = (1, 8, 32, 256)
# Streamlines are followed until this share of the flow, or of the volume, is still inside.
_LAST_SHARE = 1e-12
# A change below this share of what there is counts as slight.
_SLIGHT = 0.01


class _Stay(NamedTuple):
    """When each parcel starts and ends, and the shares of that time at which all are wanted."""

    lows: Array
    highs: Array
    grid: Array


class Parcel:
    """The `cell` has a holdup of one, and side fluid joins it at the rate `dilution`.

    `inputs` are the timetable's columns that it follows, and then the side fluid.
    """

    def __init__(
        self, chemistry: Chemistry, cell: Cell, dilution: Operand = 0.0, request: Request | None = None
    ) -> None:
        self.chemistry = chemistry
        self.name = cell.owner
        mesh = Mesh("steady", Resolution())
        node = np.array([mesh.add(cell)])
        mesh.outlets[self.name] = node[0]
        mesh.link(node[0], 0, dilution)
        self._request = request or Request(_TOLERANCE, chemistry.negligible)
        self._stage = Stage(System(mesh, chemistry, chemistry.mixed), node)
        self.cells = Cells(self._stage, self._request, node)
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
        request = Request(_TOLERANCE, chemistry.negligible, expands=is_true_age and chemistry.is_gas)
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

    def path(self, state: Array, last: float, is_slight: bool = False) -> Waveform:
        """One parcel from time zero, at all ages up to the `last`."""
        tolerance = self._request.for_signals
        fineness = self.cells.signal_tolerance(1e-3 * tolerance if is_slight else tolerance, 1)
        path = self._followed(state, last, np.zeros(0), Followed(len(state), fineness), is_slight)[1]
        assert path is not None
        return path

    def _followed(
        self, state: Array, last: float, ages: Array, followed: Followed | None, is_slight: bool = False
    ) -> tuple[Array, Waveform | None]:
        start = state[self._entries]
        try:
            return Stepper(self.cells, start, start * is_slight).advance(
                (0.0, last), self.inputs, ages, followed
            )
        except Stalled as stalled:
            raise self._failure(stalled.time) from None

    def _failure(self, time: float) -> SolveError:
        if self._request.is_timed:
            return Stalled(time, np.zeros(0), self.name)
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
            unknowns[rows] = self._stepped(unknowns[rows], _Stay(reached[rows], ends, np.ones(1)), accuracy)[
                0
            ]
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
        attempts = [(Method.ADAMS, _BATCHES[-1]), (Method.BDF, _BATCHES[2]), (Method.ROSENBROCK, 1)]
        if self.chemistry.laws.guarded:
            # Each parcel that runs out makes all the others in its batch take small steps.
            attempts[:2] = (Method.ADAMS, _BATCHES[2]), (Method.BDF, 1)
        method, most = attempts[effort]
        found = np.empty((len(stay.grid), *unknowns.shape))
        for first in range(0, len(unknowns), most):
            part = slice(first, first + most)
            own = stay._replace(lows=stay.lows[part], highs=stay.highs[part])
            found[:, part] = self._batch(method, unknowns[part], own, accuracy)
            if np.isfinite(found[:, part]).all():
                continue
            if method is Method.ROSENBROCK:
                raise self._failure(float(own.lows[0]))
            found[:, part] = self._stepped(unknowns[part], own, accuracy, effort + 1)
        return found

    def _batch(self, method: Method, unknowns: Array, stay: _Stay, accuracy: Accuracy | None) -> Array:
        count = len(unknowns)
        rows = np.arange(next(size for size in _BATCHES if size >= count)) % count
        terms = terms_for(self.inputs)
        bounds = np.array([0.0, INNER_STOP, 1.0] if terms > 2 else [0.0, 1.0])
        durations = (stay.highs - stay.lows)[rows]
        cuts = stay.lows[rows] + np.outer(bounds, durations)
        series = np.array([series_over(self.inputs, low, high, terms) for low, high in zip(cuts, cuts[1:])])
        course, places = Course.through(durations, stay.grid, bounds, series)
        accuracy = accuracy or self.cells.accuracy(unknowns[rows])
        found = integrate(self.cells.equations, method, unknowns[rows], course, self.cells.numbers, accuracy)
        return found[places, :count]


class SteadyTube:
    """A tube at steady state. `side` is the state of its side feed."""

    def __init__(self, chemistry: Chemistry, tube: Tube, side: Array) -> None:
        self._chemistry = chemistry
        self._tube = tube
        self._dilution = typical(tube.dilution)
        self.parcel = Parcel(chemistry, tube.parcel, tube.dilution)
        self.parcel.inputs = [Waveform.level(side, 0.0, 1.0)] if tube.dilution else []

    def through(self, entering: Array) -> Array:
        """The mixed states that leave, for inlets that lie close together.

        They share their steps, so that their differences have none of the integrator's errors.
        """
        tube = self._tube
        parcel = self.parcel
        entering = parcel.entering(entering)
        accuracy = self._for_a_slight_change(entering[0])
        if tube.tail:
            return np.array([self._mixed_streamlines(state, accuracy is not None) for state in entering])
        zeros = np.zeros(len(entering))
        return parcel.aged(entering, zeros, zeros + tube.delay, accuracy)

    def _for_a_slight_change(self, start: Array) -> Accuracy | None:
        """A slight change is held to its own size, since a large recycle multiplies its error."""
        chemistry = self._chemistry
        with np.errstate(all="ignore"):
            drift = abs(self.parcel.velocities(start[None])[0]) * self._tube.delay
        is_used = chemistry.stoichiometry.min(axis=0, initial=0) < 0
        bulk = chemistry.bulk_scale
        room = np.where(is_used, np.maximum(start, 1e-3 * bulk * (start == 0)), bulk)
        if not (drift <= _SLIGHT * room).all():
            return None
        floors = np.maximum(
            1e-3 * chemistry.negligible, 1e-13 * (drift / chemistry.scale).max() * chemistry.scale
        )
        entries = self.parcel.cells.unknown_entries()
        return Accuracy(_TOLERANCE, floors[entries], base=start[entries])

    def _mixed_streamlines(self, start: Array, is_slight: bool) -> Array:
        tube = self._tube
        path = self.parcel.path(start, tube.delay * _LAST_SHARE ** (-1 / tube.tail), is_slight)
        ages, weights = self._over_ages(path, tube.delay)
        shares = weights * self._flow_of_age(ages) / ages
        base = start * is_slight
        return np.asarray(base + shares @ (path(ages) - base) / shares.sum())

    def mean(self, entering: Array, density: Callable[[Array], Array]) -> Array:
        """The mean of `density` over the tube's holdup."""
        tube = self._tube
        oldest = tube.delay * _LAST_SHARE ** (-1 / (tube.tail - 1)) if tube.tail else tube.delay
        path = self.parcel.path(self.parcel.entering(entering), oldest)
        ages, weights = self._over_ages(path, 0.0)
        return np.asarray(np.average(density(path(ages)), axis=0, weights=weights * self._flow_of_age(ages)))

    def profile(self, entering: Array, positions: Array) -> Array:
        """The mixed states at rising shares of the length, of which the first is zero."""
        tube = self._tube
        start = self.parcel.entering(entering)
        if not tube.tail:
            growth = math.expm1(self._dilution * tube.delay)
            ages = np.log1p(growth * positions) / self._dilution if growth else tube.delay * positions
            return self.parcel.at_ages(start, ages)
        path = self.parcel.path(start, tube.delay * _LAST_SHARE ** (-1 / tube.tail))
        states = [start]
        for position in positions[1:]:
            ages, weights = self._over_ages(path, position * tube.delay)
            states.append(np.average(path(ages), axis=0, weights=weights * ages ** (-tube.tail - 1)))
        return np.array(states)

    def _over_ages(self, path: Waveform, youngest: float) -> tuple[Array, Array]:
        """Quadrature on the path's panels, and on a ladder that resolves the flow of each age."""
        delay = self._tube.delay
        oldest = path.edges[-1]
        ladder = (youngest or delay) * 1.5 ** np.arange(math.log(oldest / (youngest or delay), 1.5) + 1)
        rungs = np.concatenate([path.edges, ladder, np.linspace(0, delay, 9)])
        rungs = np.unique(np.clip(rungs, youngest, oldest))
        return gauss_points(rungs[:-1], rungs[1:])

    def _flow_of_age(self, ages: Array) -> Array:
        """The share of the flow that has been inside for so long, with the side feed that has joined it."""
        tube = self._tube
        if tube.tail:
            return np.asarray((tube.delay / np.maximum(ages, tube.delay)) ** tube.tail)
        return np.asarray(np.exp(self._dilution * (ages - tube.delay)))
