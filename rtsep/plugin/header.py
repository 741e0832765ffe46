"""Writes build.h: all that the C shim knows of the engine, the knobs and the dictionary."""

import hashlib
import json
import struct
from collections.abc import Iterable
from typing import Any
from urllib.parse import quote

import numpy as np

import rtsep
from rtsep.dsp import constants, core
from rtsep.dsp.base import records
from rtsep.dsp.knobs import BYPASS, KNOBS, Knob
from rtsep.dsp.state import STATE, WEIGHTS
from rtsep.plugin.targets import Target
from rtsep.store.dictionaries import Dictionary


def taper(knob: Knob) -> tuple[list[float], list[float]]:
    """Four corners of the line from a host's 0 to 1 to a knob's value. DAW projects depend on them.

    Each thousandth of the way falls on a round value, because pedalboard sets no finer than that.
    """
    if knob.unit == "dB":
        return [0, 0.52, 0.84, 1], [knob.low, -8, 8, knob.high]
    if knob.name == "sharpness":
        return [0, 0.3, 0.5, 1], [knob.low, 1, 1.5, knob.high]
    return [0, 0.25, 0.5, 1], [knob.low + (knob.high - knob.low) * at for at in (0, 0.25, 0.5, 1)]


def position(name: str, value: float) -> float:
    positions, values = taper(KNOBS[name])
    return float(np.interp(value, values, positions))


def class_id(name: str) -> bytes:
    """From the name alone, so that a project finds the plugin after a rebuild, on any system."""
    return hashlib.sha256(f"rtsep/{name}".encode()).digest()[:16]


def lv2_uri(name: str, channels: int) -> str:
    return f"urn:rtsep:{quote(name)}" + ":mono" * (channels == 1)


def title(knob: Knob) -> str:
    return knob.name.removesuffix("_db").title()


def text(
    name: str, dictionary: Dictionary, latency: str, knobs: dict[str, float], target: Target
) -> bytes:
    rows = [
        _listed(
            [
                json.dumps(title(knob)),
                json.dumps("dB" if knob.unit == "dB" else ""),
                int(knob.unit == "switch"),
                records.offset(STATE, "knobs", knob.name),
                float(knobs[knob.name]),
                *map(_listed, taper(knob)),
            ]
        )
        for knob in KNOBS.values()
    ]
    defines = {
        "NAME": json.dumps(name),
        "VERSION": json.dumps(rtsep.__version__),
        "CLASS_ID": f"ID{struct.unpack('>4I', class_id(name))}",
        "CLAP_ID": json.dumps(f"rtsep.{quote(name)}"),
        "LV2_URI": json.dumps(lv2_uri(name, 2)),
        "LV2_MONO_URI": json.dumps(lv2_uri(name, 1)),
        "ENGINES(each)": " ".join(f"each({each.name})" for each in target.instructions),
        "LATENCY": constants.LATENCIES.index(latency),
        "SEPARATE": core.SEPARATE,
        "FADE": core.FADE,
        "CHUNK": constants.CHUNK,
        "MIN_RATE": constants.MIN_RATE,
        "MAX_RATE": constants.MAX_RATE,
        "STATE_BYTES": STATE.itemsize,
        "WEIGHTS_AT": records.offset(STATE, "weights"),
        "WANTS_RESET_AT": records.offset(STATE, "wants_reset"),
        "DELAY_AT": records.offset(STATE, "setup", "delay"),
        "KNOB_COUNT": len(KNOBS),
        "BYPASS_KNOB": [*KNOBS].index(BYPASS),
        "KNOB_TABLE": _listed(rows),
    }
    weights = records.allocate(WEIGHTS)
    dictionary.copy_to(weights)
    lines = [f"#define {key} {value}" for key, value in defines.items()]
    # A string is the one way to embed bytes that every compiler and linker knows, and is quick.
    escaped = weights.tobytes().hex("x").replace("x", "\\x")
    return "\n".join([*lines, f'static const char weights[] = "\\x{escaped}";\n']).encode()


def _listed(values: Iterable[Any]) -> str:
    return "{" + ", ".join(map(str, values)) + "}"
