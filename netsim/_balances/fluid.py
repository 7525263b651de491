"""The gas law and the energy of the fluid. Every function serves floats, arrays and sympy alike.

A state lists each species' moles per volume as fed, and then, if there is a temperature, the enthalpy
per volume as fed over the first feed's heat capacity. All of these mix linearly. In a liquid they are
simply the concentrations and the temperature.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

STANDARD_TEMPERATURE = 298.15


class Fluid(NamedTuple):
    """`species` is their number. A gas has a `pressure`: P/R, or with no temperature P/RT.

    `capacities` are the molar heat capacities over the first feed's heat capacity, where they are given.
    Without them, a gas that is separated `carries_capacity` as an entry of its own, ahead of the enthalpy.
    """

    species: int
    has_temperature: bool
    pressure: Any = None
    capacities: Sequence[Any] = ()
    carries_capacity: bool = False

    @property
    def width(self) -> int:
        """The number of entries in a state."""
        return self.species + self.carries_capacity + self.has_temperature

    def relative_capacity(self, state: Any) -> Any:
        if self.carries_capacity:
            return state[self.species]
        if not self.capacities:
            return 1
        return sum(capacity * moles for capacity, moles in zip(self.capacities, state))

    def enthalpy(self, state: Any, temperature: Any) -> Any:
        """The last entry of the state with these species, at this temperature. It counts from 0 K."""
        return self.relative_capacity(state) * temperature

    def temperature(self, state: Any) -> Any:
        return state[-1] / self.relative_capacity(state)

    def expansion(self, state: Any) -> Any:
        """The true volume over the volume as fed, by the ideal gas law."""
        if self.pressure is None:
            return 1
        moles = sum(state[: self.species])
        return moles * (self.temperature(state) if self.has_temperature else 1) / self.pressure

    def measured(self, state: Any) -> list[Any]:
        """The true concentrations and the temperature, which the rates see."""
        concentrations = list(state[: self.species])
        if self.pressure is not None:
            expansion = self.expansion(state)
            concentrations = [moles / expansion for moles in concentrations]
        return [*concentrations, self.temperature(state)] if self.has_temperature else concentrations

    def separated(self, state: Any, enrichment: Sequence[Any]) -> list[Any]:
        """A stream out of a separator, with a factor for each species. It keeps its temperature."""
        stream = [factor * moles for factor, moles in zip(enrichment, state)]
        stream += list(state[len(stream) : self.species])
        if self.carries_capacity:
            stream.append(self.relative_capacity(state) * sum(stream) / sum(state[: self.species]))
        if self.has_temperature:
            stream.append(self.enthalpy(stream, self.temperature(state)))
        return stream


def as_fed(volume: Any, expansion: Any) -> Any:
    return volume / expansion


def reaction_enthalpy(standard: Any, capacity_change: Any, temperature: Any, at: Any) -> Any:
    """Kirchhoff's law, from the enthalpy `standard` at the temperature `at`."""
    return standard + capacity_change * (temperature - at)


def heat_released(enthalpy: Any) -> Any:
    return -enthalpy


def wall_heat(ua: Any, coolant: Any, temperature: Any) -> Any:
    return ua * (coolant - temperature)
