"""The one clock: it takes cells through time, and knows about kinks, jumps and failure.

Inputs are polynomials between their edges. The integrator stops at each edge, so that it cannot step over a
narrow pulse, and starts anew wherever one jumps.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import SolveError
from .cells import Cells
from .compiling import call
from .integrators import Method, Schedule, integrate
from .tabulating import Tolerance, coarsened, tabulate
from .waveform import SAME_TIME, TERMS, Waveform, stops_between

# One call of the integrator takes no more, so that memory stays small and progress shows.
_MOST_PIECES = 256
_MOST_OUTPUTS = 250
# With more unknowns, stepping costs far more than its outputs do.
_FEW_UNKNOWNS = 100
# An input jumps if it changes at an edge by so many times a signal's tolerance, and this share of its peak.
_JUMP = 20
_FAINTEST_JUMP = 1e-12
# The integrator also starts anew where an input grows by such a factor, or the length of a piece changes so.
_SURGE = 200
_UNEVEN = 1e5
# At these shares of a window, it is seen whether a growing species has reached more cells.
_LOOKS = np.array([1e-5, 1e-3, 1e-2, 0.1, 0.3])
# After a failure, the time is cut into so many parts, at most so often, and down to this share of itself.
_MARKS = 32
_MOST_RETRIES = 60
_LOCATED = 1e-8
# A curved piece is also stopped at this share, for it may end as it began.
INNER_STOP = 0.382


class Stalled(SolveError):
    """No method gets past this `time`. The cells of `unit` are then the ones that change fastest."""

    time: float
    unknowns: Array
    unit: str

    @classmethod
    def at(cls, time: float, unknowns: Array, unit: str) -> Stalled:
        stalled = cls(f"the balances of {unit} could not be followed past t = {time:.6g}.")
        stalled.time = time
        stalled.unknowns = unknowns
        stalled.unit = unit
        return stalled


class Followed(NamedTuple):
    """The first so many `columns` of what is observed are wanted at all times, to this tolerance."""

    columns: int
    tolerance: Tolerance


class Stepper:
    """`unknowns` are those at the time that it has come to."""

    def __init__(self, cells: Cells, unknowns: Array) -> None:
        self.cells = cells
        self.unknowns = unknowns
        self._inputs: Sequence[Waveform] = ()
        self._traces: Array | None = None
        # Where a growing species has arrived. The rounding ahead of its front does not count.
        self._has_arrived = unknowns > 0

    def advance(
        self,
        span: tuple[float, float],
        inputs: Sequence[Waveform],
        times: Array,
        followed: Followed | None = None,
        progress: Callable[[float], object] | None = None,
    ) -> tuple[Array, Waveform | None]:
        """What is observed at the `times`, which rise within the span, and the signal that is followed."""
        self._inputs = inputs
        nudged = times * (1 + SAME_TIME)
        rows = []
        signals = []
        first = 0
        for stops in self._with_looks(self._windows(*span, times)):
            last = len(times) if stops[-1] == span[1] else int(nudged.searchsorted(stops[-1]))
            own = np.clip(times[first:last], stops[0], stops[-1])
            first = last
            if followed is None:
                unknowns = self._solved(self.unknowns, stops, np.append(own, stops[-1]))
            else:
                unknowns, signal = self._following(stops, own, followed)
                signals.append(signal)
            rows.append(self._observed(own, unknowns[:-1]))
            self.unknowns = unknowns[-1]
            if progress:
                progress(stops[-1])
        observed = rows[0] if len(rows) == 1 else np.concatenate(rows)
        return observed, Waveform.joined(signals) if signals else None

    def within_a_piece(self, span: tuple[float, float], inputs: Sequence[Waveform], times: Array) -> Array:
        """The unknowns at the times, by the most cautious method."""
        self._inputs = inputs
        return self._cautiously(self.unknowns, np.array(span), times)

    def _windows(self, start: float, end: float, times: Array) -> list[Array]:
        """For each call of the integrator, the ends of its pieces."""
        moving = [wave for wave in self._inputs if not wave.is_level]
        edges = np.concatenate([(), *(wave.edges_within(start, end) for wave in moving)])
        if not len(edges):
            stops = stops_between(start, end, times[_MOST_OUTPUTS::_MOST_OUTPUTS])
            return [np.array(ends) for ends in itertools.pairwise(stops)]
        stops = stops_between(start, end, edges)
        is_restart = np.arange(len(stops)) % _MOST_PIECES == 0
        is_restart[-1] = True
        if len(stops) > 2:
            is_restart[1:-1] |= _is_abrupt(stops, moving, _JUMP * self.cells.request.for_signals)
        firsts = np.flatnonzero(is_restart).tolist()
        return [stops[first : last + 1] for first, last in itertools.pairwise(firsts)]

    def _with_looks(self, windows: list[Array]) -> Iterator[Array]:
        """While a growing species has yet to reach some cells, windows are cut short to look."""
        for stops in windows:
            for part in _cut_by_looks(stops) if self._is_spreading else [stops]:
                if self._is_spreading:
                    series = series_over(self._inputs, part[:-1], part[1:], terms_for(self._inputs))
                    self._traces = self.cells.traces(self.unknowns, abs(series).sum(axis=1).max(axis=0))
                    self._has_arrived |= (
                        self.unknowns > self.cells.accuracy(self._has_arrived, self._traces).floors
                    )
                yield part
                self._traces = None

    @property
    def _is_spreading(self) -> bool:
        return bool((self.cells.growing & ~self._has_arrived).any())

    def _following(self, stops: Array, times: Array, followed: Followed) -> tuple[Array, Waveform]:
        """The unknowns at the times and at the end, and the signal."""
        wanted = np.append(times, stops[-1])
        if not len(self.unknowns) and all(wave.is_level for wave in self._inputs):
            level = self._observed(stops[:1], np.zeros((1, 0)))[0, : followed.columns]
            return np.zeros((len(wanted), 0)), Waveform.level(level, stops[0], stops[-1])
        unknowns = np.zeros(0)

        def signal(samples: Array) -> Array:
            nonlocal unknowns
            found = self._solved(self.unknowns, stops, np.append(samples, wanted))
            unknowns = found[len(samples) :]
            return self._observed(samples, found[: len(samples)])[:, : followed.columns]

        tolerance = followed.tolerance
        if self._is_spreading or not self.cells.keeps_traces:
            traces = 1.0 if self._traces is None else np.resize(self._traces, followed.columns)
            tolerance = Tolerance(tolerance.relative, tolerance.floors * traces)
        wave = tabulate(signal, stops, tolerance, is_dear=len(self.unknowns) > _FEW_UNKNOWNS)
        return unknowns, coarsened(wave, tolerance)

    def _observed(self, times: Array, unknowns: Array) -> Array:
        inputs = [wave(times) for wave in self._inputs]
        return self.cells.observe(unknowns, np.hstack([np.zeros((len(times), 0)), *inputs]))

    def _solved(self, start: Array, stops: Array, times: Array) -> Array:
        """The unknowns at the times, which may be in any order."""
        if not len(start):
            return np.zeros((len(times), 0))
        for method in self.cells.methods(len(times), len(stops) - 1):
            found = self._attempt(method, start, stops, times)
            if np.isfinite(found).all():
                return found
        if len(stops) == 2:
            return self._cautiously(start, stops, times)
        middle = len(stops) // 2
        is_early = times < stops[middle]
        early = self._solved(start, stops[: middle + 1], np.append(times[is_early], stops[middle]))
        found[is_early] = early[:-1]
        found[~is_early] = self._solved(early[-1], stops[middle:], times[~is_early])
        return found

    def _attempt(self, method: Method, start: Array, stops: Array, times: Array) -> Array:
        terms = terms_for(self._inputs)
        if terms > 2 and method is not Method.ROSENBROCK:
            stops = np.sort(np.append(stops, stops[:-1] + INNER_STOP * np.diff(stops)))
        duration = stops[-1] - stops[0]
        series = series_over(self._inputs, stops[:-1], stops[1:], terms)[:, None]
        shares = (times - stops[0]) / duration
        schedule, places = Schedule.through(
            np.array([duration]), shares, (stops - stops[0]) / duration, series
        )
        accuracy = self.cells.accuracy(self._has_arrived & (start > 0), self._traces)
        found = integrate(self.cells.equations, method, start[None], schedule, self.cells.numbers, accuracy)
        return np.asarray(found[places, 0])

    def _cautiously(self, unknowns: Array, stops: Array, times: Array) -> Array:
        """Close in on the place where the method fails, and go on from there if a new start gets past it."""
        found = np.full((len(times), len(unknowns)), np.nan)
        reached, end = stops
        reach = end
        for _ in range(_MOST_RETRIES):
            rows = np.flatnonzero((times >= reached) & (times <= reach))
            marks = np.linspace(reached, reach, _MARKS + 1)
            values = self._attempt(
                Method.ROSENBROCK, unknowns, marks[[0, -1]], np.append(times[rows], marks[1:])
            )
            found[rows] = values[: len(rows)]
            passed = int(np.cumprod(np.isfinite(values[len(rows) :]).all(axis=1)).sum())
            if passed:
                reached = marks[passed]
                unknowns = values[len(rows) + passed - 1]
            if reached == end:
                return found
            reach = end if passed == _MARKS else marks[passed + 1]
            if reach - reached < _LOCATED * reached + 1e-30 * end:
                break
        raise Stalled.at(float(reached), unknowns, self._fastest(float(reached), unknowns))

    def _fastest(self, time: float, unknowns: Array) -> str:
        cells = self.cells
        count = cells.equations.differential
        inputs = np.concatenate([np.zeros(0), *(wave(np.array([time]))[0] for wave in self._inputs)])
        rates = call(
            cells.equations.rates, unknowns[:count], unknowns[count:], inputs, 0 * inputs, cells.numbers
        )[0]
        with np.errstate(all="ignore"):
            paces = np.nan_to_num(abs(rates) / cells.floors[:count], nan=np.inf)
        return cells.owner_of(int(np.argmax(paces)) if count else 0)


def terms_for(inputs: Sequence[Waveform]) -> int:
    """Level, straight or curved. Each needs its own compilation."""
    terms = max((wave.terms for wave in inputs), default=1)
    return terms if terms <= 2 else TERMS


def series_over(inputs: Sequence[Waveform], lows: Array, highs: Array, terms: int) -> Array:
    """By [panel, term, input]."""
    parts = [wave.over(lows, highs, terms) for wave in inputs]
    return np.concatenate([np.zeros((len(lows), terms, 0)), *parts], axis=2)


def _is_abrupt(stops: Array, inputs: Sequence[Waveform], jump: float) -> Array:
    """For each inner stop: whether what the integrator knows of the past is of no use beyond it."""
    widths = np.diff(stops)
    is_abrupt = abs(np.diff(np.log(widths))) > np.log(_UNEVEN)
    for wave in inputs:
        pieces = Waveform(stops, wave.over(stops[:-1], stops[1:], wave.terms))
        starts, ends = pieces.ends()
        sizes = abs(pieces.series).sum(axis=1)
        floors = _FAINTEST_JUMP * sizes.max(axis=0)
        jumps = abs(starts[1:] - ends[:-1]) > jump * np.minimum(sizes[1:], sizes[:-1]) + floors
        is_abrupt |= (jumps | (sizes[1:] > _SURGE * sizes[:-1] + floors)).any(axis=1)
    return np.asarray(is_abrupt)


def _cut_by_looks(stops: Array) -> list[Array]:
    looks = stops_between(stops[0], stops[-1], stops[0] + _LOOKS * (stops[-1] - stops[0]))
    return [stops_between(low, high, stops) for low, high in itertools.pairwise(looks)]
