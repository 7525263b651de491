"""Short forms of expressions: of a few rearrangements, the one that prints shortest."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import sympy as sp

_MOST_OPERATIONS = 70


def size(expression: Any, most: int = 100_000) -> int:
    """Nodes in the tree, counting no further than `most`: shared parts can make it vast."""
    count, pending = 0, [expression]
    while pending and count < most:
        count += 1
        pending += pending.pop().args
    return count


def upright(expression: Any) -> Any:
    """1 - beta where sympy writes -(beta - 1)."""

    def turn(product: Any) -> Any:
        sign, rest = product.as_coeff_Mul()
        factors = []
        for factor in sp.Mul.make_args(rest):
            base, power = factor.as_base_exp()
            if power.is_Integer and base.is_Add:
                negative = sum(bool(term.could_extract_minus_sign()) for term in base.args)
                if 2 * negative > len(base.args) or (
                    base.as_coeff_Add()[0] < 0 and 2 * negative >= len(base.args)
                ):
                    sign, factor = sign * (-1) ** int(power % 2), (-base) ** power
            factors.append(factor)
        return sp.Mul(sign, *factors)

    return expression.replace(lambda part: part.is_Mul or part.is_Pow, turn)


def with_opaque_calls(operation: Callable[[Any], Any], expression: Any) -> Any:
    """sympy would take exp(8750/T) for a polynomial of degree 8750 in exp(1/T)."""
    masks = {call: sp.Dummy() for call in sorted(expression.atoms(sp.exp), key=str)}
    return operation(expression.xreplace(masks)).xreplace({mask: call for call, mask in masks.items()})


def flow_form(expression: Any) -> Any:
    """For flows and shares, which are ratios of polynomials."""
    expression = sp.sympify(expression, strict=True)
    return expression if expression.is_Atom else upright(with_opaque_calls(sp.factor, expression))


def compact(expression: Any, *others: Any) -> Any:
    expression = sp.sympify(expression, strict=True)
    if expression.is_Atom or size(expression, 2 * _MOST_OPERATIONS + 1) > 2 * _MOST_OPERATIONS:
        return expression
    forms = [expression, *others, sp.factor_terms(expression), _pulled_out(expression)]
    if expression.is_rational_function():
        forms.append(sp.factor(expression))
        forms.append(sp.Add(*map(sp.factor, sp.Add.make_args(expression))))
        if len(terms := sp.Add.make_args(sp.expand(expression))) < 12:
            forms.append(sp.Add(*map(sp.factor, terms)))
    return min(map(upright, forms), key=_length)


def _pulled_out(expression: Any) -> Any:
    """With the factors that every term has in front of a bracket."""
    terms = sp.Add.make_args(expression)
    shared = sp.Mul(*set.intersection(*(set(sp.Mul.make_args(term)) for term in terms)))
    return shared * sp.Add(*(term / shared for term in terms))


def _length(expression: Any) -> int:
    # Whole numbers that stand for decimals are harder to read than their length says.
    return len(str(expression)) + 6 * sum(abs(number.p) > 20 for number in expression.atoms(sp.Integer))
