"""Chemical equations and their rate laws."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection

from .._base.errors import check_choice, quote
from .._values.expression import Malformed, Node, number
from .._values.value import Value
from .records import Reaction
from .tree import Item

KEYS = ("equation", "rate", "k", "K", "basis", "in", "enthalpy")
_ARROW = re.compile(r"(<=>|<->|⇌|->|→)")
_TERM = re.compile(r"([0-9]+/[1-9][0-9]*|[0-9]+\.?[0-9]*|\.[0-9]+)?\s*\*?\s*([^\W\d]\w*)")


def parse_equation(text: str) -> tuple[dict[str, float], dict[str, float], bool]:
    """The two sides, and whether the reaction is reversible."""
    parts = _ARROW.split(text)
    if len(parts) != 3:
        raise Malformed("it needs exactly one arrow, -> or <=>. Write each step as a reaction of its own")
    return _side(parts[0]), _side(parts[2]), parts[1] not in ("->", "→")


def _side(text: str) -> dict[str, float]:
    counts: dict[str, float] = {}
    for term in (term.strip() for term in text.split("+")):
        match = _TERM.fullmatch(term)
        if not match or not match[2].isidentifier():
            what = f"{quote(term)} is not a species" if term else "a species is missing"
            raise Malformed(f"{what}. Names are letters, digits and _, as in 'A + 2 B -> C'")
        top, _, bottom = (match[1] or "1").partition("/")
        count = float(top) / float(bottom or 1)
        if not 0 < count < math.inf:
            raise Malformed(f"the coefficient of {match[2]} must be above zero")
        counts[match[2]] = counts.get(match[2], 0.0) + count
    return counts


def read_equation(item: Item, label: str) -> tuple[dict[str, float], dict[str, float], bool]:
    item.mapping(label, KEYS)
    equation = item.require(label, "equation")
    text = equation.text(f"{label}.equation")
    try:
        return parse_equation(text)
    except Malformed as error:
        raise equation.error(f"{label}.equation", f"cannot read {quote(text)}: {error}.") from None


def read_reaction(
    item: Item, label: str, units: Collection[str], read: Callable[[Item, str, bool], Value]
) -> Reaction:
    """`read(item, label, with_state)` reads a value that may or may not use C_ and T."""
    left, right, reversible = read_equation(item, label)
    entries = item.mapping(label)
    laws: dict[str, Value] = {
        key: read(entries[key], f"{label}.{key}", True) for key in ("rate", "k", "K") if key in entries
    }
    if ("rate" in laws) == ("k" in laws):
        raise item.error(label, "give either 'rate' (a rate law) or 'k' (for mass action), and not both.")
    if ("K" in laws) != (reversible and "k" in laws):
        problem = "goes only with 'k' and <=>" if "K" in laws else "is missing: with <=>, 'k' needs it"
        raise item.error(label, f"the equilibrium constant 'K' {problem}.")
    basis = entries["basis"].text(f"{label}.basis") if "basis" in entries else None
    if basis is not None:
        changed = [name for name in left | right if left.get(name) != right.get(name)]
        check_choice(f"{label}.basis", basis, changed, entries["basis"].place)
    where = None
    if "in" in entries:
        where = tuple(entry.text(f"{label}.in") for entry in entries["in"].one_or_more(f"{label}.in"))
        for name in where:
            check_choice(f"{label}.in", name, units, entries["in"].place)
    rate = laws.pop("rate", None) or laws["k"]
    enthalpy = read(entries["enthalpy"], f"{label}.enthalpy", False) if "enthalpy" in entries else None
    text = entries["equation"].text(label)
    return Reaction(text, left, right, rate, laws, basis, enthalpy, where, item.place)


def with_mass_action(reaction: Reaction) -> Reaction:
    """Spell out the rate law of a reaction that gave `k`, once its quantities are converted."""
    if not reaction.constants:
        return reaction

    def product(side: dict[str, float]) -> tuple[Node, ...]:
        bases = {Node("name", value=f"C_{name}"): order for name, order in side.items()}
        return tuple(base if n == 1 else Node("power", (base, number(n))) for base, n in bases.items())

    k, drive = reaction.constants["k"], Node("product", product(reaction.left))
    if "K" in reaction.constants:
        back = Node("product", (*product(reaction.right), Node("invert", (reaction.constants["K"].node,))))
        drive = Node("sum", (drive, Node("negate", (back,))))
    return reaction._replace(rate=Value(Node("product", (k.node, drive)), k.text, k.label, k.place))
