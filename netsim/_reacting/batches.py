"""Batch and semibatch vessels, which only receive, and so are followed after all the rest."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._stepping.course import joined, restarts
from .._stepping.integrators import solve_span
from .._stepping.waveform import Waveform
from .chemistry import Chemistry
from .parcels import Parcel


class Supply(NamedTuple):
    wave: Waveform
    flow: float
    until: float


class Contents(NamedTuple):
    """By time: the state, and the volume as fed. `charge` is the moles at the start."""

    states: Array
    held: Array
    charge: Array


def fill(chemistry: Chemistry, name: str, supplies: list[Supply], times: Array) -> Contents:
    parcel, state, end = Parcel(chemistry, name), chemistry.initial(name), float(times.max())
    flows, untils = np.array([s.flow for s in supplies]), np.array([s.until for s in supplies])
    first = chemistry.network.values[name]["volume"] / (float(chemistry.expansion(state)) or np.inf)
    charge, waves = first * state, [supply.wave for supply in supplies]
    if not first and supplies:
        state = parcel.entering(np.average([wave(np.zeros(1))[0] for wave in waves], axis=0, weights=flows))
    free = np.isnan(parcel.held) | (np.arange(len(state)) < len(state) - 1)
    least = 1e-12 * flows.sum() * end or 1e-300

    def held(t: Array | float) -> Array:
        volume: Array = first + np.minimum(np.asarray(t)[..., None], untils) @ flows
        return volume

    states = np.tile(state, (len(times), 1))
    for low, high in itertools.pairwise(restarts(waves, 0.0, end, untils) if end else ()):
        arriving, running = joined(waves, (low + high) / 2), flows * (untils > (low + high) / 2)

        def change(t: float, x: Array, with_: Any = (low, arriving, running)) -> Array:
            low, arriving, running = with_
            added = (
                running @ (arriving(low + t).reshape(-1, len(x)) - x) * free + parcel.supply - parcel.pull * x
            )
            formed = chemistry.expansion(x) * (chemistry.rates(x[None])[0] @ parcel.change)
            moving: Array = added / max(held(low + t), least) + formed
            return moving

        solution = solve_span(
            change,
            low,
            high,
            state,
            method="BDF" if chemistry.laws.guarded else "LSODA",
            rtol=1e-11,
            atol=chemistry.negligible + 1e-16 * chemistry.scale,
        )
        if (inside := (times > low) & (times <= high)).any():
            states[inside] = solution.sol(times[inside] - low).T
        state = solution.y[:, -1]
    return Contents(states, held(times), charge)
