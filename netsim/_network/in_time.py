"""A network at many times at once: every value that varies is an array over them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, side_by_side
from .._base.errors import InputError
from .._base.figures import amount
from .._spec.parameters import Scope, parameter_values, varying_names
from .._units.base import Field
from .._values.expression import ARRAYS
from .._values.value import Value
from .flows import ROUNDING, Network, range_error

_RATE_CONSTANTS = {"k": Field("rate constant", ""), "K": Field("number", "", above_low=True)}


def scope_at(start: Network, times: Array) -> Scope:
    assert isinstance(start.scope, Scope)
    with np.errstate(all="ignore"):
        return parameter_values(start.spec, start.scope.overrides, ARRAYS, times)


def stop_times(network: Network) -> dict[int, float]:
    """When each feed stops, by the identity of its flow's value."""
    feeds = (feed.values for feed in network.spec.feeds.values() if "until" in feed.values)
    return {id(feed["flow"]): network.number(feed["until"]) for feed in feeds}


class Varying(NamedTuple):
    """All that follows the time: the `fields`, and the `names` that the rate laws use."""

    start: Network
    fields: list[tuple[Value, Field]]
    names: list[str]

    @classmethod
    def of(cls, start: Network) -> Varying:
        spec = start.spec
        moving = {*map(id, start.varying), *stop_times(start)}
        if not moving:
            return cls(start, [], [])
        assert isinstance(start.scope, Scope)
        fields = [(value, field) for value, field in spec.fields() if id(value) in moving]
        in_laws = {name for reaction in spec.reactions for name in reaction.rate.names}
        return cls(start, fields, sorted(in_laws & varying_names(spec, start.scope.overrides)))

    @property
    def columns(self) -> int:
        return len(self.fields) + len(self.names)

    def at(self, times: Array) -> Array:
        """A column for each field, and then for each name."""
        if not self.columns:
            return np.zeros((len(times), 0))
        scope = scope_at(self.start, times)
        stops = stop_times(self.start)
        columns = []
        for value, field in self.fields:
            with np.errstate(all="ignore"):
                number = np.clip(value.evaluate(scope, ARRAYS), field.low, field.high)
            columns.append(number * (times < stops.get(id(value), np.inf)))
        return side_by_side([*columns, *(scope[name] for name in self.names)], len(times))

    def is_only_what_feeds_bring(self) -> bool:
        """Whether all flows and conditions stay."""
        brought = {
            id(value)
            for feed in self.start.spec.feeds.values()
            for value in (*feed.concentrations.values(), feed.values.get("temperature"))
        }
        return not self.names and all(id(value) in brought for value, _ in self.fields)


class NetworkInTime(Network):
    """`start` is the network at time zero. `faults` has, for each thing that is wrong, when and what."""

    def __init__(self, start: Network, times: Array) -> None:
        self.times = times
        self.faults: list[tuple[Any, Callable[[int], Any]]] = []
        with np.errstate(all="ignore"):
            super().__init__(start.topology, scope_at(start, times), ARRAYS)

    def _evaluate_fields(self) -> dict[int, Any]:
        self._numbers = numbers = super()._evaluate_fields()
        for feed in (feed.values for feed in self.spec.feeds.values() if "until" in feed.values):
            numbers[id(feed["flow"])] = self.number(feed["flow"]) * (self.times < self.number(feed["until"]))
        for key, value in (item for reaction in self.spec.reactions for item in reaction.constants.items()):
            if self.scope.keys() >= set(value.names) and key in _RATE_CONSTANTS:
                self._number(value, _RATE_CONSTANTS[key])
        for name, parameter in self.spec.parameters.items():
            self._note_range(parameter.value, Field("", "", low=-np.inf), self.scope[name])
        for unit in map(self.spec.units.__getitem__, self.topology.validated_units):
            if fault := unit.type.validate({key: np.max(self.number(v)) for key, v in unit.values.items()}):
                raise unit.values[fault[0]].error(fault[1])
        return numbers

    def _number(self, value: Value, field: Field) -> Any:
        number = value.evaluate(self.scope, ARRAYS)
        self._note_range(value, field, number)
        return np.clip(np.nan_to_num(number), field.low, field.high)

    def _note_range(self, value: Value, field: Field, number: Any) -> None:
        above = number > field.low if field.above_low else number >= field.low - ROUNDING
        is_wrong = ~(above & (number <= field.high + ROUNDING) & np.isfinite(number))
        if np.any(is_wrong):
            numbers = number + 0 * self.times
            self.faults.append((is_wrong | (self.times < 0), lambda i: range_error(value, field, numbers[i])))

    def _check_batch(self, through: Array, flows: Array) -> None:
        if flows.ndim == 1:
            return
        if (is_wrong := self._taken(through, flows)[1].any(axis=0)).any():
            self.faults.append((is_wrong, partial(self._split_fault, through, flows.copy())))

    def _split_fault(self, through: Array, flows: Array, index: int) -> InputError | None:
        try:
            self._check_splits(through[:, index], flows[:, index])
        except InputError as error:
            return error
        return None


def checked(start: Network, times: Array) -> NetworkInTime:
    """The network at these times, or an error that says when it first goes wrong."""
    network = NetworkInTime(start, times)
    if not network.faults:
        return network
    is_wrong, describe = min(network.faults, key=lambda fault: times[fault[0]].min())
    first = int(np.flatnonzero(is_wrong)[times[is_wrong].argmin()])
    sound, wrong = times[times < times[first]].max(initial=0.0), times[first]
    for _ in range(3):
        between = np.linspace(sound, wrong, 201)
        faults = [fault[0] for fault in NetworkInTime(start, between).faults]
        onset = max(int(np.argmax(np.any(faults, axis=0))), 1) if faults else len(between) - 1
        sound, wrong = between[onset - 1 : onset + 1]
    seen, begins = (amount(time, network.spec.system.time, 6) for time in (times[first], wrong))
    when = (
        f"That is at t = {seen}." if seen == begins else f"That is at t = {seen}; it begins at t = {begins}."
    )
    raise describe(first)._followed_by(when)
