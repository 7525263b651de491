"""A measured residence time distribution and its moments, by the trapezoid rule."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, running_integral, trapezoid_weights
from .._base.errors import InputError
from .._base.lazy import optimize
from .._data import levels
from .._data.run import Run


class Curve(NamedTuple):
    """`size` is a pulse's area or a step's height. `masses` are the shares of tracer at `ages`.

    `scatter` is the noise of E if `is_pulse`, and else of F.
    """

    time: Array
    E: Array
    F: Array
    size: float
    mean: float
    variance: float
    ages: Array
    masses: Array
    is_pulse: bool
    white: float
    scatter: float

    @property
    def doubt(self) -> float:
        """Roughly, the error that noise leaves in the share of tracer that has passed."""
        independent = len(self.time) * (self.white / self.scatter) ** 2 if self.white else len(self.time)
        spread = float(np.ptp(self.time)) if self.is_pulse else 2.0
        return self.scatter * spread / math.sqrt(max(independent, 1))

    def quantile(self, share: float) -> float:
        """When F first reaches a share for good, between samples by a straight line."""
        rising = optimize.isotonic_regression(self.F).x
        after = int(np.searchsorted(rising, share))
        if after == len(rising):
            return math.nan
        return float(
            np.interp(share, rising[max(after - 1, 0) : after + 1], self.time[max(after - 1, 0) : after + 1])
        )


def _heard_until(signal: Array) -> int:
    """How many samples there are before the signal sinks into its noise for good."""
    white, total = levels.white_noise(signal), levels.noise(signal)
    width = 1 + 2 * (len(signal) // 50)
    level, tail = levels.smoothed(signal, width), signal[-len(signal) // 4 :]
    if 0.25 < np.mean(tail == tail.min()) < 0.75 and abs(tail.min()) <= total:
        # A logger that writes no negative number leaves half the noise, whose mean is above zero.
        level, white, total = level - tail.mean(), 1.3 * white, 1.3 * total
    counts = np.minimum(width, width // 2 + 1 + np.arange(len(signal))[::-1])
    clear = np.flatnonzero(level > 3.5 * np.sqrt(white**2 / counts + (total**2 - white**2)))
    if not white or not len(clear):
        return len(signal)
    sunk = np.flatnonzero(level[clear[-1] :] <= 0)
    return min(len(signal), clear[-1] + (sunk[0] if len(sunk) else len(signal)) + 2)


def _of_pulse(time: Array, signal: Array) -> Curve:
    white, scatter, count = levels.white_noise(signal), levels.noise(signal), _heard_until(signal)
    time, signal = time[:count], signal[:count]
    masses = trapezoid_weights(time) * signal
    if not masses.sum() > 0:
        raise ValueError
    area = float(masses.sum())
    mean = float(masses @ time / area)
    variance = float(masses @ (time - mean) ** 2 / area)
    passed = running_integral(time, signal) / area
    return Curve(
        time,
        signal / area,
        passed,
        area,
        mean,
        variance,
        time,
        masses / area,
        True,
        white / area,
        scatter / area,
    )


def _of_step(time: Array, passed: Array, height: float) -> Curve:
    white, scatter, count = levels.white_noise(passed), levels.noise(passed), _heard_until(1 - passed)
    time, passed = time[:count], passed[:count]
    if time[0] > 0:
        time, passed = np.append(0.0, time), np.append(0.0, passed)
    inside = trapezoid_weights(time) * (1 - passed)
    mean = float(inside.sum())
    ages = np.concatenate([[0.0], (time[1:] + time[:-1]) / 2, time[-1:]])
    masses = np.diff(np.concatenate([[0.0], passed, [1.0]]))
    distinct = np.append(True, np.diff(time) > 0)
    width = 1 + 2 * int(min(len(time) / 30, 300 * white))
    density = np.interp(
        time, time[distinct], np.gradient(levels.smoothed(passed[distinct], width), time[distinct])
    )
    return Curve(
        time,
        density,
        passed,
        height,
        mean,
        float(2 * inside @ time - mean**2),
        ages,
        masses,
        False,
        white,
        scatter,
    )


def _of_record(time: Array, signal: Array, kind: str, size: float | None, first: float | None) -> Curve:
    if kind == "pulse":
        return _of_pulse(time, signal)
    if kind == "step":
        height = size or levels.ending(time, signal).level
    else:
        height = size or first or levels.flat_opening(signal, levels.noise(signal)) or float(signal[0])
    if not height:
        raise ValueError
    return _of_step(time, signal / height if kind == "step" else 1 - signal / height, height)


def measured_curve(run: Run) -> Curve:
    """With a square pulse or a measured inlet, that input's own spread is taken out."""
    first = None if run._before is None else run._before - run.baseline
    try:
        size = run.scale if run._inlet is None else None
        curve = _of_record(run.time, run._response, run.input, size, first)
        if run.duration:
            curve = _unsquared(curve, run.duration)
        elif run._inlet is not None:
            curve = _deconvolved(curve, _of_record(*run._inlet, run.input, None, None))
    except ValueError:
        advice = (
            "Check --signal, --baseline and --input. A signal that the tracer lowers must be inverted first."
        )
        raise InputError(
            f"no tracer stands above the baseline of {run.baseline:.6g}. {advice}", run._place
        ) from None
    if not curve.mean > 0:
        advice = "Check --start, --baseline, --input and, if used, --inlet or --duration."
        raise InputError(f"the mean time comes to {curve.mean:.6g}. {advice}", run._place)
    return curve


def _unsquared(curve: Curve, duration: float) -> Curve:
    """The response to a square pulse is F(t) - F(t - duration), so F is a sum of shifted copies."""
    time = curve.time
    if duration < 2 * np.median(np.diff(time)) or time[-1] > 2000 * duration:
        time, passed = np.maximum(time - duration / 2, 0), curve.F
    else:
        shifts = duration * np.arange(math.ceil(time[-1] / duration))
        passed = np.zeros(len(time))
        for shift in shifts:
            passed += duration * np.interp(time - shift, time, curve.E, left=0.0)
    mean, variance = curve.mean - duration / 2, curve.variance - duration**2 / 12
    return _of_step(time, passed, curve.size)._replace(mean=mean, variance=variance)


def _deconvolved(outlet: Curve, inlet: Curve) -> Curve:
    """The shape of F is the least-squares blend of delays, none negative, that turns
    the inlet into the outlet.
    """
    mean, variance = outlet.mean - inlet.mean, outlet.variance - inlet.variance
    reach = min(outlet.time[-1], max(mean, 0) + 8 * math.sqrt(max(variance, 0)) + 0.1 * outlet.mean)
    delays, grid = np.linspace(0, reach, 121), np.linspace(0, outlet.time[-1], 600)
    shifted = np.interp(grid[:, None] - delays, inlet.time, inlet.F, left=0.0)
    # A penalty on curvature keeps noise from being blown up into false peaks.
    roughness = (0.05 + 300 * outlet.scatter * (outlet.mean if outlet.is_pulse else 1)) * np.diff(
        np.eye(len(delays)), 2, axis=0
    )
    wanted = np.append(np.interp(grid, outlet.time, outlet.F, left=0.0), np.zeros(len(roughness)))
    masses = optimize.nnls(np.vstack([shifted, roughness]), wanted, maxiter=20_000)[0]
    curve = _of_pulse(delays, masses / trapezoid_weights(delays))
    blur = 0.02 * curve.E.max()
    return curve._replace(size=outlet.size, mean=mean, variance=variance, white=0.0, scatter=blur)


class Tail(NamedTuple):
    """The moments with an exponential tail added, and the share of each that rests on it."""

    mean: float
    variance: float
    share_of_area: float
    share_of_mean: float
    share_of_variance: float


def with_tail(curve: Curve, height_is_known: bool) -> Tail | None:
    """None where the end of the record does not decay."""
    time = curve.time
    stretch, end = float(np.ptp(time)) / 12, float(time[-1])
    grid = end - stretch * np.arange(299.5, 0, -1) / 100
    fading = curve.E if curve.is_pulse else 1 - curve.F
    a, b, c = np.interp(grid, time, fading).reshape(3, -1).mean(axis=1)
    early, late = (a, b) if curve.is_pulse or height_is_known else (a - b, b - c)
    if not 0 < late < 0.98 * early:
        return None
    decay = stretch / math.log(early / late)
    # The mean of an exponential over the last stretch, turned into its value at the end.
    at_end = (
        (c if curve.is_pulse or height_is_known else (b - c) * late / (early - late))
        * (stretch / decay)
        / math.expm1(stretch / decay)
    )
    second = curve.variance + curve.mean**2
    if curve.is_pulse or not height_is_known:
        extra = at_end * decay if curve.is_pulse else at_end
        area, known = 1 + extra, np.array([curve.mean, second])
        added = extra * np.array([end + decay, end**2 + 2 * end * decay + 2 * decay**2])
    else:
        extra, area, known = at_end, 1.0, np.array([curve.mean, second])
        added = extra * np.array([decay, 2 * end * decay + 2 * decay**2])
    if not extra > 0:
        return None
    mean, second = (known + added) / area
    variance = second - mean**2
    return Tail(
        float(mean), float(variance), extra / area, 1 - curve.mean / mean, 1 - curve.variance / variance
    )
