"""Gases, heat and vessels that fill, against balances written and integrated here."""

import math

import numpy as np
import pytest
import sympy as sp
from networks import ZONE, chain, law, loop, unit
from scipy import integrate, optimize

import netsim

close = pytest.approx
GAS = {"phase": "gas"}


def fed(temperature=300, flow=1, **concentrations):
    return {"flow": flow, "concentrations": concentrations or {"A": 1}, "temperature": temperature}


def solved(change, start, end):
    return integrate.solve_ivp(change, (0, end), start, method="LSODA", rtol=1e-11, atol=1e-13).y[:, -1]


@pytest.mark.parametrize("fluid", [GAS, GAS | {"heat_capacity": 30}])
def test_a_quench_mixes_by_moles(fluid):
    feeds = {"feed": fed(900, A=1), "cold": fed(300, I=3)}
    streams = ["feed -> u0 -> outlet", "cold -> u0"]
    model = chain(unit("pfr", 2), feeds=feeds, streams=streams, fluid=fluid, reactions=law("(T/450)^5*C_A"))
    steady = model.steady()
    assert (steady["T"], steady["flow"], steady["X_A"]) == close((450, 2, 1 - math.exp(-1)))
    assert (model.tracer([1]).mean, model.check().flow) == close((1, 2))


@pytest.mark.parametrize("method", ["auto", "ode"])
def test_a_tracer_sees_a_hot_gas(method):
    model = chain(
        unit("pfr", temperature=600), unit("cstr", temperature=900), feeds={"feed": fed()}, fluid=GAS
    )
    found = model.tracer([0.4, 1], method=method, inlet=([0], [1]))
    np.testing.assert_allclose(found.F, [0, 1 - math.exp(-1.5)], atol=1e-6)
    assert found.response == close(found.F / 3, abs=1e-6)
    assert float(model.derive()["mean"]) == close(5 / 6)


def test_a_tracer_sees_the_profile_of_a_cooled_gas():
    cooling, sections = {"cooling": {"UA": 2, "temperature": 900}}, {"fluid": GAS | {"heat_capacity": 1}}
    sections["feeds"] = {"feed": fed()}
    stay = integrate.quad(lambda z: 300 / (900 - 600 * math.exp(-2 * z)), 0, 1)[0]
    assert chain(unit("pfr", **cooling), **sections).tracer([1]).mean == close(stay)
    taus = np.array([300 / 600, 300 / 750]) / 2
    found = chain(unit("tanks", n=2, **cooling), **sections).tracer([1])
    assert (found.mean, found.variance, found.warnings) == (close(taus.sum()), close(taus @ taus), ())
    assert "unevenly" in chain(unit("dispersion", peclet=5, **cooling), **sections).tracer([1]).warnings[0]


def test_a_fit_finds_the_volume_of_a_hot_tank():
    times, parameters = np.linspace(0, 3, 100), {"V": {"value": 5, "fit": True}}
    model = chain(unit("cstr", "V", temperature=900), feeds={"feed": fed()}, fluid=GAS, parameters=parameters)
    # Two units of tracer in a tank of volume 2, with an outflow of 3.
    run = netsim.Run(times, np.exp(-1.5 * times), input="pulse", baseline=0)
    assert [netsim.fit(model, run, mass=mass).parameters["V"].value for mass in (None, 2)] == close([2, 2])


@pytest.mark.parametrize("limit", ["segregated", "maximum"])
def test_first_order_in_an_expanding_gas_does_not_depend_on_mixing(limit):
    units = unit("tanks", n=3), unit("pfr"), unit("cstr")
    model = chain(*units, reactions=law("C_A", "A -> 3 B"), fluid=GAS)
    assert model.steady(mixing=limit)["X_A"] == close(model.steady()["X_A"], rel=1e-7)


@pytest.mark.parametrize("thermal", [{}, {"cooling": {"UA": 150, "temperature": 500}}, {"temperature": 450}])
def test_molar_heat_capacities(thermal):
    """In molar flows and T, as textbooks have it. A -> 2 B takes up 2000 J at 298.15 K."""

    def change(_, x):
        a, b, temperature, _ = x
        rate = 2 * (temperature / 400) ** 3 * a / (a + b) * 400 / temperature
        absorbed = rate * (2000 + (2 * 40 - 100) * (temperature - 298.15))
        added = 150 * (500 - temperature) if "cooling" in thermal else absorbed if thermal else 0
        return [-rate, 2 * rate, (added - absorbed) / (100 * a + 40 * b), added]

    held = thermal.get("temperature", 400)
    a, _, temperature, duty = solved(change, [1, 0, held, 100 * (held - 400)], 1)
    fluid = GAS | {"molar_heat_capacities": {"A": 100, "B": 40}}
    reactions = law("2*(T/400)^3*C_A", "A -> 2 B", enthalpy=2000)
    values = (
        chain(unit("pfr", **thermal), feeds={"feed": fed(400)}, fluid=fluid, reactions=reactions)
        .steady()
        .values
    )
    assert (values["X_A"], values["T"], values.get("u0.duty", 0)) == close((1 - a, temperature, duty))


@pytest.mark.parametrize(
    ("fluid", "words"),
    [
        (GAS | {"molar_heat_capacities": {"A": 1}}, "none for B"),
        (GAS | {"molar_heat_capacities": {"A": 1, "B": 1, "b": 1}}, "'b'"),
        (GAS | {"molar_heat_capacities": {"A": 1, "B": 1}, "heat_capacity": 1}, "not both"),
        ({"molar_heat_capacities": {"A": 1, "B": 1}}, "for a gas"),
    ],
)
def test_mistakes_in_molar_heat_capacities(fluid, words):
    with pytest.raises(netsim.InputError, match=words):
        chain(unit("cstr"), feeds={"feed": fed()}, fluid=fluid, reactions=law("C_A"))


@pytest.mark.parametrize("thermal", [{"temperature": 320}, {"cooling": {"UA": 3, "temperature": 280}}])
@pytest.mark.parametrize(
    "fields",
    [
        unit("cstr", 0),
        unit("tanks", n=2.5, **ZONE),
        unit("pfr"),
        unit("laminar"),
        unit("dispersion", peclet=3),
    ],
)
def test_the_duty_closes_the_energy_balance(fields, thermal):
    sections = {"feeds": {"feed": fed()}, "fluid": {"heat_capacity": 4}, "extra": loop(1, "u0")}
    steady = chain(fields | thermal, reactions=law("C_A^2", enthalpy=-50), **sections).steady()
    assert steady["u0.duty"] == close(4 * (steady["T"] - 300) - 50 * steady["X_A"])


def test_a_duty_with_no_heat_capacity_is_known_only_if_the_feed_needs_no_heat():
    models = [
        chain(unit("cstr", temperature=held), feeds={"feed": fed()}, reactions=law("C_A", enthalpy=-50))
        for held in (300, 320)
    ]
    assert [model.steady().to_dict()["values"]["u0.duty"] for model in models] == [close(-25), None]


def test_the_duty_in_time():
    sections = {"fluid": {"heat_capacity": 4}, "reactions": law("C_A", enthalpy=-50)}
    times, charge = np.array([0, 0.4, 2]), {"concentrations": {"A": 1}}
    batch = chain(unit("batch", 2, temperature=300, initial=charge), feeds={}, streams=[], **sections)
    assert batch.transient(times)["u0.duty"] == close(-100 * np.exp(-times))
    tube = chain(unit("pfr", temperature=320), feeds={"feed": fed()}, **sections)
    assert tube.transient(times)["u0.duty"] == close(80 + 50 * np.expm1(-np.minimum(times, 1)))


def test_a_semibatch_is_cooled_in_all_its_volume():
    def change(t, x):
        moles, enthalpy, volume = x
        flow = 0.5 * (t < 2)
        return [flow - moles, flow * 4 * 350 + 50 * moles + 3 * (280 - enthalpy / 4 / volume), flow]

    moles, enthalpy, volume = solved(
        lambda t, x: change(2, x), solved(lambda t, x: change(0, x), [0, 1200, 1], 2), 1
    )
    fields = unit("batch", cooling={"UA": 3, "temperature": 280}, initial={"temperature": 300})
    sections = {"feeds": {"feed": fed(350, 0.5) | {"until": 2}}, "fluid": {"heat_capacity": 4}}
    found = chain(fields, streams=["feed -> u0"], reactions=law("C_A", enthalpy=-50), **sections).transient(
        [3]
    )
    assert (found["X_A"][0], found["T"][0]) == close((1 - moles, enthalpy / 4 / volume))


def test_a_gas_starts_up_by_pushing_out_what_it_forms():
    """The tank starts full of inert, and its outflow is the feed's and two moles for each that reacts."""

    def change(_, c):
        return [(1 - (1 + 2 * 2 * c[0]) * c[0]) / 2 - c[0]]

    (left,) = solved(change, [0], 1.5)
    found = chain(unit("cstr", 2), reactions=law("C_A", "A -> 3 B"), fluid=GAS).transient([1.5])
    assert (found["C_A"][0], found["flow"][0]) == close((left, 1 + 4 * left))


def test_a_hot_gas_leaves_a_tank_sooner():
    model = chain(unit("cstr", temperature=900), feeds={"feed": fed()}, fluid=GAS)
    assert model.transient([0.5])["C_A"][0] == close(-math.expm1(-1.5) / 3)


def test_a_closed_gas_swells():
    model = chain(
        unit("batch", 2, initial={"concentrations": {"A": 1}}),
        feeds={},
        streams=[],
        fluid=GAS,
        reactions=law("C_A", "A -> 3 B"),
    )
    assert model.transient([1])["u0.volume"][0] == close(2 * (3 - 2 / math.e))


@pytest.mark.parametrize(
    "ahead", [unit("pfr"), unit("cstr"), unit("laminar"), unit("pfr", **ZONE), unit("dispersion", peclet=5)]
)
def test_what_is_ahead_of_a_batch_or_has_passed_it_by_is_not_converted(ahead):
    """Every parcel reacts alike wherever it is, so X is that of a semibatch."""
    streams, times = ["feed -> u0 -> u1", {"from": "u0", "to": "u2", "fraction": 0.3}], np.array([0.5, 3])
    model = chain(ahead, unit("batch", 2), unit("batch", 0), streams=streams, reactions=law("C_A"))
    expected = 1 + np.expm1(-times) / times
    assert model.transient(times)["X_A"] == close(expected, abs=1e-3 if "stagnant" in ahead else 1e-6)


def test_what_leaves_beside_a_batch_is_not_converted():
    streams = ["feed -> u0", {"from": "feed", "to": "outlet", "fraction": 0.25}]
    found = chain(unit("batch"), streams=streams, reactions=law("C_A")).transient([2])
    assert found["X_A"][0] == close(0.75 * (1 + math.expm1(-2) / 2))


@pytest.mark.parametrize("rate", ["23*C_A^n", "23*C_A/(1 + 1e-20*C_A)"])
@pytest.mark.parametrize(
    ("units", "left"),
    [
        ([unit("pfr")], math.exp(-23)),
        ([unit("tanks", n=100)], 1.23**-100),
        ([unit("cstr", 0.1), unit("pfr", 0.9), unit("cstr", 0.1)], math.exp(-20.7) / 3.3**2),
    ],
)
def test_ten_logs_are_resolved_in_time(units, left, rate):
    model = chain(*units, fed={"A": 1e9}, reactions=law(rate), parameters={"n": 1})
    assert model.transient([8])["C_A"][0] == close(1e9 * left, rel=1e-4)


def test_a_reactant_that_runs_out_is_resolved_in_time():
    charge = {"concentrations": {"A": 1}}
    model = chain(unit("batch", initial=charge), feeds={}, streams=[], reactions=law("2*sqrt(C_A)"))
    assert model.transient([1 - 3e-5, 2])["C_A"] == close([9e-10, 0], rel=1e-2, abs=0)


@pytest.mark.parametrize("k", [1, 1e7])
def test_a_large_network_is_stepped_however_stiff_it_is(k):
    """A + B is a tracer, and a fast equilibrium shares it evenly."""
    model = chain(unit("tanks", n=600), reactions=[{"equation": "A <=> B", "k": k, "K": 1}])
    found, passed = model.transient([1, 3]), model.tracer([1, 3]).F
    assert found["C_A"] + found["C_B"] == close(passed, abs=1e-5)
    assert found["C_A"][1] == close(0.5 + 0.5 * (1 + 2 * k / 600) ** -600, abs=1e-5)


def test_a_state_at_a_trace_is_found():
    """Two of the three roots lie below a millionth of the feed."""

    def balance(c):
        return 1 - 2 * c - 6e7 * c / (1 + 1e7 * c) ** 2

    roots = [optimize.brentq(balance, *span, xtol=1e-20) for span in ((0.1, 1), (1e-7, 1e-3), (0, 1e-7))]
    found = chain(unit("cstr"), reactions=law("C_A + 6e7*C_A/(1 + 1e7*C_A)^2")).steady(all_states=True)
    assert [state.values["C_A"] for state in found.states] == close(roots, rel=1e-6, abs=0)
    assert "search" in str(found)


def reversible(*equations):
    return [{"equation": equation, "k": 1, "K": 1} for equation in equations]


@pytest.mark.parametrize(
    ("reactions", "fields", "is_proved"),
    [
        (law("C_A/(0.1 + C_A)"), unit("dispersion", peclet=3), True),
        (law("C_A") + law("C_B", "B -> C") + law("C_A^2", "2 A -> D"), unit("dispersion", peclet=3), True),
        (law("C_A*C_B", "A + B -> R") + law("C_R*C_B", "R + B -> S"), unit("tanks", n=2), True),
        (law("C_A*C_B", "A + B -> R") + law("C_R*C_B", "R + B -> S"), unit("tanks", n=2, backflow=1), False),
        (law("C_A*C_B", "A + B -> 2 B"), unit("cstr"), False),
        # Craciun and Feinberg's network, which is bistable at other rate constants.
        (reversible("A + B <=> P", "B + C <=> Q", "C <=> 2 A"), unit("cstr"), False),
    ],
)
def test_one_state_is_claimed_only_where_it_is_proved(reactions, fields, is_proved):
    found = chain(fields, fed={"A": 1, "B": 1}, reactions=reactions).steady(all_states=True)
    assert ("allow no other" in str(found)) is is_proved


def test_a_start_up_settles_with_a_fixed_flow_of_gas_as_a_true_volume():
    streams = ["feed -> u0 -> outlet", {"from": "u0", "to": "u1", "flow": 1}, "u1 -> outlet"]
    units = unit("cstr", temperature=600), unit("cstr", temperature=600)
    model = chain(*units, feeds={"feed": fed()}, streams=streams, fluid=GAS, reactions=law("C_A"))
    # The flow doubles, so the first tank holds it for 1/2, and half of it passes through the second.
    left = (1 + 1 / 2) / 2 / (1 + 1 / 2)
    found = model.transient([60])
    assert (found["X_A"][0], model.steady()["X_A"]) == close((1 - left, 1 - left))
    # The first tank fills with A at 2/2 + 1 a second, and sends half of what leaves it to the second.
    early = model.transient([0.4])
    assert early["u0.C_A"][0] == close(-math.expm1(-3 * 0.4) / 3) and early["u1.flow"][0] == close(1)
    assert not found.warnings


def test_a_gas_that_shrinks_below_a_fixed_flow_is_named():
    streams = ["feed -> u0 -> outlet", {"from": "u0", "to": "outlet", "flow": 0.8}]
    model = chain(
        unit("cstr", temperature=150), feeds={"feed": fed()}, streams=streams, fluid=GAS, reactions=law("C_A")
    )
    with pytest.raises(netsim.InputError, match=r"flow of 0\.8, but the gas that leaves it comes to 0\.5\."):
        model.steady()


def test_the_design_equation_of_a_hot_gas_gives_its_volume():
    feeds = {"feed": fed(400, A=0.5, N=0.5)}
    model = chain(unit("pfr", 2, temperature=600), feeds=feeds, fluid=GAS, reactions=law("C_A", "A -> 2 B"))
    text = model.derive().to_dict()["design_equations"][0]["text"]
    rate = sp.lambdify("X", sp.sympify(text.partition("=")[2]).subs("T", 600))
    assert 0.5 * integrate.quad(lambda x: 1 / rate(x), 0, model.steady()["X_A"])[0] == close(2)


def test_catalysis_through_an_intermediate_that_is_not_fed_is_found():
    reactions = law("C_A*C_B", "A + B -> C") + law("C_C", "C -> 2 B")
    states = chain(unit("cstr", 10), reactions=reactions).steady(all_states=True).states
    assert [state.values["C_A"] for state in states if state.stable] == close([11 / 90])


@pytest.mark.parametrize("kind", ["cstr", "pfr"])
@pytest.mark.parametrize("reaction", [{"equation": "H2 ->"}, {"stoichiometry": {"H2": 1}}])
def test_a_source_or_sink_brings_no_heat_but_its_enthalpy(kind, reaction):
    def model(enthalpy):
        return chain(
            unit(kind),
            reactions=[reaction | {"rate": 10, "enthalpy": enthalpy}],
            fluid={"phase": "gas", "molar_heat_capacities": {"H2": 29, "N2": 31}},
            feeds={"feed": {"flow": 1, "temperature": 800, "concentrations": {"H2": 20, "N2": 20}}},
        )

    assert model(0).steady()["T"] == pytest.approx(800, rel=1e-9)
    change = 290 if "stoichiometry" in reaction else -290
    # A tank heats the feed's capacity. Along a tube, the capacity changes as it is heated.
    rise = 6e4 / 1200 if kind == "cstr" else 6e4 / change * np.log(1 + change / 1200)
    assert model(-6000).steady()["T"] == pytest.approx(800 + rise, rel=1e-8)
    if kind == "cstr":
        assert model(0).transient([0.5, 3])["T"] == pytest.approx(800, rel=1e-5)
        module = {}
        exec(model(-6000).derive().to_python(), module)
        hydrogen = 20 + change / 29
        assert module["C_H2"]() == pytest.approx(40 * hydrogen / (hydrogen + 20) * 800 / (800 + rise))


@pytest.mark.parametrize(
    ("fluid", "captured", "passing"),
    [
        ({"heat_capacity": 1000}, 25 * (10 + 6), 25 * 24),
        ({"molar_heat_capacities": {"A": 70, "I": 20}}, 820, 480),
    ],
)
def test_a_gass_heat_goes_with_the_moles_that_a_separator_sends(fluid, captured, passing):
    """All of A and a fifth of I are heated by 100 K. `captured` and `passing` are the heat capacities."""
    spec = {
        "fluid": GAS | fluid,
        "feeds": {"feed": fed(A=10, I=30)},
        "units": {
            "sep": {"type": "separator", "underflow": "tank", "capture": {"A": 1}},
            "tank": unit("cstr", temperature=400),
        },
        "streams": [
            "feed -> sep -> outlet",
            {"from": "sep", "to": "tank", "fraction": 0.2},
            "tank -> outlet",
        ],
        "reactions": law("0*C_A", "A -> I"),
    }
    model = netsim.load(spec)
    mixed = 300 + 100 * captured / (captured + passing)
    steady, late = model.steady(), model.transient([80])
    assert (steady["tank.duty"], steady["T"], steady.warnings) == (close(100 * captured), close(mixed), ())
    assert (late["tank.duty"][0], late["T"][0]) == close((100 * captured, mixed))
    derived, module = model.derive(), {}
    exec(derived.to_python(), module)
    assert module["C_A"]() == close(10 * 300 / mixed)
    assert close(mixed) in list(derived.to_dict()["system"]["unknowns"].values())


def test_a_swelling_gas_may_be_drawn_from_a_batch():
    """The vessel holds one mole in each volume, so it gains what A -> 2 B forms and loses the draw."""

    def change(_, x):
        moles, volume = x
        return [-moles - 0.3 * moles / volume, moles - 0.3]

    moles, volume = solved(change, [1, 1], 2)
    pot, draw = (
        unit("batch", initial={"concentrations": {"A": 1}}),
        {"from": "u0", "to": "outlet", "flow": 0.3},
    )
    found = chain(pot, feeds={}, streams=[draw], fluid=GAS, reactions=law("C_A", "A -> 2 B")).transient([2])
    assert (found["C_A"][0], found["u0.volume"][0], found["flow"][0]) == close((moles / volume, volume, 0.3))


def test_the_front_of_a_swelling_gas_comes_on_time_and_is_owned_up_to():
    """A parcel of A -> 2 B has left exp(-5 t) of its A at the age t, and has swollen to 2 less that."""
    stay = optimize.brentq(lambda t: 2 * t + math.expm1(-5 * t) / 5 - 1, 0, 1)
    left = math.exp(-5 * stay)
    model = chain(unit("pfr"), fluid=GAS, reactions=law("5*C_A", "A -> 2 B"))
    found = model.transient(stay * np.array([0.8, 1, 1.2]))
    assert found["C_A"][[0, 2]] == close([0, left / (2 - left)], abs=1e-5)
    assert found["flow"][0] == close(2 - left**0.8, abs=1e-4)
    assert "A front in u0 is sharper than the mesh" in found.warnings[0]


@pytest.mark.parametrize("fluid", [GAS, {}])
def test_a_state_in_which_the_reactant_has_run_out_is_found(fluid):
    model = chain(
        unit("cstr"), fed={"A": 1, "B": 2}, fluid=fluid, reactions=law("1.2/(1 + 9*C_A)", "A + B -> C")
    )
    # Conversion x leaves C_A = 1 - x in a liquid, and 3 (1 - x)/(3 - x) in a gas.
    roots = np.roots([28, -31.2, 3.6] if fluid else [9, -10, 1.2])
    states = model.steady(all_states=True).states
    assert [state.values["X_A"] for state in states] == close([*sorted(roots), 1])
    assert [state.stable for state in states] == [True, False, True]


def test_a_gas_that_would_be_sucked_back_is_a_failure():
    feeds = {"feed": {"flow": 1, "until": 2, "concentrations": {"A": 1}}}
    with pytest.raises(netsim.SolveError, match=r"at t = 2, the gas that leaves u0 shrinks"):
        chain(unit("cstr"), feeds=feeds, fluid=GAS, reactions=law("C_A", "2 A -> B")).transient([5])
