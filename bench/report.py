"""Prints figures as Markdown, and times things."""

import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from rtsep.errors import InputError


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Each row is printed as it comes, because some take minutes."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        cells = [f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row]
        print(f"| {' | '.join(cells)} |", flush=True)


def cpu_seconds(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    started = time.process_time()
    result = work(*arguments, **options)
    return time.process_time() - started, result


def needed(path: Path | None, flag: str) -> Path:
    if not path or not path.exists():
        raise InputError(f"this topic needs {flag}, with a folder that exists.")
    return path
