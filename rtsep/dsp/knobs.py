"""The knobs, each declared once. The API, flags, presets, MIDI, screen and plugin read this table.

A knob's position is its parameter number in saved DAW projects, so new knobs go at the end.
"""

from typing import NamedTuple

SILENCE_DB = -60.0
"""The bottom of every gain's range, which is silence."""


class Knob(NamedTuple):
    name: str
    low: float
    high: float
    default: float
    unit: str
    """"dB", "switch", or nothing for a plain number."""
    help: str

    def show(self, value: float) -> str:
        if self.unit == "switch":
            return "on" if value else "off"
        if self.unit == "dB":
            return "silent" if value <= self.low else f"{value:+.1f} dB"
        return f"{value:.2f}"


def _gain(name: str, what: str) -> Knob:
    return Knob(name, SILENCE_DB, 24.0, 0.0, "dB", f"Gain of {what}")


KNOBS = {
    knob.name: knob
    for knob in (
        _gain("drums_db", "the drums"),
        _gain("harmonic_db", "everything but the drums"),
        Knob("balance", -1.0, 1.0, 0.0, "", "Crossfade from harmonic only to drums only"),
        _gain("kick_db", "the kick"),
        _gain("snare_db", "the snare"),
        _gain("cymbals_db", "the cymbals and hi-hats"),
        Knob("sharpness", 0.25, 4.0, 1.0, "", "Higher leaks less, lower sounds smoother"),
        Knob("decay", 0.0, 1.0, 0.5, "", "How much of a hit's tail counts as drums"),
        Knob("adapt", 0.0, 1.0, 0.5, "", "How fast the harmonic templates follow the music"),
        Knob("refine", 0.0, 1.0, 1.0, "", "Amount of the networks' correction to NMF"),
        _gain("output_db", "the whole output"),
        Knob("bypass", 0.0, 1.0, 0.0, "switch", "Pass the input through, at the same delay"),
        Knob("recall", 0.0, 1.0, 1.0, "", "How much earlier hits steer the present one"),
    )
}
