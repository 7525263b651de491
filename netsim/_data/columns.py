"""Which column is the time and which the signal, by header and by content."""

from __future__ import annotations

import re

import numpy as np

from .._base.errors import InputError, Place, listing, quote, suggest
from .table import Column, Table

_TIME_WORDS = {
    "ms": "ms|msec|millis|milliseconds?",
    "s": "s|sec|secs|seconds?|sek|sekunden?|seg|segundos?|secondes?|秒|сек|с",
    "min": "min|mins|minutes?|minuten?|minutos?|minuti|分|分钟|мин",
    "h": "h|hr|hrs|hours?|std|stunden?|heures?|horas?|小时|ч",
    "d": "d|days?|tage?|jours?|d[ií]as?",
    "week": "weeks?|wk",
    "year": "years?|yr",
}
_IS_TIME = re.compile(
    r"(?i)time|zeit|\btemps\b|tiempo|\btempo\b|tijd|czas|elapsed|\bdate|datum|fecha|day fraction|pore vol|"
    r"время|时间|時間|시간|^(t|theta|θ|pv)($|[\W_])"
)
_IS_TEMPERATURE = re.compile(
    r"(?i)^(?!.*(cond|spc|leitf|s/cm)).*(temp(?!s\b|o\b)|[°º]\s?[CF]|\bdeg\s?[CF]|^T\s*[(\[][CFK][)\]]|темп|温度)"
)
_IS_COUNTER = re.compile(
    r"(?i)^(no\.?|nr\.?|n|#|id|index|row|record|scan|sample( ?(no\.?|number|id|#))?|unnamed.*)$"
)
_IS_UNLIKELY = re.compile(
    r"(?i)pressure|druck|batt|\bflow|\bpump|\blevel|\bdepth|humid|^ph$|\binlet\b|influent|upstream"
)


def unit_in(name: str) -> str:
    """The unit that a header gives in brackets, or nothing."""
    match = re.search(r"[(\[]([^)\]]+)[)\]]", name)
    return match[1].strip() if match else ""


def time_unit_in(name: str) -> str | None:
    if re.search(r"(?i)h+:m+|m+:s+|[/_]\s*(d|m|y)+\s*/", name):
        return None
    words = re.findall(r"[^\W\d_]+", unit_in(name)) or re.findall(
        r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    )
    for word in reversed(words):
        for unit, pattern in _TIME_WORDS.items():
            if re.fullmatch(pattern, word.lower()):
                return unit
    return None


def _says_time(column: Column) -> bool:
    bare = re.fullmatch(r"[^\W\d_]{3,}|[(\[]\w+[)\]]", column.name) and time_unit_in(column.name)
    return bool(
        column.is_clock or bare or (_IS_TIME.search(column.name) and not _IS_TEMPERATURE.search(column.name))
    )


def _steps(column: Column) -> np.ndarray:
    return np.diff(column.values[~np.isnan(column.values)])


def _counts_rows(column: Column) -> bool:
    steps = _steps(column)
    return not column.is_clock and bool(
        _IS_COUNTER.match(column.name)
        or (len(steps) > 2 and (abs(steps) == 1).all() and abs(steps.sum()) == len(steps))
    )


def _is_monotonic(column: Column) -> bool:
    steps = _steps(column)
    return len(steps) > 0 and bool(steps.any()) and max((steps >= 0).mean(), (steps <= 0).mean()) > 0.9


def find_column(table: Table, wanted: str | int, option: str) -> Column:
    """By header, by a unique part of one, or by number from 1."""
    text, columns = str(wanted).strip(), table.columns
    tests = (
        lambda c: c.name == text and not isinstance(wanted, int),
        lambda c: str(c.number) == text,
        lambda c: c.name.lower() == text.lower(),
        lambda c: re.split(r"\s*[(\[]", c.name)[0].lower() == text.lower(),
        lambda c: not text.isdigit() and text.lower() in c.name.lower(),
    )
    for test in tests:
        found = list(filter(test, columns))
        if len(found) == 1:
            return found[0]
        if found:
            both = listing(f"{column.label} ({column.number})" for column in found)
            raise InputError(
                f"{option}: {quote(text)} fits {both}. Give more of the name, or its number.",
                Place(table.file),
            )
    names = [column.name or str(column.number) for column in columns]
    hint = suggest(text, names)
    hint = f"{hint} " * hint.startswith("Did") + f"The columns are: {listing(map(quote, names))}."
    raise InputError(f"{option}: there is no column {quote(text)}. {hint}", Place(table.file))


def default_time(table: Table, taken: list[Column]) -> Column:
    free = [
        c for c in table.columns if all(c is not other for other in taken) and not np.isnan(c.values).all()
    ]
    named = [column for column in free if _says_time(column)]
    elapsed = [c for c in named if not c.is_clock and time_unit_in(c.name) and _is_monotonic(c)]
    rising = [column for column in free if _is_monotonic(column)]
    if (
        len(free) == 2
        and not (taken or named)
        and len(steps := _steps(free[0]))
        and (steps > 0).mean() >= 0.6
    ):
        return free[0]
    # Each signal may have a time column of its own, under the same heading.
    twins = [c for c in named if c.name == named[0].name and taken and c.number < taken[0].number]
    if len(twins) > 1:
        return twins[-1]
    if len(free) + len(taken) > 2:
        # A counter gives way only to another column that rises evenly, as a time does.
        even = [
            c for c in rising if not _counts_rows(c) and np.ptp(_steps(c)) <= 0.5 * abs(np.median(_steps(c)))
        ]
        rising = even or [c for c in rising if not _IS_COUNTER.match(c.name)] or rising
    candidates = (
        elapsed
        or [c for c in named if c.is_clock or _is_monotonic(c)]
        or named
        or (free[:1] if len(free) == 2 and _steps(free[0]).any() and not rising else rising)
    )
    if not candidates:
        raise InputError("no column rises as a time does. Name it with --time.", Place(table.file))
    return candidates[0]


def default_signal(table: Table, taken: list[Column], warnings: list[str]) -> Column:
    free = [
        c
        for c in table.columns
        if all(c is not other for other in taken) and not c.is_clock and len(_steps(c))
    ]
    varying = [column for column in free if _steps(column).any()]
    likely = [c for c in varying if not (_counts_rows(c) or _says_time(c) or _IS_TEMPERATURE.search(c.name))]
    if len(free) == 1 and not _IS_TEMPERATURE.search(free[0].name):
        return free[0]
    if not likely:
        advice = (
            f"Name one with --signal: {listing(column.label for column in free)}."
            if free
            else "Check the file."
        )
        raise InputError(f"no column looks like a tracer signal. {advice}", Place(table.file))
    likely.sort(key=lambda column: _IS_UNLIKELY.search(column.name) is not None)
    others = [
        c
        for c in likely[1:]
        if not _IS_UNLIKELY.search(c.name)
        or c.number < likely[0].number
        or _IS_UNLIKELY.search(likely[0].name)
    ]
    if others:
        warnings.append(
            f"The signal is taken from {likely[0].label}. "
            f"For {listing(c.label for c in others)}, use --signal."
        )
    return likely[0]


def usable(table: Table, column: Column, warnings: list[str]) -> None:
    """Refuse a column whose numbers are ambiguous, and mention its unreadable cells."""
    if column.doubt:
        problem = f"in {column.label}, the mark in {quote(column.doubt)} may mark decimals or thousands."
        raise InputError(f"{problem} Say which with --decimal comma or --decimal point.", Place(table.file))
    if np.isnan(column.values).all():
        raise InputError(f"{column.label} has no numbers. Choose another column.", Place(table.file))
    if column.unread:
        line, cell = column.unread[0]
        more = f", and {len(column.unread) - 1} more," * (len(column.unread) > 1)
        warnings.append(
            f"{table.file}:{line}: {quote(cell)} in {column.label}{more} "
            "could not be read, so the row is skipped."
        )
