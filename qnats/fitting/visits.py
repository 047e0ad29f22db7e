"""A log as visits: one customer at one node. Cases and resources become numbers here, so no name goes further."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qnats.arrays import Flags, Floats, Ints
from qnats.errors import QnatsError, TooLargeError, shown
from qnats.fitting.burstiness import resolution
from qnats.fitting.keys import LogColumns
from qnats.fitting.roles import MOMENTS
from qnats.tables.columns import Columns
from qnats.tables.headers import words
from qnats.tables.lengths import stated_unit, written_lengths
from qnats.tables.numbers import BLANKS
from qnats.tables.totals import left_out
from qnats.units import DAY

MOST_NODES, MOST_CLASSES = 200, 20
LONE_NODE, NO_CLASS = "queue", "unknown"

_GAVE_UP = re.compile(r"aband|hang|hung|lwbs|left\b|reneg|balk|missed|no answer|unanswered|gave up|walk", re.IGNORECASE)
_YES = {"1", "1.0", "y", "yes", "true"}
_FIRST_DAY = 8  # for times without dates, as tables count days


@dataclass(frozen=True, eq=False)
class Visits:
    rows: pd.DataFrame
    """`case`, `node`, `kind` and `resource` are codes, -1 for none. `arrival`, `start` and `end` are in seconds, and
    so are `duration` and `wait`; each is NaN where unknown. Then `gave_up`, `servers`, and the `row` in the file."""
    nodes: list[str]
    classes: list[str]
    step: float
    """What the times were rounded to."""


def read_visits(
    columns: Columns, roles: dict[str, str], named: LogColumns, unit: str | None, notices: list[str]
) -> Visits:
    cells, times = columns.cells, _times(columns, roles, unit)
    (node, nodes), (kind, classes) = (
        _names(columns, roles, *each) for each in (("activity", MOST_NODES), ("classes", MOST_CLASSES))
    )
    rows = pd.DataFrame(
        times
        | {role: _codes(cells[roles[role]])[0] if role in roles else -1 for role in ("case", "resource")}
        | {"node": node if "activity" in roles else 0, "kind": kind, "row": cells.index}
        | {"servers": columns.numbers(roles["servers"]) if "servers" in roles else np.nan}
        | {"gave_up": _gave_up(cells[roles["outcome"]], named.abandoned) if "outcome" in roles else False}
    )
    if "lifecycle" in roles:
        rows = _paired(rows, cells[roles["lifecycle"]], notices)
    rows = _sound(_completed(rows, roles, named, notices), notices)
    known = np.concatenate([rows[role].to_numpy()[:20_000] for role in MOMENTS])
    return Visits(rows, nodes or [LONE_NODE], classes, resolution(known))


def _codes(column: "pd.Series[Any]") -> tuple[Ints, list[str]]:
    """-1 for a blank."""
    codes, values = pd.factorize(column.to_numpy())
    texts = [f"{each:.15g}" for each in values] if column.dtype.kind == "f" else list(values)
    is_blank = np.array([len(each) < 5 and each.casefold() in BLANKS for each in texts] + [True])
    return np.where(is_blank[codes], -1, codes), texts


def _names(columns: Columns, roles: dict[str, str], role: str, most: int) -> tuple[Ints, list[str]]:
    """Spellings that differ only in case are one."""
    if role not in roles:
        return np.full(len(columns.cells), -1), []
    codes, texts = _codes(columns.cells[roles[role]])
    spellings: dict[str, str] = {}
    for code in pd.unique(codes[codes >= 0])[: 10 * most]:
        spellings.setdefault(texts[code].casefold(), texts[code])
    if len(spellings) > most:
        raise TooLargeError(
            f"{shown(roles[role])} has over {most} different values. Pick another column, or use `where`", (role,)
        )
    places = {key: place for place, key in enumerate(spellings)}
    return np.array([places.get(each.casefold(), -1) for each in texts] + [-1])[codes], list(spellings.values())


def _times(columns: Columns, roles: dict[str, str], unit: str | None) -> dict[str, Floats]:
    times = {role: np.full(len(columns.cells), np.nan) for role in (*MOMENTS, "duration", "wait")}
    for role in (each for each in MOMENTS if each in roles):
        times[role] = _moments(columns, roles[role], unit)
        if columns.kinds[roles[role]] == "clock":  # past midnight, it is the next day's
            before = np.fmax(times["arrival"], times["start"]) if role == "end" else times["arrival"]
            times[role] = times[role] + DAY * (before - times[role] > DAY / 2)
    for role in (each for each in ("duration", "wait") if each in roles):
        if (seconds := written_lengths(columns, roles[role], None, unit)) is not None:
            times[role] = seconds
        elif size := stated_unit(None, roles[role]) or stated_unit(unit, ""):
            times[role] = columns.numbers(roles[role]) * size
        elif not roles.keys() >= ({"start", "end"} if role == "duration" else {"arrival", "start"}):
            raise QnatsError(f"the unit of {shown(roles[role])} is not stated. Give it, such as `unit: second`")
    return times


def _moments(columns: Columns, name: str, unit: str | None) -> Floats:
    if columns.kinds[name] == "number":
        if not (size := stated_unit(unit, name)):
            raise QnatsError(
                f"the times under {shown(name)} are plain numbers. Give their unit, such as `unit: minute`"
            )
        return columns.numbers(name) * size + _FIRST_DAY * DAY
    stamps = columns.stamps(name, True)
    if np.isnan(stamps.seconds).all() and not np.isnan(stamps.days).all():
        raise QnatsError(f"{shown(name)} has dates but no times of day, so it shows no waits. Pick another column")
    if not np.isnan(stamps.days).all():
        return np.asarray(stamps.days * DAY + np.nan_to_num(stamps.seconds))
    if not columns.dates and (unread := columns.unread_date([name])):
        raise QnatsError(
            f"{shown(unread)} looks like a column of dates, but was not understood. Write them like 2025-03-17"
        )
    days = pd.Series(columns.stamps(columns.dates[0], False).days).ffill().to_numpy() if columns.dates else _FIRST_DAY
    is_filler = (stamps.seconds == 0) & (np.mean(stamps.seconds == 0) > 0.05) & (len(stamps.seconds) > 20)  # 0:00:00
    return np.where(is_filler, np.nan, days * DAY + stamps.seconds)


def _gave_up(column: "pd.Series[Any]", outcomes: tuple[str, ...] | None) -> Flags:
    (codes, texts), header = _codes(column), words(str(column.name))
    if outcomes is not None:
        flags = [each.casefold() in map(str.casefold, outcomes) for each in texts]
        if not any(flags):
            raise QnatsError(
                f"no row has {shown(outcomes[0])} under {shown(column.name)}. Check its spelling", ("abandoned",)
            )
    elif header.startswith("answered"):
        flags = [each.casefold() not in _YES for each in texts]
    else:
        flags = [bool(_GAVE_UP.search(each) or (each.casefold() in _YES and _GAVE_UP.search(header))) for each in texts]
    return np.array([*flags, False])[codes]


def _paired(rows: pd.DataFrame, lifecycle: "pd.Series[Any]", notices: list[str]) -> pd.DataFrame:
    """A row for each start and each completion, as one for each step."""
    codes, texts = _codes(lifecycle)
    meanings = {"sch": "arrival", "sta": "start", "com": "end", "end": "end"}
    events = rows.assign(role=np.array([meanings.get(each[:3].casefold(), "") for each in texts] + [""])[codes])
    events["time"] = rows[list(MOMENTS)].max(axis=1)
    notices += left_out(events["row"][events["role"] == ""], "since only schedule, start and complete are understood")
    events = events[events["role"] != ""].sort_values("time", kind="stable")
    events["turn"] = events.groupby(["case", "node", "role"]).cumcount()
    steps = events.groupby(["case", "node", "turn"]).last()
    for role in MOMENTS:
        steps[role] = events[events["role"] == role].set_index(["case", "node", "turn"])["time"]
    return steps.reset_index()[rows.columns]


def _completed(rows: pd.DataFrame, roles: dict[str, str], named: LogColumns, notices: list[str]) -> pd.DataFrame:
    """Each time from the others, where it is missing."""
    spans = rows["end"] - rows["start"]
    if (both := (spans + rows["duration"]).notna()).any() and abs(
        spans[both].sum() / max(rows["duration"][both].sum(), 1e-9) - 1
    ) > 0.03:
        is_named = named.duration is not None
        notices.append(
            f"{shown(roles['duration'])} averages {rows['duration'][both].mean():.4g} s, and the time from start to "
            "end "
            f"{spans[both].mean():.4g} s. Service is the "
            f"{'first' if is_named else 'second; `duration` picks the first'}"
        )
        rows["duration"] = rows["duration"] if is_named else spans
    if "outcome" not in roles and "start" in roles:  # never served, yet gone
        is_alone = rows["start"].isna() & ~(rows["duration"] > 0) & (rows["end"].notna() | rows["wait"].notna())
        rows["gave_up"] = is_alone & rows["arrival"].notna()
    served = ~rows["gave_up"]
    leaving = rows["end"].where(rows["end"] >= rows["arrival"]).fillna(rows["start"])
    rows["end"] = rows["end"].where(served, (rows["arrival"] + rows["wait"]).fillna(leaving))
    start = rows["start"].fillna(rows["arrival"] + rows["wait"]).fillna(rows["end"] - rows["duration"])
    rows["start"], rows["duration"] = start.where(served), rows["duration"].fillna(rows["end"] - start).where(served)
    rows["end"] = rows["end"].fillna(rows["start"] + rows["duration"])
    rows["arrival"] = rows["arrival"].fillna(rows["start"].where(served, rows["end"]) - rows["wait"])
    return rows


def _sound(rows: pd.DataFrame, notices: list[str]) -> pd.DataFrame:
    flaws = {
        "for want of a time": rows[list(MOMENTS)].isna().all(axis=1),
        "for want of an activity": rows["node"] < 0,
        "as repeats of others": rows.duplicated(["case", "node", *MOMENTS]) & (rows["case"] >= 0),
    }
    for reason, is_flawed in flaws.items():
        notices += left_out(rows["row"][is_flawed], reason)
    rows = rows.loc[~pd.DataFrame(flaws).any(axis=1)].copy()
    if rows.empty:
        raise QnatsError("no row has both an activity and a time. Check the columns that were picked")
    notices += left_out(
        rows["row"][is_backwards := rows["duration"] < 0], "of the service times, as they end before they start"
    )
    rows.loc[is_backwards, ["duration", "end"]] = np.nan
    if count := (rows["start"] < rows["arrival"]).sum():
        notices.append(f"{count:,} rows start before they arrive, and were taken as not waiting")
    rows["arrival"] = np.minimum(rows["arrival"], rows["start"].fillna(np.inf))
    return rows
