"""A time column as rising numbers: clock times, dates and day fractions become seconds."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError, Place, check_choice, quote
from .._values.system import time_factor
from .clock import date_readings
from .columns import time_unit_in
from .table import Column, Table

DAY = 86400.0
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class Axis(NamedTuple):
    """`rows` picks the table's rows in order of time. On a clock, `first` is the first row's time of day."""

    time: Array
    rows: Array
    unit: str | None
    first: float | None
    about: str


def read_axis(table: Table, column: Column, unit: str | None, clock: str | None, warnings: list[str]) -> Axis:
    if clock is not None:
        check_choice("--clock", clock, ("h:m", "m:s"))
    rows = np.flatnonzero(~np.isnan(column.values))
    values, about = column.values[rows], ""
    stated = time_unit_in(column.name)
    if column.is_clock:
        values, about = _seconds(table, column, rows, clock, warnings)
    elif about := _numeric_clock(column.name, values, unit or stated):
        values = values * {"day fractions": DAY, "spreadsheet dates": DAY, "Unix milliseconds": 1e-3}.get(
            about, 1.0
        )
        values = _past_midnight(values) if about == "day fractions" and values.max() < DAY else values
    elif unit and stated and time_factor(unit, stated) != 1:
        warnings.append(
            f"The header of {column.label} says {stated}, but the times are taken as {unit}, as asked."
        )
    order = rising_order(values, lambda i: Place(table.file, int(table.lines[rows[i]])), warnings)
    values, rows = values[order], rows[order]
    if not about:
        return Axis(values, rows, unit or stated, None, column.label)
    # Rounding to a microsecond takes out the noise of subtracting large numbers.
    time = np.round(values - values[0], 6) * time_factor("s", unit)
    return Axis(
        time, rows, unit or "s", float(values[0] % DAY), f"{column.label}, {about} counted from the first row"
    )


def _numeric_clock(name: str, values: Array, unit: str | None) -> str:
    low, span = values.min(), np.ptp(values)
    if re.search(r"(?i)day.?fraction|fraction of (a |the )?day", name):
        return "day fractions"
    if (
        unit in (None, "d")
        and 20_000 < low < 80_000
        and span < 400
        and ((values % 1).any() or "date" in name.lower())
    ):
        return "spreadsheet dates" if span < 30 or "date" in name.lower() else ""
    if unit in (None, "s") and 5e8 < low < 5e9 and span < 1e8:
        return "Unix seconds"
    return "Unix milliseconds" if unit in (None, "ms") and 5e11 < low < 5e12 and span < 1e11 else ""


def _past_midnight(seconds: Array) -> Array:
    return np.unwrap(seconds, period=DAY) if seconds.max() < DAY else seconds


def _seconds(
    table: Table, column: Column, rows: Array, clock: str | None, warnings: list[str]
) -> tuple[Array, str]:
    dated = timed = column
    # A date and a time of day may stand in two columns.
    for other in (c for c in table.columns if c.is_clock and not np.isnan(c.values[rows]).any()):
        if other.dates and not np.nanmax(other.values) and not dated.dates:
            dated = other
        elif not other.dates and timed.dates and not np.nanmax(timed.values):
            timed = other
    seconds = timed.values[rows]
    if not dated.dates:
        if timed.is_short and not (seconds % 60).any():
            seconds = _two_parts(timed, seconds, clock, warnings)
        drops = (seconds[:-1] >= 43200) & (seconds[1:] < 7200) & (seconds[1:] >= 3600)
        if seconds.min() >= 3600 and seconds.max() < 46800 and drops.any():
            warnings.append(
                "The clock goes from 12 to 1 with no AM or PM, so it is taken as a 12-hour clock."
            )
            return np.unwrap(seconds, period=DAY / 2), "clock times"
        return _past_midnight(seconds), "clock times"
    days = dated.days[rows]
    if days.min() < 0:
        line = int(table.lines[rows[np.argmin(days)]])
        raise InputError("this time has no date, though others do. Fill it in.", Place(table.file, line))
    readings = [date_readings(text) for text in dated.dates]
    options = {
        order: DAY * (np.array([reading[order] for reading in readings]) - readings[0][order])[days] + seconds
        for order in _ORDERS
        if all(order in reading for reading in readings)
    }
    if not options:
        raise InputError(
            f"the dates in {dated.label} fit no one order of day and month. Correct them.", Place(table.file)
        )

    def merit(order: str) -> tuple[int, float]:
        steps = np.diff(options[order])
        return min((steps < 0).sum(), (steps > 0).sum()), np.ptp(options[order])

    best = min(options, key=merit)
    if any(
        merit(o)[0] == merit(best)[0] and not np.array_equal(v, options[best]) for o, v in options.items()
    ):
        example = quote(next(iter(dated.dates)))
        warnings.append(f"Dates such as {example} are read {_ORDERS[best]}, which gives the shortest record.")
    steps = abs(np.diff(options[best]))
    if len(steps) > 3 and np.median(steps) < 900 and (abs(steps - np.median(steps) - 3600) <= 1).sum() == 1:
        warnings.append(
            "The clock jumps by an hour. If that is summer time, correct it, or cut the record with --end."
        )
    return options[best], "dates"


def _two_parts(column: Column, seconds: Array, clock: str | None, warnings: list[str]) -> Array:
    if clock is None:
        if re.search(r"(?i)h:m", column.name):
            clock = "h:m"
        elif re.search(r"(?i)m(in)?:s", column.name):
            clock = "m:s"
        else:
            clock = "m:s" if seconds.max() > DAY else "h:m"
            other = "h:m" if clock == "m:s" else "m:s"
            warnings.append(
                f"The times in {column.label} are taken as {clock}. "
                f"If they are {other}, give --clock {other}."
            )
    if clock == "h:m":
        return seconds
    return np.unwrap(seconds / 60, period=3600) if seconds.max() < 60 * 3600 else seconds / 60


def rising_order(time: Array, place: Callable[[int], Place], warnings: list[str]) -> Array:
    """Newest first is turned round, and a few stray rows are sorted.

    A clock that starts again is an error.
    """
    steps = np.diff(time)
    order = np.arange(len(time))[:: -1 if (steps < 0).sum() > (steps > 0).sum() else 1]
    back = np.flatnonzero(np.diff(time[order]) < 0)
    if not len(back):
        return order
    ranks, here = np.argsort(time[order], kind="stable"), order[back[0] + 1]
    problem = f"the time goes back, from {time[order[back[0]]]:.6g} to {time[here]:.6g}"
    gaps = np.diff(time[order][ranks])
    is_stray = abs(ranks - np.arange(len(time))).max() <= 2 or len(back) > 0.25 * len(time)
    if not (is_stray and gaps.all()):
        raise InputError(
            f"{problem}. Correct it, or if a second run starts here, give it its own file.", place(here)
        )
    warnings.append(f"{place(here)}: {problem}, so the rows were sorted by time.")
    return order[ranks]
