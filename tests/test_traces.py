"""Species that are scarce beside the others, or that grow back from next to nothing."""

import numpy as np
import pytest
from networks import chain, law, loop, unit
from scipy import integrate

import netsim

MONOD = [{"stoichiometry": {"S": -2, "X": 1}, "rate": "0.5*C_S*C_X/(0.1 + C_S)"}]


@pytest.mark.parametrize("count", [1, 1e6, 1e14])
def test_a_count_of_organisms_leaves_the_chlorine_alone(count):
    reactions = law(0.3, "-> Cl") + law(0.1, "Cl ->") + law("50*C_N*C_Cl", "N ->")
    found = chain(unit("pfr"), reactions=reactions, fed={"N": count}).steady()
    assert (found["C_Cl"], found["C_N"] / count) == pytest.approx((0.2, np.exp(-5)), rel=1e-6)


@pytest.mark.parametrize(
    "source",
    [
        law("2e-13*C_N", "N -> N + P"),
        law("2e-13*C_N", "N -> P"),
        [{"stoichiometry": {"N": -1, "P": 4e-13}, "rate": "C_N"}],
    ],
    ids=["made by it", "slowly made of it", "a small yield"],
)
def test_a_trace_that_a_large_count_makes(source):
    found = chain(unit("cstr"), reactions=source + law("C_P^2", "P -> Q"), fed={"N": 1e13}).steady()
    # 2 = P + P^2
    assert (found["C_P"], found["C_Q"]) == pytest.approx((1, 1), rel=1e-7)


@pytest.mark.parametrize("logs", [10, 60, 200])
def test_the_survivors_of_a_kill_grow_back_on_time(logs):
    spec = {
        "parameters": {"kill": {"steps": [[0, logs], [1, 0]]}, "growth": {"steps": [[0, 0], [1, 1]]}},
        "units": {"pot": unit("batch", initial={"concentrations": {"N": 1e6}})},
        "reactions": law("kill*C_N", "N ->") + law("growth*C_N*(1 - C_N/1e6)", "-> N"),
    }
    half_grown = 1 + np.log(np.expm1(logs))
    assert netsim.load(spec).transient([half_grown])["C_N"] == pytest.approx(5e5, rel=1e-3)


@pytest.mark.parametrize("tanks", [1, 2])
def test_biomass_that_a_flood_nearly_washes_out_grows_back(tanks):
    def change(t, state, flow):
        substrate, log_biomass = state.reshape(2, -1)
        growth = 0.5 * substrate / (0.1 + substrate)
        brought = np.append(0, np.exp(-np.diff(log_biomass)))
        used = 2 * growth * np.exp(log_biomass)
        return np.append(-flow * np.diff(substrate, prepend=10) - used, flow * (brought - 1) + growth)

    times = np.linspace(100, 300, 21)
    start = np.repeat([0.025, np.log(5)], tanks)
    options = {"method": "LSODA", "rtol": 1e-10, "atol": 1e-12}
    flooded = integrate.solve_ivp(change, (0, 50), start, args=(1.5,), **options).y[:, -1]
    expected = integrate.solve_ivp(change, (50, 300), flooded, t_eval=times, args=(0.1,), **options).y[-1]

    tank = unit("cstr", initial={"concentrations": {"X": 5, "S": 0.025}})
    feed = {"flow": {"steps": [[0, 1.5], [50, 0.1]]}, "concentrations": {"S": 10}}
    found = chain(*[tank] * tanks, reactions=MONOD, feeds={"feed": feed}).transient(times)
    assert found["C_X"] == pytest.approx(np.exp(expected), rel=1e-3)


@pytest.mark.parametrize("logs", [20, 80])
def test_survivors_that_pass_a_tube_grow_back_on_time(logs):
    """The kill is in the first pot, which is then pumped through a tube into one where they grow."""
    spec = {
        "parameters": {"kill": {"steps": [[0, logs], [1, 0]]}, "pump": {"steps": [[0, 0], [1, 1], [2, 0]]}},
        "units": {
            "pot": unit("batch", 2, initial={"concentrations": {"N": 1}}),
            "line": unit("pfr", 0.5),
            "pond": unit("batch", 0.5),
        },
        "streams": [{"from": "pot", "to": "line", "flow": "pump"}, "line -> pond"],
        "reactions": law("kill*C_N", "N ->", **{"in": "pot"}) + law("C_N", "-> N", **{"in": "pond"}),
    }
    found = netsim.load(spec).transient([2 + logs])
    assert found["pond.C_N"] == pytest.approx(np.expm1(0.5) / 1.5, rel=1e-4) and not found.warnings


@pytest.mark.parametrize(("volume", "grows"), [(1000, True), (1, False)])
def test_washout_is_judged_in_a_loop_of_any_size(volume, grows):
    model = chain(unit("tanks", volume, n=640), reactions=MONOD, fed={"S": 10}, extra=loop(1, "u0"))
    assert model.steady()["X_S"] == pytest.approx(1 if grows else 0, abs=0.01)


@pytest.mark.parametrize(("growth", "is_stable"), [(0.5, False), (-0.5, True)])
def test_a_fast_oscillation_is_seen_behind_many_slow_modes(growth, is_stable):
    from scipy import sparse

    from netsim._engine.stability import _block_is_stable

    # Two fields that diffuse and turn into each other. Their least damped modes are growth ± 50i.
    count = 700
    diffusion = sparse.diags([1, -2, 1], [-1, 0, 1], shape=(count, count), dtype=float)
    fast = sparse.kron(1e4 * diffusion, np.eye(2)) + sparse.kron(np.eye(count), [[growth, 50], [-50, growth]])
    matrix = sparse.block_diag([fast, diffusion], format="csr")
    assert _block_is_stable(matrix, np.ones(3 * count), 1.0) == is_stable


@pytest.mark.parametrize("growth", [0.3, 1e-3, -1e-3])
def test_a_weak_oscillation_is_seen_in_a_long_loop(growth):
    from scipy import sparse

    from netsim._engine.stability import _block_is_stable

    # A ring of like cells. Its least damped modes are growth ± i, and many others lie close by.
    count = 700
    ring = sparse.eye(count, k=-1) + sparse.eye(count, k=count - 1) - sparse.eye(count)
    matrix = sparse.kron(5 * ring, np.eye(2)) + sparse.kron(sparse.eye(count), [[growth, 1], [-1, growth]])
    assert _block_is_stable(matrix.tocsr(), np.ones(2 * count), 1.0) == (growth < 0)


def test_a_front_of_growth_in_a_tube_against_differences():
    """Central differences, whose error in the logarithm of the front falls with the square of their step."""
    peclet, rate, times = 100, 15, [0.55, 0.62]

    def by_differences(cells):
        def change(_, flat):
            state = flat.reshape(cells, 2)
            between = (state[1:] + state[:-1]) / 2 - np.diff(state, axis=0) * cells / peclet
            growth = rate * state[:, 0] * state[:, 1] / (0.1 + abs(state[:, 0]))
            fluxes = np.vstack([[10, 0.01], between, state[-1]])
            return np.ravel(np.outer(growth, [-2, 1]) - np.diff(fluxes, axis=0) * cells)

        start = np.tile([10.0, 0], cells)
        path = integrate.odeint(
            change, start, [0, *times], tfirst=True, ml=2, mu=2, rtol=1e-8, atol=1e-16, mxstep=50_000
        )
        return np.log(path[1:, -1])

    tube = unit("dispersion", peclet=peclet, initial={"concentrations": {"S": 10}})
    reactions = [MONOD[0] | {"rate": f"{rate}*C_S*C_X/(0.1 + C_S)"}]
    found = chain(tube, reactions=reactions, fed={"S": 10, "X": 0.01}).transient(times)
    expected = np.exp((4 * by_differences(600) - by_differences(300)) / 3)
    assert found["C_X"] == pytest.approx(expected, rel=5e-4) and not found.warnings


def test_rounding_is_no_seed():
    reactions = law("40*C_A*C_B", "A + B -> 2 B") + law("C_A", "A -> 2 C")
    found = chain(unit("tanks", n=3), reactions=reactions, fluid={"phase": "gas"}).transient([30])
    assert found["C_B"][0] == 0


@pytest.mark.parametrize(
    "tube", [unit("dispersion", 0.1, peclet=2), unit("pfr", 0.01)], ids=["dispersion", "delay"]
)
def test_a_trace_that_elements_would_lose_grows_back_on_time(tube):
    """The cells in the tank lose 60 logs to the flood, and then gain 0.4 in each unit of time."""
    tank = unit("cstr", initial={"concentrations": {"X": 1}})
    feed = {"flow": {"steps": [[0, 1.5], [60, 0.1]]}, "concentrations": {"S": 10}}
    reactions = law("0.5*C_X", "-> X", **{"in": "u0"})
    model = chain(tank, tube, reactions=reactions, feeds={"feed": feed}, extra=loop(1, "u1"))
    assert model.transient([210])["u0.C_X"] == pytest.approx(1, rel=1e-2)
