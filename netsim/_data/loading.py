"""Runs from data files and run files, and inlet signals."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from .._base import limits
from .._base.arrays import Array
from .._base.errors import InputError, Place, check_choice
from .._base.files import PathLike, decode, read_bytes
from .._spec.reader import check_format
from .._spec.tree import read_tree
from .._values.system import check_base_unit, time_factor
from .axis import Axis, read_axis
from .columns import default_signal, default_time, find_column, unit_in, usable
from .run import Run, Source
from .table import Column, Table, read_table, unread_time_warning

FILE_OPTIONS = ("time", "signal", "inlet", "sheet", "decimal", "clock", "time_unit")
RUN_OPTIONS = ("input", "duration", "start", "end", "baseline", "scale", "at", "inject")


def load_run(path: PathLike, **options: Any) -> Run:
    """Read a data file or a run file. The keywords are the run options, and override a run file's."""
    for key in options:
        check_choice("run option", key, (*FILE_OPTIONS, *RUN_OPTIONS, "set"))
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"data is a Run or the path of a file, not {type(path).__name__}.")
    options = {key: value for key, value in options.items() if value is not None}
    if not _is_run_file(path):
        return _from_data(path, options, ())
    data, stated = _read_run_file(path)
    stated["set"] = stated.get("set", {}) | dict(options.pop("set", {}))
    try:
        return _from_data(data, stated | options, (os.fspath(path),))
    except InputError as error:
        raise InputError(str(error), Place(os.fspath(path))) from None


def _is_run_file(path: PathLike) -> bool:
    if Path(path).suffix.lower() in (".yaml", ".yml"):
        return True
    is_small = os.path.isfile(path) and os.path.getsize(path) < 4000
    return is_small and re.search(r"(?m)^data:\s+\S+\.\w+\s*$", decode(read_bytes(path, 4000))) is not None


def _read_run_file(path: PathLike) -> tuple[Path, dict[str, Any]]:
    file = os.fspath(path)
    root = read_tree(decode(read_bytes(path, limits.SPEC_BYTES)), file)
    if "units" in root.mapping(""):
        raise InputError(
            "this is a spec, but data is needed here. Check the order of the arguments.", Place(file)
        )
    check_format(root)
    entries = root.mapping("", ("format", "data", "set", *FILE_OPTIONS, *RUN_OPTIONS))
    options: dict[str, Any] = {
        key: item.text(key) for key, item in entries.items() if key in FILE_OPTIONS + RUN_OPTIONS
    }
    if "set" in entries:
        options["set"] = {
            name: item.text(f"set.{name}") for name, item in entries["set"].mapping("set").items()
        }
    # A run file written on Windows should open anywhere.
    return Path(path).parent / root.require("", "data").text("data").replace("\\", "/"), options


def _pick(table: Table, options: dict[str, Any]) -> tuple[Axis, Column, Column | None]:
    named = {
        key: find_column(table, options[key], f"--{key}")
        for key in ("time", "signal", "inlet")
        if key in options
    }
    if len({column.number for column in named.values()}) < len(named):
        raise InputError("--time, --signal and --inlet must name different columns.", Place(table.file))
    time = named.get("time") or default_time(table, list(named.values()))
    signal = named.get("signal") or default_signal(table, [time, *named.values()], table.warnings)
    for column in (time, signal, *filter(None, [named.get("inlet")])):
        if column.is_clock and column is not time:
            raise InputError(
                f"{column.label} holds times, not readings. Choose another column.", Place(table.file)
            )
        usable(table, column, table.warnings)
    unit = options.get("time_unit") and check_base_unit(options["time_unit"], "time", "--time-unit")
    return read_axis(table, time, unit, options.get("clock"), table.warnings), signal, named.get("inlet")


def _from_data(path: PathLike, options: dict[str, Any], run_files: tuple[str, ...]) -> Run:
    sheet = options.get("sheet")
    table = read_table(path, None if sheet is None else str(sheet), options.get("decimal"))
    axis, signal, inlet = _pick(table, options)
    lines, notes = table.lines[axis.rows], []
    direction = 1 if lines[0] < lines[-1] else -1
    for note in table.notes:
        following = int(np.searchsorted(direction * lines, direction * note.line))
        if 0 < following < len(lines):
            if note.has_reading:
                table.warnings.append(unread_time_warning(table.file, note.line))
            else:
                notes.append((float(axis.time[following]), note.line, note.text))
    assumed = [("sheet", table.sheet)] if table.sheet else []
    assumed += [("time", f"{axis.about}, in {axis.unit or 'an unknown unit'}"), ("signal", signal.label)]
    assumed += [("inlet", inlet.label)] if inlet else []
    source = Source(
        files=(*run_files, table.file),
        clock_start=axis.first,
        notes=tuple(sorted(notes)),
        signal_name=signal.name or "signal",
        signal_unit=unit_in(signal.name),
        assumed=tuple(assumed),
        warnings=tuple(table.warnings[:30]),
    )
    others = {key: options[key] for key in (*RUN_OPTIONS, "set") if key in options}
    entering = inlet.values[axis.rows] if inlet else None
    return Run(
        axis.time, signal.values[axis.rows], inlet=entering, time_unit=axis.unit, _source=source, **others
    )


def as_run(data: Run | PathLike) -> Run:
    return data if isinstance(data, Run) else load_run(data)


def load_inlet(path: PathLike, unit: str | None) -> tuple[Array, Array, list[str]]:
    """Times, in `unit` if the file's own is known, and concentrations; then warnings."""
    table = read_table(path)
    axis, signal, _ = _pick(table, {})
    values = signal.values[axis.rows]
    if axis.first is not None and not unit:
        table.warnings.append(
            "The inlet's clock times are taken as seconds, and the spec has no unit of time."
        )
    if np.isnan(values).all():
        raise InputError("no row has both a time and a concentration.", Place(table.file))
    known = ~np.isnan(values)
    return axis.time[known] * time_factor(axis.unit, unit), values[known], table.warnings
