"""`transient`: start-up of a network, and batch and semibatch vessels."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array, frozen
from .._base.errors import InputError, SolveError
from .._base.frozen import Frozen
from .._network.flows import Network
from .._network.meshing import build_mesh
from .._network.views import origin_of
from .._report.document import Block, Chart, Series, Sheet, Table, thinned, titled
from .._report.result import Result
from .._stepping.course import Course
from .._stepping.waveform import Waveform
from .._tracer.axis import round_up
from .._units.mesh import Mesh, Resolution
from . import gas
from .batches import Contents, Supply, fill
from .chemistry import Chemistry
from .gas import Passing
from .outcome import Outcome, add_units, overall, stream_values, value_of
from .parcels import Parcel, place
from .steady import look_up, read_shown, require_species, unit_of


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Transient(Result):
    """`result["C_A"]` is an array over `time`."""

    time: Array
    values: Mapping[str, Array]
    _shown: tuple[str, ...]

    def __getitem__(self, name: str) -> Array:
        return np.asarray(look_up(self.values, name))

    def _title(self) -> str:
        return f"Transient: {self._origin.name}"

    def _data(self) -> dict[str, Any]:
        return {"time": self.time, "values": self.values}

    def _columns(self, names: Sequence[str]) -> Table:
        system = self._origin.system
        header = [titled("time", system.time), *(titled(name, unit_of(name, system)) for name in names)]
        return Table(header, np.column_stack([self.time, *(self.values[name] for name in names)]).tolist())

    def _table(self) -> Table:
        return self._columns(list(self.values))

    def _blocks(self) -> list[Block]:
        return thinned(
            self._columns(
                [name for name in self.values if ("." not in name and name != "flow") or name in self._shown]
            )
        )

    def _pictures(self) -> Sequence[Chart | Sheet]:
        system, order = self._origin.system, np.argsort(self.time)
        outer = [name for name in self.values if "." not in name and name not in self._shown]
        groups = {
            titled("concentration", system.label("concentration")): [
                name for name in outer if name.startswith("C_")
            ],
            "T (K)": ["T"] * ("T" in outer),
            **{titled(name, unit_of(name, system)): [name] for name in self._shown},
        }
        return [
            Chart(
                "Temperature"
                if names == ["T"]
                else names[0]
                if names[0] in self._shown
                else "Concentrations",
                titled("time", system.time),
                label,
                [Series(self.time[order], self.values[n][order], n) for n in names],
            )
            for label, names in groups.items()
            if names
        ]


def transient(network: Network, times: Array | None, show: Sequence[str]) -> Transient:
    # Every cell that runs out costs the solver steps, and a softer floor costs far fewer.
    chemistry = Chemistry(network, floor=1e-8)
    require_species(network)
    shown, topology = read_shown(show, network, chemistry), network.topology
    times = _default_times(network, chemistry) if times is None else times
    if times.min() < 0:
        raise InputError(f"--times: {times.min():.6g} is before the start. Times run from 0.")
    supplies, warnings = _direct_supplies(network, chemistry, times), list(chemistry.warnings)
    for name in (name for name, unit in network.spec.units.items() if unit.initial and chemistry.is_gas):
        filled = float(chemistry.expansion(chemistry.initial(name)))
        if filled > 1.01 or (filled < 0.99 and network.spec.units[name].type.role == "batch"):
            warnings.append(
                f"The gas in {name} starts at {filled:.4g} times "
                "the network's one pressure, and is scaled to it."
            )
    passing: dict[str, Passing] = {}
    if any(node not in topology.feeds and node not in topology.batches for node in network.live):
        if _changes_volume(chemistry):
            passing, more = gas.start_up(network, chemistry, times)
        else:
            passing, more = _start_up(network, chemistry.as_liquid(), times, supplies)
        warnings += more
    vessels = {name: fill(chemistry, name, arriving, times) for name, arriving in supplies.items()}
    outcome = _outcome(network, chemistry, times, passing, vessels)
    values = outcome.values | {text: value_of(outcome, node) for text, node in shown.items()}
    return Transient(
        time=frozen(times),
        values=Frozen({name: frozen(np.broadcast_to(value, times.shape)) for name, value in values.items()}),
        warnings=tuple(warnings),
        _origin=origin_of(network.spec),
        _shown=tuple(shown),
    )


def _changes_volume(chemistry: Chemistry) -> bool:
    return chemistry.is_gas and bool(chemistry.has_temperature or chemistry.change.sum(axis=1).any())


def _until(network: Network, node: int) -> float:
    feed = network.spec.feeds[network.topology.names[node]]
    return float(network.number(feed.values["until"])) if "until" in feed.values else math.inf


def _default_times(network: Network, chemistry: Chemistry) -> Array:
    topology = network.topology
    stops = [until for node in topology.feeds if (until := _until(network, node)) < math.inf]
    if network.flow and (network.volume or stops):
        return np.linspace(0, round_up(2 * max(stops, default=0) or 5 * network.volume / network.flow), 201)
    if topology.batches and not network.flow:
        # A closed vessel is watched until nine tenths of its change is done, and as long again.
        name = topology.names[topology.batches[0]]
        parcel, start = Parcel(chemistry, name), chemistry.initial(name)
        if pace := float(abs(parcel.velocities(start[None]) / chemistry.scale).max()):
            ages = np.append(0.0, np.geomspace(1e-2, 100, 60) / pace)
            moved = abs((parcel.path(start, ages) - start) / chemistry.scale).max(axis=1)
            return np.linspace(0, round_up(2 * ages[np.argmax(moved >= 0.9 * moved.max())]), 201)
    raise InputError("--times: this spec sets no time scale. Give one, such as --times 0:10:101.")


def _direct_supplies(network: Network, chemistry: Chemistry, times: Array) -> dict[str, list[Supply]]:
    """For each batch vessel, the feeds that run straight into it."""
    topology = network.topology
    supplies: dict[str, list[Supply]] = {topology.names[node]: [] for node in topology.batches}
    for edge, flow in network.arriving:
        if edge.source not in topology.feeds:
            continue
        if edge.target in topology.batches:
            wave = Waveform.level(chemistry.feeds[topology.names[edge.source]], times.max() or 1.0)
            supplies[topology.names[edge.target]].append(Supply(wave, flow, _until(network, edge.source)))
        elif _until(network, edge.source) < math.inf:
            raise topology.error(
                edge.source, "'until' stops a feed into a batch vessel. Lead this one straight to it."
            )
    return supplies


def _follow(chemistry: Chemistry, mesh: Mesh, end: float) -> tuple[dict[int, Waveform], list[str]]:
    starts = {name: chemistry.initial(name) for name in dict.fromkeys(mesh.owner)}
    balances = place(chemistry, mesh, np.array([starts[name] for name in mesh.owner]))
    assert balances.reactions is not None
    for tube in (tube for tube in mesh.tubes if tube.carries):
        nodes = [node for node in mesh.head_start if mesh.owner[node] == tube.unit]
        ages = np.array([mesh.head_start[node] for node in nodes])
        balances.start[nodes] = balances.reactions.aged(tube, balances.start[nodes], ages)
    course = Course(balances, 1.001 * end or 1.0, 1e-9)
    return course.run({}, mesh.outlets.values()), course.warnings


def _start_up(
    network: Network, chemistry: Chemistry, times: Array, supplies: dict[str, list[Supply]]
) -> tuple[dict[str, Passing], list[str]]:
    """Adds what units send to batch vessels to `supplies`."""
    mesh, topology = build_mesh(network, "transient"), network.topology
    try:
        waves, warnings = _follow(chemistry, mesh, times.max())
    except SolveError:
        if not mesh.refinable:
            raise
        mesh = build_mesh(network, "steady", Resolution(points=1, level=2))
        waves, warnings = _follow(chemistry, mesh, times.max())
        warnings.append(
            "Axial profiles had to be followed as chains of cells, which may be out by a percent or so."
        )
    for edge, flow in network.arriving:
        if edge.target in topology.batches and edge.source not in topology.feeds:
            supplies[topology.names[edge.target]].append(
                Supply(waves[mesh.outlets[topology.names[edge.source]]], flow, math.inf)
            )
    ones = np.ones(len(times))
    return {name: Passing(waves[node](times), ones, ones) for name, node in mesh.outlets.items()}, warnings


def _outcome(
    network: Network,
    chemistry: Chemistry,
    times: Array,
    passing: Mapping[str, Passing],
    vessels: Mapping[str, Contents],
) -> Outcome:
    topology, by_unit = network.topology, {}
    for name, (states, surge, swelling) in passing.items():
        by_unit[name] = stream_values(
            chemistry, states, network.through[topology.index[name]] * surge, swelling
        )
    for name, (states, held, _) in vessels.items():
        swelling = np.where(held > 0, chemistry.expansion(states), 1.0)
        by_unit[name] = stream_values(chemistry, states, 0.0, swelling) | {"volume": held * swelling}
    exits = {topology.names[node]: network.inflow[node] for node in topology.outlets if node in network.live}
    feeds = np.array(list(chemistry.feeds.values())).reshape(-1, len(chemistry.scale))
    running = np.array([_until(network, node) for node in topology.feeds])
    if exits:
        parts = [
            (passing[name].states, flow * passing[name].surge, passing[name].swelling)
            for name, flow in exits.items()
        ]
        fed = (times[:, None] <= running) * network.feed_flows @ feeds
    else:
        parts = [(item.states, item.held, chemistry.expansion(item.states)) for item in vessels.values()]
        fed = np.minimum(times[:, None], running) * network.feed_flows @ feeds + sum(
            v.charge for v in vessels.values()
        )
    if not parts:
        raise InputError("feeds: no feed has any flow, so nothing happens.")
    states, amounts, swellings = map(np.array, zip(*parts))
    shares = (amounts + 1e-300) / (amounts + 1e-300).sum(axis=0)
    mixed, total = np.einsum("pt,ptc->tc", shares, states), amounts.sum(axis=0)
    swelling = (shares * swellings).sum(axis=0)
    values = stream_values(chemistry, mixed, total * bool(exits), np.where(swelling > 0, swelling, 1.0))
    outcome = overall(chemistry, network.scope, values, fed, chemistry.cleaned(mixed) * total[:, None])
    add_units(outcome, network, chemistry, by_unit)
    return outcome
