"""Clock times and dates in a cell."""

from __future__ import annotations

import contextlib
import datetime
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from .numerals import tidy

_BEFORE_NOON = r"a\.?\s?m\.?|vorm\.?|fm|de\.|上午|午前|오전|π\.?μ\.?|ص|SA"
_AFTER_NOON = r"p\.?\s?m\.?|nachm\.?|em|du\.|下午|午後|오후|μ\.?μ\.?|م|CH"
_HALF = rf"(?:{_BEFORE_NOON}|{_AFTER_NOON})"
_STAMP = re.compile(
    rf"(?P<date>.*?)[\sT,_]*(?P<early>{_HALF})?\s*(?<![\d:])(?P<first>\d{{1,4}}):(?P<second>\d\d?)(?::(?P<third>\d\d?))?"
    rf"(?:[.,:](?P<fraction>\d+))?\s*(?P<late>{_HALF})?\s*(?:Z|UTC|GMT|[A-Z]{{1,3}}T)?\s*(?P<zone>[-+]\d\d:?(?:\d\d)?)?",
    re.IGNORECASE,
)
_IS_AFTER_NOON = re.compile(_AFTER_NOON, re.IGNORECASE)
_NUMERIC_DATE = re.compile(r"(\d{1,4})\s?([-/.年년])\s?(\d{1,2})\s?(?:\2|[月월])\s?(\d{1,4})[.日일]?")


class Stamp(NamedTuple):
    """`seconds` count from midnight. A `short` time has two parts, which may be h:m or m:s."""

    date: str
    seconds: float
    short: bool = False


def read_stamp(cell: str) -> Stamp | None:
    cell = tidy(cell)
    if len(cell) > 60:
        return None
    match = _STAMP.fullmatch(cell) if ":" in cell else None
    if match is None:
        return Stamp(cell, 0.0) if date_readings(cell) else None
    date, early, first, second, third, fraction, late, zone = match.groups()
    if (date and not date_readings(date)) or int(second) > 59 or int(third or 0) > 60:
        return None
    part = float(f"0.{fraction or 0}")
    if third is None and fraction:
        return Stamp(date, 60 * int(first) + int(second) + part)
    hours, half = int(first), early or late
    if half:
        hours = hours % 12 + 12 * bool(_IS_AFTER_NOON.fullmatch(half))
    seconds = 3600 * hours + 60 * int(second) + int(third or 0) + part
    if zone:
        digits = zone[1:].replace(":", "")
        seconds -= int(f"{zone[0]}1") * (3600 * int(digits[:2]) + 60 * int(digits[2:] or 0))
    return Stamp(date, seconds, third is None and not (date or half))


@lru_cache(maxsize=4096)
def date_readings(text: str) -> Mapping[str, int]:
    """The day number under each order of day, month and year that makes a date of the text."""
    if match := _NUMERIC_DATE.fullmatch(text):
        first, mark, second, third = match.groups()
        orders = ["ymd"] if len(first) > 2 else ["dmy"] if mark == "." else ["dmy", "mdy", "ymd"]
        readings = {}
        for order in orders:
            parts = dict(zip(order, (first, second, third)))
            if len(parts["y"]) in (2, 4) and len(parts["d"]) <= 2:
                year = int(parts["y"]) + 2000 * (len(parts["y"]) == 2)
                with contextlib.suppress(ValueError):
                    readings[order] = datetime.date(year, int(parts["m"]), int(parts["d"])).toordinal()
        return readings
    if not (
        re.search(r"(?i)jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", text)
        and re.search(r"\d\D+\d\d", text)
    ):
        return {}
    from dateutil import parser

    try:
        return dict.fromkeys(
            ("dmy", "mdy", "ymd"), parser.parse(text, dayfirst=True, ignoretz=True).toordinal()
        )
    except (ValueError, OverflowError):
        return {}
