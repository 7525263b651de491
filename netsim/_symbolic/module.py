"""Closed forms as a Python module that needs only numpy and scipy."""

from __future__ import annotations

import inspect
import keyword
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import sympy as sp
from sympy.printing.str import StrPrinter

from . import runtime
from .setting import Form, Setting, s, t

_CALLS = {
    **{name: f"_np.{name}" for name in ("log", "sin", "cos")},
    **{name: f"_{name}" for name in ("exp", "gamma_density", "exp_erfc", "expint")},
    "erfc": "_special.erfc",
    "gamma_share": "_special.gammainc",
    "Abs": "_np.abs",
}
ARGUMENTS = {"transfer_function": s, "E": t, "F": t}


class _Code(StrPrinter):  # type: ignore[misc]
    def __init__(self, names: Mapping[Any, str]) -> None:
        super().__init__()
        self._words: dict[Any, str] = dict(names)

    def _print_Symbol(self, symbol: Any) -> str:
        return self._words.setdefault(symbol, f"_{len(self._words)}")

    def _print_Float(self, number: Any) -> str:
        return repr(float(number))

    def _print_Pow(self, power: Any, rational: bool = False) -> str:
        return re.sub(r"^(1/)?sqrt\(", r"\1_np.emath.sqrt(", super()._print_Pow(power, rational))

    def _print_Function(self, call: Any) -> str:
        name, args = call.func.__name__, [self._print(arg) for arg in call.args]
        if name == "delayed":
            return f"_delayed(t, {args[0]}, lambda t: {args[1]})"
        return f"{_CALLS[name]}({', '.join(args)})"

    def _print_MinMaxBase(self, call: Any) -> str:
        return f"_reduce(_np.{call.func.__name__.lower()}imum, [{', '.join(map(self._print, call.args))}])"

    _print_Max = _print_Min = _print_MinMaxBase

    def _print_Sum(self, series: Any) -> str:
        (index,) = series.variables
        ratio = sp.Mul(
            *(
                f.base ** f.exp.coeff(index)
                for f in sp.Mul.make_args(series.function)
                if f.is_Pow and f.exp.has(index)
            )
        )
        return (
            f"_series(t, {self._print(ratio)}, lambda t, "
            f"{self._print(index)}: {self._print(series.function)})"
        )

    def _print_Infinity(self, _: Any) -> str:
        return "_np.inf"

    def _print_Pi(self, _: Any) -> str:
        return "_np.pi"

    def _print_Exp1(self, _: Any) -> str:
        return "_np.e"

    def _print_ImaginaryUnit(self, _: Any) -> str:
        return "1j"


def python_names(names: list[str]) -> dict[str, str]:
    """`lambda` becomes `lambda_`. Names with a leading _ are the module's own."""
    chosen: dict[str, str] = {}
    for name in names:
        word = unicodedata.normalize("NFKC", name)
        while (
            keyword.iskeyword(word)
            or word in chosen.values()
            or (word != name and word in names)
            or re.fullmatch(r"_\w*[^_]|__debug__", word)
        ):
            word += "_"
        chosen[name] = word
    return chosen


def preamble() -> str:
    source = inspect.getsource(runtime)
    return source[source.index("from __future__") :]


def function_text(setting: Setting, name: str, form: Form, names: Mapping[str, str], argument: Any) -> str:
    """`names` are the parameters' names in Python, and `argument` is s, t or None."""
    code = _Code({setting.symbols[key]: word for key, word in names.items()} | {s: "s", t: "t"}).doprint
    scope = setting.numeric.scope
    keywords = ", ".join(
        f"{word}={None if key in setting.derived else scope[key]!r}" for key, word in names.items()
    )
    signature = ", ".join(filter(None, [argument and argument.name, keywords and f"*, {keywords}"]))
    head = [f"{argument} = _np.asarray({argument}) * 1.0"] * bool(argument)
    head += [
        f"if {names[key]} is None:\n        {names[key]} = {code(value)}"
        for key, value in setting.derived.items()
    ]
    value = form.value.replace(sp.DiracDelta, lambda *_: sp.S.Zero).replace(
        lambda e: isinstance(e, sp.Sum) and e.function == 0, lambda _: sp.S.Zero
    )
    steps = [f"{code(symbol)} = {code(definition)}" for symbol, definition in form.steps.items()]
    result = code(value) + f" + 0*{argument}" * bool(argument and not value.has(argument) and not form.steps)
    groups = [[Form(pole, form.steps).inlined() for pole in group] for group in form.poles]
    moving = [
        word
        for key, word in names.items()
        if any(pole.has(setting.symbols[key]) for group in groups for pole in group)
    ]
    if moving:
        poles = ", ".join(dict.fromkeys(f"[{', '.join(map(code, group))}]" for group in groups))
        inner = "".join(f"\n        {line}" for line in [*steps, f"return {result}"])
        steps, result = (
            [f"\n    def _value({', '.join(moving)}):{inner}\n"],
            f"_limit(_value, [{', '.join(moving)}], [{poles}])",
        )
    ending = f"return {result}" if name == "transfer_function" else f"return _np.real({result})"
    body = "".join(
        f"{'' if line.startswith(chr(10)) else '    '}{line}\n" for line in [*head, *steps, ending]
    )
    return f"def {name}({signature}):\n{body}"


def module_text(setting: Setting, forms: Mapping[str, Form]) -> str:
    names = python_names(list(setting.symbols))
    units = _units(setting)
    header = (
        '"""Closed forms derived by netsim. E leaves out the impulses, and F includes them.\n\n'
        f'Arguments are bare numbers{units}. A default of None follows from the other parameters.\n"""\n\n'
    )
    functions = [
        function_text(setting, name, form, names, ARGUMENTS.get(name)) for name, form in forms.items()
    ]
    return header + "\n\n".join([preamble(), *functions])


def _units(setting: Setting) -> str:
    # A unit has passed the unit parser, so it holds no quote or backslash.
    stated = ", ".join(f"{kind} in {unit}" for kind, unit in setting.spec.system.as_dict().items())
    return f" ({stated})" * bool(stated)
