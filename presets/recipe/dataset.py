"""Renders mixtures into arrays on disk. Each clip depends on its own seed alone."""

from multiprocessing import get_context
from pathlib import Path

import numpy as np

from presets.recipe import mixtures
from presets.recipe.material import Material
from rtsep.learn.examples import Examples, example
from rtsep.learn.model.synthesis import STEP
from rtsep.learn.synth.score import GENRES

_FRAMES = 1536 * STEP


def render(folder: Path, material: Material, seeds: range, *, solos: bool, jobs: int) -> None:
    def clip(seed: int) -> Examples:
        genre, pieces, rest, known = mixtures.draw(
            np.random.default_rng(seed), material, _FRAMES, solos=solos
        )
        return example(pieces.sum(axis=0), rest, pieces if known else None, 1 + GENRES.index(genre))

    def work(job: int) -> None:
        for index in range(job, len(seeds), jobs):
            for array, part in zip(arrays, clip(seeds[index]), strict=True):
                array[index] = part

    folder.mkdir(parents=True, exist_ok=True)
    arrays = [
        np.lib.format.open_memmap(
            folder / f"{name}.npy", "w+", part.dtype, (len(seeds), *part.shape)
        )
        for name, part in clip(seeds[0])._asdict().items()
    ]
    # Forked workers share the material and the mapped files without copying either.
    workers = [get_context("fork").Process(target=work, args=(job,)) for job in range(jobs)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
        if worker.exitcode:
            raise RuntimeError(f"rendering {folder} failed")
    (folder / "complete").touch()


def load(folder: Path) -> Examples:
    return Examples(*(np.load(folder / f"{name}.npy", mmap_mode="r") for name in Examples._fields))
