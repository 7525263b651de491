"""What every unit type declares, and the plain junction that it builds on."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from enum import Enum, auto
from functools import cache
from typing import Any, ClassVar, NamedTuple, Protocol

from .._balances import modifiers
from .._balances.coefficients import Coefficients, compile_balances
from .._balances.domain import Domain, Lumped
from .._balances.kernel import Kernel, Rtd, TransferTerm, Zone
from .._balances.mesh import Mesh
from .._balances.operating import Operating, zone_name
from .._balances.statement import Balance, Symbols, UnitEquations, holds_plainly, symbols


class Role(Enum):
    """How a unit enters the graph."""

    PASSES = auto()  # streams lead in and out
    COLLECTS = auto()  # streams lead in, and only stated flows lead out
    ENDS = auto()  # streams lead in, and leave the network
    WRAPS = auto()  # it adds a line round a span
    TIES = auto()  # it adds a line each way between two units
    IDLES = auto()  # it takes no part


class Field(NamedTuple):
    """A numeric field. One inside a group, such as `stagnant.flow`, is required only with its group."""

    kind: str
    about: str
    required: bool = True
    low: float = 0.0
    high: float = math.inf
    above_low: bool = False
    # The range that a fit tries first; for a volume or a flow, relative to the whole vessel's.
    usual: tuple[float, float] | None = None
    # It sets the number of cells.
    is_count: bool = False


class Reference(NamedTuple):
    """A field that names between `fewest` and `most` of a `target`: unit, feed, or the target of a stream."""

    target: str
    about: str
    fewest: int
    most: int


TRACER = {
    "tracer.decay": Field("rate constant", "first-order loss of the tracer", required=False),
    "tracer.retardation": Field(
        "number", "all the tracer held, over that in the fluid", False, above_low=True
    ),
}
VOLUME = {"volume": Field("volume", "the volume", usual=(0.03, 1.2))} | TRACER
STAGNANT = {
    "stagnant.volume": Field("volume", "stagnant volume, on top of the moving one", usual=(0.03, 1.0)),
    "stagnant.flow": Field("flow", "the flow traded with the moving fluid, in all", usual=(0.05, 5.0)),
} | {f"stagnant.{key}": field for key, field in TRACER.items()}
THERMAL = {
    "temperature": Field("temperature", "held at this temperature", required=False, above_low=True),
    "cooling.UA": Field("heat transfer", "heat removed per time and kelvin"),
    "cooling.temperature": Field("temperature", "the coolant's temperature", above_low=True),
    "initial.temperature": Field("temperature", "at the start", required=False, above_low=True),
}


class OneReaction(Protocol):
    """The closed forms of a single reaction. Each takes the key reactant's inlet concentration."""

    order: Any

    def tanks(self, entering: Any, tau: Any, count: int = 1) -> Any: ...
    def tube(self, entering: Any, tau: Any) -> Any: ...
    def damkohler(self, entering: Any, tau: Any) -> Any: ...


class UnitType:
    """As it stands, a unit with no volume that mixes what arrives. Empty units behave so too.

    `icon` is its shape in a flowsheet. A unit that `is_stirred` has one state, which is also what leaves.
    One that `is_delay` passes a front on unspread. A wrap's `line` has the rules of the edge that it
    stands for and of the edge that leads on. A unit with a `port`, which is one of its references, sends
    the streams to that target another composition than the rest.
    """

    name: ClassVar[str]
    about: ClassVar[str]
    role: ClassVar[Role] = Role.PASSES
    icon: ClassVar[str] = "dot"
    is_stirred: ClassVar[bool] = False
    is_delay: ClassVar[bool] = False
    line: ClassVar[tuple[str, ...]] = ()
    port: ClassVar[str] = ""
    fields: ClassVar[Mapping[str, Field]] = {}
    by_species: ClassVar[Mapping[str, Field]] = {}
    choices: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    references: ClassVar[Mapping[str, Reference]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return instance, (type(self),)

    def equations(self, u: Symbols) -> UnitEquations:
        """The one statement of its physics, which is both printed and solved."""
        return UnitEquations(Lumped(), [Balance(u.C, holdup=0 * u.C, source=u.Q * (u.C_in - u.C))])

    def enrichment(self, values: Mapping[str, Any], is_port: bool, port_share: Any) -> dict[str, Any]:
        """Concentrations in a stream out over those in the unit, where they differ.

        The port takes `port_share` of the flow.
        """
        return {}

    def transfer_terms(self, unit: Operating, reacting: bool = False) -> list[TransferTerm]:
        """The balances solved in the Laplace domain; with `reacting`, for the ends that reactions see."""
        return [TransferTerm()]

    def closed_form(self, reaction: OneReaction, unit: Operating, recycle: Any, entering: Any) -> Any:
        """What leaves of the key reactant, with a recycle of this ratio round the unit; None if not known."""
        return None

    def design_equation(self, inverse_rate: Any, x: Any, entering: Any, leaving: Any, recycle: Any) -> Any:
        """V/F between two conversions, where `inverse_rate` is 1/(-r) at conversion x; or None."""
        return None

    def validate(self, values: Mapping[str, float]) -> tuple[str, str] | None:
        """A field and a message, if values that are each in range do not go together."""
        return None

    def in_words(self, unit: Operating, time: str) -> str:
        """For a sentence about a network. `time` is the unit's space time."""
        return f"a {self.name} of {time}"

    def field(self, key: str) -> Field:
        """A further stagnant zone has the fields of the first."""
        if key in self.fields:
            return self.fields[key]
        group, _, rest = key.partition(".")
        return self.by_species.get(group) or self.fields[f"{zone_name(1)}.{rest}"]

    def statement(self, zones: tuple[str, ...] = (), is_inert: bool = True) -> UnitEquations:
        """Its equations with the modifiers applied."""
        u = symbols()
        equations = self.equations(u)
        for name in zones:
            equations = modifiers.with_stagnant_zone(equations, u, name)
        equations = modifiers.with_gas_law(modifiers.with_wall(equations, u), u)
        return equations if is_inert else modifiers.with_sorption(modifiers.with_decay(equations, u), u)

    def coefficients(self, unit: Operating) -> list[Coefficients]:
        return compiled(self, unit.zones, unit.is_inert)[1](unit.value_of)

    def discretise(self, mesh: Mesh, unit: Operating) -> tuple[int, int, Any]:
        """Add its cells and tubes. Returns its inlet and outlet, and the weight of a flow into the inlet."""
        domain, coefficients = compiled(self, unit.zones, unit.is_inert)
        balances = coefficients(unit.value_of)
        inlet, outlet = domain.discretise(mesh, unit, balances)
        if self.role is Role.COLLECTS:
            mesh.vessels[inlet] = balances[0].rise
        return inlet, outlet, balances[0].intake

    def check_kernels_hold(self) -> None:
        """The exact kernels are derived by hand, for a fluid that fills the volume and keeps its tracer."""
        if not is_plain(self):
            raise NotImplementedError(f"the exact tracer kernels cannot take every term of a {self.name}")

    def rtd(self, unit: Operating, kernel: Kernel, *shape: Any) -> Rtd:
        """The kernel belongs to the transport. The terms of its argument come from the balances."""
        self.check_kernels_hold()
        if unit.is_inert and not unit.has_zone:
            return Rtd(kernel, unit.tau, shape)
        (moving, *others), flow = self.coefficients(unit), unit.flow
        zones = tuple(Zone(zone.holdup / flow, zone.exchange[0] / flow, zone.loss / flow) for zone in others)
        return Rtd(kernel, moving.holdup / flow, shape, zones, moving.loss / flow)


@cache
def instance(kind: type[UnitType]) -> UnitType:
    """One for each process, so that a worker compiles a type only once."""
    return kind()


@cache
def is_plain(kind: UnitType) -> bool:
    """Whether its volume is its holdup, and only reactions change what it carries."""
    return all(holds_plainly(kind.equations, level) for level in (0.7, 1.9))


@cache
def compiled(
    kind: UnitType, zones: tuple[str, ...], is_inert: bool
) -> tuple[Domain, Callable[[Any], list[Coefficients]]]:
    equations = kind.statement(zones, is_inert)
    return equations.domain, compile_balances(equations)
