"""Library models set up for one vessel: its time scale, flow and units."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._data.vessel import Vessel
from .._model import Model
from .._network.topology import Topology
from .._spec.library import library_spec, spec_from_text
from .._spec.rewrite import as_python, dump
from .._values.system import UnitSystem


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
    for dead in [key for key, unit in data["units"].items() if unit["type"] == "dead"]:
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


def with_dead_volume(model: Model, volume: float) -> Model:
    if not volume:
        return model
    line = f"  pocket: {{type: dead, volume: {quantity(volume, 'volume', model._spec.system)}}}\n"
    return model_from_text(model.to_yaml().replace("\nunits:\n", f"\nunits:\n{line}"), model._spec.file)
