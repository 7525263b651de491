"""Checks that span a spec's sections: its unit system, dimensions, names and thermal settings."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

from .._base.errors import InputError, Place, check_choice, quote, suggest
from .._values.dimensions import DimensionChecker
from .._values.expression import Node, evaluate_or_nan, names, walk
from .._values.measures import NONE, Dimension, combine
from .._values.schedule import TIME, Schedule
from .._values.system import GAS_CONSTANT, UnitSystem
from .._values.value import Value
from .parameters import parameter_values, reaching, varying_names, varying_values
from .records import Feed, Parameter, Spec
from .schedules import follows_time

# A reference temperature below this, beside temperatures in K, was meant in degC.
_WARMEST_CELSIUS = 100
_NEVER_VARY = ("volume", "time", "molar heat capacity")
_STATE_SYSTEM = "unit_system: {time: min, volume: L, amount: mol}"


def settle_system(
    stated: UnitSystem,
    feeds: Mapping[str, Feed],
    parameters: Mapping[str, Parameter],
    quantities: list[Value],
) -> UnitSystem:
    """What is not stated comes from the first feed, and then from any other quantity."""
    first = [
        value for feed in feeds.values() for value in (feed.values["flow"], *feed.concentrations.values())
    ]
    behind = [item for value in first if quantities for item in reaching([value], parameters)]
    used = [
        value.quantity.measure for value in behind + quantities if value.quantity and value.quantity.measure
    ]
    system = stated.completed(used)
    if system.volume and not system.amount and any(feed.mole_fractions for feed in feeds.values()):
        system = replace(system, amount="mol")
    for value in quantities:
        check_convertible(value, system)
    return system


def check_convertible(value: Value, system: UnitSystem) -> None:
    measure = value.quantity.measure if value.quantity else None
    if measure and (kind := system.lacks(measure.dimension)):
        advice = f"Give a bare number, or add '{_STATE_SYSTEM}' with your own units."
        raise value.error(f"{quote(value.text)} has a unit, but the spec has no unit of {kind}. {advice}")


def checked(spec: Spec, is_stated: bool) -> Spec:
    _check_names(spec)
    _check_what_varies(spec)
    _check_units(spec)
    _check_fluid(spec)
    _check_degrees(spec)
    _check_bare_degrees(spec)
    if not is_stated and (spec.system.time or spec.system.volume):
        _refuse_bare_sizes(spec)
    dimensions, warnings = check_dimensions(spec, {})
    return replace(
        spec, dimensions=dimensions, warnings=(*spec.warnings, *warnings, *_unused(spec), *_never_there(spec))
    )


def _check_names(spec: Spec) -> None:
    reserved = {"t", "s", "flow", *(f"{prefix}_{name}" for prefix in "CX" for name in spec.species)}
    for name, parameter in spec.parameters.items():
        if name in reserved:
            raise parameter.value.error(f"the name {quote(name)} is reserved. Rename it, say to {name}0.")
        if name == "T" and spec.has_temperature:
            raise parameter.value.error("T is the temperature in this spec. Rename the parameter, say to T0.")


def _check_what_varies(spec: Spec) -> None:
    if not spec.follows_time:
        return
    varying = varying_names(spec, {})
    for name in varying.intersection(spec.free):
        advice = "Give its levels or times as parameters, and fit those."
        raise spec.parameters[name].value.error(f"it varies in time, so it cannot be fitted whole. {advice}")
    fixed = [
        (value, "the number of tanks" if field.is_count else f"a {field.kind}")
        for value, field in spec.fields()
        if field.is_count or field.kind in _NEVER_VARY
    ]
    fixed += [(time, "a time") for schedule in _schedules(spec) for time in schedule.times]
    for value, what in fixed:
        if varying.intersection(value.names):
            advice = (
                "For a level that moves, use a batch vessel." if what == "a volume" else "Make it constant."
            )
            raise value.error(f"{quote(value.text)} varies in time, and {what} cannot. {advice}")


def _schedules(spec: Spec) -> list[Schedule]:
    return [value for value in varying_values(spec, {}) if isinstance(value, Schedule)]


def _check_units(spec: Spec) -> None:
    for name, unit in spec.units.items():
        problem = None
        if "temperature" in unit.values and "cooling.UA" in unit.values:
            problem = "it is held at a temperature and cooled as well. Keep one of the two."
        elif "cooling.UA" in unit.values and not spec.has_heat_balance:
            problem = "cooling needs the fluid's heat capacity. Add 'fluid: {heat_capacity: ...}'."
        elif "side_feed" in unit.options and "stagnant.flow" in unit.values:
            problem = "a tube takes a side feed or a stagnant zone, not both. Use tanks with side streams."
        if problem:
            raise InputError(f"units.{name}: {problem}", unit.place)
        for key, value in unit.values.items() if unit.type.by_species else ():
            group, _, species = key.partition(".")
            check_choice(f"units.{name}.{group}", species, spec.species, value.place)


def _check_fluid(spec: Spec) -> None:
    for name, feed in spec.feeds.items():
        problem = None
        if feed.mole_fractions or "pressure" in feed.values:
            if not spec.is_gas:
                problem = "pressure and mole_fractions are for a gas. Add 'fluid: {phase: gas}'."
            elif feed.concentrations:
                problem = "give concentrations, or pressure and mole_fractions, but not both."
            elif not (feed.mole_fractions and {"pressure", "temperature"} <= feed.values.keys()):
                problem = "pressure, mole_fractions and temperature go together. Add what is missing."
            elif spec.system.counts_mass:
                problem = "a gas is counted in moles. Set the unit system's amount to mol."
        if problem:
            raise InputError(f"feeds.{name}: {problem}", feed.place)
    for reaction in spec.reactions:
        if "T" in reaction.rate.names and "T" not in spec.parameters and not spec.has_temperature:
            raise reaction.rate.error("it uses T, but nothing has a temperature. Give the feed one.")
    molar = next(iter(spec.molar_heat_capacities.values()), None)
    if molar and spec.heat_capacity:
        raise spec.heat_capacity.error("give this or molar_heat_capacities, but not both.")
    if molar and not spec.is_gas:
        raise molar.error("these are for a gas. Add 'phase: gas', or give a liquid its heat_capacity.")
    if (capacity := spec.heat_capacity or molar) and not spec.has_temperature:
        raise capacity.error("a heat balance needs temperatures. Give the feed one.")


def _check_degrees(spec: Spec) -> None:
    """25 degC is 298.15 K, so adding two such values adds 273.15 K too many."""
    quantities = {name: item.value.quantity for name, item in spec.parameters.items()}
    on_a_scale = {
        name
        for name, quantity in quantities.items()
        if quantity and quantity.measure and quantity.measure.zero
    }
    values = (
        [*(item.value for item in spec.parameters.values()), *(value for value, _ in spec.fields())]
        if on_a_scale
        else []
    )
    for value in values:
        if (
            value.node.kind == "sum"
            and sum(arg.kind == "name" and arg.value in on_a_scale for arg in value.node.args) > 1
        ):
            raise value.error(
                f"{quote(value.text)} adds two temperatures. Give a difference in K, such as '10 K'."
            )


def _check_bare_degrees(spec: Spec) -> None:
    """T is in K, so T - 20 is not how far it is above 20 degC, unless all temperatures are bare numbers."""

    def has_a_unit(values: list[Value]) -> bool:
        return any(value.quantity for value in reaching(values, spec.parameters))

    if not (
        spec.has_temperature and has_a_unit([v for v, field in spec.fields() if field.kind == "temperature"])
    ):
        return
    scope = parameter_values(spec, {})
    for rate in (reaction.rate for reaction in spec.reactions):
        for reference in _references_in_exponents(rate.node):
            is_bare = set(names(reference)) <= scope.keys() and not has_a_unit(
                [replace(rate, node=reference)]
            )
            if is_bare and 0 < (taken := evaluate_or_nan(reference, scope)) <= _WARMEST_CELSIUS:
                advice = "Write T - T20, with a parameter such as 'T20: 20 degC'."
                raise rate.error(f"T is in K, but {quote(rate.text)} takes {taken:.6g} from it. {advice}")


def _references_in_exponents(law: Node) -> Iterator[Node]:
    """Each x of a factor (T - x). Antoine's and Vogel's laws divide by such a difference, and mean it."""
    for call in (node for node in walk(law) if node.kind in ("power", "exp")):
        exponent = call.args[-1]
        for factor in exponent.args if exponent.kind == "product" else [exponent]:
            if factor.kind == "sum" and len(factor.args) == 2:
                first, second = factor.args
                if first.value == "T" and second.kind == "negate":
                    yield second.args[0]


def _refuse_bare_sizes(spec: Spec) -> None:
    scope = parameter_values(spec, {})
    for value, field in spec.fields():
        bare = field.kind in ("volume", "flow") and not any(
            v.quantity for v in reaching([value], spec.parameters)
        )
        if bare and (
            value.evaluate(scope) != 0 or any(map(follows_time, reaching([value], spec.parameters)))
        ):
            problem = f"{quote(value.text)} is a bare number, while other values have units."
            raise value.error(f"{problem} Give it a unit, or add '{_STATE_SYSTEM}' with your own units.")


def check_dimensions(
    spec: Spec, overrides: Mapping[str, Value]
) -> tuple[dict[str, Dimension | None], list[str]]:
    """Each parameter's dimension, and warnings. A bare override keeps its parameter's dimension."""
    system = spec.system
    known: dict[str, Dimension | None] = {
        "pi": NONE,
        "R_gas": GAS_CONSTANT,
        # Like a bare number, it is in the spec's unit, so that sin(t) needs no period of one.
        TIME: None,
        "T": system.dimension("temperature"),
    }
    moving = {TIME, *spec.free}
    for name in spec.order:
        if moving.intersection(spec.parameters[name].value.names):
            moving.add(name)
    scope = parameter_values(spec, overrides)
    fixed = {name: value for name, value in scope.items() if name not in moving}
    checker = DimensionChecker(system, known, fixed)
    for name in spec.order:
        parameter = spec.parameters[name]
        known[name] = checker.of(parameter.value)
        for other in (*(parameter.bounds or ()), *([overrides[name]] if name in overrides else [])):
            if other.quantity and (needed := known[name]):
                checker.require(other, needed)
            elif other.quantity:
                known[name] = checker.of(other)
    for value, field in spec.fields():
        if value.quantity or value.node.kind != "number":
            checker.require(value, system.dimension(field.kind))
    for schedule in _schedules(spec):
        for time in schedule.times:
            checker.require(time, system.dimension("time"))
        for level in schedule.levels if (needed := checker.of(schedule)) else ():
            checker.require(level, needed or NONE)

    # With no quantity behind it, a rate law is all bare numbers, whatever the concentrations are in.
    concentration = system.dimension("concentration")
    for reaction in spec.reactions:
        values = [reaction.rate, *reaction.constants.values()]
        has_units = any(
            v.quantity or any(known.get(n) for n in v.names if n in spec.parameters) for v in values
        )
        known |= {f"C_{name}": concentration if has_units else None for name in spec.species}
        rate = system.dimension("reaction rate")
        order, back = (
            sum(count.evaluate(scope) for count in side.values()) for side in (reaction.left, reaction.right)
        )
        needs = {
            "k": combine(rate, concentration, -order),
            "K": combine(NONE, concentration, back - order),
        }
        for key, value in (reaction.constants or {"rate": reaction.rate}).items():
            if has_units:
                checker.require(value, needs.get(key, rate))
    return {name: known[name] for name in spec.parameters}, checker.warnings


def _unused(spec: Spec) -> Iterator[str]:
    reacting = [name for reaction in spec.reactions for name in reaction.left | reaction.right]
    in_rates = {name for reaction in spec.reactions for name in reaction.rate.names}
    supplies = [
        *(feed.concentrations for feed in spec.feeds.values()),
        *(unit.initial for unit in spec.units.values()),
    ]
    first: dict[str, Value] = {}
    for supply in supplies if reacting and not spec.is_gas else ():
        first |= {name: value for name, value in supply.items() if name not in first}
    for name, value in first.items():
        if name not in reacting and f"C_{name}" not in in_rates:
            hint = suggest(name, reacting)
            hint = hint if hint.startswith("Did") else "It passes through as an inert."
            yield f"{value.place}: {name} is fed, but no reaction names it. {hint}"
    if not spec.has_heat_balance and any(reaction.enthalpy for reaction in spec.reactions):
        yield f"{Place(spec.file)}: the enthalpy has no effect on T, because the fluid has no heat_capacity."


def _never_there(spec: Spec) -> Iterator[str]:
    scope = parameter_values(spec, {})

    def number(value: Value) -> float:
        return float(value.evaluate(scope))

    supplies = [feed.concentrations | feed.mole_fractions for feed in spec.feeds.values()]
    supplies += [unit.initial for unit in spec.units.values()] if spec.reactions else []
    present = {name for supply in supplies for name, value in supply.items() if value.names or number(value)}
    for reaction in spec.reactions:
        present |= {
            name
            for name, count in reaction.counts(number).items()
            if count > 0 or (count and reaction.is_reversible)
        }
    for reaction in spec.reactions:
        for name in (name for name in reaction.reactants(number) if name not in present):
            yield (
                f"{reaction.place}: {name} is never fed, formed or charged, so {quote(reaction.equation)} "
                "cannot run. Feed it, or leave it out of the equation if it is in excess. "
                "A side may be empty, as in '-> O2'."
            )
