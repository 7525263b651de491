"""One numeric field of a spec: a number, a quantity or an expression, with its place."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from .._base.errors import InputError, Place, quote, suggest
from . import expression
from .expression import FLOATS, Algebra, Malformed, Node
from .measures import read_measure
from .system import Quantity, UnitSystem, split_quantity


@dataclass(slots=True)
class Value:
    """`label` is the field's path, such as `units.tank.volume`."""

    node: Node
    text: str
    label: str
    place: Place
    quantity: Quantity | None = None

    def error(self, message: str) -> InputError:
        return InputError(f"{self.label}: {message}", self.place)

    @property
    def names(self) -> list[str]:
        return [] if self.node.kind == "number" else expression.names(self.node)

    def convert_to(self, system: UnitSystem) -> None:
        """Done once, when the spec's unit system has been settled."""
        if self.quantity is not None:
            self.node = expression.number(system.convert(self.quantity))

    def evaluate(self, scope: Mapping[str, Any], algebra: Algebra = FLOATS) -> Any:
        if algebra is not FLOATS:
            return expression.evaluate(self.node, scope, algebra)
        result = expression.evaluate_or_nan(self.node, scope)
        if not math.isfinite(result):
            advice = "Look for a division by zero, an overflow, or a root or log of a negative number."
            raise self.error(f"{quote(self.text)} has no finite value. {advice}")
        return result


def read_value(text: str, label: str, place: Place, known: Collection[str]) -> Value:
    """`known` holds the names that an expression may use here."""
    parts = split_quantity(text)
    if parts is not None and not parts[1]:
        return Value(expression.number(parts[0]), text, label, place)
    try:
        node = read_expression(text, known)
    except Malformed as error:
        reason = str(error)
    else:
        if parts is not None and _is_common_unit(parts[1]):
            advice = f"Write {''.join(text.split())} for the expression, or rename the parameter."
            raise InputError(
                f"{label}: {quote(text)} reads as a quantity and as an expression. {advice}", place
            )
        return Value(node, text, label, place)
    if parts is not None:
        try:
            quantity = Quantity(parts[0], read_measure(parts[1]), parts[1])
            return Value(expression.number(parts[0]), text, label, place, quantity)
        except Malformed as error:
            if parts[1] in known:
                reason = f"to multiply, write {text.split()[0]}*{parts[1]}"
            elif not (parts[1].startswith("/") and "is not known" in reason):
                reason = str(error)
    elif (joined := re.fullmatch(rf"([-+]?{expression.NUMBER})(.+)", text)) and _is_common_unit(joined[2]):
        reason = f"if this is a quantity, it needs a space: {joined[1]} {joined[2]}"
    raise InputError(f"{label}: cannot read {quote(text)}: {reason}{'.' * reason[-1].isalnum()}", place)


def read_expression(text: str, known: Collection[str]) -> Node:
    node = expression.parse(text)
    for name in expression.names(node):
        if name not in known:
            raise Malformed(f"{quote(name)} is not known. {suggest(name, known)}")
    return node


def _is_common_unit(text: str) -> bool:
    try:
        read_measure(text, common_only=True)
    except Malformed:
        return False
    return True
