"""Runs any effect as a stream, be it one of pedalboard's, a plugin, a function or one of ours."""

from typing import Any

import numpy as np
import pedalboard

from rtsep.dsp.constants import OFFLINE
from rtsep.errors import InputError
from rtsep.pedal import functions
from rtsep.pedal.contract import BUFFER_SIZE, Processor, Stream, new_stream, walk, whole_piece


def checked(effect: Any) -> Any:
    if functions.is_function(effect):
        functions.check_arguments(effect)
    elif not isinstance(effect, pedalboard.Plugin | Processor) or not effect.is_effect:
        raise TypeError(
            "an effect must be a pedalboard effect, a Pedalboard, a Separator, a Chain, a "
            f"function of (audio, sample_rate) or a list of those, not {type(effect).__name__}."
        )
    return effect


def check_distinct(processor: Processor) -> None:
    seen: list[Any] = []
    for effect in walk(processor):
        if any(effect is other for other in seen) and not functions.is_function(effect):
            raise InputError(
                f"one {type(effect).__name__} is used in two places, which would mix up its state. "
                "Make one for each."
            )
        seen.append(effect)


def streams_well(effect: Any) -> bool:
    """pedalboard's PitchShift gives silence when it is fed in chunks, and "offline" refuses."""
    return not any(
        isinstance(member, pedalboard.PitchShift) or getattr(member, "latency", None) == OFFLINE
        for member in walk(effect)
    )


def wants_whole(effect: Any) -> bool:
    """A function may look at all of a piece, as one that normalises does."""
    return not streams_well(effect) or any(map(functions.is_function, walk(effect)))


def open_whole(effect: Any, rate: float, _channels: int, buffer_size: int) -> Stream:
    """Like `open_stream`, for a piece that comes in one block."""
    if functions.is_function(effect):
        return functions.stream(effect, rate)

    def run(piece: np.ndarray) -> np.ndarray:
        if effect is None:
            return piece
        channels, frames = piece.shape
        if isinstance(effect, Processor):
            return whole_piece(effect, piece, rate, buffer_size)
        unmistakable = np.pad(piece, [(0, 0), (0, max(channels + 1 - frames, 0))])
        effect.reset()
        return np.asarray(effect(unmistakable, rate, buffer_size))[:, :frames]

    return run


def open_stream(effect: Any, rate: float, channels: int, buffer_size: int) -> Stream:
    if effect is None:
        return lambda block: block
    if functions.is_function(effect):
        return functions.stream(effect, rate)
    if isinstance(effect, Processor):
        return new_stream(effect, rate, channels, buffer_size)
    if not streams_well(effect):
        raise InputError(
            "pedalboard's PitchShift cannot stream. Use it from Python, on a whole piece."
        )
    size = min(buffer_size, BUFFER_SIZE)
    built_in = not any(isinstance(member, pedalboard.ExternalPlugin) for member in walk(effect))
    board = pedalboard.Mix([effect]) if built_in else effect

    def run(block: np.ndarray) -> np.ndarray:
        try:
            return np.asarray(board(block, rate, size, reset=False))
        except (ValueError, RuntimeError) as error:
            raise InputError(f"an effect failed: {error}") from None

    # pedalboard prepares an effect again, which clears it, whenever a block is larger than any
    # before. So it first gets a full buffer of silence.
    board.reset()
    silence = np.zeros((channels, max(size, channels + 1)), np.float32)
    unwanted = silence.shape[1] - run(silence).shape[1]
    if built_in and not unwanted:
        board.reset()  # This rewinds any LFO. Inside a Mix, effects stay prepared through it.
    waiting: np.ndarray | None = np.zeros((channels, 0), np.float32)

    def unmistakably(block: np.ndarray) -> np.ndarray:
        """pedalboard takes the layout from the first block, so that must not be too short."""
        nonlocal waiting
        if waiting is not None:
            block = waiting = np.concatenate([waiting, block], axis=1)
            if block.shape[1] <= channels:
                return block[:, :0]
            waiting = None
        return run(block) if block.size else block

    return skipping(unwanted, unmistakably)


def skipping(frames: int, stream: Stream) -> Stream:
    """`stream` without its first `frames` of output."""

    def run(block: np.ndarray) -> np.ndarray:
        nonlocal frames
        out = stream(block)
        skip = min(frames, out.shape[-1])
        frames -= skip
        return out[..., skip:]

    return run


def frozen(effect: Any) -> Any:
    """An effect as data that pickles, which pedalboard's own objects do not."""
    if not isinstance(effect, pedalboard.Plugin):
        return effect
    if isinstance(effect, pedalboard.PluginContainer):
        return type(effect).__name__, [frozen(member) for member in effect]
    if isinstance(effect, pedalboard.ExternalPlugin | pedalboard.Convolution):
        raise TypeError(f"cannot pickle a {type(effect).__name__}. Load it where it will run.")
    return type(effect).__name__, {name: getattr(effect, name) for name in parameters(effect)}


def thawed(data: Any) -> Any:
    if not isinstance(data, tuple):
        return data
    kind, contents = getattr(pedalboard, data[0]), data[1]
    return kind([*map(thawed, contents)]) if isinstance(contents, list) else kind(**contents)


def parameters(effect: Any) -> list[str]:
    """The names of an effect's settings."""
    if isinstance(effect, pedalboard.ExternalPlugin):
        return list(effect.parameters)  # type: ignore[attr-defined]
    kind = type(effect)
    return [name for name in dir(kind) if getattr(getattr(kind, name), "fset", None)]
