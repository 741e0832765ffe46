"""Where rtsep's files are, and how any file is read as text or written whole."""

import codecs
import errno
import hashlib
import io
import locale
import os
import re
import secrets
import sys
from collections.abc import Container, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path

import platformdirs

from rtsep.errors import InputError, reason

PathLike = str | os.PathLike[str]

_PACKAGE = Path(__file__).parents[1]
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


def cache_folder() -> Path:
    return platformdirs.user_cache_path("rtsep", False)


def paths(given: PathLike | Iterable[PathLike]) -> list[Path]:
    """One path or several, as several."""
    return [Path(given)] if isinstance(given, str | os.PathLike) else [*map(Path, given)]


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
        # A legacy code page, most likely this system's. Keys and numbers are ASCII in all of
        # them, and Latin-1 loses no byte.
        text, encoding = data.decode("latin-1"), "latin-1"
        with suppress(UnicodeDecodeError):
            text, encoding = data.decode(locale.getencoding()), locale.getencoding()
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a\0"), encoding


def readable(text: str) -> str:
    """With those bytes of a file's name that are not UTF-8 read as Windows-1252."""

    def as_windows(escaped: re.Match[str]) -> str:
        return bytes([ord(escaped[0]) - 0xDC00]).decode("cp1252", "replace")

    return re.sub("[\udc80-\udcff]", as_windows, text)


@contextmanager
def whole(path: Path, *, sweep: bool = True, private: bool = False) -> Iterator[Path]:
    """Yield a hidden file to write, which becomes `path` only if all goes well.

    It has the permissions of the file that it replaces or, if `private`, only its owner's.

    `sweep` clears away the drafts of killed runs, and so does not suit a file that several
    processes may be making at once.
    """
    path = Path(os.path.realpath(path))
    stem = ".rtsep-" + hashlib.sha256(os.fsencode(path.name)).hexdigest()[:12]
    draft = path.with_name(f"{stem}-{secrets.token_hex(4)}.part")
    new_folders = [*takewhile(lambda folder: not os.path.exists(folder), path.parents)]
    try:
        mode = 0o600 if private else _permissions(path)
        _create(draft, 0o666 if mode is None else mode | 0o600)
        for abandoned in {*path.parent.glob(f"{stem}-*.part")} - {draft} if sweep else ():
            abandoned.unlink(missing_ok=True)
        yield draft
        with draft.open("rb+") as file:
            flush_to_drive(file.fileno())
        if mode is not None:
            with suppress(OSError):  # Some drives have no permissions.
                draft.chmod(mode)
        draft.replace(path)
    except OSError as error:
        cause = (
            "a file is in the way of its folder" if error.errno == errno.EEXIST else reason(error)
        )
        raise InputError(f"cannot write {path}: {cause}.") from None
    finally:
        with suppress(OSError):
            draft.unlink()
        with suppress(OSError):  # Only those that are still empty go.
            for folder in new_folders:
                folder.rmdir()


def _create(path: Path, mode: int) -> None:
    """Another job that fails may take the new, empty folder away, so there is a second try."""
    for is_last in (False, True):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            return path.touch(mode)
        except FileNotFoundError:
            if is_last:
                raise


def _permissions(path: Path) -> int | None:
    """Windows has only a read-only flag, which would stop the file from being replaced again."""
    with suppress(OSError):
        return None if sys.platform == "win32" else path.stat().st_mode & 0o777
    return None


def flush_to_drive(descriptor: int) -> None:
    """Against a power cut. On macOS, `fsync` leaves the data in the drive's own cache."""
    if sys.platform == "darwin":
        import fcntl

        with suppress(OSError):  # Network drives refuse it, and `fsync` is all that they have.
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def write_at(file: io.FileIO, offset: int, data: bytes) -> None:
    """Write all of `data`, unbuffered, so that it outlives the process."""
    file.seek(offset)
    while data:
        data = data[file.write(data) :]


def check_writable(path: Path) -> None:
    """Without making or changing anything."""
    nearest = next(place for place in (path, *path.absolute().parents) if os.path.exists(place))
    if nearest != path and not nearest.is_dir():
        raise InputError(f"cannot write {path}: {nearest} is not a folder.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"cannot write {path}: permission denied.")


def identity(path: Path) -> object:
    """The same for every name of one file, links included."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        with suppress(OSError):  # On Windows, for a name such as "con.wav".
            return os.path.realpath(path)
        return os.path.abspath(path)
    if not status.st_ino:  # As on WebDAV drives, where every file has the same number.
        return os.path.normcase(os.path.realpath(path))
    return status.st_dev, status.st_ino


def check_output(path: Path, inputs: Container[object], *, overwrite: bool) -> None:
    """Refuse to write over an input, whose `identity` is in `inputs`, or unasked over anything."""
    if identity(path) in inputs:
        raise InputError(f"{path} is an input, which is never overwritten. Choose another output.")
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path} is a folder or a device. Name a file to write.")
    if os.path.exists(path) and not overwrite:
        raise InputError(f"{path} already exists. Add --overwrite to replace it.")
