"""Finds the device or port that someone means by a name, or by a part of one."""

import re
from collections.abc import Callable, Sequence

from rtsep.errors import InputError

_ALSA_ADDRESS = re.compile(r"\s+\d+:\d+$")


def match(wanted: str, names: Sequence[str], kind: str) -> int | None:
    """The index of the best match, or None. A tie is an error that lists the candidates."""

    def plain(name: str) -> str:  # ALSA's "20:0" changes with the order of plugging in.
        return _ALSA_ADDRESS.sub("", name.strip()).casefold()

    short = plain(wanted)
    # A number matches only whole, so that "Port 1" never finds "Port 10".
    part = re.compile(
        r"(?<!\d)" * short[:1].isdigit() + re.escape(short) + r"(?!\d)" * short[-1:].isdigit()
    )
    tests: tuple[Callable[[str], object], ...] = (
        lambda name: name == wanted,
        lambda name: plain(name) == short,
        lambda name: short in plain(name).split(":", 1),
        lambda name: part.search(plain(name)),
    )
    for test in tests:
        found = [index for index, name in enumerate(names) if test(name)]
        if len(found) > 1:
            raise InputError(
                f'"{wanted}" fits more than one {kind}: {quoted([names[i] for i in found])}.'
            )
        if found:
            return found[0]
    return None


def quoted(names: Sequence[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)
