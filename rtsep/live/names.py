"""Finds the device or port that someone means by a name, or by a part of one."""

import re
from collections.abc import Callable, Sequence

from rtsep.errors import InputError

_ALSA_ADDRESS = re.compile(r"\s+\d+:\d+$")
_PLACE = re.compile(r" \d+$")


def match(wanted: str, names: Sequence[str], kind: str, *, numbered: bool = False) -> int | None:
    """The index of the best match, or None. A tie is an error that lists the candidates.

    `numbered` names end in their place in the list, as Windows' MIDI ports do, which changes.
    """
    if numbered and wanted not in names:
        bare = [_PLACE.sub("", name) for name in names]
        found = match(wanted, bare, kind)
        shorter = _PLACE.sub("", wanted)
        return match(shorter, bare, kind) if found is None and shorter in bare else found

    def plain(name: str) -> str:  # ALSA's "20:0" changes with the order of plugging in.
        return _ALSA_ADDRESS.sub("", name.strip()).casefold()

    short = plain(wanted)
    # A number matches only whole, so that "Port 1" never finds "Port 10".
    before = r"(?<!\d)" if short[:1].isdigit() else ""
    after = r"(?!\d)" if short[-1:].isdigit() else ""
    part = re.compile(before + re.escape(short) + after)
    tests: tuple[Callable[[str], object], ...] = (
        lambda name: name == wanted,
        lambda name: plain(name) == short,
        lambda name: short in plain(name).split(":", 1),
        lambda name: part.search(plain(name)),
    )
    for test in tests:
        fits = [index for index, name in enumerate(names) if test(name)]
        if len(fits) > 1:
            raise InputError(
                f'"{wanted}" fits more than one {kind}: {quoted([names[i] for i in fits])}.'
            )
        if fits:
            return fits[0]
    return None


def quoted(names: Sequence[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)
