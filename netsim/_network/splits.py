"""How each stream takes its part of what leaves a unit, as arrays over all the edges.

An array holds floats, or sympy expressions, or has further axes for a batch of parameter sets.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import Array

_RULES = ("rest", "fraction", "flow", "exchange", "side", "return", "onward")


class EdgeTable:
    """What never changes about the edges. `rule[name]` marks those with that rule."""

    def __init__(
        self, size: int, sources: Sequence[int], targets: Sequence[int], rules: Sequence[str]
    ) -> None:
        self.size, self.sources, self.targets = (
            size,
            np.array(sources, dtype=int),
            np.array(targets, dtype=int),
        )
        codes = np.array([_RULES.index(rule) for rule in rules], dtype=int)
        self.rule = {name: codes == code for code, name in enumerate(_RULES)}
        self._listed = {name: np.flatnonzero(marks) for name, marks in self.rule.items() if marks.any()}
        self.is_stream = ~self.rule["exchange"]
        self.has_rest = np.bincount(self.sources[self.rule["rest"]], minlength=size) > 0
        self.is_split = (
            np.bincount(self.sources[self.rule["fraction"] | self.rule["flow"]], minlength=size) > 0
        )

    def total(self, values: Array, ends: Array) -> Array:
        """The sum at each node, where `ends` gives each edge's node."""
        if values.ndim == 1 and values.dtype != object:
            return np.bincount(ends, values, self.size).astype(float)
        sums = np.zeros((self.size, *values.shape[1:]), dtype=values.dtype)
        np.add.at(sums, ends, values)
        return sums

    def splits(self, values: Array) -> tuple[Array, Array]:
        """Each edge carries its share of what leaves its source, plus a fixed flow."""
        share, fixed = np.zeros_like(values), np.zeros_like(values)
        for rule, edges in self._listed.items():
            own = values[edges]
            if rule in ("flow", "exchange"):
                fixed[edges] = own
            elif rule in ("return", "onward"):
                share[edges] = (own if rule == "return" else 1) / (1 + own)
            elif rule != "rest":
                share[edges] = own
        if (rests := self._listed.get("rest")) is not None:
            share[rests] = 1 - self.total(share, self.sources)[self.sources[rests]]
            if "flow" in self._listed:
                pumps = self._listed["flow"]
                fixed[rests] = -self.total(fixed[pumps], self.sources[pumps])[self.sources[rests]]
        return share, fixed


def nonzero(values: Array) -> Array:
    marks = np.asarray(values != 0, dtype=bool)
    return np.asarray(marks if marks.ndim == 1 else marks.any(axis=tuple(range(1, marks.ndim))))


def as_list(values: Array) -> list[Any]:
    return list(values.tolist() if values.ndim == 1 else values)
