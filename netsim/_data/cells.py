"""The body of a table, read into its columns a chunk of rows at a time."""

from __future__ import annotations

import math
import re
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from .._base import limits
from .._base.arrays import Array
from .._base.errors import InputError, Place, listing, shorten
from .clock import by_minute, read_stamp
from .numerals import is_missing, read_numbers, reads_two_ways, tidy
from .table import Cell, Column, Note, Table
from .text import Row, is_value

_MOST_NOTES, _MOST_LABELS, _MOST_CELLS_NAMED = 10_000, 1000, 1000


class _Part(NamedTuple):
    """One column of a chunk. `codes` and `offsets` are None where it has none."""

    values: Array
    codes: Array | None
    offsets: Array | None
    unread: list[int]
    two_ways: list[int]


class BodyReader:
    """`lead` is the first column. A row may have to have `exact_width` cells, or at most `most_cells`."""

    def __init__(
        self, file: str, columns: list[Column], lead: int, exact_width: int | None, most_cells: int | None
    ) -> None:
        self._file, self._columns, self._lead = file, columns, lead
        self._exact_width, self._most_cells = exact_width, most_cells
        self._lines: list[Array] = []
        self._parts: list[list[tuple[Array | None, ...]]] = []
        self._notes: list[Note] = []
        self._ragged: list[int] = []
        self._cells = 0

    def add(self, chunk: list[Row]) -> None:
        chunk = self._well_formed(chunk)
        lines, rows = [line for line, _ in chunk], [cells for _, cells in chunk]
        shortest = min(map(len, rows), default=0)
        parts = [_read(column, rows, shortest) for column in self._columns]
        has_value = ~np.isnan([part.values for part in parts])
        lead = [column.number - 1 for column in self._columns].index(self._lead)
        counts = has_value.sum(axis=0)
        is_row = has_value[lead] | (counts > 1)
        for position in np.flatnonzero(~is_row).tolist():
            self._add_note(chunk[position], bool(counts[position]))
        for column, part in zip(self._columns, parts):
            kinds = [
                (column.unread, part.unread),
                (column.two_ways, part.two_ways),
                (column.placeholders, _placeholders(column, rows, part)),
            ]
            for cells, positions in kinds:
                named = [chunk[p] for p in positions[:_MOST_CELLS_NAMED] if is_row[p]]
                cells += [Cell(line, row[column.number - 1]) for line, row in named]
        self._lines.append(np.array(lines, dtype=np.int32)[is_row])
        self._parts.append([tuple(None if a is None else a[is_row] for a in part[:3]) for part in parts])

    def add_lines(self, lines: list[tuple[int, str]], delimiter: str) -> None:
        """Lines of nothing but plain numbers and clocks, as most of a long file is, are read in bulk."""
        parts = _in_bulk([text for _, text in lines], delimiter, self._columns)
        if parts is None:
            self.add([(number, text.split(delimiter)) for number, text in lines])
            return
        self._count(len(lines))
        self._lines.append(np.arange(lines[0][0], lines[-1][0] + 1, dtype=np.int32))
        self._parts.append([part[:3] for part in parts])

    def _count(self, rows: int) -> None:
        self._cells += rows * len(self._columns)
        if self._cells > limits.DATA_CELLS:
            raise InputError(
                f"the table is over the limit of {limits.DATA_CELLS} cells. Thin it.", Place(self._file)
            )

    def _well_formed(self, chunk: list[Row]) -> list[Row]:
        self._count(len(chunk))
        if self._exact_width:
            # With spaces for delimiters, a short row does not say which cell is missing.
            odd = {line for line, cells in chunk if 1 < len(cells) < self._exact_width and is_value(cells[0])}
            self._ragged += sorted(odd)
            chunk = [row for row in chunk if row[0] not in odd]
        if most := self._most_cells:
            for line, cells in (row for row in chunk if len(row[1]) > most):
                if cells[most].strip().isdigit() and is_value(cells[self._lead]):
                    raise InputError(
                        "this row has more cells than the header, so commas may stand for both decimals "
                        "and columns. Export it with semicolons or tabs.",
                        Place(self._file, line, ",".join(cells)),
                    )
        return chunk

    def _add_note(self, row: Row, has_value: bool) -> None:
        line, cells = row
        if len(self._notes) < _MOST_NOTES and not all(map(is_missing, cells)):
            first = cells[self._lead] if self._lead < len(cells) else ""
            has_reading = has_value and bool(is_missing(first) or re.search(r"\d", first))
            self._notes.append(Note(line, shorten(" ".join(filter(None, map(tidy, cells)))), has_reading))

    def finish(self, warnings: list[str]) -> Table:
        for number, column in enumerate(self._columns):
            values, codes, offsets = zip(*(parts[number] for parts in self._parts))
            column.values = self._joined(values, math.nan)
            column.codes, column.offsets = (
                self._joined(codes, np.int32(-1)),
                self._joined(offsets, np.int32(0)),
            )
        if self._ragged:
            warnings.append(f"Rows with cells missing were skipped, at line {listing(self._ragged, 5)}.")
        return Table(self._file, self._columns, np.concatenate(self._lines), self._notes, warnings)

    def _joined(self, arrays: tuple[Array | None, ...], blank: float | np.int32) -> Array:
        if all(array is None for array in arrays):
            # One value stands for the whole column, and takes no memory.
            return np.broadcast_to(blank, sum(map(len, self._lines)))
        return np.concatenate(
            [np.full(len(n), blank) if a is None else a for a, n in zip(arrays, self._lines)]
        )


def _in_bulk(lines: list[str], delimiter: str, columns: list[Column]) -> list[_Part] | None:
    """None unless every line has one cell for each column, and every cell has a plain value."""
    width, text = columns[-1].number, f"{delimiter}\n{delimiter}".join(lines)
    cells = text.split(delimiter)
    # Each line's end is a cell of its own here, and must fall in the same place.
    if len(cells) != (width + 1) * len(lines) - 1 or set(cells[width :: width + 1]) - {"\n"}:
        return None
    parts = []
    for column in columns:
        own = cells[column.number - 1 :: width + 1]
        parts.append(_stamps(column, own) if column.is_clock else _numbers(column, own))
        if parts[-1].two_ways or np.isnan(parts[-1].values).any():
            return None
    return parts


def _read(column: Column, rows: list[list[str]], shortest: int) -> _Part:
    i = column.number - 1
    cells = (
        list(map(itemgetter(i), rows)) if i < shortest else [row[i] if i < len(row) else "" for row in rows]
    )
    return _stamps(column, cells) if column.is_clock else _numbers(column, cells)


def _placeholders(column: Column, rows: list[list[str]], part: _Part) -> list[int]:
    """The cells that have no value and are not blank, but were not meant to be read."""
    place = column.number - 1
    empty = np.setdiff1d(np.flatnonzero(np.isnan(part.values)), part.unread).tolist()
    return [row for row in empty if place < len(rows[row]) and rows[row][place].strip('"= \t')]


def _numbers(column: Column, cells: list[str]) -> _Part:
    values, unread = read_numbers(cells, column.mark)
    codes = np.full(len(cells), -1, dtype=np.int32) if unread else None
    if codes is not None:
        labels, words = column.labels, {cell: tidy(cell) for cell in dict.fromkeys(cells[p] for p in unread)}
        for word in words.values():
            if len(labels) < _MOST_LABELS:
                labels.setdefault(word, len(labels))
        codes[unread] = [labels.get(words[cells[position]], -1) for position in unread]
    other_mark = "," if column.mark == "." else "."
    two_ways = []
    if other_mark in "".join(cells):
        two_ways = [p for p, cell in enumerate(cells) if other_mark in cell and reads_two_ways(cell)]
    return _Part(values, codes, None, unread, two_ways)


def _stamps(column: Column, cells: list[str]) -> _Part:
    minutes, minute_of, seconds = by_minute(
        [cell.replace(":", "/") for cell in cells] if column.has_colon_dates else cells
    )
    stamps, dates = list(map(read_stamp, minutes)), column.labels
    values = np.array([stamp.seconds if stamp else math.nan for stamp in stamps])[minute_of] + seconds
    days = np.array([dates.setdefault(s.date, len(dates)) if s and s.date else -1 for s in stamps], np.int32)
    offsets = np.array([stamp.offset if stamp else 0 for stamp in stamps], np.int32)
    column.is_short = column.is_short or any(stamp and stamp.short for stamp in stamps)
    unread = [p for p in np.flatnonzero(np.isnan(values)).tolist() if not is_missing(cells[p])]
    return _Part(values, days[minute_of], offsets[minute_of] if offsets.any() else None, unread, [])
