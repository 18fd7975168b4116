"""Messages for someone who writes a specification: its repairs in TOML's syntax, in place of Python's."""

import ast
import json
import re
from typing import Any

_TEXT = r"""'[^']*'|"[^"]*\""""
_SCALAR = rf"{_TEXT}|-?\d+(?:\.\d+)?(?:e[+-]?\d+)?|True|False"
_LIST = rf"\[(?:{_TEXT}|[^\]'\"])*\]"
_TABLE = rf"\{{(?:{_TEXT}|[^}}'\"])*\}}"
_ARGUMENT = re.compile(rf"(?<![\w'\"])([a-z_]+)=(?:({_SCALAR}|{_LIST}|{_TABLE})|(?=[\s.,;:)]|$))")
_PHRASES = {
    r"read_table\(([^)]*)\)": r"\1",
    r"in its Event": "in its table",
    r"In its Event": "In its table",
    r"Event\(death column, censor_time=last contact column\)": "{ time = death column, censor_time = last contact }",
    r"convert with from_event_rows, from_intervals, from_transitions or from_panel": (
        "set layout to 'event_rows', 'intervals', 'transitions' or 'panel'"
    ),
    r", or cohort\.complete_cases\(\)": "",
}


def in_toml(message: str) -> str:
    """The message with each ``key=value`` as a specification would have it."""
    for phrase, replacement in _PHRASES.items():
        message = re.sub(phrase, replacement, message)
    message = re.sub(rf"(?<=as in ){_TABLE}", lambda found: _translated(found[0]), message)
    return _ARGUMENT.sub(lambda found: f"{found[1]} = {_translated(found[2])}" if found[2] else found[1], message)


def _translated(python: str) -> str:
    try:
        value = ast.literal_eval(python)
    except (ValueError, SyntaxError):
        return python
    return python if value == [...] else toml_value(value)


def toml_value(value: Any) -> str:
    if isinstance(value, dict):
        keys = [key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else toml_value(key) for key in map(str, value)]
        items = [f"{key} = {toml_value(item)}" for key, item in zip(keys, value.values(), strict=True)]
        return f"{{ {', '.join(items)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    return json.dumps(value, ensure_ascii=False)
