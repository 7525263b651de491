"""A function of time as a waveform, on panels that are split until each one fits."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .._base.arrays import Array
from .._base.errors import SolveError
from .waveform import SAME_TIME, TERMS, Waveform, basis, nodes, trimmed

# Takes times, and gives a row for each.
Signal = Callable[[Array], Array]

# The function is asked for so many times in each panel.
SAMPLES = TERMS + 2
# A panel that does not fit is split into so many.
_PARTS = 4
_MANY_PARTS = 16
_THINNER = 1 / 256
_MOST_PANELS = 20_000
# So many of the first panels are fitted at once, which bounds the memory.
_BATCH = 4000
# A panel is also tried this near to its ends, where no node would see a thin layer.
_NEAR_AN_END = 1e-7
# A panel is never split below this share of its own time, or the second of the last time.
_NARROWEST = 1e-9, 1e-14
# Where the function is only tried, and not fitted, it may be missed by so many times the tolerance.
_SLACK = 5
# Past so many further panels, it is rounding that is being followed in relative terms.
_MOST_DEEP_PANELS = 2000
# A panel is straight if it bends by less than this share of its size.
_STRAIGHT = 2e-11
# A share of the tolerance.
_SETTLED = 0.2
_GAUSS = legendre.leggauss(8)


class Tolerance(NamedTuple):
    """A share of each panel's mean, and by column an error that never matters, unless it is `deep`."""

    relative: float
    floors: Array | float
    deep: Array | bool = False

    def allowed(self, values: Array) -> Array:
        """By [panel, column], from values by [panel, time, column]."""
        return np.asarray(np.where(self.deep, 1e-300, self.floors) + self.relative * abs(values).mean(axis=1))


def tabulate(
    function: Signal,
    stops: Array,
    tolerance: Tolerance,
    witnesses: Array | None = None,
    is_dear: bool = False,
) -> Waveform:
    """The function is smooth between the `stops`. It is also matched at the `witnesses`, so that no narrow
    feature slips between the nodes. One that `is_dear` costs by the call, so it is asked for more at once.
    """
    if is_dear and len(stops) <= _MANY_PARTS:
        stops = np.append(np.linspace(stops[:-1], stops[1:], _MANY_PARTS, endpoint=False).T, stops[-1])
    parts = [
        _fitted(
            function,
            stops[first : first + _BATCH + 1],
            tolerance,
            witnesses,
            _MANY_PARTS if is_dear else _PARTS,
        )
        for first in range(0, len(stops) - 1, _BATCH)
    ]
    return Waveform.joined(parts)


def _fitted(
    function: Signal, stops: Array, tolerance: Tolerance, witnesses: Array | None, parts: int
) -> Waveform:
    lows = stops[:-1]
    highs = stops[1:]
    done: list[tuple[Array, Array]] = []
    count = 0
    while len(lows):
        series, fits = _tried(function, lows, highs, tolerance, witnesses)
        fits |= highs - lows < _NARROWEST[0] * highs + _NARROWEST[1] * stops[-1]
        done.append((highs[fits], series[fits]))
        cuts = np.linspace(lows[~fits], highs[~fits], parts + 1, axis=1)
        if count and len(cuts) and cuts[0, 0] == stops[0]:
            # A layer at the start may be thinner by many decades.
            cuts[0, 1:-1] = stops[0] + (cuts[0, -1] - stops[0]) * np.geomspace(_THINNER, 1, parts)[:-1]
        lows = cuts[:, :-1].ravel()
        highs = cuts[:, 1:].ravel()
        count += len(lows)
        if count > _MOST_DEEP_PANELS + _PARTS**2 * len(stops):
            tolerance = tolerance._replace(deep=False)
        if count > _MOST_PANELS + _PARTS**3 * len(stops):
            raise SolveError("the signal changes too often to be followed. Ask for a shorter time.")
    return _in_order(stops[0], done)


def _in_order(start: float, done: list[tuple[Array, Array]]) -> Waveform:
    highs, series = map(np.concatenate, zip(*done))
    order = np.argsort(highs)
    return Waveform(np.append(start, highs[order]), trimmed(series[order]))


def _tried(
    function: Signal, lows: Array, highs: Array, tolerance: Tolerance, witnesses: Array | None
) -> tuple[Array, Array]:
    """A series for each of the panels, which are in order, and whether it fits."""
    shares, to_series = nodes(TERMS)
    widths = highs - lows
    margins = np.minimum(np.maximum(_NEAR_AN_END * widths, 4 * SAME_TIME * highs), shares[0] * widths)
    times = np.column_stack([lows + margins, lows[:, None] + widths[:, None] * shares, highs - margins])
    values = function(times.ravel()).reshape(*times.shape, -1)
    # Counted from one of the values, a level signal is fitted exactly.
    series = to_series @ (values[:, 1:-1] - values[:, 1:2])
    series[:, 0] += values[:, 1]
    allowed = tolerance.allowed(values)
    # Late in a long record, the rounding of the times would bend a straight line.
    bends = abs(series[:, 2:]).sum(axis=1)
    series[:, 2:] *= (bends > np.minimum(allowed, _STRAIGHT * abs(series[:, :2]).sum(axis=1)))[:, None]
    near_ends = basis(np.outer(1 - 2 * margins / widths, [-1, 1]), TERMS) @ series
    errors = np.maximum(abs(series[:, -2:]), abs(near_ends - values[:, [0, -1]]) / _SLACK)
    fits = (errors.max(axis=1) <= allowed).all(axis=1)
    if witnesses is not None:
        panels = np.minimum(highs.searchsorted(witnesses), len(highs) - 1)
        is_inside = fits[panels] & (witnesses > times[panels, 0]) & (witnesses < times[panels, -1])
        if is_inside.any():
            panels = panels[is_inside]
            spots = 2 * (witnesses[is_inside] - lows[panels]) / widths[panels] - 1
            misses = (basis(spots[:, None], TERMS) @ series[panels])[:, 0] - function(witnesses[is_inside])
            fits[panels[(abs(misses) > _SLACK * allowed[panels]).any(axis=1)]] = False
    return series, fits


def coarsened(wave: Waveform, tolerance: Tolerance) -> Waveform:
    """The same signal on as few of its own edges as will do, so that faded corners are not handed on."""
    edges = wave.edges
    if len(edges) <= 2 or len(edges) > _BATCH:
        return wave
    witnesses = (edges[1:] + edges[:-1]) / 2
    firsts = np.array([0])
    lasts = np.array([len(edges) - 1])
    done = []
    while len(firsts):
        series, fits = _tried(wave, edges[firsts], edges[lasts], tolerance, witnesses)
        fits |= lasts - firsts == 1
        # A signal that has all but settled is level, which spares whatever takes it in.
        swings = abs(series[:, 1:]).sum(axis=1)
        series[(swings <= _SETTLED * tolerance.allowed(series[:, :1])).all(axis=1), 1:] = 0.0
        done.append((edges[lasts[fits]], series[fits]))
        middles = (firsts + lasts) // 2
        firsts = np.column_stack([firsts, middles])[~fits].ravel()
        lasts = np.column_stack([middles, lasts])[~fits].ravel()
    return _in_order(edges[0], done)


def gauss_points(lows: Array, highs: Array) -> tuple[Array, Array]:
    """The points and weights of Gauss quadrature on the panels, one panel after another."""
    halves = (highs - lows)[:, None] / 2
    return np.ravel(lows[:, None] + halves * (_GAUSS[0] + 1)), np.ravel(halves * _GAUSS[1])
