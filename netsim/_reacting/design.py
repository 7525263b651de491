"""`design`: parameter values that meet targets, or that make a result as large or small as it can be."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._base.errors import InputError, Place, SolveError, quote
from .._base.frozen import Frozen
from .._engine.chemistry import Chemistry
from .._engine.solver import Solution
from .._engine.stability import is_stable
from .._network.flows import Network
from .._network.summary import origin_of
from .._result import Result
from .._spec.records import Spec
from .._values import measures
from .._values.expression import Node
from .._values.system import split_quantity
from .._values.value import read_value
from .optimizer import MET, Optimizer, Target, Trial
from .outcome import (
    DEEP_CONVERSION,
    RESULT_FUNCTIONS,
    kind_of,
    read_result,
    result_names,
    steady_outcome,
    value_of,
)
from .settling import check_can_be_steady, initial_contents_warnings, needs_start_up, settle
from .steady import look_up, read_shown, require_species, with_shown
from .sweep import Build, describe


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Design(Result):
    """What `Model.design` found, in the spec's unit system. `result["X_A"]` looks up a value.

    Attributes:
        parameters: Those that were varied.
        values: The steady results that they give.

    >>> found = netsim.load("cstr").design({"tau": (1, 4)}, maximize="X_A")
    >>> round(found.parameters["tau"], 4), round(found["X_A"], 4)
    (4.0, 0.8)
    """

    parameters: Mapping[str, float]
    values: Mapping[str, float]
    _goal: str
    _shown: tuple[str, ...]
    _solution: Solution
    _text: Callable[[Mapping[str, float]], str]

    def __getitem__(self, name: str) -> float:
        return float(look_up({**self.parameters, **self.values}, name))

    def _data(self) -> dict[str, Any]:
        return {"parameters": self.parameters, "values": self.values}


def _read_target(text: str, spec: Spec, names: list[str]) -> Target:
    left, sign, right = (part.strip() for part in text.replace("==", "=").partition("="))
    if not (sign and left and right) or left[-1] in "<>":
        raise InputError(f'--target: cannot read {quote(text)}. Write an equation, such as "X_A = 0.9".')
    parts = split_quantity(right.replace("%", " %"))
    if not (parts and parts[1]) or parts[1].startswith("/ "):
        return Target(
            left, read_result(left, "--target", spec, names), read_result(right, "--target", spec, names)
        )
    value = read_value(right.replace("%", " %"), "--target", Place(spec.file), ())
    assert value.quantity is not None and value.quantity.measure is not None
    dimension, kind = value.quantity.measure.dimension, kind_of(left)
    needed = spec.system.dimension(kind) if kind else spec.dimensions.get(left) or dimension
    if spec.system.lacks(dimension) or not measures.same(dimension, needed):
        raise value.error(
            f"{quote(right)} is not in a unit that fits {left} in this spec. Give a bare number."
        )
    value.convert_to(spec.system)
    return Target(left, read_result(left, "--target", spec, names), value.node)


def design(
    network: Network,
    build: Build,
    ranges: Mapping[str, tuple[float, float]],
    targets: Sequence[str],
    goal: tuple[str, str] | None,
    show: Sequence[str],
    text: Callable[[Mapping[str, float]], str],
    from_initial: bool,
) -> Design:
    """`goal` is maximize or minimize, with its expression."""
    if not ranges:
        raise InputError("--vary: name a parameter and its range, as in --vary V=0:100.")
    if not (targets or goal):
        raise InputError('say what to aim for, with --target "X_A = 0.9", --maximize or --minimize.')
    check_can_be_steady(network)
    require_species(network)
    spec, chemistry = network.spec, Chemistry(network)
    names, shown = result_names(network, chemistry), read_shown(show, network, chemistry)
    aims = [_read_target(target, spec, names) for target in targets]
    shown |= {aim.text: aim.left for aim in aims if aim.text not in ranges}
    cost = None
    if goal:
        node = read_result(goal[1], f"--{goal[0]}", spec, names)
        cost = Node("negate", (node,)) if goal[0] == "maximize" else node
        shown |= {} if goal[1] in ranges else {goal[1]: node}
    best = Optimizer(build, ranges, aims, cost, from_initial).best()
    if MET < best.miss < 1e-2:
        # A very wide range is too coarse near its answer, so the search is repeated close by.
        near = {
            n: (max(ranges[n][0], v - abs(v) / 2), min(ranges[n][1], v + abs(v) / 2))
            for n, v in best.point.items()
        }
        best = min(
            best,
            Optimizer(build, near, aims, cost, from_initial).best()._replace(vector=best.vector),
            key=lambda trial: trial.miss,
        )
    if best.miss > MET:
        reached = "; ".join(_shortfall(aim, best) for aim in aims)
        advice = "Widen the ranges, vary another parameter, or relax the target."
        raise SolveError(f"out of reach. The closest is {reached}, at {describe(best.point)}. {advice}")
    warnings = [*chemistry.warnings, *best.solution.warnings, *_diagnostics(best, ranges, len(aims), goal)]
    warnings += network.resizing_warnings(ranges)
    warnings += _start_up_warnings(build(best.point), best, from_initial)
    wish = [f"the {'largest' if goal[0] == 'maximize' else 'smallest'} {goal[1]}"] if goal else []
    return Design(
        parameters=Frozen(best.point),
        values=Frozen(with_shown(best.outcome, shown)),
        warnings=tuple(warnings),
        _origin=origin_of(spec),
        _goal=" with ".join([*wish, *targets]),
        _shown=tuple(shown),
        _solution=best.solution,
        _text=text,
    )


def _diagnostics(
    best: Trial, ranges: Mapping[str, tuple[float, float]], targets: int, goal: Any
) -> list[str]:
    notes = []
    if goal:
        for (name, value), vector in zip(best.point.items(), best.vector):
            if min(vector, 1 - vector) < 1e-6:
                notes.append(
                    f"{name} = {value:.6g} is at the end of its range, so a wider one may do better."
                )
    elif len(ranges) > targets:
        notes.append("More parameters vary than there are targets, so this is one answer of many.")
    return notes


def _start_up_warnings(network: Network, best: Trial, from_initial: bool) -> list[str]:
    _, chemistry, system, state, _ = best.solution
    if not needs_start_up(network, chemistry):
        return []
    if not is_stable(system, state):
        return ["This steady state is unstable, and would need control to be held."]
    try:
        settled = steady_outcome(settle(network, chemistry, from_initial), with_units=False).values
        same = all(
            math.isclose(v, best.outcome.values[k], rel_tol=1e-4, abs_tol=1e-8) for k, v in settled.items()
        )
    except SolveError:
        same = False
    notes = [] if from_initial else initial_contents_warnings(network, best.solution)
    if not same:
        start = "the initial contents" if from_initial else "mixed feed"
        notes.insert(0, f"A start-up from {start} does not reach this state. See 'steady --all'.")
    return notes


def _shortfall(aim: Target, best: Trial) -> str:
    reached, wanted = value_of(best.outcome, aim.left), value_of(best.outcome, aim.right)
    if not (aim.converted and DEEP_CONVERSION < wanted < 1):
        return f"{aim.text} = {reached:.6g} against a target of {wanted:.6g}"
    logs = value_of(best.outcome, RESULT_FUNCTIONS["log_removal"](aim.converted))
    target = f"{wanted:.15g} ({-math.log10(1 - wanted):.3g} logs)"
    return f"{aim.text} = {reached:.12g} ({logs:.3g} logs) against a target of {target}"
