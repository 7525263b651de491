"""The search behind `design`: a scan of the ranges, then local solves from its best points.

Where there are several steady states, the scan keeps them all, and each local solve stays on the
branch that it started from.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError, NetsimError, SolveError
from .._base.lazy import optimize
from .._base.sampling import spread_points
from .._engine.chemistry import Chemistry
from .._engine.solver import Solution, solve_from
from .._values.expression import Node
from .outcome import Outcome, share_left, steady_outcome, value_of
from .search import all_states
from .settling import needs_start_up, settle
from .sweep import Build

MET = 1e-7
_FAR = 1e6
# Where a reactant has run out, it counts as this share of what a target allows.
_NONE_LEFT = 1e-30


class Target(NamedTuple):
    text: str
    left: Node
    right: Node

    @property
    def converted(self) -> str | None:
        """The species, if the target is on a conversion."""
        return str(self.left.value)[2:] if str(self.left.value).startswith("X_") else None

    def miss(self, outcome: Outcome, size: float) -> float:
        """A conversion is met relative to what is left of the reactant, or to itself if that is less."""
        reached, aim = float(value_of(outcome, self.left)), float(value_of(outcome, self.right))
        if not (self.converted and 0 < aim < 1):
            return math.asinh((reached - aim) / size)
        left, allowed = float(value_of(outcome, share_left(self.converted))), float(1 - Decimal(repr(aim)))
        return math.log(allowed / max(left, _NONE_LEFT * allowed)) / aim


class Trial(NamedTuple):
    """`vector` lies in the unit cube. `misses` are relative, and `cost` is to be made small."""

    vector: Array
    point: dict[str, float]
    solution: Solution
    outcome: Outcome
    misses: Array
    cost: float

    @property
    def miss(self) -> float:
        return float(abs(self.misses).max(initial=0.0))


class Optimizer:
    def __init__(
        self,
        build: Build,
        ranges: Mapping[str, tuple[float, float]],
        targets: Sequence[Target],
        cost: Node | None,
        from_initial: bool,
    ) -> None:
        self._build, self._ranges, self._targets, self._cost = build, ranges, targets, cost
        self._from_initial = from_initial
        self._sizes: Array | None = None
        self._error: NetsimError | None = None

    def _point(self, vector: Array) -> dict[str, float]:
        """A wide range is stretched at its low end, where answers tend to lie."""
        point = {}
        for (name, (low, high)), u in zip(self._ranges.items(), np.clip(vector, 0, 1).tolist()):
            stretch = math.log(high / max(low, 1e-4 * high)) if low >= 0 else 0.0
            point[name] = low + (high - low) * (
                math.expm1(stretch * u) / math.expm1(stretch) if stretch > 0.1 else u
            )
        return point

    def _trials(self, vector: Array, near: Solution | None) -> list[Trial]:
        point = self._point(vector)
        try:
            network = self._build(point)
            chemistry = Chemistry(network)
            if near is not None or not needs_start_up(network, chemistry):
                solutions = [solve_from(network, chemistry, near)]
            elif self._from_initial:
                solutions = [settle(network, chemistry, from_initial=True)]
            else:
                solutions = all_states(network, chemistry, starts=5)
        except (InputError, SolveError) as error:
            self._error = self._error or error
            return []
        trials = []
        for solution in solutions:
            outcome = steady_outcome(solution)
            sides = np.array(
                [[value_of(outcome, t.left), value_of(outcome, t.right)] for t in self._targets]
            ).reshape(-1, 2)
            cost = float(value_of(outcome, self._cost)) if self._cost else 0.0
            if np.isfinite(sides).all() and math.isfinite(cost):
                if self._sizes is None:
                    self._sizes = np.where(sides[:, 1], abs(sides[:, 1]), np.maximum(abs(sides[:, 0]), 1e-3))
                misses = np.array(
                    [target.miss(outcome, size) for target, size in zip(self._targets, self._sizes)]
                )
                trials.append(Trial(vector, point, solution, outcome, misses, cost))
        return trials

    def best(self) -> Trial:
        """The best that meets the targets, or else the one that comes nearest."""
        size = len(self._ranges)
        corners = (
            np.array(list(itertools.product((0.0, 1.0), repeat=size))) if size < 4 else np.zeros((0, size))
        )
        vectors = np.vstack([spread_points(7 + 8 * size, size), corners])
        scan = [trial for vector in vectors for trial in self._trials(vector, None)]
        if isinstance(self._error, InputError) and len({id(trial.vector) for trial in scan}) <= len(corners):
            # Only the ends of the ranges make a sound spec, as with a number that must be whole.
            raise self._error
        if not scan:
            raise self._error or SolveError("the targets are undefined everywhere in the ranges. Check them.")
        if not self._targets:
            return min(
                (self._improve(trial) for trial in _distinct(scan, "cost", 3)), key=lambda trial: trial.cost
            )
        tried: list[Trial] = []
        for trial in _distinct(scan, "miss", 8):
            tried.append(self._meet(trial))
            if sum(item.miss < MET for item in tried) >= (4 if self._cost else 1):
                break
        met = [trial for trial in tried if trial.miss < MET]
        if not met:
            return min(tried, key=lambda trial: trial.miss)
        if self._cost and size > len(self._targets):
            met += [self._meet(self._improve(trial)) for trial in _distinct(met, "cost", 2)]
        return min((trial for trial in met if trial.miss < MET), key=lambda trial: trial.cost)

    def _tracker(self, start: Trial) -> tuple[Any, list[Trial]]:
        """A cached function of the vector, and every trial that it has made."""
        seen: dict[bytes, Trial | None] = {start.vector.tobytes(): start}
        made = [start]

        def at(vector: Array) -> Trial | None:
            if (key := vector.tobytes()) not in seen:
                near = min(made, key=lambda trial: float(abs(trial.vector - vector).sum()) + trial.miss)
                found = self._trials(np.clip(vector, 0, 1), near.solution)
                seen[key] = found[0] if found else None
                made.extend(found)
            return seen[key]

        return at, made

    def _meet(self, start: Trial) -> Trial:
        if start.miss < 1e-11:
            return start
        at, made = self._tracker(start)

        def misses(vector: Array) -> Array:
            trial = at(vector - 1)
            return trial.misses if trial else np.full(len(self._targets), _FAR)

        # The cube is shifted off zero, where scipy's relative steps would vanish.
        tight = {"xtol": 1e-14, "ftol": 1e-12, "gtol": 1e-15}
        with np.errstate(all="ignore"):
            optimize.least_squares(
                misses, start.vector + 1, bounds=(1, 2), diff_step=1e-7, method="dogbox", max_nfev=50, **tight
            )
        return min(made, key=lambda trial: trial.miss)

    def _improve(self, start: Trial) -> Trial:
        at, made = self._tracker(start)
        size = abs(start.cost) or 1.0

        def both(vector: Array) -> Array:
            trial = at(vector)
            return (
                np.append(trial.cost / size, trial.misses) if trial else np.full(1 + len(self._targets), _FAR)
            )

        def jacobian(vector: Array) -> Array:
            ends = [
                (np.clip(vector + step, 0, 1), np.clip(vector - step, 0, 1))
                for step in 1e-5 * np.eye(len(vector))
            ]
            return np.array([(both(high) - both(low)) / (high - low).sum() for high, low in ends]).T.copy()

        held = (
            [{"type": "eq", "fun": lambda u: both(u)[1:], "jac": lambda u: jacobian(u)[1:]}]
            if self._targets
            else []
        )
        with np.errstate(all="ignore"):
            found = optimize.minimize(
                lambda u: both(u)[0],
                start.vector,
                jac=lambda u: jacobian(u)[0],
                method="SLSQP",
                bounds=[(0, 1)] * len(start.vector),
                constraints=held,
                options={"ftol": 1e-11, "maxiter": 60},
            )
        return at(found.x) or start if self._targets else min(made, key=lambda trial: trial.cost)


def _distinct(trials: list[Trial], measure: str, most: int) -> list[Trial]:
    """The best few by `measure`, no two of them side by side on one branch."""
    chosen: list[Trial] = []
    for trial in sorted(trials, key=lambda item: getattr(item, measure)):
        if all(
            abs(trial.vector - other.vector).max() > 0.1 or trial.vector is other.vector for other in chosen
        ):
            chosen.append(trial)
    return chosen[:most]
