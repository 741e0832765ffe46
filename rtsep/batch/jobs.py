"""One input file's work, as data that any executor can run."""

import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from rtsep.batch import background, cores, effects, headroom, streaming
from rtsep.batch.streaming import AUTO
from rtsep.control import midi_files
from rtsep.control.midi_files import Event
from rtsep.control.performance import Performance
from rtsep.control.settings import Settings
from rtsep.dsp.constants import OFFLINE
from rtsep.dsp.core import Core
from rtsep.dsp.faders import Limiter
from rtsep.dsp.knobs import KNOBS, SILENCE_DB, VOLUME, Role, named
from rtsep.engine import Pieces, Stems
from rtsep.errors import InputError, own_fault
from rtsep.media import pipes, tags, writing
from rtsep.media.formats import Encoding
from rtsep.media.reading import BLOCK, Source, open_audio
from rtsep.media.splices import Damaged
from rtsep.media.tags.stems import of_stem
from rtsep.methods.separation import Method, check_length
from rtsep.moved import public
from rtsep.offline import blas
from rtsep.offline.core import OfflineCore
from rtsep.store import storage
from rtsep.store.presets import PLACES

SPLIT_KNOBS = named(Role.VOLUME, Role.MASK)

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
        gain_db: The gain that all of a split's stems got, as asked or so as not to clip.
    """

    input: Path
    outputs: tuple[Path, ...]
    status: str
    messages: tuple[str, ...] = ()
    seconds: float = 0.0
    gain_db: float = 0.0


@dataclass(frozen=True)
class Recipe:
    """What is done to every file of a batch."""

    settings: Settings
    split: bool
    encoding: Encoding | None = None
    """Left out, it is the usual one for each output's extension."""
    plot: bool = False
    automation: tuple[Event, ...] = ()
    automation_folder: Path | None = None
    """It has a MIDI file for each input, of the same name."""
    given: effects.Given = field(default_factory=effects.Given)
    stems_get_effects: bool = False
    tail: float | str = 0
    ceiling_db: float | None = None
    method: Method | None = None
    pieces: bool = False
    name: str = "{stem}"
    salvage: bool = False

    @property
    def stems(self) -> tuple[str, ...]:
        return Pieces._fields if self.pieces else Stems._fields

    @property
    def places(self) -> tuple[str, ...]:
        """Those whose effects are heard."""
        return (effects.STEMS if self.stems_get_effects else ()) if self.split else PLACES

    def for_file(self, source: Path) -> "Recipe":
        """With that file's own automation, if it is in a folder."""
        if not (folder := self.automation_folder):
            return self
        files = [
            path for path in sorted(folder.iterdir()) if path.suffix.lower() in (".mid", ".midi")
        ]
        own = [path for path in files if path.stem == source.stem] or [
            path for path in files if path.stem.lower() == source.stem.lower()
        ]
        if not own:
            raise InputError(f"{source}: {folder} has no automation named {source.stem}.mid.")
        settings = self.settings.as_in_take(own[0])
        return replace(self, settings=settings, automation=tuple(midi_files.read(own[0])))

    @property
    def ignored_knobs(self) -> list[str]:
        """Those that were set for a split, and belong to a remix."""
        mixing = [name for name in self.settings.knobs if name not in SPLIT_KNOBS]
        return [
            name
            for name in mixing
            if self.split and self.settings.knobs[name] != KNOBS[name].default
        ]


def run(
    recipe: Recipe,
    source: Path,
    outputs: tuple[Path, ...],
    report: Report | None = None,
    *,
    jobs: int = 1,
) -> Outcome:
    """Bad input fails its own job, and no other. jobs: how many share the cores."""
    started, gain_db = time.perf_counter(), 0.0
    try:
        recipe = recipe.for_file(source)
        with (
            pipes.received(source) as file,
            nullcontext() if recipe.method else blas.one_thread(),
        ):
            convert = partial(_convert, recipe, outputs, report or (lambda _: None), jobs)
            try:
                messages, gain_db = convert(open_audio(file, called=source))
            except Damaged as damage:
                if not recipe.salvage:
                    raise InputError(f"{damage} --salvage takes what can be decoded.") from None
                salvaged = open_audio(file, called=source, salvage=True)
                messages, gain_db = convert(salvaged)
                seconds = salvaged.frames / salvaged.rate
                messages.insert(0, f"{damage} What was salvaged is {seconds:.2f} s long.")
        status = "done"
    except InputError as error:
        is_named = str(source) in str(error)
        status, messages = "failed", [str(error) if is_named else f"{source}: {error}"]
    except Exception as error:  # Nor does a fault of ours cost a whole library its night's work.
        status, messages = "failed", [f"{source}: {own_fault(error)}"]
    return Outcome(source, outputs, status, tuple(messages), time.perf_counter() - started, gain_db)


def _convert(
    recipe: Recipe,
    outputs: tuple[Path, ...],
    report: Report,
    jobs: int,
    source: Source,
) -> tuple[list[str], float]:
    """Returns the messages, and the stems' gain."""
    unusable, messages = 0, [*source.notes]

    def blocks() -> Iterator[np.ndarray]:
        nonlocal unusable
        for block in source.blocks():
            unusable += block.size - int(np.isfinite(block).sum())
            yield block

    paths = outputs[: len(recipe.stems) if recipe.split else 1]
    asked_db = recipe.settings.knobs.get(VOLUME)
    gain_db = (asked_db or 0.0) if recipe.split else 0.0
    with ExitStack() as stack:
        sinks = [stack.enter_context(sink) for sink in _sinks(recipe, source, paths)]
        results = stack.enter_context(closing(_separated(recipe, source, blocks(), report, jobs)))
        fitted: Iterator[np.ndarray] = results
        if (
            recipe.split
            and asked_db is None
            and sinks[0].clips
            and not any(map(pipes.is_pipe, paths))
        ):
            gain_db, fitted = stack.enter_context(headroom.fitted(results, paths[0]))
            if gain_db:
                messages.append(
                    f"{source.path}: all its stems have a gain of {gain_db:.2f} dB, or they would "
                    "have clipped. A float WAV needs none."
                )
        gain = np.float32(10 ** (gain_db / 20) if gain_db > SILENCE_DB else 0)
        background.write((tracks * gain for tracks in fitted) if gain_db else fitted, sinks)
    if recipe.plot:
        from rtsep.batch import pictures

        pictures.draw(
            source, dict(zip(recipe.stems, map(open_audio, paths), strict=True)), outputs[-1]
        )

    level_db = (
        gain_db if recipe.split else (recipe.settings.preset.knobs | recipe.settings.knobs)[VOLUME]
    )
    for path, sink in zip(paths, sinks, strict=True):
        messages += sink.notes
        if sink.clipping:
            fits_db = level_db + headroom.fitting_db(max(each.peak for each in sinks), 1)
            way = f"--output-db {fits_db:.4g} would fit, and a float WAV keeps them."
            messages.append(f"{path}: {sink.clipping} {way}")
    if unusable:
        messages.append(
            f"{source.path}: {unusable} samples were NaN or infinite, and became silence."
        )
    if ignored := recipe.ignored_knobs:
        messages.append(
            f"{source.path}: a split's stems are not remixed, so {', '.join(ignored)} did nothing."
        )
    if recipe.split and not recipe.stems_get_effects and recipe.settings.preset.effects:
        messages.append(
            f"{source.path}: its stems are dry. --effects gives each its own from the preset."
        )
    return messages, gain_db


def _sinks(
    recipe: Recipe, source: Source, paths: tuple[Path, ...]
) -> Iterator[AbstractContextManager[writing.Sink]]:
    """Stems come in pairs with opposite dither, so that they still add up. A fifth has its own."""
    labels, song = tags.read(source), storage.readable(source.path.stem)
    for index, path in enumerate(paths):
        yield writing.create(
            path,
            source.rate,
            source.channels,
            source.frames + (0 if recipe.tail == AUTO else round(float(recipe.tail) * source.rate)),
            encoding=recipe.encoding,
            source=source,
            labels=of_stem(labels, song, recipe.stems[index]) if recipe.split else labels,
            dither_sign=-1 if index % 2 else 1,
        )


def _separated(
    recipe: Recipe,
    source: Source,
    blocks: Iterator[np.ndarray],
    report: Report,
    jobs: int,
) -> Generator[np.ndarray, None, None]:
    """Blocks of (outputs, channels, frames)."""
    if recipe.method:
        check_length(source.rate, source.channels, source.frames)
        whole = []
        for block in blocks:
            whole.append(block)
            report(0)
        yield from _by_method(recipe.method, np.concatenate(whole, axis=1), source.rate, report)
        report(1)
        return
    worked, written = 0.0, 0

    def add_work(frames: float) -> None:
        nonlocal worked
        worked += frames
        report(min(max(0.97 * worked, written) / max(source.frames, 1), 1))

    with ExitStack() as stack:
        threads, count = None, cores.threads(jobs, source.rate, source.channels)
        if count and recipe.settings.latency == OFFLINE:
            threads = ThreadPoolExecutor(count, "rtsep corrections")
            stack.callback(threads.shutdown, cancel_futures=True)
        core = recipe.settings.file_core(source.rate, source.channels, threads, count)
        if isinstance(core, OfflineCore):
            core.report_to(add_work)
        if recipe.pieces:
            results = streaming.pieces(blocks, core, recipe.settings)
        else:
            results = _with_effects(stack, recipe, source, blocks, core, lambda: add_work(0))
        for tracks in results:
            yield tracks
            written += tracks.shape[-1]
            add_work(0)


def _with_effects(
    stack: ExitStack,
    recipe: Recipe,
    source: Source,
    blocks: Iterator[np.ndarray],
    core: Core,
    waiting: Callable[[], None],
) -> Iterator[np.ndarray]:
    settings, form = recipe.settings, (source.rate, source.channels)
    frames = source.frames + round(streaming.longest_tail_s(recipe.tail) * source.rate)
    stock = stack.enter_context(
        effects.stock(settings, recipe.places, recipe.given, *form, waiting)
    )
    given = stack.enter_context(recipe.given.opened(*form, frames))
    first = stock.load()
    if recipe.split:
        return streaming.stems(blocks, core, first[1].by_place | given)
    performance = Performance(core, first, stock.load)
    keeps_preset = settings.preset_was_named
    performance.start(recipe.automation, settings.knobs, keeps_preset=keeps_preset, in_place=given)
    stream = streaming.on_the_grid(performance, core.latency_samples)
    results = streaming.remix(blocks, core, stream, recipe.tail)
    if recipe.ceiling_db is None:
        return results
    limiter = Limiter(recipe.ceiling_db, source.rate)
    return (limiter(tracks[0])[None] for tracks in results)


def _by_method(
    method: Method, audio: np.ndarray, rate: int, report: Report
) -> Iterator[np.ndarray]:
    frames = audio.shape[1]
    # With more frames than channels, the layout cannot be mistaken.
    stems = method.split(np.pad(audio, [(0, 0), (0, 9)]) if frames < 9 else audio, rate, report)
    for start in range(0, frames, BLOCK):
        yield np.stack([stem[:, start : min(start + BLOCK, frames)] for stem in stems])
