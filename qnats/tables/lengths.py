"""A column of lengths of time, such as observed service times."""

import re
from typing import Any

import numpy as np
import pandas as pd

from qnats.arrays import Floats
from qnats.errors import QnatsError, choices, shown
from qnats.tables.keys import Table
from qnats.tables.numbers import BLANKS, cell_place, read_numbers
from qnats.tables.sheet import Sheet, folded
from qnats.units import SECONDS, Clock, unit_name

_APPLY = {"file", "data", "value", "unit", "where", "decimal", "encoding", "sheet", "scale"}
_ELAPSED = re.compile(r"(\d+):([0-5]\d(?:\.\d+)?)(?::([0-5]\d(?:\.\d+)?))?")


def column_durations(sheet: Sheet, table: Table, clock: Clock, notices: list[str]) -> Floats:
    """In the network's unit, without the blanks."""
    if idle := [key for key in table.given() if key not in _APPLY]:
        raise QnatsError(f"`{idle[0]}` has no meaning for samples. Remove it")
    cells = sheet.where(table.where or {}).cells
    if table.value is None and cells.shape[1] > 1:
        raise QnatsError(f"it has several columns. Name the one to use as `value`: {', '.join(map(shown, cells))}")
    name = sheet.column(table.value or cells.columns[0])
    column = cells[name]
    if column.dtype.kind != "f" and column.str.contains(":").any():
        values = _elapsed_seconds(column, name) / clock.unit_seconds(name)
    else:
        values = read_numbers(column, table.decimal, sheet.delimiter) * _unit(table.unit, name, clock)
    if (is_blank := np.isnan(values)).all():
        raise QnatsError(f"the column {shown(name)} is blank. Pick another with `value`")
    if is_blank.any():
        notices.append(f"{is_blank.sum():,} blank cells under {shown(name)} were left out of the samples")
    return values[~is_blank] * table.scale


def _unit(given: str | None, header: str, clock: Clock) -> float:
    if given and not unit_name(given):
        raise QnatsError(f"{shown(given)} is not a unit of time. {choices(given, SECONDS)}", ("unit",))
    if unit := unit_name(given or "".join(re.findall(r"[a-z]+", folded(header))[-1:])):
        return SECONDS[unit] / clock.unit_seconds(given) if clock.unit or given else 1.0
    if clock.unit:
        raise QnatsError(f"the unit of {shown(header)} is not stated. Give it, such as `unit: second`")
    return 1.0


def _elapsed_seconds(column: "pd.Series[Any]", header: str) -> Floats:
    """Cells such as 0:04:30. With one colon, the header must say whether they are mm:ss or hh:mm."""
    smallest = (
        1 if re.search(r"(?<!:)\bmm?:ss", folded(header)) else 60 if re.search(r"hh?:mm(?!:)", folded(header)) else None
    )
    codes, cells = pd.factorize(column.to_numpy())
    seconds = np.full(len(cells), np.nan)
    for code, cell in enumerate(cells):
        if (match := _ELAPSED.fullmatch(cell)) and (match[3] or smallest):
            leading = int(match[1]) * 60 + float(match[2])
            seconds[code] = leading * 60 + float(match[3]) if match[3] else leading * (smallest or 1)
        elif cell.casefold() not in BLANKS:
            remedy = "End the header with (mm:ss) or (hh:mm)" if match else "Write it like 0:04:30"
            raise QnatsError(f"{cell_place(column, codes == code)} is not a clear length of time. {remedy}")
    return np.asarray(seconds[codes])
