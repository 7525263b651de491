"""The worked examples, each against a calculation of its own."""

import math

import numpy as np
import pytest
from networks import EXAMPLES
from scipy import integrate, optimize

import netsim


def load(name, **parameters):
    return netsim.load(EXAMPLES / f"{name}.yaml", **parameters)


def formed(c):
    a, b = np.maximum(c[:2], 0)
    wanted, unwanted = a**1.5 * b**0.3, a**0.5 * b**1.8
    return np.array([-wanted - unwanted, -wanted - unwanted, wanted])


def follow(change, start, end):
    return integrate.solve_ivp(change, (0, end), start, method="DOP853", rtol=1e-12, atol=1e-14).y[:, -1]


def mixed(entering, tau):
    return optimize.fsolve(lambda c: entering - c + tau * formed(c), entering / 2 + 0.1, xtol=1e-12)


def by_hand(pattern):
    a, b = np.eye(3)[:2] * 20
    if pattern == "tube":
        return follow(lambda _, c: formed(c), (a + b) / 2, 0.5)
    if pattern == "tank":
        return mixed((a + b) / 2, 0.5)
    if pattern == "cascade":
        c = a
        for flow in (1.25, 1.5, 1.75, 2):
            c = mixed(((flow - 0.25) * c + 0.25 * b) / flow, 0.25 / flow)
        return c
    main, side = (a, b) if pattern == "side_b" else (b, a)
    return follow(lambda v, moles: side + formed(moles / (1 + v)), main, 1) / 2


@pytest.mark.parametrize("pattern", ["tube", "tank", "cascade", "side_a", "side_b"])
def test_contacting_patterns(pattern):
    steady = load(f"contacting_{pattern}").steady()
    assert [steady[name] for name in ("C_A", "C_B", "C_R")] == pytest.approx(by_hand(pattern), rel=1e-7)


def test_semibatch():
    moles = follow(lambda t, n: [0, 20 / 1.5, 0] + (1 + t / 1.5) * formed(n / (1 + t / 1.5)), [20, 0, 0], 1.5)
    found = load("contacting_semibatch").transient([1.5], show="yield(R, A)")
    assert found["yield(R, A)"][0] == pytest.approx(moles[2] / (20 - moles[0]), rel=1e-6)


def test_keeping_b_dilute_gives_the_most_product():
    patterns = ["side_b", "cascade", "tank", "tube", "side_a"]
    made = [
        load(f"contacting_{name}").design({"V": (0.01, 100)}, target="X_A = 0.9")["C_R"] for name in patterns
    ]
    assert made == sorted(made, reverse=True)
    assert made[2:4] == pytest.approx([4.5, integrate.quad(lambda c: 1 / (1 + math.sqrt(c)), 1, 10)[0]])


def test_parallel_reactions():
    c, wanted = 2.0, 0.0
    for tau in (2, 6):
        c = np.roots([0.6 * tau, 1 + 0.2 * tau, -c]).max()
        wanted += 0.6 * tau * c**2
    steady = load("parallel_reactions").steady(show=["yield(R, A)", "selectivity(R, S)"])
    assert (steady["yield(R, A)"], steady["selectivity(R, S)"]) == pytest.approx(
        (wanted / (2 - c), wanted / (2 - c - wanted))
    )


def test_recycle_goes_from_plug_to_mixed_flow():
    found = load("recycle").sweep({"R": [0, 1, 1e6]})["C_A"]
    assert found == pytest.approx([1 / 4, 1 / 3, (math.sqrt(13) - 1) / 6], rel=1e-6)


def test_the_cooled_tank_has_three_states():
    def surplus(temperature):
        k = 7.2e10 * math.exp(-72750 / (8.314462618 * temperature))
        return 5e6 * k / (1 + k) - 23900 * (temperature - 350) - 5e4 * (temperature - 300)

    expected = [optimize.brentq(surplus, *span) for span in ((300, 340), (340, 360), (360, 400))]
    states = load("cooled_tank").steady(all_states=True).states
    assert [state.values["T"] for state in states] == pytest.approx(expected)
    assert [state.stable for state in states] == [True, False, False]
