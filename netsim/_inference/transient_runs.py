"""A model against results sampled in time, as from a batch or a start-up."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError, NetsimError, Place, SolveError
from .._data.samples_in_time import TimedTable
from .._engine.chemistry import Chemistry
from .._model import Model
from .._reacting.history import History
from .._reacting.nearby import Nearby, rate_parameters
from .._reacting.outcome import counts_moles, value_of
from .._reacting.steady import require_species
from .._reacting.transient import course_outcome
from .._values.expression import names
from .observations import TableProblem
from .problem import Linearised
from .result import Course

_PLOTTED_TIMES = 201
# Within this reach of a solved point its tangent is as good as a solution, and gives the search its slopes.
_NUDGE, _TANGENT_REACH, _TANGENTS = 1e-6, 2.5e-5, 32
# A result that is below this share of the largest concentration needs all the digits.
_TRACE = 1e-3


class _Start(NamedTuple):
    """Rows that share their settings, and so one run of the model.

    `observations` has the numbers of those of each result, and `at` each one's place in `times`.
    """

    label: str
    row: int
    times: Array
    observations: dict[str, Array]
    at: Array


class TransientProblem(TableProblem):
    takes_expressions = True

    def __init__(self, model: Model, tables: Sequence[TimedTable], errors: str) -> None:
        require_species(model._network)
        super().__init__(model, errors)
        times, self._files = list[float](), list[str]()
        for timed in tables:
            column, own = timed.times(self.is_named_in_spec, model._spec.system.time, self.warnings)
            first = len(self.observations)
            given = timed.options.get("set", {})
            scope = model.with_parameters(**given)._network.scope
            self.read(timed.table, {name: scope[name] for name in given}, column)
            for row in (item.row - len(times) for item in self.observations[first:]):
                if not own[row] >= 0:
                    problem = "is before the start" if own[row] < 0 else "has no time"
                    place = Place(timed.table.file, int(timed.table.lines[row]))
                    raise InputError(f"this sample {problem}. Correct it, or take it out.", place)
            times += own.tolist()
            self._files += [timed.files[0]] * len(own)
        self.finish_reading(Place(tables[0].table.file))
        self._times = np.array(times)[[item.row for item in self.observations]]
        self._starts = list(self._by_settings())
        self._counts_moles = any(map(counts_moles, self.nodes.values()))
        self._tangents: deque[tuple[Array, Array, Array]] = deque(maxlen=_TANGENTS)

    def _by_settings(self) -> Iterator[_Start]:
        members: dict[tuple[object, ...], list[int]] = {}
        for number, item in enumerate(self.observations):
            members.setdefault((self._files[item.row], *self.settings[item.row].items()), []).append(number)
        for (file, *_), numbers in members.items():
            times, at = np.unique(self._times[numbers], return_inverse=True)
            observed = np.array([self.observations[number].name for number in numbers])
            places = np.zeros(self.points, dtype=int)
            places[numbers] = at
            by_name = {name: np.array(numbers)[observed == name] for name in dict.fromkeys(observed.tolist())}
            yield _Start(str(file), self.observations[numbers[0]].row, times, by_name, places)

    def _follow(self, start: _Start, vector: Array, times: Array) -> tuple[dict[str, Array], list[str]]:
        history = History(self.network(start.row, vector), times)
        outcome = course_outcome(history.course, self._counts_moles)
        values = {name: value_of(outcome, self.nodes[name]) + 0 * times for name in start.observations}
        return values, history.warnings

    def predicted(self, vector: Array) -> Array:
        for known, values, slopes in self._tangents:
            if abs(vector - known).max(initial=0) <= _TANGENT_REACH:
                return np.asarray(values + (vector - known) @ slopes)
        if (found := self._with_slopes(vector)) is not None:
            self._tangents.appendleft((vector.copy(), found[0], (found[1:] - found[0]) / _NUDGE))
            return np.asarray(found[0])
        found = np.empty(self.points)
        for start in self._starts:
            values_by_name, _ = self._follow(start, vector, start.times)
            for name, numbers in start.observations.items():
                found[numbers] = values_by_name[name][start.at[numbers]]
        return found

    def _with_slopes(self, vector: Array) -> Array | None:
        """The results, and then those with each coordinate nudged. None where the balances give no slopes."""
        if not self._nearby:
            return None
        steps = np.where(vector + _NUDGE > self.space.upper, -_NUDGE, _NUDGE)
        vectors, found = [vector, *(vector + np.diag(steps))], np.empty((1 + len(vector), self.points))
        for start, nearby in zip(self._starts, self._nearby):
            scopes = [self.scope(start.row, own) for own in vectors]
            if not nearby.chemistry.has_same_laws(scopes[0]):
                return None
            try:
                outcome = nearby.outcome(scopes)
            except SolveError:
                return None
            for name, numbers in start.observations.items():
                values = value_of(outcome, self.nodes[name]) + np.zeros(len(vectors) * len(start.times))
                found[:, numbers] = values.reshape(len(vectors), -1)[:, start.at[numbers]]
        found[1:] = found[0] + np.sign(steps)[:, None] * (found[1:] - found[0])
        return found

    @cached_property
    def _nearby(self) -> list[Nearby]:
        """One for each start, or none."""
        moving = rate_parameters(self.model._spec, self.space.names)
        if not moving or any(name.endswith(".duty") for node in self.nodes.values() for name in names(node)):
            return []
        # Plain concentrations with absolute errors are never weighed by their tiny values.
        is_plain = self._errors == "absolute" and all(node.kind == "name" for node in self.nodes.values())
        floor = 1e-11 if is_plain and not self._has_traces else 0.0
        try:
            found = [
                Nearby(
                    self.network(start.row, self.space.start), start.times, moving, floor, self._counts_moles
                )
                for start in self._starts
            ]
        except NetsimError:
            return []
        return found if all(nearby.serves for nearby in found) else []

    @property
    def _has_traces(self) -> bool:
        return bool(self.sizes.min() < _TRACE * Chemistry(self.model._network).scale.max())

    def linearise(self, vector: Array) -> Linearised:
        """Neighbours in a column may share their error."""
        columns = [numbers for start in self._starts for numbers in start.observations.values()]
        series = [slice(int(rows[0]), int(rows[-1]) + 1) for rows in columns if np.ptp(rows) == len(rows) - 1]
        return super().linearise(vector)._replace(series=series)

    def courses(self, vector: Array, warnings: list[str]) -> Iterator[Course]:
        for start in self._starts:
            fine = np.union1d(np.linspace(0, start.times[-1], _PLOTTED_TIMES), start.times[:_PLOTTED_TIMES])
            values, notes = self._follow(start, vector, fine)
            warnings += notes
            for name, numbers in start.observations.items():
                yield Course(
                    start.label, name, (self._times[numbers], self.measured[numbers]), (fine, values[name])
                )
