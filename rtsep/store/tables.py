"""Takes typed values out of a TOML table, and says exactly what is wrong when it cannot."""

import math
from collections.abc import Iterable
from typing import Any

from rtsep.errors import InputError, unknown

_KINDS = {
    str: "text in quotes",
    bool: "true or false",
    dict: "a table",
    list: "a list",
    int: "a whole number",
}


def only_keys(table: dict[str, Any], keys: Iterable[str]) -> None:
    for key in table:
        if key not in keys:
            raise InputError(unknown("key", key, keys))


def value(table: dict[str, Any], key: str, kind: type, default: Any = None) -> Any:
    if key in table and type(table[key]) is not kind:
        raise InputError(f"{key} must be {_KINDS[kind]}, not {table[key]!r:.60}.")
    return table.get(key, default)


def values(table: dict[str, Any], key: str, kind: type) -> list[Any]:
    items = value(table, key, list, [])
    return [value({f"each of {key}": item}, f"each of {key}", kind) for item in items]


def whole_number(table: dict[str, Any], key: str, low: int, high: int) -> int | None:
    number: int | None = value(table, key, int)
    if number is not None and not low <= number <= high:
        raise InputError(f"{key} must be from {low} to {high}, not {number}.")
    return number


def choice(table: dict[str, Any], key: str, choices: tuple[str, ...]) -> str:
    """One of `choices`, of which the first is the default."""
    chosen: str = value(table, key, str, choices[0])
    if chosen not in choices:
        raise InputError(unknown(key, chosen, choices))
    return chosen


def finite(name: str, number: Any) -> float:
    if type(number) not in (int, float) or abs(number) > 1e30 or math.isnan(number):
        raise InputError(f"{name} must be a finite number, not {number!r:.60}.")
    return float(number)
