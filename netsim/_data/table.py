"""From rows of cells to named columns of numbers, past titles, unit rows, notes and footers."""

from __future__ import annotations

import itertools
import math
import os
import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._base import limits
from .._base.arrays import Array
from .._base.collector import collection_paused
from .._base.errors import InputError, Place, check_choice, listing, quote, shorten
from .._base.files import PathLike, decode, read_bytes
from .clock import read_stamp
from .numerals import decimal_evidence, is_missing, is_number, read_number, read_numbers, tidy
from .text import SPACES, WITH_UNIT, Grid, Row, is_value, text_grid
from .workbook import Workbook, is_workbook

_SURELY_UNIT = re.compile(
    r"(?i)^[(\[]|[/%°:]|^(m?s|secs?|seconds|mins?|minutes|h|hrs?|hours|d|days|ts|pp[mb]|m?v)$"
)
_CHUNK_CELLS = 200_000
_UNIT_LIKE = re.compile(r"[(\[].*[)\]]|[^\s]{0,10}")


@dataclass
class Column:
    """A clock column has seconds from midnight in `values`, and in `days` an index into `dates`.

    `doubt` is a cell that reads both with a decimal comma and with a thousands comma.
    """

    number: int
    name: str
    is_clock: bool
    mark: str = "."
    doubt: str | None = None
    values: Array = field(default_factory=lambda: np.zeros(0))
    days: Array = field(default_factory=lambda: np.zeros(0))
    dates: dict[str, int] = field(default_factory=dict)
    is_short: bool = False
    unread: list[tuple[int, str]] = field(default_factory=list)

    @property
    def label(self) -> str:
        return quote(self.name) if self.name else f"column {self.number}"


class Note(NamedTuple):
    """A row that is not data. With `has_reading`, it may be one whose time is missing or garbled."""

    line: int
    text: str
    has_reading: bool


class Table(NamedTuple):
    file: str
    columns: list[Column]
    lines: Array
    notes: list[Note]
    warnings: list[str]
    sheet: str | None = None


def read_table(path: PathLike, sheet: str | None = None, decimal: str | None = None) -> Table:
    file, content = os.fspath(path), read_bytes(path, limits.DATA_BYTES)
    if decimal is not None:
        check_choice("--decimal", decimal, ("point", "comma"))
    if not is_workbook(content):
        if sheet is not None:
            raise InputError("--sheet is for workbooks, but this is a text file. Leave it out.", Place(file))
        text = decode(content)
        del content
        if text.count("\n") > limits.DATA_ROWS:
            raise InputError(f"the file is over the limit of {limits.DATA_ROWS} rows. Thin it.", Place(file))
        return _tabulate(text_grid(text, file), file, decimal)
    book = Workbook(content, file)
    if sheet is not None:
        by_number = {str(number): name for number, name in enumerate(book.sheets, 1)}
        name = next(
            (n for n in book.sheets if n.strip().lower() == sheet.strip().lower()),
            by_number.get(sheet, sheet),
        )
        check_choice("--sheet", name, book.sheets, Place(file))
        return _tabulate(book.grid(name), file, decimal)._replace(sheet=name)
    usable = [
        name
        for name in book.sheets
        if sum(_count(row) > 1 for row in _without_units(book.grid(name))[0].sample) > 1
    ]
    if not usable:
        raise _no_table(file)
    table = _tabulate(book.grid(usable[0]), file, decimal)._replace(sheet=usable[0])
    if usable[1:]:
        table.warnings.append(
            f"The sheet {quote(usable[0])} was read. Choose {listing(map(quote, usable[1:]))} with --sheet."
        )
    return table


def unread_time_warning(file: str, line: int) -> str:
    return f"{file}:{line}: the time could not be read, so the row is skipped."


def _no_table(file: str) -> InputError:
    return InputError(
        "no table was found. It needs two or more columns of numbers, such as time and signal.", Place(file)
    )


def _count(cells: list[str]) -> int:
    return sum(map(is_value, cells[:60]))


def _upright(grid: Grid) -> Grid:
    """A table laid out in rows is turned; its line numbers are then those of its columns."""
    full = [row for row in grid.sample if _count(row) > 2]
    if not 1 < len(full) < min(20, max(map(len, full), default=0) - 1) or len(grid.sample) > 100:
        return grid
    labelled = all(not is_value(next(cell for cell in row if tidy(cell))) for row in full)
    needed = _count(full[0]) if labelled else 2
    headed = any(sum(bool(tidy(cell)) for cell in row) >= needed and not _count(row) for row in grid.sample)
    if headed or not (labelled or len(full) < 4):
        return grid
    rows = [cells for _, cells in grid.rows if _count(cells) > 2]
    if grid.delimiter == SPACES:
        rows = [[" ".join(c for c in row if not is_value(c)), *filter(is_value, row)] for row in rows]
    turned = [list(cells) for cells in itertools.zip_longest(*rows, fillvalue="")]
    return Grid(enumerate(turned, 1), turned[:400] + turned[400 :: 1 + len(turned) // 400], "\t")


def _without_units(grid: Grid) -> tuple[Grid, dict[int, str]]:
    """A unit that most cells of a column end in belongs in its header."""
    found = Counter(
        (i, m[2])
        for row in grid.sample
        for i, cell in enumerate(row[:60])
        if (m := WITH_UNIT.fullmatch(cell))
    )
    units = {i: unit for (i, unit), count in found.items() if count > max(2, len(grid.sample) / 2)}
    if not units:
        return grid, units

    def bare(cells: list[str]) -> list[str]:
        matches = {i: WITH_UNIT.fullmatch(cells[i]) for i in units if i < len(cells)}
        bared = {i: match[1] for i, match in matches.items() if match and match[2] == units[i]}
        return [bared.get(i, cell) for i, cell in enumerate(cells)]

    return Grid(
        ((line, bare(cells)) for line, cells in grid.rows), list(map(bare, grid.sample)), grid.delimiter
    ), units


def _tabulate(grid: Grid, file: str, decimal: str | None) -> Table:
    grid, units = _without_units(_upright(grid))
    filled = [[i for i, cell in enumerate(row[:2000]) if is_value(cell)] for row in grid.sample]
    # The table's first column is the one that most rows with several values begin with.
    starts = Counter(spots[0] for spots in filled if len(spots) > 1)
    if not starts:
        raise _no_table(file)
    lead = starts.most_common(1)[0][0]
    body = [row for row, spots in zip(grid.sample, filled) if lead in spots and len(spots) > 1]
    counts = Counter(spot for spots in filled if lead in spots and len(spots) > 1 for spot in spots)
    width = Counter(map(len, body)).most_common(1)[0][0]
    above: list[Row] = []
    rows = iter(grid.rows)
    for line, cells in rows:
        if _opens_table(cells, lead, counts, len(body)):
            rows = itertools.chain([(line, cells)], rows)
            break
        if any(map(tidy, cells)):
            above = [*above[-200:], (line, cells)]
    warnings = []
    # A first row whose time is missing or garbled must not be taken for the header.
    heads = [i for i, (_, cells) in enumerate(above) if not _count(cells) and len(cells) >= width]
    if heads and all(_count(cells) >= max(1, len(counts) - 1) for _, cells in above[heads[-1] + 1 :]):
        timed = []
        for line, cells in above[heads[-1] + 1 :]:
            if len(cells) > lead and is_value(cells[lead]):
                timed.append((line, cells))
            else:
                warnings.append(unread_time_warning(file, line))
        # Where only the reading is garbled, the time still says when the record began.
        rows = itertools.chain(timed, rows)
        above = above[: heads[-1] + 1]
    names, header_width = _header([cells for _, cells in above], list(counts), grid.delimiter, width)
    names |= {
        i: f"{names.get(i, '')} ({unit})".strip() for i, unit in units.items() if unit not in names.get(i, "")
    }
    if above and not names and grid.delimiter == SPACES and len(above[-1][1]) > 1:
        warnings.append(
            f"{file}:{above[-1][0]}: this line does not split into "
            "one name for each column, so it is not used as a header."
        )
    used = sorted(counts.keys() | {i for i, name in names.items() if name and i < 2000})
    columns = [_column(i, names.get(i, ""), [row[i] for row in body if i < len(row)]) for i in used]
    _settle_marks(columns, body, grid.delimiter, decimal)
    reader = _Reader(file, columns, lead, width if grid.delimiter == SPACES else None)
    reader.most_cells = header_width if grid.delimiter == "," and header_width else math.inf
    with collection_paused():
        while chunk := list(itertools.islice(rows, max(100, _CHUNK_CELLS // (used[-1] + 1)))):
            reader.add(chunk)
    return reader.finish(warnings)


def _opens_table(cells: list[str], lead: int, counts: Counter[int], total: int) -> bool:
    """Whether a row has values, or nothing, in the columns that nearly always do."""
    if len(cells) <= lead or not is_value(cells[lead]):
        return False
    usual = [
        cells[i] if i < len(cells) else None
        for i, count in counts.items()
        if count >= 0.5 * total and i != lead
    ]
    return any(cell is not None and (is_value(cell) or is_missing(cell)) for cell in usual) or (
        not usual and len(cells) > 1
    )


def _header(
    above: list[list[str]], spots: list[int], delimiter: str | None, width: int
) -> tuple[dict[int, str], int]:
    """Each column's name, with the unit from a row beneath it, and the length of the header row."""
    rows = []
    for cells in above:
        cells = [" ".join(tidy(cell).split()) for cell in cells]
        cells = (
            cells[1:] if delimiter == SPACES and cells[0] in "#%" else [cells[0].lstrip("#% "), *cells[1:]]
        )
        if delimiter == SPACES and len(cells) != width:
            # A date and a time of day under one heading.
            cells = (
                [cells[0], *cells]
                if len(cells) == width - 1 and re.search("(?i)date|stamp", cells[0])
                else []
            )
        if not all(re.fullmatch(r"[-=_ ]*", cell) for cell in cells):
            rows.append(cells)

    def coverage(cells: list[str]) -> int:
        return sum(bool(cells[i]) and not is_number(cells[i]) for i in spots if i < len(cells))

    if not rows:
        return {}, 0
    # Some loggers put a row that says how each column was sampled under the units.
    if len(rows) > 2 and not rows[-1][0] and _is_unit_row(rows[-2]):
        rows.pop()
    names, units = rows[-1], []
    if len(rows) > 1 and _is_unit_row(names) and coverage(rows[-2]) >= max(2, coverage(names)):
        names, units = rows[-2], names
    if coverage(names) < 2 and len([cell for cell in names if cell]) < 2 and names[0]:
        return {}, 0
    merged = itertools.zip_longest(names, (unit.strip("()[]") for unit in units), fillvalue="")
    return {i: f"{name} ({unit})".strip() if unit else name for i, (name, unit) in enumerate(merged)}, len(
        names
    )


def _is_unit_row(cells: list[str]) -> bool:
    is_named = any(re.match(r"(?i)(t|time|zeit|date)\b", cell) for cell in cells)
    return (
        not is_named
        and all(_UNIT_LIKE.fullmatch(cell) for cell in cells)
        and any(map(_SURELY_UNIT.search, cells))
    )


def _column(index: int, name: str, cells: list[str]) -> Column:
    few = [cell for cell in cells[:: 1 + len(cells) // 50] if not is_missing(cell)]
    return Column(
        index + 1,
        name,
        sum(not is_number(cell) and read_stamp(cell) is not None for cell in few) > len(few) / 2,
    )


def _settle_marks(
    columns: list[Column], body: list[list[str]], delimiter: str | None, decimal: str | None
) -> None:
    """Each column by its own cells, then by the rest of the file, then by the delimiter."""
    numeric = [column for column in columns if not column.is_clock]
    evidence = [decimal_evidence(row[c.number - 1] for row in body if len(row) >= c.number) for c in numeric]
    everywhere = set().union(*(marks for marks, _ in evidence))
    for column, (marks, doubtful) in zip(numeric, evidence):
        if decimal is not None:
            column.mark = "," if decimal == "comma" else "."
        elif len(known := marks or everywhere) == 1:
            (column.mark,) = known
        elif doubtful and "," in doubtful:
            column.mark, column.doubt = ",", None if delimiter == ";" and not marks else doubtful
        elif delimiter == ";" and doubtful and not marks:
            # Where semicolons part the columns, 1.226 beside 767 may well be a thousand and more.
            cells = [row[column.number - 1].strip() for row in body if len(row) >= column.number]
            column.doubt = doubtful if any(len(cell) == 3 and cell.isdigit() for cell in cells) else None
        elif delimiter == ";" and not (doubtful or marks):
            column.mark = ","


class _Reader:
    def __init__(self, file: str, columns: list[Column], lead: int, exact_width: int | None) -> None:
        self._file, self._columns, self._lead, self._exact_width = file, columns, lead, exact_width
        self.most_cells: float = math.inf
        self._parts: list[list[Array]] = []
        self._notes: list[Note] = []
        self._ragged: list[int] = []
        self._cells = 0

    def add(self, chunk: list[Row]) -> None:
        self._cells += len(chunk) * len(self._columns)
        if self._cells > limits.DATA_CELLS:
            raise InputError(
                f"the table is over the limit of {limits.DATA_CELLS} cells. Thin it.", Place(self._file)
            )
        if self._exact_width:
            # With spaces for delimiters, a short row does not say which cell is missing.
            odd = {line for line, cells in chunk if 1 < len(cells) < self._exact_width and is_value(cells[0])}
            self._ragged += sorted(odd)
            chunk = [row for row in chunk if row[0] not in odd]
        for line, cells in (row for row in chunk if len(row[1]) > self.most_cells):
            if cells[int(self.most_cells)].strip().isdigit() and is_value(cells[self._lead]):
                problem = (
                    "this row has more cells than the header, "
                    "so commas may stand for both decimals and columns."
                )
                raise InputError(
                    f"{problem} Export it with semicolons or tabs.", Place(self._file, line, ",".join(cells))
                )
        lines = np.array([line for line, _ in chunk], dtype=int)
        arrays, unread = [], []
        for column in self._columns:
            i = column.number - 1
            cells = [row[i] if i < len(row) else "" for _, row in chunk]
            values, days, bad = (
                self._stamps(column, cells) if column.is_clock else self._numbers(column, cells)
            )
            arrays += [values, days]
            unread.append(bad)
        lead = arrays[2 * [column.number - 1 for column in self._columns].index(self._lead)]
        others = np.sum(~np.isnan(arrays[::2]), axis=0)
        is_row = ~np.isnan(lead) & (others > 0) | (others > 1)
        for position in np.flatnonzero(~is_row).tolist():
            line, cells = chunk[position]
            if len(self._notes) < 10_000 and not all(map(is_missing, cells)):
                first = cells[self._lead] if self._lead < len(cells) else ""
                has_reading = bool(others[position] and (is_missing(first) or re.search(r"\d", first)))
                self._notes.append(Note(line, shorten(" ".join(filter(None, map(tidy, cells)))), has_reading))
        for column, bad in zip(self._columns, unread):
            found = (p for p in bad if is_row[p])
            column.unread += [
                (chunk[p][0], chunk[p][1][column.number - 1]) for p in itertools.islice(found, 1000)
            ]
        self._parts.append([array[is_row] if len(array) else array for array in (lines, *arrays)])

    def _numbers(self, column: Column, cells: list[str]) -> tuple[Array, Array, list[int]]:
        values, bad = read_numbers(cells, column.mark)
        # A few cells typed with the other mark are still plain numbers.
        for position in bad[:]:
            if (number := read_number(cells[position], "," if column.mark == "." else ".")) is not None:
                values[position] = number if math.isfinite(number) else math.nan
        return (
            values,
            np.zeros(0, dtype=np.int32),
            [position for position in bad if np.isnan(values[position])],
        )

    def _stamps(self, column: Column, cells: list[str]) -> tuple[Array, Array, list[int]]:
        stamps = [read_stamp(cell) for cell in cells]
        values = np.array([stamp.seconds if stamp else math.nan for stamp in stamps])
        dates = column.dates
        days = np.array(
            [dates.setdefault(s.date, len(dates)) if s and s.date else -1 for s in stamps], dtype=np.int32
        )
        column.is_short = column.is_short or any(stamp and stamp.short for stamp in stamps)
        return (
            values,
            days,
            [i for i, stamp in enumerate(stamps) if stamp is None and not is_missing(cells[i])],
        )

    def finish(self, warnings: list[str]) -> Table:
        if not self._parts:
            raise _no_table(self._file)
        lines, *arrays = map(np.concatenate, zip(*self._parts))
        for column, values, days in zip(self._columns, arrays[::2], arrays[1::2]):
            column.values, column.days = values, days
        warnings += [f"Rows with cells missing were skipped, at line {listing(self._ragged, 5)}."] * bool(
            self._ragged
        )
        return Table(self._file, self._columns, lines, self._notes, warnings)
