"""How a unit spreads a tracer: transfer functions, with or without a stagnant zone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.lazy import sp
from .formula import Formula, is_zero, spelled_out


@dataclass(frozen=True, eq=False)
class Kernel:
    """G = exp(-decay)/(1 + lag) as a function of x = s*tau and the shape arguments.

    In that form both G and 1 - G keep their digits, which a recycle ratio of a million needs.
    `moments` gives the mean and variance in units of tau. `textbook` is G as it is usually
    printed, and `curves(t, tau, ...)` gives E and F where they have a closed form.
    """

    name: str
    parts: Formula
    moments: Formula
    textbook: Callable[..., Any] | None = None
    curves: Callable[..., tuple[Any, Any]] | None = None

    def gain(self, x: Any, shape: tuple[Any, ...]) -> Any:
        decay, lag = self.parts(x, *shape)
        gain = 1 if isinstance(decay, int) else np.exp(-decay)
        return gain if isinstance(lag, int) else gain / (1 + lag)

    def printed(self, x: Any, shape: tuple[Any, ...]) -> Any:
        if self.textbook is not None:
            return self.textbook(x, *shape)
        decay, lag = self.parts(x, *shape)
        return spelled_out(sp.exp(-decay) / (1 + lag))


class Spreading(NamedTuple):
    """A kernel at work. A stagnant zone has the space time `still` and the flow ratio `trade`."""

    kernel: Kernel
    tau: Any
    shape: tuple[Any, ...] = ()
    still: Any = 0
    trade: Any = 0

    @property
    def has_zone(self) -> bool:
        return not is_zero(self.trade)

    def argument(self, s: Any) -> Any:
        if not self.has_zone:
            return s * self.tau
        return s * (self.tau + self.still * self.trade / (self.trade + s * self.still))

    def direct(self) -> Any:
        """The share that passes unspread: with no moving volume, what never enters the zone."""
        return self.kernel.gain(self.trade, self.shape) if is_zero(self.tau) else 0.0

    def smooth(self, s: Any) -> Any:
        """G(s) less the direct share."""
        values = (self.tau, self.still, self.trade, *self.shape)
        if not any(isinstance(value, np.ndarray) and len(value) > 4 for value in values):
            return self._smooth(s)
        # In a batch of nudged parameters, most rows leave this unit as it was.
        distinct: dict[tuple[float, ...], int] = {}
        rows = np.hstack(np.broadcast_arrays(*values)).tolist()
        back = [distinct.setdefault(tuple(row), len(distinct)) for row in rows]
        tau, still, trade, *shape = np.array(list(distinct)).T[..., None]
        return Spreading(self.kernel, tau, tuple(shape), still, trade)._smooth(s)[back]

    def _smooth(self, s: Any) -> Any:
        gain = self.kernel.gain(self.argument(s), self.shape)
        if not is_zero(self.tau):
            return gain
        # At large s the difference would cancel, so a slope is used there.
        gap = self.trade**2 / (self.trade + s * self.still)
        middle, step = self.trade - gap / 2, 1e-5
        slope = self.kernel.gain(middle - step, self.shape) - self.kernel.gain(middle + step, self.shape)
        return np.where(abs(gap) < 1e-5, gap * slope / (2 * step), gain - self.direct())

    def loss(self, s: Any, delay: Any) -> Any:
        """1 - G(s)*exp(-s*delay), accurate where it is small."""
        decay, lag = self.kernel.parts(self.argument(s), *self.shape)
        return (lag - np.expm1(-decay - s * delay)) / (1 + lag)

    def moments(self) -> tuple[Any, Any]:
        mean, variance = self.kernel.moments(0 * self.tau, *self.shape)
        total = self.tau + self.still
        held_back = 2 * mean * self.still**2 / self.trade if self.has_zone else 0
        return mean * total, variance * total**2 + held_back

    def printed(self, s: Any) -> Any:
        return self.kernel.printed(self.argument(s), self.shape)


class Passage(NamedTuple):
    """One route to a unit's outlet, from its inlet or its side feed. The weights add up to one."""

    spreading: Spreading | None = None
    delay: Any = 0
    weight: Any = 1
    from_side: bool = False
