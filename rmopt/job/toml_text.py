"""A job's tables as TOML, laid out as a person would write them.

`tomli_w` alone would put a table's plain values before its subtables, though `[parameters]` must keep its
order, and would give each number of an array a line of its own.
"""

from typing import Any

import tomli_w

_WIDTH = 110
_NAMED_TABLES = "slabs"  # whose entries each get a heading


def to_toml(tables: dict[str, Any]) -> str:
    """Keys whose value is None are left out."""
    loose, sections = {}, []
    for name, table in tables.items():
        if name == _NAMED_TABLES and table:
            sections += [f"[{name}.{_key(key)}]\n{_lines(each)}" for key, each in table.items()]
        elif isinstance(table, dict):
            sections.append(f"[{_key(name)}]\n{_lines(table)}")
        elif table:
            sections += [f"[[{_key(name)}]]\n{_lines(each)}" for each in table]
        else:
            loose[name] = table
    return "\n".join(filter(None, [_lines(loose), *sections]))


def _key(name: str) -> str:
    return tomli_w.dumps({name: 0}).removesuffix(" = 0\n")


def _lines(table: dict[str, Any]) -> str:
    return "".join(f"{pair}\n" for pair in _pairs(table, ""))


def _pairs(table: dict[str, Any], indent: str) -> list[str]:
    return [f"{_key(key)} = {_value(value, indent)}" for key, value in table.items() if value is not None]


def _value(value: Any, indent: str) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_pairs(value, indent))} }}"
    if isinstance(value, list):
        entries = [_value(each, indent + "  ") for each in value]
        line = f"[{', '.join(entries)}]"
        if len(line) <= _WIDTH or not any(isinstance(each, list | dict) for each in value):
            return line
        return "[\n" + "".join(f"{indent}  {each},\n" for each in entries) + f"{indent}]"
    return repr(value) if type(value) in (int, float) else tomli_w.dumps({"v": value})[len("v = ") : -1]
