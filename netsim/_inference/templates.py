"""Library models set up for one vessel: its time scale, flow and units."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from .._data.vessel import Vessel
from .._engine.chemistry import Chemistry
from .._model import Model
from .._network.topology import Topology
from .._spec.library import library_spec, spec_from_text
from .._spec.parameters import used_by
from .._spec.rewrite import as_python, dump
from .._spec.tree import read_tree
from .._units.base import Role
from .._values.system import UnitSystem
from .._values.value import Value


def model_from_text(text: str, name: str) -> Model:
    return Model(Topology(spec_from_text(text, name)), {})


def quantity(value: float, kind: str, system: UnitSystem) -> str:
    return f"{value:.12g} {system.label(kind)}".strip()


def scaled(name: str, mean: float, vessel: Vessel, settings: Mapping[str, Any]) -> Model:
    """`tau` is the active volume over the flow, so any dead volume is left to be found by difference."""
    data, system = as_python(library_spec(name).tree), vessel.system
    parameters = data["parameters"]
    parameters["tau"] |= {"value": quantity(mean, "time", system), "fit": "true"}
    parameters["v0"]["value"] = quantity(vessel.flow, "flow", system) if vessel.flow else "1"
    for dead in [key for key, unit in library_spec(name).units.items() if unit.type.role is Role.IDLES]:
        del data["units"][dead]
        parameters["alpha"] = {"value": "1", "description": "tau is the active volume's here"}
    if vessel.k is not None:
        parameters["k"]["value"] = quantity(vessel.k, "rate constant", system)
    elif "k" not in settings:
        del parameters["k"], data["reactions"], data["feeds"]["feed"]["concentrations"]
    head = {key: data.pop(key) for key in ("name", "description")}
    return model_from_text(
        dump(head | ({"unit_system": system.as_dict()} if system.as_dict() else {}) | data), name
    )


def with_fixed_volumes(model: Model) -> Model:
    """A fitted library or discovered model as the vessel that was tested, whatever `v0` is changed to."""
    spec = model._spec
    tested_flow = f"{model.parameters['v0']:.12g} {spec.system.label(spec.dimensions['v0'])}".strip()
    line = f"  v0_test: {{value: {tested_flow}, description: flow at which the times were fitted}}\n"
    text = model.to_yaml().replace("\nparameters:\n", f"\nparameters:\n{line}")
    # These specs are netsim's own, and write each volume as a time multiplied by v0.
    text = re.sub(r"(volume: [^,{}]*\*v0)\b", r"\1_test", text)
    return model_from_text(text, spec.file)


def with_dead_volume(model: Model, volume: float) -> Model:
    if not volume:
        return model
    line = f"  pocket: {{type: dead, volume: {quantity(volume, 'volume', model._spec.system)}}}\n"
    return model_from_text(model.to_yaml().replace("\nunits:\n", f"\nunits:\n{line}"), model._spec.file)


def with_kinetics(model: Model, kinetics: Model) -> Model:
    """A library or discovered model, with the mixed feed and the reactions of another spec as its own."""
    spec, chemistry = kinetics._spec, Chemistry(kinetics._network)
    data, theirs = as_python(read_tree(model.to_yaml(), model._spec.file)), as_python(spec.tree)
    stated = [
        spec.heat_capacity,
        *spec.molar_heat_capacities.values(),
        *(
            v
            for r in spec.reactions
            for v in (r.rate, r.enthalpy, *r.constants.values(), *r.left.values(), *r.right.values())
        ),
    ]
    names = {}
    for name in (name for name in spec.parameters if name in used_by(filter(None, stated), spec.parameters)):
        names[name] = name
        while names[name] in data["parameters"] or (names[name] != name and names[name] in spec.parameters):
            names[name] += "_r"
        value = f"{kinetics.parameters[name]:.15g} {spec.system.label(spec.dimensions[name])}".strip()
        data["parameters"][names[name]] = value

    def renamed(value: Value) -> str:
        # The words of a quantity are units, not parameters.
        if value.quantity:
            return value.text
        return re.sub(r"(?<![\w.])[^\W\d]\w*", lambda word: names.get(word[0], word[0]), value.text)

    def entry(section: dict[str, Any], values: Mapping[str, Value | None]) -> dict[str, Any]:
        own = {key: renamed(value) for key, value in values.items() if value and key in section}
        return {key: own.get(key, text) for key, text in section.items() if key != "in"}

    data["reactions"] = [
        entry(section, {"rate": reaction.rate, "enthalpy": reaction.enthalpy, **reaction.constants})
        for section, reaction in zip(theirs["reactions"], spec.reactions)
    ]
    for section, reaction in zip(data["reactions"], spec.reactions):
        if "stoichiometry" in section:
            section["stoichiometry"] = {name: renamed(count) for name, count in reaction.right.items()}
        elif "(" in reaction.equation:
            left, right = (
                " + ".join(f"({renamed(count)}) {name}" for name, count in side.items())
                for side in (reaction.left, reaction.right)
            )
            section["equation"] = f"{left} {'<=>' if reaction.is_reversible else '->'} {right}".strip()
    if theirs.get("fluid"):
        data["fluid"] = entry(theirs["fluid"], {"heat_capacity": spec.heat_capacity})
    if spec.molar_heat_capacities:
        data["fluid"]["molar_heat_capacities"] = {
            k: renamed(v) for k, v in spec.molar_heat_capacities.items()
        }
    feed = data["feeds"]["feed"]
    mixed = [f"{value:.15g}" for value in chemistry.fluid.measured(chemistry.mixed)]
    feed["concentrations"] = {name: text for name, text in zip(spec.species, mixed) if float(text)}
    if spec.has_temperature:
        feed["temperature"] = mixed[-1]
    # The feed is written in bare numbers, which are in the kinetics' own units.
    system = model._spec.system.as_dict() | spec.system.as_dict()
    head = {key: data.pop(key) for key in ("name", "description") if key in data}
    data.pop("unit_system", None)
    return model_from_text(dump(head | ({"unit_system": system} if system else {}) | data), model._spec.file)
