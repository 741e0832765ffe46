"""The error for input that rtsep cannot use, and the wording that such errors share."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A value, file or device that rtsep cannot use. The message names the cause and a way out."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that there is no such `kind`, which one may be meant, and which there are."""
    names = list(known)
    close = difflib.get_close_matches(str(name)[:100].lower(), names, n=1)
    guess = f' Did you mean "{close[0]}"?' if close else ""
    return f'no {kind} named "{str(name)[:100]}".{guess} Choose from: {", ".join(names)}.'


def reason(error: OSError) -> str:
    """The system's own words for what went wrong, without its number."""
    return (error.strerror or str(error)).lower()


def check_version(found: int, known: int) -> None:
    if not 1 <= found <= known:
        advice = " Upgrade rtsep to open it." if found > known else ""
        raise InputError(f"format version {found}, but this rtsep reads {known}.{advice}")
