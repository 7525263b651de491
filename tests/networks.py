"""Small specs and records for the tests. All the data is synthetic."""

from pathlib import Path

import numpy as np
from scipy import stats

import netsim

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "specs" / "examples"
ZONE = {"stagnant": {"volume": 0.3, "flow": 0.5}}
TANK = """# my note
name: "<script>alert(1)</script> $5 & 10%_"
parameters:
  V: 1 m^3  # the whole vessel
  v0: 100 L/min
  k: 0.28 L/mol/min
  alpha: {value: 0.7, fit: [0, 1]}
  beta: {value: 0.2, fit: [0, 1]}
feeds:
  feed: {flow: v0, concentrations: {A: 2 mol/L}}
units:
  tank: {type: cstr, volume: alpha*V}
  pocket: {type: dead, volume: (1 - alpha)*V}
  shortcut: {type: bypass, around: tank, fraction: beta}
streams:
  - feed -> tank -> outlet
reactions:
  - {equation: A -> B, rate: k*C_A^2}
"""


def chain(*units, reactions=(), fed=None, extra=None, **sections):
    """Units u0, u1, ... in series, with a flow of one."""
    names = [f"u{i}" for i in range(len(units))]
    spec = {
        "feeds": {"feed": {"flow": 1, "concentrations": fed or {"A": 1}}},
        "units": dict(zip(names, units)) | (extra or {}),
        "streams": [" -> ".join(["feed", *names, "outlet"])],
        "reactions": list(reactions),
    }
    return netsim.load(spec | sections)


def unit(kind, volume=1, **fields):
    return {"type": kind, "volume": volume, **fields}


def law(rate, equation="A -> B", **fields):
    return [{"equation": equation, "rate": rate, **fields}]


def loop(ratio, *around):
    return {"loop": {"type": "recycle", "around": list(around), "ratio": ratio}}


def free(value, bounds=True):
    return {"value": value, "fit": bounds}


def random_network(seed, reactions=(), fed=None, size=5):
    """Units in series with random forward and backward branches; also its volume."""
    random = np.random.default_rng(seed)
    kinds = [
        {"type": "cstr"},
        {"type": "pfr"},
        {"type": "tanks", "n": 3, **ZONE},
        {"type": "dispersion", "peclet": 8},
    ]
    units = {
        f"u{i}": kinds[random.integers(4) if i else 0] | {"volume": random.uniform(0.4, 1.5)}
        for i in range(size)
    }
    streams = [" -> ".join(["feed", *units, "outlet"])]
    for i in random.choice(size, 3, replace=False):
        target = random.choice([j for j in range(size) if j not in (i, i + 1)])
        streams.append({"from": f"u{i}", "to": f"u{target}", "fraction": random.uniform(0.1, 0.4)})
    feeds = {"feed": {"flow": 1, "concentrations": fed or {"A": 1}}}
    volume = sum(item["volume"] + 0.3 * ("stagnant" in item) for item in units.values())
    return netsim.load(
        {"feeds": feeds, "units": units, "streams": streams, "reactions": list(reactions)}
    ), volume


def gamma(n, mean):
    return stats.gamma(n, scale=mean / n)


def noisy(values, share, seed=0):
    return values + share * np.max(values) * np.random.default_rng(seed).standard_normal(len(values))


def as_csv(header, *columns):
    return header + "\n" + "".join(",".join(f"{value:.10g}" for value in row) + "\n" for row in zip(*columns))
