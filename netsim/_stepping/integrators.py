"""scipy's integrators, with their failures turned into errors and a bound on their work."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import SolveError
from .._base.lazy import integrate


def _attempt(
    change: Callable[[float, Array], Array], span: float, state: Array, most: int, **options: Any
) -> Any:
    calls = itertools.count()

    def counted(t: float, x: Array) -> Array:
        if next(calls) > most:
            raise RuntimeError
        return change(t, x)

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            solution = integrate.solve_ivp(counted, (0.0, span), state, dense_output=True, **options)
        except (ValueError, TypeError, ArithmeticError, RuntimeError):
            return None
    return solution if solution.success and np.isfinite(solution.y[:, -1]).all() else None


def solve_span(
    change: Callable[[float, Array], Array],
    start: float,
    end: float,
    state: Array,
    method: str,
    **options: Any,
) -> Any:
    """Time counts from `start`, so that small steps keep their digits."""
    for each in dict.fromkeys([method, "Radau"]):
        if solution := _attempt(change, end - start, state, 400_000, method=each, **options):
            return solution
    advice = "Check that the rates stay finite, or ask for a shorter time."
    raise SolveError(f"stepping in time failed between t = {start:.6g} and {end:.6g}. {advice}")


def follow(
    change: Callable[..., Any], start: Array, times: Any, floor: Array, where: str, **options: Any
) -> Array:
    """Integrate dx/dt = change(x, t) from time zero to nearly full precision.

    `floor` is the error that never matters. odeint is tried first, for its speed. It cannot start on
    a problem that is stiff from the first instant unless it is told to creep, and BDF is the last resort.
    """
    for tolerance, slack, first in ((2e-12, 1.0, 0.0), (1e-10, 10.0, 1e-15 * times[-1])):
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error")
            try:
                path: Array = integrate.odeint(
                    change,
                    start,
                    times,
                    rtol=tolerance,
                    atol=floor * slack,
                    h0=first,
                    mxstep=12_000,
                    **options,
                )
            except (ArithmeticError, ValueError, TypeError, Warning):
                continue
        if np.isfinite(path).all():
            return path
    blocks = np.arange(len(start)) // (options.get("ml", len(start)) + 1)
    pattern = {"jac_sparsity": blocks[:, None] == blocks} if options else {}
    solution = _attempt(
        lambda t, x: change(x, t),
        times[-1],
        start,
        60_000,
        method="BDF",
        rtol=1e-10,
        atol=floor * 10,
        **pattern,
    )
    if solution is None:
        raise SolveError(
            f"the balances of {where} could not be integrated. "
            "Check that the rates stay finite, also where a concentration is zero."
        )
    return np.array(solution.sol(times).T)
