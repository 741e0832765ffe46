"""Describes the LV2's two plugins to a host. `lv2/shim.c` numbers their ports in the same order."""

import json
import re
from collections.abc import Iterator, Mapping
from urllib.parse import quote

import rtsep
from rtsep.dsp.knobs import KNOBS, Knob, Role
from rtsep.plugin import header

_PREFIXES = """@prefix doap: <http://usefulinc.com/ns/doap#> .
@prefix lv2: <http://lv2plug.in/ns/lv2core#> .
@prefix pg: <http://lv2plug.in/ns/ext/port-groups#> .
@prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
@prefix units: <http://lv2plug.in/ns/extensions/units#> .
"""
_BUSES = {"in": "Input", "out": "Output", "drums": "Drums", "harmonic": "Harmonic"}
_SIDES = {2: ("left", "right"), 1: ("center",)}


def files(name: str, binary: str, knobs: Mapping[str, float]) -> dict[str, bytes]:
    """knobs: where they start."""
    listed = [
        f"<{header.lv2_uri(name, channels)}> a lv2:Plugin ; lv2:binary <{quote(binary)}> ;\n"
        "    rdfs:seeAlso <plugins.ttl> .\n"
        for channels in _SIDES
    ]
    described = [_plugin(name, channels, knobs) for channels in _SIDES]
    texts = {"manifest.ttl": listed, "plugins.ttl": described}
    return {file: "\n".join([_PREFIXES, *parts]).encode() for file, parts in texts.items()}


def _plugin(name: str, channels: int, knobs: Mapping[str, float]) -> str:
    uri = header.lv2_uri(name, channels)
    ports = [*_audio_ports(uri, channels), _LATENCY, *(_control(k, knobs) for k in KNOBS.values())]
    numbered = (
        f"[\n        {port} ;\n        lv2:index {n}\n    ]" for n, port in enumerate(ports)
    )
    major, minor, micro = map(int, re.findall(r"\d+", rtsep.__version__)[:3])
    groups = [
        f"<{uri}#{bus}> a pg:{'Input' if bus == 'in' else 'Output'}Group, "
        f"pg:{'Stereo' if channels == 2 else 'Mono'}Group ;\n"
        f'    lv2:symbol "{bus}" ; lv2:name "{title}" .\n'
        for bus, title in _BUSES.items()
    ]
    # An odd or a zero minor version would mark it as unfinished, and some hosts would hide it.
    plugin = f"""<{uri}> a lv2:Plugin, lv2:UtilityPlugin ;
    doap:name {json.dumps(name + " (mono)" * (channels == 1))} ;
    lv2:minorVersion {2 * (100 * major + minor)} ; lv2:microVersion {2 * micro} ;
    lv2:optionalFeature lv2:hardRTCapable ;
    pg:mainInput <{uri}#in> ; pg:mainOutput <{uri}#out> ;
    lv2:port {", ".join(numbered)} .
"""
    return "\n".join([*groups, plugin])


def _audio_ports(uri: str, channels: int) -> Iterator[str]:
    for bus, title in _BUSES.items():
        for side in _SIDES[channels]:
            symbol, name = (f"{bus}_{side}", f"{title} {side}") if channels == 2 else (bus, title)
            yield _joined(
                f"a lv2:AudioPort, lv2:{'Input' if bus == 'in' else 'Output'}Port",
                f'lv2:symbol "{symbol}_audio" ; lv2:name "{name}"',
                f"pg:group <{uri}#{bus}> ; lv2:designation pg:{side}",
                *["lv2:portProperty lv2:connectionOptional"] * (bus not in ("in", "out")),
            )


def _control(knob: Knob, knobs: Mapping[str, float]) -> str:
    """Every one may be left unconnected, as LV2 asks of a port that a later version adds."""
    name, title, default = knob.name, header.title(knob), float(knobs[knob.name])
    more = ["units:unit units:db"] * (knob.unit == "dB") + [
        "lv2:portProperty lv2:toggled"
    ] * knob.is_switch
    if knob.role is Role.BYPASS:
        name, title, default = "enabled", "Enabled", 1 - default
        more.append("lv2:designation lv2:enabled")
    return _joined(
        "a lv2:ControlPort, lv2:InputPort",
        f'lv2:symbol "{name}" ; lv2:name "{title}" ; rdfs:comment {json.dumps(knob.help)}',
        f"lv2:minimum {knob.low:f} ; lv2:maximum {knob.high:f} ; lv2:default {default:f}",
        "lv2:portProperty lv2:connectionOptional",
        *more,
    )


def _joined(*statements: str) -> str:
    return " ;\n        ".join(statements)


_LATENCY = _joined(
    "a lv2:ControlPort, lv2:OutputPort",
    'lv2:symbol "latency" ; lv2:name "Latency" ; lv2:designation lv2:latency',
    "lv2:minimum 0 ; lv2:maximum 9600 ; units:unit units:frame",
    "lv2:portProperty lv2:reportsLatency, lv2:integer, lv2:connectionOptional",
)
