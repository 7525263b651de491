"""A spec's chemistry at one set of parameters.

A state lists each species' moles per volume as fed, then the temperature if there is one. For a
liquid those are concentrations. For a gas they stay so under mixing and splitting, and only the
rates see the true concentrations, which are smaller by the `expansion`.
"""

from __future__ import annotations

import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError, SolveError
from .._base.lazy import nx
from .._network.flows import Network
from .._spec.records import Feed
from .laws import Laws, compile_laws


class Conditions(NamedTuple):
    """In one unit: which reactions run, the held temperature or NaN, and UA over the heat capacity."""

    active: Array
    held: float = np.nan
    cooling: float = 0.0
    coolant: float = 0.0


class Chemistry:
    """Below `floor` times its scale, a species counts as used up."""

    def __init__(self, network: Network, floor: float = 1e-11) -> None:
        spec = network.spec
        self.network, self.species, self.is_gas = network, spec.species, spec.is_gas
        self.has_temperature, self.warnings = spec.has_temperature, list(spec.warnings)
        self._is_detached = False
        temperatures = [
            network.number(value) for value, field in spec.fields() if field.kind == "temperature"
        ]
        self.feeds = {name: self._feed_state(name, feed, temperatures) for name, feed in spec.feeds.items()}
        flows = np.array(network.feed_flows, dtype=float)
        if flows.any():
            self.mixed = flows @ np.array(list(self.feeds.values())) / flows.sum()
        else:
            self.mixed = np.append(np.zeros(len(self.species)), temperatures[:1])
        charged = [name for name, unit in spec.units.items() if unit.initial]
        given = np.array([*self.feeds.values(), *map(self.initial, charged), self.mixed])
        self.scale = self._scales(given)
        self.pressure = self._pressure(given) if self.is_gas else 1.0

        capacity = network.number(spec.heat_capacity) if spec.heat_capacity else np.inf
        self._capacity = capacity
        self.change = np.zeros((len(spec.reactions), len(self.scale)))
        for row, reaction in zip(self.change, spec.reactions):
            counts = reaction.change
            row[: len(self.species)] = [counts.get(name, 0.0) for name in self.species]
            if reaction.enthalpy and spec.heat_capacity:
                row[-1] = -network.number(reaction.enthalpy) / capacity
        self.state_names = (*(f"C_{name}" for name in self.species), *["T"] * self.has_temperature)
        used = {name for reaction in spec.reactions for name in reaction.rate.names}
        self._parameters = {name: network.scope[name] for name in sorted(used.difference(self.state_names))}
        self.floors = floor * self.scale[: len(self.species)]
        self.constants = [*self._parameters.values(), *self.floors.tolist(), self.pressure]

    @cached_property
    def laws(self) -> Laws:
        reactions = self.network.spec.reactions
        for reaction in reactions:
            for key, value in reaction.constants.items():
                if set(value.names).isdisjoint(self.state_names):
                    number = value.evaluate(self.network.scope)
                    if number < 0 or (key == "K" and not number):
                        raise value.error(
                            f"it is {number:.6g}, but it must be {'above 0' if key == 'K' else '0 or more'}."
                        )
        return compile_laws(
            tuple(reaction.rate.node for reaction in reactions),
            tuple(map(tuple, np.sign(self.change[:, : len(self.species)]).tolist())),
            self.state_names,
            tuple((name, value >= 0) for name, value in self._parameters.items()),
            self.is_gas,
        )

    @cached_property
    def negligible(self) -> Array:
        """The error that never matters. A species that can run out cannot be followed as far down."""
        errors = np.array(1e-20 * self.scale)
        errors[self.laws.guarded] = 0.01 * self.floors[self.laws.guarded]
        return errors

    def detached(self, time_factor: float) -> Chemistry:
        """For use in another network, whose unit of time is `time_factor` of this spec's."""
        other = copy.copy(self)
        other.laws = self.laws
        other._is_detached, other.change, other.feeds = True, self.change * time_factor, {}
        return other

    def as_liquid(self) -> Chemistry:
        """The same, with laws that take true concentrations."""
        other = copy.copy(self)
        other.is_gas = False
        vars(other).pop("laws", None)
        return other

    def conditions(self, name: str) -> Conditions:
        reactions = self.network.spec.reactions
        if self._is_detached:
            return Conditions(np.ones(len(reactions)))
        values = self.network.values.get(name, {})
        active = np.array(
            [reaction.units is None or name in reaction.units for reaction in reactions], dtype=float
        )
        cooling = values.get("cooling.UA", 0.0) / self._capacity
        return Conditions(
            active, values.get("temperature", np.nan), cooling, values.get("cooling.temperature", 0.0)
        )

    def initial(self, name: str) -> Array:
        unit, values = self.network.spec.units.get(name), self.network.values.get(name, {})
        charge = unit.initial if unit else {}
        state = [self.network.number(charge[item]) if item in charge else 0.0 for item in self.species]
        if self.has_temperature:
            state.append(values.get("temperature", values.get("initial.temperature", self.mixed[-1])))
        return np.array(state, dtype=float)

    def expansion(self, states: Array) -> Array:
        if not self.is_gas:
            return np.ones(states.shape[:-1])
        count = len(self.species)
        swelling: Array = states[..., :count].sum(axis=-1) * states[..., count:].prod(axis=-1) / self.pressure
        return swelling

    def rates(self, states: Array) -> Array:
        """By [state, reaction]."""
        rates = np.empty((len(states), len(self.change)))
        for column, rate in enumerate(self.laws.on_arrays(states.T, self.constants)):
            rates[:, column] = rate
        return rates

    def slopes(self, states: Array) -> Array:
        """By [state, reaction, component]."""
        slopes = np.zeros((len(states), *self.change.shape))
        for row, column, slope in zip(*self.laws.places, self.laws.slopes(states.T, self.constants)):
            slopes[:, row, column] = slope
        return np.where(np.isfinite(slopes), slopes, 0.0)

    def check_conserved(self, leaving: Array) -> None:
        """The last check of an answer: what leaves must be the feed, changed only by the reactions."""
        count = len(self.species)
        scale = np.maximum(self.scale, abs(leaving))[:count]
        change, gained = self.change[:, :count].T / scale[:, None], (leaving - self.mixed)[:count] / scale
        unexplained = gained - change @ np.linalg.lstsq(change, gained, rcond=None)[0]
        if not abs(unexplained).max(initial=0.0) < 1e-6:
            name = self.species[int(np.argmax(abs(unexplained)))]
            raise SolveError(
                f"the balance of {name} does not close. "
                "Check that the rates stay finite, also where a concentration is zero."
            )

    def cleaned(self, states: Array) -> Array:
        """An exhausted species is at zero, not at its floor."""
        if self.has_temperature and (states[..., -1] < 1e-3).any():
            raise SolveError(
                "the temperature falls to absolute zero. "
                "Check the enthalpy and heat capacity, which are in J."
            )
        states, guarded = np.maximum(states, 0.0), self.laws.guarded
        states[..., guarded] *= states[..., guarded] > self.floors[guarded]
        return states

    @cached_property
    def has_one_state(self) -> bool:
        """Whether nothing feeds back to speed a reaction up, so that there is just one steady state."""
        if self.laws.is_linear:
            return True
        samples = self.scale * 10.0 ** np.random.default_rng(0).uniform(-3, 0, (40, len(self.scale)))
        count = len(self.species)
        samples[:, count:] = self.scale[count:]
        with np.errstate(all="ignore"):
            slopes = self.slopes(samples)
        # effect[j, k] is what running reaction k does to the rate of reaction j.
        effect = slopes @ self.change.T
        if (np.einsum("sjj->sj", effect) > 0).any() or (
            slopes[..., count:].any() and self.change[:, count:].any()
        ):
            return False
        if len(self.change) == 1:
            return True
        signs = np.sign(self.change[:, :count])
        if (
            self.is_gas
            or ((slopes[..., :count] * signs > 0) | (slopes[..., :count] != 0) & (signs == 0)).any()
        ):
            return False
        feeding = [(i, k) for row in signs for i in np.flatnonzero(row < 0) for k in np.flatnonzero(row > 0)]
        return bool(nx.is_directed_acyclic_graph(nx.DiGraph(feeding)))

    @property
    def key_species(self) -> str | None:
        """The first reactant that is fed."""
        reactants = [name for reaction in self.network.spec.reactions for name in reaction.left]
        return next((name for name in reactants if self.mixed[self.species.index(name)] > 0), None)

    def _feed_state(self, name: str, feed: Feed, temperatures: list[float]) -> Array:
        number, spec = self.network.number, self.network.spec
        given = feed.concentrations or feed.mole_fractions
        state = np.array(
            [number(given[item]) if item in given else 0.0 for item in self.species], dtype=float
        )
        if "temperature" in feed.values:
            temperatures = [number(feed.values["temperature"])]
        elif temperatures and any(
            "temperature" not in u.values and u.values.get("volume") for u in spec.units.values()
        ):
            self.warnings.append(
                f"{feed.place}: the feed {name} has no temperature; {temperatures[0]:.6g} K is assumed."
            )
        if feed.mole_fractions:
            if abs(state.sum() - 1) > 1e-6:
                problem = f"they add up to {state.sum():.6g}, not 1. List every species, inerts too."
                raise InputError(f"feeds.{name}.mole_fractions: {problem}", feed.place)
            state *= number(feed.values["pressure"]) / (spec.system.constants()["R_gas"] * temperatures[0])
        return np.append(state, temperatures[:1])

    def _scales(self, given: Array) -> Array:
        """A product is measured against the scarcest reactant, so that a solvent does not hide it."""
        largest, count = given.max(axis=0), len(self.species)
        reactants = {name for reaction in self.network.spec.reactions for name in reaction.left}
        present = [size for name, size in zip(self.species, largest) if size and name in reactants]
        usual = min(present, default=largest[:count].max(initial=0.0) or 1.0)
        scale: Array = np.where(largest > 0, largest, usual)
        return scale

    def _pressure(self, given: Array) -> float:
        """P/R, or the total concentration where there is no temperature."""
        count, spec = len(self.species), self.network.spec
        totals = given[:-1, :count].sum(axis=1) * given[:-1, count:].prod(axis=1)
        for (name, feed), total in zip(spec.feeds.items(), totals):
            if not total:
                raise InputError(f"feeds.{name}: a gas feed must list its species, inerts too.", feed.place)
            if abs(total / totals[0] - 1) > 0.01:
                self.warnings.append(
                    f"{feed.place}: the gas feed {name} is at "
                    f"{total / totals[0]:.4g} times the pressure of the "
                    "first, which the whole network is taken to have. Check that its inerts are listed."
                )
        return float(totals[0]) if len(totals) and totals[0] else 1.0
