"""What a caller asks of a run in time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .._base.arrays import Array

# A signal is kept less finely than it is stepped, so that its errors are not followed: by the first factor,
# or by as little as the second where it would otherwise be coarser than this.
_USUAL_SLACK = 50
_LEAST_SLACK = 5
_COARSEST_SIGNAL = 2e-6


class Request(NamedTuple):
    """How a system is to be followed.

    `floors` are the errors that never matter, by entry. `vessels` has each one's volume at the start, and
    its rough size. Holdups that `expand` count as fed, and a gas that `swells` also pushes out its surplus.
    `sensitive` are the places of the constants by which derivatives are wanted. The `absent` entries stay
    zero. Where it `is_timed`, a parcel's failure has a time that means something to the user.
    """

    tolerance: float
    floors: Array
    vessels: Mapping[str, tuple[float, float]] = {}
    expands: bool = False
    swells: bool = False
    sensitive: tuple[int, ...] = ()
    absent: Sequence[int] = ()
    is_timed: bool = False

    @property
    def for_signals(self) -> float:
        """The relative tolerance of a signal."""
        return max(min(_USUAL_SLACK * self.tolerance, _COARSEST_SIGNAL), _LEAST_SLACK * self.tolerance)
