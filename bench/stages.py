"""Times each stage by the processor's cycle counter, and counts the vector code in its assembly."""

import re
from argparse import Namespace
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

import rtsep
from bench.report import cpu_seconds, table
from bench.songs import Song
from bench.speed import stereo
from rtsep.dsp import (
    constraints,
    correction,
    cues,
    lowband,
    mask,
    net,
    nmf,
    path,
    profile,
    recall,
    refiner,
    stft,
    views,
)
from rtsep.dsp.base import fft, maths, native
from rtsep.dsp.core import ENGINE
from rtsep.dsp.entries import state_at
from rtsep.dsp.layout import MONITOR, NOW, PAST, REFRESH_STEPS

_STAGES: dict[str, list[Any]] = {
    "STFT, KAM and phase prediction": [views.observe, stft.analyse, fft.transform],
    "NMF": [nmf.activate],
    "constraints and Wiener mask": [mask.wiener],
    "adaptation": [nmf.refresh],
    "refiner": [refiner.listen],
    "final mask": [mask.drums],
    "resynthesis": [stft.resynthesise, fft.transform, correction.add, lowband.segment],
    "the present: bins, net and search": [maths.add_products, net.tick, recall.search],
    "the past: bins, net and memory": [maths.add_products, cues.of_mixture, lowband.transform],
}


def _read_counter(_context: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, _args: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [])
        return builder.call(
            builder.module.declare_intrinsic("llvm.readcyclecounter", fnty=kind), []
        )

    return numba.int64(), emit


_cycles: Any = intrinsic(_read_counter)


@numba.njit
def _lap(spent: np.ndarray, stage: int, since: int) -> int:
    now: int = _cycles()
    spent[stage] += now - since
    return now


@numba.njit
def _timed_steps(address: int, audio: np.ndarray, spent: np.ndarray) -> None:
    """The calls of `path.analyse` and `path.hop`, in order, so that the caches are as ever."""
    state = state_at(address)
    setup, memory, weights = state.setup, state.memory, state.weights[state.slot]
    for start in range(0, audio.shape[1] - setup.step, setup.step):
        for channel in range(2):
            stft.remember(setup, memory, channel, audio[channel, start : start + setup.step])
        stft.slide(setup, memory, setup.step)
        now = _cycles()
        if memory.steps % REFRESH_STEPS == 0:
            nmf.refresh(weights, memory, state.knobs.adapt)
        now = _lap(spent, 3, now)
        lowband.listen(setup, memory)
        views.observe(setup, memory)
        now = _lap(spent, 0, now)
        nmf.activate(weights, memory)
        now = _lap(spent, 1, now)
        constraints.constrain(weights, memory)
        mask.wiener(weights, memory)
        now = _lap(spent, 2, now)
        nmf.gather(memory, profile.gather(memory, memory.plain))
        now = _lap(spent, 3, now)
        refiner.listen(weights, memory, memory.logits)
        memory.steps += 1
        refiner.judge(weights, memory, MONITOR)
        now = _lap(spent, 4, now)
        path.look(setup, weights, memory, NOW)
        now = _lap(spent, 7, now)
        if memory.steps % 2 == 0:
            path.look(setup, weights, memory, PAST)
        now = _lap(spent, 8, now)
        mask.drums(setup, memory)
        now = _lap(spent, 5, now)
        stft.resynthesise(setup, memory, 0)
        correction.add(setup, weights, memory, 0)
        _lap(spent, 6, now)


def run(songs: list[Song], _options: Namespace) -> None:
    audio, engine = stereo(songs, 60), rtsep.Engine(44100)
    engine.process(audio[:, :128])
    spent = np.zeros(len(_STAGES), np.int64)
    _timed_steps(engine._core.address, audio, spent.copy())
    seconds, _ = cpu_seconds(_timed_steps, engine._core.address, audio, spent)
    rows = [
        [
            name,
            f"{share:.0%}",
            f"{share * seconds / audio.shape[1] * 128e6:.1f}",
            *_arithmetic(kernels),
        ]
        for (name, kernels), share in zip(_STAGES.items(), spent / spent.sum(), strict=True)
    ]
    header = ["stage", "share", "µs a hop", "vector instructions", "scalar instructions"]
    table(
        "The stages of live, in stereo, and the float arithmetic in their x86 assembly",
        header,
        rows,
    )


_assembly = cache(native.assembly)


def _arithmetic(kernels: list[Any]) -> tuple[int, int]:
    paths = [f"{kernel.py_func.__module__}.{kernel.py_func.__name__}" for kernel in kernels]
    names = tuple("_ZN" + "".join(f"{len(w)}{w}" for w in path.split(".")) + "B" for path in paths)
    functions = re.split(r"^(?=_ZN\S+:)", _assembly(ENGINE), flags=re.M)
    assembly = "".join(text for text in functions if text.startswith(names))
    found = re.findall(
        r"\bv?(?:add|sub|mul|div|sqrt|min|max|fn?m(?:add|sub)\d+)([ps])s\b", assembly
    )
    return found.count("p"), found.count("s")
