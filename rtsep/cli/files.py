"""`rtsep split` and `rtsep render`."""

import json
from collections import Counter
from concurrent.futures import CancelledError
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from rtsep.batch.executors import executor
from rtsep.batch.files import Batch, Target, rendering
from rtsep.batch.jobs import SPLIT_KNOBS, Outcome, Recipe
from rtsep.cli import allocator, terminal
from rtsep.cli.options import Overwrite, with_settings
from rtsep.control import midi_files
from rtsep.control.desk import Desk
from rtsep.control.midi_map import MidiMap
from rtsep.control.settings import Settings
from rtsep.dsp.knobs import KNOBS, Knob, Role
from rtsep.errors import InputError
from rtsep.media.formats import FORMATS
from rtsep.methods.separation import ENGINE, METHODS, Method
from rtsep.store import storage

# These are text, as a Path would make "./-" a pipe and drop the slash from "Mr.Big/".
Inputs = Annotated[
    list[str], Argument(metavar="IN", help="Audio or video files, folders, or - for a pipe.")
]
Format = Annotated[
    str | None, Option("--format", metavar="EXT", help=f"{', '.join(FORMATS)}. Normally wav.")
]
Salvage = Annotated[
    bool,
    Option("--salvage", help="Take what can be decoded of a damaged file, and say what is lost."),
]
Bits = Annotated[
    str | None,
    Option(
        metavar="N",
        help="16, 24, 32 or float. Normally float, and 24 for FLAC. Makes M4A lossless.",
    ),
]
Bitrate = Annotated[
    str | None,
    Option(
        metavar="KB/S", help="For stereo, normally 256 in MP3 and AAC, 224 in Ogg and 192 in Opus."
    ),
]
Jobs = Annotated[
    int,
    Option(
        "--jobs",
        "-j",
        min=1,
        max=256,
        metavar="N",
        help="Files to work on at once, up to one a core.",
    ),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
Resume = Annotated[bool, Option("--resume", help="Skip the files that an earlier run finished.")]
Summary = Annotated[
    Path | None, Option(metavar="FILE", help="Write each file's outcome as JSON, or - to print it.")
]


@with_settings("offline", knobs=SPLIT_KNOBS)
def split(
    settings: Settings,
    inputs: Inputs,
    output: Annotated[
        str, Option("--output", "-o", metavar="DIR", help="The folder for the stems.")
    ] = "stems",
    pieces: Annotated[
        bool, Option("--pieces", help="Write the kick, snare, cymbals and percussion apart.")
    ] = False,
    effects: Annotated[
        bool, Option("--effects", help="Send each stem through its own effects in the preset.")
    ] = False,
    name: Annotated[
        str, Option(metavar="PATTERN", help='The stems\' file names, such as "{song} - {stem}".')
    ] = "{stem}",
    plot: Annotated[bool, Option("--plot", help="Draw the mixture and its stems too.")] = False,
    method: Annotated[
        str | None,
        Option(
            metavar="NAME", help=f"A paper's method in place of the engine: {', '.join(METHODS)}."
        ),
    ] = None,
    option: Annotated[
        list[str] | None,
        Option("--option", "-O", metavar="NAME=VALUE", help="One of the method's options."),
    ] = None,
    onsets: Annotated[
        str | None, Option(metavar="FILE", help='For simm: the times of the hits, or "detect".')
    ] = None,
    extension: Format = None,
    bits: Bits = None,
    bitrate: Bitrate = None,
    overwrite: Overwrite = False,
    resume: Resume = False,
    salvage: Salvage = False,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    summary: Summary = None,
) -> None:
    """Split music into its drums and everything else.

    Writes DIR/SONG/drums.wav and harmonic.wav, which add up to the input.

    \b
    Examples:
      rtsep split song.mp3 -o stems --plot
      rtsep split song.flac --pieces --name "{song} - {stem}"
      rtsep split library/ -o stems --format flac --jobs 4 --resume
      rtsep split song.wav --method spnmf -O dictionary=rock -O divergence=kl
    """
    options = dict(
        text.replace("-", "_", text.partition("=")[0].count("-")).partition("=")[::2]
        for text in option or ()
    )
    options |= {"onsets": onsets} if onsets else {}
    method = None if method == ENGINE else method
    if options and not method:
        raise InputError(
            "--option and --onsets belong to a paper's method. Name one with --method."
        )
    if method and (
        settings.knobs.keys() - {"output_db"}
        or pieces
        or effects
        or settings.dictionary
        or settings.preset_was_named
        or settings.latency not in ("offline", "studio")
    ):
        raise InputError("that option is the engine's. A method takes its own as -O NAME=VALUE.")
    recipe = Recipe(
        settings,
        split=True,
        plot=plot,
        method=Method(method, **options) if method else None,
        pieces=pieces,
        name=name,
        salvage=salvage,
        stems_get_effects=effects,
    )
    target = Target(output, extension, bits, bitrate, overwrite, resume)
    run(Batch(recipe, inputs, target), jobs, scheduler, summary)


@with_settings("offline")
def render(
    settings: Settings,
    inputs: Inputs,
    output: Annotated[
        str | None,
        Option(
            "--output",
            "-o",
            metavar="OUT",
            help="A file, a folder for several, or - for a pipe. Needed.",
        ),
    ] = None,
    automation: Annotated[
        Path | None,
        Option(
            metavar="FILE.mid",
            help="A MIDI file that moves the knobs, or a folder of them named after the inputs.",
        ),
    ] = None,
    tail: Annotated[
        str,
        Option(
            metavar="SECONDS",
            show_default=False,
            help="Let effects ring on past the end for so long, or: auto.",
        ),
    ] = "0",
    ceiling_db: Annotated[
        float | None, Option(metavar="DB", help="No sample goes over this level.")
    ] = None,
    extension: Format = None,
    bits: Bits = None,
    bitrate: Bitrate = None,
    overwrite: Overwrite = False,
    resume: Resume = False,
    salvage: Salvage = False,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    summary: Summary = None,
) -> None:
    """Write a remix with the drums turned up or down.

    \b
    Examples:
      rtsep render song.flac -o louder.flac --drums-db 6
      rtsep render album/ -o practice --preset drumless --format mp3
      rtsep render gig.mp4 -o drumless.mp4 --preset drumless
      rtsep render dry.wav -o again.wav --automation take.mid
    """
    if output is None:
        given, last = inputs[:-1] or inputs, inputs[-1] if inputs[1:] else "remix.wav"
        example = " ".join(map(terminal.quoted, [*given[:3], "-o", last]))
        terminal.warn(f"error: render needs -o before its output, as in: rtsep render {example}")
        raise Exit(2)
    recipe = rendering(settings, automation, _seconds(tail), ceiling_db, salvage=salvage)
    events = recipe.automation
    if (
        automation
        and not recipe.automation_folder
        and not any(event.setting for event in events)
        and not _moves_anything(settings, events)
    ):
        terminal.warn(
            f"warning: nothing in {automation} is mapped in the preset {settings.preset.name}."
        )
    target = Target(output, extension, bits, bitrate, overwrite, resume)
    done = run(Batch(recipe, inputs, target), jobs, scheduler, summary)
    is_default = all(settings.preset.knobs[name] == knob.default for name, knob in KNOBS.items())
    if (
        done
        and is_default
        and not (settings.knobs or settings.preset.effects or automation or ceiling_db is not None)
    ):
        terminal.warn(
            "no knob was moved, so the sound is as it was. Try --drums-db 6, or --preset drumless."
        )


def _seconds(text: str) -> float | str:
    try:
        return float(text.replace(",", ".").removesuffix("s"))
    except ValueError:
        return text.lower()


def _moves_anything(settings: Settings, events: tuple[midi_files.Event, ...]) -> bool:
    read = settings.read()
    stand_ins = [
        Knob(binding.knob, Role.EFFECT, "", 0, 1, 0, "", "")
        for binding in read.preset.midi.bindings
        if binding.is_effects
    ]
    midi = MidiMap(Desk(settings.core(48000, 1), read.with_knobs(stand_ins)))
    return any(midi.program(event.message) or midi.mapper.feed(event.message) for event in events)


def run(
    batch: Batch, jobs: int = 1, scheduler: str | None = None, summary: Path | None = None
) -> int:
    """Returns how many files were done."""
    to_stdout = str(summary) == "-"
    if to_stdout and batch.to_stdout:
        raise InputError("the audio and the summary cannot both go to standard output.")
    if summary and not to_stdout:
        batch.check_summary(summary)
    say = terminal.warn if to_stdout or batch.to_stdout else terminal.say
    for line in batch.left_out():
        terminal.warn(line)
    outcomes: dict[Path, Outcome] = {}
    working: dict[Path, float] = {}
    total, stopped = len(batch.outputs), False
    label = next(iter(batch.outputs)).name if total == 1 else f"{total} files"
    allocator.keep_freed_memory()
    with (
        terminal.progress(label) as show,
        executor(jobs, scheduler) as pool,
    ):

        def report(path: Path, done: float) -> None:
            if stopped:
                raise CancelledError
            working[path] = done
            show((len(outcomes) + sum(working.copy().values())) / total)

        try:
            for outcome in batch.run(pool, report):
                outcomes[outcome.input] = outcome
                working.pop(outcome.input, None)
                show(len(outcomes) / total)
                for message in outcome.messages:
                    terminal.warn(
                        f"{'error' if outcome.status == 'failed' else 'warning'}: {message}"
                    )
                if outcome.status == "done":
                    say(f"{outcome.input} → {', '.join(map(str, outcome.outputs))}")
        finally:
            stopped = True

    counts = Counter(outcome.status for outcome in outcomes.values())
    if total > 1 or counts["skipped"]:
        say(f"{counts['done']} done, {counts['skipped']} skipped, {counts['failed']} failed")
    if summary:
        record = {status: counts[status] for status in ("done", "skipped", "failed")}
        text = json.dumps(
            record
            | {"files": [asdict(outcomes[path]) for path in batch.outputs]}
            | {
                "passed_over": [
                    {"path": path, "reason": why} for path, why in batch.passed_over.items()
                ]
            },
            indent=1,
            default=str,
        )
        if to_stdout:
            terminal.deliver(text)
        else:
            with storage.whole(summary) as draft:
                draft.write_bytes(f"{text}\n".encode())
    if counts["failed"]:
        raise Exit(1)
    return counts["done"]
