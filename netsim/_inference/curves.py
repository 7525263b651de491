"""A model against one or more tracer runs."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.sampling import spread_points
from .._engine.gas import seen_by_a_tracer
from .._model import Model
from .._network.flows import Expansion, Network
from .._spec.parameters import parameter_values, used_by
from .._spec.records import Spec
from .._tracer.exact import Response
from .._tracer.signals import TRACER, build_signals, dilution, inert_gain, injection_shares, probe_shares
from .._tracer.survivors import without_losses
from .._tracer.transfer import Transfer
from .._units.base import Field
from .._values.expression import ARRAYS
from .._values.value import Value
from .fronts import front_steps
from .observed import Observed
from .problem import Linearised, Problem, Shift
from .records import Record, gap, inlet_disturbances, model_shape, response_of, rough_mean, shape_at_readings
from .space import Space

_MOST_SURROGATE_NODES = 100


def _shaping_fields(spec: Spec) -> list[tuple[Value, Field]]:
    kinds = ("volume", "flow", "number", "rate constant")
    return [(value, field) for value, field in spec.fields() if field.kind in kinds]


def shaping_parameters(spec: Spec) -> set[str]:
    """Those that a tracer curve depends on."""
    return used_by((value for value, _ in _shaping_fields(spec)), spec.parameters)


class CurveProblem(Problem):
    def __init__(self, model: Model, records: Sequence[Record]) -> None:
        spec = model._spec
        self.model, self.records = model, records
        self._fields, shaping = _shaping_fields(spec), shaping_parameters(spec)
        self._settings = [model.with_parameters(**record.run._set)._overrides for record in records]
        names = [n for n in spec.free if n in shaping and not all(n in record.run._set for record in records)]
        self.space = Space(model, names)
        self.points = sum(len(record.observed.time) for record in records)
        self.linear_count = sum(record.observed.linear_count for record in records)
        self.groups = np.repeat(np.arange(len(records)), [len(record.observed.time) for record in records])
        self.totals = np.array([record.observed.total_squares() for record in records])
        self.sizes = np.array([record.observed.size for record in records])
        self.weights, self.has_sigma = np.ones(len(records)), np.zeros(len(records), dtype=bool)
        kinds = [unit.type for unit in spec.units.values()]
        delays, has_recycle = (
            sum(kind.is_delay for kind in kinds),
            any("return" in kind.line for kind in kinds),
        )
        has_echoes = delays > 1 or (delays == 1 and has_recycle)
        self.is_jagged = has_echoes and not all(record.run._is_plain_pulse for record in records)
        self.check_enough_points(records[0].run._place)
        if len(model._topology.names) <= _MOST_SURROGATE_NODES:
            self.quick = self._quick

    def _overrides(self, number: int, point: Mapping[str, Any]) -> dict[str, Any]:
        return {
            **self._settings[number],
            **{k: v for k, v in point.items() if k not in self.records[number].run._set},
        }

    def network(self, number: int, vector: Array) -> Network:
        """As the tracer sees it."""
        scope = parameter_values(self.model._spec, self._overrides(number, self.space.point(vector)))
        return seen_by_a_tracer(Network(self.model._topology, scope))[0]

    @cached_property
    def _expansions(self) -> list[Expansion]:
        """The search takes a gas to expand as it does at the starting values. The exact fit does not."""
        networks = (self.network(number, self.space.start) for number in range(len(self.records)))
        return [network.expansion._replace(tank_shares={}) for network in networks]

    def _scale(self, record: Record, network: Network, gain: Any) -> Any:
        """A known mass gives an area of mass times the gain to the probe, over the flow that took it.

        A known height is that of what went in, so only the share that is recovered comes out.
        """
        run, scale = record.run, record.observed.scale
        if not record.is_dosed and (scale is None or run._is_plain_pulse or network.spec.has_inert_tracer):
            return scale
        injected, seen = injection_shares(network, run._inject), probe_shares(network, run._at)
        if not record.is_dosed:
            return scale * gain / inert_gain(network, injected, seen)
        feeds = [network.number(feed.values["flow"]) for feed in network.spec.feeds.values()]
        share = gain * sum(feeds) / feeds[next(iter(injected))] * dilution(network, injected, seen)
        if record.dose:
            return share * record.dose / sum(feeds) / (record.run.duration or 1)
        return share * (record.observed.scale or 0.0)

    def responses(self, vector: Array) -> list[tuple[Observed, Response]]:
        found = []
        for number, record in enumerate(self.records):
            network = self.network(number, vector)
            response = response_of(network, record.run)
            found.append(
                (record.observed._replace(scale=self._scale(record, network, response.gain)), response)
            )
        return found

    def shapes(self, vector: Array) -> list[tuple[Observed, Array]]:
        """For each run: what it is held against, and the model's curve as one row."""
        pairs = zip(self.records, self.responses(vector))
        return [
            (observed, shape_at_readings(response, r.run, observed)[None])
            for r, (observed, response) in pairs
        ]

    def residuals_at(self, vector: Array) -> Array:
        pairs = zip(self.weights, self.shapes(vector))
        return np.concatenate([weight * observed.residuals(shape)[0] for weight, (observed, shape) in pairs])

    def gap(self, vector: Array) -> float:
        return max(
            gap(r.run, observed, shape[0]) for r, (observed, shape) in zip(self.records, self.shapes(vector))
        )

    def with_free_baselines(self) -> CurveProblem | None:
        guessed = [
            record.run._found.baseline.is_assumed and not record.observed.fits_baseline
            for record in self.records
        ]
        if not any(guessed) or self.points <= len(self.space) + self.linear_count + sum(guessed):
            return None
        freed = copy.copy(self)
        freed.records = [
            record.with_free_baseline() if is_guess else record
            for record, is_guess in zip(self.records, guessed)
        ]
        freed.linear_count += sum(guessed)
        freed.quick = self.quick and freed._quick
        return freed

    def linearise(self, vector: Array) -> Linearised:
        best = self.shapes(vector)
        linear = [observed.linear(shape) for observed, shape in best]

        def held(vector: Array) -> Array:
            """With the fitted scales and baselines kept as they are."""
            parts = [
                observed.residuals(
                    shape, (scale if observed.scale is None else 0 * scale + observed.scale, offset)
                )[0]
                for (observed, shape), (scale, offset) in zip(self.shapes(vector), linear)
            ]
            weighted: Array = np.concatenate(parts) * self.weights[self.groups]
            return weighted

        def of_run(number: int, pattern: Array) -> Array:
            column = np.zeros(self.points)
            column[series[number]] = self.weights[number] * pattern
            return column

        def disturbances() -> Iterator[Array]:
            for number, (observed, response) in enumerate(self.responses(vector)):
                for change in inlet_disturbances(response, self.records[number].run, observed.time):
                    yield of_run(number, observed.sensitivity * change * linear[number][0][0, 0])

        edges = np.cumsum([0, *(len(observed.time) for observed, _ in best)]).tolist()
        series, columns, shifts = [slice(*pair) for pair in zip(edges, edges[1:])], [], []
        for number, (record, (observed, shape)) in enumerate(zip(self.records, best)):
            columns += [of_run(number, slope) for slope in observed.linear_columns(shape[0])]
            baseline, time = record.run._found.baseline, observed.time
            if baseline.error and not (baseline.is_assumed or observed.fits_baseline):
                # A line's two ends err apart.
                ends = [1 - time / time[-1], time / time[-1]] if baseline.slope else [np.ones(len(time))]
                is_even = not np.ptp(observed.sensitivity)
                patterns = [of_run(number, observed.sensitivity * end) for end in ends]
                shifts += [Shift(pattern, baseline.error, baseline.readings, is_even) for pattern in patterns]
        jacobian = np.column_stack([self.jacobian_of(held, vector), *columns])
        return Linearised(held(vector), jacobian, series, shifts, disturbances())

    def _batch(self, number: int, vectors: Array) -> dict[str, Any]:
        inside = np.clip(vectors, self.space.lower + 1e-9, self.space.upper - 1e-9)
        point = dict(zip(self.space.names, self.space.values(inside).T[..., None]))
        return parameter_values(self.model._spec, self._overrides(number, point), ARRAYS)

    def _quick(self, vectors: Array) -> Array:
        step = max(1, 30_000 // len(self.records[0].surrogate.s))
        with np.errstate(all="ignore"):
            parts = [
                [self._by_surrogate(n, vectors[i : i + step]) for n in range(len(self.records))]
                for i in range(0, len(vectors), step)
            ]
        return np.block(parts)

    def _by_surrogate(self, number: int, vectors: Array) -> Array:
        record = self.records[number]
        run, surrogate = record.run, record.surrogate
        network = Network(self.model._topology, self._batch(number, vectors), ARRAYS)
        if network.spec.is_gas:
            network = network.expanded(self._expansions[number])
        signals = build_signals(
            network, injection_shares(network, run._inject), probe_shares(network, run._at)
        )
        if not network.spec.has_inert_tracer:
            signals = without_losses(signals)
        # With one feed and no decay all of it is tracer; otherwise the final value is G at a vanishing s.
        is_diluted = len(network.feed_flows) > 1 or not network.spec.has_inert_tracer
        s = np.append(surrogate.s, 1e-9 * surrogate.s[0]) if is_diluted else surrogate.s
        gain = Transfer(signals, cut=False, tight=False)(s)[0][TRACER]
        whole, smooth = (
            np.broadcast_to(0j if g is None else g, (len(vectors), len(s))) for g in (gain.total, gain.smooth)
        )
        final = whole[:, -1:] if is_diluted else np.ones((1, 1))
        if is_diluted:
            whole, smooth = whole[:, :-1] / final, smooth[:, :-1] / final
        observed = surrogate.observed._replace(scale=self._scale(record, network, final.real))
        residuals = self.weights[number] * observed.residuals(surrogate.shapes(whole, smooth))
        return np.where(network.invalid, np.nan, residuals)

    def blur(self, vector: Array) -> float:
        if self.quick is None:
            return 0.0
        exact = []
        for weight, record, (observed, response) in zip(self.weights, self.records, self.responses(vector)):
            binned = record.surrogate.observed._replace(scale=observed.scale)
            shape = model_shape(response, record.run, np.append(observed.time[0], binned.time))[0]
            exact.append(weight * binned.residuals(shape[None, 1:])[0])
            # The surrogate leaves out time zero, where a curve may jump.
            opens_high = not observed.time[0] and observed.reading[0] > 0.2 * observed.reading.max()
            if record.run._is_plain_pulse and opens_high and not shape[0]:
                return math.inf
        return float(((np.concatenate(exact) - self.quick(vector[None])[0]) ** 2).sum())

    def sample_steps(self, vector: Array) -> Array:
        if not self.is_jagged:
            return super().sample_steps(vector)
        return front_steps(self, lambda where: self.network(0, where), self.records[0].run, vector)

    def cloud(self, count: int, random: np.random.Generator) -> Array:
        """Vectors at which the units' own fields have usual values, whatever the parameters stand for."""
        space, size = self.space, len(self.space)
        fields = [(value, field) for value, field in self._fields if field.usual]
        shares = spread_points(count, size + len(fields) + 1, random.random(size + len(fields) + 1))
        low, high = (
            np.where(space.is_open, space.start + sign * 3, end)
            for sign, end in ((-1, space.lower), (1, space.upper))
        )
        vectors: Array = low + (high - low) * (0.02 + 0.96 * shares[:, :size])
        if not fields or not space.is_log.any():
            return vectors
        usual = np.log(np.array([field.usual for _, field in fields]))
        aims = usual[:, 0] + np.diff(usual).T * shares[:, size:-1]
        is_volume = np.array([field.kind == "volume" for _, field in fields])
        is_sized = np.array([field.kind != "number" for _, field in fields])
        units = self.model._network.values.values()
        retardations = [own.get("tracer.retardation", 1.0) for own in units if "volume" in own]
        mean = rough_mean(self.records[0].run) / float(np.mean(retardations or 1.0))
        # The volumes together should give about the measured mean.
        total = np.exp(aims[:, is_volume]).sum(axis=1, keepdims=True)
        aims[:, is_volume] += math.log(mean) - np.log(total) + 0.9 * (shares[:, -1:] - 0.45)

        def logs(vectors: Array) -> Array:
            scope = self._batch(0, vectors)
            flow = sum(
                feed.values["flow"].evaluate(scope, ARRAYS) for feed in self.model._spec.feeds.values()
            )
            values = np.hstack(
                [value.evaluate(scope, ARRAYS) + np.zeros((len(vectors), 1)) for value, _ in fields]
            )
            found: Array = np.log(values) - np.log(flow) * is_sized
            return found

        with np.errstate(all="ignore"):
            here = logs(vectors)
            jacobian = (
                np.stack([(logs(vectors + step) - here) / 1e-4 for step in 1e-4 * np.eye(size)], axis=-1)
                * space.is_log
            )
        jacobian, gaps = (
            np.nan_to_num(jacobian, posinf=0, neginf=0),
            np.nan_to_num(aims - here, posinf=0, neginf=0),
        )
        moves = (np.linalg.pinv(jacobian, rcond=1e-3) @ gaps[..., None])[..., 0]
        return np.array(np.clip(vectors + moves, space.lower, space.upper))
