"""One fit from start to finish: the minimum, its errors, and what the fitted network predicts."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, running_integral
from .._base.errors import NetsimError, SolveError
from .._base.frozen import Frozen
from .._data.vessel import Vessel
from .._engine.chemistry import Chemistry
from .._engine.gas import seen_by_a_tracer
from .._model import Model
from .._network.summary import origin_of
from .._reacting.predicting import borrowed_chemistry, predict
from .._values.system import time_factor
from . import diagnostics
from .curves import CurveProblem
from .intervals import Intervals
from .model_free import FirstOrder, first_order, model_free_share
from .observations import TableProblem
from .observed import Observed
from .problem import Problem
from .profiles import Region
from .records import Record, input_area, model_shape, response_of, rough_mean
from .result import Estimate, Fit, Prediction, Trace, criteria
from .search import Minimum, minimise, polish
from .steady_runs import SteadyProblem
from .templates import with_dead_volume, with_fixed_volumes, with_kinetics
from .transient_runs import TransientProblem
from .weights import weighted_minimum

# Where transfer functions are compared, over the mean time.
_FINGERPRINT = np.array([0.3, 1 + 1j, 0.5 + 3j, 0.5 + 9j, 1 + 25j])
# More of the tracer than this should not leave where the record was not used.
_MOST_UNSEEN = 0.05


class Candidate(NamedTuple):
    """A model and all that its fit needs, so that it can be sent to another process.

    `fills_vessel` is for a model of netsim's own, whose active volume is free and whose shortfall is dead
    volume. `profiles` is always, curved or never.
    """

    name: str
    model: Model
    records: Sequence[Record]
    vessel: Vessel
    kinetics: Model | None = None
    fills_vessel: bool = False
    profiles: str = "curved"
    weights: str = "auto"
    warnings: tuple[str, ...] = ()
    # Where the values are already the outcome of a search, they need only a finish.
    searches: bool = True
    from_initial: bool = False

    def minimum(self, problem: Problem) -> Minimum:
        search = minimise if self.searches else lambda problem: polish(problem, problem.space.start, 6, 1e-4)
        return weighted_minimum(problem, self.weights, search)

    def from_fit(self, fit: Fit) -> Candidate:
        """To go on from a fit's values, with no new search."""
        values = {name: estimate.value for name, estimate in fit.parameters.items()}
        return self._replace(model=self.model.with_parameters(**values), searches=False)


def fit_curves(candidate: Candidate) -> Fit:
    problem = CurveProblem(candidate.model, candidate.records)
    best, warnings = candidate.minimum(problem), list(candidate.warnings)
    shapes = problem.shapes(best.vector)
    traces = [_trace(candidate, problem, best, number, *pair, warnings) for number, pair in enumerate(shapes)]
    model, dead = candidate.model.with_parameters(**problem.space.point(best.vector)), None
    vessel = candidate.vessel
    warnings += seen_by_a_tracer(model._network)[1]
    if candidate.fills_vessel:
        model = with_fixed_volumes(model)
    if candidate.fills_vessel and vessel.volume and vessel.flow:
        active = model._network.volume
        dead = max(vessel.volume - active, 0.0)
        model = with_dead_volume(model, dead)
        if active > 1.005 * vessel.volume:
            warnings.append(
                f"The fitted volume is {active / vessel.volume:.0%} of the vessel's. "
                "Check --volume, --flow and the start."
            )
    if candidate.fills_vessel and candidate.kinetics:
        model = with_kinetics(model, candidate.kinetics)
    scales, baselines = zip(*((trace.scale, trace.baseline) for trace in traces))
    if len(traces) == 1:
        (scales,), (baselines,) = scales, baselines
    fields = {"scale": scales, "baseline": baselines, "dead_volume": dead, "gap": problem.gap(best.vector)}
    fields["reference_flow"] = _reference_flow(candidate)
    return _finish(problem, best, candidate, warnings, model=model, _traces=tuple(traces), **fields)


def _reference_flow(candidate: Candidate) -> float | None:
    """In the spec's units if it has them."""
    system = candidate.model._spec.system
    system = system if system.label("flow") else candidate.vessel.system
    return next((system.convert(r.run._reference) for r in candidate.records if r.run._reference), None)


def _trace(
    candidate: Candidate,
    problem: CurveProblem,
    best: Minimum,
    number: int,
    observed: Observed,
    shape: Array,
    warnings: list[str],
) -> Trace:
    run, found = candidate.records[number].run, candidate.records[number].run._found
    scale, offset = (float(value[0, 0]) for value in observed.linear(shape))
    finite = np.where(np.isinf(shape[0]), 0, shape[0])
    if not finite.any():
        raise SolveError(
            f"{candidate.name}: it answers a pulse with impulses alone, so it can only be fitted to a step."
        )
    if not scale:
        raise SolveError(
            f"{candidate.name}: it does not fit: its curve has nothing in common with this {run.input}."
        )
    response = response_of(problem.network(number, best.vector), run)
    # The response may be a small part of a long record.
    last = found.time[-1]
    onset, end = np.clip(found.span, 0, last)
    fine = np.union1d(np.linspace(0, last, 300), np.linspace(onset, end, 300))
    curve, error = model_shape(response, run, fine)
    if error > 1e-3:
        warnings.append(
            f"The fitted curve is too finely structured to be exact; it may be out by {error:.1g}."
        )
    passed = 1 - curve if run.input == "washout" else curve
    if run.input == "pulse":
        passed = running_integral(fine, np.where(np.isfinite(curve), curve, 0)) / (input_area(run) or 1)
    unseen = float(np.interp(found.time[0], fine, passed))
    if unseen > _MOST_UNSEEN and found.left_out and found.left_out[0].start < found.time[0]:
        warnings.append(
            f"In this fit {unseen:.0%} of the tracer leaves during the readings that were left out ahead of "
            "the response. Trust it only if the probe could have missed that."
        )
    return Trace(
        run=run,
        scale=scale,
        baseline=run.baseline + found.sign * offset,
        fine=(fine, found.baseline.at(fine) + found.sign * (offset + scale * curve)),
        passed=passed,
        time=observed.time,
        fitted=offset + scale * finite,
        residuals=found.sign * observed.residuals(shape)[0],
        gains=response.transfer(_FINGERPRINT / rough_mean(run)),
    )


def fit_steady(candidate: Candidate, problem: SteadyProblem) -> Fit:
    best = candidate.minimum(problem)
    parity = tuple(
        (item.name, item.value, float(value))
        for item, value in zip(problem.observations, problem.predicted(best.vector))
    )
    return _finish_table(problem, best, candidate, problem.start_up_warnings(best.vector), _parity=parity)


def fit_transient(candidate: Candidate, problem: TransientProblem) -> Fit:
    best, warnings = candidate.minimum(problem), list[str]()
    courses = tuple(problem.courses(best.vector, warnings))
    return _finish_table(problem, best, candidate, warnings, _courses=courses)


def _finish_table(
    problem: TableProblem, best: Minimum, candidate: Candidate, warnings: list[str], **fields: Any
) -> Fit:
    fields |= dict.fromkeys(("scale", "baseline", "dead_volume", "gap", "reference_flow"))
    model = candidate.model.with_parameters(**problem.space.point(best.vector))
    return _finish(
        problem, best, candidate, [*problem.warnings, *warnings], model=model, _traces=(), **fields
    )


def _finish(problem: Problem, best: Minimum, candidate: Candidate, warnings: list[str], **fields: Any) -> Fit:
    space, spec = problem.space, candidate.model._spec
    r2 = 1 - best.cost / problem.total_squares if problem.total_squares else math.nan
    # A model that explains nothing has no intervals worth refining.
    intervals = Intervals(problem, best, "never" if r2 <= 0 else candidate.profiles)
    known = intervals.regions[0].known
    vague = diagnostics.undetermined(space, best.vector, known)
    with np.errstate(all="ignore"):
        spread = np.where(known.null_space.any(axis=0), np.nan, np.sqrt(np.diag(known.classical)))
        correlations = known.classical / np.outer(spread, spread)
    stderrs = (spread * space.derivatives(best.vector)).tolist()
    estimates = {
        name: Estimate(value, stderrs[column], intervals.of_parameter(column))
        for column, (name, value) in enumerate(space.point(best.vector).items())
    }
    fixed = {name for record in candidate.records for name in record.run._set}
    idle = (
        [name for name in spec.free if name not in estimates and name not in fixed]
        if candidate.records
        else []
    )
    warnings += [*spec.warnings, *diagnostics.freedom_warnings(spec.free, idle)]
    predictions = _predictions(intervals, candidate, warnings)
    if predictions or "_courses" not in fields:
        warnings += candidate.model._network.time_zero_warnings
    if r2 <= 0:
        warnings.insert(
            0, f"This model does not fit: r² is {r2:.3g}, so a constant would do better. Try another."
        )
    else:
        warnings += diagnostics.parameter_warnings(space, best.vector, known, vague)
        warnings += diagnostics.residual_warnings(problem, best.cost, known)
        if intervals.is_unfinished:
            warnings.append(
                "The valley of this fit is curved, so some intervals are rough. For all, give --profile."
            )
        warnings += _baseline_warnings(*intervals.regions)
        warnings += _model_free_warnings(problem, best, candidate, predictions)
    unknowns = len(space) + problem.linear_count
    aicc, bic = criteria(best.cost, problem.total_squares, problem.points, known.effective_points, unknowns)
    files = tuple(file for record in candidate.records for file in record.run._source.files)
    rows = zip(space.names, correlations.tolist())
    return Fit(
        name=candidate.name,
        parameters=Frozen(estimates),
        correlations=Frozen({name: Frozen(dict(zip(space.names, row))) for name, row in rows}),
        undetermined=(*vague, *idle),
        predictions=Frozen(predictions),
        points=problem.points,
        effective_points=known.effective_points,
        sse=best.cost,
        r2=r2,
        aicc=aicc,
        bic=bic,
        warnings=tuple(dict.fromkeys(warnings)),
        _unknowns=unknowns,
        _total_squares=problem.total_squares,
        _weights=tuple(problem.weights.tolist()),
        _wants_profiles=intervals.is_curved and candidate.profiles == "never" and r2 > 0,
        _origin=origin_of(spec)._replace(data=(*files, *spec.data_files)),
        **fields,
    )


def _chemistry(candidate: Candidate) -> Chemistry | None:
    kinetics = candidate.kinetics._network if candidate.kinetics else None
    return borrowed_chemistry(candidate.vessel.k, kinetics, candidate.vessel.system.time)


def conversions(candidate: Candidate, model: Model) -> dict[str, float]:
    """With the kinetics that were asked for, or else the model's own."""
    chemistry = _chemistry(candidate)
    return predict(model._network, chemistry) if chemistry or model._spec.reactions else {}


def _predictions(intervals: Intervals, candidate: Candidate, warnings: list[str]) -> dict[str, Prediction]:
    problem, best, _ = intervals.regions[0]
    try:
        chemistry = _chemistry(candidate)
        if not (chemistry or candidate.model._spec.reactions) or candidate.model._topology.batches:
            return {}

        def at(vector: Array) -> dict[str, float]:
            return predict(
                candidate.model.with_parameters(**problem.space.point(vector))._network,
                chemistry,
                candidate.from_initial,
            )

        values = at(best.vector)
    except NetsimError as error:
        warnings.append(f"No conversion is predicted: {error}")
        return {}
    warnings += chemistry.warnings if chemistry else []
    lowest, highest = intervals.of_predictions(lambda vector: np.array(list(at(vector).values())))
    predictions = {}
    for (name, value), low, high in zip(values.items(), lowest.tolist(), highest.tolist()):
        floor, ceiling = (min(0.0, value), 1.0) if name.startswith("X_") else (0.0, math.inf)
        predictions[name] = Prediction(value, (max(floor, low), min(ceiling, high)))
    return predictions


def _baseline_warnings(assumed: Region, freed: Region | None = None) -> Iterator[str]:
    if freed is None or not isinstance(freed.problem, CurveProblem):
        return
    # An F test at three standard errors, on as many points as the record is worth.
    if (
        assumed.best.cost - freed.best.cost
    ) * freed.known.effective_points > 9 * freed.best.cost > 0 and freed.known.is_smooth:
        pairs = zip(freed.problem.records, freed.problem.shapes(freed.best.vector))
        levels = [
            r.run.baseline + r.run._found.sign * observed.linear(shape)[1][0, 0]
            for r, (observed, shape) in pairs
        ]
        better = ", ".join(f"{level:.3g}" for level in levels)
        yield (
            f"The baseline was assumed, and {better} would fit clearly better. "
            "The intervals take in both. If there is a background, give it as --baseline."
        )


def _model_free_warnings(
    problem: Problem, best: Minimum, candidate: Candidate, predictions: Mapping[str, Prediction]
) -> Iterator[str]:
    # The record of a tracer that decays or sorbs is not the fluid's own distribution of ages.
    reaction = _first_order(candidate) if candidate.model._spec.has_inert_tracer else None
    if (
        not isinstance(problem, CurveProblem)
        or reaction is None
        or f"X_{reaction.species}" not in predictions
    ):
        return
    value, (low, high) = predictions[f"X_{reaction.species}"]
    for record, (observed, shape) in zip(problem.records, problem.shapes(best.vector)):
        # Only a record of the whole vessel, as it is predicted, speaks of its conversion.
        if record.run._at or record.run._set or len(candidate.model._spec.feeds) > 1:
            continue
        left, noise = model_free_share(record.run, observed, shape[0], reaction.k, 1 - value)
        if left > 0 and not low - noise - 1e-9 <= 1 - left <= high + noise + 1e-9:
            digits = max(3, 2 - math.floor(math.log10(max(min(left, 1 - value), 1e-12))))
            yield (
                f"The record's model-free conversion is {1 - left:.{digits}f} ± {noise:.{digits}f}, "
                f"outside the interval of this fit's {value:.{digits}f}. That leaves {left:.3g} of "
                f"{reaction.species}, not {1 - value:.3g}: the network lacks something that the record has."
            )


def _first_order(candidate: Candidate) -> FirstOrder | None:
    """In the unit of time of the candidate's records."""
    if candidate.vessel.k is not None:
        return FirstOrder("A", candidate.vessel.k) if candidate.vessel.k else None
    source = candidate.kinetics or candidate.model
    found = first_order(source._network)
    return found and found._replace(
        k=found.k * time_factor(candidate.vessel.system.time, source._spec.system.time)
    )
