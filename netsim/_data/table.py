"""A table as it was read: named columns of numbers, and the notes between its rows."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import quote


class Cell(NamedTuple):
    line: int
    text: str


@dataclass
class Column:
    """`values` are numbers, or on a clock seconds from midnight, and NaN where there are none.

    `codes` index `labels`, or are -1. The labels are a clock's dates, or another column's words.
    `offsets` are a clock's time zones. `doubt` is a cell that reads with either decimal mark, where the
    file does not say which; `two_ways` are such cells among others that do. `placeholders` are cells such as
    n/a, which stand for no value.
    """

    number: int
    name: str
    is_clock: bool
    mark: str = "."
    doubt: str | None = None
    values: Array = field(default_factory=lambda: np.zeros(0))
    codes: Array = field(default_factory=lambda: np.zeros(0, dtype=np.int32))
    labels: dict[str, int] = field(default_factory=dict)
    offsets: Array = field(default_factory=lambda: np.zeros(0, dtype=np.int32))
    is_short: bool = False
    has_colon_dates: bool = False
    shows_durations: bool = False
    shares_its_name: bool = False
    unread: list[Cell] = field(default_factory=list)
    two_ways: list[Cell] = field(default_factory=list)
    placeholders: list[Cell] = field(default_factory=list)

    @property
    def label(self) -> str:
        if self.name and self.shares_its_name:
            return f"column {self.number} ({quote(self.name)})"
        return quote(self.name) if self.name else f"column {self.number}"

    @property
    def key(self) -> str:
        """What to call it in an option. A short name says more than a number."""
        is_plain = self.name and len(self.name) <= 30 and not self.shares_its_name
        return self.name if is_plain else str(self.number)

    @property
    def is_text(self) -> bool:
        return bool(self.labels) and not self.is_clock and bool(np.isnan(self.values).all())

    def words(self, rows: Array) -> list[str]:
        """The labels in some rows, in the order in which they first come."""
        names = list(self.labels)
        return [names[code] for code in np.unique(self.codes[rows]).tolist() if code >= 0]


class Note(NamedTuple):
    """A row that is not data. With `has_reading`, it may be one whose time is missing or garbled."""

    line: int
    text: str
    has_reading: bool


class Injection(NamedTuple):
    """A cell that gives the time of the injection."""

    line: int
    label: str
    time: str


class Table(NamedTuple):
    file: str
    columns: list[Column]
    lines: Array
    notes: list[Note]
    warnings: list[str]
    sheet: str | None = None
    other_sheets: tuple[str, ...] = ()
    injections: tuple[Injection, ...] = ()
    interval: Cell | None = None

    def only(self, rows: Array) -> Table:
        """The rows that a mask picks."""
        lines = self.lines[rows]

        def among(cells: list[Cell]) -> list[Cell]:
            return [
                cell for cell, is_in in zip(cells, np.isin([cell.line for cell in cells], lines)) if is_in
            ]

        columns = [
            replace(
                column,
                values=column.values[rows],
                codes=column.codes[rows],
                offsets=column.offsets[rows],
                unread=among(column.unread),
                placeholders=among(column.placeholders),
                two_ways=among(column.two_ways),
            )
            for column in self.columns
        ]
        return self._replace(columns=columns, lines=lines)


def unread_time_warning(file: str, line: int) -> str:
    return f"{file}:{line}: the time could not be read, so the row is skipped."
