"""A tube in time. It is a true delay, in volume passed.

A parcel's position z obeys dz/dt = speed + dilution z, where a side feed dilutes. So some label of (t, z)
stays with the parcel, and one that leaves has the label at z = 1 that it had at z = 0 when it entered.
With no side feed the label is the integral of the speed, less z.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._balances.mesh import Tube
from .._base.arrays import Array
from .._base.traced import typical
from .parcels import Parcel
from .tabulating import SAMPLES, Tolerance, coarsened, gauss_points, tabulate
from .timetable import Timetable
from .waveform import SAME_TIME, Rising, Waveform, stops_between

# Takes states, and for each the number of the time at which it is seen.
Density = Callable[[Array, Array], Array]

# Ages are summed on panels that grow by this factor. Where a species can run out they have corners.
_LADDER = 1.6
_FINE_LADDER = 1.02
# The youngest panel, as a share of the time that the fluid has been inside.
_YOUNGEST = 1e-3
# From so many parcels that entered alike, their one path is quicker than each on its own.
_MANY_ALIKE = 40


class Transit:
    """`parcel` follows the tube's conditions. `contents` is the state that the tube holds at the start."""

    def __init__(self, tube: Tube, parcel: Parcel, timetable: Timetable, contents: Array, end: float) -> None:
        self.tube = tube
        self.parcel = parcel
        self._end = end
        self._speed = timetable.wave([tube.speed])
        self._dilution = timetable.wave([tube.dilution])
        self._joined = self._dilution.integral()
        entering, leaving = self._with_a_side_feed() if tube.dilution else self._plain()
        self._entering = Rising(entering)
        self._leaving = Rising(leaving)
        self._is_steady = all(wave.is_level for wave in parcel.inputs)
        self._own_corners = np.unique(
            np.concatenate([w.edges for w in (self._speed, self._dilution, *parcel.inputs)])
        )
        self.restart(contents)

    def restart(self, contents: Array) -> None:
        self._contents = contents
        self._path: Waveform | None = None

    def _plain(self) -> tuple[Waveform, Waveform]:
        passed = self._speed.integral()
        less_one = passed.series.copy()
        less_one[:, 0] -= 1
        return passed, Waveform(passed.edges, less_one)

    def _with_a_side_feed(self) -> tuple[Waveform, Waveform]:
        """The label is G - log(z + R), with G' = dilution and R' = dilution R - speed.

        R is stable backward in time, so it is summed from the end, over pieces in which G gains little.
        """
        joined = self._joined
        edges = np.union1d(self._speed.edges, self._dilution.edges)
        counts = np.ceil(2 * np.diff(joined(edges)[:, 0])).astype(int).clip(min=1)
        pieces = (np.linspace(low, high, count + 1)[1:] for low, high, count in zip(edges, edges[1:], counts))
        stops = np.concatenate([edges[:1], *pieces])

        def gained(lows: Array, highs: Array) -> tuple[Array, Array]:
            times, weights = gauss_points(lows, highs)
            fading = np.exp(joined(lows) - joined(times).reshape(len(lows), -1))
            total = ((self._speed(times)[:, 0] * weights).reshape(fading.shape) * fading).sum(axis=1)
            return total, np.exp(joined(lows) - joined(highs))[:, 0]

        backward = [typical(self.tube.speed) / typical(self.tube.dilution)]
        for total, fading in zip(*(part[::-1].tolist() for part in gained(stops[:-1], stops[1:]))):
            backward.append(total + fading * backward[-1])
        at_stops = np.array(backward[::-1])

        def labels(times: Array) -> Array:
            following = np.searchsorted(stops, times).clip(max=len(stops) - 1)
            total, fading = gained(times, stops[following])
            reach = total + fading * at_stops[following]
            return np.asarray(joined(times) - np.log(np.add.outer(reach, [1e-300, 1.0])))

        both = tabulate(labels, edges, Tolerance(1e-13, 1e-12))
        return both.columns([0]), both.columns([1])

    def exit_times(self, entered: Array) -> Array:
        """The end of the timetable, for what has not left by then."""
        return self._leaving.when(self._entering(entered))

    def _entry_times(self, times: Array, lengths: Array | float = 0.0) -> tuple[Array, Array]:
        """When what leaves at these times entered, and whether it did. Else it was there at the start.

        With `lengths`, it is what would have left so many lengths of the tube earlier.
        """
        labels = self._leaving(times)
        # A front that just reaches the outlet has arrived, however the rounding falls.
        wanted = labels + SAME_TIME * (labels - self._leaving.first) - lengths
        has_entered = wanted >= self._entering.first
        entered = self._entering.when(wanted.ravel()).reshape(wanted.shape)
        return np.where(has_entered, entered, 0.0), has_entered

    def outlet(self, inlet: Waveform | None, start: float, end: float, tolerance: Tolerance) -> Waveform:
        """What leaves between these times. There is no `inlet` yet while only the first contents do."""
        if inlet and inlet.is_level and self._is_steady and self._has_one_delay and not start:
            return self._behind_a_level_inlet(inlet, end)
        first, last = self._entry_times(np.array([start, end]))[0]
        own = self._own_corners[(self._own_corners >= first) & (self._own_corners <= end)]
        entered = np.concatenate([[0.0], inlet.edges_within(first, last) if inlet else (), own[own <= last]])
        stops = stops_between(start, end, self.exit_times(entered), own)
        if self.tube.tail and inlet:
            inlet = coarsened(inlet, tolerance)
        return coarsened(tabulate(lambda times: self._outflow(inlet, times), stops, tolerance), tolerance)

    @property
    def _has_one_delay(self) -> bool:
        return (
            self._speed.is_level and self._dilution.is_level and not (self.tube.tail or self.tube.only_delays)
        )

    def _behind_a_level_inlet(self, inlet: Waveform, end: float) -> Waveform:
        """The usual start-up, which a fit asks for many times: the first contents, and then one state."""
        delay = self._first_exit
        first = self._first_path()
        if delay >= end:
            return first
        (state,) = self.parcel.aged(inlet.series[0], np.zeros(1), np.array([delay]))
        return Waveform.joined([first, Waveform.level(state, delay, end)])

    def _outflow(self, inlet: Waveform | None, times: Array) -> Array:
        entered, has_entered = self._entry_times(times)
        if tail := self.tube.tail:
            states = self.first_contents(times) * (self._entering(times).clip(min=1) ** -tail)[:, None]
            return np.asarray(states + self._streamlines(inlet, times, entered) if inlet else states)
        states = np.empty((len(times), len(self._contents)))
        if not has_entered.all():
            states[~has_entered] = self.first_contents(times[~has_entered])
        if has_entered.any():
            assert inlet is not None
            entered = entered[has_entered]
            is_delay = self.tube.only_delays
            states[has_entered] = (
                inlet(entered) if is_delay else self._aged(inlet, entered, times[has_entered])
            )
        return states

    def _streamlines(self, inlet: Waveform, times: Array, newest: Array) -> Array:
        """What the streamlines bring of all that entered by the `newest` times."""
        tail = self.tube.tail

        def share(lengths: Array) -> Array:
            return np.asarray(tail * lengths ** (-tail - 1))

        if inlet.is_level and self._is_steady:
            return self._over_entries(inlet, times, (0 * times, newest), share, lambda states, _: states)
        if len(times) > SAMPLES:
            panels = [slice(first, first + SAMPLES) for first in range(0, len(times), SAMPLES)]
            return np.vstack([self._streamlines(inlet, times[panel], newest[panel]) for panel in panels])
        since = newest[0] if times[-1] > times[0] else 0.0
        young = self._over_entries(inlet, times, (since + 0 * times, newest), share, lambda states, _: states)
        if not since:
            return young
        # The same parcels serve all the times, for what had entered in time for the first.
        bounds = np.unique(self._bounds(inlet, times[:1], np.zeros(1), newest[:1])[1])
        entered, weights = gauss_points(bounds[:-1], bounds[1:])
        states = self.parcel.together(self._aged(inlet, entered, times[0] + 0 * entered), times[0], times)
        weights = (
            weights
            * self._speed(entered)[:, 0]
            * share(self._entering(times)[:, None] - self._entering(entered))
        )
        return np.asarray(young + (weights[:, None] @ states)[:, 0])

    def first_contents(self, times: Array) -> Array:
        """What was in the tube at the start. Once that has all left, it is as it was then."""
        return self._first_path()(times)

    @cached_property
    def _first_exit(self) -> float:
        return self._end if self.tube.tail else min(self._end, float(self.exit_times(np.zeros(1))[0]))

    def _first_path(self) -> Waveform:
        if self._path is None:
            state = self._contents
            if self._is_steady and not self.parcel.velocities(state[None]).any():
                self._path = Waveform.level(state, 0.0, self._first_exit)
            else:
                self._path = self.parcel.path(state, self._first_exit)
        return self._path

    def _aged(self, inlet: Waveform, entered: Array, times: Array) -> Array:
        states = inlet(entered)
        is_alone = np.ones(len(times), dtype=bool)
        if self._is_steady:
            panels = inlet.panels(entered)
            is_shared = inlet.is_flat & (np.bincount(panels, minlength=len(inlet.series)) > _MANY_ALIKE)
            for panel in np.flatnonzero(is_shared):
                rows = panels == panel
                ages, places = np.unique(np.maximum(times[rows] - entered[rows], 0), return_inverse=True)
                states[rows] = self.parcel.at_ages(inlet.series[panel, 0], ages)[places]
                is_alone &= ~rows
        if is_alone.any():
            states[is_alone] = self.parcel.aged(states[is_alone], entered[is_alone], times[is_alone])
        return states

    def mean(self, inlet: Waveform, times: Array, density: Density) -> Array:
        """Over the tube's volume: what has entered, and what is left of what was there."""
        tail = self.tube.tail

        def share(lengths: Array) -> Array:
            return (1 - 1 / tail) * lengths.clip(min=1) ** -tail if tail else np.ones_like(lengths)

        def with_share(states: Array, rows: Array) -> Array:
            return np.column_stack([density(states, rows), np.ones(len(states))])

        spans = 0 * times if tail else self._entry_times(times)[0], times
        entered = self._over_entries(inlet, times, spans, share, with_share)
        first = density(self.first_contents(times), np.arange(len(times)))
        return np.asarray(entered[:, :-1] + first * (1 - entered[:, -1:]))

    def _over_entries(
        self,
        inlet: Waveform,
        times: Array,
        spans: tuple[Array, Array],
        share: Callable[[Array], Array],
        density: Density,
    ) -> Array:
        """Gauss quadrature over the times of entry. `share` takes the lengths that have passed since."""
        rows, bounds = self._bounds(inlet, times, *spans)
        (panels,) = np.nonzero((np.diff(rows) == 0) & (np.diff(bounds) > 0))
        if not len(panels):
            return 0 * density(self.first_contents(times), np.arange(len(times)))
        entered, weights = gauss_points(bounds[panels], bounds[panels + 1])
        rows = np.repeat(rows[panels], len(entered) // len(panels))
        weights = weights * share(self._entering(times)[rows] - self._entering(entered))
        swelling = np.exp(self._joined(times)[rows] - self._joined(entered))
        values = density(self._aged(inlet, entered, times[rows]), rows)
        values = values * (weights[:, None] * self._speed(entered) * swelling)
        return np.column_stack([np.bincount(rows, column, len(times)) for column in values.T])

    def _bounds(self, inlet: Waveform, times: Array, first: Array, last: Array) -> tuple[Array, Array]:
        """For each time in turn: the corners in its span, and a ladder of ages that is fine for the young."""
        is_cheap = self._is_steady and inlet.is_level
        ladder = _FINE_LADDER if is_cheap and self.parcel.chemistry.laws.guarded else _LADDER
        rungs = [first, last]
        if (last == times).all():
            count = -np.log(_YOUNGEST ** (1 + is_cheap)) / np.log(ladder)
            rungs += list(last - np.outer(ladder ** -np.arange(1, count), last - first))
        if self.tube.tail:
            count = np.log(self._entering(times).max() + 1) / np.log(ladder)
            lengths = ladder ** np.append(0.4, np.arange(count + 1)) - 1
            rungs += list(self._entry_times(times, lengths[:, None])[0])
        corners = np.union1d(inlet.edges, self._own_corners)
        inside = [
            corners[low:high] for low, high in zip(corners.searchsorted(first), corners.searchsorted(last))
        ]
        numbers = np.arange(len(times))
        rows = np.append(np.tile(numbers, len(rungs)), np.repeat(numbers, list(map(len, inside))))
        bounds = np.clip(np.append(rungs, np.concatenate(inside)), first[rows], last[rows])
        order = np.lexsort((bounds, rows))
        return rows[order], bounds[order]
