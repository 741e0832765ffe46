"""Where rtsep's files are, and how any file is read as text or written whole."""

import codecs
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs

from rtsep.errors import InputError, reason

_PACKAGE = Path(__file__).parent
SHIPPED = _PACKAGE / "_presets" if (_PACKAGE / "_presets").is_dir() else _PACKAGE.parent / "presets"
"""The repository's `presets` folder, which a wheel carries inside the package."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def user_folder() -> Path:
    """The user's own presets and dictionaries."""
    return Path(os.environ.get("RTSEP_HOME") or platformdirs.user_config_dir("rtsep", False))


def is_path(name: str | os.PathLike[str], suffix: str) -> bool:
    """Whether a preset or dictionary is given as a file, and not by its name."""
    return not isinstance(name, str) or name.lower().endswith(suffix) or Path(name).name != name


def read_bytes(path: Path, limit_mb: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read((limit_mb << 20) + 1)
    except OSError as error:
        raise InputError(f"{path}: {reason(error)}.") from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a file name.") from None
    if len(data) > limit_mb << 20:
        raise InputError(f"{path}: larger than the limit of {limit_mb} MB for this kind of file.")
    return data


def decode(data: bytes) -> tuple[str, str]:
    """Text as editors save it, with plain newlines, and the encoding that would write it back."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # A legacy code page. Keys and numbers are ASCII in all of them, and this loses no byte.
        text, encoding = data.decode("latin-1"), "latin-1"
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a\0"), encoding


@contextmanager
def whole(path: Path) -> Iterator[Path]:
    """Yield a hidden file to write, which becomes `path` only if all goes well."""
    path = Path(os.path.realpath(path))
    draft = path.with_name(f".rtsep-{secrets.token_hex(6)}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {reason(error)}.") from None
    finally:
        with suppress(OSError):
            draft.unlink()
