"""The options that several commands share, with a flag for each knob in the table."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, cast

from typer import BadParameter, Option

from rtsep.control.settings import Settings
from rtsep.dsp.constants import LATENCIES, OFFLINE
from rtsep.dsp.knobs import KNOBS, Knob
from rtsep.engine import streaming_latency
from rtsep.store import dictionaries, presets

Overwrite = Annotated[bool, Option("--overwrite", help="Replace outputs that exist.")]
AllowPlugins = Annotated[
    list[Path] | None,
    Option("--allow-plugin", help="A plugin, or a folder of them, that presets may load."),
]
Command = Callable[..., None]


def _starting(choices: Callable[[], Any]) -> Callable[[str], list[str]]:
    def complete(incomplete: str) -> list[str]:
        return [name for name in choices() if name.startswith(incomplete)]

    return complete


def _flag(knob: Knob) -> Any:
    name = "--" + knob.name.replace("_", "-")
    if knob.unit == "switch":
        return Annotated[bool | None, Option(f"{name}/--no-{name[2:]}", help=f"{knob.help}.")]
    low = f"{knob.low:g} (silence)" if knob.unit else f"{knob.low:g}"
    text = f"{knob.help}: {low} to {knob.high:g}, normally {knob.default:g}."
    parser = _decibels if knob.unit else None
    return Annotated[
        float | None, Option(name, metavar=knob.unit.upper() or "X", help=text, parser=parser)
    ]


def _decibels(text: str) -> float:
    """As people write them: 6, +6dB, "-3,5 dB" or -inf."""
    plain = text.lower().strip().removesuffix("db").replace(",", ".").replace("\u2212", "-")
    try:
        return float(plain)
    except ValueError:
        raise BadParameter(f"{text!r} is not a number of dB, such as -6.") from None


def add_flags(command: Any, in_place_of: str, flags: dict[str, Any]) -> Command:
    """Change the signature by which Typer knows a command."""
    own = [p for p in inspect.signature(command).parameters.values() if p.name != in_place_of]
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag)
        for name, flag in flags.items()
    ]
    command.__signature__ = inspect.Signature(own + added)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in own + added}
    return cast(Command, command)


def with_settings(
    latency: str,
    *,
    knobs: tuple[str, ...] = tuple(KNOBS),
    plugins: bool = True,
    plays: bool = False,
) -> Callable[[Command], Command]:
    """Replace a command's `settings` argument by the flags that make one."""
    latencies, last = [*LATENCIES], " or studio (50 ms)"
    usual = f"{latency}, and offline with --play" if plays else latency
    if plays or latency == OFFLINE:
        latencies, last = [*LATENCIES, OFFLINE], ", studio (50 ms) or offline (the best)"
    flags = {
        "preset": Annotated[
            str | None,
            Option(
                metavar="NAME",
                help="A preset's name or file (see: rtsep presets).",
                autocompletion=_starting(presets.available),
            ),
        ],
        "latency": Annotated[
            str | None,
            Option(
                metavar="NAME",
                help=f"monitor (3 ms), live (6 ms){last}. Normally {usual}.",
                autocompletion=_starting(lambda: latencies),
            ),
        ],
        "dictionary": Annotated[
            str | None,
            Option(
                metavar="NAME",
                help="A dictionary's name or file, or auto.",
                autocompletion=_starting(dictionaries.names),
            ),
        ],
    } | {name: _flag(KNOBS[name]) for name in knobs}
    if plugins:
        flags["allow_plugins"] = AllowPlugins

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(**given: Any) -> None:
            chosen = {name: value for name in flags if (value := given.pop(name)) is not None}
            take = given.get("automation")
            settings = Settings.of(latency, take=None if take and take.is_dir() else take, **chosen)
            if OFFLINE not in latencies:
                streaming_latency(settings.latency, f"rtsep {command.__name__}")
            command(settings=settings, **given)

        return add_flags(run, "settings", flags)

    return decorate
