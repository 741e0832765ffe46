"""Everything that the commands print. Users' text is never read as markup."""

import io
import logging
import os
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from rtsep.errors import InputError, reason
from rtsep.store.storage import readable


class _CompileNotice(logging.Handler):
    """Says once why the start is slow, and shows a bar for records that have a share `done`."""

    def __init__(self) -> None:
        super().__init__()
        self._has_spoken = False
        self._bar = ExitStack()
        self._show: Callable[[float], None] | None = None

    def emit(self, record: logging.LogRecord) -> None:
        if not self._has_spoken:
            self._has_spoken = True
            warn("rtsep is compiling for this processor. That happens once.")
        done = getattr(record, "done", 1)
        if done < 1:
            self._show = self._show or self._bar.enter_context(progress("compiling"))
            self._show(done)
        else:
            self._bar.close()
            self._show = None


_shown: list[Any] = []
"""Rich's display, while there is one. A terminal can have only one, so later bars join it."""


def set_up() -> None:
    # Python gets a stderr of its own, so that hushing the C libraries never hushes us.
    sys.stderr = sys.__stderr__ = open(os.dup(2), "w", 1, sys.stderr.encoding)  # type: ignore[misc]  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # For a file or a pipe, Windows would choose a code page that has no arrows or blocks.
            as_utf8 = sys.platform == "win32" and "PYTHONIOENCODING" not in os.environ
            stream.reconfigure(encoding="utf-8" if as_utf8 else None, errors="backslashreplace")
    compiling = logging.getLogger("rtsep.compiling")
    compiling.addHandler(_CompileNotice())
    compiling.setLevel(logging.INFO)
    compiling.propagate = False


def _printable(text: str) -> str:
    """A file name may hold the terminal's own control characters."""
    return "".join(repr(c)[1:-1] if c < " " and c not in "\n\t" else c for c in readable(text))


def quoted(argument: str) -> str:
    """As this system's shell wants it, in a command that is shown to be copied."""
    return subprocess.list2cmdline([argument]) if sys.platform == "win32" else shlex.quote(argument)


def say(text: str) -> None:
    with suppress(OSError):  # A closed pipe or terminal must not end a performance.
        print(_printable(text), flush=True)


def deliver(text: str) -> None:
    """As `say`, for what is itself a command's result, and must not be lost without a word."""
    try:
        print(text, flush=True)
    except OSError as error:
        with suppress(OSError):  # Or Python would try again as it exits, and print a traceback.
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        raise InputError(f"cannot write to standard output: {reason(error)}.") from None


def warn(text: str) -> None:
    with suppress(OSError):
        print(_printable(text), file=sys.stderr, flush=True)


@contextmanager
def progress(label: str, *, logged: bool = False) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal. Yields the way to set the share that is done.

    Elsewhere there is nothing or, if it is `logged`, a line for each tenth.
    """
    if not sys.stderr.isatty():  # Some versions of Rich print a line even for a bar that is off.
        yield _in_lines(label) if logged else lambda _done: None
        return
    with ExitStack() as stack:
        bars = _shown[0] if _shown else stack.enter_context(_display())
        task = bars.add_task(_printable(label), total=1)
        stack.callback(bars.remove_task, task)
        yield lambda done: bars.update(task, completed=done)


def _in_lines(label: str) -> Callable[[float], None]:
    said = 0

    def report(done: float) -> None:
        nonlocal said
        if int(10 * done) > said:
            said = int(10 * done)
            warn(f"{label}: {10 * said}%")

    return report


@contextmanager
def _display() -> Iterator[Any]:
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    columns = bars.TextColumn("{task.description}", markup=False), bars.BarColumn()
    with bars.Progress(
        *columns,
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        disable=not console.is_terminal,
    ) as display:
        _shown.append(display)
        try:
            yield display
        finally:
            _shown.clear()
