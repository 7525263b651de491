"""Sheets of xlsx, xls and ods workbooks as rows of cells."""

from __future__ import annotations

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Callable
from typing import Any, TypeVar

from .._base import limits
from .._base.errors import InputError, Place
from .text import Grid

T = TypeVar("T")
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_REPEATS = re.compile(rb'number-(rows|columns)-repeated="(\d{1,12})"|(</table:table-row>)|office:value-type=')


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLE))


class Workbook:
    def __init__(self, content: bytes, file: str) -> None:
        from python_calamine import CalamineWorkbook

        self._place = Place(file)
        if content.startswith(_ZIP):
            self._check_expansion(content)
        self._book = self._guarded(lambda: CalamineWorkbook.from_filelike(io.BytesIO(content)))
        self.sheets: list[str] = list(self._book.sheet_names)

    def grid(self, name: str) -> Grid:
        rows = self._guarded(lambda: self._book.get_sheet_by_name(name).to_python(skip_empty_area=False))
        sample = [list(map(_text, row)) for row in rows[:400] + rows[400 :: 1 + len(rows) // 400]]
        return Grid(((number, list(map(_text, row))) for number, row in enumerate(rows, 1)), sample, None)

    def _guarded(self, action: Callable[[], T]) -> T:
        try:
            return action()
        except (KeyboardInterrupt, SystemExit):
            raise
        # The reader is written in Rust, and a panic there is not an Exception.
        except BaseException:
            raise self._damaged() from None

    def _damaged(self) -> InputError:
        advice = "It may be damaged or have a password. Save it again as xlsx or CSV."
        return InputError(f"this workbook cannot be opened. {advice}", self._place)

    def _check_expansion(self, content: bytes) -> None:
        """The reader fills the whole rectangle up to the furthest cell, so that is measured first."""
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                parts = archive.infolist()
                too_large = sum(part.file_size for part in parts) > limits.WORKBOOK_BYTES or any(
                    _cells(archive.read(part)) > limits.WORKBOOK_CELLS
                    for part in parts
                    if part.filename.endswith(".xml") and re.search("sheet|content", part.filename)
                )
        except (zipfile.BadZipFile, zlib.error, OSError, RuntimeError, EOFError, ValueError):
            raise self._damaged() from None
        if too_large:
            limit = f"{limits.WORKBOOK_BYTES // 10**6} MB or {limits.WORKBOOK_CELLS} cells"
            advice = "Delete stray cells far from the data, or save the sheet as CSV."
            raise InputError(f"the workbook expands to over the limit of {limit}. {advice}", self._place)


def _cells(xml: bytes) -> int:
    if b"office:document" in xml[:2000]:
        return _repeated_cells(xml)
    rows = columns = 0
    for start in range(0, len(xml), 1 << 22):
        places = re.findall(rb""" r=["']([A-Z]{1,3})(\d{1,9})["']""", xml[start : start + (1 << 22) + 30])
        rows = max([rows, *(int(row) for _, row in places)])
        for letters in {letters for letters, _ in places}:
            columns = max(columns, sum((c - 64) * 26**i for i, c in enumerate(reversed(letters))))
    return rows * columns


def _repeated_cells(xml: bytes) -> int:
    """An ods sheet stores runs of rows and cells; only runs up to the last filled one count."""
    rows = columns = row = column = 0
    height, is_filled = 1, False
    for match in _REPEATS.finditer(xml):
        if match[1] == b"rows":
            height = int(match[2])
        elif match[1]:
            column += int(match[2])
            tag = xml[xml.rfind(b"<", 0, match.start()) : xml.find(b">", match.end())]
            column *= b"table-cell" in tag
            columns = max(columns, column * (b"value-type" in tag))
        elif match[3]:
            row += height
            rows, height, column, is_filled = row if is_filled else rows, 1, 0, False
        else:
            column, is_filled = column + 1, True
            columns = max(columns, column)
    return rows * columns


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        # A fourth decimal keeps 1.234 from being taken for a number with a thousands mark.
        text = repr(cell)
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{int(minutes // 60)}:{int(minutes % 60):02}:{seconds:09.6f}"
    return str(cell)
