"""Every closed form is held against the numerical engine, at several parameter values."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from .._base.errors import NetsimError
from .._engine.gas import seen_by_a_tracer
from .._network.flows import Network
from .._reacting.predicting import predict
from .._spec.parameters import parameter_values
from .._tracer.exact import Response
from .._tracer.signals import injection_shares, probe_shares
from .budget import NoClosedForm
from .module import ARGUMENTS, function_text, preamble
from .symbol_table import Form, SymbolTable

_SPOTS = np.array([0.137, 0.419, 0.773, 1.051, 1.687, 3.271])


class Verifier:
    def __init__(self, table: SymbolTable) -> None:
        self._table = table
        self._names = {name: f"p{number}" for number, name in enumerate(table.symbols)}
        self._networks = [table.numeric, *(self._moved(seed) for seed in (1, 2))]
        self._response: Callable[[int], Response] = cache(self._respond)
        self._steady: Callable[[int], dict[str, float]] = cache(
            lambda number: predict(self._networks[number], None)
        )
        self._helpers: dict[str, Any] = {}
        exec(preamble(), self._helpers)

    def _moved(self, seed: int) -> Network:
        """Each parameter that can move alone and leave the spec sound is moved."""
        table, random = self._table, np.random.default_rng(seed)
        network, overrides = table.numeric, dict[str, Any](table.overrides)
        for name in [name for name in table.symbols if name not in table.derived][:60]:
            value = network.scope[name]
            trial = overrides | {name: (value or 0.2) * random.uniform(0.75, 0.97)}
            try:
                network, overrides = Network(network.topology, parameter_values(table.spec, trial)), trial
            except NetsimError:
                continue
        return network

    def _respond(self, number: int) -> Response:
        network = seen_by_a_tracer(self._networks[number])[0]
        return Response(network, injection_shares(network, None), probe_shares(network, None))

    def _expected(self, name: str, number: int) -> tuple[list[Any], Any]:
        if name[:2] in ("C_", "X_"):
            return [], self._steady(number).get(name, np.nan)
        response = self._response(number)
        scale = response.mean or 1.0
        if name == "transfer_function":
            return [points := (_SPOTS + 1j * _SPOTS[::-1]) / scale], response.transfer(points)
        if name not in ("E", "F"):
            return [], getattr(response, name)
        times = _SPOTS * scale
        curve = response.smooth(times, [int(name == "F")]).values[0]
        return [times], curve + (
            response.impulse_steps(response.impulses(times[-1]), times)[0] if name == "F" else 0
        )

    def holds_at_own_values(self, name: str, form: Form) -> bool:
        """Raises unless the form holds in general. The code that runs has netsim's names, not the user's."""
        namespace = dict(self._helpers)
        title = name if name in ARGUMENTS else "value"
        exec(function_text(self._table, title, form, self._names), namespace)
        agrees = []
        for number, network in enumerate(self._networks):
            keywords = {word: np.float64(network.scope[key]) for key, word in self._names.items()}
            try:
                arguments, expected = self._expected(name, number)
            except NetsimError as error:
                raise NoClosedForm(f"it could not be checked, because {error}") from None
            with np.errstate(all="ignore"):
                found = namespace[title](*arguments, **keywords)
            size = np.max(np.where(np.isfinite(expected), np.abs(expected), 0))
            agrees.append(bool(np.isclose(found, expected, rtol=1e-6, atol=1e-7 * size + 1e-12).all()))
        if not all(agrees[1:]):
            raise NoClosedForm("the formula that was found did not agree with the numerical solution")
        return agrees[0]
