"""The error for input that rtsep cannot use, its wording, and how to tell it from rtsep's own."""

import difflib
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from rtsep.moved import public

_NEVER_THE_INPUTS = (AttributeError, ImportError, NameError, Warning)
"""These come of code that does not fit other code, whatever it is given to read."""


@public
class InputError(ValueError):
    """A value, file or device that rtsep cannot use. The message names the cause and a way out."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that there is no such `kind`, which one may be meant, and which there are."""
    names = list(known)
    by_lower_case = {own.lower(): own for own in names}
    close = difflib.get_close_matches(str(name)[:100].lower(), by_lower_case, n=1)
    guess = f' Did you mean "{by_lower_case[close[0]]}"?' if close else ""
    return f'no {kind} named "{str(name)[:100]}".{guess} Choose from: {", ".join(names)}.'


def reason(error: OSError) -> str:
    """The system's own words for what went wrong, without its number."""
    if isinstance(error, FileNotFoundError):  # Windows has several ways to put it.
        return "no such file or directory"
    return (error.strerror or str(error)).lower()


def check_version(found: int, known: int) -> None:
    if not 1 <= found <= known:
        advice = " Upgrade rtsep to open it." if found > known else ""
        raise InputError(f"format version {found}, but this rtsep reads {known}.{advice}")


@contextmanager
def parsing(refusal: Callable[[Exception], InputError]) -> Iterator[None]:
    """Around a library's parser that is written in Python, and raises whatever it runs into.

    What is raised inside the library is the input's fault, and becomes `refusal(error)`. What is
    raised on a line of rtsep's, as by a call that the library no longer takes, passes on.
    """
    try:
        yield
    except Exception as error:
        if isinstance(error, _NEVER_THE_INPUTS) or _origin(error)[0].partition(".")[0] == "rtsep":
            raise
        raise refusal(error) from None


def own_fault(error: BaseException) -> str:
    """For an error that no input should have caused, where the rest of the work must go on."""
    if isinstance(error, MemoryError):
        return "the machine ran out of memory."
    if isinstance(error, OSError) and error.errno:
        return f"the system refused something: {reason(error)}."
    module, line = _origin(error)
    return (
        f"rtsep failed unexpectedly, with {error!r} at {module}, line {line}. "
        "That is a fault in rtsep or in a library that it uses, and not in your input."
    )


def _origin(error: BaseException) -> tuple[str, int]:
    """The module and the line at which `error` was raised."""
    places = [
        (frame.f_globals.get("__name__", ""), line)
        for frame, line in traceback.walk_tb(error.__traceback__)
    ]
    return places[-1] if places else ("an unknown place", 0)
