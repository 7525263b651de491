"""A model against a table of steady runs."""

from __future__ import annotations

import contextlib

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError, Place, SolveError
from .._data.table import Table
from .._engine.chemistry import Chemistry
from .._engine.solver import Solution, solve_from
from .._engine.stability import is_stable
from .._model import Model
from .._reacting.outcome import kind_of, steady_outcome, value_of
from .._reacting.settling import initial_contents_warnings, needs_start_up, settle
from .._spec.parameters import used_by
from .observations import TableProblem

# Within this of a start-up that was followed, in the search's coordinates, its state is continued.
_NEARBY = 0.05
# A column whose values differ by less may be one value, measured with noise.
_SAME_SETTING = 0.01


class SteadyProblem(TableProblem):
    def __init__(self, model: Model, tables: list[Table], errors: str, from_initial: bool) -> None:
        super().__init__(model, errors)
        self._from_initial = from_initial
        self._settled: dict[int, tuple[Array, Solution]] = {}
        for table in tables:
            self.read(table, {})
        self.finish_reading(Place(tables[0].file))
        self._check_observed(Place(tables[0].file))

    def _check_observed(self, place: Place) -> None:
        """T and flow are results, so a column of either sets nothing, though it is often meant to."""
        spec, names = self.model._spec, {item.name for item in self.observations}
        is_solved_for = {"temperature": spec.has_heat_balance, "flow": spec.is_gas}
        for name in sorted(names):
            if is_solved_for.get(kind := kind_of(name) or "", True):
                continue
            setting = used_by(
                (value for value, field in spec.fields() if field.kind in (kind, "number")), spec.parameters
            )
            values = [item.value for item in self.observations if item.name == name]
            is_varied = not setting.isdisjoint(key for row in self.settings for key in row)
            if not is_varied and np.ptp(values) > _SAME_SETTING * abs(np.mean(values)):
                example = "T0" if kind == "temperature" else "v0"
                raise InputError(
                    f"the column {name} is taken as an observation, but the spec has one {kind} for all "
                    f"runs. To set it, write '{kind}: {example}' with a parameter {example}, and head the "
                    f"column {example}.",
                    place,
                )

    def _solution(self, row: int, vector: Array) -> Solution:
        """A start-up costs ten times as much as Newton's method, and most steps are small."""
        network = self.network(row, vector)
        chemistry = Chemistry(network)
        if not needs_start_up(network, chemistry):
            return settle(network, chemistry)
        if row in self._settled and abs(vector - self._settled[row][0]).max(initial=0) < _NEARBY:
            with contextlib.suppress(SolveError):
                near = solve_from(network, chemistry, self._settled[row][1], patient=False)
                if is_stable(near.system, near.state):
                    return near
        self._settled[row] = vector.copy(), settle(network, chemistry, self._from_initial)
        return self._settled[row][1]

    def start_up_warnings(self, vector: Array) -> list[str]:
        for row in range(0 if self._from_initial else len(self.settings)):
            if notes := initial_contents_warnings(self.network(row, vector), self._solution(row, vector)):
                return [f"In run {row + 1}: {note}" for note in notes]
        return []

    def predicted(self, vector: Array) -> Array:
        outcomes = {
            row: steady_outcome(self._solution(row, vector))
            for row in {item.row for item in self.observations}
        }
        return np.array(
            [value_of(outcomes[item.row], self.nodes[item.name]) for item in self.observations], dtype=float
        )
