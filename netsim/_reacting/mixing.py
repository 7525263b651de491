"""The two limits of micromixing for a residence time distribution, modelled or measured."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._balances.fluid import as_fed
from .._base.arrays import Array
from .._base.traced import Leaf, Traced, at_least
from .._engine.chemistry import Chemistry
from .._engine.parcels import Parcel
from .._engine.tabulating import gauss_points
from .._engine.waveform import Waveform

# The share of the fluid that is always taken to be still inside, which bounds the rate at which feed joins.
_LEAST_INSIDE = 1e-10


class Ages(NamedTuple):
    """Rising `times` with a weight on each, and perhaps a `density` that has them for its edges."""

    times: Array
    weights: Array
    density: Waveform | None = None


class Vessel(NamedTuple):
    """Where the fluid reacts: under the conditions of the unit of this `name`."""

    chemistry: Chemistry
    name: str
    is_true_age: bool = False


def segregated(vessel: Vessel, ages: Ages, feed: Array) -> Array:
    """Each parcel reacts alone for as long as it stays."""
    parcel = Parcel.reacting_in(vessel.chemistry, vessel.name, is_true_age=vessel.is_true_age)
    feed = parcel.entering(feed)
    if ages.density is None:
        return np.asarray(ages.weights @ parcel.at_ages(feed, ages.times))
    path = parcel.path(feed, ages.times[-1])
    edges = np.union1d(path.edges, ages.times)
    points, weights = gauss_points(edges[:-1], edges[1:])
    return np.asarray(ages.weights @ path(ages.times) + (weights * ages.density(points)[:, 0]) @ path(points))


def maximum_mixedness(vessel: Vessel, ages: Ages, feed: Array) -> Array:
    """Zwietering's limit: fluid joins all that will leave with it, as soon as it enters.

    It is followed from the longest life expectancy down to none.
    """
    weights = ages.weights[::-1]
    lives = ages.times[-1] - np.append(ages.times[::-1], 0.0)
    inside = np.cumsum(weights)
    if ages.density is None:
        parcel = Parcel.reacting_in(vessel.chemistry, vessel.name, is_true_age=vessel.is_true_age)
    else:
        parcel, inside = _joined_by_feed(vessel, ages.density, weights, feed)
    state = feed = parcel.entering(feed)
    for weight, total, low, high in zip(weights, inside, lives, lives[1:]):
        if total > 0:
            state = np.maximum(state + (feed - state) * min(weight / total, 1.0), 0)
        state = parcel.aged(state[None], np.array([low]), np.array([high]))[0]
    return state


def _joined_by_feed(vessel: Vessel, density: Waveform, weights: Array, feed: Array) -> tuple[Parcel, Array]:
    """A parcel that feed joins at the rate E/(1 - F), and the share that is inside after each weight."""
    lives = density.edges[-1] - density.edges[::-1]
    backward = Waveform(lives, density.series[::-1] * (-1.0) ** np.arange(density.terms)[:, None])
    joined = backward.integral()
    inside = np.cumsum(weights) + np.append(0.0, joined.ends()[1][:, 0])
    joined.series[:, 0, 0] += np.cumsum(weights)[:-1]
    joining, staying = (Traced(np.ones(1), Leaf("scheduled", column)) for column in (0, 1))
    hazard = at_least(joining, 0.0) / at_least(staying, _LEAST_INSIDE)
    # That rate is by the true age, and a parcel counts what joins it as fed.
    hazard = as_fed(hazard, Traced(np.ones(1), Leaf("expansion", vessel.name)))
    parcel = Parcel.reacting_in(vessel.chemistry, vessel.name, hazard, is_true_age=vessel.is_true_age)
    parcel.inputs = [backward, joined, Waveform.level(parcel.entering(feed), 0.0, lives[-1])]
    return parcel, inside


LIMITS = {"segregated": segregated, "maximum": maximum_mixedness}
