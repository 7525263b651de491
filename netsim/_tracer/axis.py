"""A time axis for a response that was asked for without one."""

from __future__ import annotations

import math

import numpy as np

from .._base.arrays import Array
from .exact import Response


def settling_time(response: Response) -> float:
    """A round time by which nearly all the tracer has left."""
    if not response.mean:
        return 1.0
    goal = 0.998 if math.isfinite(response.variance) else 0.99
    reach = response.mean + 7 * math.sqrt(response.variance) if goal > 0.99 else 6 * response.mean
    for _ in range(8):
        trial = np.geomspace(response.mean, 1.0001 * reach, 24)
        passed = (
            response.smooth(trial, [1]).values[0]
            + response.impulse_steps(response.impulses(trial[-1]), trial)[0]
        )
        if passed[-1] >= goal:
            reach = trial[np.argmax(passed >= goal)]
            break
        reach *= 4
    return round_up(max(reach, 1.2 * response.mean))


def round_up(time: float) -> float:
    decade = 10.0 ** math.floor(math.log10(time))
    return next(
        step * decade for step in (1, 1.2, 1.6, 2, 2.4, 3, 4, 5, 6, 8, 10, 12) if step * decade >= time
    )


def default_times(response: Response) -> Array:
    """An even grid, with points added where the curve is too narrow for it."""
    times = np.linspace(0, settling_time(response), 401)
    for _ in range(5):
        steep = np.flatnonzero(np.diff(response.smooth(times, [1]).values[0]) > 0.025)
        if not len(steep):
            break
        near = np.unique(np.clip(steep[:, None] + np.arange(-2, 3), 0, len(times) - 2))
        times = np.union1d(times, times[near, None] + np.outer(np.diff(times)[near], [0.25, 0.5, 0.75]))
    return times
