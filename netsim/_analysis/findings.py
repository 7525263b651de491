"""Faults that a curve shows, each of which must stand clear of the noise."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._data import levels
from .._data.run import Run
from .._report.document import amount
from .curve import Curve

_MEANING = {
    "bypass": (
        "Bypass or channelling",
        "a short path from inlet to outlet",
        ("bypass_dead", "parallel_tanks"),
    ),
    "multiple_peaks": (
        "Parallel paths",
        "channels of different speed",
        ("parallel_tanks", "pfr_cstr_parallel"),
    ),
    "recirculation": (
        "Internal recirculation",
        "fluid that goes round a loop",
        ("recycle_tanks", "recycle_pfr"),
    ),
    "long_tail": (
        "Stagnant zones",
        "slow exchange with still fluid, sorption, or laminar flow",
        ("exchange", "tanks_stagnant", "dispersion_stagnant"),
    ),
    "dead_volume": (
        "Dead volume",
        "corners or deposits that the flow misses, or a tail too faint to see",
        ("bypass_dead",),
    ),
    "late_mean": (
        "A late mean",
        "a tracer that sorbs, pipework or sensor lag, or a wrong flow or time zero",
        ("delay_tanks",),
    ),
    "tracer_lost": ("Lost tracer", "sorption, reaction, a leak, a missed tail, or a wrong calibration", ()),
    "truncated": (
        "A cut-off record",
        "logging that stopped too soon, so the mean and variance are too low",
        (),
    ),
    "drift": ("Drift", "a fouling or warming sensor; try --baseline linear", ()),
}


class Finding(NamedTuple):
    """`models` are the library models to try next."""

    kind: str
    text: str
    models: tuple[str, ...]


def _finding(kind: str, evidence: str) -> Finding:
    title, cause, models = _MEANING[kind]
    return Finding(
        kind,
        f"{title}: {evidence}. Likely cause: {cause}." + f" Try: {', '.join(models)}." * bool(models),
        models,
    )


def peaks(curve: Curve) -> tuple[Array, Array]:
    """Times and heights of the peaks of E, at the smoothing that shows most of them clearly."""
    from scipy.ndimage import gaussian_filter1d, median_filter
    from scipy.signal import find_peaks

    count = (
        int(np.clip(np.ptp(curve.time) / np.median(np.diff(np.unique(curve.time))), 2, 4 * len(curve.time)))
        + 1
    )
    grid = np.linspace(curve.time[0], curve.time[-1], count)
    values = np.interp(grid, curve.time, curve.E if curve.is_pulse else curve.F)
    # A long record is averaged down first, or the wide filters would cost its length squared.
    group = 1 + count // 3000
    count //= group
    grid, values = (array[: count * group].reshape(count, group).mean(axis=1) for array in (grid, values))
    step, order = grid[1] - grid[0], int(not curve.is_pulse)
    # Noise often grows with the signal, so it is measured along the curve as well.
    local = median_filter(abs(np.diff(values, 4, prepend=[values[0]] * 2, append=[values[-1]] * 2)), 41) / 5.6
    white = np.maximum(curve.white / math.sqrt(group), local * (curve.white > 0))
    wander = math.sqrt(max(curve.scatter**2 - curve.white**2, 0))
    best = np.array([np.argmax(np.interp(grid, curve.time, curve.E))]), np.array([curve.E.max()])
    for width in 0.5 * 2.0 ** np.arange(max(1, math.log2(count / 25))):
        density = gaussian_filter1d(values, width, order=order, mode="nearest") / step**order
        gain = np.linalg.norm(
            gaussian_filter1d(np.eye(1, 2 * int(5 * width) + 1, int(5 * width))[0], width, order=order)
        )
        blur = np.hypot(white * gain, wander * (0.5 / width if order else 1)) / step**order
        spots, shape = find_peaks(
            np.concatenate([[0], density, [0]]), prominence=0.002 * density.max(), width=0
        )
        spots, rise = spots - 1, shape["prominences"]
        clear = (
            rise
            > (1 + 2 * math.sqrt(2 * math.log(2 + count / width)))
            * (1.1 + 3 / math.sqrt(count))
            * blur[spots]
        )
        clear &= (rise > 0.05 * density[spots]) & (rise * shape["widths"] * step > (0.02 if order else 0.006))
        if clear.sum() > len(best[0]):
            best = spots[clear], density[spots[clear]]
    return grid[best[0]], best[1]


def _early_jump(curve: Curve) -> float:
    """The largest share that arrives at once before 0.2 of the mean, beyond what follows it."""
    width = max(0.04 * curve.mean, float(np.median(np.diff(curve.time))))
    if width > 0.15 * curve.mean:
        return float(curve.F[0])
    starts = np.linspace(-width / 2, 0.2 * curve.mean - width, 30)
    passed = (
        curve.F
        if curve.is_pulse
        else levels.smoothed(
            curve.F, 1 + 2 * int(0.25 * width / np.median(np.diff(curve.time)) if curve.white else 0)
        )
    )
    before, after, later = (np.interp(starts + k * width, curve.time, passed, left=0.0) for k in range(3))
    return float((after - before - 1.5 * (later - after)).max())


def shape_findings(curve: Curve, unit: str | None) -> Iterator[Finding]:
    times, heights = peaks(curve)
    at = ", ".join(amount(float(time), None, 3) for time in times[:6]) + f" {unit or ''}".rstrip()
    noise_of_f = curve.scatter * (0.04 * curve.mean if curve.is_pulse else 1)
    if len(times) > 1 and times[0] < 0.2 * curve.mean:
        yield _finding(
            "bypass",
            f"a separate peak comes at {amount(float(times[0]), unit, 3)}, "
            f"{times[0] / curve.mean:.2g} of the mean",
        )
    elif (jump := _early_jump(curve)) > max(0.04, 8 * noise_of_f):
        yield _finding("bypass", f"about {jump:.0%} of the tracer arrives at once, before 0.2 of the mean")
    if len(times) > 1:
        yield _finding("multiple_peaks", f"E has {len(times)} peaks, at {at}")
    gaps = np.diff(times[:4])
    if len(times) > 2 and np.ptp(gaps) < 0.35 * gaps.mean() and (np.diff(heights[:3]) < 0).all():
        yield _finding(
            "recirculation", f"falling peaks come about every {amount(float(gaps.mean()), unit, 3)}"
        )
    half = curve.quantile(0.5)
    beyond = 1 - float(np.interp(3 * half, curve.time, curve.F))
    if beyond > max(0.05, 4 * curve.doubt) and half > 0:
        # One tank empties at a steady pace; a stagnant zone slows it down.
        early = (curve.quantile(0.7) - curve.quantile(0.4)) / math.log(2)
        late = (curve.quantile(1 - beyond / 2.5) - 3 * half) / math.log(2.5)
        if late > early * (1.3 + (3 * curve.doubt if curve.is_pulse else 6 * curve.scatter) / beyond):
            yield _finding(
                "long_tail",
                f"{beyond:.0%} leaves after 3 times t50, "
                f"and there the decay is {late / early:.2g} times slower",
            )


def record_findings(run: Run) -> Iterator[Finding]:
    """Judged before a linear baseline is taken out."""
    opening = run._earlier[1][0] if len(run._earlier[1]) else run.signal[0]
    signal = run.signal - (opening if run._removes_line else run.baseline)
    end, peak = levels.ending(run.time, signal), float(abs(signal).max())
    is_moving = abs(end.change) > max(4 * end.change_error, 0.01 * peak)
    is_off = abs(end.level) > 4 * end.level_error
    if run.input == "step":
        is_short = (
            bool(run.scale)
            and run._inlet is None
            and end.level < 0.98 * (run.scale or 0) - 4 * end.level_error
        )
        if (is_moving and end.change > 0) or is_short:
            yield _finding(
                "truncated",
                f"the signal is still rising at the end, by {end.change / peak:.1%} in the last tenth",
            )
        elif is_moving:
            yield _finding("drift", f"the plateau falls by {-end.change / peak:.1%} in the last tenth")
        return
    if is_off and end.level > 0.02 * peak:
        yield _finding("truncated", f"the record ends at {end.level / peak:.1%} of its peak")
    elif is_moving and end.change < 0 < end.level:
        yield _finding(
            "truncated",
            "the signal is still falling at the end, "
            f"by {-end.change / peak:.1%} of the peak in the last tenth",
        )
    is_fading = end.change < -0.06 * end.level < 0 or levels.falls_towards(run.time, signal) == 0
    if (
        run.input == "pulse"
        and is_off
        and abs(end.level) > 0.01 * peak
        and (end.level < 0 or end.change > 0 or not is_fading)
    ):
        yield _finding(
            "drift",
            f"the level after the pulse differs from that before by {end.level / peak:+.1%} of the peak",
        )


def balance_findings(
    curve: Curve, space_time: float | None, recovery: float | None, unit: str | None
) -> Iterator[Finding]:
    mean = curve.mean
    if space_time and abs(mean - space_time) > max(0.1 * space_time, 2 * curve.doubt * curve.time[-1]):
        evidence = (
            f"the mean, {amount(mean, unit)}, is {mean / space_time:.0%} of V/Q, {amount(space_time, unit)}"
        )
        yield _finding("dead_volume" if mean < space_time else "late_mean", evidence)
    if recovery is not None and recovery < 1 - max(0.1, 3 * curve.doubt):
        yield _finding("tracer_lost", f"only {recovery:.0%} of the tracer came out")


def ideal_curves(theta: Array) -> dict[str, Array]:
    """F against time over the mean."""
    laminar = 1 - 0.25 / np.maximum(theta, 0.5) ** 2
    return {"stirred": -np.expm1(-theta), "laminar": laminar, "plug": (theta >= 1).astype(float)}


def nearest_pattern(curve: Curve) -> str:
    theta = np.linspace(0, 4, 800)
    measured = np.interp(theta * curve.mean, curve.time, curve.F, left=0.0)
    gaps = {name: float(abs(ideal - measured).sum()) for name, ideal in ideal_curves(theta).items()}
    return min(gaps, key=lambda name: gaps[name])
