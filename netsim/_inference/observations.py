"""A model against tables of results, whether of steady runs or of samples in time."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError, Place, check_choice, listing, quote, suggest
from .._base.sampling import spread_points
from .._data.checking import check_column
from .._data.header import measure_in
from .._data.table import Column, Table
from .._engine.chemistry import Chemistry
from .._model import Model
from .._network.flows import Network
from .._reacting.outcome import RESULT_FUNCTIONS, kind_of, read_result, result_names
from .._spec.parameters import Scope, parameter_values
from .._values import measures
from .._values.expression import Malformed, Node, names
from .._values.measures import Dimension
from .._values.system import Quantity, UnitSystem
from .observed import ERRORS
from .problem import Problem
from .space import Space

_FUNCTION = rf"(?:{'|'.join(RESULT_FUNCTIONS)})\([^()]*\)"
_SIGMA = re.compile(rf"sigma\(\s*({_FUNCTION}|[^()]+)\)(.*)")


class Observation(NamedTuple):
    name: str
    row: int
    value: float
    sigma: float | None = None


class TableProblem(Problem):
    """A column named after a parameter sets it, and one named after a result is an observation."""

    takes_expressions = False

    def __init__(self, model: Model, errors: str) -> None:
        check_choice("--errors", errors, ERRORS)
        self.model, self._errors, self.warnings = model, errors, list[str]()
        self._known = result_names(model._network, Chemistry(model._network))
        self.nodes: dict[str, Node] = {}
        self.settings: list[dict[str, float]] = []
        self.observations: list[Observation] = []

    def finish_reading(self, place: Place) -> None:
        model, errors = self.model, self._errors
        if errors != "absolute" and (dropped := sum(item.value <= 0 for item in self.observations)):
            self.warnings.append(
                f"{dropped} observations that are not above zero are dropped for {errors} errors."
            )
            self.observations = [item for item in self.observations if item.value > 0]
        self.space = Space(
            model, [name for name in model._spec.free if not all(name in row for row in self.settings)]
        )
        self.measured, self.points = (
            np.array([item.value for item in self.observations]),
            len(self.observations),
        )
        self.check_enough_points(place)
        self._set_groups()

    def _set_groups(self) -> None:
        """One for each name, and another for its rows whose errors are known."""
        keys = [(item.name, item.sigma is not None) for item in self.observations]
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        self.groups = np.array([numbers[key] for key in keys])
        self.has_sigma, self.weights = np.array([is_known for _, is_known in numbers]), np.ones(len(numbers))
        # Relative and log errors are shares of the measured value, so a standard deviation must be too.
        unit = np.ones(self.points) if self._errors == "absolute" else self.measured
        self._sigmas = np.array(
            [item.sigma / size if item.sigma else 1.0 for item, size in zip(self.observations, unit)]
        )
        counts = np.bincount(self.groups)
        means = np.bincount(self.groups, self.measured) / counts
        self.totals = np.bincount(self.groups, self._compare(means[self.groups]) ** 2)
        sizes = np.sqrt(np.bincount(self.groups, (self.measured / unit) ** 2) / counts)
        self.sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)

    def _is_expression(self, text: str) -> bool:
        """Of results, and more than a plain name."""
        if re.fullmatch(_FUNCTION, text):
            return True
        if not self.takes_expressions or text in self._known:
            return False
        try:
            node = read_result(text, "", self.model._spec, self._known)
        except InputError:
            return False
        return any(name not in self.model._network.scope for name in names(node))

    def _name_of(self, column: Column) -> str:
        """Its header without the unit."""
        forms = column.name, re.sub(r"\s+[(\[][^()\[\]]*[)\]]$", "", column.name)
        return next(filter(self._is_expression, forms), re.sub(r"\s*[(\[].*", "", column.name))

    def is_named_in_spec(self, column: Column) -> bool:
        name = self._name_of(column)
        is_plain = name in self._known or name in self.model._spec.parameters
        return is_plain or self._is_expression(name) or _SIGMA.fullmatch(column.name) is not None

    def read(self, table: Table, fixed: Mapping[str, float], time: Column | None = None) -> None:
        """`fixed` are the parameters that hold for this whole table."""
        spec, first = self.model._spec, len(self.settings)
        self.settings += [dict(fixed) for _ in table.lines]
        count = len(self.observations)
        sigmas = {match[1].strip(): c for c in table.columns if (match := _SIGMA.fullmatch(c.name))}
        for column in table.columns:
            if column is time or _SIGMA.fullmatch(column.name) or (column.is_text and not column.name):
                continue
            is_expression = self._is_expression(name := self._name_of(column))
            if not self.is_named_in_spec(column):
                hint = suggest(name, [*spec.parameters, *self._known])
                self.warnings.append(
                    (
                        f"{column.label} names no parameter or result, "
                        f"and is ignored. {hint * hint.startswith('Did')}"
                    ).strip()
                )
                continue
            check_column(table, column, self.warnings)
            kind = None if name in spec.parameters else kind_of(name) or "number"
            needed = spec.system.dimension(kind) if kind else spec.dimensions[name]
            needed, is_bare = None if is_expression else needed, is_expression and name == column.name
            values = column.values if is_bare else self._converted(table, column, needed, spec.system)
            errors = self._errors_of(table, column, values, sigmas.pop(name, None), needed)
            for row, value in enumerate(values.tolist()):
                if name in spec.parameters:
                    if value != value:
                        raise InputError(
                            f"{name} has no value in this row. Fill it in.",
                            Place(table.file, int(table.lines[row])),
                        )
                    self.settings[first + row][name] = value
                elif value == value:
                    if name.startswith("X_") and value > 1.2 and not is_expression:
                        problem = (
                            f"{name} is {value:.6g}, but a conversion is at most 1. "
                            f"For percent, head it '{name} (%)'."
                        )
                        raise InputError(problem, Place(table.file, int(table.lines[row])))
                    self.nodes[name] = self.nodes.get(name) or read_result(
                        name, table.file, spec, self._known
                    )
                    self.observations.append(Observation(name, first + row, value, errors[row]))
        for name, column in sigmas.items():
            raise InputError(
                f"{column.label} gives the errors of {quote(name)}, but no column has that name.",
                Place(table.file),
            )
        self.warnings += table.warnings
        if len(self.observations) == count:
            problem = (
                f"no column is named after a result. Head one with a name such as {listing(self._known, 4)}."
            )
            raise InputError(problem, Place(table.file))

    def _errors_of(
        self, table: Table, column: Column, values: Array, sigma: Column | None, needed: Dimension | None
    ) -> list[float | None]:
        """A column's known standard deviations. Without a unit of their own they are in the column's."""
        if sigma is None:
            return [None] * len(values)
        check_column(table, sigma, self.warnings)
        unit = _SIGMA.sub(r"\2", sigma.name).strip()
        named = replace(sigma, name=f"sigma {unit}" if unit else column.name)
        if self._is_expression(named.name):
            errors = sigma.values
        else:
            # As a difference, so that the zero of a temperature scale drops out.
            errors, zeros = (
                self._converted(table, replace(named, values=v), needed, self.model._spec.system)
                for v in (sigma.values, 0 * sigma.values)
            )
            errors = errors - zeros
        for row in np.flatnonzero(~np.isnan(values) & ~(errors > 0)).tolist():
            problem = f"{sigma.label} needs a number above 0 for each value of {column.label}."
            raise InputError(problem, Place(table.file, int(table.lines[row])))
        return list(errors.tolist())

    def _converted(self, table: Table, column: Column, needed: Dimension | None, system: UnitSystem) -> Array:
        unit = measure_in(column.name)
        if unit in ("", "-"):
            return column.values
        try:
            measure = measures.read_measure(unit)
        except Malformed as error:
            raise InputError(f"{column.label}: {error}", Place(table.file)) from None
        if system.lacks(measure.dimension):
            self.warnings.append(
                f"The spec has bare numbers, so they are taken to agree with {column.label}."
            )
            return column.values
        if needed is not None and not measures.same(needed, measure.dimension):
            raise InputError(
                f"{column.label}: {quote(unit)} does not convert to {system.describe(needed)}.",
                Place(table.file),
            )
        return np.array([system.convert(Quantity(value, measure)) for value in column.values.tolist()])

    def network(self, row: int, vector: Array) -> Network:
        return Network(self.model._topology, self.scope(row, vector))

    def scope(self, row: int, vector: Array) -> Scope:
        overrides = {**self.model._overrides, **self.space.point(vector), **self.settings[row]}
        return parameter_values(self.model._spec, overrides)

    def predicted(self, vector: Array) -> Array:
        raise NotImplementedError

    def _compare(self, predicted: Array) -> Array:
        if self._errors == "log":
            logs: Array = np.log(self.measured / np.maximum(predicted, 1e-300)) / self._sigmas
            return logs
        sizes = self.measured if self._errors == "relative" else 1
        gaps: Array = (self.measured - predicted) / sizes / self._sigmas
        return gaps

    def residuals_at(self, vector: Array) -> Array:
        weighted: Array = self._compare(self.predicted(vector)) * self.weights[self.groups]
        return weighted

    def cloud(self, count: int, random: np.random.Generator) -> Array:
        space = self.space
        shares = spread_points(count, len(space), random.random(len(space)))
        around = space.start + 14 * np.sign(shares - 0.5) * (2 * shares - 1) ** 2
        return np.array(np.where(space.is_open, around, space.lower + (space.upper - space.lower) * shares))
