"""A tube at steady state: an ordinary differential equation along its length."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._balances.mesh import Tube
from .._base.arrays import Array
from .._base.traced import Leaf, Traced, typical
from .chemistry import Chemistry
from .integrators import Accuracy
from .parcels import STEADY_TOLERANCE, Parcel
from .tabulating import gauss_points
from .waveform import Waveform

# Streamlines are followed until this share of the flow, or of the volume, is still inside.
_LAST_SHARE = 1e-12
# A change below this share of what there is counts as slight.
_SLIGHT = 0.01


class SteadyTube:
    """A tube at steady state. `side` is the state of its side feed."""

    def __init__(self, chemistry: Chemistry, tube: Tube, side: Array) -> None:
        self._chemistry = chemistry
        self._tube = tube
        self._dilution = typical(tube.dilution)
        self.parcel = Parcel(chemistry, tube.parcel, tube.dilution)
        self.parcel.inputs = [Waveform.level(side, 0.0, 1.0)] if tube.dilution else []

    def through(self, entering: Array) -> Array:
        """The mixed states that leave, for inlets that lie close together.

        They share their steps, so that their differences have none of the integrator's errors.
        """
        tube = self._tube
        parcel = self.parcel
        entering = parcel.entering(entering)
        floors = self._floors_of_a_slight_change(entering[0])
        base = entering[0] * (floors is not None)
        accuracy = None if floors is None else _accuracy(parcel, floors, base)
        zeros = np.zeros(len(entering))
        fastest = parcel.aged(entering, zeros, zeros + tube.delay, accuracy)
        if not tube.tail:
            return fastest

        slower = self._slower_streamlines
        last = -math.log(_LAST_SHARE) / tube.tail
        slower.inputs = [Waveform.through(np.array([0, last]), np.array([[0], [last]]), last)]
        slower.inputs.append(Waveform.level(base, 0.0, last))
        if floors is None:
            floors = self._chemistry.negligible
        accuracy = _accuracy(slower, np.tile(floors, 2), np.append(base, 0 * base))
        found = slower.aged(np.hstack([fastest, 0 * fastest]), zeros, zeros + last, accuracy)
        oldest, total = np.hsplit(found, 2)
        return np.asarray(base + total + _LAST_SHARE * (oldest - base))

    @cached_property
    def _slower_streamlines(self) -> Parcel:
        """Its time is the logarithm of the age over the delay, and it sums what leaves at each."""
        tube = self._tube
        age = math.e ** Traced(np.ones(1), Leaf("scheduled", 0))
        cell = tube.parcel._replace(holdup=1 / (tube.delay * age))
        return Parcel(self._chemistry, cell, weight=tube.tail * age**-tube.tail)

    def _floors_of_a_slight_change(self, start: Array) -> Array | None:
        """A slight change is held to its own size, since a large recycle multiplies its error."""
        chemistry = self._chemistry
        with np.errstate(all="ignore"):
            drift = abs(self.parcel.velocities(start[None])[0]) * self._tube.delay
        is_used = chemistry.stoichiometry.min(axis=0, initial=0) < 0
        bulk = chemistry.bulk_scale
        room = np.where(is_used, np.maximum(start, 1e-3 * bulk * (start == 0)), bulk)
        if not (drift <= _SLIGHT * room).all():
            return None
        change = (drift / chemistry.scale).max() * chemistry.scale
        return np.asarray(np.maximum(1e-3 * chemistry.negligible, 1e-13 * change))

    def mean(self, entering: Array, density: Callable[[Array], Array]) -> Array:
        """The mean of `density` over the tube's holdup."""
        tube = self._tube
        oldest = tube.delay * _LAST_SHARE ** (-1 / (tube.tail - 1)) if tube.tail else tube.delay
        path = self.parcel.path(self.parcel.entering(entering), oldest)
        ages, weights = self._over_ages(path, 0.0)
        return np.asarray(np.average(density(path(ages)), axis=0, weights=weights * self._flow_of_age(ages)))

    def profile(self, entering: Array, positions: Array) -> Array:
        """The mixed states at rising shares of the length, of which the first is zero."""
        tube = self._tube
        start = self.parcel.entering(entering)
        if not tube.tail:
            growth = math.expm1(self._dilution * tube.delay)
            ages = np.log1p(growth * positions) / self._dilution if growth else tube.delay * positions
            return self.parcel.at_ages(start, ages)
        path = self.parcel.path(start, tube.delay * _LAST_SHARE ** (-1 / tube.tail))
        states = [start]
        for position in positions[1:]:
            ages, weights = self._over_ages(path, position * tube.delay)
            states.append(np.average(path(ages), axis=0, weights=weights * ages ** (-tube.tail - 1)))
        return np.array(states)

    def _over_ages(self, path: Waveform, youngest: float) -> tuple[Array, Array]:
        """Quadrature on the path's panels, and on a ladder that resolves the flow of each age."""
        delay = self._tube.delay
        oldest = path.edges[-1]
        ladder = (youngest or delay) * 1.5 ** np.arange(math.log(oldest / (youngest or delay), 1.5) + 1)
        rungs = np.concatenate([path.edges, ladder, np.linspace(0, delay, 9)])
        rungs = np.unique(np.clip(rungs, youngest, oldest))
        return gauss_points(rungs[:-1], rungs[1:])

    def _flow_of_age(self, ages: Array) -> Array:
        """The share of the flow that has been inside for so long, with the side feed that has joined it."""
        tube = self._tube
        if tube.tail:
            return np.asarray((tube.delay / np.maximum(ages, tube.delay)) ** tube.tail)
        return np.asarray(np.exp(self._dilution * (ages - tube.delay)))


def _accuracy(parcel: Parcel, floors: Array, base: Array) -> Accuracy:
    entries = parcel.cells.unknown_entries()
    return Accuracy(STEADY_TOLERANCE, floors[entries], base=base[entries])
