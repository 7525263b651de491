"""`steady`: conversion and composition at steady state."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._base.errors import InputError, Place, check_choice, quote, suggest
from .._base.frozen import Frozen
from .._engine.chemistry import Chemistry
from .._engine.solver import Solution
from .._engine.stability import is_stable
from .._network.flows import Network
from .._network.summary import origin_of
from .._result import Result
from .mixed_network import mixing_limit
from .mixing import LIMITS
from .outcome import Outcome, mixed_outcome, read_result, result_names, steady_outcome, value_of
from .search import MOST_STATES, all_states
from .settling import check_can_be_steady, initial_contents_warnings, settle


class MissingResult(InputError, KeyError):
    """Raised by `result[name]`, so that both kinds of handler catch it."""


def look_up(values: Mapping[str, Any], name: str) -> Any:
    if name not in values:
        raise MissingResult(f"{quote(name)} is not among the results. {suggest(name, values)}")
    return values[name]


class State(NamedTuple):
    values: Mapping[str, float]
    stable: bool


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SteadyState(Result):
    """Steady results, in the spec's unit system. `result["X_A"]` looks one up.

    Attributes:
        values: By name, such as "X_A", "C_B" or "tank.C_A". With `all_states`, the first stable state's.
        states: With `all_states`, each one's `values` and whether it is `stable`.

    >>> found = netsim.load("cstr").steady(all_states=True)
    >>> [(round(state.values["C_A"], 6), state.stable) for state in found.states]
    [(0.5, True)]
    """

    values: Mapping[str, float]
    states: tuple[State, ...] | None
    _solution: Solution
    _shown: tuple[str, ...]
    _mixing: str
    _beside: Mapping[str, float]
    _derive: Callable[[], Any]

    def __getitem__(self, name: str) -> float:
        return float(look_up(self.values, name))

    def _data(self) -> dict[str, Any]:
        states = {} if self.states is None else {"states": [state._asdict() for state in self.states]}
        return {"values": self.values, **states}


def require_species(network: Network) -> None:
    if not network.spec.species:
        advice = "Give a feed concentrations, and add reactions such as '- {equation: A -> B, k: 1}'."
        raise InputError(f"the spec has no species. {advice}", Place(network.spec.file))


def with_shown(outcome: Outcome, shown: Mapping[str, Any]) -> dict[str, Any]:
    return outcome.values | {text: float(value_of(outcome, node)) for text, node in shown.items()}


def read_shown(show: Sequence[str], network: Network, chemistry: Chemistry) -> dict[str, Any]:
    names = result_names(network, chemistry) if show else []
    return {text: read_result(text, "--show", network.spec, names) for text in show}


def steady(
    network: Network,
    show: Sequence[str],
    mixing: str,
    every: bool,
    from_initial: bool,
    derive: Callable[[], Any],
) -> SteadyState:
    check_choice("--mixing", mixing, ("network", *LIMITS))
    if every and mixing != "network":
        raise InputError("--all lists the states of the network itself. Leave out --mixing or --all.")
    chemistry = Chemistry(network)
    shown, warnings = read_shown(show, network, chemistry), list(chemistry.warnings)
    check_can_be_steady(network)
    require_species(network)
    states, beside = None, {}
    if every:
        solutions, key = all_states(network, chemistry), f"X_{chemistry.key_species}"
        pairs = [
            (State(Frozen(with_shown(steady_outcome(s), shown)), is_stable(s.system, s.state)), s)
            for s in solutions
        ]
        pairs.sort(key=lambda pair: pair[0].values.get(key, 0.0))
        states = tuple(state for state, _ in pairs)
        (values, _), solution = next((pair for pair in pairs if pair[0].stable), pairs[0])
        warnings += [note for item in solutions for note in item.warnings]
        if len(states) > 1 and any(values.get("n", 1) % 1 for values in network.values.values()):
            warnings.append(
                "A fraction of a tank is a bank of tanks, each with states of its own. Use a whole n."
            )
        if len(states) == MOST_STATES:
            warnings.append(f"The search stopped at {MOST_STATES} states.")
    else:
        solution = settle(network, chemistry, from_initial)
        warnings += [] if from_initial else initial_contents_warnings(network, solution)
        values = with_shown(steady_outcome(solution), shown)
        warnings += solution.warnings
    if mixing != "network":
        state, notes = mixing_limit(solution, mixing)
        beside, values = dict(values), with_shown(mixed_outcome(solution.network, chemistry, state), shown)
        warnings += notes
    warnings += [f"{quote(text)} is undefined here." for text in shown if math.isnan(values[text])]
    warnings += [f"{quote(text)} is infinite here." for text in shown if math.isinf(values[text])]
    return SteadyState(
        values=Frozen(values),
        states=states,
        warnings=tuple(dict.fromkeys(warnings)),
        _origin=origin_of(network.spec),
        _solution=solution,
        _shown=tuple(shown),
        _mixing=mixing,
        _beside=beside,
        _derive=derive,
    )
