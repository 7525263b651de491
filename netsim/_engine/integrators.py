"""One call of an integrator, for compiled equations whose inputs are polynomials in time.

SUNDIALS does the stepping: CVODES, or IDAS where there are algebraic unknowns. CasADi's Rosenbrock method
takes what those give up on, for it needs no history and says how far it came. It also carries fronts through
elements, whose fast modes near the imaginary axis make BDF ring.
"""

from __future__ import annotations

from enum import Enum
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.lazy import ca
from .chatter import muted
from .compiling import Matrix, call, inlined

if TYPE_CHECKING:
    from casadi import Function

# A deep unknown is followed down to this share of its floor. CVODES squares it, which must not underflow.
_DEEPEST = 1e-130
# At this many times the tolerance, the Rosenbrock method is still the more accurate.
_ROSENBROCK_SLACK = 20
# Up to so many unknowns, QR is quicker than LU.
_MOST_FOR_QR = 150
# A share of a call that is short beside the time of any cell.
_INSTANT = 1e-17


class Equations(NamedTuple):
    """`rates` takes (x, z, inputs, the inputs' slopes, numbers), and gives dx/dt and what vanishes for z."""

    rates: Function
    differential: int
    algebraic: int
    inputs: int


class Method(Enum):
    """Each has a plugin, the `span` that its clock gives to a call, and its most steps between outputs.

    CVODES takes times closer than 1e-9 for one, so its clock runs long.
    """

    ADAMS = "cvodes", 1e24, 600
    KRYLOV = "cvodes", 1e24, 4000
    BDF = "cvodes", 1e24, 50_000
    IDAS = "idas", 1e24, 50_000
    ROSENBROCK = "rosenbrock", 1.0, 20_000

    def __init__(self, plugin: str, span: float, most_steps: int) -> None:
        self.plugin = plugin
        self.span = span
        self.most_steps = most_steps


class Accuracy(NamedTuple):
    """A relative tolerance, and by unknown an error that never matters.

    The unknowns that are `deep` have no such floor. Errors are relative to the distance from `base`.
    """

    tolerance: float
    floors: Array
    deep: Array | None = None
    base: Array | float = 0.0


class Schedule(NamedTuple):
    """What a batch of members go through, each in its own of the `durations`.

    `grid` has the outputs, as rising shares of that. `pieces` gives for each output the piece that ends
    at or after it, and every piece ends at one. `bounds` are the pieces' ends, and `series` is the inputs by
    [piece, member, term, input].
    """

    durations: Array
    grid: Array
    pieces: Array
    bounds: Array
    series: Array

    @classmethod
    def through(cls, durations: Array, shares: Array, bounds: Array, series: Array) -> tuple[Schedule, Array]:
        """With outputs at these shares, in any order. Also gives their places among the outputs."""
        # To 13 digits, so that windows that are alike share an integrator.
        mantissas, exponents = np.frexp(shares)
        shares = np.ldexp(np.round(mantissas * 2.0**42), exponents - 42)
        grid = np.unique(np.append(shares, bounds[1:]))
        pieces = bounds[1:-1].searchsorted(grid)
        return cls(durations, grid, pieces, bounds, series), grid.searchsorted(shares)


def integrate(
    equations: Equations, method: Method, start: Array, schedule: Schedule, numbers: Array, accuracy: Accuracy
) -> Array:
    """The unknowns by [output, member, unknown]. They are NaN from where the method fails."""
    if method is Method.IDAS:
        # Its own search for consistent algebraic unknowns fails beside very fast cells.
        instant = schedule._replace(
            grid=np.array([100 * _INSTANT]),
            pieces=schedule.pieces[:1],
            bounds=schedule.bounds[:2],
            series=schedule.series[:1],
        )
        start = integrate(equations, Method.ROSENBROCK, start, instant, numbers, accuracy)[0]
    members, terms = schedule.series.shape[1:3]
    span = method.span
    is_deep = accuracy.deep is not None and method is not Method.ROSENBROCK
    # The integrators have one floor for all unknowns. So each is scaled to its own, and where some are
    # deep, the others are lifted to where the relative tolerance is their floor.
    scaling = np.zeros((members, 3, start.shape[1]))
    base, unit, lift = scaling.transpose(1, 0, 2)
    base += accuracy.base
    unit += accuracy.floors / accuracy.tolerance
    if is_deep:
        lift += ~np.asarray(accuracy.deep)
    scaled = (start - base) / unit + lift
    parameters = np.concatenate([schedule.durations / span, scaling.ravel(), numbers])
    bounds = span * schedule.bounds
    controls = np.column_stack([bounds[:-1], bounds[1:], schedule.series.reshape(len(schedule.series), -1)])
    groups = np.bincount(schedule.pieces).tobytes() if method is Method.ROSENBROCK else b""
    integrator = _integrator(
        _Setup(equations, members, terms, method, accuracy.tolerance, is_deep),
        (span * schedule.grid).tobytes(),
        groups,
    )
    count = equations.differential
    found = _run(
        integrator,
        np.append(scaled[:, :count], 0.0),
        scaled[:, count:],
        parameters,
        controls if groups else controls[schedule.pieces],
    )
    outputs = len(schedule.grid)
    if found is None:
        return np.full((outputs, *start.shape), np.nan)
    moving = found[0].reshape(outputs, -1)
    unknowns = moving[:, :-1].reshape(outputs, members, count)
    if equations.algebraic:
        unknowns = np.concatenate([unknowns, found[1].reshape(outputs, members, -1)], axis=2)
    unknowns = base + unit * (unknowns - lift) if is_deep else base + unit * unknowns
    # An integrator may report success with its time frozen, which the last unknown shows.
    unknowns[~(abs(moving[:, -1] - schedule.grid) < 1e-6)] = np.nan
    return np.asarray(unknowns)


def _run(integrator: Function, *arguments: Array) -> list[Array] | None:
    with muted() as chatter:
        try:
            return call(integrator, *arguments)
        except RuntimeError as error:
            # CasADi turns Ctrl-C into one of these.
            if "KeyboardInterrupt" in "".join([str(error), *chatter]):
                raise KeyboardInterrupt from None
            return None


class _Setup(NamedTuple):
    equations: Equations
    members: int
    terms: int
    method: Method
    tolerance: float
    is_deep: bool


@lru_cache(maxsize=64)
def _integrator(setup: _Setup, grid: bytes, groups: bytes) -> Function:
    """CasADi fixes the outputs when it builds one. The derivatives, which take long, are built only once."""
    times = np.frombuffer(grid)
    system, derivatives = _scaled_system(setup)
    options = _options(setup, times) | {"cache": derivatives}
    if groups:
        options["control_group_size"] = np.frombuffer(groups, dtype=np.intp).tolist()
    integrator = ca.integrator("stepper", setup.method.plugin, system, 0.0, times.tolist(), options)
    if not derivatives:
        derivatives |= {name: integrator.get_function(name) for name in integrator.get_function()}
    return integrator


def _options(setup: _Setup, times: Array) -> dict[str, object]:
    method = setup.method
    options: dict[str, object] = {
        "reltol": setup.tolerance,
        "abstol": setup.tolerance * (_DEEPEST if setup.is_deep else 1.0),
        "max_num_steps": method.most_steps,
        "show_eval_warnings": False,
    }
    if method is Method.ROSENBROCK:
        tolerance = _ROSENBROCK_SLACK * setup.tolerance
        return options | {
            "reltol": tolerance,
            "abstol": tolerance,
            "min_step_size": _INSTANT,
            "init_max_iter": 100,
        }
    options["disable_internal_warnings"] = True
    if method is Method.IDAS:
        # Its first step is so short that it needs no slopes to start from.
        return options | {"linear_solver": "csparse", "calc_ic": False, "step0": _INSTANT * method.span}
    if method is Method.BDF:
        # LU on the diagonal keeps the digits of a trace beside larger unknowns.
        if setup.is_deep or setup.equations.differential > _MOST_FOR_QR:
            return options | {"linear_solver": "csparse"}
        return options | {"linear_solver": "qr", "linear_solver_options": {"eps": 1e-200}}
    # These two serve only where the equations are not stiff, and must find that out soon.
    widest_gap = np.diff(times, prepend=0.0).max() / method.span
    options["max_num_steps"] = 100 + int(method.most_steps * widest_gap)
    if method is Method.ADAMS:
        return options | {"linear_multistep_method": "adams", "nonlinear_solver_iteration": "functional"}
    return options | {"newton_scheme": "gmres", "use_preconditioner": False, "linear_solver": "csparse"}


@lru_cache(maxsize=64)
def _scaled_system(setup: _Setup) -> tuple[dict[str, Matrix], dict[str, Function]]:
    """All the members and a clock, as an integrator takes them; and a place for its derivatives."""
    member = _one_member(setup.equations, setup.terms)
    count = setup.members
    symbolic = ca.SX if count == 1 and member.is_a("SXFunction") else ca.MX
    clock, x, z, duration, scaling, numbers, bounds, series = (
        symbolic.sym(name, member.size1_in(name), 1 if name in ("clock", "numbers", "bounds") else count)
        for name in member.name_in()
    )
    arguments = [clock, x, z, duration, scaling, numbers, bounds, series]
    rates, constraints = inlined(member, arguments) if count == 1 else member.map(count).call(arguments)
    span = setup.method.span
    elapsed = symbolic.sym("elapsed")
    inputs = {
        "t": clock,
        "x": ca.vertcat(ca.vec(x), elapsed),
        "z": ca.vec(z),
        "p": ca.vertcat(ca.vec(duration), ca.vec(scaling), numbers),
        "u": ca.vertcat(bounds, ca.vec(series)),
    }
    outputs = {"ode": ca.vertcat(ca.vec(rates), 1 / span), "alg": ca.vec(constraints) / span}
    return inputs | outputs, {}


@lru_cache(maxsize=64)
def _one_member(equations: Equations, terms: int) -> Function:
    symbolic = ca.SX if equations.rates.is_a("SXFunction") else ca.MX
    count = equations.differential + equations.algebraic
    sizes = {
        "clock": 1,
        "x": equations.differential,
        "z": equations.algebraic,
        "duration": 1,
        "scaling": 3 * count,
        "numbers": equations.rates.size1_in(4),
        "bounds": 2,
        "series": terms * equations.inputs,
    }
    arguments = [symbolic.sym(name, size) for name, size in sizes.items()]
    clock, x, z, duration, scaling, numbers, bounds, series = arguments
    base, unit, lift = ca.vertsplit(scaling, [0, count, 2 * count, 3 * count])
    parts = [0, equations.differential, count]
    unknowns = ca.vertsplit(base + unit * (ca.vertcat(x, z) - lift), parts)
    polynomials = _chebyshev(2 * (clock - bounds[0]) / (bounds[1] - bounds[0]) - 1, terms)
    coefficients = ca.reshape(series, equations.inputs, terms)
    slopes = coefficients @ ca.jacobian(polynomials, clock) / duration
    rates, constraints = inlined(equations.rates, [*unknowns, coefficients @ polynomials, slopes, numbers])
    of_x, of_z = ca.vertsplit(unit, parts)
    results = [ca.densify(rates * (duration / of_x)), ca.densify(constraints / of_z)]
    return ca.Function("member", arguments, results, list(sizes), ["rates", "constraints"])


def _chebyshev(x: Matrix, terms: int) -> Matrix:
    polynomials = [type(x)(1), x]
    while len(polynomials) < terms:
        polynomials.append(2 * x * polynomials[-1] - polynomials[-2])
    return ca.vertcat(*polynomials[:terms])
