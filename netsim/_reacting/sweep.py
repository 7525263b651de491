"""`sweep`: steady states over a grid of parameter values."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base import limits
from .._base.arrays import Array, frozen
from .._base.errors import InputError, SolveError
from .._base.frozen import Frozen
from .._engine.chemistry import Chemistry
from .._network.flows import Network
from .._network.summary import origin_of
from .._result import Result
from .._spec.parameters import parameter_units, used_by
from .outcome import steady_outcome
from .settling import initial_contents_warnings, settle
from .steady import look_up, read_shown, require_species, with_shown

Build = Callable[[Mapping[str, float]], Network]


def describe(point: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in point.items())


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sweep(Result):
    """Steady results over a grid, in the spec's unit system. `result["X_A"]` looks one up.

    Attributes:
        parameters, values: Arrays with an entry for each point, the last parameter changing fastest.

    >>> netsim.load("cstr").sweep({"tau": [1, 2], "k": [3, 4]}).parameters["k"]
    array([3., 4., 3., 4.])
    """

    parameters: Mapping[str, NDArray[np.float64]]
    values: Mapping[str, NDArray[np.float64]]
    _units: Mapping[str, str]
    _shown: tuple[str, ...]
    _plotted: tuple[str, ...]

    def __getitem__(self, name: str) -> NDArray[np.float64]:
        return np.asarray(look_up({**self.parameters, **self.values}, name))

    def _data(self) -> dict[str, Any]:
        return {"parameters": self.parameters, "values": self.values}


def sweep(
    network: Network, build: Build, lists: Mapping[str, Array], show: Sequence[str], from_initial: bool
) -> Sweep:
    if not lists:
        raise InputError("--vary: name a parameter and its values, as in --vary R=0:10:21.")
    if (count := math.prod(map(len, lists.values()))) > limits.SWEEP_POINTS:
        raise InputError(
            f"--vary: {count} points are over the limit of {limits.SWEEP_POINTS}. Ask for fewer."
        )
    require_species(network)
    chemistry = Chemistry(network)
    shown, warnings = read_shown(show, network, chemistry), list(chemistry.warnings)
    warnings += network.resizing_warnings(lists)
    spec = network.spec
    used = used_by(
        [*(value for value, _ in spec.fields()), *(item.rate for item in spec.reactions)], spec.parameters
    )
    warnings += [
        f"Nothing in the spec uses {name}, so varying it has no effect." for name in lists if name not in used
    ]
    points = [
        dict(zip(lists, values)) for values in itertools.product(*(item.tolist() for item in lists.values()))
    ]
    rows: list[Mapping[str, float]] = []
    failures = []
    for point in points:
        try:
            here = build(point)
            solution = settle(here, Chemistry(here), from_initial)
            notes = [
                *solution.warnings,
                *here.idle_ports(),
                *([] if from_initial else initial_contents_warnings(here, solution)),
            ]
            rows.append(with_shown(steady_outcome(solution), shown))
            warnings += [f"At {describe(point)}: {note}" for note in notes if len(warnings) < 20]
        except SolveError as error:
            rows.append({})
            failures.append(f"At {describe(point)}: {error}")
    if len(failures) == len(points):
        raise SolveError(failures[0])
    warnings += failures[:3] + (
        [f"{len(failures)} of {len(points)} points have no answer."] if failures else []
    )
    names = dict.fromkeys(name for row in rows for name in row)
    key = f"X_{chemistry.key_species}"
    return Sweep(
        parameters=Frozen({name: frozen([point[name] for point in points]) for name in lists}),
        values=Frozen({name: frozen([row.get(name, math.nan) for row in rows]) for name in names}),
        warnings=tuple(warnings),
        _origin=origin_of(network.spec),
        _units=parameter_units(network.spec),
        _shown=tuple(shown),
        _plotted=tuple(shown) or (key if key in names else next(iter(names)),),
    )
