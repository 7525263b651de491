"""`tracer`: a network's response to a tracer."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Array, frozen
from .._base.errors import SolveError, check_choice
from .._engine.gas import seen_by_a_tracer
from .._network.flows import Network
from .._network.summary import origin_of
from .._result import Result
from . import exact, stepped
from .axis import default_times, round_up, settling_time
from .exact import Response
from .inlet import Inlet, respond
from .signals import dilution, injection_shares, probe_shares

_MOST_LISTED = 100_000


class Impulse(NamedTuple):
    time: float
    weight: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TracerResponse(Result):
    """A network's answer to a tracer, in the spec's unit of time.

    Attributes:
        time, E, F: The curves. E is in 1/time, and leaves out the impulses; F has them.
        impulses: Each has a `time` and a `weight`.
        mean, variance: The moments, impulses included.
        recovery: The share of the tracer that gets out. The curves and moments are those of that share.
        error: The curves' estimated error, as a share of the peak.
        response: With `inlet`, the concentration that it gives.

    >>> found = netsim.load("tanks", tau=6, N=3).tracer()
    >>> round(found.mean, 6), round(found.variance, 6)  # tau, and tau^2/N
    (6.0, 12.0)
    """

    time: NDArray[np.float64]
    E: NDArray[np.float64]
    F: NDArray[np.float64]
    impulses: tuple[Impulse, ...]
    mean: float
    variance: float
    recovery: float
    error: float
    response: NDArray[np.float64] | None
    _inlet: Inlet | None

    def _data(self) -> dict[str, Any]:
        data = {
            key: getattr(self, key) for key in ("time", "E", "F", "mean", "variance", "recovery", "error")
        }
        data["impulses"] = [impulse._asdict() for impulse in self.impulses]
        return data if self.response is None else data | {"response": self.response}


def tracer(
    network: Network,
    times: Array | None,
    inject: str | None,
    at: str | None,
    method: str,
    inlet: Inlet | None = None,
    notes: Sequence[str] = (),
    files: tuple[str, ...] = (),
) -> TracerResponse:
    check_choice("--method", method, ("auto", "ode"))
    network, on_the_gas = seen_by_a_tracer(network)
    injected, seen = injection_shares(network, inject), probe_shares(network, at)
    response = Response(network, injected, seen)
    if times is None and inlet is not None:
        times = np.linspace(
            min(0, inlet.time[0]), round_up(max(inlet.time[-1], 0) + settling_time(response)), 801
        )
    elif times is None:
        times = default_times(response)
    warnings, train = [*notes, *on_the_gas], response.impulses(times.max())
    outlet = None
    if method == "auto":
        (density, passed), errors = response.smooth(times, [0, 1])
        steps, step_error = response.impulse_steps(train, times)
        passed, error = passed + steps, max(float(errors.max()), step_error)
        if inlet is not None:
            outlet, inlet_error = respond(response, inlet, times)
            outlet, error = outlet * response.gain, max(error, inlet_error)
    else:
        feed = next(iter(injected))
        density, passed, outlet, error, more = _by_stepping(network, feed, seen, times, inlet, response)
        warnings += more
    if not np.isfinite(passed).all() or np.isnan(density).any():
        raise SolveError("the tracer response could not be computed. Look for extreme values in the spec.")
    target = exact.TARGET if method == "auto" else stepped.TARGET
    if error > target:
        cause = "The curve has too much fine structure, such as very many sharp echoes of a loop."
        if method == "auto" and (of_f := max(errors[1], step_error)) < 0.1 * error and outlet is None:
            cause += f" That is in E; F is good to {max(of_f, 1e-12):.1g}."
        warnings.append(f"The error may be {error:.1g} of the peak, above the target of {target:g}. {cause}")
    if response.unlisted and method == "auto":
        share = f"{100 * response.unlisted:.3g}% of the tracer"
        warnings.append(
            f"The paths through the tubes are too many to list, so {share} is shown as a smooth curve in E."
        )
    elif len(train.times) > _MOST_LISTED or train.complete_to < times.max():
        warnings.append(
            f"Only the first {min(len(train.times), _MOST_LISTED)} impulses are listed; F counts them all."
        )
    if (
        inlet is not None
        and abs(inlet.value[-1]) > 1e-3 * abs(inlet.value).max()
        and times.max() > inlet.time[-1]
    ):
        warnings.append(f"The inlet signal ends at {inlet.value[-1]:.6g}, and is taken to stay there.")
    return TracerResponse(
        time=frozen(times),
        E=frozen(np.maximum(density, 0)),
        F=frozen(np.minimum(np.maximum(passed, 0), 1)),
        impulses=tuple(
            map(Impulse, train.times[:_MOST_LISTED].tolist(), train.weights[:_MOST_LISTED].tolist())
        ),
        mean=response.mean,
        variance=response.variance,
        recovery=response.recovery,
        error=error,
        response=None if outlet is None else frozen(outlet * dilution(network, injected, seen)),
        warnings=tuple(warnings),
        _inlet=inlet,
        _origin=origin_of(network.spec)._replace(data=files),
    )


def _by_stepping(
    network: Network, feed: int, seen: dict[int, Any], times: Array, inlet: Inlet | None, response: Response
) -> tuple[Array, Array, Array | None, float, list[str]]:
    """The error is the distance from the exact method's, which costs little beside the stepping."""
    end = 1.001 * max(times.max(), 0) or response.mean or 1.0
    wave, warnings = stepped.stepped(
        network, feed, seen, Inlet(np.zeros(1), np.ones(1)), end, response.recovery
    )
    density = wave.derivative()(times)[:, 0] / response.gain * (times >= 0)
    passed = wave(times)[:, 0] / response.gain * (times >= 0)
    reference = response.smooth(times, [0, 1]).values
    reference[1] += response.impulse_steps(response.impulses(times.max()), times)[0]
    finite = np.isfinite(reference[0])
    peak = max(reference[0][finite].max(initial=0.0), 1 / (response.mean or math.inf)) or 1.0
    error = max(abs(passed - reference[1]).max(), abs(density - reference[0])[finite].max(initial=0.0) / peak)
    outlet = None
    if inlet is not None:
        lags = times - inlet.time[0]
        end = 1.001 * max(lags.max(), 0) or end
        outlet = stepped.stepped(network, feed, seen, inlet, end, response.recovery)[0](lags)[:, 0] * (
            lags >= 0
        )
    return density, passed, outlet, float(error), warnings
