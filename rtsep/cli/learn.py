"""`rtsep learn`."""

import importlib.util
from pathlib import Path
from typing import Annotated

import numpy as np
import tomlkit
from typer import Argument, Option

from rtsep.cli import terminal
from rtsep.cli.options import Overwrite
from rtsep.errors import InputError
from rtsep.learn import recordings
from rtsep.methods import bases
from rtsep.store import dictionaries, presets, storage


def learn(
    drums: Annotated[
        Path | None,
        Argument(help="A recording of the drums alone, or a folder of samples.", readable=False),
    ] = None,
    band: Annotated[
        Path | None, Option(metavar="FILE", help="A recording of the band without the drums.")
    ] = None,
    songs: Annotated[
        list[Path] | None,
        Option(
            metavar="PATH",
            help="In place of those, a recording of the whole band, or a folder. May be repeated.",
        ),
    ] = None,
    output: Annotated[
        str,
        Option(
            "--output",
            "-o",
            metavar="NAME",
            help="The new preset: a name, or a path to write it at.",
        ),
    ] = "soundcheck",
    dictionary: Annotated[
        str, Option(metavar="NAME", help="The dictionary to start from.")
    ] = "universal",
    for_methods: Annotated[
        bool,
        Option("--for-methods", help="Learn a dictionary for spnmf and regnmf, not the engine."),
    ] = False,
    rank: Annotated[
        int, Option(min=1, max=bases.MAX_RANK, metavar="N", help="The size of that one.")
    ] = 12,
    overwrite: Overwrite = False,
) -> None:
    """Fit a dictionary to a soundcheck, and write a preset that uses it.

    About 30 s of playing is best. The last fifth is held out to measure the gain, and nothing is
    saved unless there is one.

    \b
    Examples:
      rtsep learn drums.wav --band band.wav -o tonight
      rtsep learn --songs rehearsal.wav -o our-band
      rtsep learn samples/ -o kits/808.toml
    """
    if songs and (drums or band or for_methods):
        raise InputError(
            "--songs goes without the drums, --band and --for-methods. For several recordings, "
            "repeat it or give their folder."
        )
    inputs = [path for path in (drums, band, *(songs or ())) if path]
    if not (drums or songs):
        raise InputError("give a recording of the drums alone, or one of the band with --songs.")
    named = not storage.is_path(output, ".toml") and not output.lower().endswith(".npz")
    base = (
        storage.user_folder() / ("bases" if for_methods else "") / output if named else Path(output)
    )
    if base.is_dir():
        base /= "soundcheck"
    stem = base.stem if base.suffix.lower() in (".toml", ".npz") else base.name
    preset, archive = base.with_name(f"{stem}.toml"), base.with_name(f"{stem}.npz")
    for path in [archive] if for_methods else [preset, archive]:
        storage.check_output(path, [*map(storage.identity, inputs)], overwrite=overwrite)
    storage.check_writable(archive)
    if drums and for_methods:
        _learn_bases(drums, rank, archive, stem if named else str(archive))
        return
    start = dictionaries.load(dictionary)
    # A preset that is learned again keeps its knobs, its MIDI map and its comments.
    document = tomlkit.parse(
        presets.read_text(presets.load(preset).path)[0] if preset.exists() else ""
    )

    rng = np.random.default_rng(0)
    heard = recordings.read(rng, drums, band, terminal.warn) if drums else None
    if not importlib.util.find_spec("torch"):
        raise InputError(
            'learning needs PyTorch. Install rtsep with its extra: pip install ".[learn]"'
        )

    from rtsep.learn import rehearsal, soundcheck

    if heard is None:
        with terminal.progress("splitting", logged=True) as report:
            heard = rehearsal.read(rng, inputs, start, report)
    with terminal.progress("learning", logged=True) as report:
        result = soundcheck.learn(rng, heard, start, report)
    peer = "offline's stems" if songs else "" if band else "synthesised bands"
    terminal.say(f"Drums SDR on the held-out part{peer and ', against '}{peer}:")
    for latency, before in result.before_db.items():
        after = result.after_db[latency]
        terminal.say(f"  {latency:<8}{before:5.1f} → {after:4.1f} dB  ({after - before:+.1f} dB)")
    if not result.is_better:
        raise InputError(
            f"learning did not beat {dictionary} at every latency, so nothing was saved. "
            "Try a longer recording that is like the show throughout."
        )
    dictionaries.write(archive, result.dictionary)
    document.setdefault("version", presets.VERSION)
    document.setdefault(
        "description", f"Learned from {inputs[0].name}".encode(errors="replace").decode()
    )
    document["dictionary"] = archive.name
    with storage.whole(preset) as draft:
        draft.write_text(document.as_string(), encoding="utf-8")
    terminal.say(f"Saved {preset} and {archive.name}. Use them with:")
    terminal.say(f"  rtsep live --preset {terminal.quoted(stem if named else str(preset))}")


def _learn_bases(drums: Path, rank: int, archive: Path, name: str) -> None:
    rng = np.random.default_rng(0)
    audio = recordings.read(rng, drums, None, terminal.warn).drums[None]
    with terminal.progress("learning", logged=True) as report:
        bases.write(archive, bases.learn(audio, recordings.RATE, rank, rng, report))
    terminal.say(f"Saved {archive}. Use it with:")
    terminal.say(f"  rtsep split SONG --method spnmf -O {terminal.quoted(f'dictionary={name}')}")
