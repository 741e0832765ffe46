"""`rtsep demo`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from rtsep.cli import terminal
from rtsep.cli.options import Overwrite


def demo(
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="The folder to write.")
    ] = Path("rtsep-demo"),
    overwrite: Overwrite = False,
) -> None:
    """Split and remix a short piece that rtsep makes itself.

    It needs no sound card and no files.

    \b
    Example:
      rtsep demo -o /tmp/demo
    """
    from rtsep.batch.demo import FILES, make

    sdr_db = make(output, overwrite=overwrite)
    width = len(str(output / max(FILES, key=len)))
    for name, what in FILES.items():
        terminal.say(f"{output / name!s:<{width}}  {what}")
    terminal.say(
        f"\nThe drums came out at {sdr_db:.1f} dB SDR, where silence scores 0.\n"
        "Next: rtsep split SONG -o stems, or rtsep live"
    )
