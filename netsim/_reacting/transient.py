"""`transient`: start-up of a network, and batch and semibatch vessels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._balances.fluid import as_fed
from .._base.arrays import Array, frozen, side_by_side
from .._base.errors import InputError
from .._base.frozen import Frozen
from .._base.progress import progress_bar
from .._engine.chemistry import SAME_PRESSURE, Chemistry
from .._engine.parcels import Parcel
from .._network.flows import Network
from .._network.in_time import stop_times
from .._network.landmarks import first_events, flow_at, knots_of
from .._network.summary import origin_of
from .._result import Result
from .._tracer.axis import round_up
from .._units.base import Role
from .course import Course
from .history import History
from .outcome import Outcome, duties, overall, stream_values, unit_results, value_of
from .plant import exits_of
from .steady import look_up, read_shown, require_species

# By default a network is watched for so many of them.
_SPACE_TIMES = 5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Transient(Result):
    """Results against time, in the spec's unit system. `result["C_A"]` looks one up.

    Attributes:
        time: The times.
        values: An array over them for each name, such as "C_A" or "tank.C_A".

    >>> netsim.load("cstr", k=0).transient([1])["tank.C_A"].round(4)  # 1 - exp(-t)
    array([0.6321])
    """

    time: NDArray[np.float64]
    values: Mapping[str, NDArray[np.float64]]
    _shown: tuple[str, ...]

    def __getitem__(self, name: str) -> NDArray[np.float64]:
        return np.asarray(look_up(self.values, name))

    def _data(self) -> dict[str, Any]:
        return {"time": self.time, "values": self.values}


def transient(network: Network, times: Array | None, show: Sequence[str]) -> Transient:
    require_species(network)
    chemistry = Chemistry(network, has_filler=True)
    shown = read_shown(show, network, chemistry)
    times = _default_times(network, chemistry) if times is None else times
    if times.min() < 0:
        raise InputError(f"--times: {times.min():.6g} is before the start. Times run from 0.")
    if not (network.flow or network.topology.batches or network.varying):
        raise InputError("feeds: no feed has any flow, so nothing happens.")
    with progress_bar("transient") as progress:
        history = History(network, times, chemistry, progress)
    outcome = course_outcome(history.course)
    values = outcome.values | {text: value_of(outcome, node) for text, node in shown.items()}
    notes = [note for note in chemistry.warnings if note not in network.time_zero_warnings]
    if not network.spec.has_inert_tracer:
        notes.append(
            "A transient ignores 'tracer': its species neither decay nor sorb as a tracer does. "
            "For decay, add a reaction such as {equation: A ->, k: ...}."
        )
    return Transient(
        time=frozen(times),
        values=Frozen(_over_time(values, len(times))),
        warnings=(*notes, *_odd_charges(chemistry), *history.warnings),
        _origin=origin_of(network.spec),
        _shown=tuple(shown),
    )


def _over_time(values: Mapping[str, Any], count: int) -> dict[str, Array]:
    """Read-only arrays. A large network has thousands of constants, which share their memory."""
    arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray) and value.ndim}
    for array in arrays.values():
        array.setflags(write=False)
    constants = {name: value for name, value in values.items() if name not in arrays}
    levels = np.broadcast_to(frozen(list(constants.values()))[:, None], (len(constants), count))
    return {**values, **dict(zip(constants, levels))}


def _odd_charges(chemistry: Chemistry) -> list[str]:
    notes = []
    for name, unit in chemistry.network.spec.units.items() if chemistry.is_gas else ():
        filled = chemistry.mixture.charge(name).pressure / chemistry.fluid.pressure
        is_short = unit.type.role is Role.COLLECTS and filled < 1 - SAME_PRESSURE
        if filled and (filled > 1 + SAME_PRESSURE or is_short):
            notes.append(
                f"The gas in {name} starts at {filled:.4g} times "
                "the network's one pressure, and is scaled to it."
            )
    return notes


def _default_times(network: Network, chemistry: Chemistry) -> Array:
    topology = network.topology
    stops = list(stop_times(network).values())
    if network.varying and (knots := knots_of(network)).max(initial=0) > 0:
        # A file is followed to its end, and a spec's own rows for as long again or until it settles.
        flow = 0.0 if topology.batches or stops else flow_at(network, knots[-1])
        settling = _SPACE_TIMES * network.volume / flow if flow > 0 else 0.0
        last = knots[-1] if network.spec.data_files else round_up(knots[-1] + max(knots[-1], settling))
        return np.union1d(np.linspace(0, last, 201), knots[knots > 0])
    if network.flow and (network.volume or stops):
        last = 2 * max(stops, default=0) or _SPACE_TIMES * network.volume / network.flow
        events = first_events(network, last) if network.varying else np.zeros(0)
        return np.linspace(0, round_up(max(last, 2 * events.max(initial=0))), 201)
    if topology.batches and not (network.flow or topology.drawn_batches):
        # A closed vessel is watched until nine tenths of its change is done, and as long again.
        name = topology.names[topology.batches[0]]
        parcel = Parcel.reacting_in(chemistry, name, wall=1 / (network.volume_of(name) or 1))
        start = chemistry.initial(name)
        if pace := float(abs(parcel.velocities(start[None]) / chemistry.bulk_scale).max()):
            ages = np.append(0.0, np.geomspace(1e-2, 100, 60) / pace)
            moved = abs((parcel.at_ages(start, ages) - start) / chemistry.bulk_scale).max(axis=1)
            return np.linspace(0, round_up(2 * ages[np.argmax(moved >= 0.9 * moved.max())]), 201)
    raise InputError("--times: this spec sets no time scale. Give one, such as --times 0:10:101.")


def course_outcome(course: Course, counts_moles: bool = True) -> Outcome:
    """Without `counts_moles` it has no conversions or yields, which cost the most."""
    network = course.network
    chemistry = course.chemistry
    topology = network.topology
    batches = [topology.names[node] for node in topology.batches]
    mixed, flow = _mixed_outflow(course, batches)
    if not counts_moles:
        fed = left = 0 * mixed
    elif batches:
        fed = course.supplied()
        left = course.inventory()
    else:
        fed = course.feeding()
        left = chemistry.cleaned(mixed) * np.reshape(flow, (-1, 1))
    outcome = overall(chemistry, course.scope, stream_values(chemistry, mixed, flow), fed, left)

    names = [name for name in course.system.mesh.outlets if name in topology.index]
    nodes = [topology.index[name] for name in names]
    flows = [network.drawn(node) if node in topology.batches else network.through[node] for node in nodes]
    through = side_by_side(flows, len(course.times) if network is not course.start else 1)
    leaving = {
        key: list(column.T)
        for key, column in stream_values(chemistry, course.leaving(names), through).items()
    }
    outcome.values.update(unit_results(network, chemistry, names, leaving) | duties(course, names))
    return outcome


def _mixed_outflow(course: Course, batches: list[str]) -> tuple[Array, Array | float]:
    """The state and the flow of all that leaves. With no way out, the state is that in the batch vessels."""
    exits = exits_of(course.network)
    states = course.leaving(list(exits) or batches)
    if exits:
        amounts = side_by_side(list(exits.values()), len(course.times))
    else:
        volumes = side_by_side([course.volume(name) for name in batches], len(course.times))
        amounts = as_fed(volumes, course.chemistry.expansion(states))
    flow = amounts.sum(axis=1) if exits else 0.0
    if states.shape[1] == 1:
        return states[:, 0], flow
    weights = amounts[..., None] + 1e-300
    return (weights * states).sum(axis=1) / weights.sum(axis=1), flow
