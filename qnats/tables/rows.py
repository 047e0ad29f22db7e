"""Find a sheet's columns of times and values, and read them as rows. Where that is not clear, ask."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from qnats.arrays import Floats
from qnats.errors import QnatsError, located, shown
from qnats.tables.numbers import BLANKS, cell_place, looks_numeric, read_numbers
from qnats.tables.sheet import Sheet, folded
from qnats.tables.stamps import Stamps, describe, read_stamps
from qnats.units import DAY, unit_name

_TIME_HEADER = re.compile(
    r"(t|times?|start|from|period|interval|slot|seconds?|minutes?|hours?|days?|hr|hour of day)( ?\(.*\))?"
)
_ROW_NUMBERS = re.compile(r"row ?names?|row|index|id|no\.?|#|unnamed.*|column 1")
_END_HEADER = re.compile(r"(interval |period )?(end|to|until)( time)?")
_OFFSET = re.compile(r"(:\d\d ?\+|:\d\d:[\d.]+ ?-)(?!00:?00)\d\d(:?\d\d)?$")
_FRACTIONAL = re.compile(r"rate|lambda|value|mean|average|\bper\b|/|column 2")
_BARE_CLOCK = re.compile(r"[0-2]\d[0-5]\d")


@dataclass(frozen=True, eq=False)
class Rows:
    numbers: Any  # of the rows in the file
    starts: Floats
    """Seconds from the start of day 0 (see `Stamps.days`); or, for plain numbers, as written."""
    lengths: Floats  # NaN where the table does not say
    values: Floats | None  # None for a log
    value_name: str
    is_clock: bool
    is_dated: bool
    time_unit: str | None = None  # of plain numbers, where their header gives it
    may_be_hours_of_day: bool = False
    has_offsets: bool = False  # from UTC, which are ignored


@dataclass(frozen=True, eq=False)
class Columns:
    sheet: Sheet
    time: str | tuple[str, str] | None = None
    value: str | None = None
    date_order: str | None = None
    decimal: str | None = None

    def read(self, needs_values: bool, are_whole: bool = False, are_durations: bool = False) -> Rows:
        if self.time is None and self.value is None and len(self._interval_headers) >= 2 and needs_values:
            return self._wide(are_whole)
        with located("time"):
            names = self._time_columns()
        cells, name = self.sheet.cells, self._value_column(names, are_durations) if needs_values else ""
        values = None
        if name and are_durations and self._kinds[name] == "clock":
            values, name = read_stamps(cells[name]).seconds, f"{name} (seconds)"
        elif name:
            are_whole = are_whole and not _FRACTIONAL.search(folded(name))
            values = read_numbers(cells[name], self.decimal, self.sheet.delimiter, are_whole)
        if len(names) == 1 and self._kinds[names[0]] == "number":
            starts = read_numbers(cells[names[0]], self.decimal, self.sheet.delimiter)
            self._check_present(names[0], starts)
            unit = next(filter(None, map(unit_name, re.findall(r"[a-z]+", folded(names[0])))), None)
            are_hours = folded(names[0]) in ("hour", "hr", "hour of day") and starts.max() <= 24
            return Rows(cells.index, starts, np.full(len(starts), np.nan), values, name, False, False, unit, are_hours)
        first, last = self._stamps(names[0], len(names) == 1), self._stamps(names[-1], True) if len(names) > 1 else None
        days, clock = pd.Series(first.days).ffill().to_numpy() if last else first.days, last or first
        is_dated, has_times = not np.isnan(days).all(), not np.isnan(clock.seconds).all()
        seconds = np.nan_to_num(clock.seconds) if is_dated and not last else clock.seconds
        self._check_present(names[0], days if is_dated else seconds)
        self._check_present(names[-1], seconds)
        lengths = self._lengths(seconds, clock.lengths) if has_times else np.full(len(days), DAY)
        has_offsets = is_dated and bool(_OFFSET.search(str(cells[names[-1]].iloc[0])))
        return Rows(
            cells.index,
            np.nan_to_num(days) * DAY + seconds,
            lengths,
            values,
            name,
            True,
            is_dated,
            has_offsets=has_offsets,
        )

    @cached_property
    def _kinds(self) -> dict[str, str]:
        """What most of each column's cells are: `moment`, `date`, `clock`, `number`, `text` or `empty`."""
        return {str(name): _kind(str(name), column) for name, column in self.sheet.cells.items()}

    @cached_property
    def _interval_headers(self) -> list[str]:
        names = list(self._kinds)
        clocks = [name for name in names if describe(name, bool(_BARE_CLOCK.fullmatch(name))) == (False, True)]
        hours = [name for name in names if name.isdigit() and int(name) <= 24]
        return clocks or (hours if len(hours) >= 4 else [])

    def _of_kind(self, *kinds: str) -> list[str]:
        return [name for name, kind in self._kinds.items() if kind in kinds]

    def _time_columns(self) -> tuple[str, ...]:
        dates = self._of_kind("date")
        if self.time is not None:
            names = tuple(map(self.sheet.column, [self.time] if isinstance(self.time, str) else self.time))
            return (dates[0], *names) if len(names) == 1 and self._kinds[names[0]] == "clock" and dates else names
        value = self.value and self.sheet.column(self.value)
        timed = [
            name
            for name in self._of_kind("moment", "clock")
            if name != value and not _END_HEADER.fullmatch(folded(name))
        ]
        counted = [name for name in self._of_kind("number") if name != value and _TIME_HEADER.fullmatch(folded(name))]
        if len(dates) > 1:  # a weekday beside the date says nothing new
            dates = [name for name in dates if re.search(r"\d", str(self.sheet.cells[name].iloc[0]))] or dates
        if len(timed) == 1 and (self._kinds[timed[0]] == "moment" or len(dates) <= 1):
            return (*dates[: self._kinds[timed[0]] == "clock"], timed[0])
        if not timed and len(counted) <= 1 and len(dates) <= 1 and (dates or counted):
            return (*dates, *counted)
        if not timed and not dates and len(self._kinds) == 2 and len(self._of_kind("number")) == 2:
            return (next(name for name in self._kinds if name != value),)
        raise QnatsError(
            f"say which column holds the times, with `time`: {_listed([*timed, *dates, *counted] or self._kinds)}"
        )

    def _value_column(self, times: tuple[str, ...], are_durations: bool) -> str:
        if self.value is not None:
            with located("value"):
                return self.sheet.column(self.value)
        others = [name for name in self._kinds if name not in times and not self._is_row_number(name)]
        numeric = [name for name in others if self._kinds[name] == "number"] or (others if len(others) == 1 else [])
        if len(numeric) != 1:
            options = f": {_listed(numeric or others)}" if others else ""
            raise QnatsError(
                f"say which column holds the values, with `value`{options}. If each row is one customer, give `kind: "
                "log`"
            )
        return numeric[0]

    def _is_row_number(self, name: str) -> bool:
        return bool(_ROW_NUMBERS.fullmatch(folded(name))) and len(self._kinds) > 2

    def _stamps(self, name: str, are_clock_times: bool) -> Stamps:
        return read_stamps(self.sheet.cells[name], self.date_order, are_clock_times)

    def _lengths(self, seconds: Floats, lengths: Floats) -> Floats:
        ends = [name for name in self._of_kind("moment", "clock") if _END_HEADER.fullmatch(folded(name))]
        return (self._stamps(ends[0], True).seconds - seconds) % DAY if len(ends) == 1 else lengths

    def _check_present(self, name: str, times: Any) -> None:
        if (missing := np.isnan(times)).any():
            raise QnatsError(
                f"{cell_place(self.sheet.cells[name], missing)} gives no time. Fill it in, or remove the row"
            )

    def _wide(self, are_whole: bool) -> Rows:
        """A row per day, and a column per interval."""
        cells, headers, dates = self.sheet.cells, self._interval_headers, self._of_kind("date", "moment")
        slots = read_stamps(pd.Series(headers, name="the header", dtype=object), None, True)
        days = self._stamps(dates[0], False).days if dates else np.arange(len(cells)) + 8.0
        if dates:
            self._check_present(dates[0], days)
        blocks = [cells[name].map(lambda cell: cell if isinstance(cell, str) else f"{cell:.17e}") for name in headers]
        stacked = pd.concat(blocks).rename("the intervals")
        values = read_numbers(stacked, self.decimal, self.sheet.delimiter, are_whole)
        starts = (slots.seconds[:, None] + days * DAY * (len(cells) > 1 or bool(dates))).ravel()
        return Rows(
            stacked.index, starts, slots.lengths.repeat(len(cells)), values, "", True, len(cells) > 1 or bool(dates)
        )


def _kind(name: str, column: "pd.Series[Any]") -> str:
    if column.dtype.kind == "f":
        return "number"
    sample = [cell for cell in column.iloc[:: len(column) // 200 + 1] if cell.casefold() not in BLANKS]
    sample = sample or [cell for cell in pd.unique(column)[:200] if cell.casefold() not in BLANKS]
    if not sample:
        return "empty"
    is_military = all(_BARE_CLOCK.fullmatch(cell) for cell in sample) and any(cell.startswith("0") for cell in sample)
    if is_military or (
        sum(map(looks_numeric, sample)) > len(sample) / 2 and not ("date" in folded(name) and describe(sample[0])[0])
    ):
        return "clock" if is_military else "number"
    has_date, has_time = np.mean([describe(cell) for cell in sample], axis=0) > 0.5
    at_midnight = all(cell.endswith(("T00:00:00", " 00:00:00", "T00:00:00.000")) for cell in sample)
    if has_date:
        return "moment" if has_time and not (at_midnight and column.str.contains("00:00:00").all()) else "date"
    return "clock" if has_time else "text"


def _listed(names: Any) -> str:
    return ", ".join(shown(name) for name in list(names)[:20])
