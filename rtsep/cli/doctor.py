"""`rtsep doctor`."""

from functools import partial
from typing import Annotated, Any

from typer import Exit, Option

from rtsep.cli import terminal
from rtsep.cli.options import with_settings
from rtsep.cli.programme import with_programme
from rtsep.cli.rig import Cabling, check_range, with_cabling
from rtsep.control.settings import Settings
from rtsep.hush import hushed
from rtsep.live.doctor import examine
from rtsep.store import rigs


@with_settings("live", plays=True)
@with_cabling
@with_programme
def doctor(
    settings: Settings,
    cabling: Cabling,
    programme: dict[str, Any],
    seconds: Annotated[float, Option(metavar="S", help="How long to run.")] = 5.0,
    # These say nothing about the machine, and are here so that `live`'s line can be pasted whole.
    wait: Annotated[bool, Option("--wait", hidden=True)] = False,
    save_rig: Annotated[bool, Option("--save-rig", hidden=True)] = False,
    no_screen: Annotated[bool, Option("--no-screen", hidden=True)] = False,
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
        ports = {name: partial(cabling.listen, name) for name in cabling.ports}
        for finding in examine(cabling.options(settings, **programme), ports, seconds):
            terminal.say(f"{'ok' if finding.good else 'FAIL':<6}{finding.topic:<11}{finding.text}")
            failed |= not finding.good
    raise Exit(failed)
