"""A signal in time, as Chebyshev polynomials on panels that end wherever it jumps or bends."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from .._base.arrays import Array

TERMS = 12
# Times that differ by less than this share are one.
SAME_TIME = 1e-11
# A term below this share of its series is rounding.
_ROUNDING = 2e-14
# So many times are evaluated at once, which bounds the memory.
_BATCH = 20_000


def basis(x: Array, terms: int) -> Array:
    """The Chebyshev polynomials at x, along a new last axis."""
    angles = np.arccos(np.minimum(np.maximum(x, -1.0), 1.0))
    return np.asarray(np.cos(angles[..., None] * np.arange(terms)))


@cache
def nodes(terms: int) -> tuple[Array, Array]:
    """Shares of a panel, and the matrix that takes the values there to a series."""
    points = chebyshev.chebpts1(terms)
    return (points + 1) / 2, np.linalg.inv(basis(points, terms))


@cache
def _calculus(terms: int) -> tuple[Array, Array]:
    """The matrices that differentiate and integrate a series."""
    return chebyshev.chebder(np.eye(terms)), chebyshev.chebint(np.eye(terms), lbnd=-1)


def trimmed(series: Array) -> Array:
    """Without rounding, so that a level or straight signal is exactly that, and takes little room."""
    sizes = abs(series)
    is_real = sizes > _ROUNDING * sizes.max(axis=1, keepdims=True)
    used = np.flatnonzero(is_real.any(axis=(0, 2)))
    terms = 1 + used.max(initial=0)
    return np.asarray(series[:, :terms] * is_real[:, :terms])


def _padded(series: Array, terms: int) -> Array:
    if series.shape[1] == terms:
        return series
    padded = np.zeros((len(series), terms, series.shape[2]))
    padded[:, : series.shape[1]] = series
    return padded


class Waveform:
    """`series` is by [panel, term, column]. At a jump it takes the value on the right."""

    def __init__(self, edges: Array, series: Array) -> None:
        self.edges = edges
        self.series = series

    @classmethod
    def level(cls, values: Array, start: float, end: float) -> Waveform:
        return cls(np.array([start, end]), np.array(values, dtype=float).reshape(1, 1, -1))

    @classmethod
    def through(cls, times: Array, values: Array, end: float) -> Waveform:
        """Straight lines through the points, and level after the last."""
        times = np.append(times, max(end, times[-1]))
        values = np.vstack([values, values[-1]])
        rows = np.flatnonzero((np.diff(times) > 0) & (times[:-1] < end))
        series = np.stack([values[rows + 1] + values[rows], values[rows + 1] - values[rows]], axis=1) / 2
        return cls(np.append(times[0], times[rows + 1]), series)

    @classmethod
    def joined(cls, parts: Sequence[Waveform]) -> Waveform:
        """One after another. Neighbours that stand at one level become one panel."""
        terms = max(part.terms for part in parts)
        edges = np.concatenate([parts[0].edges[:1], *(part.edges[1:] for part in parts)])
        series = np.concatenate([_padded(part.series, terms) for part in parts])
        is_flat = cls(edges, series).is_flat
        goes_on = is_flat[1:] & is_flat[:-1] & (series[1:, 0] == series[:-1, 0]).all(axis=1)
        if not goes_on.any():
            return cls(edges, series)
        is_first = np.append(True, ~goes_on)
        return cls(edges[np.append(is_first, True)], series[is_first])

    @property
    def terms(self) -> int:
        return int(self.series.shape[1])

    @property
    def is_level(self) -> bool:
        return self.series.shape[:2] == (1, 1)

    @property
    def is_flat(self) -> Array:
        """By panel."""
        return np.asarray(~self.series[:, 1:].any(axis=(1, 2)))

    def columns(self, which: Sequence[int] | slice) -> Waveform:
        return Waveform.joined([Waveform(self.edges, trimmed(self.series[..., which]))])

    def edges_within(self, start: float, end: float) -> Array:
        margin = SAME_TIME * abs(end)
        first = self.edges.searchsorted(start + margin, "right")
        return self.edges[first : self.edges.searchsorted(end - margin)]

    def panels(self, times: Array) -> Array:
        return self.edges[1:-1].searchsorted(times * (1 + SAME_TIME), "right")

    def __call__(self, times: Array) -> Array:
        if self.is_level:
            return np.repeat(self.series[0], len(times), axis=0)
        if len(times) > _BATCH:
            return np.concatenate([self(part) for part in np.array_split(times, 1 + len(times) // _BATCH)])
        return self._within(self.panels(times), times[:, None])[:, 0]

    def _within(self, panels: Array, times: Array) -> Array:
        """By [panel, time, column], for a row of times in each of the panels."""
        low = self.edges[panels, None]
        width = self.edges[panels + 1, None] - low
        return np.asarray(basis(2 * (times - low) / width - 1, self.terms) @ self.series[panels])

    def over(self, lows: Array, highs: Array, terms: int) -> Array:
        """The series on other panels, each of which lies within one of its own."""
        if self.terms == 1:
            return _padded(self.series[self.panels((lows + highs) / 2)], terms)
        shares, to_series = nodes(self.terms)
        times = lows[:, None] + (highs - lows)[:, None] * shares
        return _padded(to_series @ self._within(self.panels((lows + highs) / 2), times), terms)

    def ends(self) -> tuple[Array, Array]:
        """By [panel, column]: the values at the start and at the end."""
        return (-1.0) ** np.arange(self.terms) @ self.series, self.series.sum(axis=1)

    def derivative(self) -> Waveform:
        slopes = _calculus(self.terms)[0] @ self.series
        return Waveform(self.edges, slopes * (2 / np.diff(self.edges))[:, None, None])

    def integral(self) -> Waveform:
        series = _calculus(self.terms)[1] @ self.series * (np.diff(self.edges) / 2)[:, None, None]
        gains = series.sum(axis=1)
        series[:, 0] += np.cumsum(gains, axis=0) - gains
        return Waveform(self.edges, series)


class Rising:
    """A signal of one column that never falls, and the times at which it reaches given levels."""

    _MOST_ROUNDS = 70

    def __init__(self, wave: Waveform) -> None:
        self._wave = wave
        self._slope = wave.derivative()
        starts, ends = wave.ends()
        self._at_edges = np.maximum.accumulate(np.append(starts[0], ends))
        self.first = float(self._at_edges[0])
        self.last = float(self._at_edges[-1])

    def __call__(self, times: Array) -> Array:
        return self._wave(times)[:, 0]

    def when(self, levels: Array) -> Array:
        """The last time at which it is no higher: Newton's method within a bracket."""
        edges = self._wave.edges
        panels = self._at_edges[1:-1].searchsorted(levels, "right")
        low = edges[panels]
        high = edges[panels + 1]
        rises = np.maximum(self._at_edges[panels + 1] - self._at_edges[panels], 1e-200)
        times = low + (high - low) * np.clip((levels - self._at_edges[panels]) / rises, 0, 1)
        times[levels >= self.last] = edges[-1]
        rows = np.flatnonzero((times > low) & (times < high))
        for _ in range(self._MOST_ROUNDS if self._wave.terms > 2 else 0):
            if not len(rows):
                break
            here = times[rows]
            excess = self(here) - levels[rows]
            low[rows[excess <= 0]] = here[excess <= 0]
            high[rows[excess > 0]] = here[excess > 0]
            step = here - excess / np.maximum(self._slope(here)[:, 0], 1e-200)
            is_inside = (step >= low[rows]) & (step <= high[rows])
            times[rows] = np.where(is_inside, step, (low[rows] + high[rows]) / 2)
            rows = rows[abs(times[rows] - here) > 1e-14 * edges[-1]]
        return np.asarray(times)


def stops_between(start: float, end: float, *inner: Array) -> Array:
    """The two ends, and the distinct times between them in order."""
    times = np.concatenate([*inner, ()])
    times = np.sort(times[(times > start + SAME_TIME * end) & (times < end - SAME_TIME * end)])
    is_distinct = np.diff(times, prepend=start) > SAME_TIME * times
    return np.concatenate([[start], times[is_distinct], [end]])
