"""The order at which the meshes converge, against closed forms for a first-order reaction."""

import numpy as np
import pytest
from networks import chain, law, unit

from netsim._balances.mesh import Resolution
from netsim._engine.chemistry import Chemistry
from netsim._engine.solver import converge, starting

# For dispersion at Pe 5 and Da 30, a = sqrt(1 + 4 Da/Pe) is 5.
CASES = {
    "dispersion": (unit("dispersion", peclet=5), 30, 4 * 5 * np.exp(-10) / (6**2 - 4**2 * np.exp(-25))),
    "stagnant": (unit("pfr", stagnant={"volume": 1, "flow": 5}), 5, np.exp(-5 - 5 * 5 / (5 + 5))),
}


@pytest.mark.parametrize(
    ("case", "points", "level", "order"),
    [
        # Cells are upwind, but the mixing that this adds is taken off a dispersion unit's own.
        ("stagnant", 1, 3, 1),
        ("dispersion", 1, 3, 2),
        # Radau points give 2 * points - 1 at the outlet.
        *(
            (case, points, level, 2 * points - 1)
            for case in CASES
            for points, level in ((2, 2), (3, 1), (6, 1))
        ),
    ],
)
def test_halving_the_elements_gains_the_order_of_the_method(case, points, level, order):
    fields, k, exact = CASES[case]
    network, errors = chain(fields, reactions=law(f"{k}*C_A"))._network, []
    for resolution in (Resolution(points, level), Resolution(points, level + 1)):
        system = starting(network, Chemistry(network), resolution, None)
        errors.append(abs(converge(system)[system.mesh.outlets["u0"], 0] / exact - 1))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, rel=0.1)
