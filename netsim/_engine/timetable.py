"""All that follows the time in a spec, checked and then tabulated once as polynomials."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array, side_by_side
from .._base.errors import InputError, Place
from .._base.traced import Leaf, Operand, Traced, replay
from .._network.flows import Network
from .._network.in_time import Varying, checked
from .._network.landmarks import find_landmarks, uneven_times
from .tabulating import Tolerance, tabulate
from .waveform import Waveform, stops_between

_SURVEYED = 200
_ANCHORS = 12
# The table's error, as a share of each value nearby and of its peak.
_RELATIVE = 1e-10
_FLOOR = 1e-14
# The table goes on by this share, which gives the slopes at the last time.
_BEYOND = 1e-6


def scheduled_leaves(rows: Array) -> dict[Leaf, Array]:
    return {Leaf("scheduled", number): column for number, column in enumerate(rows.T)}


class Survey:
    """A network at the times that show all that it does up to the `last`.

    `table` has a column for each value that varies. `samples` are rows of it in which each value and each
    flow has its extremes, and `course` is the network there.
    """

    def __init__(self, start: Network, varying: Varying, last: float) -> None:
        self._start = start
        self._varying = varying
        landmarks = find_landmarks(start, last)
        witnesses = np.union1d(uneven_times(_SURVEYED, last), landmarks.witnesses)
        end = last * (1 + _BEYOND) or _BEYOND
        self._held_from = end
        peaks = self._check(witnesses)
        try:
            checked(start, np.array([end]))
        except InputError:
            # The values end at the last time, and are held from there.
            self._held_from = last
        # A rate law may have a narrow pulse of its own, which is in no column.
        in_laws = landmarks.events if "t" in varying.names else np.zeros(0)
        stops = stops_between(0.0, end, landmarks.corners, in_laws, np.array([self._held_from]))
        self.table = tabulate(self._values, stops, Tolerance(_RELATIVE, _FLOOR * peaks), witnesses)
        if self.table.terms > 2:
            edges = self.table.edges
            between = np.linspace(edges[:-1], edges[1:], 5)[1:-1].ravel()
            self._check(np.union1d(self._anchors, between[between < last]))
        self.samples = varying.at(self._anchors)
        self.course = checked(start, self._anchors)

    def _check(self, times: Array) -> Array:
        """Raises where a value is out of its range, and keeps the times of the extremes. Gives the peaks."""
        values = self._varying.at(times)
        courses = [*checked(self._start, times).edge_flows, *values.T]
        extremes = {int(pick(own)) for own in courses if np.ndim(own) for pick in (np.argmin, np.argmax)}
        self._anchors = np.union1d(uneven_times(_ANCHORS, times[-1]), times[sorted(extremes)])
        return np.asarray(abs(values).max(axis=0))

    def _values(self, times: Array) -> Array:
        times = np.minimum(times, self._held_from)
        values = self._varying.at(times)
        if not np.isfinite(values).all():
            checked(self._start, times)
        return values


class Timetable:
    """The `table` has the scheduled leaves of the traced values."""

    def __init__(self, table: Waveform, file: str | None = None) -> None:
        self.table = table
        self._file = file

    @classmethod
    def empty(cls, end: float) -> Timetable:
        return cls(Waveform.level(np.zeros(0), 0.0, end))

    def inputs(self, columns: Sequence[int]) -> list[Waveform]:
        """A column that never changes keeps its edges, at which a rate law may have a pulse."""
        return [Waveform(self.table.edges, self.table.series[..., columns])] if columns else []

    def wave(self, values: Sequence[Operand]) -> Waveform:
        """Values that follow the schedule alone."""
        edges = self.table.edges
        if not any(isinstance(value, Traced) for value in values):
            return Waveform.level(np.array(values, dtype=float), edges[0], edges[-1])
        peaks = abs(self._played(values, (edges[1:] + edges[:-1]) / 2)).max(axis=0)
        return tabulate(
            lambda times: self._played(values, times), edges, Tolerance(10 * _RELATIVE, _FLOOR * peaks)
        )

    def _played(self, values: Sequence[Operand], times: Array) -> Array:
        rows = side_by_side(replay(values, scheduled_leaves(self.table(times))), len(times))
        for row in np.flatnonzero(~np.isfinite(rows).all(axis=1))[:1]:
            problem = f"at t = {times[row]:.6g} the feeds or coefficients have no finite value."
            raise InputError(f"{problem} A gas feed must list its inerts too.", Place(self._file or ""))
        return rows
