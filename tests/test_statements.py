"""Each unit type states its balances once. The print, the numbers and the exact kernels follow it."""

import copy
import re
from functools import cache

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from networks import ROOT, ZONE, chain, law, loop, unit
from numpy.polynomial import Chebyshev
from scipy import integrate

from netsim._balances.staged import bank
from netsim._balances.statement import symbols
from netsim._engine.steady_stage import steady_tube
from netsim._symbolic import balances
from netsim._symbolic.symbol_table import SymbolTable
from netsim._tracer.exact import Response
from netsim._tracer.signals import probe_shares
from netsim._units import base
from netsim._units.registry import TYPES

UNITS = {
    "cstr": unit("cstr", 0.8),
    "empty": unit("cstr", 0),
    "pfr": unit("pfr", 0.8),
    "side-fed": unit("pfr", 0.8, side_feed="side"),
    "pfr with a zone": unit("pfr", 0.8, **ZONE),
    "tanks": unit("tanks", 0.8, n=3),
    "fractional tanks": unit("tanks", 0.8, n=2.4, **ZONE),
    "backflow": unit("tanks", 0.8, n=3, backflow=0.7, **ZONE),
    "dispersion": unit("dispersion", 0.8, peclet=4),
    "dispersion with a zone": unit("dispersion", 0.8, peclet=4, **ZONE),
    "laminar": unit("laminar", 0.8),
}
COOLED = {"cooling": {"UA": 30, "temperature": 280}}
FLUIDS = {
    "liquid": ({}, {}),
    "cooled liquid": ({"heat_capacity": 40}, COOLED),
    "held gas": ({"phase": "gas"}, {"temperature": 400}),
    "cooled gas": ({"phase": "gas", "molar_heat_capacities": {"A": 45, "B": 30}}, COOLED),
}


def reactor(fields, fluid="liquid", **sections):
    fluid, thermal = FLUIDS[fluid]
    hot = {"temperature": 300} if fluid else {}
    feeds = {"feed": {"flow": 1.3, "concentrations": {"A": 1, "B": 0.2}, **hot}}
    if "side_feed" in fields:
        feeds["side"] = {"flow": 0.4, "concentrations": {"A": 0.5, "B": 0.7}, **hot}
    rate = "0.9*C_A^2" + ("*T/300" if fluid else "")
    heat = {"enthalpy": -800} if thermal is COOLED else {}
    spec = {"feeds": feeds, "fluid": fluid} | sections
    return chain(fields | thermal, reactions=law(rate, "A -> 2 B", **heat), **spec)


def printed(model):
    """The balances, and the equations that hold at every place, as `derive` writes them."""
    table = SymbolTable(model._network, {})
    names = sp.Symbol("z"), sp.Symbol("i")
    return balances.reacting_balances(table, names), [
        *balances.local_equations(table),
        *balances.enrichment_equations(table),
    ]


class Reader:
    """Evaluates printed equations. `measure(unit, part, where)` gives solved values by name."""

    def __init__(self, local, measure):
        self.local, self.measure = {str(left): right for left, right, _ in local}, measure

    def value(self, term, at):
        if isinstance(term, sp.Derivative):
            (x, *more), step = term.variables, 1e-3
            inner = sp.Derivative(term.expr, *more) if more else term.expr
            far, near = (
                self.value(inner, at | {x.name: at[x.name] + h})
                - self.value(inner, at | {x.name: at[x.name] - h})
                for h in (2 * step, step)
            )
            return (8 * near - far) / (12 * step)
        if isinstance(term, sp.Integral):
            name = term.variables[0].name
            return integrate.quad(lambda x: self.value(term.function, at | {name: x}), 0, 1, epsrel=1e-6)[0]
        if term.is_Symbol and term.name in at:
            return at[term.name]
        if term.is_Symbol or isinstance(term, sp.core.function.AppliedUndef):
            return self.named(
                term.name.replace("_j,", f"_{at['j']},"), [self.value(x, at) for x in term.args]
            )
        if term.is_Number or not term.args:
            return float(term)
        args = [self.value(arg, at) for arg in term.args]
        return sum(args) if term.is_Add else np.prod(args) if term.is_Mul else float(term.func(*args))

    def named(self, name, where):
        if name.startswith("f_"):
            factor = sp.sympify(self.local.get(name, 1))
            return float(factor.xreplace({s: self.named(s.name, ()) for s in factor.free_symbols}))
        stem, owner, part = re.fullmatch(r"([CNr]_[AB],|q_rxn,|[ThV]_|phi_|kappa_)(\w+),?(.*)", name).groups()
        known = dict(self.measure(owner, part, tuple(where)))

        def look_up(name):
            if name not in known:
                known[name] = float(
                    self.local[name].xreplace({s: look_up(s.name) for s in self.local[name].free_symbols})
                )
            return known[name]

        return look_up(stem.rstrip(",_"))

    def residual(self, equation, **at):
        terms = [self.value(term, at) for term in sp.Add.make_args(equation.left - equation.right)]
        # A gradient that is set to zero is measured against what it is the gradient of.
        size = self.value(equation.left.expr, at) if isinstance(equation.left, sp.Derivative) else 0.1
        return abs(sum(terms)) / (sum(map(abs, terms)) + abs(size))


def steady_profiles(solution):
    """The solved state at any place in a unit, by interpolating its cells or following its tube."""
    system, state = solution.system, solution.state

    def fitted(x, values):
        fits = [Chebyshev.fit(x, column, 13, domain=[0, 1]) for column in values.T]
        return lambda z: np.array([fit(z) for fit in fits])

    @cache
    def profile(owner, part):
        cells = system.cells_of[owner]
        zones = 1 + ("stagnant.flow" in solution.network.values[owner])
        holding = cells[system.holdup[cells] > 0]["stagnant" in part :: zones]
        for tube in system.mesh.tubes:
            parcel, growth = steady_tube(system, tube).parcel, np.expm1(tube.dilution * tube.delay)

            def along(z, radius=0.0, tube=tube, parcel=parcel, growth=growth):
                age = (
                    np.log1p(growth * z) / tube.dilution
                    if tube.dilution
                    else tube.delay * z / (1 - radius**2)
                )
                return parcel.at_ages(state[tube.inlet], np.array([0, age]))[-1]

            return along
        if system.mesh.is_refinable:
            return fitted(system.position[holding], state[holding])
        n = solution.network.values[owner]["n"]
        if "bank" in part:
            return fitted(bank(n % 1)[0], state[holding[int(n) :]])
        return lambda i: state[holding[round(i) - 1]]

    def measure(owner, part, where):
        if not where:
            name = f"{owner}.{part}" if f"{owner}.{part}" in system.mesh.outlets else owner
            own = state[system.mesh.outlets[name]]
        else:
            own = profile(owner, part)(*where)
        found = dict(zip(["N_A", "N_B"] if solution.chemistry.is_gas else ["C_A", "C_B"], own))
        found["kappa"] = solution.chemistry.fluid.relative_capacity(own)
        return found | ({"T": float(solution.chemistry.temperature(own))} if len(own) > 2 else {})

    return measure


def without_ghosts(equations, count):
    """Each tank's balance, with the values beyond the ends taken from the printed end conditions."""
    ghosts, found = {}, []
    for equation in equations:
        calls = (equation.left - equation.right).atoms(sp.core.function.AppliedUndef)
        if beyond := [call for call in calls if call.args in ((0,), (count + 1,))]:
            (ghosts[beyond[0]],) = sp.solve(equation.left - equation.right, beyond[0])
        else:
            found.append(equation)
    each = (e._replace(right=e.right.subs("i", i)) for e in found for i in range(1, count + 1))
    return [e._replace(right=e.right.xreplace(ghosts)) for e in dict.fromkeys(each)]


def across(share):
    return {"ϱ": share / 2, "ω": share}


def worst_steady_residual(model):
    (equations, local), solution = printed(model), model.steady()._solution
    if count := int(model._network.values["u0"].get("n", 0)):
        equations = without_ghosts(equations, count)
    reader, ends = Reader(local, steady_profiles(solution)), {"at the inlet": 0.0, "at the outlet": 1.0}
    return max(
        reader.residual(equation, j=species, z=ends.get(equation.note, z), **across(z))
        for equation in equations
        for species, z in (("A", 0.3), ("B", 0.85))
    )


@pytest.mark.parametrize("fluid", FLUIDS)
@pytest.mark.parametrize("name", UNITS)
def test_the_printed_balances_vanish_on_the_steady_state(name, fluid):
    assert worst_steady_residual(reactor(UNITS[name], fluid)) < 2e-6


@pytest.mark.parametrize("fluid", FLUIDS)
def test_and_so_do_those_of_the_fittings(fluid):
    extra = loop(2, "u0") | {
        "skip": {"type": "bypass", "around": "u0", "fraction": 0.2},
        "beside": unit("cstr", 0.4),
        "pocket": unit("dead"),
        "tee": {"type": "junction"},
        "drain": {"type": "outlet"},
    }
    streams = ["feed -> u0 -> tee -> outlet", {"from": "tee", "to": "drain", "fraction": 0.3}]
    if "gas" in fluid:
        streams += [{"from": "tee", "to": "beside", "fraction": 0.2}, "beside -> u0"]
    else:
        extra["swap"] = {"type": "exchange", "between": ["u0", "beside"], "flow": 0.5}
    assert worst_steady_residual(reactor(UNITS["cstr"], fluid, extra=extra, streams=streams)) < 1e-9


@pytest.mark.parametrize("fluid", FLUIDS)
def test_the_printed_balances_of_a_batch_vanish_on_its_course(fluid):
    feeds = {"feed": {"flow": 0.6, "until": 1, "concentrations": {"A": 1, "B": 0.2}}}
    feeds["feed"] |= {"temperature": 300} if fluid != "liquid" else {}
    charge = {"initial": {"concentrations": {"A": 0.3, "B": 0.9}}}
    model = reactor(unit("batch", 0.8, **charge), fluid, feeds=feeds, streams=["feed -> u0"])
    times = np.add.outer([0.5, 1.5], 1e-3 * np.arange(-2, 3)).ravel()
    course = model.transient(times)

    def measure(owner, part, where):
        if owner == "feed":
            return {"C_A": 1, "C_B": 0.2, "N_A": 1, "N_B": 0.2, "T": 300}
        row = abs(times - where[0]).argmin()
        found = {key: course[f"u0.{key}"][row] for key in ("C_A", "C_B", "T") if key in course.values}
        found["V"] = course["u0.volume"][row]
        if "gas" in fluid:
            # A weighs twice B, so a volume of the feed weighs 2.2, and one of the charge 1.5.
            charged, fed = 0.8 * (300 / 400 if fluid == "held gas" else 1), 0.6 * min(where[0], 1)
            assert found["V"] * (2 * found["C_A"] + found["C_B"]) == pytest.approx(1.5 * charged + 2.2 * fed)
            found |= {f"N_{j}": found[f"C_{j}"] * found["V"] / (charged + fed) for j in "AB"}
        return found

    equations, local = printed(model)
    reader = Reader(local, measure)
    assert max(reader.residual(e, j=j, t=t) for e in equations for j, t in (("A", 0.5), ("B", 1.5))) < 1e-6


@pytest.mark.parametrize("fluid", FLUIDS)
def test_and_those_of_a_separator(fluid):
    extra = {"settler": {"type": "separator", "underflow": "u0", "capture": {"B": 0.7}}}
    streams = ["feed -> u0 -> settler -> outlet", {"from": "settler", "to": "u0", "fraction": 0.3}]
    assert worst_steady_residual(reactor(UNITS["cstr"], fluid, extra=extra, streams=streams)) < 1e-9


def test_every_type_is_among_those_tested():
    tested = {fields["type"] for fields in UNITS.values()} | {"batch"}
    assert {
        name for name, kind in TYPES.items() if type(kind).equations is not base.UnitType.equations
    } == tested


@pytest.fixture
def planted(monkeypatch):
    """Multiply one term of a type's statement."""

    def plant(name, key, symbol, factor):
        kind, stated = type(TYPES[name]), type(TYPES[name]).equations

        def equations(self, u):
            found = stated(self, u)
            scaled = copy.copy(u)
            setattr(scaled, symbol, factor * getattr(u, symbol))
            term = getattr(stated(self, scaled).balances[0], key)
            return found._replace(balances=[found.balances[0]._replace(**{key: term})])

        monkeypatch.setattr(kind, "equations", equations)
        forget_statements()

    yield plant
    forget_statements()


def forget_statements():
    base.compiled.cache_clear()
    base.is_plain.cache_clear()


@pytest.fixture
def added(monkeypatch):
    """Add a term to a type's statement."""

    def add(name, key, term):
        kind, stated = type(TYPES[name]), type(TYPES[name]).equations

        def equations(self, u):
            (moles,) = (found := stated(self, u)).balances
            return found._replace(balances=[moles._replace(**{key: getattr(moles, key) + term(u)})])

        monkeypatch.setattr(kind, "equations", equations)
        forget_statements()

    yield add
    forget_statements()


def fouling(u):
    """A loss that no unit has: not linear in C, and with a field inside it."""
    return -u.V * u.C**2 / (u.V + u.C)


@pytest.mark.parametrize("name", ["cstr", "pfr", "side-fed", "backflow", "dispersion", "laminar"])
def test_a_new_term_moves_the_print_and_every_number(name, added):
    """The same loss, written as a reaction for each species, is the independent value."""
    fields = {key: value for key, value in UNITS[name].items() if key != "stagnant"}
    reactions = law("0.9*C_A^2", "A -> 2 B") + [law(f"C_{j}^2/(0.8 + C_{j})", f"{j} ->")[0] for j in "AB"]
    feeds = {
        name: {"flow": 1, "concentrations": {"A": 1}}
        for name in ["feed", *filter(None, [fields.get("side_feed")])]
    }

    def numbers(model):
        return [*(model.steady()[f"C_{j}"] for j in "AB"), *model.transient([0.7, 1.5])["C_B"]]

    expected = numbers(chain(fields, reactions=reactions, feeds=feeds))
    model = chain(fields, reactions=reactions[:1], feeds=feeds)
    text, without = str(printed(model)), numbers(model)
    added(fields["type"], "source", fouling)
    assert numbers(model) == pytest.approx(expected, rel=1e-6)
    assert without != pytest.approx(expected, rel=1e-2)
    assert str(printed(model)) != text and worst_steady_residual(model) < 2e-6
    for by_hand in (model.tracer, model.derive):
        with pytest.raises(NotImplementedError, match="cannot take every term"):
            by_hand()


@pytest.mark.parametrize(
    ("name", "key", "term"),
    [
        ("cstr", "holdup", lambda u: u.V * u.C**2),
        ("cstr", "flux", lambda u: u.Q * u.C),
        ("cstr", "source", lambda u: u.Q * u.C * u.C_in),
        ("tanks", "flux", lambda u: -u.Q * u.dC_dz),
        ("pfr", "flux", lambda u: u.Q * u.C**2),
        ("pfr", "flux", lambda u: u.Q * u.z * u.C),
        ("pfr", "source", lambda u: u.z * u.r),
        ("laminar", "source", lambda u: u.radius * u.r),
    ],
)
def test_a_term_that_cannot_be_solved_is_an_error(name, key, term, added):
    added(name, key, term)
    with pytest.raises(NotImplementedError):
        reactor(UNITS[name]).steady()


@pytest.mark.parametrize(
    ("name", "key", "symbol", "factor"),
    [
        ("cstr", "source", "r", -sp.Rational(1, 10)),
        ("pfr", "source", "r", 2),
        ("side-fed", "source", "r", 2),
        ("tanks", "source", "r", 2),
        ("dispersion", "flux", "dC_dz", 2),
        ("laminar", "source", "V", 2),
    ],
)
def test_a_changed_statement_changes_the_print_and_the_numbers_alike(name, key, symbol, factor, planted):
    def outcome():
        model = reactor(UNITS[name])
        return str(printed(model)), model.steady()["C_A"], model.transient([30])["C_A"][0]

    before = outcome()
    planted(UNITS[name]["type"], key, symbol, factor)
    text, steady, late = outcome()
    assert text != before[0]
    assert abs(steady - before[1]) > 1e-3
    assert late == pytest.approx(steady, abs=1e-3)
    assert worst_steady_residual(reactor(UNITS[name])) < 2e-6


def test_a_changed_holdup_changes_the_course_in_time_and_stops_the_exact_kernel(planted):
    planted("cstr", "holdup", "V", 2)
    assert chain(unit("cstr")).transient([1])["C_A"][0] == pytest.approx(1 - np.exp(-0.5))
    with pytest.raises(NotImplementedError, match="cannot take every term"):
        chain(unit("cstr")).tracer([1])


def from_the_balances(kind, operating, from_side):
    """G(s) of one unit, from its statement alone."""
    u, s, statement = symbols(), sp.Symbol("s"), kind.statement(operating.zones, operating.is_inert)
    inert = {u.r: 0, u.wall: 0, u.C_in: int(not from_side), u.C_side: int(from_side)}

    def valued(term):
        term = sp.sympify(term).subs(inert)
        fields = (x for x in term.free_symbols if x.is_positive)
        return term.subs({x: sp.Rational(repr(float(operating.value_of(x.name)))) for x in fields})

    local, *zones = (valued(balance.source - s * balance.holdup) for balance in statement.balances)
    for zone, balance in zip(zones, statement.balances[1:]):
        local = local.subs(balance.state, sp.solve(zone, balance.state)[0])
    flux, entering = valued(statement.balances[0].flux), int(not from_side)
    terms = [local.subs(u.C, 0), local.diff(u.C), *(flux.diff(x) for x in (u.C, u.C_next, u.dC_dz))]
    at = sp.lambdify([s, u.z, u.radius], terms, "mpmath")

    def gain(s):
        supply, own, ahead, behind, diffusion = at(s, 0, 0)
        if flux == 0:
            return -supply / own
        if flux.has(u.radius):
            return mp.quad(
                lambda r: 2 * r * at(s, 0, r)[2] / operating.flow * mp.exp(own / at(s, 0, r)[2]), [0, 0.9, 1]
            )
        if "n" in operating.values:
            return staged_gain(operating.values["n"], own, ahead, behind)
        if diffusion:
            return dispersed_gain(own, ahead, diffusion, operating.options["boundaries"])

        def passed(z):
            return mp.exp(own * mp.quad(lambda y: 1 / at(s, y, 0)[2], [z, 1], method="gauss-legendre"))

        added = supply * mp.quad(passed, [0, 1], method="gauss-legendre") if supply else 0
        return (ahead * entering * passed(0) + added) / at(s, 1, 0)[2]

    return gain


def staged_gain(n, own, ahead, behind):
    whole, flow, fraction = int(n), ahead + behind, mp.mpf(n) % 1
    matrix = mp.diag([own / n] * whole)
    for i in range(whole - 1):
        for row, sign in ((i, -1), (i + 1, 1)):
            matrix[row, i] += sign * ahead
            matrix[row, i + 1] += sign * behind
    matrix[whole - 1, whole - 1] -= flow
    gain = mp.lu_solve(matrix, mp.matrix([-flow] + [0] * (whole - 1)))[whole - 1]
    # The mean of 1/(1 + x size) over Beta(f, 1 - f) is a hypergeometric function.
    return gain * mp.hyp2f1(1, fraction, 1, own / (n * flow))


def dispersed_gain(own, flow, diffusion, boundaries):
    """C = exp(root z), where diffusion root^2 + flow root = own."""
    falls, rises = (
        (-flow + sign * mp.sqrt(flow**2 + 4 * diffusion * own)) / (2 * diffusion) for sign in (1, -1)
    )
    if boundaries == "semi-infinite":
        return mp.exp(falls)
    if boundaries == "open":
        return flow / (diffusion * (falls - rises)) * mp.exp(falls)
    reflected = -falls / rises * mp.exp(falls)
    at_the_inlet = flow + diffusion * falls + reflected * mp.exp(-rises) * (flow + diffusion * rises)
    return flow * (mp.exp(falls) + reflected) / at_the_inlet


KERNELS = {name: fields for name, fields in UNITS.items() if name != "empty"} | {
    f"{boundaries} at {peclet}": unit("dispersion", 0.8, peclet=peclet, boundaries=boundaries, **ZONE)
    for boundaries in ("closed", "open", "semi-infinite")
    for peclet in (1e-3, 7, 1e5)
}
TWO_ZONES = [
    {"volume": 0.3, "flow": 0.5},
    {"volume": 0.6, "flow": 0.1, "tracer": {"decay": 0.05, "retardation": 3}},
]
KERNELS |= {
    "two zones": unit("dispersion", 0.8, peclet=4, stagnant=TWO_ZONES),
    "only zones": unit("tanks", 0, n=2, stagnant=TWO_ZONES),
    "open": unit("dispersion", 0.8, peclet=4, boundaries="open"),
    "nearly mixed": unit("dispersion", 0.8, peclet=1e-5),
}


@pytest.mark.parametrize("tracer", [{}, {"decay": 0.7, "retardation": 1.6}], ids=["inert", "fading"])
@pytest.mark.parametrize(("name", "feed"), [*((name, 0) for name in KERNELS), ("side-fed", 1)])
def test_the_exact_kernels_and_their_moments_solve_the_balances(name, feed, tracer):
    network = reactor(KERNELS[name], tracer=tracer)._network
    response = Response(network, {feed: 1}, probe_shares(network, None))
    points = np.array([0.01, 0.7 + 2j, 9 - 4j])
    with mp.workdps(30):
        gain = from_the_balances(*network.operating(network.topology.index["u0"], True), from_side=bool(feed))
        expected = [complex(gain(mp.mpc(s))) for s in points]
        step = mp.mpf("1e-12" if name == "laminar" else "1e-10")
        final, first, second = (mp.re(gain(k * step)) for k in range(3))
        mean, variance = mp.log(final / first) / step, mp.log(final * second / first**2) / step**2
    assert response.transfer(points) * response.gain == pytest.approx(expected, rel=1e-10)
    assert response.mean == pytest.approx(float(mean), rel=1e-6)
    assert response.variance == (
        np.inf if name == "laminar" and not tracer else pytest.approx(float(variance), rel=1e-5, abs=1e-8)
    )


@pytest.mark.parametrize("name", ["tanks", "backflow", "dispersion with a zone", "open at 7"])
def test_a_derived_variance_is_that_of_the_balances(name):
    model = chain(KERNELS[name])
    with mp.workdps(30):
        gain = from_the_balances(*model._network.operating(1), from_side=False)
        variance = mp.re(mp.diff(lambda s: mp.log(gain(s)), 0, 2))
    assert float(model.derive()["variance"]) == pytest.approx(float(variance), rel=1e-9)


def test_only_a_units_own_file_asks_for_its_type():
    """The search and the analysis write specs, as a user does, and the flowsheet draws the icons."""
    asking = re.compile(r"""(type|kind)\.(name|icon) (==|!=|in|not in) ["(]|\["type"\] (==|!=|in) """)
    files = [path for path in (ROOT / "netsim").rglob("*.py") if path.parent.name not in ("_record", "_data")]
    assert len(files) > 100
    assert [path.name for path in files if asking.search(path.read_text("utf-8"))] == []
