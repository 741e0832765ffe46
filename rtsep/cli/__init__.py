"""Private. The `rtsep` command: it parses and prints, and nothing else."""

import signal
import sys
from typing import Annotated

import typer

from rtsep import __version__
from rtsep.cli import catalogue, demo, files, learn, live, plugin, terminal
from rtsep.errors import InputError, reason

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _command in (
    demo.demo,
    files.split,
    files.render,
    live.live,
    catalogue.devices,
    catalogue.presets,
    learn.learn,
    plugin.plugin,
):
    app.command()(_command)


def _show_version(asked: bool) -> None:
    if asked:
        terminal.say(f"rtsep {__version__}")
        raise typer.Exit


@app.callback()
def _rtsep(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Turns the drums in any music up or down, in files or while it plays.

    \b
    Examples:
      rtsep demo
      rtsep split song.flac -o stems
      rtsep render song.flac -o louder.wav --drums-db 6
      rtsep live --preset drumless
    """


def main() -> None:
    terminal.set_up()
    terminal.notice_numba()
    signal.signal(
        signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM)
    )  # Tidies up on the way.
    try:
        app(prog_name="rtsep")
    except (InputError, OSError) as error:
        named = f"{error.filename}: " if isinstance(error, OSError) and error.filename else ""
        terminal.warn(
            f"error: {named}{reason(error)}." if isinstance(error, OSError) else f"error: {error}"
        )
        sys.exit(1)
