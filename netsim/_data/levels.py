"""The noise, levels and shape of a record."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array

_FEWEST = 20


def white_noise(signal: Array, stride: int = 1) -> float:
    """From high differences, in which a smooth curve cancels. Too few points have no measurable noise."""
    if len(signal) < _FEWEST:
        return 0.0
    for _ in range(4):
        signal = signal[stride:] - signal[:-stride]
    differences = np.sort(abs(signal)) / math.sqrt(70)
    # The largest fifth is dropped, for it holds the peaks; 0.66 is what that leaves of normal noise.
    return float(np.sqrt(np.mean(differences[: int(0.8 * len(differences))] ** 2)) / 0.66)


def noise(signal: Array) -> float:
    """The scatter of one reading. Slow wander shows in longer strides, and in the quiet end of a record."""
    white, tail = white_noise(signal), signal[-len(signal) // 3 :]
    if len(tail) < _FEWEST / 2:
        return white
    tail = tail[:: 1 + len(tail) // 5000]
    x = np.linspace(-1, 1, len(tail))
    wander = float(np.std(tail - np.polyval(np.polyfit(x, tail, 2), x), ddof=3))
    total = max(wander, white_noise(signal, min(30, 1 + len(signal) // 30)))
    # Two estimates of white noise differ by chance, and that is no wander.
    return min(total, 6 * white) if total > white * (1 + 5 / math.sqrt(len(signal))) else white


def smoothed(signal: Array, width: int) -> Array:
    """A centred moving mean, which narrows at the ends."""
    index, totals = np.arange(len(signal)), np.append(0.0, np.cumsum(signal - signal[-1]))
    low, high = np.maximum(index - width // 2, 0), np.minimum(index + width // 2 + 1, len(signal))
    means: Array = (totals[high] - totals[low]) / (high - low) + signal[-1]
    return means


class Ending(NamedTuple):
    """The last level, its change over the last tenth of the record, and the error of each."""

    level: float
    change: float
    level_error: float
    change_error: float


def ending(time: Array, signal: Array) -> Ending:
    count = max(2, int(np.sum(time >= time[-1] - 0.1 * (time[-1] - time[0]))))
    x, y = (time[-count:] - time[-1]) / (0.1 * (time[-1] - time[0])), signal[-count:]
    white, total = white_noise(signal), noise(signal)
    error = math.sqrt(white**2 / count + total**2 - white**2)
    if not np.ptp(x):
        return Ending(float(y.mean()), 0.0, error, error)
    slope, last = np.polyfit(x, y, 1)
    change_error = 3.5 * error / max(np.ptp(x), 1.0)
    if abs(slope) > 3 * change_error:
        return Ending(
            float(y[-1] if 3 * total < abs(slope) / count else last), float(slope), 2 * error, change_error
        )
    return Ending(float(y.mean()), float(slope), error, change_error)


def flat_opening(signal: Array, scatter: float) -> float | None:
    """The level on which a record opens, if it stays there for a while before it moves."""
    steady = smoothed(signal, 3 + 2 * (len(signal) // 400)) if scatter > 0.003 * np.ptp(signal) else signal
    band, away = max(5 * scatter, 0.05 * np.ptp(steady)), abs(steady - steady[0])
    leaves, gone = (int(np.argmax(np.append(away > limit, True))) for limit in (band, 2 * band))
    # A curve that moves from its first point takes as long again to go twice as far.
    count = leaves - (3 * (gone - leaves)) // 2
    if count < (3 if len(signal) >= _FEWEST else 2):
        return None
    opening = signal[: max(min(count, 3), count // 2)]
    if np.std(opening) > 2 * scatter:
        opening = opening[:3]
    level = float(np.median(opening))
    is_level = np.ptp(opening[:3]) <= max(5 * scatter, 0.01 * np.ptp(signal))
    return None if not is_level else level if abs(level) > 3 * np.std(opening) else 0.0


def falls_towards(time: Array, signal: Array) -> float:
    """The final level of a decay, found from three stretches of its tail if it has not yet arrived."""
    end = ending(time, signal)
    if abs(end.change) <= max(3 * end.change_error, 1e-5 * np.ptp(signal)):
        return end.level
    grid = np.linspace((time[0] + time[-1]) / 2, time[-1], 600)
    a, b, c = np.interp(grid, time, signal).reshape(3, -1).mean(axis=1)
    ratio = (b - c) / (a - b) if a != b else 1.0
    if not 0 < ratio < 0.9:
        return 0.0
    remaining = (b - c) * ratio / (1 - ratio)
    doubt = 3 * end.level_error / (1 - ratio) ** 2 + 0.5 * abs(remaining)
    return float(c - remaining) if abs(c - remaining) > doubt else 0.0


def tell_input(time: Array, signal: Array, before: float | None) -> tuple[str, str | None]:
    """pulse, step or washout, and the kind that it could also be."""
    scatter = noise(signal)
    steady = (
        smoothed(signal, 3 + 2 * (len(signal) // 200))
        if scatter > 0.005 * np.ptp(signal) and len(signal) > 40
        else signal
    )
    # Smoothing is for the noise, and must not flatten a sharp peak.
    steady = np.where(abs(signal - steady) > 4 * scatter, signal, steady)
    first = float(steady[0]) if before is None else before
    top, bottom, last = max(steady.max(), first), min(steady.min(), first), ending(time, signal).level
    height = top - bottom
    if top - first <= max(0.04 * height, min(6 * scatter, 0.25 * height)) and top - last > 0.5 * height:
        return "washout", "pulse" if before is None and flat_opening(signal, scatter) is None else None
    if top - last <= max(0.1 * height, min(6 * scatter, 0.25 * height)) and last - first > 0.5 * height:
        return "step", None
    return "pulse", "step" if last - bottom > 0.6 * height and first < last else None
