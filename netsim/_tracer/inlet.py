"""The response to an inlet signal that is joined by straight lines."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .exact import Response

_MOST_LAGS = 4_000_000
_NARROW = 1e-5


class Inlet(NamedTuple):
    """Zero before the first time, and level after the last."""

    time: Array
    value: Array

    def __call__(self, times: Array) -> Array:
        values: Array = np.interp(times, self.time, self.value, left=0.0)
        return values


def respond(response: Response, inlet: Inlet, times: Array, most: int = _MOST_LAGS) -> tuple[Array, float]:
    """The outlet at `times` for a gain of one, and its error as a share of the inlet's peak."""
    span = times.max() - inlet.time[0]
    if span < 0:
        return np.zeros(len(times)), 0.0
    rises = np.diff(inlet.value, prepend=0.0)
    moving = np.flatnonzero((rises != 0) & (np.append(-math.inf, inlet.time[:-1]) <= times.max()))
    if len(moving) * len(times) <= most:
        values, error = _by_segments(response, inlet, moving, times)
    else:
        values, error = _on_a_grid(response, inlet, times, most // 8)
    train = response.impulses(span)
    if len(train.times) * len(times) > 10 * _MOST_LAGS:
        # A dense train is gathered into short stretches, each placed at its centre of weight.
        starts = np.linspace(
            0, len(train.times), max(10, 10 * _MOST_LAGS // len(times)), endpoint=False
        ).astype(int)
        weights = np.add.reduceat(train.weights, starts)
        train = train._replace(
            times=np.add.reduceat(train.weights * train.times, starts) / weights, weights=weights
        )
        error = max(error, float(weights.max()))
    for start in range(0, len(train.times), step := max(1, _MOST_LAGS // len(times))):
        lags = times * (1 + 1e-13) - train.times[start : start + step, None]
        values += train.weights[start : start + step] @ inlet(lags)
    return values, max(error, float(train.complete_to < span))


def _by_segments(response: Response, inlet: Inlet, moving: Array, times: Array) -> tuple[Array, float]:
    """Each segment adds its rise times the mean of F over it, which is a difference of ramp responses."""
    if not len(moving):
        return np.zeros(len(times)), 0.0
    starts, ends = inlet.time[np.maximum(moving - 1, 0), None], inlet.time[moving, None]
    widths = ends - starts
    # Seen from afar a narrow segment is a step, and the difference would only lose digits.
    narrow = widths <= _NARROW * abs(times - starts)
    early, late = np.where(narrow, times - (starts + ends) / 2, times - starts), times - ends
    lags, back = np.unique(np.maximum(np.stack([early, late]), 0), return_inverse=True)
    (steps, ramps), errors = response.smooth(lags, [1, 2])
    early, late = back.reshape(2, *early.shape)
    means = np.where(narrow, steps[early], (ramps[early] - ramps[late]) / np.where(narrow, 1.0, widths))
    return np.diff(inlet.value, prepend=0.0)[moving] @ means, float(errors.max())


def _on_a_grid(response: Response, inlet: Inlet, times: Array, most: int) -> tuple[Array, float]:
    """A convolution on an even grid. It is exact where both lists of times fall on that grid."""
    start, span = inlet.time[0], times.max() - inlet.time[0]
    gaps = [np.median(gap[gap > 0]) for gap in map(np.diff, (inlet.time, np.sort(times))) if gap.any()]
    spots = (np.append(inlet.time[inlet.time <= times.max()], times) - start) / min(gaps)
    exact = (
        abs(spots - spots.round()).max() < 1e-6 and span / min(gaps) < 4 * most and np.diff(inlet.time).all()
    )
    step = min(gaps) if exact else span / most
    grid = step * np.arange(round(span / step) + 2)
    (steps, ramps), errors = response.smooth(grid, [1, 2])
    samples = inlet(start + grid)
    size = 1 << (2 * len(grid)).bit_length()
    curve = np.fft.irfft(np.fft.rfft(np.diff(samples), size) * np.fft.rfft(np.diff(ramps) / step, size), size)
    curve = np.append(0.0, curve[: len(grid) - 1]) + samples[0] * steps
    error = float(errors.max())
    if not exact:
        missed = abs(np.interp(inlet.time, start + grid, samples) - inlet.value)[
            inlet.time <= times.max()
        ].max()
        error += (abs(np.diff(curve, 2)).max() / 8 + missed * min(1.0, np.diff(steps).max() * 4)) / abs(
            inlet.value
        ).max()
    return np.interp(times - start, grid, curve, left=0.0), error
