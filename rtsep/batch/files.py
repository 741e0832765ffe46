"""Splits or renders many files, here or on any executor."""

import gc
import logging
import os
import queue
import re
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import filterfalse
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from rtsep.batch import jobs
from rtsep.batch.effects import STEMS, Given, stock
from rtsep.batch.jobs import Outcome, Recipe
from rtsep.batch.streaming import AUTO, longest_tail_s
from rtsep.control.automation import Points, events
from rtsep.control.settings import Settings
from rtsep.errors import InputError
from rtsep.media import formats, naming, pipes
from rtsep.media.reading import open_audio
from rtsep.media.splices import Damaged
from rtsep.store import storage
from rtsep.store.storage import PathLike


def split_files(
    inputs: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    executor: Executor | None = None,
    format: str = "wav",
    bits: int | str | None = None,
    bitrate: int | str | None = None,
    overwrite: bool = False,
    resume: bool = False,
    pieces: bool = False,
    name: str = "{stem}",
    salvage: bool = False,
    effects: bool | Mapping[str, Any] = False,
    **options: Any,
) -> list[Outcome]:
    """Write `output/<name>/drums.wav` and `harmonic.wav` for each file, as `rtsep split` does.

    Args:
        inputs: Audio or video files, or folders to search for them. What a folder holds besides
            is named to the logger "rtsep".
        executor: Any `concurrent.futures` executor. Its workers must see the same paths.
        format: The outputs' extension.
        bits: 16, 24, 32 or "float". Left out, it is float where the format has it.
        bitrate: In kb/s, for a lossy format.
        overwrite: Replace outputs that exist.
        resume: Skip the files whose outputs exist.
        pieces: Write the kick, snare, cymbals and percussion in place of the drums.
        name: The pattern of the stems' file names, such as "{song} - {stem}".
        salvage: Take what can be decoded of a damaged file, with silence in the holes.
        effects: True sends each stem through the preset's effects for it. So does
            `{"drums": ..., "harmonic": ...}`, with those in their place, each as for `Separator`.
        **options: `preset`, `allow_plugins`, `latency` (here "offline" by default), `dictionary`,
            the mask's knobs, and `output_db`, one gain for all stems. Without that, stems in an
            integer format get whatever gain just keeps them from clipping.

    Returns:
        An outcome for each file, in order. One that fails does not stop the others.
    """
    settings = Settings.of("offline", **options)
    recipe = Recipe(
        settings,
        split=True,
        pieces=pieces,
        name=name,
        salvage=salvage,
        given=Given(None if isinstance(effects, bool) else effects, STEMS),
        stems_get_effects=bool(effects),
    )
    if ignored := recipe.ignored_knobs:
        logging.getLogger("rtsep").warning(
            "split_files ignores %s. Use render_files.", ", ".join(ignored)
        )
    return Batch(recipe, inputs, Target(output, format, bits, bitrate, overwrite, resume)).finish(
        executor
    )


def render_files(
    inputs: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    executor: Executor | None = None,
    format: str = "wav",
    bits: int | str | None = None,
    bitrate: int | str | None = None,
    overwrite: bool = False,
    resume: bool = False,
    automation: Points | PathLike | None = None,
    salvage: bool = False,
    effects: Mapping[str, Any] | None = None,
    tail: float | str = 0,
    ceiling_db: float | None = None,
    **options: Any,
) -> list[Outcome]:
    """Write a remix of each file, as `rtsep render` does. The arguments are `split_files`'s.

    Args:
        output: A folder or, for one input file, a file.
        automation: As in a call of `Separator`, or a folder of MIDI files named after the inputs.
        effects: `{"drums": ..., "harmonic": ..., "output": ...}` in place of the preset's, each as
            for `Separator`. The files then take turns with those objects. If they cannot be
            pickled, or hold a loaded plugin, the files are rendered here and not on the executor.
        tail: The seconds by which effects may ring on past the end, or "auto".
        ceiling_db: No sample goes over this level.
    """
    is_take = isinstance(automation, str | os.PathLike) and not os.path.isdir(automation)
    settings = Settings.of("offline", take=automation if is_take else None, **options)  # type: ignore[arg-type]
    recipe = rendering(
        settings, automation, tail, ceiling_db, salvage=salvage, given=Given(effects)
    )
    extension = None if format == "wav" else format  # The default yields to a file's own.
    return Batch(
        recipe, inputs, Target(output, extension, bits, bitrate, overwrite, resume)
    ).finish(executor)


def rendering(
    settings: Settings,
    automation: Points | PathLike | None,
    tail: float | str,
    ceiling_db: float | None,
    **more: Any,
) -> Recipe:
    if tail != AUTO and not (isinstance(tail, Real) and 0 <= float(tail) <= 600):
        raise InputError(f'the tail must be "auto", or from 0 to 600 seconds, not {tail!r}.')
    if ceiling_db is not None and not (isinstance(ceiling_db, Real) and -60 <= ceiling_db <= 0):
        raise InputError(f"the ceiling must be from -60 to 0 dB, not {ceiling_db!r}.")
    if isinstance(automation, str | os.PathLike) and os.path.isdir(automation):
        more["automation_folder"] = Path(automation).absolute()
    else:
        more["automation"] = events(automation or None)
    return Recipe(settings, split=False, tail=tail, ceiling_db=ceiling_db, **more)


class Target(NamedTuple):
    """Where a batch's outputs go, and as what."""

    output: PathLike
    extension: str | None = None
    bits: int | str | None = None
    bitrate: int | str | None = None
    overwrite: bool = False
    resume: bool = False


class Batch:
    """Works out every output, and refuses what is wrong for all files, before any work starts."""

    def __init__(
        self, recipe: Recipe, inputs: PathLike | Iterable[PathLike], target: Target
    ) -> None:
        if target.overwrite and target.resume:
            raise InputError("--overwrite redoes what exists and --resume skips it. Choose one.")
        self._overwrite, self._resume = target.overwrite, target.resume
        given = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
        sources = [pipes.named(each, pipes.STDIN) for each in given]
        output = pipes.named(target.output, pipes.STDOUT)
        self.passed_over: naming.PassedOver = {}
        names = naming.find(sources, output, as_folders=recipe.split, passed_over=self.passed_over)
        to_file = _is_one_file(target, split=recipe.split, several=[*names] != sources[:1])
        extension = (target.extension or "wav").lower().removeprefix(".")
        if to_file and output.suffix:
            if target.extension and extension != output.suffix[1:].lower():
                raise InputError(
                    f"{output} is not {extension}. Its own extension chooses the format."
                )
            extension = output.suffix
        self._encoding = formats.encoding(extension, target.bits, target.bitrate)
        self._recipe = replace(recipe, encoding=self._encoding)
        if recipe.pieces and recipe.stems_get_effects:
            raise InputError("--effects is for the two stems, and a preset has none for --pieces.")
        with stock(recipe.settings, recipe.places, recipe.given) as trial:
            trial.load()
        naming.check_pattern(recipe.name)

        def outputs_of(place: Path) -> tuple[Path, ...]:
            if not recipe.split:
                return (output if to_file else output / f"{place}.{extension}",)
            stems = [naming.stem_name(recipe.name, place.name, stem) for stem in recipe.stems]
            leaves = [f"{stem}.{extension}" for stem in stems] + ["stems.png"] * recipe.plot
            return tuple(output / place / leaf for leaf in leaves)

        self.outputs = {path: outputs_of(place) for path, place in names.items()}
        self._inputs = {storage.identity(path) for path in (*names, recipe.settings.preset.path)}
        self.to_stdout = output == pipes.STDOUT

    def left_out(self) -> list[str]:
        """A line for each folder that holds something which is not in the batch."""
        folders: dict[Path, list[str]] = {}
        for path, why in self.passed_over.items():
            folders.setdefault(path.parent, []).append(f"{path.name} ({why})")
        return [f"passed over in {folder}: {', '.join(names)}" for folder, names in folders.items()]

    def check_summary(self, path: Path) -> None:
        taken = {
            storage.identity(output) for outputs in self.outputs.values() for output in outputs
        }
        if storage.identity(path) in taken:
            raise InputError(f"{path} is one of the audio outputs. Choose another name.")
        earlier = self._resume and path.is_file() and _is_summary(path)
        storage.check_output(path, self._inputs, overwrite=self._overwrite or earlier)

    def finish(self, executor: Executor | None) -> list[Outcome]:
        for line in self.left_out():
            logging.getLogger("rtsep").warning("%s", line)
        outcomes = {outcome.input: outcome for outcome in self.run(executor)}
        return [outcomes[path] for path in self.outputs]

    def run(
        self, executor: Executor | None, report: Callable[[Path, float], None] | None = None
    ) -> Iterator[Outcome]:
        """Yield each outcome as it comes. `report` hears from the jobs that run in this process."""
        local = executor is None or isinstance(executor, ThreadPoolExecutor)
        executor = executor if self._recipe.given.can_go_to(another_process=not local) else None
        local |= executor is None
        at_once = min(_workers(executor), len(self.outputs))
        futures = {}
        try:
            for count, (path, outputs) in enumerate(self.outputs.items(), 1):
                # A job leaves megabytes in a few cycles, which Python would be slow to look for.
                if executor is None and not count % 25:
                    gc.collect()
                if settled := self._settled(path, outputs):
                    yield settled
                    continue
                progress = partial(report, path) if report and local else None
                if executor is None or any(map(pipes.is_pipe, (path, *outputs))):
                    yield jobs.run(self._recipe, path, outputs, progress, jobs=at_once)
                else:
                    # Another process may have another working folder.
                    there = [name if local else name.absolute() for name in (path, *outputs)]
                    job = partial(jobs.run, self._recipe, there[0], tuple(there[1:]), jobs=at_once)
                    futures[executor.submit(job, progress)] = path
            for future in _as_completed(futures):
                path = futures[future]
                try:
                    done = future.result()
                except Exception as error:  # A worker that is lost takes only its own file with it.
                    done = Outcome(path, (), "failed", (f"{path}: its worker failed: {error!r}",))
                yield replace(done, input=path, outputs=self.outputs[path])
        finally:
            for future in futures:
                future.cancel()

    def _settled(self, path: Path, outputs: tuple[Path, ...]) -> Outcome | None:
        """Outputs only ever appear whole, so being there is proof of being done."""
        try:
            for output in filterfalse(pipes.is_pipe, outputs):
                storage.check_output(
                    output, self._inputs, overwrite=self._overwrite or self._resume
                )
                if self._resume and output.suffix != ".png" and output.is_file():
                    _check_made_from(output, path, self._encoding, self._recipe)
        except InputError as error:
            return Outcome(path, outputs, "failed", (str(error),))
        if self._resume and not self.to_stdout and all(map(os.path.isfile, outputs)):
            return Outcome(path, outputs, "skipped")
        return None


def _workers(executor: Executor | None) -> int:
    """One that does not say is taken to fill the cores."""
    return int(getattr(executor, "_max_workers", sys.maxsize)) if executor else 1


def _as_completed(futures: Collection[Future[Outcome]]) -> Iterator[Future[Outcome]]:
    """The standard library's waits with no timeout, which Ctrl-C cannot end on Windows."""
    finished: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    left = len(futures)
    while left:
        try:
            future = finished.get(timeout=0.1)
        except queue.Empty:
            continue
        left -= 1
        yield future


def _is_summary(path: Path) -> bool:
    """Whatever line ends and encoding a system, a shell or an editor has given it."""
    return bool(re.match(r'\{\s*"done":', storage.decode(storage.read_bytes(path, 1000))[0]))


def _is_one_file(target: Target, *, split: bool, several: bool) -> bool:
    output = pipes.named(target.output, pipes.STDOUT)
    if pipes.is_pipe(output):
        if split or several:
            raise InputError("a pipe takes one file: the output of render, for one input.")
        if output == pipes.STDOUT and os.isatty(1):
            raise InputError("audio would go to the terminal. Pipe it on, or name a file.")
        return True
    # "Vol. 1" and "Mr.Big/" are folders, and "a.xyz" is a mistake.
    is_folder = split or os.path.isdir(output) or os.fspath(target.output).endswith(("/", os.sep))
    if is_folder or not output.suffix[1:2].isalpha() or len(output.suffix) > 5:
        return False
    if several and output.suffix[1:].lower() in formats.FORMATS:
        raise InputError(f"{output} is one file, for a folder or several inputs. Name a folder.")
    return not several


def _check_made_from(
    output: Path, source: Path, encoding: formats.Encoding, recipe: Recipe
) -> None:
    """Another song of the same name is all but sure to have another length."""
    try:
        given = open_audio(source)
    except Damaged:
        if not recipe.salvage:
            raise
        given = open_audio(source, salvage=True)
    made = open_audio(output)
    longer_s, tail_s = (
        made.frames / made.rate - given.frames / given.rate,
        longest_tail_s(recipe.tail),
    )
    apart_s = max(longer_s - tail_s, (0 if recipe.tail == AUTO else tail_s) - longer_s)
    if apart_s >= 1 / encoding.fit(given.form)[0].rate or made.channels < given.channels:
        raise InputError(
            f"{output} was made from another file than {source}. Choose another folder."
        )
