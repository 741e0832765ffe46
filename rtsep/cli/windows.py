"""Expands the wildcards that Windows' shells leave to each program.

Typer's own expansion takes "Song [Live].wav" for a pattern and "Bada$$.wav" for a variable, and so
may hand over another file than the one that was named.
"""

import glob
import os
import re


def expanded(arguments: list[str]) -> list[str]:
    return [name for argument in arguments for name in _names(argument)]


def _names(argument: str) -> list[str]:
    """Only `*`, `?` and a leading `~` mean anything. No name on Windows can hold the first two."""
    if os.path.lexists(argument):
        return [argument]
    if re.match(r"~([/\\]|$)", argument):
        argument = os.path.expanduser(argument)
    if not re.search(r"[*?]", argument):
        return [argument]
    return sorted(glob.glob(argument.replace("[", "[[]"), recursive=True)) or [argument]
