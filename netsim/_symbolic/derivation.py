"""The steps of a derivation in order, each within its time and each result verified."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import sympy as sp
from sympy.polys.polyerrors import BasePolynomialError

from .._base.errors import InputError, NetsimError
from .._network.flows import Network
from .._tracer.signals import Signals, build_signals, injection_shares, probe_shares
from .._units.balance import Equation
from .._values.value import Value
from . import balances
from .conversion import Kinetics, outlet_forms
from .curves import closed_curves
from .deadline import Budget, NoClosedForm
from .reactors import design_equations
from .setting import Form, Setting, s
from .transfer import final_value, mean_and_variance, mean_by_volume, transfer
from .verify import Verifier

TRACER_NAMES = ("transfer_function", "E", "F", "mean", "variance")
_SECONDS, _STEP_SECONDS = 12.0, 4.0
_GIVES_UP = (BasePolynomialError, NotImplementedError, TypeError, ValueError, KeyError, ArithmeticError)


class Derived:
    """`forms` has every result's name, with None where there is no closed form."""

    def __init__(self, numeric: Network, overrides: Mapping[str, Value]) -> None:
        spec, self._budget = numeric.spec, Budget(_SECONDS)
        self.warnings = list(spec.warnings)
        fed = [name for feed in spec.feeds.values() for name in feed.concentrations | feed.mole_fractions]
        outlet = [
            *dict.fromkeys(f"X_{name}" for name in fed),
            *(f"C_{name}" for name in spec.species),
        ] * bool(spec.reactions)
        self.forms: dict[str, Form | None] = dict.fromkeys([*TRACER_NAMES, *outlet])
        self.sections: dict[str, list[Equation]] = {
            key: [] for key in ("flows", "tracer", "steady", "rates", "design")
        }
        self.setting: Setting | None = None
        self._attempt(list(self.forms), partial(self._balances, numeric, overrides))
        if (setting := self.setting) is None:
            return
        try:
            signals = build_signals(
                setting.network, injection_shares(numeric, None), probe_shares(setting.network, None)
            )
        except InputError:
            self.warnings.append(
                "No flow passes from the first feed to an outlet, so there are only balances."
            )
            return
        self._verifier: Verifier = Verifier(setting)
        self._attempt(
            ["transfer_function"],
            lambda: [setting.form(transfer(setting, signals, s) / final_value(setting, signals))],
        )
        if (mean := mean_by_volume(setting, signals)) is not None:
            self._attempt(["mean"], lambda: [setting.form(mean)])
        if outlet:
            self._attempt(outlet, partial(self._outlet, setting, outlet))
        self._attempt(
            ["mean", "variance"][mean is not None :], partial(self._moments, setting, signals, mean is None)
        )
        self._attempt(["E", "F"], lambda: list(closed_curves(setting, signals)))

    def _balances(self, numeric: Network, overrides: Mapping[str, Value]) -> list[Form]:
        setting = Setting(numeric, overrides)
        writer = balances.BalanceWriter(setting)
        self.sections["flows"] = balances.flow_equations(setting)
        self.sections["tracer"] = writer.equations(steady=False)
        if numeric.spec.reactions:
            self.sections["steady"], self.sections["rates"] = (
                writer.equations(steady=True),
                balances.rate_equations(setting),
            )
        if len(numeric.spec.units) > balances.MOST_UNITS:
            self.warnings.append(
                f"Only the first {balances.MOST_UNITS} units' balances are written; "
                "the others follow the pattern."
            )
        self.setting = setting
        return []

    def _moments(self, setting: Setting, signals: Signals, with_mean: bool) -> list[Form]:
        return [setting.form(value) for value in mean_and_variance(signals)[not with_mean :]]

    def _outlet(self, setting: Setting, names: list[str]) -> list[Form | None]:
        kinetics = Kinetics(setting)
        self.sections["design"] = design_equations(kinetics)
        forms = outlet_forms(kinetics)
        if all(kinetics.matrix_in(name) is not None for name in kinetics.vessels):
            self.sections["design"] = []
        return [forms.get(name) for name in names]

    def _attempt(self, names: list[str], work: Callable[[], list[Any]]) -> None:
        try:
            found = self._budget.run(_STEP_SECONDS, work)
        except (NoClosedForm, NetsimError, *_GIVES_UP) as error:
            self._give_up(names, error)
            return
        for name, form in zip(names, found):
            try:
                if form is None or form.value.has(sp.nan, sp.zoo):
                    raise NoClosedForm("it is undefined")
                if not self._verifier.holds_at_own_values(name, form):
                    self.warnings.append(
                        f"The formula for {name} holds in general, "
                        "but not at the spec's own values, where something is zero."
                    )
                self.forms[name] = form
            except (NoClosedForm, RecursionError, SyntaxError, NameError, *_GIVES_UP) as error:
                self._give_up([name], error)

    def _give_up(self, names: list[str], error: BaseException) -> None:
        reason = (
            str(error)
            if isinstance(error, NoClosedForm | NetsimError)
            else "the algebra could not be carried through"
        )
        self.warnings.append(f"No closed form for {', '.join(names[:8])}: {reason.rstrip('.')}.")
