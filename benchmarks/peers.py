"""netsim beside its peers, in one run, with each one's error against an exact reference.

On Python 3.12, which CADET needs, pip install ".[peers]". Then: python benchmarks/peers.py [NAME ...]
Every repeat has new parameter values, so no answer comes from a cache. Times are medians.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import columns
import numpy as np
from grid import Grid
from scipy import integrate, linalg, optimize, sparse, stats

import netsim

FOLDER = Path(tempfile.mkdtemp())


def race(name, ours, theirs, reference, repeats, peer_repeats=None):
    """Each takes a factor near one to apply to its parameters, and returns its answer."""
    ours(1.0)
    counts, seconds, answers = (repeats, peer_repeats or repeats), ([], []), [None, None]
    # They take turns, so that a machine whose speed drifts favours neither.
    for left in range(max(counts), 0, -1):
        for side, run in enumerate((ours, theirs)):
            if left <= counts[side]:
                started = time.perf_counter()
                answers[side] = run(1 + 0.003 * left)
                seconds[side].append(time.perf_counter() - started)
    exact = reference and reference(1.003)
    cells = [
        (statistics.median(times), "" if reference is None else f"{relative_error(answer, exact):.0e}")
        for times, answer in zip(seconds, answers)
    ]
    (own, own_error), (peer, peer_error) = cells
    print(
        f"| {name} | {own * 1e3:.3g} ms | {own_error} | "
        f"{peer * 1e3:.4g} ms | {peer_error} | {peer / own:.3g} |",
        flush=True,
    )


def relative_error(found, exact):
    return np.max(np.abs(np.asarray(found) - exact)) / np.max(np.abs(exact))


def closed_dispersion(times, peclet):
    """By plain quadrature of the Fourier integral, on the textbook's form of G."""
    omega = (np.arange(4000) + 0.5) * 0.05
    a = np.sqrt(1 + 4j * omega / peclet)
    gain = 4 * a * np.exp(peclet * (1 - a) / 2) / ((1 + a) ** 2 - (1 - a) ** 2 * np.exp(-a * peclet))
    return (np.exp(1j * np.outer(times, omega)) @ gain).real * 0.05 / np.pi


def dispersion():
    import rtdpy

    model, times = netsim.load("dispersion"), np.arange(1000) * 0.003
    race(
        "closed dispersion; rtdpy",
        lambda f: model.with_parameters(Pe=100 * f).tracer(times).E,
        lambda f: rtdpy.AD_cc(tau=1, peclet=100 * f, dt=0.003, time_end=3).exitage,
        lambda f: closed_dispersion(times, 100 * f),
        41,
        11,
    )


def fit():
    import rtdpy

    times = np.arange(400) * 0.01
    free = {name: {"value": value, "fit": True} for name, value in (("d", 0.2), ("tau", 0.7), ("Pe", 10))}
    units = {
        "tube": {"type": "pfr", "volume": "d"},
        "bed": {"type": "dispersion", "volume": "tau", "peclet": "Pe"},
    }
    model = netsim.load(
        {
            "parameters": free,
            "feeds": {"feed": {"flow": 1}},
            "units": units,
            "streams": ["feed -> tube -> bed -> outlet"],
        }
    )
    records = {
        f: 3 * closed_dispersion(times - 0.4, 20 * f) for f in [1.0, *(1 + 0.003 * np.arange(1, 8)).tolist()]
    }

    def ours(f):
        found = netsim.fit(model, netsim.Run(times, records[f], input="pulse", baseline=0))
        return [item.value for item in found.parameters.values()]

    def theirs(f):
        def residuals(x):
            curve = rtdpy.AD_cc(tau=x[1], peclet=x[2], dt=0.01, time_end=4).exitage
            return x[3] * np.interp(times - x[0], times, curve, left=0) - records[f]

        return optimize.least_squares(residuals, [0.2, 0.7, 10, 1], bounds=(1e-3, np.inf)).x[:3]

    race(
        "fit of delay and dispersion; rtdpy with least_squares",
        ours,
        theirs,
        lambda f: np.array([0.4, 1, 20 * f]),
        7,
        3,
    )


_SBML = """<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1">
<model><listOfParameters>
<parameter id="a" value="1.25" constant="false"/><parameter id="b" value="0" constant="false"/>
<parameter id="q" value="0.1" constant="true"/></listOfParameters>
<listOfRules>{}</listOfRules></model></sbml>"""
_RULE = """<rateRule variable="{0}"><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><divide/><apply><minus/>
<apply><times/><ci>q</ci><apply><minus/><ci>{1}</ci><ci>{0}</ci></apply></apply>{2}</apply><cn>{3}</cn></apply></math>
</rateRule>"""


def exchange():
    import roadrunner

    model, times = netsim.load("exchange"), np.linspace(0, 10, 1000)
    runner = roadrunner.RoadRunner(
        _SBML.format(_RULE.format("a", "b", "<ci>a</ci>", 0.8) + _RULE.format("b", "a", "<cn>0</cn>", 0.2))
    )

    def theirs(f):
        runner.reset()
        runner["q"] = 0.1 * f
        return runner.simulate(0, 10, 1000, ["a"])[:, 0]

    def exact(f):
        matrix = np.array([[-(1 + 0.1 * f) / 0.8, 0.1 * f / 0.8], [0.5 * f, -0.5 * f]])
        return np.array([1.25 * linalg.expm(matrix * t)[0, 0] for t in times])

    race(
        "two tanks with exchange; libRoadRunner",
        lambda f: model.with_parameters(beta=0.1 * f).tracer(times).E,
        theirs,
        exact,
        201,
    )


def loop():
    times = np.linspace(0, 4.5, 1000)
    units = {"tube": {"type": "pfr", "volume": 0.8}, "tank": {"type": "cstr", "volume": 0.2}}
    units["loop"] = {"type": "recycle", "around": ["tube", "tank"], "ratio": "R"}
    model = netsim.load(
        {
            "parameters": {"R": 3},
            "feeds": {"feed": {"flow": 1}},
            "units": units,
            "streams": ["feed -> tube -> tank -> outlet"],
        }
    )

    def theirs(f):
        ratio = 3 * f
        delay, tau = 0.8 / (1 + ratio), 0.2 / (1 + ratio)
        passed, state, earlier = np.zeros(len(times)), [0.0], np.zeros_like
        for start in np.arange(delay, times[-1], delay):

            def change(t, c, earlier=earlier):
                return ((1 + ratio * earlier(t - delay)) / (1 + ratio) - c) / tau

            step = integrate.solve_ivp(
                change, (start, start + delay), state, rtol=1e-8, atol=1e-10, dense_output=True
            )
            state, earlier, inside = step.y[:, -1], step.sol, (times >= start) & (times < start + delay)
            if inside.any():
                passed[inside] = step.sol(times[inside])[0]
        return passed

    def exact(f):
        ratio, passes = 3 * f, np.arange(1, 40)[:, None]
        arrived = stats.gamma.cdf(times - passes * 0.8 / (1 + ratio), passes, scale=0.2 / (1 + ratio))
        return ((ratio / (1 + ratio)) ** (passes - 1) / (1 + ratio) * arrived).sum(axis=0)

    race(
        "tube and tank in a loop; method of steps",
        lambda f: model.with_parameters(R=3 * f).tracer(times).F,
        theirs,
        exact,
        21,
    )


def grid_step(shape, repeats):
    grid, times = Grid(shape), np.linspace(0, 4, 201)
    (path := FOLDER / "grid.yaml").write_text(grid.spec())
    model = netsim.load(path)

    # The peers get their matrix ready-made. It is linear in the feed.
    (still, _), (moving, entering) = grid.balances(0.0), grid.balances(1.0)
    still, moving = still.tocsr(), (moving - still).tocsr()

    def ours(f):
        return model.with_parameters(v0=f).tracer(times).F

    def by_exponential(f):
        left = sparse.linalg.expm_multiply(still + f * moving, 1 + 0 * entering, 0, 4, len(times))
        return 1 - left[:, grid.last].mean(axis=1)

    def by_steps(f, method="RK45", rtol=1e-8, **options):
        matrix, fed = still + f * moving, f * entering
        found = integrate.solve_ivp(
            lambda _, c: matrix @ c + fed,
            (0, 4),
            0 * fed,
            method,
            times,
            rtol=rtol,
            atol=rtol / 1e3,
            **options,
        )
        return found.y[grid.last].mean(axis=0)

    def exact(f):
        return by_steps(f, "DOP853", 1e-13, max_step=2e-3)

    name = f"step through {grid.index.size} tanks"
    race(f"{name}; expm_multiply", ours, by_exponential, exact, repeats)
    race(f"{name}; RK45", ours, by_steps, exact, repeats)


def column(ratio):
    """CADET's settings are the quickest found that reach netsim's target of 1e-8."""
    times = np.linspace(0, 6, 1000)
    zone = {"volume": columns.STAGNANT, "flow": columns.EXCHANGE}
    units = {"bed": {"type": "dispersion", "volume": columns.MOVING, "peclet": "Pe", "stagnant": zone}}
    units |= {"tank": {"type": "cstr", "volume": columns.TANK}} if ratio else {}
    stream = " -> ".join(["feed", *reversed(units), "outlet"])
    units |= {"loop": {"type": "recycle", "around": ["tank", "bed"], "ratio": ratio}} if ratio else {}
    model = netsim.load(
        {"parameters": {"Pe": 50}, "feeds": {"feed": {"flow": 1}}, "units": units, "streams": [stream]}
    )
    # Its Galerkin method, which is the quicker on one column, stalls in a loop.
    settings = (columns.finite_volumes(3000), 1e-10) if ratio else (columns.galerkin(4, 12), 1e-9)
    theirs = columns.cadet_step(times, ratio, *settings)
    race(
        f"dispersion with a stagnant zone{', in a loop' * bool(ratio)}; CADET",
        lambda f: model.with_parameters(Pe=50 * f).tracer(times).F,
        lambda f: theirs(50 * f),
        lambda f: columns.exact_step(times, 50 * f, ratio),
        21,
        5 if ratio else 21,
    )


def grid_reaction():
    import cantera

    grid = Grid((10, 10, 10))
    (path := FOLDER / "reacting.yaml").write_text(grid.spec("{equation: A + B -> C, k: 3}"))
    thermo = "thermo: {model: constant-cp}"
    # A + B -> C + D with equal molar masses keeps the gas's density, so it stands for a liquid.
    phase = f"""
phases: [{{name: gas, thermo: ideal-gas, elements: [Ar], species: [A, B, C, D], kinetics: gas}}]
species: [{", ".join(f"{{name: {name}, composition: {{Ar: 1}}, {thermo}}}" for name in "ABCD")}]
reactions: [{{equation: A + B => C + D, rate-constant: {{A: 3, b: 0, Ea: 0}}}}]
"""

    def theirs(f):
        gas = cantera.Solution(yaml=phase)
        gas.TPX = 300, 2.5 * cantera.gas_constant * 300, {"A": 1, "B": 1.5}
        tanks = [
            cantera.IdealGasMoleReactor(gas, energy="off", volume=volume, clone=True)
            for volume in grid.volumes
        ]
        outside = cantera.Reservoir(gas, clone=True)
        links = [(tanks[a], tanks[b], q) for a, b, q in grid.flows(f)]
        links += [(outside, tanks[i], f * grid.lane) for i in grid.first] + [
            (tanks[i], outside, f * grid.lane) for i in grid.last
        ]
        for source, target, flow in links:
            cantera.MassFlowController(source, target, mdot=flow * gas.density)
        network = cantera.ReactorNet(tanks)
        network.preconditioner = cantera.AdaptivePreconditioner()
        network.advance(20)
        return np.mean([tanks[i].phase.concentrations[0] for i in grid.last])

    def newton_step(matrix, entering, c):
        # B stays 0.5 above A, so one unknown for each tank is enough.
        slopes = matrix - sparse.diags(3 * (2 * c + 0.5))
        return sparse.linalg.spsolve(slopes, matrix @ c + entering - 3 * c * (c + 0.5), "MMD_AT_PLUS_A")

    def exact(f):
        matrix, entering = grid.balances(f)
        c = np.ones(len(entering))
        for _ in range(12):
            c -= newton_step(matrix, entering, c)
        return c[grid.last].mean()

    def by_newton(f):
        matrix, entering = grid.balances(f)
        c = np.ones(len(entering))
        while abs(change := newton_step(matrix, entering, c)).max() > 1e-8:
            c -= change
        return (c - change)[grid.last].mean()

    model = netsim.load(path)
    race(
        "A + B on 1000 tanks; Newton's method by hand",
        lambda f: model.with_parameters(v0=f).steady()["C_A"],
        by_newton,
        exact,
        9,
    )
    race(
        "A + B on 1000 tanks, with loading; Cantera",
        lambda f: netsim.load(path, v0=f).steady()["C_A"],
        theirs,
        exact,
        5,
        1,
    )


def grid_start_up():
    grid, times = Grid((10, 10, 10)), np.linspace(0, 4, 201)
    (path := FOLDER / "reacting.yaml").write_text(grid.spec("{equation: A + B -> C, k: 3}"))
    model = netsim.load(path)

    def by_hand(f, **options):
        matrix, entering = grid.balances(f)
        matrix, fed, counts = matrix.tocsr(), np.outer(entering, [1, 1.5, 0]), np.array([-1, -1, 1])

        def change(_, flat):
            c = flat.reshape(-1, 3)
            return (matrix @ c + fed + np.outer(3 * c[:, 0] * c[:, 1], counts)).ravel()

        return integrate.solve_ivp(change, (0, 4), np.zeros(fed.size), t_eval=times, **options).y[::3]

    def ours(f):
        found = model.with_parameters(v0=f).transient(times)
        return [found[f"t{i}.C_A"] for i in range(grid.index.size)]

    race(
        "A + B starting up in 1000 tanks; RK45",
        ours,
        lambda f: by_hand(f, rtol=1e-6, atol=1e-9),
        lambda f: by_hand(f, method="DOP853", rtol=1e-12, atol=1e-14),
        15,
    )


def stiff_start_up():
    """Robertson's kinetics in five tanks, whose rate constants span nine decades."""
    import libsbml
    import roadrunner

    times = np.linspace(0, 200, 201)

    def laws(f):
        """With the factor written into a law, neither side can use what it has compiled."""
        return f"{f!r}*k*{{A}}", "3e7*{B}^2", "1e4*{B}*{C}"

    def built_by_us(f):
        rates = [law.format(A="C_A", B="C_B", C="C_C") for law in laws(f)]
        equations = "A -> B", "B -> C", "B -> A"
        return netsim.load(
            {
                "parameters": {"k": 0.04},
                "feeds": {"feed": {"flow": 1, "concentrations": {"A": 1}}},
                "units": {"train": {"type": "tanks", "volume": 50, "n": 5}},
                "streams": ["feed -> train -> outlet"],
                "reactions": [{"equation": e, "rate": r} for e, r in zip(equations, rates)],
            }
        )

    def built_by_them(f):
        document = libsbml.SBMLDocument(3, 1)
        sbml = document.createModel()
        for name, value in ({f"{j}{i}": 0 for i in range(6) for j in "ABC"} | {"k": 0.04, "A0": 1}).items():
            parameter = sbml.createParameter()
            parameter.setId(name), parameter.setValue(value), parameter.setConstant(False)
        for i in range(1, 6):
            one, two, three = (law.format(A=f"A{i}", B=f"B{i}", C=f"C{i}") for law in laws(f))
            for j, formed in zip("ABC", (f"{three} - {one}", f"{one} - {two} - {three}", two)):
                rule = sbml.createRateRule()
                rule.setVariable(f"{j}{i}")
                rule.setMath(libsbml.parseL3Formula(f"({j}{i - 1} - {j}{i})/10 + {formed}"))
        return roadrunner.RoadRunner(libsbml.writeSBMLToString(document))

    model, runner = built_by_us(1.0), built_by_them(1.0)

    def theirs(f):
        runner.reset()
        runner["k"] = 0.04 * f
        return runner.simulate(0, 200, 201, ["A5"])[:, 0]

    def exact(f):
        def change(_, flat):
            c = flat.reshape(5, 3)
            rates = np.column_stack([0.04 * f * c[:, 0], 3e7 * c[:, 1] ** 2, 1e4 * c[:, 1] * c[:, 2]])
            return (
                (np.vstack([[1, 0, 0], c[:-1]]) - c) / 10 + rates @ [[-1, 1, 0], [0, -1, 1], [1, -1, 0]]
            ).ravel()

        return integrate.solve_ivp(change, (0, 200), np.zeros(15), "Radau", times, rtol=1e-12, atol=1e-16).y[
            12
        ]

    race(
        "stiff kinetics starting up in five tanks; libRoadRunner",
        lambda f: model.with_parameters(k=0.04 * f).transient(times)["C_A"],
        theirs,
        exact,
        21,
    )
    race(
        "the same, with building; libRoadRunner",
        lambda f: built_by_us(f).transient(times)["C_A"],
        lambda f: built_by_them(f).simulate(0, 200, 201, ["A5"])[:, 0],
        exact,
        21,
    )


def kinetics_fit():
    """Gas oil's scheme, on synthetic samples with 1% noise. The peer has no intervals to find."""
    times, path = np.linspace(0, 1, 21), FOLDER / "cracking.csv"
    model = netsim.load(
        {
            "parameters": {name: {"value": 1, "fit": True} for name in ("k1", "k2", "k3")},
            "units": {"pot": {"type": "batch", "volume": 1, "initial": {"concentrations": {"A": 1}}}},
            "reactions": [
                {"equation": "A -> Q", "rate": "k1*C_A^2"},
                {"equation": "Q -> S", "k": "k2"},
                {"equation": "A -> S", "rate": "k3*C_A^2"},
            ],
        }
    )

    def course(k, tolerance):
        def change(c, _):
            return [-(k[0] + k[2]) * c[0] ** 2, k[0] * c[0] ** 2 - k[1] * c[1]]

        return integrate.odeint(change, [1, 0], times, rtol=tolerance, atol=tolerance)

    def samples(f):
        return course([12 * f, 8, 1], 1e-12) + np.random.default_rng(0).normal(0, 0.01, (len(times), 2))

    def ours(f):
        np.savetxt(path, np.column_stack([times, samples(f)]), delimiter=",", header="t,C_A,C_Q", comments="")
        return [
            item.value
            for item in netsim.fit(model, path, transient=True, weights="equal").parameters.values()
        ]

    def by_hand(f, starts, tolerance, **options):
        measured = samples(f)
        fits = (
            optimize.least_squares(
                lambda u: (course(np.exp(u), tolerance) - measured).ravel(), start, **options
            )
            for start in starts
        )
        return np.exp(min(fits, key=lambda found: found.cost).x)

    race(
        "three rate constants from a batch; odeint with least_squares, 20 starts",
        ours,
        lambda f: by_hand(f, np.random.default_rng(0).uniform(-3, 3, (20, 3)), 1.49e-8),
        lambda f: by_hand(f, np.log([[12, 8, 1]]), 1e-13, jac="3-point", ftol=1e-14, xtol=1e-14, gtol=1e-14),
        9,
    )


def start_up():
    def run(*words):
        return lambda _: subprocess.run([sys.executable, *words], check=True, capture_output=True)

    spec = str(Path(__file__).parent.parent / "specs" / "examples" / "recycle.yaml")
    race("netsim --help; import rtdpy", run("-m", "netsim", "--help"), run("-c", "import rtdpy"), None, 9)
    race(
        "netsim steady, tube with recycle; import rtdpy",
        run("-m", "netsim", "steady", spec),
        run("-c", "import rtdpy"),
        None,
        9,
    )


JOBS = {
    "dispersion": dispersion,
    "fit": fit,
    "exchange": exchange,
    "loop": loop,
    "column": lambda: column(0),
    "column_loop": lambda: column(2),
    "grid": lambda: grid_step((10, 10, 10), 21),
    "large_grid": lambda: grid_step((25, 20, 20), 7),
    "reaction": grid_reaction,
    "transient": grid_start_up,
    "stiff": stiff_start_up,
    "kinetics": kinetics_fit,
    "start_up": start_up,
}

if __name__ == "__main__":
    print(f"{os.cpu_count()} cores\n| job; peer | netsim | error | peer | error | times faster |")
    for job in sys.argv[1:] or JOBS:
        JOBS[job]()
