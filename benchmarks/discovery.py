"""How often `discover` recovers a random network from a noisy curve, and how long it takes.

python benchmarks/discovery.py [COUNT [FIRST_SEED]]
"""

import statistics
import sys
import time

import numpy as np

import netsim

POINTS, NOISE = 300, 0.01


class RandomNetwork:
    """Up to four units with volume, joined by series, parallel, bypass and recycle, with a mean near one."""

    def __init__(self, random):
        self.random, self.units, self.streams, self.parameters = random, {}, [], 0
        first, last, self.name = self.part(int(random.integers(1, 5)))
        self.streams += [f"feed -> {first}", f"{last} -> outlet"]

    def spec(self):
        return {"feeds": {"feed": {"flow": 1}}, "units": self.units, "streams": self.streams}

    def add(self, **unit):
        name = f"u{len(self.units)}"
        self.units[name] = unit
        return name

    def number(self, low, high):
        self.parameters += 1
        return float(np.exp(self.random.uniform(np.log(low), np.log(high))))

    def vessel(self, may_delay):
        kind = str(self.random.choice(["cstr", "tanks", "tanks", "dispersion", *["pfr"] * 2 * may_delay]))
        unit = {"type": kind, "volume": self.number(0.2, 1)}
        if kind == "tanks":
            unit["n"] = self.number(2, 30)
        if kind == "dispersion":
            unit["peclet"] = self.number(3, 100)
        has_zone = kind in ("tanks", "dispersion") and self.random.random() < 0.2
        if has_zone:
            unit["stagnant"] = {"volume": self.number(0.1, 0.5), "flow": self.number(0.1, 1)}
        name = self.add(**unit)
        return name, name, kind + "_stagnant" * has_zone

    def part(self, count, may_delay=False):
        if count == 1:
            first, last, name = self.vessel(may_delay)
        else:
            split, in_series = int(self.random.integers(1, count)), self.random.random() < 0.6
            a, b = self.part(split, may_delay=in_series), self.part(count - split)
            first, last = self.add(type="junction"), self.add(type="junction")
            if in_series:
                self.streams += [f"{first} -> {a[0]}", f"{a[1]} -> {b[0]}", f"{b[1]} -> {last}"]
            else:
                self.streams += [
                    {"from": first, "to": a[0], "fraction": self.number(0.2, 0.7)},
                    f"{first} -> {b[0]}",
                ]
                self.streams += [f"{a[1]} -> {last}", f"{b[1]} -> {last}"]
            name = f"({a[2]} {'>' if in_series else '|'} {b[2]})"
        chance = self.random.random()
        if chance < 0.15 and name not in ("cstr", "pfr"):
            self.add(type="recycle", around=[first, last], ratio=self.number(0.3, 3))
            name = f"recycle({name})"
        elif chance < 0.25 and may_delay:
            self.add(type="bypass", around=[first, last], fraction=self.number(0.1, 0.4))
            name = f"bypass({name})"
        return first, last, name


def trial(seed):
    random = np.random.default_rng(seed)
    network = RandomNetwork(random)
    model = netsim.load(network.spec())
    times = np.linspace(0, model.tracer().time[-1], POINTS)
    clean = model.tracer(times).E
    noise = NOISE * clean.max() * random.standard_normal(POINTS)
    started = time.perf_counter()
    found = netsim.discover(netsim.Run(times, clean + noise, input="pulse", baseline=0), seed=seed)
    seconds, best = time.perf_counter() - started, found.models[0]
    ratio = best.sse / (noise @ noise)
    passed = ratio <= 1.05 and len(best.parameters) <= network.parameters + 1
    print(
        f"{seed:3} {'ok  ' if passed else 'MISS'} {seconds:5.1f} s {found.tried:4} tried  sse x{ratio:.3f}  "
        f"{len(best.parameters)}/{network.parameters} parameters  {network.name} => {best.name}",
        flush=True,
    )
    return passed, seconds


if __name__ == "__main__":
    count, first = (int(word) for word in [*sys.argv[1:], *["50", "1000"][len(sys.argv) - 1 :]])
    outcomes = [trial(seed) for seed in range(first, first + count)]
    seconds = [seconds for _, seconds in outcomes]
    print(f"{sum(passed for passed, _ in outcomes)} of {count} recovered")
    print(f"median {statistics.median(seconds):.1f} s, longest {max(seconds):.1f} s")
