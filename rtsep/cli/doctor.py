"""`rtsep doctor`."""

from typing import Annotated

from typer import Exit, Option

from rtsep.cli import terminal
from rtsep.cli.options import with_settings
from rtsep.cli.rig import Cabling, check_range, with_cabling
from rtsep.control.settings import Settings
from rtsep.hush import hushed
from rtsep.live.doctor import examine
from rtsep.store import rigs


@with_settings("live", knobs=())
@with_cabling
def doctor(
    settings: Settings,
    cabling: Cabling,
    seconds: Annotated[float, Option(metavar="S", help="How long to run.")] = 5.0,
) -> None:
    """Check this machine before a show. It plays nothing audible.

    \b
    Give it the flags that you will give rtsep live, or none for the saved rig:
      rtsep doctor --device Scarlett --midi nanoKONTROL
    """
    check_range("--seconds", seconds, 0.1, 3600)
    if cabling.saved:
        terminal.say(f"using the saved rig, {rigs.path()}")
    failed = False
    with hushed():
        for finding in examine(cabling.show(settings), seconds):
            terminal.say(f"{'ok' if finding.good else 'FAIL':<6}{finding.topic:<11}{finding.text}")
            failed |= not finding.good
    raise Exit(failed)
