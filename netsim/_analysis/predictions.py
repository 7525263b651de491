"""Conversion straight from a measured curve, by each of the textbook's methods."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base.errors import NetsimError
from .._base.lazy import optimize
from .._engine.chemistry import Chemistry
from .._network.single import single_unit
from .._reacting.mixing import LIMITS, Ages, Vessel
from .._reacting.outcome import mixed_outcome
from .._reacting.predicting import predict, reported
from .._record.curve import Curve
from .._units.dispersion import KERNELS

_MOST_AGES = 2000
_MOST_TANKS = 20_000


def closed_peclet(spread: float) -> float:
    """The Peclet number with this variance over mean squared; NaN if no closed vessel has it."""
    if not 1e-12 < spread < 1 - 1e-6:
        return math.nan
    moments = KERNELS["closed"].moments
    return math.exp(optimize.brentq(lambda x: moments(0.0, math.exp(x))[1] - spread, -14, 30, xtol=1e-13))


def _ages(curve: Curve) -> Ages:
    """Noise makes some shares negative, so the nearest rising F is used."""
    rising = np.clip(optimize.isotonic_regression(np.cumsum(curve.masses) / curve.masses.sum()).x, 0, 1)
    weights = np.diff(np.append(rising[:-1], 1.0), prepend=0.0)
    starts = np.arange(0, len(weights), 1 + len(weights) // _MOST_AGES)
    totals, moments = np.add.reduceat(weights, starts), np.add.reduceat(weights * curve.ages, starts)
    return Ages(np.maximum.accumulate(moments[totals > 0] / totals[totals > 0]), totals[totals > 0])


def predictions(
    curve: Curve, tanks: float, peclet: float, chemistry: Chemistry, warnings: list[str]
) -> dict[str, dict[str, float]]:
    units: dict[str, dict[str, Any]] = {
        "pfr": {"type": "pfr"},
        "cstr": {"type": "cstr"},
        "tanks": {"type": "tanks", "n": tanks}
        if tanks < _MOST_TANKS
        else {"type": "dispersion", "peclet": 2 * tanks},
        "dispersion": {"type": "dispersion", "peclet": peclet},
    }
    found = {}
    for method in (*units, *LIMITS):
        found[method] = dict.fromkeys(
            reported(mixed_outcome(chemistry.network, chemistry, chemistry.mixed).values), math.nan
        )
        try:
            if method in LIMITS:
                state = LIMITS[method](Vessel(chemistry, "the vessel"), _ages(curve), chemistry.mixed)
                found[method] = reported(mixed_outcome(chemistry.network, chemistry, state).values)
            elif not math.isnan(tanks if method == "tanks" else peclet if method == "dispersion" else 0):
                found[method] = predict(single_unit(units[method] | {"volume": curve.mean}), chemistry)
        except NetsimError as error:
            warnings.append(f"There is no prediction by '{method}': {error}")
    return found
