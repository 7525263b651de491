"""A 3D grid of stirred tanks, like a compartment model from CFD: flow along x, and mixing every way."""

import itertools

import numpy as np
from scipy import sparse


class Grid:
    """The feed enters the first layer evenly, and the last layer leaves. The mean time is one."""

    def __init__(self, shape, seed=0):
        random = np.random.default_rng(seed)
        self.index = np.arange(np.prod(shape)).reshape(shape)
        self.volumes = random.uniform(0.5, 1.5, self.index.size)
        self.volumes /= self.volumes.sum()
        self.lane = 1 / (shape[1] * shape[2])
        self.forward = list(zip(self.index[:-1].ravel().tolist(), self.index[1:].ravel().tolist()))
        neighbours = itertools.chain.from_iterable(
            zip(
                self.index.swapaxes(0, axis)[:-1].ravel().tolist(),
                self.index.swapaxes(0, axis)[1:].ravel().tolist(),
            )
            for axis in range(3)
        )
        self.swaps = [(a, b, self.lane * random.uniform(0.2, 1.0)) for a, b in neighbours]
        self.first, self.last = self.index[0].ravel().tolist(), self.index[-1].ravel().tolist()

    def spec(self, reaction=None):
        lines = [
            "parameters: {v0: 1}",
            "feeds:",
            "  feed: {flow: v0, concentrations: {A: 1, B: 1.5}}",
            "units:",
        ]
        lines += [
            f"  t{i}: {{type: cstr, volume: {volume!r}}}" for i, volume in enumerate(self.volumes.tolist())
        ]
        lines += [
            f"  x{a}_{b}: {{type: exchange, between: [t{a}, t{b}], flow: {q!r}}}" for a, b, q in self.swaps
        ]
        lines += ["streams:", *(f"  - {{from: feed, to: t{i}, fraction: {self.lane!r}}}" for i in self.first)]
        lines += [f"  - t{a} -> t{b}" for a, b in self.forward] + [f"  - t{i} -> outlet" for i in self.last]
        return "\n".join(lines + ["reactions:", f"  - {reaction}"] * bool(reaction)) + "\n"

    def flows(self, feed=1.0):
        """Every (from, to, flow) between tanks."""
        both_ways = [link for a, b, q in self.swaps for link in ((a, b, q), (b, a, q))]
        return [(a, b, feed * self.lane) for a, b in self.forward] + both_ways

    def balances(self, feed=1.0):
        """A and b in dc/dt = A c + b, for a unit step."""
        source, target, flow = map(np.array, zip(*self.flows(feed)))
        size = len(self.volumes)
        entering = np.zeros(size)
        entering[self.first] = feed * self.lane
        matrix = sparse.csc_matrix((flow, (target, source)), shape=(size, size))
        matrix = matrix - sparse.diags(np.bincount(target, flow, size) + entering)
        return (sparse.diags(1 / self.volumes) @ matrix).tocsc(), entering / self.volumes
