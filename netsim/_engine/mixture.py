"""A spec's fluid as states and a stoichiometric matrix: in floats, or in symbols for `derive`."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._balances.fluid import STANDARD_TEMPERATURE, Fluid, as_fed, heat_released, reaction_enthalpy
from .._balances.formula import is_zero
from .._base.traced import Traced, at_least, samples_of
from .._network.flows import Network
from .._spec.records import Feed, Reaction, Unit
from .._units.base import Role
from .._values.value import Value


class Sample(NamedTuple):
    """True concentrations, and the temperature or None."""

    concentrations: list[Any]
    temperature: Any

    @property
    def total(self) -> Any:
        return sum(self.concentrations)

    @property
    def pressure(self) -> Any:
        """Over R, or with no temperature over RT."""
        return self.total * (1 if self.temperature is None else self.temperature)


def _is_negative(count: Any) -> bool:
    """For a number, numbers over time, or an expression."""
    if isinstance(count, int | float | np.ndarray | Traced):
        return bool(samples_of(count).min() < 0)
    return bool(count.could_extract_minus_sign())


class Mixture:
    """A volume of gas "as fed" holds as many moles as that volume of the first feed.

    `has_filler` adds an inert gas as the last species, for the room that the listed ones leave.
    `capacity` is the first feed's heat capacity per volume, or None. Over many times, the `first` feed
    stays what it was at the start.
    """

    def __init__(self, network: Network, has_filler: bool = False, first: Sample | None = None) -> None:
        self.network, self.spec, self._has_filler = network, network.spec, has_filler and network.spec.is_gas
        spec = self.spec
        holders: list[Feed | Unit] = (
            [*spec.feeds.values(), *spec.units.values()] if spec.has_temperature else []
        )
        stated = (
            value for item in holders for key, value in item.values.items() if key.endswith("temperature")
        )
        self.default_temperature = next(map(network.number, stated), None)
        self.samples = {name: self._fed(feed) for name, feed in spec.feeds.items()}
        self.first = first or self._first_sample()
        self.molar_capacities = (
            self._by_species(spec.molar_heat_capacities) if spec.molar_heat_capacities else []
        )
        self.capacity: Any = spec.heat_capacity and network.number(spec.heat_capacity)
        if self.molar_capacities:
            self.capacity = sum(c * x for c, x in zip(self.molar_capacities, self.first.concentrations))
            if self._has_filler:
                self.molar_capacities.append(self.capacity / self.first.total)
        is_separated = spec.is_gas and bool(network.topology.separators)
        self.fluid = Fluid(
            len(spec.species) + self._has_filler,
            spec.has_temperature,
            self.first.pressure if spec.is_gas else None,
            [own / self.capacity for own in self.molar_capacities],
            is_separated and spec.has_temperature and not self.molar_capacities,
        )
        feeds = [self._completed(sample, tops_up=is_zero(sample.total)) for sample in self.samples.values()]
        self.feed_expansion = {node: self._stated_expansion(sample) for node, sample in enumerate(feeds)}
        self.feeds = {name: self._state(sample) for name, sample in zip(spec.feeds, feeds)}

    def counts(self, reaction: Reaction) -> list[Any]:
        """The moles of each species that a unit of the rate forms."""
        counts, none = reaction.counts(self.network.number), self.network.exact(0)
        return [counts.get(name, none) for name in self.spec.species]

    def capacity_change(self, reaction: Reaction) -> Any:
        return sum(count * own for count, own in zip(self.counts(reaction), self.molar_capacities))

    def _is_source_or_sink(self, reaction: Reaction) -> bool:
        if reaction.left or not self.molar_capacities:
            return not reaction.right
        return len({_is_negative(self.network.number(count)) for count in reaction.right.values()}) == 1

    @cached_property
    def heat_carriers(self) -> list[int]:
        """The places of the sources and sinks, whose moles come and go at the fluid's own temperature.

        Each has a second rate, after all the others: its first times that temperature.
        """
        if not (self.molar_capacities and self.spec.has_temperature):
            return []
        return [place for place, item in enumerate(self.spec.reactions) if self._is_source_or_sink(item)]

    def enthalpy(self, reaction: Reaction, temperature: Any) -> Any:
        """That of a source or sink is constant."""
        change = 0 if self._is_source_or_sink(reaction) else self.capacity_change(reaction)
        standard = self.network.number(reaction.enthalpy) if reaction.enthalpy else 0
        return reaction_enthalpy(standard, change, temperature, self.network.exact(STANDARD_TEMPERATURE))

    def stoichiometry(self) -> list[list[Any]]:
        """What a unit of each rate adds to each entry of the state."""
        unchanged = [0] * (self._has_filler + self.fluid.carries_capacity)
        rows = [self.counts(reaction) + unchanged for reaction in self.spec.reactions]
        for row, reaction in zip(rows, self.spec.reactions) if self.spec.has_temperature else ():
            row.append(heat_released(self.enthalpy(reaction, 0)) / self.capacity if self.capacity else 0)
        for place in self.heat_carriers:
            carried = self.capacity_change(self.spec.reactions[place]) / self.capacity
            rows.append([0] * self.fluid.species + [carried])
        return rows

    def charge(self, name: str) -> Sample:
        unit = self.spec.units.get(name)
        values = self.network.values.get(name, {}) if self.spec.has_temperature else {}
        temperature = values.get("temperature", values.get("initial.temperature"))
        if temperature is None and self.spec.has_temperature:
            is_empty = self.fluid.relative_capacity(self.mixed) == 0
            temperature = self.default_temperature if is_empty else self.fluid.temperature(self.mixed)
        return Sample(self._by_species(unit.initial if unit else {}), temperature)

    def initial(self, name: str) -> list[Any]:
        """A gas in a batch vessel is brought to the network's pressure. Elsewhere it is topped up."""
        unit, sample = self.spec.units.get(name), self.charge(name)
        is_batch = unit is not None and unit.type.role is Role.COLLECTS
        return self._state(self._completed(sample, tops_up=not is_batch or sample.total == 0))

    def _by_species(self, given: Mapping[str, Value]) -> list[Any]:
        return [self.network.number(given[name]) if name in given else 0 for name in self.spec.species]

    def _fed(self, feed: Feed) -> Sample:
        number, stated = self.network.number, feed.values.get("temperature")
        temperature = number(stated) if stated else self.default_temperature
        if not feed.mole_fractions:
            return Sample(self._by_species(feed.concentrations), temperature)
        total = number(feed.values["pressure"]) / (self.network.scope["R_gas"] * temperature)
        return Sample([total * share for share in self._by_species(feed.mole_fractions)], temperature)

    def _first_sample(self) -> Sample:
        """The first feed or charge that holds anything."""
        for sample in self.samples.values():
            if sample.total != 0:
                return sample
        for name, unit in self.spec.units.items():
            values, concentrations = self.network.values[name], self._by_species(unit.initial)
            if sum(concentrations) != 0:
                stated = values.get(
                    "temperature", values.get("initial.temperature", self.default_temperature)
                )
                return Sample(concentrations, stated)
        return Sample([1], self.default_temperature)

    def _completed(self, sample: Sample, tops_up: bool) -> Sample:
        if not self._has_filler:
            return sample
        room = self.first.pressure / (1 if sample.temperature is None else sample.temperature) - sample.total
        return sample._replace(
            concentrations=[*sample.concentrations, at_least(room, 0.0) if tops_up else 0.0]
        )

    def _stated_expansion(self, sample: Sample) -> Any:
        if not self.spec.is_gas:
            return 1
        if is_zero(sample.total):
            return 1 if sample.temperature is None else sample.temperature / self.first.temperature
        return self.first.total / sample.total

    def _state(self, sample: Sample) -> list[Any]:
        state = [c * self._stated_expansion(sample) for c in sample.concentrations]
        if self.fluid.carries_capacity:
            state.append(1)
        if sample.temperature is not None:
            state.append(self.fluid.enthalpy(state, sample.temperature))
        return state

    @cached_property
    def mixed(self) -> list[Any]:
        """All the feeds together; with no flow, an empty fluid at the first temperature."""
        flows = [
            as_fed(self.network.number(feed.values["flow"]), self.feed_expansion[node])
            for node, feed in enumerate(self.spec.feeds.values())
        ]
        if is_zero(sum(flows)):
            empty = Sample([0] * len(self.spec.species), self.default_temperature)
            return self._state(self._completed(empty, tops_up=True))
        shares = [flow / sum(flows) for flow in flows]
        return [sum(share * x for share, x in zip(shares, column)) for column in zip(*self.feeds.values())]
