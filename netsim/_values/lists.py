"""Lists of values: `START:STOP:COUNT`, `a,b,c`, or any sequence of numbers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base import limits
from .._base.arrays import Array, numbers
from .._base.errors import InputError, quote


def read_list(given: Any, label: str, read: Callable[[str], float]) -> Array:
    """`read` turns one item of text into a number."""
    if not isinstance(given, str):
        values = numbers(given, label)
    elif ":" in given:
        parts = given.split(":")
        count = parts[-1].strip()
        if len(parts) != 3 or not (count.isascii() and count.isdigit() and count.strip("0")):
            raise InputError(f"{label}: cannot read {quote(given)}. Write START:STOP:COUNT, as in 0:10:101.")
        _check_count(int(count[:20]), label)
        values = np.linspace(read(parts[0]), read(parts[1]), int(count))
    else:
        values = np.array([read(item) for item in given.split(",")])
    _check_count(len(values), label)
    if not np.isfinite(values).all():
        raise InputError(f"{label}: every value must be a finite number.")
    return values


def _check_count(count: int, label: str) -> None:
    if count > limits.TIMES:
        raise InputError(f"{label}: {count} values are over the limit of {limits.TIMES}. Ask for fewer.")
