"""Long records and fits against time, beside an earlier netsim, with each one's error.

    git worktree add ../earlier b4d8c4c
    python benchmarks/engine.py ../earlier [NAME ...]

Each job runs in a process of its own, once netsim is loaded. All the data is synthetic.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import integrate, optimize

FOLDER = Path(tempfile.mkdtemp())
PATIENCE = 60


def unit(kind, volume, **fields):
    return {"type": kind, "volume": volume, **fields}


def line(units, reactions, flow=1, fed=None, around=None, **sections):
    named = {f"u{number}": own for number, own in enumerate(units)}
    streams = [" -> ".join(["feed", *named, "outlet"]), *([around] if around else [])]
    feeds = {"feed": {"flow": flow, "concentrations": fed or {"A": 1}}}
    return {"feeds": feeds, "units": named, "streams": streams, "reactions": reactions} | sections


def law(rate, equation="A -> B"):
    return [{"equation": equation, "rate": rate}]


def influent(rows):
    """15-minute rows of a flow and a concentration, as a file and as arrays."""
    times = np.arange(rows) / 96
    noise = 0.05 * np.random.default_rng(0).standard_normal((rows, 2))
    columns = np.round(1 + 0.3 * np.sin(2 * np.pi * times)[:, None] + noise, 6)
    path = FOLDER / "influent.csv"
    np.savetxt(path, np.column_stack([times, columns]), "%.12g", ",", header="t,Q,S", comments="")
    return [{"file": str(path), "column": name} for name in "QS"], times, columns


def plant(netsim, days):
    """Five tanks with a recycle and 13 species. The error is that of the first day."""
    (flow, fed), times, columns = influent(96 * days + 1)
    constants = 20 * 1.5 ** np.arange(12)
    reactions = [law(f"{k}*C_S{i}/(0.2 + C_S{i})", f"S{i} -> S{i + 1}")[0] for i, k in enumerate(constants)]
    model = netsim.load(
        line([unit("cstr", 0.07)] * 5, reactions, flow, {"S0": fed}, {"from": "u4", "to": "u0", "flow": 3})
    )

    def change(t, flat):
        c = flat.reshape(5, 13)
        q, s = (np.interp(t, times[:97], column[:97]) for column in columns.T)
        first = (q * s * np.eye(13)[0] + 3 * c[4]) / (q + 3)
        formed = (constants * c[:, :12] / (0.2 + c[:, :12])) @ (np.eye(12, 13, 1) - np.eye(12, 13))
        return ((q + 3) * (np.vstack([first, c[:4]]) - c) / 0.07 + formed).ravel()

    def error(found):
        exact = integrate.odeint(
            change, np.zeros(65), times[:97], tfirst=True, tcrit=times[:97], rtol=1e-11, atol=1e-13
        )
        return abs(found["C_S12"][:97] - exact[:, -1]).max()

    return lambda: model.transient(times), error


def fit(netsim, units, flow, exact):
    """Two rate constants of A -> B -> C, from samples of B with no noise."""
    times = np.linspace(0.3, 12, 30)
    path = FOLDER / "samples.csv"
    np.savetxt(path, np.column_stack([times, exact(times)]), delimiter=",", header="t,C_B", comments="")
    free = {name: {"value": 1, "fit": True} for name in ("k1", "k2")}
    model = netsim.load(line(units, law("k1*C_A^2") + law("k2*C_B", "B -> C"), flow, parameters=free))

    def error(found):
        return max(abs(found.parameters[name].value / true - 1) for name, true in (("k1", 0.8), ("k2", 0.3)))

    return lambda: netsim.fit(model, path, transient=True), error


def stepped(change, start, times):
    return integrate.odeint(change, start, np.append(0, times), rtol=1e-12, atol=1e-14)[1:]


def formed(c):
    return np.array([-0.8 * c[0] ** 2, 0.8 * c[0] ** 2 - 0.3 * c[1]])


def fit_with_a_tube(netsim):
    def exact(times):
        (entering,) = stepped(lambda c, _: formed(c), [1, 0], [1])
        return stepped(lambda c, _: (entering - c) / 2 + formed(c), [0, 0], np.maximum(times - 1, 0))[:, 1]

    return fit(netsim, [unit("pfr", 1), unit("cstr", 2)], 1, exact)


def fit_under_a_varying_flow(netsim):
    def exact(times):
        return stepped(lambda c, t: (1 + np.sin(t) / 2) * ([1, 0] - c) / 2 + formed(c), [0, 0], times)[:, 1]

    return fit(netsim, [unit("cstr", 2)], "1 + sin(t)/2", exact)


def fit_with_both(netsim):
    def passed(t):
        return t + (1 - np.cos(t)) / 2

    def entering(t):
        if passed(t) < 1:
            return np.zeros(2)
        age = t - optimize.brentq(lambda s: passed(t) - passed(s) - 1, -1, t, xtol=1e-14)
        return integrate.solve_ivp(
            lambda _, c: formed(c), (0, age), [1, 0], "DOP853", rtol=1e-12, atol=1e-14
        ).y[:, -1]

    def exact(times):
        def change(c, later):
            t = front + later
            return (1 + np.sin(t) / 2) * (entering(t + 1e-13) - c) / 2 + formed(c)

        front = optimize.brentq(lambda t: passed(t) - 1, 0, 2, xtol=1e-14)
        return stepped(change, [0, 0], np.maximum(times - front, 0))[:, 1]

    return fit(netsim, [unit("pfr", 1), unit("cstr", 2)], "1 + sin(t)/2", exact)


def settling(netsim, spec, times, **last):
    """The error is the distance of the last state from the steady one."""
    model = netsim.load(spec)
    steady = netsim.load(spec, **last).steady()["C_A"]
    return lambda: model.transient(times), lambda found: abs(found["C_A"][-1] - steady)


def laminar_loop(netsim):
    flow = {"Q": {"steps": [[0, 1], [5, 2], [10, 0.5]]}}
    spec = line(
        [unit("laminar", 2)],
        law("C_A^2"),
        "Q",
        around={"from": "u0", "to": "u0", "fraction": 0.5},
        parameters=flow,
    )
    return settling(netsim, spec, np.linspace(0, 40, 201), Q=0.5)


def gas(netsim, units):
    spec = line(units, law("5*C_A", "A -> 2 B"), fluid={"phase": "gas"})
    return settling(netsim, spec, np.linspace(0, 10, 11))


def long_record(netsim):
    (flow, fed), times, _ = influent(100_000)
    model = netsim.load(line([unit("cstr", 0.1)] * 2, law("5*C_A^2"), flow, {"A": fed}))
    return lambda: model.transient(times), None


JOBS = {
    "plant": lambda netsim: plant(netsim, 14),
    "plant_140_days": lambda netsim: plant(netsim, 140),
    "fit_with_a_tube": fit_with_a_tube,
    "fit_under_a_varying_flow": fit_under_a_varying_flow,
    "fit_with_both": fit_with_both,
    "laminar_loop": laminar_loop,
    "gas_in_2.5_tanks": lambda netsim: gas(netsim, [unit("tanks", 1, n=2.5)]),
    "gas_in_five_tubes": lambda netsim: gas(netsim, [unit("pfr", 0.2)] * 5),
    "100000_rows": long_record,
}


def run_here(name):
    import netsim

    (path := FOLDER / "first.csv").write_text("t,C_A\n1,0.4\n2,0.5\n3,0.5\n")
    first = line([unit("cstr", 1)], law("k*C_A"), parameters={"k": {"value": 1, "fit": True}})
    netsim.fit(first, path, transient=True)
    work, error = JOBS[name](netsim)
    started = time.perf_counter()
    found = work()
    seconds = time.perf_counter() - started
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
    print(json.dumps([seconds, megabytes, error and error(found)]))


def run_apart(name, source):
    """The seconds, and the cells of the table."""
    words = [sys.executable, __file__, "--here", name]
    try:
        done = subprocess.run(
            words, env=os.environ | {"PYTHONPATH": str(source)}, capture_output=True, timeout=PATIENCE
        )
    except subprocess.TimeoutExpired:
        return None, f"over {PATIENCE} s | |"
    if done.returncode:
        return None, "refused | |"
    seconds, megabytes, error = json.loads(done.stdout)
    return seconds, f"{seconds:.3g} s | {megabytes:.0f} MB | {'' if error is None else f'{error:.0e}'}"


if __name__ == "__main__":
    if sys.argv[1] == "--here":
        run_here(sys.argv[2])
        sys.exit()
    print("| job | netsim | memory | error | earlier | memory | error | times faster |")
    for job in sys.argv[2:] or JOBS:
        now, ours = run_apart(job, Path(__file__).parent.parent)
        before, theirs = run_apart(job, Path(sys.argv[1]).resolve())
        print(
            f"| {job} | {ours} | {theirs} | {f'{before / now:.3g}' if now and before else ''} |", flush=True
        )
