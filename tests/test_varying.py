"""Values that vary in time, against closed forms and balances written by hand."""

import math

import numpy as np
import pytest
import yaml
from networks import chain, law
from scipy import integrate, optimize

import netsim
from netsim import InputError, SolveError

WAVE = "1 + 0.5*sin(t)"
PUMPED = {"steps": [[0, 1], [2, 0], [5, 2]]}


def close(expected, tolerance=2e-6):
    return pytest.approx(np.asarray(expected), abs=tolerance)


def line(*units, flow=1, fed=1, rate="0.4*C_A", streams=(), feed=None, **sections):
    named = {f"u{number}": unit for number, unit in enumerate(units, 1)}
    return {
        "feeds": {"feed": {"flow": flow, "concentrations": {"A": fed}, **(feed or {})}},
        "units": named,
        "streams": [" -> ".join(["feed", *named, "outlet"]), *streams],
        "reactions": [{"equation": "A -> B", "rate": rate}],
    } | sections


def unit(kind, volume=2, **fields):
    return {"type": kind, "volume": volume, **fields}


def solved(change, start, times, corners=()):
    """By component and time."""
    stops, state, found = [0, *corners, times[-1]], start, {}
    for low, high in zip(stops, stops[1:]):
        path = integrate.solve_ivp(
            lambda t, x, low=low, high=high: change(min(max(t, low + 1e-12), high - 1e-12), x),
            (low, high), state, "LSODA", dense_output=True, rtol=1e-10, atol=1e-13,
        )  # fmt: skip
        state, found = path.y[:, -1], found | {t: path.sol(t) for t in times if low <= t <= high}
    return np.array([found[t] for t in times]).T


def passed(t):
    return t + 0.5 * (1 - np.cos(t))


def when_passed(volume):
    return optimize.brentq(lambda t: passed(t) - volume, -2, 100, xtol=1e-13)


@pytest.mark.parametrize(
    "fields",
    [
        unit("cstr"),
        unit("pfr"),
        unit("laminar"),
        unit("tanks", n=2.5),
        unit("tanks", n=3, backflow="2*Q", stagnant={"volume": 1, "flow": "0.3*Q"}),
        unit("dispersion", peclet=8),
    ],
    ids=lambda fields: fields["type"],
)
def test_an_inert_in_any_unit_follows_its_tracer_curve_in_volume_passed(fields):
    spec = line(fields, flow="Q", rate="0*C_A", parameters={"Q": WAVE})
    spec["units"]["loop"] = {"type": "recycle", "around": "u1", "ratio": 0.5}
    times = np.array([0.7, 1.9, 3.1, 5.3])
    steady = netsim.load(spec, Q=1).tracer(passed(times))
    found = netsim.load(spec).transient(times)
    assert found["C_A"] == close(steady.F) and found.warnings == steady.warnings == ()
    assert found["flow"] == close(1 + 0.5 * np.sin(times))


def test_a_parcel_reacts_for_its_own_stay_under_a_rate_constant_that_drifts_and_spikes():
    spike = {"steps": [[0, 0], [4, 300], [4.001, 0]]}
    spec = line(
        unit("pfr"), flow=WAVE, fed="1 + t/10", rate="(0.2 + t/20 + k)*C_A^2", parameters={"k": spike}
    )
    times = [3, 4.5, 5.5, 9]
    entered = np.array([when_passed(passed(t) - 2) for t in times])
    dose = 0.2 * (times - entered) + (np.square(times) - entered**2) / 40
    dose += 0.3 * ((entered < 4) & (np.array(times) > 4))
    assert netsim.load(spec).transient(times)["C_A"] == close(1 / (1 / (1 + entered / 10) + dose))


def test_laminar_streamlines_react_apart_under_a_varying_flow():
    def leaving(t):
        def of(volume):
            return 2 / volume**3 / (1 + 0.8 * (t - when_passed(passed(t) - volume)))

        return integrate.quad(of, 1, passed(t), epsabs=1e-10)[0]

    found = netsim.load(line(unit("laminar"), flow=WAVE, rate="0.8*C_A^2")).transient([1.5, 4])
    assert found["C_A"] == close([leaving(1.5), leaving(4)]) and not found.warnings


def test_a_side_feed_follows_its_own_flow_and_concentration():
    spec = line(unit("pfr", side_feed="side"), flow=WAVE)
    spec["feeds"]["side"] = {"flow": "0.2 + t/10", "concentrations": {"A": "2 + cos(t)"}}

    def leaving(t):
        def back(s, x):
            return [(1 + 0.5 * math.sin(s) + (0.2 + s / 10) * x[0]) / 2]

        def inlet(s, x):
            return x[0]

        inlet.terminal = True
        path = integrate.solve_ivp(back, (t, 0), [1], events=inlet, rtol=1e-11, atol=1e-13)
        return integrate.solve_ivp(
            lambda s, c: (0.2 + s / 10) / 2 * (2 + math.cos(s) - c) - 0.4 * c,
            (path.t[-1], t), [float(path.t[-1] > 0)], rtol=1e-11, atol=1e-13,
        ).y[0, -1]  # fmt: skip

    times = [1, 3, 6]
    assert netsim.load(spec).transient(times)["C_A"] == close(list(map(leaving, times)))


def test_a_tube_with_a_stagnant_zone_is_right_or_says_how_far_off():
    zone = unit("pfr", stagnant={"volume": 1, "flow": "0.5*Q"})
    spec, times = line(zone, flow="Q", rate="0*C_A", parameters={"Q": WAVE}), np.array([1.5, 1.6, 2.5])
    found, steady = netsim.load(spec).transient(times), netsim.load(spec, Q=1).tracer(passed(times))
    stated = float(found.warnings[0].partition("about ")[2].split()[0])
    assert 1e-5 < abs(found["C_A"] - steady.F).max() < 2 * stated
    pulse = line(zone, fed={"steps": [[0, 1], [0.5, 0]]}, rate="0*C_A", parameters={"Q": 1})
    model, times = netsim.load(pulse), np.array([2.2, 2.7, 4])
    assert model.transient(times)["C_A"] == close(model.tracer(times).F - model.tracer(times - 0.5).F)


def test_a_pump_may_stop_just_as_a_front_reaches_the_end_of_a_tube():
    found = netsim.load(line(unit("pfr"), unit("cstr", 1), flow=PUMPED)).transient([1, 4, 5.5, 7])
    assert found["u1.C_A"] == close([0, math.exp(-1.6), math.exp(-0.4 * 4.5), math.exp(-0.4)])

    def tank(t, c):
        flow, age = (2, 5 - (t - 5) if t < 6 else 1) if t > 5 else (0, 0)
        return flow * (math.exp(-0.4 * age) - c) - 0.4 * c

    assert found["C_A"] == close(solved(tank, [0], [1, 4, 5.5, 7], [5, 6])[0])
    assert found["flow"].tolist() == [1, 0, 2, 2] and math.isnan(found["X_A"][1])


@pytest.mark.parametrize(
    ("fed", "area"),
    [
        ({"steps": [[0, 0], [500, 100], [500.001, 0]]}, 0.1),
        ({"lines": [[499.999, 0], [500, 100], [500.001, 0]]}, 0.1),
        ("100*exp(-((t - 500)/0.001)^2)", 0.1 * math.sqrt(math.pi)),
        ("100*max(0, 1 - abs(t - 500)/0.001)", 0.1),
        ("50*(tanh((t - 500)*1e5) - tanh((t - 500.001)*1e5))", 0.1),
    ],
)
def test_no_short_upset_is_stepped_over(fed, area):
    found = netsim.load(line(unit("pfr", 100), unit("cstr", 1000), fed=fed, rate="0*C_A")).transient([900])
    assert found["C_A"] == pytest.approx([area / 1000 * math.exp(-0.3)], rel=1e-5)


def test_temperatures_yields_and_duties_follow_their_schedules():
    cooled = unit("cstr", cooling={"UA": "3 + t", "temperature": "300 - 2*t"})
    spec = line(cooled, unit("cstr", 1, temperature="320 + 5*t"), feed={"temperature": "310 + 10*sin(t)"})
    spec["reactions"] = [{"stoichiometry": {"A": -1, "B": "1 + t/5"}, "rate": "T/300*C_A", "enthalpy": -40}]
    spec["fluid"] = {"heat_capacity": 4}

    def change(t, x):
        a, b, temperature, a2, b2 = x
        r, r2 = temperature / 300 * a, (320 + 5 * t) / 300 * a2
        heat = 4 * (310 + 10 * math.sin(t) - temperature) + (3 + t) * (300 - 2 * t - temperature) + 80 * r
        return [(1 - a) / 2 - r, -b / 2 + (1 + t / 5) * r, heat / 8, a - a2 - r2, b - b2 + (1 + t / 5) * r2]

    times = np.array([1.0, 3, 6])
    found, (_, _, temperature, a2, b2) = (
        netsim.load(spec).transient(times),
        solved(change, [0, 0, 310, 0, 0], times),
    )
    held = 320 + 5 * times
    assert (
        found["C_B"] == close(b2) and found["u1.T"] == close(temperature, 1e-4) and found["T"] == close(held)
    )
    assert found["u1.duty"] == close((3 + times) * (300 - 2 * times - temperature), 1e-3)
    assert found["u2.duty"] == close(4 * (held - temperature) + 4 * 5 - 40 * held / 300 * a2, 1e-3)


def test_a_separator_keeps_its_capture_while_the_flows_change():
    clarifier = {"type": "separator", "underflow": "u1", "capture": {"B": "0.9 - t/50"}}
    spec = line(unit("cstr"), clarifier, flow=WAVE, streams=[{"from": "u2", "to": "u1", "flow": 0.7}])

    def change(t, x):
        flow = 1 + 0.5 * math.sin(t)
        return [flow * (1 - x[0]) / 2 - 0.4 * x[0], 0.4 * x[0] - (flow + 0.7) * (0.1 + t / 50) * x[1] / 2]

    times = np.array([2.0, 5, 9])
    flow, b = 1 + 0.5 * np.sin(times), solved(change, [0, 0], times)[1]
    assert netsim.load(spec).transient(times)["C_B"] == close((flow + 0.7) * (0.1 + times / 50) * b / flow)


def test_a_gas_that_swells_follows_its_flow_and_a_ramp_of_temperature():
    spec = line(
        unit("cstr", temperature="300 + 20*t"), flow=WAVE, feed={"temperature": 300}, fluid={"phase": "gas"}
    )
    spec["units"]["u1"]["initial"] = {"concentrations": {"A": 1}}
    spec["reactions"][0]["equation"] = "A -> 2 B"

    def outflow(t, y):
        total = 300 / (300 + 20 * t)
        return 1 + 0.5 * np.sin(t) + 0.8 * y * total + 2 * total * 20 / (300 + 20 * t)

    def change(t, y):
        total = 300 / (300 + 20 * t)
        return (1 + 0.5 * math.sin(t)) * (1 - y) / (2 * total) - 0.4 * y * (1 + y)

    times = np.array([1.0, 4])
    found, (y,) = netsim.load(spec).transient(times), solved(change, [1], times)
    assert found["C_A"] == close(y * 300 / (300 + 20 * times))
    assert found["flow"] == close(outflow(times, y) * (300 + 20 * times) / 300, 1e-5)


def basin(flow, draw, volume=5, **more):
    spec = line(unit("batch", volume, **more), flow=flow)
    return spec | {"streams": ["feed -> u1", {"from": "u1", "to": "outlet", "flow": draw}]}


def test_what_is_drawn_from_a_basin_unreacted_counts_as_not_converted():
    def change(t, x):
        flow, draw = 1 + 0.5 * math.sin(t), 0 if t < 2 else 1.5
        return [flow - draw, flow - draw * x[1] / max(x[0], 1e-300) - 0.4 * x[1], 0.4 * x[1]]

    times = np.array([1.0, 3, 5])
    volume, moles, converted = solved(change, [0, 0, 0], times, [2])
    found = netsim.load(basin(WAVE, {"steps": [[0, 0], [2, 1.5]]}, 0)).transient(times)
    assert found["u1.volume"] == close(volume) and found["u1.C_A"] == close(moles / volume)
    assert found["X_A"] == close(converted / passed(times)) and found["u1.flow"].tolist() == [0, 1.5, 1.5]


def test_a_batch_may_be_pumped_round_a_reactor():
    spec = {
        "units": {"pot": unit("batch", 3, initial={"concentrations": {"A": 1}}), "lamp": unit("pfr", 1)},
        "streams": [{"from": "pot", "to": "lamp", "flow": 2}, "lamp -> pot"],
        "reactions": [{"equation": "A -> B", "k": 1, "in": "lamp"}],
    }
    # Until the first of it is back, the pot only empties into the tube.
    found, rate = netsim.load(spec).transient([0.4, 0.9]), 2 / 3
    back = rate * math.exp(-0.5) * 0.4 * math.exp(-rate * 0.4)
    assert found["pot.C_A"] == close([math.exp(-rate * 0.4), math.exp(-rate * 0.9) + back])
    inside = integrate.quad(lambda s: 2 * math.exp(-rate * s - (0.4 - s)), 0, 0.4)[0]
    assert found["X_A"][0] == close(1 - math.exp(-rate * 0.4) - inside / 3)


@pytest.mark.parametrize(
    ("spec", "error", "says"),
    [
        (basin(1, 1.5, 2), SolveError, r"u1 runs dry at t = 4\."),
        (basin(1, {"steps": [[0, 2], [6, 0]]}), SolveError, r"u1 runs dry at t = 5\."),
        (line(unit("cstr"), flow="0.5 + sin(t)"), InputError, r"feeds.feed.flow.*t = 3.66519"),
        (line(unit("cstr"), flow="0.999999 + sin(t)"), InputError, r"feeds.feed.flow.*t = 4.71"),
        (line(unit("cstr"), flow={"steps": [[0, 1], [3, -1]]}), InputError, r"comes to -1.*at t = 3\."),
        (
            line(unit("cstr"), flow=WAVE, streams=[{"from": "u1", "to": "outlet", "flow": 0.75}]),
            InputError,
            r"out of 'u1' take a flow of 0.75.*t = 3.6651",
        ),
        (line(unit("cstr", "V"), parameters={"V": "1 + t"}), InputError, "a volume cannot"),
        (line(unit("tanks", n="2 + t")), InputError, "the number of tanks cannot"),
        (line(unit("cstr"), flow={"steps": [[2, 1], [1, 2]]}), InputError, "the time goes back, from 2 to 1"),
        (line(unit("cstr"), flow={"lines": [1, 2]}), InputError, "write rows of a time and a value"),
        (line(unit("cstr"), parameters={"Q": PUMPED | {"fit": True}}), InputError, "cannot be fitted whole"),
        (line(unit("cstr"), flow={"file": "absent.csv", "column": "Q"}), InputError, "flow: absent.csv"),
        (line(unit("batch")), InputError, "State its flow"),
    ],
)
def test_faults_name_the_place_and_the_time(spec, error, says):
    with pytest.raises(error, match=says):
        netsim.load(spec).transient([10])


def test_other_commands_take_time_zero_and_say_so():
    levels = {"Q": {"lines": [[-1, 0], ["late", "high"]]}, "late": 1, "high": 4}
    model = netsim.load(line(unit("cstr"), flow="Q", parameters=levels))
    for result in (model.steady(), model.tracer([1]), model.check(), model.derive()):
        assert [note.partition(".")[2][:17] for note in result.warnings] == ["Q varies in time."]
    assert model.steady()["C_A"] == close(1 / 1.4) and model.tracer([1]).mean == close(1)
    assert model.with_parameters(Q=2).steady().warnings == model.transient([1]).warnings == ()
    assert netsim.load(yaml.safe_load(model.with_parameters(Q=3).to_yaml())).parameters["Q"] == 3


FROM_A_FILE = """
parameters:
  k: {value: 1 1/h, fit: true}
feeds:
  feed:
    flow: {file: logs\\in.csv, column: Zufluss}  # as logged
    concentrations: {A: {file: logs/in.csv, column: NH4}}
units:
  tank: {type: cstr, volume: 2 m^3}
streams: [feed -> tank -> outlet]
reactions: [{equation: A -> B, k: k}]
unit_system: {time: h, volume: m^3, amount: kg}
"""


def test_a_feed_file_is_converted_and_a_saved_spec_still_finds_it(write, command, tmp_path):
    for folder in ("logs", "out"):
        (tmp_path / folder).mkdir()
    rows = "01.03.2026 08:00;1000;500\n01.03.2026 09:00;3000;\n01.03.2026 10:00;1000,0;1500\n"
    write("logs/in.csv", "Kläranlage Süd\nZeit;Zufluss (L/h);NH4 [mg/L]\n" + rows, "cp1252")

    def change(t, c):
        return np.interp(t, [0, 1, 2], [1, 3, 1]) * (np.interp(t, [0, 2], [0.5, 1.5]) - c) / 2 - 0.4 * c

    times = [0.5, 1.5, 2.5, 3]
    (expected,) = solved(change, [0], times, [1, 2])
    write("samples.csv", "t (h),C_A\n" + "".join(f"{t},{c}\n" for t, c in zip(times, expected)))
    command("fit", write("plant.yaml", FROM_A_FILE), "samples.csv", "--transient", "-o", "out/fitted.yaml")
    assert (
        "{file: ../logs/in.csv, column: Zufluss}  # as logged" in (tmp_path / "out/fitted.yaml").read_text()
    )
    model = netsim.load("out/fitted.yaml")
    assert model.parameters["k"] == close(0.4, 1e-5) and model.transient(times)["C_A"] == close(expected)
    assert netsim.load(write("logs/moved.yaml", model.to_yaml())).transient()["flow"][-1] == close(1)
    assert "overwrit" in command("transient", "plant.yaml", "-o", "logs/in.csv")[2]


def test_a_gas_feed_whose_pressure_changes_is_warned_of():
    def warnings(fed):
        spec = line(unit("cstr"), flow=WAVE, fed=fed, fluid={"phase": "gas"})
        return " ".join(netsim.load(spec).transient([5]).warnings)

    assert "changes by a factor of 2." in warnings({"steps": [[0, 1], [2.5, 2]]})
    assert "pressure" not in warnings(1)


def drained(volume, draw, **feed):
    return {
        "parameters": {"draw": draw},
        "feeds": {"feed": {"concentrations": {"A": 1}, **feed}},
        "units": {"pot": unit("batch", volume)},
        "streams": ["feed -> pot", {"from": "pot", "to": "outlet", "flow": "draw"}],
        "reactions": [{"equation": "A -> B", "k": 0.3}],
    }


def test_the_last_drop_of_a_vessel_is_what_was_in_it():
    model = netsim.load(drained(1, {"steps": [[0, 1], [3, 0]]}, flow=2, until=1))
    filled = solved(lambda t, c: 2 * (1 - c) / (1 + t) - 0.3 * c, [0], [1])[0, 0]
    assert model.transient([3, 4])["C_A"][0] == close(filled * math.exp(-0.3 * 2), 1e-5)


def test_a_vessel_that_stays_empty_passes_its_feed():
    assert netsim.load(drained(0, 1, flow=1)).transient([1, 2])["C_A"] == close([1, 1])


@pytest.mark.parametrize(
    ("flow", "fed", "at_least"),
    [
        (1, "exp(-(t - 100)^2)", 110),
        (1, "1 + sin(2*pi*t/240)", 240),
        ({"steps": [[0, 0], [5, 0.01]]}, 1, 800),
    ],
)
def test_the_default_times_show_what_the_spec_does(flow, fed, at_least):
    found = netsim.load(line(unit("cstr"), flow=flow, fed=fed)).transient()
    assert at_least <= found.time[-1] <= 2 * at_least


@pytest.mark.parametrize(
    ("header", "outcome"),
    [
        ("Flow_MLD", 1000 / 24),
        ("flow (1000 m3/d)", "Give the column's unit"),
        ("flow (1000 gpd)", "Give the column's unit"),
        ("flow (m3/d x 1000)", "Give the column's unit"),
        ("flow_m3d", "no unit is found"),
    ],
)
def test_a_feed_files_unit_is_never_dropped_quietly(write, command, header, outcome):
    write("feed.csv", f"time (h),{header}\n0,1\n1,1\n2,1\n")
    spec = line(
        unit("cstr"), flow={"file": "feed.csv", "column": 2}, unit_system={"time": "h", "volume": "m^3"}
    )
    _, found, err = command("check", write("plant.yaml", yaml.safe_dump(spec)), "--json")
    assert outcome in f"{err} {found}" if isinstance(outcome, str) else found["flow"] == close(outcome)


def test_a_feed_file_may_count_mass_as_nitrogen_and_its_messages_name_keys(write):
    write("feed.csv", "clock,A (mg N/L)\n08:00,3\n09:00,3\n10:00,3\n")
    system = {"time": "h", "volume": "L", "amount": "g"}
    found = netsim.load(
        line(unit("cstr", 0), fed={"file": "feed.csv", "column": 2}, unit_system=system)
    ).steady()
    assert found["C_A"] == close(0.003, 1e-12)
    assert "give 'clock: m:s'. Put that beside 'file'." in " ".join(found.warnings)


def test_a_value_that_is_set_cannot_follow_the_time():
    with pytest.raises(InputError, match="must be constant"):
        netsim.load("cstr", k="1 + t")


@pytest.mark.parametrize("kind", ["cstr", "pfr"])
def test_any_feed_may_stop(kind):
    feeds = {"feed": {"flow": 1, "until": 2, "concentrations": {"A": 1}}}
    found = chain({"type": kind, "volume": 1}, reactions=law("C_A"), feeds=feeds).transient([1.5, 3])
    at_the_stop = -np.expm1(-4) / 2 if kind == "cstr" else np.exp(-1)
    assert found["u0.C_A"][-1] == pytest.approx(at_the_stop * np.exp(-1), rel=1e-5)
    assert found["u0.flow"] == pytest.approx([1, 0])


def test_a_reaction_uses_a_species_only_while_its_coefficient_is_negative():
    reactions = [{"stoichiometry": {"A": -1, "B": "Y"}, "rate": "C_A"}]
    model = chain(
        {"type": "cstr", "volume": 1}, reactions=reactions, parameters={"Y": {"steps": [[0, 1], [5, -0.5]]}}
    )
    found = model.transient([4, 40])
    # Once B has run out, the reaction stands.
    assert found["C_A"] == pytest.approx([-np.expm1(-8) / 2, 1], rel=1e-5)
    assert found["C_B"] == pytest.approx([np.expm1(-4) ** 2 / 2, 0], abs=1e-5)

    module = {}
    exec(model.with_parameters(Y=1).derive().to_python(), module)
    assert [module["C_B"](Y=2), module["C_B"](Y=-0.5), module["C_A"](Y=-0.5)] == pytest.approx(
        [1, 0, 1], abs=1e-8
    )


def through_a_junction(feed, times):
    return chain({"type": "junction"}, feeds={"feed": feed}, unit_system={"time": "h"}).transient(times)


@pytest.mark.parametrize(
    ("first", "step", "start"),
    [(1700000000, 3600, 1700003600), (45000.5, 1 / 24, 45000.5 + 1 / 24), (1700000000, 3600, 3600)],
)
def test_a_feed_files_start_is_on_its_own_axis_or_from_its_first_row(write, first, step, start):
    write("f.csv", "time,A\n" + "".join(f"{first + row * step!r},{2 * row}\n" for row in range(5)))
    column = {"file": "f.csv", "column": "A", "start": repr(start)}
    found = through_a_junction({"flow": 1, "concentrations": {"A": column}}, [0, 1.5])
    assert found["C_A"] == pytest.approx([2, 5], rel=1e-6)

    late = through_a_junction({"flow": 1, "concentrations": {"A": column | {"start": "9 h"}}}, [0, 1])
    assert "after the last row" in " ".join(late.warnings)


def test_dated_feed_files_share_one_time_zero(write):
    write("q.csv", "time,q\n2024-04-30 22:00,1\n2024-05-01 18:00,3\n")
    write("a.csv", "time,A\n2024-05-01 04:00,0\n2024-05-01 14:00,10\n")
    feed = {
        "flow": {"file": "q.csv", "column": "q"},
        "concentrations": {"A": {"file": "a.csv", "column": "A"}},
    }
    found = through_a_junction(feed, [6, 10])
    assert (*found["C_A"], *found["flow"]) == pytest.approx((0, 4, 1.6, 2), abs=1e-6)
    assert [note[:22] for note in found.warnings if "time zero" in note] == ["The first row of q.csv"]


@pytest.mark.parametrize(
    ("cell", "is_warned"), [("", False), ("n/a", True), ("NaN", True), ("#N/A", True), ("off", True)]
)
def test_a_bridged_cell_is_mentioned_unless_it_is_blank(write, cell, is_warned):
    write("f.csv", f"time (h),A\n0,0\n1,{cell}\n2,4\n3,4\n")
    found = through_a_junction({"flow": 1, "concentrations": {"A": {"file": "f.csv", "column": "A"}}}, [1])
    assert (
        found["C_A"] == close([2])
        and any("f.csv" in note and "3" in note for note in found.warnings) == is_warned
    )


def test_the_written_system_follows_a_coefficients_sign():
    reactions = [{"stoichiometry": {"A": -1, "B": "Y"}, "rate": "C_A"}]
    system = chain(unit("cstr", 1), reactions=reactions, parameters={"Y": 1}).derive().to_dict()["system"]
    names = list(system["unknowns"])

    def leaving(share):
        def evaluated(texts, values):
            scope = {"Y": share, "max": max, "min": min, **dict(zip(names, values))}
            return [eval(text.replace("^", "**"), scope) for text in texts]

        root = optimize.least_squares(
            lambda x: evaluated(system["equations"], x), list(system["unknowns"].values()), xtol=1e-14
        ).x
        return evaluated([system["results"][name] for name in ("C_A", "C_B")], root)

    # With no B in the feed, a reaction that uses it stands.
    assert names == ["C_A_u0", "C_B_u0"] and [*leaving(2), *leaving(-0.5)] == close([0.5, 1, 1, 0])


def test_a_tube_with_a_stagnant_zone_is_right_away_from_its_front_under_a_varying_flow():
    zone = unit("pfr", stagnant={"volume": 1, "flow": "0.5*Q"})
    spec, times = line(zone, flow="Q", rate="0*C_A", parameters={"Q": WAVE}), np.array([1, 2.5, 6])
    found = netsim.load(spec).transient(times)
    assert found["C_A"] == close(netsim.load(spec, Q=1).tracer(passed(times)).F, 1e-5) and not found.warnings


def test_a_laminar_tube_in_a_loop_follows_a_stepped_flow():
    """Against cohorts of fluid on a grid in volume passed, whose error falls with the square of its step."""

    def by_cohorts(steps):
        volumes = np.arange(6 * steps + 1) / steps
        times = np.interp(volumes, [0, 2, 6], [0, 1, 5])
        entering, leaving = np.full(len(volumes), 0.5), np.zeros(len(volumes))
        for now in range(steps + 1, len(volumes)):
            then = np.arange(now - steps + 1)
            left = 1 / (1 / entering[then] + times[now] - times[then])
            leaving[now] = integrate.trapezoid(2 * left / (volumes[now] - volumes[then]) ** 3, dx=1 / steps)
            entering[now] = (1 + leaving[now]) / 2
        return leaving[[3 * steps, 6 * steps]]

    spec = line(unit("laminar"), flow={"steps": [[0, 1], [1, 0.5]]}, rate="C_A^2")
    spec["units"]["loop"] = {"type": "recycle", "around": "u1", "ratio": 1}
    assert netsim.load(spec).transient([2, 5])["C_A"] == close((4 * by_cohorts(400) - by_cohorts(200)) / 3)


def test_what_a_unit_holds_reacts_before_its_flow_begins():
    model = netsim.load(
        line(unit("pfr", initial={"concentrations": {"A": 1}}), flow={"steps": [[0, 0], [20, 1]]})
    )
    assert [model.transient(times)["u1.C_A"][0] for times in ([1], [1, 30])] == close([math.exp(-0.4)] * 2)
