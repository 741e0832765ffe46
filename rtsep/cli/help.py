"""`--help` with its flags in groups, and in the same plain form with every version of typer."""

import re
from typing import Any

from typer.core import TyperCommand

from rtsep.dsp.knobs import Role, named

_GROUPS = {
    "Levels": " ".join(named(Role.STEM, Role.PIECE, Role.VOLUME, Role.BYPASS))
    + " thru_db recall_volume ceiling_db",
    "Separation": "preset latency dictionary method option onsets",
    "Effects": "allow_plugins effects tail effects_delay_ms",
    "The mask, which seldom needs changing": " ".join(named(Role.MASK)),
    "Songs": "play start loop speed paused after_song",
    "Recording": "record record_input record_thru record_midi",
    "Devices and channels": "device input_device output_device input_channels output_channels "
    "drums_channels harmonic_channels thru_channels "
    "sample_rate buffer_ms exclusive asio",
    "Control": "midi midi_out remote osc new_token",
    "Formats": "extension bits bitrate",
    "Batches": "resume jobs scheduler summary",
}
_GROUP_OF = {name: group for group, names in _GROUPS.items() for name in names.split()}


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [each for each in self.get_params(ctx) if each.param_type_name == "argument"]
        return ["[OPTIONS]", *map(_spelt, arguments)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        rows: dict[str, list[tuple[str, str]]] = {
            group: [] for group in ("Arguments", "Options", *_GROUPS)
        }
        for each in self.get_params(ctx):
            if each.param_type_name == "argument":
                rows["Arguments"].append((_spelt(each), getattr(each, "help", None) or ""))
            elif record := each.get_help_record(ctx):
                rows[_GROUP_OF.get(each.name or "", "Options")].append(
                    (_flags(each), _without_range(record[1]))
                )
        for group, own in rows.items():
            if own:
                with formatter.section(group):
                    formatter.write_dl(own)


def _without_range(text: str) -> str:
    """Such as "1<=x<=256". A value outside it gets an error that says so."""
    return re.sub(r"; \d+<=x<=\d+", "", text)


def _spelt(argument: Any) -> str:
    name = (argument.metavar or argument.name).upper() + "..." * (argument.nargs == -1)
    return str(name if argument.required else f"[{name}]")


def _flags(option: Any) -> str:
    names = " / ".join(
        ", ".join(sorted(flags, key=len)) for flags in (option.opts, option.secondary_opts) if flags
    )
    return names if option.is_flag else f"{names} {option.metavar or 'PATH'}"
