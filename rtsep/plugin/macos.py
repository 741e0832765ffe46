"""Makes a macOS bundle of a library, and signs it ad hoc, as `codesign --sign -` would.

Apple's processors run no code that is unsigned. A linker's own signature covers only the library,
which fails once it is inside a bundle and is checked as one.
"""

import hashlib
import plistlib
import re
import struct

import rtsep
from rtsep.plugin.targets import OLDEST_MACOS

_PAGE_BITS, _HASH_BYTES = 12, 32
_HEADER_BYTES, _SEGMENT, _SIGNATURE = 32, 0x19, 0x1D
_DIRECTORY = struct.Struct(">9I4B4I4Q")
"""A code directory's header, at version 0x20400."""
_AD_HOC, _SHA256 = 2, 2
_NO_REQUIREMENTS = struct.pack(">3I", 0xFADE0C01, 12, 0)
_NO_CERTIFICATE = struct.pack(">2I", 0xFADE0B01, 8)
_SEAL = {
    "files": {},
    "files2": {},
    "rules": {"^Resources/": True, "^version.plist$": True},
    "rules2": {
        "^.*": True,
        r"^(.*/)?\.DS_Store$": {"omit": True, "weight": 2000.0},
        r"^Info\.plist$": {"omit": True, "weight": 20.0},
        "^PkgInfo$": {"omit": True, "weight": 20.0},
        "^Resources/": {"weight": 20.0},
    },
}
"""Says that the bundle has no other files."""


def contents(name: str, kind: str, library: bytes) -> dict[str, bytes]:
    """The files under Contents. kind: the format's name."""
    identifier = f"rtsep.{kind}." + re.sub(r"[^A-Za-z0-9]+", "-", name)
    info = plistlib.dumps(
        {
            "CFBundleExecutable": name,
            "CFBundleIdentifier": identifier,
            "CFBundleInfoDictionaryVersion": "6.0",
            "CFBundleName": name,
            "CFBundlePackageType": "BNDL",
            "CFBundleShortVersionString": rtsep.__version__,
            "CFBundleSignature": "????",
            "CFBundleVersion": rtsep.__version__,
            "LSMinimumSystemVersion": OLDEST_MACOS,
        }
    )
    seal = plistlib.dumps(_SEAL)
    return {
        "Info.plist": info,
        "PkgInfo": b"BNDL????",
        "_CodeSignature/CodeResources": seal,
        f"MacOS/{name}": _signed(library, identifier, [seal, _NO_REQUIREMENTS, info]),
    }


def _signed(library: bytes, identifier: str, sealed: list[bytes]) -> bytes:
    """The signature goes last, and covers the header that says where it is and how long."""
    code, commands = bytearray(library), _commands(library)
    if at := commands.get(_SIGNATURE):
        del code[struct.unpack_from("<I", code, at + 8)[0] :]
    else:
        count, size = struct.unpack_from("<2I", code, 16)
        struct.pack_into("<2I", code, 16, count + 1, size + 16)
        at = _HEADER_BYTES + size
        assert not any(code[at : at + 16])
    code += bytes(-len(code) % 16)
    text = struct.unpack_from("<2Q", code, commands[b"__TEXT"] + 40)
    size = len(_signature(code, identifier, sealed, text))
    struct.pack_into("<4I", code, at, _SIGNATURE, 16, len(code), size)
    start = struct.unpack_from("<Q", code, commands[b"__LINKEDIT"] + 40)[0]
    length = len(code) + size - start
    struct.pack_into(
        "<3Q", code, commands[b"__LINKEDIT"] + 32, length + -length % 0x4000, start, length
    )
    return bytes(code) + _signature(code, identifier, sealed, text)


def _commands(library: bytes) -> dict[int | bytes, int]:
    """Where each load command lies, by its kind, or a segment's by its name."""
    places: dict[int | bytes, int] = {}
    at = _HEADER_BYTES
    for _ in range(struct.unpack_from("<I", library, 16)[0]):
        kind, size = struct.unpack_from("<2I", library, at)
        places[library[at + 8 : at + 24].rstrip(b"\0") if kind == _SEGMENT else kind] = at
        at += size
    return places


def _signature(
    code: bytearray, identifier: str, sealed: list[bytes], text: tuple[int, ...]
) -> bytes:
    page, name = 1 << _PAGE_BITS, identifier.encode() + b"\0"
    pages = [bytes(code[start : start + page]) for start in range(0, len(code), page)]
    hashes = b"".join(hashlib.sha256(each).digest() for each in (*sealed, *pages))
    first_page_at = _DIRECTORY.size + len(name) + _HASH_BYTES * len(sealed)
    directory = _DIRECTORY.pack(
        *(0xFADE0C02, _DIRECTORY.size + len(name) + len(hashes), 0x20400, _AD_HOC),
        *(first_page_at, _DIRECTORY.size, len(sealed), len(pages), len(code)),
        *(_HASH_BYTES, _SHA256, 0, _PAGE_BITS),
        *(0, 0, 0, 0, 0),  # No scatter list, no team, and under 4 GB.
        *(*text, 0),
    )
    blobs = {0: directory + name + hashes, 2: _NO_REQUIREMENTS, 0x10000: _NO_CERTIFICATE}
    index, at = b"", 12 + 8 * len(blobs)
    for slot, blob in blobs.items():
        index, at = index + struct.pack(">2I", slot, at), at + len(blob)
    whole = struct.pack(">3I", 0xFADE0CC0, at, len(blobs)) + index + b"".join(blobs.values())
    return whole + bytes(-len(whole) % 16)
