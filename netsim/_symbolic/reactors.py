"""One reaction in one ideal vessel: the closed forms, and the design equations that always hold."""

from __future__ import annotations

from typing import Any

import sympy as sp

from .._network.topology import reached
from .._units.balance import Equation
from .._units.base import Operating
from .compact import compact, flow_form
from .deadline import NoClosedForm
from .setting import Setting, bracket


class Vessel:
    """The key reactant is used at `rate`, which is a function of its concentration `x`."""

    def __init__(self, setting: Setting, label: str, x: Any, rate: Any, poles: list[list[Any]]) -> None:
        self._setting, self._label, self._x, self._rate, self._poles = setting, label, x, rate, poles
        order = sp.simplify(x * rate.diff(x) / rate)
        self._order = None if order.has(x) else order
        self._k = rate.xreplace({x: sp.S.One})

    def leaving(self, kind: str, unit: Operating, ratio: Any, entering: Any) -> Any:
        tau, n = flow_form(unit.tau), unit.values.get("n", sp.S.One)
        if unit.has_zone or unit.values.get("backflow", 0) != 0:
            raise NoClosedForm("with these kinetics, backflow or a stagnant zone must be solved numerically")
        if kind == "cstr":
            return self._tank(entering, flow_form(tau * (1 + ratio)))
        if kind == "pfr" and ratio == 0:
            return self._tube(entering, tau)
        if kind == "tanks" and ratio == 0 and n.is_Integer and n <= 8:
            for number in range(1, n):
                entering = self._setting.name_step(f"{self._label},{number}", self._tank(entering, tau / n))
            return self._tank(entering, tau / n)
        damkohler = self._k * tau * entering
        if self._order == 2 and kind == "pfr":
            return 2 * entering / (1 + damkohler + sp.sqrt((1 + damkohler) ** 2 + 4 * ratio * damkohler))
        if self._order == 2 and kind == "laminar" and ratio == 0:
            return entering * (1 - damkohler * (1 - damkohler / 2 * sp.log(1 + 2 / damkohler)))
        raise NoClosedForm(f"this rate law has none in {kind}{' with recycle' * (ratio != 0)}")

    def _tank(self, entering: Any, tau: Any) -> Any:
        if self._order == 0:
            return sp.Max(entering - self._k * tau, 0)
        y, given = sp.Dummy(positive=True), sp.Dummy(positive=True)
        for power in (1, 2):
            balance = (self._x - given + tau * self._rate).xreplace({self._x: y**power})
            top, bottom = (
                sp.fraction(sp.together(balance)) if not balance.is_polynomial(y) else (balance, sp.S.One)
            )
            if top.is_polynomial(y) and sp.degree(top, y) <= 2:
                top *= 1 if self._setting.at_own_values(bottom.xreplace({y: 1, given: 1})).real > 0 else -1
                c, b, a = (
                    flow_form(sp.expand(top).coeff(y, k)).xreplace({given: entering}) for k in range(3)
                )
                # Of the two roots, the physical one is where the balance rises through zero.
                return (-c / b if a == 0 else -2 * c / (b + sp.sqrt(b**2 - 4 * a * c))) ** power
        raise NoClosedForm("a tank's balance with this rate law is not a quadratic")

    def _tube(self, entering: Any, tau: Any) -> Any:
        n, x = self._order, self._x
        if n == 2:
            return entering / (1 + self._k * tau * entering)
        if n is not None and n != 1:
            self._poles += [[n, sp.S.One]] * (not n.is_number)
            base = entering ** (1 - n) - (1 - n) * self._k * tau
            return (base if (n - 1).is_positive else sp.Max(base, 0)) ** (1 / (1 - n))
        if self._rate.is_polynomial(x) and sp.degree(self._rate, x) <= 2:
            polynomial = sp.Poly(self._rate, x)
            (first, *others), lead = sp.roots(polynomial, multiple=True), polynomial.LC()
            if not others:
                return first + (entering - first) * sp.exp(-lead * tau)
            if first == others[0]:
                return first + (entering - first) / (1 + lead * tau * (entering - first))
            # In this order the exponential decays.
            near, far = sorted(
                [first, others[0]], key=lambda root: -self._setting.at_own_values(lead * root).real
            )
            self._poles.append([entering - near, entering - far])
            fading = (entering - near) * sp.exp(-lead * compact(near - far) * tau)
            return (near * (entering - far) - far * fading) / (entering - far - fading)
        raise NoClosedForm("the integral for a tube with this rate law cannot be solved for the outlet")


def design_equations(kinetics: Any) -> list[Equation]:
    """For a single reaction and one feed composition: each tank and tube in terms of the conversion."""
    spec, network = kinetics.spec, kinetics.network
    column = next(
        (i for i, count in enumerate(kinetics.change[:, 0]) if count < 0 and kinetics.mixed[i] != 0), None
    )
    if len(spec.reactions) > 1 or column is None or any(feed != kinetics.feeds[0] for feed in kinetics.feeds):
        return []
    key, fed, x = spec.species[column], kinetics.mixed[column], kinetics.setting.fresh("X", "chi")
    state = [
        compact(c - count / kinetics.change[column] * fed * x)
        for c, count in zip(kinetics.mixed, kinetics.change)
    ]
    if spec.is_gas:
        swelling = 1 - sum(kinetics.change) / kinetics.change[column] * fed / sum(kinetics.mixed) * x
        state = [c / swelling for c in state]
    law = -kinetics.change[column] * kinetics.laws_in(None)[0].xreplace(dict(zip(kinetics.c, state)))
    law = flow_form(law) if law.is_polynomial(x) else law
    rate = sp.Function(f"r_{key}")
    found = [
        Equation(
            -rate(x),
            law,
            f"at a conversion of {key}"
            + ", with concentrations at the feed's temperature" * (spec.is_gas and spec.has_temperature),
        )
    ]
    recycles = {
        u.around[0]: n for n, u in spec.units.items() if u.type.name == "recycle" and len(set(u.around)) == 1
    }
    for name in kinetics.vessels[:12]:
        kind, unit = network.operating(network.topology.index[name])
        if (
            kind.name not in ("cstr", "pfr")
            or unit.has_zone
            or unit.side_flow != 0
            or name not in (spec.reactions[0].units or [name])
        ):
            continue
        ratio = network.values[recycles[name]]["ratio"] if name in recycles else 0
        pairs = [
            (edge.target, edge.source)
            for edge, _ in network.arriving
            if not ratio or edge.label != recycles[name]
        ]
        node = network.topology.index[name]
        upstream = reached(pairs, [source for target, source in pairs if target == node])
        is_first = not any(network.topology.names[other] in kinetics.vessels for other in upstream)
        entering = 0 if is_first else sp.Symbol(f"X_{name},in")
        leaving, molar = sp.Symbol(f"X_{name}"), sp.Symbol(f"F_{key},{name}")
        if kind.name == "cstr":
            area = (leaving - entering) / bracket(-rate(leaving))
        else:
            area = (1 + ratio) * sp.Integral(
                1 / bracket(-rate(x)), (x, (entering + ratio * leaving) / (1 + ratio), leaving)
            )
        found.append(
            Equation(unit.values["volume"] / molar, area, name + ", with its recycle" * (ratio != 0))
        )
        found.append(Equation(molar, flow_form(unit.flow / (1 + ratio)) * fed, f"{key} at no conversion"))
    return found
