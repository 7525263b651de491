import math

import numpy as np
import pytest
from networks import ZONE, chain, law, loop, random_network, unit
from scipy import integrate, optimize, special

import netsim

close = pytest.approx


def tank(entering, damkohler):
    """Second order."""
    return (math.sqrt(1 + 4 * damkohler * entering) - 1) / (2 * damkohler)


def cooled(coolant=300, volume=100, **sections):
    return chain(
        unit("cstr", volume, cooling={"UA": 5e4, "temperature": coolant}),
        reactions=[{"equation": "A -> B", "k": "7.2e10*exp(-8750/T)", "enthalpy": -5e4}],
        feeds={"feed": {"flow": 100, "concentrations": {"A": 1}, "temperature": 350}},
        fluid={"heat_capacity": 239},
        **sections,
    )


@pytest.mark.parametrize(
    ("name", "left"),
    [
        ("bypass_dead", 0.2 + 0.8**2 / (0.8 + 0.7 * 2)),
        ("exchange", 1 / (1.1 + 0.8 * 2 - 0.01 / (0.1 + 0.2 * 2))),
        ("cstr_pfr", math.exp(-0.8) / 2.2),
        ("pfr_cstr", math.exp(-0.8) / 2.2),
        ("parallel_pfrs", 0.6 * math.exp(-1) + 0.4 * math.exp(-3.5)),
        ("pfr_cstr_parallel", 0.6 * math.exp(-1) + 0.4 / 4.5),
        ("laminar", 2 * special.expn(3, 1)),
        ("tanks_stagnant", (1 + 2 * (0.7 + 0.15 / 1.1) / 3) ** -3),
    ],
)
def test_first_order_closed_forms(name, left):
    assert netsim.load(name, k=2).steady()["C_A"] == close(left, rel=1e-9)


@pytest.mark.parametrize("ratio", [0, 1, 30, 1e6])
def test_recycle(ratio):
    x = netsim.load("recycle_pfr", R=ratio, k=2).steady()["X_A"]
    assert (ratio + 1) * math.log1p(x / ((ratio + 1) * (1 - x))) == close(2, rel=1e-8)


@pytest.mark.parametrize(("n", "k"), [(0.4, 3), (4.7, 3), (2.5, 1e4)])
def test_real_n_is_exact_for_first_order(n, k):
    assert netsim.load("tanks", N=n, k=k).steady()["C_A"] == close((1 + k / n) ** -n, rel=1e-8)


@pytest.mark.parametrize("n", [1.99999, 2, 2.00001])
def test_real_n_is_continuous(n):
    assert chain(unit("tanks", 10, n=n), reactions=law("C_A^2")).steady()["C_A"] == close(
        tank(tank(1, 5), 5), rel=1e-4
    )


@pytest.mark.parametrize(("peclet", "k"), [(1e-6, 2), (8, 2), (1e5, 2), (1e5, 30)])
def test_dispersion_has_danckwerts_ends(peclet, k):
    a = math.sqrt(1 + 4 * k / peclet)
    left = 4 * a * math.exp(peclet * (1 - a) / 2) / ((1 + a) ** 2 - (1 - a) ** 2 * math.exp(-a * peclet))
    model = chain(unit("dispersion", peclet=peclet, boundaries="open"), reactions=law(f"{k}*C_A"))
    assert model.steady()["C_A"] == close(left, rel=1e-8 if k == 2 else 1e-5, abs=0)


def test_second_order_dispersion_against_collocation():
    solved = integrate.solve_bvp(
        lambda z, y: [y[1], 5 * (y[1] + 4 * y[0] ** 2)],
        lambda a, b: [a[0] - a[1] / 5 - 1, b[1]],
        np.linspace(0, 1, 50),
        np.ones((2, 50)) / 2,
        tol=1e-9,
        max_nodes=100_000,
    )
    assert chain(unit("dispersion", peclet=5), reactions=law("4*C_A^2")).steady()["C_A"] == close(
        solved.y[0, -1], rel=1e-8
    )


@pytest.mark.parametrize(
    ("fields", "rate", "left"),
    [
        (unit("cstr"), "1.5", 0),
        (unit("cstr"), "0.4", 0.6),
        (unit("pfr", 3), "sqrt(C_A)", 0),
        (unit("pfr"), "sqrt(C_A)", 0.25),
        (unit("laminar"), "0.6", 0.49),
        (unit("dispersion", peclet=8), "3", 0),
        (unit("tanks", n=50), "2", 0),
    ],
)
def test_species_run_out(fields, rate, left):
    steady = chain(fields, reactions=law(rate)).steady()
    assert (steady["C_A"], steady["C_B"]) == close((left, 1 - left), abs=1e-9)


def test_an_exhausted_species_is_used_as_fast_as_it_forms():
    steady = chain(unit("pfr", 3), reactions=law("0.2*C_A") + law("2", "B -> C")).steady()
    assert (steady["C_B"], steady["C_C"]) == close((0, 1 - math.exp(-0.6)), abs=1e-9)


@pytest.mark.parametrize(
    ("kind", "rate", "equation"), [("pfr", "C_A/C_B", "A -> B"), ("cstr", "C_A", "A -> 2 A")]
)
def test_no_answer_is_given_that_does_not_balance(kind, rate, equation):
    with pytest.raises(netsim.SolveError):
        chain(unit(kind, 3), reactions=law(rate, equation)).steady()


def test_reversible_basis_and_heat():
    assert chain(unit("pfr"), reactions=[{"equation": "A <=> B", "k": 2, "K": 4}]).steady()["X_A"] == close(
        0.8 * -math.expm1(-2.5)
    )
    feeds = {"feed": {"flow": 1, "concentrations": {"A": 1}, "temperature": 300}}
    reactions = law("C_A^2", "2A -> D", basis="A", enthalpy=-100)
    steady = chain(unit("cstr"), reactions=reactions, feeds=feeds, fluid={"heat_capacity": 2}).steady()
    assert (steady["C_A"], steady["T"]) == close((tank(1, 1), 300 + 50 * (1 - tank(1, 1))))


def test_held_temperatures_and_reactions_in_some_units():
    units = unit("pfr", temperature=400), unit("cstr"), unit("cstr", temperature=300)
    steady = chain(*units, reactions=law("T/400*C_A", **{"in": ["u0", "u1"]})).steady()
    assert (steady["C_A"], steady["u1.T"], steady["T"]) == close((math.exp(-1) / 2, 400, 300))


def test_a_gas_expands():
    steady = chain(
        unit("pfr", 2), fed={"A": 1, "I": 1}, reactions=law("C_A", "A -> 3 B"), fluid={"phase": "gas"}
    ).steady()
    x = steady["X_A"]
    assert (-2 * math.log(1 - x) - x, steady["flow"]) == close((2, 1 + x))


def test_a_unit_that_no_flow_reaches():
    values = netsim.load("bypass_dead", beta=1).steady().to_dict()["values"]
    assert (values["tank.C_A"], values["X_A"]) == (None, 0)


def test_mixing_limits():
    model = chain(unit("pfr"), unit("cstr"), reactions=law("C_A^2"))
    assert model.steady(mixing="segregated")["C_A"] == close(math.exp(2) * special.exp1(2), rel=1e-8)
    assert model.steady(mixing="maximum")["C_A"] == close(1 / (1 / tank(1, 1) + 1), rel=1e-8)


def test_mixing_limits_hold_on_each_pass_to_a_separator():
    extra = {"sep": {"type": "separator", "underflow": "u0", "capture": {"A": 0.8}}}
    streams = ["feed -> u0 -> sep -> outlet", {"from": "sep", "to": "u0", "flow": 0.5}]
    model = chain(unit("cstr", 1.5), extra=extra, streams=streams, reactions=law("C_A^2"))

    def leaving(one_pass):
        # Of the 1.5 volumes that reach the separator, 0.8 of the A returns and 0.2 leaves in one volume.
        return 0.3 * optimize.brentq(lambda c: one_pass((1 + 1.2 * c) / 1.5) - c, 1e-3, 2, xtol=1e-13)

    apart = leaving(lambda c: math.exp(1 / c) * special.exp1(1 / c))
    assert model.steady(mixing="segregated")["C_A"] == close(apart, rel=1e-7)
    assert model.steady(mixing="maximum")["C_A"] == close(leaving(lambda c: tank(c, 1)), rel=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_first_order_does_not_depend_on_mixing(seed):
    model, _ = random_network(seed, law("0.4*C_A") + law("0.2*C_B", "B -> C"), size=4)
    network = model.steady()["C_B"]
    assert [model.steady(mixing=limit)["C_B"] for limit in ("segregated", "maximum")] == close(
        [network] * 2, abs=2e-8
    )


@pytest.mark.parametrize("seed", range(4))
def test_moieties_are_conserved(seed):
    reactions = [*law("C_A*sqrt(C_B)", "A + 2 B -> C"), {"equation": "C <=> 2 D", "k": 1, "K": 0.5}]
    values = random_network(seed, reactions, {"A": 1, "B": 3})[0].steady().values
    for name in ("", "u1.", "u3."):
        a, b, c, d = (values[f"{name}C_{species}"] for species in "ABCD")
        assert (a + c + d / 2, b + 2 * c + d) == close((1, 3), rel=1e-8)


def test_an_isola():
    model = chain(unit("cstr", 30), reactions=law("C_A*C_B^2", "A + 2 B -> 3 B") + law("0.04*C_B", "B -> C"))
    gap = math.sqrt(1 - 4 * 2.2**2 / 30)
    assert [state.values["X_A"] for state in model.steady(all_states=True).states] == close(
        [0, (1 - gap) / 2, (1 + gap) / 2]
    )


def test_steady_is_where_a_start_up_settles():
    # The tank's balance has the roots 1, 2 and 5, and the feed is above them all.
    model = chain(unit("cstr", 36), fed={"A": 10}, reactions=law("C_A/(1 + C_A)^2"))
    assert model.steady()["C_A"] == close(5)
    assert [(s.values["C_A"], s.stable) for s in model.steady(all_states=True).states] == [
        (close(5), True),
        (close(2), False),
        (close(1), True),
    ]


def test_an_oscillation_is_reported():
    with pytest.raises(netsim.SolveError, match="oscillates"):
        cooled(305).steady()


def test_start_up_has_true_delays():
    times = np.array([0.5, 1.5, 4])
    found = chain(unit("pfr"), unit("cstr"), reactions=law("C_A")).transient(times)["C_A"]
    np.testing.assert_allclose(found, (times > 1) * math.exp(-1) / 2 * -np.expm1(-2 * (times - 1)), atol=1e-7)


@pytest.mark.parametrize(
    ("fields", "sections"),
    [
        (unit("laminar"), {}),
        (unit("pfr", **ZONE), {}),
        (unit("pfr"), {"extra": loop(2, "u0")}),
        (unit("tanks", n=2), {"fluid": {"phase": "gas"}}),
    ],
)
def test_start_up_ends_in_the_steady_state(fields, sections):
    model = chain(fields, reactions=law("2*C_A^2", "A -> 2 B"), **sections)
    assert model.transient([40])["C_A"][0] == close(model.steady()["C_A"], abs=2e-6)


def test_a_batch_that_is_filled_and_left():
    feeds = {"feed": {"flow": 1, "until": 2, "concentrations": {"A": 1}}}
    found = chain(unit("batch", 0), feeds=feeds, streams=["feed -> u0"], reactions=law("C_A")).transient(
        [1, 3]
    )
    np.testing.assert_allclose(found["C_A"], [1 - math.exp(-1), (1 - math.exp(-2)) / 2 / math.e])
    np.testing.assert_allclose(found["u0.volume"], [1, 2])


def test_design_meets_targets_on_any_branch():
    found = cooled(volume="V", parameters={"V": 20}).design({"V": (10, 1000)}, target="X_A = 0.5")
    temperature = (23900 * 350 + 5e4 * 300 + 2.5e6) / (23900 + 5e4)
    assert found["V"] == close(100 / (7.2e10 * math.exp(-8750 / temperature)))
    assert "unstable" in found.warnings[0]


def test_the_best_recycle_for_autocatalysis():
    best = optimize.minimize_scalar(
        lambda r: (r + 1) * math.log((1 + 0.01 * r) / (0.01 * r)), bounds=(0.01, 10)
    )
    model = chain(
        unit("pfr", "V"),
        extra=loop("R", "u0"),
        reactions=law("C_A*C_P", "A + P -> 2 P"),
        parameters={"V": 1, "R": 1},
    )
    found = model.design({"V": (1, 50), "R": (0.01, 10)}, target="X_A = 0.99", minimize="V")
    assert (found["V"], found["R"]) == (close(best.fun), close(best.x, rel=1e-2))


def test_the_most_intermediate_and_a_target_out_of_reach():
    model = chain(unit("pfr", "V"), reactions=law("C_A") + law("C_B/2", "B -> C"), parameters={"V": 1})
    assert model.design({"V": (0, 1000)}, maximize="C_B")["V"] == close(2 * math.log(2), rel=1e-5)
    with pytest.raises(netsim.SolveError, match=r"C_B = 0\.5 "):
        model.design({"V": (0, 10)}, target="C_B = 0.6")


def test_a_sweep_is_a_grid_with_the_last_fastest():
    found = netsim.load("cstr").sweep({"k": [1, 2], "tau": "1:3:3"}, show="C_B/C_A")
    np.testing.assert_allclose(found["C_B/C_A"], [1, 2, 3, 2, 4, 6])


def test_design_on_awkward_ranges():
    assert netsim.load("cstr").design({"tau": (0, 1e11)}, target="X_A = 0.9")["tau"] == close(9)
    model = chain(unit("tanks", n="n", backflow=1), reactions=law("C_A"), parameters={"n": 2})
    with pytest.raises(netsim.InputError, match="whole"):
        model.design({"n": (1, 9.5)}, maximize="X_A")


def test_the_edge_of_washout_is_steady():
    assert chain(unit("cstr"), reactions=law("C_A*C_B", "A + B -> 2 B")).steady()["C_A"] == 1


def test_impossible_temperatures_are_errors():
    feeds = {"feed": {"flow": 1, "concentrations": {"A": 1}, "temperature": 300}}
    with pytest.raises(netsim.SolveError, match="absolute zero"):
        chain(
            unit("pfr"), reactions=law("C_A", enthalpy=5000), feeds=feeds, fluid={"heat_capacity": 1}
        ).steady()
    with pytest.raises(netsim.InputError, match="adds two temperatures"):
        chain(unit("cstr", temperature="T0 + dT"), parameters={"T0": "25 degC", "dT": "10 degC"})


def test_a_misspelt_charge_gets_a_warning():
    model = chain(unit("cstr", initial={"concentrations": {"a": 1}}), reactions=law("C_A"))
    assert "Did you mean 'A'" in model.check().warnings[0]
