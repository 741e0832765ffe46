"""Lets a user's own function of `(audio, sample_rate)` stand where an effect can."""

import inspect
from typing import Any

import numpy as np

from rtsep.effects.library import is_a
from rtsep.effects.streams import Stream
from rtsep.errors import InputError
from rtsep.pedal.contract import Processor


def is_function(effect: Any) -> bool:
    """A class can be called too, but `Reverb` for `Reverb()` is a slip, and so is `print`."""
    if isinstance(effect, type | Processor) or is_a(effect, "Plugin"):
        return False
    return callable(effect) and getattr(effect, "__module__", None) != "builtins"


def check_arguments(function: Any) -> None:
    try:
        inspect.signature(function).bind("audio", "sample_rate")
    except ValueError:
        pass  # Some built-in functions do not tell.
    except TypeError:
        raise TypeError(f"{_name(function)} must take (audio, sample_rate).") from None


def stream(function: Any, rate: float) -> Stream:
    """It gets float32 (channels, frames) of its own, which it may change and return."""

    def run(block: np.ndarray) -> np.ndarray:
        if not block.size:
            return block
        out = function(block.copy(), rate)
        if not isinstance(out, np.ndarray) or out.dtype.kind != "f":
            kind = f"an array of {out.dtype}" if isinstance(out, np.ndarray) else type(out).__name__
            raise InputError(f"{_name(function)} must return an array of floats, not {kind}.")
        if out.shape != block.shape:
            raise InputError(
                f"{_name(function)} returned shape {out.shape}. "
                f"It must keep the {block.shape} (channels, frames) that it was given."
            )
        return np.array(out, np.float32, order="C")

    return run


def _name(function: Any) -> str:
    inner = getattr(function, "func", function)  # A partial has no name of its own.
    return f'the function "{getattr(inner, "__name__", type(inner).__name__)}"'
