"""The data and options that all candidates share, and `fit` and `compare` on top of them."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from .._analysis.alternatives import alternative_warnings
from .._base.errors import InputError, NetsimError, check_choice
from .._base.files import PathLike, file_size
from .._base.frozen import Frozen
from .._data.loading import as_run
from .._data.reading import read_table
from .._data.run import Run
from .._data.samples_in_time import TimedTable, load_timed_table
from .._data.table import Table
from .._data.vessel import Vessel, dose, read_vessel
from .._engine.chemistry import Chemistry
from .._model import Model, as_model
from .._reacting.outcome import result_names
from .._result import Origin
from .._spec.library import is_library_name, library_files
from .._values.system import UnitSystem
from .comparison import Comparison, RankedFit, rank
from .curves import shaping_parameters
from .fitting import Candidate, fit_curves, fit_steady, fit_transient
from .recommending import closest, early_path_warnings, recommend
from .records import Record, prepare, rough_mean
from .reference_flow import reference_warnings, references
from .result import Fit
from .steady_runs import SteadyProblem
from .templates import scaled
from .threads import one_thread
from .transient_runs import TransientProblem
from .weights import WEIGHTS
from .workers import Workers

Source: TypeAlias = "Model | PathLike | Mapping[str, Any]"
Data: TypeAlias = "Run | PathLike | Sequence[Run | PathLike]"
_Job: TypeAlias = "tuple[Candidate, list[Table], list[TimedTable], str]"

# A candidate with less weight in the ranking decides nothing.
_CONTENDER = 0.02


class Study:
    """`given` holds the volume, flow, mass and k. `sheet`, `decimal` and `encoding` are for tables."""

    def __init__(
        self,
        data: Data,
        errors: str,
        kinetics: Source | None,
        steady: bool = False,
        sheet: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        weights: str = "auto",
        from_initial: bool = False,
        transient: bool = False,
        **given: Any,
    ) -> None:
        items: list[Any] = list(data) if isinstance(data, list | tuple) else [data]
        if not items:
            raise InputError("there is no data. Give at least one run.")
        if kinetics is not None and given.get("k") is not None:
            raise InputError("give --k or --kinetics, not both.")
        if steady and transient:
            raise InputError("give --steady or --transient, not both.")
        self._mode = "--steady" if steady else "--transient" if transient else ""
        if (sheet or decimal or encoding) and not self._mode:
            raise InputError("for a tracer run, give 'sheet', 'decimal' and 'encoding' to load_run.")
        if self._mode and any(value is not None for value in (kinetics, *given.values())):
            raise InputError(
                f"{self._mode} fits the spec's own kinetics. "
                "Leave out --mass, --volume, --flow, --k and --kinetics."
            )
        if from_initial and not steady:
            raise InputError("--from-initial chooses among steady states, and goes with --steady.")
        self._from_initial = from_initial
        check_choice("--weights", weights, WEIGHTS)
        self.errors, self.weights, self._given = errors, weights, given
        self.kinetics = None if kinetics is None else as_model(kinetics)
        self.tables: list[Table] = []
        self.timed: list[TimedTable] = []
        self.runs: list[Run] = []
        for item in items:
            if not self._mode:
                self.runs.append(as_run(item))
            elif not isinstance(item, str | os.PathLike):
                raise InputError(
                    f"{self._mode[2:]} data is the path of a table, not a {type(item).__name__}."
                )
            elif steady:
                self.tables.append(read_table(item, sheet, decimal, encoding, is_timed=False))
            else:
                self.timed.append(load_timed_table(item, sheet=sheet, decimal=decimal, encoding=encoding))
        self.files = (
            *(table.file for table in self.tables),
            *(file for table in self.timed for file in table.files),
            *(file for run in self.runs for file in run._source.files),
        )
        self._prepared: dict[Any, tuple[Vessel, list[Record]]] = {}

    def prepared(self, system: UnitSystem, model: Model | None = None) -> tuple[Vessel, list[Record]]:
        """The vessel and the runs, in a spec's units."""
        flows = references(self.runs, self._given.get("flow"), model)
        if (system, flows) not in self._prepared:
            unit = system.time or next((run.time_unit for run in self.runs if run.time_unit), None)
            records = []
            for run, reference in zip(self.runs, flows):
                vessel, run = read_vessel(run, unit, reference, **self._given)
                dosed = area = None
                if vessel.mass:
                    if run.scale:
                        raise InputError("--mass and --scale both fix the pulse's area. Keep one.")
                    if run.input != "pulse" or run._inlet is not None:
                        raise InputError("--mass fixes the area of a pulse. For other inputs, use --scale.")
                    dosed = dose(vessel.mass, vessel.system.volume if vessel.flow else system.volume, run)
                    area = dosed / vessel.flow if vessel.flow else None
                records.append(prepare(run, self.errors, area, dosed))
            self._prepared[system, flows] = vessel, records
        return self._prepared[system, flows]

    def for_own_models(self) -> tuple[Vessel, list[Record], float]:
        """For library and discovered models: also a time scale."""
        if not self.runs:
            raise InputError(f"{self._mode} needs specs of your own, with their reactions.")
        vessel, records = self.prepared(
            UnitSystem(time=self.kinetics._spec.system.time if self.kinetics else None)
        )
        if vessel.mass and not vessel.flow:
            raise InputError("--mass needs --flow too, because a library model does not know the flow.")
        if vessel.volume and not vessel.flow:
            raise InputError("--volume needs --flow too, to give a space time.")
        return vessel, records, rough_mean(records[0].run)

    def candidate(
        self, source: Source, settings: Mapping[str, Any], strict: bool, profiles: str
    ) -> Candidate:
        """Unless `strict`, a setting that this spec has no parameter for is passed over."""
        is_library = is_library_name(source)
        if is_library:
            vessel, records, mean = self.for_own_models()
            model = scaled(str(source), mean, vessel, settings)
        else:
            model = as_model(source)
        model = model.with_parameters(
            **{k: v for k, v in settings.items() if strict or k in model._spec.parameters}
        )
        warnings: list[str] = []
        if self._mode:
            vessel, records = Vessel(model._spec.system, None, None, None, None), []
        elif not is_library:
            _refuse_kinetic_data(model, self.runs)
            vessel, records = self.prepared(model._spec.system, model)
            warnings += reference_warnings(model, records[0].run)
            if vessel.volume:
                warnings.append(
                    "--volume is used for library models; a spec of your own keeps its own volumes."
                )
        for spec in ([model._spec] if not is_library else []) + (
            [self.kinetics._spec] if self.kinetics else []
        ):
            if not spec.system.time and any(record.run._source.clock for record in records):
                warnings.append(
                    "A spec has bare numbers, "
                    f"so its times are taken as {vessel.system.time}, like the clock's."
                )
        return Candidate(
            name_of(source),
            model,
            records,
            vessel,
            self.kinetics,
            is_library,
            profiles,
            self.weights,
            tuple(warnings),
            from_initial=self._from_initial,
        )

    def job(self, candidate: Candidate) -> _Job:
        return candidate, self.tables, self.timed, self.errors

    def reading_warnings(self) -> list[str]:
        records = [record for _, records in self._prepared.values() for record in records]
        noted = [(record.run, list(record.run.warnings)) for record in records]
        noted += [(run, alternative_warnings(run)) for run in self.runs]
        prefix = len(self.runs) > 1
        return list(
            dict.fromkeys(f"{run._place.file}: " * prefix + note for run, notes in noted for note in notes)
        )

    def origin(self, best: Fit, specs: Sequence[str]) -> Origin:
        return Origin(
            ", ".join(dict.fromkeys(self.files)) or "runs", best._origin.system, tuple(specs), self.files
        )

    def conclude(
        self, fits: Sequence[Fit], candidates: Mapping[str, Candidate], tolerance: float, workers: Workers
    ) -> tuple[tuple[RankedFit, ...], RankedFit]:
        """The ranking and the recommendation. Profiles take long, so only the contenders get them."""
        ranked = rank(fits)
        chosen = recommend(ranked, tolerance)
        # A rival that leaves structure in its residuals is wrong, and finer intervals would say no more.
        rivals = [fit for fit in ranked[:2] if fit.weight > _CONTENDER and fit.effective_points == fit.points]
        contenders = [chosen, *(fit for fit in rivals if fit is not chosen)]
        jobs = [
            self.job(candidates[fit.name].from_fit(fit)._replace(profiles="curved"))
            for fit in contenders
            if fit._wants_profiles
        ]
        refined = {fit.name: fit for fit in workers.map(_fit_one, jobs) if not isinstance(fit, NetsimError)}
        ranked = rank([refined.get(fit.name, fit) for fit in fits])
        return ranked, next(fit for fit in ranked if fit.name == chosen.name)

    def warnings_with(self, ranked: Sequence[RankedFit], chosen: RankedFit) -> list[str]:
        own = [f"{chosen.name}: {note}" for note in chosen.warnings]
        return [*self.reading_warnings(), *own, *early_path_warnings(chosen, closest(ranked))]


def name_of(source: Source) -> str:
    if isinstance(source, str | os.PathLike):
        return Path(source).stem
    if isinstance(source, Model):
        return source._spec.name or "model" if source._spec.text is None else Path(source._spec.file).stem
    return str(source.get("name", "model")) if isinstance(source, Mapping) else "model"


def _kinetics_hint(ranked: Sequence[RankedFit], candidates: Mapping[str, Candidate]) -> Iterator[str]:
    reacting = [candidates[fit.name].model._spec.file for fit in ranked if fit.predictions]
    if reacting and any(candidates[fit.name].fills_vessel and not fit.predictions for fit in ranked):
        yield f"Library models have no reactions. For their conversion too, add --kinetics {reacting[0]}."


def _refuse_kinetic_data(model: Model, runs: Sequence[Run]) -> None:
    """A start-up looks like a step of tracer. Fitted as one, it would leave the rate constants as guessed."""
    spec = model._spec
    if not (spec.free and spec.reactions) or (shaping_parameters(spec) & set(spec.free) and spec.feeds):
        return
    results = result_names(model._network, Chemistry(model._network))
    for run in runs:
        if (name := re.split(r"\s*[(\[]", run._source.signal_name)[0]) in results:
            problem = f"{name} is a result of {spec.file}, whose free parameters do not shape a tracer curve"
            raise InputError(f"{problem}. To fit results against time, give --transient.", run._place)


def _fit_one(job: _Job) -> Fit:
    candidate, tables, timed, errors = job
    if timed:
        return fit_transient(candidate, TransientProblem(candidate.model, timed, errors))
    if tables:
        return fit_steady(candidate, SteadyProblem(candidate.model, tables, errors, candidate.from_initial))
    return fit_curves(candidate)


def fit(study: Study, source: Source, settings: Mapping[str, Any], profiles: bool) -> Fit:
    with one_thread():
        found = _fit_one(
            study.job(study.candidate(source, settings, True, "always" if profiles else "curved"))
        )
    origin = found._origin._replace(data=study.files)
    return replace(found, warnings=(*study.reading_warnings(), *found.warnings), _origin=origin)


def compare(
    study: Study,
    sources: Sequence[Source],
    settings: Mapping[str, Any],
    profiles: bool,
    tolerance: float,
    workers: Workers,
) -> Comparison:
    candidates: dict[str, Candidate] = {}
    errors: dict[str, NetsimError] = {}
    sources = [sources] if isinstance(sources, str) else sources
    for source in sources or list(library_files()):
        name = stem = name_of(source)
        for count in range(2, len(sources) + 2):
            name = f"{stem}_{count}" if name in candidates or name in errors else name
        try:
            candidates[name] = study.candidate(
                source, settings, False, "always" if profiles else "never"
            )._replace(name=name)
        except NetsimError as error:
            # A name that leads nowhere is a slip of the hand, not a candidate that failed.
            if isinstance(source, str | os.PathLike) and not (
                is_library_name(source) or file_size(source) is not None
            ):
                raise
            errors[name] = error
    known = {name: None for candidate in candidates.values() for name in candidate.model._spec.parameters}
    for name in settings if candidates else ():
        check_choice("--set", name, known)
    fits = []
    # The largest go first, so that no core is left with a long job at the end.
    order = sorted(candidates, key=lambda name: -len(candidates[name].model._spec.free))
    outcomes = dict(zip(order, list(workers.map(_fit_one, [study.job(candidates[name]) for name in order]))))
    for name in candidates:
        if isinstance(outcome := outcomes[name], NetsimError):
            errors[name] = outcome
        else:
            fits.append(outcome)
    if not fits:
        raise next(iter(errors.values()))
    ranked, chosen = study.conclude(fits, candidates, tolerance, workers)
    left_out = [
        f"{name} is left out: {str(error).removeprefix(f'{name}: ')}" for name, error in errors.items()
    ]
    return Comparison(
        models=ranked,
        recommended=chosen,
        failed=Frozen({name: str(error) for name, error in errors.items()}),
        warnings=(*study.warnings_with(ranked, chosen), *_kinetics_hint(ranked, candidates), *left_out),
        _origin=study.origin(chosen, [candidate.model._spec.file for candidate in candidates.values()]),
    )
