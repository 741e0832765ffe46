"""The `rtsep` command: it parses and prints, and nothing else."""

import atexit
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from importlib import import_module
from typing import Any

from rtsep import __version__
from rtsep.cli import signals, terminal, windows
from rtsep.errors import InputError, reason

_MODULES = {
    "demo": "demo",
    "split": "files",
    "render": "files",
    "live": "live",
    "doctor": "doctor",
    "devices": "catalogue",
    "presets": "catalogue",
    "effects": "effects",
    "learn": "learn",
    "plugin": "plugin",
}
"""Where each command is. Only the one that runs is imported, so that it starts quickly."""

_HELP_FLAGS = ["-h", "--help"]
_HELP = """Turns the drums in any music up or down, in files or while it plays.

\b
Examples:
  rtsep demo
  rtsep split song.flac -o stems
  rtsep render song.flac -o louder.wav --drums-db 6
  rtsep live --preset drumless
"""


def application(command: str = "") -> Any:
    """With every command, unless `command` is one."""
    import typer

    from rtsep.cli.help import Command

    def show_version(asked: bool) -> None:
        if asked:
            terminal.say(f"rtsep {__version__}")
            raise typer.Exit

    app = typer.Typer(
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": _HELP_FLAGS, "max_content_width": 100},
    )
    version = typer.Option(
        False, "--version", callback=show_version, is_eager=True, help="Show the version."
    )

    @app.callback(help=_HELP)
    def options(version: bool = version) -> None:
        """Without its type, typer before 0.29 makes the default the text "False", which is true."""

    for name in [command] if command in _MODULES else _MODULES:
        app.command(cls=Command)(getattr(import_module(f"rtsep.cli.{_MODULES[name]}"), name))
    return app


@contextmanager
def _no_collections() -> Iterator[None]:
    """Imports leave no garbage, and looking through their objects for some, then and again at the
    exit, would take a fifth of a short command's time."""
    is_first = not gc.get_freeze_count()
    gc.disable()
    try:
        yield
    finally:
        if is_first:
            gc.freeze()
            atexit.register(gc.freeze)
        gc.enable()


def _head_start(arguments: list[str]) -> AbstractContextManager[Any]:
    """`live` has its driver's process load while the flags are read and the devices looked for."""
    if arguments[:1] != ["live"] or {*_HELP_FLAGS} & {*arguments}:
        return nullcontext()
    from rtsep.live.audio.supervisor import launched_early

    return launched_early()


def main() -> None:
    # Or each of NumPy's BLAS threads would spin for 0.1 s after loading, and after every product.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    terminal.set_up()
    signals.raise_exceptions()
    arguments = windows.expanded(sys.argv[1:]) if sys.platform == "win32" else sys.argv[1:]
    if arguments and arguments[0] not in _MODULES and os.path.exists(arguments[0]):
        song = terminal.quoted(arguments[0])
        terminal.warn(f"error: a command comes first. For its stems, run: rtsep split {song}")
        sys.exit(2)
    with _no_collections():
        app = application(*arguments[:1])
    try:
        with _head_start(arguments) as early:
            app(arguments, prog_name="rtsep", obj=early)
    except InputError as error:
        terminal.warn(f"error: {error}")
        sys.exit(1)
    except OSError as error:
        named = f"{error.filename}: " if error.filename else ""
        terminal.warn(f"error: {named}{reason(error)}.")
        sys.exit(1)
