"""One input file's work, as data that any executor can run."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtsep.batch import streaming
from rtsep.batch.helper import spare_thread
from rtsep.control.desk import Settings
from rtsep.control.midi_files import Event
from rtsep.dsp.constants import OFFLINE
from rtsep.errors import InputError, own_fault
from rtsep.media import pipes, tags, writing
from rtsep.media.formats import Encoding
from rtsep.media.reading import BLOCK, Source, open_audio
from rtsep.methods.separation import Method, check_length
from rtsep.moved import public

Report = Callable[[float], None]
"""Told the share of some work that is done."""


@public
@dataclass(frozen=True)
class Outcome:
    """What became of one input file.

    Attributes:
        status: "done", "skipped" (its outputs were there already) or "failed".
        messages: Why it failed, or warnings such as clipping.
        seconds: How long the work took.
    """

    input: Path
    outputs: tuple[Path, ...]
    status: str
    messages: tuple[str, ...] = ()
    seconds: float = 0.0


@dataclass(frozen=True)
class Recipe:
    """What is done to every file of a batch."""

    settings: Settings
    split: bool
    encoding: Encoding | None = None
    """Left out, it is the usual one for each output's extension."""
    plot: bool = False
    automation: tuple[Event, ...] = ()
    method: Method | None = None


def run(
    recipe: Recipe,
    source: Path,
    outputs: tuple[Path, ...],
    report: Report | None = None,
    *,
    alone: bool = False,
) -> Outcome:
    """Bad input fails its own job, and no other. A job that is `alone` may use two cores."""
    started = time.perf_counter()
    try:
        can_share = alone and not recipe.method and recipe.settings.latency == OFFLINE
        with (
            pipes.received(source) as file,
            spare_thread() if can_share else nullcontext() as helper,
        ):
            audio = open_audio(file, called=source)
            messages = _convert(recipe, audio, outputs, report or (lambda _: None), helper)
        status = "done"
    except InputError as error:
        named = str(source) in str(error)
        status, messages = "failed", [str(error) if named else f"{source}: {error}"]
    except Exception as error:  # Nor does a fault of ours cost a whole library its night's work.
        status, messages = "failed", [f"{source}: {own_fault(error)}"]
    return Outcome(source, outputs, status, tuple(messages), time.perf_counter() - started)


def _convert(
    recipe: Recipe,
    source: Source,
    outputs: tuple[Path, ...],
    report: Report,
    helper: Executor | None,
) -> list[str]:
    unusable = 0

    def blocks() -> Iterator[np.ndarray]:
        nonlocal unusable
        for block in source.blocks():
            unusable += block.size - int(np.isfinite(block).sum())
            yield block
            if recipe.method:
                report(0)

    audio, form = outputs[: 2 if recipe.split else 1], (source.rate, source.channels)
    with ExitStack() as stack:
        labels = tags.read(source)
        sinks = [
            stack.enter_context(
                writing.create(
                    path,
                    *form,
                    source.frames,
                    encoding=recipe.encoding,
                    source=source,
                    labels=labels,
                    dither_sign=sign,
                )
            )
            for path, sign in zip(audio, (1, -1), strict=False)
        ]
        if recipe.method:
            check_length(*form, source.frames)
            results = _by_method(
                recipe.method, np.concatenate([*blocks()], axis=1), source.rate, report
            )
        elif recipe.split:
            results = streaming.stems(blocks(), recipe.settings.file_core(*form, helper))
        else:
            core = recipe.settings.file_core(*form, helper)
            results = streaming.remix(blocks(), core, recipe.settings, recipe.automation)
        written = 0
        for tracks in results:
            for sink, track in zip(sinks, tracks, strict=True):
                sink.write(track)
            written += tracks.shape[-1]
            # The output, not the input: at `offline` that is over a minute ahead of the work.
            report(1 if recipe.method else min(written / max(source.frames, 1), 1))
    if recipe.plot:
        from rtsep.batch import pictures

        pictures.draw(source, open_audio(audio[0]), open_audio(audio[1]), outputs[-1])
    messages = [*source.notes, *(note for sink in sinks for note in sink.notes)]
    if unusable:
        messages.append(
            f"{source.path}: {unusable} samples were NaN or infinite, and became silence."
        )
    return messages


def _by_method(
    method: Method, audio: np.ndarray, rate: int, report: Report
) -> Iterator[np.ndarray]:
    frames = audio.shape[1]
    # With more frames than channels, the layout cannot be mistaken.
    stems = method.split(np.pad(audio, [(0, 0), (0, 9)]) if frames < 9 else audio, rate, report)
    for start in range(0, frames, BLOCK):
        yield np.stack([stem[:, start : min(start + BLOCK, frames)] for stem in stems])
