"""Find a log's columns by their headers, where the user has not named them."""

import re

from qnats.errors import QnatsError, located, shown
from qnats.fitting.keys import LogColumns
from qnats.tables.columns import Columns, listed
from qnats.tables.headers import has_role, with_role, words

MOMENTS = ("arrival", "start", "end")

_NAMES = ("text", "number")
_KINDS = {
    **dict.fromkeys(MOMENTS, ("moment", "clock", "number")),
    **dict.fromkeys(("wait", "duration"), ("number", "clock", "text")),
    **dict.fromkeys(("lifecycle", "outcome", "resource", "activity", "case"), _NAMES),
    "servers": ("number",),
}
_OF_SERVICE = re.compile(r"\b(serv\w*|ser|talk|treat\w*|handl\w*|aht)\b")


def find_roles(columns: Columns, named: LogColumns) -> dict[str, str]:
    """The column of each role that the log has."""
    roles: dict[str, str] = {}
    given = {role: name for role, name in named.given().items() if role != "abandoned" and name is not None}
    for role, name in given.items():
        with located(role):
            roles |= {role: columns.sheet.column(name)} if name else {}
    has_clocks = any(not has_role(name, "duration", "wait") for name in columns.of_kind("moment", "clock"))
    for role in (each for each in _KINDS if each not in given):
        kinds = _KINDS[role][: 2 if role in MOMENTS and has_clocks else None]
        found = [name for name in with_role(columns.of_kind(*kinds), role) if name not in roles.values()]
        if found := _narrowed(role, found, columns):
            if len(found) > 1 and role in ("start", "end", "duration"):
                raise QnatsError(f"say which column holds the service's {role}, with `{role}`: {listed(found)}")
            roles[role] = found[0]
    if not roles.keys() & {"arrival", "start"}:
        others = [name for name in columns.of_kind("moment", "clock") if name not in roles.values()]
        if len(others := [name for name in others if not has_role(name, "wrap")]) == 1:
            roles["start" if "lifecycle" in roles or ("case" in roles and "activity" in roles) else "arrival"] = others[
                0
            ]
    for role in ("activity", "classes"):
        if role in roles and (roles[role] in (roles.get("case"), roles.get("resource")) or _names_people(roles[role])):
            raise QnatsError(
                f"{shown(roles[role])} names people, who must not appear in a network. Pick another", (role,)
            )
    return roles


def is_stepwise(columns: Columns, roles: dict[str, str]) -> bool:
    """Whether it has a row per customer and step."""
    if not roles.keys() >= {"case", "activity"}:
        return False
    return bool(columns.cells[roles["activity"]].nunique() > 1 and not columns.cells[roles["case"]].is_unique)


def _names_people(header: str) -> bool:
    return (has_role(header, "resource") and not re.search("lane|counter|booth|desk|window", words(header))) or bool(
        re.fullmatch(r"((customer|patient|employee|first|last|full) ?)?name|surname|e ?mail|phone", words(header))
    )


def _narrowed(role: str, found: list[str], columns: Columns) -> list[str]:
    if role in MOMENTS:
        found = [
            name
            for name in found
            if not has_role(name, "duration", "wait") and not re.search("inter|shift", words(name))
        ]
    if role in ("duration", "wait"):
        found = [
            name for name in found if not has_role(name, *MOMENTS) and (role == "wait" or not has_role(name, "wait"))
        ]
        found = [
            name
            for name in found
            if columns.kinds[name] != "text" or columns.cells[name].iloc[:200].str.match(r"(PT)?\d").any()
        ]
    if role in ("start", "end", "duration") and len(found) > 1:
        found = [name for name in found if _OF_SERVICE.search(words(name))] or found
        found = [name for name in found if not re.search("talk", words(name))] or found
    if role == "case":
        found = sorted(found, key=lambda name: not re.search("case|visit|encounter", words(name)))
    return found
