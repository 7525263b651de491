"""The solver that is copied into a generated module. Each name has a _, to stay clear of parameters."""

from __future__ import annotations

import itertools as _itertools
from typing import Any as _Any

import numpy as _np
from scipy import integrate as _integrate
from scipy import optimize as _optimize

from .._balances.staged import bank as _bank
from .._balances.staged import whole_and_fraction as _whole_and_fraction


class _Plant:
    """The steady balances of tanks and tubes. A state lists the species, then any temperature.

    `rates(state)` gives the reactions' rates. Every unit starts full of `mixed` feed.
    """

    def __init__(self, rates: _Any, stoichiometry: _Any, mixed: _Any) -> None:
        self.rates, self.mixed = rates, _np.array(mixed, dtype=float)
        self.stoichiometry = _np.array(stoichiometry, dtype=float).reshape(-1, len(mixed))
        self.scale = _np.where(self.mixed > 0, self.mixed, self.mixed[self.mixed > 0].min(initial=1.0))
        self.states: list[_Any] = []
        self.cells: dict[int, _Any] = {}
        self.tubes: dict[int, _Any] = {}
        self.links: list[list[tuple[int, float]]] = []
        self.separated: dict[tuple[int, int], _Any] = {}
        self.inlets: dict[str, int] = {}
        self.outlets: dict[str, int] = {}

    def feed(self, name: str, state: _Any) -> None:
        self.outlets[name] = self._node()
        self.states[-1] = _np.array(state, dtype=float)

    def stream(self, source: str, target: str, flow: float, separated: _Any = None) -> None:
        """After a separator, `separated` gives the stream's state from its source's."""
        self._link(self.inlets[target], self.outlets[source], flow)
        self.separated[self.inlets[target], self.outlets[source]] = separated

    def tanks(self, name: str, count: float, balances: _Any, **unit: _Any) -> None:
        """`balances` are the coefficients of the moving fluid's balance, and then of each stagnant zone's."""
        whole, fraction = _whole_and_fraction(count)
        forward, back = balances[0].get("convection", 0), balances[0].get("backmixing", 0)
        chain = [self._element(balances, 1 / count, unit) for _ in range(whole)] or [
            self._element([{}], 0, unit)
        ]
        for before, after in _itertools.pairwise(chain):
            self._link(after, before, forward + back)
            self._link(before, after, back)
        self.inlets[name], self.outlets[name] = chain[0], chain[-1]
        if fraction:
            cells = [
                (self._element(balances, size * share / count, unit), share)
                for size, share in zip(*_bank(fraction))
            ]
            self.outlets[name] = self._element([{}], 0, unit)
            for cell, share in cells:
                self._link(cell, chain[-1], forward * share)
                self._link(self.outlets[name], cell, forward * share)

    def tube(self, name: str, balances: _Any, side: str = "", **unit: _Any) -> None:
        self.inlets[name], self.outlets[name] = self._element([{}], 0, unit), self._node()
        zones = [zone for zone in balances[1:] if zone.get("exchange", [0])[0]]
        self.tubes[self.outlets[name]] = (
            balances[0],
            zones,
            self.states[self.outlets[side]] if side else 0,
            unit,
        )
        self._link(self.outlets[name], self.inlets[name], 1.0)

    def solve(self) -> None:
        """Each tank, tube or loop in turn. In the order of flow, a link that leads back spans a loop."""
        first = reach = 0
        for node, links in enumerate(self.links):
            reach = max([reach, node, *(source for source, _ in links)])
            if reach == node:
                if first == node and node in self.tubes:
                    self.states[node] = self._through(node)
                else:
                    self._settle([each for each in range(first, node + 1) if self.links[each]])
                first = node + 1

    def _node(self) -> int:
        self.states.append(self.mixed)
        self.links.append([])
        return len(self.states) - 1

    def _link(self, target: int, source: int, flow: float) -> None:
        if flow and target != source:
            self.links[target].append((source, flow))

    def _element(self, balances: _Any, share: float, unit: _Any) -> int:
        nodes = [self._node() for _ in balances]
        for node, balance in zip(nodes, balances):
            self.cells[node] = balance, share, unit
            for other, flow in zip(nodes, balance.get("exchange", ())):
                self._link(node, other, flow * share)
        return nodes[0]

    def _formed(self, state: _Any, balance: _Any, unit: _Any) -> _Any:
        formed = -balance.get("loss", 0) * state
        if balance.get("reaction"):
            rates = _np.where(unit["runs"], self.rates(state), 0.0)
            formed = formed + balance["reaction"] * rates @ self.stoichiometry
        if "wall" in unit:
            formed[-1] += balance.get("wall", 0) * unit["wall"](state)
        return formed

    def _held(self, state: _Any, unit: _Any) -> _Any:
        return _np.append(state[:-1], unit["held"](state)) if "held" in unit else state

    def _through(self, node: int) -> _Any:
        moving, zones, side, unit = self.tubes[node]
        flow, growth, entering = moving.get("convection", 0), moving.get("growth", 0), self.states[node - 1]
        if not flow + growth:
            return entering

        def along(z: float, flat: _Any) -> _Any:
            own, *others = (self._held(state, unit) for state in flat.reshape(-1, len(entering)))
            change, settling = self._formed(own, moving, unit) + moving.get("side", 0) * (side - own), []
            for state, zone, exchange in zip(others, zones, moving.get("exchange", [0])[1:]):
                change += exchange * (state - own)
                # A zone follows its balance over a length too short to matter.
                settling.append(1e10 * (own - state + self._formed(state, zone, unit) / zone["exchange"][0]))
            return _np.concatenate([change / (flow + growth * (z + 1e-14)), *settling])

        start, floor = _np.tile(entering, 1 + len(zones)), _np.tile(1e-15 * self.scale, 1 + len(zones))
        found = _stepped(along, 1.0, start, 1e-11, floor, (_integrate.LSODA, _integrate.BDF))
        return self._held(found[: len(entering)], unit)

    def _arriving(self, node: int, source: int) -> _Any:
        separated = self.separated.get((node, source))
        return _np.array(separated(self.states[source])) if separated else self.states[source]

    def _residual(self, node: int) -> _Any:
        state = self.states[node]
        if node in self.tubes:
            return self._through(node) - state
        balance, share, unit = self.cells[node]
        carried = sum(flow * (self._arriving(node, source) - state) for source, flow in self.links[node])
        change = (carried + share * self._formed(state, balance, unit)) / sum(
            flow for _, flow in self.links[node]
        )
        return _np.append(change[:-1], unit["held"](state) - state[-1]) if "held" in unit else change

    def _settle(self, nodes: list[int]) -> None:
        """Follow a start-up until it is near a root of the balances."""

        def residuals(_: float, flat: _Any) -> _Any:
            for node, state in zip(nodes, flat.reshape(len(nodes), -1)):
                self.states[node] = state * self.scale
            return _np.concatenate([self._residual(node) / self.scale for node in nodes])

        # LSODA cannot run within itself, as it would for a tube.
        methods = [_integrate.BDF] if self.tubes.keys() & nodes else [_integrate.LSODA, _integrate.BDF]
        # A trace of every species, so that what can grow does.
        flat = _np.tile(_np.maximum(self.mixed / self.scale, 1e-6), len(nodes))
        for span in 10.0 ** _np.arange(1.5, 11) if nodes else ():
            before, flat = flat, _stepped(residuals, span, flat, 1e-5, 1e-14, methods)
            root = _optimize.root(lambda x: residuals(0, x), flat, tol=1e-13).x
            is_near = _np.allclose(root, flat, 1e-3, 1e-9) and abs(residuals(0, root)).max() < 1e-10
            if is_near or _np.allclose(before, flat, 1e-9, 1e-13):
                residuals(0, root if is_near else flat)
                return
        if nodes:
            raise RuntimeError("the network does not settle")


def _stepped(change: _Any, span: float, start: _Any, tolerance: float, floor: _Any, methods: _Any) -> _Any:
    for method in methods:
        solver = method(change, 0.0, start, span, rtol=tolerance, atol=floor)
        for _ in range(5000):
            if solver.status == "running":
                solver.step()
        if solver.status == "finished" and _np.isfinite(solver.y).all():
            return solver.y
    raise RuntimeError("the balances could not be integrated; the network may oscillate")


def _solved(result: str, build: _Any, **parameters: _Any) -> _Any:
    """`build` gives the plant, the expansion of a state, and the results. Parameters may be arrays."""

    def one(*values: float) -> float:
        # A fixed flow of gas is a true volume, so it depends on the expansion that it leads to.
        expansions: dict[str, float] = {}
        for _ in range(200):
            plant, expansion, results = build(expansions, **dict(zip(parameters, map(float, values))))
            plant.solve()
            before = expansions
            expansions = {
                name: expansion(plant.states[node]) for name, node in plant.outlets.items() if expansion
            }
            if all(abs(value - before.get(name, 1.0)) < 1e-10 for name, value in expansions.items()):
                return float(results()[result])
        raise RuntimeError("the gas flows do not settle")

    with _np.errstate(all="ignore"):
        return _np.vectorize(one, otypes=[float])(*parameters.values())[()] if parameters else one()
