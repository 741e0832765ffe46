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
from rtsep.dsp import path
from rtsep.dsp.analysis import input_buffer, kam, low_spectra, phase, stft
from rtsep.dsp.base import fft, jit, layers, lowering, native, quantised  # noqa: F401  It lets Numba call kernels.
from rtsep.dsp.core import ENGINE
from rtsep.dsp.entries import state_at
from rtsep.dsp.model import band_gru, nmf
from rtsep.dsp.model.features import low
from rtsep.dsp.model.similarity import history, search
from rtsep.dsp.synthesis import band_mask, complex_mask, filtering

_STAGES: dict[str, list[Any]] = {
    "STFTs, KAM and phase prediction": [stft.analyse, fft.transform, kam.step, phase.step],
    "NMF and the band GRU": [nmf.step, band_gru.step, band_gru.mask_head, quantised._add_dense],
    "causal branch": [low.of_mixture, layers._products, search.find],
    "synthesis": [band_mask.step, filtering.step, fft.transform, complex_mask.apply],
    "the trunk's recurrent layers": [layers._products, layers.lstm_cells, layers._sigmoids],
    "look-ahead branch": [low_spectra._transform, layers._products, history.write_drums],
    "refreshing the templates": [nmf.refresh],
}
"""The blocks of `path.py`, each with the kernels that do most of its arithmetic."""


def _read_counter(_context: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, _args: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [])
        return builder.call(
            builder.module.declare_intrinsic("llvm.readcyclecounter", fnty=kind), []
        )

    return numba.int64(), emit


_cycles: Any = intrinsic(_read_counter)
# The engine links to these, which are compiled apart. Here they are compiled with their caller.
_mask_bands, _causal_branch, _advance_trunk, _look_ahead_branch = (
    jit.stage(vars(stage)["function"])
    for stage in (
        path.mask_bands,
        path.causal_branch,
        path.advance_trunk,
        path.look_ahead_branch,
    )
)


@numba.njit
def _lap(spent: np.ndarray, stage: int, since: int) -> int:
    now: int = _cycles()
    spent[stage] += now - since
    return now


@numba.njit
def _timed_steps(address: int, audio: np.ndarray, spent: np.ndarray) -> None:
    """The calls of `path.separate` and its parts, in order, so that the caches are as ever."""
    state = state_at(address)
    setup, s = state.setup, state.stages
    for start in range(0, audio.shape[1] - setup.step, setup.step):
        input_buffer.append(s.input, setup, audio, start, setup.step)
        step = s.steps
        now = _cycles()
        path.analyse_input(state, step)
        now = _lap(spent, 0, now)
        _mask_bands(state, step)
        now = _lap(spent, 1, now)
        _causal_branch(state, step)
        now = _lap(spent, 2, now)
        s.steps += 1
        path.synthesise(state, False)
        now = _lap(spent, 3, now)
        _advance_trunk(state, step)
        now = _lap(spent, 4, now)
        if step % 2:
            _look_ahead_branch(state, step)
        now = _lap(spent, 5, now)
        if s.steps % nmf.REFRESH_STEPS == 0:
            path.refresh_templates(state)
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
    paths = [f"{kernel.__module__}.{kernel.__name__}" for kernel in kernels]
    names = tuple("_ZN" + "".join(f"{len(w)}{w}" for w in path.split(".")) + "B" for path in paths)
    functions = re.split(r"^(?=_ZN\S+:)", _assembly(ENGINE), flags=re.M)
    assembly = "".join(text for text in functions if text.startswith(names))
    found = re.findall(
        r"\bv?(?:add|sub|mul|div|sqrt|min|max|fn?m(?:add|sub)\d+)([ps])s\b", assembly
    )
    return found.count("p"), found.count("s")
