"""One tracer run: its time zero, baseline and kind of input, with every assumption written down."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, frozen, numbers
from .._base.errors import InputError, Place, check_choice, quote
from .._base.frozen import Frozen
from .._report.document import Chart, Series, amount, titled
from .._values import measures
from .._values.system import check_base_unit, read_quantity, time_factor
from . import levels
from .axis import DAY, rising_order
from .clock import read_stamp

INPUTS = ("pulse", "step", "washout")


class Source(NamedTuple):
    """What a file says beyond its numbers. `notes` are (time of the next row, line, text)."""

    files: tuple[str, ...] = ()
    clock_start: float | None = None
    notes: tuple[tuple[float, int, str], ...] = ()
    signal_name: str = "signal"
    signal_unit: str = ""
    assumed: tuple[tuple[str, str], ...] = ()
    warnings: tuple[str, ...] = ()


class Run:
    """A tracer record, ready to be analysed or fitted. The keywords are the run options.

    Afterwards `time` counts from the start, `signal` holds the readings from then on, and `baseline`
    is the level at the start.
    """

    def __init__(
        self,
        time: Any,
        signal: Any,
        *,
        inlet: Any = None,
        input: str | None = None,
        duration: float | str | None = None,
        time_unit: str | None = None,
        start: float | str | None = None,
        end: float | str | None = None,
        baseline: float | str | None = None,
        scale: float | str | None = None,
        set: Mapping[str, float | str] | None = None,
        at: str | None = None,
        inject: str | None = None,
        _source: Source | None = None,
    ) -> None:
        self._source = _source or Source()
        self._place = Place(self._source.files[-1] if self._source.files else "run")
        self._warnings, self._assumed = list(self._source.warnings), list(self._source.assumed)
        self._set, self._at, self._inject = Frozen(set or {}), at, inject
        self.time_unit = time_unit and check_base_unit(time_unit, "time", "--time-unit")
        axis, readings, entering = self._columns(time, signal, inlet)
        if end is not None:
            kept = axis <= self._moment(end, "--end") * (1 + 1e-12)
            axis, readings, entering = (
                axis[kept],
                readings[kept],
                None if entering is None else entering[kept],
            )
            self._assumed.append(("end", f"{end}"))
        zero = self._start(axis, readings, start)
        after = axis >= zero - 1e-12 * abs(zero)
        if after.sum() < 2 or not np.ptp(axis[after]):
            problem = f"{after.sum()} points lie between the start and the end, which is too few."
            raise InputError(f"{problem} Check the time column, --start and --end.", self._place)
        self.time, self.signal = frozen(np.maximum(axis[after] - zero, 0)), frozen(readings[after])
        self._earlier = (axis[~after] - zero, readings[~after])
        self._before = float(np.median(readings[~after][-5:])) if not after.all() else None
        if not np.ptp(readings):
            raise InputError(
                f"the signal stays at {readings[0]:.6g}: there is no tracer in it. Check --signal.",
                self._place,
            )

        self.duration = (
            None if duration is None else self._positive(self._moment(duration, "--duration"), "--duration")
        )
        self.scale = None if scale is None else self._positive(_bare(scale, "--scale"), "--scale")
        self.input = self._input(input, entering is not None)
        self._fits_baseline = baseline == "fit"
        self._removes_line = baseline == "linear"
        line, reason = self._baseline(axis - zero, readings, after, baseline, "the signal")
        # How many readings the baseline rests on, if it was estimated: its error widens a fit's intervals.
        is_estimated = baseline in (None, "first", "linear") and line.any()
        self._baseline_rows = is_estimated * {"first": 1, "linear": 3}.get(
            str(baseline), min(5, int((~after).sum())) or 5
        )
        self._line, self.baseline = line[after], float(line[after][0])
        self._assumed.append(("baseline", f"{amount(self.baseline, self._source.signal_unit, 6)} ({reason})"))
        self._inlet: tuple[Array, Array] | None = None
        if entering is not None:
            own = baseline if baseline in ("first", "linear") else None
            known = ~np.isnan(entering)
            if (known & after).sum() < 2 or not np.ptp(entering[known]):
                raise InputError("the inlet column has no tracer in it. Check --inlet.", self._place)
            line, reason = self._baseline(axis[known] - zero, entering[known], after[known], own, "the inlet")
            self._inlet = (np.maximum(axis - zero, 0)[known & after], (entering[known] - line)[after[known]])
            self._assumed.append(("inlet's baseline", f"{line[0]:.6g} ({reason})"))
        self._warnings += _oddities(self.time, self.signal)
        if self.time[0] > 2 * np.ptp(self.time):
            self._warnings.append(
                f"The record begins at {self.time[0]:.6g}, "
                "long after time zero. If that is a clock, give --start."
            )

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._warnings)

    def __repr__(self) -> str:
        return f"Run({self._place.file}: {len(self.time)} points, {self.input}, baseline {self.baseline:.6g})"

    @property
    def _response(self) -> Array:
        """The signal above its baseline."""
        response: Array = self.signal - self._line
        return response

    def _in_unit(self, unit: str | None) -> Run:
        """The same run on another unit of time."""
        other, factor = copy.copy(self), time_factor(self.time_unit, unit)
        other._warnings, other.time_unit = list(self._warnings), unit or self.time_unit
        if unit and not self.time_unit:
            other._warnings.append(
                f"The data has no unit of time, so {unit} is assumed. If not, give --time-unit."
            )
        other.time, other._earlier = frozen(self.time * factor), (self._earlier[0] * factor, self._earlier[1])
        other.duration = self.duration and self.duration * factor
        other._inlet = self._inlet and (self._inlet[0] * factor, self._inlet[1])
        if self.scale and self._is_plain_pulse:
            other.scale = self.scale * factor
        return other

    @property
    def _is_plain_pulse(self) -> bool:
        return self.input == "pulse" and not self.duration and self._inlet is None

    def _chart(self, title: str, curves: list[Series], below: Chart | None = None) -> Chart:
        time, signal = np.append(self._earlier[0], self.time), np.append(self._earlier[1], self.signal)
        # What came long before the start would squeeze the response.
        shown = time >= -0.25 * self.time[-1]
        series = [
            Series(time[shown], signal[shown], "data", "dots"),
            *curves,
            Series(0.0, None, "time zero", "upright"),
        ]
        return Chart(
            title, titled("time from the start", self.time_unit), self._source.signal_name, series, below
        )

    def _columns(self, time: Any, signal: Any, inlet: Any) -> tuple[Array, Array, Array | None]:
        if (stamps := np.asarray(getattr(time, "values", time))).dtype.kind in "Mm" and stamps.size:
            seconds = (stamps - stamps[~np.isnat(stamps)].min()) / np.timedelta64(1, "s")
            self.time_unit = self.time_unit or "s"
            time, self._source = (
                seconds * time_factor("s", self.time_unit),
                self._source._replace(clock_start=0.0),
            )
        axis, readings = numbers(time, "time"), numbers(signal, "signal")
        entering = None if inlet is None else numbers(inlet, "inlet")
        if len(readings) != len(axis) or (entering is not None and len(entering) != len(axis)):
            raise InputError(f"there are {len(axis)} times, but another number of readings. Make them equal.")
        rows = np.flatnonzero(np.isfinite(axis) & np.isfinite(readings))
        if len(rows) < 2:
            raise InputError(
                f"there are {len(rows)} usable points, which is too few. Check the columns.", self._place
            )
        if max(abs(axis[rows]).max(), abs(readings[rows]).max()) > 1e60:
            raise InputError("a value is above 1e60. Remove the logger's error codes.", self._place)
        rows = rows[rising_order(axis[rows], lambda i: Place(f"point {rows[i] + 1}"), self._warnings)]
        flagged = np.isin(readings[rows], (-999, -9999, -99999, -999.9, -999.99, -9999.9))
        if flagged.any() and np.median(readings[rows]) > -100:
            self._warnings.append(
                f"{flagged.sum()} readings of {readings[rows][flagged][0]:g} are taken as missing."
            )
            rows = rows[~flagged]
        return axis[rows], readings[rows], None if entering is None else entering[rows]

    def _positive(self, value: float, label: str) -> float:
        if value <= 0:
            raise InputError(f"{label}: it is {value:.6g}, but it must be above 0.")
        return value

    def _moment(self, given: float | str, label: str) -> float:
        """A number on the axis, a quantity of time, or a time of day."""
        first, stamp = self._source.clock_start, read_stamp(str(given))
        if stamp is not None and first is not None and not stamp.date and label != "--duration":
            return (stamp.seconds - first) % DAY * time_factor("s", self.time_unit)
        quantity = read_quantity(given, label)
        if quantity.measure and (quantity.measure.dimension != measures.TIME or not self.time_unit):
            raise InputError(
                f"{label}: {quote(given)} does not fit the time axis. Give a bare number, or --time-unit."
            )
        return quantity.magnitude * time_factor(quantity.unit, self.time_unit)

    def _start(self, axis: Array, readings: Array, given: float | str | None) -> float:
        if given is not None or not len(axis):
            zero, reason = self._moment(given or 0, "--start"), "as given"
        else:
            away = abs(readings - np.median(readings[:3]))
            onset = axis[
                np.argmax(away > max(0.05 * away.max(), min(5 * levels.noise(readings), 0.5 * away.max())))
            ]
            notes = [note for note in self._source.notes if axis[0] < note[0] <= onset]
            zero, reason = 0.0, "the zero of the time column"
            if self._source.clock_start is None:
                for time, line, text in notes[-1:]:
                    self._warnings.append(
                        f"Times count from 0. If {quote(text)} on line "
                        f"{line} marks the injection, give --start {time:.6g}."
                    )
            elif notes:
                zero, reason = (
                    notes[-1][0],
                    f"the row after the note {quote(notes[-1][2])} on line {notes[-1][1]}",
                )
            else:
                reason = "the first row"
                self._warnings.append(
                    "Nothing marks the injection, so the start is the first row. "
                    "If it came later, give --start."
                )
        self._assumed.append(("start", f"{amount(zero, self.time_unit, 6)} ({reason})"))
        return zero

    def _input(self, given: str | None, is_measured: bool) -> str:
        if given is not None:
            check_choice("--input", given, INPUTS)
        if self.duration and (is_measured or given not in (None, "pulse")):
            raise InputError(
                "--duration describes a square pulse. Leave it out with --inlet, a step or a washout."
            )
        kind, reason = given or "pulse", "as given"
        if not (given or self.duration):
            (kind, rival), reason = (
                levels.tell_input(self.time, self.signal, self._before),
                "from the curve's shape",
            )
            if rival:
                self._warnings.append(
                    f"The record is taken as a {kind}. It could be a {rival}; if so, give --input {rival}."
                )
        name = f"square pulse of {amount(self.duration, self.time_unit)}" if self.duration else kind
        self._assumed.append(("input", f"{name}{', measured at the inlet' * is_measured} ({reason})"))
        return kind

    def _baseline(
        self, time: Array, readings: Array, after: Array, given: Any, what: str
    ) -> tuple[Array, str]:
        if given == "linear":
            slope = (readings[-1] - readings[0]) / (time[-1] - time[0])
            return readings[0] + slope * (time - time[0]), "a line through the first and last rows"
        if given == "first":
            level, reason = readings[after][0], "the first sample"
        elif given not in (None, "fit"):
            if isinstance(given, str) and given.isalpha():
                check_choice("--baseline", given, ("first", "linear", "fit"))
            level, reason = _bare(given, "--baseline"), "as given"
        elif not after.all() and self.input != "washout":
            level, reason = np.median(readings[~after][-5:]), "the median of the last rows before the start"
        else:
            level, reason = _guess_baseline(time[after], readings[after], self.input)
            if level and given is None:
                self._warnings.append(
                    f"The baseline of {what} is taken as {level:.6g}, {reason}. If not, give --baseline."
                )
            elif (
                given is None
                and self.input == "step"
                and not time[after][0]
                and readings[after][0] > max(0.03 * np.ptp(readings), 4 * levels.noise(readings))
            ):
                self._warnings.append(
                    f"At the start {what} is already at {readings[after][0]:.6g}, "
                    "which is taken as bypass. If it is a background, give --baseline first."
                )
            elif (
                given is None
                and self.input == "pulse"
                and not level
                and readings[after].min() > max(0.1 * np.ptp(readings), 3 * levels.noise(readings))
            ):
                self._warnings.append(
                    f"The baseline is taken as 0, but {what} never falls below {readings[after].min():.6g}. "
                    "If that is a background, give --baseline."
                )
        return np.full(len(time), float(level)), reason


def _oddities(time: Array, signal: Array) -> Iterator[str]:
    if (repeats := int((np.diff(time) == 0).sum())) > 0.1 * len(time):
        yield (
            f"{repeats} of {len(time)} times repeat the one before. "
            "Check for a coarse clock, or several sensors in one column."
        )
    if len(signal) >= 20:
        spot = 1 + int(np.argmax(abs(np.diff(signal, 2))))
        if abs(signal[spot - 1 : spot + 2 : 2] - signal[spot]).min() > 1.5 * np.ptp(np.delete(signal, spot)):
            yield (
                f"The reading {signal[spot]:.6g} at {time[spot]:.6g} stands alone. "
                "If it is a logger's error code, blank it."
            )


def _bare(given: Any, label: str) -> float:
    quantity = read_quantity(given, label)
    if quantity.measure:
        raise InputError(f"{label}: give a bare number, in the units of the data.")
    return quantity.magnitude


def _guess_baseline(time: Array, signal: Array, kind: str) -> tuple[float, str]:
    scatter = max(levels.noise(signal), 1e-6 * np.ptp(signal))
    level: float | None
    if kind == "washout":
        level, reason = levels.falls_towards(time, signal), "the level that it falls towards"
    else:
        level, reason = levels.flat_opening(signal, scatter), "the level on which it opens"
        last = levels.ending(time, signal).level
        if (
            level is None
            and kind == "pulse"
            and abs(signal[0] - last) <= max(4 * scatter, 0.02 * np.ptp(signal))
        ):
            level, reason = (
                min(last, float(signal[0]), key=abs),
                "the level on which the pulse begins and ends",
            )
            level = last if abs(signal[0] - last) <= 4 * scatter else level
    return (
        (level, reason)
        if level and abs(level) > 3 * scatter
        else (0.0, "no background stands clear of the noise")
    )
