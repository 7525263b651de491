"""A spec's chemistry at one set of parameters, as arrays. `fluid` says what a state holds."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, side_by_side
from .._base.errors import InputError, SolveError
from .._base.traced import Operand, as_array
from .._network.flows import Network
from .._units.base import is_plain
from .._values import expression
from .._values.expression import ARRAYS, Node
from .compiling import call_on_rows
from .laws import Kinetics, Laws, compile_laws
from .mixture import Mixture
from .scales import product_scales
from .uniqueness import Unique, prove_unique

# Below this share of its scale, a species that a law could run out of counts as used up.
FLOOR = 1e-11
# Feeds whose pressures differ by less are taken to be rounded.
SAME_PRESSURE = 0.01


class Conditions(NamedTuple):
    """In one unit: which reactions run, and the temperature at which it is held, if any.

    Its wall has a `conductance`, which is UA over the first feed's heat capacity, to the `coolant`.
    """

    active: tuple[bool, ...]
    held: Operand | None = None
    conductance: Operand = 0.0
    coolant: Operand = 0.0


class Chemistry:
    """`stoichiometry` has what a unit of each rate adds to each entry of a state.

    With no `reacts`, it is what a tracer test sees: the same flows and heat, but no reaction.
    `course` is the network at times that show all that its values do, for the scales and the laws' form.
    Errors are measured against `scale`. In `bulk_scale`, a product is as large as what it is made from.
    """

    def __init__(
        self, network: Network, has_filler: bool = False, reacts: bool = True, course: Network | None = None
    ) -> None:
        spec = network.spec
        self.network = network
        self.species = spec.species
        self.is_gas = spec.is_gas
        self.has_temperature = spec.has_temperature
        self.mixture = self._at_start = Mixture(network, has_filler)
        self.fluid = self.mixture.fluid
        self._has_filler = has_filler
        self._course = Mixture(course, has_filler, self.mixture.first) if course else self.mixture
        self._carriers = self.mixture.heat_carriers if reacts else []
        # One for each rate, so a source or sink that carries heat is there twice.
        self.reactions = (*spec.reactions, *(spec.reactions[j] for j in self._carriers)) if reacts else ()
        self._is_detached = False
        self.warnings = [*network.warnings, *self._check_feeds(reacts), *network.idle_ports()]
        self.feeds = {name: np.array(state, dtype=float) for name, state in self.mixture.feeds.items()}
        self.feed_expansion = self.mixture.feed_expansion if spec.is_gas else {}
        self.mixed = np.array(self.mixture.mixed, dtype=float)
        self._reactants = dict.fromkeys(
            name for item in self.reactions for name in item.reactants(network.number)
        )
        self.bulk_scale, self.scale = self._scales()
        rows = self.mixture.stoichiometry() if reacts else []
        self.stoichiometry = np.array(rows, dtype=float).reshape(len(rows), self.fluid.width)
        self.state_names = (*(f"C_{name}" for name in self.species), *(["T"] if self.has_temperature else []))
        used = {name for reaction in self.reactions for name in reaction.rate.names}
        self.rate_parameters = sorted(used.difference(self.state_names))
        self.floors = FLOOR * self.scale[: self.fluid.species]
        self._switching = self._find_switching() if course else ()
        self.constants = self._constants(rows)

    def _constants(self, stoichiometry: list[list[Operand]]) -> list[Any]:
        """In the order that the laws take them."""
        return [
            *(self.network.scope[name] for name in self.rate_parameters),
            *self.floors.tolist(),
            self.fluid.pressure or 1.0,
            *self.fluid.capacities,
            *(stoichiometry[j][i] for j, i in self._switching),
        ]

    def _find_switching(self) -> tuple[tuple[int, int], ...]:
        """By reaction and species, the coefficients that are negative only some of the time."""
        return tuple(
            (j, i)
            for j, row in enumerate(self._course.stoichiometry())
            for i, count in enumerate(row[: self.fluid.species])
            if np.min(count) < 0 <= np.max(count)
        )

    @cached_property
    def kinetics(self) -> Kinetics:
        state_names, count = self.state_names, self.fluid.species
        self._check_constants(self.network.scope)
        stated = self.reactions[: len(self.reactions) - len(self._carriers)]
        rates = tuple(reaction.rate.node for reaction in stated)
        fillers = ("filler",) * (count - len(self.species))
        counts, course = self.stoichiometry[:, :count], self._course.network.scope
        if self._course is not self._at_start:
            rows = self._course.stoichiometry()
            signs = [[np.min(n) if np.min(n) < 0 else np.max(n) for n in row[:count]] for row in rows]
            counts = np.reshape(signs, counts.shape)
        with np.errstate(all="ignore"):
            orders = [node for node in self._orders if np.min(expression.evaluate(node, course, ARRAYS)) >= 1]
        return Kinetics(
            rates,
            tuple(map(tuple, np.sign(counts).tolist())),
            state_names[: len(self.species)] + fillers + state_names[len(self.species) :],
            tuple((name, bool(np.min(course[name]) >= 0)) for name in self.rate_parameters),
            tuple(orders),
            self.is_gas,
            bool(self.fluid.capacities),
            self.fluid.carries_capacity,
            tuple(self._carriers),
            self._switching,
        )

    def _check_constants(self, scope: Mapping[str, Any]) -> None:
        for key, value in (item for reaction in self.reactions for item in reaction.constants.items()):
            if set(value.names).isdisjoint(self.state_names):
                number = value.evaluate(scope)
                if number < 0 or (key == "K" and not number):
                    raise value.error(
                        f"it is {number:.6g}, but it must be {'above 0' if key == 'K' else '0 or more'}."
                    )

    @cached_property
    def _orders(self) -> list[Node]:
        parts = (part for reaction in self.reactions for part in expression.walk(reaction.rate.node))
        exponents = [part.args[1] for part in parts if part.kind == "power"]
        return [node for node in exponents if set(expression.names(node)).isdisjoint(self.state_names)]

    def has_same_laws(self, scope: Mapping[str, float]) -> bool:
        """Whether they keep their form for a scope that differs only in their parameters."""
        kinetics = self.kinetics
        self._check_constants(scope)
        orders = tuple(node for node in self._orders if expression.evaluate_or_nan(node, scope) >= 1)
        return orders == kinetics.orders and all((scope[name] >= 0) == sign for name, sign in kinetics.signs)

    @cached_property
    def laws(self) -> Laws:
        return compile_laws(self.kinetics)

    @cached_property
    def uniqueness(self) -> Unique:
        matrix = self.stoichiometry.copy()
        matrix[:, self.fluid.species :] = np.sign(matrix[:, self.fluid.species :])
        return prove_unique(self.laws, tuple(map(tuple, matrix.tolist())))

    @cached_property
    def grows_without_bound(self) -> bool:
        """Whether first-order kinetics multiply a species, so that their one steady state may be unstable."""
        if not (self.laws.is_linear and self.reactions):
            return False
        slopes = call_on_rows(self.laws.compiled[1], self.scale[None], np.array(self.constants))
        jacobian = slopes.reshape(self.stoichiometry.shape)
        matrix = self.stoichiometry.T @ jacobian
        own = (self.stoichiometry * jacobian).sum(axis=1)
        return bool(own.max() > 0 or np.linalg.eigvals(matrix).real.max() > 1e-9 * abs(matrix).max())

    @cached_property
    def negligible(self) -> Array:
        """The error that never matters. A species that can run out cannot be followed as far down."""
        errors = np.array(1e-20 * self.scale)
        errors[self.laws.guarded] = 0.01 * self.floors[self.laws.guarded]
        return errors

    @property
    def key_species(self) -> str | None:
        """The first reactant that is fed."""
        return next((name for name in self._reactants if self.mixed[self.species.index(name)] > 0), None)

    def detached(self, time_factor: float) -> Chemistry:
        """For use in another network, whose unit of time is `time_factor` of this spec's."""
        other = self._copy()
        other.uniqueness = self.uniqueness
        other.stoichiometry = self.stoichiometry * time_factor
        other.feeds = {}
        other.feed_expansion = {}
        other._is_detached = True
        return other

    def traced(self, network: Network) -> Chemistry:
        """For the same network with traced values, which its feeds, stoichiometry and constants follow."""
        other = self.played(network)
        other.feeds = {name: as_array(state) for name, state in other.mixture.feeds.items()}
        other.feed_expansion = other.mixture.feed_expansion if self.is_gas else {}
        other.stoichiometry = as_array(other.mixture.stoichiometry()).reshape(self.stoichiometry.shape)
        return other

    def played(self, network: Network) -> Chemistry:
        """For the same network at many times. Its mixture, constants and conditions have arrays over them."""
        other = self._copy()
        other.network = network
        other.mixture = Mixture(network, self._has_filler, self._at_start.first)
        other.constants = other._constants(other.mixture.stoichiometry())
        return other

    def with_floors(self, share: float) -> Chemistry:
        """Where a species counts as used up below this share of its scale."""
        other = self._copy()
        other.floors = share * self.scale[: self.fluid.species]
        other.constants = other._constants(self.mixture.stoichiometry())
        vars(other).pop("negligible", None)
        return other

    def _copy(self) -> Chemistry:
        other = copy.copy(self)
        other.laws = self.laws
        other.kinetics = self.kinetics
        return other

    def conditions(self, name: str) -> Conditions:
        if self._is_detached:
            return Conditions((True,) * len(self.reactions))
        active = tuple(reaction.units is None or name in reaction.units for reaction in self.reactions)
        values = self.network.values.get(name, {}) if self.has_temperature else {}
        if "cooling.UA" not in values:
            return Conditions(active, values.get("temperature"))
        return Conditions(
            active, None, values["cooling.UA"] / self.mixture.capacity, values["cooling.temperature"]
        )

    def initial(self, name: str) -> Array:
        return np.array(self._at_start.initial(name), dtype=float)

    def expansion(self, states: Array) -> Array:
        expansion: Array = self.fluid.expansion(np.moveaxis(states, -1, 0)) + np.zeros(states.shape[:-1])
        return expansion

    def temperature(self, states: Array) -> Array:
        return np.asarray(self.fluid.temperature(np.moveaxis(states, -1, 0)))

    def held_at(self, temperature: Array | Operand | None, states: Array) -> Array:
        """The states at this temperature; where it is None or NaN, as they are."""
        states = np.array(states, dtype=float)
        if self.has_temperature and temperature is not None:
            held = self.fluid.enthalpy(np.moveaxis(states, -1, 0), temperature)
            states[..., -1] = np.where(np.isnan(held), states[..., -1], held)
        return states

    def separated(self, states: Array, enrichment: Mapping[str, Array | float]) -> Array:
        """What a separator makes of the states, in a stream with this enrichment."""
        if not enrichment:
            return states
        factors = [enrichment.get(name, 1.0) for name in self.species]
        stream = self.fluid.separated(np.moveaxis(states, -1, 0), factors)
        return np.stack(np.broadcast_arrays(*stream), axis=-1)

    def rates(self, states: Array, moments: Array | None = None) -> Array:
        """By [state, reaction]. Where constants run over time, each state has one of `moments`."""
        if moments is None or not any(map(np.ndim, self.constants)):
            return call_on_rows(self.laws.compiled[0], states, np.array(self.constants))
        constants = [value[moments] if np.ndim(value) else value for value in self.constants]
        return call_on_rows(self.laws.compiled[0], states, side_by_side(constants, len(states)))

    def check_conserved(self, leaving: Array) -> None:
        """The last check of an answer: what leaves must be the feed, changed only by the reactions."""
        if not all(map(is_plain, set(self.network.topology.types))):
            return
        count = len(self.species)
        scale = np.maximum(self.bulk_scale, abs(leaving))[:count]
        matrix, gained = (
            self.stoichiometry[:, :count].T / scale[:, None],
            (leaving - self.mixed)[:count] / scale,
        )
        unexplained = gained - matrix @ np.linalg.lstsq(matrix, gained, rcond=None)[0]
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

    def _check_feeds(self, needs_species: bool) -> list[str]:
        spec, mixture, warnings = self.network.spec, self.mixture, []
        for (name, feed), sample in zip(spec.feeds.items(), mixture.samples.values()):
            is_assumed = spec.has_temperature and "temperature" not in feed.values
            if is_assumed and (
                spec.is_gas
                or any("temperature" not in u.values and "volume" in u.values for u in spec.units.values())
            ):
                warnings.append(
                    f"{feed.place}: the feed {name} has no temperature; "
                    f"{sample.temperature:.6g} K is assumed."
                )
            total = sum(map(self.network.number, feed.mole_fractions.values()))
            if feed.mole_fractions and abs(total - 1) > 1e-6:
                problem = f"they add up to {total:.6g}, not 1. List every species, inerts too."
                raise InputError(f"feeds.{name}.mole_fractions: {problem}", feed.place)
            if spec.is_gas and needs_species and not sample.total:
                raise InputError(f"feeds.{name}: a gas feed must list its species, inerts too.", feed.place)
            ratio = sample.pressure / self.fluid.pressure if spec.is_gas and sample.total else 1
            if abs(ratio - 1) > SAME_PRESSURE:
                warnings.append(
                    f"{feed.place}: the gas feed {name} is at {ratio:.4g} times the pressure of the "
                    "first, which the whole network is taken to have. Check that its inerts are listed."
                )
        return warnings

    def _scales(self) -> tuple[Array, Array]:
        """A product is measured against the scarcest reactant, so that a solvent does not hide it."""
        charged = [name for name, unit in self.network.spec.units.items() if unit.initial]
        fed = [np.array([np.max(x) for x in state]) for state in self._course.feeds.values()]
        largest = np.max([*fed, *map(self.initial, charged), self.mixed], axis=0)
        present = [size for name, size in zip(self.species, largest) if size and name in self._reactants]
        usual = min(present, default=largest[: self.fluid.species].max(initial=0.0) or 1.0)
        bulk: Array = np.where(largest > 0, largest, usual)
        scale = bulk.copy()
        products = [name for name, size in zip(self.species, largest) if not size]
        if products and self.reactions:
            sizes = dict(zip(self.species, scale.tolist()))
            hottest = max(self.network.temperatures, default=None) if self.has_temperature else None
            scales = product_scales(self.network, sizes, products, hottest)
            scale[: len(self.species)] = list(scales.values())
        return bulk, scale
