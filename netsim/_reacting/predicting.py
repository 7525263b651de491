"""Conversion in one network with the chemistry of `--k`, or of another spec."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._base.errors import InputError, Place
from .._engine.chemistry import Chemistry
from .._network.flows import Network
from .._network.single import single_unit
from .._values.system import time_factor
from .outcome import steady_outcome
from .settling import settle


def borrowed_chemistry(k: float | None, kinetics: Network | None, time_unit: str | None) -> Chemistry | None:
    """For a network whose times are in `time_unit`. `k` is in that unit too."""
    if k is not None and kinetics is not None:
        raise InputError("give --k or --kinetics, not both.")
    if k is not None:
        return Chemistry(
            single_unit({"type": "junction"}, reactions=[{"equation": "A -> B", "k": k}])
        ).detached(1.0)
    if kinetics is None:
        return None
    spec, chemistry = kinetics.spec, Chemistry(kinetics)
    if not chemistry.key_species:
        raise InputError(
            "--kinetics needs a spec with reactions, and a feed that has their reactants.", Place(spec.file)
        )
    has_own = any(
        key == "temperature" or "cooling" in key for unit in spec.units.values() for key in unit.values
    )
    if has_own or any(reaction.units for reaction in spec.reactions):
        chemistry.warnings.append(
            f"Of {spec.file}, only the feed and reactions are used, not its units' own conditions."
        )
    return chemistry.detached(time_factor(time_unit, spec.system.time))


def predict(network: Network, chemistry: Chemistry | None, from_initial: bool = False) -> dict[str, float]:
    """Conversions and outlet concentrations, with the network's own chemistry unless another is given."""
    return reported(
        steady_outcome(
            settle(network, chemistry or Chemistry(network), from_initial), with_units=False
        ).values
    )


def reported(values: Mapping[str, Any]) -> dict[str, float]:
    return {
        name: float(values[name])
        for name in sorted(values, key=lambda name: name[0] != "X")
        if name != "flow"
    }
