"""What must hold of any course in time, on seeded random networks of every unit type, liquid and gas."""

from functools import cache

import numpy as np
import pytest
from networks import ZONE

import netsim

KINDS = [
    {"type": "cstr"},
    {"type": "pfr"},
    {"type": "tanks", "n": 2, "backflow": 0.4, **ZONE},
    {"type": "dispersion", "peclet": 6},
    {"type": "pfr", "side_feed": "side"},
    {"type": "laminar"},
    {"type": "tanks", "n": 1.5},
    {"type": "pfr", **ZONE},
]
FITTINGS = ["recycle", "separator", "exchange", "bypass"]
CASES = [(seed, phase) for phase in ("liquid", "gas") for seed in range(len(KINDS))]
# A -> 2 B and B + B -> C keep these atoms.
ATOMS = {"A": 2, "B": 1, "C": 2}
ENTHALPIES = {"A": 0, "B": -15, "C": -50}
CAPACITY = 4
LATE = 600
TIMES = [6.5, 9, LATE]
# A gas's tubes, and some others, are elements, which aim at 1e-5.
ERROR = 3e-5


def random_spec(seed, phase, minutes=1.0, litres=1.0):
    """A tank, a unit of the seed's kind, and a fitting, in units of so many minutes and litres."""
    random = np.random.default_rng([seed, len(phase)])

    def volume():
        return random.uniform(0.5, 1.2) / litres

    def flow(size):
        return size * minutes / litres

    def feed(size, share):
        concentrations = {"A": share * litres, "B": (1 - share) * litres}
        return {"flow": flow(size), "concentrations": concentrations, "temperature": 300}

    other = KINDS[seed] | {"volume": volume()}
    if "backflow" in other:
        other["backflow"] = flow(other["backflow"])
    if "stagnant" in other:
        other["stagnant"] = {"volume": 0.3 / litres, "flow": flow(0.5)}
    units = {
        "tank": {"type": "cstr", "volume": volume()},
        "other": other,
        "spare": {"type": "dead", "volume": 1},
    }
    feeds = {"feed": feed(1, 0.8)} | ({"side": feed(0.3, 0.2)} if "side_feed" in other else {})
    streams = ["feed -> tank -> other -> outlet"]
    # A loop round a true delay would be followed pass by pass for a long time.
    span = ["tank", "other"] if other["type"] in ("cstr", "tanks", "dispersion") else "tank"
    match FITTINGS[(seed + random.integers(2)) % len(FITTINGS)]:
        case "recycle":
            units["loop"] = {"type": "recycle", "around": span, "ratio": random.uniform(0.3, 2)}
        case "bypass":
            units["skip"] = {"type": "bypass", "around": span, "fraction": random.uniform(0.1, 0.4)}
        case "exchange":
            units["pocket"] = {"type": "cstr", "volume": volume()}
            units["swap"] = {"type": "exchange", "between": ["tank", "pocket"], "flow": flow(0.6)}
        case "separator":
            units["split"] = {"type": "separator", "underflow": "tank", "capture": {"B": 0.6}}
            streams = [
                "feed -> tank -> split -> other -> outlet",
                {"from": "split", "to": "tank", "flow": flow(0.4)},
            ]
    rates = f"{minutes}*exp(3 - 900/T)*C_A", f"{0.5 * minutes / litres}*C_B^2"
    return {
        "fluid": {"phase": phase, "heat_capacity": CAPACITY * litres},
        "feeds": feeds,
        "units": units,
        "streams": streams,
        "reactions": [
            {"equation": "A -> 2 B", "rate": rates[0], "enthalpy": 2 * ENTHALPIES["B"]},
            {"equation": "2 B -> C", "rate": rates[1], "enthalpy": ENTHALPIES["C"] - 2 * ENTHALPIES["B"]},
        ],
    }


@cache
def course(seed, phase):
    return netsim.load(random_spec(seed, phase)).transient(TIMES)


@pytest.mark.xdist_group("properties")
@pytest.mark.parametrize(("seed", "phase"), CASES)
def test_a_transient_settles_at_the_steady_state_and_is_never_negative(seed, phase):
    found, steady = course(seed, phase), netsim.load(random_spec(seed, phase)).steady().values
    assert {name: found[name][-1] for name in steady} == pytest.approx(
        dict(steady), rel=1e-5, abs=1e-6, nan_ok=True
    )
    assert np.nanmin([values for name, values in found.values.items() if "C_" in name]) >= 0


@pytest.mark.xdist_group("properties")
@pytest.mark.parametrize(("seed", "phase"), CASES[1::2])
def test_a_transient_does_not_depend_on_its_times_or_its_units(seed, phase):
    minutes, litres = 60.0, 1e-3
    times = np.array([9, 0.3, 6.5]) / minutes
    found, first = (
        netsim.load(random_spec(seed, phase, minutes, litres)).transient(times),
        course(seed, phase),
    )
    for name, size in (("C_A", litres), ("C_C", litres), ("T", 1), ("flow", minutes / litres)):
        assert found[name][[2, 0]] / size == pytest.approx(first[name][:2], rel=ERROR, abs=ERROR)


@pytest.mark.parametrize(("seed", "phase"), CASES[::2] + CASES[5:8:2])
def test_atoms_and_energy_are_conserved(seed, phase):
    """All of it ends in a vessel, where nothing is lost from the count."""
    spec = random_spec(seed, phase)
    spec["units"]["pot"] = {"type": "batch", "volume": 0}
    spec["streams"][0] = spec["streams"][0].replace("outlet", "pot")
    times = np.array([4.0, 8.0])
    found = netsim.load(spec).transient(times, show=["yield(B, A)", "yield(C, A)", "X_A"])
    assert ATOMS["B"] * found["yield(B, A)"] + ATOMS["C"] * found["yield(C, A)"] == pytest.approx(2, rel=1e-4)

    if phase == "liquid" and "split" not in spec["units"]:
        # Every stream that is fed or held at the start is at 300 K, but for what its species have released.
        for name in ("tank", "other", "pot"):
            released = -sum(
                enthalpy * found[f"{name}.C_{species}"] for species, enthalpy in ENTHALPIES.items()
            )
            fed = sum(atoms * found[f"{name}.C_{species}"] for species, atoms in ATOMS.items())
            if "side" not in spec["feeds"]:
                assert CAPACITY * (found[f"{name}.T"] - 300) == pytest.approx(
                    released - 3 * fed / 1.8, abs=1e-4
                )


@pytest.mark.xdist_group("properties")
@pytest.mark.parametrize(("seed", "phase"), CASES)
def test_what_leaves_in_the_end_has_the_atoms_and_the_energy_that_are_fed(seed, phase):
    found, feeds = course(seed, phase), random_spec(seed, phase)["feeds"].values()
    fed = {name: sum(feed["flow"] * feed["concentrations"].get(name, 0) for feed in feeds) for name in ATOMS}
    gained = {name: found["flow"][-1] * found[f"C_{name}"][-1] - fed[name] for name in ATOMS}
    heat = CAPACITY * sum(feed["flow"] for feed in feeds) * (found["T"][-1] - 300)
    assert sum(ATOMS[name] * gained[name] for name in ATOMS) == pytest.approx(0, abs=ERROR)
    assert sum(ENTHALPIES[name] * gained[name] for name in ATOMS) == pytest.approx(-heat, rel=ERROR)
