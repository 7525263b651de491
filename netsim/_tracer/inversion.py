"""Numerical inversion of Laplace transforms, on a vertical line where |G| <= 1.

Time is cut into windows (T/4, T], (T/16, T/4], ... On each, the transform is a Fourier series of
period 3T, damped so that later periods vanish. A smooth roll-off makes the error local: it dies
away within a few terms' resolution of any jump. The terms are doubled until a shorter roll-off
gives the same curve.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array

_PERIOD, _DAMPING, _PADDING, _TAPS = 3.0, 27.0, 8, 8
_FIRST_SIZE = 256
_BATCH = 1 << 20
_OVERLAP = np.array([0.931, 0.947, 0.958, 0.979, 0.99, 1.0])

# spectrum(s, window, term): row i holds the transform of term[i] at s[window[i]].
Spectrum = Callable[[Array, Array, Array], Array]


class Demand(NamedTuple):
    """Order 0 is E, 1 is F, and 2 the response to a ramp. Errors are relative to at least `floors`."""

    orders: Sequence[int]
    floors: Array
    tolerance: float
    most_terms: int
    # Echoes of a loop can be too close for a late window to notice. From this time on, each window
    # must then agree with the finer one before it.
    echoes_from: float | None = None


def roll_off(size: int, width: float, steepness: float = 10.6) -> Array:
    return np.array([0.5 * math.erfc(steepness * (k / (width * size) - 0.5)) for k in range(size)])


@lru_cache(maxsize=32)
def _tables(size: int) -> tuple[Array, Array, Array, Array]:
    """The frequencies; the filters for the curve and for its error; the undamping of that error."""
    k = np.arange(size)
    full = roll_off(size, 1.0)
    # Dividing by the B-spline's own spectrum makes spline interpolation of the samples exact.
    sharpened = full / np.sinc(k / (_PADDING * size)) ** _TAPS
    growth = np.exp(_DAMPING * np.arange(size // 4, size + 1) / (3 * size))
    return (_DAMPING + 2j * math.pi * k) / _PERIOD, sharpened, full - roll_off(size, 0.8), growth


def _spline_matrix() -> Array:
    """Row j holds the coefficient of offset^j in the weight of each tap."""
    degree, matrix = _TAPS - 1, np.zeros((_TAPS, _TAPS))
    for tap in range(_TAPS):
        for j in range(_TAPS):
            pieces = (
                (-1) ** m * math.comb(_TAPS, m) * (degree - tap - m) ** (degree - j)
                for m in range(_TAPS - tap)
            )
            matrix[j, tap] = math.comb(degree, j) * sum(pieces) / math.factorial(degree)
    return matrix


_SPLINE = _spline_matrix()
_STENCIL = np.arange(_TAPS)[:, None] - (_TAPS // 2 - 1)


def _interpolate(curves: Array, rows: Array, fractions: Array) -> Array:
    """`curves[order, row]` covers one period; `fractions` are times over the window's end."""
    length = curves.shape[-1]
    position = fractions * (length / _PERIOD)
    cell = position.astype(np.intp)
    powers = np.empty((_TAPS, len(cell)))
    powers[0], powers[1] = 1, position - cell
    for j in range(2, _TAPS):
        np.multiply(powers[j - 1], powers[1], out=powers[j])
    samples = curves.reshape(len(curves), -1).take(rows * length + cell + _STENCIL, axis=1)
    values: Array = np.einsum("otp,tp->op", samples, _SPLINE.T @ powers)
    return values * np.exp(fractions * (_DAMPING / _PERIOD))


def invert(spectrum: Spectrum, terms: Array, times: Array, demand: Demand) -> tuple[Array, Array]:
    """Term `terms[i]` at `times[i] > 0`, for each order; and an error bound for each of those values."""
    top = times.max()
    windows = (np.log2(top / times) * 0.5).astype(np.intp)
    asked = len(times)
    fractions = times * 4.0**windows / top
    if demand.echoes_from is not None:
        terms, windows, fractions = _with_overlaps(terms, windows, fractions, top / demand.echoes_from)
    span = int(terms.max()) + 1
    keys, owner = np.unique(windows * span + terms, return_inverse=True)
    pairs = _Pairs(spectrum, demand, keys // span, keys % span, top)
    values = np.zeros((len(demand.orders), len(fractions)))
    sizes, pending = np.full(len(keys), _FIRST_SIZE), np.ones(len(keys), dtype=bool)
    unseen = np.zeros_like(pairs.error)
    while pending.any():
        for size in np.unique(sizes[pending]).tolist():
            chosen = np.flatnonzero(pending & (sizes == size))
            for start in range(0, len(chosen), step := max(1, _BATCH // size)):
                pairs.sample(chosen[start : start + step], size, owner, fractions, values)
        failing = np.asarray((pairs.error > pairs.allowed).any(axis=0))
        if len(fractions) > asked:
            coarse, fine = owner[asked :: len(_OVERLAP)].reshape(2, -1)
            probes = values[:, asked:].reshape(len(values), 2, len(coarse), -1)
            gap = abs(probes[:, 0] - probes[:, 1]).max(axis=-1)
            allowed = pairs.allowed[:, coarse] + pairs.allowed[:, fine]
            doubt = pairs.late_error[:, fine]
            worst = np.maximum(gap, pairs.error[:, fine])
            unseen[:, coarse] = np.where(worst > allowed, worst, 0.0)
            failing[coarse] |= (gap > allowed + 3 * doubt).any(axis=0)
        pending = failing & (sizes < demand.most_terms)
        sizes[pending] *= 2
    if unseen.any():
        # What one window could not see, the later ones cannot see either.
        for term in np.unique(pairs.term[unseen.any(axis=0)]):
            own = np.flatnonzero(pairs.term == term)[::-1]
            unseen[:, own] = np.maximum.accumulate(unseen[:, own], axis=1)
    return values[:, :asked], (pairs.error + unseen)[:, owner[:asked]]


def _with_overlaps(
    terms: Array, windows: Array, fractions: Array, ratio: float
) -> tuple[Array, Array, Array]:
    """Add points on the borders between windows: first as the coarser sees them, then the finer."""
    depth = max(0, math.ceil(math.log(max(ratio, 1.0), 4)))
    coarsest = np.full(terms.max() + 1, depth)
    np.minimum.at(coarsest, terms, windows)
    term, window = np.nonzero(coarsest[:, None] <= np.arange(depth))
    term, window, spots = (
        np.repeat(term, len(_OVERLAP)),
        np.repeat(window, len(_OVERLAP)),
        np.tile(_OVERLAP, len(term)),
    )
    return (
        np.concatenate([terms, term, term]),
        np.concatenate([windows, window, window + 1]),
        np.concatenate([fractions, spots / 4, spots]),
    )


class _Pairs:
    """Each (window, term) that is needed, with its error, that near its end, and what
    is allowed, by order.
    """

    def __init__(self, spectrum: Spectrum, demand: Demand, window: Array, term: Array, top: float) -> None:
        self._spectrum, self._demand, self._window, self.term, self._top = spectrum, demand, window, term, top
        self.error = np.zeros((len(demand.orders), len(term)))
        self.allowed, self.late_error = np.zeros_like(self.error), np.zeros_like(self.error)

    def sample(self, chosen: Array, size: int, owner: Array, fractions: Array, values: Array) -> None:
        demand = self._demand
        frequencies, sharpened, band, growth = _tables(size)
        levels, which = np.unique(self._window[chosen], return_inverse=True)
        ends = self._top * 0.25**levels
        s = frequencies / ends[:, None]
        base = self._spectrum(s, which, self.term[chosen]) / (_PERIOD * ends[which, None])
        series = np.stack([base * (1 / s**order)[which] if order else base for order in demand.orders])
        curves = np.fft.irfft(series * sharpened, _PADDING * size, norm="forward")
        change = np.fft.irfft(series * band, 3 * size, norm="forward")[..., size // 4 : size + 1]
        inside = curves[..., : _PADDING * size // 3 + 2]
        heights = abs(inside[..., (np.arange(size // 4, size + 1, 4) * _PADDING) // 3] * growth[::4]).max(
            axis=-1
        )
        rounding = 4e-16 * growth[-1] * np.sqrt((abs(series) ** 2).sum(axis=-1))
        change = abs(change) * growth
        self.error[:, chosen] = change.max(axis=-1) + rounding
        self.late_error[:, chosen] = change[..., -size // 10 :].max(axis=-1)
        self.allowed[:, chosen] = (
            demand.tolerance * np.maximum(heights, demand.floors[:, None]) + 5 * rounding
        )
        row = np.full(len(self.term), -1)
        row[chosen] = np.arange(len(chosen))
        points = np.flatnonzero(row[owner] >= 0)
        for start in range(0, len(points), 1 << 13):
            part = points[start : start + (1 << 13)]
            values[:, part] = _interpolate(curves, row[owner[part]], fractions[part])
