"""The columns of data files that a spec's values follow."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from .._base import limits
from .._base.errors import InputError, Place, listing, quote
from .._spec.schedules import FirstRow, Series
from .checking import check_column, in_one_unit
from .columns import find_column
from .flow import flow_unit_in
from .loading import selected_table
from .samples_in_time import TimedTable, first_row_warning
from .source import DAY
from .table import Table, unread_time_warning

_READING_OPTIONS = ("sheet", "decimal", "encoding")
# A gap is mentioned if it is so many of the usual interval.
_LONG_GAP = 10
_OPTION = re.compile(r"--(time-unit|time|start|clock|sheet|decimal|encoding)\b(?: (h:m|m:s|comma|point)\b)?")


class FeedFiles:
    """A `ColumnReader` that reads each file once."""

    def __init__(self) -> None:
        self._tables: dict[tuple[str | None, ...], Table] = {}

    def __call__(self, path: str, options: Mapping[str, str]) -> Series:
        try:
            series = self._series(path, options)
        except InputError as error:
            raise InputError(_in_a_specs_words(str(error))) from None
        return series._replace(warnings=list(map(_in_a_specs_words, series.warnings)))

    def _series(self, path: str, options: Mapping[str, str]) -> Series:
        key = (path, *map(options.get, _READING_OPTIONS))
        if key not in self._tables:
            self._tables[key] = selected_table(path, dict(options))
        table = self._tables[key]
        column, warnings = find_column(table, options["column"], "column"), list(table.warnings)
        if column.is_clock:
            raise InputError(f"{column.label} holds times. Choose another column.", Place(table.file))
        if len(table.lines) > limits.FEED_ROWS:
            raise InputError(f"it is over the limit of {limits.FEED_ROWS} rows. Thin it.", Place(table.file))
        check_column(table, column, warnings)
        _, times, axis = TimedTable(table, options, (path,)).own_times([column], warnings)
        first_row = None
        if axis.clock and axis.is_from_first_row and "start" not in options:
            date = None if axis.clock.day is None else axis.clock.day * DAY + axis.clock.first
            first_row = FirstRow(date, first_row_warning(table.file, "beside 'file'"))
        values, unit = in_one_unit(table, column, warnings)
        untimed = table.lines[np.isnan(times) & ~np.isnan(values)].tolist()
        untimed += [note.line for note in table.notes if note.has_reading and note.line > table.lines.min()]
        warnings += [unread_time_warning(table.file, line) for line in untimed[:3]]
        rows = np.flatnonzero(~np.isnan(times + values))
        if not len(rows):
            raise InputError(f"no row has both a time and a number in {column.label}.", Place(table.file))
        # Of two rows at one time, which make a step, the first in the file's direction comes first.
        rows = rows[::-1] if times[rows[0]] > times[rows[-1]] else rows
        rows = rows[np.argsort(times[rows], kind="stable")]
        if column.placeholders:
            lines = [cell.line for cell in column.placeholders]
            word = quote(column.placeholders[0].text.strip())
            warnings.append(
                f"{table.file}: {column.label} has {word} in place of a "
                f"number, at line {listing(lines, 5)}. The nearest readings bridge that."
            )
        gaps = np.diff(times[rows])
        if len(gaps) > _LONG_GAP and gaps.max() > _LONG_GAP * np.median(gaps[gaps >= 0]) > 0:
            first, last = sorted(table.lines[rows[gaps.argmax() + np.arange(2)]])
            warnings.append(
                f"{table.file}: {column.label} has a long gap from line {first} to {last}, "
                "which a straight line bridges."
            )
        unit = options.get("unit") or unit or flow_unit_in(column.name)
        return Series(
            times[rows],
            axis.unit or "",
            values[rows],
            unit.strip("-") if unit else None,
            column.label,
            warnings,
            first_row,
        )


def _in_a_specs_words(message: str) -> str:
    """The readers name the command's options, which a spec gives as keys."""

    def key(match: re.Match[str]) -> str:
        return f"'{match[1].replace('-', '_')}{': ' + match[2] if match[2] else ''}'"

    message, count = _OPTION.subn(key, message)
    return f"{message} Put that beside 'file'." if count else message
